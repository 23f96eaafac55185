"""Find back-door sets, front-door sets and instruments (Pearl, Causality, chapter 3)."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from causalq.graph.mixed import Graph
from causalq.graph.separation import Cut
from causalq.graph.walks import NOBODY, Nodes, around, reach
from causalq.identify.hedge import NodeQuery
from causalq.limits import Effort, ExhaustedError

_EFFORT = 60_000  # visits to a node in one search; these sets are extras, and must not hold up the verdict
_SPARE_WALKS = 3  # over all the ancestors, allowed on top of that so that a large graph gets a try
_MOST_INSTRUMENTS = 3  # enough to make the point in a verdict


class ConditionalInstrument(NamedTuple):
    instrument: str
    treatment: str
    given: tuple[str, ...]


def back_door(graph: Graph, query: NodeQuery) -> Nodes | None:
    """Return a minimal set of non-descendants that, with the conditions, blocks every back-door path; or None."""
    target, do, given = query
    below = graph.descendants(do)
    if not do or not below.isdisjoint(given):
        return None
    return Cut(graph, out_of=do).minimal_separator(do, target, below, given)


def front_door(graph: Graph, query: NodeQuery) -> Nodes | None:
    """Return a minimal front-door set, or None if there is none or the graph is too large to find one quickly.

    Within any candidates there is one largest set with no open back door (Jeong, Tian and Bareinboim, NeurIPS
    2022). If a set inside the candidates will do, that one does; so dropping candidates in turn ends at a minimal one.
    """
    target, do, given = query
    ancestral = graph.ancestors(target | do)
    if given or not do or _intercepts(graph, query, NOBODY):
        return None
    effort = Effort(_EFFORT + _SPARE_WALKS * len(ancestral))
    candidates = ancestral - _behind_back_doors(graph, do, ancestral) - do - target
    try:
        mediators = _largest_front_door(graph, query, candidates, effort)
        if mediators is None:
            return None
        for node in reversed(graph.sort(mediators)):
            if node in mediators and (smaller := _largest_front_door(graph, query, mediators - {node}, effort)):
                mediators = smaller
        return mediators
    except ExhaustedError:
        return None


def _behind_back_doors(graph: Graph, do: Nodes, ancestral: Nodes) -> Nodes:
    """Return the nodes that an open back-door path from the treatments reaches."""
    above = Cut(graph, out_of=do).ancestors(do)
    return reach((above | around(above, graph.spouses)) - do, graph.children, ancestral - do)


def _intercepts(graph: Graph, query: NodeQuery, nodes: Nodes) -> bool:
    return Cut(graph, out_of=nodes).ancestors(query.target).isdisjoint(query.do)


def _largest_front_door(graph: Graph, query: NodeQuery, candidates: Nodes, effort: Effort) -> Nodes | None:
    target, do, _ = query
    while _intercepts(graph, query, candidates):
        cut = Cut(graph, out_of=candidates)
        ancestral = cut.ancestors(target | do)
        open_door = set()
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


def instruments(graph: Graph, query: NodeQuery, treatments: Nodes) -> list[ConditionalInstrument]:
    """Find a few instruments, the unconditional ones first (van der Zander, Textor and Liskiewicz, IJCAI 2015)."""
    valid = []
    effort = Effort(_EFFORT)
    with suppress(ExhaustedError):
        for treatment in graph.sort(treatments):
            for instrument in _instruments_for(graph, treatment, query.target, effort):
                valid.append(instrument)
    return sorted(valid, key=lambda instrument: len(instrument.given))[:_MOST_INSTRUMENTS]


def _instruments_for(graph: Graph, treatment: str, targets: Nodes, effort: Effort) -> Iterator[ConditionalInstrument]:
    """Yield the instruments for one treatment, trying its neighbours first."""
    one = frozenset((treatment,))
    below = graph.descendants(one)
    affected = targets & below
    if not affected:
        return
    cut = Cut(graph, out_of=one)
    near = graph.parents[treatment] | graph.spouses[treatment]
    others = (v for v in graph.nodes if v not in below and v not in targets)
    for node in sorted(others, key=lambda v: v not in near):
        candidate = frozenset((node,))
        effort.spend(len(graph.nodes))
        given = cut.minimal_separator(affected, candidate, below)
        if given is not None and not cut.separated(candidate, one, given):
            yield ConditionalInstrument(node, treatment, graph.sort(given))
