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
from causalq.estimators.nuisance.nuisances import Default, Learned, Nuisances
from causalq.estimators.nuisance.regression import Regressed
from causalq.estimators.rows.back_end import Gradients, Population, Terms, standardised, support_of
from causalq.estimators.rows.baseline import Stratified, regression_for
from causalq.estimators.rows.terms import NOTHING, Asked, Correction, Hajek, RowTerms
from causalq.estimators.tables.corrections import (
    Corrector,
    ObservedProbabilities,
    Setting,
    observed_pillows,
    with_recording,
    without_bystanders,
)
from causalq.estimators.tables.plug_in import Tables
from causalq.graph.walks import NOBODY
from causalq.model.causal_model import CausalModel
from causalq.model.regression import Regression, main_effects
from causalq.model.table import BATCH, ROW, Array, Sizes, Table
from causalq.words import amount

_MOST_TABULATED = 2**26  # rows times the cells of all the conditionals: 512 MB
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
        self.population = Population.of(units, parts)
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
            return _Corrected(estimand, self._setting, tables, self.fits, self.population.target_weights, variant)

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
        fits: Mapping[str, Conditional],
        target_weights: Array,
        variant: WhichFit,
    ) -> None:
        self.clips = estimand.model.numeric.isdisjoint(estimand.question.query.target)
        self._estimand = estimand
        self._setting = setting
        self._tables = tables
        self._target_weights = target_weights
        self._corrector = Corrector(estimand, setting, variant)
        # With no formula every fit is as flexible as the data allow, and then its error does not count.
        self._fits = list(fits.values()) if any(isinstance(fit, Regressed) for fit in fits.values()) else []

        pieces = self._corrector.runs.pieces()
        plug_in, by_piece = zip(*(self._corrector.at(piece, self._tables_at(piece)) for piece in pieces), strict=True)
        corrections = {}
        for node in list(by_piece[0]):
            fields = zip(*(each.pop(node) for each in by_piece), strict=True)
            corrections[node] = Correction(*(np.concatenate(field, axis=-1) for field in fields))
        self._hajek = {node: Hajek.of(each, target_weights) for node, each in corrections.items()}
        self._whole = self._scaled(slice(None), np.concatenate(plug_in, axis=-1), corrections)

    def pieces(self) -> list[RowTerms]:
        return [self._whole]

    def _tables_at(self, piece: slice) -> dict[str, Table]:
        return {node: _at_piece(table, piece) for node, table in self._tables.items()}

    def _scaled(self, piece: slice, plug_in: Array, corrections: dict[str, Correction]) -> RowTerms:
        scaled: dict[Hashable, Correction] = {v: self._hajek[v].scaled(corrections.pop(v)) for v in list(corrections)}
        return RowTerms(piece, plug_in, scaled, self._target_weights[piece])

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
            total = self._scaled(piece, *self._corrector.at(piece, tables)).total()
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
