"""Get the covariances of estimates from their influence functions, by the sandwich formula.

To first order, estimate - truth = sum_i w_i f_i, for units i with sampling weights w_i. Here f is the influence
function divided by the total weight. The terms are independent between units, or between clusters. With those
independent parts as the columns of a matrix B, the covariance of the estimates is B B'. B can be vast, so it comes in
blocks and is never held.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property, partial
from itertools import pairwise

import numpy as np

from causalq import progress
from causalq.data.study import Sample
from causalq.data.tally import Codes
from causalq.data.units import Units
from causalq.engine.threads import blas_threads_for
from causalq.model.table import Array

_PIECE = 2**19  # rows times quantities at a time
_FEW = 64  # quantities, whose whole covariance matrix costs little more than its diagonal

ErrorBlocks = Callable[[Codes], Iterable[Array]]
"""Such a function gives blocks of some quantities' rows of B: quantities by independent errors of variance 1."""


class Influence:
    """This is the influence of the data on `count` quantities. `blocks` is asked for `batch` pairs at a time at most.

    Where cells are empty, standard errors are taken at a smoothed fit. `centre` then has the quantities' values at
    that fit, and `unsmoothed` the influence without smoothing.
    """

    centre: Array | None = None
    unsmoothed: Influence | None = None
    between: tuple[Influence, int] | None = None  # over imputations: the part that they cause, and their number

    def __init__(self, count: int, blocks: ErrorBlocks, batch: int | None = None) -> None:
        self._count = count
        self._blocks = blocks
        self._batch = count if batch is None else batch
        self._variances = np.full(count, np.nan)
        self._covariances: dict[int, float] = {}  # of i and j, for i > j, at i * count + j

    @classmethod
    def of_rows(cls, sample: Sample, influence: Array) -> Influence:
        """Make an influence from a matrix of quantities by rows: how far one more unit like a row would move each.

        The sample's counts, weights, clusters and strata are then allowed for.
        """
        return cls(len(influence), lambda some: sandwich(sample, lambda rows: influence[some, rows], len(some)))

    def covariance(self, left: Codes, right: Codes) -> Array:
        """Return the covariance of each quantity of `left` with the one in the same place of `right`."""
        with blas_threads_for(self._count):
            return self._covariance(*np.broadcast_arrays(left, right))

    def _covariance(self, left: Codes, right: Codes) -> Array:
        if self._count <= min(_FEW, self._batch):
            return np.asarray(self.matrix[left, right])
        differ = left != right
        pairs = np.maximum(left[differ], right[differ]) * self._count + np.minimum(left[differ], right[differ])
        new = np.array(sorted(set(pairs.tolist()).difference(self._covariances)), np.int64)
        self._covariances.update(zip(new.tolist(), self._of_pairs(*np.divmod(new, self._count)).tolist(), strict=True))
        unknown = np.unique(left[np.isnan(self._variances[left]) & ~differ])
        self._of_pairs(unknown, unknown)
        covariances = np.array(self._variances[left])
        covariances[differ] = [self._covariances[pair] for pair in pairs.tolist()]
        return covariances

    @cached_property
    def matrix(self) -> Array:
        """Return the covariances of all the quantities."""
        blocks = self._blocks(np.arange(self._count))
        return sum((block @ block.T for block in blocks), np.zeros((self._count, self._count)))

    def _of_pairs(self, left: Codes, right: Codes) -> Array:
        """Return cov(i, j) = sum_e B[i, e] B[j, e] for some pairs, and keep the variances that are met on the way."""
        covariances = np.zeros(len(left))
        for pairs in batches(len(left), self._batch):
            some, places = np.unique(np.concatenate([left[pairs], right[pairs]]), return_inverse=True)
            ones, others = np.split(places, 2)
            self._variances[some] = 0
            for block in self._blocks(some):
                self._variances[some] += np.einsum("qe,qe->q", block, block)
                if left is not right:
                    covariances[pairs] += np.einsum("qe,qe->q", block[ones], block[others])
        return covariances


def batches(count: int, size: int) -> Iterator[Codes]:
    """Yield the numbers below `count` in batches of `size`, and report the progress."""
    for start in range(0, count, size):
        progress.report("Working out the standard errors", start / count)
        yield np.arange(start, min(start + size, count))


def sandwich(
    sample: Sample, influence: Callable[[slice], Array], count: int, of_empty_cells: Iterable[Array] = ()
) -> Iterator[Array]:
    """Yield the blocks of B for `count` quantities, from the `influence` f of each row.

    A row of n units with weight w gives the column sqrt(n) w f. A cluster gives the sum of n w f over its rows,
    times sqrt(G / (G - 1)) for G clusters. With strata, the columns are centred within each, as `Draws` says.
    """
    units = sample.rows
    clusters = sample.replication.clusters
    inflation = sample.replication.inflation
    weights = units.weights if inflation is None else units.weights * inflation
    pieces = partial(_weighted, weights, influence, max(_PIECE // count, 1))
    assert units.draws is not None or sample.replication.design_freedom is None, "the rows have lost their strata"
    if units.draws is not None:
        yield from units.draws.centred(lambda: _totals(units, pieces()), count)
    elif units.clusters is None or clusters is None:
        for rows, weighted in pieces():
            yield weighted * np.sqrt(units.counts[rows])
    else:
        for block in _totals(units, pieces()):
            yield np.sqrt(clusters / (clusters - 1)) * block
    # A unit that smoothing adds is a cluster of its own, with a typical weight.
    typical = np.sqrt(np.average(units.weights**2, weights=units.counts))
    for block in of_empty_cells:
        yield block * typical


def _weighted(weights: Array, influence: Callable[[slice], Array], step: int) -> Iterator[tuple[slice, Array]]:
    for start in range(0, len(weights), step):
        progress.report("Working out the standard errors", start / len(weights))
        rows = slice(start, start + step)
        yield rows, influence(rows) * weights[rows]


def _totals(units: Units, pieces: Iterator[tuple[slice, Array]]) -> Iterator[Array]:
    """Yield the sum of each cluster, in order; or, with no clusters, the part of one unit of each row.

    A piece's last cluster may go on in the next.
    """
    if (clusters := units.clusters) is None:
        yield from (weighted for _, weighted in pieces)
        return
    held = np.zeros(0)
    held_cluster = -1
    for rows, weighted in pieces:
        numbers, starts = np.unique(clusters[rows], return_index=True)
        sums = np.add.reduceat(weighted * units.counts[rows], starts, axis=1).T
        if numbers[0] == held_cluster:
            sums[0] += held
        elif held_cluster >= 0:
            yield held[:, None]
        yield sums[:-1].T
        held = sums[-1]
        held_cluster = int(numbers[-1])
    yield held[:, None]


class SideBySide(Influence):
    """The influences of several answers, numbered in a row. Quantities of two different ones are never combined."""

    def __init__(self, parts: Sequence[Influence], values: Sequence[Array]) -> None:
        self._parts = parts
        self._starts = np.cumsum([0, *map(len, values)])
        centres = (own if part.centre is None else part.centre for part, own in zip(parts, values, strict=True))
        self.centre = np.concatenate(list(centres))
        self.unsmoothed = self if any(part.unsmoothed is not None for part in parts) else None

    @cached_property
    def matrix(self) -> Array:
        matrix = np.zeros((self._starts[-1],) * 2)
        for part, (start, stop) in zip(self._parts, pairwise(self._starts), strict=True):
            matrix[start:stop, start:stop] = part.matrix
        return matrix

    def covariance(self, left: Codes, right: Codes) -> Array:
        left, right = np.broadcast_arrays(left, right)
        of_left, of_right = (np.searchsorted(self._starts, each, "right") - 1 for each in (left, right))
        assert (of_left == of_right).all()
        covariances = np.zeros(left.shape)
        for number, (part, start) in enumerate(zip(self._parts, self._starts, strict=False)):
            if (own := of_left == number).any():
                covariances[own] = part.covariance(left[own] - start, right[own] - start)
        return covariances
