"""Orders for plans that stay in tables, by min-fill weighted with the numbers of states.

These work on the plain graph of which variables share a table, without those that are held at one state. So they are
quick, and know what their order will cost before a plan is made of it.
"""

from __future__ import annotations

import heapq
from collections.abc import Callable, Iterator, Sequence
from itertools import cycle
from math import inf, log2, prod
from typing import NamedTuple

from causalq.graph.mixed import Graph
from causalq.graph.walks import Nodes, around
from causalq.model.table import Sizes

_NEARBY = 64  # neighbours; a variable with more is not scored in detail, and goes after all others
_UNSCORED = 1e30
_JITTER = 0.7  # the largest share by which a restart raises a score
_KEPT = (0.3, 0.9)  # the share of the best order that a restart keeps; its first steps are the cheap and obvious ones

# The tariff, in seconds.
_VARIABLE = 6e-6  # to copy its neighbours, and to take its step
_SCORE = 2e-6
_NEIGHBOUR = 1.2e-6  # in one score


class WeightedOrder(NamedTuple):
    order: tuple[str, ...] | None  # None if it was given up
    cells: float  # that its steps go through
    seconds: float  # what finding it cost, by the tariff


class WeightedSearch:
    def __init__(self, graph: Graph, nodes: Nodes, sizes: Sizes) -> None:
        self._names = [name for name in graph.nodes if sizes[name] > 1 or name in nodes]
        number = {name: i for i, name in enumerate(self._names)}
        self._summed = [number[name] for name in graph.sort(nodes)]
        self._sizes = [float(sizes[name]) for name in self._names]
        self._neighbours: list[set[int]] = [set() for _ in self._names]
        for district in graph.districts:
            scope = {number[name] for name in district | around(district, graph.parents) if name in number}
            for member in scope:
                self._neighbours[member] |= scope - {member}
        self._least_cells = inf
        self._best: list[int] = []

    def plain(self) -> WeightedOrder:
        """Weighted min-fill itself, which is never given up."""
        return self._greedy(self._sizes, lambda: 1.0, inf)

    def restarts(self, allowance: Callable[[], float]) -> Iterator[WeightedOrder]:
        """Without end, under three weightings in turn. After each one's first, they keep the start of the best order so
        far, and are jittered from a fixed seed.
        """
        import random

        weightings = [[1.0] * len(self._sizes), [log2(size) for size in self._sizes], self._sizes]
        if len(set(self._sizes)) > 1:
            for weights in weightings[:2]:
                yield self._greedy(weights, lambda: 1.0, allowance())
        generator = random.Random(0)
        for weights in cycle(weightings):
            start = self._best[: int(len(self._best) * generator.uniform(*_KEPT))]
            yield self._greedy(weights, lambda: 1 + _JITTER * generator.random(), allowance(), start)

    def _greedy(
        self, weights: list[float], noise: Callable[[], float], allowance: float, start: Sequence[int] = ()
    ) -> WeightedOrder:
        """From the `start` of an order. It is given up once it has cost more than an earlier one."""
        neighbours, sizes, weight_of = list(map(set, self._neighbours)), self._sizes, weights.__getitem__
        seconds = _VARIABLE * len(neighbours)

        def entry(node: int) -> tuple[float, float, int]:
            nonlocal seconds
            near = neighbours[node]
            if len(near) > _NEARBY:
                return _UNSCORED, len(near), node
            seconds += _SCORE + _NEIGHBOUR * len(near)
            fill = sum([weights[a] * (sum(map(weight_of, near - neighbours[a])) - weights[a]) for a in near])
            return fill * noise(), prod([sizes[a] for a in near]), node

        order, cells = list(start), 0.0
        for node in start:
            cells += sizes[node] * prod([sizes[a] for a in neighbours[node]])
            _eliminate(neighbours, node)
        done = set(start)
        entries = {node: entry(node) for node in self._summed if node not in done}
        heap = sorted(entries.values())
        while entries:
            best = heapq.heappop(heap)
            _, _, node = best
            if entries.get(node) is not best:
                continue
            del entries[node]
            order.append(node)
            cells += sizes[node] * prod([sizes[a] for a in neighbours[node]])
            if cells > self._least_cells or seconds > allowance or len(neighbours[node]) > _NEARBY:
                return WeightedOrder(None, inf, seconds)
            for other in sorted(_eliminate(neighbours, node) & entries.keys()):
                entries[other] = entry(other)
                heapq.heappush(heap, entries[other])
        self._least_cells, self._best = cells, order
        return WeightedOrder(tuple([self._names[node] for node in order]), cells, seconds)


def _eliminate(neighbours: list[set[int]], node: int) -> set[int]:
    """Join a variable's neighbours, and return those whose scores change."""
    near = neighbours[node]
    changed = set(near)
    for a in near:
        neighbours[a].discard(node)
        for b in near - neighbours[a] - {a}:
            if a < b:
                changed |= neighbours[a] & neighbours[b]
        neighbours[a] |= near - {a}
    return changed
