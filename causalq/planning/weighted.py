"""Find orders for plans that stay in tables, by min-fill weighted with the numbers of states.

These work on the plain graph of which variables share a table, without those that are held at one state. So they are
quick, and know what their order will cost before a plan is made of it.
"""

import heapq
from collections.abc import Callable, Iterator, Sequence
from itertools import cycle
from math import inf, log2, prod
from typing import NamedTuple
lazy import random

from causalq.graph.mixed import Graph
from causalq.graph.walks import Nodes, around
from causalq.model.table import Sizes
from causalq.planning.fill import FillGraph

_NEARBY = 64  # neighbours; a variable with more is not scored in detail, and goes after all others
_UNSCORED = 1e30
_PARTS_OF_A_BIT = 1024  # to make a whole number of a weight in bits
_JITTER = 0.7  # the largest share by which a restart raises a score
_KEPT = (0.3, 0.9)  # the share of the best order that a restart keeps; its first steps are the cheap and obvious ones

# The tariff, in seconds.
_VARIABLE = 6e-6  # to copy its neighbours, and to take its step
_SCORE = 1.5e-6
_NEIGHBOUR = 3.5e-7  # in one score, and in keeping it up to date


class WeightedOrder(NamedTuple):
    order: tuple[str, ...] | None  # None if it was given up
    cells: float  # that its steps go through
    seconds: float  # what finding it cost, by the tariff


class WeightedSearch:
    def __init__(self, graph: Graph, nodes: Nodes, sizes: Sizes) -> None:
        self._names = [name for name in graph.nodes if sizes[name] > 1 or name in nodes]
        number = {name: i for i, name in enumerate(self._names)}
        self._summed = [number[name] for name in graph.sort(nodes)]
        self._states = [sizes[name] for name in self._names]
        self._sizes = list(map(float, self._states))  # for counts of cells, which can be vast
        self._neighbours: list[set[int]] = [set() for _ in self._names]
        for district in graph.districts:
            scope = {number[name] for name in district | around(district, graph.parents) if name in number}
            for member in scope:
                self._neighbours[member] |= scope - {member}
        self._least_cells = inf
        self._best: list[int] = []

    def plain(self) -> WeightedOrder:
        """Return the order of weighted min-fill, with no jitter and no limit on the time."""
        return self._greedy(self._states, lambda: 1.0, inf)

    def restarts(self, allowance: Callable[[], float]) -> Iterator[WeightedOrder]:
        """Yield orders without end, under three weightings in turn.

        After the first of each weighting, they keep the start of the best order so far, and have a seeded jitter.
        """
        bits = [round(_PARTS_OF_A_BIT * log2(size)) for size in self._sizes]
        weightings = [[1] * len(self._sizes), bits, self._states]
        if len(set(self._sizes)) > 1:
            for weights in weightings[:2]:
                yield self._greedy(weights, lambda: 1.0, allowance())
        generator = random.Random(0)
        for weights in cycle(weightings):
            start = self._best[: int(len(self._best) * generator.uniform(*_KEPT))]
            yield self._greedy(weights, lambda: 1 + _JITTER * generator.random(), allowance(), start)

    def _greedy(
        self, weights: list[int], noise: Callable[[], float], allowance: float, start: Sequence[int] = ()
    ) -> WeightedOrder:
        """Complete the `start` of an order by min-fill, giving up once it costs more than the best order so far."""
        graph = FillGraph(self._neighbours, weights)
        neighbours = graph.neighbours
        sizes = self._sizes
        seconds = _VARIABLE * len(neighbours)

        def entry(node: int) -> tuple[float, float, int]:
            nonlocal seconds
            near = neighbours[node]
            if len(near) > _NEARBY:
                graph.forget(node)
                return _UNSCORED, len(near), node
            seconds += _SCORE + _NEIGHBOUR * len(near)
            return graph.fill(node) * noise(), prod([sizes[a] for a in near]), node

        order = list(start)
        cells = 0.0
        for node in start:
            cells += sizes[node] * prod([sizes[a] for a in neighbours[node]])
            graph.eliminate(node)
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
            for other in sorted(graph.eliminate(node) & entries.keys()):
                entries[other] = entry(other)
                heapq.heappush(heap, entries[other])
        self._least_cells = cells
        self._best = order
        return WeightedOrder(tuple([self._names[node] for node in order]), cells, seconds)
