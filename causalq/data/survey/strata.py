"""The variance of a stratified sample, by Taylor linearisation, and its bootstrap.

A *draw* is what was sampled independently within a stratum: a cluster, or one unit if there are no clusters. If
stratum h had n draws, whose totals are z_1 to z_n, it adds n / (n - 1) sum((z_i - mean(z))^2) to the variance. A draw
whose rows were all left out still counts, with a total of 0. A stratum with one draw adds z^2: it is centred on the
whole sample's mean, which for influences is 0.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from causalq.data.tally import Codes, Mask
from causalq.model.table import Array

LEAST_DRAWS = 2  # that show a spread


class Strata(NamedTuple):
    """These are a survey's strata. They are numbered from 0, and the rows are in their order."""

    of_rows: Codes
    sizes: Array  # the draws in each, even those that have no rows left

    def freedom(self, rows: Mask) -> float:
        """Return the design's degrees of freedom, sum(n - 1), over the strata that have some of these rows."""
        return float(np.maximum(self.sizes[np.unique(self.of_rows[rows])] - 1, 0).sum())


class Draws:
    """These are the draws that have rows. An *entry* is one cluster, or one row of so many units that are alike."""

    def __init__(self, strata: Strata, clusters: Codes | None, counts: Array) -> None:
        self._stratum_of = strata.of_rows
        self._repeats = counts
        self.entry_of_rows = np.arange(len(counts)) if clusters is None else clusters
        if clusters is not None:
            self._stratum_of = strata.of_rows[np.unique(clusters, return_index=True)[1]]
            self._repeats = (np.bincount(clusters, counts) > 0).astype(float)
        sizes = self._sizes = strata.sizes
        self._absent = np.maximum(sizes - np.bincount(self._stratum_of, self._repeats, len(sizes)), 0.0)
        self._is_lone = sizes < LEAST_DRAWS
        self._share = np.where(self._is_lone, 0.0, 1 / np.maximum(sizes, 1))  # of each draw in the centre
        self._factor = np.sqrt(1 / (1 - self._share))

    def centred(self, totals: Callable[[], Iterable[Array]], count: int) -> Iterator[Array]:
        """Yield blocks of a matrix B, such that B B' is the covariance of `count` sums over the draws.

        `totals()` yields, in order, blocks of those quantities by entries: the total of one draw. It is read twice.
        A draw's column of B is sqrt(n / (n - 1)) (z_i - mean(z)), for the n draws of its stratum.
        """
        means = np.zeros((count, len(self._sizes)))
        for entries, block in _placed(totals()):
            strata, starts = np.unique(self._stratum_of[entries], return_index=True)
            means[:, strata] += np.add.reduceat(block * self._repeats[entries], starts, axis=1) * self._share[strata]
        for entries, block in _placed(totals()):
            strata = self._stratum_of[entries]
            yield (block - means[:, strata]) * (self._factor[strata] * np.sqrt(self._repeats[entries]))
        yield means * (self._factor * np.sqrt(self._absent))

    def multipliers(self, generator: np.random.Generator) -> Array:
        """Draw a normal multiplier for each entry, such that the sum of the multiplied totals has their variance.

        In a stratum of n draws it is sqrt(n / (n - 1)) (e_i - mean(e)), for standard normal e.
        """
        noise = generator.normal(size=len(self._repeats)) * np.sqrt(self._repeats)
        of_absent = generator.normal(size=len(self._sizes)) * np.sqrt(self._absent)
        means = (np.bincount(self._stratum_of, noise, len(self._sizes)) + of_absent) * self._share
        return np.asarray((noise - self._repeats * means[self._stratum_of]) * self._factor[self._stratum_of])

    def redrawn(self, generator: np.random.Generator) -> tuple[Array, Array]:
        """Return how often each entry is drawn again, and the factor for its weight.

        Each stratum gets n - 1 draws with replacement, and the factor n / (n - 1) (Rao and Wu's rescaled bootstrap). A
        lone draw is doubled or dropped at the toss of a coin, which gives it the variance z^2.
        """
        taken = np.maximum(np.round(self._sizes) - 1, 1)
        times = np.zeros(len(self._repeats))
        ends = np.searchsorted(self._stratum_of, np.arange(len(taken) + 1))
        for stratum, entries in enumerate(map(slice, ends[:-1], ends[1:], strict=True)):
            if self._is_lone[stratum]:
                times[entries] = 2 * generator.integers(2) * self._repeats[entries]
            else:
                repeats = np.append(self._repeats[entries], self._absent[stratum])
                times[entries] = generator.multinomial(int(taken[stratum]), repeats / repeats.sum())[:-1]
        return times, np.where(self._is_lone, 1.0, self._sizes / taken)[self._stratum_of]


def _placed(blocks: Iterable[Array]) -> Iterator[tuple[slice, Array]]:
    """Yield each block that has columns, with the places of those among all."""
    start = 0
    for block in blocks:
        if block.shape[1]:
            yield slice(start, start + block.shape[1]), block
        start += block.shape[1]
