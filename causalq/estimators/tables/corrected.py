"""The doubly robust method by tables: the plug-in term, and a correction for each variable's fitted distribution."""

from collections.abc import Hashable, Mapping, Sequence
from itertools import product
from math import prod

import numpy as np

from causalq.data.study import Sample, Study
from causalq.engine.threads import blas_threads_for
from causalq.errors import LimitError
from causalq.estimators.estimand import Estimand
from causalq.estimators.estimator import TargetFit
from causalq.estimators.nuisance.conditional import Conditional, Pillow, WhichFit, indicator
from causalq.estimators.nuisance.nuisances import Default, Folds, Learned, Nuisances
from causalq.estimators.nuisance.regression import Regressed
from causalq.estimators.rows.back_end import Gradients, Population, Terms, standardised, support_of
from causalq.estimators.rows.baseline import Stratified, regression_for, without_bystanders
from causalq.estimators.rows.calibration import Calibration, covariate_columns
from causalq.estimators.rows.terms import NOTHING, Asked, Correction, Hajek, RowTerms
from causalq.estimators.tables.corrections import (
    Corrector,
    ObservedProbabilities,
    Setting,
    observed_pillows,
    with_recording,
)
from causalq.estimators.tables.plug_in import Tables
from causalq.graph.walks import NOBODY
from causalq.model.causal_model import CausalModel
from causalq.model.regression import Regression, main_effects
from causalq.model.table import BATCH, ROW, Array, Sizes, Table
from causalq.words import amount

_MOST_TABULATED = 2**26  # rows times the cells of all the conditionals: 512 MB
_MOST_PREDICTIONS = 16  # cells of an outcome's table, that the weights may be made to balance
_NUDGE = 1e-6  # in log odds, or in standard deviations of a numeric outcome
_MOST_WORK = 2e9  # passes times rows times cells, for the formulas' own errors: about a minute
_OVERHEAD = 20_000  # cells that take as long as the calls for one variable in one pass


class CorrectedTables(Tables):
    is_corrected = True
    _default: Default = "learner"

    @classmethod
    def _planned(cls, model: CausalModel, within: Stratified) -> tuple[Stratified, list[Pillow]]:
        within = without_bystanders(model, within._replace(uses_own_states=False))
        return within, observed_pillows(within)

    def _formulas_for(self, study: Study) -> dict[str, Regression]:
        model = self.model
        return {
            node: main_effects(node, pillow.names[:-1])
            if node in model.graph.fixed
            else regression_for(model, self.within, node)
            for pillow in self._pillows
            if (node := pillow.node) in model.regressions or study.learner.is_linear
        }

    def fit(self, sample: Sample, nuisances: Nuisances) -> None:
        sizes = self.model.sizes
        pillows = [
            pillow._replace(parents=tuple(name for name in pillow.parents if sizes[name] > 1))
            for pillow in self._pillows
            if sizes[pillow.node] > 1
        ]
        observed = ObservedProbabilities(pillows, sizes)
        corrected = {pillow.node: pillow for pillow in pillows if pillow.node in self.within.fitted}
        units, recording = with_recording(
            standardised(sample, self.within.question), self._baseline, corrected.values()
        )
        pillows += (pillow for each in recording.values() for pillow in each)
        sizes = {pillow.node: 2 for pillow in pillows} | dict(sizes)
        _check_size(pillows, observed, sizes, len(units))

        fits = {each.node: self._fitted(nuisances, each, units, sizes) for each in pillows}
        parts = nuisances.folds.only(units.complete(self._baseline)[nuisances.folds.rows])
        self._set_population(Population.of(units, parts), units, parts, nuisances)
        self.fits = {node: fit for node, fit in fits.items() if isinstance(fit, Conditional)}
        self._tables = {
            node: fit.tabulated(parts) if isinstance(fit, Learned) else self._tabulated(fit, "best")
            for node, fit in fits.items()
        }
        supports = {
            node: support_of(pillow, units, sizes, [each.node for each in recording[node]])
            for node, pillow in corrected.items()
        }
        self._setting = Setting(self._layout(units, corrected), units, parts.rows, observed, supports)
        self._terms = {}
        self._balanced = None
        if any(isinstance(fit, Learned) for fit in fits.values()):
            missed = self._beyond_the_formula(nuisances, fits, parts)
            self._balanced = covariate_columns(units, parts.rows, self._baseline, sizes, missed)

    def _beyond_the_formula(
        self, nuisances: Nuisances, fits: Mapping[str, Conditional | Learned], parts: Folds
    ) -> list[Array]:
        """Return what the learner predicts of an outcome that has a formula, at each value of its treatments.

        A learned propensity score balances some of what the formula misses, by an amount that no influence function
        shows. Once the weights balance these predictions outright, the standard error is right again.
        """
        fit = fits.get(self.within.question.query.target[0])
        learner = nuisances.learner
        if not isinstance(fit, Regressed) or learner.name != "flexible":
            return []
        if prod(fit.sizes[name] for name in (*fit.pillow.parents, fit.pillow.node)) > _MOST_PREDICTIONS:
            return []
        learned = nuisances.table_of(fit.pillow, fit.units, fit.sizes, None)
        return (
            list(learned.tabulated(parts).values[1:].reshape(-1, len(parts.rows)))
            if isinstance(learned, Learned)
            else []
        )

    def _tabulated(self, fit: Conditional, variant: WhichFit) -> Table:
        axes = (fit.pillow.node, *fit.pillow.parents, ROW)
        rows = self.population.rows
        values = fit.table(rows, {}, variant).spread(axes, {**fit.sizes, ROW: len(rows)})
        return Table.of(axes, values.shape, values)

    @property
    def _open_fits(self) -> dict[str, Conditional]:
        return {node: fit for node, fit in self.fits.items() if node in self._setting.supports and fit.is_open}

    def _distinct(self, variant: WhichFit) -> WhichFit:
        return "second" if variant == "second" and self._open_fits else "best"

    def _new_terms(self, estimand: Estimand, variant: WhichFit) -> Terms:
        tables = self._tables
        if variant == "second":
            tables = tables | {node: self._tabulated(fit, variant) for node, fit in self._open_fits.items()}
        with blas_threads_for(estimand.outcomes):
            return _Corrected(estimand, self._setting, tables, self, self._balanced, variant)

    def covariates(self) -> list[str]:
        return [name for name in self._baseline if name not in self.within.question.query.given]

    def omits_fit_errors(self, estimands: Sequence[Estimand]) -> bool:
        terms = [self._terms_at(estimand, "best") for estimand in estimands]
        return sum(each.work for each in terms if isinstance(each, _Corrected)) > _MOST_WORK


def _check_size(pillows: Sequence[Pillow], observed: ObservedProbabilities, sizes: Sizes, rows: int) -> None:
    cells = {pillow.node: prod(sizes[name] for name in (*pillow.parents, pillow.node)) for pillow in pillows}
    if (total := sum(cells.values()) + observed.cells) * rows > _MOST_TABULATED:
        raise LimitError(
            f"the doubly robust method needs {amount(total)} probabilities for each of {amount(rows)} rows, and the "
            f"limit is {_MOST_TABULATED:,} in all; --method regression needs fewer"
        )


class _Corrected(Terms):
    """The whole joint table is corrected, so a conditional effect is a ratio of two doubly robust sums."""

    rounding = NOTHING

    def __init__(
        self,
        estimand: Estimand,
        setting: Setting,
        tables: Mapping[str, Table],
        back_end: Tables,
        balanced: Array | None,
        variant: WhichFit,
    ) -> None:
        """The weights are calibrated to any `balanced` columns."""
        fits = back_end.fits
        population = back_end.population
        target_weights = population.target_weights
        self._tilt = back_end.tilt
        self.clips = estimand.model.numeric.isdisjoint(estimand.question.query.target)
        self._estimand = estimand
        self._setting = setting
        self._tables = tables
        self._target_weights = target_weights
        self._corrector = Corrector(estimand, setting, variant)
        # With no formula every fit is as flexible as the data allow, and then its error does not count.
        self._fits = list(fits.values()) if any(isinstance(fit, Regressed) for fit in fits.values()) else []

        pieces = self._corrector.runs.pieces()
        plug_in, by_piece = zip(*(self._at(piece, self._tables_at(piece)) for piece in pieces), strict=True)
        corrections = {}
        for node in list(by_piece[0]):
            fields = zip(*(each.pop(node) for each in by_piece), strict=True)
            corrections[node] = Correction(*(np.concatenate(field, axis=-1) for field in fields))
        self._hajek = {node: Hajek.of(each, target_weights) for node, each in corrections.items()}
        self._calibrations: dict[str, Calibration] = {}
        if balanced is not None:
            counts = population.counts_in(setting.units)
            for node, each in corrections.items():
                self._calibrations[node] = Calibration.of(
                    each, balanced, target_weights, counts, in_full=bool(self._fits)
                )
        self._whole = self._scaled(slice(None), np.concatenate(plug_in, axis=-1), corrections)

    def pieces(self) -> list[RowTerms]:
        return [self._whole]

    def _at(self, piece: slice, tables: Mapping[str, Table]) -> tuple[Array, dict[str, Correction]]:
        plug_in, corrections = self._corrector.at(piece, tables)
        if (tilt := self._tilt) is None:
            return plug_in, corrections
        return plug_in * tilt.of_plug_in[piece], {node: tilt.applied(each, piece) for node, each in corrections.items()}

    def _tables_at(self, piece: slice) -> dict[str, Table]:
        return {node: _at_piece(table, piece) for node, table in self._tables.items()}

    def _scaled(self, piece: slice, plug_in: Array, corrections: dict[str, Correction]) -> RowTerms:
        scaled: dict[Hashable, Correction] = {}
        for_leverage: Array | float = 0.0
        for node in list(corrections):
            correction = corrections.pop(node)
            scaled[node] = self._hajek[node].scaled(correction)
            if node in self._calibrations:  # The weights that are reported stay those of the propensity score.
                weighted_residuals, more = self._calibrations[node].applied(correction, piece)
                scaled[node] = scaled[node]._replace(weighted_residuals=weighted_residuals)
                for_leverage = for_leverage + more
        return RowTerms(piece, plug_in, scaled, self._target_weights[piece], for_leverage=for_leverage)

    @property
    def work(self) -> float:
        """Return the cost of `gradients`."""
        sizes = ((fit.sizes, fit.pillow) for fit in self._fits)
        passes = sum(prod(own[name] for name in pillow.parents) * (own[pillow.node] - 1) for own, pillow in sizes)
        setting = self._setting
        return passes * (self._corrector.runs.cells * len(setting.rows) + _OVERHEAD * len(setting.supports))

    def gradients(self, asked: Asked) -> Gradients:
        """A row's term depends on a fit only through the row's own table. So one cell is nudged in all rows at once."""
        count = len(asked.cells)
        for_terms = self.average.slopes(asked)
        gradients = {fit: np.zeros((count, fit.parameters)) for fit in self._fits}

        def terms_with(piece: slice, tables: Mapping[str, Table]) -> Array:
            total = self._scaled(piece, *self._at(piece, tables)).total()
            return np.array([slopes @ total[cell] for slopes, cell in zip(for_terms, asked.cells, strict=True)])

        for piece in self._corrector.runs.pieces() if gradients else ():
            tables = self._tables_at(piece)
            rows = self._setting.rows[piece]
            terms = terms_with(piece, tables)
            for fit, gradient in gradients.items():
                node = fit.pillow.node
                axes = (node, *fit.pillow.parents, ROW)
                sizes = {**fit.sizes, ROW: len(rows)}
                shape = [sizes[axis] for axis in axes]
                probabilities = tables[node].spread(axes, sizes).reshape(shape[0], -1, len(rows))
                slopes = np.zeros((count, *probabilities.shape))
                for state, cell in product(range(1, len(probabilities)), range(probabilities.shape[1])):
                    nudged = Table.of(axes, shape, _nudged(probabilities, state, cell, fit.units.is_numeric(node)))
                    slopes[:, state, cell] = (terms_with(piece, tables | {node: nudged}) - terms) / _NUDGE
                if not fit.units.is_numeric(node):  # from the log odds to the probabilities
                    slopes[:, 0] = -slopes.sum(1)
                    slopes /= np.where(probabilities > 0, probabilities, np.inf)
                adjoint = Table.of((BATCH, *axes), [count, *shape], slopes * self._target_weights[piece])
                adjoint = adjoint if fit.pillow.covariates else adjoint.sum_out({ROW})
                for_parameters = fit.gradient(adjoint, fit.table(rows, {}, "best"), rows, {}, NOBODY)
                laid_out = {BATCH: count, **fit.parameter_axes}
                gradient += for_parameters.spread(list(laid_out), laid_out).reshape(count, -1)
        return Gradients(gradients)

    def target_fit(self, asked: Asked) -> TargetFit:
        (target,) = self._estimand.question.query.target
        units = self._setting.units.only(self._setting.rows)
        fitted = self._tables[target].at({target: 1})
        for name in set(fitted.axes) - {ROW}:
            fitted = fitted.times(indicator(name, self._estimand.model.sizes[name], units.columns[name])).sum_out(
                {name}
            )
        is_known = units.complete(self._setting.layout.pillows[target].names)
        residuals = np.where(is_known, units.columns[target] - fitted.values, np.nan)
        slopes = np.diff(self.average.slopes(asked)) * self._whole.corrections[target].weights[asked.cells]
        return TargetFit(slopes, residuals, self._target_weights)


def _at_piece(table: Table, piece: slice) -> Table:
    if ROW not in table.axes:
        return table
    values = table.values[..., piece]
    return Table.of(table.axes, values.shape, values)


def _nudged(probabilities: Array, state: int, cell: int, is_numeric: bool) -> Array:
    nudged = probabilities.copy()
    if is_numeric:
        nudged[:, cell] += [[-_NUDGE], [_NUDGE]]
    else:
        nudged[state, cell] *= 1 + _NUDGE
        nudged[:, cell] /= 1 + _NUDGE * probabilities[state, cell]
    return nudged
