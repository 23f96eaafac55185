"""Fit kernels to a sample as they are needed, with their errors."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from causalq.bounding.kernels import Kernels, complete_model
from causalq.data.study import Sample
from causalq.estimators.likelihood import DistrictFits
from causalq.fitting.fitted import convergence_notes
from causalq.graph.walks import Nodes
from causalq.inference.intervals import critical_value
from causalq.model.table import Array, Table

MOST_DRAWS = 24  # of the errors; only their mean effect is needed, and that is a small part of a margin


class SampleKernels(Kernels):
    are_estimated = True

    def __init__(self, sample: Sample) -> None:
        self.model = sample.model
        self._sample = sample
        self._fits = DistrictFits(sample)
        self._draws: dict[Nodes, Array] = {}

    def kernel(self, nodes: Nodes, second: bool = False) -> Table:
        fit = self._fits.fit_of(nodes)
        return fit.kernel(nodes, "second" if second and fit.flat_directions else "best")

    def hiding(self, nodes: Nodes) -> Kernels:
        return SampleKernels(self._sample._replace(model=self.model.hiding(nodes)))

    def saturated(self, order: Sequence[str]) -> Kernels:
        return SampleKernels(self._sample._replace(model=complete_model(self.model, order)))

    def critical_value(self, level: float) -> float:
        return critical_value(level, self._sample.replication.freedom())

    def variances(self, gradients: Mapping[Nodes, Array], count: int) -> Array:
        blocks = self._fits.error_blocks(gradients, count, "smoothed")
        return sum((np.square(block).sum(1) for block in blocks), np.zeros(count))

    def counts(self, axes: Sequence[str]) -> Table:
        return self._sample.counts(tuple(axes))

    def fit_notes(self) -> list[str]:
        return convergence_notes(self.model, self._fits.by_district)

    def draws(self, nodes: Nodes) -> Array:
        """Draw a kernel's errors. Each row or cluster has one normal multiplier, which all the kernels share."""
        if nodes not in self._draws:
            self._draws[nodes] = self._drawn(nodes)
        return self._draws[nodes]

    def _drawn(self, nodes: Nodes) -> Array:
        fit = self._fits.fit_of(nodes)
        units = self._sample.rows
        cells = units.cells(fit.whole.axes, self.model.sizes)
        empty = fit.counts == 0
        generator = np.random.default_rng(min(map(self.model.graph.rank.__getitem__, fit.whole.nodes)) + 1)
        changes = np.array([np.bincount(cells + 1, row, len(empty) + 1)[1:] for row in self._changes_of_rows], float)
        changes[:, empty] = generator.normal(size=(len(changes), empty.sum())) * np.sqrt(fit.smoothed_counts[empty])
        moved = fit.response(nodes, changes)
        return np.stack([moved, -moved], axis=1).reshape(MOST_DRAWS, -1)

    @cached_property
    def _changes_of_rows(self) -> Array:
        units = self._sample.rows
        generator = np.random.default_rng(0)
        if (draws := units.draws) is not None:
            multipliers = np.array([draws.multipliers(generator) for _ in range(MOST_DRAWS // 2)])
            return multipliers[:, draws.entry_of_rows] * (units.weights if units.clusters is None else units.mass)
        if units.clusters is None:
            return generator.normal(size=(MOST_DRAWS // 2, len(units))) * units.weights * np.sqrt(units.counts)
        return generator.normal(size=(MOST_DRAWS // 2, units.clusters[-1] + 1))[:, units.clusters] * units.mass
