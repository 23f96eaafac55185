"""Notice covariates that belie their role: one that is the outcome in another form, or one that predicts a coin."""

from collections.abc import Iterator, Sequence
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import NDArray

from causalq.data.units import Units
from causalq.model.table import Array
from causalq.words import counted, listing

_MOST_ROWS = 5000
_MOST_STATES = 20  # of a variable that are tested, the commonest first
_FEWEST_ROWS = 10  # for each state or coefficient, for a perfect match not to be chance
_UNEXPLAINED = 1e-4  # of the outcome's variance, which rounding may leave
_FALSE_ALARMS = 0.001  # the probability of a note on a trial that was randomized


def leak_notes(units: Units, outcome: str, covariates: Sequence[str]) -> Iterator[str]:
    """A `*` can bring in such a covariate as `low`, which is cut from a birth weight."""
    ends = np.cumsum(units.counts * units.complete([outcome, *covariates]))
    rows = np.searchsorted(
        ends, np.arange(0, ends[-1], ends[-1] // _MOST_ROWS + 1), side="right"
    )  # a row for each unit
    y = units.columns[outcome][rows]
    columns = {name: units.columns[name][rows] for name in covariates}
    numeric = {name: column for name, column in columns.items() if units.is_numeric(name)}
    if not units.is_numeric(outcome):
        leaks = [name for name, x in columns.items() if (_is_cut_from(y, x) if name in numeric else _settles(x, y))]
    else:
        leaks = [name for name, x in columns.items() if name not in numeric and _is_cut_from(x, y)]
        leaks = leaks or _terms_of(y, numeric)
    if leaks:
        yield (
            f"{outcome} seems to be worked out from {listing(leaks)}, or the reverse. Adjusting for the outcome hides "
            "the effect; leave out of --adjust whatever came after the treatment"
        )


def _varies(states: NDArray[Any]) -> bool:
    return len(states) - int(np.bincount(states).max(initial=0)) >= _FEWEST_ROWS


def _is_cut_from(states: NDArray[Any], numbers: Array) -> bool:
    """Say whether each state has its own range of the numbers."""
    order = np.lexsort((states, numbers))
    changes = np.diff(states[order]) != 0
    is_one_run_each = changes.sum() < len(np.unique(states)) and (np.diff(numbers[order])[changes] > 0).all()
    return bool(_varies(states) and is_one_run_each)


def _settles(states: NDArray[Any], outcome: NDArray[Any]) -> bool:
    levels = len(np.unique(states))
    pairs = np.unique([states, outcome], axis=1).shape[1]
    return bool(_varies(outcome) and pairs == levels <= len(states) / _FEWEST_ROWS)


def _terms_of(outcome: Array, numeric: dict[str, Array]) -> list[str]:
    """Return the covariates of which the outcome is a linear function, if it is one."""
    varying = {name: x for name, x in numeric.items() if len(x) > _FEWEST_ROWS * len(numeric) and x.std() > 0}
    if not varying or not outcome.std() > 0:
        return []
    *terms, y = ((x - x.mean()) / x.std() for x in (*varying.values(), outcome))
    design = np.column_stack(terms)
    slopes = np.linalg.lstsq(design, y)[0]
    if np.mean((y - design @ slopes) ** 2) > _UNEXPLAINED:
        return []
    return [name for name, slope in zip(varying, slopes, strict=True) if slope**2 > _UNEXPLAINED]


def thin_category_notes(units: Units, confounders: Sequence[str]) -> Iterator[str]:
    """With a few units in each, the learner shrinks the categories together, and so adjusts for them only in part."""
    for name in (name for name in confounders if not units.is_numeric(name)):
        rows = units.complete([name])
        levels = len(np.unique(units.columns[name][rows]))
        if levels > _MOST_STATES and units.counts[rows].sum() < _FEWEST_ROWS * levels:
            yield (
                f"{name} has {levels:,} categories for {counted(units.counts[rows].sum(), 'unit')}, which is too many "
                "to adjust for fully, so some confounding may remain. Merge them with --define"
            )


def imbalance_notes(units: Units, treatment: str, covariates: Sequence[str]) -> Iterator[str]:
    """Test that a treatment with no causes is uncorrelated with each covariate, by a z statistic of their covariance.

    Its variance is the sum of the squares of the clusters' or the units' terms, so that it holds for any design.
    """
    statistics = {name: list(_z_statistics(units, treatment, name)) for name in covariates}
    tests = sum(map(len, statistics.values()))
    critical = -NormalDist().inv_cdf(_FALSE_ALARMS / (2 * max(tests, 1)))
    if unbalanced := [name for name, own in statistics.items() if max(own, default=0) > critical]:
        yield (
            f"{treatment} was taken as randomized, but it goes with {listing(unbalanced)} far more than chance allows. "
            "If it was assigned by those, adjust for them as confounders: leave out --randomized, or draw their arrows"
        )


def _z_statistics(units: Units, one: str, other: str) -> Iterator[float]:
    rows = np.flatnonzero(units.complete([one, other]))
    weights = units.weights[rows]
    counts = units.counts[rows]

    def centred(name: str) -> Iterator[Array]:
        column = units.columns[name][rows]
        states = () if units.is_numeric(name) else np.argsort(-np.bincount(column))[:_MOST_STATES]
        for values in [column] if units.is_numeric(name) else (column == state for state in states):
            yield values - np.average(values, weights=counts * weights)

    for arm in centred(one) if len(rows) else ():
        for terms in (weights * arm * values for values in centred(other)):
            squares = counts @ terms**2
            if units.clusters is not None:
                squares = np.sum(np.bincount(units.clusters[rows], counts * terms) ** 2)
            if squares > 0:
                yield float(abs(counts @ terms) / squares**0.5)
