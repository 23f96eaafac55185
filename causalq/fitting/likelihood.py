"""Compute an intrinsic set's kernel from its q parameters, with exact derivatives, for many blocks at once.

A cell's probability is linear in each head's table, and reads one row of it. So raising one *column* of a table
by 1, in all its rows at once, changes each cell by exactly its derivative for the row that it reads. All columns
go through the Möbius transform together, along one extra axis.

Every array here has the blocks along its first axis.
"""

from collections.abc import Mapping
from functools import cached_property
from itertools import combinations
from math import prod

import numpy as np

from causalq.data.tally import Codes, cell_numbers
from causalq.engine.mobius import Mobius
from causalq.fitting.jacobian import Jacobian
from causalq.fitting.layout import HeadLayout, Layout, axes_of
from causalq.graph.intrinsic import Intrinsic
from causalq.graph.walks import Nodes
from causalq.model.table import BATCH, ROW, Array, Table

_MOST_CURVATURE = 2**25  # cells times the square of the columns; past that, second derivatives cost too much


class Kernel:
    def __init__(self, layout: Layout, nodes: Nodes, with_subsets: bool = False) -> None:
        """If `with_subsets` is set, the kernel's cells are followed by those of every smaller intrinsic set."""
        self.layout = layout
        self.nodes = nodes
        self._heads = {head.intrinsic.nodes: head for head in layout.heads if head.intrinsic.nodes <= nodes}
        sets = dict.fromkeys([nodes, *self._heads] if with_subsets else [nodes])
        self._axes = {subset: [v for v in axes_of(layout.graph, subset) if v not in layout.shared] for subset in sets}
        self._owners = [key for key, head in self._heads.items() for _ in range(head.columns)]
        self._met: dict[Nodes, Intrinsic] = {}

    def with_subsets(self) -> Kernel:
        return Kernel(self.layout, self.nodes, with_subsets=True)

    def uniform(self, blocks: int) -> Array:
        heads = self.layout.heads
        sizes = self.layout.sizes
        probabilities = np.array([1 / prod(sizes[v] for v in head.head) for head in heads])
        return np.tile(np.repeat(probabilities, [head.rows * head.columns for head in heads]), (blocks, 1))

    def _q(self, theta: Array, head: HeadLayout, raised: Array | None) -> Table:
        sizes = self.layout.sizes
        values = theta[:, head.start : head.start + head.rows * head.columns].reshape(-1, head.rows, head.columns)
        axes = (ROW, *head.tail, *head.head)
        shape = [len(theta), *(sizes[v] for v in head.tail), *(sizes[v] - 1 for v in head.head)]
        if raised is None:
            return Table.of(axes, shape, values)
        first = self._first_columns[head.intrinsic.nodes]
        variants = values[..., None] + raised[first : first + head.columns]
        return Table.of((*axes, BATCH), [*shape, raised.shape[1]], variants)

    def value(self, theta: Array, raised: Array | None = None) -> Array:
        """Return the cells at `theta`. With `raised`, of columns by variants, a last axis has each variant's cells."""

        def head_table(intrinsic: Intrinsic) -> Table:
            q = self._q(theta, self._heads[intrinsic.nodes], raised)
            rest = intrinsic.nodes & intrinsic.tail
            return mobius.fgmt(rest).times(q) if rest else q

        mobius = Mobius(self.layout.graph, self.layout.sizes, head_table)
        mobius.met = self._met
        blocks = len(theta)
        variants = 1 if raised is None else raised.shape[1]
        sizes = {v: self.layout.sizes[v] for v in self._axes[self.nodes]} | {ROW: blocks, BATCH: variants}
        parts = [
            mobius.fgmt(nodes)
            .spread([ROW, *(v for v in axes if sizes[v] > 1), BATCH], sizes)
            .reshape(blocks, -1, variants)
            for nodes, axes in self._axes.items()
        ]
        mobius.forget()
        values = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)
        return values[:, :, 0] if raised is None else values

    def jacobian(self, theta: Array) -> Jacobian:
        both = self.value(theta, np.eye(len(self._owners), len(self._owners) + 1))
        return Jacobian(both[:, :, :-1] - both[:, :, -1:], self._reads, self.layout.block_parameters)

    @cached_property
    def _first_columns(self) -> Mapping[Nodes, int]:
        return {key: i for i, key in reversed(list(enumerate(self._owners)))}

    @cached_property
    def _reads(self) -> Codes:
        return np.concatenate([self._reads_of(axes) for axes in self._axes.values()])

    def _reads_of(self, axes: list[str]) -> Codes:
        sizes = self.layout.sizes
        shape = [sizes[v] for v in axes]
        cells = np.arange(prod(shape))
        states = {v: cells // prod(shape[i + 1 :]) % shape[i] for i, v in enumerate(axes)}
        parts: list[Codes] = [np.zeros((len(cells), 0), np.intp)]
        for head in self._heads.values():
            columns = [states.get(v, np.zeros_like(cells)) for v in head.tail]
            rows = cell_numbers(columns, [sizes[v] for v in head.tail], len(cells))
            parts.append(head.start + rows[:, None] * head.columns + np.arange(head.columns))
        return np.concatenate(parts, axis=1)

    @cached_property
    def _pairs(self) -> Codes:
        """Return the pairs of columns that can stand in one product: those of heads with no variable in common."""
        heads = [frozenset(self._heads[key].head) for key in self._owners]
        pairs = [(i, j) for i, j in combinations(range(len(heads)), 2) if heads[i].isdisjoint(heads[j])]
        return np.array(pairs, np.intp).reshape(-1, 2)

    def curvature(self, theta: Array, slopes: Array, weights: Array) -> Array | None:
        """Return the sum over cells of weight times the cell's Hessian, or None if that is zero or costs too much."""
        if slopes.size * len(self._owners) > _MOST_CURVATURE or not len(self._pairs):
            return None
        left, right = self._pairs.T
        raised = np.zeros((len(self._owners), len(left) + 1))
        raised[left, np.arange(len(left))] = raised[right, np.arange(len(left))] = 1
        both = self.value(theta, raised)
        mixed = (both[:, :, :-1] - both[:, :, -1:] - slopes[:, :, left] - slopes[:, :, right]) * weights[:, :, None]
        blocks, parameters = theta.shape
        rows = np.arange(blocks)[:, None, None] * parameters + self._reads[:, left]
        places = rows * parameters + self._reads[:, right]
        half = np.bincount(places.ravel(), mixed.ravel(), blocks * parameters**2).reshape(blocks, parameters, -1)
        return np.asarray(half + half.transpose(0, 2, 1), float)
