"""Maximise the likelihood of one district, by an interior-point method.

Every cell gets a pseudo-count, which keeps its probability positive, and the pseudo-counts shrink in stages until
they no longer matter. So an optimum on the boundary is approached from inside, and a parameter that the data leave
open comes to rest well within its range. Each stage is Fisher scoring with step halving; where that slows down, as
it does when the graph fits badly, the exact second derivatives join in.
"""

from __future__ import annotations

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from causalq import progress
from causalq.fitting.likelihood import Kernel
from causalq.model.table import Array

MOST_STEPS = 150  # in one stage
_STAGES = (1e-1, 1e-2, 1e-3, 1e-4, 1e-6, 1e-8, 1e-10)  # the pseudo-counts, as a share of the data
_FLOOR = 1e-14  # added to every cell: a product of tiny chances can be smaller than the rounding in its sum
_CONVERGED, _FINELY = 1e-5, 1e-11  # twice the gain in log-likelihood that the gradient promises
_CORRECTIONS, _SMALL = 4, 64


class Optimum(NamedTuple):
    theta: Array
    cells: Array
    log_likelihood: float
    converged: bool


def maximise(kernel: Kernel, counts: Array) -> Optimum:
    contexts = counts.reshape(-1, kernel.own_cells).sum(1)
    seen = counts > 0
    least = counts[seen].min()
    share = np.repeat(np.maximum(contexts, least), kernel.own_cells) / kernel.own_cells
    theta, cells, promise = _follow_path(kernel, counts, share)
    # Positive cells make every smaller kernel valid too. Cells lost in rounding do not, so then those get a barrier.
    if cells.min() < 2 * _FLOOR and (guarded := (extended := kernel.with_subsets()).value(theta)).min() < -1e-11:
        more = np.zeros(len(guarded) - len(counts))
        shares = np.append(share, more + share.sum() / len(more))
        theta, cells, promise = _follow_path(extended, np.append(counts, more), shares)
    cells = np.maximum(cells[: len(counts)] - _FLOOR, 1e-300)
    converged = promise < _CONVERGED * max(min(least, 1.0), counts.sum() / 1e4)
    return Optimum(theta, cells, float(counts[seen] @ np.log(cells[seen])), bool(converged))


def _follow_path(kernel: Kernel, counts: Array, share: Array) -> tuple[Array, Array, float]:
    stages = (_STAGES[0], 0.0) if counts.all() else _STAGES
    theta, before = kernel.uniform(), counts + stages[0] * share
    for done, stage in enumerate(stages, 1):
        weights = counts + stage * share
        # A stage need be no more exact than its pseudo-counts are small.
        tolerance = max(0.01 * stage * share.mean(), _FINELY * counts[counts > 0].min())
        theta, cells, promise = climb(kernel, weights, theta, tolerance, before)
        before = weights
        progress.report("Fitting", done / len(stages))
    return theta, cells, promise


def climb(
    kernel: Kernel, weights: Array, theta: Array, tolerance: float, before: Array | None = None
) -> tuple[Array, Array, float]:
    """Maximise the sum of weights times log cells. Returns theta, the cells, and the gain still promised.

    The first step takes its curvature from the weights `before`: a cell on its way to zero then lands on its new
    value, where Newton's own step would carry it far below zero.
    """
    cells = kernel.value(theta) + _FLOOR
    promise = previous = np.inf
    exact = False
    for number in range(MOST_STEPS):
        stiffness = (weights if number or before is None else before) / cells**2
        newton = _Newton(kernel, weights, theta, cells, stiffness, tolerance, exact)
        promise = newton.promise
        moved = None if promise < tolerance and number else newton.line_search()
        if moved is None:
            break
        theta, cells = moved
        exact = exact or (number > 2 and promise > 0.2 * previous)
        previous = promise
    return theta, cells, promise


class _Newton:
    """One step. `damping` keeps it from wandering in directions where there is next to nothing to gain."""

    def __init__(
        self, kernel: Kernel, weights: Array, theta: Array, cells: Array, stiffness: Array, damping: float, exact: bool
    ) -> None:
        self.kernel, self.weights, self.theta, self.cells, self.stiffness = kernel, weights, theta, cells, stiffness
        self.slopes = kernel.slopes(theta)
        matrix = kernel.information(self.slopes, stiffness)
        matrix[np.diag_indices_from(matrix)] += 1e-13 * matrix.diagonal() + damping
        self.factor = _factorised(matrix, kernel.curvature(theta, self.slopes, weights / cells) if exact else None)
        gradient = kernel.gradient(self.slopes, weights / cells)
        self.step = self._solve(gradient)
        self.promise = float(gradient @ self.step)

    def _solve(self, gradient: Array) -> Array:
        if len(gradient) <= _SMALL:  # not worth the time that importing scipy takes
            return np.asarray(np.linalg.solve(self.factor.T, np.linalg.solve(self.factor, gradient)), float)
        from scipy.linalg import cho_solve

        return np.asarray(cho_solve((self.factor, True), gradient, check_finite=False))

    def line_search(self) -> tuple[Array, Array] | None:
        """The boundary is curved, so a trial point is bent back until its cells are where the straight line aimed."""
        kernel, cells = self.kernel, self.cells
        change = (self.slopes * self.step[kernel.reads]).sum(1)
        length = min(1.0, 0.995 / max((-change / cells).max(), 1e-300))
        while length * self.promise > 1e-16 * self.weights.sum():
            trial, aim, miss = self.theta + length * self.step, cells + length * change, np.inf
            for _ in range(_CORRECTIONS):
                moved = kernel.value(trial) + _FLOOR
                if np.all(moved > 0.1 * aim) and self._gain(moved) > 0.1 * length * self.promise:
                    return trial, moved
                earlier, miss = miss, self.stiffness @ (aim - moved) ** 2
                if miss > earlier / 2:
                    break
                trial = trial + self._solve(kernel.gradient(self.slopes, self.stiffness * (aim - moved)))
            length /= 2
        return None

    def _gain(self, moved: Array) -> float:
        """Summing the changes keeps a gain visible that is far below the rounding of the likelihood itself."""
        return float(self.weights @ np.log1p((moved - self.cells) / self.cells))


def _factorised(information: Array, curvature: Array | None) -> Array:
    """The Cholesky factor, with as much of the curvature as leaves the matrix positive definite."""
    if curvature is not None:
        for share in (1.0, 0.9, 0.5):
            with suppress(np.linalg.LinAlgError):
                return np.asarray(np.linalg.cholesky(information - share * curvature), float)
    ridge = 0.0
    while True:
        try:
            return np.asarray(np.linalg.cholesky(information + ridge * np.diag(information.diagonal())), float)
        except np.linalg.LinAlgError:  # rounding alone can do that to a matrix this badly conditioned
            if ridge > 1:
                raise
            ridge = max(100 * ridge, 1e-11)
