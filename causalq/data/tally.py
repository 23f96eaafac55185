"""Count rows over a set of variables, keeping only the distinct cells so that memory does not grow with the rows."""

from collections.abc import Container, Mapping, Sequence
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from causalq.model.table import Array, Sizes, Table

Codes = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]

_DENSE = 2**18  # cells: a table this small is counted whole, which is quicker than sorting its rows
_MOST_PENDING = 64  # batches that wait to be merged


def cell_numbers(columns: Sequence[Codes], sizes: Sequence[int], rows: int) -> Codes:
    """Return each row's place in a table, with the last column varying fastest."""
    numbers: Codes = np.zeros(rows, np.int32 if prod(sizes) < 2**31 else np.int64)
    for column, size in zip(columns, sizes, strict=True):
        numbers *= size
        numbers += column
    return numbers


def groups(columns: Sequence[Codes], sizes: Sequence[int], rows: int) -> tuple[Codes, int]:
    """Return a number for each row, equal for equal rows, and a bound on the numbers that is not far above `rows`."""
    numbers = np.zeros(rows, np.int64)
    bound = 1
    for column, size in zip(columns, sizes, strict=True):
        if bound * size >= 2**62:
            numbers, bound = _renumbered(numbers)
        numbers *= size
        numbers += column
        bound *= size
    return (numbers, bound) if bound <= max(rows, 64) else _renumbered(numbers)


def _renumbered(numbers: NDArray[np.int64]) -> tuple[NDArray[np.int64], int]:
    distinct, inverse = np.unique(numbers, return_inverse=True)
    return inverse.astype(np.int64), len(distinct)


class Tally:
    """A tally keeps `counts` of distinct `cells`, which has a row for each of `names` and a column for each cell."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = tuple(names)
        self.cells: Codes = np.zeros((len(names), 0), np.int16)
        self.counts: Array = np.zeros(0)
        self._pending: list[tuple[Codes, Array]] = []

    def add(self, codes: Mapping[str, Codes], weights: Array | None, sizes: Sizes) -> None:
        self._pending.append(self._distinct([codes[name] for name in self.names], weights, sizes))
        pending_cells = sum(len(counts) for _, counts in self._pending)
        if len(self._pending) > _MOST_PENDING or pending_cells > max(len(self.counts), _DENSE):
            self.merge(sizes)

    def finish(self, renumber: Mapping[str, Codes], sizes: Sizes) -> None:
        """Give the states, which were numbered as they came, their final numbers."""
        for cells in (self.cells, *(cells for cells, _ in self._pending)):
            for row, name in zip(cells, self.names, strict=True):
                row[:] = renumber[name][row]
        self.merge(sizes)

    def merge(self, sizes: Sizes) -> None:
        cells = np.concatenate([self.cells, *(cells for cells, _ in self._pending)], axis=1)
        counts = np.concatenate([self.counts, *(counts for _, counts in self._pending)])
        self._pending = []
        self.cells, self.counts = self._distinct(list(cells), counts, sizes)

    def _distinct(self, columns: list[Codes], weights: Array | None, sizes: Sizes) -> tuple[Codes, Array]:
        shape = [sizes[name] for name in self.names]
        rows = len(columns[0])
        if prod(shape) <= _DENSE and len(shape) <= 32:
            counts = np.bincount(cell_numbers(columns, shape, rows), weights)
            (seen,) = counts.nonzero()
            return np.array(np.unravel_index(seen, shape), np.int16), counts[seen].astype(float)
        numbers, bound = groups(columns, shape, rows)
        counts = np.bincount(numbers, weights, bound)
        example = np.zeros(bound, np.intp)
        example[numbers] = np.arange(rows)
        (seen,) = counts.nonzero()
        return np.array([column[example[seen]] for column in columns], np.int16), counts[seen].astype(float)

    def columns(self, names: Sequence[str]) -> list[Codes]:
        return [self.cells[self.names.index(name)] for name in names]

    def table(self, names: Sequence[str], sizes: Sizes, counts: Array | None = None) -> Table:
        """Return the margin on some of the variables as a dense table. `counts` replaces the observed counts."""
        shape = [sizes[name] for name in names]
        numbers = cell_numbers(self.columns(names), shape, len(self.counts))
        dense = np.bincount(numbers, self.counts if counts is None else counts, prod(shape))
        return Table.of(names, shape, dense.astype(float))


def empty_configuration(counts: Table, cell: Mapping[str, int], first: Container[str]) -> dict[str, int]:
    """Return a minimal part of an empty cell that never occurs either, dropping the variables of `first` first."""
    kept = {axis: cell[axis] for axis in counts.axes}
    for axis in sorted(counts.axes, key=lambda axis: (axis not in first, -counts.axes.index(axis))):
        fewer = {other: state for other, state in kept.items() if other != axis}
        if not counts.at(fewer).values.any():
            kept = fewer
    return kept
