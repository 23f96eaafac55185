"""The overlap population, and trimming. With a categorical covariate, each has a closed form."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import causalq

pytestmark = pytest.mark.usefixtures("flags")

EDGES = ["c -> {x y}", "x -> y"]
STRATA = causalq.Model(EDGES, variables={"y": "numeric"})
NUMBERS = causalq.Model(EDGES, variables={"c": "numeric", "y": "numeric"})


def stratified(probabilities=((0.97, 0.03), (0.7, 0.3), (0.4, 0.6), (0.15, 0.85)), rows=4000):
    rng = np.random.default_rng(0)
    c = rng.integers(len(probabilities), size=rows)
    x = (rng.random((rows, 1)) > np.cumsum(probabilities, axis=1)[c]).sum(1)
    return pd.DataFrame({"c": c, "x": x, "y": x * c**2 + c + rng.normal(size=rows)})


def by_hand(data, tilt, weights=1.0):
    data = data.assign(w=weights, wy=weights * data.y)
    mass, totals = (data.pivot_table(name, "c", "x", "sum") for name in ("w", "wy"))
    h = mass.sum(axis=1) * tilt(mass.div(mass.sum(axis=1), axis=0))
    return (totals / mass).T @ h / h.sum()


def of_overlap(e):
    return 1 / (1 / e).sum(axis=1)


def thin(rows=3000, seed=0):
    rng = np.random.default_rng(seed)
    c = rng.normal(size=rows)
    x = rng.binomial(1, expit(2.5 * c - 1.5))
    return pd.DataFrame({"c": c, "x": x, "y": x * (1 + c) + c + rng.normal(size=rows)})


@pytest.mark.parametrize("method", ["frequencies", "doubly-robust"])
@pytest.mark.parametrize(
    ("options", "tilt"), [({"population": "overlap"}, of_overlap), ({"trim": 0.1}, lambda e: e.min(axis=1) >= 0.1)]
)
def test_strata_are_weighted_by_their_propensity_scores(options, tilt, method):
    data = stratified()
    effect = causalq.eid(STRATA, "y", do="x", data=data, method=method, **options)
    assert [each.value for each in effect.means] == pytest.approx(by_hand(data, tilt).tolist())


def test_three_arms():
    data = stratified([(0.8, 0.1, 0.1), (0.3, 0.3, 0.4), (0.1, 0.2, 0.7)])
    effect = causalq.eid(STRATA, "y", do="x", data=data, method="frequencies", population="overlap")
    assert [each.value for each in effect.means] == pytest.approx(by_hand(data, of_overlap).tolist())


@pytest.mark.parametrize("method", ["frequencies", "doubly-robust"])
def test_the_standard_error_allows_for_the_fitted_scores(method):
    """The infinitesimal jackknife of the closed form moves the scores too."""
    data = stratified([(0.85, 0.15), (0.7, 0.3), (0.2, 0.8)], 240)
    data["y"] += 5 * data.x * data.c
    nudges = (by_hand(data, of_overlap, 1 + 1e-6 * (data.index == row)) for row in data.index)
    influence = (np.diff(list(nudges))[:, 0] - np.diff(by_hand(data, of_overlap))) / 1e-6
    (found,) = causalq.eid(STRATA, "y", do="x", data=data, method=method, population="overlap").mean_differences
    assert found.se == pytest.approx(np.linalg.norm(influence), rel=0.01)


@pytest.mark.parametrize("options", [{"learner": "linear"}, {"method": "regression"}, {"learner": "flexible"}])
@pytest.mark.parametrize("trim", [None, 0.1])
def test_a_numeric_covariate(options, trim):
    grid = np.linspace(-6, 6, 2001)
    e = expit(2.5 * grid - 1.5)
    density = np.exp(-(grid**2) / 2)
    weights = density * (e * (1 - e) if trim is None else np.abs(e - 0.5) <= 0.4)
    model = (
        NUMBERS
        if options == {"learner": "flexible"}
        else causalq.Model(EDGES, variables={"c": "numeric", "y": "numeric"}, regressions=["y ~ x * c"])
    )
    asked = {"population": "overlap"} if trim is None else {"trim": trim}
    effect = causalq.eid(model, "y", do="x", data=thin(), **options, **asked)
    (found,) = effect.mean_differences
    assert abs(found.value - np.average(1 + grid, weights=weights)) < 2.5 * found.se < 0.2
    assert effect.estimand == ("ATO" if trim is None else "trimmed") and not effect.notes
    (c,) = effect.population.covariates
    assert (c.everyone, c.population) == pytest.approx((thin().c.mean(), np.average(grid, weights=weights)), abs=0.06)
    share = weights.sum() ** 2 / (weights**2 / density).sum() / density.sum()
    assert effect.population.share == pytest.approx(share, abs=0.05)


def test_a_time_to_an_event_with_no_censoring_is_a_binary_outcome():
    data = stratified().assign(t=lambda d: np.exp(-d.y / 3), ended=1)
    options = {"adjust": "c", "population": "overlap"}
    effect = causalq.estimate(data, "x", {"ended": 1}, duration="t", at={"ended": [0.7]}, **options)
    expected = by_hand(data.assign(y=(data.t <= 0.7).astype(float)), of_overlap)
    assert effect.p.ravel().tolist() == pytest.approx(expected.tolist())


@pytest.mark.parametrize("options", [{"learner": "linear"}, {"method": "regression"}])
def test_the_note_on_poor_overlap_offers_other_populations(options):
    (note,) = (each for each in causalq.eid(NUMBERS, "y", do="x", data=thin(), **options).notes if "--trim" in each)
    assert note.endswith("add --population overlap, or --trim 0.1; or, for those that had that value, --among x=1")


def test_the_text_and_the_report_say_whom_the_answer_is_about(cli):
    data = stratified(rows=1000)
    data.to_csv("d.csv", index=False)
    asked = "estimate", "--data", "d.csv", "--treatment", "x", "--outcome", "y", "--adjust", "c"
    text = " ".join(cli(*asked, "--trim", "0.1", "--report", "r.html").out.split())
    kept = f"about the {np.mean(data.c > 0):.1%} of the units that have a propensity score of at least 0.1"
    assert "effect in the trimmed population" in text and kept in text
    assert f"c=0 {np.mean(data.c == 0):.1%} 0.0%" in text
    with open("r.html", encoding="utf-8") as file:
        page = file.read()
    treated = data[data.x == 1]
    assert kept in page and "--trim 0.1" in page
    assert f"x = 1: {np.mean(treated.c == 0):.4g} at 0.025" in page


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"trim": 0.5}, "between 0 and 0.5"),
        ({"trim": 0.49}, "hardly any unit has a propensity score of 0.49"),
        ({"trim": 0.1, "population": "overlap"}, "one at a time"),
        ({"population": "treated"}, "use --among"),
        ({"trim": 0.1, "among": {"x": 1}}, "--among names whom"),
        ({"trim": 0.1, "method": "likelihood"}, "has no propensity score"),
        ({"trim": 0.1, "do": ["x", "c"]}, "exactly one treatment"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(causalq.InputError, match=message):
        causalq.eid(STRATA, "y", data=stratified(), **{"do": "x"} | options)


@pytest.mark.parametrize("method", ["regression", "doubly-robust"])
def test_a_subgroup_that_trimming_removes_is_undefined(method):
    options = {"do": "x", "given": "c", "trim": 0.1, "method": method}
    by_stratum = causalq.eid(STRATA, "y", data=stratified(), **options).mean_differences
    assert [each.value is None for each in by_stratum] == [True, False, False, False]
    curve = causalq.eid(NUMBERS, "y", data=thin(1000), at={"c": [-1.5, 0.6]}, **options).mean_differences
    assert [each.value is None for each in curve] == [True, False]


def test_no_other_population_is_offered_for_outcomes_that_are_missing():
    data = thin(1000).assign(x=lambda d: d.index % 2, y=lambda d: d.y.mask(d.c > 0.3))
    notes = causalq.eid(NUMBERS, "y", do="x", data=data, missing="available", learner="linear").notes
    assert any("of a treatment with a recorded outcome" in note for note in notes)
    assert not any("--trim" in note for note in notes)
