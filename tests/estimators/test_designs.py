"""Weights, clusters and gaps, with every method."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from oracle import Admg, World
from scipy import stats

import causalq
from causalq.inference import influence

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.usefixtures("flags")]
METHODS = ["likelihood", "frequencies", "regression"]
ARROW = causalq.Model(["x -> y"])


@pytest.fixture(scope="module")
def survey():
    rng = np.random.default_rng(0)
    village = rng.integers(60, size=1500)
    x = (rng.random(60) < 0.5)[village].astype(int)
    y = (rng.normal(size=60)[village] + x + rng.logistic(size=1500) > 0).astype(int)
    return pd.DataFrame({"x": x, "y": y, "village": village, "w": rng.lognormal(size=1500) * (1 + y)})


def difference(data, model=ARROW, **options):
    return causalq.eid(model, {"y": 1}, do="x", data=data, **options).contrasts[0].difference


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("weights", "cluster"), [("w", None), (None, "village"), ("w", "village")])
def test_as_statsmodels_has_them(survey, method, weights, cluster, monkeypatch):
    monkeypatch.setattr(influence, "_PIECE", 50)
    model = smf.wls("y ~ x", survey, weights=survey.w if weights else 1.0)
    if cluster:
        fit = model.fit(cov_type="cluster", cov_kwds={"groups": survey.village, "use_correction": False})
    else:
        fit = model.fit(cov_type="HC0")
    expected = fit.params["x"], fit.bse["x"] * (np.sqrt(60 / 59) if cluster else 1)
    found = difference(survey, method=method, weights=weights, cluster=cluster)
    assert (found.value, found.se) == pytest.approx(expected, rel=1e-6)
    drawn = difference(survey, method=method, weights=weights, cluster=cluster, bootstrap=120, seed=1)
    assert drawn.se == pytest.approx(found.se, rel=0.2) and drawn.se != found.se


def test_the_scale_of_the_weights_does_not_matter(survey):
    effects = [causalq.eid(ARROW, "y", do="x", data=survey.assign(w=survey.w * k), weights="w") for k in (1e-9, 1e6)]
    assert effects[0].n == 1500 and not effects[0].notes
    np.testing.assert_allclose(effects[0].se, effects[1].se)


def test_a_mean_over_clusters_gets_students_interval(survey):
    means = survey.groupby("village").w.mean().head(8).rename("y").reset_index()
    model = causalq.Model(variables={"y": "numeric"})
    effect = causalq.eid(model, "y", data=pd.concat([means] * 3), cluster="village")
    assert (effect.means[0].low, effect.means[0].high) == pytest.approx(
        stats.ttest_1samp(means.y, 0).confidence_interval()
    )
    assert "only 8 clusters" in effect.notes[0]


@pytest.mark.parametrize("edges", ["w>z z>x x>y w~x w~y", "w>z z>x x>y z~y"])
def test_weights_in_a_fitted_district_agree_with_differentiating_the_estimator(edges):
    rng = np.random.default_rng(0)
    world = World(Admg.parse("w z x y", edges), rng, floor=0.3)
    model, cells = causalq.Model(**world.graph_sections()), world.counts(1, rng)
    weights = rng.uniform(0.3, 3, 16)
    counts = 1e6 * world.effect(world.graph.nodes).ravel() / weights

    def estimate(numbers):
        return difference(cells | {"count": numbers, "weight": weights}, model, count="count", weights="weight")

    found = estimate(counts)
    slopes = [
        (estimate(counts + 1e-3 * step).value - found.value) / 1e-3 / step.sum() ** 0.5 for step in np.diag(counts)
    ]
    assert found.value == pytest.approx(np.diff(world.effect(["y"], ["x"])[:, 1])[0], abs=1e-6)
    assert found.se == pytest.approx(np.linalg.norm(slopes), rel=0.01)


@pytest.mark.parametrize("method", METHODS)
def test_each_table_from_the_rows_complete_for_it(method):
    """y is missing for three in four of the units with m = 1, so the complete rows have too few of those."""
    rows = [(0, 0, 0, 360), (0, 0, 1, 40), (0, 1, 0, 10), (0, 1, 1, 15), (0, 1, None, 75)]
    rows += [(1, 0, 0, 90), (1, 0, 1, 10), (1, 1, 0, 40), (1, 1, 1, 60), (1, 1, None, 300)]
    data, model = pd.DataFrame(rows, columns=[*"xmyn"]), causalq.Model(["x -> m -> y"])
    effect = causalq.eid(model, {"y": 1}, do="x", data=data, count="n", missing="available", method=method)
    assert effect.p.tolist() == pytest.approx([0.8 * 0.1 + 0.2 * 0.6, 0.2 * 0.1 + 0.8 * 0.6]) and effect.n == 1000
    by_hand = 0.5**2 * 0.16 / 500 + 0.8**2 * 0.09 / 500 + 0.2**2 * 0.24 / 125
    assert effect.se[0] == pytest.approx(np.sqrt(by_hand)) and "That assumes" in effect.notes[0]
    drawn = causalq.eid(
        model, {"y": 1}, do="x", data=data, count="n", missing="available", method=method, bootstrap=99, seed=1
    )
    assert drawn.se[0] == pytest.approx(np.sqrt(by_hand), rel=0.25)


@pytest.mark.parametrize("method", METHODS)
def test_intervening_on_censoring_gives_the_adjusted_risk(method):
    rows = [(x, z, 1, None, 100 * z + 10) for x in (0, 1) for z in (0, 1)]
    risks = {(0, 0): 10, (0, 1): 50, (1, 0): 50, (1, 1): 90}
    rows += [(x, z, 0, y, risk if y else 100 - risk) for (x, z), risk in risks.items() for y in (0, 1)]
    data, model = (
        pd.DataFrame(rows, columns=["x", "z", "lost", "y", "n"]),
        causalq.Model(["z -> lost", "{x z lost} -> y"]),
    )
    effect = causalq.eid(
        model, {"y": 1}, do={"x": None, "lost": 0}, data=data, count="n", missing="available", method=method
    )
    share = 210 / 320
    assert effect.p.tolist() == pytest.approx([0.1 + 0.4 * share, 0.5 + 0.4 * share]) and len(effect.notes) == 1


@pytest.mark.parametrize(("title", "scale", "noted"), [("perweight", 1, True), ("k", 500, True), ("k", 0.5, False)])
def test_weights_taken_for_counts(survey, title, scale, noted):
    data = survey[["x", "y"]].assign(**{title: np.ceil(survey.w * scale)})
    assert any("--weights" in note for note in causalq.eid(ARROW, "y", do="x", data=data, count=title).notes) == noted


def test_a_design_raises_no_false_alarm(survey):
    """z and x are independent across villages, which 1,500 rows taken as independent would deny."""
    rng, model = np.random.default_rng(5), causalq.Model(["z -> x -> y"])
    alarms = {"village": 0, None: 0}
    for _ in range(10):
        data = survey.assign(z=rng.integers(2, size=60)[survey.village], y=rng.integers(2, size=60)[survey.village])
        for cluster in alarms:
            notes = causalq.eid(model, "y", do="x", data=data, cluster=cluster).notes
            alarms[cluster] += any("data reject" in note for note in notes)
    assert alarms["village"] == 0 and alarms[None] > 3


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"w": -1}, {"weights": "w"}, "the weight '-1' in column 'w' is negative"),
        ({"w": 0}, {"weights": "w"}, "every weight"),
        ({}, {"weights": "wt"}, "no column 'wt'.*give that to --weights"),
        ({}, {"weights": "x"}, "is a variable of the model"),
        ({}, {"weights": "w", "count": "w"}, "a column of their own"),
        ({"village": 1}, {"cluster": "village"}, "at least two clusters"),
        ({}, {"missing": "guess"}, "'drop', 'available' or 'impute'"),
        ({"y": None}, {"missing": "available"}, "missing value in y"),
    ],
)
def test_a_bad_design(survey, change, options, message):
    with pytest.raises(causalq.InputError, match=message):
        difference(survey.assign(**change), **options)


@pytest.mark.parametrize("design", [{"cluster": "village"}, {"weights": "w"}])
def test_a_design_still_finds_a_missing_edge(survey, design):
    data = survey.assign(z=survey.y * (survey.index % 3 > 0))
    assert "'z -> y'" in causalq.eid(causalq.Model(["z -> x -> y"]), "y", do="x", data=data, **design).notes[0]


def test_too_few_clusters_behind_a_number(survey):
    def notes(data, **options):
        return causalq.eid(ARROW, "y", do="x", data=data, cluster="village", **options).notes

    assert "only 1 cluster with x=1" in notes(survey.assign(x=(survey.village == 0).astype(int)))[0]
    few, mixed = survey.village < 12, survey.assign(x=survey.index % 2)
    assert "only 12 clusters" in notes(mixed.assign(w=few * 1), weights="w")[0]
    alone, among = (
        difference(mixed[few], cluster="village"),
        difference(mixed.assign(w=few * 1), cluster="village", weights="w"),
    )
    assert (among.low, among.high) == pytest.approx((alone.low, alone.high))


def test_censoring_without_the_available_rows_gets_a_note(survey):
    data = survey.assign(lost=survey.index % 2, y=survey.y.where(survey.index % 2 == 0))
    effect = causalq.eid(causalq.Model(["{x lost} -> y"]), "y", do={"x": None, "lost": 0}, data=data)
    assert "biased without --missing available" in effect.notes[1]


def test_a_treatment_with_no_path_differs_by_exactly_nothing(survey):
    found = difference(survey, causalq.Model(["y -> x"]))
    assert (found.value, found.se, found.low, found.high) == (0, 0, 0, 0)
