"""Hold the rows of a data set in memory, with how they were sampled."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from causalq.data.survey.strata import Draws, Strata
from causalq.data.tally import Codes, Mask, Tally, cell_numbers, groups
from causalq.errors import InputError
from causalq.model.table import Array, Sizes, Table
from causalq.words import listing


@dataclass(frozen=True)
class Units:
    """These are the rows. A column has state numbers, with -1 for a missing value; or measurements, with NaN.

    A row stands for `counts` units, each with the row's sampling weight. The weights have a mean of 1. `clusters` are
    numbered from 0, and the rows are in their order. `design` has any strata of a survey, in which those are nested.
    Folds are dealt by the columns `as_read`, where some of `columns` are worked out from those, or kept in reserve.
    """

    columns: Mapping[str, NDArray[Any]]
    counts: Array
    weights: Array
    clusters: Codes | None
    design: Strata | None = None
    as_read: Mapping[str, NDArray[Any]] | None = None

    def __len__(self) -> int:
        return len(self.counts)

    @cached_property
    def mass(self) -> Array:
        return self.counts * self.weights

    @cached_property
    def draws(self) -> Draws | None:
        """Return what was drawn within the strata of a survey, if there are any."""
        return None if self.design is None else Draws(self.design, self.clusters, self.counts)

    @property
    def effective_units(self) -> float:
        """Return Kish's effective sample size: (sum of the weights)^2 / (sum of their squares)."""
        return float(self.mass.sum() ** 2 / (self.mass @ self.weights))

    def is_numeric(self, name: str) -> bool:
        return self.columns[name].dtype.kind == "f"

    def complete(self, names: Iterable[str]) -> Mask:
        """Mark the rows that count for something and have all these variables."""
        is_complete = self.mass > 0
        for name in names:
            column = self.columns[name]
            is_complete &= ~np.isnan(column) if self.is_numeric(name) else column >= 0
        return is_complete

    def require_complete(self, names: Sequence[str]) -> None:
        if self.complete(names).any():
            return
        apart = list(names)
        for name in reversed(names):
            fewer = [other for other in apart if other != name]
            apart = apart if self.complete(fewer).any() else fewer
        which = "a value of" if len(apart) == 1 else "values of all of"
        raise InputError(f"no row that can be used has {which} {listing(apart)}, and the estimate needs that")

    def cells(self, names: Sequence[str], sizes: Sizes) -> Codes:
        """Return each row's place in a table, or -1 if the row is not complete for it."""
        numbers = cell_numbers([self.columns[name] for name in names], [sizes[name] for name in names], len(self))
        return np.where(self.complete(names), numbers, -1)

    def table(self, names: Sequence[str], sizes: Sizes) -> Table:
        """Return a table of weighted counts, from the rows that are complete for it."""
        shape = [sizes[name] for name in names]
        counts = np.bincount(self.cells(names, sizes) + 1, self.mass, prod(shape) + 1)
        return Table.of(names, shape, counts[1:].astype(float))

    def strata(self, names: Sequence[str], sizes: Sizes) -> tuple[Codes, Codes]:
        """Number the distinct combinations of states from 0. Return each row's number, and the first row with each."""
        numbers, _ = groups([self.columns[name] + 1 for name in names], [sizes[name] + 1 for name in names], len(self))
        _, first_rows, strata = np.unique(numbers, return_index=True, return_inverse=True)
        return strata, first_rows

    def resampled(self, generator: np.random.Generator) -> Units:
        """Draw units with replacement; or whole clusters, if there are any. Each stratum is drawn from by itself."""
        if self.draws is not None:
            times, factors = (each[self.draws.entry_of_rows] for each in self.draws.redrawn(generator))
            counts = times if self.clusters is None else self.counts * times
            return replace(self, counts=counts, weights=self.weights * factors)
        if self.clusters is None:
            total = self.counts.sum()
            return replace(self, counts=generator.multinomial(max(round(total), 1), self.counts / total).astype(float))
        count = int(self.clusters[-1]) + 1
        drawn = np.bincount(generator.integers(count, size=count), minlength=count)
        return replace(self, counts=self.counts * drawn[self.clusters])

    def only(self, rows: Mask | Codes) -> Units:
        """Return some of the rows, without their clusters and strata."""
        columns = {name: column[rows] for name, column in self.columns.items()}
        return Units(columns, self.counts[rows], self.weights[rows], None)

    def thinned(self, most: int) -> Units:
        """Return a random choice of rows, the same at every run. Every k-th row would follow any pattern in them."""
        if len(self) <= most:
            return self
        return self.only(np.sort(np.random.default_rng(0).choice(len(self), most, replace=False)))

    def simple_sample(self) -> Array:
        """Return how many of each row's units to keep, so that those are a simple random sample, as tests assume.

        One unit is drawn from each cluster, and a unit is kept with a probability in proportion to its weight.
        """
        generator = np.random.default_rng(0)
        counts = self.counts
        weights = self.weights
        if self.clusters is not None:
            totals = np.bincount(self.clusters, self.mass).astype(float)
            draws = np.cumsum(totals) - generator.random(len(totals)) * totals
            rows = np.minimum(np.searchsorted(np.cumsum(self.mass), draws), len(self) - 1)
            counts = np.bincount(rows, totals > 0, len(self)).astype(float)
            weights = totals[self.clusters]
        if np.ptp(weights) == 0:
            return counts
        return generator.binomial(np.round(counts).astype(np.int64), weights / weights.max()).astype(float)


def gathered(
    columns: Mapping[str, NDArray[Any]],
    sizes: Sizes,
    counts: Array,
    weights: Array | None,
    clusters: Codes | None,
    strata: Strata | None = None,
) -> Units:
    """Make units from columns. Rows that are alike in every way become one, where that can be."""
    rows: Codes | slice = slice(None)
    order = strata.of_rows if clusters is None and strata is not None else clusters
    if weights is None and columns.keys() <= sizes.keys():
        keys = [column + 1 for column in columns.values()]
        bounds = [sizes[name] + 1 for name in columns]
        if order is not None:
            keys = [order, *keys]
            bounds = [len(counts), *bounds]
        _, rows, alike = np.unique(groups(keys, bounds, len(counts))[0], return_index=True, return_inverse=True)
        counts = np.bincount(alike, counts).astype(float)
    elif order is not None:
        rows = np.argsort(order, kind="stable")
        counts = counts[rows]
    weights = np.ones(len(counts)) if weights is None else weights[rows] * (counts.sum() / (counts @ weights[rows]))
    chosen = {name: column[rows] for name, column in columns.items()}
    design = None if strata is None else strata._replace(of_rows=strata.of_rows[rows])
    return Units(chosen, counts, weights, None if clusters is None else clusters[rows], design)


def units_of(tally: Tally) -> Units:
    return Units(dict(zip(tally.names, tally.cells, strict=True)), tally.counts, np.ones(len(tally.counts)), None)
