from functools import cache
from math import log2

import numpy as np
import pytest
from conftest import ROOT
from families import chain_edges, fan, grid
from oracle import Admg, random_admg, random_world
from seeds import seeded

import causalq
from causalq.planning import exact
from causalq.results.model import core_of


@seeded(range(25), quick=6, targets=[1, 2])
def test_steps_follow_definition_12_and_the_optimum_is_the_least(seed, targets):
    rng = np.random.default_rng(seed)
    graph = random_admg(rng, 7, rng.uniform(0.3, 0.6), rng.uniform(0, 0.25))
    sizes = {v: int(rng.choice([2, 2, 3])) for v in graph.nodes}
    target = graph.nodes[-targets:]
    star = graph.restricted(graph.star(target, []))
    order = [str(v) for v in rng.permutation(star.nodes) if v not in target]
    model = causalq.Model(graph.edges(), variables={v: range(size) for v, size in sizes.items()})
    found = causalq.width(model, target, orders=[order], exact=True)

    @cache
    def least(done):
        rest = star.hide(done)
        steps = (max(rest.step_counts([v], sizes)[0], least(done | {v})) for v in order if v not in done)
        return min(steps, default=1)

    assert (found.orders[0].name, list(found.orders[0].order)) == ("given", order)
    for rated in (found.orders[0], found.best):
        assert [step.parameters for step in rated.steps] == star.step_counts(rated.order, sizes)
    assert found.optimal and found.best.width == pytest.approx(log2(least(frozenset())))


@pytest.mark.parametrize("search", ["from_start", "from_end"])
def test_each_exact_search_finds_the_optimum_alone(search, monkeypatch):
    race = exact._race
    monkeypatch.setattr(exact, "_race", lambda steps, *searches: race(steps, searches[search == "from_end"]))
    family = fan(4, np.random.default_rng(0))
    graph = core_of(causalq.Model(family.edges)).graph.given_parents(frozenset(family.dag) - {"t"})
    order, proved = exact.least_width(graph, family.order, dict.fromkeys(family.dag, 2))
    truth = Admg(graph.random, frozenset(graph.directed), frozenset())
    # Whichever of r, c3 and z2 goes first leaves a table for z3 with at least two binary parents.
    assert proved and truth.width(order, dict.fromkeys(family.dag, 2)) == 2


@pytest.mark.slow
def test_beyond_its_reach_the_exact_search_says_so():
    family = grid(15, np.random.default_rng(0))
    found = causalq.width(causalq.Model(family.edges), family.target, do=family.do, exact=True)
    assert not found.optimal and found.best.width <= 16 and "not proved" in found.notes[0]


@pytest.mark.slow
def test_a_bound_is_marked_and_holds():
    family = fan(22, np.random.default_rng(0))
    first = causalq.width(causalq.Model(family.edges), family.target, do="t", orders=[family.order]).orders[0].steps[0]
    # Every non-empty set of the 22 children is a head, with the tail t.
    assert first.width_is_bound and first.parameters >= (2**22 - 1) * 2 - 1


@pytest.mark.slow
def test_parameter_counts():
    ladder = causalq.params(causalq.Model(["x1 -> x2 -> x3 -> x4 -> x5", "x1 <-> x3 <-> x5", "x2 <-> x4"]))
    assert (len(ladder.heads), ladder.count, ladder.saturated) == (9, 23, 31)
    assert causalq.params(causalq.Model(chain_edges(30, "<->"))).count == 30 * 31 // 2
    with pytest.raises(causalq.LimitError, match="too many heads"):
        causalq.params(causalq.Model([f"hub <-> n{i}" for i in range(40)]))


@seeded(range(20), quick=4, numbers=["q", "cpt"])
def test_the_chosen_order_is_the_one_that_eid_takes(seed, numbers):
    world, _ = random_world(seed, nodes=(5, 8))
    model = causalq.Model(**world.sections(numbers))
    chosen, effect = causalq.width(model, world.graph.nodes[-1]).orders[0], causalq.eid(model, world.graph.nodes[-1])
    assert (chosen.name, chosen.order, chosen.width) == ("chosen", effect.order, effect.width)


def test_of_orders_that_cost_the_same_the_narrower_is_chosen():
    """On the paper's Figure 7(a), summing out x1 first recomputes 15 parameters, and x4 first only 8."""
    ladder = causalq.load(ROOT / "models/ladder.yaml")
    orders = {order.name: order for order in causalq.width(ladder, "x5").orders}
    assert orders["forward"].cost == pytest.approx(orders["chosen"].cost)
    assert (orders["forward"].width, orders["chosen"].width) == pytest.approx((log2(15), 3))
    assert causalq.eid(ladder, "x5").width == pytest.approx(3)
