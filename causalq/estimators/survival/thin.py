"""Keep the intervals of a survival curve honest where an arm has no events, and its means within their range.

Pseudo-outcomes hardly vary in such an arm, so their variance says little. If m units were followed to the time, a risk
under half an event in m gets at least Wilson's interval for 0 of m; and a mean time gets at least the standard error
time / m, which allows for about four events at random times.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from causalq.data.tally import Codes, Mask
from causalq.data.units import Units
from causalq.estimators.estimand import Estimand
from causalq.estimators.influence import Influence
from causalq.estimators.quantities import EDGE, Errors
from causalq.model.table import Array


def units_followed(units: Units, is_followed: Mask, estimands: Sequence[Estimand]) -> Array:
    """Return, for each quantity, the effective number of the followed units that have its treatments and conditions."""
    counts = []
    for estimand in estimands:
        model, query, cells = estimand.model, estimand.question.query, estimand.cells()
        for place in estimand.place_of.tolist():
            mass, states = units.mass * is_followed, {**query.at, **cells[place]}
            for name in states.keys() & units.columns.keys() - model.numeric.union(query.target):
                mass = mass * (units.columns[name] == model.state_index(name, states[name]))
            counts.append(mass.sum() ** 2 / (mass @ units.weights) if mass.any() else 0.0)
    return np.array(counts)


def with_few_events(values: Array, errors: Errors, followed: Array, time: float | None) -> tuple[Array, Errors]:
    """Return the risks by one time, or with a `time` the mean times up to it, and their errors."""
    most, places = 1.0 if time is None else time, np.arange(len(values))
    values, one_unit = values.clip(0, most), 1 / np.maximum(followed, 1.0)
    variances = errors.influence.covariance(places, places)
    centre = values if errors.influence.centre is None else errors.influence.centre
    if time is None:
        has_more_trials = (centre * (1 - centre) * one_unit > variances) | (np.abs(centre - 0.5) > 0.5 - EDGE)
        is_thin = (np.minimum(values, 1 - values) < one_unit / 2) & has_more_trials
        least = one_unit**2 / 2
    else:
        least = (time * one_unit) ** 2
        is_thin = (time - values < time * one_unit) & (variances < least)
    is_thin &= followed > 0
    influence = errors.influence
    if is_thin.any():
        added = np.where(is_thin, (least - variances).clip(0), 0.0)
        influence = _Widened(influence, added)
        spread = ((variances + added) / one_unit).clip(max=0.25)  # p (1 - p), for m trials
        influence.centre = np.where(is_thin & (time is None), 0.5 - np.sqrt(0.25 - spread), centre)
    replicates = None if errors.replicates is None else errors.replicates.clip(0, most)
    return values, errors._replace(influence=influence, replicates=replicates, most=np.full(len(values), most))


class _Widened(Influence):
    """This adds an independent error to each quantity."""

    def __init__(self, influence: Influence, variances: Array) -> None:
        self._influence, self._added, self.unsmoothed = influence, variances, influence

    def covariance(self, left: Codes, right: Codes) -> Array:
        return np.asarray(self._influence.covariance(left, right) + (left == right) * self._added[left])
