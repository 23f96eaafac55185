"""Fit the regressions of a chain, by a formula or by the learner. Regimes that need the same fit share it."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import cache, cached_property, partial
from itertools import product
from math import prod

import numpy as np

from causalq.data.units import Units
from causalq.estimators.chain.course import Column
from causalq.estimators.chain.formulas import band_of
from causalq.estimators.chain.trace import Trace, Traced, over_rows
from causalq.estimators.nuisance.conditional import Pillow, WhichFit
from causalq.estimators.nuisance.nuisances import Folds, Learned, Nuisances, digest
from causalq.estimators.nuisance.regression import Regressed
from causalq.estimators.nuisance.smoothing import FreeCurve, smooth_curve
from causalq.graph.walks import NOBODY, Nodes
from causalq.model.causal_model import CausalModel
from causalq.model.numeric import ANCHORS, Link, Numeric
from causalq.model.regression import Term
from causalq.model.table import BATCH, ROW, Array, Sizes, Table


class StepFit:
    """One regression. It gives states by rows; for a numeric response, the mean is that of state 1."""

    def __init__(self, model: Regressed | Learned, fitter: StepFits, thresholds: Mapping[str, Sequence[float]]) -> None:
        self.model = model
        self._fitter = fitter
        self._thresholds = thresholds
        self._own: dict[WhichFit, Array] = {}
        self._at_knots: dict[object, Array] = {}

    def at(self, columns: Mapping[str, Column], variant: WhichFit = "best") -> Array:
        """Predict at the rows, with some `columns` in place of their own."""
        if not columns and variant in self._own:
            return self._own[variant]
        units = self._with(columns)
        model = self.model
        if isinstance(model, Learned):
            values = model.at(units.columns, self._fitter.folds)
        else:
            node = model.pillow.node
            rows = len(units)
            table = model.on(units, variant).table(np.arange(rows), {}, variant)
            values = table.spread((node, ROW), {node: model.sizes[node], ROW: rows})
        return values if columns else self._own.setdefault(variant, values)

    def smoothly_at(self, columns: Mapping[str, Column], doses: Sequence[str]) -> Array:
        """Predict at the knots of some doses, and interpolate. A spline could not correct for the jumps of trees."""
        fitter = self._fitter
        others = {name: column for name, column in columns.items() if name not in doses}
        key = tuple(doses), *((name, digest(column)) for name, column in others.items())
        if key not in self._at_knots:
            cells = (zip(doses, cell, strict=True) for cell in product(*(fitter.curve(v).points for v in doses)))
            at_knots = [self.at(others | {v: np.full(len(fitter.units), at) for v, at in cell}) for cell in cells]
            self._at_knots = {**dict(list(self._at_knots.items())[-1:]), key: np.array(at_knots)}
        shares = product(*(fitter.curve(name).shares(columns.get(name, fitter.filled[name])) for name in doses))
        return np.asarray(sum(at * prod(each) for at, each in zip(self._at_knots[key], shares, strict=True)))

    def _with(self, columns: Mapping[str, Column]) -> Units:
        whole = {**self._fitter.filled, **columns}
        return replace(self._fitter.units, columns=whole | _bands(whole, self._thresholds))

    def gradient(self, adjoint: Array, state: int, columns: Mapping[str, Column], variant: WhichFit) -> Array:
        """Turn derivatives for one state's predictions, as quantities by rows, into those for the coefficients."""
        assert isinstance(self.model, Regressed)
        model = self.model.on(self._with(columns), variant)
        count, rows = adjoint.shape
        node = model.pillow.node
        places = np.arange(rows)
        of_state = Table.of((node,), [model.sizes[node]], np.eye(model.sizes[node])[state])
        for_cells = Table.of((BATCH, ROW), adjoint.shape, adjoint).times(of_state)
        for_cells = for_cells if model.pillow.covariates else for_cells.sum_out({ROW})
        laid_out = {BATCH: count, **model.parameter_axes}
        gradient = model.gradient(for_cells, model.table(places, {}, variant), places, {}, NOBODY)
        return np.asarray(gradient.spread(list(laid_out), laid_out).reshape(count, -1))

    def pass_back(self, trace: Trace, adjoint: Array, state: int, columns: Mapping[str, Column]) -> Array | None:
        """Add a formula's gradient to a trace, and return it. The learner's fits are taken as known."""
        if not isinstance(self.model, Regressed):
            return None
        gradient = np.nan_to_num(self.gradient(adjoint, state, columns, "best"))
        trace.add_to(self.model, gradient)
        return gradient

    def tabulated(self, trace: Trace, axis: str, free: Sequence[str]) -> Traced:
        """Tabulate the probabilities along an `axis`, at each state of the `free` inputs and each row's other ones."""
        rows = len(self._fitter.units)
        sizes = {name: self._fitter.sizes[name] for name in free}
        cells = list(product(*map(range, sizes.values())))

        def columns_at(cell: tuple[int, ...]) -> dict[str, Column]:
            return {name: np.full(rows, state) for name, state in zip(free, cell, strict=True)}

        probabilities = np.array([self.at(columns_at(cell)) for cell in cells])
        sizes |= {axis: probabilities.shape[1]}

        def back(adjoint: Table) -> None:
            whole = adjoint.spread((*sizes, BATCH, ROW), {**sizes, BATCH: trace.count, ROW: rows})
            for cell, state in product(cells, range(sizes[axis])):
                if whole[(*cell, state)].any():
                    self.pass_back(trace, whole[(*cell, state)], state, columns_at(cell))

        return trace.traced(Table.of((*sizes, ROW), [*sizes.values(), rows], probabilities), back)

    def traced_mean(self, trace: Trace, response: Traced) -> Traced:
        """Return the fitted mean of a numeric response, which has its own derivatives."""

        def back(adjoint: Table) -> None:
            if (gradient := self.pass_back(trace, trace.by_rows(adjoint), 1, {})) is not None:
                assert isinstance(self.model, Regressed)
                response.add(over_rows(self.model.for_responses(gradient, "best"), (BATCH, ROW)))

        return trace.traced(over_rows(self.at({})[1]), back)


class StepFits:
    """Its `units` have a row for each part in a fold."""

    def __init__(self, units: Units, parts: Folds, sizes: Sizes, treatments: Nodes, nuisances: Nuisances) -> None:
        clusters = None if units.clusters is None else units.clusters[parts.rows]
        chosen = units.only(parts.rows)
        self.units = replace(chosen, counts=chosen.counts * parts.shares, clusters=clusters, design=units.design)
        self.folds = Folds(np.arange(len(chosen)), parts.folds, np.ones(len(chosen)), parts.number)
        self.sizes = {name: ANCHORS if units.is_numeric(name) else sizes[name] for name in units.columns}
        self.smooth_curve = cache(partial(smooth_curve, self.units))
        self.chosen_curves: dict[str, FreeCurve] = {}
        self._treatments = treatments
        self._nuisances = nuisances
        self._fits: dict[Hashable, StepFit] = nuisances.predictions

    @property
    def learns(self) -> bool:
        return self._nuisances.default == "learner"

    @property
    def has_learned(self) -> bool:
        return any(isinstance(fit, Learned) for fit in self._nuisances.fits.values())

    def curve(self, name: str) -> FreeCurve:
        """Return the curve in a numeric treatment or condition: the one that the data chose, or else the default."""
        return self.chosen_curves.get(name) or self.smooth_curve(name)

    @cached_property
    def filled(self) -> dict[str, Column]:
        """The columns, with some value in each missing value. Nothing that is worked out from that is used."""
        columns = dict(self.units.columns)
        for name, column in columns.items():
            is_missing = np.isnan(column) if self.units.is_numeric(name) else column < 0
            if is_missing.any():
                columns[name] = np.where(is_missing, column[np.argmin(is_missing)], column)
        return columns

    @property
    def regressions(self) -> list[Regressed]:
        return [fit for fit in self._nuisances.fits.values() if isinstance(fit, Regressed)]

    def pooled(self, model: CausalModel, name: str, inputs: Sequence[str]) -> StepFit:
        """Return a pooled formula's fit for one of its waves."""
        fit = self._nuisances.pooled(model, name).at_wave(Pillow(name, tuple(inputs), ()), self.units, model)
        return StepFit(fit, self, {})

    def fit(
        self,
        name: str,
        response: Column,
        inputs: Sequence[str],
        terms: Sequence[Term] | None = None,
        link: Link = "identity",
        thresholds: Mapping[str, Sequence[float]] | None = None,
        scale: Numeric | None = None,
    ) -> StepFit:
        """Regress a `response` that has NaN or -1 in the rows to leave out. With states, it has those of `name`."""
        thresholds = {} if thresholds is None else thresholds
        key = name, digest(response), tuple(inputs), None if terms is None else tuple(terms), link, *thresholds.items()
        fits = self._nuisances.fits
        if key not in fits:
            bands = _bands(self.filled, thresholds)
            units = replace(self.units, columns={**self.units.columns, **bands, name: response})
            sizes = self.sizes | {band_of(each): len(cuts) + 1 for each, cuts in thresholds.items()}
            sizes[name] = ANCHORS if units.is_numeric(name) else sizes.get(name, 2)
            pillow = Pillow(name, (*bands, *inputs), ())
            fits[key] = self._nuisances.mean_of(pillow, units, sizes, terms, link, scale, self.folds, self._treatments)
        if key not in self._fits:
            model = fits[key]
            assert isinstance(model, Regressed | Learned)
            self._fits[key] = StepFit(model, self, thresholds)
        return self._fits[key]


def _bands(columns: Mapping[str, Column], thresholds: Mapping[str, Sequence[float]]) -> dict[str, Column]:
    return {band_of(name): np.searchsorted(cuts, columns[name], "right") for name, cuts in thresholds.items()}
