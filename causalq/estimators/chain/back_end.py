"""The chain as a back end: each regime's terms, by regression alone or with the weighted residuals of every step."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations
from math import log2

import numpy as np

from causalq import limits
from causalq.data.study import Needs, Sample, Study
from causalq.engine.threads import blas_threads_for
from causalq.errors import InputError, LimitError
from causalq.estimators.chain.backward import Backward, Outcome
from causalq.estimators.chain.course import Column, Course
from causalq.estimators.chain.fits import StepFits
from causalq.estimators.chain.formulas import Plans
from causalq.estimators.chain.forward import Forward
from causalq.estimators.chain.plan import obstacle_to_a_chain
from causalq.estimators.estimand import Estimand
from causalq.estimators.estimator import TargetFit
from causalq.estimators.nuisance.conditional import Conditional, WhichFit
from causalq.estimators.nuisance.design import Design
from causalq.estimators.nuisance.nuisances import Nuisances
from causalq.estimators.nuisance.pooled import columns_to_pool
from causalq.estimators.nuisance.regression import Regressed
from causalq.estimators.nuisance.smoothing import curve_for
from causalq.estimators.rows.back_end import BackEnd, Gradients, Population, Run, Terms, standardised
from causalq.estimators.rows.baseline import Stratified, regression_for, stratified
from causalq.estimators.rows.calibration import Calibration, covariate_columns
from causalq.estimators.rows.terms import Asked, Correction, RowTerms
from causalq.graph.walks import NOBODY, Nodes
from causalq.model.causal_model import CausalModel
from causalq.model.labels import Cell
from causalq.model.points import value_of
from causalq.model.regression import Factor, Regression, Term, distinct, main_effects, without
from causalq.model.table import Array
from causalq.planning.width import Width
from causalq.questions.question import Question
from causalq.words import amount

_MOST_HELD = 2**27  # coefficients times rows: 1 GB
_MOST_QUANTITIES = 2**28  # times rows: 2 GB
_FEW_WAVES = 4  # with more there are dozens of fits, and each gets fewer folds


class NestedRegressions(BackEnd):
    """Alone, this is the method "regression"."""

    fits_by_term = True

    def __init__(self, model: CausalModel, within: Stratified, study: Study) -> None:
        query = within.question.query
        waves = model.waves
        treatments = sorted(query.do, key=lambda name: (name in waves.ends, *waves.place_of.get(name, (name, 0))))
        most_folds = 3 if waves.count > _FEW_WAVES else 5
        balanced = (*treatments[:2], *query.target)
        self.nuisances = Nuisances("learner" if self.is_corrected else "main effects", study, balanced, most_folds)
        self.plans = plans = Plans(model, within, self.nuisances.default != "learner", study.keeps_missing)
        super().__init__(model, plans.within, study)
        tables = (model.graph.sort({*step.names, *plans.conditions}) for step in plans.steps)
        self.needs = Needs(list(dict.fromkeys(filter(None, tables))), columns_to_pool(model, self.within.rest.nodes))
        self._treatments = frozenset(v.name for step in plans.steps for v in step.inputs if v.world != "natural")

    @classmethod
    def may_be_numeric(cls, model: CausalModel, question: Question) -> Nodes:
        within = stratified(model, question)
        query = question.query
        if obstacle_to_a_chain(model, within) is not None:
            return NOBODY
        conditions = {name for part in within.question.parts for each in part.products for name in each.joint.target}
        categorical = conditions.difference(query.target) | query.at.keys() & query.target
        return frozenset(model.graph.nodes) - categorical - question.reads

    def fit(self, sample: Sample, nuisances: Nuisances) -> None:
        units = standardised(sample, self.within.question)
        parts = nuisances.deal() if nuisances.default == "learner" else nuisances.folds
        self._set_population(Population.of(units, parts), units, parts, nuisances)
        self.fits = StepFits(units, parts, self.model.sizes, self._treatments, nuisances)
        self._pooled = partial(nuisances.pooled, self.model)
        self._choose_curves()
        terms = [term for formula, _ in self.formulas() for term in formula.plain_terms]
        self.basis = CurveBasis(self.fits, self.plans.conditions, terms)
        self._terms: dict[Hashable, Terms] = {}

    def _choose_curves(self) -> None:
        """Do nothing, since by regression the formulas give a curve its shape."""

    def formulas(self) -> list[tuple[Regression, Sequence[str]]]:
        return list(self.plans.formulas())

    def formula_fits(self) -> list[Regressed]:
        """Fit each variable's own formula, as far as it was read. The steps inherit their terms from these."""
        fits: list[Regressed] = []
        for formula, inputs in {each.target: (each, names) for each, names in self.formulas()}.values():
            name = formula.target
            if formula.pooling is not None and self.fits.sizes[name] > 1:
                fits.append(self._pooled(name))
            elif self.needs.names.issuperset([name, *inputs]) and self.fits.sizes[name] > 1:
                column = self.fits.units.columns[name]
                if name != self.plans.target and self.fits.units.is_numeric(name):
                    column = self.model.scales[name].fitted_to(name, column).standardised(column)
                model = self.fits.fit(name, column, inputs, formula.terms, formula.link).model
                assert isinstance(model, Regressed)
                fits.append(model)
        return list(dict.fromkeys(fits))

    def check_cost(self, estimand: Estimand) -> None:
        if estimand.count > limits.LISTED_ROWS or estimand.count * len(self.fits.units) > _MOST_QUANTITIES:
            raise LimitError(
                f"{estimand.question.title} has {amount(estimand.count)} rows, too many for so much data; hold some "
                "variables at one value, or name fewer values with --at"
            )

    def elimination(self) -> tuple[tuple[str, ...], Width]:
        """A numeric variable counts as two states."""
        sizes = self.fits.sizes
        baseline = self.plans.within.baseline
        bits = (
            sum(log2(sizes[slot.name]) for slot in (*step.inputs, *step.carried) if slot.name not in baseline)
            for step in self.plans.steps
        )
        summed = {node for step in self.plans.steps for node in step.nodes} - {self.plans.target}
        return self.plans.within.whole.sort(summed)[::-1], Width(max(bits), is_bound=True)

    @property
    def outcomes(self) -> list[Outcome]:
        """List what is averaged. Of two states or anchors, the first is the rest."""
        model = self.model
        target = self.plans.target
        if target in model.numeric:
            return [Outcome(target, 1, model.scales[target].link, scale=model.scales[target])]
        counted = frozenset(model.waves.expanded(model.waves.series_of(target))) & model.waves.events
        states = range(model.sizes[target] == 2, model.sizes[target])
        return [Outcome(target, state, "logit", counted) for state in states]

    @property
    def has_target_fit(self) -> bool:
        return len(self.plans.regressed) >= len(self.plans.steps) / 2  # or else a chain reads it off the rows

    @property
    def has_weights(self) -> bool:
        return self.model.numeric.isdisjoint(slot.name for step in self.plans.steps for slot in step.carried)

    def forward(self, course: Course, records: bool = False) -> Forward | None:
        """Return a course's weights, if the method has any."""
        return None

    def calibrated(self, terms: RowTerms) -> RowTerms:
        return terms

    def courses(self, estimand: Estimand) -> Iterator[tuple[list[Course], list[int], list[Cell]]]:
        """Yield the courses that some conditions share, which differ only in the baseline; with their places."""
        question = estimand.question
        cells = [{**question.query.at, **cell} for cell in estimand.cells()]
        others = [name for name in estimand.condition_axes if name not in self.plans.conditions]
        places: dict[tuple[str, ...], list[int]] = {}
        for place, cell in enumerate(cells):
            places.setdefault(tuple(cell[name] for name in others), []).append(place)
        for states, own in places.items():
            at = dict(zip(others, states, strict=True))
            courses: list[Course] = []
            for product in question.products:
                chains = self.plans.chains(question, product)
                courses += (Course(self.model, question, product, chain, at, 1 / len(chains)) for chain in chains)
            yield courses, own, [cells[place] for place in own]

    def runs(self, estimand: Estimand, cases: Mapping[str, Column] | None = None) -> list[Run]:
        """With `cases`, those give the baseline's conditions, and each run has them all."""
        runs = []
        for courses, places, cells in self.courses(estimand):
            columns = {name: self._column(name, cells) for name in self.plans.conditions}
            count = len(places) if cases is None else len(next(iter(cases.values())))
            if cases is not None:
                columns = {name: cases.get(name, np.full(count, column[0])) for name, column in columns.items()}
            terms = partial(self._terms_at, estimand.question, courses)
            runs.append(Run(terms, np.array(places), np.zeros(count, np.int64), self.basis.at(columns, count)))
        return runs

    def _column(self, name: str, cells: Sequence[Cell]) -> Column:
        if name in self.model.numeric:
            return np.array([value_of(name, cell[name]) for cell in cells])
        return np.array([self.model.state_index(name, cell[name]) for cell in cells])

    def _terms_at(self, question: Question, courses: Sequence[Course], variant: WhichFit) -> Terms:
        if not any(fit.is_open if variant == "second" else fit.smooths for fit in self.fits.regressions):
            variant = "best"
        key = (*(course.key for course in courses), variant)
        if key not in self._terms:
            with blas_threads_for(1):
                self._terms[key] = _ChainTerms(self, question, courses, variant)
        return self._terms[key]


class WeightedRegressions(NestedRegressions):
    """The doubly robust method."""

    is_corrected = True

    def __init__(self, model: CausalModel, within: Stratified, study: Study) -> None:
        super().__init__(model, within, study)
        if carried := [slot.name for step in self.plans.steps for slot in step.carried if slot.name in model.numeric]:
            raise InputError(
                f"this effect needs {carried[0]} both as it is set and as it would be anyway, and the doubly robust "
                "method has no weights for that with a numeric treatment; use --method regression"
            )
        with_formulas = self.within.whole.sort(self._treatments.intersection(model.regressions) - model.graph.fixed)
        self._propensities = {v: without(regression_for(model, self.within, v), model.ends) for v in with_formulas}
        inputs = (name for each in self._propensities.values() for name in each.variables)
        self.needs = self.needs._replace(also=[*self.needs.also, *inputs])

    def fit(self, sample: Sample, nuisances: Nuisances) -> None:
        super().fit(sample, nuisances)
        self._forwards: dict[Hashable, Forward] = {}

    def _choose_curves(self) -> None:
        """Let the outcome's partial residuals choose the curve, where there is one dose or one numeric condition."""
        fits = self.fits
        units = fits.units
        target = self.plans.target
        roles = self.within.whole.sort(self._treatments.union(self.plans.conditions) & units.columns.keys())
        doses, conditions = (
            [v for v in roles if units.is_numeric(v) and (v in self._treatments) == is_dose]
            for is_dose in (True, False)
        )
        last = next((step for step in self.plans.steps if target in step.nodes), None)
        if last is None or self.model.waves or fits.sizes[target] == 1:
            return
        outcome = self.outcomes[-1]
        column = units.columns[target]
        response = column if units.is_numeric(target) else np.where(column < 0, np.nan, column == outcome.state)
        link = outcome.link if units.is_numeric(target) else "identity"
        groups, _ = units.strata([name for name in roles if not units.is_numeric(name)], fits.sizes)
        for name in (names[0] for names in (doses, conditions) if len(names) == 1):
            inputs = [slot.name for slot in last.regressors]
            if name not in inputs:  # it acts through a mediator
                inputs = (
                    [*(v for v in self.plans.inputs(name) if v in self.needs.names), name]
                    if name in doses
                    else [*inputs, name]
                )
            typical = np.full(len(units), np.median(fits.filled[name]))
            others = fits.fit(target, column, inputs, None, link, scale=outcome.scale).at({name: typical})[
                outcome.state
            ]
            residuals = np.where(units.complete(inputs), response - others, np.nan)
            fits.chosen_curves[name] = curve_for(units, name, residuals, groups)

    def formulas(self) -> list[tuple[Regression, Sequence[str]]]:
        of_steps = super().formulas()
        of_treatments: list[tuple[Regression, Sequence[str]]] = []
        others = self._treatments - self.model.graph.fixed - {formula.target for formula, _ in of_steps}
        for name in self.within.whole.sort(others):
            inputs = [each for each in self.plans.inputs(name) if each in self.needs.names]
            if name in self._propensities or self.nuisances.default != "learner":
                of_treatments.append((self._propensities.get(name, main_effects(name, inputs)), inputs))
        return of_treatments + of_steps

    def _terms_given(self, treatment: str, given: Sequence[str]) -> Sequence[Term] | None:
        """A treatment's formula serves for its weights, with the main effects of any later variables in play."""
        if treatment not in self._propensities:
            return None
        rank = self.within.whole.rank
        later = main_effects(treatment, (name for name in given if rank[name] > rank[treatment]))
        return self._propensities[treatment].terms + later.terms

    def forward(self, course: Course, records: bool = False) -> Forward:
        """One that `records` is large, so it is not kept."""
        if course.key in self._forwards and not records:
            return self._forwards[course.key]
        learner = self.nuisances.learner
        learns_means = learner.name == "flexible" or learner.regressor is not None
        graph = self.within.whole
        conditions = self.plans.conditions
        forward = Forward(course, self.fits, graph, conditions, self._terms_given, learns_means, records)
        return forward if records else self._forwards.setdefault(course.key, forward)

    def calibrated(self, terms: RowTerms) -> RowTerms:
        """Calibrate the learned weights of a back door to the covariates, in each subgroup, as the tables do."""
        units = self.fits.units
        names = self.covariates()
        if len(terms.corrections) != 1 or self.model.waves or self.formulas() or not self.fits.has_learned or not names:
            return terms
        if (columns := covariate_columns(units, np.arange(len(units)), names, self.fits.sizes)) is None:
            return terms
        ((key, correction),) = terms.corrections.items()
        subgroups, _ = units.strata(self.plans.conditions, self.fits.sizes)
        calibration = Calibration.of(correction, columns, terms.target_weights, units.counts, subgroups)
        weighted_residuals, for_leverage = calibration.applied(correction, slice(None))
        correction = correction._replace(weighted_residuals=weighted_residuals)
        return terms._replace(corrections={key: correction}, for_leverage=for_leverage)

    def covariates(self) -> list[str]:
        if not self.model.numeric.isdisjoint(self._treatments.union(self.plans.conditions)):  # there are no arms
            return []
        in_use = {name for step in self.plans.steps for name in step.names} & self.within.baseline
        names = self.model.graph.sort(in_use.difference(self.plans.conditions))
        return [name for name in names if self.fits.units.complete([name]).all()]


class _ChainTerms(Terms):
    """One regime's terms. Each outcome has its passes back, and so has the constant 1, which gives D.

    What the outcomes leave of D is one more outcome: the first of two states, or else what their regressions miss.
    """

    rounding = 1e-9

    def __init__(
        self, back_end: NestedRegressions, question: Question, courses: Sequence[Course], variant: WhichFit
    ) -> None:
        fits = back_end.fits
        plans = back_end.plans
        # With no formula every fit is as flexible as the data allow, and then the weights' errors do not count.
        self._traced = [partial(back_end.forward, course, True) for course in courses] if back_end.formulas() else []
        self._signs = [course.sign for course in courses]
        self._forwards = [back_end.forward(course) for course in courses]
        self._passes: list[list[Backward]] = []  # outcomes by courses
        for outcome in (*back_end.outcomes, Outcome(None, 1, "logit")):
            self._passes.append([])
            for course, forward in zip(courses, self._forwards, strict=True):
                formulas = plans.terms(question, course.chain, fits.sizes)
                weights = None if forward is None else forward.weights
                self._passes[-1].append(Backward(course, fits, formulas, outcome, weights, variant))
        self.clips = plans.target not in back_end.model.numeric
        self.is_defined = all(each.is_defined for passes in self._passes[:-1] for each in passes)

        # The terms are this matrix times those of the passes.
        count = len(back_end.outcomes)
        with_the_rest = np.vstack([np.eye(count, count + 1), np.append(-np.ones(count), 1)])
        self._from_passes = with_the_rest[::-1] if back_end.model.sizes[plans.target] == 2 else with_the_rest
        self._is_known = np.all([course.chain.steps[0].known_in(fits.units) for course in courses], axis=0)
        plug_in = sum(self._of_course(k, [each[k].plug_in for each in self._passes]) for k in range(len(courses)))
        assert isinstance(plug_in, np.ndarray)
        corrections = dict(self._corrections(plug_in))
        basis = back_end.basis.of_rows * self._is_known
        self._whole = RowTerms(slice(None), plug_in, corrections, back_end.population.target_weights, basis)
        self._whole = self._with_flows(self._whole)
        self._weights = self._whole.target_weights
        if (tilt := back_end.tilt) is not None:
            if not tilt.is_bounded and not back_end.model.numeric.isdisjoint(plans.conditions):
                tilt = tilt._replace(of_plug_in=tilt.weights)  # a curve cannot be fitted with weights below 0
            corrections = {key: tilt.applied(each, slice(None)) for key, each in self._whole.corrections.items()}
            self._whole = self._whole._replace(plug_in=plug_in * tilt.of_plug_in, corrections=corrections)
            self._weights = self._weights * (tilt.weights if corrections else tilt.of_plug_in)
        self._whole = back_end.calibrated(self._whole)

    def pieces(self) -> list[RowTerms]:
        return [self._whole]

    def _of_course(self, course: int, by_pass: Sequence[Array]) -> Array:
        return np.asarray(self._signs[course] * self._from_passes @ np.where(self._is_known, by_pass, 0.0))[None]

    def _corrections(self, plug_in: Array) -> Iterator[tuple[Hashable, Correction]]:
        """Yield a correction for each step of each course. With no step, every row has the weight of its flow."""
        for k, forward in enumerate(self._forwards):
            if forward is None:
                return
            capped, unsupported, lacks_units = forward.strain
            for place, by_cell in enumerate(forward.weights):
                if place or len(forward.weights) == 1:
                    residuals = self._of_course(k, [each[k].weighted_residuals(place) for each in self._passes])
                    weights = np.sum(list(by_cell.values()), axis=0)[None] if place else plug_in.sum(1)
                    absent = np.full((1, len(capped)), float(lacks_units))
                    yield (k, place), Correction(residuals, weights, weights, capped[None], unsupported[None], absent)

    @staticmethod
    def _with_flows(terms: RowTerms) -> RowTerms:
        """Every step's flow is D. The weights that are reported are those of the first course."""
        if not terms.corrections:
            return terms
        flows = terms.total().sum(1)
        corrections = {key: each._replace(flows=flows) for key, each in terms.corrections.items()}
        first = [key for key in corrections if isinstance(key, tuple) and key[0] == 0]
        return terms._replace(corrections=corrections, in_overlap=first)

    def gradients(self, asked: Asked) -> Gradients:
        """With G = sum(t D b b'), beta has the derivative G^-1 t b for N, and -G^-1 t b (b' beta) for D."""
        basis = self._whole.columns
        for_terms = self.average.inverse[0] @ basis * self._weights  # coefficients by rows
        for_passes = asked.scores[asked.kinds] @ self._from_passes  # quantities by passes
        curves = np.linalg.solve(self._from_passes, self.average.coefficients[0])[:-1] @ basis  # b' beta, by outcomes
        of_fits: dict[Conditional, Array] = {}
        of_rows = None

        def of_quantities(outcome: int, gradient: Array) -> Array:
            return np.asarray(for_passes[:, outcome, None] * (asked.points.T @ gradient))

        for k, sign in enumerate(self._signs):
            forward = self._traced[k]() if self._traced else None
            for outcome, curve in enumerate(curves):
                of_n = self._passes[outcome][k]
                of_d = self._passes[-1][k]
                for_n = sign * for_terms
                for_d = -sign * for_terms * curve
                gradients = [*of_n.gradients(for_n), *of_d.gradients(for_d)]
                if forward is not None:  # A term is linear in each weight, with the residual as its slope.
                    for_weights = {key: for_n * residuals for key, residuals in of_n.residuals.items()}
                    for key, residuals in of_d.residuals.items():
                        for_weights[key] = for_weights.get(key, 0) + for_d * residuals
                    trace = forward.gradients(len(for_terms), for_weights)
                    gradients += trace.of_fits.items()
                    of_rows = of_quantities(outcome, trace.of_mass) + (0 if of_rows is None else of_rows)
                for fit, gradient in gradients:
                    of_fits[fit] = of_fits.get(fit, 0) + of_quantities(outcome, gradient)
        return Gradients(of_fits, of_rows)

    def target_fit(self, asked: Asked) -> TargetFit:
        weights = self._whole.target_weights
        for_terms = self.average.inverse[0] @ self._whole.columns * self._weights
        fits = [each.of_the_target(sign * for_terms) for sign, each in zip(self._signs, self._passes[0], strict=True)]
        slopes = asked.points.T @ np.sum([slopes for slopes, _ in fits], axis=0) / weights.clip(1e-300)
        return TargetFit(np.diff(asked.scores[asked.kinds]) * slopes, fits[0][1], weights)


class CurveBasis:
    """The columns b of the curves: one set for each subgroup of the baseline's conditions that has units."""

    def __init__(self, fitter: StepFits, conditions: Sequence[str], terms: Sequence[Term]) -> None:
        """A curve has splines in the numeric conditions, their products, and what other `terms` have of them."""
        units = fitter.units
        self._numeric = [name for name in conditions if units.is_numeric(name)]
        self._discrete = [name for name in conditions if name not in self._numeric]
        self._is_known = units.complete(conditions)
        known = np.array([units.columns[name][self._is_known] for name in self._discrete], np.int64)
        cells = np.unique(known.T, axis=0).tolist() if self._discrete else [[]]
        self._subgroups = {tuple(cell): number for number, cell in enumerate(cells)}
        self._splines = {name: fitter.curve(name) for name in self._numeric}
        own = combinations(map(Factor, self._numeric), 2)
        parts = (tuple(factor for factor in term if factor.name in self._numeric) for term in terms)
        formula = Regression("\0curve", distinct([*own, *filter(None, parts)]))
        self._design = Design(formula, units, self._is_known, {**fitter.sizes, formula.target: 2})
        self._units = units
        self.width = len(self._design.columns) + sum(len(curve.points) - 1 for curve in self._splines.values())
        if self.width * len(cells) * len(units) > _MOST_HELD:
            raise LimitError(f"{amount(len(cells))} subgroups of {amount(len(units))} rows are too many; ask for fewer")
        raw = self._raw(fitter.filled, len(units))
        self._scales = np.sqrt(np.mean(raw**2, axis=1, keepdims=True)).clip(1e-300)
        self.of_rows = self.at(fitter.filled, len(units)) * self._is_known

    def _raw(self, columns: Mapping[str, Column], count: int) -> Array:
        points = replace(self._units, columns=columns, counts=np.ones(count))
        splines = (spline.at(columns[name]) for name, spline in self._splines.items())
        return np.vstack([self._design.at_rows(points, self._numeric, slice(None)).T, *splines])

    def at(self, columns: Mapping[str, Column], count: int) -> Array:
        """Return coefficients by points. A point in a subgroup with no units has only zeros."""
        cells = zip(*(columns[name].tolist() for name in self._discrete), strict=True)
        numbers = np.array([self._subgroups.get(cell, -1) for cell in cells]) if self._discrete else np.zeros(count)
        is_member = numbers == np.arange(len(self._subgroups))[:, None]
        return np.asarray(is_member[:, None] * (self._raw(columns, count) / self._scales)).reshape(-1, count)
