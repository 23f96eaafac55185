"""Find the missing edges that would each, by itself, make a question unanswerable."""

from collections.abc import Callable, Iterator
from functools import cache
from typing import NamedTuple

from causalq.graph.mixed import Graph
from causalq.graph.walks import NOBODY, Nodes, around, components, distances, reach
from causalq.identify.hedge import NodeQuery, find_hedge

MOST_NODES = 400  # nearest to the query, whose pairs are looked at
_EFFORT = 3_000_000  # visits to a node
_COPYING = 10  # visits for each node and edge, to make a graph and test it
_FEWEST_NODES = 4


class MissingEdge(NamedTuple):
    left: str
    arrow: str
    right: str


class Breaks(NamedTuple):
    edges: list[MissingEdge]  # nearest to the query first
    searched: int | None  # the nearest nodes among which they are, if those are not all


def breaking_edges(graph: Graph, query: NodeQuery, is_identified: Callable[[Graph], bool] | None = None) -> Breaks:
    """Look at a plain effect; or at a question on the same nodes, which `is_identified` in some graphs."""
    nodes = _nearest_first(graph, query)
    hedges = _Hedges(graph, query)
    ancestors = graph.ancestors(query.target | query.given | (NOBODY if is_identified is None else query.do))
    size = _COPYING * (len(graph.nodes) + len(graph.directed) + len(graph.bidirected))

    def breaks(edge: MissingEdge) -> bool:
        if edge.right not in ancestors or (edge.arrow == "<->" and edge.left not in ancestors):
            return False
        if is_identified is None and not query.given:
            return hedges.come_with(edge)
        hedges.visits += size
        ends = [(edge.left, edge.right)]
        wider = graph.with_edges(ends) if edge.arrow == "->" else graph.with_edges(bidirected=ends)
        return find_hedge(wider, query) is not None if is_identified is None else not is_identified(wider)

    below = dict[str, Nodes]()
    edges = list[MissingEdge]()
    for count, node in enumerate(nodes):
        if count == MOST_NODES or (hedges.visits > _EFFORT and count >= _FEWEST_NODES):
            return Breaks(edges, count)
        below[node] = graph.descendants([node])
        hedges.visits += len(below[node])
        edges += filter(breaks, (edge for other in nodes[:count] for edge in _missing(graph, other, node, below)))
    return Breaks(edges, None)


def _nearest_first(graph: Graph, query: NodeQuery) -> list[str]:
    """Order the nodes by their distance from the query, along any edges; and those that none reaches, last."""
    own = [name for side in (query.do, query.target, query.given) for name in graph.sort(side)]
    steps = distances(own, graph.parents, graph.children, graph.spouses)
    return list(dict.fromkeys([*own, *sorted(graph.nodes, key=lambda node: steps.get(node, len(steps)))]))


def _missing(graph: Graph, one: str, other: str, below: dict[str, Nodes]) -> Iterator[MissingEdge]:
    if other not in graph.spouses[one] and one not in graph.fixed and other not in graph.fixed:
        yield MissingEdge(one, "<->", other) if graph.rank[one] < graph.rank[other] else MissingEdge(other, "<->", one)
    for tail, head in ((one, other), (other, one)):
        if tail not in graph.parents[head] and tail not in below[head] and head not in graph.fixed:
            yield MissingEdge(tail, "->", head)


class _Hedges:
    """Looks for a hedge in a graph with one more edge, as `find_hedge` would.

    Each walk is done without that edge, and is kept; the edge can only join two of their results. So most candidates
    cost a few look-ups.
    """

    def __init__(self, graph: Graph, query: NodeQuery) -> None:
        self._graph = graph
        self._target = query.target
        self.visits = 0
        self._treated = around(query.do - graph.fixed, graph.district_of)
        self._all = frozenset(graph.random)
        self._untreated = frozenset(graph.random) - query.do
        self._ancestors = cache(self._walk_up)
        self._districts = cache(self._split)
        self._union = cache(frozenset.union)
        self._at_risk = cache(self._beside_a_treatment)

    def _walk_up(self, nodes: Nodes, within: Nodes) -> Nodes:
        found = reach(nodes, self._graph.parents, within)
        self.visits += len(found)
        return found

    def _split(self, within: Nodes) -> dict[str, Nodes]:
        self.visits += 2 * len(within)
        return {node: district for district in components(within, self._graph.spouses) for node in district}

    def _beside_a_treatment(self, star: Nodes, *more: Nodes) -> set[Nodes]:
        """Return the districts of G[V*] that lie in a treatment's district, or in some `more`."""
        district_of = self._districts(star)
        return {district_of[node] for node in star & self._treated.union(*more)}

    def _above(self, nodes: Nodes, within: Nodes, edge: MissingEdge) -> Nodes:
        found = self._ancestors(nodes, within)
        if edge.arrow == "->" and edge.right in found and edge.left in within and edge.left not in found:
            return self._union(found, self._ancestors(frozenset([edge.left]), within))
        return found

    def _district(self, node: str, within: Nodes, edge: MissingEdge) -> Nodes:
        district_of = self._districts(within)
        left, arrow, right = edge
        own = district_of[node]
        if arrow == "<->" and left in within and right in within and (left in own) != (right in own):
            return self._union(district_of[left], district_of[right])
        return own

    def come_with(self, edge: MissingEdge) -> bool:
        star = self._above(self._target, self._untreated, edge)
        ends = self._graph.district_of
        if edge.arrow == "->":
            is_inside = edge.left in self._treated and ends[edge.left] is ends[edge.right]
            if not is_inside and star is self._ancestors(self._target, self._untreated):
                return False
            districts = self._at_risk(star)
        elif edge.left in self._treated or edge.right in self._treated:
            districts = self._at_risk(star, ends[edge.left], ends[edge.right])
        else:
            return False
        return any(self._is_hedged(next(iter(district)), star, edge) for district in districts)

    def _is_hedged(self, node: str, star: Nodes, edge: MissingEdge) -> bool:
        """Shrink the graph to the closure of a node's district in G[V*], and say whether that is any larger."""
        inner = self._district(node, star, edge)
        outer = self._all
        while True:
            self.visits += 5
            smaller = self._above(inner, self._district(node, outer, edge), edge)
            if len(smaller) in (len(inner), len(outer)):
                return len(smaller) > len(inner)
            outer = smaller
