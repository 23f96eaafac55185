"""Where cells are empty, the likelihood of a district may have a ridge of equally good fits. Move along it."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from causalq.data.tally import Mask
from causalq.fitting.likelihood import Kernel
from causalq.model.table import Array

_FLAT = 1e-13  # of the largest eigenvalue: below this, one is rounding
_STEPS = (0.1, 0.03, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6)  # the most that a parameter moves; the first that works is taken
_MISS = 1e-11  # the most that a settled cell may move, well below what tells two fits apart
_ROUNDING = 1e-16
_MOST_CORRECTIONS = 40  # each about halves the miss, at the least


class Ridge:
    """The parameters near `theta` at which the `settled` cells keep their values."""

    def __init__(self, kernel: Kernel, theta: Array, settled: Mask) -> None:
        self._kernel, self._theta, self._settled = kernel, theta, settled
        self._slopes = kernel.slopes(theta)
        values, vectors = np.linalg.eigh(kernel.information(self._slopes, settled.astype(float)))
        is_flat = values < _FLAT * max(values.max(initial=0.0), 1.0)
        self.directions: Array = np.asarray(vectors[:, is_flat])  # parameters by directions
        self._steep, self._steepness = vectors[:, ~is_flat], values[~is_flat]

    def with_zeros(self, zeros: Mask) -> Array:
        """`theta`, moved so that the cells that the optimiser left next to zero are zero within rounding.

        Otherwise a saved fit would condition on such a cell, and give the ratio of two specks as a probability.
        """
        if not zeros.any():
            return self._theta
        moved = Ridge(self._kernel, self._theta, zeros)._corrected(self._theta, np.zeros(len(zeros)))
        return moved if self._is_valid(moved) else self._theta

    def elsewhere(self, start: Array) -> Array:
        """Another point of the ridge, in a direction that is the same on each run and is special in no way."""
        if not self.directions.size:
            return start
        seed = [self._kernel.graph.rank[node] for node in self._kernel.axes]
        direction = self.directions @ (self.directions.T @ np.random.default_rng(seed).normal(size=len(start)))
        direction /= np.abs(direction).max()
        aim = self._kernel.value(start)
        for step in _STEPS:
            for sign in (1, -1):
                moved = self._corrected(start + sign * step * direction, aim)
                if np.abs(self._miss(moved, aim)).max() < _MISS and self._is_valid(moved):
                    return moved
        return start + _STEPS[-1] * direction

    def _miss(self, theta: Array, aim: Array) -> Array:
        return (aim - self._kernel.value(theta)) * self._settled

    def _corrected(self, theta: Array, aim: Array) -> Array:
        """Gauss-Newton steps across the ridge, for as long as they bring the settled cells nearer to `aim`."""
        miss = self._miss(theta, aim)
        for _ in range(_MOST_CORRECTIONS):
            if np.abs(miss).max() < _ROUNDING:
                break
            gradient = self._kernel.gradient(self._slopes, miss)
            trial = theta + self._steep @ (self._steep.T @ gradient / self._steepness)
            trial_miss = self._miss(trial, aim)
            if not trial_miss @ trial_miss < miss @ miss:
                break
            theta, miss = trial, trial_miss
        return theta

    @cached_property
    def _with_subsets(self) -> Kernel:
        return self._kernel.with_subsets()

    def _is_valid(self, theta: Array) -> bool:
        in_range = theta.min() > -_MISS and theta.max() < 1 + _MISS
        return bool(in_range and self._with_subsets.value(theta).min() > -_MISS)
