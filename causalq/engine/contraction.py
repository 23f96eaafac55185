"""Multiply tables and sum variables out, in whole-array passes."""

import heapq
from collections.abc import Callable, Container, Sequence
from itertools import combinations
from math import prod
from typing import Any

import numpy as np

from causalq.engine.threads import matmul
from causalq.model.table import ONE, ROW, Array, Table

_SMALL = 2048  # products with fewer cells cost only their overhead
_FEW_TABLES = 6  # more, each near underflow, could reach it before they are rescaled
_VAST = 2**21  # cells of a product on the way; fresh memory for a larger one costs more than the arithmetic
_SHUFFLE = 2654435761  # mixes up ties, so that a long run of evidence for one state cannot make another underflow
_RUN = 64  # cells in a row that make a BLAS call worth its overhead
_TINY_MATRIX = 16  # cells of each product in a stack; below this, einsum saves a BLAS call for each

Rescale = Callable[[Table], Table]


def unchanged(table: Table) -> Table:
    return table


def contract(tables: Sequence[Table], summed: Container[str], rescale: Rescale = unchanged) -> Table:
    """Sum the product of `tables` over `summed`, without building it. `rescale` is applied to each table made."""
    if len(tables) < 2:
        return tables[0].sum_out(summed) if tables else ONE
    left = _fewer(tables, rescale) if len(tables) > _FEW_TABLES else list(tables)
    if (total := _in_one_call(left, summed)) is not None:
        return rescale(total)
    left.sort(key=lambda table: table.values.size)
    while len(left) > 2:  # the two that make the smallest are joined
        i, j = min(combinations(range(len(left)), 2), key=lambda pair: _joined_cells(left[pair[0]], left[pair[1]]))
        cells = _joined_cells(left[i], left[j])
        is_vast = cells > _VAST and cells > _kept_cells(left, summed)
        if is_vast and (axis := _outer_axis(left[i], left[j], summed)) is not None:
            return rescale(_state_by_state(left, summed, axis))
        left.append(rescale(_pair(left.pop(j), left.pop(i), ())))
        left.sort(key=lambda table: table.values.size)
    small, large = left
    return rescale(_pair(large, small, summed))


def _fewer(tables: Sequence[Table], rescale: Rescale) -> list[Table]:
    """Multiply the smallest tables together until few are left."""
    heap = [(table.values.size, i * _SHUFFLE % 2**32, table) for i, table in enumerate(tables)]
    heapq.heapify(heap)
    while len(heap) > _FEW_TABLES:
        _, i, small = heapq.heappop(heap)
        _, _, large = heapq.heappop(heap)
        joined = rescale(_pair(large, small, ()))
        heapq.heappush(heap, (joined.values.size, i, joined))
    return [table for _, _, table in heap]


def _outer_axis(small: Table, large: Table, summed: Container[str]) -> str | None:
    """Pick an axis of `large` that is not summed; if possible, one that `small` has too."""
    kept = [axis for axis in large.axes if axis not in summed and axis != ROW]
    return min(kept, key=lambda axis: axis not in small.axes, default=None)


def _state_by_state(tables: Sequence[Table], summed: Container[str], axis: str) -> Table:
    """Contract one state of `axis` at a time, so that the products on the way are smaller and reuse their memory."""
    size = max(_cells(table, [axis]) for table in tables)
    axes, first = contract([table.at({axis: 0}) for table in tables], summed)
    values = np.empty((size, *first.shape))
    values[0] = first
    del first
    for state in range(1, size):
        values[state] = contract([table.at({axis: state}) for table in tables], summed).aligned(axes)
    return Table((axis, *axes), values)


def _kept_cells(tables: Sequence[Table], summed: Container[str]) -> int:
    lengths = {axis: length for axes, values in tables for axis, length in zip(axes, values.shape, strict=True)}
    return prod(length for axis, length in lengths.items() if axis not in summed)


def _joined_cells(one: Table, other: Table) -> int:
    return one.values.size * _cells(other, [axis for axis in other.axes if axis not in one.axes])


def _in_one_call(tables: Sequence[Table], summed: Container[str]) -> Table | None:
    """Contract by one einsum if the product is so small that Python is most of its cost; else return None.

    Rows that are kept do not count, and come last, so that each call's innermost loop runs along them.
    """
    numbers: dict[str, int] = {}
    operands: list[Any] = []
    cells = 1
    for axes, values in tables:
        for axis, length in zip(axes, values.shape, strict=True):
            if axis not in numbers:
                numbers[axis] = len(numbers)
                cells *= 1 if axis == ROW and ROW not in summed else length
        if cells > _SMALL:
            return None
        operands += [values, [numbers[axis] for axis in axes]]
    kept = tuple(sorted([axis for axis in numbers if axis not in summed], key=ROW.__eq__))
    return Table(kept, np.asarray(np.einsum(*operands, [numbers[axis] for axis in kept])))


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
    """Return a long stretch of neighbouring axes that only `large` has: its last if that will do, or its longest."""
    runs: list[list[str]] = [[]]
    for axis in large.axes:
        if axis in small.axes:
            runs.append([])
        else:
            runs[-1].append(axis)
    best = runs[-1] if _cells(large, runs[-1]) >= _RUN else max(runs, key=lambda run: _cells(large, run))
    return tuple(best) if _cells(large, best) >= _RUN else ()


def _along_run(large: Table, small: Table, inner: str, run: tuple[str, ...]) -> Table:
    """Contract by stacked matrix products over views of `large`, which is copied only if `run` does not end it."""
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
