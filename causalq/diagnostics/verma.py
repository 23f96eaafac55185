"""A Wald test of a Verma constraint.

The kernel is estimated by putting relative frequencies into its formula, and compared across the states of the
variables that it should not depend on. Its covariance, by the delta method, includes that of the weights; a
chi-squared test on reweighted counts would leave that out, and would not hold its level.
"""

from __future__ import annotations

from math import prod

import numpy as np

from causalq.data.tally import Tally
from causalq.diagnostics.independence import quadratic_p_value
from causalq.engine.fixing import conditionals, district_kernel
from causalq.fitting.likelihood import axes_of
from causalq.graph.mixed import Graph
from causalq.graph.walks import Nodes, around, reach
from causalq.identify.constraints import Implied
from causalq.model.table import BATCH, Array, Sizes, Table

_MOST_CELLS = 2048
_FEWEST = 10  # units in each configuration that an estimate rests on
_STEP = 1e-6


def verma_p_value(graph: Graph, tally: Tally, constraint: Implied, sizes: Sizes) -> float | None:
    """None if the data are too thin to test it, or its table is too large."""
    scope, target = axes_of(graph, constraint.district), constraint.target
    if prod(sizes[v] for v in scope) > _MOST_CELLS or sizes[target] == 1:
        return None
    counts = tally.table(scope, sizes)
    kept, free = graph.sort((constraint.given | constraint.do) - constraint.free_of), graph.sort(constraint.free_of)
    shape = (prod(sizes[v] for v in kept), prod(sizes[v] for v in free))
    # The last variant is the data, with half a count in each cell; each other raises one cell a little.
    smoothed = counts.values.ravel() + 0.5
    variants = smoothed[:, None] * (1 + _STEP * np.eye(len(smoothed), len(smoothed) + 1))
    kernel = _kernel(graph, Table((*counts.axes, BATCH), variants.reshape(*counts.values.shape, -1)), constraint)
    all_sizes = {v: sizes[v] for v in scope} | {BATCH: variants.shape[1]}
    chances = kernel.over(kernel.sum_out((target,)), 0.0).spread((*kept, *free, target, BATCH), all_sizes)
    odds = _log_odds(chances.reshape(*shape, sizes[target], -1))
    units = counts.sum_out((target,)).spread(
        (*kept, *free, *(v for v in scope if v not in {*kept, *free, target})), sizes
    )
    usable = units.reshape(*shape, -1).min(2) >= _FEWEST
    contrasts = [odds[i, row][1:] - odds[i, row][:1] for i, row in enumerate(usable)]
    differences = np.concatenate(contrasts).reshape(-1, variants.shape[1])
    errors = (differences[:, :-1] - differences[:, -1:]) / (_STEP * np.sqrt(smoothed))
    return quadratic_p_value(differences[:, -1], errors @ errors.T)


def _log_odds(chances: Array) -> Array:
    """Of each state against the first: on this scale the Wald test is not too bold in small samples."""
    return np.log(chances[:, :, 1:] / chances[:, :, :1])


def _kernel(graph: Graph, joint: Table, constraint: Implied) -> Table:
    def part_of(table: Table, nodes: Nodes, part: Nodes) -> Table:
        found = district_kernel(conditionals(graph, table, nodes, part, frozenset((BATCH,))))
        assert found is not None
        return found

    nodes = constraint.district
    kernel = part_of(joint, (nodes | around(nodes, graph.parents)) - graph.fixed, nodes)
    for vertex in constraint.dropped[:-1]:
        rest = nodes - {vertex}
        nodes = reach((constraint.target,), graph.spouses, rest)
        kernel = part_of(kernel.sum_out((vertex,)), rest, nodes)
    return kernel.sum_out(constraint.dropped[-1:])
