"""Find the elimination order of least binary width, and prove that it is least.

Projection does not depend on the order, and a step is affected only by the eliminated variables that share a
chain of tables with it: its *cluster*. So a step's cost is a function of a set and one member, and two searches
can decide whether any order beats the best so far. One asks which variable goes first, and is quick on dense graphs,
where few first steps are cheap. The other asks which goes last, and is quick on sparse ones, which then fall
apart. They take turns and share their counts; whichever ends first decides.
"""

from collections.abc import Generator, Iterator, Sequence
from math import inf
from typing import NamedTuple

from causalq import progress
from causalq.graph.mixed import Graph
from causalq.graph.projection import Patch
from causalq.graph.walks import NOBODY, Nodes, around
from causalq.model.table import Sizes
from causalq.planning.counting import HeadCounter

MOST_VARIABLES = 200  # to eliminate; the searches recurse once for each
SECONDS = 40.0  # by the fixed tariff: how long a user waits for a proof
_PROVABLE_VARIABLES = 30  # far past 20 a proof is rare, so beyond this the wait is kept short
_SHORT_WAIT = 1 / 8  # as a share of the full one

# The tariff, in seconds.
_CLUSTER_MEMBER = 2e-7  # to add one variable to a cluster
_FIRST_STEP = 4e-7  # to try a variable as the first
_LAST_STEP = 2e-6  # to try one as the last
_LOOK_UP = 4e-7  # to ask for the cost of a step
_NEW_STEP = 2e-6  # to find the children of a step that was not met before
_HIDDEN_NODE = 1e-6  # in a projection: for each hidden node,
_KEPT_NODE = 3e-6  # for each member of the district,
_KEPT_PAIR = 1e-7  # and for each pair of those

Searching = Generator[None, None, list[int] | None]


class NarrowestOrder(NamedTuple):
    order: tuple[str, ...]
    proved: bool


class _MergedDistrict(NamedTuple):
    """Hiding a cluster makes this district."""

    cluster: int
    graph: Patch
    above: dict[str, Nodes]  # for each member, the hidden nodes above it, with itself
    costs: dict[Nodes, float]  # of the cluster's last step, by the children of its variable


class _OutOfTimeError(Exception):
    pass


def least_width(graph: Graph, order: Sequence[str], sizes: Sizes, seconds: float = SECONDS) -> NarrowestOrder:
    """Improve on `order` until no order is narrower, or the time is spent."""
    if not 1 < len(order) <= MOST_VARIABLES:
        return NarrowestOrder(tuple(order), len(order) <= 1)
    if len(order) > _PROVABLE_VARIABLES:
        seconds *= _SHORT_WAIT
    steps = _StepCosts(graph, order, sizes, seconds)
    best = list(range(len(order)))
    try:
        while True:
            steps.lower_bar(best)
            better = _race(steps, steps.from_start(0), steps.from_end(steps.everything))
            if better is None:
                return NarrowestOrder(tuple(order[i] for i in best), True)
            best = better
    except _OutOfTimeError:
        return NarrowestOrder(tuple(order[i] for i in best), False)


def _race(steps: _StepCosts, *searches: Searching) -> list[int] | None:
    spent = [0.0] * len(searches)
    while True:
        turn = spent.index(min(spent))
        before = steps.seconds
        try:
            next(searches[turn])
        except StopIteration as end:
            order: list[int] | None = end.value
            return order
        spent[turn] += steps.seconds - before
        if steps.seconds > steps.deadline:
            raise _OutOfTimeError
        progress.report("Proving the least width", steps.seconds / steps.deadline)


def _members(mask: int) -> Iterator[int]:
    while mask:
        low = mask & -mask
        yield low.bit_length() - 1
        mask ^= low


class _StepCosts(HeadCounter):
    """Sets of the variables to eliminate are bit masks here. A step passes if it has fewer parameters than `bar`."""

    def __init__(self, graph: Graph, order: Sequence[str], sizes: Sizes, deadline: float) -> None:
        super().__init__(sizes)
        self.graph = graph
        self.names = order
        self.deadline = deadline
        self.everything = (1 << len(order)) - 1
        self.bar: float = inf
        bit = {name: 1 << i for i, name in enumerate(order)}
        self.touches = [around((name, *graph.children[name]), graph.district_of) for name in order]
        self.adjacent = [sum(bit.get(v, 0) for v in nodes | around(nodes, graph.parents)) for nodes in self.touches]
        self.costs: dict[tuple[int, int], float] = {}
        self.dead_starts: set[int] = set()
        self.endings: dict[int, list[int] | None] = {}
        self._latest: _MergedDistrict | None = None

    def lower_bar(self, order: list[int]) -> None:
        done = 0
        widest = 1.0
        for node in order:
            done |= 1 << node
            widest = max(widest, self.cost(self.cluster(node, done), node))
        self.bar = widest if widest > 1 else 0
        self.endings = {mask: None for mask, ending in self.endings.items() if ending is None}

    def cluster(self, node: int, within: int) -> int:
        members = frontier = 1 << node
        while frontier:
            low = frontier & -frontier
            new = self.adjacent[low.bit_length() - 1] & within & ~members
            members |= new
            frontier ^= low | new
            self.seconds += _CLUSTER_MEMBER
        return members

    def from_start(self, done: int) -> Searching:
        if done == self.everything:
            return []
        yield
        for node in _members(self.everything ^ done):
            after = done | 1 << node
            self.seconds += _FIRST_STEP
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
            ending = self.endings[cluster]
            if ending is None:
                return None
            order += ending
        return order

    def _ending(self, cluster: int) -> Searching:
        yield
        passing = [node for node in _members(cluster) if self.cost(cluster, node) < self.bar]
        for node in reversed(passing):
            self.seconds += _LAST_STEP
            earlier = yield from self.from_end(cluster ^ 1 << node)
            if earlier is not None:
                return [*earlier, node]
        return None

    def cost(self, cluster: int, node: int) -> float:
        """Count the parameters that `node` recomputes as the last of its cluster, or give inf from `bar` upwards."""
        self.seconds += _LOOK_UP
        if (cluster, node) not in self.costs:
            if self._latest is None or self._latest.cluster != cluster:
                self._latest = self._hide(cluster)
            self.costs[cluster, node] = self._last_step_cost(self._latest, self.names[node])
        return self.costs[cluster, node]

    def _last_step_cost(self, hidden: _MergedDistrict, name: str) -> float:
        _, graph, above, costs = hidden
        children = frozenset([v for v in above if name in above[v]])
        self.seconds += _NEW_STEP
        if children not in costs:
            recomputed = self.count(graph, frozenset(above), children, self.deadline - self.seconds, below=self.bar)
            if recomputed is None:
                raise _OutOfTimeError
            costs[children] = recomputed.parameters if recomputed.parameters < self.bar else inf
        return costs[children]

    def _hide(self, cluster: int) -> _MergedDistrict:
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
        self.seconds += _HIDDEN_NODE * len(hidden) + _KEPT_NODE * len(district) + _KEPT_PAIR * len(district) ** 2
        return _MergedDistrict(cluster, Patch(parents, spouses, graph.rank), above, {})
