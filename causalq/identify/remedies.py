"""Find changes that make an effect identifiable. Each is verified by looking for a hedge in the changed problem."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import NamedTuple

from causalq.graph.mixed import Edge, Graph
from causalq.graph.projection import project
from causalq.graph.walks import Nodes
from causalq.identify.hedge import Hedge, NodeQuery, find_hedge
from causalq.limits import Effort, ExhaustedError

EFFORT = 40_000  # nodes and edges checked, for each kind of change; advice must not hold up the verdict
_CHECK_EFFORT = 20  # the fixed cost of one check, in the same unit
_ALTERNATIVES = 3  # changes of one kind that are worth showing


class Change[Item](NamedTuple):
    items: tuple[Item, ...]
    smallest: bool  # proved: no change of this kind with fewer items will do


def _search[Item](
    attempt: Callable[[frozenset[Item]], Hedge | None],
    options: Callable[[Hedge, frozenset[Item]], Iterable[Item]],
    hedge: Hedge,
    sure: Sequence[Item],
    cost: int,
) -> list[tuple[frozenset[Item], bool]]:
    """Return the smallest changes that remove the hedge, each with whether it is proved to be smallest.

    Changes are tried in order of size; any that works must add one of the `options` to each that fails. If the effort
    runs out first, start from a change that is `sure` to work, and take back what it does not need.
    """
    working: list[frozenset[Item]] = []
    effort = Effort(max(EFFORT, cost))
    level = {frozenset[Item](): hedge}  # the changes of one size that fail, each with the hedge that it leaves
    with suppress(ExhaustedError):
        while level and not working:
            failed: dict[frozenset[Item], Hedge] = {}
            for change in (tried | {item} for tried, left in level.items() for item in options(left, tried)):
                if change not in failed and change not in working and len(working) < _ALTERNATIVES:
                    effort.spend(cost)
                    if (remaining := attempt(change)) is not None:
                        failed[change] = remaining
                    else:
                        working.append(change)
            level = failed
    if working or not level:
        return [(change, True) for change in working]
    if not sure or attempt(frozenset(sure)) is not None:
        return []
    change = _pruned(attempt, frozenset(sure), sure[: EFFORT // cost])
    largest_failure = len(next(iter(level)))
    return [(change, len(change) <= largest_failure + 1)]


def _pruned[Item](
    attempt: Callable[[frozenset[Item]], Hedge | None], change: frozenset[Item], doubtful: Iterable[Item]
) -> frozenset[Item]:
    """Take back, in turn, each of the `doubtful` items that the change works without."""
    for item in doubtful:
        if len(change) > 1 and attempt(change - {item}) is None:
            change -= {item}
    return change


def _ancestral(graph: Graph, query: NodeQuery) -> Graph:
    keep = graph.ancestors(query.target | query.do | query.given)
    return graph.given_parents(keep - graph.fixed) if keep <= graph.ancestors(keep - graph.fixed) else graph


def _size(graph: Graph) -> int:
    return _CHECK_EFFORT + len(graph.nodes) + len(graph.directed) + len(graph.bidirected)


def edges_to_rule_out(graph: Graph, query: NodeQuery, hedge: Hedge) -> list[Change[Edge]]:
    graph = _ancestral(graph, query)

    def attempt(removed: frozenset[Edge]) -> Hedge | None:
        kept = (edge for edge in graph.bidirected if edge not in removed)
        return find_hedge(Graph(graph.nodes, graph.directed, kept, graph.fixed), query)

    def options(left: Hedge, removed: frozenset[Edge]) -> list[Edge]:
        """List the edges to try: those inside the hedge, or with conditions all, as any may change the hedge."""
        inside = set(graph.nodes if query.given else left.outer)
        edges = [edge for edge in graph.bidirected if edge not in removed and inside.issuperset(edge)]
        return sorted(edges, key=query.do.isdisjoint)

    sure = [edge for edge in graph.bidirected if not query.do.isdisjoint(edge)]
    changes = _search(attempt, options, hedge, sure, _size(graph))
    return [Change(tuple(edge for edge in graph.bidirected if edge in edges), proved) for edges, proved in changes]


def nodes_to_measure(full: Graph, latent: Nodes, query: NodeQuery, hedge: Hedge) -> list[Change[str]]:
    full = _ancestral(full, query)
    hidden = [node for node in full.nodes if node in latent]

    def attempt(measured: Nodes) -> Hedge | None:
        return find_hedge(project(full, frozenset(hidden) - measured), query)

    def options(left: Hedge, measured: Nodes) -> list[str]:
        return [node for node in hidden if node not in measured]

    changes = _search(attempt, options, hedge, sure=hidden, cost=2 * _size(full))  # a projection, then a check
    return [Change(full.sort(nodes), proved) for nodes, proved in changes]


def nodes_to_leave_out(graph: Graph, query: NodeQuery, hedge: Hedge) -> list[Change[str]]:
    """Find variables to drop from the query so that it is identifiable. A target and a treatment always stay."""
    target, do, given = query

    def attempt(dropped: Nodes) -> Hedge | None:
        return find_hedge(graph, NodeQuery(target - dropped, do - dropped, given - dropped))

    def options(left: Hedge, dropped: Nodes) -> list[str]:
        nodes: list[str] = []
        for remaining in (target - dropped, do - graph.fixed - dropped):
            if len(remaining) > 1:
                nodes += graph.sort(remaining)
        return [*nodes, *graph.sort(given - dropped - graph.fixed)]

    changes = _search(attempt, options, hedge, sure=(), cost=_size(graph) // 2)  # no graph is built for a check
    if not changes and len(target) > 1:  # too many targets to search: keep each that can join those before it
        dropped = target
        for node in graph.sort(target)[: 2 * EFFORT // _size(graph)]:
            if attempt(dropped - {node}) is None:
                dropped -= {node}
        if dropped != target:
            changes = [(dropped, False)]
    return [Change(graph.sort(nodes), proved) for nodes, proved in changes]
