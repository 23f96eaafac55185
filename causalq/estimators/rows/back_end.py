"""A back end fits the regressions of a question, and gives each row its term.

There are two kinds, and neither can replace the other. The *tables* multiply out the fitted distribution of each
variable, so they can take a formula with a ratio in it. The *chain* needs only means, so it can take numeric variables.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np

from causalq.data.study import Needs, Sample, Study
from causalq.data.tally import Codes
from causalq.data.units import Units
from causalq.estimators.estimand import Estimand
from causalq.estimators.estimator import TargetFit
from causalq.estimators.nuisance.conditional import Conditional, Pillow, WhichFit
from causalq.estimators.nuisance.nuisances import Folds, Nuisances
from causalq.estimators.nuisance.regression import Regressed
from causalq.estimators.rows.baseline import Stratified
from causalq.estimators.rows.terms import Asked, Average, RowTerms
from causalq.estimators.rows.tilt import Scores, Tilt, obstacle_to_a_score, pillow_of_the_treatment, scores_of
from causalq.graph.walks import Nodes
from causalq.model.causal_model import CausalModel
from causalq.model.regression import Regression
from causalq.model.table import Array, Sizes, Table
from causalq.planning.width import Width
from causalq.questions.question import Question


class Population(NamedTuple):
    """The units that an estimate is about, with an entry for each term."""

    rows: Codes  # of the sample
    shares: Array  # of that row's units, since a row with a count may be in several folds
    weights: Array  # in the target population, on the scale of the sampling weights
    term_of_row: Codes | None = None  # if rows with the same covariates share a term; -1 for a row with none

    @classmethod
    def of(cls, units: Units, parts: Folds) -> Population:
        """The target is the population that the sample was drawn from."""
        return cls(parts.rows, parts.shares, units.mass[parts.rows] * parts.shares)

    def counts_in(self, units: Units) -> Array:
        """Return the number of units that each term stands for, where no rows share one."""
        return np.asarray(units.counts[self.rows] * self.shares)

    @property
    def target_weights(self) -> Array:
        return np.asarray(self.weights / self.weights.sum())


class Gradients(NamedTuple):
    """The derivatives of some quantities, other than through each row's own term."""

    of_fits: Mapping[
        Conditional, Array
    ]  # d psi / d theta, as quantities by parameters, for each fit whose error counts
    of_rows: Array | None = None  # quantities by terms: for a unit's weight, through any other sums over the rows


class Terms(ABC):
    """The terms of all the rows, for some cells, at one fit."""

    rounding = 0.0  # of the probability of a condition
    clips = False  # may a probability fall below 0?
    is_defined = True

    @abstractmethod
    def pieces(self) -> Iterable[RowTerms]:
        """Yield the terms. Those with corrections come in one piece."""

    @cached_property
    def average(self) -> Average:
        return Average(self.pieces(), self.rounding, self.clips)

    @abstractmethod
    def gradients(self, asked: Asked) -> Gradients: ...

    @abstractmethod
    def target_fit(self, asked: Asked) -> TargetFit:
        """Return the outcome's regression, and how the quantities depend on it."""


class Run(NamedTuple):
    """Some of the conditions that an estimand asks for, whose terms are worked out together."""

    terms: Callable[[WhichFit], Terms]
    places: Codes  # among the conditions that are asked for
    cells: Codes  # of the terms, for each place
    points: Array  # columns of the basis by places


class BackEnd(ABC):
    """It is planned from the graph alone. A shallow copy is then fitted to each sample."""

    is_corrected = False  # by weighted residuals, which makes the estimate doubly robust
    fits_by_term = False  # are the rows of its regressions those of the terms, and not those of the sample?
    reports_smoothing = False  # should the standard errors be had without smoothing too?

    needs: Needs
    nuisances: Nuisances
    population: Population
    tilt: Tilt | None = None  # of that population

    def __init__(self, model: CausalModel, within: Stratified, study: Study) -> None:
        self.model = model
        self.within = within
        self._study = study
        has_a_score = obstacle_to_a_score(model, within.question.query) is None
        self.treatment_pillow = pillow_of_the_treatment(model, within) if has_a_score else None

    @property
    def for_the_tilt(self) -> tuple[str, ...]:
        """Return the variables that say how much a row counts in the target population."""
        return self.treatment_pillow.names if self._study.is_tilted and self.treatment_pillow else ()

    def _set_population(self, population: Population, units: Units, parts: Folds, nuisances: Nuisances) -> None:
        """`parts` has an entry for each term."""
        self.population = population
        self.scores = cache(partial(self._scores, units, parts, nuisances))
        if self.for_the_tilt:
            self.tilt = Tilt.of(self.scores(), self._study, self.model, units, population.target_weights)

    def _scores(self, units: Units, parts: Folds, nuisances: Nuisances) -> Scores:
        assert self.treatment_pillow is not None
        return scores_of(self.model, self.treatment_pillow, units, parts, nuisances)

    @abstractmethod
    def fit(self, sample: Sample, nuisances: Nuisances) -> None: ...

    @abstractmethod
    def runs(self, estimand: Estimand) -> Sequence[Run]: ...

    @abstractmethod
    def formulas(self) -> Sequence[tuple[Regression, Sequence[str]]]:
        """List the formulas in use, each with all the inputs that the graph allows it."""

    @abstractmethod
    def formula_fits(self) -> Sequence[Regressed]:
        """Return each variable's own formula as it is fitted."""

    @classmethod
    @abstractmethod
    def may_be_numeric(cls, model: CausalModel, question: Question) -> Nodes:
        """Return the variables that it would take as numeric, if they were declared so."""

    @classmethod
    def numeric_in_the_way(cls, model: CausalModel, within: Stratified) -> tuple[str, ...]:
        """Return the numeric variables that it would need states for."""
        return ()

    def covariates(self) -> Sequence[str]:
        """Return the covariates that its weights should balance."""
        return ()

    def check_cost(self, estimand: Estimand) -> None:
        estimand.check_memory()

    def elimination(self) -> tuple[tuple[str, ...], Width] | None:
        return None

    def omits_fit_errors(self, estimands: Sequence[Estimand]) -> bool:
        """Say whether the formulas are taken as known, since their own errors would cost too much."""
        return False

    @property
    def has_target_fit(self) -> bool:
        return True

    @property
    def has_weights(self) -> bool:
        """Say whether the doubly robust method would have weights for this question."""
        return True


def standardised(sample: Sample, question: Question) -> Units:
    """Return the sample's rows, with a numeric outcome on its standard scale."""
    units = sample.rows
    outcomes = sample.model.numeric.intersection(question.query.target)
    scaled = {name: sample.model.scales[name].standardised(units.columns[name]) for name in outcomes}
    return replace(units, columns={**units.columns, **scaled})


_MOST_FLOOR = 0.2  # of a cell's share of the units


class Support(NamedTuple):
    """What the data have of one variable's parents, as tables over their states."""

    floor: Table  # the least probability that is divided by
    is_absent: Table  # 1 where one of the states never occurs
    recorded: Sequence[str]  # the variables that are all 1 where a row has this one and its parents


def support_of(pillow: Pillow, units: Units, sizes: Sizes, recorded: Sequence[str]) -> Support:
    """Take as a cell's floor its share of the data times 5 / (sqrt(n) ln n), for its n units.

    That bound is from Gruber, Phillips, Lee and van der Laan (American Journal of Epidemiology 191, 2022).
    """
    rows = units.only(units.complete(pillow.names))
    mass = rows.table(pillow.parents, sizes)
    counts = np.bincount(rows.cells(pillow.parents, sizes), rows.counts, mass.values.size).reshape(mass.values.shape)
    counts = np.maximum(counts, 2)
    shares = np.maximum(mass.values, 1) / units.mass.sum()
    is_present = Table(mass.axes, np.ones(mass.values.shape))
    for axis in mass.axes:
        is_present = is_present.times(Table((axis,), np.asarray(mass.margin({axis}).values > 0, float)))
    floor = shares * np.minimum(5 / (np.sqrt(counts) * np.log(counts)), _MOST_FLOOR)
    return Support(Table(mass.axes, np.asarray(floor)), Table(mass.axes, np.asarray(1 - is_present.values)), recorded)
