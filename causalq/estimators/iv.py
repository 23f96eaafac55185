"""Estimate an effect by instruments: two-stage least squares, with Anderson and Rubin's confidence interval.

With the covariates partialled out, the outcome y and the treatment x are each regressed on the instruments Z:

    y = Z p + residual    (the reduced form)
    x = Z q + residual    (the first stage)

The coefficients p and q are the *ties*, and the effect b solves p - b q = 0. `TwoStages` fits the ties. `ReducedForm`
holds them with their covariance, from this or any other estimator, and `inference` gives the interval and the tests.
"""

from collections.abc import Sequence
from math import pi
from typing import NamedTuple

import numpy as np
lazy from scipy.special import fdtri

from causalq.data.units import Units
from causalq.diagnostics.independence import chi_squared_tail
from causalq.errors import InputError
from causalq.estimators.nuisance.design import Design
from causalq.estimators.nuisance.solvers import basis_of
from causalq.inference.intervals import critical_value
from causalq.model.regression import Regression, main_effects
from causalq.model.table import Array, Sizes
from causalq.words import listing

_NOTHING_LEFT = 1e-9  # of a column's length


class TwoStages:
    """This fits both regressions by weighted least squares: (p, q) = W^-1 Z' M (y, x), with W = Z' M Z.

    M is diagonal, and has each complete row's count times its sampling weight. W is `weighting`.
    """

    def __init__(
        self, units: Units, sizes: Sizes, instruments: Sequence[str], formula: Regression, responses: Array
    ) -> None:
        """`formula` has the covariates' terms, and `responses` the outcome and the treatment as numbers."""
        is_known = units.complete([*instruments, *formula.variables]) & np.isfinite(responses).all(0)
        root = np.sqrt(units.mass * is_known)

        def columns(regression: Regression) -> Array:
            design = Design(regression, units, is_known, sizes)
            matrix = design.at_rows(units, sorted(regression.variables), slice(None))
            return np.where(is_known[:, None], matrix, 0.0)

        covariates = columns(formula)
        covariates = covariates @ basis_of([covariates * root[:, None]], covariates.shape[1]).transform

        def residualised(matrix: Array) -> Array:
            """Return A - C C' M A, the residuals on the covariates C, which are orthonormal under M."""
            return np.asarray(matrix - covariates @ (covariates.T @ (matrix * root[:, None] ** 2)))

        raw = columns(main_effects(formula.target, instruments))[:, 1:]
        z = residualised(raw)
        z = z[:, root @ z**2 > _NOTHING_LEFT**2 * (root @ raw**2)]
        if not z.shape[1]:
            raise InputError(f"{listing(instruments)} does not vary among units with the same covariates")
        z = np.delete(z, basis_of([z * root[:, None]], z.shape[1]).collinear, axis=1)
        self.weighting: Array = z.T @ (z * root[:, None] ** 2)
        self._loadings = np.linalg.solve(self.weighting, z.T)
        responses = residualised(np.where(is_known, responses, 0.0).T)
        self.ties: Array = responses.T @ (self._loadings * root**2).T
        self._residuals = responses.T - self.ties @ z.T
        self.units = float(units.counts @ is_known)
        self.freedom = self.units - covariates.shape[1] - self.ties.shape[1]
        if self.freedom < 1:
            raise InputError("the regressions have as many coefficients as the data have units; use fewer covariates")

    @property
    def influence(self) -> Array:
        """Return ties by rows: W^-1 z_i e_i for the residuals e_i, times HC1's factor sqrt(n / (n - coefficients))."""
        products = self._residuals[:, None] * self._loadings
        return np.asarray(products.reshape(self.ties.size, -1) * np.sqrt(self.units / self.freedom))


_ANGLES = 2_001  # that are tried, where b = estimate + se * tan(angle)
_HALVINGS = 50


class ReducedForm(NamedTuple):
    ties: Array  # p and q, by the instruments' columns
    covariance: Array  # of those, laid out flat
    weighting: Array  # W, which weights the columns in the estimate

    @property
    def estimate(self) -> tuple[float, float]:
        """Return b = q' W p / q' W q, and its standard error.

        With l = W q / q' W q, the variance is l' Var(p - b q) l.
        """
        gradient = self.gradient
        value = float(gradient[: self.ties.shape[1]] @ self.ties[0])
        return value, float(np.sqrt(max(gradient @ self.covariance @ gradient, 0.0)))

    @property
    def gradient(self) -> Array:
        """Return (l, -b l): the estimate's derivatives for p and q."""
        p, q = self.ties
        loadings = self.weighting @ q / (q @ self.weighting @ q)
        return np.concatenate([loadings, -(loadings @ p) * loadings])

    def statistic(self, of_outcome: Array, of_treatment: Array) -> Array:
        """Return Wald's statistic d' Var(d)^-1 d, for each d = `of_outcome` * p + `of_treatment` * q."""
        mix = np.stack([of_outcome, of_treatment], axis=1)
        columns = self.ties.shape[1]
        variances = np.einsum("na,aibj,nb->nij", mix, self.covariance.reshape(2, columns, 2, columns), mix)
        variances += np.eye(columns) * (1e-24 * (mix**2 @ (self.ties**2).sum(1)) + 1e-300)[:, None, None]
        ties = mix @ self.ties
        return np.asarray((ties * np.linalg.solve(variances, ties[..., None])[..., 0]).sum(1))

    @property
    def strength(self) -> float:
        """Return the first stage's robust F, which is q' Var(q)^-1 q / k for k columns of instruments."""
        return float(self.statistic(np.zeros(1), np.ones(1))[0] / self.ties.shape[1])


class Inference(NamedTuple):
    low: float | None
    high: float | None
    rejected: tuple[float, float] | None  # within an unbounded interval
    disagreement: float | None  # the p-value of Hansen's test, with several columns


def inference(form: ReducedForm, level: float, freedom: float) -> Inference:
    """Return Anderson and Rubin's confidence interval (Annals of Mathematical Statistics 20, 1949), and Hansen's test.

    The interval holds each b at which Wald's test of p - b q = 0 does not reject. The test does not divide by q, so it
    is valid however weak the instruments are. With several instruments the accepted set shrinks as they disagree, so
    b +- t se is joined to it. Hansen's J is the least statistic over b: chi-square on k - 1 degrees, for k columns.
    """
    value, se = form.estimate
    columns = form.ties.shape[1]
    scale = se or 1.0
    critical = _critical(level, columns, freedom)

    def statistic(angles: Array) -> Array:
        return form.statistic(np.cos(angles), -value * np.cos(angles) - scale * np.sin(angles))

    def edge(place: int) -> float:
        """Find where the verdict changes, between one angle and the next."""
        ends = angles[place : place + 2].copy()
        for _ in range(_HALVINGS):
            middle = ends.mean(keepdims=True)
            ends[int((statistic(middle)[0] <= critical) != is_accepted[place])] = middle[0]
        return float(value + scale * np.tan(ends[0]))

    angles = np.linspace(-pi / 2, pi / 2, _ANGLES)
    statistics = statistic(angles)
    is_accepted = statistics <= critical
    edges = list(map(edge, np.flatnonzero(np.diff(is_accepted)).tolist()))
    disagreement = chi_squared_tail(float(statistics.min()), columns - 1) if columns > 1 else None
    if is_accepted[0]:
        return Inference(None, None, (edges[0], edges[1]) if len(edges) > 1 else None, disagreement)
    if columns > 1 or not edges:
        edges += [value + sign * critical_value(level, freedom) * se for sign in (-1, 1)]
    return Inference(min(edges), max(edges), None, disagreement)


def _critical(level: float, columns: int, freedom: float) -> float:
    """Return k times the `level` quantile of F(k, freedom), for k columns. With one, that is t^2."""
    if columns == 1:
        return critical_value(level, freedom) ** 2

    return columns * float(fdtri(columns, min(freedom, 1e7), level))
