"""Decide how each variable is fitted, and deal the folds for cross-fitting.

A variable gets its formula if it has one. Otherwise that depends on the method: frequencies, main effects, or, for the
doubly robust method, frequencies where every cell has enough units and the learner where not.
"""

from collections.abc import Hashable, Mapping, Sequence
from copy import copy
from hashlib import blake2b
from itertools import product
from math import prod
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from causalq.data.study import Learner, Study
from causalq.data.tally import Codes, Mask
from causalq.data.units import Units
from causalq.errors import InputError
from causalq.estimators.nuisance.conditional import Pillow
from causalq.estimators.nuisance.examples import Examples, Predictor
from causalq.estimators.nuisance.frequencies import Frequencies
from causalq.estimators.nuisance.pooled import Pooled, pooled_waves
from causalq.estimators.nuisance.regression import Regressed
from causalq.graph.walks import Nodes
from causalq.model.causal_model import CausalModel, States
from causalq.model.numeric import Link, Numeric
from causalq.model.regression import Factor, Regression, Term, main_effects
from causalq.model.table import ROW, Array, Sizes, Table
lazy from causalq.estimators.nuisance.flexible import cross_fit
lazy from causalq.estimators.nuisance.supplied import Presentation, cross_fit_with

_FOLDS = ((20_000, 5), (200_000, 3), (np.inf, 2))  # up to so many rows, so many folds
_MIX = np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio, as in Fibonacci hashing
_MOST_SATURATED = 200  # cells, each of which gets a coefficient

Default = Literal["frequencies", "main effects", "learner"]


class Folds(NamedTuple):
    """A *part* is the share of a row's units that is in one fold. A row with a count of 1 has one part."""

    rows: Codes
    folds: Codes
    shares: Array
    number: int  # of folds

    @classmethod
    def undivided(cls, units: Units) -> Folds:
        rows = np.flatnonzero(units.mass > 0)
        return cls(rows, np.zeros(len(rows), np.int64), np.ones(len(rows)), 1)

    def only(self, parts: Mask) -> Folds:
        return Folds(self.rows[parts], self.folds[parts], self.shares[parts], self.number)


def dealt(units: Units, balanced: Sequence[str], seed: int, most_folds: int = 5) -> Folds:
    """Deal like cards, after sorting by the `balanced` variables, so that each fold has its share of every arm.

    A cluster stays whole, and the units of a counted row are dealt one by one.
    """
    rows = np.flatnonzero(units.mass > 0)
    number = min(next(folds for most, folds in _FOLDS if len(rows) <= most), most_folds)
    keys = [units.weights, _shuffling_key(units, seed), *(units.columns[name] for name in reversed(balanced))]
    rows = rows[np.lexsort([key[rows] for key in keys])]
    if units.clusters is not None:
        return Folds(
            rows, _of_clusters(units, units.clusters, balanced, seed)[rows] % number, np.ones(len(rows)), number
        )
    counts = np.ceil(units.counts[rows]).astype(np.int64)
    if counts.max() == 1:
        return Folds(rows, np.arange(len(rows)) % number, np.ones(len(rows)), number)
    starts = np.cumsum(counts % number) - counts % number
    in_fold = counts[:, None] // number + ((np.arange(number) - starts[:, None]) % number < counts[:, None] % number)
    places, folds = np.nonzero(in_fold)
    return Folds(rows[places], folds, in_fold[places, folds] / counts[places], number)


def _shuffling_key(units: Units, seed: int) -> Codes:
    """Return a number for each row that looks random, and depends only on the row's values and the seed."""
    key = np.full(len(units), np.random.default_rng(seed).integers(2**63), np.uint64)
    columns = units.columns if units.as_read is None else units.as_read
    for name in sorted(columns):
        key = (key ^ columns[name].astype(float).view(np.uint64)) * _MIX
        key = (key ^ key >> np.uint64(32)) * _MIX
    return (key >> np.uint64(1)).astype(np.int64)


def _of_clusters(units: Units, clusters: Codes, balanced: Sequence[str], seed: int) -> Codes:
    """Return the place of each row's cluster in an order that is random, but for the cluster's usual states."""
    sizes = np.bincount(clusters, units.counts)
    totals = (np.bincount(clusters, units.counts * units.columns[name]) for name in reversed(balanced))
    usual = [np.round(total / np.maximum(sizes, 1e-300)) for total in totals]
    order = np.lexsort([np.random.default_rng(seed).random(len(sizes)), *usual, sizes == 0])
    return np.asarray(np.argsort(order)[clusters])


_FILLED = (5, 50)  # units in the thinnest context, and in the average one, from which frequencies will do


def is_filled(pillow: Pillow, units: Units, sizes: Sizes) -> bool:
    """Have all the inputs states, with enough units in each context for their frequencies to need no learner?"""
    if len(pillow.names) == 1:
        return True
    if any(map(units.is_numeric, pillow.covariates)):
        return False
    units = units.only(units.complete(pillow.covariates))
    strata, first_rows = units.strata(pillow.covariates, sizes)
    cells = prod(sizes[name] for name in pillow.parents)
    rows = units.complete(pillow.names)
    if len(first_rows) * cells > rows.sum():
        return False
    contexts = (strata * cells + units.cells(pillow.parents, sizes))[rows]
    counts = np.bincount(contexts, units.counts[rows], len(first_rows) * cells)
    return bool(counts.min() >= _FILLED[0] and counts.mean() >= _FILLED[1])


class Training(NamedTuple):
    learner: Learner
    seed: int
    states: States  # by which a user's own learner is told the names of its inputs

    def titles(self, name: str, size: int) -> list[str]:
        """Name the columns of an input: one for each state, if it has over two."""
        states = self.states.get(name) or map(str, range(size))
        return [f"{name}={state}".lstrip("\0") for state in states] if size > 2 else [name.lstrip("\0")]

    def cross_fit(self, examples: Examples, names: Sequence[str], scale: Numeric | None) -> list[Predictor]:
        regressor = self.learner.regressor
        classifier = self.learner.classifier
        if regressor is None and classifier is None:
            return cross_fit(examples, self.seed)

        titles = [title for name, size in zip(names, examples.sizes, strict=True) for title in self.titles(name, size)]
        return cross_fit_with(regressor, classifier, examples, Presentation(titles, scale or Numeric(), self.seed))


class Learned:
    """A conditional that the learner fits once for each fold, from the units of the other folds."""

    def __init__(
        self, pillow: Pillow, units: Units, sizes: Sizes, folds: Folds, training: Training, scale: Numeric | None
    ) -> None:
        """`scale` is that by which a numeric response was standardised, if it was."""
        self.pillow = pillow
        self.units = units
        self.sizes = sizes
        self._inputs = pillow.names[:-1]
        if training.learner.name == "flexible":  # It breaks ties by their order. A user's own may count on that order.
            self._inputs = (*sorted(pillow.covariates), *sorted(pillow.parents))
        known = folds.only(units.complete(pillow.names)[folds.rows])
        if len(np.unique(known.folds)) < 2:
            raise InputError(
                f"the data have {pillow.node} and all that it depends on for only one unit or cluster, so nothing is "
                "left to learn it from when that is held out"
            )

        def size_of(name: str) -> int:
            return 0 if units.is_numeric(name) else sizes[name]

        rows = known.rows
        examples = Examples(
            inputs=self._matrix(units.columns, rows),
            sizes=list(map(size_of, self._inputs)),
            causes=len(pillow.parents),
            response=units.columns[pillow.node][rows].astype(float),
            states=size_of(pillow.node),
            counts=units.counts[rows] * known.shares,
            weights=units.weights[rows],
            clusters=None if units.clusters is None else units.clusters[rows],
            folds=known.folds,
            fold_count=known.number,
        )
        self._predictors = training.cross_fit(examples, self._inputs, scale)

    def _matrix(self, columns: Mapping[str, NDArray[Any]], rows: Codes) -> Array:
        matrix = np.empty((len(rows), len(self._inputs)), order="F")
        for column, name in enumerate(self._inputs):
            matrix[:, column] = columns[name][rows]
        return matrix

    def at(self, columns: Mapping[str, NDArray[Any]], parts: Folds) -> Array:
        """Return states by parts: the probabilities, or the anchors' weights, at some values of the inputs."""
        probabilities = np.empty((self.sizes[self.pillow.node], len(parts.rows)))
        for fold, predict in enumerate(self._predictors):
            if len(places := np.flatnonzero(parts.folds == fold)):
                predicted = predict(self._matrix(columns, parts.rows[places]))
                is_numeric = self.units.is_numeric(self.pillow.node)
                probabilities[:, places] = np.concatenate([1 - predicted, predicted]) if is_numeric else predicted
        return probabilities

    def tabulated(self, parts: Folds) -> Table:
        """Return the fitted distribution at each part of a row, for every state of the parents."""
        parents = self.pillow.parents
        shape = [self.sizes[name] for name in parents]
        cells = (zip(parents, cell, strict=True) for cell in product(*map(range, shape)))
        held = ({name: np.broadcast_to(state, len(self.units)) for name, state in cell} for cell in cells)
        probabilities = np.stack([self.at({**self.units.columns, **cell}, parts) for cell in held], axis=1)
        return Table.of((self.pillow.node, *parents, ROW), [len(probabilities), *shape, len(parts.rows)], probabilities)


class Nuisances:
    """This alone chooses between a formula, frequencies and the learner. It keeps the folds, and the fits."""

    _rows: Units
    _training: Training
    fits: dict[Hashable, Regressed | Frequencies | Learned]  # by all that decides them
    predictions: dict[Hashable, Any]  # what a back end keeps of each fit, by the same keys

    def __init__(self, default: Default, study: Study, balanced: Sequence[str] = (), most_folds: int = 5) -> None:
        """`default` is for a variable with no formula. Each fold gets its share of the `balanced` variables' states."""
        self.default: Default = "main effects" if default == "learner" and study.learner.is_linear else default
        self.learner = study.learner
        self._seed = study.seed or 0
        self._balanced = balanced
        self._most_folds = most_folds
        self._dealt: Folds | None = None
        self._by_frequencies: set[str] = set()
        self._is_replicate = False

    def on(self, rows: Units, states: States, shared: Nuisances | None = None) -> Nuisances:
        """Start on some rows, with any folds and fits that another has for them.

        If folds have been dealt, these rows are a replicate of the bootstrap. It keeps each unit in its fold, and fits
        each table as the sample did.
        """
        other = copy(self)
        other._rows = rows
        other._training = Training(self.learner, self._seed, states)
        other._is_replicate = self._dealt is not None
        other._by_frequencies = set(self._by_frequencies if other._is_replicate else ())
        other.fits = {} if shared is None else shared.fits
        other.predictions = {} if shared is None else shared.predictions
        other._dealt = self._dealt if shared is None else shared._dealt
        return other

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name not in ("_rows", "fits", "predictions")}

    def deal(self) -> Folds:
        if self._dealt is None:
            rows = self._rows
            categorical = [name for name in self._balanced if name in rows.columns and not rows.is_numeric(name)]
            self._dealt = dealt(rows, categorical, self._seed, self._most_folds)
        return self._dealt

    @property
    def folds(self) -> Folds:
        """Return the folds; or one fold, if none have been needed."""
        return Folds.undivided(self._rows) if self._dealt is None else self._dealt

    @property
    def learner_used(self) -> str | None:
        is_used = self.learner.is_linear or any(isinstance(fit, Learned) for fit in self.fits.values())
        return self.learner.name if is_used else None

    def table_of(
        self, pillow: Pillow, units: Units, sizes: Sizes, formula: Regression | None, scale: Numeric | None = None
    ) -> Regressed | Frequencies | Learned:
        """Fit a variable's distribution, for a table. A numeric one was standardised by its `scale`."""
        key = pillow, str(formula), None if formula is None else formula.link, digest(units.columns[pillow.node])
        if key not in self.fits:
            if formula is None and self.default == "main effects":
                formula = main_effects(pillow.node, pillow.names[:-1])
            if formula is not None:
                self.fits[key] = Regressed(pillow, units, sizes, formula)
            elif self._has_enough_units(pillow, units, sizes):
                self.fits[key] = Frequencies(pillow, units, sizes)
            else:
                self.fits[key] = Learned(pillow, units, sizes, self.deal(), self._training, scale)
        return self.fits[key]

    def pooled(self, model: CausalModel, name: str) -> Pooled:
        """Fit the formula that a variable shares with other waves. Its rows are the sample's, whatever the folds."""
        waves = pooled_waves(model, name)
        key = waves[name].formula, *waves
        if key not in self.fits:
            self.fits[key] = Pooled(model, waves, self._rows)
        fit = self.fits[key]
        assert isinstance(fit, Pooled)
        return fit

    def _has_enough_units(self, pillow: Pillow, units: Units, sizes: Sizes) -> bool:
        if self.default == "frequencies" or len(pillow.names) == 1:
            return True
        if not self._is_replicate and is_filled(pillow, units, sizes):
            self._by_frequencies.add(pillow.node)
        return pillow.node in self._by_frequencies

    def mean_of(
        self,
        pillow: Pillow,
        units: Units,
        sizes: Sizes,
        terms: Sequence[Term] | None,
        link: Link,
        scale: Numeric | None,
        folds: Folds,
        treatments: Nodes,
    ) -> Regressed | Learned:
        """Fit a step of a chain, whose rows are in some `folds`. Its frequencies are a saturated regression."""
        name = pillow.node
        inputs = pillow.covariates
        units.require_complete(pillow.names)
        if terms is None and self.default == "learner" and inputs:
            are_few = not any(map(units.is_numeric, inputs)) and prod(sizes[v] for v in inputs) <= _MOST_SATURATED
            if np.ptp(units.columns[name][units.complete(pillow.names)]) == 0:
                terms = ()
            elif are_few and is_filled(Pillow(name, (), inputs), units, sizes):
                terms = [tuple(map(Factor, inputs))]
            else:
                causes = tuple(each for each in inputs if each in treatments)
                pillow = Pillow(name, tuple(each for each in inputs if each not in causes), causes)
                return Learned(pillow, units, sizes, folds, self._training, scale)
        terms = main_effects(name, inputs).terms if terms is None else tuple(terms)
        return Regressed(pillow, units, sizes, Regression(name, terms, link=link))


def digest(column: NDArray[Any]) -> bytes:
    return blake2b(np.ascontiguousarray(column).data).digest()
