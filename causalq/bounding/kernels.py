"""The kernels of a bound come from a model's own numbers, or from a sample."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np

from causalq.bounding.assumptions import Doubt
from causalq.engine.evidence import table_at
from causalq.engine.sources import Source, source_of
from causalq.errors import LimitError
from causalq.fitting.layout import axes_of
from causalq.graph.mixed import Graph
from causalq.graph.walks import Nodes, around
from causalq.identify.hedge import NodeQuery
from causalq.model.causal_model import CausalModel, Cpts
from causalq.model.open_rows import second_fit, with_second_fit
from causalq.model.table import Array, Table
from causalq.words import listing

_KERNEL_SECONDS = 60.0  # by the planner's tariff, to sum the hidden nodes out of one kernel


class Kernels(ABC):
    """This gives the kernel of any intrinsic set. The defaults are for numbers that are exact."""

    model: CausalModel
    are_estimated = False
    doubt: Doubt | None = None  # an arrow of the model's graph, which few units use

    def critical_value(self, level: float) -> float:
        return 0.0

    def variances(self, gradients: Mapping[Nodes, Array], count: int) -> Array:
        """Return the variances of `count` quantities, from their derivatives for the cells of some kernels."""
        return np.full(count, np.nan)

    def counts(self, axes: Sequence[str]) -> Table | None:
        """Return the units in each cell of a table, if the numbers come from any."""
        return None

    def draws(self, nodes: Nodes) -> Array:
        """Return draws by cells: a kernel's errors as new samples would give them, in pairs of opposite sign."""
        raise NotImplementedError

    def redrawn(self, nodes: Nodes, draw: int, inflation: float) -> Table:
        """Return a kernel with one draw of its sampling errors. A cell may fall below 0."""
        axes = axes_of(self.model.graph, nodes)
        sizes = self.model.sizes
        cells = self.kernel(nodes).spread(axes, sizes).ravel() + inflation * self.draws(nodes)[draw]
        return Table.of(axes, [sizes[axis] for axis in axes], cells)

    def fit_notes(self) -> list[str]:
        return []

    @abstractmethod
    def kernel(self, nodes: Nodes, second: bool = False) -> Table:
        """Return the kernel of an intrinsic set, in the best fit or in the `second`."""

    @abstractmethod
    def hiding(self, nodes: Nodes) -> Kernels:
        """Return the same numbers in the graph that is left."""

    @abstractmethod
    def saturated(self, order: Sequence[str]) -> Kernels:
        """Return the distribution of a few variables, in a graph with an arrow from each to every later one."""


def complete_model(model: CausalModel, order: Sequence[str]) -> CausalModel:
    fixed = model.graph.fixed
    graph = Graph(order, [(a, b) for a, b in combinations(order, 2) if b not in fixed], fixed=fixed)
    return CausalModel(graph, {name: model.states[name] for name in order}, origin=model.origin)


class ModelKernels(Kernels):
    def __init__(self, model: CausalModel, memory: float) -> None:
        self.model = model
        self._memory = memory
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
        answer = table_at(source, query, {}, self._memory, _KERNEL_SECONDS)
        if answer is None:
            names = listing(self.model.graph.sort(query.target))
            raise LimitError(f"the distribution of {names} is too costly to work out; ask for fewer variables")
        table, scale = answer
        return Table(table.axes, np.asarray(np.ldexp(table.values, scale.exponent)))

    def hiding(self, nodes: Nodes) -> Kernels:
        return ModelKernels(self.model.hiding(nodes), self._memory)

    def saturated(self, order: Sequence[str]) -> Kernels:
        bare = complete_model(self.model, order)
        model = self._with_conditionals(bare, self._source)
        if self._second is not self._source:
            model = with_second_fit(model, self._with_conditionals(bare, self._second))
        return ModelKernels(model, self._memory)

    def _with_conditionals(self, bare: CausalModel, source: Source) -> CausalModel:
        graph = bare.graph
        sizes = bare.sizes
        joint = self._effect(source, NodeQuery(frozenset(graph.random), graph.fixed))
        margin = Table.of(graph.nodes, [sizes[v] for v in graph.nodes], np.array(joint.spread(graph.nodes, sizes)))
        tables = {}
        for node in reversed(graph.random):
            rest = margin.sum_out((node,))
            tables[node] = margin.over(rest, 1 / sizes[node])
            margin = rest
        return bare.changed(parameters=Cpts(graph, tables))
