"""Find the shortest formula for an effect, within a bound on the work."""

from contextlib import suppress
from typing import NamedTuple

from causalq.graph.mixed import Graph
from causalq.graph.walks import Nodes
from causalq.identify.adjustment import back_door, front_door
from causalq.identify.algorithm import formula
from causalq.identify.expression import Expression, Fraction, Prob, Sum
from causalq.identify.hedge import NodeQuery
from causalq.identify.simplify import Simplifier
from causalq.limits import Effort, ExhaustedError

_EFFORT = 120_000  # visits to a node or a term while simplifying; the formula must not hold up the verdict
_MOST_NODES = 300  # ancestors of the query; ID recurses on them, so past this it is not tried
_MOST_TERMS = 300  # probabilities in a formula; nobody would read a longer one


class Explanation(NamedTuple):
    formula: Expression | None  # None if it is too long
    back_door: Nodes | None
    front_door: Nodes | None


def explain(graph: Graph, query: NodeQuery) -> Explanation:
    """Return the back-door and front-door sets, and the shortest of their formulas and that of ID."""
    back = back_door(graph, query)
    front = front_door(graph, query)
    options = []
    if (general := _simplified_id(graph, query)) is not None:
        options.append(general)
    if not query.do:
        options.append(Prob(query.target, query.given))
    if back is not None:
        options.append(_back_door_formula(query, back))
    if front and not graph.fixed:
        options.append(_front_door_formula(query, front))
    readable = [option for option in options if option.terms <= _MOST_TERMS]
    return Explanation(min(readable, key=_length, default=None), back, front)


def _simplified_id(graph: Graph, query: NodeQuery) -> Expression | None:
    """Return ID's formula, simplified as far as the effort allows, or None if even deriving it costs too much."""
    if len(graph.ancestors(query.target | query.given)) > _MOST_NODES:
        return None
    simplifier = Simplifier(graph, Effort(_EFFORT))
    expression = None
    with suppress(ExhaustedError):
        expression = formula(graph, query, simplifier)
        expression = simplifier.compact(expression)
    return expression


def _back_door_formula(query: NodeQuery, back: Nodes) -> Expression:
    """Return sum_z P(z | given) P(y | x, z, given)."""
    target, do, given = query
    outcome = Prob(target, do | back | given)
    if not back:
        return outcome
    return Sum(back, Fraction((Prob(back, given), outcome)))


def _front_door_formula(query: NodeQuery, front: Nodes) -> Expression:
    """Return sum_m P(m | x) sum_x' P(x') P(y | x', m)."""
    target, do, _ = query
    inner = Sum(do, Fraction((Prob(do), Prob(target, do | front))))
    return Sum(front, Fraction((Prob(front, do), inner)))


def _length(expression: Expression) -> tuple[int, int, int]:
    return expression.terms, len(expression.free), _name_count(expression)


def _name_count(expression: Expression) -> int:
    if isinstance(expression, Prob):
        return len(expression.free)
    if isinstance(expression, Sum):
        return _name_count(expression.body)
    return sum(map(_name_count, expression.top + expression.bottom))
