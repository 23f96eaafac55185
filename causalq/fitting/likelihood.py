"""The kernel of an intrinsic set as a function of its q parameters, with exact derivatives.

A cell's probability is linear in each head's table, and reads one row of it. So raising one *column* of a table
by 1, in all its rows at once, changes each cell by exactly its derivative for the row that it reads. All columns
go through the Möbius transform together, along one extra axis.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from itertools import combinations
from math import prod
from typing import Any, NamedTuple

import numpy as np

from causalq.data.tally import Codes, cell_numbers
from causalq.engine.mobius import Mobius
from causalq.errors import LimitError
from causalq.graph.intrinsic import Intrinsic, intrinsic_sets_meeting
from causalq.graph.mixed import Graph
from causalq.graph.walks import Nodes
from causalq.model.table import BATCH, Array, Sizes, Table
from causalq.words import amount, listing

MOST_PARAMETERS = 4_000  # of one district; each Newton step factorises a square matrix of this side
_MOST_CELLS = 2**24  # of a single node's table, or of a district's cells times its columns
_MOST_COUNTED = 20_000  # heads that are counted for the message, so that a refusal comes quickly
_MOST_COUNTED_NAMES = 20 * _MOST_COUNTED  # heads times members, since each head of a large district costs more
_DENSE_WORK = 4e8  # multiplications in J'J that are done densely, which saves importing scipy
_FULL_ROW = 3  # a Jacobian with a nonzero in one of every so many entries gains nothing from being sparse


class Block(NamedTuple):
    """Where one head's table lies in the vector of parameters."""

    intrinsic: Intrinsic
    head: tuple[str, ...]
    tail: tuple[str, ...]
    start: int
    rows: int
    columns: int


def blocks_of(graph: Graph, district: Nodes, sizes: Sizes) -> list[Block]:
    """The layout of a district's parameters. Raises LimitError, quickly, if they are too many to fit."""
    blocks: list[Block] = []
    total = columns = 0
    more = ""
    for intrinsic in intrinsic_sets_meeting(graph, district, district):
        head = graph.sort(intrinsic.head)
        tail = graph.sort(intrinsic.tail)
        block = Block(intrinsic, head, tail, total, prod(sizes[v] for v in tail), prod(sizes[v] - 1 for v in head))
        if block.columns:
            blocks.append(block)
        total += block.rows * block.columns
        columns += block.columns
        if len(blocks) * len(district) > _MOST_COUNTED_NAMES or len(blocks) > _MOST_COUNTED:
            more = "over "
            break
    cells = prod(sizes[v] for v in district | Intrinsic.of(graph, district).tail)
    if len(district) == 1:  # fitted in closed form
        too_large = cells > _MOST_CELLS
    else:
        too_large = cells * columns > _MOST_CELLS or total > MOST_PARAMETERS
    if too_large:
        names = listing(graph.sort(district), most=5)
        raise LimitError(
            f"the district of {names} is too large to fit: it has {more}{amount(total)} "
            f"parameters and {amount(cells)} cells. The limits are {MOST_PARAMETERS:,} parameters, and "
            f"{_MOST_CELLS:,} for cells times heads. Merge states, or drop bidirected edges or parents"
        )
    return blocks


def axes_of(graph: Graph, nodes: Nodes) -> tuple[str, ...]:
    """The parents outside a set, then the set."""
    return graph.sort(Intrinsic.of(graph, nodes).tail - nodes) + graph.sort(nodes)


class Kernel:
    """The kernel of `nodes`, flat over `axes`."""

    def __init__(self, graph: Graph, nodes: Nodes, sizes: Sizes, blocks: list[Block]) -> None:
        self.graph = graph
        self.nodes = nodes
        self.sizes = sizes
        self.parameters = sum(block.rows * block.columns for block in blocks)
        self.blocks = {block.intrinsic.nodes: block for block in blocks if block.intrinsic.nodes <= nodes}
        self.axes = axes_of(graph, nodes)
        self._sets = {nodes: self.axes}
        self.shape = [sizes[v] for v in self.axes]
        self.own_cells = prod(sizes[v] for v in nodes)
        self._owners = [key for key, block in self.blocks.items() for _ in range(block.columns)]
        self._met: dict[Nodes, Intrinsic] = {}

    def table(self, flat: Array) -> Table:
        return Table.of(self.axes, self.shape, flat)

    def uniform(self) -> Array:
        chances = [1 / prod(self.sizes[v] for v in block.head) for block in self.blocks.values()]
        return np.repeat(np.array(chances), [block.rows * block.columns for block in self.blocks.values()])

    def q(self, theta: Array, block: Block, raised: Array | None = None) -> Table:
        values = theta[block.start : block.start + block.rows * block.columns].reshape(block.rows, block.columns)
        axes = block.tail + block.head
        shape = [self.sizes[v] for v in block.tail] + [self.sizes[v] - 1 for v in block.head]
        if raised is None:
            return Table.of(axes, shape, values)
        return Table.of((*axes, BATCH), [*shape, raised.shape[1]], values[..., None] + raised)

    def with_subsets(self) -> Kernel:
        """A kernel whose cells are followed by those of every smaller intrinsic set."""
        extended = Kernel(self.graph, self.nodes, self.sizes, list(self.blocks.values()))
        extended._sets |= {nodes: axes_of(self.graph, nodes) for nodes in self.blocks}
        return extended

    def value(self, theta: Array, raised: Array | None = None) -> Array:
        """With `raised`, of columns by variants: one kernel for each variant, along a last axis."""

        def head_table(intrinsic: Intrinsic) -> Table:
            block = self.blocks[intrinsic.nodes]
            first = self._first_columns[intrinsic.nodes]
            q = self.q(theta, block, None if raised is None else raised[first : first + block.columns])
            rest = intrinsic.nodes & intrinsic.tail
            return mobius.fgmt(rest).times(q) if rest else q

        mobius = Mobius(self.graph, self.sizes, head_table)
        mobius.met = self._met
        sizes = {v: self.sizes[v] for v in self.axes} | {BATCH: 1 if raised is None else raised.shape[1]}
        parts = [
            mobius.fgmt(nodes).spread([*(v for v in axes if sizes[v] > 1), BATCH], sizes).reshape(-1, sizes[BATCH])
            for nodes, axes in self._sets.items()
        ]
        mobius.forget()
        values = parts[0] if len(parts) == 1 else np.concatenate(parts)
        return values.ravel() if raised is None else values

    def slopes(self, theta: Array) -> Array:
        """Cells by columns: the derivative of each cell for the parameter that `reads` names."""
        both = self.value(theta, np.eye(len(self._owners), len(self._owners) + 1))
        return both[:, :-1] - both[:, -1:]

    @cached_property
    def _first_columns(self) -> Mapping[Nodes, int]:
        return {key: i for i, key in reversed(list(enumerate(self._owners)))}

    @cached_property
    def reads(self) -> Codes:
        """Cells by columns: the number of the parameter that each cell reads in each column."""
        return np.concatenate([self._reads(axes) for axes in self._sets.values()])

    def _reads(self, axes: tuple[str, ...]) -> Codes:
        shape = [self.sizes[v] for v in axes]
        cells = np.arange(prod(shape))
        states = {v: cells // prod(shape[i + 1 :]) % shape[i] for i, v in enumerate(axes)}
        parts = [np.zeros((len(cells), 0), np.intp)]
        for block in self.blocks.values():
            columns = [states.get(v, np.zeros_like(cells)) for v in block.tail]
            rows = cell_numbers(columns, [self.sizes[v] for v in block.tail], len(cells))
            parts.append(block.start + rows[:, None] * block.columns + np.arange(block.columns))
        return np.concatenate(parts, axis=1)

    def jacobian(self, slopes: Array) -> Any:
        """Cells by parameters: a numpy array if that is small or full, and else a sparse one."""
        cells, columns = slopes.shape
        if cells * self.parameters**2 <= _DENSE_WORK or self.parameters <= _FULL_ROW * columns:
            dense = np.zeros((cells, self.parameters))
            np.put_along_axis(dense, self.reads, slopes, axis=1)
            return dense
        from scipy.sparse import csr_array

        starts = np.arange(cells + 1) * columns
        return csr_array((slopes.ravel(), self.reads.ravel(), starts), (cells, self.parameters))

    def gradient(self, slopes: Array, weights: Array) -> Array:
        return np.bincount(self.reads.ravel(), (slopes * weights[:, None]).ravel(), self.parameters).astype(float)

    def information(self, slopes: Array, weights: Array) -> Array:
        """J' diag(weights) J."""
        scaled = self.jacobian(slopes * np.sqrt(weights)[:, None])
        product = scaled.T @ scaled
        return np.asarray(product if isinstance(product, np.ndarray) else product.toarray())

    @cached_property
    def _pairs(self) -> Codes:
        """The pairs of columns that can stand in one product: those of heads with no variable in common."""
        heads = [frozenset(self.blocks[key].head) for key in self._owners]
        pairs = [(i, j) for i, j in combinations(range(len(heads)), 2) if heads[i].isdisjoint(heads[j])]
        return np.array(pairs, np.intp).reshape(-1, 2)

    def curvature(self, theta: Array, slopes: Array, weights: Array) -> Array | None:
        """The second derivatives of the cells, summed with `weights`; None if that would cost too much."""
        if len(slopes) * len(self._owners) ** 2 > 2 * _MOST_CELLS or not len(self._pairs):
            return None
        left, right = self._pairs.T
        raised = np.zeros((len(self._owners), len(left) + 1))
        raised[left, np.arange(len(left))] = raised[right, np.arange(len(left))] = 1
        both = self.value(theta, raised)
        mixed = (both[:, :-1] - both[:, -1:] - slopes[:, left] - slopes[:, right]) * weights[:, None]
        places = self.reads[:, left] * self.parameters + self.reads[:, right]
        half = np.bincount(places.ravel(), mixed.ravel(), self.parameters**2).reshape(self.parameters, -1)
        return np.asarray(half + half.T, float)
