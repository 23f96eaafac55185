"""G-computation by tables: psi = mean g(B; theta), where g is the identifying formula at a row's covariates B.

Its influence is g(B) - psi + (d psi / d theta) IF(theta), and the engine's pass back gives d psi / d theta.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial

import numpy as np

from causalq.data.study import Needs, Sample, Study
from causalq.data.units import Units
from causalq.engine.threads import blas_threads_for
from causalq.estimators.estimand import Estimand, Products, Readout
from causalq.estimators.estimator import TargetFit
from causalq.estimators.nuisance.conditional import Conditional, Pillow, WhichFit, prime
from causalq.estimators.nuisance.nuisances import Default, Folds, Learned, Nuisances
from causalq.estimators.nuisance.pooled import columns_to_pool
from causalq.estimators.nuisance.regression import Regressed
from causalq.estimators.rows.back_end import BackEnd, Gradients, Population, Run, Terms, standardised
from causalq.estimators.rows.baseline import Stratified, pillow_of, regression_for, stratified
from causalq.estimators.rows.terms import Asked, RowTerms
from causalq.estimators.tables.kernels import FittedKernel, RowLayout, RowRuns, shares_for
from causalq.graph.walks import NOBODY, Nodes
from causalq.model.causal_model import CausalModel
from causalq.model.measurements import require_states
from causalq.model.regression import Regression, pooling_of
from causalq.model.table import BATCH, ROW, Array, Sizes, Table
from causalq.questions.question import KernelKey, Question

_MOST_KEPT = 2**23  # terms; more are worked out again for the standard errors


class Tables(BackEnd):
    """This has what every back end of tables shares. Alone, it is the method "regression"."""

    _default: Default = "main effects"

    def __init__(self, model: CausalModel, within: Stratified, study: Study) -> None:
        super().__init__(model, within, study)
        self.within, self._pillows = self._planned(model, within)
        self._formulas = self._formulas_for(study)
        query = within.question.query
        used = {name for pillow in self._pillows for name in pillow.covariates}
        needed = within.baseline & used.union(query.given, within.question.reads)
        self._baseline = model.graph.sort(needed | self.within.as_observed)
        self.needs = Needs(
            [self._baseline, *(pillow.names for pillow in self._pillows)], columns_to_pool(model, self._formulas)
        )
        self.nuisances = Nuisances(self._default, study, (*sorted(query.do), *query.target))

    @classmethod
    def _planned(cls, model: CausalModel, within: Stratified) -> tuple[Stratified, list[Pillow]]:
        """Return the question as it will be asked, and what each fitted variable is conditional on."""
        nodes = within.rest.sort(within.fitted)
        return within, [pillow_of(within, node, regression_for(model, within, node)) for node in nodes]

    def _formulas_for(self, study: Study) -> dict[str, Regression]:
        return {pillow.node: regression_for(self.model, self.within, pillow.node) for pillow in self._pillows}

    @classmethod
    def numeric_in_the_way(cls, model: CausalModel, within: Stratified) -> tuple[str, ...]:
        """A numeric variable must be a baseline covariate, or an outcome on which nothing else here depends."""
        _, pillows = cls._planned(model, within)
        parents = {name for pillow in pillows for name in pillow.parents}
        modelled = {pillow.node for pillow in pillows}.difference(within.question.query.target)
        return model.graph.sort(model.numeric.intersection(parents | modelled))

    @classmethod
    def may_be_numeric(cls, model: CausalModel, question: Question) -> Nodes:
        covariates = stratified(model, question).baseline.difference(question.query.given, question.reads)
        return _numeric_outcome(question) | covariates

    def fit(self, sample: Sample, nuisances: Nuisances) -> None:
        sizes = self.model.sizes
        units = standardised(sample, self.within.question)
        self.fits: dict[str, Conditional] = {}
        for pillow in (pillow for pillow in self._pillows if sizes[pillow.node] > 1):
            fit = self._fitted(nuisances, pillow, units, sizes)
            assert isinstance(fit, Conditional)
            self.fits[pillow.node] = fit
        population = _distinct_baselines(units, self._baseline, self.for_the_tilt, self.model)
        parts = Folds(population.rows, np.zeros(len(population.rows), np.int64), population.shares, 1)
        self._set_population(population, units, parts, nuisances)
        self.layout = self._layout(units, {node: fit.pillow for node, fit in self.fits.items()})
        self.reports_smoothing = any(fit.smooths for fit in self.fits.values())
        self._terms: dict[tuple[Estimand, WhichFit], Terms] = {}

    def _fitted(self, nuisances: Nuisances, pillow: Pillow, units: Units, sizes: Sizes) -> Conditional | Learned:
        if pooling_of(self._formulas, pillow.node):
            return nuisances.pooled(self.model, pillow.node).at_wave(pillow, units, self.model)
        formula = self._formulas.get(pillow.node)
        return nuisances.table_of(pillow, units, sizes, formula, self.model.scales.get(pillow.node))

    def _layout(self, units: Units, pillows: Mapping[str, Pillow]) -> RowLayout:
        rows = self.population.rows
        states = {name: units.columns[name][rows] for name in self._baseline if name not in self.model.numeric}
        shares = shares_for(self.within, self._pillows, units, self.model.sizes)
        return RowLayout(self.within, pillows, shares, len(rows), states)

    def runs(self, estimand: Estimand) -> list[Run]:
        """One run has the whole table."""
        cells = estimand.asked_conditions
        return [Run(partial(self._terms_at, estimand), np.arange(len(cells)), cells, np.ones((1, len(cells))))]

    def _terms_at(self, estimand: Estimand, variant: WhichFit) -> Terms:
        key = estimand, self._distinct(variant)
        if key not in self._terms:
            self._terms[key] = self._new_terms(*key)
        return self._terms[key]

    def _distinct(self, variant: WhichFit) -> WhichFit:
        """Return "best" in place of a fit that is no different."""
        is_open = any(fit.is_open or fit.has_zeros for fit in self.fits.values())
        return variant if (is_open if variant == "second" else self.reports_smoothing) else "best"

    def _new_terms(self, estimand: Estimand, variant: WhichFit) -> Terms:
        return _PlugIn(estimand, self, variant)

    def formulas(self) -> list[tuple[Regression, Sequence[str]]]:
        in_use = (formula for node, formula in self._formulas.items() if self.model.sizes[node] > 1)
        graph = self.within.whole
        return [
            (each, () if each.target in graph.fixed else graph.sort(self.within.pillow(each.target))) for each in in_use
        ]

    def formula_fits(self) -> list[Regressed]:
        fits = dict.fromkeys(self.fits[node].shared for node in self._formulas if node in self.fits)
        return [fit for fit in fits if isinstance(fit, Regressed)]


class FrequencyTables(Tables):
    _default: Default = "frequencies"

    def __init__(self, model: CausalModel, within: Stratified, study: Study) -> None:
        super().__init__(model, within, study)
        require_states(model, self._baseline, "frequencies (--method regression takes it as it is)")

    @classmethod
    def _planned(cls, model: CausalModel, within: Stratified) -> tuple[Stratified, list[Pillow]]:
        return within, [pillow_of(within, node, None) for node in within.rest.sort(within.fitted)]

    def _formulas_for(self, study: Study) -> dict[str, Regression]:
        return {}

    @classmethod
    def may_be_numeric(cls, model: CausalModel, question: Question) -> Nodes:
        return _numeric_outcome(question)


def _numeric_outcome(question: Question) -> Nodes:
    query = question.query
    return frozenset(query.target).difference(query.at) if len(query.target) == 1 else NOBODY


def _distinct_baselines(units: Units, baseline: Sequence[str], others: Sequence[str], model: CausalModel) -> Population:
    """Rows with the same covariates, and any `others`, have the same plug-in term, so one stands for all."""
    complete = units.complete(baseline)
    if model.numeric.isdisjoint(names := list(dict.fromkeys([*baseline, *others]))):
        strata, rows = units.strata(names, model.sizes)
    else:
        strata = rows = np.arange(len(units))
    mass = np.bincount(strata, units.mass * complete, len(rows))
    occurs = mass > 0
    term_of_row = np.where(complete, np.cumsum(occurs)[strata] - 1, -1)
    return Population(rows[occurs], np.ones(occurs.sum()), np.asarray(mass[occurs], float), term_of_row)


class _PlugIn(Terms):
    def __init__(self, estimand: Estimand, tables: Tables, variant: WhichFit) -> None:
        self._estimand = estimand
        self._fits = tables.fits
        self._shares = tables.layout.shares
        self._rows = tables.population.rows
        self._target_weights = tables.population.target_weights
        self._tilt = np.ones(len(self._rows)) if tables.tilt is None else tables.tilt.of_plug_in
        self._variant = variant
        self._runs = RowRuns(estimand, tables.layout, estimand.kinds)
        is_small = estimand.conditions * estimand.outcomes * len(self._rows) <= _MOST_KEPT
        self._kept = list(self._each_piece()) if is_small else None

    def pieces(self) -> Iterable[RowTerms]:
        return self._each_piece() if self._kept is None else self._kept

    def _each_piece(self) -> Iterator[RowTerms]:
        estimand = self._estimand
        for piece in self._runs.pieces():
            with blas_threads_for(estimand.kinds):
                joint = self._run(piece)[1].joint.times(self._runs.membership(piece))
            sizes = {**estimand.model.sizes, ROW: piece.stop - piece.start}
            plug_in = joint.spread((*estimand.axes, ROW), sizes).reshape(estimand.conditions, estimand.outcomes, -1)
            yield RowTerms(piece, plug_in * self._tilt[piece], {}, self._target_weights[piece])

    def _run(self, piece: slice) -> tuple[dict[KernelKey, FittedKernel], Products]:
        rows = self._rows[piece]
        return self._runs.run(piece, lambda node, at: self._fits[node].table(rows, at, self._variant), self._variant)

    def gradients(self, asked: Asked) -> Gradients:
        """Go back from the quantities to each kernel, to each variable's table, and to its parameters."""
        estimand = self._estimand
        fits = [*self._fits.values(), *self._shares.values()]
        held = estimand.conditions * estimand.kinds * sum(fit.parameters for fit in fits)
        self._runs.check_held(max(held, estimand.count * len(self._rows)))
        joint = Table.of(estimand.axes, estimand.shape, self.average.coefficients * self.average.gram)
        slopes = Readout(estimand, joint).derivatives_by_condition()
        kept = frozenset(estimand.condition_axes)
        gradients = {fit: np.zeros((estimand.count, fit.parameters)) for fit in fits}
        for piece in self._runs.pieces():
            kernels, products = self._run(piece)
            weights = Table.of((ROW,), [piece.stop - piece.start], self._target_weights[piece] * self._tilt[piece])
            for_kernels = products.gradients(slopes.times(self._runs.membership(piece).times(weights)), kept)
            for key, kernel in kernels.items():
                for node, derivatives, table, at, diagonal in kernel.adjoints(for_kernels[key], kept):
                    fit = self._fits[node]
                    gradient = fit.gradient(derivatives, table, self._rows[piece], at, diagonal)
                    gradients[fit] += self._by_quantity(gradient, fit)
                for fit, gradient in kernel.of_shares:
                    gradients[fit] += self._by_quantity(gradient, fit)
        return Gradients(gradients)

    def _by_quantity(self, gradient: Table, fit: Conditional) -> Array:
        estimand = self._estimand
        sizes = {prime(name): estimand.model.sizes[name] for name in estimand.condition_axes}
        sizes |= {BATCH: estimand.kinds, **fit.parameter_axes}
        grid = gradient.spread(list(sizes), sizes).reshape(estimand.conditions, estimand.kinds, -1)
        return np.asarray(grid[estimand.condition_of, estimand.kind_of])

    def target_fit(self, asked: Asked) -> TargetFit:
        fit = self._fits[self._estimand.question.query.target[0]]
        slopes, residuals = fit.linearised(self.gradients(asked).of_fits[fit])
        return TargetFit(slopes * fit.units.mass.sum(), np.where(fit.complete, residuals, np.nan), fit.units.mass)
