"""A numeric treatment: its curve, its grid and its rules, against known truths and statsmodels."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from measured import model_of

import causalq

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.usefixtures("flags")]
DOSED = ["c -> {x y}", "x -> y"]


@pytest.fixture(scope="module")
def dosed():
    rng = np.random.default_rng(0)
    c = rng.uniform(-2, 2, 1500)
    x = 5 + c + rng.normal(0, 1.5, 1500)
    return pd.DataFrame({"c": c, "x": x, "y": 2 * x - 0.1 * x**2 + 0.3 * x * c + c + rng.normal(size=1500)})


def test_doses_and_rules_by_a_formula(dosed):
    model, fit = model_of(DOSED, "c x y", "y ~ x * c + x^2"), smf.ols("y ~ x * c + I(x**2)", dosed).fit()
    curve = causalq.eid(model, "y", do="x", at={"x": [5, "3.50", 6]}, data=dosed, method="regression")
    assert curve.axes == {"x": ("5", "3.50", "6")} and curve.along == "x" and not curve.notes
    assert [row.value for row in curve.means] == pytest.approx(
        [fit.predict(dosed.assign(x=x)).mean() for x in (5, 3.5, 6)]
    )
    rules = {
        "cut": ({"x": {"add": -1, "at_least": 3}}, np.maximum(dosed.x - 1, 3)),
        "halved": ({"x": {"times": 0.5}}, dosed.x / 2),
        "four": ({"x": 4}, 4),
        "heavy": ({"x | x": {"x<=6": {}, "x>6": {"at_most": 6}}}, np.minimum(dosed.x, 6)),
        "by c": (
            {"x | c": {"c<0": 3, "0<=c<1": 5, "c>=1": {"add": 1}}},
            np.select([dosed.c < 0, dosed.c < 1], [3, 5], dosed.x + 1),
        ),
    }
    effect = causalq.eid(model, "y", policies={k: v for k, (v, _) in rules.items()}, data=dosed, method="regression")
    truths = [fit.predict(dosed.assign(x=doses)).mean() for _, doses in rules.values()]
    assert [row.value for row in effect.means] == pytest.approx(truths)


def test_the_weights_of_a_dose_mend_a_straight_line(dosed):
    model = model_of(DOSED, "c x y", "y ~ x + c")
    first, second = causalq.eid(
        model, "y", do="x", at={"x": [3, 5, 7]}, data=dosed, learner="flexible"
    ).mean_differences
    assert (first.value, second.value) == pytest.approx((2.4, 4.0), abs=0.25)


def test_a_dose_through_a_front_door():
    rng = np.random.default_rng(0)
    hidden, *noise = rng.normal(size=(4, 4000))
    x = hidden + noise[0]
    data = {"x": x, "m": 0.5 * x + noise[1], "y": 0.5 * x + noise[1] + 2 * hidden + noise[2]}
    query = {"model": model_of(["x -> m -> y", "x <-> y"], "x m y"), "target": "y", "do": "x", "at": {"x": [0, 1]}}
    with pytest.raises(causalq.InputError, match="use --method regression"):
        causalq.eid(**query, data=data)
    (effect,) = causalq.eid(**query, data=data, method="regression").mean_differences
    frame = pd.DataFrame(data)
    slopes = smf.ols("m ~ x", frame).fit().params["x"], smf.ols("y ~ m + x", frame).fit().params["m"]
    assert effect.value == pytest.approx(np.prod(slopes))


def test_the_grid_its_reference_and_a_dose_too_far(dosed):
    def ask(**options):
        return causalq.eid(model_of(DOSED, "c x y", "y ~ x * c + x^2"), "y", data=dosed, method="regression", **options)

    effect = ask(do="x", reference=4.5)
    assert np.floor(dosed.x.quantile([0.05, 0.95])).tolist() == [1, 7]
    assert effect.axes["x"] == ("2", "3", "4", "4.5", "5", "6", "7") and effect.mean_differences[0].reference == {
        "x": "4.5"
    }
    (note,) = ask(do={"x": 10}, reference=5).notes
    assert "x=10 for" in note and "x=5" not in note
    assert "under 'more'" in ask(policies={"more": {"x": {"add": 4}}}).notes[0]
    assert "have c near 3" in ask(do={"x": 5}, given={"c": 3}).notes[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"do": "x", "at": {"c": [1]}}, "neither; add it to --do or --given"),
        ({"do": "x", "at": {"x": [1, "1.0"]}}, "each once"),
        ({"do": "x", "at": {"x": ["low"]}}, "only at numbers"),
        ({"do": {"x": 1}, "at": {"x": [1]}}, "leave one of them out"),
        ({"do": "x", "at": [1, 2]}, "maps a variable"),
        ({"do": "x", "among": {"x": 1}}, "x is numeric"),
        ({"policies": {"p": {"x": {"plus": 1}}}}, "no change of a number"),
        ({"policies": {"p": {"x": "low"}}}, "its rule is a number"),
        ({"policies": {"p": {"x | c": {"c<0": 1, "c>0": 2}}}}, "no row for '0<=c<=0'"),
        ({"policies": {"p": {"x | c": {"c<=0": 1, "c>=0": 2}}}}, "overlaps"),
        ({"policies": {"p": {"x | c": {"c=low": 1}}}}, "no condition on c"),
        ({"policies": {"p": {"x | c": [1, 2]}}}, "labelled rows"),
    ],
)
def test_what_makes_no_sense_for_a_number(dosed, options, message):
    with pytest.raises(causalq.InputError, match=message):
        causalq.eid(model_of(DOSED, "c x y"), "y", data=dosed, **options)


@pytest.mark.slow
def test_a_curve_in_a_plot_and_a_report(dosed, cli, write, report):
    causalq.save(model_of(DOSED, "c x y", "y ~ x * c + x^2"), "g.yaml")
    dosed.to_csv("d.csv", index=False)
    query = ["g.yaml", "--data", "d.csv", "--do", "x", "--target", "y", "--at", "x=3,4,6", "--method", "regression"]
    cli("eid", *query, "--plot", "p.svg")
    assert all(words in Path("p.svg").read_text() for words in ("Mean difference from do(x=3)", "Bands: 95%"))
    assert "--at x=3,4,6" in "".join(report(*query).itertext())


@pytest.mark.slow
def test_a_held_dose_is_a_smooth_curve_that_follows_a_long_tail():
    rng = np.random.default_rng(0)
    c = rng.normal(size=2000)
    x, doses = np.exp(0.5 * c + rng.normal(size=2000)), np.array([0.4, 1, 1.02, 1.04, 3, 6])
    data = {"c": c, "x": x, "y": 2 * np.log(x) + c + rng.normal(size=2000)}
    found = causalq.eid(model_of(DOSED, "c x y"), "y", do="x", at={"x": doses.tolist()}, data=data)
    values, errors = np.array([(each.value, each.se) for each in found.mean_differences]).T
    assert (np.abs(values - 2 * np.log(doses[1:] / 0.4)) < 3 * errors).all() and errors.max() < 0.2
    first, second = np.diff(values[:3])  # even and rising, as the steps of a tree would not be
    assert first > 0 and second == pytest.approx(first, rel=0.1)


def test_a_skewed_dose_through_a_front_door():
    u, *noise = np.random.default_rng(0).normal(size=(3, 3000))
    m, formula = np.exp(u) + noise[0], "y ~ m + log(x)"
    model = model_of(["x -> m -> y", "x <-> y"], "x m y", formula)
    data = pd.DataFrame({"x": np.exp(u), "m": m, "y": m + 2 * u + 0.5 * noise[1]})
    fit, slope = smf.ols(formula.replace("log", "np.log"), data).fit().params, smf.ols("m ~ x", data).fit().params
    (mean,) = causalq.eid(model, "y", do={"x": 1}, data=data, method="regression").means
    assert mean.value == pytest.approx(fit.iloc[0] + fit.m * slope.sum() + fit.iloc[2] * u.mean(), abs=0.005)


@pytest.mark.parametrize(("dose", "is_in_the_gap"), [(5, True), (2.5, False)])
def test_a_dose_in_a_gap_of_the_data(dose, is_in_the_gap):
    rng = np.random.default_rng(0)
    data = {"x": rng.uniform(0, 3, 600) + 7 * rng.integers(2, size=600), "y": rng.normal(size=600)}
    notes = causalq.eid(model_of(["x -> y"], "x y"), "y", do={"x": dose}, data=data, method="regression").notes
    assert any("outside what units like these received" in note for note in notes) == is_in_the_gap


def test_a_subgroup_that_lacks_a_dose_or_a_condition(dosed):
    data, edges = dosed.assign(g=dosed.index % 2), [*DOSED, "g -> {x y}"]
    model, ask = model_of(edges, "c x y"), {"learner": "linear", "given": "g"}
    means = causalq.eid(model, "y", do={"x": 6}, data=data.assign(x=data.x.where(data.g == 0, 4)), **ask).means
    assert means[0].value is not None and means[1].value is None
    young = data[(data.g == 0) | (data.c < 0)].assign(x=lambda rows: (rows.x > 5) * 1)
    notes = causalq.eid(model_of(edges, "c y"), "y", do="x", given={"g": None, "c": 1.5}, data=young).notes
    assert any("in some subgroups have c near 1.5" in note for note in notes)
