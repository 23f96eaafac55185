"""Calibrate the weights of a correction, so that they balance the baseline covariates exactly.

A learner shrinks both the outcome regression and the propensity score. With many weak confounders the two errors point
the same way, and AIPW keeps a bias of about one standard error. Calibration removes the part that is linear in the
covariates x (Deville and Sarndal, JASA 87, 1992). With weights w, residuals r, flows f and target weights t:

    G = sum(t w x x')     beta = G^-1 sum(t w x r)     g = 1 + x' G^-1 sum(t (f - w) x)
    correction = g w (r - x' beta) + f x' beta

The weights g w give x the mean that it has in the target. With x = 1 alone, this is `terms.Hajek`. For the standard
error, a residual is divided by sqrt(1 - h), for its leverage h in that regression (HC2), or in a small arm by 1 - h
(HC3).

Each column adds a little variance, and with p of them the bias is at most about p / sqrt(n) standard errors. Where that
is small and the weights are even, there is little to gain, so a ridge penalty on G calibrates only part of the way.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from causalq.data.tally import Codes
from causalq.data.units import Units
from causalq.estimators.rows.terms import NOTHING, Correction
from causalq.model.table import Array, Sizes

_PRIOR_UNITS = 2  # a ridge penalty, which keeps a category with few units in an arm from taking their residuals
_UNITS_PER_COLUMN = 3  # effective units; with fewer, the penalty is raised until the degrees of freedom are so few
_MOST_PENALTY, _MANY_COLUMNS = 1.2, 2.0  # that for a healthy arm falls to 0 as p / sqrt(n) reaches the second
_MOST_LEVERAGE = 0.75
_FEW_UNITS = 20  # effective ones; an arm with so few gets HC3, and a larger one something nearer to HC2
_MOST_COLUMNS = 400
_MOST_CELLS = 2**25  # columns times rows
_TAME = 4.0  # standard deviations, beyond which a covariate goes on as the logarithm does


def covariate_columns(
    units: Units, rows: Codes, names: Sequence[str], sizes: Sizes, more: Sequence[Array] = ()
) -> Array | None:
    """Return columns by rows: the numeric covariates and `more`, standardised, and an indicator for each category.

    Return None if they are too many.
    """
    numbers = [units.columns[name][rows] for name in names if units.is_numeric(name)] + list(more)
    categorical = [name for name in names if not units.is_numeric(name)]
    count = len(numbers) + sum(sizes[name] for name in categorical)
    if not 0 < count <= _MOST_COLUMNS or count * len(rows) > _MOST_CELLS:
        return None
    mass = units.mass[rows]
    columns = []
    for values in numbers:
        centred = values - np.average(values, weights=mass)
        scores = centred / (np.sqrt(np.average(centred**2, weights=mass)) or 1.0)
        columns.append(scores.clip(-_TAME, _TAME) + np.sign(scores) * np.log1p((np.abs(scores) - _TAME).clip(0)))
    for name in categorical:
        columns += list(np.asarray(units.columns[name][rows] == np.arange(sizes[name])[:, None], float))
    return np.array(columns)


class Calibration(NamedTuple):
    """The first and the last array are cells by rows, and the second has the outcomes between."""

    factors: Array  # g
    fitted: Array  # x' beta
    inflation: Array  # of a residual, for the standard error

    @classmethod
    def of(
        cls,
        correction: Correction,
        columns: Array,
        target_weights: Array,
        counts: Array,
        subgroups: Codes | None = None,
        in_full: bool = False,
    ) -> Calibration:
        """Calibrate each cell by itself, and within it each of any `subgroups`. A row has `counts` units."""
        weights = correction.weights
        own = cls(np.ones(weights.shape), np.zeros(correction.weighted_residuals.shape), np.ones(weights.shape))
        subgroups = np.zeros(len(counts), np.int64) if subgroups is None else subgroups
        for cell in range(len(weights)):
            matters = ((weights[cell] != 0) | (correction.flows[cell] != 0)) & (target_weights > 0)
            for number in np.unique(subgroups[matters]):
                rows = np.flatnonzero(matters & (subgroups == number))
                t = target_weights[rows]
                w = weights[cell, rows]
                flows = correction.flows[cell, rows]
                if w.min() > -NOTHING and w @ t > 0 and flows @ t > NOTHING:
                    residuals = correction.weighted_residuals[cell][:, rows]
                    found = _calibrated(columns[:, rows], t, w.clip(0), flows, residuals, counts[rows], in_full)
                    own.factors[cell, rows], own.fitted[cell][:, rows], own.inflation[cell, rows] = found
        return own

    def applied(self, correction: Correction, rows: slice) -> tuple[Array, Array]:
        """Return the calibrated weighted residuals of some rows, and what their leverage adds to their influence."""
        fitted = self.fitted[..., rows]
        left = self.factors[:, None, rows] * (correction.weighted_residuals - correction.weights[:, None] * fitted)
        return left + correction.flows[:, None] * fitted, left * (self.inflation[:, None, rows] - 1)


def _calibrated(
    columns: Array, t: Array, w: Array, flows: Array, weighted_residuals: Array, counts: Array, in_full: bool
) -> tuple[Array, Array, Array]:
    """Return g, x' beta and the inflation for one arm. The columns are centred, so the intercept has no penalty."""
    scale = (flows @ t) / (w @ t)
    shares = t * w / (w @ t)
    of_a_unit = shares / counts.clip(1e-300)
    effective = 1 / (shares @ of_a_unit)
    centred = columns - (columns @ shares)[:, None]
    variances, directions = np.linalg.eigh((centred * shares) @ centred.T)
    variances = variances.clip(0)
    evenness = effective * (t @ (t * (w > 0) / counts.clip(1e-300))) / (t @ (w > 0)) ** 2  # 1 if all w are the same
    health = min(evenness, 1) ** 4 * (1 - (variances > NOTHING).sum() / np.sqrt(effective) / _MANY_COLUMNS)
    penalty = max(_PRIOR_UNITS / effective, 0.0 if in_full else _MOST_PENALTY * health)
    while (variances / (variances + penalty)).sum() > effective / _UNITS_PER_COLUMN:
        penalty *= 1.1
    x = np.vstack([np.ones(len(t)), (directions / np.sqrt(variances + penalty)).T @ centred])  # so that G = I
    fitted = (weighted_residuals * t / (w @ t)) @ x.T @ x
    factors = scale * (x @ (t * flows) / (flows @ t)) @ x
    leverages = np.minimum(of_a_unit * (x**2).sum(0), _MOST_LEVERAGE)
    return factors, fitted, (1 - leverages) ** -(0.5 + 0.5 * min(_FEW_UNITS / effective, 1.0))
