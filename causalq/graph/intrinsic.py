"""Intrinsic sets, their heads and tails, and the head partition (Definitions 3 to 9).

A set is intrinsic if it is joined by bidirected edges and its kernel P(S | do(parents of S)) is identifiable. Its
head is the members with no child in it, and its tail is all its parents. In `a -> b -> c`, `a <-> c` they are
{a}, {b}, {c} and {a, c}; the last has the head {a, c} and the tail {b}.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from math import prod
from typing import NamedTuple

from causalq import limits
from causalq.graph.mixed import Edges, Graph, ranked
from causalq.graph.walks import NOBODY, Nodes, around, components, reach


class Intrinsic(NamedTuple):
    nodes: Nodes
    tail: Nodes

    @classmethod
    def of(cls, graph: Edges, nodes: Nodes) -> Intrinsic:
        return cls(nodes, around(nodes, graph.parents))

    @property
    def head(self) -> Nodes:
        return self.nodes - self.tail

    def count(self, sizes: Mapping[str, int]) -> int:
        """How many numbers its q table holds."""
        return prod([sizes[v] - 1 for v in self.head]) * prod([sizes[v] for v in self.tail])


def closure(graph: Graph, nodes: Nodes) -> Nodes:
    """The smallest intrinsic set around `nodes` (Definition 4), or nothing if none holds them all."""
    seed = next(iter(nodes))
    current = graph.district_of[seed]
    while nodes <= current:
        ancestral = reach(nodes, graph.parents, current)
        current = reach((seed,), graph.spouses, ancestral)
        if len(current) == len(ancestral):
            return current
    return NOBODY


def intrinsic_sets(graph: Graph) -> Iterator[Intrinsic]:
    """Every intrinsic set, lazily: there can be exponentially many."""
    for district in graph.districts:
        yield from intrinsic_sets_meeting(graph, district, district)


def listed_intrinsic_sets(graph: Graph) -> list[Intrinsic] | None:
    """Every intrinsic set, in the order of their last members, or None if they are too many to list."""
    found = []
    names = 0
    for intrinsic in intrinsic_sets(graph):
        found.append(intrinsic)
        names += len(intrinsic.nodes) + len(intrinsic.tail)
        if len(found) > limits.LISTED_HEADS + len(graph.nodes) or names > limits.LISTED_NAMES:
            return None
    return sorted(found, key=lambda intrinsic: sorted(map(graph.rank.__getitem__, intrinsic.nodes), reverse=True))


def intrinsic_sets_meeting(graph: Edges, district: Nodes, anchors: Iterable[str]) -> Iterator[Intrinsic]:
    """The intrinsic subsets of a district that hold one of `anchors`, each once.

    Every one is reached from the district by dropping a head vertex and keeping the part that is still joined to
    the anchor. Once the branch that drops a vertex is taken, the later branches keep that vertex, so no set is
    met twice. The kept vertices form a core that is known to be joined, and only its surroundings are searched.
    """
    whole = Intrinsic.of(graph, district)
    done: set[str] = set()
    first = graph.rank.__getitem__
    for anchor in ranked(graph, anchors):
        stack = [
            (whole, frozenset((anchor,)), _Core(frozenset((anchor,)), graph.spouses[anchor], graph.parents[anchor]))
        ]
        while stack:
            current, kept, core = stack.pop()
            if done.isdisjoint(current.nodes):
                yield current
            loose = set(current.head - kept)
            while loose:
                # A parent that is also a spouse of the core can never be dropped, nor cut off.
                core = core.grown(graph, kept | (core.parents & current.nodes))
                if not done.isdisjoint(core.nodes):
                    break
                near = loose & core.spouses
                vertex = min(near & done or near or loose, key=first)
                part = core.grown(graph, current.nodes, but=vertex)
                if kept <= part.nodes:
                    stack.append((Intrinsic(part.nodes, part.parents), kept, core))
                if vertex in done:
                    break
                loose.remove(vertex)
                kept |= {vertex}
        done.add(anchor)


class _Core(NamedTuple):
    """A set joined by bidirected edges, with its spouses outside it and its parents."""

    nodes: Nodes
    spouses: Nodes
    parents: Nodes

    def grown(self, graph: Edges, within: Nodes, but: str | None = None) -> _Core:
        stack = [v for v in self.spouses & within if v != but]
        if not stack:
            return self
        nodes, spouses, parents = {*self.nodes, *stack}, set(self.spouses), set(self.parents)
        while stack:
            node = stack.pop()
            parents |= graph.parents[node]
            for other in graph.spouses[node] - spouses:
                spouses.add(other)
                if other in within and other not in nodes and other != but:
                    nodes.add(other)
                    stack.append(other)
        return _Core(frozenset(nodes), frozenset(spouses - nodes), frozenset(parents))


def head_partition(graph: Graph, nodes: Nodes) -> list[Nodes]:
    """Definition 9: split any set of random nodes into recursive heads, the maximal ones first."""
    heads = []
    pending = [(district, nodes & district) for district in graph.districts]
    while pending:
        ambient, members = pending.pop()
        if not members:
            continue
        ancestral = reach(members, graph.parents, ambient)
        parts = components(graph.sort(ancestral), graph.spouses)
        if len(parts) > 1:
            pending += [(part, members & part) for part in parts]
        else:
            heads.append(Intrinsic.of(graph, ancestral).head)
            pending.append((ancestral, members - heads[-1]))
    return heads
