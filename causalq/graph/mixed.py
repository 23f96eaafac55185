"""Represent acyclic directed mixed graphs, conditional or not (section 2 of the paper).

`a -> b` is a direct cause and `a <-> b` a hidden common cause. The *fixed* nodes of a conditional graph are the
paper's W: nothing points at them. Sets of nodes have no order, so whatever is shown or summed is first sorted by
`rank`; that keeps every result the same from run to run.
"""

import heapq
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Protocol

from causalq.errors import InputError
from causalq.graph.walks import NOBODY, Nodes, around, components, reach

Edge = tuple[str, str]

# How much of a cycle a message spells out, in names.
_WHOLE_CYCLE = 30
_CYCLE_START = 20
_CYCLE_END = 5


class Edges(Protocol):
    """The work on intrinsic sets needs only this much of a graph. `rank` is a topological numbering."""

    @property
    def parents(self) -> Mapping[str, Nodes]: ...
    @property
    def spouses(self) -> Mapping[str, Nodes]: ...
    @property
    def rank(self) -> Mapping[str, int]: ...


class CycleError(InputError):
    def __init__(self, cycle: list[str]) -> None:
        spelt = cycle if len(cycle) <= _WHOLE_CYCLE else [*cycle[:_CYCLE_START], "...", *cycle[-_CYCLE_END:]]
        super().__init__(
            f"the arrows form a cycle, {' -> '.join(spelt)}; remove or reverse one of them "
            "(a hidden common cause is written <->)"
        )
        self.cycle = cycle


class Graph:
    """A mixed graph is immutable. Its `nodes` are in topological order, and otherwise in the order given."""

    def __init__(
        self,
        nodes: Iterable[str],
        directed: Iterable[Edge] = (),
        bidirected: Iterable[Edge] = (),
        fixed: Iterable[str] = (),
    ) -> None:
        names = list(nodes)
        arrows = list(directed)
        arcs = list(bidirected)
        self.parents = _adjacency(names, [(b, a) for a, b in arrows])
        self.children = _adjacency(names, arrows)
        self.spouses = _adjacency(names, arcs + [(b, a) for a, b in arcs])
        self.fixed: Nodes = frozenset(fixed)
        self.nodes = _topological(names, self.parents, self.children)
        self.rank: Mapping[str, int] = {node: i for i, node in enumerate(self.nodes)}

    def __contains__(self, node: object) -> bool:
        return node in self.rank

    def sort(self, nodes: Iterable[str]) -> tuple[str, ...]:
        return ranked(self, nodes)

    @cached_property
    def random(self) -> tuple[str, ...]:
        """Return the nodes that are not fixed, which are the paper's V."""
        return tuple(node for node in self.nodes if node not in self.fixed)

    @cached_property
    def directed(self) -> tuple[Edge, ...]:
        return tuple((a, b) for a in self.nodes for b in self.sort(self.children[a]))

    @cached_property
    def bidirected(self) -> tuple[Edge, ...]:
        return tuple((a, b) for a in self.nodes for b in self.sort(self.spouses[a]) if self.rank[a] < self.rank[b])

    @cached_property
    def districts(self) -> tuple[Nodes, ...]:
        return tuple(components(self.random, self.spouses))

    @cached_property
    def district_of(self) -> Mapping[str, Nodes]:
        return {node: district for district in self.districts for node in district}

    def ancestors(self, nodes: Iterable[str]) -> Nodes:
        return reach(nodes, self.parents)

    def descendants(self, nodes: Iterable[str]) -> Nodes:
        return reach(nodes, self.children)

    def with_edges(self, directed: Iterable[Edge] = (), bidirected: Iterable[Edge] = ()) -> Graph:
        return Graph(self.nodes, [*self.directed, *directed], [*self.bidirected, *bidirected], self.fixed)

    def given_parents(self, nodes: Nodes) -> Graph:
        """Return the paper's G[S], in which `nodes` stay random and their other parents become fixed."""
        context = around(nodes, self.parents) - nodes
        if len(nodes) + len(context) == len(self.nodes) and context == self.fixed:
            return self
        return Graph(
            self.sort(nodes | context),
            [(a, b) for b in nodes for a in self.parents[b]],
            [(a, b) for b in nodes for a in self.spouses[b] if a < b and a in nodes],
            context,
        )


def ranked(graph: Edges, nodes: Iterable[str]) -> tuple[str, ...]:
    return tuple(sorted(nodes, key=graph.rank.__getitem__))


def _adjacency(names: list[str], pairs: list[Edge]) -> Mapping[str, Nodes]:
    lists: dict[str, list[str]] = {}
    for a, b in pairs:
        lists.setdefault(a, []).append(b)
    return dict.fromkeys(names, NOBODY) | {node: frozenset(others) for node, others in lists.items()}


def _topological(names: list[str], parents: Mapping[str, Nodes], children: Mapping[str, Nodes]) -> tuple[str, ...]:
    place = {node: i for i, node in enumerate(names)}
    waiting = {node: len(parents[node]) for node in names}
    ready = [place[node] for node in names if not waiting[node]]
    order = []
    while ready:
        node = names[heapq.heappop(ready)]
        order.append(node)
        for child in children[node]:
            waiting[child] -= 1
            if not waiting[child]:
                heapq.heappush(ready, place[child])
    if len(order) < len(names):
        raise CycleError(_cycle_among([node for node in names if waiting[node]], parents))
    return tuple(order)


def _cycle_among(unsorted: list[str], parents: Mapping[str, Nodes]) -> list[str]:
    """Return a directed cycle among nodes that each have a parent among them, by walking up from the first."""
    place = {node: i for i, node in enumerate(unsorted)}
    path: dict[str, int] = {}
    node = unsorted[0]
    while node not in path:
        path[node] = len(path)
        node = min((parent for parent in parents[node] if parent in place), key=place.__getitem__)
    return [node, *reversed(list(path)[path[node] :])]
