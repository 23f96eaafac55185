"""Run one plan for many cases at once: each kernel is sliced at every case's states, along the axis ROW."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from causalq.engine.eid import eid
from causalq.engine.evidence import NEAR_UNDERFLOW, Scale, Sliced
from causalq.engine.sources import Source
from causalq.graph.walks import Nodes
from causalq.identify.hedge import NodeQuery
from causalq.model.table import ROW, Table
from causalq.planning.search import plan_for

CaseStates = Mapping[str, NDArray[np.integer[Any]]]


class _AtRows(Source):
    is_sliced = True

    def __init__(self, source: Source, names: Collection[str]) -> None:
        super().__init__(source.graph, source.sizes, {**source.at, **dict.fromkeys(names, 0)})
        self.states: CaseStates = {}
        self._source = source
        self._kernels: dict[Nodes, Table] = {}

    def kernel(self, nodes: Nodes) -> Table:
        if nodes not in self._kernels:
            self._kernels[nodes] = self._source.kernel(nodes)
        return self._kernels[nodes].at_rows(self.states)


class RowPlan:
    """This plans a query whose variables `names` have a state in each case, and whose `evidence` is the same in all."""

    def __init__(
        self, source: Source, query: NodeQuery, evidence: Mapping[str, int], names: Collection[str], memory: float
    ) -> None:
        self._source = _AtRows(Sliced(source, evidence), names)
        self.plan = plan_for(self._source, query, memory, None, "table")
        self.scale = Scale()

    def in_proportion(self, states: CaseStates) -> Table:
        """Return the joint table of each case, up to a constant factor of that case's own."""
        self._source.states = states
        return eid(self.plan, self._source, rescale=self._lifted).table(None, self._lifted)

    def _lifted(self, table: Table) -> Table:
        if ROW not in table.axes:
            return self.scale(table)
        others = tuple(i for i, axis in enumerate(table.axes) if axis != ROW)
        largest = table.values.max(others, keepdims=True)
        if largest.min(initial=1.0, where=largest > 0) < NEAR_UNDERFLOW:
            _, powers = np.frexp(largest)
            table = Table(table.axes, np.asarray(np.ldexp(table.values, -powers)))
        return self.scale.watched(table)
