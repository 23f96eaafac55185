"""Find the conditions that cannot occur.

Rule 2 turns some conditions into treatments, after which the effect no longer says whether they can occur. That
takes P(given | do), which need not be identifiable, nor covered by a partial q. Putting a uniform kernel in the
place of each one that is unknown gives a table whose zeros are all true zeros.
"""

from collections.abc import Mapping

from causalq.engine.evidence import table_at
from causalq.engine.sources import Lenient, MissingTableError, Source, source_of, source_under
from causalq.graph.intrinsic import closure, intrinsic_sets_meeting
from causalq.graph.walks import Nodes
from causalq.identify.hedge import NodeQuery, star_graph
from causalq.model.causal_model import CausalModel
from causalq.model.table import ONE, Table
from causalq.planning.scopes import Scopes

_SMALL_BITS = 16  # log2 of the cells of a kernel that is cheap to search for zeros; a larger one may have some
_PATIENCE = 60.0  # seconds, by the tariff, that this check may add to a query


def unseen_part(query: NodeQuery, joint: NodeQuery) -> NodeQuery:
    """Return the factor of P(given | do) that the `joint` effect lacks: the moved conditions under all the others."""
    moved = query.given & joint.do
    return NodeQuery(moved, query.do | (query.given - moved))


def possible(model: CausalModel, conditions: NodeQuery, at: Mapping[str, int], memory: float) -> Table | None:
    """Return a table that is zero where the conditions surely cannot occur, or None if it would cost too much."""
    lenient = with_certain_zeros(model, conditions, at)
    if lenient is None:
        return ONE
    scaled = table_at(lenient, conditions, at, memory, _PATIENCE, model.memo)
    return None if scaled is None else scaled[0]


def with_certain_zeros(model: CausalModel, conditions: NodeQuery, at: Mapping[str, int]) -> Source | None:
    """Return the model's source with a uniform kernel for each unknown one, or None if no kernel has a zero."""
    unknown, has_zeros = model.memo.get(("zeros", conditions), lambda: _unknown_and_zeros(source_of(model), conditions))
    return Lenient(source_under(model, conditions.do, at), unknown) if has_zeros else None


def _unknown_and_zeros(source: Source, conditions: NodeQuery) -> tuple[Nodes, bool]:
    star = star_graph(source.graph, conditions)
    unknown: set[str] = set()
    has_zeros = False
    for district, shape in zip(star.districts, Scopes(star, source.sizes).shapes, strict=True):
        try:
            if closure(source.graph, district) != district:
                unknown |= district
            elif shape.bits <= _SMALL_BITS:
                has_zeros |= not source.kernel(district).values.all()
            else:
                _require_heads(source, district)
                has_zeros = True
        except MissingTableError:
            unknown |= district
    return frozenset(unknown), has_zeros


def _require_heads(source: Source, district: Nodes) -> None:
    for intrinsic in intrinsic_sets_meeting(source.graph, district, district):
        if intrinsic.count(source.sizes):
            source.given_q(intrinsic)
