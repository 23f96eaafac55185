"""The shortest formula that we can find, within a bound on the work."""

from __future__ import annotations

from contextlib import suppress
from typing import NamedTuple

from causalq.effort import Effort, ExhaustedError
from causalq.graph.mixed import Graph
from causalq.graph.walks import Nodes
from causalq.identify.adjustment import back_door, front_door
from causalq.identify.algorithm import formula
from causalq.identify.expression import Algebra, Expression, Prob, Sum
from causalq.identify.hedge import NodeQuery
from causalq.identify.simplify import Simplifier

_EFFORT = 120_000
_MOST_NODES = 300
_MOST_TERMS = 300


class Explanation(NamedTuple):
    formula: Expression | None  # None if it is too long
    back_door: Nodes | None
    front_door: Nodes | None


def explain(graph: Graph, query: NodeQuery) -> Explanation:
    """ID's formula, unless adjusting for a back-door or front-door set is shorter."""
    target, do, given = query
    back, front = back_door(graph, query), front_door(graph, query)
    found, plain = [], Algebra()
    if len(graph.ancestors(target | given)) <= _MOST_NODES:
        with suppress(ExhaustedError):
            simplifier = Simplifier(graph, Effort(_EFFORT))
            found.append(formula(graph, query, simplifier))
            found[0] = simplifier.compact(found[0])
    if not do:
        found.append(Prob(target, given))
    if back is not None:
        weights = [Prob(back, given)] if back else []
        found.append(plain.sum(back, plain.fraction([*weights, Prob(target, do | back | given)])))
    if front and not graph.fixed:
        inner = plain.sum(do, plain.fraction([Prob(do), Prob(target, do | front)]))
        found.append(plain.sum(front, plain.fraction([Prob(front, do), inner])))
    best = min(found, key=lambda option: (option.terms, len(option.free), _names(option)), default=None)
    return Explanation(best if best and best.terms <= _MOST_TERMS else None, back, front)


def _names(expression: Expression) -> int:
    if isinstance(expression, Prob):
        return len(expression.free)
    return sum(map(_names, (expression.body,) if isinstance(expression, Sum) else expression.top + expression.bottom))
