"""Quantities are labelled numbers that carry their influence, so any function of them has an error and an interval.

    difference = y[treated] - y[control]
    log_odds = function_of(lambda p: np.log(p / (1 - p)), y)

Each array here has four axes: regimes, conditions, times and outcomes. Operands broadcast as numpy's arrays do.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from causalq.data.tally import Codes, Mask
from causalq.inference import intervals
from causalq.inference.influence import Influence
from causalq.inference.intervals import Interval
from causalq.model.labels import Cell, Regime
from causalq.model.table import Array
from causalq.results.effect import Estimate

EDGE = 1e-12  # numbers this near to each other differ by rounding
_STEP = 1e-30  # of the complex-step derivative, f'(x) = Im f(x + ih) / h, which subtracts nothing
_REAL_STEP = 1e-4  # of a standard error


class Errors(NamedTuple):
    """The estimates of one answer share this. Each array has an entry for each estimate."""

    influence: Influence
    level: float
    freedom: Array  # the degrees of freedom of each variance, which may be infinite
    replicates: Array | None = None  # estimates by draws of the bootstrap
    most: Array | None = None  # if each lies between 0 and some most, as a restricted mean does


class Labels(NamedTuple):
    regimes: Sequence[Regime]
    given: Sequence[Cell]
    times: Sequence[float | None]  # of a curve; any other answer has only None
    target: Sequence[Cell]  # a mean has one, with no states


Labelled = tuple[Regime, Cell, float | None, Cell, Estimate]


class Slope(NamedTuple):
    """A slope is the derivative of each quantity for the estimate at its place."""

    places: Codes
    derivative: Any


class Quantities(ABC):
    """These are labelled numbers with their errors. They are exact if `errors` is None."""

    labels: Labels
    value: Array
    errors: Errors | None
    is_probability = False

    @property
    @abstractmethod
    def slopes(self) -> list[Slope]:
        """Return the influence of each quantity, as a combination of those of the estimates."""

    @property
    @abstractmethod
    def replicates(self) -> Array:
        """Return the values in each draw of the bootstrap, along a last axis."""

    def __sub__(self, other: Quantities) -> Difference:
        return Difference(np.subtract, self, other)

    def __truediv__(self, other: Quantities) -> Quantities:
        kind = Ratio if self.is_probability and other.is_probability else Derived
        return kind(np.divide, self, other)

    def covariance(self, other: Quantities, influence: Influence | None = None) -> Array:
        """Apply the delta method: the sum over i and j of df/dx_i dg/dx_j cov(x_i, x_j)."""
        assert self.errors is not None
        pairs = list(product(self.slopes, other.slopes))
        places = np.broadcast_arrays(*(slope.places for pair in pairs for slope in pair))
        with np.errstate(invalid="ignore"):
            terms = (influence or self.errors.influence).covariance(np.stack(places[::2]), np.stack(places[1::2]))
            return np.asarray(sum(a.derivative * b.derivative * of for (a, b), of in zip(pairs, terms, strict=True)))

    @property
    def magnitude(self) -> Array:
        """Return the size of the numbers that each quantity was worked out from, which sets its rounding."""
        return np.abs(self.value)

    @cached_property
    def variance(self) -> Array:
        return np.maximum(self.covariance(self), 0.0)

    @property
    def missing_information(self) -> Array:
        """Return the share of each variance that is due to imputation."""
        assert self.errors is not None and self.errors.influence.between is not None
        between = self.covariance(self, self.errors.influence.between[0])
        is_random = self.variance > (EDGE * self.magnitude) ** 2
        return np.nan_to_num(np.divide(between, self.variance, out=np.zeros(between.shape), where=is_random)).clip(0, 1)

    @property
    def critical_value(self) -> Array:
        """Return the critical value for the fewest degrees of freedom among the estimates behind each quantity."""
        assert self.errors is not None
        of_estimates = [self.errors.freedom[slope.places] for slope in self.slopes]
        freedom = np.min(np.broadcast_arrays(*of_estimates), 0)
        if (between := self.errors.influence.between) is not None:
            freedom = intervals.freedom_over_imputations(freedom, self.missing_information, between[1])
        return intervals.critical_values(self.errors.level, freedom)

    def by_delta_method(self, z: Array) -> Interval:
        return intervals.symmetric(self.value, self.variance, z)

    @cached_property
    def _interval(self) -> tuple[Interval, Mask]:
        if self.errors is None:
            return intervals.exact(self.value), np.zeros(self.value.shape, bool)
        interval = self.by_delta_method(self.critical_value)
        if self.errors.replicates is None:
            return interval, np.zeros(self.value.shape, bool)
        is_smoothed = self.errors.influence.unsmoothed is not None
        return intervals.percentile(self.replicates, interval, self.errors.level, is_smoothed)

    @property
    def interval(self) -> Interval:
        return self._interval[0]

    @property
    def is_beyond_the_bootstrap(self) -> Mask:
        """Mark the quantities that kept the delta method's interval, though a bootstrap was drawn."""
        return self._interval[1]

    @property
    def estimates(self) -> Iterator[Estimate]:
        """Return the estimate of each quantity, with None for what is undefined or infinite."""
        is_known = np.isfinite(self.interval.value)
        parts = (np.where(is_known & np.isfinite(part), part, None) for part in self.interval)  # type: ignore[call-overload]
        return map(Estimate, *(part.ravel().tolist() for part in parts), strict=True)

    def __iter__(self) -> Iterator[Labelled]:
        """Yield the regime, the condition, the time, the outcome and the estimate of each quantity."""
        for labels, estimate in zip(product(*self.labels), self.estimates, strict=True):
            yield *labels, estimate


class RegimeOutcomes(Quantities):
    """These are a target's probabilities, or its means, in each regime. `places` numbers them among the estimates."""

    def __init__(
        self, labels: Labels, places: Codes, value: Array, errors: Errors | None, is_probability: bool
    ) -> None:
        self.labels = labels
        self.places = places
        self.value = value
        self.errors = errors
        self.is_probability = is_probability

    def __getitem__(self, regimes: Regime | list[Regime] | slice) -> RegimeOutcomes:
        chosen: slice | list[int]
        if isinstance(regimes, slice):
            chosen = regimes
            labels = self.labels.regimes[regimes]
        else:
            labels = [regimes] if isinstance(regimes, Regime) else regimes
            chosen = [self._place_of[regime] for regime in labels]
        places = self.places[chosen]
        value = self.value[chosen]
        return RegimeOutcomes(self.labels._replace(regimes=labels), places, value, self.errors, self.is_probability)

    def in_subgroups(self, chosen: list[int]) -> RegimeOutcomes:
        """Return the quantities at some of the conditions."""
        labels = self.labels._replace(given=[self.labels.given[place] for place in chosen])
        return RegimeOutcomes(labels, self.places[:, chosen], self.value[:, chosen], self.errors, self.is_probability)

    def at_the_end(self) -> RegimeOutcomes:
        """Return the quantities at the last time."""
        labels = self.labels._replace(times=self.labels.times[-1:])
        return RegimeOutcomes(labels, self.places[:, :, -1:], self.value[:, :, -1:], self.errors, self.is_probability)

    @cached_property
    def _place_of(self) -> dict[Regime, int]:
        return {regime: place for place, regime in enumerate(self.labels.regimes)}

    @property
    def slopes(self) -> list[Slope]:
        return [Slope(self.places, 1.0)]

    @property
    def replicates(self) -> Array:
        assert self.errors is not None and self.errors.replicates is not None
        return np.asarray(self.errors.replicates[self.places])

    def by_delta_method(self, z: Array) -> Interval:
        assert self.errors is not None
        if not self.is_probability:
            interval = super().by_delta_method(z)
            if self.errors.most is None:
                return interval
            return interval._replace(
                low=interval.low.clip(0), high=np.minimum(interval.high, self.errors.most[self.places])
            )
        centre = self.errors.influence.centre
        smoothed = np.nan_to_num(self.value if centre is None else centre[self.places], nan=0.5)
        return intervals.wilson(np.clip(self.value, 0.0, 1.0), np.clip(smoothed, 0.0, 1.0), self.variance, z)


class Derived(Quantities):
    """This is a function of other quantities, cell by cell. It takes the labels of the first with its full shape."""

    def __init__(self, function: Callable[..., Any], *operands: Quantities) -> None:
        self._function = function
        self.operands = operands
        self.errors = operands[0].errors
        self.value = self._at([each.value for each in operands])
        self.labels = max(operands, key=lambda each: each.value.shape == self.value.shape).labels

    def _at(self, arguments: Sequence[Any]) -> Array:
        with np.errstate(all="ignore"):
            return np.asarray(self._function(*arguments))

    def _nudged(self, operand: int, step: Any) -> Array:
        return self._at([each.value + step * (k == operand) for k, each in enumerate(self.operands)])

    def _derivative(self, operand: int) -> Array:
        return self._nudged(operand, _STEP * 1j).imag / _STEP

    @cached_property
    def slopes(self) -> list[Slope]:
        with np.errstate(all="ignore"):
            derivatives = map(self._derivative, range(len(self.operands)))
            pairs = zip(derivatives, self.operands, strict=True)
            return [Slope(places, outer * inner) for outer, operand in pairs for places, inner in operand.slopes]

    @property
    def replicates(self) -> Array:
        return self._at([each.replicates for each in self.operands])


class _AnyFunction(Derived):
    def _derivative(self, operand: int) -> Array:
        """Take a central difference, since the function may not be one of complex numbers."""
        spread = np.sqrt(self.operands[operand].variance)
        step = _REAL_STEP * np.where(spread > 0, spread, 1.0)
        return np.asarray((self._nudged(operand, step) - self._nudged(operand, -step)) / (2 * step))


def function_of(function: Callable[..., Any], *operands: Quantities) -> Quantities:
    """Apply a function of arrays, cell by cell, to some quantities. Its interval is symmetric."""
    return _AnyFunction(function, *operands)


class _TwoCompared(Derived):
    """A comparison builds its interval from those of its two operands, and so keeps their skew and their range."""

    _EVEN: float  # its value if the operands are equal

    @cached_property
    def _correlation(self) -> Array:
        one, other = self.operands
        covariance = one.covariance(other)
        return np.asarray(np.clip(covariance / np.maximum(np.sqrt(one.variance * other.variance), 1e-300), -1.0, 1.0))

    @property
    def is_forced(self) -> Mask:
        """Mark where the operands are the very same quantity, as they are if a treatment can make no difference."""
        one, other = self.operands
        is_equal = np.abs(one.value - other.value) <= EDGE * np.maximum(one.magnitude, 1.0)
        return np.asarray(is_equal & (self._correlation > 1 - EDGE))

    @abstractmethod
    def _combined(self, one: Interval, other: Interval, correlation: Array) -> Interval: ...

    @property
    def missing_information(self) -> Array:
        return np.where(self.is_forced, 0.0, super().missing_information)

    def by_delta_method(self, z: Array) -> Interval:
        correlation = self._correlation  # first, since the variances come with it at no cost
        one, other = (each.by_delta_method(z) for each in self.operands)
        interval = self._combined(one, other, correlation)
        even = np.where(np.isfinite(interval.value), self._EVEN, np.nan)
        is_forced = self.is_forced
        forced = Interval(even, np.zeros(even.shape), even, even)
        return Interval(*(np.where(is_forced, *parts) for parts in zip(forced, interval, strict=True)))


class Difference(_TwoCompared):
    _EVEN = 0.0

    @property
    def magnitude(self) -> Array:
        one, other = self.operands
        return np.maximum(one.magnitude, other.magnitude)

    def _combined(self, one: Interval, other: Interval, correlation: Array) -> Interval:
        most = 1.0 if all(each.is_probability for each in self.operands) else np.inf
        return intervals.difference(one, other, correlation, most)


class Ratio(_TwoCompared):
    _EVEN = 1.0

    def _combined(self, one: Interval, other: Interval, correlation: Array) -> Interval:
        return intervals.ratio(one, other, correlation)


class _OddsRatio(Ratio):
    def _combined(self, one: Interval, other: Interval, correlation: Array) -> Interval:
        return intervals.odds_ratio(self.value, np.sqrt(self.variance), one, other, correlation)


def _above(least: float, x: Any) -> Any:
    """Return x, or 0 where it is not above `least`. A complex step is kept."""
    return np.where(x.real <= least, x - x.real, x)


def odds_ratio(one: Quantities, other: Quantities) -> Quantities:
    """Return a (1 - b) / (b (1 - a)) for the probabilities a and b. One within rounding of 1 is taken as 1."""
    return _OddsRatio(lambda a, b: _above(0, a) / _above(0, b) * _above(EDGE, 1 - b) / _above(EDGE, 1 - a), one, other)


def ratio_of_means(one: Quantities, other: Quantities) -> Quantities:
    """Return the ratio of positive means, with Fieller's interval. In a replicate, a mean below 0 is taken as 0."""
    return Ratio(lambda a, b: _above(0, a) / _above(0, b), one, other)
