"""The doubly robust estimator: which conditionals it needs, how each is fitted, and its errors and notes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from copy import copy
from math import prod

import numpy as np

from causalq.checks.misfit import WITHOUT_FORMULAS, misfit_notes
from causalq.data.study import Needs, Sample, Study
from causalq.data.tally import Codes
from causalq.data.units import Units
from causalq.engine.threads import blas_threads_for
from causalq.errors import LimitError
from causalq.estimators.estimand import Estimand, Readout, chances_among
from causalq.estimators.estimator import Estimator, TargetFit, Weights
from causalq.estimators.nuisance.conditional import Conditional, Pillow, WhichFit
from causalq.estimators.nuisance.frequencies import Frequencies
from causalq.estimators.nuisance.nuisances import Folds, Learned, Nuisance, Training, dealt, is_filled, tabulated
from causalq.estimators.nuisance.regression import Regressed
from causalq.estimators.plug_in.estimator import ByRegression, agreed, standardised
from causalq.estimators.robust import fit_errors
from causalq.estimators.robust.one_step import OneStep
from causalq.estimators.robust.thin import NO_UNITS, OVERSHOOT, with_half_units
from causalq.estimators.rows.baseline import check_numeric, check_regressions, regression_for, stratified
from causalq.estimators.tables.corrections import (
    ObservedProbabilities,
    Setting,
    observed_pillows,
    support_of,
    with_recording,
    without_bystanders,
)
from causalq.estimators.tables.kernels import RowLayout, indicator, shares_for
from causalq.graph.walks import Nodes
from causalq.inference.influence import Influence, sandwich
from causalq.inference.quantities import Quantities
from causalq.model.causal_model import CausalModel
from causalq.model.open_rows import uneven_rows
from causalq.model.regression import main_effects
from causalq.model.table import ROW, Array, Sizes, Table
from causalq.questions.question import Question
from causalq.words import amount

_MOST_TABULATED = 2**26  # rows times the cells of all the conditionals: 512 MB

_FORMULAS_AS_KNOWN = (
    "the formulas' own errors are too costly to work out, so the intervals hold only if every formula is right; "
    "--bootstrap takes those errors in"
)


class DoublyRobust(Estimator):
    seed: int

    def __init__(self, model: CausalModel, question: Question, study: Study) -> None:
        check_regressions(model)
        self._within = within = without_bystanders(model, stratified(model, question)._replace(uses_own_states=False))
        self.model, self.question, self.fitted = model, within.question, within.fitted
        self._learner, self.seed = study.learner, 0 if study.seed is None else study.seed
        self._is_bootstrapped = study.bootstrap is not None
        self._pillows = observed_pillows(within)
        self._formulas = {
            node: main_effects(node, pillow.names[:-1])
            if node in model.graph.fixed
            else regression_for(model, within, node)
            for pillow in self._pillows
            if (node := pillow.node) in model.regressions or self._learner.is_linear
        }
        check_numeric(model, within, self._pillows)
        used = {name for pillow in self._pillows for name in pillow.covariates}
        self._baseline = model.graph.sort(within.baseline & used.union(question.query.given, question.reads))
        self.needs = Needs([self._baseline, *(pillow.names for pillow in self._pillows)])
        self._folds: Folds | None = None  # a bootstrap keeps each unit in its fold

    @classmethod
    def may_be_numeric(cls, model: CausalModel, question: Question) -> Nodes:
        return ByRegression.may_be_numeric(model, question)

    def fit(self, sample: Sample) -> None:
        super().fit(sample)
        sizes = self.model.sizes
        pillows = [
            pillow._replace(parents=tuple(name for name in pillow.parents if sizes[name] > 1))
            for pillow in self._pillows
            if sizes[pillow.node] > 1
        ]
        observed = ObservedProbabilities(pillows, sizes)
        fitted = {pillow.node: pillow for pillow in pillows if pillow.node in self.fitted}
        units, recording = with_recording(standardised(sample, self.question), self._baseline, fitted.values())
        pillows += (pillow for each in recording.values() for pillow in each)
        sizes = {pillow.node: 2 for pillow in pillows} | dict(sizes)
        _check_size(pillows, observed, sizes, len(units))
        to_learn = [pillow for pillow in pillows if self._is_learned(pillow, units, sizes)]
        if to_learn and self._folds is None:
            query = self.question.query
            balanced = [name for name in (*sorted(query.do), *query.target) if name in sizes and name in units.columns]
            with_states = [name for name in balanced if not units.is_numeric(name)]
            self._folds = dealt(sample.rows, with_states, self.seed)
        folds = Folds.undivided(units) if self._folds is None else self._folds
        self._parts = parts = folds.only(units.complete(self._baseline)[folds.rows])
        training = Training(self._learner, self.seed, self.model.states)
        self._nuisances = {
            pillow.node: Learned(pillow, units, sizes, folds, training, self.model.scales.get(pillow.node)).tabulated(
                parts
            )
            if pillow in to_learn
            else self._by_formula(pillow, units, sizes)
            for pillow in pillows
        }
        states = {name: units.columns[name][parts.rows] for name in self._baseline if not units.is_numeric(name)}
        shares = shares_for(self._within, self._pillows, units, sizes)
        layout = RowLayout(self._within, fitted, shares, len(parts.rows), states)
        supports = {
            node: support_of(pillow, units, sizes, [each.node for each in recording[node]])
            for node, pillow in fitted.items()
        }
        mass = units.mass[parts.rows] * parts.shares
        self._setting = Setting(layout, units, parts.rows, mass / mass.sum(), observed, supports)
        self._steps: dict[tuple[Estimand, WhichFit], OneStep] = {}
        self.regressions = tuple(str(formula) for node, formula in self._formulas.items() if node in self._nuisances)
        self.learner = self._learner.name if to_learn or self._learner.is_linear else None

    def _is_learned(self, pillow: Pillow, units: Units, sizes: Sizes) -> bool:
        if pillow.node in self._formulas or self._learner.is_linear or len(pillow.names) == 1:
            return False
        if self._folds is not None:  # a replicate goes the way of the sample
            return pillow.node not in self._nuisances or self._nuisances[pillow.node].fit is None
        return not is_filled(pillow, units, sizes)

    def _by_formula(self, pillow: Pillow, units: Units, sizes: Sizes) -> Nuisance:
        formula = self._formulas.get(pillow.node)
        if formula is None and self._learner.is_linear:
            formula = main_effects(pillow.node, pillow.names[:-1])
        fit = Frequencies(pillow, units, sizes) if formula is None else Regressed(pillow, units, sizes, formula)
        return tabulated(fit, self._parts, "best")

    def _step(self, estimand: Estimand, variant: WhichFit = "best") -> OneStep:
        fits = {node: self._nuisances[node].fit for node in self._setting.supports}
        open_fits = {node: fit for node, fit in fits.items() if fit is not None and fit.is_open}
        if not open_fits:
            variant = "best"
        if (estimand, variant) not in self._steps:
            nuisances = self._nuisances
            if variant == "second":
                nuisances = nuisances | {node: tabulated(fit, self._parts, variant) for node, fit in open_fits.items()}
            with blas_threads_for(estimand.outcomes):
                self._steps[estimand, variant] = OneStep(estimand, self._setting, nuisances, variant)
        return self._steps[estimand, variant]

    def joint_tables(self, estimand: Estimand) -> tuple[Table, Table]:
        best, second = self._step(estimand), self._step(estimand, "second")
        others = uneven_rows(estimand.conditions, estimand.outcomes, seed=0)
        return best.joint(best.chances), second.joint(np.where(best.lacks_units[:, None], others, second.chances))

    def values(self, estimand: Estimand) -> Array:
        return agreed(estimand, *(Readout(estimand, joint) for joint in self.joint_tables(estimand)))

    def weights(self, estimands: Sequence[Estimand]) -> Weights:
        covariates = [name for name in self._baseline if name not in self.question.query.given]
        return Weights.gathered([(self._step(each).weights, each.asked_conditions) for each in estimands], covariates)

    def target_fit(self, estimands: Sequence[Estimand]) -> TargetFit:
        (target,), setting = self.question.query.target, self._setting
        units, fitted = setting.units.only(setting.rows), self._nuisances[target].table.at({target: 1})
        for name in set(fitted.axes) - {ROW}:
            fitted = fitted.times(indicator(name, self.model.sizes[name], units.columns[name])).sum_out({name})
        is_known = units.complete(setting.layout.pillows[target].names)
        slopes = np.concatenate([self._step(each).slopes_for(target) for each in estimands])
        return TargetFit(slopes, np.where(is_known, units.columns[target] - fitted.values, np.nan), setting.mass)

    def _formula_fits(self, estimands: Sequence[Estimand]) -> list[Conditional] | None:
        """Return the fits whose errors count, or None if that is too costly. With no formula, none does."""
        fits = [nuisance.fit for nuisance in self._nuisances.values() if nuisance.fit is not None]
        if not any(isinstance(fit, Regressed) for fit in fits):
            return []
        return fits if fit_errors.is_affordable(list(map(self._step, estimands)), fits, self._setting) else None

    def influence(self, estimands: Sequence[Estimand]) -> Influence:
        steps, setting, units = list(map(self._step, estimands)), self._setting, self.sample.rows
        of_parts = self._parts.shares / (units.mass[setting.rows] @ self._parts.shares)
        of_rows: Array = np.array(
            [np.bincount(setting.rows, row * of_parts, len(units)) for step in steps for row in step.deviations()]
        )
        fits = self._formula_fits(estimands) or []
        with blas_threads_for(len(of_rows)):
            by_step = [fit_errors.gradients_of(step, fits, setting) for step in steps if fits]
        gradients = [np.concatenate(each) for each in zip(*by_step, strict=True)]

        def blocks(some: Codes) -> Iterator[Array]:
            parts = [fit.influence(gradient[some], "smoothed") for fit, gradient in zip(fits, gradients, strict=True)]

            def of_some(rows: slice) -> Array:
                return sum((part.of_rows(rows) for part in parts), of_rows[some, rows])

            return sandwich(self.sample, of_some, len(some), [part.of_empty_cells for part in parts])

        values = np.concatenate([step.readout.values for step in steps])
        effective = np.concatenate([step.weights.effective[step.estimand.condition_of] for step in steps])
        return with_half_units(blocks, values, effective, chances_among(estimands))

    def misfit_notes(self, estimands: Sequence[Estimand], answers: Sequence[Quantities]) -> list[str]:
        def estimates_with(fits: Sequence[Regressed]) -> tuple[Array, Influence]:
            other, richer = copy(self), {fit.pillow.node: tabulated(fit, self._parts, "best") for fit in fits}
            other._nuisances, other._steps = self._nuisances | richer, {}
            return np.concatenate([other.values(estimand) for estimand in estimands]), other.influence(estimands)

        fits = [fit for fit in self._regressed if fit.pillow.node not in self.model.graph.fixed]
        return misfit_notes(fits, self.question, answers, estimates_with, lambda: WITHOUT_FORMULAS)

    @property
    def _regressed(self) -> list[Regressed]:
        fits = (self._nuisances[node].fit for node in self._formulas if node in self._nuisances)
        return [fit for fit in fits if isinstance(fit, Regressed)]

    def support_notes(self, estimands: Sequence[Estimand]) -> list[str]:
        steps, notes = list(map(self._step, estimands)), []
        has_undefined = any(np.isnan(self.values(estimand)).any() for estimand in estimands)
        for fit in self._regressed:
            if fit.pillow.node in self.fitted or not fit.converged:  # a treatment's troubles show in the overlap
                held = () if has_undefined else estimands[0].question.held
                notes += fit.notes(self.model.states, held, self.sample.account.has_gaps)
        if any(step.lacks_units[step.estimand.asked_conditions].any() for step in steps):
            notes.append(NO_UNITS)
        if any((step.overshoot * step.weights.effective)[step.estimand.asked_conditions].max() > 0.5 for step in steps):
            notes.append(OVERSHOOT)
        if self._formula_fits(estimands) is None and not self._is_bootstrapped:
            notes.append(_FORMULAS_AS_KNOWN)
        return notes


def _check_size(pillows: Sequence[Pillow], observed: ObservedProbabilities, sizes: Sizes, rows: int) -> None:
    cells = {pillow.node: prod(sizes[name] for name in (*pillow.parents, pillow.node)) for pillow in pillows}
    if (total := sum(cells.values()) + observed.cells) * rows > _MOST_TABULATED:
        raise LimitError(
            f"the doubly robust method needs {amount(total)} chances for each of {amount(rows)} rows, and the limit is "
            f"{_MOST_TABULATED:,} in all; --method regression needs fewer"
        )
