"""The doubly robust method, where it takes nested regressions."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from causalq.checks.misfit import WITHOUT_FORMULAS
from causalq.data.study import Sample, Study
from causalq.data.tally import Codes, Mask
from causalq.errors import InputError
from causalq.estimators.chain.backward import StepWeights
from causalq.estimators.chain.course import Course
from causalq.estimators.chain.fits import Fitter
from causalq.estimators.chain.forward import Forward
from causalq.estimators.estimand import Estimand, chances_among
from causalq.estimators.estimator import Estimator, Weights
from causalq.estimators.nested.estimator import NestedRegression, Run
from causalq.estimators.nuisance.conditional import WhichFit
from causalq.estimators.nuisance.nuisances import Folds, Training, dealt
from causalq.estimators.plug_in.estimator import standardised
from causalq.estimators.robust.thin import NO_UNITS, OVERSHOOT, with_half_units
from causalq.estimators.rows.baseline import regression_for
from causalq.graph.walks import NOBODY, Nodes
from causalq.inference.influence import Influence
from causalq.model.causal_model import CausalModel
from causalq.model.regression import Regression, Term, main_effects, without
from causalq.model.table import Array
from causalq.questions.question import Question

_FEW_WAVES = 4  # with more there are dozens of fits, and each gets fewer folds


class NestedRobust(NestedRegression):
    seed: int

    def __init__(self, model: CausalModel, question: Question, study: Study) -> None:
        super().__init__(model, question, study)
        within, steps = self._plans.within, self._plans.steps
        if carried := [slot.name for step in steps for slot in step.carried if slot.name in model.numeric]:
            raise InputError(
                f"this effect needs {carried[0]} both as it is set and as it would be anyway, and the doubly robust "
                "method has no weights for that with a numeric treatment; use --method regression"
            )
        self.seed = 0 if study.seed is None else study.seed
        self._treatments = frozenset(slot.name for step in steps for slot in step.inputs if slot.world != "natural")
        with_formulas = within.whole.sort(self._treatments.intersection(model.regressions) - model.graph.fixed)
        self._of_treatments = {v: without(regression_for(model, within, v), model.waves.ends) for v in with_formulas}
        self.needs = self.needs._replace(
            also=[name for each in self._of_treatments.values() for name in each.variables]
        )
        self._folds: Folds | None = None  # a bootstrap keeps each unit in its fold

    @property
    def _is_by_formulas(self) -> bool:
        return self._study.learner.is_linear

    def _fitter_for(self, sample: Sample) -> Fitter:
        units, query, learner = standardised(sample, self.question), self.question.query, self._study.learner
        if learner.is_linear:
            return super()._fitter_for(sample)
        if self._folds is None:
            waves = self.model.waves
            treatments = sorted(query.do, key=lambda name: (name in waves.ends, *waves.place_of.get(name, (name, 0))))[
                :2
            ]
            balanced = [name for name in (*treatments, *query.target) if name in units.columns]
            with_states = [name for name in balanced if not units.is_numeric(name)]
            most = 3 if self.model.waves.count > _FEW_WAVES else 5
            self._folds = dealt(sample.rows, with_states, self.seed, most)
        training = Training(learner, self.seed, self.model.states)
        return Fitter(units, self._folds, self.model.sizes, self._treatments, training)

    def share(self, other: Estimator) -> None:
        super().share(other)
        self._folds = other._folds if isinstance(other, NestedRobust) else None

    def _use(self, fitter: Fitter) -> None:
        super()._use(fitter)
        self._forwards: dict[object, Forward] = {}

    @property
    def learner(self) -> str | None:  # type: ignore[override]
        return self._study.learner.name if self._is_by_formulas or self._fitter.has_learned else None

    def _formulas(self) -> Iterator[tuple[Regression, Sequence[str]]]:
        within, steps = self._plans.within, list(super()._formulas())
        for name in within.whole.sort(self._treatments - self.model.graph.fixed - {each.target for each, _ in steps}):
            inputs = [each for each in self._plans.inputs(name) if each in self.needs.names]
            if name in self._of_treatments or self._is_by_formulas:
                yield self._of_treatments.get(name, main_effects(name, inputs)), inputs
        yield from steps

    def _terms_given(self, treatment: str, given: Sequence[str]) -> Sequence[Term] | None:
        """A treatment's formula serves for its weights, with the main effects of any later variables in play."""
        if treatment not in self._of_treatments:
            return None
        rank = self._plans.within.whole.rank
        later = main_effects(treatment, (name for name in given if rank[name] > rank[treatment]))
        return self._of_treatments[treatment].terms + later.terms

    def _forward(self, course: Course) -> Forward:
        if course.key not in self._forwards:
            graph, conditions = self._plans.within.whole, self._plans.conditions
            learns_means = self._study.learner.name == "flexible" or self._study.learner.regressor is not None
            self._forwards[course.key] = Forward(
                course, self._fitter, graph, conditions, self._terms_given, learns_means
            )
        return self._forwards[course.key]

    def _weights(self, course: Course) -> StepWeights:
        return self._forward(course).weights

    def _lacks_units(self, run: Run) -> Mask:
        """Mark the conditions at which no unit follows the regime."""
        has_none = np.zeros(run.points.shape[1], bool)
        for forward in map(self._forward, run.courses):
            has_none |= forward.strain.lacks_units
            for of_step in forward.weights[1:]:
                has_units = self._curves.of_rows[:, np.any(list(of_step.values()), axis=0)].any(1)
                has_none |= ~run.points[has_units].any(0)
        return has_none

    def _settled(self, run: Run, variant: WhichFit = "best") -> Array:
        return np.where(self._lacks_units(run), np.nan, super()._settled(run, variant))

    def _weights_of(self, run: Run) -> Weights:
        """Return, for each of a run's conditions, the weights of the step in which the fewest units count."""
        units, answer, forward = self._fitter.units, self._answer(run, "best"), self._forward(run.courses[0])
        kernel = run.points.T @ answer.kernel * units.mass.sum() * ~self._lacks_units(run)[:, None]
        flows, of_steps = kernel * answer.chances, [sum(each.values()) for each in forward.weights[1:]]
        weights = np.array([kernel * each for each in of_steps] if of_steps else [flows])
        effective = (weights @ units.mass) ** 2 / (weights**2 @ (units.mass * units.weights)).clip(1e-300)
        thinnest, places = effective.argmin(0), np.arange(len(kernel))
        capped = (kernel != 0) @ (forward.strain.is_capped * units.counts)
        unsupported = (kernel @ (forward.strain.unsupported * units.mass) / units.mass.sum()).clip(0, 1)
        own = weights[thinnest, places], flows, effective[thinnest, places], capped, unsupported
        return Weights(self._fitter.parts.rows, units.counts, *own)

    def weights(self, estimands: Sequence[Estimand]) -> Weights:
        parts: list[tuple[Weights, Codes]] = []
        for estimand in estimands:
            runs = [(run.places, self._weights_of(run)) for run in self._runs(estimand)]
            by_place = {place: (own, np.array([k])) for places, own in runs for k, place in enumerate(places)}
            parts += (by_place[place] for place in sorted(by_place))
        in_use = {name for step in self._plans.steps for name in step.names} & self._plans.within.baseline
        covariates = [name for name in self.model.graph.sort(in_use) if name not in self._plans.conditions]
        has_arms = self.model.numeric.isdisjoint(self._treatments.union(self._plans.conditions))
        complete = [name for name in covariates if self.sample.rows.complete([name])[self._fitter.parts.rows].all()]
        return Weights.gathered(parts, complete if has_arms else [])

    def influence(self, estimands: Sequence[Estimand]) -> Influence:
        values = np.concatenate([self.values(estimand) for estimand in estimands])
        effective = np.concatenate([self.weights([each]).effective[each.place_of] for each in estimands])
        return with_half_units(self._blocks(*self.of_rows(estimands)), values, effective, chances_among(estimands))

    def _method_notes(self, estimands: Sequence[Estimand], runs: Sequence[Run]) -> list[str]:
        notes = [NO_UNITS] if any(self._lacks_units(run).any() for run in runs) else []
        for run in runs if self._plans.target not in self.model.numeric else ():
            if (-self._chances(run, "best") * self._weights_of(run).effective > 0.5).any():
                return [*notes, OVERSHOOT]
        return notes

    def _remedy(self, estimands: Sequence[Estimand]) -> str:
        return WITHOUT_FORMULAS

    def borrowing_note(self, estimands: Sequence[Estimand]) -> None:
        return None

    def unmodifying(self) -> Nodes:
        return NOBODY
