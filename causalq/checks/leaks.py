"""Notice a covariate that is the outcome in another form, as `low` is of a birth weight. A `*` can bring one in."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from causalq.data.units import Units
from causalq.model.table import Array
from causalq.words import listing

_MOST_ROWS = 5000
_FEWEST_ROWS = 10  # for each state or coefficient, for a perfect match not to be chance
_UNEXPLAINED = 1e-4  # of the outcome's variance, which rounding may leave


def leak_notes(units: Units, outcome: str, covariates: Sequence[str]) -> Iterator[str]:
    rows = np.flatnonzero(units.complete([outcome, *covariates]))
    rows = rows[:: len(rows) // _MOST_ROWS + 1]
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
    return len(states) - np.bincount(states).max(initial=0) >= _FEWEST_ROWS


def _is_cut_from(states: NDArray[Any], numbers: Array) -> bool:
    """Say whether each state has its own range of the numbers."""
    order = np.lexsort((states, numbers))
    changes = np.diff(states[order]) != 0
    is_one_run_each = changes.sum() < len(np.unique(states)) and (np.diff(numbers[order])[changes] > 0).all()
    return bool(_varies(states) and is_one_run_each)


def _settles(states: NDArray[Any], outcome: NDArray[Any]) -> bool:
    levels = len(np.unique(states))
    pairs = np.unique([states, outcome], axis=1).shape[1]
    return _varies(outcome) and pairs == levels <= len(states) / _FEWEST_ROWS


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
