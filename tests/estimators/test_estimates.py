"""Effects from data: estimates, errors and intervals."""

import numpy as np
import pytest
from conftest import ROOT
from oracle import Admg, World
from scipy import stats
from seeds import identifiable_cases, seeded

import causalq
from causalq.estimators import likelihood
from causalq.inference import jobs

TRIAL = {"x": [0, 0, 1, 1], "y": [0, 1, 0, 1]}
ARROW = causalq.Model(["x -> y"])


def trial(*counts, **options):
    return causalq.eid(ARROW, "y", do="x", data=TRIAL | {"n": counts}, count="n", **options)


@pytest.mark.parametrize("level", [0.95, 0.8])
def test_one_proportion_gets_wilsons_interval(level):
    effect = trial(32, 48, 14, 56, level=level)
    interval = stats.binomtest(56, 70).proportion_ci(level, method="wilson")
    assert (effect.low[1, 1], effect.high[1, 1]) == pytest.approx(interval)
    assert effect.se[1, 1] == pytest.approx(np.sqrt(0.8 * 0.2 / 70))


def test_the_difference_and_ratio_of_two_proportions():
    contrast = trial(32, 48, 14, 56).contrasts[1]
    assert (contrast.do, contrast.reference, contrast.target) == ({"x": "1"}, {"x": "0"}, {"y": "1"})
    one, other = (stats.binomtest(k, n).proportion_ci(method="wilson") for k, n in ((56, 70), (48, 80)))
    newcombe = (0.2 - np.hypot(0.8 - one.low, other.high - 0.6), 0.2 + np.hypot(one.high - 0.8, 0.6 - other.low))
    assert (contrast.difference.low, contrast.difference.high) == pytest.approx(newcombe)
    katz = stats.contingency.relative_risk(56, 70, 48, 80).confidence_interval()
    assert (contrast.ratio.value, contrast.ratio.low, contrast.ratio.high) == pytest.approx((4 / 3, *katz), abs=0.02)
    assert trial(32, 48, 14, 56, reference=1).contrasts[1].ratio.value == pytest.approx(0.75)


def test_the_wisconsin_error_as_the_r_package_admgs2_gives_it(cli):
    query = ("--do", "M=1,X=0", "--target", "Y=0", "--data", "models/wisconsin.csv", "--count", "count")
    (row,) = cli("eid", "models/wisconsin.yaml", *query, "--level", "90%", "--format", "json").json["table"]
    assert (row["p"], row["se"]) == pytest.approx((0.5292, 0.04868), abs=5e-5)
    assert row["high"] - row["low"] == pytest.approx(2 * 1.645 * 0.04868, rel=0.02)


@pytest.mark.slow
@seeded(range(25), quick=1, conditions=[0, 1], held_at=[1, None, None], causal=[True, True, False])
def test_errors_agree_with_differentiating_the_estimator(seed, conditions, held_at, causal, monkeypatch):
    """With counts in the model's proportions, the variance is the sum of count * (d estimate / d count)^2."""
    monkeypatch.setattr(likelihood, "_BATCH_CELLS", 200)
    world, rng, target, do, given = next(
        identifiable_cases(seed, conditions, causal, states=(2, 2, 2, 3), nodes=(3, 5))
    )
    held = dict.fromkeys(do, held_at)
    model, cells = causalq.Model(**world.graph_sections()), world.counts(1, rng)
    counts = 1e6 * world.effect(world.graph.nodes).ravel()

    def estimate(numbers):
        return causalq.eid(model, target, do=held, given=given, data=cells | {"count": numbers}, count="count")

    effect = estimate(counts)
    truth = world.conditional(target, do, given)
    np.testing.assert_allclose(effect.p, truth if held_at is None else truth[(held_at,) * len(do)], atol=1e-6)
    slopes = [(estimate(counts + 1e-3 * step).p - effect.p) / 1e-3 / step.sum() ** 0.5 for step in np.diag(counts)]
    np.testing.assert_allclose(effect.se, np.sqrt(np.square(slopes).sum(0)), rtol=0.01)
    assert bool(effect.contrasts) == (bool(do) and held_at is None and len(target) == 1)
    for contrast in effect.contrasts:
        treated, control = (
            tuple(int({**contrast.given, **contrast.target, **states}[v]) for v in do + given + target)
            for states in (contrast.do, contrast.reference)
        )
        expected = np.linalg.norm([slope[treated] - slope[control] for slope in slopes])
        assert contrast.difference.se == pytest.approx(expected, rel=0.01, abs=1e-7)


@pytest.mark.parametrize("options", [{}, {"bootstrap": 20, "seed": 1}])
def test_an_estimate_on_the_boundary_has_an_interval(options):
    effect = trial(20, 0, 10, 10, **options)
    assert (effect.p[0, 1], effect.low[0, 1]) == (0, 0) and effect.se[0, 1] > 0
    assert effect.high[0, 1] == pytest.approx(stats.binomtest(0, 20).proportion_ci(method="wilson").high)
    ratio = effect.contrasts[1].ratio
    assert ratio.value is None and effect.contrasts[1].difference.high > 0.5


def test_a_boundary_inside_a_district():
    effect = causalq.eid(causalq.Model(["x <-> y"]), ["x", "y"], data=TRIAL | {"n": [20, 0, 10, 10]}, count="n")
    assert effect.p[0, 1] == 0 and 0.03 < effect.high[0, 1] < 0.15


def test_a_row_with_no_data_has_no_estimate(cli, write):
    write("d.csv", "a,b,c\n0,0,1\n0,0,0\n0,1,1\n0,1,1\n0,1,0\n1,0,0\n")
    query = ("eid", write("g.yaml", "edges: [a -> c <- b]"), "--data", "d.csv", "--do", "a,b", "--target", "c=1")
    ran = cli(*query, "--format", "json")
    assert [row["p"] for row in ran.json["table"]] == [0.5, pytest.approx(2 / 3), 0, None]
    assert ran.json["table"][3]["se"] is ran.json["q"][0]["values"][3] is None and "(a=1, b=1)" in ran.err
    assert "undefined" in cli(*query).out


def test_a_gap_inside_a_district_spoils_only_the_rows_that_need_it():
    """Nobody has x = 0 and m = 1. The front door needs them for do(x=1), and not for do(x=0)."""
    data = {"x": [0, 0, 1, 1, 1, 1], "m": [0, 0, 0, 0, 1, 1], "y": [0, 1] * 3, "n": [30, 10, 5, 15, 10, 30]}
    effect = causalq.eid(causalq.Model(["x -> m -> y", "x <-> y"]), {"y": 1}, do="x", data=data, count="n")
    assert effect.p.tolist() == [pytest.approx(0.4 * 0.25 + 0.6 * 0.75, abs=1e-6), None]
    assert any("(x=0, m=1)" in note for note in effect.notes)


def test_only_the_districts_of_the_query_need_columns():
    model = causalq.Model(["x -> y -> z", "w -> x"])
    assert causalq.eid(model, "y", do="x", data=TRIAL | {"n": [1, 3, 2, 2]}, count="n").p[0, 1] == 0.75


@pytest.mark.slow
def test_the_bootstrap_agrees_with_the_delta_method_on_any_number_of_cores(monkeypatch):
    world = World(Admg.parse("x m y", "x>m m>y x~y"), np.random.default_rng(1), floor=0.3)
    query = {"do": "x", "data": world.counts(3000, np.random.default_rng(1)), "count": "count"}
    model, runs = causalq.Model(**world.graph_sections()), []
    for cores in (1, 2):
        monkeypatch.setattr(jobs, "cores", lambda cores=cores: cores)
        monkeypatch.setattr(jobs, "ALONE_SECONDS", 0)
        runs.append(causalq.eid(model, "y", **query, bootstrap=150, seed=7))
    np.testing.assert_allclose(runs[0].low, runs[1].low, atol=1e-12)
    by_delta = causalq.eid(model, "y", **query)
    assert not np.array_equal(runs[0].se, by_delta.se)
    np.testing.assert_allclose(runs[0].se, by_delta.se, rtol=0.2)
    assert runs[0].contrasts[0].ratio.se == pytest.approx(by_delta.contrasts[0].ratio.se, rel=0.2)


def test_contrasts_of_an_exact_model():
    effect = causalq.eid(causalq.load(ROOT / "models/back_door.json"), {"recovery": "yes"}, do="drug", reference="no")
    (contrast,) = effect.contrasts
    assert (contrast.difference.value, contrast.ratio.value) == pytest.approx((0.1, 0.65 / 0.55))
    assert contrast.ratio.low is None


@pytest.mark.parametrize(
    ("options", "message"), [({"level": 95}, "between 0 and 1"), ({"bootstrap": 2}, "from 10"), ({"seed": -1}, "seed")]
)
def test_bad_options(options, message):
    with pytest.raises(causalq.InputError, match=message):
        trial(1, 1, 1, 1, **options)


def test_the_bootstrap_does_not_hide_an_empty_cell_in_a_thin_stratum():
    data = dict(zip("zxy", np.indices((2, 2, 2)).reshape(3, -1), strict=True)) | {"n": [250] * 4 + [498, 497, 0, 5]}
    effect = causalq.eid(
        causalq.Model(["z -> x -> y", "z -> y"]), {"y": 1}, do="x", data=data, count="n", bootstrap=50, seed=1
    )
    # Half of the estimate is 5 successes in 5, which a true chance of 0.8 gives a third of the time.
    assert effect.low[1] < 0.5 * 0.5 + 0.5 * 0.8 and any("empty cells" in note for note in effect.notes)


@pytest.mark.parametrize(
    ("value", "states"), [(1, ("0", "1")), ("well", ("well", "not well")), (True, ("false", "true"))]
)
def test_an_outcome_that_never_varies_is_not_certain(value, states):
    effect = causalq.eid(ARROW, "y", do="x", data={"x": [0, 0, 1, 1], "y": [value] * 4})
    assert effect.axes["y"] == states and effect.probability({"x": 1.0, "y": value}) == 1
    assert (effect.high - effect.low).min() == pytest.approx(
        1 - stats.binomtest(2, 2).proportion_ci(method="wilson").low
    )


def test_symmetry_does_not_hide_that_a_row_has_no_data():
    model = causalq.Model(["x -> a -> y", "x -> b -> y"], variables={"x": [0, 1]})
    data = {"x": [0] * 4, "a": [0, 0, 1, 1], "b": [0, 1, 0, 1], "y": [0, 1, 1, 0]}
    assert causalq.eid(model, {"y": 1}, do="x", data=data).p.tolist() == [0.5, None]


@pytest.mark.parametrize("design", [{}, {"weights": "one"}])
def test_errors_follow_the_real_strata_where_the_graph_is_wrong_about_the_parents(design):
    """x nearly equals c, against the graph. y is a coin, so its frequencies have a variance of 1 / (4 n)."""
    cells = np.array(list(np.ndindex(2, 2, 2, 2)))
    data = dict(zip("cxwy", cells.T, strict=True))
    data |= {"n": np.where(data["c"] == data["x"], 2475, 25), "one": np.ones(16)}
    graph = causalq.Model(["x -> y <- c", "y <-> w"])
    effect = causalq.eid(graph, {"y": 1}, do={"x": 1}, data=data, count="n", **design)
    assert effect.se == pytest.approx((0.25 / (4 * 9900) + 0.25 / (4 * 100)) ** 0.5, rel=1e-3)


def test_an_effect_that_the_graph_rules_out_is_not_taken_for_a_finding():
    graph, data = causalq.Model(["x -> y"]), {"x": [0, 0, 1, 1] * 9, "y": [0, 1, 0, 1] * 9}
    (note,) = causalq.eid(graph, "x", do="y", data=data).notes
    assert "no arrows lead from y to x" in note and not causalq.eid(graph, "y", do="x", data=data).notes
