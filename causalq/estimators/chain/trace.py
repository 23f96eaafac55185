"""Record how the weights are worked out, so that derivatives can be taken back to their fits (reverse mode).

An *adjoint* is a table of the derivatives of some quantities, along BATCH, for the cells of another table. Along an
axis that it lacks, it is constant.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np

from causalq.data.tally import Mask
from causalq.estimators.nuisance.regression import Regressed
from causalq.model.table import BATCH, ROW, Array, Table

Back = Callable[[Table], None]
"""Such a function passes a result's adjoint on to whatever that was made from."""


class Trace:
    """The steps of one calculation. Unless it `records`, it keeps nothing."""

    def __init__(self, mass: Array, records: bool) -> None:
        self.mass = mass  # each row's sampling weight times its count
        self._records = records
        self._steps: list[tuple[Traced, Back]] = []

    def traced(self, table: Table, back: Back | None = None) -> Traced:
        """With no way `back`, the table is a constant."""
        result = Traced(table, self)
        if back is not None and self._records:
            self._steps.append((result, back))
        return result

    def go_back(self, count: int, seeds: Iterable[tuple[Traced, Table]]) -> None:
        """From the adjoints of some results, work out `of_fits` and `of_mass` for `count` quantities."""
        self.count = count
        self.of_fits: dict[Regressed, Array] = {}  # quantities by parameters
        self.of_mass = np.zeros((count, len(self.mass)))
        for result, adjoint in seeds:
            result.add(adjoint)
        for result, back in reversed(self._steps):
            if result.adjoint is not None:
                back(result.adjoint)
                result.adjoint = None

    def add_to(self, fit: Regressed, gradient: Array) -> None:
        self.of_fits[fit] = self.of_fits.get(fit, 0) + gradient

    def by_rows(self, adjoint: Table) -> Array:
        """Return quantities by rows."""
        return adjoint.spread((BATCH, ROW), {BATCH: self.count, ROW: len(self.mass)})


class Traced:
    """A table, with the arithmetic that the weights need."""

    def __init__(self, table: Table, trace: Trace) -> None:
        self.table = table
        self.axes = table.axes
        self._trace = trace
        self.adjoint: Table | None = None

    def add(self, adjoint: Table) -> None:
        """Take an adjoint, summed over any axes that this table lacks."""
        adjoint = adjoint.margin({BATCH, *self.axes})
        self.adjoint = adjoint if self.adjoint is None else self.adjoint.plus(adjoint)

    def times(self, factor: Traced | Table) -> Traced:
        table = factor.table if isinstance(factor, Traced) else factor

        def back(adjoint: Table) -> None:
            self.add(adjoint.times(table))
            if isinstance(factor, Traced):
                factor.add(adjoint.times(self.table))

        return self._trace.traced(self.table.times(table), back)

    def plus(self, other: Traced) -> Traced:
        total = self.table.plus(other.table)

        def back(adjoint: Table) -> None:
            whole = adjoint.times(Table(total.axes, np.ones(total.values.shape)))
            self.add(whole)
            other.add(whole)

        return self._trace.traced(total, back)

    def sum_out(self, axes: Iterable[str]) -> Traced:
        return self._trace.traced(self.table.sum_out(set(axes)), self.add)

    def margin(self, axes: Iterable[str]) -> Traced:
        return self.sum_out(set(self.axes).difference(axes))

    def at(self, states: Mapping[str, int]) -> Traced:
        result = self
        for axis in (axis for axis in states if axis in self.axes):
            size = self.table.values.shape[self.axes.index(axis)]
            result = result.times(Table((axis,), np.eye(size)[states[axis]])).sum_out((axis,))
        return result

    def renamed(self, names: Mapping[str, str]) -> Traced:
        former = {new: old for old, new in names.items() if old in self.axes}
        return self._trace.traced(self.table.renamed(names), lambda adjoint: self.add(adjoint.renamed(former)))

    def inverse(self, floor: Table | None = None) -> Traced:
        """Return 1 / max(this, floor)."""
        axes = self.axes if floor is None else self.table.times(floor).axes
        values = self.table.aligned(axes)
        divisor = values if floor is None else np.maximum(values, floor.aligned(axes))

        def back(adjoint: Table) -> None:
            self.add(adjoint.times(Table(axes, np.asarray(-1.0 * (values == divisor) / divisor**2))))

        return self._trace.traced(Table(axes, np.asarray(1 / divisor)), back)

    @property
    def of_rows(self) -> Array:
        """Return the values, if the only axis is ROW."""
        return self.table.spread((ROW,), {ROW: len(self._trace.mass)})

    def total(self) -> Traced:
        """Return sum(mass * this) over the rows."""
        trace = self._trace

        def back(adjoint: Table) -> None:
            self.add(adjoint.times(Table.of((ROW,), trace.mass.shape, trace.mass)))
            trace.of_mass += trace.by_rows(adjoint) * self.of_rows

        return trace.traced(Table((), np.asarray(self.of_rows @ trace.mass)), back)

    @property
    def number(self) -> float:
        return float(self.table.values)


def over_rows(values: Array | Mask, axes: Sequence[str] = (ROW,)) -> Table:
    return Table.of(tuple(axes), values.shape, np.asarray(values, float))
