"""Where cells are empty, the likelihood of a block may have a ridge of equally good fits. Move along it."""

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
    """A ridge is the set of parameters near `theta` at which the `settled` cells keep their values."""

    def __init__(self, kernel: Kernel, theta: Array, settled: Mask) -> None:
        self._kernel = kernel
        self._theta = theta
        self._settled = settled
        self._jacobian = kernel.jacobian(theta)
        values, vectors = np.linalg.eigh(self._jacobian.information(settled.astype(float)))
        self.vectors: Array = np.asarray(vectors, float)  # blocks by parameters by directions
        self.is_flat: Mask = values < _FLAT * np.maximum(values.max(1, initial=0.0, keepdims=True), 1.0)
        self._per_steepness = np.divide(1.0, values, out=np.zeros(values.shape), where=~self.is_flat)

    def _scaled(self, vector: Array, factors: Array | Mask) -> Array:
        """Return V diag(factors) V' vector, where the columns of V are the directions."""
        parts = np.einsum("bpd,bp->bd", self.vectors, vector) * factors
        return np.asarray(np.einsum("bpd,bd->bp", self.vectors, parts))

    def with_zeros(self, zeros: Mask) -> Array:
        """Return `theta`, moved so that the cells that the optimiser left next to zero are zero within rounding.

        Otherwise a saved fit would condition on such a cell, and give the ratio of two specks as a probability.
        """
        if not zeros.any():
            return self._theta
        moved = Ridge(self._kernel, self._theta, zeros)._corrected(self._theta, np.zeros(zeros.shape))
        return np.where(self._is_valid(moved)[:, None], moved, self._theta)

    def another_point(self, start: Array) -> Array:
        """Return another point of the ridge, in a random direction that is the same on each run."""
        waiting = np.asarray(self.is_flat.any(1))
        if not waiting.any():
            return start
        layout = self._kernel.layout
        seed = [layout.graph.rank[node] for node in layout.axes]
        direction = self._scaled(np.random.default_rng(seed).normal(size=start.shape), self.is_flat)
        direction[waiting] /= np.abs(direction[waiting]).max(1, keepdims=True)
        aim = self._kernel.value(start)
        point = start + _STEPS[-1] * direction
        for step in (sign * step for step in _STEPS for sign in (1, -1)):
            moved = self._corrected(start + step * direction * waiting[:, None], aim)
            works = waiting & (np.abs(self._miss(moved, aim)).max(1) < _MISS) & self._is_valid(moved)
            point[works] = moved[works]
            waiting &= ~works
            if not waiting.any():
                break
        return point

    def _miss(self, theta: Array, aim: Array) -> Array:
        return (aim - self._kernel.value(theta)) * self._settled

    def _corrected(self, theta: Array, aim: Array) -> Array:
        """Take Gauss-Newton steps across the ridge, while they bring a block's settled cells nearer to `aim`."""
        miss = self._miss(theta, aim)
        going = np.ones(len(theta), bool)
        for _ in range(_MOST_CORRECTIONS):
            going &= np.abs(miss).max(1) >= _ROUNDING
            if not going.any():
                break
            trial = theta + self._scaled(self._jacobian.gradient(miss), self._per_steepness)
            trial_miss = self._miss(trial, aim)
            going &= np.square(trial_miss).sum(1) < np.square(miss).sum(1)
            theta = np.where(going[:, None], trial, theta)
            miss = np.where(going[:, None], trial_miss, miss)
        return theta

    @cached_property
    def _with_subsets(self) -> Kernel:
        return self._kernel.with_subsets()

    def _is_valid(self, theta: Array) -> Mask:
        in_range = ((theta > -_MISS) & (theta < 1 + _MISS)).all(1)
        return np.asarray(in_range & (self._with_subsets.value(theta).min(1) > -_MISS))
