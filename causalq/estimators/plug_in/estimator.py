"""Define the plug-in estimators. A row moves the answer by its own term and through each fit, as in a sandwich."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import replace
from functools import cache, partial

import numpy as np

from causalq.checks.misfit import DOUBLY_ROBUST, misfit_notes
from causalq.checks.overlap import overlap_notes
from causalq.checks.subgroups import borrowing_note, unmodifying
from causalq.checks.support import gap_in, gap_notes, has_own_units, thin_strata_notes
from causalq.data.study import Needs, Sample, Study
from causalq.data.tally import Codes
from causalq.data.units import Units
from causalq.engine.threads import blas_threads_for
from causalq.estimators.estimand import Estimand, Readout
from causalq.estimators.estimator import Estimator, TargetFit
from causalq.estimators.nuisance.conditional import Conditional, Pillow, WhichFit
from causalq.estimators.nuisance.frequencies import Frequencies
from causalq.estimators.nuisance.regression import Regressed
from causalq.estimators.plug_in.averaging import Average, Derivatives, Profiles
from causalq.estimators.rows.baseline import (
    check_numeric,
    check_regressions,
    omission_notes,
    pillow_of,
    regression_for,
    stratified,
)
from causalq.estimators.tables.kernels import shares_for
from causalq.graph.walks import NOBODY, Nodes
from causalq.inference.influence import Influence, sandwich
from causalq.inference.quantities import Quantities
from causalq.model.causal_model import CausalModel
from causalq.model.measurements import require_states
from causalq.model.regression import Regression
from causalq.model.table import Array, Table
from causalq.questions.question import Question

_AGREE = 1e-7  # of a quantity's range: two fits that differ by less differ by rounding
_EXAMPLES = 16  # of empty contexts, for a note


class PlugIn(Estimator):
    """This estimates each variable given its pillow, and averages the answer over the baselines of the rows."""

    def __init__(self, model: CausalModel, question: Question, study: Study) -> None:
        self._stratified = within = stratified(model, question)
        self.model, self.question, self.fitted = model, within.question, within.fitted
        self._formulas = self._formulas_for(within.rest.sort(self.fitted))
        self._pillows = [pillow_of(within, node, self._formulas.get(node)) for node in within.rest.sort(self.fitted)]
        check_numeric(model, within, self._pillows)
        used = {name for pillow in self._pillows for name in pillow.names}
        needed = within.baseline & used.union(question.query.given, question.reads)
        self._baseline = model.graph.sort(needed | within.as_observed)
        self.needs = Needs([self._baseline, *(pillow.names for pillow in self._pillows)])

    def _formulas_for(self, nodes: Sequence[str]) -> dict[str, Regression]:
        return {}

    @abstractmethod
    def _conditional(self, pillow: Pillow, units: Units) -> Conditional: ...

    def fit(self, sample: Sample) -> None:
        super().fit(sample)
        model, units = self.model, standardised(sample, self.question)
        pillows = (pillow for pillow in self._pillows if model.sizes[pillow.node] > 1)
        self._conditionals = {pillow.node: self._conditional(pillow, units) for pillow in pillows}
        self._shares = shares_for(self._stratified, self._pillows, units, model.sizes)
        self._profiles = _profiles(units, self._baseline, model)
        self._averages: dict[tuple[Estimand, WhichFit], Average] = {}
        self.regressions = tuple(str(formula) for node, formula in self._formulas.items() if node in self._conditionals)

    @property
    def _smooths(self) -> bool:
        return any(part.smooths for part in self._conditionals.values())

    def _average(self, estimand: Estimand, variant: WhichFit) -> Average:
        parts = self._conditionals.values()
        if variant == "second" and not any(part.is_open or part.has_zeros for part in parts):
            variant = "best"
        if variant == "smoothed" and not self._smooths:
            variant = "best"
        if (estimand, variant) not in self._averages:
            with blas_threads_for(estimand.kinds):
                average = Average(estimand, self._stratified, self._conditionals, self._shares, self._profiles, variant)
            self._averages[estimand, variant] = average
        return self._averages[estimand, variant]

    def joint_tables(self, estimand: Estimand) -> tuple[Table, Table]:
        return self._average(estimand, "best").joint, self._average(estimand, "second").joint

    def values(self, estimand: Estimand) -> Array:
        return agreed(estimand, self._average(estimand, "best").readout, self._average(estimand, "second").readout)

    def influence(self, estimands: Sequence[Estimand]) -> Influence:
        profile_of = self._profiles.of_rows
        total = self.sample.rows.mass @ (profile_of >= 0)

        @cache
        def derivatives(variant: WhichFit) -> Derivatives:
            each = [self._average(estimand, variant).derivatives() for estimand in estimands]
            parts = each[0].of_parameters
            of_parameters = {part: np.concatenate([one.of_parameters[part] for one in each]) for part in parts}
            return Derivatives(np.concatenate([one.of_profiles for one in each]), of_parameters)

        def blocks(variant: WhichFit, some: Codes) -> Iterator[Array]:
            of_profiles, of_parameters = derivatives(variant)
            fits = [part.influence(gradient[some], variant) for part, gradient in of_parameters.items()]

            def of_rows(rows: slice) -> Array:
                as_a_term = of_profiles[np.ix_(some, profile_of[rows])] * ((profile_of[rows] >= 0) / total)
                return sum((fit.of_rows(rows) for fit in fits), as_a_term)

            return sandwich(self.sample, of_rows, len(some), [fit.of_empty_cells for fit in fits])

        count = sum(estimand.count for estimand in estimands)
        influence = Influence(count, partial(blocks, "smoothed"))
        influence.centre = np.concatenate([self._average(each, "smoothed").readout.values for each in estimands])
        if self._smooths:
            influence.unsmoothed = Influence(count, partial(blocks, "best"))
        return influence

    def target_fit(self, estimands: Sequence[Estimand]) -> TargetFit:
        part, mass = self._conditionals[self.question.query.target[0]], self.sample.rows.mass
        gradients = [self._average(each, "smoothed").derivatives().of_parameters[part] for each in estimands]
        slopes, residuals = part.linearised(np.concatenate(gradients))
        return TargetFit(slopes * mass.sum(), np.where(part.complete, residuals, np.nan), mass)

    def support_notes(self, estimands: Sequence[Estimand]) -> list[str]:
        undefined = [estimand for estimand in estimands if np.isnan(self.values(estimand)).any()]
        notes = self._notes_on_conditionals(estimands, undefined)
        if any(np.isnan(self._average(estimand, "best").readout.values).any() for estimand in undefined):
            notes.append("a row whose condition never occurs is undefined")
        elif undefined and not notes:
            notes.append("a row that is conditional on states that never occur together has no estimate")
        return notes

    @abstractmethod
    def _notes_on_conditionals(self, estimands: Sequence[Estimand], undefined: Sequence[Estimand]) -> list[str]: ...

    @classmethod
    def may_be_numeric(cls, model: CausalModel, question: Question) -> Nodes:
        query = question.query
        return frozenset(query.target).difference(query.at) if len(query.target) == 1 else NOBODY


class ByFrequencies(PlugIn):
    def __init__(self, model: CausalModel, question: Question, study: Study) -> None:
        super().__init__(model, question, study)
        require_states(model, self._baseline, "frequencies (--method regression takes it as it is)")

    def _conditional(self, pillow: Pillow, units: Units) -> Conditional:
        return Frequencies(pillow, units, self.model.sizes)

    def _notes_on_conditionals(self, estimands: Sequence[Estimand], undefined: Sequence[Estimand]) -> list[str]:
        if not undefined:
            return thin_strata_notes(self.sample, estimands, self.needs.tables)
        gaps = []
        for estimand in undefined:
            for part, gradient in self._average(estimand, "second").derivatives().of_parameters.items():
                assert isinstance(part, Frequencies)
                units, empty = part.gaps(gradient)
                if cells := np.argwhere(empty.values)[:_EXAMPLES].tolist():
                    examples = [part.states_in(dict(zip(empty.axes, cell, strict=True))) for cell in cells]
                    gaps.append(gap_in(units, empty, estimand.question.query.do, examples))
        return gap_notes(self.sample, gaps)


class ByRegression(PlugIn):
    def _formulas_for(self, nodes: Sequence[str]) -> dict[str, Regression]:
        check_regressions(self.model)
        return {node: regression_for(self.model, self._stratified, node) for node in nodes}

    def _conditional(self, pillow: Pillow, units: Units) -> Conditional:
        return Regressed(pillow, units, self.model.sizes, self._formulas[pillow.node])

    def _notes_on_conditionals(self, estimands: Sequence[Estimand], undefined: Sequence[Estimand]) -> list[str]:
        question, graph, notes = estimands[0].question, self._stratified.whole, []
        for part in self._conditionals.values():
            assert isinstance(part, Regressed)
            notes += omission_notes(part.regression, graph.sort(self._stratified.pillow(part.pillow.node)))
            notes += part.notes(self.model.states, () if undefined else question.held, self.sample.account.has_gaps)
        read = self.needs.names.difference(question.query.target)
        return notes + overlap_notes(self.model, estimands, self.sample.rows, read, list(self._formulas.values()))

    def borrowing_note(self, estimands: Sequence[Estimand]) -> str | None:
        robust_answers = partial(has_own_units, self.sample, estimands, self.needs.tables)
        return borrowing_note(self.model, self._stratified, list(self._formulas.values()), robust_answers)

    def unmodifying(self) -> Nodes:
        return unmodifying(self._stratified.baseline, self._formulas.values())

    def misfit_notes(self, estimands: Sequence[Estimand], answers: Sequence[Quantities]) -> list[str]:
        def estimates_with(fits: Sequence[Regressed]) -> tuple[Array, Influence]:
            other = copy(self)
            other._conditionals, other._averages = self._conditionals | {fit.pillow.node: fit for fit in fits}, {}
            return np.concatenate([other.values(estimand) for estimand in estimands]), other.influence(estimands)

        fits = [part for part in self._conditionals.values() if isinstance(part, Regressed)]
        robust_answers = partial(has_own_units, self.sample, estimands, self.needs.tables)
        return misfit_notes(fits, self.question, answers, estimates_with, lambda: DOUBLY_ROBUST * robust_answers())

    @classmethod
    def may_be_numeric(cls, model: CausalModel, question: Question) -> Nodes:
        covariates = stratified(model, question).baseline.difference(question.query.given, question.reads)
        return super().may_be_numeric(model, question) | covariates


def standardised(sample: Sample, question: Question) -> Units:
    """Return the sample's rows, with a numeric target as the weight of its second anchor."""
    model, units = sample.model, sample.rows
    targets = model.numeric.intersection(question.query.target)
    scaled = {name: model.scales[name].standardised(units.columns[name]) for name in targets}
    return replace(units, columns={**units.columns, **scaled})


def agreed(estimand: Estimand, best: Readout, second: Readout) -> Array:
    """Return the quantities, with NaN where two equally good fits differ."""
    return np.where(np.abs(best.values - second.values) <= _AGREE * estimand.ranges, best.values, np.nan)


def _profiles(units: Units, baseline: Sequence[str], model: CausalModel) -> Profiles:
    complete = units.complete(baseline)
    if model.numeric.isdisjoint(baseline):
        strata, rows = units.strata(baseline, model.sizes)
    else:
        strata = rows = np.arange(len(units))
    mass = np.bincount(strata, units.mass * complete, len(rows))
    occurs = mass > 0
    of_rows = np.where(complete, np.cumsum(occurs)[strata] - 1, -1)
    rows = rows[occurs]
    states = {name: units.columns[name][rows] for name in baseline if name not in model.numeric}
    return Profiles(rows, mass[occurs] / mass.sum(), of_rows, states)
