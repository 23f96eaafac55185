"""The regressions of an imputation. Each gives the likelihood of a variable's values, and most can draw new ones.

They choose their own curves and products, by the score tests that check a formula. So a U-shaped confounder, or one
that modifies the effect, keeps that role in the completed data.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from math import prod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from causalq.data.tally import Codes
from causalq.data.units import Units
from causalq.estimators.nuisance.conditional import Pillow
from causalq.estimators.nuisance.nuisances import is_filled
from causalq.estimators.nuisance.regression import Regressed
from causalq.estimators.nuisance.term_search import missing_terms
from causalq.graph.walks import Nodes
from causalq.model.numeric import ANCHORS, Link
from causalq.model.regression import Factor, Regression, Term, distinct, main_effects, with_terms
from causalq.model.table import ROW, Array, Sizes

Columns = Mapping[str, NDArray[Any]]

_RESPONSE = "\0response"
_LEVEL = 0.1  # at which a term is added; one too many costs only a little width
_UNITS_PER_INPUT, _UNITS_PER_PRODUCT = 4, 15  # for each coefficient
_MOST_COEFFICIENTS = 400
_MOST_SATURATED = 64  # cells
_MOST_SEARCHED = 6  # categories; with more, each further term would cost too many coefficients
_LEAST_PROBABILITY = 1e-6


class Predictors(NamedTuple):
    """What a variable is regressed on."""

    inputs: Sequence[str]
    sizes: Sizes
    products: Sequence[tuple[str, str]] = ()  # that the analysis is about, and so are kept wherever there is room
    formula: Sequence[Term] = ()  # the model's own
    treatments: Nodes = frozenset()


class _Steadied(Regressed):
    """This adds half a unit for each coefficient to the categories, so that no coefficient runs off to infinity."""

    def responses(self, rows: Codes | slice) -> Array:
        responses = super().responses(rows)
        return np.asarray(responses * (1 - len(responses) * self._smoothing) + self._smoothing)


class WorkingRegression:
    """One regression, whose terms are chosen now and then, and whose coefficients are fitted at every sweep."""

    def __init__(self, setting: Predictors, states: int = ANCHORS, link: Link = "identity") -> None:
        self._setting = setting
        self._sizes = {**setting.sizes, _RESPONSE: states}
        self._link = link
        self._inputs: tuple[str, ...] = ()
        self._terms: tuple[Term, ...] | None = None

    def fit(self, units: Units, response: NDArray[Any], chooses: bool) -> None:
        """`response` has NaN or -1 in the rows to leave out. Terms are chosen at the first fit, and if it `chooses`."""
        units = replace(units, columns={**units.columns, _RESPONSE: response})
        if self._terms is None or chooses:
            self._choose(units)
        assert self._terms is not None
        self.regressed = self._fitted(units, self._terms)

    def _fitted(self, units: Units, terms: tuple[Term, ...]) -> Regressed:
        formula = Regression(_RESPONSE, terms, link=self._link)
        kind = Regressed if units.is_numeric(_RESPONSE) else _Steadied
        return kind(Pillow(_RESPONSE, self._inputs, ()), units, self._sizes, formula)

    def _choose(self, units: Units) -> None:
        setting = self._setting
        sizes = self._sizes
        is_known = units.complete([_RESPONSE, *setting.inputs])
        count = float(units.counts @ is_known) / (sizes[_RESPONSE] - 1)
        most = _MOST_COEFFICIENTS / (sizes[_RESPONSE] - 1)
        self._inputs = _strongest(units.only(is_known), setting, min(count / _UNITS_PER_INPUT, most))
        terms = list(main_effects(_RESPONSE, self._inputs).terms)
        terms += (term for term in setting.formula if all(factor.name in self._inputs for factor in term))
        cells = prod(sizes[name] for name in self._inputs)
        are_few = 1 < cells <= min(_MOST_SATURATED, most) and not any(map(units.is_numeric, self._inputs))
        if are_few and is_filled(Pillow(_RESPONSE, (), self._inputs), units, sizes):
            self._terms = (tuple(map(Factor, self._inputs)),)
            return
        room = min(count / _UNITS_PER_PRODUCT, most) - sum(sizes[name] - 1 for name in self._inputs)
        for pair in (pair for pair in setting.products if set(pair) <= set(self._inputs)):
            room -= prod(sizes[name] - 1 for name in pair)
            terms += [tuple(map(Factor, pair))] * (room >= 0)
        fit = self._fitted(units, distinct(terms))
        may_search = self._inputs and sizes[_RESPONSE] <= _MOST_SEARCHED
        with np.errstate(all="ignore"):
            more = missing_terms(fit, setting.treatments, frozenset(), _LEVEL, 1) if may_search else []
        self._terms = with_terms(fit.regression, more).terms

    def at(self, columns: Columns, count: int) -> Array:
        """Return states by rows. For a number, its mean is that of state 1."""
        units = Units(columns, np.ones(count), np.ones(count), None)
        table = self.regressed.on(units, "smoothed").table(np.arange(count), {}, "smoothed")
        return table.spread((_RESPONSE, ROW), {_RESPONSE: self._sizes[_RESPONSE], ROW: count})


def _strongest(units: Units, setting: Predictors, room: float) -> tuple[str, ...]:
    """Return the inputs that vary; or, if there is no `room` for all their columns, those that tell most."""
    varying = [name for name in setting.inputs if len(units) and np.ptp(units.columns[name]) > 0]
    if sum(setting.sizes[name] - 1 for name in varying) <= room:
        return tuple(varying)

    def standardised(name: str) -> Array:
        column = units.columns[name]
        rows = column[None] if units.is_numeric(name) else np.asarray(column == np.unique(column)[:, None], float)
        centred = rows - rows.mean(1, keepdims=True)
        return np.asarray(centred / centred.std(1, keepdims=True).clip(1e-300))

    response = standardised(_RESPONSE)
    ties = {name: np.abs(standardised(name) @ response.T).max() for name in varying}
    kept = set()
    for name in sorted(varying, key=lambda name: (name not in setting.treatments, -ties[name])):
        if setting.sizes[name] - 1 <= room:
            kept.add(name)
            room -= setting.sizes[name] - 1
    return tuple(name for name in varying if name in kept)


class Distribution(ABC):
    """The distribution of one variable, given its inputs."""

    def __init__(self, name: str, setting: Predictors) -> None:
        self.name = name
        self.inputs = setting.inputs
        self.own: tuple[str, ...] = (name,)  # the columns that its likelihood is of

    @abstractmethod
    def fit(self, units: Units, chooses: bool) -> None: ...

    @abstractmethod
    def log_likelihood(self, columns: Columns, count: int) -> Array: ...


class Drawable(Distribution):
    @abstractmethod
    def draw(self, columns: Columns, count: int, times: int, generator: np.random.Generator) -> NDArray[Any]:
        """Return `times` values for each of some rows."""


class Categories(Drawable):
    """A logistic regression, or a multinomial one."""

    def __init__(self, name: str, setting: Predictors, states: int) -> None:
        super().__init__(name, setting)
        self._mean = WorkingRegression(setting, states)

    def fit(self, units: Units, chooses: bool) -> None:
        states = units.columns[self.name]
        self._mean.fit(units, states, chooses)
        self._occurring = np.unique(states[self._mean.regressed.complete])

    def probabilities(self, columns: Columns, count: int) -> Array:
        return self._mean.at(columns, count)

    def log_likelihood(self, columns: Columns, count: int) -> Array:
        own = self.probabilities(columns, count)[columns[self.name], np.arange(count)]
        return np.asarray(np.log(own.clip(_LEAST_PROBABILITY)))

    def draw(self, columns: Columns, count: int, times: int, generator: np.random.Generator) -> Codes:
        so_far = np.cumsum(self.probabilities(columns, count)[self._occurring], axis=0)
        chosen = (generator.random((times, 1, count)) * so_far[-1] > so_far[:-1]).sum(1)
        return np.asarray(self._occurring[chosen])


_HEAP = 0.1  # of the units; a value that so many have, such as a cost of 0, gets a regression of its own
_FEW_VALUES = 25  # with no more, a draw is moved to the nearest of them
_NEAR = 0.1  # of the units, on each side, whose residuals a draw may take
_UNITS_PER_SCALE, _MOST_SCALES = 150, 6  # bands of the mean, each with its own spread
_GRID = np.linspace(-8, 8, 161)  # of standardised residuals
_OUTLIERS = 0.01  # the share of the density that has heavy tails
_SKEWED = 1.0


class Numbers(Drawable):
    """A regression for the mean, with a spread that follows the mean, and residuals of any shape.

    A draw adds to a row's mean the residual of a row with a similar one (Schenker and Taylor, CSDA 22, 1996).
    """

    def __init__(self, name: str, setting: Predictors, recorded: Array) -> None:
        super().__init__(name, setting)
        self._mean = WorkingRegression(setting)
        self._levels, counts = np.unique(recorded, return_counts=True)
        has_a_heap = len(counts) > _FEW_VALUES and counts.max() / counts.sum() >= _HEAP
        self._heap = self._levels[counts.argmax()] if has_a_heap else np.nan
        self._is_heaped = Categories(_RESPONSE, setting, 2) if has_a_heap else None
        self._others = self._levels[self._levels != self._heap]
        self._is_logged = False

    def _transformed(self, values: Array) -> Array:
        values = np.where(values == self._heap, np.nan, values)
        ends = np.log(self._others[[0, -1]]) if self._is_logged else self._others[[0, -1]]
        return np.asarray(((np.log(values) if self._is_logged else values) - ends[0]) / (np.ptp(ends) or 1.0))

    def _restored(self, values: Array) -> Array:
        ends = np.log(self._others[[0, -1]]) if self._is_logged else self._others[[0, -1]]
        values = ends[0] + values * np.ptp(ends)
        return np.asarray(np.exp(values) if self._is_logged else values)

    def fit(self, units: Units, chooses: bool) -> None:
        values = units.columns[self.name]
        if self._is_heaped is not None:
            is_heaped = np.where(np.isnan(values), -1, values == self._heap).astype(np.int16)
            self._is_heaped.fit(replace(units, columns={**units.columns, _RESPONSE: is_heaped}), chooses)
        if chooses and self._others[0] > 0:  # Take logarithms if that removes most of the residuals' skew.
            self._is_logged = False
            if (skew := self._skew(units)) > _SKEWED:
                self._is_logged = True
                self._is_logged = abs(self._skew(units)) < skew / 2
        self._mean.fit(units, self._transformed(values), chooses)
        fit = self._mean.regressed
        rows = np.flatnonzero(fit.complete)
        residuals = next(fit.residuals(rows)).errors
        means = self._transformed(values[rows]) - residuals
        order = np.argsort(means.round(9), kind="stable")
        mass = units.mass[rows][order]
        count = units.counts[rows].sum()
        residuals = residuals[order] * np.sqrt(count / max(count - fit.freedom - 1, 1))
        self._means = means[order]
        self._donors = values[rows][order]
        self._so_far = np.cumsum(mass) / mass.sum()

        _, first = np.unique(self._means.round(9), return_inverse=True)
        middles = (np.cumsum(np.bincount(first, mass)) - np.bincount(first, mass) / 2) / mass.sum()
        bands = np.unique(
            (middles * np.clip(count // _UNITS_PER_SCALE, 1, _MOST_SCALES)).astype(int), return_inverse=True
        )[1][first]
        totals = np.bincount(bands, mass)
        spreads = np.sqrt(np.bincount(bands, mass * residuals**2) / totals)
        least = max(spreads.max() / 20, 1e-6)
        self._spread = partial(np.interp, xp=np.bincount(bands, mass * self._means) / totals, fp=spreads.clip(least))
        self._residuals = residuals / self._spread(self._means)
        self._density = _kernel_density(self._residuals, mass, count)

    def _skew(self, units: Units) -> float:
        self._mean.fit(units, self._transformed(units.columns[self.name]), chooses=True)
        fit = self._mean.regressed
        residuals = next(fit.residuals(np.flatnonzero(fit.complete))).errors
        return float(np.mean(residuals**3) / max(np.mean(residuals**2) ** 1.5, 1e-300))

    def log_likelihood(self, columns: Columns, count: int) -> Array:
        values = columns[self.name]
        means = self._mean.at(columns, count)[1]
        spreads = self._spread(means)
        residuals = (self._transformed(values) - means) / spreads
        tails = 2 / np.pi / (1 + residuals**2) ** 2  # Student's t with 3 degrees of freedom
        density = ((1 - _OUTLIERS) * np.interp(residuals, _GRID, self._density, 0, 0) + _OUTLIERS * tails) / spreads
        if self._is_heaped is not None:
            elsewhere, heaped = self._is_heaped.probabilities(columns, count).clip(_LEAST_PROBABILITY)
            density = np.where(values == self._heap, heaped, elsewhere * density)
        return np.asarray(np.log(density))

    def draw(self, columns: Columns, count: int, times: int, generator: np.random.Generator) -> Array:
        means = self._mean.at(columns, count)[1]
        before = np.append(0, self._so_far)
        low, high = (before[np.searchsorted(self._means, means + step)] for step in (-1e-9, 1e-9))
        near = max(_NEAR, min(_UNITS_PER_SCALE / 4 / len(self._means), 0.5))
        reach = np.maximum(near, (high - low) / 2)
        places = ((low + high) / 2).clip(reach, 1 - reach) + reach * generator.uniform(-1, 1, (times, count))
        donors = np.searchsorted(self._so_far[:-1], places)
        values = self._in_range(self._restored(means + self._spread(means) * self._residuals[donors]), donors)
        if self._is_heaped is not None:
            values = np.where(self._is_heaped.draw(columns, count, times, generator), self._heap, values)
        return values

    def _in_range(self, values: Array, donors: Codes) -> Array:
        """Keep to the values that a variable seems able to take: its few levels, whole numbers, or a bounded range."""
        levels = self._others
        if len(levels) <= _FEW_VALUES:
            return np.asarray(levels[np.searchsorted((levels[1:] + levels[:-1]) / 2, values)])
        is_below = (values < levels[0]) & (0 <= levels[0] < np.ptp(levels) or levels[0] > 0 >= values.min())
        is_above = (values > levels[-1]) & (levels[0] >= 0 and (levels[-1] <= 1 or levels[-1] == 100))
        values = np.where(is_below | is_above, self._donors[donors], values)
        return np.asarray(values.round() if (levels % 1 == 0).all() else values)


def _kernel_density(values: Array, mass: Array, count: float) -> Array:
    """Smooth some standardised values over the grid. They are first drawn in, so that their variance is kept."""
    width = max(count**-0.2, 0.15)
    step = _GRID[1] - _GRID[0]
    places = np.round((values * np.sqrt(max(1 - width**2, 0.25)) - _GRID[0]) / step).clip(0, len(_GRID) - 1)
    kernel = np.exp(-((_GRID / width) ** 2) / 2)
    return np.convolve(
        np.bincount(places.astype(int), mass / mass.sum(), len(_GRID)), kernel / kernel.sum() / step, "same"
    )


_FEWEST_ENDS = 10
_ROUNDS = 2  # in each sweep, of the baseline hazard and the relative risks in turn


class CoxModel(Distribution):
    """Cox's model for one way in which a unit's time can end: by one cause, or by censoring.

    Given Breslow's baseline hazard H over a unit's time at risk, its end d is a Poisson count with the mean H exp(x'b).
    """

    def __init__(self, name: str, setting: Predictors, kind: int, times: Sequence[str]) -> None:
        """`times` names the column of the exit, and that of any entry."""
        super().__init__(name, setting)
        self.own = (name, *times)
        self._kind = kind
        self._risk = WorkingRegression(setting, link="log")
        self._risks: Array | float = 1.0
        self._last = np.inf

    def is_common(self, units: Units) -> bool:
        is_known = units.complete(self.own)
        self._last = units.columns[self.own[1]][is_known].max()
        return bool(units.counts @ (self._ends(units.columns) & is_known) >= _FEWEST_ENDS)

    def _ends(self, columns: Columns) -> NDArray[np.bool_]:
        """The end of the study censors everyone, and so says nothing of them."""
        is_early = columns[self.own[1]] < self._last if self._kind == 0 else True
        return np.asarray((columns[self.name] == self._kind) & is_early)

    def _places(self, columns: Columns) -> tuple[Codes, Codes]:
        """Count the times of ends up to each row's exit, and up to its entry."""
        exits, *entries = (np.searchsorted(self._times, columns[name], "right") for name in self.own[1:])
        return exits, entries[0] if entries else np.zeros_like(exits)

    def _exposures(self, columns: Columns) -> Array:
        exits, entries = self._places(columns)
        return np.asarray(self._hazard[exits] - self._hazard[entries])

    def fit(self, units: Units, chooses: bool) -> None:
        mass = units.mass * units.complete(self.own)
        ends = self._ends(units.columns) & (mass > 0)
        self._times = np.unique(units.columns[self.own[1]][ends])
        exits, entries = self._places(units.columns)
        size = len(self._times) + 1
        for number in range(_ROUNDS + chooses):
            risks = mass * self._risks
            at_risk = np.cumsum(np.bincount(entries, risks, size) - np.bincount(exits, risks, size))[:-1]
            ending = np.bincount(exits, mass * ends, size)[1:]
            self._hazard = np.append(0, np.cumsum(ending / np.maximum(at_risk, 1e-9 * ending + 1e-300)))
            exposures = self._exposures(units.columns) * (mass > 0)
            rates = np.divide(ends, exposures, out=np.full(len(units), np.nan), where=exposures > 0)
            weights = units.weights * np.where(exposures > 0, exposures, 1)
            self._risk.fit(replace(units, weights=weights), rates, chooses and number == 1)
            self._risks = self._relative_risks(units.columns, len(units))

    def _relative_risks(self, columns: Columns, count: int) -> Array:
        return np.asarray(np.nan_to_num(self._risk.at(columns, count)[1], nan=1.0).clip(1e-4, 1e4))

    def log_likelihood(self, columns: Columns, count: int) -> Array:
        risks = self._relative_risks(columns, count)
        return np.asarray(self._ends(columns) * np.log(risks) - self._exposures(columns) * risks)
