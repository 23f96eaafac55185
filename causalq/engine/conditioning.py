"""Find the conditions that cannot occur.

Rule 2 turns some conditions into treatments, after which the effect no longer says whether they can occur. That
takes P(given | do), which need not be identifiable, nor covered by a partial q. Putting a uniform kernel in the
place of each one that is unknown gives a table whose zeros are all true zeros.
"""

from __future__ import annotations

from collections.abc import Mapping

from causalq.engine.evidence import table_at
from causalq.engine.sources import Lenient, MissingTableError, Source
from causalq.graph.intrinsic import closure, intrinsic_sets_meeting
from causalq.graph.walks import Nodes
from causalq.identify.hedge import NodeQuery, star_graph
from causalq.model.table import ONE, Table
from causalq.planning.scopes import Scopes

_SMALL_BITS = 16  # log2 of the cells of a kernel that is cheap to search for zeros; a larger one may have some
_PATIENCE = 60.0  # seconds, by the tariff, that this check may add to a query


def possible(source: Source, query: NodeQuery, at: Mapping[str, int], memory: float) -> Table | None:
    """A table that is zero where the conditions surely cannot occur; None if it would cost too much."""
    conditions = NodeQuery(query.given, query.do)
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
    if not has_zeros:
        return ONE
    found = table_at(Lenient(source, frozenset(unknown)), conditions, at, memory, _PATIENCE)
    if found is None:
        return None
    table, _ = found
    return table


def _require_heads(source: Source, district: Nodes) -> None:
    for intrinsic in intrinsic_sets_meeting(source.graph, district, district):
        if intrinsic.count(source.sizes):
            source.given_q(intrinsic)
