"""sum-one (Figure 5): sum one variable out of the districts that mention it, which become one district."""

from __future__ import annotations

from collections.abc import Sequence

from causalq.engine.contraction import Rescale, contract
from causalq.engine.districts import ByHead, District
from causalq.engine.mobius import Mobius
from causalq.graph.intrinsic import intrinsic_sets_meeting
from causalq.graph.projection import Patch, Projection
from causalq.graph.walks import NOBODY, Nodes
from causalq.model.table import Table


def sum_one_as_table(node: str, districts: Sequence[District], rescale: Rescale) -> Table:
    return contract([district.table() for district in districts], (node,), rescale)


def sum_one_by_head(node: str, districts: Sequence[District], graph: Projection) -> ByHead:
    """`graph` still has the node; the caller hides it afterwards."""
    before = _side_by_side(districts, graph)
    source = before.source
    mobius = Mobius(before.graph, source.sizes, before.head_table, before.joined)
    children = graph.children[node]
    family = children | {node}
    nodes = before.nodes - {node}
    after = graph.preview(node, before.nodes)  # line 1
    kept = {old: table for old, table in before.computed.items() if old.isdisjoint(family)}  # line 4
    for intrinsic in intrinsic_sets_meeting(after, nodes, children):  # lines 2 and 3
        head = intrinsic.head
        if all(source.sizes[v] > 1 for v in head):
            joint = mobius.probabilities(intrinsic.nodes | {node}, head, source.refuse, family)  # the numerator of 3b
            kept[intrinsic.nodes] = joint.sum_out((node,))
    return ByHead(nodes, source, after, kept, {v: before.came_from[v] for v in nodes}, {*mobius.met, *kept})


def _side_by_side(districts: Sequence[District], graph: Projection) -> ByHead:
    """Several districts as one holder of all their heads."""
    computed: dict[Nodes, Table] = {}
    came_from: dict[str, District] = {}
    joined: set[Nodes] = set()
    for district in districts:
        district.remember(graph)
        if isinstance(district, ByHead):
            computed.update(district.computed)
            came_from.update(district.came_from)
            joined |= district.joined
        else:
            came_from.update(dict.fromkeys(district.nodes, district))
    nodes = NOBODY.union(*(district.nodes for district in districts))
    return ByHead(nodes, districts[0].source, Patch.of(graph, nodes), computed, came_from, joined)
