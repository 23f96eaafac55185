"""Lay out a district's hidden causes so that independences are all that they imply.

Variables that share a bidirected edge with all the others form the top *group*. Without them the rest fall into parts,
which are laid out in the same way. Give each group one hidden cause, which also acts on the groups above it. Then any
distribution of response types can be made in which, at every level, the parts are independent.
"""

from collections.abc import Iterator
from typing import NamedTuple

from causalq.graph.mixed import Graph
from causalq.graph.walks import NOBODY, Nodes, components


class Group(NamedTuple):
    own: Nodes
    parts: tuple[Group, ...]

    @property
    def nodes(self) -> Nodes:
        return self.own.union(*(part.nodes for part in self.parts))

    def walk(self) -> Iterator[Group]:
        """Yield each group after those below it."""
        for part in self.parts:
            yield from part.walk()
        yield self


def grouped(graph: Graph, nodes: Nodes) -> Group:
    """Split nodes into groups. Where none is joined to all the others, edges go unused, which asks more of a model."""
    own = frozenset(node for node in nodes if nodes - {node} <= graph.spouses[node])
    parts = components(graph.sort(nodes - own), graph.spouses)
    if own == NOBODY and len(parts) == 1:
        centre = max(graph.sort(nodes), key=lambda node: len(graph.spouses[node] & nodes))
        near = graph.spouses[centre] & nodes | {centre}
        parts = [near, *components(graph.sort(nodes - near), graph.spouses)]
    return Group(own, tuple(grouped(graph, part) for part in parts))
