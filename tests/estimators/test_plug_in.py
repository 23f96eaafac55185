"""Frequencies and regressions, against the truth of whole populations and against statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from conftest import ROOT
from oracle import Admg, World
from seeds import first_few, identifiable_cases, seeded

import causalq
from causalq.estimators.tables import kernels
from causalq.inference import influence

NHEFS = pd.read_csv(ROOT / "models/nhefs.csv")


def population(world):
    return world.counts(1, np.random.default_rng(0)) | {"count": 1e9 * world.effect(world.graph.nodes).ravel()}


def has_positivity(world, do):
    """Are the treatments free of hidden causes, and can they take every state whatever their parents are?"""
    return all(arc.isdisjoint(do) for arc in world.graph.arcs) and all(world.cpt[v].all() for v in do)


@seeded(range(90), quick=2, zeros=[0, 0.15], conditions=[0, 1, 2], causal=[True, True, False])
def test_frequencies_give_the_truth_on_a_population(seed, zeros, conditions, causal, tmp_path):
    for case in identifiable_cases(seed, conditions, causal, zeros=zeros):
        world, _, target, do, given = case
        if not zeros or not world.effect(world.graph.nodes).all():
            break
    model = causalq.Model(**world.graph_sections())
    options = {"do": do, "given": given}
    effect = causalq.eid(model, target, **options, data=population(world), count="count", method="frequencies")
    truth, defined = world.conditional(target, do, given), ~np.ma.getmaskarray(effect.p)
    possible = ~np.isnan(truth)
    compared = defined & possible
    assert compared.any() and (zeros or defined.all())
    assert defined[possible].all() or not has_positivity(world, do)
    np.testing.assert_allclose(np.asarray(effect.p)[compared], truth[compared], atol=1e-8)
    if not zeros:
        causalq.save(effect.model, tmp_path / "m.yaml")
        saved = causalq.load(tmp_path / "m.yaml")
        again = causalq.eid(
            saved,
            target,
            do=[*do, *(v for v in given if v in saved.fixed)],
            given=[v for v in given if v not in saved.fixed],
        )
        order = [list(again.axes).index(v) for v in effect.axes]
        np.testing.assert_allclose(again.p.transpose(order), truth, atol=1e-8)


def numbers(effect):
    means = [*effect.means, *effect.mean_differences, *(contrast.difference for contrast in effect.contrasts)]
    return np.array([[*effect.p.ravel(), *(m.value for m in means)], [*effect.se.ravel(), *(m.se for m in means)]])


GRAPHS = [
    ("w z x y", "w>z z>x x>y w~x w~y", ["x"], []),
    ("c x m y", "c>x c>m x>m m>y x~y", ["x"], ["c"]),
    ("a l b y", "a>l l>b b>y a>y l~y", ["a", "b"], []),
    ("a b x y", "a>b b>x x>y b~y", ["a", "x"], []),
    ("c x y d", "c>x x>y c~y y>d x>d", ["x"], ["d"]),
    ("x m g y", "x>m m>y x>g g~y x~y", ["x"], ["m"]),
]


def assert_errors_agree_with_differentiating(world, rng, target, do, given, method):
    """The sandwich is the sum of count * (d estimate / d count)^2, whether or not the regressions are right."""
    cells, model = world.counts(1, rng), causalq.Model(**world.graph_sections())
    counts = rng.uniform(200, 1000, len(cells["count"]))

    def estimate(numbers_of_units):
        data = cells | {"count": numbers_of_units}
        options = {"count": "count", "method": method, "mean": len(target) == 1}
        return numbers(causalq.eid(model, target, do=do, given=given, data=data, **options))

    values, errors = estimate(counts)
    slopes = [(estimate(counts + 1e-4 * step)[0] - values) / 1e-4 / step.sum() ** 0.5 for step in np.diag(counts)]
    np.testing.assert_allclose(errors, np.sqrt(np.square(slopes).sum(0)), rtol=2e-3, atol=1e-7)


@pytest.mark.parametrize("method", ["frequencies", "regression"])
@pytest.mark.parametrize(("nodes", "edges", "do", "given"), first_few(1, GRAPHS))
def test_errors_agree_with_differentiating_the_estimator(nodes, edges, do, given, method, monkeypatch):
    monkeypatch.setattr(kernels, "_PIECE", 60)
    rng = np.random.default_rng(1)
    assert_errors_agree_with_differentiating(World(Admg.parse(nodes, edges), rng), rng, ["y"], do, given, method)


@pytest.mark.parametrize("method", ["frequencies", "regression"])
@seeded(range(12), quick=0, conditions=[0, 1, 2], causal=[True, False, True])
def test_errors_agree_with_differentiating_in_random_graphs(seed, conditions, causal, method, monkeypatch):
    monkeypatch.setattr(kernels, "_PIECE", 60)
    case = next(identifiable_cases(seed, conditions, causal, states=(2, 2, 2, 3), nodes=(3, 5)))
    assert_errors_agree_with_differentiating(*case, method)


@pytest.mark.parametrize("method", ["likelihood", "frequencies", "regression"])
@pytest.mark.parametrize(("nodes", "edges", "do", "given"), GRAPHS)
def test_held_treatments_and_a_reference_give_the_rows_of_the_whole_table(nodes, edges, do, given, method):
    rng = np.random.default_rng(2)
    world = World(Admg.parse(nodes, edges), rng, floor=0.3)
    model, options = causalq.Model(**world.graph_sections()), {"given": given, "mean": True, "method": method}
    options |= {"data": world.counts(4000, rng), "count": "count"}
    whole = causalq.eid(model, "y", do=do, **options)
    held = causalq.eid(model, "y", do=dict.fromkeys(do, 1), reference=dict.fromkeys(do, 0), **options)
    pairs = list(zip(held.mean_differences[::-1], whole.mean_differences[::-1], strict=False))
    pairs += [(a.ratio, b.ratio) for a, b in zip(held.contrasts[::-1], whole.contrasts[::-1], strict=False)]
    assert len(pairs) == 3 * 2 ** len(given)
    for one, other in pairs:
        assert (one.value, one.se, one.low) == pytest.approx((other.value, other.se, other.low), rel=1e-6)


def sandwich_of_a_standardised_difference(fit, frame, treatment, link_slope):
    """Stacked estimating equations, from statsmodels' own design, scores and Hessian."""
    from patsy import dmatrix

    formula = fit.model.formula.partition("~")[2]
    both = pd.concat([frame.assign(**{treatment: 0}), frame.assign(**{treatment: 1})])
    designs = np.split(np.asarray(dmatrix(formula, both)), 2)
    means = [fit.model.predict(fit.params, design) for design in designs]
    slopes = [(link_slope(mean)[:, None] * design).mean(0) for mean, design in zip(means, designs, strict=True)]
    own = means[1] - means[0]
    through_fit = fit.model.score_obs(fit.params, scale=1) @ np.linalg.solve(
        -fit.model.hessian(fit.params, scale=1), slopes[1] - slopes[0]
    )
    if isinstance(fit.family, sm.families.Gaussian):
        through_fit /= np.sqrt(1 - fit.get_hat_matrix_diag())
    return own.mean(), np.sqrt(np.square((own - own.mean()) / len(own) + through_fit).sum())


@pytest.mark.parametrize(
    ("target", "ours", "theirs"),
    [
        ("wt82_71", "qsmk*age + age^2 + education + wt71", "qsmk*age + I(age**2) + C(education) + wt71"),
        ("death", "qsmk*education + age:wt71 + wt71^3", "qsmk*C(education) + age:wt71 + I((wt71/70)**3)"),
        ("death", "qsmk + qsmk:age + education:wt71", "qsmk + age + qsmk:age + C(education):wt71"),
        ("death", None, "qsmk + age + C(education) + wt71"),
    ],
)
def test_a_back_door_as_statsmodels_has_it(target, ours, theirs, monkeypatch):
    monkeypatch.setattr(influence, "_PIECE", 1000)
    frame = NHEFS.dropna()
    model = causalq.Model(
        [f"{{age education wt71}} -> qsmk -> {target}", f"{{age education wt71}} -> {target}"],
        variables=dict.fromkeys({"age", "wt71", target} - {"death"}, "numeric"),
        regressions=[f"{target} ~ {ours}"] if ours else [],
    )
    family = sm.families.Binomial() if target == "death" else sm.families.Gaussian()
    fit = smf.glm(f"{target} ~ {theirs}", frame, family=family).fit(tol=1e-12)
    expected = sandwich_of_a_standardised_difference(fit, frame, "qsmk", family.variance)
    effect = causalq.eid(model, target, do="qsmk", data=frame, mean=True)
    (difference,) = effect.mean_differences
    assert (difference.value, difference.se) == pytest.approx(expected, rel=1e-6) and effect.method == "regression"


def test_several_states_and_a_condition_as_statsmodels_has_them():
    model = causalq.Model(["{age sex} -> exercise -> active", "{age sex} -> active"], variables={"age": "numeric"})
    effect = causalq.eid(model, "active", do="exercise", given="sex", data=NHEFS)
    fit = smf.mnlogit("active ~ C(exercise) + age + sex", NHEFS).fit(disp=False)
    expected = [[fit.predict(part.assign(exercise=x)).mean() for _, part in NHEFS.groupby("sex")] for x in range(3)]
    np.testing.assert_allclose(effect.p, np.array(expected), atol=1e-7)


def test_a_front_door_by_its_formula():
    rng, n = np.random.default_rng(0), 1500
    frame = pd.DataFrame({"c": rng.normal(size=n), "u": rng.normal(size=n)})
    frame["x"] = (frame.c + frame.u + rng.logistic(size=n) > 0).astype(int)
    frame["m"] = (frame.x - frame.c + rng.logistic(size=n) > 0).astype(int)
    frame["y"] = 1e6 + frame.m + frame.u + frame.c + rng.normal(size=n)
    x, m = smf.logit("x ~ c", frame).fit(disp=False), smf.logit("m ~ c + x", frame).fit(disp=False)
    y = smf.ols("y ~ c + x + m", frame).fit()
    expected = [y.predict(frame.assign(x=x.predict(frame), m=m.predict(frame.assign(x=do)))).mean() for do in (0, 1)]
    model = causalq.Model(["x -> m -> y", "x <-> y", "c -> {x m y}"], variables={"c": "numeric", "y": "numeric"})
    effect = causalq.eid(model, "y", do="x", data=frame)
    assert [mean.value for mean in effect.means] == pytest.approx(expected, abs=1e-6)
    assert effect.regressions == ("x ~ c", "m ~ c + x", "y ~ c + x + m") and effect.p is effect.q is None


def test_the_books_weight_gain(cli):
    """Hernán and Robins, Causal Inference: What If, chapter 13."""
    ran = cli("eid", "models/nhefs.yaml", "--data", "models/nhefs.csv", "--missing", "available", "--format", "json")
    assert [mean["value"] for mean in ran.json["means"]] == pytest.approx([1.6603, 5.1788], abs=5e-5)
    assert ran.json["table"] is ran.json["q"] is None and "That assumes" in ran.err


def test_the_listed_regressions_can_be_pasted(cli, write):
    graph = (ROOT / "models/nhefs.yaml").read_text().partition("regressions:")[0]
    query = ("--data", "models/nhefs.csv", "--do", "qsmk", "--target", "wt82_71")
    first = cli("eid", write("g.yaml", graph), *query).out
    section = first[first.index("regressions:") :]
    assert section.count("\n") > 2 and cli("eid", write("h.yaml", graph + section), *query).out == first


def waves(count, rows, rng):
    """Each wave's confounder follows the last one and its treatment; the outcome follows the last wave."""
    data, edges = {"c": rng.normal(size=rows)}, []
    state = np.zeros(rows)
    for t in range(count):
        data[f"l{t}"] = (state + data["c"] + rng.logistic(size=rows) > 0).astype(int)
        data[f"a{t}"] = (data[f"l{t}"] + rng.logistic(size=rows) > 0.5).astype(int)
        state = data[f"l{t}"] - data[f"a{t}"]
        edges += [f"c -> l{t} -> a{t}", f"{{l{t} a{t}}} -> {f'l{t + 1}' if t < count - 1 else 'y'}"]
    return causalq.Model(edges, variables={"c": "numeric", "y": "numeric"}), data | {"y": state + rng.normal(size=rows)}


def test_forty_waves_need_no_table_of_the_history():
    model, data = waves(40, 2000, np.random.default_rng(0))
    always = {f"a{t}": 1 for t in range(40)}
    (found,) = causalq.eid(model, "y", do=always, reference=0, data=data, max_memory="50M").mean_differences
    c = np.random.default_rng(1).normal(size=100_000)
    truth = []
    for a in (0, 1):
        chance = 1 / (1 + np.exp(-c))
        for _ in range(39):
            chance = chance / (1 + np.exp(-c - 1 + a)) + (1 - chance) / (1 + np.exp(-c + a))
        truth.append(chance.mean() - a)
    assert abs(found.value - (truth[1] - truth[0])) < 3 * found.se < 0.2


def test_a_risk_of_zero_keeps_wilsons_interval():
    data = {"x": [0, 0, 1, 1], "y": [0, 1, 0, 1], "n": [20, 0, 10, 10]}
    for options in ({"method": "frequencies"}, {"missing": "available"}):
        effect = causalq.eid(causalq.Model(["x -> y"]), {"y": 1}, do="x", data=data, count="n", **options)
        assert effect.p[0] == 0 and effect.high[0] == pytest.approx(1.96**2 / (20 + 1.96**2), rel=0.06)


@pytest.mark.parametrize("method", ["frequencies", "regression"])
def test_a_state_that_nobody_has_gets_no_weight_in_the_napkin(method):
    rng = np.random.default_rng(0)
    world = World(Admg.parse(*GRAPHS[0][:2]), rng, floor=0.3)
    options = {"do": "x", "data": world.counts(4000, rng), "count": "count", "method": method}
    plain, wider = (causalq.Model(world.graph.edges(), variables={"z": range(size)}) for size in (2, 3))
    np.testing.assert_allclose(causalq.eid(wider, "y", **options).p.tolist(), causalq.eid(plain, "y", **options).p)


def test_means_of_small_cells_get_the_unbiased_variance():
    values = np.array([1.0, 4, 2, 9, 5])
    model, data = causalq.Model(["x -> y"], variables={"y": "numeric"}), {"x": [0, 0, 1, 1, 1], "y": values}
    for method in ("frequencies", "regression"):
        effect = causalq.eid(model, "y", do="x", data=data, method=method)
        assert [mean.se for mean in effect.means] == pytest.approx([pd.Series(v).sem() for v in np.split(values, [2])])
        assert "only 2 units with x=0 and 3 units with x=1" in effect.notes[0]
