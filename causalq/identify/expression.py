"""Represent formulas in the observed distribution. A sum binds its names, hiding outer ones."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from causalq.graph.walks import NOBODY, Nodes


@dataclass(frozen=True)
class Prob:
    of: Nodes
    given: Nodes = NOBODY
    terms = 1

    @cached_property
    def free(self) -> Nodes:
        return self.of | self.given


@dataclass(frozen=True)
class Sum:
    over: Nodes
    body: Expression

    @cached_property
    def free(self) -> Nodes:
        return self.body.free - self.over

    @cached_property
    def terms(self) -> int:
        return self.body.terms


@dataclass(frozen=True)
class Fraction:
    """A fraction is the product of `top` over the product of `bottom`. An empty product is 1."""

    top: tuple[Expression, ...]
    bottom: tuple[Expression, ...] = ()

    @cached_property
    def free(self) -> Nodes:
        return NOBODY.union(*(factor.free for factor in self.top + self.bottom))

    @cached_property
    def terms(self) -> int:
        return sum(factor.terms for factor in self.top + self.bottom)


Expression = Prob | Sum | Fraction


def renamed(expression: Expression, old: str, new: str) -> Expression:
    """Return the expression with `old` replaced by `new` wherever no sum binds it."""
    if old not in expression.free:
        return expression
    if isinstance(expression, Prob):
        return Prob(*(nodes - {old} | {new} if old in nodes else nodes for nodes in (expression.of, expression.given)))
    if isinstance(expression, Sum):
        return Sum(expression.over, renamed(expression.body, old, new))
    return Fraction(*(tuple(renamed(part, old, new) for part in side) for side in (expression.top, expression.bottom)))


class Algebra:
    """An algebra builds formulas just as they are written. `Simplifier` builds equal, shorter ones."""

    def prob(self, of: Nodes, given: Nodes) -> Expression:
        return Prob(of, given)

    def fraction(self, top: Sequence[Expression], bottom: Sequence[Expression] = ()) -> Expression:
        if len(top) == 1 and not bottom:
            return top[0]
        return Fraction(tuple(top), tuple(bottom))

    def sum(self, over: Nodes, body: Expression) -> Expression:
        return Sum(over, body) if over else body
