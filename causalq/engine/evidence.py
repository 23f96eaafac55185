"""Compute tables for queries that hold some targets at one state, such as the conditions of a conditional effect.

Slicing those out of each kernel before the steps can make a table far smaller, though it leaves no q. The
probability of much evidence can be too small for a float, so it is kept with an exponent of its own.
"""

from collections.abc import Mapping, Sequence
from math import frexp

import numpy as np

from causalq.engine.eid import TABULATED_BITS, eid
from causalq.engine.sources import Source
from causalq.graph.walks import Nodes
from causalq.identify.hedge import NodeQuery, star_graph
from causalq.model.causal_model import Memo
from causalq.model.table import Table
from causalq.planning.memory import roughly
from causalq.planning.plan import Plan, final_bits
from causalq.planning.scopes import shapes_of
from causalq.planning.search import plan_for

NEAR_UNDERFLOW = 1e-30  # a table whose largest cell is below this is lifted, long before a product could reach 1e-308

_FRAGILE = 1e-150  # the product of two smaller cells is lost to underflow
_MOST_WATCHED = 2**16  # cells; evidence gathers in small tables first, and a pass over a large one costs time
MAY_UNDERFLOW = (
    "the conditioning values make some states over 1e100 times as likely as others, which is near the limit of "
    "floating point. If other conditions speak as strongly the opposite way, a row may be wrong, or be taken as "
    "impossible"
)


class Scale:
    """A scale lifts tables that near underflow. Their true product is 2 ** `exponent` times that of the lifted ones."""

    exponent = 0
    is_fragile = False  # some table's cells are too far apart for one lift to keep them all

    def __call__(self, table: Table) -> Table:
        largest = table.values.max()
        if 0 < largest < NEAR_UNDERFLOW:
            _, power = frexp(largest)
            self.exponent += power
            table = Table(table.axes, np.asarray(np.ldexp(table.values, -power)))
        return self.watched(table)

    def watched(self, table: Table) -> Table:
        values = table.values
        if values.size <= _MOST_WATCHED and not self.is_fragile and values.min() < _FRAGILE:
            self.is_fragile = bool(np.count_nonzero(values) > np.count_nonzero(values >= _FRAGILE))
        return table


class Sliced(Source):
    """This source is another one with some random variables at one state. Its kernels are right only as tables."""

    is_sliced = True

    def __init__(self, source: Source, evidence: Mapping[str, int]) -> None:
        super().__init__(source.graph, source.sizes, {**source.at, **evidence})
        self.source = source
        self.evidence = evidence

    def kernel(self, nodes: Nodes) -> Table:
        return self.source.kernel(nodes).at(self.evidence)


def can_be_tabulated(source: Source, query: NodeQuery) -> bool:
    if not any(source.graph.spouses.values()):  # its tables are those of the file
        return True
    return max(shape.bits for shape in shapes_of(star_graph(source.graph, query), (), source.sizes)) <= TABULATED_BITS


def sliced_plan(
    source: Source, query: NodeQuery, evidence: Mapping[str, int], memory: float, order: Sequence[str] | None = None
) -> tuple[Plan, Source] | None:
    """Return a plan and its source sliced at `evidence`; None if nothing is sliced or a district is too large."""
    if query.target.isdisjoint(evidence) or not can_be_tabulated(source, query):
        return None
    sliced = Sliced(source, evidence)
    return plan_for(sliced, query, memory, order, "table"), sliced


def table_at(
    source: Source,
    query: NodeQuery,
    evidence: Mapping[str, int],
    memory: float,
    seconds: float,
    memo: Memo | None = None,
) -> tuple[Table, Scale] | None:
    """Compute an identifiable effect at the `evidence`, or return None if it would take over `memory` or `seconds`."""
    evidence = {node: state for node, state in evidence.items() if node in query.target}

    def planned() -> tuple[Plan, bool]:
        sliced = sliced_plan(source, query, evidence, memory)
        return (plan_for(source, query, memory), False) if sliced is None else (sliced[0], True)

    key = ("table", query, frozenset(source.at), frozenset(evidence), roughly(memory))
    plan, is_sliced = planned() if memo is None else memo.get(key, planned)
    if plan.memory > memory or plan.seconds > seconds or final_bits(plan) > TABULATED_BITS:
        return None
    scale = Scale()
    return eid(plan, Sliced(source, evidence) if is_sliced else source, rescale=scale).table(evidence, scale), scale
