"""Fit a conditional as relative frequencies, or as means, within each stratum of the baseline that occurs."""

from collections.abc import Mapping
from math import prod

import numpy as np

from causalq.data.tally import Codes, Mask
from causalq.data.units import Units
from causalq.errors import LimitError
from causalq.estimators.nuisance.conditional import (
    Conditional,
    FitInfluence,
    Pillow,
    WhichFit,
    primed,
    restore_fixed_axes,
)
from causalq.graph.walks import Nodes
from causalq.model.open_rows import uneven_rows
from causalq.model.table import ROW, Array, Sizes, Table
from causalq.words import amount

_STRATUM = "\0stratum"
_MOST_CELLS = 2**24
_MOST_SMOOTHING = 0.5  # units in an empty cell; a rare state gets only its share of one unit
_DEPENDS = 1e-12  # a smaller derivative is rounding


class Frequencies(Conditional):
    """This has a variable's frequencies in each *context*, which is a stratum with a state for each parent."""

    def __init__(self, pillow: Pillow, units: Units, sizes: Sizes) -> None:
        super().__init__(pillow, units, sizes)
        self._strata, self._first_rows = units.strata(pillow.covariates, sizes)
        self._shape = [len(self._first_rows), *(sizes[name] for name in (*pillow.parents, pillow.node))]
        if prod(self._shape) > _MOST_CELLS:
            raise LimitError(
                f"the table of {pillow.node} would have {amount(prod(self._shape))} cells, and the limit is "
                f"{_MOST_CELLS:,}; --method regression needs none"
            )
        contexts = self._strata * prod(self._shape[1:-1]) + units.cells(pillow.parents, sizes)
        self._contexts = np.where(self.complete, contexts, 0)
        mass = units.mass * self.complete
        self._totals = self._by_context(mass)
        self._sums = np.column_stack([self._by_context(mass * column) for column in self.responses(slice(None))])
        self._is_numeric = units.is_numeric(pillow.node)
        self._lone = self._by_context(units.counts * self.complete) <= 1
        self.is_open = not self._totals.all()
        self.has_zeros = not self._is_numeric and not self._sums.all()
        self.smooths = bool(self._lone.any()) if self._is_numeric else self.has_zeros
        self._probabilities = {variant: self._probabilities_of(variant) for variant in ("best", "second", "smoothed")}

    def _by_context(self, values: Array) -> Array:
        return np.bincount(self._contexts, values, prod(self._shape[:-1])).astype(float)

    def _smoothing(self) -> Array:
        if self._is_numeric:
            return np.zeros_like(self._sums)
        pooled = self._sums.sum(0) + _MOST_SMOOTHING
        return np.asarray((self._sums == 0) * np.minimum(pooled / pooled.sum(), _MOST_SMOOTHING))

    def _probabilities_of(self, variant: str) -> Array:
        sums = self._sums + self._smoothing() if variant == "smoothed" else self._sums
        count, size = sums.shape
        probabilities = np.full(sums.shape, 1 / size)
        if variant == "second" and self.is_open:
            probabilities = uneven_rows(count, size, seed=list(self.sizes).index(self.pillow.node))
        return np.asarray(
            np.divide(sums, sums.sum(1, keepdims=True), out=probabilities, where=self._totals[:, None] > 0)
        )

    @property
    def parameter_axes(self) -> dict[str, int]:
        return dict(zip((_STRATUM, *self.pillow.parents, self.pillow.node), self._shape, strict=True))

    def table(self, rows: Codes, at: Mapping[str, int], variant: WhichFit) -> Table:
        axes = (ROW, *self.pillow.parents, self.pillow.node)
        whole = Table(axes, self._probabilities[variant].reshape(self._shape)).at(at)
        values = whole.values[self._strata[rows]] if self.pillow.covariates else whole.values
        return Table.of(whole.axes, values.shape, values)

    def gradient(self, adjoint: Table, table: Table, rows: Codes, at: Mapping[str, int], diagonal: Nodes) -> Table:
        if self.pillow.covariates:
            others = tuple(axis for axis in adjoint.axes if axis != ROW)
            values = adjoint.aligned((ROW, *others))
            by_stratum = np.zeros((self._shape[0], *values.shape[1:]))
            np.add.at(by_stratum, self._strata[rows], values)
            adjoint = Table.of((_STRATUM, *others), by_stratum.shape, by_stratum)
        adjoint = primed(adjoint, sorted(diagonal), self.pillow.parents, self.sizes)
        return restore_fixed_axes(adjoint, at, self.pillow.parents, self.sizes)

    def linearised(self, gradient: Array) -> tuple[Array, Array]:
        by_context = np.diff(gradient.reshape(-1, *self._sums.shape))[..., 0] / self._totals.clip(1e-300)
        residuals = self.responses(slice(None))[1] - self._probabilities["best"][self._contexts, 1]
        return by_context[:, self._contexts] * self.complete, residuals

    def influence(self, gradient: Array, variant: WhichFit) -> FitInfluence:
        """IF(p(v | context)) = 1{the row is in the context} (1{V = v} - p(v | context)) / n(context)."""
        probabilities = self._probabilities[variant]
        slopes = gradient.reshape(-1, *probabilities.shape)
        totals = np.where(self._totals > 0, self._totals, 1.0)
        # Contexts by states by quantities: the influence of one unit in that cell.
        of_cells = ((slopes - (slopes * probabilities).sum(2, keepdims=True)) / totals[:, None]).transpose(1, 2, 0)

        def of_rows(rows: slice) -> Array:
            responses = self.responses(rows) * self.complete[rows]
            if self._is_numeric:
                responses *= self.for_leverage(self.units.weights[rows] / totals[self._contexts[rows]])
            return np.asarray(np.einsum("sr,rsq->qr", responses, of_cells[self._contexts[rows]]))

        if variant != "smoothed":
            return FitInfluence(of_rows, np.zeros((len(slopes), 0)))
        if self._is_numeric:  # one unit shows no spread, so its context is given that of the others
            return FitInfluence(of_rows, (slopes[:, self._lone, 1] - slopes[:, self._lone, 0]) * self._pooled_spread())
        smoothing = self._smoothing()
        empty = smoothing > 0
        return FitInfluence(of_rows, of_cells[empty].T * np.sqrt(smoothing[empty]))

    def _pooled_spread(self) -> float:
        rows = self.complete & ~self._lone[self._contexts]
        if not rows.any():
            return 1.0  # the variable's own, since it was standardised
        residuals = self.units.columns[self.pillow.node][rows] - self._probabilities["best"][self._contexts[rows], 1]
        return float(np.sqrt(np.average(residuals**2, weights=self.units.mass[rows])))

    def gaps(self, gradient: Array) -> tuple[Table, Table]:
        """Return the units in each context, and a table with 1 for each empty context that a quantity depends on."""
        slopes = gradient.reshape(-1, *self._sums.shape)
        matters: Mask = (np.ptp(slopes, axis=2) > _DEPENDS).any(0) & (self._totals == 0)
        axes = (_STRATUM, *self.pillow.parents)
        shape = self._shape[:-1]
        return Table(axes, self._totals.reshape(shape)), Table(axes, matters.reshape(shape).astype(float))

    def states_in(self, context: Mapping[str, int]) -> dict[str, int]:
        row = self._first_rows[context[_STRATUM]]
        covariates = {name: int(self.units.columns[name][row]) for name in self.pillow.covariates}
        return covariates | {name: context[name] for name in self.pillow.parents}


class Shares(Frequencies):
    """These are a variable's own frequencies, by which fixing averages over it. They are never smoothed."""

    def __init__(self, name: str, units: Units, sizes: Sizes) -> None:
        super().__init__(Pillow(name, (), ()), units, sizes)

    def _smoothing(self) -> Array:
        return np.zeros_like(self._sums)
