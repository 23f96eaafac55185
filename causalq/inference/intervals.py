"""Confidence intervals for probabilities, their differences and their ratios, that stay in range and never collapse.

A probability gets Wilson's score interval, for the number of trials that would give its standard error. Two of
them combine by recovering their variances from those limits (MOVER: Newcombe, Statistics in Medicine 17, 1998,
for differences; Donner and Zou, Statistical Methods in Medical Research 21, 2012, for ratios).
"""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np
lazy from scipy.special import stdtrit

from causalq.data.tally import Mask
from causalq.model.table import Array

_MOST_OF = 0.85  # of the delta method's standard error; a smaller spread has missed the uncertainty of the empty cells


class Interval(NamedTuple):
    """Estimates with their standard errors and confidence limits, as arrays of one shape.

    NaN and infinity mark what is undefined, and never reach a result.
    """

    value: Array
    se: Array
    low: Array
    high: Array


def exact(values: Array) -> Interval:
    """Wrap numbers that are no estimates, and so have no standard error."""
    nothing = np.full(values.shape, np.nan)
    return Interval(values, nothing, nothing, nothing)


def critical_value(level: float, freedom: float) -> float:
    """Return the (1 + level) / 2 quantile of Student's t, or of the normal law if `freedom` is infinite."""
    if freedom == np.inf:
        return NormalDist().inv_cdf(0.5 + level / 2)

    return float(stdtrit(freedom, 0.5 + level / 2))


def symmetric(value: Array, variance: Array, z: float | Array) -> Interval:
    """Return Wald's interval, value +- z se."""
    se = np.sqrt(variance)
    return Interval(value, se, value - z * se, value + z * se)


def wilson(p: Array, smoothed: Array, variance: Array, z: float | Array) -> Interval:
    """Return Wilson's interval, (p + k/2 +- sqrt(k p (1 - p) + k^2/4)) / (1 + k) with k = z^2 / n.

    It takes n = s (1 - s) / variance trials, where s is `smoothed`: a neighbour of p that is never 0 or 1.
    """
    spread = np.maximum(smoothed * (1 - smoothed), 1e-300)
    k = z * z * np.minimum(variance / spread, 1e6)  # z^2 / n
    centre = p + k / 2
    half = np.sqrt(k * p * (1 - p) + k**2 / 4)
    low, high = (np.clip((centre + sign * half) / (1 + k), 0.0, 1.0) for sign in (-1, 1))
    return Interval(p, np.sqrt(variance), np.minimum(low, p), np.maximum(high, p))


def difference(one: Interval, other: Interval, correlation: Array, most: float) -> Interval:
    """Return one - other. Each limit lies sqrt(a^2 + b^2 - 2 r a b) away, for the margins a and b that bear on it."""

    def combined(a: Array, b: Array) -> Array:
        return np.sqrt(np.maximum(a * a + b * b - 2 * correlation * a * b, 0.0))

    value = one.value - other.value
    low = value - combined(one.value - one.low, other.high - other.value)
    high = value + combined(one.high - one.value, other.value - other.low)
    return Interval(value, combined(one.se, other.se), np.maximum(low, -most), np.minimum(high, most))


def ratio(one: Interval, other: Interval, correlation: Array) -> Interval:
    """Return one / other, with the variance (se_1^2 + R^2 se_2^2 - 2 r R se_1 se_2) / other^2 for the ratio R."""

    def least(top: Interval, bottom: Interval) -> Array:
        """Return the ratio R at which the lower limit of top - R * bottom is zero.

        That is the smaller root of (top - R bottom)^2 = a^2 + R^2 b^2 - 2 r R a b, for the margins a and b.
        """
        a = top.value - top.low
        b = bottom.high - bottom.value
        square = bottom.value**2 - b * b
        middle = top.value * bottom.value - correlation * a * b
        constant = top.value**2 - a * a
        root = np.sqrt(np.maximum(middle**2 - square * constant, 0.0))
        return np.where(constant > 0, constant / (middle + root), 0.0)

    with np.errstate(divide="ignore", invalid="ignore"):
        value = one.value / other.value
        variance = one.se**2 + (value * other.se) ** 2 - 2 * correlation * value * one.se * other.se
        se = np.sqrt(np.maximum(variance, 0.0)) / other.value
        return Interval(value, se, least(one, other), 1 / least(other, one))


def odds_ratio(value: Array, se: Array, one: Interval, other: Interval, correlation: Array) -> Interval:
    """Return the interval for an odds ratio, as exp of the interval for logit(one) - logit(other).

    A probability of 0 or 1 has no log odds. The limits are then the odds ratios of the two opposite limits.
    """

    def log_odds(probability: Interval) -> Interval:
        value, low, high = (np.log(p) - np.log1p(-p) for p in (probability.value, probability.low, probability.high))
        return Interval(value, probability.se, low, high)

    with np.errstate(all="ignore"):
        a = log_odds(one)
        b = log_odds(other)
        _, _, low, high = difference(a, b, correlation, np.inf)
        is_inside = (value > 0) & np.isfinite(low) & np.isfinite(high)
        low, high = np.exp(np.where(is_inside, [low, high], [a.low - b.high, a.high - b.low]))
        return Interval(value, se, np.fmin(low, value), np.maximum(high, value))


def percentile(replicates: Array, fallback: Interval, level: float, empty_cells: bool) -> tuple[Interval, Mask]:
    """Return the bootstrap's percentile intervals, and say which quantities kept their `fallback` instead.

    The replicates run along the last axis. The standard error is their standard deviation, and the limits are their
    (1 - level) / 2 and (1 + level) / 2 quantiles, widened if need be to hold the estimate.

    Resampling never fills an empty cell, so it misses the uncertainty there. Where that is much of the whole, as
    it is for an estimate on the boundary, the delta method's interval stands.
    """
    se, low, high = (np.array(np.broadcast_to(part, fallback.value.shape)) for part in fallback[1:])
    kept = np.isfinite(fallback.value) & (se > 0)
    for i in map(tuple, np.argwhere(kept)):
        values = replicates[i][~np.isnan(replicates[i])]
        if len(values) < 2:
            continue
        finite = bool(np.isfinite(values).all())
        spread = values.std(ddof=1) if finite else np.inf
        lower, upper = np.quantile(values, [0.5 - level / 2, 0.5 + level / 2], method="linear" if finite else "nearest")
        too_narrow = lower >= upper or (empty_cells and spread < _MOST_OF * se[i])
        if not too_narrow:
            se[i] = spread
            low[i] = min(lower, fallback.value[i])
            high[i] = max(upper, fallback.value[i])
            kept[i] = False
    return Interval(fallback.value, se, low, high), kept


def freedom_over_imputations(freedom: Array, missing_information: Array, copies: int) -> Array:
    """Return Barnard and Rubin's degrees of freedom (Biometrika 86, 1999), from those that complete data would have."""
    observed = freedom * (1 - 2 / (freedom + 3)) * np.maximum(1 - missing_information, 1e-3)
    with np.errstate(divide="ignore"):
        return np.asarray(np.maximum(1 / (missing_information**2 / (copies - 1) + 1 / observed), 1.0))


def critical_values(level: float, freedom: Array) -> Array:
    distinct, places = np.unique(freedom, return_inverse=True)
    return np.array([critical_value(level, each) for each in distinct])[places].reshape(np.shape(freedom))
