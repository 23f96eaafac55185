"""Choose instruments and the covariates that they need, or show the open path that rules one out.

Given covariates W that the treatment does not affect, instruments are tied to the treatment, and are separated from the
target once the treatment's own arrows are cut (van der Zander, Textor and Liskiewicz, IJCAI 2015).
"""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from causalq.graph.mixed import Graph
from causalq.graph.separation import Cut
from causalq.graph.walks import NOBODY, Nodes
from causalq.identify.hedge import NotIdentifiableError
from causalq.words import listing, shortened

_MOST_TRIED = 200  # candidates, the nearest to the treatment first
_PATHS_SHOWN = 3


class NoInstrumentError(NotIdentifiableError):
    """The graph does not bear an instrument out. `paths` has the open ones that show it."""

    def __init__(self, reason: str, paths: Sequence[str] = ()) -> None:
        super().__init__(None)
        self.args = (reason, paths)
        self.paths = tuple(paths)

    def __str__(self) -> str:
        return str(self.args[0])


class Instrumented(NamedTuple):
    instruments: tuple[str, ...]
    given: tuple[str, ...]
    are_causes: bool  # are they as good as randomised, so that their tie to the treatment is their effect on it?


def instrumented(graph: Graph, treatment: str, target: str, using: Sequence[str], covariates: Nodes) -> Instrumented:
    """Check the instruments in `using`, or find some. `covariates` are to be adjusted for in any case."""
    if target not in graph.descendants([treatment]):
        raise NoInstrumentError(f"no arrows lead from {treatment} to {target}, so by the graph the effect is zero")
    if using:
        if (chosen := _with_covariates(graph, treatment, target, frozenset(using), covariates)) is None:
            raise _refusal(graph, treatment, target, using, covariates, f"the graph does not bear out {listing(using)}")
        return chosen
    near = graph.parents[treatment] | graph.spouses[treatment]
    others = frozenset(graph.nodes) - graph.descendants([treatment]) - covariates
    candidates = sorted(others, key=lambda node: (node not in near, -graph.rank[node]))[:_MOST_TRIED]
    chosen = None
    for node in candidates:
        with_it = frozenset([node, *(chosen.instruments if chosen else ())])
        if chosen is None or node in near:
            chosen = _with_covariates(graph, treatment, target, with_it, covariates) or chosen
    if chosen is None:
        tried = [node for node in candidates if node in near]
        raise _refusal(graph, treatment, target, tried, covariates, f"the graph has no instrument for {treatment}")
    return chosen


def _with_covariates(graph: Graph, treatment: str, target: str, using: Nodes, covariates: Nodes) -> Instrumented | None:
    """Prefer covariates that also close the instruments' back doors to the treatment."""
    x = frozenset([treatment])
    y = frozenset([target])
    affected = graph.descendants([treatment])
    if not affected.isdisjoint(using):
        return None
    excluded = Cut(graph, out_of=x)
    randomised = Cut(graph, out_of=using)
    for start in (randomised.minimal_separator(using, x | y, graph.descendants(using | x), covariates), NOBODY):
        more = None if start is None else excluded.minimal_separator(y, using, affected, start | covariates)
        if start is not None and more is not None:
            given = start | more | covariates
            if not any(_are_separated(graph, node, treatment, given | using - {node}) for node in using):
                are_causes = given.isdisjoint(graph.descendants(using)) and randomised.separated(using, x | y, given)
                return Instrumented(graph.sort(using), graph.sort(given), are_causes)
    return None


def _are_separated(graph: Graph, one: str, other: str, given: Nodes) -> bool:
    return Cut(graph).separated(frozenset([one]), frozenset([other]), given)


def _refusal(
    graph: Graph, treatment: str, target: str, tried: Sequence[str], covariates: Nodes, verdict: str
) -> NoInstrumentError:
    affected = graph.descendants([treatment])
    cut = Cut(graph, out_of=frozenset([treatment]))
    reasons = []
    paths = []
    allowed = (cut.ancestors(covariates.union(tried, [target])) - affected).difference(tried) | covariates
    for node in tried:
        given = (cut.ancestors(covariates | {node, target}) - affected - {node}) | covariates
        if node in affected:
            reasons.append(f"{treatment} affects {node}")
        elif path := _open_path(cut, node, target, given):
            paths.append(path)
            reasons.append(f"the path {shortened(path)} stays open")
        elif _are_separated(graph, node, treatment, allowed.union(tried) - {node}):
            reasons.append(f"{node} tells nothing of {treatment}, beyond what the covariates and other instruments do")
    if not reasons and (paths := list(filter(None, (_open_path(cut, node, target, allowed) for node in tried)))):
        reasons = [f"the path {shortened(path)} stays open" for path in paths]
    because = f": {listing(reasons[:_PATHS_SHOWN])}" if reasons else ""
    return NoInstrumentError(
        f"{verdict}{because}. An instrument must be associated with {treatment}, and reach {target} only through it",
        paths,
    )


def _open_path(cut: Cut, start: str, end: str, given: Nodes) -> str | None:
    """Return a shortest path that is open given some variables, as in `z <- u -> y`."""
    graph = cut.graph
    opens = cut.ancestors(given)
    queue = deque([(start, False, start)])
    seen = {(start, False)}
    while queue:
        node, by_head, text = queue.popleft()
        if node == end:
            return text
        children = NOBODY if node in cut.out_of else graph.children[node]
        for arrow, others in (("->", children), ("<->", graph.spouses[node]), ("<-", cut.parents(node))):
            if node in opens if by_head and arrow != "->" else node not in given:
                for state in ((other, arrow != "<-") for other in graph.sort(others - {start})):
                    if state not in seen:
                        seen.add(state)
                        queue.append((*state, f"{text} {arrow} {state[0]}"))
    return None
