"""Fills that are updated step by step, against a count from the definition."""

import random
from itertools import combinations

import pytest

from causalq.planning.fill import FillGraph


def near(edges, node):
    return {other for edge in edges if node in edge for other in edge} - {node}


def fill(edges, weights, node):
    apart = [(a, b) for a, b in combinations(near(edges, node), 2) if frozenset((a, b)) not in edges]
    return sum(weights[a] * weights[b] for a, b in apart)


def without(edges, node):
    return {edge for edge in edges if node not in edge} | set(map(frozenset, combinations(near(edges, node), 2)))


def test_a_star_has_the_fill_of_every_pair_of_its_points():
    graph = FillGraph([{1, 2, 3}, {0}, {0}, {0}], [7, 2, 3, 5])
    assert graph.fill(0) == 2 * 3 + 2 * 5 + 3 * 5
    graph.eliminate(1)
    assert graph.fill(0) == 3 * 5


@pytest.mark.parametrize("seed", range(40))
def test_fills_stay_right_through_a_whole_order(seed):
    rng = random.Random(seed)
    left = list(range(rng.randint(2, 14)))
    density = rng.uniform(0.1, 0.7)
    edges = {frozenset(pair) for pair in combinations(left, 2) if rng.random() < density}
    weights = [rng.randint(0, 9) for _ in left]
    graph = FillGraph([near(edges, node) for node in left], weights)
    rng.shuffle(left)
    while left:
        for node in rng.sample(left, (len(left) + 1) // 2):  # so some are fresh, and some have been updated
            assert graph.fill(node) == fill(edges, weights, node)
        graph.forget(rng.choice(left))
        gone = left.pop()
        before, edges = edges, without(edges, gone)
        changed = graph.eliminate(gone)
        assert [graph.neighbours[node] for node in left] == [near(edges, node) for node in left]
        for node in set(left) - changed:
            assert (fill(edges, weights, node), near(edges, node)) == (fill(before, weights, node), near(before, node))
