"""Multiply tables and sum variables out, in whole-array passes."""

from __future__ import annotations

import heapq
from collections.abc import Callable, Container, Sequence
from math import prod

import numpy as np

from causalq.engine.threads import matmul
from causalq.model.table import ONE, Array, Table

_SMALL = 2048  # products with fewer cells cost only their overhead
_RUN = 64  # cells in a row that make a BLAS call worth its overhead
_TINY_MATRIX = 16  # cells of each product in a stack; below this, einsum saves a BLAS call for each

Rescale = Callable[[Table], Table]


def unchanged(table: Table) -> Table:
    return table


def contract(tables: Sequence[Table], summed: Container[str], rescale: Rescale = unchanged) -> Table:
    """The product of `tables`, summed over `summed`, which is never built itself. `rescale` gets each table made."""
    if len(tables) < 2:
        return tables[0].sum_out(summed) if tables else ONE
    # Joining the smallest first leaves two tables of like size, or one large and one small.
    heap = [(table.values.size, i, table) for i, table in enumerate(tables)]
    heapq.heapify(heap)
    while len(heap) > 2:
        _, i, small = heapq.heappop(heap)
        _, _, large = heapq.heappop(heap)
        joined = rescale(_pair(large, small, ()))
        heapq.heappush(heap, (joined.values.size, i, joined))
    (_, _, small), (_, _, large) = heap
    return rescale(_pair(large, small, summed))


def _pair(large: Table, small: Table, summed: Container[str]) -> Table:
    large = large.sum_out([axis for axis in large.axes if axis in summed and axis not in small.axes])
    small = small.sum_out([axis for axis in small.axes if axis in summed and axis not in large.axes])
    inner = [axis for axis in large.axes if axis in summed]
    if large.values.size * small.values.size <= _SMALL or not small.axes:
        return large.times(small).sum_out(inner)
    if len(inner) == 1 and (run := _free_run(large, small)):
        return _along_run(large, small, inner[0], run)
    return _batched(large, small, inner)


def _free_run(large: Table, small: Table) -> tuple[str, ...]:
    """A long stretch of neighbouring axes that only `large` has: its last one if that will do, or its longest."""
    runs: list[list[str]] = [[]]
    for axis in large.axes:
        if axis in small.axes:
            runs.append([])
        else:
            runs[-1].append(axis)
    best = runs[-1] if _cells(large, runs[-1]) >= _RUN else max(runs, key=lambda run: _cells(large, run))
    return tuple(best) if _cells(large, best) >= _RUN else ()


def _along_run(large: Table, small: Table, inner: str, run: tuple[str, ...]) -> Table:
    """A stack of matrix products over views of `large`. It is copied only when `run` is not its last stretch."""
    stack = tuple([axis for axis in large.axes if axis != inner and axis not in run])
    new = tuple([axis for axis in small.axes if axis not in large.axes])
    right = large.aligned((*stack, inner, *run))
    shape = right.shape
    if large.axes[-1] != run[-1]:
        right = np.ascontiguousarray(right)
    right = right.reshape(*shape[: len(stack) + 1], -1)
    left = small.aligned((*stack, *new, inner))
    new_shape = left.shape[len(stack) : -1]
    left = np.ascontiguousarray(left).reshape(*left.shape[: len(stack)], -1, left.shape[-1])
    return Table(stack + new + run, matmul(left, right).reshape(*shape[: len(stack)], *new_shape, *shape[-len(run) :]))


def _batched(large: Table, small: Table, inner: list[str]) -> Table:
    shared = [axis for axis in large.axes if axis in small.axes and axis not in inner]
    own = [axis for axis in large.axes if axis not in small.axes]
    new = [axis for axis in small.axes if axis not in large.axes]
    left = _grouped(small, shared, new, inner)
    right = _grouped(large, shared, inner, own)
    if not inner:
        values = left * right
    elif left.shape[1] * right.shape[2] < _TINY_MATRIX:
        values = np.einsum("bik,bkj->bij", left, right)
    else:
        values = matmul(left, right)
    lengths = dict(zip(large.axes + small.axes, large.values.shape + small.values.shape, strict=True))
    axes = (*shared, *new, *own)
    return Table(axes, values.reshape([lengths[axis] for axis in axes]))


def _grouped(table: Table, *groups: list[str]) -> Array:
    return table.aligned([axis for group in groups for axis in group]).reshape([_cells(table, g) for g in groups])


def _cells(table: Table, axes: Sequence[str]) -> int:
    return prod([length for axis, length in zip(table.axes, table.values.shape, strict=True) if axis in axes])
