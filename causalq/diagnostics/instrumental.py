"""Test the instrumental inequality.

Give each state of y to one state of z. Then the probabilities of x with those states of y, each taken at its own z, add
up to at most 1. They are independent binomials, so the worst way of giving them gets a one-sided likelihood-ratio test,
with Bonferroni's rule for all the ways, states of x and strata (as in Wang, Robins and Richardson, Biometrika 104,
2017).
"""

from math import erfc, exp, log, sqrt

import numpy as np

from causalq.data.tally import Tally, cell_numbers, groups
from causalq.identify.inequalities import Instrumental
from causalq.model.table import Array, Sizes

_MOST_CELLS = 2**22  # in the strata that occur
_HALVINGS = 60  # in a bisection, which leave only rounding


def instrumental_p_value(tally: Tally, inequality: Instrumental, sizes: Sizes) -> float | None:
    """Return the p-value, or None if no stratum has two values of the instrument or the table is too large.

    It is min(1, m P(Z > sqrt(LR))) for a standard normal Z. With |v| states of v, the number of tests is
    m = strata * |x| * (|z|^|y| - |z|).
    """
    given = sorted(inequality.given)
    own = [inequality.instrument, inequality.treatment, inequality.target]
    rows = len(tally.counts)
    strata, count = groups(tally.columns(given), [sizes[name] for name in given], rows)
    shape = [count, *(sizes[name] for name in own)]
    if np.prod(shape, dtype=float) > _MOST_CELLS:
        return None
    cells = cell_numbers([strata, *tally.columns(own)], shape, rows)
    counts = np.bincount(cells, tally.counts, int(np.prod(shape))).reshape(shape).astype(float)
    counts = counts[counts.any((2, 3)).sum(1) > 1]
    if not len(counts):
        return None

    _, instruments, treatments, targets = shape
    units = counts.sum((2, 3))
    shares = counts / np.maximum(units, 1e-300)[:, :, None, None]
    is_largest = shares.argmax(1)[:, None] == np.arange(instruments)[:, None, None]
    hits = np.maximum((counts * is_largest).sum(3) - 0.5, 0.0)  # with a correction for continuity
    statistic = _likelihood_ratio(hits.transpose(0, 2, 1).reshape(-1, instruments), np.repeat(units, treatments, 0))
    if statistic <= 0 or targets == 1:
        return 1.0
    log_tests = log(len(counts) * treatments) + log(instruments**targets - instruments)
    tail = erfc(sqrt(statistic / 2)) / 2
    log_tail = log(tail) if tail > 0 else -statistic / 2
    return exp(min(log_tests + log_tail, 0.0))


def _likelihood_ratio(hits: Array, units: Array) -> float:
    """Return the largest likelihood-ratio statistic of any row of binomials, against sum(p) <= 1.

    With k hits in n units, the constrained maximum has k / p - (n - k) / (1 - p) = m, for a Lagrange multiplier m.
    So p = 2k / (m + n + sqrt((m + n)^2 - 4mk)), and m is found by bisection, such that sum(p) = 1.
    """
    shares = hits / np.maximum(units, 1e-300)
    broken = shares.sum(1) > 1
    if not broken.any():
        return 0.0
    hits = hits[broken]
    units = units[broken]
    shares = shares[broken]
    low = np.zeros((len(hits), 1))
    high = units.sum(1, keepdims=True) + 1
    for _ in range(_HALVINGS):
        multiplier = (low + high) / 2
        middle = multiplier + units
        constrained = 2 * hits / (middle + np.sqrt(np.maximum(middle**2 - 4 * multiplier * hits, 0.0)))
        too_much = constrained.sum(1, keepdims=True) > 1
        low = np.where(too_much, multiplier, low)
        high = np.where(too_much, high, multiplier)

    def log_likelihood(p: Array) -> Array:
        of_hits, of_misses = np.log(np.maximum([p, 1 - p], 1e-300))
        return np.asarray(hits * of_hits + (units - hits) * of_misses)

    return float(2 * (log_likelihood(shares) - log_likelihood(constrained)).sum(1).max())
