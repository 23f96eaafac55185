"""Maximise the likelihood of one district, by an interior-point method.

Every cell gets a pseudo-count, which keeps its probability positive, and the pseudo-counts shrink in stages until
they no longer matter. So an optimum on the boundary is approached from inside, and a parameter that the data leave
open comes to rest well within its range. Each stage is Fisher scoring with step halving; where that slows down, as
it does when the graph fits badly, the exact second derivatives join in.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from causalq import progress
from causalq.data.tally import Mask
from causalq.fitting.likelihood import Kernel
from causalq.fitting.newton import FLOOR, TINY, Newton
from causalq.model.table import Array

MOST_STEPS = 150  # in one stage
_MANY_PARAMETERS = 150  # in a block, with which a fit takes seconds
_SLOWLY = "Fitting (--method hidden-causes is quicker)"
_STAGES = (1e-1, 1e-2, 1e-3, 1e-4, 1e-6, 1e-8, 1e-10)  # the pseudo-counts, as a share of the data
_NEGATIVE = -1e-11  # a cell of a smaller kernel below this is wrong, and not just rounded

_CONVERGED = 1e-5  # the Newton decrement below which a fit has converged
_CONVERGED_UNITS = 1e4  # past so many units that bound grows with them, as the likelihood does
_FINELY = 1e-11  # the Newton decrement, for each unit in the rarest cell, at which any stage ends
_STAGE_TOLERANCE = 0.01  # the same as a share of a pseudo-count: a stage need be no more exact than those are small
_SCORING_STEPS = 3  # of Fisher scoring, before its pace is judged
_SLOW = 0.2  # scoring has slowed down when the decrement is over this share of the one before


class MaximumLikelihood(NamedTuple):
    theta: Array
    cells: Array
    log_likelihood: float
    converged: bool


class Iterate(NamedTuple):
    theta: Array
    cells: Array
    decrement: Array  # of each block's last step that was considered


def maximise(kernel: Kernel, counts: Array) -> MaximumLikelihood:
    """Maximise sum(counts * log(cells)) over the q parameters, for `counts` as blocks by cells."""
    own_cells = kernel.layout.own_cells
    seen = counts > 0
    least = counts[seen].min()
    contexts = counts.reshape(len(counts), -1, own_cells).sum(2)
    share = np.repeat(np.maximum(contexts, least), own_cells, axis=1) / own_cells

    end = Iterate(kernel.uniform(len(counts)), np.empty(counts.shape), np.empty(len(counts)))
    is_full = np.asarray(seen.all(1))
    for blocks, stages in ((is_full, (_STAGES[0], 0.0)), (~is_full, _STAGES)):
        if blocks.any():
            _put(end, blocks, _follow_path(kernel, counts[blocks], share[blocks], stages, least))
    if end.cells.min() < 2 * FLOOR:
        _make_subsets_valid(kernel, counts, share, least, end)
    cells = np.maximum(end.cells - FLOOR, TINY)
    converged = end.decrement.sum() < _CONVERGED * max(min(least, 1.0), counts.sum() / _CONVERGED_UNITS)
    return MaximumLikelihood(end.theta, cells, float(counts[seen] @ np.log(cells[seen])), bool(converged))


def _put(whole: Iterate, blocks: Mask, part: Iterate) -> None:
    whole.theta[blocks] = part.theta
    whole.decrement[blocks] = part.decrement
    whole.cells[blocks] = part.cells[:, : whole.cells.shape[1]]


def _make_subsets_valid(kernel: Kernel, counts: Array, share: Array, least: float, end: Iterate) -> None:
    """Refit, with a barrier on every smaller kernel, the blocks in which one of those has a negative cell.

    Positive cells make every smaller kernel valid too, but cells that are lost in rounding do not.
    """
    extended = kernel.with_subsets()
    cells = extended.value(end.theta)
    if (blocks := cells.min(1) < _NEGATIVE).any():
        more = np.zeros((blocks.sum(), cells.shape[1] - counts.shape[1]))
        shares = np.hstack([share[blocks], more + share[blocks].sum(1, keepdims=True) / more.shape[1]])
        _put(end, blocks, _follow_path(extended, np.hstack([counts[blocks], more]), shares, _STAGES, least))


def _follow_path(kernel: Kernel, counts: Array, share: Array, stages: Sequence[float], least: float) -> Iterate:
    theta = kernel.uniform(len(counts))
    before = counts + stages[0] * share
    activity = _SLOWLY if theta.shape[1] > _MANY_PARAMETERS else "Fitting"
    progress.report(activity, 0.0)
    for done, stage in enumerate(stages, 1):
        weights = counts + stage * share
        tolerance = max(_STAGE_TOLERANCE * stage * share.mean(1).min(), _FINELY * least)
        end = climb(kernel, weights, theta, tolerance, before)
        theta = end.theta
        before = weights
        progress.report(activity, done / len(stages))
    return end


def climb(kernel: Kernel, weights: Array, theta: Array, tolerance: float, before: Array | None = None) -> Iterate:
    """Maximise sum(weights * log(cells)) by Newton steps from `theta`. Each block stops by itself.

    The first step takes its curvature from the weights `before`: a cell on its way to zero then lands on its new
    value, where Newton's own step would carry it far below zero.
    """
    cells = kernel.value(theta) + FLOOR
    theta = theta.copy()
    decrement = np.full(len(theta), np.inf)
    exact = np.zeros(len(theta), bool)
    going = np.arange(len(theta))
    for number in range(MOST_STEPS):
        stiffness = (before if number == 0 and before is not None else weights)[going] / cells[going] ** 2
        newton = Newton(kernel, weights[going], theta[going], cells[going], stiffness, tolerance, exact[going])
        moved = newton.line_search((newton.decrement >= tolerance) | (number == 0))
        if number >= _SCORING_STEPS:
            exact[going] |= newton.decrement > _SLOW * decrement[going]
        theta[going] = newton.theta
        cells[going] = newton.cells
        decrement[going] = newton.decrement
        going = going[moved]
        if not len(going):
            break
    return Iterate(theta, cells, decrement)
