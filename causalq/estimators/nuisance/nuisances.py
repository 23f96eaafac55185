"""Fit each conditional by its formula, its frequencies or the learner, and tabulate it for every row."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import product
from math import prod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from causalq.data.study import Learner
from causalq.data.tally import Codes, Mask
from causalq.data.units import Units
from causalq.errors import InputError
from causalq.estimators.nuisance.conditional import Conditional, Pillow, WhichFit
from causalq.estimators.nuisance.examples import Examples, Predictor
from causalq.model.causal_model import States
from causalq.model.numeric import Numeric
from causalq.model.table import ROW, Array, Sizes, Table

# Deal the units into folds for cross-fitting, in a way that does not depend on the order of the rows.

_FOLDS = ((20_000, 5), (200_000, 3), (np.inf, 2))  # up to so many rows, so many folds
_MIX = np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio, as in Fibonacci hashing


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
    return np.argsort(order)[clusters]


_FILLED = (5, 50)  # units in the thinnest context, and in the average one, from which frequencies will do


class Nuisance(NamedTuple):
    """One variable's conditional at each part of a row. `fit` is None if it was learned."""

    pillow: Pillow
    table: Table  # its last axis is ROW
    fit: Conditional | None = None


def tabulated(fit: Conditional, parts: Folds, variant: WhichFit) -> Nuisance:
    axes, sizes = (fit.pillow.node, *fit.pillow.parents, ROW), {**fit.sizes, ROW: len(parts.rows)}
    values = fit.table(parts.rows, {}, variant).spread(axes, sizes)
    return Nuisance(fit.pillow, Table.of(axes, values.shape, values), fit)


def at_piece(table: Table, piece: slice) -> Table:
    if ROW not in table.axes:
        return table
    values = table.values[..., piece]
    return Table.of(table.axes, values.shape, values)


def is_filled(pillow: Pillow, units: Units, sizes: Sizes) -> bool:
    """Have all the inputs states, with enough units in each context for their frequencies to need no learner?"""
    if len(pillow.names) == 1:
        return True
    if any(map(units.is_numeric, pillow.covariates)):
        return False
    units = units.only(units.complete(pillow.covariates))
    strata, first_rows = units.strata(pillow.covariates, sizes)
    cells, rows = prod(sizes[name] for name in pillow.parents), units.complete(pillow.names)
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
        regressor, classifier = self.learner.regressor, self.learner.classifier
        if regressor is None and classifier is None:
            from causalq.estimators.nuisance.flexible import cross_fit

            return cross_fit(examples, self.seed)
        from causalq.estimators.nuisance.supplied import Presentation, cross_fit_with

        titles = [title for name, size in zip(names, examples.sizes, strict=True) for title in self.titles(name, size)]
        return cross_fit_with(regressor, classifier, examples, Presentation(titles, scale or Numeric(), self.seed))


class Learned:
    """A conditional that the learner fits once for each fold, from the units of the other folds."""

    def __init__(
        self, pillow: Pillow, units: Units, sizes: Sizes, folds: Folds, training: Training, scale: Numeric | None
    ) -> None:
        """`scale` is that by which a numeric response was standardised, if it was."""
        self.pillow, self.units, self.sizes = pillow, units, sizes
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
        """Return states by parts: the chances, or the anchors' weights, at some values of the inputs."""
        chances = np.empty((self.sizes[self.pillow.node], len(parts.rows)))
        for fold, predict in enumerate(self._predictors):
            if len(places := np.flatnonzero(parts.folds == fold)):
                predicted = predict(self._matrix(columns, parts.rows[places]))
                is_numeric = self.units.is_numeric(self.pillow.node)
                chances[:, places] = np.concatenate([1 - predicted, predicted]) if is_numeric else predicted
        return chances

    def tabulated(self, parts: Folds) -> Nuisance:
        parents, rows = self.pillow.parents, len(self.units)
        shape = [self.sizes[name] for name in parents]
        cells = (zip(parents, cell, strict=True) for cell in product(*map(range, shape)))
        held = ({name: np.broadcast_to(state, rows) for name, state in cell} for cell in cells)
        chances = np.stack([self.at({**self.units.columns, **cell}, parts) for cell in held], axis=1)
        axes = (self.pillow.node, *parents, ROW)
        return Nuisance(self.pillow, Table.of(axes, [len(chances), *shape, len(parts.rows)], chances))
