"""Heuristics for the elimination order. None looks at a name; ties go to whichever node has waited longest."""

from __future__ import annotations

import heapq
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import count
from math import inf, log2
from typing import NamedTuple, Protocol

from causalq.graph.mixed import Graph
from causalq.graph.projection import Projection
from causalq.graph.walks import NOBODY, Neighbours, Nodes
from causalq.model.table import Sizes
from causalq.planning.counting import HeadCounter
from causalq.planning.scopes import Scopes

_HUB = 6  # children
_NEARBY = 64  # a larger scope is not rescored whole after a step


class Proposal(NamedTuple):
    name: str
    order: tuple[str, ...] | None  # None if the heuristic ran out of time
    seconds: float  # what finding it cost, by a fixed tariff


class _Judge(Protocol):
    seconds: float

    def score(self, node: str) -> float: ...
    def eliminate(self, node: str) -> Iterable[str]:
        """Take the step, and return the nodes whose scores it may have changed."""


class _Size:
    """Scores a step by the size of the table that it makes."""

    def __init__(self, graph: Graph, sizes: Sizes) -> None:
        self.scopes = Scopes(graph, sizes)
        self.seconds = 5e-6 * len(graph.nodes)

    def score(self, node: str) -> float:
        self.seconds += 3e-6
        holders = len(self.scopes.holders[node])
        return 1e6 + holders if holders > _NEARBY else self.scopes.bits_after(node)

    def eliminate(self, node: str) -> Iterable[str]:
        self.seconds += 1e-5
        scope, poured = self.scopes.eliminate(node)
        return scope if len(scope) <= _NEARBY else poured


class _Fill(_Size):
    """Scores a step by the pairs of variables that it puts in one table for the first time."""

    def __init__(self, graph: Graph, sizes: Sizes, noise: Callable[[], float] = lambda: 0.0) -> None:
        super().__init__(graph, sizes)
        self.noise = noise

    def score(self, node: str) -> float:
        scope, holders = self.scopes.scope, self.scopes.holders
        bits = super().score(node)
        if bits > _NEARBY:
            return 1e6 + bits
        tables = sorted((scope[slot] for slot in holders[node]), key=len)
        seen, fill = tables.pop(), 0
        for table in tables:
            for new in table - seen:
                self.seconds += 1e-7 * len(seen)
                mine = holders[new]
                fill += sum([mine.isdisjoint(holders[old]) for old in seen])
            seen = seen | table
        return (fill + bits / 128) * (1 + self.noise())


class _Width(_Size):
    """Scores a step by its binary width, or by the size of its table where heads are too many to count."""

    def __init__(self, graph: Graph, sizes: Sizes, allowance: float) -> None:
        super().__init__(graph, sizes)
        self.graph, self.counter, self.allowance = Projection(graph), HeadCounter(sizes), allowance

    def score(self, node: str) -> float:
        bits = super().score(node)
        if self.seconds > self.allowance or self.graph.effort(node) > 10_000:
            return bits
        if bits > 20 * _NEARBY:
            return bits
        touched, before = self.graph.touched(node), self.counter.seconds
        found = self.counter.count(self.graph.preview(node, touched), touched - {node}, self.graph.children[node], 0.02)
        self.seconds += self.counter.seconds - before + 1e-6 * len(touched)
        return log2(max(found.parameters, 1)) if found else bits

    def eliminate(self, node: str) -> Iterable[str]:
        if self.graph.effort(node) > 10_000:
            self.allowance = 0.0
        if self.seconds <= self.allowance:
            self.graph.hide(node)
        return super().eliminate(node)


def _greedy(
    name: str,
    graph: Graph,
    nodes: Nodes,
    judge: _Judge,
    seconds: float,
    after: Neighbours | None = None,
    last: Nodes = NOBODY,
) -> Proposal:
    """Always take the best-scored node among those that wait for none of `after`; those in `last` go at the end."""
    early = nodes - last
    waiting = {v: len(after[v] & early) if after and v in early else 0 for v in nodes}
    freed = graph.children if after is graph.parents else graph.parents
    clock = count()
    entries: dict[str, tuple[bool, float, int, str]] = {}
    heap: list[tuple[bool, float, int, str]] = []

    def offer(node: str) -> None:
        old = entries.get(node)
        entry = (node in last, judge.score(node), old[2] if old else next(clock), node)
        if entry != old:
            entries[node] = entry
            heapq.heappush(heap, entry)

    for node in graph.sort(v for v in nodes if not waiting[v]):
        offer(node)
    order = []
    while heap:
        entry = heapq.heappop(heap)
        node = entry[3]
        if entries.get(node) is not entry:
            continue
        if judge.seconds > seconds:
            return Proposal(name, None, judge.seconds)
        del entries[node]
        order.append(node)
        changed = {v for v in judge.eliminate(node) if v in entries}
        if after and node in early:
            for other in freed[node] & early:
                waiting[other] -= 1
                if not waiting[other]:
                    changed.add(other)
        for other in graph.sort(changed):
            offer(other)
    return Proposal(name, tuple(order), judge.seconds)


def _depth_first(graph: Graph, nodes: Nodes, last: Nodes) -> list[str]:
    """Each node straight after its ancestors, the longest line of them first."""
    depth: dict[str, int] = {}
    for node in graph.nodes:
        depth[node] = 1 + max([depth[parent] for parent in graph.parents[node]], default=0)
    order, seen = [], set()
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
    """One order from each heuristic, lazily, the likeliest first. `allowance` gives the seconds left to search.

    A sweep finishes each node's ancestors (or descendants) before it. That would take a common cause of many
    nodes first and join them all, so such hubs are kept to the end, and the sweeps are tried once more without that.
    """
    hubs = frozenset(node for node in nodes if len(graph.children[node]) >= _HUB)
    sweeps: Mapping[str, Neighbours] = {"forward": graph.parents, "backward": graph.children}
    yield _greedy("forward", graph, nodes, _Size(graph, sizes), inf, graph.parents, hubs)
    yield _greedy("min-fill", graph, nodes, _Fill(graph, sizes), allowance())
    yield _greedy("backward", graph, nodes, _Size(graph, sizes), allowance(), graph.children, hubs)
    deep = _depth_first(graph, nodes, hubs)
    yield Proposal("depth-first", (*deep, *graph.sort(hubs)), 5e-6 * len(graph.nodes))
    yield Proposal("depth-last", (*reversed(deep), *graph.sort(hubs)), 0.0)
    yield _greedy("min-size", graph, nodes, _Size(graph, sizes), allowance())
    for name, after in sweeps.items() if hubs else ():
        yield _greedy(f"strict {name}", graph, nodes, _Size(graph, sizes), allowance(), after)
    yield _greedy("min-width", graph, nodes, _Width(graph, sizes, allowance() / 2), allowance())


def restarts(graph: Graph, nodes: Nodes, sizes: Sizes, allowance: Callable[[], float]) -> Iterator[Proposal]:
    """Min-fill without end, its scores jittered from a fixed seed."""
    import random

    generator = random.Random(0)
    while True:
        yield _greedy(
            "random min-fill", graph, nodes, _Fill(graph, sizes, lambda: 0.5 * generator.random()), allowance()
        )
