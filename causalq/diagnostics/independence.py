"""Test conditional independence in a way that holds its level in sparse tables too.

Where the table is dense, the test is Pearson's. Otherwise each free variable is tested alone, in two ways: by Pearson's
statistic over the dense part of each stratum, and by the generalised Cochran-Mantel-Haenszel statistic, which pools
strata however small. Bonferroni's rule joins the parts. What is used depends on the margins only, so the choice
does not bias the test.

The chi-squared tail, which the other tests use too, is computed here.
"""

from math import erfc, exp, lgamma, log, sqrt

import numpy as np
lazy from scipy.special import chdtrc

from causalq.data.tally import Codes, Tally, groups
from causalq.identify.constraints import Implied
from causalq.model.table import Array, Sizes

_EXPECTED = 5.0  # the least expected count, or variance, for which the chi-squared law is trusted
_MOST_CELLS = 2**23  # of a table over all strata, which bounds the memory
_MOST_JOINT = 12  # free variables that are tested together; a table of more would not be dense
_COVERED = 0.9  # the share of the units that must lie in its dense parts for that test to stand alone
_MOST_DROPPED = 8  # rounds of dropping a stratum's rarest state
_MOST_POOLED = 400  # cells of one stratum in the pooled test, whose covariance is their square
_MOST_POOLING = 16 * _MOST_CELLS  # multiplications to make that covariance
_ZERO_EIGENVALUE = 1e-8  # as a share of the largest; a smaller one is rounding, and no degree of freedom

_MOST_TERMS = 5_000  # the finite sum for a whole df is quicker than importing scipy, which takes 0.2 s


def independence_p_value(tally: Tally, constraint: Implied, sizes: Sizes) -> float | None:
    """Return the p-value of a conditional independence, or None if the data are too thin to test it."""

    def grouped(names: frozenset[str]) -> tuple[Codes, int]:
        ordered = sorted(names, key=tally.names.index)
        return groups(tally.columns(ordered), [sizes[v] for v in ordered], len(tally.counts))

    (target,) = tally.columns([constraint.target])
    size = sizes[constraint.target]
    strata, count = grouped(constraint.given - constraint.free_of)

    def table(names: frozenset[str]) -> Array:
        """Return the counts as strata by the tested variable's states by the states of `names`."""
        other, width = grouped(names)
        if count * size * width > _MOST_CELLS:
            return np.zeros((0, 1, 1))
        cells = np.bincount((strata * size + target) * width + other, tally.counts, count * size * width)
        counts = cells.reshape(count, size, width).astype(float)
        return np.asarray(counts[counts.sum((1, 2)) >= 2])

    if len(constraint.free_of) <= _MOST_JOINT:
        p, covered = _pearson(table(constraint.free_of))
        if p is not None and covered >= _COVERED * tally.counts.sum():
            return p
    parts: list[float | None] = []
    for name in sorted(constraint.free_of):
        counts = table(frozenset((name,)))
        p, _ = _pearson(counts)
        parts.append(p)
        if len(counts) > 1 or p is None:
            parts.append(_pooled(counts))
    tested = [p for p in parts if p is not None]
    return min(1.0, min(tested) * len(tested)) if tested else None


def _expected(counts: Array) -> Array:
    """Return E = row total * column total / stratum total, the expected counts under independence."""
    return np.asarray(counts.sum(2, keepdims=True) * counts.sum(1, keepdims=True) / counts.sum((1, 2), keepdims=True))


def _dense_parts(counts: Array) -> Array:
    """Drop the rarest states of each stratum until it is dense, so that a few stray units cannot hide the rest."""
    dense = [counts[:0]]
    for axis in (1, 2):
        counts = np.where(counts.sum(axis, keepdims=True) >= 2 * _EXPECTED, counts, 0.0)
    for _ in range(_MOST_DROPPED):
        if not len(counts := counts[counts.any((1, 2))]):
            break
        expected = _expected(counts)
        done = np.all((expected == 0) | (expected >= _EXPECTED), axis=(1, 2))
        dense.append(counts[done])
        counts = _without_rarest_state(counts[~done])
    return np.concatenate(dense)


def _without_rarest_state(counts: Array) -> Array:
    """Empty the rarest row or column of each stratum, in place. A two-by-two one has none to spare, and is left out."""
    rows = _spare_totals(counts.sum(2))
    columns = _spare_totals(counts.sum(1))
    by_row = rows.min(1) < columns.min(1)
    strata = np.arange(len(counts))
    counts[strata[by_row], rows.argmin(1)[by_row], :] = 0
    counts[strata[~by_row], :, columns.argmin(1)[~by_row]] = 0
    return np.asarray(counts[np.minimum(rows.min(1), columns.min(1)) < np.inf])


def _spare_totals(totals: Array) -> Array:
    """Return the totals, with infinity for a state that is empty already, or one of its stratum's last two."""
    seen = totals > 0
    return np.where(seen & (seen.sum(1, keepdims=True) > 2), totals, np.inf)


def _pearson(counts: Array) -> tuple[float | None, float]:
    """Return the p-value of sum((O - E)^2 / E) over the dense part of each stratum, and the units in those parts."""
    counts = _dense_parts(counts)
    expected = _expected(counts)
    df = int(((counts.any(2).sum(1) - 1) * (counts.any(1).sum(1) - 1)).sum())
    statistic = float(((counts - expected) ** 2 / np.where(expected > 0, expected, 1.0)).sum())
    p = chi_squared_tail(statistic, df) if df else None
    return p, float(counts.sum())


def _pooled(counts: Array) -> float | None:
    """Return the p-value of the generalised Cochran-Mantel-Haenszel test, or None if it cannot be made.

    The statistic is d' pinv(V) d, with d = sum(O - E) and V = sum(n^2 / (n - 1) kron(R, C)) over the strata. A stratum
    has n units, and R and C are diag(p) - p p' for the shares p of its rows and of its columns.
    """
    strata, height, width = counts.shape
    size = height * width
    if not strata or size > _MOST_POOLED or counts.size * size > _MOST_POOLING:
        return None
    totals = counts.sum((1, 2))
    rows = _multinomial_covariance(counts.sum(2) / totals[:, None])
    columns = _multinomial_covariance(counts.sum(1) / totals[:, None])
    covariance = np.einsum("s,sab,scd->acbd", totals**2 / (totals - 1), rows, columns).reshape(size, size)
    kept = covariance.diagonal() >= _EXPECTED
    return quadratic_p_value((counts - _expected(counts)).sum(0).ravel()[kept], covariance[np.ix_(kept, kept)])


def _multinomial_covariance(shares: Array) -> Array:
    """Return diag(p) - p p' for the shares p of each stratum."""
    _, states = shares.shape
    return np.asarray(shares[:, :, None] * np.eye(states) - shares[:, :, None] * shares[:, None, :])


def quadratic_p_value(deviations: Array, covariance: Array) -> float | None:
    """Return the p-value of d' pinv(V) d, which is chi-squared on rank(V) for normal deviations d of covariance V."""
    if not len(deviations):
        return None
    scale = 1 / np.sqrt(covariance.diagonal())
    values, vectors = np.linalg.eigh(covariance * scale * scale[:, None])
    real = values > _ZERO_EIGENVALUE * values.max()
    statistic = float((((deviations * scale) @ vectors[:, real]) ** 2 / values[real]).sum())
    return chi_squared_tail(statistic, int(real.sum()))


# Compute the upper tail of the chi-squared distribution.


def chi_squared_tail(statistic: float, df: int) -> float:
    """Return sum(h^a exp(-h) / a!) over a = df/2 - 1, df/2 - 2, ... >= 0, with h = statistic / 2.

    An odd `df` adds erfc(sqrt(h)).
    """
    if df > 2 * _MOST_TERMS:
        return float(chdtrc(float(df), statistic))
    half = statistic / 2
    if half <= 0:
        return 1.0
    start = erfc(sqrt(half)) if df % 2 else 0.0
    powers = (df / 2 - 1 - i for i in range(df // 2))
    return min(start + sum(exp(power * log(half) - half - lgamma(power + 1)) for power in powers), 1.0)
