"""The formulas that people type: what each means, how it is written back, and what is refused."""

import json

import jsonschema
import pytest
from conftest import ROOT

import causalq

pytestmark = pytest.mark.usefixtures("flags")

NAMES = ["y", "x", "a", "b", "weight (kg)", "log(b)", "p-q", "f(", "0", "1) age"]


def written(formula):
    return causalq.Model(variables=NAMES, regressions=[formula]).regressions[0]


@pytest.mark.parametrize(
    ("typed", "meaning"),
    [
        ("x * (spline(a) + b)", "x + spline(a) + b + x:spline(a) + x:b"),
        ("(x + a + b)^2", "x + a + b + x:a + x:b + a:b"),
        ("(x + a)**2 + 1", "x + a + x:a"),
        ("x:(a + (b))", "x:a + x:b"),
        ("x * (1 + a)", "x + a + x:a"),
        ("a**2 + I(a^2) + I(a * a) + I(a ** 3)", "a^2 + a^3"),
        ("x:I(a * b**2)", "x:I(a*b^2)"),
        ("poly(a, degree=2)", "a + a^2"),
        ("spline(a, 6) + ns(b, df = 4) + splines::ns(x, 3)", "spline(a, 6) + spline(b) + spline(x, 3)"),
        ("np.log(a) + log(1 + b) + log1p(b) + log(x - 0.5)^2", "log(a) + log(b + 1) + log(x - 0.5)^2"),
        ("C(a) + factor(a) + as.factor(b)", "C(a) + C(b)"),
        ("weight (kg)^2 + log(b):f( + p-q + 0", "weight (kg)^2 + log(b):f( + p-q + 0"),
        ("1 + 1) age", "1) age"),
        ("x:(log(weight (kg)) + spline(`p-q`, 3))", 'x:log("weight (kg)") + x:spline("p-q", 3)'),
    ],
)
def test_a_formula_is_written_back_as_it_is_meant(typed, meaning):
    assert written(f"y ~ {typed}") == written(f"y ~ {meaning}") == f"y ~ {meaning}"


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ x - 1", "always an intercept"),
        ("y ~ -1 + x", "always an intercept"),
        ("y ~ x*a - x:a", "cannot take a term out"),
        ("y ~ .", "all the main effects"),
        ("y ~ bs(a, 5)", r"write spline\(a\)"),
        ("y ~ ns(a)", r"write spline\(a\)"),
        ("y ~ spline(a, 0)", "degrees of freedom"),
        ("y ~ spline(a)^2", "has no powers"),
        ("y ~ sqrt(a)", "make it a column"),
        ("y ~ log(a + b)", r"log\(a \+ 1\)"),
        ("y ~ log(aa)", "'aa', which is not a variable"),
        ("y ~ np.log(b)", "also the name of a variable"),
        ("y ~ I(a + b)", "a power or a product"),
        ("y ~ C(a, Treatment(1))", "takes only a name"),
        ("y ~ x + (1 | a)", "--cluster"),
        ("y ~ x/a", "'/a' cannot be read"),
        ("log(y) ~ x", "link: log"),
        ("y ~ (x + a", "do not match"),
        ("y ~ x + a)", "do not match"),
        ("y ~ " + "(" * 5000, "deep"),
        ("y ~ " + "*".join("a" * 40), "over 2,000 terms"),
        ("y ~ log(y)", "both sides"),
    ],
    ids=lambda text: text[:24],
)
def test_what_cannot_be_meant_is_refused(formula, message):
    with pytest.raises(causalq.InputError, match=message):
        written(formula)


def test_terms_and_links_survive_conversion(cli, write, tmp_path):
    formula = "y ~ C(x) + spline(a, 3) + C(x):log(a + 1)"
    model = write(
        "m.yaml", f"variables: {{a: numeric, y: {{link: log}}}}\nedges: [x -> y <- a]\nregressions:\n- {formula}"
    )
    cli("convert", model, "--numeric", "y", "-o", "again.yaml")
    cli("convert", "again.yaml", "-o", "again.json")
    document = json.loads((tmp_path / "again.json").read_text())
    assert (document["variables"]["y"], document["regressions"]) == ({"link": "log"}, [formula])
    jsonschema.validate(document, json.loads((ROOT / "causalq/model.schema.json").read_text()))
    assert "links" in cli("convert", model, "-o", "g.dagitty").err
