"""Propose elimination orders by heuristics. None looks at a name; ties go to the node that has waited longest."""

import heapq
from collections.abc import Callable, Iterable, Iterator
from math import inf, log2
from typing import NamedTuple
lazy import random

from causalq.graph.mixed import Graph
from causalq.graph.projection import Projection
from causalq.graph.walks import NOBODY, Neighbours, Nodes
from causalq.model.table import Sizes
from causalq.planning.counting import HeadCounter
from causalq.planning.scopes import Scopes

_HUB = 6  # children; a node with so many is kept to the end of a sweep
_NEARBY = 64  # variables, tables or bits around one step; a larger neighbourhood is not scored in detail
_UNSCORED = 1e6  # added to the score of such a step, to put it after all the others
_TIE_BREAK_BITS = 128  # a table's bits over this stay below one pair of fill, so they only break ties
_JITTER = 0.5  # the largest share by which a restart raises a score
_MOST_EDGES = 10_000  # that a step may write for min-width to follow it
_COUNTABLE_BITS = 20 * _NEARBY  # of the largest table whose heads min-width tries to count
_COUNTING_SECONDS = 0.02  # that it may spend on one score

# The tariff, in seconds.
_NODE = 5e-6  # for each node, in one pass over the graph
_SCORE = 3e-6  # to size the table of one step
_ELIMINATION = 1e-5  # to take one step
_PAIR = 1e-7  # to see if two variables already share a table
_PREVIEWED_NODE = 1e-6  # for each node whose edges a step would change


class Proposal(NamedTuple):
    name: str
    order: tuple[str, ...] | None  # None if the heuristic ran out of time
    seconds: float  # what finding it cost, by a fixed tariff


class _SizeScorer:
    """This scores a step by log2 of the cells of the table that it makes."""

    def __init__(self, graph: Graph, sizes: Sizes) -> None:
        self.scopes = Scopes(graph, sizes)
        self.seconds = _NODE * len(graph.nodes)

    def score(self, node: str) -> float:
        self.seconds += _SCORE
        holders = len(self.scopes.holders[node])
        return _UNSCORED + holders if holders > _NEARBY else self.scopes.bits_after(node)

    def eliminate(self, node: str) -> Iterable[str]:
        """Take the step, and return the nodes whose scores it may have changed."""
        self.seconds += _ELIMINATION
        scope, merged = self.scopes.eliminate(node)
        return scope if len(scope) <= _NEARBY else merged


class _FillScorer(_SizeScorer):
    """This scores a step by the pairs of variables that it puts in one table for the first time."""

    def __init__(self, graph: Graph, sizes: Sizes, noise: Callable[[], float] = lambda: 0.0) -> None:
        super().__init__(graph, sizes)
        self.noise = noise

    def score(self, node: str) -> float:
        scope = self.scopes.scope
        holders = self.scopes.holders
        bits = super().score(node)
        if bits > _NEARBY:
            return _UNSCORED + bits
        tables = sorted((scope[slot] for slot in holders[node]), key=len)
        seen = tables.pop()
        fill = 0
        for table in tables:
            old_holders = [holders[old] for old in seen]
            for new in table - seen:
                self.seconds += _PAIR * len(seen)
                fill += sum(map(holders[new].isdisjoint, old_holders))
            seen = seen | table
        return (fill + bits / _TIE_BREAK_BITS) * (1 + self.noise())


class _WidthScorer(_SizeScorer):
    """This scores a step by its binary width, or by the size of its table where heads are too many to count."""

    def __init__(self, graph: Graph, sizes: Sizes, allowance: float) -> None:
        super().__init__(graph, sizes)
        self.graph = Projection(graph)
        self.counter = HeadCounter(sizes)
        self.allowance = allowance

    def score(self, node: str) -> float:
        bits = super().score(node)
        if self.seconds > self.allowance or self.graph.effort(node) > _MOST_EDGES or bits > _COUNTABLE_BITS:
            return bits
        touched = self.graph.touched(node)
        after = self.graph.preview(node, touched)
        before = self.counter.seconds
        recomputed = self.counter.count(after, touched - {node}, self.graph.children[node], _COUNTING_SECONDS)
        self.seconds += self.counter.seconds - before + _PREVIEWED_NODE * len(touched)
        return bits if recomputed is None else log2(max(recomputed.parameters, 1))

    def eliminate(self, node: str) -> Iterable[str]:
        if self.graph.effort(node) > _MOST_EDGES:
            self.allowance = 0.0
        if self.seconds <= self.allowance:
            self.graph.hide(node)
        return super().eliminate(node)


class _Queue:
    """The queue holds the nodes that may go next, the best-scored first; those in `last` come after all others."""

    def __init__(self, scorer: _SizeScorer, last: Nodes) -> None:
        self.scorer = scorer
        self.last = last
        self.entries: dict[str, tuple[bool, float, int, str]] = {}
        self._heap: list[tuple[bool, float, int, str]] = []  # also holds entries that a new score has replaced
        self._arrivals: dict[str, int] = {}

    def offer(self, node: str) -> None:
        """Add a node, or score it again."""
        arrival = self._arrivals.setdefault(node, len(self._arrivals))
        entry = (node in self.last, self.scorer.score(node), arrival, node)
        if entry != self.entries.get(node):
            self.entries[node] = entry
            heapq.heappush(self._heap, entry)

    def pop(self) -> str:
        while True:
            entry = heapq.heappop(self._heap)
            _, _, _, node = entry
            if self.entries.get(node) is entry:
                del self.entries[node]
                return node


def _greedy(
    name: str,
    graph: Graph,
    nodes: Nodes,
    scorer: _SizeScorer,
    seconds: float,
    after: Neighbours | None = None,
    last: Nodes = NOBODY,
) -> Proposal:
    """Build an order by always taking the best-scored node that waits for none of `after`; `last` go at the end."""
    early = nodes - last
    waiting = dict.fromkeys(nodes, 0)
    if after is not None:
        waiting.update({v: len(after[v] & early) for v in early})
    freed = graph.children if after is graph.parents else graph.parents
    queue = _Queue(scorer, last)
    for node in graph.sort(v for v in nodes if not waiting[v]):
        queue.offer(node)
    order = []
    while queue.entries:
        if scorer.seconds > seconds:
            return Proposal(name, None, scorer.seconds)
        node = queue.pop()
        order.append(node)
        changed = {v for v in scorer.eliminate(node) if v in queue.entries}
        if after is not None and node in early:
            for other in freed[node] & early:
                waiting[other] -= 1
                if not waiting[other]:
                    changed.add(other)
        for other in graph.sort(changed):
            queue.offer(other)
    return Proposal(name, tuple(order), scorer.seconds)


def _depth_first(graph: Graph, nodes: Nodes, last: Nodes) -> list[str]:
    """Order the nodes so that each comes straight after its ancestors, the longest line of them first."""
    depth: dict[str, int] = {}
    for node in graph.nodes:
        depth[node] = 1 + max([depth[parent] for parent in graph.parents[node]], default=0)
    order = []
    seen = set()
    stack = [(node, False) for node in graph.nodes if not graph.children[node]]
    while stack:
        node, finished = stack.pop()
        if finished:
            order.append(node)
        elif node not in seen:
            seen.add(node)
            stack.append((node, True))
            stack += [(parent, False) for parent in sorted(graph.sort(graph.parents[node]), key=depth.__getitem__)]
    return [node for node in order if node in nodes and node not in last]


def portfolio(graph: Graph, nodes: Nodes, sizes: Sizes, allowance: Callable[[], float]) -> Iterator[Proposal]:
    """Yield one order from each heuristic, the likeliest first. `allowance` gives the seconds left to search.

    A sweep finishes each node's ancestors (or descendants) before it. That would take a common cause of many
    nodes first and join them all, so such hubs are kept to the end, and the sweeps are tried once more without that.
    """
    hubs = frozenset(node for node in nodes if len(graph.children[node]) >= _HUB)
    yield _greedy("forward", graph, nodes, _SizeScorer(graph, sizes), inf, graph.parents, hubs)
    yield _greedy("min-fill", graph, nodes, _FillScorer(graph, sizes), allowance())
    yield _greedy("backward", graph, nodes, _SizeScorer(graph, sizes), allowance(), graph.children, hubs)
    deep = _depth_first(graph, nodes, hubs)
    yield Proposal("depth-first", (*deep, *graph.sort(hubs)), _NODE * len(graph.nodes))
    yield Proposal("depth-last", (*reversed(deep), *graph.sort(hubs)), 0.0)
    yield _greedy("min-size", graph, nodes, _SizeScorer(graph, sizes), allowance())
    if hubs:
        yield _greedy("strict forward", graph, nodes, _SizeScorer(graph, sizes), allowance(), graph.parents)
        yield _greedy("strict backward", graph, nodes, _SizeScorer(graph, sizes), allowance(), graph.children)
    yield _greedy("min-width", graph, nodes, _WidthScorer(graph, sizes, allowance() / 2), allowance())


def restarts(graph: Graph, nodes: Nodes, sizes: Sizes, allowance: Callable[[], float]) -> Iterator[Proposal]:
    """Yield min-fill orders without end, with the scores jittered from a fixed seed."""
    generator = random.Random(0)
    while True:
        scorer = _FillScorer(graph, sizes, noise=lambda: _JITTER * generator.random())
        yield _greedy("random min-fill", graph, nodes, scorer, allowance())
