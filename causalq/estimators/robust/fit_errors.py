"""Take the errors of fitted formulas into those of the estimate. They vanish only where every formula is right.

A row's term depends on a fit only through the row's own table. So one cell is nudged in all rows at once, and the
fit turns those derivatives into the influence of the data, as in the sandwich of stacked estimating equations.
"""

from __future__ import annotations

from collections.abc import Sequence
from math import prod

import numpy as np

from causalq.estimators.nuisance.conditional import Conditional
from causalq.estimators.robust.one_step import OneStep
from causalq.estimators.tables.corrections import Setting
from causalq.graph.walks import NOBODY
from causalq.model.table import BATCH, ROW, Array, Table

_NUDGE = 1e-6  # in log odds, or in standard deviations of a numeric target
_MOST_WORK = 2e9  # passes times rows times cells: about a minute
_OVERHEAD = 20_000  # cells that take as long as the calls for one variable in one pass


def is_affordable(steps: Sequence[OneStep], fits: Sequence[Conditional], setting: Setting) -> bool:
    passes = sum(
        prod(fit.sizes[name] for name in fit.pillow.parents) * (fit.sizes[fit.pillow.node] - 1) for fit in fits
    )
    one_pass = sum(step.runs.cells * len(setting.rows) + _OVERHEAD * len(setting.supports) for step in steps)
    return passes * one_pass <= _MOST_WORK


def gradients_of(step: OneStep, fits: Sequence[Conditional], setting: Setting) -> list[Array]:
    """Return quantities by parameters for each fit."""
    count = step.estimand.count
    gradients = [np.zeros((count, fit.parameters)) for fit in fits]
    for piece in step.runs.pieces():
        tables, rows = step.tables_at(piece), setting.rows[piece]
        terms = step.terms_with(piece, tables)
        for fit, gradient in zip(fits, gradients, strict=True):
            node = fit.pillow.node
            axes, sizes = (node, *fit.pillow.parents, ROW), {**fit.sizes, ROW: len(rows)}
            shape = [sizes[axis] for axis in axes]
            chances = tables[node].spread(axes, sizes).reshape(shape[0], -1, len(rows))
            slopes = np.zeros((count, *chances.shape))
            for state in range(1, len(chances)):
                for cell in range(chances.shape[1]):
                    nudged = Table.of(axes, shape, _nudged(chances, state, cell, fit.units.is_numeric(node)))
                    slopes[:, state, cell] = (step.terms_with(piece, tables | {node: nudged}) - terms) / _NUDGE
            if not fit.units.is_numeric(node):  # from the log odds to the chances
                slopes[:, 0] = -slopes.sum(1)
                slopes /= np.where(chances > 0, chances, np.inf)
            adjoint = Table.of((BATCH, *axes), [count, *shape], slopes * setting.mass[piece])
            adjoint = adjoint if fit.pillow.covariates else adjoint.sum_out({ROW})
            for_parameters = fit.gradient(adjoint, fit.table(rows, {}, "best"), rows, {}, NOBODY)
            laid_out = {BATCH: count, **fit.parameter_axes}
            gradient += for_parameters.spread(list(laid_out), laid_out).reshape(count, -1)
    return gradients


def _nudged(chances: Array, state: int, cell: int, is_numeric: bool) -> Array:
    nudged = chances.copy()
    if is_numeric:
        nudged[:, cell] += [[-_NUDGE], [_NUDGE]]
    else:
        nudged[state, cell] *= 1 + _NUDGE
        nudged[:, cell] /= 1 + _NUDGE * chances[state, cell]
    return nudged
