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
_NEGATIVE = -1e-11  # a cell of a smaller kernel below this is wrong, and not just rounded
_TINY = 1e-300  # in place of zero, in a logarithm or a divisor

# A step's promise is twice the gain in log-likelihood that the gradient predicts for it.
_CONVERGED = 1e-5  # the promise below which a fit has converged
_CONVERGED_UNITS = 1e4  # past so many units that bound grows with them, as the likelihood does
_FINELY = 1e-11  # the promise, for each unit in the rarest cell, at which any stage ends
_STAGE_TOLERANCE = 0.01  # the same as a share of a pseudo-count: a stage need be no more exact than those are small
_SCORING_STEPS = 3  # of Fisher scoring, before its pace is judged
_SLOW = 0.2  # scoring has slowed down when a step promises over this share of what the one before did

_CORRECTIONS = 4  # points tried at one step length, each bent further back
_TO_BOUNDARY = 0.995  # the share of the way to the nearest zero cell that a step may go
_LEAST_OF_AIM = 0.1  # the share of its intended value that every cell must keep
_LEAST_OF_PROMISE = 0.1  # the share of its promise that a step must gain (Armijo's rule)
_ROUNDING = 1e-16  # for each unit of weight, a gain that is lost in rounding

_SMALL = 64  # parameters; solving for so few is not worth the time that importing scipy takes
_RELATIVE_DAMPING = 1e-13  # of the diagonal, added to it so that rounding leaves the matrix positive definite
_CURVATURE_SHARES = (1.0, 0.9, 0.5)  # of the second derivatives, tried in turn
_FIRST_RIDGE = 1e-11  # of the diagonal, added if factorising fails even so
_RIDGE_GROWTH = 100  # the factor for each further failure


class Optimum(NamedTuple):
    theta: Array
    cells: Array
    log_likelihood: float
    converged: bool


class Climbed(NamedTuple):
    theta: Array
    cells: Array
    promise: float  # of the last step that was considered


def maximise(kernel: Kernel, counts: Array) -> Optimum:
    contexts = counts.reshape(-1, kernel.own_cells).sum(1)
    seen = counts > 0
    least = counts[seen].min()
    share = np.repeat(np.maximum(contexts, least), kernel.own_cells) / kernel.own_cells
    end = _follow_path(kernel, counts, share)
    if end.cells.min() < 2 * _FLOOR:
        end = _with_valid_subsets(kernel, counts, share, end)
    cells = np.maximum(end.cells[: len(counts)] - _FLOOR, _TINY)
    converged = end.promise < _CONVERGED * max(min(least, 1.0), counts.sum() / _CONVERGED_UNITS)
    return Optimum(end.theta, cells, float(counts[seen] @ np.log(cells[seen])), bool(converged))


def _with_valid_subsets(kernel: Kernel, counts: Array, share: Array, end: Climbed) -> Climbed:
    """Positive cells make every smaller kernel valid too. Cells lost in rounding do not, so those get a barrier."""
    extended = kernel.with_subsets()
    cells = extended.value(end.theta)
    if cells.min() < _NEGATIVE:
        more = np.zeros(len(cells) - len(counts))
        shares = np.append(share, more + share.sum() / len(more))
        return _follow_path(extended, np.append(counts, more), shares)
    return end


def _follow_path(kernel: Kernel, counts: Array, share: Array) -> Climbed:
    stages = (_STAGES[0], 0.0) if counts.all() else _STAGES
    theta = kernel.uniform()
    before = counts + stages[0] * share
    for done, stage in enumerate(stages, 1):
        weights = counts + stage * share
        tolerance = max(_STAGE_TOLERANCE * stage * share.mean(), _FINELY * counts[counts > 0].min())
        end = climb(kernel, weights, theta, tolerance, before)
        theta = end.theta
        before = weights
        progress.report("Fitting", done / len(stages))
    return end


def climb(kernel: Kernel, weights: Array, theta: Array, tolerance: float, before: Array | None = None) -> Climbed:
    """Maximise the sum of weights times log cells.

    The first step takes its curvature from the weights `before`: a cell on its way to zero then lands on its new
    value, where Newton's own step would carry it far below zero.
    """
    cells = kernel.value(theta) + _FLOOR
    promise = previous = np.inf
    exact = False
    for number in range(MOST_STEPS):
        stiffness = (before if number == 0 and before is not None else weights) / cells**2
        newton = _Newton(kernel, weights, theta, cells, stiffness, tolerance, exact)
        promise = newton.promise
        if number > 0 and promise < tolerance:
            break
        moved = newton.line_search()
        if moved is None:
            break
        theta, cells = moved
        if number >= _SCORING_STEPS and promise > _SLOW * previous:
            exact = True
        previous = promise
    return Climbed(theta, cells, promise)


class _Newton:
    """One step. `damping` keeps it from wandering in directions where there is next to nothing to gain."""

    def __init__(
        self, kernel: Kernel, weights: Array, theta: Array, cells: Array, stiffness: Array, damping: float, exact: bool
    ) -> None:
        self.kernel = kernel
        self.weights = weights
        self.theta = theta
        self.cells = cells
        self.stiffness = stiffness
        self.slopes = kernel.slopes(theta)
        matrix = kernel.information(self.slopes, stiffness)
        matrix[np.diag_indices_from(matrix)] += _RELATIVE_DAMPING * matrix.diagonal() + damping
        self.factor = _factorised(matrix, kernel.curvature(theta, self.slopes, weights / cells) if exact else None)
        gradient = kernel.gradient(self.slopes, weights / cells)
        self.step = self._solve(gradient)
        self.promise = float(gradient @ self.step)

    def _solve(self, gradient: Array) -> Array:
        if len(gradient) <= _SMALL:
            return np.asarray(np.linalg.solve(self.factor.T, np.linalg.solve(self.factor, gradient)), float)
        from scipy.linalg import cho_solve

        return np.asarray(cho_solve((self.factor, True), gradient, check_finite=False))

    def line_search(self) -> tuple[Array, Array] | None:
        """The new theta and cells, with the step halved until it gains; None if no length does."""
        change = (self.slopes * self.step[self.kernel.reads]).sum(1)
        length = min(1.0, _TO_BOUNDARY / max((-change / self.cells).max(), _TINY))
        while length * self.promise > _ROUNDING * self.weights.sum():
            if (found := self._try_length(length, change)) is not None:
                return found
            length /= 2
        return None

    def _try_length(self, length: float, change: Array) -> tuple[Array, Array] | None:
        """The boundary is curved, so a trial point is bent back until its cells are where the straight line aimed."""
        trial = self.theta + length * self.step
        aim = self.cells + length * change
        earlier_miss = np.inf
        for _ in range(_CORRECTIONS):
            moved = self.kernel.value(trial) + _FLOOR
            if np.all(moved > _LEAST_OF_AIM * aim) and self._gain(moved) > _LEAST_OF_PROMISE * length * self.promise:
                return trial, moved
            miss = float(self.stiffness @ (aim - moved) ** 2)
            if miss > earlier_miss / 2:
                break
            earlier_miss = miss
            trial = trial + self._solve(self.kernel.gradient(self.slopes, self.stiffness * (aim - moved)))
        return None

    def _gain(self, moved: Array) -> float:
        """Summing the changes keeps a gain visible that is far below the rounding of the likelihood itself."""
        return float(self.weights @ np.log1p((moved - self.cells) / self.cells))


def _factorised(information: Array, curvature: Array | None) -> Array:
    """The Cholesky factor, with as much of the curvature as leaves the matrix positive definite."""
    if curvature is not None:
        for share in _CURVATURE_SHARES:
            with suppress(np.linalg.LinAlgError):
                return np.asarray(np.linalg.cholesky(information - share * curvature), float)
    ridge = 0.0
    while True:
        try:
            return np.asarray(np.linalg.cholesky(information + ridge * np.diag(information.diagonal())), float)
        except np.linalg.LinAlgError:  # rounding alone can do that to a matrix this badly conditioned
            if ridge > 1:
                raise
            ridge = max(_RIDGE_GROWTH * ridge, _FIRST_RIDGE)
