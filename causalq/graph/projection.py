"""Compute the latent projection (section 2.2), which is the graph that is left when nodes are hidden."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from causalq import limits
from causalq.errors import LimitError
from causalq.graph.mixed import Edge, Edges, Graph
from causalq.graph.walks import NOBODY, Nodes, around, reach


def project(graph: Graph, hidden: Nodes) -> Graph:
    """Return the latent projection of a graph on the nodes that are not `hidden`."""
    if not hidden:
        return graph
    # What a node stands for: itself if it is observed, or else the observed ends of its hidden directed paths.
    ends: dict[str, Nodes] = {}
    for node in reversed(graph.nodes):
        ends[node] = around(graph.children[node], ends) if node in hidden else frozenset((node,))
    kept = [node for node in graph.nodes if node not in hidden]
    joined = {(ends[node], ends[node]) for node in hidden if not graph.parents[node] & hidden}
    joined |= {(ends[a], ends[b]) for a in graph.nodes for b in graph.spouses[a] if a < b}
    arcs: set[Edge] = set()
    for left, right in joined:
        if len(arcs) + len(left) * len(right) // 2 > limits.EDGES:
            raise LimitError(f"hiding these nodes leaves more than {limits.EDGES:,} edges; hide fewer common causes")
        arcs.update((min(a, b), max(a, b)) for a in left for b in right if a != b)
    arrows = [(a, b) for a in kept for b in around(graph.children[a], ends)]
    return Graph(kept, arrows, arcs, graph.fixed - hidden)


class Patch(NamedTuple):
    """A patch is a snapshot of the edges at some nodes of a graph."""

    parents: Mapping[str, Nodes]
    spouses: Mapping[str, Nodes]
    rank: Mapping[str, int]

    @classmethod
    def of(cls, graph: Edges, nodes: Nodes) -> Patch:
        return cls({v: graph.parents[v] for v in nodes}, {v: graph.spouses[v] for v in nodes}, graph.rank)


class Projection:
    """A projection hides nodes one at a time, each at the cost of its own neighbourhood."""

    def __init__(self, graph: Graph) -> None:
        self.parents = dict(graph.parents)
        self.spouses = dict(graph.spouses)
        self.children = {node: set(children) for node, children in graph.children.items()}
        self.rank = graph.rank

    def touched(self, node: str) -> Nodes:
        """Return the districts of a node and of its children, which hiding the node merges into one."""
        return reach((node, *self.children[node]), self.spouses)

    def effort(self, node: str) -> int:
        """Estimate the edges that hiding the node writes, as (children + spouses)^2."""
        return (len(self.children[node]) + len(self.spouses[node])) ** 2

    def hide(self, node: str) -> None:
        children = frozenset(self.children.pop(node))
        for parent in self.parents[node]:
            self.children[parent].remove(node)
            self.children[parent] |= children
        _rewire(self.parents, self.spouses, node, children)

    def preview(self, node: str, touched: Iterable[str]) -> Patch:
        """Return the edges that the `touched` nodes would have with `node` hidden."""
        parents = {v: self.parents[v] for v in touched}
        spouses = {v: self.spouses[v] for v in parents}
        _rewire(parents, spouses, node, frozenset(self.children[node]))
        return Patch(parents, spouses, self.rank)


def _rewire(parents: dict[str, Nodes], spouses: dict[str, Nodes], node: str, children: Nodes) -> None:
    above = parents.pop(node)
    beside = spouses.pop(node)
    for other in beside | children:
        gained = NOBODY
        if other in children:
            parents[other] = (parents[other] | above) - {node}
            gained = beside
        spouses[other] = (spouses[other] | children | gained) - {node, other}
