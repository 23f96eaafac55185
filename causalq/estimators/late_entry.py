"""Late entry, or left truncation: a unit is seen only if it has had no event by its entry L.

The hazards come from the risk sets. But the sample's inputs are those of survivors, so each unit stands for

    w = 1 / S(L)

units of the whole cohort, where S is the probability of no event so far, given the inputs. The pseudo-outcome of
`survival` becomes

    Y = Q(0) + (1 / w) sum over times s while it is at risk, and causes j, of (dN_j(s) - h_j(s)) (y_j(s) - Q(s)) / K(s)

where K(s) is the probability, in the cohort, of having entered and not been censored by s. Any estimator can take Y as
its target, with the weights w. Within a group, its mean is Aalen and Johansen's estimate with delayed entry.

The weights rest on the hazards too. Through those, a unit adds to the size of the cohort that has its inputs

    w shift = sum over times s while it is at risk of (dN(s) - h(s)) P(L >= s) / (S(s) K(s))

which has a mean of 0 if the hazards are right, and else makes up for the error of w, to first order.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from causalq.data.tally import Codes
from causalq.data.units import Units
from causalq.estimators.nuisance.nuisances import Nuisances
from causalq.estimators.survival import LEAST_UNCENSORED, Hazards, Horizon, Regress, mean_and_residual
from causalq.graph.walks import Nodes
from causalq.model.regression import Term
from causalq.model.table import Array, Sizes

_LEAST_LIVING = 0.02  # a smaller probability of living to enter is taken as this
_FEW_AT_RISK = 5  # in a stratum
_CROWDED = 0.05  # of the units; a bin in which more enter is split
_MOST_SPLITS = 50


class Cohort(NamedTuple):
    """The sample, weighted back. The arrays are by rows, and the lists by goals."""

    weights: Array  # w times any sampling weights, with a mean of 1. It is 0 where the entry or an input is missing
    shifts: Array
    outcomes: list[Array]  # Y
    means: list[Array]  # Q(0)
    capped: Array  # the share of the cohort that a row stands for, if its weight is capped and that matters
    unseen: float  # the share of the risk that comes while hardly any unit with the same inputs is observed


class LateHazards(Hazards):
    """A unit is at risk from the bin in `firsts` on. The bins go on to the last entry, as the weights need."""

    def __init__(
        self,
        units: Units,
        sizes: Sizes,
        inputs: Sequence[str],
        entries: Array,
        times: Array,
        kinds: Codes,
        horizons: Sequence[float],
        by_arms: bool,
    ) -> None:
        self.has_weight = units.complete(inputs) & ~np.isnan(entries)
        edges = [*horizons, entries[self.has_weight].max()]
        super().__init__(units, sizes, inputs, times, kinds, edges, by_arms)
        if splits := self._splits(entries):
            super().__init__(units, sizes, inputs, times, kinds, [*edges, *splits], by_arms)
        # Where a bin is wide, its risk set is that at the mean time of its events.
        moments = np.where(np.isclose(self.times, self.edges, rtol=1e-9, atol=0), self.edges, self.times)
        is_censored = (kinds == 0) & (times <= self.edges[-1])
        self.bins = np.where(is_censored, np.searchsorted(moments, times, "right").clip(1) - 1, self.bins)
        firsts = np.searchsorted(moments, entries, "right")
        self.firsts = np.where(self.is_known, np.minimum(firsts, self.bins), firsts)

    def _splits(self, entries: Array) -> list[float]:
        """Return more edges, for the bins within which the risk set grows much. On a scale of age, the first do."""
        bins = np.searchsorted(self.edges, entries)
        mass = self._mass * ~np.isin(entries, self.edges) * (entries > 0)
        is_crowded = np.bincount(bins, mass) > _CROWDED * self._mass.sum()
        levels = np.unique(entries[is_crowded[bins] & (mass > 0)])
        return list(levels[:: len(levels) // _MOST_SPLITS + 1])

    @property
    def units(self) -> Units:
        return self._units

    def is_by_arms(self, treatments: Nodes) -> bool:
        return self.is_by_strata and treatments.issuperset(self._inputs)

    def _at_risk(self, weights: Array) -> Array:
        entered = np.cumsum(self._by_bin(weights, self.firsts), axis=1)
        ending = self._by_bin(weights)
        return np.asarray(entered - np.cumsum(ending, axis=1) + ending)

    def while_at_risk(self, rows: slice, values: Array) -> Array:
        before = np.pad(np.cumsum(values, axis=1), ((0, 0), (1, 0)))
        firsts = self.firsts[rows].clip(max=values.shape[1])
        return np.asarray(super().while_at_risk(rows, values) - before[self.curve_of(rows), firsts])

    def _relative_risks(self, kind: int, regress: Regress) -> Array:
        """Return periods by units: the rate, ends / exposure. That is the odds of a row for an end against exposure."""
        shares = self._shares_of_periods(kind)
        count = len(self.edges)
        exposures = shares[:, (self.bins + 1).clip(max=count)] - shares[:, self.firsts]
        has_ended = (self.kinds == kind) & (self.bins < count)
        periods = np.vstack([np.indices(exposures.shape)[0], self._period_of[self.bins * has_ended]])
        ends = np.vstack([np.zeros(exposures.shape, bool), has_ended])
        probabilities = regress(periods, ends, np.vstack([exposures, has_ended]))[:-1]
        return np.asarray(probabilities / (1 - probabilities))

    def unfollowed(self) -> float:
        """Return the risk, by the hazard of all the strata together, that comes while a unit's own has few at risk."""
        ends = self._by_bin(self._mass * (self.kinds > 0)).sum(0)
        hazard = (ends / self._at_risk(self._mass).sum(0).clip(1e-300)).clip(max=1)
        is_thin = self._at_risk(self._units.counts * self.is_known) < _FEW_AT_RISK
        risks = is_thin @ -np.diff(_survival(hazard))
        return float(np.average(risks[self.strata], weights=self._mass))

    def of_entering(self, weights: Array, treatments: Nodes, nuisances: Nuisances) -> LateHazards:
        """Fit the hazard of entry in the whole cohort, with the same bins and strata."""
        other = copy(self)
        other._units = replace(self._units, weights=self._units.weights * weights)
        other._mass = self._mass * weights
        other.bins = self.firsts
        other.firsts = np.zeros_like(self.firsts)
        other.kinds = np.ones_like(self.kinds)
        other.causes = 1
        other._risks = [None, None]
        if self.is_by_strata:
            other._fit_baselines()
        else:
            other.fit(None, treatments, nuisances)
        return other


def weighted_back(
    hazards: LateHazards,
    times: Array,
    goals: Sequence[Horizon],
    terms: Sequence[Term] | None,
    treatments: Nodes,
    nuisances: Nuisances,
) -> Cohort:
    """Fit the hazards of the causes, of censoring and of entry, and work out the formulas above."""
    hazards.fit(terms, treatments, nuisances)
    units = hazards.units
    pieces = hazards.pieces()
    living = np.concatenate(
        [_survival(hazards.of(rows)[1:].sum(0))[hazards.curve_of(rows), hazards.firsts[rows]] for rows in pieces]
    )
    own_weights = hazards.has_weight / np.maximum(living, _LEAST_LIVING)
    entering = hazards.of_entering(own_weights, treatments, nuisances)
    mass = units.mass * own_weights
    weights = own_weights
    if hazards.is_by_strata:  # Only a stratum's total matters, so its units share that evenly.
        totals = np.bincount(hazards.strata, mass)
        sizes = np.bincount(hazards.strata, units.mass * hazards.has_weight)
        weights = hazards.has_weight * (totals / sizes.clip(1e-300))[hazards.strata]
    least = 1e-12
    if not hazards.is_by_strata:  # K is held to a share of its largest mean, since all may be seen only briefly.
        sums = sum(mass[rows] @ _observed(hazards.of(rows)[0], entering.of(rows)[1]) for rows in pieces)
        least = LEAST_UNCENSORED * float(np.max(sums) / mass.sum())

    divisors = np.where(weights > 0, weights, 1.0)
    count = int(np.searchsorted(hazards.edges, max(goal.time for goal in goals))) + 1
    shifts = own_weights - weights
    means, outcomes = np.zeros((2, len(goals), len(units)))
    risk = 0.0
    unseen = 0.0
    for rows in pieces:
        curves = hazards.of(rows)
        of_entry = entering.of(rows)[1]
        observed = _observed(curves[0], of_entry)
        inverse = 1 / np.maximum(observed, least)
        for i, goal in enumerate(goals):
            means[i, rows], residuals = mean_and_residual(hazards, rows, curves[1:], inverse, times, goal)
            outcomes[i, rows] = means[i, rows] + residuals / divisors[rows]
        hazard = curves[1:].sum(0)
        survival = _survival(hazard)
        stakes = _survival(of_entry)[:, 1:] / np.maximum(survival[:, 1:], _LEAST_LIVING) * inverse
        residuals = hazards.at_event(rows, stakes) - hazards.while_at_risk(rows, hazard * stakes)
        shifts[rows] += residuals * hazards.is_known[rows]
        falls = -np.diff(survival)[:, :count]
        risk += mass[rows] @ falls.sum(1)[hazards.curve_of(rows)]
        unseen += mass[rows] @ (falls * (observed[:, :count] < least)).sum(1)[hazards.curve_of(rows)]
    return Cohort(
        weights=units.weights * weights * (units.counts.sum() / mass.sum()),
        shifts=shifts / divisors,
        outcomes=list(np.where(hazards.is_known, outcomes, np.nan)),
        means=list(np.where(hazards.is_known, means, np.nan)),
        capped=mass / mass.sum() * (living < _LEAST_LIVING) * (not hazards.is_by_arms(treatments)),
        unseen=0.0 if hazards.is_by_strata or not risk else float(unseen / risk),
    )


def _survival(hazards: Array) -> Array:
    """Return S = prod(1 - h) before each bin, and after the last."""
    return np.cumulative_prod((1 - hazards).clip(0), axis=-1, include_initial=True)


def _observed(of_censoring: Array, of_entry: Array) -> Array:
    """Return K as curves by bins: K(s) = K(s - 1) (1 - hazard of censoring at s - 1) + P(entry at s)."""
    observed = np.array(np.broadcast_to(-np.diff(_survival(of_entry)), of_censoring.shape))
    for b in range(1, of_censoring.shape[1]):
        observed[:, b] += observed[:, b - 1] * (1 - of_censoring[:, b - 1])
    return observed
