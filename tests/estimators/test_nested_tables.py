"""With states everywhere and saturated fits, nested regressions must give what the table engine does."""

import numpy as np
import pytest
from oracle import World, random_admg
from seeds import redraws, seeded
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
def nested(monkeypatch):
    """Send every query to the nested estimators, and give each variable a coefficient for every cell."""
    monkeypatch.setattr(analysis, "route", lambda *asked: route(*asked[:3], "chain"))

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


@pytest.mark.slow
@seeded(range(400, 460), quick=1, kind=KINDS)
def test_errors_are_those_of_differentiating_the_whole_estimator(nested, seed, kind):
    *_, world, query = answered(seed, kind, most=4, method="regression")
    rng, model, cells = np.random.default_rng(seed), causalq.Model(**world.graph_sections()), population(world)
    counts = rng.uniform(1e5, 5e5, len(cells["count"]))

    def estimate(counts):
        return ask(model, query, data=cells | {"count": counts}, count="count", method="regression")

    first = estimate(counts)
    moves = [np.subtract(estimate(counts + move)["p"], first["p"]) for move in np.diag(np.sqrt(counts))]
    np.testing.assert_allclose(first["se"], np.linalg.norm(moves, axis=0), rtol=0.01)
