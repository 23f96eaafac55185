"""A table is an array with named axes.

An axis of length one is always left out. So a treatment held at one state, and a binary variable held at its
non-last state, cost nothing, and a head of a hundred binary variables is one number.
"""

from collections.abc import Container, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Sizes = Mapping[str, int]
BATCH = "\0"  # an axis for many variants of a table at once; no variable can have this name
ROW = "\0row"  # and one over rows of data


class Table(NamedTuple):
    axes: tuple[str, ...]
    values: Array

    @classmethod
    def of(cls, axes: Sequence[str], shape: Sequence[int], values: Array) -> Table:
        """Lay `values` out over `axes`, the last varying fastest."""
        kept = [(axis, length) for axis, length in zip(axes, shape, strict=True) if length != 1]
        return cls(tuple([axis for axis, _ in kept]), values.reshape([length for _, length in kept]))

    def aligned(self, axes: Sequence[str]) -> Array:
        """Return a view that broadcasts over `axes`, which must include all of this table's."""
        own = self.axes
        if own == axes:
            return self.values
        moved = self.values.transpose([own.index(axis) for axis in axes if axis in own])
        return moved[(*[slice(None) if axis in own else None for axis in axes], ...)]

    def spread(self, axes: Sequence[str], sizes: Sizes) -> Array:
        """Return a read-only view with the full length along each of `axes`."""
        return np.broadcast_to(self.aligned(axes), [sizes[axis] for axis in axes])

    def flat(self, axes: Iterable[str]) -> Array:
        """Return the values in file order for `axes`, which may also name the axes that were left out."""
        return self.aligned([axis for axis in axes if axis in self.axes]).ravel()

    def times(self, other: Table) -> Table:
        if not other.axes:
            return Table(self.axes, np.asarray(self.values * other.values))
        axes = self.axes + tuple([axis for axis in other.axes if axis not in self.axes])
        return Table(axes, self.aligned(axes) * other.aligned(axes))

    def plus(self, other: Table, sign: float = 1.0) -> Table:
        axes = self.axes + tuple(axis for axis in other.axes if axis not in self.axes)
        return Table(axes, np.asarray(self.aligned(axes) + sign * other.aligned(axes)))

    def over(self, other: Table, otherwise: float) -> Table:
        """Divide by a table on some of these axes; 0/0 becomes `otherwise`."""
        below = other.aligned(self.axes)
        out = np.full_like(self.values, otherwise)
        return Table(self.axes, np.divide(self.values, below, out=out, where=below != 0))

    def sum_out(self, nodes: Container[str]) -> Table:
        places = tuple([i for i, axis in enumerate(self.axes) if axis in nodes])
        if not places:
            return self
        return Table(tuple([axis for axis in self.axes if axis not in nodes]), np.asarray(self.values.sum(places)))

    def margin(self, nodes: Container[str]) -> Table:
        return self.sum_out([axis for axis in self.axes if axis not in nodes])

    def at(self, states: Mapping[str, int]) -> Table:
        """Hold some variables at one state each."""
        if not states:
            return self
        index = (*[states.get(axis, slice(None)) for axis in self.axes], ...)
        return Table(tuple([axis for axis in self.axes if axis not in states]), self.values[index])

    def at_rows(self, states: Mapping[str, NDArray[np.integer[Any]]]) -> Table:
        """Look the table up for many rows at once: `states` has each row's states, and the rows become axis ROW."""
        held = [axis for axis in self.axes if axis in states]
        if not held:
            return self
        others = [axis for axis in self.axes if axis not in states]
        whole = self.aligned([*others, *held])
        places = np.ravel_multi_index([states[axis] for axis in held], whole.shape[len(others) :])
        values = whole.reshape(*whole.shape[: len(others)], -1).take(places, axis=-1)
        return Table.of((*others, ROW), values.shape, values)

    def renamed(self, names: Mapping[str, str]) -> Table:
        return Table(tuple([names.get(axis, axis) for axis in self.axes]), self.values) if names else self

    def without_last(self, nodes: Container[str]) -> Table:
        """Leave out the last state of each of `nodes`."""
        values = self.values[(*[slice(-1) if axis in nodes else slice(None) for axis in self.axes], ...)]
        return Table.of(self.axes, values.shape, values)


ONE = Table((), np.ones(()))


def product(tables: Iterable[Table]) -> Table:
    so_far = ONE
    for table in tables:
        so_far = table if so_far is ONE else so_far.times(table)
    return so_far
