"""Take one Newton step for each of some blocks, with a line search of its own."""

import numpy as np
lazy from scipy.linalg import cho_solve

from causalq.data.tally import Codes, Mask
from causalq.fitting.likelihood import Kernel
from causalq.model.table import Array

FLOOR = 1e-14  # added to every cell: a product of tiny probabilities can be smaller than the rounding in its sum
TINY = 1e-300  # in place of zero, in a logarithm or a divisor

_CORRECTIONS = 4  # points tried at one step length, each bent further back
_TO_BOUNDARY = 0.995  # the share of the way to the nearest zero cell that a step may go
_LEAST_OF_AIM = 0.1  # the share of its intended value that every cell must keep
_ARMIJO = 0.1  # the share of its decrement that a step must gain (Armijo's rule)
_ROUNDING = 1e-16  # for each unit of weight, a gain that is lost in rounding

_SMALL = 64  # parameters; solving for so few is not worth the time that importing scipy takes
_RELATIVE_DAMPING = 1e-13  # of the diagonal, added to it so that rounding leaves the matrix positive definite
_CURVATURE_SHARES = (1.0, 0.9, 0.5)  # of the second derivatives, tried in turn
_RIDGES = (0.0, 1e-11, 1e-9, 1e-7, 1e-5, 1e-3, 0.1, 10.0)  # of the diagonal, added in turn if factorising fails even so


class Newton:
    """This is one Newton step. `damping` keeps it from wandering where there is next to nothing to gain.

    With gradient g and information H, the step is inv(H) g. Its `decrement`, g' inv(H) g, is twice the predicted gain.
    """

    def __init__(
        self, kernel: Kernel, weights: Array, theta: Array, cells: Array, stiffness: Array, damping: float, exact: Mask
    ) -> None:
        self.kernel = kernel
        self.weights = weights
        self.stiffness = stiffness
        self.theta = theta.copy()
        self.cells = cells.copy()
        self.jacobian = kernel.jacobian(theta)
        matrices = self.jacobian.information(stiffness)
        diagonal = np.arange(theta.shape[1])
        matrices[:, diagonal, diagonal] += _RELATIVE_DAMPING * matrices[:, diagonal, diagonal] + damping
        curvature = None
        if exact.any():
            curvature = kernel.curvature(theta[exact], self.jacobian.slopes[exact], (weights / cells)[exact])
        self.factors = _factorised(matrices, curvature, exact)
        gradient = self.jacobian.gradient(weights / cells)
        self.step = _solved(self.factors, gradient)
        self.decrement: Array = (gradient * self.step).sum(1)

    def line_search(self, wanted: Mask) -> Mask:
        """Move `theta` and `cells`, halving each block's step until it gains, and mark the blocks that moved."""
        change = self.jacobian.change(self.step)
        length = np.minimum(1.0, _TO_BOUNDARY / np.maximum((-change / self.cells).max(1), TINY))
        moved = np.zeros(len(wanted), bool)
        least = _ROUNDING * self.weights.sum(1)
        while len(trying := np.flatnonzero(wanted & ~moved & (length * self.decrement > least))):
            moved[self._try_length(trying, length, change)] = True
            length /= 2
        return moved

    def _try_length(self, blocks: Codes, length: Array, change: Array) -> Codes:
        """Try one step length, and return the blocks that took it.

        The boundary is curved, so a trial point is bent back until its cells are where the straight line aimed.
        """
        trials = self.theta + length[:, None] * self.step
        aims = self.cells + length[:, None] * change
        earlier_misses = np.full(len(length), np.inf)
        taken = []
        for _ in range(_CORRECTIONS):
            cells = self.kernel.value(trials[blocks]) + FLOOR
            works = np.asarray((cells > _LEAST_OF_AIM * aims[blocks]).all(1))
            near = blocks[works]
            works[works] = self._gain(near, cells[works]) > _ARMIJO * length[near] * self.decrement[near]
            taken.append(blocks[works])
            self.theta[taken[-1]] = trials[taken[-1]]
            self.cells[taken[-1]] = cells[works]

            shortfalls = aims[blocks] - cells
            misses = (self.stiffness[blocks] * shortfalls**2).sum(1)
            nears = ~works & (misses <= earlier_misses[blocks] / 2)
            earlier_misses[blocks] = misses
            blocks = blocks[nears]
            if not len(blocks):
                break
            pull = self.jacobian.of(blocks).gradient(self.stiffness[blocks] * shortfalls[nears])
            trials[blocks] += _solved(self.factors if len(blocks) == len(length) else self.factors[blocks], pull)
        return np.concatenate(taken)

    def _gain(self, blocks: Codes, moved: Array) -> Array:
        """Return sum(weights * log(moved / cells)), which shows a gain far below the rounding of the likelihood."""
        return np.asarray((self.weights[blocks] * np.log1p((moved - self.cells[blocks]) / self.cells[blocks])).sum(1))


def _solved(factors: Array, gradients: Array) -> Array:
    if gradients.shape[1] <= _SMALL:
        half_way = np.linalg.solve(factors, gradients[:, :, None])
        return np.asarray(np.linalg.solve(factors.transpose(0, 2, 1), half_way)[:, :, 0], float)

    pairs = zip(factors, gradients, strict=True)
    return np.array([cho_solve((factor, True), gradient, check_finite=False) for factor, gradient in pairs])


def _factorised(information: Array, curvature: Array | None, exact: Mask) -> Array:
    """Return Cholesky factors, with as much of the `exact` blocks' curvature as leaves each one positive definite."""
    factors = np.empty(information.shape)
    is_done = np.zeros(len(information), bool)
    if curvature is not None:
        for share in _CURVATURE_SHARES:
            left = np.flatnonzero(exact & ~is_done)
            _factorise(information[left] - share * curvature[~is_done[exact]], left, factors, is_done)
    diagonal = np.arange(information.shape[1])
    for ridge in _RIDGES:  # rounding alone can make a matrix this badly conditioned fail
        left = np.flatnonzero(~is_done)
        matrices = information[left]
        matrices[:, diagonal, diagonal] *= 1 + ridge
        _factorise(matrices, left, factors, is_done)
        if is_done.all():
            return factors
    raise np.linalg.LinAlgError("the information is not positive definite")


def _factorise(matrices: Array, blocks: Codes, factors: Array, is_done: Mask) -> None:
    """Fill in the factors that exist. numpy fails a whole stack for one matrix, so a stack that fails is halved."""
    try:
        factors[blocks] = np.linalg.cholesky(matrices)
        is_done[blocks] = True
    except np.linalg.LinAlgError:
        if len(blocks) > 1:
            half = len(blocks) // 2
            _factorise(matrices[:half], blocks[:half], factors, is_done)
            _factorise(matrices[half:], blocks[half:], factors, is_done)
