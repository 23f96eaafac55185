"""Choose how flexible a curve in a dose, or in a numeric subgroup variable, must be.

A curve that is too stiff is biased at a kink by several standard errors, and more data do not help. So the data choose:
find the fewest degrees of freedom that a score test does not reject, and take over twice as many. That makes the
bias small beside the standard error at any sample size. A curve that three degrees of freedom fit keeps its default.
"""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from causalq.data.tally import Codes, Mask
from causalq.data.units import Units
from causalq.diagnostics.independence import chi_squared_tail
from causalq.estimators.nuisance.design import Spline
from causalq.model.table import Array

_FREEDOM = ((400, 3), (1_500, 5), (5_000, 7), (30_000, 8), (300_000, 10), (np.inf, 12))  # up to so many units, so much
_BEYOND = 30  # units, that lie beyond the last knot but one
_TRIED = (3, 4, 6, 8, 11, 15, 20, 28, 40)  # degrees of freedom
_LEAST_ROUGH = 12  # degrees of freedom, for a curve that is not plainly smooth
_UNDERSMOOTHING = 2.4
_UNITS_PER_FREEDOM = 50
_COMMON = 0.1  # of the units; a value that so many share may have an effect of its own
_LEVEL = 0.01
_MOST_ROWS = 200_000


class FreeCurve(NamedTuple):
    """A natural cubic spline, with a value of its own at each of some `common` values, such as a dose of 0."""

    knots: Array
    common: Array = np.zeros(0)
    is_refined: bool = False
    is_too_stiff: bool = False  # do the data call for more than it can follow?

    @property
    def points(self) -> Array:
        """Return the values at which the curve is free."""
        return np.concatenate([self.knots, self.common])

    def shares(self, values: Array) -> Array:
        """Return points by values: how much each point counts in the curve's value there."""
        splines = Spline(self.knots).at(values)[: len(self.knots) - 1]
        is_common = values == self.common[:, None]
        return np.vstack([np.vstack([1 - splines.sum(0), splines]) * ~is_common.any(0), is_common])

    def at(self, values: Array) -> Array:
        """Return the columns that span the curve, but for its intercept."""
        return self.shares(values)[1:]


def smooth_curve(units: Units, name: str, freedom: int | None = None) -> FreeCurve:
    """Return the default curve, whose degrees of freedom grow slowly with the data.

    Its inner knots are even in normal scores, so they follow a long tail; and a heap at one value takes only one.
    """
    count = units.effective_units
    freedom = freedom or next(freedom for most, freedom in _FREEDOM if count <= most)
    levels, mass = _levels(units, name)
    if len(levels) <= freedom + 1:
        return FreeCurve(levels)
    mass = _levelled(mass, freedom)
    normal = NormalDist()
    edge = normal.inv_cdf(min(max(_BEYOND * units.mass.sum() / (count * mass.sum()), 0.002), 1 / freedom))
    return FreeCurve(
        _knots(levels, mass, np.array([normal.cdf(score) for score in np.linspace(edge, -edge, freedom - 1)]))
    )


def _levels(units: Units, name: str) -> tuple[Array, Array]:
    is_known = units.complete([name])
    levels, level_of = np.unique(units.columns[name][is_known], return_inverse=True)
    return levels, np.asarray(np.bincount(level_of, units.mass[is_known]), float)


def _levelled(mass: Array, freedom: int) -> Array:
    for _ in range(3):
        mass = mass.clip(max=mass.sum() / (2 * freedom))
    return mass


def _knots(levels: Array, mass: Array, shares: Array) -> Array:
    return np.unique([levels[0], *levels[np.searchsorted(np.cumsum(mass)[:-1] / mass.sum(), shares)], levels[-1]])


def _at_quantiles(levels: Array, mass: Array, freedom: int, units: float) -> FreeCurve:
    """Put the knots at even quantiles, but for the common values, and one more in each tail if it has the units."""
    if len(levels) <= freedom + 1:
        return FreeCurve(levels, is_refined=True)
    is_common = mass >= _COMMON * mass.sum()
    if (~is_common).sum() < 2:
        return FreeCurve(levels, is_refined=True)
    others = mass[~is_common]
    shares = np.arange(1, freedom) / freedom
    if (tail := max(_BEYOND * mass.sum() / (units * others.sum()), 0.002)) < 0.5 / freedom and freedom >= _LEAST_ROUGH:
        shares = np.array([tail, *shares, 1 - tail])
    return FreeCurve(_knots(levels[~is_common], _levelled(others, freedom), shares), levels[is_common], is_refined=True)


def curve_for(units: Units, name: str, residuals: Array, groups: Codes) -> FreeCurve:
    """Choose a curve in a variable for some partial `residuals`, which may have another shape in each group."""
    default = smooth_curve(units, name)
    levels, mass = _levels(units, name)
    count = units.effective_units
    most = min(int(count / _UNITS_PER_FREEDOM), _TRIED[-1])
    if len(default.knots) == len(levels):
        return default
    is_used = units.complete([name]) & ~np.isnan(residuals)
    is_used[np.random.default_rng(0).permutation(len(units))[_MOST_ROWS:]] = False

    def is_rejected(curve: FreeCurve, freedom: int) -> bool:
        finer = _at_quantiles(levels, mass, max(2 * freedom, 10), count)
        tests = [
            _score_test(units, name, residuals, is_used & (groups == group), curve, finer)
            for group in np.unique(groups[is_used])
        ]
        statistic, columns = np.sum([(0.0, 0), *tests], axis=0)
        return bool(columns and chi_squared_tail(float(statistic), int(columns)) < _LEVEL)

    if not is_rejected(smooth_curve(units, name, _TRIED[0]), _TRIED[0]):
        return default
    tried = (each for each in _TRIED if each <= max(most, _TRIED[0]))
    needed = next((each for each in tried if not is_rejected(_at_quantiles(levels, mass, each, count), each)), None)
    freedom = max(min(max(round(_UNDERSMOOTHING * (needed or most)), _LEAST_ROUGH), most), len(default.knots) - 1)
    curve = _at_quantiles(levels, mass, freedom, count)
    return curve._replace(is_too_stiff=needed is None and is_rejected(curve, freedom))


def _score_test(
    units: Units, name: str, residuals: Array, rows: Mask, curve: FreeCurve, finer: FreeCurve
) -> tuple[float, int]:
    """Return the robust score statistic for what the `finer` curve adds, and its degrees of freedom."""
    values = units.columns[name][rows]
    root = np.sqrt(units.mass[rows])
    own = curve.shares(values) * root
    left = np.vstack([residuals[rows], finer.shares(values)]) * root
    left -= np.linalg.lstsq(own @ own.T, own @ left.T, rcond=1e-12)[0].T @ own
    lengths, directions = np.linalg.eigh(left[1:] @ left[1:].T)
    is_new = lengths > 1e-6 * (root @ root) / len(left)
    if not is_new.any() or left[0] @ left[0] < 1e-12 * (root @ root):
        return 0.0, 0
    scores = (directions[:, is_new] / np.sqrt(lengths[is_new])).T @ left[1:] * left[0]
    variances, axes = np.linalg.eigh((scores / units.counts[rows]) @ scores.T)
    usual = variances.mean() / 2  # a direction in which the residuals happen to be tiny is not believed
    return float(((axes.T @ scores.sum(1)) ** 2 / np.maximum(variances, usual)).sum()), int(is_new.sum())
