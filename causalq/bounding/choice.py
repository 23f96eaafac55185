"""Take the tightest relaxation that is not too costly. The last one needs no graph."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from math import prod
from typing import NamedTuple

from causalq.bounding.assumptions import Monotone, has_detour
from causalq.bounding.consistency import Breach, consistent_strata
from causalq.bounding.ends import Bounder, Ends, Goal
from causalq.bounding.kernels import Kernels
from causalq.bounding.programs.program import Detail
from causalq.bounding.relaxations import GraphFree, Types
from causalq.bounding.unknowns import Unknowns, unknowns_in
from causalq.errors import LimitError
from causalq.graph.walks import NOBODY, Nodes
from causalq.identify.adjustment import instruments
from causalq.limits import Effort, ExhaustedError
from causalq.model.query import Query, nodes_of

_SECONDS = 8.0  # by the solver's tariff, for one relaxation
_SHARP_SECONDS = 30.0  # for one that is sure to be sharp
_MOST_JOINT_CELLS = 2**20  # over the variables of the query, for the bounds that need no graph


class Bounding(NamedTuple):
    ends: Ends
    kind: str  # "program", "relaxed" or "graph-free"
    bounder: Bounder
    checked: Nodes = NOBODY  # the variables whose district is known to be consistent
    broken: Breach | None = None  # what the sample breaks through sampling error
    assumptions: Sequence[Monotone] = ()  # those that are used
    unobserved: Nodes = NOBODY  # the variables whose kernel the data leave open where it matters
    has_doubt: bool = False  # does its program limit the share that uses a doubted arrow?


class _Attempt(NamedTuple):
    kernels: Kernels
    unknowns: Unknowns
    assumptions: Sequence[Monotone]
    detail: Detail = "tree"
    is_whole: bool = False
    seconds: float = _SECONDS


def best_bounds(kernels: Kernels, goal: Goal, assumptions: Sequence[Monotone], known: Nodes) -> Bounding | None:
    """Return the tightest affordable bounds, or None if no kernel is unknown. The `known` variables have numbers."""
    for attempt in _attempts(kernels, goal, assumptions, known):
        if attempt.is_whole and not attempt.unknowns.nodes:
            return None
        with suppress(ExhaustedError, LimitError):
            bounding = _by_program(attempt, goal)
            if attempt.is_whole and not bounding.bounder.is_unsettled.any():
                return bounding
            with suppress(LimitError):
                return bounding._replace(ends=bounding.ends.within(_graph_free(kernels, goal).ends))
            return bounding
    return _graph_free(kernels, goal)


def _attempts(kernels: Kernels, goal: Goal, assumptions: Sequence[Monotone], known: Nodes) -> Iterator[_Attempt]:
    with suppress(LimitError):
        whole, least = unknowns_in(kernels, goal)
        nodes = NOBODY.union(*whole.pieces)
        spouses = kernels.model.graph.spouses
        if all(nodes - {node} <= spouses[node] for node in nodes):
            yield _Attempt(kernels, whole, assumptions, is_whole=True, seconds=_SHARP_SECONDS)
        else:
            yield _Attempt(kernels, whole, assumptions, "independences", is_whole=True)
            yield _Attempt(kernels, whole, assumptions)
        if least != whole:
            yield _Attempt(kernels, least, assumptions)
        yield _Attempt(kernels, least, assumptions, "local")

    hidden = frozenset(kernels.model.graph.nodes) - _with_instruments(kernels, goal.query, known)
    if not hidden:
        return
    kept = [
        each
        for each in assumptions
        if hidden.isdisjoint((each.effect, each.cause)) and not has_detour(kernels.model, each, hidden)
    ]
    with suppress(LimitError):
        fewer = kernels.hiding(hidden)
        whole, _ = unknowns_in(fewer, goal)
        if whole.nodes:
            yield _Attempt(fewer, whole, kept)


def _with_instruments(kernels: Kernels, query: Query, known: Nodes) -> Nodes:
    asked = nodes_of(query)
    candidates = instruments(kernels.model.graph, asked, asked.do)
    choices = [
        (each.instrument, *each.given) for each in candidates if known.issuperset((each.instrument, *each.given))
    ]
    smallest = min(choices, key=lambda names: prod(kernels.model.sizes[name] for name in names), default=())
    return asked.target.union(asked.do, asked.given, smallest)


def _by_program(attempt: _Attempt, goal: Goal) -> Bounding:
    kernels, unknowns, assumptions, detail, is_whole, seconds = attempt
    strata, broken = consistent_strata(kernels, unknowns.pieces, assumptions, detail, Effort(seconds))
    bounder = Bounder(Types(strata, unknowns.nodes, is_whole), goal)
    used = strata.program.outcomes.assumptions
    kind = "program" if is_whole else "relaxed"
    has_doubt = strata.program.outcomes.doubt is not None
    return Bounding(bounder.ends(), kind, bounder, strata.observed.nodes, broken, used, unknowns.unobserved, has_doubt)


def _graph_free(kernels: Kernels, goal: Goal) -> Bounding:
    graph = kernels.model.graph
    asked = nodes_of(goal.query)
    treatments = asked.do - graph.fixed
    order = [name for names in (graph.fixed, asked.given, treatments, asked.target) for name in graph.sort(names)]
    cells = prod(kernels.model.sizes[name] for name in order)
    if cells > _MOST_JOINT_CELLS:
        raise LimitError(f"{goal.query} has too many states to bound; ask for fewer treatments, subgroups or outcomes")
    bounder = Bounder(GraphFree(kernels.saturated(order), treatments, asked.target), goal)
    return Bounding(bounder.ends(), "graph-free", bounder)
