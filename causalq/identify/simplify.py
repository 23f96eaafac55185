"""Shorter formulas. Every rule is an identity for positive distributions with the graph's m-separations."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import permutations, product

from causalq.effort import Effort
from causalq.graph.mixed import Graph
from causalq.graph.separation import Cut
from causalq.graph.walks import NOBODY, Nodes
from causalq.identify.expression import Algebra, Expression, Fraction, Prob, Sum

Factors = list[Expression]


def _parts(expression: Expression) -> tuple[Factors, Factors]:
    if isinstance(expression, Fraction):
        return list(expression.top), list(expression.bottom)
    return [expression], []


class Simplifier(Algebra):
    def __init__(self, graph: Graph, effort: Effort) -> None:
        self.graph, self.effort, self.cut = graph, effort, Cut(graph)
        self._needed: dict[tuple[Nodes, Nodes], Nodes] = {}

    def needed(self, of: Nodes, given: Nodes) -> Nodes:
        """The conditions that m-separation does not drop."""
        if (of, given) not in self._needed:
            ancestral = self.cut.ancestors(of | given)
            self.effort.spend(len(ancestral))
            fewer = given & self.cut.connected(of, given, ancestral)
            self._needed[of, given] = given if fewer == given else self.needed(of, fewer)
        return self._needed[of, given]

    def prob(self, of: Nodes, given: Nodes) -> Expression:
        return Prob(of, self.needed(of, given)) if of else Fraction(())

    def _holds_given(self, p: Prob, given: Nodes) -> bool:
        """Is p the same with these conditions as with its own?"""
        if not p.of.isdisjoint(given):
            return False
        both = self.needed(p.of, p.given | given)
        return both == self.needed(p.of, given) == self.needed(p.of, p.given)

    def _chained(self, later: Expression, earlier: Expression) -> Prob | None:
        """P(a | b, c) P(b | c) = P(a, b | c)."""
        if not (isinstance(later, Prob) and isinstance(earlier, Prob)) or not later.of.isdisjoint(earlier.free):
            return None
        self.effort.spend(1)
        given = (later.given | earlier.given) - earlier.of
        if self._holds_given(earlier, given) and self._holds_given(later, given | earlier.of):
            return Prob(later.of | earlier.of, given)
        return None

    def _chain_all(self, factors: Factors) -> Factors:
        """Join terms, two at a time, for as long as any two will."""
        factors = list(factors)
        while True:
            pairs = ((i, j, self._chained(factors[i], factors[j])) for i, j in permutations(range(len(factors)), 2))
            found = next((pair for pair in pairs if pair[2]), None)
            if found is None or found[2] is None:
                return factors
            factors = [factor for k, factor in enumerate(factors) if k not in found[:2]] + [found[2]]

    def fraction(self, top: Factors, bottom: Factors | None = None) -> Expression:
        above: Factors = []
        below: Factors = []
        for factors, (same, other) in ((top, (above, below)), (bottom or [], (below, above))):
            for factor in factors:
                own, inverse = _parts(factor)
                same += own
                other += inverse
        self.effort.spend(1 + sum(factor.terms for factor in above + below))
        for factor in list(below):
            if factor in above:
                above.remove(factor)
                below.remove(factor)
        for whole, part in product(above, below):
            # P(a, b | c) / P(b | c) = P(a | b, c)
            if (
                isinstance(whole, Prob)
                and isinstance(part, Prob)
                and part.of <= whole.of
                and self._holds_given(part, whole.given)
            ):
                above.remove(whole)
                below.remove(part)
                return self.fraction([*above, self.prob(whole.of - part.of, whole.given | part.of)], below)
        return super().fraction(sorted(above, key=self._place), sorted(below, key=self._place))

    def _place(self, factor: Expression) -> tuple[bool, list[int], list[int]]:
        """Terms in causal order, then sums: one order for equal products, so that they cancel."""
        own = factor.of if isinstance(factor, Prob) else factor.over if isinstance(factor, Sum) else NOBODY
        ranks = (sorted((self.graph.rank[v] for v in nodes), reverse=True) for nodes in (own, factor.free))
        return not isinstance(factor, Prob), next(ranks), next(ranks)

    def sum(self, over: Nodes, body: Expression) -> Expression:
        bound = set(over)
        while bound:
            top, bottom = _parts(body)
            rewrites = (self._summed(node, top, bottom) for node in reversed(self.graph.sort(bound)))
            if found := next((rewrite for rewrite in rewrites if rewrite), None):
                bound.remove(found[0])
                body = self.fraction(found[1], bottom)
            elif inner := next(self._liftable(top, bottom, bound), None):
                top.remove(inner)
                bound |= inner.over
                body = self.fraction([*top, inner.body], bottom)
            else:
                return self._grouped(bound, top, bottom)
        return body

    def _summed(self, node: str, top: Factors, bottom: Factors) -> tuple[str, Factors] | None:
        """The top without a node, if the sum over it has a closed form: mostly, if it sums to one."""
        self.effort.spend(1 + len(top) // 8)
        inside = [factor for factor in top if node in factor.free]
        if not inside or any(node in factor.free for factor in bottom):
            return None
        only, *more = self._chain_all(inside)
        outside = [factor for factor in top if node not in factor.free]
        if not more and isinstance(only, Prob) and node in only.of:
            return node, [*outside, self.prob(only.of - {node}, only.given)]
        if not more and isinstance(only, Sum):
            return node, [*outside, self.sum(only.over | {node}, only.body)]
        return None

    def _liftable(self, top: Factors, bottom: Factors, bound: set[str]) -> Iterator[Sum]:
        """The inner sums that can join the outer one without capturing a name."""
        used = bound.union(*(factor.free for factor in top + bottom))
        return (f for f in top if isinstance(f, Sum) and not bound.isdisjoint(f.free) and used.isdisjoint(f.over))

    def _grouped(self, bound: set[str], top: Factors, bottom: Factors) -> Expression:
        """One sum for each group of factors that bound names tie together, and the other factors outside."""
        sums: Factors = []
        while bound:
            names = {self.graph.sort(bound)[0]}
            while more := bound.intersection(NOBODY.union(*(f.free for f in top + bottom if names & f.free))) - names:
                names |= more
            inside = ([f for f in factors if names & f.free] for factors in (top, bottom))
            sums.append(Sum(frozenset(names), self.fraction(*inside)))
            top, bottom = ([f for f in factors if not names & f.free] for factors in (top, bottom))
            bound = bound - names
        return self.fraction(top + sums, bottom)

    def compact(self, expression: Expression) -> Expression:
        """The last pass: join terms by the chain rule. Earlier, that would hide factors that cancel."""
        if isinstance(expression, Prob):
            return self.prob(expression.of, expression.given)
        if isinstance(expression, Sum):
            shorter = self.sum(expression.over, self.compact(expression.body))
        else:
            sides = ([self.compact(factor) for factor in factors] for factors in (expression.top, expression.bottom))
            top, bottom = _parts(self.fraction(*sides))
            shorter = self.fraction(self._chain_all(top), self._chain_all(bottom))
        return self.compact(shorter) if shorter.terms < expression.terms else shorter
