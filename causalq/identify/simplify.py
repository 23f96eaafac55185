"""Shorten formulas. Every rule is an identity for positive distributions with the graph's m-separations."""

from collections.abc import Iterator, Sequence
from itertools import permutations, product

from causalq.graph.mixed import Graph
from causalq.graph.separation import Cut
from causalq.graph.walks import NOBODY, Nodes
from causalq.identify.expression import Algebra, Expression, Fraction, Prob, Sum
from causalq.limits import Effort

Factors = list[Expression]

_FACTORS_PER_VISIT = 8  # effort is counted in visits to a node, and one of those pays for scanning this many factors


def _parts(expression: Expression) -> tuple[Factors, Factors]:
    if isinstance(expression, Fraction):
        return list(expression.top), list(expression.bottom)
    return [expression], []


def _flattened(top: Sequence[Expression], bottom: Sequence[Expression]) -> tuple[Factors, Factors]:
    """Return the numerator and denominator of the same ratio, with no fraction inside them."""
    above: Factors = []
    below: Factors = []
    for factor in top:
        numerator, denominator = _parts(factor)
        above += numerator
        below += denominator
    for factor in bottom:
        numerator, denominator = _parts(factor)
        below += numerator
        above += denominator
    return above, below


def _tied_to(name: str, bound: set[str], factors: Factors) -> set[str]:
    """Return the bound names that a chain of factors links to `name`."""
    names = {name}
    while True:
        mentioned = NOBODY.union(*(factor.free for factor in factors if names & factor.free))
        more = (bound & mentioned) - names
        if not more:
            return names
        names |= more


class Simplifier(Algebra):
    def __init__(self, graph: Graph, effort: Effort) -> None:
        self.graph = graph
        self.effort = effort
        self.cut = Cut(graph)
        self._needed: dict[tuple[Nodes, Nodes], Nodes] = {}

    def needed(self, of: Nodes, given: Nodes) -> Nodes:
        """Return the conditions of P(of | given) that m-separation does not drop."""
        if (of, given) not in self._needed:
            ancestral = self.cut.ancestors(of | given)
            self.effort.spend(len(ancestral))
            fewer = given & self.cut.connected(of, given, ancestral)
            self._needed[of, given] = given if fewer == given else self.needed(of, fewer)
        return self._needed[of, given]

    def prob(self, of: Nodes, given: Nodes) -> Expression:
        return Prob(of, self.needed(of, given)) if of else Fraction(())

    def _holds_given(self, p: Prob, given: Nodes) -> bool:
        """Say whether `p` is the same with the conditions `given` as with its own."""
        if not p.of.isdisjoint(given):
            return False
        both = self.needed(p.of, p.given | given)
        return both == self.needed(p.of, given) == self.needed(p.of, p.given)

    def _chained(self, later: Expression, earlier: Expression) -> Prob | None:
        """Join two terms by the chain rule, P(a | b, c) P(b | c) = P(a, b | c), or return None."""
        if not (isinstance(later, Prob) and isinstance(earlier, Prob)) or not later.of.isdisjoint(earlier.free):
            return None
        self.effort.spend(1)
        given = (later.given | earlier.given) - earlier.of
        if self._holds_given(earlier, given) and self._holds_given(later, given | earlier.of):
            return Prob(later.of | earlier.of, given)
        return None

    def _chain_one_pair(self, factors: Factors) -> Factors | None:
        for i, j in permutations(range(len(factors)), 2):
            if (joined := self._chained(factors[i], factors[j])) is not None:
                return [factor for k, factor in enumerate(factors) if k not in (i, j)] + [joined]
        return None

    def _chain_all(self, factors: Factors) -> Factors:
        """Join terms, two at a time, for as long as any two will."""
        while (fewer := self._chain_one_pair(factors)) is not None:
            factors = fewer
        return factors

    def fraction(self, top: Sequence[Expression], bottom: Sequence[Expression] = ()) -> Expression:
        above, below = _flattened(top, bottom)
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
        """Return a sort key that puts terms in causal order and then sums, so that equal products cancel."""
        if isinstance(factor, Prob):
            return False, self._ranks(factor.of), self._ranks(factor.free)
        return True, self._ranks(factor.over if isinstance(factor, Sum) else NOBODY), self._ranks(factor.free)

    def _ranks(self, nodes: Nodes) -> list[int]:
        return sorted([self.graph.rank[v] for v in nodes], reverse=True)

    def sum(self, over: Nodes, body: Expression) -> Expression:
        bound = set(over)
        while bound:
            top, bottom = _parts(body)
            if (summed := self._sum_any(bound, top, bottom)) is not None:
                node, top = summed
                bound.remove(node)
                body = self.fraction(top, bottom)
            elif (inner := next(self._liftable(top, bottom, bound), None)) is not None:
                top.remove(inner)
                bound |= inner.over
                body = self.fraction([*top, inner.body], bottom)
            else:
                return self._grouped(bound, top, bottom)
        return body

    def _sum_any(self, bound: set[str], top: Factors, bottom: Factors) -> tuple[str, Factors] | None:
        """Return the last bound node that can be summed out, and the numerator without it."""
        for node in reversed(self.graph.sort(bound)):
            if (rest := self._summed(node, top, bottom)) is not None:
                return node, rest
        return None

    def _summed(self, node: str, top: Factors, bottom: Factors) -> Factors | None:
        """Sum a node out of the numerator, as in sum_a P(a, b | c) = P(b | c); return None if no rule applies."""
        self.effort.spend(1 + len(top) // _FACTORS_PER_VISIT)
        inside = [factor for factor in top if node in factor.free]
        if not inside or any(node in factor.free for factor in bottom):
            return None
        only, *more = self._chain_all(inside)
        outside = [factor for factor in top if node not in factor.free]
        if not more and isinstance(only, Prob) and node in only.of:
            return [*outside, self.prob(only.of - {node}, only.given)]
        if not more and isinstance(only, Sum):
            return [*outside, self.sum(only.over | {node}, only.body)]
        return None

    def _liftable(self, top: Factors, bottom: Factors, bound: set[str]) -> Iterator[Sum]:
        """Yield the inner sums that can join the outer one without capturing a name."""
        used = bound.union(*(factor.free for factor in top + bottom))
        return (f for f in top if isinstance(f, Sum) and not bound.isdisjoint(f.free) and used.isdisjoint(f.over))

    def _grouped(self, bound: set[str], top: Factors, bottom: Factors) -> Expression:
        """Make one sum for each group of factors that bound names tie together, and leave the other factors outside."""
        sums: Factors = []
        while bound:
            names = _tied_to(self.graph.sort(bound)[0], bound, top + bottom)
            inside = ([f for f in factors if names & f.free] for factors in (top, bottom))
            sums.append(Sum(frozenset(names), self.fraction(*inside)))
            top, bottom = ([f for f in factors if not names & f.free] for factors in (top, bottom))
            bound = bound - names
        return self.fraction(top + sums, bottom)

    def compact(self, expression: Expression) -> Expression:
        """Join terms by the chain rule. This is the last pass, since earlier it would hide factors that cancel."""
        if isinstance(expression, Prob):
            return self.prob(expression.of, expression.given)
        if isinstance(expression, Sum):
            shorter = self.sum(expression.over, self.compact(expression.body))
        else:
            top = [self.compact(factor) for factor in expression.top]
            bottom = [self.compact(factor) for factor in expression.bottom]
            top, bottom = _parts(self.fraction(top, bottom))
            shorter = self.fraction(self._chain_all(top), self._chain_all(bottom))
        return self.compact(shorter) if shorter.terms < expression.terms else shorter
