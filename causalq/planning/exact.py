"""The order of least binary width, with proof.

Projection does not depend on the order, and a step is affected only by the eliminated variables that share a
chain of tables with it: its *cluster*. So a step's cost is a function of a set and one member, and two searches
can decide whether any order beats the best so far. One asks which variable goes first, and is quick on dense graphs,
where few first steps are cheap. The other asks which goes last, and is quick on sparse ones, which then fall
apart. They take turns and share their counts; whichever ends first decides.
"""

from __future__ import annotations

from collections.abc import Generator, Iterator, Sequence
from math import inf
from typing import NamedTuple

from causalq import progress
from causalq.graph.mixed import Graph
from causalq.graph.projection import Patch
from causalq.graph.walks import NOBODY, Nodes, around
from causalq.model.table import Sizes
from causalq.planning.counting import HeadCounter

MOST_VARIABLES = 200
SECONDS = 40.0  # by the fixed tariff

Searching = Generator[None, None, list[int] | None]


class Optimum(NamedTuple):
    order: tuple[str, ...]
    proved: bool


class _OutOfTimeError(Exception):
    pass


def least_width(graph: Graph, order: Sequence[str], sizes: Sizes, seconds: float = SECONDS) -> Optimum:
    """Improve on `order` until no order is narrower, or the time is spent."""
    if not 1 < len(order) <= MOST_VARIABLES:
        return Optimum(tuple(order), len(order) <= 1)
    # Far past 20 variables a proof is rare, so the wait is kept short.
    steps = _Steps(graph, order, sizes, seconds if len(order) <= 30 else seconds / 8)
    best = list(range(len(order)))
    try:
        while True:
            steps.lower_bar(best)
            better = _race(steps, steps.from_start(0), steps.from_end(steps.everything))
            if better is None:
                return Optimum(tuple(order[i] for i in best), True)
            best = better
    except _OutOfTimeError:
        return Optimum(tuple(order[i] for i in best), False)


def _race(steps: _Steps, *searches: Searching) -> list[int] | None:
    spent = [0.0] * len(searches)
    while True:
        turn = spent.index(min(spent))
        before = steps.seconds
        try:
            next(searches[turn])
        except StopIteration as end:
            found: list[int] | None = end.value
            return found
        spent[turn] += steps.seconds - before
        if steps.seconds > steps.deadline:
            raise _OutOfTimeError
        progress.report("Proving the least width", steps.seconds / steps.deadline)


def _members(mask: int) -> Iterator[int]:
    while mask:
        low = mask & -mask
        yield low.bit_length() - 1
        mask ^= low


class _Steps(HeadCounter):
    """Sets of the variables to eliminate are bit masks here. A step passes if it has fewer parameters than `bar`."""

    def __init__(self, graph: Graph, order: Sequence[str], sizes: Sizes, deadline: float) -> None:
        super().__init__(sizes)
        self.graph, self.names, self.deadline = graph, order, deadline
        self.everything = (1 << len(order)) - 1
        self.bar: float = inf
        bit = {name: 1 << i for i, name in enumerate(order)}
        self.touches = [around((name, *graph.children[name]), graph.district_of) for name in order]
        self.adjacent = [sum(bit.get(v, 0) for v in nodes | around(nodes, graph.parents)) for nodes in self.touches]
        self.costs: dict[tuple[int, int], float] = {}
        self.dead_starts: set[int] = set()
        self.endings: dict[int, list[int] | None] = {}
        self._last: tuple[int, Patch, dict[str, Nodes], dict[Nodes, float]] | None = None

    def lower_bar(self, order: list[int]) -> None:
        done, widest = 0, 1.0
        for node in order:
            done |= 1 << node
            widest = max(widest, self.cost(self.cluster(node, done), node))
        self.bar = widest if widest > 1 else 0
        self.endings = {mask: None for mask, found in self.endings.items() if found is None}

    def cluster(self, node: int, within: int) -> int:
        found = frontier = 1 << node
        while frontier:
            low = frontier & -frontier
            new = self.adjacent[low.bit_length() - 1] & within & ~found
            found |= new
            frontier ^= low | new
            self.seconds += 2e-7
        return found

    def from_start(self, done: int) -> Searching:
        if done == self.everything:
            return []
        yield
        for node in _members(self.everything ^ done):
            after = done | 1 << node
            self.seconds += 4e-7
            if after not in self.dead_starts and self.cost(self.cluster(node, after), node) < self.bar:
                rest = yield from self.from_start(after)
                if rest is not None:
                    return [node, *rest]
        self.dead_starts.add(done)
        return None

    def from_end(self, nodes: int) -> Searching:
        clusters = []
        while nodes:
            clusters.append(self.cluster(nodes.bit_length() - 1, nodes))
            nodes ^= clusters[-1]
        if any(self.endings.get(cluster, ()) is None for cluster in clusters):
            return None
        order: list[int] = []
        for cluster in sorted(clusters, key=int.bit_count):
            if cluster not in self.endings:
                self.endings[cluster] = yield from self._ending(cluster)
            found = self.endings[cluster]
            if found is None:
                return None
            order += found
        return order

    def _ending(self, cluster: int) -> Searching:
        yield
        for node in [node for node in _members(cluster) if self.cost(cluster, node) < self.bar][::-1]:
            self.seconds += 2e-6
            earlier = yield from self.from_end(cluster ^ 1 << node)
            if earlier is not None:
                return [*earlier, node]
        return None

    def cost(self, cluster: int, node: int) -> float:
        """The parameters that `node` recomputes as the last of its cluster; infinite from `bar` upwards."""
        self.seconds += 4e-7
        if (cluster, node) not in self.costs:
            if self._last is None or self._last[0] != cluster:
                self._last = (cluster, *self._projected(cluster), {})
            _, graph, above, by_children = self._last
            children = frozenset([v for v in above if self.names[node] in above[v]])
            self.seconds += 2e-6
            if children not in by_children:
                found = self.count(graph, frozenset(above), children, self.deadline - self.seconds, below=self.bar)
                if found is None:
                    raise _OutOfTimeError
                by_children[children] = found.parameters if found.parameters < self.bar else inf
            self.costs[cluster, node] = by_children[children]
        return self.costs[cluster, node]

    def _projected(self, cluster: int) -> tuple[Patch, dict[str, Nodes]]:
        """The district that hiding a cluster makes, and for each member the hidden nodes above it, with itself."""
        graph = self.graph
        hidden = frozenset([self.names[i] for i in _members(cluster)])
        district = NOBODY.union(*[self.touches[i] for i in _members(cluster)]) - hidden
        above: dict[str, Nodes] = {}
        for node in graph.sort(hidden | district):
            above[node] = around(graph.parents[node] & hidden, above) | {node}
        above = {node: above[node] for node in district}
        parents = {node: around(above[node], graph.parents) - hidden for node in district}
        beside = {node: around(above[node], graph.spouses) | above[node] for node in district}
        spouses = {
            a: frozenset([b for b in district if b != a and not beside[a].isdisjoint(above[b])]) for a in district
        }
        self.seconds += 1e-6 * len(hidden) + 3e-6 * len(district) + 1e-7 * len(district) ** 2
        return Patch(parents, spouses, graph.rank), above
