"""Fit a district of several nodes. The arrays inside are by block; those that are taken and returned are flat."""

from functools import cached_property
from math import prod

import numpy as np

from causalq.data.tally import Codes, Mask
from causalq.fitting.district import DistrictFit, Gradients, Variant, beyond
from causalq.fitting.jacobian import Jacobian
from causalq.fitting.layout import Layout, axes_of
from causalq.fitting.likelihood import Kernel
from causalq.fitting.optimiser import climb, maximise
from causalq.fitting.ridge import Ridge
from causalq.graph.separation import Cut
from causalq.graph.walks import Nodes
from causalq.model.table import Array, Table, product

_ZERO = 1e-8  # the optimiser leaves a cell on the boundary below this
_DUST = 1e-13  # a parameter this near to 0 or 1 is saved as that, so that what cannot occur has probability 0
_PUSHED_TO_ZERO = 1e-4  # of an even share: ten times the square root of the last pseudo-count
_PLAIN_MISFIT = 2.5  # the root of chi-squared passes that of its freedom by this in under 1 sample in 1,000
_NO_LOSS = 1e-9  # of log-likelihood for each unit: ten times the last pseudo-count
_FITTED_DRIFT = 1e-6  # a smaller change along a flat direction is what the optimiser left


class JointFit(DistrictFit):
    def __init__(self, whole: Layout, counts: Array) -> None:
        super().__init__(whole, counts)
        self._parts: dict[Nodes, tuple[Kernel, Codes]] = {}
        self._kernel, self._places = self._part(whole.nodes)
        self._counts = counts[self._places]
        self.theta, self._cells, self.log_likelihood, self.converged = maximise(self._kernel, self._counts)
        self._roots: dict[Variant, Array] = {}
        self._jacobians: dict[tuple[Nodes, Variant], Jacobian] = {}

    def _part(self, nodes: Nodes) -> tuple[Kernel, Codes]:
        if nodes not in self._parts:
            self._parts[nodes] = Kernel(self.whole, nodes), self.whole.places(nodes)
        return self._parts[nodes]

    def _flat(self, nodes: Nodes, by_block: Array) -> Array:
        """Rearrange blocks by cells (by variants) as (variants by) the cells of the flat kernel."""
        _, places = self._part(nodes)
        flat = np.empty((places.size, *by_block.shape[2:]))
        flat[places] = by_block
        return flat.T

    def _jacobian(self, nodes: Nodes, variant: Variant) -> Jacobian:
        if (nodes, variant) not in self._jacobians:
            kernel, _ = self._part(nodes)
            self._jacobians[nodes, variant] = kernel.jacobian(self._theta_of(variant))
        return self._jacobians[nodes, variant]

    @cached_property
    def _smoothed(self) -> Array:
        if not self.has_empty_cells:
            return self.theta
        start = self._kernel.uniform(len(self.theta))
        return climb(self._kernel, self.smoothed_counts[self._places], start, 1e-6).theta

    @cached_property
    def _ridge(self) -> Ridge:
        return Ridge(self._kernel, self.theta, (self._counts > 0) | self._is_pushed)

    @cached_property
    def _is_pushed(self) -> Mask:
        """Mark the empty cells that the optimum pushes to zero; others rest far above sqrt(pseudo-count)."""
        return np.asarray((self._counts == 0) & (self._cells < _PUSHED_TO_ZERO / self.whole.own_cells))

    @cached_property
    def _zero(self) -> float:
        return float(min(_ZERO, 0.1 * self._cells[self._counts > 0].min()))

    @cached_property
    def _with_zeros(self) -> Array:
        """Return the parameters with exact zeros on the boundary.

        Where the likelihood is level at the boundary, a cell comes to rest well above `_zero`, and is zero too.
        """
        if not self.has_empty_cells:
            return self.theta
        nearly = self._ridge.with_zeros(self._cells < self._zero)
        if not self._has_slow_zeros:
            return nearly
        wholly = self._ridge.with_zeros(self._is_pushed)
        ratios = np.maximum(self._kernel.value(wholly), 1e-300) / np.maximum(self._cells, 1e-300)
        loss = -(self._counts * np.log(ratios)).sum(1)
        is_as_good = (loss < _NO_LOSS * self._counts.sum(1)) & (wholly != self.theta).any(1)
        return np.where(is_as_good[:, None], wholly, nearly)

    @cached_property
    def _has_slow_zeros(self) -> bool:
        return bool((self._is_pushed & (self._cells >= self._zero)).any())

    @cached_property
    def _second(self) -> Array:
        if not self.has_empty_cells:
            return self.theta
        ridge = self._ridge
        if self._has_slow_zeros:  # what is given those cells is free only once they are zero
            ridge = Ridge(self._kernel, self._with_zeros, (self._counts > 0) | self._is_pushed)
        return ridge.another_point(self._with_zeros)

    def q(self, variant: Variant = "best") -> dict[Nodes, Table]:
        theta = np.clip(self._with_zeros if variant == "best" else self._theta_of(variant), 0.0, 1.0)
        if self.has_empty_cells:
            theta = np.where(np.abs(theta - theta.round()) < _DUST, theta.round(), theta)
        heads = sorted(self.whole.heads, key=lambda head: len(head.intrinsic.nodes))
        return {head.intrinsic.head: self.whole.q(theta, head) for head in heads}

    def _theta_of(self, variant: Variant) -> Array:
        if variant == "smoothed":
            return self._smoothed
        return self._second if variant == "second" else self.theta

    def kernel(self, nodes: Nodes, variant: Variant = "best") -> Table:
        kernel, _ = self._part(nodes)
        sizes = self.whole.sizes
        theta = self._with_zeros if variant == "best" else self._theta_of(variant)
        cells = self._flat(nodes, kernel.value(theta)).reshape(-1, prod(sizes[v] for v in nodes))
        if self.has_empty_cells and variant != "smoothed":
            cells = np.where(cells < self._zero, 0.0, cells)
        axes = axes_of(self.whole.graph, nodes)
        return Table.of(axes, [sizes[v] for v in axes], cells / cells.sum(1, keepdims=True))

    def _by_parameter(self, gradients: Gradients, variant: Variant) -> Array:
        """Return the sum of J' g over the kernels' gradients g, as blocks by parameters by quantities."""
        parts = (self._jacobian(nodes, variant).gradients(g.T[self._part(nodes)[1]]) for nodes, g in gradients.items())
        return np.asarray(sum(parts))

    def _exposure(self) -> Array:
        """Return each cell's expected count divided by its kernel, which is the part due to the district's parents.

        A parent may descend from the district, so each is taken given the variables before it that it depends on.
        Relative frequencies serve for those, so no other district needs fitting.
        """
        whole = self.whole
        cut = Cut(self.whole.graph)
        counts = whole.table(self.smoothed_counts)
        order = whole.graph.sort(whole.axes)
        factors = []
        for i, node in enumerate(order):
            if node not in whole.nodes:
                earlier = frozenset(order[:i])
                one = frozenset((node,))
                linked = earlier if whole.graph.fixed else cut.connected(one, earlier, cut.ancestors(earlier | one))
                factors.append(_parent_frequencies(counts.margin(earlier | one), node, linked & earlier))
        axes = [v for v in whole.axes if whole.sizes[v] > 1]
        return product([Table((), np.array(self.counts.sum())), *factors]).spread(axes, whole.sizes).ravel()

    def _root_covariance(self, variant: Variant) -> Array:
        """Return R for each block, where R R' is the inverse of the information J' diag(exposure / cells) J."""
        if variant not in self._roots:
            weights = self._exposure()[self._places] / self._divisors(variant)
            values, vectors = _spectrum(self._jacobian(self.whole.nodes, variant).information(weights))
            self._roots[variant] = vectors / np.sqrt(np.maximum(values, 1e-14))[:, None]
        return self._roots[variant]

    def _by_error(self, by_parameter: Array, variant: Variant) -> Array:
        return np.asarray(self._root_covariance(variant).transpose(0, 2, 1) @ by_parameter)

    def errors(self, gradients: Gradients, variant: Variant) -> Array:
        by_block = self._by_error(self._by_parameter(gradients, variant), variant)
        return by_block.reshape(-1, by_block.shape[2]).T

    def influence(self, gradients: Gradients, variant: Variant) -> Array:
        per_score = self._root_covariance(variant) @ self._by_error(self._by_parameter(gradients, variant), variant)
        nodes = self.whole.nodes
        changes = self._jacobian(nodes, variant).changes(per_score)
        return self._flat(nodes, changes / self._divisors(variant)[:, :, None])

    def response(self, nodes: Nodes, changes: Array) -> Array:
        relative = changes.T[self._places] / self._divisors("smoothed")[:, :, None]
        scores = self._jacobian(self.whole.nodes, "smoothed").gradients(relative)
        steps = self._root_covariance("smoothed") @ self._by_error(scores, "smoothed")
        return self._flat(nodes, self._jacobian(nodes, "smoothed").changes(steps))

    def _divisors(self, variant: Variant) -> Array:
        """Return the fitted cells, kept off zero so that they can divide."""
        cells = self._kernel.value(self._theta_of(variant))
        return cells if variant == "smoothed" else np.maximum(cells, self._zero)

    @property
    def flat_directions(self) -> int:
        """Count the directions of the parameters that move no observed cell, and none that is held at zero."""
        return int(self._ridge.is_flat.sum()) if self.has_empty_cells else 0

    def drift(self, gradients: Gradients) -> Array:
        by_direction = self._ridge.vectors.transpose(0, 2, 1) @ self._by_parameter(gradients, "probe")
        return beyond(by_direction[self._ridge.is_flat].T, _FITTED_DRIFT)

    def _moved_by(self, drifts: Array) -> Array:
        """Return how far each cell moves along each quantity's drift, as quantities by cells."""
        by_direction = np.zeros((*self.theta.shape, len(drifts)))
        by_direction[self._ridge.is_flat] = drifts.T
        nodes = self.whole.nodes
        return np.abs(self._flat(nodes, self._jacobian(nodes, "probe").changes(self._ridge.vectors @ by_direction)))

    def cells_moved_by(self, drifts: Array) -> Mask:
        moved = self._moved_by(drifts)
        shares = moved / np.maximum(moved.max(1, keepdims=True), 1e-300)
        return np.asarray((shares > _FITTED_DRIFT**0.5).any(0) & (self.counts == 0))

    def _cell_moved_by(self, drift: Array) -> int:
        return int(np.argmax(self._moved_by(drift[None])[0] * (self.counts == 0)))


def _parent_frequencies(counts: Table, node: str, linked: Nodes) -> Table:
    """Return a node's frequencies given the `linked` variables, or given all if Pearson's test denies the graph.

    No estimate rests on how the parents come about, so its standard errors must not either.
    """
    one = frozenset((node,))
    margin = counts.margin(linked | one)
    contexts = counts.sum_out(one)
    fewer = margin.over(margin.sum_out(one), 0.0)
    freedom = (counts.values.size - contexts.values.size) - (margin.values.size - margin.sum_out(one).values.size)
    if not freedom:
        return fewer
    expected = contexts.times(fewer)
    misfit = counts.plus(expected, -1)
    pearson = float(misfit.times(misfit).over(expected, 0.0).values.sum())
    return fewer if pearson < (freedom**0.5 + _PLAIN_MISFIT) ** 2 else counts.over(contexts, 0.0)


def _spectrum(matrices: Array) -> tuple[Array, Array]:
    """Return values d and vectors V such that the inverse of each badly scaled matrix is V diag(1/d) V'."""
    scale = 1 / np.sqrt(np.maximum(matrices.diagonal(axis1=1, axis2=2), 1e-300))
    values, vectors = np.linalg.eigh(matrices * scale[:, None] * scale[:, :, None])
    return values, vectors * scale[:, :, None]
