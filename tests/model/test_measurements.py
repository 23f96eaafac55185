"""Numeric variables, cuts and regressions: in model files, in flags, and in data."""

import json

import jsonschema
import pytest
import yaml
from conftest import ROOT

import causalq

pytestmark = pytest.mark.usefixtures("flags")

TEXT = """\
variables:
  age: numeric
  bmi: {cuts: [25, 27.5]}
edges: ["{age, bmi, a+b} -> y"]
regressions:
  - y ~ age*bmi + age^2 + `a+b`:age
"""
FORMULA = 'y ~ age + bmi + age:bmi + age^2 + "a+b":age'


@pytest.mark.parametrize("suffix", ["yaml", "json"])
def test_a_round_trip(write, tmp_path, suffix):
    assert not causalq.save(causalq.load(write("m.yaml", TEXT)), f"again.{suffix}")
    model = causalq.load(f"again.{suffix}")
    assert (model.variables["age"], model.variables["bmi"]) == ((), ("<25", "25..27.5", ">=27.5"))
    assert (model.cuts, model.regressions) == ({"bmi": (25, 27.5)}, (FORMULA,))
    schema = json.loads((ROOT / "causalq/model.schema.json").read_text())
    jsonschema.validate(yaml.safe_load((tmp_path / f"again.{suffix}").read_text()), schema)


def test_flags_for_other_formats(cli, write):
    ran = cli("convert", write("m.yaml", TEXT), "-o", "g.dagitty")
    assert "numeric variables, cuts or regressions" in ran.err
    cli("convert", "g.dagitty", "--numeric", "age", "--cuts", "bmi=25,27.5", "--regression", FORMULA, "-o", "h.yaml")
    model = causalq.load("h.yaml")
    assert (model.variables["age"], model.cuts, model.regressions) == ((), {"bmi": (25, 27.5)}, (FORMULA,))
    assert ">numeric<" in cli("draw", "h.yaml", "-o", "-").out
    cli("convert", "h.yaml", "--latent", "age", "--q", "-o", "p.yaml")
    assert "age" not in causalq.load("p.yaml").variables


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[25, 27.5]", "[30, 25]", ":3: the cuts of bmi must be numbers that rise"),
        ("[25, 27.5]", "[]", ":3: the cuts"),
        ("numeric", "real", ":2: .*write 'numeric'"),
        ("age^2", "agee", ":6: .*did you mean 'age'"),
        ("age^2", "__import__('os').system('touch ran')", ":6: .*not a variable"),
        ("age^2", "age*", ":6: a name is missing"),
        ("numeric", "{link: logit}", ":2: the link of age must be log or identity"),
        ("numeric", "{link: log, cuts: [1]}", ":2: age has a link"),
        ("age^2", "age^0.5", ":6: .*a power is from"),
        ("age^2", "age:age", r":6: .*age\^2"),
        ("age^2", "y", ":6: y is on both sides"),
        ("y ~", "y =", ":6: .*not a regression"),
        ("regressions:", "regressions:\n  - y ~ 1", ":7: 'y' has two regressions"),
        ("regressions:", "q: {bmi: [0.1, 0.2]}\nregressions:", ":2: age is numeric"),
    ],
)
def test_a_fault_is_named(write, old, new, message):
    with pytest.raises(causalq.InputError, match=f"m.yaml{message}"):
        causalq.load(write("m.yaml", TEXT.replace(old, new)))


@pytest.mark.parametrize("command", ["params", "width --target y", "fit models/wisconsin.csv", "sample -n 1"])
def test_commands_that_need_states_say_so(cli, write, command):
    name, *flags = command.split()
    assert "numeric" in cli(name, write("m.yaml", TEXT), *flags, status=2).err


def test_a_value_at_a_cut_goes_above_and_a_sample_reads_back():
    fit = causalq.fit(causalq.Model(variables={"v": {"cuts": [-1, 2]}}), {"v": [-1.5, -1, 0, 1.99, 2, None]})
    assert causalq.eid(fit.model, "v").p.tolist() == pytest.approx([0.2, 0.6, 0.2])
    rows = causalq.sample(fit.model, 50, seed=1)
    assert causalq.eid(fit.model, {"v": "<-1"}, data=rows).p == pytest.approx((rows["v"] == "<-1").mean())


def mean_of(data, **options):
    return causalq.eid(causalq.Model(variables={"v": "numeric"}), "v", data=data, **options)


@pytest.mark.parametrize(
    ("cells", "mean"),
    [
        ("1,5|-2,250|NA", -0.375),
        ("1.250|0.75| 4 ", 2),
        ("1 250|−250|1e3", 2000 / 3),
        ("1.250.000|0", 625_000),
    ],
)
def test_numbers_as_people_write_them(write, cells, mean):
    text = "v;w\n" + "".join(f"{cell};a\n" for cell in cells.split("|"))
    assert mean_of(write("d.csv", text)).means[0].value == pytest.approx(mean)


@pytest.mark.parametrize(("cell", "fault"), [("1,250", "ambiguous"), ("<5", "not a number"), ("inf", "too large")])
def test_a_cell_that_is_no_number(write, cell, fault):
    with pytest.raises(causalq.InputError, match=f"d.csv:3: the value '{cell}' in column 'v' is {fault}"):
        mean_of(write("d.csv", f"v;w\n1;a\n{cell};a\n"))


def test_a_code_among_measurements():
    ages = [*range(20, 96), 99]
    assert not mean_of({"v": ages}).notes
    assert "--na v=-9 --na v=999" in mean_of({"v": [*ages, 999, -9]}).notes[0]
    assert mean_of({"v": [*ages, 999]}, na=999).means[0].value == pytest.approx(sum(ages) / len(ages))


def test_the_refusal_of_a_continuous_column_shows_the_line():
    with pytest.raises(causalq.InputError, match=r"add 'v: numeric'.*--numeric v.*So too for w.*--numeric v,w"):
        causalq.eid(causalq.Model(["v -> y <- w"]), "y", data={"v": range(50), "w": range(50), "y": [0, 1] * 25})


def test_constraints_on_numeric_variables_are_listed_untested():
    model = causalq.Model(["a -> b", "v -> c"], variables={"a": None, "b": None, "v": "numeric"})
    found = causalq.constraints(model, {"a": [0, 1] * 20, "b": [0, 0, 1, 1] * 10, "c": [0, 1] * 20, "v": range(40)})
    assert found.constraints and "needs cuts" in found.notes[-1]


def test_a_cut_reads_as_a_range_but_the_json_keeps_its_form(cli, write):
    model = write("m.yaml", "variables: {x: {cuts: [30]}}\nedges: [x -> y]\nq: {x: 0.5, y | x: [0.25, 0.5]}")
    text = cli("eid", model, "--do", "x", "--target", "y=0", "--reference", "<30").out
    assert "P(y=0 | do(x>=30)) = 0.5000" in text and "against do(x<30)" in text
    assert cli("eid", model, "--do", "x=<30", "--target", "y", "--format", "json").json["query"] == "P(y | do(x=<30))"
