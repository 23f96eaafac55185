"""Average the rows' terms of one regime: within each subgroup, and along a curve in any numeric conditions.

With b the columns of the curve, N a row's term and D its chance of meeting the other conditions, the coefficients solve
sum(b (N - D b' beta)) = 0. With no curve, b = 1, and that is the ratio of two means (Semenova and Chernozhukov,
Econometrics Journal 24, 2021).
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import combinations

import numpy as np

from causalq.data.units import Units
from causalq.errors import LimitError
from causalq.estimators.chain.backward import Backward, Outcome
from causalq.estimators.chain.course import Column, Course
from causalq.estimators.chain.fits import Fitter
from causalq.estimators.nuisance.design import Design, Spline
from causalq.model.regression import Factor, Regression, Term, distinct
from causalq.model.table import Array
from causalq.words import amount

_MOST_HELD = 2**27  # coefficients times rows: 1 GB
_NOTHING = 1e-9  # of the units; so small a chance of the conditions is rounding
_OUTSIDE = 1e-6  # of a point's columns; if more lies outside the span of the data's, they do not settle its value


class Curves:
    """The columns of the curves: one set for each subgroup of the baseline's conditions that has units."""

    def __init__(self, fitter: Fitter, conditions: Sequence[str], terms: Sequence[Term]) -> None:
        """A curve has splines in the numeric conditions, their products, and what other `terms` have of them."""
        units = fitter.units
        self._numeric = [name for name in conditions if units.is_numeric(name)]
        self._discrete = [name for name in conditions if name not in self._numeric]
        self._is_known = units.complete(conditions)
        known = np.array([units.columns[name][self._is_known] for name in self._discrete], np.int64)
        cells = np.unique(known.T, axis=0).tolist() if self._discrete else [[]]
        self._subgroups = {tuple(cell): number for number, cell in enumerate(cells)}
        self._splines = {name: Spline(fitter.knots(name)) for name in self._numeric}
        own = combinations(map(Factor, self._numeric), 2)
        parts = (tuple(factor for factor in term if factor.name in self._numeric) for term in terms)
        formula = Regression("\0curve", distinct([*own, *filter(None, parts)]))
        self._design = Design(formula, units, self._is_known, {**fitter.sizes, formula.target: 2})
        self._units, self.width = units, len(self._design.columns) + sum(s.width for s in self._splines.values())
        if self.width * len(cells) * len(units) > _MOST_HELD:
            raise LimitError(f"{amount(len(cells))} subgroups of {amount(len(units))} rows are too many; ask for fewer")
        raw = self._raw(fitter.filled, len(units))
        self._scales = np.sqrt(np.mean(raw**2, axis=1, keepdims=True)).clip(1e-300)
        self.of_rows = self.at(fitter.filled, len(units)) * self._is_known

    def _raw(self, columns: Mapping[str, Column], count: int) -> Array:
        points = replace(self._units, columns=columns, counts=np.ones(count))
        splines = (spline.at(columns[name]) for name, spline in self._splines.items())
        return np.vstack([self._design.at_rows(points, self._numeric, slice(None)).T, *splines])

    def at(self, columns: Mapping[str, Column], count: int) -> Array:
        """Return coefficients by points. A point in a subgroup with no units has only zeros."""
        cells = zip(*(columns[name].tolist() for name in self._discrete), strict=True)
        numbers = np.array([self._subgroups.get(cell, -1) for cell in cells]) if self._discrete else np.zeros(count)
        is_member = numbers == np.arange(len(self._subgroups))[:, None]
        return np.asarray(is_member[:, None] * (self._raw(columns, count) / self._scales)).reshape(-1, count)


class Answer:
    """One regime's answer. It has `coefficients` for each outcome, of which `at` makes values."""

    def __init__(
        self,
        courses: Sequence[Course],
        outcomes: Sequence[Outcome],
        backward: Callable[[Course, Outcome], Backward],
        curves: Curves,
        units: Units,
    ) -> None:
        self._signs, self._curves, self._mass = [course.sign for course in courses], curves, units.mass
        self._passes = [[backward(course, outcome) for course in courses] for outcome in outcomes]
        self._of_one = [backward(course, Outcome(None, 1, "logit")) for course in courses]
        self._is_known = np.all([course.chain.steps[0].known_in(units) for course in courses], axis=0)
        self.chances = self._terms(self._of_one)
        self._columns = columns = curves.of_rows * self._is_known
        gram = (columns * (self._mass * self.chances)) @ columns.T
        self._gram = gram * (np.abs(gram.diagonal()) > _NOTHING * self._mass.sum())
        self._inverse = np.linalg.pinv(self._gram, 1e-12, hermitian=True)
        self.kernel: Array = self._inverse @ columns  # how far a unit's term moves each coefficient
        self.coefficients = np.array([self.kernel @ (self._mass * self._terms(each)) for each in self._passes])

    def _terms(self, passes: Sequence[Backward]) -> Array:
        return np.where(
            self._is_known, sum(sign * each.terms for sign, each in zip(self._signs, passes, strict=True)), 0.0
        )

    def at(self, points: Array) -> Array:
        """Return outcomes by points, with NaN where the data have no such units."""
        lengths, outside = (
            np.linalg.norm(each, axis=0) for each in (points, points - self._gram @ self._inverse @ points)
        )
        is_defined = all(each.is_defined for passes in self._passes for each in passes)
        return np.where(
            is_defined & (lengths > 0) & (outside <= _OUTSIDE * lengths), self.coefficients @ points, np.nan
        )

    def of_the_target(self) -> tuple[Array, Array]:
        """Return coefficients by rows: their derivatives for a target with one outcome. And its residuals."""
        adjoint = self.kernel * self._mass
        parts = [each.of_the_target(sign * adjoint) for sign, each in zip(self._signs, self._passes[0], strict=True)]
        return np.sum([slopes for slopes, _ in parts], axis=0), parts[0][1]

    @cached_property
    def influence(self) -> tuple[Array, Array]:
        """The influence of each row, and that of each empty cell that is smoothed, on each outcome's coefficients."""
        of_rows, of_cells = [], []
        for passes, coefficients in zip(self._passes, self.coefficients, strict=True):
            fitted, adjoint = coefficients @ self._columns, self.kernel * self._mass
            fits = [
                influence
                for sign, of_outcome, of_one in zip(self._signs, passes, self._of_one, strict=True)
                for influence in (*of_outcome.influences(sign * adjoint), *of_one.influences(-sign * adjoint * fitted))
            ]
            own = self.kernel * (self._terms(passes) - self.chances * fitted)
            of_rows.append(sum((fit.of_rows(slice(None)) for fit in fits), own))
            of_cells.append(np.hstack([np.zeros((len(own), 0)), *(fit.of_empty_cells for fit in fits)]))
        most = max(each.shape[1] for each in of_cells)
        return np.array(of_rows), np.array([np.pad(each, ((0, 0), (0, most - each.shape[1]))) for each in of_cells])
