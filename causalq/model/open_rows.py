"""Track the rows that the data left open: a model keeps a second, equally good fit, and what differs is undefined.

The second fit is special in no way, so a number that depends on an open row at all comes out differently in it.
Whatever is computed from a model is computed from both fits, and so passes on what is left open.
"""

from collections.abc import Iterator, Mapping
from math import prod
from typing import NamedTuple

import numpy as np

from causalq.graph.intrinsic import Intrinsic, closure
from causalq.graph.mixed import Graph
from causalq.graph.walks import Nodes
from causalq.model.causal_model import CausalModel, Cpts, QTables
from causalq.model.table import Array, Table

AGREE = 1e-9  # two fits agree on a probability if it differs by less; a fit's own accuracy is about 1e-10
_NOISE = 1e-11  # a parameter that moves by less has not moved


def differ(one: Array, other: Array) -> np.typing.NDArray[np.bool_]:
    return np.asarray(np.abs(one - other) > AGREE)


def tables_that_differ[Key](first: Mapping[Key, Table], second: Mapping[Key, Table]) -> dict[Key, Table]:
    differing = {}
    for key, table in first.items():
        other = np.broadcast_to(second[key].aligned(table.axes), table.values.shape)
        moved = np.abs(other - table.values) > _NOISE
        if moved.any():
            differing[key] = Table(table.axes, np.where(moved, other, table.values))
    return differing


def second_fit(model: CausalModel) -> CausalModel | None:
    """Return the model with the numbers of its second fit, or None if it leaves nothing open."""
    numbers = model.parameters
    if numbers is None or not numbers.second:
        return None
    if isinstance(numbers, Cpts):
        return model.changed(parameters=Cpts(numbers.graph, {**numbers.tables, **numbers.second}, numbers.where))
    tables = {**numbers.tables, **numbers.second}
    return model.changed(parameters=QTables(numbers.graph, tables, numbers.where, numbers.second_kernels))


def with_second_fit(first: CausalModel, second: CausalModel) -> CausalModel:
    """Return `first`, with `second` kept as its second fit. Both must have one graph and one kind of table."""
    numbers = first.parameters
    others = second.parameters
    if isinstance(numbers, Cpts) and isinstance(others, Cpts):
        return first.changed(parameters=numbers._replace(second=tables_that_differ(numbers.tables, others.tables)))
    assert isinstance(numbers, QTables) and isinstance(others, QTables)
    differing = tables_that_differ(numbers.tables, others.tables)
    return first.changed(parameters=numbers._replace(second=differing, second_kernels=others.kernels))


class OpenTable(NamedTuple):
    """This holds one table in both fits, with a row for each combination of the tail's states."""

    head: tuple[str, ...]
    tail: tuple[str, ...]
    first: Array
    second: Array

    @property
    def open_rows(self) -> list[int]:
        return [int(row) for row in np.flatnonzero((self.first != self.second).any(1))]


def open_tables(model: CausalModel) -> Iterator[OpenTable]:
    numbers = model.parameters
    if isinstance(numbers, Cpts):
        for child, table in numbers.second.items():
            yield _open_table(model, numbers.graph, frozenset((child,)), numbers.tables[child], table)
    elif isinstance(numbers, QTables):
        for head, table in numbers.second.items():
            yield _open_table(model, numbers.graph, head, numbers.tables[head], table)


def _open_table(model: CausalModel, graph: Graph, nodes: Nodes, first: Table, second: Table) -> OpenTable:
    head = graph.sort(nodes)
    tail = graph.sort(Intrinsic.of(graph, closure(graph, nodes)).tail)
    rows = prod(model.sizes[v] for v in tail)
    return OpenTable(head, tail, first.flat(tail + head).reshape(rows, -1), second.flat(tail + head).reshape(rows, -1))


def uneven_rows(count: int, size: int, seed: int) -> Array:
    """Return `count` random distributions over `size` states, to fill the open rows of a second fit."""
    weights = np.random.default_rng(seed).uniform(0.2, 1, (count, size))
    return np.asarray(weights / weights.sum(1, keepdims=True))


def row_states(model: CausalModel, tail: tuple[str, ...], row: int) -> list[tuple[str, str]]:
    states = []
    for name in reversed(tail):
        row, state = divmod(row, model.sizes[name])
        states.append((name, model.states[name][state]))
    return states[::-1]
