"""The method "regression", where it takes nested regressions."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from math import log2
from typing import NamedTuple

import numpy as np

from causalq import limits, progress
from causalq.checks.extrapolation import extrapolation_notes, followers_notes
from causalq.checks.misfit import DOUBLY_ROBUST, misfit_notes
from causalq.checks.overlap import overlap_notes
from causalq.checks.subgroups import borrowing_note, unmodifying
from causalq.checks.support import has_own_units
from causalq.data.study import Needs, Sample, Study
from causalq.data.tally import Codes
from causalq.engine.threads import blas_threads_for
from causalq.errors import InputError, LimitError
from causalq.estimators.chain.backward import Backward, Outcome, StepWeights
from causalq.estimators.chain.course import Column, Course
from causalq.estimators.chain.fits import Fitter
from causalq.estimators.chain.formulas import Plans
from causalq.estimators.estimand import Estimand
from causalq.estimators.estimator import Estimator, TargetFit
from causalq.estimators.nested.answer import Answer, Curves
from causalq.estimators.nuisance.conditional import WhichFit
from causalq.estimators.nuisance.nuisances import Folds
from causalq.estimators.nuisance.regression import Regressed
from causalq.estimators.plug_in.estimator import standardised
from causalq.estimators.rows.baseline import omission_notes
from causalq.graph.walks import NOBODY, Nodes
from causalq.inference.influence import ErrorBlocks, Influence, sandwich
from causalq.inference.quantities import Quantities
from causalq.model.causal_model import CausalModel
from causalq.model.labels import Cell
from causalq.model.points import value_of
from causalq.model.regression import Regression
from causalq.model.table import Array
from causalq.planning.width import Width
from causalq.questions.question import Question
from causalq.words import amount

_AGREE = 1e-7  # of a chance, or of a standard deviation of the target: two fits that differ by less differ by rounding
_MOST_HELD = 2**28  # quantities times rows: 2 GB


class Run(NamedTuple):
    """The conditions of an estimand that share their courses, and differ only in the baseline."""

    question: Question
    courses: Sequence[Course]
    places: Codes  # among the conditions that are asked for
    points: Array  # coefficients by those conditions


class NestedRegression(Estimator):
    _shared: Fitter | None = None

    def __init__(self, model: CausalModel, question: Question, study: Study) -> None:
        self._asked, self._study = (model, question), study
        self._plans = plans = Plans(model, question, self._is_by_formulas, study.keeps_gaps)
        self.model, self.question, self.fitted = model, plans.within.question, plans.within.fitted
        tables = (model.graph.sort({*step.names, *plans.conditions}) for step in plans.steps)
        self.needs = Needs(list(dict.fromkeys(filter(None, tables))))

    @property
    def _is_by_formulas(self) -> bool:
        return True

    @classmethod
    def may_be_numeric(cls, model: CausalModel, question: Question) -> Nodes:
        query = question.query
        with suppress(InputError):
            plans = Plans(model, question, by_formulas=True, has_gaps=False)
            with_states = {name for step in plans.steps for name in step.conditions} | query.at.keys() & query.target
            return frozenset(model.graph.nodes) - with_states - question.reads
        return NOBODY

    def fit(self, sample: Sample) -> None:
        super().fit(sample)
        fitter = self._fitter_for(sample)
        if self._shared is not None:
            fitter.share(self._shared)
        self._use(fitter)
        self._shared = None  # a bootstrap has other rows

    def __getstate__(self) -> dict[str, object]:
        """Leave the fits out of a copy, which is made to be fitted again; a learner's could not be pickled."""
        of_the_fit = ("_fitter", "_answers", "_curves", "_forwards", "_shared")
        return {name: value for name, value in vars(self).items() if name not in of_the_fit}

    def share(self, other: Estimator) -> None:
        self._shared = other._fitter if isinstance(other, NestedRegression) else None

    def _fitter_for(self, sample: Sample) -> Fitter:
        units = standardised(sample, self.question)
        return Fitter(units, Folds.undivided(units), self.model.sizes, NOBODY, None)

    def _use(self, fitter: Fitter) -> None:
        self._fitter, self._answers = fitter, dict[object, Answer]()
        formulas = [formula for formula, _ in self._formulas()]
        self.regressions = tuple(dict.fromkeys(map(str, formulas)))
        self._curves = Curves(fitter, self._plans.conditions, [t for each in formulas for t in each.plain_terms])

    def _formulas(self) -> Iterator[tuple[Regression, Sequence[str]]]:
        return self._plans.formulas()

    def check_cost(self, estimand: Estimand) -> None:
        if estimand.count > limits.LISTED_ROWS or estimand.count * len(self._fitter.units) > _MOST_HELD:
            raise LimitError(
                f"{estimand.question.title} has {amount(estimand.count)} rows, too many for so much data; hold some "
                "variables at one state, or name fewer values with --at"
            )

    def elimination(self) -> tuple[tuple[str, ...], Width]:
        """A numeric variable counts as two states."""
        sizes, baseline = self._fitter.sizes, self._plans.within.baseline
        bits = (
            sum(log2(sizes[slot.name]) for slot in (*step.inputs, *step.carried) if slot.name not in baseline)
            for step in self._plans.steps
        )
        summed = {node for step in self._plans.steps for node in step.nodes} - {self._plans.target}
        return self._plans.within.whole.sort(summed)[::-1], Width(max(bits), is_bound=True)

    @property
    def _outcomes(self) -> list[Outcome]:
        """List what is averaged. Of two states or anchors, the first is the rest."""
        model, target = self.model, self._plans.target
        if target in model.numeric:
            return [Outcome(target, 1, model.scales[target].link, scale=model.scales[target])]
        counted = frozenset(model.waves.expanded(model.waves.series_of(target))) & model.waves.events
        states = range(model.sizes[target] == 2, model.sizes[target])
        return [Outcome(target, state, "logit", counted) for state in states]

    def _weights(self, course: Course) -> StepWeights | None:
        return None

    def _answer(self, run: Run, variant: WhichFit) -> Answer:
        fits = self._fitter.regressions
        if not any(fit.is_open if variant == "second" else fit.smooths for fit in fits):
            variant = "best"
        key = (*(course.key for course in run.courses), variant)

        def backward(course: Course, outcome: Outcome) -> Backward:
            terms = self._plans.terms(run.question, course.chain, self._fitter.sizes)
            return Backward(course, self._fitter, terms, outcome, self._weights(course), variant)

        if key not in self._answers:
            with blas_threads_for(1):
                self._answers[key] = Answer(run.courses, self._outcomes, backward, self._curves, self._fitter.units)
        return self._answers[key]

    def _runs(self, estimand: Estimand, cases: Mapping[str, Column] | None = None) -> Iterator[Run]:
        """Yield an estimand's runs. With `cases`, those give the baseline's conditions, and each run has them all."""
        question, model, baseline = estimand.question, self.model, self._plans.conditions
        cells = [{**question.query.at, **cell} for cell in estimand.cells()]
        others = [name for name in estimand.condition_axes if name not in baseline]
        places: dict[tuple[str, ...], list[int]] = {}
        for place, cell in enumerate(cells):
            places.setdefault(tuple(cell[name] for name in others), []).append(place)
        for states, own in places.items():
            at = dict(zip(others, states, strict=True))
            courses: list[Course] = []
            for product in question.products:
                chains = self._plans.chains(question, product)
                courses += (Course(model, question, product, chain, at, 1 / len(chains)) for chain in chains)
            columns = {name: self._column(name, [cells[place] for place in own]) for name in baseline}
            count = len(own) if cases is None else len(next(iter(cases.values())))
            if cases is not None:
                columns = {name: cases.get(name, np.full(count, column[0])) for name, column in columns.items()}
            yield Run(question, courses, np.array(own), self._curves.at(columns, count))

    def _column(self, name: str, cells: Sequence[Cell]) -> Column:
        if name in self.model.numeric:
            return np.array([value_of(name, cell[name]) for cell in cells])
        return np.array([self.model.state_index(name, cell[name]) for cell in cells])

    def _chances(self, run: Run, variant: WhichFit) -> Array:
        """Return the target's states, or its anchors, by a run's conditions."""
        means = self._answer(run, variant).at(run.points)
        return np.vstack([1 - means, means]) if self.model.sizes[self._plans.target] == 2 else means

    def _settled(self, run: Run, variant: WhichFit = "best") -> Array:
        """Return `_chances` within their range, and NaN where the data leave them open."""
        best = self._chances(run, "best")
        is_settled = (np.abs(best - self._chances(run, "second")) <= _AGREE * np.maximum(np.abs(best), 1)).all(0)
        chances = np.where(is_settled, self._chances(run, variant), np.nan)
        if self._plans.target in self.model.numeric:
            return chances
        return np.asarray(chances.clip(0) / chances.clip(0).sum(0).clip(1e-300))

    def _values(self, estimand: Estimand, variant: WhichFit) -> Array:
        chances, runs = np.zeros((estimand.outcomes, len(estimand.asked_conditions))), list(self._runs(estimand))
        for done, run in enumerate(runs):
            with progress.part(done, len(runs)):
                chances[:, run.places] = self._settled(run, variant)
        return np.asarray((estimand.scores_of_kinds(estimand.kind_of) * chances.T[estimand.place_of]).sum(1))

    def values(self, estimand: Estimand) -> Array:
        return self._values(estimand, "best")

    def _scores(self, estimand: Estimand, kinds: Codes) -> Array:
        """Return kinds by `_outcomes`: the derivative of each kind of quantity."""
        scores = estimand.scores_of_kinds(kinds)
        return np.diff(scores) if estimand.outcomes == 2 else scores

    def of_rows(self, estimands: Sequence[Estimand]) -> tuple[Array, Array]:
        """Return the influence on each quantity of the sample's rows, and that of any empty cells that are smoothed."""
        of_parts, of_cells = [], []
        for estimand in estimands:
            scores = self._scores(estimand, estimand.kind_of)
            rows, cells = np.zeros((estimand.count, len(self._fitter.units))), [np.zeros(0)] * estimand.count
            for run in self._runs(estimand):
                influence = self._answer(run, "smoothed").influence
                for place, point in zip(run.places, run.points.T, strict=True):
                    for i in np.flatnonzero(estimand.place_of == place):
                        rows[i], cells[i] = (scores[i] @ (point @ part) for part in influence)
            of_parts += list(rows)
            of_cells += cells
        most = max(map(len, of_cells))
        return self._joined(of_parts), np.array([np.pad(cells, (0, most - len(cells))) for cells in of_cells])

    def target_fit(self, estimands: Sequence[Estimand]) -> TargetFit | None:
        if len(self._plans.regressed) < len(self._plans.steps) / 2:  # some chain reads the target off the rows
            return None
        mass, by_estimand, residuals = self._fitter.units.mass, [], np.zeros(0)
        for estimand in estimands:
            by_place = np.zeros((len(estimand.asked_conditions), len(mass)))
            for run in self._runs(estimand):
                slopes, residuals = self._answer(run, "smoothed").of_the_target()
                by_place[run.places] = run.points.T @ slopes
            by_estimand.append(self._scores(estimand, estimand.kind_of) * by_place[estimand.place_of])
        return TargetFit(np.concatenate(by_estimand) * mass.sum() / mass.clip(1e-300), residuals, mass)

    def _joined(self, of_parts: Iterable[Array]) -> Array:
        """Add up the influence of each row's parts."""
        parts, count = self._fitter.parts, len(self.sample.rows)
        return np.array([np.bincount(parts.rows, row * parts.shares, count) for row in of_parts], float)

    def _blocks(self, of_rows: Array, of_cells: Array) -> ErrorBlocks:
        return lambda some: sandwich(self.sample, lambda rows: of_rows[some, rows], len(some), [of_cells[some]])

    def influence(self, estimands: Sequence[Estimand]) -> Influence:
        influence = Influence(sum(estimand.count for estimand in estimands), self._blocks(*self.of_rows(estimands)))
        influence.centre = np.concatenate([self._values(estimand, "smoothed") for estimand in estimands])
        return influence

    def at_cases(self, estimand: Estimand, cases: Mapping[str, Column]) -> tuple[Array, Array]:
        """Return the values and their variances, as regimes by kinds by cases, with the conditions as in some cases."""
        if later := [name for name in cases if name not in self._plans.conditions]:
            raise InputError(f"with a numeric condition, cases can give only baseline covariates, and not {later[0]}")
        values, variances, kinds = [], [], np.arange(estimand.kinds)
        for run in self._runs(estimand, cases):
            values.append(estimand.scores_of_kinds(kinds) @ self._settled(run))
            influence = self._answer(run, "smoothed").influence
            for scores in self._scores(estimand, kinds):
                of_rows, of_cells = (np.tensordot(scores, part, 1) for part in influence)
                blocks = self._blocks(self._joined(of_rows), of_cells)(np.arange(len(of_rows)))
                covariance = sum(block @ block.T for block in blocks)
                variances.append((covariance @ run.points * run.points).sum(0))
        return np.array(values), np.reshape(variances, np.shape(values))

    def _own_fits(self) -> dict[Regressed, Sequence[str]]:
        """Fit each variable's own formula, as far as it was read. The steps inherit their terms from these."""
        fits, units = {}, self._fitter.units
        for formula, inputs in {each.target: (each, names) for each, names in self._formulas()}.values():
            name = formula.target
            if self.needs.names.issuperset([name, *inputs]) and self._fitter.sizes[name] > 1:
                column = units.columns[name]
                if name != self._plans.target and units.is_numeric(name):
                    column = self.model.scales[name].fitted_to(name, column).standardised(column)
                model = self._fitter.fit(name, column, inputs, formula.terms, formula.link).model
                assert isinstance(model, Regressed)
                fits[model] = inputs
        return fits

    def support_notes(self, estimands: Sequence[Estimand]) -> list[str]:
        question, notes = estimands[0].question, list[str]()
        has_undefined = any(np.isnan(self.values(estimand)).any() for estimand in estimands)
        for fit in (fit for fit in self._own_fits() if fit.pillow.node in self.fitted):
            notes += fit.notes(self.model.states, () if has_undefined else question.held, self.sample.account.has_gaps)
        runs = [run for estimand in estimands for run in self._runs(estimand)]
        notes += self._method_notes(estimands, runs)
        if has_undefined and not any("undefined" in note for note in notes):
            notes.append("a row is undefined where the data have no units like those that it needs")
        courses = [(run.question, course) for run in runs for course in run.courses]
        notes += followers_notes(self.model, self._fitter, courses)
        return notes + extrapolation_notes(self.model, self._fitter, self._plans.conditions, courses)

    def _method_notes(self, estimands: Sequence[Estimand], runs: Sequence[Run]) -> list[str]:
        notes = [note for formula, inputs in self._formulas() for note in omission_notes(formula, inputs)]
        read, formulas = self.needs.names - {self._plans.target}, [formula for formula, _ in self._formulas()]
        return notes + overlap_notes(self.model, estimands, self.sample.rows, read, formulas)

    def _robust_answers(self, estimands: Sequence[Estimand]) -> bool:
        has_weights = self.model.numeric.isdisjoint(slot.name for step in self._plans.steps for slot in step.carried)
        return has_weights and has_own_units(self.sample, estimands, self.needs.tables)

    def _remedy(self, estimands: Sequence[Estimand]) -> str:
        return DOUBLY_ROBUST * self._robust_answers(estimands)

    def borrowing_note(self, estimands: Sequence[Estimand]) -> str | None:
        formulas = list({formula.target: formula for formula, _ in self._formulas()}.values())
        return borrowing_note(self.model, self._plans.within, formulas, partial(self._robust_answers, estimands))

    def unmodifying(self) -> Nodes:
        return unmodifying(self._plans.within.baseline, (formula for formula, _ in self._formulas()))

    def misfit_notes(self, estimands: Sequence[Estimand], answers: Sequence[Quantities]) -> list[str]:
        def estimates_with(fits: Sequence[Regressed]) -> tuple[Array, Influence]:
            (model, question), richer = self._asked, {fit.pillow.node: fit.regression for fit in fits}
            other = type(self)(model.changed(regressions={**model.regressions, **richer}), question, self._study)
            Estimator.fit(other, self.sample)
            other._use(self._fitter)
            return np.concatenate([other.values(estimand) for estimand in estimands]), other.influence(estimands)

        return misfit_notes(
            list(self._own_fits()), self.question, answers, estimates_with, partial(self._remedy, estimands)
        )
