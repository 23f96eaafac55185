"""Back-door sets, front-door sets and instruments: the language that readers know (Pearl, Causality, chapter 3)."""

from __future__ import annotations

from contextlib import suppress
from typing import NamedTuple

from causalq.effort import Effort, ExhaustedError
from causalq.graph.mixed import Graph
from causalq.graph.separation import Cut
from causalq.graph.walks import NOBODY, Nodes, reach
from causalq.identify.hedge import NodeQuery

_EFFORT = 60_000
_MOST_INSTRUMENTS = 3


class Instrumented(NamedTuple):
    instrument: str
    treatment: str
    given: tuple[str, ...]


def back_door(graph: Graph, query: NodeQuery) -> Nodes | None:
    """A minimal set of non-descendants of the treatments that, with the conditions, blocks every back-door path."""
    target, do, given = query
    below = graph.descendants(do)
    if not do or not below.isdisjoint(given):
        return None
    return Cut(graph, out_of=do).minimal_separator(do, target, below, given)


def front_door(graph: Graph, query: NodeQuery) -> Nodes | None:
    """A minimal front-door set; None if there is none, or if the graph is too large to find one quickly.

    Within any candidates there is one largest set with no open back door (Jeong, Tian and Bareinboim, NeurIPS
    2022). If a set inside the candidates will do, that one does; so dropping candidates in turn ends at a minimal one.
    """
    target, do, given = query
    ancestral = graph.ancestors(target | do)
    if given or not do or _cut_off(graph, query, NOBODY):
        return None
    effort, cut = Effort(_EFFORT + 3 * len(ancestral)), Cut(graph, out_of=do)
    confounded = cut.ancestors(do)  # what an open back-door path from the treatments reaches
    confounded = reach(confounded.union(*(graph.spouses[v] for v in confounded)) - do, graph.children, ancestral - do)
    with suppress(ExhaustedError):
        found = _largest_front_door(graph, query, ancestral - confounded - do - target, effort)
        for node in reversed(graph.sort(found or ())):
            if found and node in found:
                found = _largest_front_door(graph, query, found - {node}, effort) or found
        return found
    return None


def _cut_off(graph: Graph, query: NodeQuery, nodes: Nodes) -> bool:
    return Cut(graph, out_of=nodes).ancestors(query.target).isdisjoint(query.do)


def _largest_front_door(graph: Graph, query: NodeQuery, candidates: Nodes, effort: Effort) -> Nodes | None:
    target, do, _ = query
    while _cut_off(graph, query, candidates):
        cut = Cut(graph, out_of=candidates)
        ancestral, open_door = cut.ancestors(target | do), set()
        for node in candidates:
            one = frozenset((node,))
            above = ancestral | cut.ancestors(one)
            effort.spend(len(above))
            if not cut.connected(one, do, above).isdisjoint(target):
                open_door.add(node)
        if not open_door:
            return candidates
        candidates -= open_door
    return None


def instruments(graph: Graph, query: NodeQuery, treatments: Nodes) -> list[Instrumented]:
    """A few instruments, those that need no conditions first (van der Zander, Textor and Liskiewicz, IJCAI 2015)."""
    found, effort = [], Effort(_EFFORT)
    with suppress(ExhaustedError):
        for treatment in graph.sort(treatments):
            one = frozenset((treatment,))
            cut, below = Cut(graph, out_of=one), graph.descendants(one)
            targets = query.target & below
            near = graph.parents[treatment] | graph.spouses[treatment]
            others = (v for v in graph.nodes if v not in below and v not in query.target)
            for node in sorted(others, key=lambda v: v not in near) if targets else ():
                candidate = frozenset((node,))
                effort.spend(len(graph.nodes))
                given = cut.minimal_separator(targets, candidate, below)
                if given is not None and not cut.separated(candidate, one, given):
                    found.append(Instrumented(node, treatment, graph.sort(given)))
    return sorted(found, key=lambda instrument: len(instrument.given))[:_MOST_INSTRUMENTS]
