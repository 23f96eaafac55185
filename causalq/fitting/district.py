"""A district's fit gives its kernels, and the sampling error of anything that is computed from them."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Literal

import numpy as np

from causalq.data.tally import Mask, empty_configuration
from causalq.fitting.layout import Layout
from causalq.graph.walks import Nodes
from causalq.model.open_rows import uneven_rows
from causalq.model.table import Array, Table

_EXACT_DRIFT = 1e-12  # a smaller change along a flat direction is rounding, in a closed form

Variant = Literal["best", "smoothed", "probe", "second"]
"""A "second" fit is as good as the best, and has other, uneven values where the data leave them open.

A "probe" is that where it comes cheaply, and else the best: the place to look for flat directions, since no
symmetry hides a dependence there.
"""

Gradients = Mapping[Nodes, Array]
"""Gradients hold, for some intrinsic subsets, each quantity's derivative for each cell, as quantities by cells."""


class DistrictFit(ABC):
    """Each district has two sets of kernels: the maximum-likelihood ones, and *smoothed* ones.

    The delta method gives no variance to a probability that is estimated as zero. So variances are taken at a fit
    in which each empty cell has up to half a count. With no empty cell, the two are the same.
    """

    log_likelihood: float
    converged = True

    def __init__(self, whole: Layout, counts: Array) -> None:
        self.whole = whole
        self.counts = counts
        self.has_empty_cells = not counts.all()

    @cached_property
    def smoothed_counts(self) -> Array:
        """Return the counts with up to half a unit in each empty cell, rescaled to keep each parent row's total."""
        counts = self.counts.reshape(-1, self.whole.own_cells)
        totals = counts.sum(1, keepdims=True)
        raised = counts + (counts == 0) * max(min(0.5, self.whole.parameters / counts.size), 1e-6)
        return np.asarray(raised * np.where(totals > 0, totals / raised.sum(1, keepdims=True), 1.0)).ravel()

    @abstractmethod
    def q(self, variant: Variant = "best") -> dict[Nodes, Table]: ...

    @abstractmethod
    def kernel(self, nodes: Nodes, variant: Variant = "best") -> Table: ...

    @abstractmethod
    def errors(self, gradients: Gradients, variant: Variant) -> Array:
        """Return each quantity's sampling error as a combination of independent errors of variance 1."""

    @abstractmethod
    def influence(self, gradients: Gradients, variant: Variant) -> Array:
        """Return how far one more unit in a cell would move each quantity, as quantities by cells."""

    @abstractmethod
    def response(self, nodes: Nodes, changes: Array) -> Array:
        """Return how far small `changes` of the counts move the smoothed kernel of `nodes`, as variants by cells."""

    @abstractmethod
    def cells_moved_by(self, drifts: Array) -> Mask:
        """Mark the empty cells whose probabilities change along the flat directions in which some quantities drift."""

    @abstractmethod
    def drift(self, gradients: Gradients) -> Array:
        """Return each quantity's slope along each flat direction of the likelihood, as quantities by directions."""

    @property
    @abstractmethod
    def flat_directions(self) -> int: ...

    @abstractmethod
    def _cell_moved_by(self, drift: Array) -> int: ...

    def unseen(self, drift: Array) -> dict[str, int]:
        """Return a configuration that never occurs in the data, and is the cause of one quantity's `drift`."""
        whole = self.whole
        cell = dict(zip(whole.axes, map(int, np.unravel_index(self._cell_moved_by(drift), whole.shape)), strict=True))
        return empty_configuration(whole.table(self.counts), cell, whole.nodes)


class NodeFit(DistrictFit):
    """A district of one node is fitted in closed form, by relative frequencies."""

    def __init__(self, whole: Layout, counts: Array) -> None:
        super().__init__(whole, counts)
        self._open = ~counts.reshape(-1, whole.own_cells).any(1)
        self._cells = self._frequencies(counts + np.repeat(self._open, whole.own_cells))
        seen = counts > 0
        self.log_likelihood = float(counts[seen] @ np.log(self._cells.ravel()[seen]))

    def _frequencies(self, counts: Array) -> Array:
        rows = counts.reshape(-1, self.whole.own_cells)
        return np.asarray(rows / rows.sum(1, keepdims=True))

    def q(self, variant: Variant = "best") -> dict[Nodes, Table]:
        nodes = self.whole.nodes
        return {nodes: self.kernel(nodes, variant).without_last(nodes)} if self.whole.parameters else {}

    def kernel(self, nodes: Nodes, variant: Variant = "best") -> Table:
        return self.whole.table(self._cells_of(variant))

    def _cells_of(self, variant: Variant) -> Array:
        if variant == "best":
            return self._cells
        if variant == "smoothed":
            return self._frequencies(self.smoothed_counts)
        filling = uneven_rows(len(self._cells), self.whole.own_cells, self.whole.graph.rank[self.whole.axes[-1]])
        return np.where(np.reshape(self._open, (-1, 1)), filling, self._cells)

    def errors(self, gradients: Gradients, variant: Variant) -> Array:
        return np.asarray(self.influence(gradients, variant) * np.sqrt(self._cells_of(variant) * self._totals).ravel())

    @property
    def _totals(self) -> Array:
        return np.asarray(self.smoothed_counts.reshape(self._cells.shape).sum(1, keepdims=True))

    def influence(self, gradients: Gradients, variant: Variant) -> Array:
        """Return (g - sum(p g)) / n in each parent row, for gradient g, frequencies p and row total n."""
        cells = self._cells_of(variant)
        slopes = gradients[self.whole.nodes].reshape(-1, *cells.shape)
        centred = slopes - (slopes * cells).sum(2, keepdims=True)
        return np.asarray(centred / self._totals).reshape(len(slopes), -1)

    def response(self, nodes: Nodes, changes: Array) -> Array:
        cells = self._cells_of("smoothed")
        by_context = changes.reshape(-1, *cells.shape)
        return np.asarray((by_context - cells * by_context.sum(2, keepdims=True)) / self._totals).reshape(changes.shape)

    def cells_moved_by(self, drifts: Array) -> Mask:
        contexts = np.zeros(len(self._cells), bool)
        contexts[self._open] = drifts.any(0)
        return np.repeat(contexts, self.whole.own_cells)

    def drift(self, gradients: Gradients) -> Array:
        slopes = gradients[self.whole.nodes].reshape(-1, *self._cells.shape)[:, self._open]
        return beyond(np.ptp(slopes, axis=2), _EXACT_DRIFT)

    @property
    def flat_directions(self) -> int:
        return int(self._open.sum()) * (self.whole.own_cells - 1)

    def _cell_moved_by(self, drift: Array) -> int:
        return int(np.flatnonzero(self._open)[drift.argmax()]) * self.whole.own_cells


def beyond(values: Array, rounding: float) -> Array:
    return np.where(np.abs(values) > rounding, values, 0.0)
