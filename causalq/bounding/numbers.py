"""Where the kernels of a bound come from: a model's own numbers, or a sample."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from causalq.engine.evidence import table_at
from causalq.engine.sources import Source, source_of
from causalq.errors import LimitError
from causalq.graph.mixed import Graph
from causalq.graph.walks import Nodes, around
from causalq.identify.hedge import NodeQuery
from causalq.model.causal_model import CausalModel
from causalq.model.open_rows import second_fit, with_second_fit
from causalq.model.parameters import Cpts
from causalq.model.table import Table
from causalq.words import listing

_KERNEL_SECONDS = 60.0  # by the planner's tariff, to sum the hidden nodes out of one kernel


class Numbers(ABC):
    model: CausalModel

    @abstractmethod
    def kernel(self, nodes: Nodes, second: bool = False) -> Table:
        """Of an intrinsic set. A `second` fit is as good, and differs where the data leave it open."""

    @abstractmethod
    def hiding(self, nodes: Nodes) -> Numbers:
        """The same numbers in the graph that is left."""

    @abstractmethod
    def saturated(self, order: Sequence[str]) -> Numbers:
        """The distribution of a few variables, in the graph that has an arrow from each to every later one."""


def complete_model(model: CausalModel, order: Sequence[str]) -> CausalModel:
    fixed = model.graph.fixed
    graph = Graph(order, [(a, b) for a, b in combinations(order, 2) if b not in fixed], fixed=fixed)
    return CausalModel(graph, {name: model.states[name] for name in order}, origin=model.origin)


class ModelNumbers(Numbers):
    def __init__(self, model: CausalModel, memory: float) -> None:
        self.model, self._memory = model, memory
        other = second_fit(model)
        self._source = source_of(model)
        self._second = self._source if other is None else source_of(other)
        self._kernels: dict[tuple[Nodes, Source], Table] = {}

    def kernel(self, nodes: Nodes, second: bool = False) -> Table:
        source = self._second if second else self._source
        if (nodes, source) not in self._kernels:
            if self.model.hides_numbers:
                table = self._effect(source, NodeQuery(nodes, around(nodes, self.model.graph.parents) - nodes))
            else:
                table = source.kernel(nodes)
            self._kernels[nodes, source] = table
        return self._kernels[nodes, source]

    def _effect(self, source: Source, query: NodeQuery) -> Table:
        found = table_at(source, query, {}, self._memory, _KERNEL_SECONDS)
        if found is None:
            names = listing(self.model.graph.sort(query.target))
            raise LimitError(f"the distribution of {names} is too costly to work out; ask for fewer variables")
        table, scale = found
        return Table(table.axes, np.asarray(np.ldexp(table.values, scale.exponent)))

    def hiding(self, nodes: Nodes) -> Numbers:
        return ModelNumbers(self.model.hiding(nodes), self._memory)

    def saturated(self, order: Sequence[str]) -> Numbers:
        bare = complete_model(self.model, order)
        model = self._with_conditionals(bare, self._source)
        if self._second is not self._source:
            model = with_second_fit(model, self._with_conditionals(bare, self._second))
        return ModelNumbers(model, self._memory)

    def _with_conditionals(self, bare: CausalModel, source: Source) -> CausalModel:
        graph, sizes = bare.graph, bare.sizes
        joint = self._effect(source, NodeQuery(frozenset(graph.random), graph.fixed))
        margin = Table.of(graph.nodes, [sizes[v] for v in graph.nodes], np.array(joint.spread(graph.nodes, sizes)))
        tables = {}
        for node in reversed(graph.random):
            rest = margin.sum_out((node,))
            tables[node] = margin.over(rest, 1 / sizes[node])
            margin = rest
        return bare.changed(parameters=Cpts(graph, tables))
