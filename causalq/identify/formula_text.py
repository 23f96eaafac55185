"""A formula as text, as LaTeX, and as an expression tree."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from causalq.graph.mixed import Graph
from causalq.graph.walks import Nodes
from causalq.identify.expression import Expression, Fraction, Prob, Sum
from causalq.identify.latex import latex_name


class Style(NamedTuple):
    name: Callable[[str], str]
    bar: str
    sum: str
    times: str
    brackets: str
    ratio: str


def _plain_name(name: str) -> str:
    """In quotes if it could be taken for a part of the formula, or for another name with a prime."""
    return '"' + name.replace('"', '""') + '"' if set(name) & set(",|()[]{}'\"") else name


TEXT = Style(_plain_name, " | ", "Σ_{{{}}} {}", " ", "[{}]", "{} / {}")
LATEX = Style(latex_name, r" \mid ", r"\sum_{{{}}} {}", r" \, ", r"\left[ {} \right]", r"\frac{{{}}}{{{}}}")


class Writer(NamedTuple):
    """A sum reaches as far to the right as it can. A bound name that is already in use gets a prime."""

    graph: Graph
    style: Style

    def write(self, expression: Expression, asked: Nodes) -> str:
        return self._written(expression, dict.fromkeys(asked | expression.free, 0))

    def _names(self, nodes: Nodes, primes: Mapping[str, int]) -> str:
        return ", ".join(self.style.name(node) + "'" * primes[node] for node in self.graph.sort(nodes))

    def _written(self, expression: Expression, primes: Mapping[str, int]) -> str:
        style = self.style
        if isinstance(expression, Prob):
            sides = (self._names(nodes, primes) for nodes in (expression.of, expression.given) if nodes)
            return f"P({style.bar.join(sides)})"
        if isinstance(expression, Sum):
            inner = {**primes, **{node: primes.get(node, -1) + 1 for node in expression.over}}
            body = self._written(expression.body, inner)
            divides = style is TEXT and isinstance(expression.body, Fraction) and expression.body.bottom
            return style.sum.format(
                self._names(expression.over, inner), style.brackets.format(body) if divides else body
            )
        if not expression.bottom:
            return self._product(expression.top, primes)
        sides = (
            style.brackets.format(text)
            if style is TEXT and not (len(factors) == 1 and isinstance(factors[0], Prob))
            else text
            for factors in (expression.top, expression.bottom)
            for text in [self._product(factors, primes)]
        )
        return style.ratio.format(*sides)

    def _product(self, factors: tuple[Expression, ...], primes: Mapping[str, int]) -> str:
        words = [self._written(factor, primes) for factor in factors]
        closed = (isinstance(factor, Prob) or i == len(factors) - 1 for i, factor in enumerate(factors))
        parts = (
            word if is_closed else self.style.brackets.format(word)
            for word, is_closed in zip(words, closed, strict=True)
        )
        return self.style.times.join(parts) or "1"


def tree(graph: Graph, expression: Expression) -> dict[str, Any]:
    if isinstance(expression, Prob):
        return {"p": list(graph.sort(expression.of)), "given": list(graph.sort(expression.given))}
    if isinstance(expression, Sum):
        return {"sum": list(graph.sort(expression.over)), "of": tree(graph, expression.body)}
    sides = [[tree(graph, factor) for factor in factors] for factors in (expression.top, expression.bottom)]
    top, bottom = (side[0] if len(side) == 1 else {"product": side} for side in sides)
    return {"ratio": [top, bottom]} if expression.bottom else top
