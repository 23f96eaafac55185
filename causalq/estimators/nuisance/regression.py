"""Fit a conditional as a regression: logistic or multinomial, or least squares or Poisson for a numeric one."""

from collections.abc import Container, Iterator, Mapping
from copy import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np

from causalq.data.tally import Codes
from causalq.data.units import Units
from causalq.engine.contraction import contract
from causalq.engine.threads import blas_threads_for
from causalq.estimators.nuisance.conditional import Conditional, FitInfluence, Pillow, WhichFit, centred, primed
from causalq.estimators.nuisance.design import Design
from causalq.estimators.nuisance.solvers import (
    MOST_LOG_MEAN,
    Solution,
    basis_of,
    least_squares,
    limits_of,
    logistic,
    poisson,
    softmax,
)
from causalq.graph.walks import Nodes
from causalq.model.causal_model import States
from causalq.model.notation import setting_text
from causalq.model.open_rows import uneven_rows
from causalq.model.regression import Regression, Term, term_text
from causalq.model.table import ROW, Array, Sizes, Table
from causalq.notes import Kind, Note
from causalq.words import counted, listing, shown

_COLUMN = "\0column"
_PIECE = 2**18  # cells of the design matrix at a time, which stay in the cache
_NEARLY_ZERO = 1e-16  # under separation, a probability below this is on its way to 0
_RARE = 1e-8  # and one below this is taken to be, for a note
_RUN_OFF = 20.0  # the log of a mean, over that of all the units, which only a limit reaches
_UNSEEN = 1e-6  # a cell that the null shift moves by less is one that the data can tell of
_BLAMED = 0.2  # a term is named if it runs off at least this fast, beside the fastest
_UNITS_PER_COEFFICIENT = 5  # with fewer, the sandwich is known to give errors that are too small


class Residuals(NamedTuple):
    matrix: Array  # columns by rows, which span the design
    errors: Array  # each row's value, less its fitted mean
    slopes: Array  # of that mean for its score; the fit takes the variance to be in proportion


class Regressed(Conditional):
    def __init__(self, pillow: Pillow, units: Units, sizes: Sizes, regression: Regression) -> None:
        super().__init__(pillow, units, sizes)
        self.regression = regression
        self.inputs = pillow.names[:-1]  # that a formula may name
        self._is_numeric = units.is_numeric(pillow.node) and regression.link != "logit"
        self._is_log = regression.link == "log"
        self._design = Design(regression, units, self.complete, sizes)
        self._width = len(self._design.columns)
        with blas_threads_for(self._width):
            self._fit()

    def _fit(self) -> None:
        units = self.units
        self._basis = basis_of(self._pieces(), self._width)
        self._matrix = np.empty((self._basis.transform.shape[1], len(units)))
        start = 0
        for piece in self._pieces():
            self._matrix[:, start : start + len(piece)] = self._basis.transform.T @ piece.T
            start += len(piece)
        self._mass = units.mass * self.complete
        responses = self.responses(slice(None))
        if self._is_numeric:
            self._best = (poisson if self._is_log else least_squares)(self._matrix, responses[1], self._mass)
        else:
            self._best = logistic(self._matrix, responses, self._mass)
        self.has_zeros = self._best.separation is not None
        self.smooths = self.has_zeros and not self._is_numeric  # a mean has no unit of which to add a half
        self.converged = self._best.converged
        self.is_open = self.has_zeros or bool(self._basis.collinear)
        self._never_occurs = responses @ self._mass == 0
        self._first = self._second = self._best.coefficients
        if self.has_zeros:
            if self._is_log:  # a mean can run off only towards the first anchor, which is 0
                responses = np.stack([np.ones(len(units)), np.zeros(len(units))])
            self._first, self._second = limits_of(self._best, self._matrix, responses, self._mass)

    def on(self, units: Units, variant: WhichFit) -> Regressed:
        """Return this fit with other rows, for their tables and gradients."""
        self._coefficients(variant)  # from its own rows
        other = copy(self)
        other.units = units
        return other

    @property
    def freedom(self) -> int:
        """Return the number of coefficients that the data settle, other than intercepts."""
        return int(self._best.coefficients[1:].size)

    def own_names(self, names: Container[str]) -> Nodes:
        """Return what this fit calls those of some variables that it has."""
        return frozenset(name for name in self.pillow.names if name in names)

    def _pieces(self) -> Iterator[Array]:
        """Yield the design matrix in pieces, with zeros for the rows that are not complete."""
        step = max(_PIECE // self._width, self._width)
        for start in range(0, len(self.units), step):
            rows = slice(start, start + step)
            piece = self._design.at_rows(self.units, self.pillow.names[:-1], rows)
            piece[~self.complete[rows]] = 0
            yield piece

    @property
    def _smoothing(self) -> float:
        """Return the share of each unit that is given to each state: half a unit for each coefficient, in all."""
        size = self.sizes[self.pillow.node]
        return float(min(0.5 * len(self._matrix) / self._mass.sum(), 0.5) / size)

    @cached_property
    def _smoothed(self) -> Solution:
        size = self.sizes[self.pillow.node]
        responses = self.responses(slice(None)) * (1 - size * self._smoothing) + self._smoothing
        return logistic(self._matrix, responses, self._mass)

    def _solution(self, variant: WhichFit) -> Solution:
        return self._smoothed if variant == "smoothed" and self.smooths else self._best

    def _coefficients(self, variant: WhichFit) -> Array:
        """Return the coefficients of the design's own columns, and not those of the orthonormal basis."""
        basis = self._basis
        if variant == "smoothed":
            return np.asarray(basis.transform @ self._solution(variant).coefficients)
        if variant == "best":
            return np.asarray(basis.transform @ self._first)
        return np.asarray(basis.transform @ self._second + self._null_shift)

    @cached_property
    def _null_shift(self) -> Array:
        """Return a change in the coefficients that no row of the data can see, and that is special in no way."""
        basis = self._basis
        typical = basis.lengths[basis.collinear] / np.sqrt(self.complete.sum())
        shifts = np.random.default_rng(0).uniform(0.5, 1, (len(typical), self._second.shape[1]))
        return np.asarray(basis.null @ (shifts / np.where(typical > 0, typical, 1.0)[:, None]))

    def _probabilities(self, scores: Array) -> Array:
        if self._is_log:
            scores = np.exp(np.minimum(scores, MOST_LOG_MEAN))
        return np.concatenate([1 - scores, scores]) if self._is_numeric else softmax(scores)

    @property
    def parameter_axes(self) -> dict[str, int]:
        return {_COLUMN: self._width, self.pillow.node: self.sizes[self.pillow.node]}

    def _parts(self, rows: Codes, at: Mapping[str, int]) -> tuple[Array, Array, list[int]]:
        """Split each column into a factor for the row and one for the parents' cell, and give the cells' shape too."""
        covariates = self.pillow.covariates
        parents = self.pillow.parents
        by_row = self._design.at_rows(self.units, covariates, rows if covariates else rows[:1])
        return by_row, self._design.at_cells(parents, at), [1 if name in at else self.sizes[name] for name in parents]

    def table(self, rows: Codes, at: Mapping[str, int], variant: WhichFit) -> Table:
        by_row, by_cell, shape = self._parts(rows, at)

        def scores_at(coefficients: Array) -> Array:
            weights = (coefficients.T[:, None, :] * by_cell).reshape(-1, self._width)
            return np.asarray(weights @ by_row.T).reshape(-1, len(by_cell), len(by_row))

        scores = scores_at(self._coefficients(variant))
        if self._is_log and self.has_zeros:
            # A mean that runs off upwards is stopped at another place in each fit, so that it comes out undefined.
            scores = np.minimum(scores, _RUN_OFF + (variant == "second"))
            scores[(scores < np.log(_NEARLY_ZERO)) | self._never_occurs[1]] = -np.inf
        if self.smooths and variant != "smoothed":
            probabilities = softmax(scores, ruled_out=self._never_occurs)
        else:
            probabilities = self._probabilities(scores)
        if self.smooths:
            probabilities[probabilities < _NEARLY_ZERO] = 0
        if variant == "second" and self._basis.collinear and not self._is_numeric:
            # Near a probability of 0 or 1 the shift would not show, so a cell that it reaches gets other probabilities
            # outright.
            is_open = np.abs(scores_at(self._null_shift)).max(0) > _UNSEEN
            probabilities[:, is_open] = uneven_rows(1, len(probabilities), seed=self._width).T
        return Table.of(
            (self.pillow.node, *self.pillow.parents, ROW), [len(probabilities), *shape, len(by_row)], probabilities
        )

    def gradient(self, adjoint: Table, table: Table, rows: Codes, at: Mapping[str, int], diagonal: Nodes) -> Table:
        node = self.pillow.node
        parents = self.pillow.parents
        by_row, by_cell, shape = self._parts(rows, at)
        if self._is_numeric:
            for_scores = adjoint.plus(adjoint.at({node: 0}), -1.0)
            for_scores = for_scores.times(table if self._is_log else Table(table.axes, np.ones(table.values.shape)))
        else:
            for_scores = centred(adjoint, table, node).times(table)
        over_rows = contract([for_scores, Table.of((ROW, _COLUMN), by_row.shape, by_row)], {ROW})
        cells = Table.of((*parents, _COLUMN), [*shape, self._width], by_cell)
        return primed(contract([over_rows, cells], set(parents) - diagonal), sorted(diagonal), (), self.sizes)

    def _of_scores(self, gradient: Array, solution: Solution) -> Array:
        """Return basis by states by quantities: the influence of a score of 1."""
        by_column = gradient.reshape(len(gradient), self._width, -1)[:, :, 1:]
        slopes = np.einsum("qcs,cb->qbs", by_column, self._basis.transform).reshape(len(gradient), -1)
        return np.asarray(solution.inverse_information @ slopes.T).reshape(*solution.coefficients.shape, -1)

    def for_responses(self, gradient: Array, variant: WhichFit) -> Array:
        """Return quantities by rows: their derivatives for each row's response, if that is a number."""
        return np.asarray(self._of_scores(gradient, self._solution(variant))[:, 0].T @ self._matrix * self._mass)

    def linearised(self, gradient: Array) -> tuple[Array, Array]:
        slopes = self._of_scores(gradient, self._solution("smoothed"))[:, 0].T @ self._matrix
        return slopes, next(self.residuals(slice(None))).errors

    def influence(self, gradient: Array, variant: WhichFit) -> FitInfluence:
        """IF(theta) = I^-1 x (y - fitted), for the information I and a row's columns x."""
        solution = self._solution(variant)
        count = len(gradient)
        of_scores = self._of_scores(gradient, solution)

        def of_rows(rows: slice) -> Array:
            matrix = self._matrix[:, rows]
            fitted = self._probabilities(solution.coefficients.T @ matrix)
            residuals = (self.responses(rows) - fitted)[1:]
            if self._is_numeric:
                leverage = ((solution.inverse_information @ matrix) * matrix).sum(0) * self.units.weights[rows]
                residuals *= self.for_leverage(leverage * fitted[1] if self._is_log else leverage)
            scores = (matrix[:, None, :] * residuals).reshape(-1, matrix.shape[1])
            return np.asarray(of_scores.reshape(-1, count).T @ scores)

        if solution is self._best:
            return FitInfluence(of_rows, np.zeros((count, 0)))
        root = np.linalg.cholesky(self._smoothing * (self._matrix * self._mass) @ self._matrix.T)
        return FitInfluence(of_rows, np.einsum("bsq,be->qes", of_scores, root).reshape(count, -1))

    def residuals(self, rows: Codes | slice) -> Iterator[Residuals]:
        """Yield what the fit leaves of a numeric variable, of the second of two states, or of each of more."""
        matrix = self._matrix[:, rows]
        fitted = self._probabilities(self._best.coefficients.T @ matrix)
        errors = self.responses(rows) - fitted
        for state in range(len(fitted) == 2, len(fitted)):
            slopes = fitted[state] * (1 - fitted[state])
            if self._is_numeric:
                slopes = fitted[state] if self._is_log else np.ones(len(slopes))
            yield Residuals(matrix, errors[state], slopes)

    def notes(self, states: States, held: Container[str], has_missing: bool) -> list[Note]:
        """Return the notes on the fit. A `held` treatment may be constant in its rows, as a censoring variable is."""
        notes: list[tuple[Kind, str]] = []
        about = f"the regression of {self.pillow.node}"
        collinear = []
        unseen = []
        for i in self._basis.collinear:
            column = self._design.columns[i]
            if any(factor.name in held for factor in column.term):
                continue
            if column.states and not column.numbers and not self._basis.lengths[i]:
                unseen.append(f"({setting_text((name, states[name][at]) for name, at in column.states.items())})")
            else:
                collinear.append(column.term)
        if unseen:
            nobody = f"no unit {'with complete data for' if has_missing else 'in'} {about}"
            text = f"{nobody} has {listing(unseen, 4, 'or')}; a row that depends on that is undefined"
            notes.append(("unseen inputs", text))
        if collinear:
            text = (
                f"in {about}, the data cannot tell {_named(collinear)} from the other terms (they are collinear, or a "
                "category never occurs); a row that depends on that is undefined"
            )
            notes.append(("collinear", text))
        if self.smooths and self._never_occurs.any():
            absent = listing(
                f"{self.pillow.node}={states[self.pillow.node][i]}" for i in np.flatnonzero(self._never_occurs)
            )
            where = " in the rows with complete data" if has_missing else ""
            text = f"in {about}, {absent} never occurs{where}, so its probability is fitted as 0"
            notes.append(("absent state", text))
        if self._best.separation is not None and (self._is_log or not self._never_occurs.any() or self._is_separated()):
            text = self._separation_note(about, self._best.separation)
            notes.append(("separation" if self.converged else "convergence", text))
        units = float(self.units.counts @ self.complete)
        coefficients = self._best.coefficients.size
        if units < _UNITS_PER_COEFFICIENT * coefficients:
            text = (
                f"{about} has {counted(coefficients, 'coefficient')} for only {counted(units, 'unit')}, so the "
                "confidence intervals are likely too narrow"
            )
            notes.append(("few units", text))
        return [Note(kind, text, self.pillow.node) for kind, text in notes]

    def _is_separated(self) -> bool:
        """Say whether a state that does occur is ruled out for some units."""
        probabilities = softmax(self._first.T @ self._matrix, ruled_out=self._never_occurs)[~self._never_occurs]
        return bool(probabilities[:, self.complete].min() < _RARE)

    def _separation_note(self, about: str, step: Array) -> str:
        speeds = np.abs(self._basis.transform @ step).max(1) * self._basis.lengths
        fastest = speeds >= _BLAMED * speeds[1:].max(initial=0.0)
        running = [column.term for column, blamed in zip(self._design.columns, fastest, strict=True) if blamed]
        if not self._best.converged:
            return f"{about} did not converge in {_named(running)}, so the numbers are not to be trusted; simplify it"
        if self._is_log:
            who = "every unit" if self._never_occurs[1] else f"all the units that {_named(running)} picks out"
            return (
                f"in {about}, {self.pillow.node} is 0 for {who}. Their mean is fitted as 0, with no standard error, so "
                "a confidence interval that rests on them is too narrow. A ratio to that mean is undefined, and so is "
                "a row that needs it for units unlike them"
            )
        return (
            f"{about} has separation: for some units, a value of {self.pillow.node} is ruled out by {_named(running)}. "
            "The estimate is the limit, or undefined if there is no one limit, and its standard error is a smoothed "
            "one; merging rare categories or dropping the term would help"
        )


def _named(terms: list[Term]) -> str:
    return listing(shown(term_text(term)) for term in dict.fromkeys(terms) if term)
