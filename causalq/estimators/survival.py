"""The time to an event, as an outcome that every unit has.

What a unit's record would show by some time is known unless it is censored first. A *pseudo-outcome* fills that in:

    Y = Q(0) + sum over times s while it is at risk, and causes j, of (dN_j(s) - h_j(s)) (y_j(s) - Q(s)) / G(s-)

h_j is the hazard of a cause, y_j(s) the outcome if it comes at s, Q(s) the mean outcome of those who get past s, and G
the probability of staying uncensored, all given the target's inputs. Y has the outcome's mean given those inputs if the
hazards or G are right (Rubin and van der Laan, International Journal of Biostatistics 3, 2007). So any estimator can
take it as its target. Within a group, its mean is Aalen and Johansen's estimate, or with one cause Kaplan and Meier's.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from causalq.data.tally import Codes, Mask
from causalq.data.units import Units
from causalq.estimators.chain.fits import StepFits
from causalq.estimators.estimand import Estimand
from causalq.estimators.nuisance.nuisances import Folds, Nuisances
from causalq.estimators.nuisance.regression import Regressed
from causalq.graph.walks import Nodes
from causalq.inference.influence import Influence
from causalq.inference.quantities import EDGE, Errors
from causalq.model.regression import Factor, Term
from causalq.model.table import Array, Sizes

_PIECE = 2**20  # rows times bins

Regress = Callable[[Codes, Mask, Array], Array]  # from periods, ends and exposures to the probabilities of an end


class Horizon(NamedTuple):
    """By a `time`: whether a unit has had one `cause`, or with 0 none; or, with no cause, its time free of all."""

    time: float
    cause: int | None

    def if_ended(self, causes: Codes, times: Array) -> Array:
        return times + 0.0 * causes if self.cause is None else np.asarray((causes == self.cause) + 0.0 * times)

    @property
    def if_not(self) -> float:
        return self.time if self.cause is None else float(self.cause == 0)


def pseudo_outcomes(hazards: Hazards, times: Array, goals: Sequence[Horizon], fit: Callable[[], None]) -> list[Array]:
    """Return each goal's outcome, or NaN if a value is missing. The hazards are `fit` only if censoring needs that."""
    kinds = hazards.kinds
    if not (hazards.is_known & (kinds == 0) & (times < max(goal.time for goal in goals))).any():
        outcomes = [np.where((kinds > 0) & (times <= g.time), g.if_ended(kinds, times), g.if_not) for g in goals]
    else:
        fit()
        pieces = [_of_rows(hazards, times, goals, rows) for rows in hazards.pieces()]
        outcomes = [np.concatenate(each) for each in zip(*pieces, strict=True)]
    return [np.where(hazards.is_known, outcome, np.nan) for outcome in outcomes]


def _of_rows(hazards: Hazards, times: Array, goals: Sequence[Horizon], rows: slice) -> list[Array]:
    curves = hazards.of(rows)
    stays = np.cumprod(np.pad(1 - curves[0, :, :-1], ((0, 0), (1, 0)), constant_values=1), axis=1)
    inverse = 1 / np.maximum(stays, 1e-12 if hazards.is_by_strata else LEAST_UNCENSORED)
    return [np.add(*mean_and_residual(hazards, rows, curves[1:], inverse, times, goal)) for goal in goals]


def mean_and_residual(
    hazards: Hazards, rows: slice, of_causes: Array, inverse: Array, times: Array, goal: Horizon
) -> tuple[Array, Array]:
    """Return the two terms of Y for some rows: Q(0), and the sum. `inverse` is 1 / G, as curves by bins."""
    count = int(np.searchsorted(hazards.edges, goal.time)) + 1
    payoffs = goal.if_ended(np.arange(1, len(of_causes) + 1)[:, None], hazards.times[:count])
    any_cause = of_causes[..., :count].sum(0)
    gain = np.einsum("jcb,jb->cb", of_causes[..., :count], payoffs)
    later = np.full((len(gain), count + 1), goal.if_not)  # Q before each bin, and after the last
    for b in range(count - 1, -1, -1):  # Q(s-) = sum(h_j(s) y_j(s)) + (1 - sum(h_j(s))) Q(s)
        later[:, b] = gain[:, b] + (1 - any_cause[:, b]) * later[:, b + 1]
    expected = hazards.while_at_risk(rows, (later[:, :-1] - later[:, 1:]) * inverse[:, :count])
    outcome = goal.if_ended(hazards.kinds[rows], np.nan_to_num(times[rows]))
    surprise = (outcome - hazards.at_event(rows, later[:, 1:])) * hazards.at_event(rows, inverse[:, :count])
    return later[hazards.curve_of(rows), 0], surprise - expected


_PERIOD = "\0period"
_MOST_PERIODS = 4
_FEW_ENDS = 10  # with fewer of a kind, its hazard is the same for every unit
_FILLED = 20  # units in the average stratum, from which each gets a curve of its own
_FEW_UNFOLLOWED = 0.01  # of the units; with more, strata will not do
_MOST_LOOKED_AT = 5_000  # rows, to estimate that share
LEAST_UNCENSORED = 0.02  # a smaller probability is taken as this, where units have their own hazards
_MOST_BINS = 200  # of time, where each unit has its own hazards
_MOST_CELLS = 2**22  # strata times bins


class Hazards:
    """Time is cut into bins that end at `edges`. Within a bin, events come before censoring.

    A unit's `kind` is 0 if it is censored, and else the number of its cause. Those past the last edge have ended there.
    """

    def __init__(
        self,
        units: Units,
        sizes: Sizes,
        inputs: Sequence[str],
        times: Array,
        kinds: Codes,
        horizons: Sequence[float],
        by_arms: bool = False,
    ) -> None:
        """With `by_arms`, each stratum has Kaplan and Meier's curve, however small it is."""
        self._units = units
        self._sizes = sizes
        self._inputs = inputs
        self.kinds = kinds
        self.is_known = units.complete(inputs) & ~np.isnan(times) & (kinds >= 0)
        self._mass = units.mass * self.is_known
        self.causes = max(int(kinds.max()), 1)
        has_states = not any(map(units.is_numeric, inputs))
        strata = units.strata(inputs, sizes)[0] if has_states else np.zeros(len(units), np.int64)
        self._by_strata = has_states and (by_arms or units.counts.sum() >= _FILLED * (strata.max() + 1))
        self.strata = strata if self._by_strata else np.zeros(len(units), np.int64)
        levels = np.unique(times[self.is_known & (times <= max(horizons))])
        most = _MOST_CELLS // (self.strata.max() + 1) if self._by_strata else _MOST_BINS
        if len(levels) > most:
            levels = np.quantile(levels, np.linspace(0, 1, most), method="nearest")
        self.edges = np.union1d(levels, horizons)
        self.bins = np.searchsorted(
            self.edges, np.nan_to_num(times)
        )  # one more than the last, for those who get past it
        ends = self._by_bin(self._mass * (kinds > 0))
        mean_times = self._by_bin(self._mass * (kinds > 0) * np.nan_to_num(times)).sum(0) / ends.sum(0).clip(1e-300)
        self.times: Array = np.where(ends.sum(0) > 0, mean_times, self.edges)  # at which each bin's events come
        self._baselines: list[Array] = []
        self.formula_fits: list[Regressed] = []  # of the causes' hazards
        self._period_of = np.zeros(len(self.edges), np.int64)
        self._risks: list[Array | None] = [None] * (self.causes + 1)  # periods by rows

    @property
    def is_extrapolated(self) -> bool:
        return bool(self._baselines) and not self._by_strata

    @property
    def is_by_strata(self) -> bool:
        return all(risk is None for risk in self._risks)

    def _by_bin(self, weights: Array, bins: Codes | None = None) -> Array:
        """Return strata by bins: the sum over the units that end in each, or that have it as their own of `bins`."""
        width = len(self.edges) + 1
        cells = self.strata * width + (self.bins if bins is None else bins)
        sums = np.bincount(cells, weights, (self.strata.max() + 1) * width)
        return np.asarray(sums.reshape(-1, width)[:, :-1], float)

    def _at_risk(self, weights: Array) -> Array:
        """Return strata by bins: the sum over the units that are at risk in each."""
        ending = self._by_bin(weights)
        return np.asarray(np.bincount(self.strata, weights)[:, None] - np.cumsum(ending, axis=1) + ending)

    def fit(self, terms: Sequence[Term] | None, treatments: Nodes, nuisances: Nuisances) -> None:
        """Fit the relative risks, where strata will not do. `terms` are those of the causes' hazards."""
        if self._by_strata:
            self._fit_baselines()
            if treatments.issuperset(self._inputs) or self.unfollowed() < _FEW_UNFOLLOWED:
                return
            self._by_strata = False  # so that a stratum borrows from others
            self.strata = np.zeros_like(self.strata)
        has_ended = self.is_known & (self.bins < len(self.edges))
        shares = np.arange(1, _MOST_PERIODS) / _MOST_PERIODS
        so_far = np.cumsum(np.bincount(self.bins[has_ended], self._units.counts[has_ended], 1))
        ends = np.unique(np.searchsorted(so_far[:-1], np.ceil(shares * (so_far[-1] - 1)), "right"))  # quartiles
        self._period_of = np.searchsorted(ends[ends < len(self.edges) - 1], np.arange(len(self.edges)))
        for kind in range(self.causes + 1):
            if self._units.counts @ (has_ended & (self.kinds == kind)) >= _FEW_ENDS:
                regress = partial(self._regressed, kind, terms if kind else None, treatments, nuisances)
                self._risks[kind] = self._relative_risks(kind, regress)
        self._fit_baselines()

    def _fit_baselines(self) -> None:
        self._baselines = [self._baseline(kind) for kind in range(self.causes + 1)]

    def _shares_of_periods(self, kind: int) -> Array:
        """Return, for each period, the share of its hazard that lies before each bin; and at the end, all of it."""
        (hazard,) = self._baseline(kind)
        periods = np.arange(self._period_of.max() + 1)
        so_far = np.cumsum(hazard * (self._period_of == periods[:, None]), axis=1)
        return np.pad(so_far / so_far[:, -1:].clip(1e-300), ((0, 0), (1, 0)))

    def _relative_risks(self, kind: int, regress: Regress) -> Array:
        """Return periods by units: -log(1 - p), for the probability p of an end of one kind in the period.

        A unit that ends in another way is weighted by the share of the period's hazard that it met.
        """
        shares = self._shares_of_periods(kind)
        periods = np.arange(len(shares))[:, None]
        last = np.append(self._period_of, _MOST_PERIODS)[self.bins]
        met = shares[:, (self.bins + (kind > 0)).clip(1, len(self.edges))]
        ends = (last == periods) & (self.kinds == kind)
        exposures = np.where((last > periods) | ends, 1.0, met * (last == periods))
        return np.asarray(-np.log1p(-regress(periods, ends, exposures)))

    def _regressed(
        self,
        kind: int,
        terms: Sequence[Term] | None,
        treatments: Nodes,
        nuisances: Nuisances,
        periods: Codes,
        ends: Mask,
        exposures: Array,
    ) -> Array:
        """Return the probability of an end, given the inputs and the period. Each array is copies by units."""
        units = self._units
        folds = nuisances.deal()
        fold_of, dealt_at = np.zeros((2, len(units)), np.int64)
        fold_of[folds.rows] = folds.folds
        dealt_at[folds.rows] = np.arange(len(folds.rows))
        order = np.argsort(dealt_at, kind="stable")  # the learner draws rows by their place
        periods = np.broadcast_to(periods, ends.shape)[:, order].ravel()
        exposures = (exposures * self.is_known)[:, order].ravel()
        rows = np.tile(order, len(ends))
        chosen = replace(units, columns={name: units.columns[name] for name in self._inputs}).only(rows)
        weights = chosen.weights * np.where(exposures > 0, exposures, 1)
        chosen = replace(chosen, columns={**chosen.columns, _PERIOD: periods}, weights=weights)
        parts = Folds(np.arange(len(rows)), fold_of[rows], np.ones(len(rows)), folds.number)
        sizes = {**self._sizes, _PERIOD: int(periods.max()) + 1}
        fitter = StepFits(chosen, parts, sizes, treatments | {_PERIOD}, nuisances)
        response = np.where(exposures > 0, ends[:, order].ravel(), -1).astype(np.int16)
        terms = None if terms is None else (*terms, (Factor(_PERIOD),))
        fit = fitter.fit("\0ends", response, [*self._inputs, _PERIOD], terms)
        if kind and isinstance(fit.model, Regressed):
            fit.model.inputs = tuple(self._inputs)  # since no formula can name the period
            self.formula_fits.append(fit.model)
        probabilities = fit.at({}, "smoothed")[1]
        return np.asarray(probabilities.clip(1e-9, 1 - 1e-3)).reshape(ends.shape)[:, np.argsort(order)]

    def _baseline(self, kind: int) -> Array:
        """Return strata by bins: Breslow's baseline hazard, h0(s) = ends at s / sum of the risks of those at risk."""
        risks = self._risks[kind]
        at_risk = np.zeros((self.strata.max() + 1, len(self.edges)))
        for period, risk in enumerate([np.ones(len(self._mass))] if risks is None else risks):
            weights = self._mass * risk
            own = self._at_risk(weights)
            own -= self._by_bin(weights * (self.kinds > 0)) if kind == 0 else 0
            at_risk = np.where((self._period_of == period) | (risks is None), own, at_risk)
        ends = self._by_bin(self._mass * (self.kinds == kind))
        return np.asarray(np.divide(ends, np.maximum(at_risk, 1e-300), out=np.zeros(ends.shape), where=ends > 0))

    def of(self, rows: Codes | slice) -> Array:
        """Return kinds by curves by bins. There is a curve for each stratum, or else for each of some rows."""
        if self.is_by_strata:
            return np.array(self._baselines).clip(max=1)
        count = len(self.bins[rows])
        risks = (np.ones((count, 1)) if risk is None else risk[:, rows][self._period_of].T for risk in self._risks)
        hazards = np.array([baseline * risk for baseline, risk in zip(self._baselines, risks, strict=True)])
        hazards[1:] /= np.maximum(hazards[1:].sum(0), 1)
        return hazards.clip(max=1)

    def pieces(self) -> list[slice]:
        """Split the rows, so that the curves of each piece are few enough to hold."""
        step = len(self.bins) if self.is_by_strata else max(_PIECE // len(self.edges), 1)
        return [slice(start, start + step) for start in range(0, len(self.bins), step)]

    def curve_of(self, rows: slice) -> Codes:
        return self.strata[rows] if self.is_by_strata else np.arange(len(self.bins[rows]))

    def while_at_risk(self, rows: slice, values: Array) -> Array:
        """Sum some values, which are curves by the first bins, over the bins in which each row is at risk."""
        lasts = self.bins[rows].clip(max=values.shape[1] - 1)
        return np.asarray(np.cumsum(values, axis=1)[self.curve_of(rows), lasts])

    def at_event(self, rows: slice, values: Array) -> Array:
        """Return the value in the bin of each row's event, or 0 if it has none in those bins."""
        bins = self.bins[rows]
        has_event = (self.kinds[rows] > 0) & (bins < values.shape[1])
        return np.asarray(np.where(has_event, values[self.curve_of(rows), bins * has_event], 0.0))

    def unfollowed(self) -> float:
        """Return the share of the units that are still free of events when all units like them have been censored."""
        rows = np.linspace(0, len(self.bins) - 1, min(len(self.bins), _MOST_LOOKED_AT)).astype(np.int64)
        censoring, *causes = self.of(rows)
        stays = np.cumprod(1 - censoring, axis=1)
        survives = np.cumprod(1 - np.sum(causes, axis=0), axis=1)
        is_over = stays[:, :-1] < (1e-9 if self._by_strata else LEAST_UNCENSORED)
        left = (survives[:, :-1] * is_over).max(1, initial=0)
        if self.is_by_strata:
            return float(np.average(left[self.strata], weights=self._mass))
        return float(np.average(left, weights=self._mass[rows] + 1e-300))


# Keep the intervals of a survival curve honest where an arm has no events, and its means within their range.
#
# Pseudo-outcomes hardly vary in such an arm, so their variance says little. If m units were followed to the time, a
# risk under half an event in m gets at least Wilson's interval for 0 of m; and a mean time gets at least the standard
# error time / m, which allows for about four events at random times.


def units_followed(units: Units, is_followed: Mask | Array, estimands: Sequence[Estimand]) -> Array:
    """Return, for each quantity, the effective number of the followed units that have its treatments and conditions."""
    counts = []
    for estimand in estimands:
        model = estimand.model
        query = estimand.question.query
        cells = estimand.cells()
        for place in estimand.place_of.tolist():
            mass = units.mass * is_followed
            states = {**query.at, **cells[place]}
            for name in states.keys() & units.columns.keys() - model.numeric.union(query.target):
                mass = mass * (units.columns[name] == model.state_index(name, states[name]))
            counts.append(mass.sum() ** 2 / (mass @ units.weights) if mass.any() else 0.0)
    return np.array(counts)


def with_few_events(values: Array, errors: Errors, followed: Array, time: float | None) -> tuple[Array, Errors]:
    """Return the risks by one time, or with a `time` the mean times up to it, and their errors."""
    most = 1.0 if time is None else time
    places = np.arange(len(values))
    values = values.clip(0, most)
    one_unit = 1 / np.maximum(followed, 1.0)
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
        self._influence = influence
        self._added = variances
        self.unsmoothed = influence

    @cached_property
    def matrix(self) -> Array:
        return self._influence.matrix + np.diag(self._added)

    def covariance(self, left: Codes, right: Codes) -> Array:
        return np.asarray(self._influence.covariance(left, right) + (left == right) * self._added[left])
