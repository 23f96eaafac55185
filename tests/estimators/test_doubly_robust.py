"""The doubly robust method with formulas: against whole populations, the textbook's formulas, and derivatives."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from oracle import Admg, World
from seeds import first_few, identifiable_cases, seeded
from test_plug_in import GRAPHS, population

import causalq
from causalq.estimators.tables import corrected, kernels

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.usefixtures("flags")]
ROBUST = {"method": "doubly-robust"}
RULES = {"never": {"x": 0}, "by c": {"x | c": {"c=0": 0, "c=1": [0.3, 0.7]}}, "as now": {}}
QUESTIONS = {
    "among": ("c x y", "c>x c>y x>y", {"do": "x", "among": {"x": 1}}),
    "policy": ("c x m y", "c>x c>y x>m m>y x~y", {"policies": RULES}),
    "mediation": ("c x m y", "c>x c>m c>y x>m m>y x>y", {"do": "x", "through": "m"}),
    "among, front door": ("c x m y", "c>x c>m c>y x>m m>y x~y", {"do": "x", "among": {"x": 1}}),
    "subtraction": ("c z x y", "c>z z>x x>y c~x c~y", {"do": "x", "among": {"x": 1}}),
    "two waves": ("c x l b y", "c>x c>y x>l l>b b>y x>y l~y", {"do": ["x", "b"]}),
    "held": ("c x l b y", "c>x c>y x>l l>b b>y x>y l~y", {"do": {"x": 1, "b": 0}}),
    "subgroups": ("c d x y", "c>x d>x c>y d>y x>y", {"do": "x", "given": "c"}),
}


def ask(model, query, **options):
    return (causalq.mediate if "through" in query else causalq.eid)(model, "y", **query, **options).to_dict()


@seeded(range(60), quick=3, conditions=[0, 1], causal=[True, True, False])
def test_the_correction_undoes_an_empty_regression_of_the_target(seed, conditions, causal):
    cases = identifiable_cases(seed, conditions, causal)
    world, _, target, do, given = next(case for case in cases if case[2][0] == case[0].graph.nodes[-1])
    world.cpt = {node: 0.7 * table + 0.3 / table.shape[-1] for node, table in world.cpt.items()}
    model = causalq.Model(**world.graph_sections(), regressions=[f"{target[0]} ~ 1"])
    effect = causalq.eid(model, target[0], do=do, given=given, data=population(world), count="count", **ROBUST)
    np.testing.assert_allclose(effect.p, world.conditional(target[:1], do, given), atol=1e-7)


@pytest.mark.parametrize("wrong", ["y", "x"])
@pytest.mark.parametrize("name", QUESTIONS)
def test_each_question_survives_one_wrong_formula(name, wrong):
    nodes, edges, query = QUESTIONS[name]
    world = World(Admg.parse(nodes, edges), np.random.default_rng(1), floor=0.4)
    model = causalq.Model(**world.graph_sections(), regressions=[f"{wrong} ~ 1"])
    estimate = ask(model, query, data=population(world), count="count", **ROBUST)
    np.testing.assert_allclose(estimate["p"], ask(causalq.Model(**world.cpt_sections()), query)["p"], atol=1e-7)


POOLED = {"w z x y", "a b x y"}
CASES = [(nodes, edges, {"do": do, "given": given}) for nodes, edges, do, given in GRAPHS] + [*QUESTIONS.values()]


@pytest.mark.parametrize(("nodes", "edges", "query"), first_few(2, CASES))
def test_errors_are_those_of_differentiating_the_whole_estimator(nodes, edges, query, monkeypatch):
    """Every formula is wrong here, so the errors of the fits count. Those of the shares that pool strata do not."""
    rng = np.random.default_rng(1)
    world = World(Admg.parse(nodes, edges), rng)
    cells, model = world.counts(1, rng), causalq.Model(**world.graph_sections())
    counts = rng.uniform(200, 1000, len(cells["count"]))

    def estimate(counts):
        return ask(model, query, data=cells | {"count": counts}, count="count", learner="linear")

    with monkeypatch.context() as patch:
        patch.setattr(kernels, "_PIECE", 600)
        plain = estimate(counts)
    monkeypatch.setattr(corrected, "_MOST_WORK", 0)
    slopes = [np.subtract(estimate(counts + step)["p"], plain["p"]) / 0.01 for step in 0.01 * np.eye(len(counts))]
    np.testing.assert_allclose(plain["se"], np.sqrt(counts @ np.square(slopes)), rtol=0.03 if nodes in POOLED else 2e-3)


@pytest.fixture(scope="module")
def study():
    rng = np.random.default_rng(0)
    a, g, z = rng.normal(size=1500), rng.integers(3, size=1500), rng.normal(size=1500)
    x = (0.7 * a + 0.3 * g + rng.logistic(size=1500) > 0.5).astype(int)
    y = x * (1 + a) + a**2 + g + rng.normal(size=1500)
    return pd.DataFrame({"a": a, "g": g, "z": z, "x": x, "y": y, "w": rng.uniform(1, 3, 1500)})


NUMERIC = {"a": "numeric", "y": "numeric"}
MODEL = causalq.Model(["{a g} -> {x y}", "x -> y"], variables=NUMERIC)


@pytest.mark.parametrize("among", [{}, {"x": 1}], ids=["all", "treated"])
def test_a_back_door_is_normalised_aipw_with_its_overlap_and_balance(study, among):
    chance = smf.logit("x ~ a + C(g)", study).fit(disp=0).predict(study)
    outcome = smf.ols("y ~ x + a + C(g)", study).fit()
    about = study.x if among else np.ones(len(study))
    weights = [(study.x == x) * (chance if among else 1) / (chance if x else 1 - chance) for x in (0, 1)]
    means = [
        np.average(outcome.predict(study.assign(x=x)), weights=about) + np.average(outcome.resid, weights=weights[x])
        for x in (0, 1)
    ]
    effect = causalq.eid(MODEL, "y", do="x", among=among, data=study, learner="linear")
    assert [mean.value for mean in effect.means] == pytest.approx(means)
    assert (effect.method, effect.learner, effect.notes) == ("doubly-robust", "linear", ())
    assert [row.units for row in effect.overlap] == study.x.value_counts().sort_index().tolist()
    assert [row.effective_units for row in effect.overlap] == pytest.approx([w.sum() ** 2 / (w @ w) for w in weights])

    by_arm = study.groupby("x").a
    spread = by_arm.std(ddof=0)[1] if among else np.sqrt(by_arm.var(ddof=0).mean())
    after = np.average(study.a, weights=weights[1]) - np.average(study.a, weights=weights[0])
    assert [(row.variable, row.state) for row in effect.balance] == [("a", None), ("g", "0"), ("g", "1"), ("g", "2")]
    expected = by_arm.mean().diff()[1] / spread, after / spread
    assert (effect.balance[0].before, effect.balance[0].after) == pytest.approx(expected)


def test_an_instrument_is_left_out_of_the_weights(study):
    model = causalq.Model(["{a g} -> {x y}", "z -> x -> y"], variables=NUMERIC | {"z": "numeric"})
    with_it, without = (
        causalq.eid(each, "y", do="x", data=study.assign(z=study.x + study.z / 9), learner="linear")
        for each in (model, MODEL)
    )
    assert with_it.means == without.means and not with_it.notes


@pytest.mark.slow
def test_with_weights_and_clusters_the_error_is_that_of_nudging_each_cluster(study):
    data = study.assign(village=np.arange(len(study)) % 20)

    def estimate(w):
        options = {"do": "x", "learner": "linear", "weights": "w", "cluster": "village"}
        return causalq.eid(MODEL, "y", data=data.assign(w=w), **options).mean_differences[0]

    plain = estimate(data.w)
    slopes = [(estimate(data.w * (1 + 1e-5 * (data.village == k))).value - plain.value) / 1e-5 for k in range(20)]
    assert plain.se == pytest.approx(np.sqrt(20 / 19 * np.sum(np.square(slopes))), rel=1e-3)


@pytest.mark.slow
def test_the_bootstrap_agrees_and_is_the_same_at_every_run(study):
    options = {"do": "x", "data": study, "learner": "linear"}
    plain, drawn = (causalq.eid(MODEL, "y", **options, bootstrap=n).mean_differences[0] for n in (None, 60))
    assert drawn.value == plain.value and drawn.se == pytest.approx(plain.se, rel=0.25)
    assert len({causalq.eid(MODEL, "y", **options, bootstrap=10).mean_differences[0].se for _ in range(2)}) == 1


def test_gaps_that_depend_on_the_covariates_are_weighted_for():
    """Half of those with c = 1 and x = 1 lack y, whose formula is wrong; the truth is a difference of 0.3."""
    c, x, y = np.indices((2, 2, 2)).reshape(3, -1)
    chance = 0.1 + 0.2 * x + 0.3 * c + 0.2 * x * c
    counts = 1e6 * np.where(x == c, 0.7, 0.3) * np.where(y, chance, 1 - chance)
    data = pd.DataFrame({"c": c, "x": x, "y": y, "n": counts})
    lost = data[(c == 1) & (x == 1)].assign(n=lambda rows: rows.n / 2)
    data = pd.concat([data[(c == 0) | (x == 0)], lost, lost.assign(y=None)])
    model = causalq.Model(["c -> {x y}", "x -> y"], regressions=["y ~ 1"])
    effect = causalq.eid(model, {"y": 1}, do="x", data=data, count="n", missing="available", **ROBUST)
    assert effect.contrasts[0].difference.value == pytest.approx(0.3)


def test_formulas_whose_errors_are_too_costly_get_a_note_whose_advice_works(study, monkeypatch):
    monkeypatch.setattr(corrected, "_MOST_WORK", 0)
    options = {"do": "x", "data": study, "learner": "linear"}
    assert "--bootstrap" in causalq.eid(MODEL, "y", **options).notes[0]
    assert not causalq.eid(MODEL, "y", **options, bootstrap=10).notes


def test_a_gap_may_depend_on_an_earlier_variable_that_has_gaps():
    """A quarter lack m and y; of the rest, most of those with m = 1 lack y. Only the weights can mend y ~ 1."""
    world = World(Admg.parse("x m y", "x>m m>y x>y"), np.random.default_rng(3), floor=0.4)
    whole = pd.DataFrame(population(world))
    kept = np.where(whole.m == 1, 0.2, 0.9)
    parts = [(whole, 0.75 * kept), (whole.assign(y=None), 0.75 * (1 - kept)), (whole.assign(m=None, y=None), 0.25)]
    data = pd.concat([rows.assign(count=rows["count"] * share) for rows, share in parts])
    model = causalq.Model(**world.graph_sections(), regressions=["y ~ 1"])
    effect = causalq.eid(model, "y", do="x", data=data, count="count", missing="available", **ROBUST)
    np.testing.assert_allclose(effect.p, world.effect(["y"], ["x"]), atol=1e-7)


def test_right_weights_balance_a_condition_that_follows_the_treatment():
    world = World(Admg.parse("c x m y", "c>x c>m c>y x>m m>y x>y"), np.random.default_rng(1), floor=0.1)
    model = causalq.Model(**world.graph_sections())
    effect = causalq.eid(model, "y", do="x", given="m", data=population(world), count="count", **ROBUST)
    assert abs(effect.balance[0].before) > 0.1 and effect.balance[0].after == pytest.approx(0, abs=1e-7)
