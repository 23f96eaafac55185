"""Deal the units into folds for cross-fitting, in a way that does not depend on the order of the rows."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from causalq.data.tally import Codes, Mask
from causalq.data.units import Units
from causalq.model.table import Array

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
