"""Derive a formula by the ID algorithm (Figure 3). Callers have ruled out a hedge, so line 5 is never reached."""

from typing import NamedTuple

from causalq.graph.mixed import Graph
from causalq.graph.walks import Nodes, components, reach
from causalq.identify.expression import Algebra, Expression
from causalq.identify.hedge import NodeQuery, exchange


class _Carried(NamedTuple):
    """The recursion carries this distribution over `nodes` down. No expression means the observed one."""

    nodes: Nodes
    expression: Expression | None = None


def formula(graph: Graph, query: NodeQuery, algebra: Algebra) -> Expression:
    """Return the formula of an identifiable query. With conditions z, it is P(y, z | do(x)) / P(z | do(x))."""
    target, do, given = exchange(graph, query)
    joint = _Identifier(graph, algebra).id(target | given, do - graph.fixed, _Carried(frozenset(graph.random)))
    return algebra.fraction([joint], [algebra.sum(target, joint)]) if given else joint


class _Identifier(NamedTuple):
    graph: Graph
    algebra: Algebra

    def id(self, y: Nodes, x: Nodes, p: _Carried) -> Expression:
        graph, algebra = self
        v = p.nodes
        if not x:  # line 1
            return self.margin(p, y)
        if (ancestors := reach(y, graph.parents, v)) != v:  # line 2
            margin = None if p.expression is None else self.margin(p, ancestors)
            return self.id(y, x & ancestors, _Carried(ancestors, margin))
        if w := v - x - reach(y, graph.parents, v - x):  # line 3
            return self.id(y, x | w, p)
        districts = components(graph.sort(v - x), graph.spouses)
        if len(districts) > 1:  # line 4
            return algebra.sum(v - y - x, algebra.fraction([self.id(s, v - s, p) for s in districts]))
        (s,) = districts
        district = reach(s, graph.spouses, v)
        assert district != v, "line 5: a hedge"
        factors = algebra.fraction([self.conditional(p, node) for node in graph.sort(district)])
        if district == s:  # line 6
            return algebra.sum(s - y, factors)
        return self.id(y, x & district, _Carried(district, factors))  # line 7

    def margin(self, p: _Carried, nodes: Nodes) -> Expression:
        if p.expression is None:
            return self.algebra.prob(nodes, self.graph.fixed)
        return self.algebra.sum(p.nodes - nodes, p.expression)

    def conditional(self, p: _Carried, node: str) -> Expression:
        """Return P(node | earlier nodes) in the carried distribution; the observed one gets the napkin graph wrong."""
        before = frozenset(other for other in p.nodes if self.graph.rank[other] < self.graph.rank[node])
        if p.expression is None:
            return self.algebra.prob(frozenset((node,)), before | self.graph.fixed)
        upto = self.margin(p, before | {node})
        return self.algebra.fraction([upto], [self.margin(p, before)]) if before else upto
