"""Pool estimates over M completed copies of the data, by Rubin's rules (Multiple Imputation for Nonresponse, 1987).

    estimate = the mean over the copies        variance T = W + (1 + 1 / M) B

W is the mean of the copies' own variances, and B the variance of their estimates. The fraction of missing information
is (1 + 1 / M) B / T.
"""

from collections.abc import Sequence
from math import ceil

import numpy as np

from causalq.data.tally import Codes
from causalq.inference.influence import Influence
from causalq.inference.intervals import critical_value, critical_values, freedom_over_imputations
from causalq.model.table import Array
from causalq.results.effect import Estimate, parts

_NOISE = 0.1  # of a standard error, that drawing other imputations would typically change it by
_MOST_COPIES = 40


class Covariances(Influence):
    """An influence of which only the covariances are known."""

    def __init__(self, matrix: Array) -> None:
        self.matrix = matrix

    def covariance(self, left: Codes, right: Codes) -> Array:
        return np.asarray(self.matrix[left, right])


def between(values: Sequence[Array]) -> Array:
    """Return (1 + 1 / M) B, from each copy's estimates."""
    deviations = np.array(values) - np.mean(values, axis=0)
    return np.asarray((1 + 1 / len(values)) * deviations.T @ deviations / (len(values) - 1))


def pooled_influence(values: Sequence[Array], covariances: Sequence[Array]) -> Influence:
    of_imputation = between(values)
    influence = Covariances(np.mean(covariances, axis=0) + of_imputation)
    influence.between = Covariances(of_imputation), len(values)
    return influence


def copies_for(missing_information: float) -> int:
    """Apply von Hippel's rule (Sociological Methods and Research 49, 2020)."""
    return min(ceil(1 + (missing_information / _NOISE) ** 2 / 2), _MOST_COPIES)


def pooled_interval(values: Array, variances: Array, freedom: float, level: float) -> tuple[Array, Array, Array]:
    """Pool numbers one by one, over a first axis of copies. Return them, their variances and critical values."""
    if len(values) == 1:
        return values[0], variances[0], np.full(values.shape[1:], critical_value(level, freedom))
    of_imputation = (1 + 1 / len(values)) * values.var(0, ddof=1)
    total = variances.mean(0) + of_imputation
    shares = np.nan_to_num(of_imputation / total.clip(1e-300))
    degrees = freedom_over_imputations(np.array(freedom), shares.round(3), len(values))
    return values.mean(0), total, critical_values(level, degrees)


def pooled_estimate(copies: Sequence[Estimate], level: float) -> Estimate:
    """Its interval is unbounded, or it is undefined, if that is so in any copy."""
    values, errors, lows, highs = np.array([parts(each) for each in copies], float).T
    value, variance, z = pooled_interval(values, errors**2, np.inf, level)
    reach = z * np.sqrt(variance) + 0 * (lows + highs).sum()
    figures = value, np.sqrt(variance), value - reach, value + reach
    return Estimate(*(float(each) if np.isfinite(each) else None for each in figures))
