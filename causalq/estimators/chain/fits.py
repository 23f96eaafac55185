"""Fit the regressions of a chain, by a formula or by the learner. Regimes that need the same fit share it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache, cached_property, partial
from hashlib import blake2b
from itertools import product
from math import prod

import numpy as np

from causalq.data.units import Units
from causalq.estimators.chain.course import Column
from causalq.estimators.chain.formulas import band_of
from causalq.estimators.nuisance.conditional import Pillow, WhichFit
from causalq.estimators.nuisance.design import curve_knots, shares_of
from causalq.estimators.nuisance.nuisances import Folds, Learned, Training, is_filled
from causalq.estimators.nuisance.regression import Regressed
from causalq.graph.walks import NOBODY, Nodes
from causalq.model.numeric import ANCHORS, Link, Numeric
from causalq.model.regression import Factor, Regression, Term, main_effects
from causalq.model.table import BATCH, ROW, Array, Sizes, Table

_MOST_SATURATED = 200  # cells, each of which gets a coefficient


class Fit:
    """One regression. It gives states by rows; for a numeric response, the mean is that of state 1."""

    def __init__(self, model: Regressed | Learned, fitter: Fitter, thresholds: Mapping[str, Sequence[float]]) -> None:
        self.model, self._fitter, self._thresholds = model, fitter, thresholds
        self._own: dict[WhichFit, Array] = {}
        self._at_knots: dict[object, Array] = {}

    def at(self, columns: Mapping[str, Column], variant: WhichFit = "best") -> Array:
        """Predict at the rows, with some `columns` in place of their own."""
        if not columns and variant in self._own:
            return self._own[variant]
        units, model = self._with(columns), self.model
        if isinstance(model, Learned):
            values = model.at(units.columns, self._fitter.folds)
        else:
            node, rows = model.pillow.node, len(units)
            table = model.on(units, variant).table(np.arange(rows), {}, variant)
            values = table.spread((node, ROW), {node: model.sizes[node], ROW: rows})
        return values if columns else self._own.setdefault(variant, values)

    def smoothly_at(self, columns: Mapping[str, Column], doses: Sequence[str]) -> Array:
        """Predict at the knots of some doses, and interpolate. A spline could not correct for the jumps of trees."""
        fitter, others = self._fitter, {name: column for name, column in columns.items() if name not in doses}
        key = tuple(doses), *((name, _digest(column)) for name, column in others.items())
        if key not in self._at_knots:
            cells = (zip(doses, cell, strict=True) for cell in product(*map(fitter.knots, doses)))
            at_knots = [self.at(others | {v: np.full(len(fitter.units), at) for v, at in cell}) for cell in cells]
            self._at_knots = {**dict(list(self._at_knots.items())[-1:]), key: np.array(at_knots)}
        shares = product(*(shares_of(fitter.knots(name), columns.get(name, fitter.filled[name])) for name in doses))
        return np.asarray(sum(at * prod(each) for at, each in zip(self._at_knots[key], shares, strict=True)))

    def _with(self, columns: Mapping[str, Column]) -> Units:
        whole = {**self._fitter.filled, **columns}
        return replace(self._fitter.units, columns=whole | _bands(whole, self._thresholds))

    def gradient(self, adjoint: Array, state: int, columns: Mapping[str, Column], variant: WhichFit) -> Array:
        """Turn derivatives for one state's predictions, as quantities by rows, into those for the coefficients."""
        assert isinstance(self.model, Regressed)
        model, (count, rows) = self.model.on(self._with(columns), variant), adjoint.shape
        node, places = model.pillow.node, np.arange(rows)
        of_state = Table.of((node,), [model.sizes[node]], np.eye(model.sizes[node])[state])
        for_cells = Table.of((BATCH, ROW), adjoint.shape, adjoint).times(of_state)
        for_cells = for_cells if model.pillow.covariates else for_cells.sum_out({ROW})
        laid_out = {BATCH: count, **model.parameter_axes}
        gradient = model.gradient(for_cells, model.table(places, {}, variant), places, {}, NOBODY)
        return np.asarray(gradient.spread(list(laid_out), laid_out).reshape(count, -1))


class Fitter:
    """Its `units` have a row for each part in a fold. With no learner, whatever has no formula gets main effects."""

    def __init__(self, units: Units, parts: Folds, sizes: Sizes, treatments: Nodes, training: Training | None) -> None:
        clusters = None if units.clusters is None else units.clusters[parts.rows]
        chosen = units.only(parts.rows)
        self.units = replace(chosen, counts=chosen.counts * parts.shares, clusters=clusters, design=units.design)
        self.parts, self.folds = parts, Folds(np.arange(len(chosen)), parts.folds, np.ones(len(chosen)), parts.number)
        self.sizes = {name: ANCHORS if units.is_numeric(name) else sizes[name] for name in units.columns}
        self._treatments, self._training = treatments, training
        self._fits: dict[object, Fit] = {}
        self.knots = cache(partial(curve_knots, self.units))

    def share(self, other: Fitter) -> None:
        """Use the fits of another fitter, which has the same rows and folds."""
        self._fits = other._fits

    @cached_property
    def filled(self) -> dict[str, Column]:
        """The columns, with some value in each gap. Nothing that is worked out from that is used."""
        columns = dict(self.units.columns)
        for name, column in columns.items():
            is_gap = np.isnan(column) if self.units.is_numeric(name) else column < 0
            if is_gap.any():
                columns[name] = np.where(is_gap, column[np.argmin(is_gap)], column)
        return columns

    @property
    def regressions(self) -> list[Regressed]:
        return [fit.model for fit in self._fits.values() if isinstance(fit.model, Regressed)]

    @property
    def has_learned(self) -> bool:
        return len(self.regressions) < len(self._fits)

    def fit(
        self,
        name: str,
        response: Column,
        inputs: Sequence[str],
        terms: Sequence[Term] | None = None,
        link: Link = "identity",
        thresholds: Mapping[str, Sequence[float]] | None = None,
        scale: Numeric | None = None,
    ) -> Fit:
        """Regress a `response` that has NaN or -1 in the rows to leave out. With states, it has those of `name`."""
        thresholds = {} if thresholds is None else thresholds
        key = name, _digest(response), tuple(inputs), None if terms is None else tuple(terms), link, *thresholds.items()
        if key not in self._fits:
            bands = _bands(self.filled, thresholds)
            units = replace(self.units, columns={**self.units.columns, **bands, name: response})
            sizes = self.sizes | {band_of(each): len(cuts) + 1 for each, cuts in thresholds.items()}
            sizes[name] = ANCHORS if units.is_numeric(name) else sizes.get(name, 2)
            model = self._model(Pillow(name, (*bands, *inputs), ()), units, sizes, terms, link, scale)
            self._fits[key] = Fit(model, self, thresholds)
        return self._fits[key]

    def _model(
        self,
        pillow: Pillow,
        units: Units,
        sizes: Sizes,
        terms: Sequence[Term] | None,
        link: Link,
        scale: Numeric | None,
    ) -> Regressed | Learned:
        name, inputs = pillow.node, pillow.covariates
        units.require_complete(pillow.names)
        if terms is None and self._training is not None and inputs:
            if np.ptp(units.columns[name][units.complete(pillow.names)]) == 0:
                terms = ()
            elif prod(sizes[each] for each in inputs) <= _MOST_SATURATED and self._is_filled(pillow, units, sizes):
                terms = [tuple(map(Factor, inputs))]
            else:
                causes = tuple(each for each in inputs if each in self._treatments)
                pillow = Pillow(name, tuple(each for each in inputs if each not in causes), causes)
                return Learned(pillow, units, sizes, self.folds, self._training, scale)
        terms = main_effects(name, inputs).terms if terms is None else tuple(terms)
        return Regressed(pillow, units, sizes, Regression(name, terms, link=link))

    @staticmethod
    def _is_filled(pillow: Pillow, units: Units, sizes: Sizes) -> bool:
        has_states = not any(map(units.is_numeric, pillow.covariates))
        return has_states and is_filled(Pillow(pillow.node, (), pillow.covariates), units, sizes)

    def table(self, fit: Fit, axis: str, free: Sequence[str]) -> Table:
        """Tabulate a fit's chances along an `axis`, at each state of the `free` inputs and each row's other ones."""
        rows, shape = len(self.units), [self.sizes[name] for name in free]
        cells = (zip(free, cell, strict=True) for cell in product(*map(range, shape)))
        chances = np.array([fit.at({name: np.full(rows, state) for name, state in cell}) for cell in cells])
        return Table.of((*free, axis, ROW), [*shape, chances.shape[1], rows], chances)


def _bands(columns: Mapping[str, Column], thresholds: Mapping[str, Sequence[float]]) -> dict[str, Column]:
    return {band_of(name): np.searchsorted(cuts, columns[name], "right") for name, cuts in thresholds.items()}


def _digest(column: Column) -> bytes:
    return blake2b(np.ascontiguousarray(column).data).digest()
