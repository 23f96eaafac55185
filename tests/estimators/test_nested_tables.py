"""With states everywhere and saturated fits, nested regressions must give what the table engine does."""

import numpy as np
import pytest
from oracle import World, random_admg
from seeds import first_few, redraws, seeded
from test_plug_in import population

import causalq
from causalq.estimators.chain import formulas
from causalq.estimators.nuisance import nuisances
from causalq.estimators.rows import baseline
from causalq.model.regression import Factor, Regression
from causalq.pipeline import analysis
from causalq.pipeline.route import route

pytestmark = pytest.mark.filterwarnings("error")
KINDS = ["effect", "condition", "among", "mediation", "policy", "natural"]


@pytest.fixture
def by_chain(monkeypatch):
    monkeypatch.setattr(analysis, "route", lambda *asked: route(*asked[:3], "chain"))


@pytest.fixture
def nested(monkeypatch, by_chain):
    """Send every query to the chain, and give each variable a coefficient for every cell."""

    def saturated(target, names):
        term = tuple(map(Factor, names))
        return Regression(target, (term,) if term else ())

    for module in (nuisances, formulas, baseline):
        monkeypatch.setattr(module, "main_effects", saturated)


def random_query(graph, sizes, kind, rng):
    *others, y = graph.nodes
    causes = [v for v in others if v in graph.ancestors({y})]
    do = [v for v in causes if rng.random() < 0.4][:2] or causes[-1:]
    unaffected = [v for v in others if graph.ancestors({v}).isdisjoint(do)]
    query = {"target": y, "given": [v for v in unaffected if rng.random() < 0.15]}
    if kind == "condition":
        return query | {"do": do, "given": [v for v in causes if v not in do][-1:]}
    if kind == "among":
        return query | {"do": do, "among": {do[-1]: 1}}
    if kind == "mediation":
        between = [v for v in causes if v != do[0] and do[0] in graph.ancestors({v}) and rng.random() < 0.7]
        return query | {"do": do[:1], "through": between} if between else None
    if kind == "effect":
        return query | {"do": do}
    rules = {}
    for a in do:
        reads = [v for v in graph.nodes[: graph.nodes.index(a)] if rng.random() < 0.4] + [a] * (kind == "natural")
        shape = [sizes[v] for v in reads]
        is_random = rng.random() < 0.5
        table = rng.dirichlet(np.ones(sizes[a]), shape) if is_random else np.eye(sizes[a])[rng.integers(2, size=shape)]
        rules[f"{a} | {', '.join(reads)}"] = table.tolist()
    return query | {"policies": {"rules": rules, "as now": {}}}


def ask(model, query, **options):
    return (causalq.mediate if "through" in query else causalq.eid)(model, **query, **options).to_dict()


def cases(seed, kind, most):
    """Yield worlds whose target has a cause, each with an identifiable query and its exact answer."""
    for draw in redraws(seed):
        rng = np.random.default_rng(draw)
        graph = random_admg(rng, int(rng.integers(4, most + 1)), 0.55, 0.2, most_arcs=4)
        if len(graph.ancestors(graph.nodes[-1:])) > 2:
            world = World(graph, rng, {str(rng.choice(graph.nodes)): 3}, floor=0.4)
            if (query := random_query(graph, world.sizes, kind, rng)) is not None:
                try:
                    yield world, query, ask(causalq.Model(**world.cpt_sections()), query)["p"]
                except causalq.NotIdentifiableError:
                    continue


def answered(seed, kind, regressions=lambda y: [], most=6, **options):
    for world, query, truth in cases(seed, kind, most):
        model = causalq.Model(**world.graph_sections(), regressions=regressions(query["target"]))
        try:
            return ask(model, query, data=population(world), count="count", **options), truth, world, query
        except causalq.InputError as error:
            assert "this effect has no estimate" in str(error)
    raise AssertionError


@seeded(range(180), quick=2, kind=KINDS)
def test_saturated_regressions_give_the_truth(nested, seed, kind):
    estimate, truth, *_ = answered(seed, kind, method="regression")
    np.testing.assert_allclose(estimate["p"], truth, atol=1e-6)


@seeded(range(200, 380), quick=2, kind=KINDS)
def test_the_weights_alone_give_the_truth(nested, seed, kind):
    estimate, truth, *_ = answered(seed, kind, lambda y: [f"{y} ~ 1"], learner="linear")
    np.testing.assert_allclose(estimate["p"], truth, atol=1e-6)


def assert_errors_by_differentiation(seed, kind, rtol, **options):
    *_, world, query = answered(seed, kind, most=4, **options)
    rng, model, cells = np.random.default_rng(seed), causalq.Model(**world.graph_sections()), population(world)
    counts = rng.uniform(1e5, 5e5, len(cells["count"]))

    def estimate(counts):
        return ask(model, query, data=cells | {"count": counts}, count="count", **options)

    first = estimate(counts)
    moves = [np.subtract(estimate(counts + move)["p"], first["p"]) for move in np.diag(np.sqrt(counts))]
    np.testing.assert_allclose(first["se"], np.linalg.norm(moves, axis=0), rtol=rtol)


@pytest.mark.slow
@seeded(range(400, 460), quick=1, kind=KINDS)
def test_errors_are_those_of_differentiating_the_whole_estimator(nested, seed, kind):
    assert_errors_by_differentiation(seed, kind, 0.01, method="regression")


@seeded(range(500, 530), quick=1, kind=KINDS)
def test_doubly_robust_errors_are_those_of_differentiating_the_whole_estimator(by_chain, seed, kind):
    """Main effects are wrong here, so the errors of the weights' fits count."""
    assert_errors_by_differentiation(seed, kind, 2e-3, learner="linear")


DOSED = ["c -> {d y}", "d -> y"]
NUMERIC = {
    "a mediator": (["c -> {x m y}", "x -> {m y}", "m -> y"], {"do": "x", "through": "m"}),
    "a curve in a condition": (["c -> {x y}", "x -> y"], {"do": "x", "given": "c", "at": {"c": [0.5]}}),
    "missing outcomes": (["c -> {x m lost}", "x -> {m lost}", "m -> lost"], {"do": "x", "missing": "available"}),
    "a dose": (DOSED, {"do": {"d": 0.5}}),
    "a shift": (DOSED, {"policies": {"more": {"d": "+0.3"}}}),
    "a dose after a treatment": (["c -> {x d y}", "x -> {d y}", "d -> y"], {"do": {"x": 1, "d": 0.5}}),
    "a treatment after a dose": (["c -> {x d y}", "d -> {x y}", "x -> y"], {"do": {"x": 1, "d": 0.5}}),
}


@pytest.mark.parametrize("name", first_few(1, NUMERIC))
def test_errors_with_numbers_are_those_of_differentiating_the_whole_estimator(name):
    (edges, query), rng, n = NUMERIC[name], np.random.default_rng(2), 80
    c = rng.integers(-2, 3, n) / 2  # With so few values, the knots of a curve do not move with the counts.
    x = rng.binomial(1, 0.3 + 0.3 * c**2)
    d = (rng.integers(-2, 3, n) + (c > 0)).clip(max=2) / 2
    m = x + c**2 + rng.normal(size=n)
    y = x * m + 3 * c**2 + d**2 * c + rng.normal(size=n)
    data = {"c": c, "x": x, "d": d, "m": m, "y": y, "lost": np.where(rng.random(n) < 0.2 + 0.1 * c, np.nan, y)}
    target = "lost" if "missing" in query else "y"
    numeric = set(" ".join(edges).replace("{", "").replace("}", "").split()) - {"x", "->"}
    model, counts = causalq.Model(edges, variables=dict.fromkeys(numeric, "numeric")), rng.uniform(1e5, 5e5, n)

    def means(counts):
        function = causalq.mediate if "through" in query else causalq.eid
        rows = function(model, target, data=data | {"n": counts}, count="n", learner="linear", **query).means
        return np.array([(row.value, row.se) for row in rows]).T

    values, errors = means(counts)
    moves = [means(counts + move)[0] - values for move in np.diag(np.sqrt(counts))]
    np.testing.assert_allclose(errors, np.linalg.norm(moves, axis=0), rtol=2e-3)


def test_a_formula_for_a_mediator_leaves_the_standard_error_alone():
    """The outcome's formula is wrong and the treatment's is right. Tables answer the first, and a chain the second."""
    rng = np.random.default_rng(0)
    c, noise, more = rng.uniform(-2, 2, 4000), *rng.normal(size=(2, 4000))
    x = 1 * (rng.logistic(size=4000) < 0.6 * c**2 - 0.8)
    data, errors = {"c": c, "x": x, "m": x + more, "y": x + more + 4 * c**2 + noise}, []
    for edges, own in (([], ["y ~ x + c"]), (["{c x} -> m -> y"], ["y ~ x + m + c", "m ~ x + c"])):
        numeric = dict.fromkeys("cym" if edges else "cy", "numeric")
        model = causalq.Model(["c -> {x y}", "x -> y", *edges], variables=numeric, regressions=["x ~ c + c^2", *own])
        errors.append(causalq.eid(model, "y", do="x", data=data, method="doubly-robust").mean_differences[0].se)
    assert errors[1] == pytest.approx(errors[0], rel=0.02)
