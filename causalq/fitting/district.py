"""The fit of one district, and what its counts say about the uncertainty of anything computed from it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Literal

import numpy as np

from causalq.data.tally import Mask, empty_configuration
from causalq.fitting.likelihood import Kernel, blocks_of
from causalq.fitting.optimiser import climb, maximise
from causalq.fitting.ridge import Ridge
from causalq.graph.mixed import Graph
from causalq.graph.separation import Cut
from causalq.graph.walks import Nodes
from causalq.model.open_rows import uneven_rows
from causalq.model.table import Array, Sizes, Table, product

_ZERO = 1e-8  # the optimiser leaves a cell on the boundary below this
_DUST = 1e-13  # a parameter this near to 0 or 1 is saved as that, so that what cannot occur has no chance at all
_PUSHED_TO_ZERO = 1e-4  # of an even share: ten times the square root of the last pseudo-count
_EXACT_DRIFT = 1e-12  # a smaller change along a flat direction is rounding, in a closed form
_FITTED_DRIFT = 1e-6  # and in a fit by iteration

Variant = Literal["best", "smoothed", "probe", "second"]
"""A "second" fit is as good as the best, and has other, uneven values where the data leave them open.

A "probe" is that where it comes cheaply, and else the best: the place to look for flat directions, since no
symmetry hides a dependence there.
"""

Gradients = Mapping[Nodes, Array]
"""For some intrinsic subsets, quantities by cells: the derivative of each quantity for each cell of the kernel."""


class DistrictFit(ABC):
    """Each district has two sets of kernels: the maximum-likelihood ones, and *smoothed* ones.

    The delta method gives no variance to a probability that is estimated as zero. So variances are taken at a fit
    in which each empty cell has up to half a count. With no empty cell, the two are the same.
    """

    log_likelihood: float
    converged = True

    def __init__(self, whole: Kernel, counts: Array) -> None:
        self.whole, self.counts = whole, counts
        self.has_empty_cells = not counts.all()

    @cached_property
    def smoothed_counts(self) -> Array:
        """Each configuration of the parents keeps its total, so that smoothing adds no information."""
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
        """Each quantity's error as a combination of independent errors of variance 1."""

    @abstractmethod
    def influence(self, gradients: Gradients, variant: Variant) -> Array:
        """Quantities by cells: how far one more unit in a cell would move each quantity."""

    @abstractmethod
    def response(self, nodes: Nodes, changes: Array) -> Array:
        """Variants by cells: how far the smoothed kernel of some nodes would move with small changes of the counts."""

    @abstractmethod
    def cells_moved_by(self, drifts: Array) -> Mask:
        """The empty cells whose chances change along with some quantities."""

    @abstractmethod
    def drift(self, gradients: Gradients) -> Array:
        """Quantities by directions: how each quantity changes along those in which the likelihood is flat."""

    @property
    @abstractmethod
    def flat_directions(self) -> int: ...

    @abstractmethod
    def _cell_moved_by(self, drift: Array) -> int: ...

    def unseen(self, drift: Array) -> dict[str, int]:
        """A configuration that never occurs, and is the cause of one quantity's `drift`."""
        whole = self.whole
        cell = dict(zip(whole.axes, map(int, np.unravel_index(self._cell_moved_by(drift), whole.shape)), strict=True))
        return empty_configuration(whole.table(self.counts), cell, whole.nodes)


class NodeFit(DistrictFit):
    """A district of one node: relative frequencies, in closed form."""

    def __init__(self, whole: Kernel, counts: Array) -> None:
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
        return _beyond(np.ptp(slopes, axis=2), _EXACT_DRIFT)

    @property
    def flat_directions(self) -> int:
        return int(self._open.sum()) * (self.whole.own_cells - 1)

    def _cell_moved_by(self, drift: Array) -> int:
        return int(np.flatnonzero(self._open)[drift.argmax()]) * self.whole.own_cells


class JointFit(DistrictFit):
    """A district of several nodes."""

    def __init__(self, whole: Kernel, counts: Array) -> None:
        super().__init__(whole, counts)
        self.theta, self._cells, self.log_likelihood, self.converged = maximise(whole, counts)
        self._parts = {whole.nodes: whole}
        self._roots: dict[Variant, Array] = {}

    def _part(self, nodes: Nodes) -> Kernel:
        if nodes not in self._parts:
            self._parts[nodes] = Kernel(self.whole.graph, nodes, self.whole.sizes, list(self.whole.blocks.values()))
        return self._parts[nodes]

    @cached_property
    def _smoothed(self) -> Array:
        if not self.has_empty_cells:
            return self.theta
        return climb(self.whole, self.smoothed_counts, self.whole.uniform(), 1e-6).theta

    @cached_property
    def _ridge(self) -> Ridge:
        # An empty cell that the optimum does not push to zero rests far above the square root of the pseudo-count.
        settled = (self.counts > 0) | (self._cells < _PUSHED_TO_ZERO / self.whole.own_cells)
        return Ridge(self.whole, self.theta, settled)

    @cached_property
    def _zero(self) -> float:
        return float(min(_ZERO, 0.1 * self._cells[self.counts > 0].min()))

    @cached_property
    def _with_zeros(self) -> Array:
        return self._ridge.with_zeros(self._cells < self._zero) if self.has_empty_cells else self.theta

    @cached_property
    def _second(self) -> Array:
        return self._ridge.elsewhere(self._with_zeros) if self.has_empty_cells else self.theta

    def q(self, variant: Variant = "best") -> dict[Nodes, Table]:
        theta = np.clip(self._with_zeros if variant == "best" else self._theta_of(variant), 0.0, 1.0)
        if self.has_empty_cells:
            theta = np.where(np.abs(theta - theta.round()) < _DUST, theta.round(), theta)
        blocks = sorted(self.whole.blocks.values(), key=lambda block: len(block.intrinsic.nodes))
        return {block.intrinsic.head: self.whole.q(theta, block) for block in blocks}

    def _theta_of(self, variant: Variant) -> Array:
        if variant == "smoothed":
            return self._smoothed
        return self._second if variant == "second" else self.theta

    def kernel(self, nodes: Nodes, variant: Variant = "best") -> Table:
        part = self._part(nodes)
        theta = self._with_zeros if variant == "best" else self._theta_of(variant)
        cells = part.value(theta).reshape(-1, part.own_cells)
        if self.has_empty_cells and variant != "smoothed":
            cells = np.where(cells < self._zero, 0.0, cells)
        return part.table(cells / cells.sum(1, keepdims=True))

    def _by_parameter(self, gradients: Gradients, theta: Array) -> Array:
        parts = ((self._part(nodes), slopes) for nodes, slopes in gradients.items())
        return np.asarray(sum(slopes @ part.jacobian(part.slopes(theta)) for part, slopes in parts))

    def _exposure(self) -> Array:
        """Each cell's expected count, over its kernel: the part of it that is due to the district's parents.

        A parent may descend from the district, so each is taken given the variables before it that it depends on.
        Relative frequencies serve for those, so no other district needs fitting.
        """
        whole, cut = self.whole, Cut(self.whole.graph)
        counts, order, factors = whole.table(self.smoothed_counts), whole.graph.sort(whole.axes), []
        for i, node in enumerate(order):
            if node not in whole.nodes:
                earlier, one = frozenset(order[:i]), frozenset((node,))
                linked = earlier if whole.graph.fixed else cut.connected(one, earlier, cut.ancestors(earlier | one))
                margin = counts.margin(linked & earlier | one)
                factors.append(margin.over(margin.sum_out(one), 0.0))
        axes = [v for v in whole.axes if whole.sizes[v] > 1]
        return product([Table((), np.array(self.counts.sum())), *factors]).spread(axes, whole.sizes).ravel()

    def _root_covariance(self, variant: Variant) -> Array:
        if variant not in self._roots:
            whole, theta = self.whole, self._theta_of(variant)
            weights = self._exposure() / self._divisors(variant)
            values, vectors = _spectrum(whole.information(whole.slopes(theta), weights))
            self._roots[variant] = vectors / np.sqrt(np.maximum(values, 1e-14))
        return self._roots[variant]

    def errors(self, gradients: Gradients, variant: Variant) -> Array:
        return self._by_parameter(gradients, self._theta_of(variant)) @ self._root_covariance(variant)

    def influence(self, gradients: Gradients, variant: Variant) -> Array:
        whole, theta = self.whole, self._theta_of(variant)
        per_score = self._root_covariance(variant) @ self.errors(gradients, variant).T
        return np.asarray((whole.jacobian(whole.slopes(theta)) @ per_score).T / self._divisors(variant))

    def response(self, nodes: Nodes, changes: Array) -> Array:
        whole, part, theta, root = self.whole, self._part(nodes), self._smoothed, self._root_covariance("smoothed")
        scores = (changes / self._divisors("smoothed")) @ whole.jacobian(whole.slopes(theta))
        return np.asarray((part.jacobian(part.slopes(theta)) @ (root @ (scores @ root).T)).T)

    def _divisors(self, variant: Variant) -> Array:
        """The cells, kept off zero."""
        cells = self.whole.value(self._theta_of(variant))
        return cells if variant == "smoothed" else np.maximum(cells, self._zero)

    def cells_moved_by(self, drifts: Array) -> Mask:
        moved = self.whole.jacobian(self.whole.slopes(self.theta)) @ (self._flat @ drifts.T)
        shares = np.abs(moved) / np.maximum(np.abs(moved).max(0), 1e-300)
        return np.asarray((shares > _FITTED_DRIFT**0.5).any(1) & (self.counts == 0))

    @property
    def _flat(self) -> Array:
        """Parameters by directions that move no cell that was observed, and none that is held at zero."""
        return self._ridge.directions if self.has_empty_cells else np.zeros((len(self.theta), 0))

    @property
    def flat_directions(self) -> int:
        return int(self._flat.shape[1])

    def drift(self, gradients: Gradients) -> Array:
        return _beyond(self._by_parameter(gradients, self.theta) @ self._flat, _FITTED_DRIFT)

    def _cell_moved_by(self, drift: Array) -> int:
        moved = (self.whole.slopes(self.theta) * (self._flat @ drift)[self.whole.reads]).sum(1)
        return int(np.argmax(np.abs(moved) * (self.counts == 0)))


def _beyond(values: Array, rounding: float) -> Array:
    return np.where(np.abs(values) > rounding, values, 0.0)


def _spectrum(matrix: Array) -> tuple[Array, Array]:
    """Values d and vectors V such that the inverse of a badly scaled matrix is V diag(1/d) V'."""
    scale = 1 / np.sqrt(np.maximum(matrix.diagonal(), 1e-300))
    values, vectors = np.linalg.eigh(matrix * scale * scale[:, None])
    return values, vectors * scale[:, None]


def whole_kernel(graph: Graph, district: Nodes, sizes: Sizes) -> Kernel:
    return Kernel(graph, district, sizes, blocks_of(graph, district, sizes))


def fit_district(whole: Kernel, counts: Table) -> DistrictFit:
    flat = counts.flat(whole.axes)
    return NodeFit(whole, flat) if len(whole.nodes) == 1 else JointFit(whole, flat)
