"""Test a Verma constraint by a Wald test.

The kernel is estimated by putting relative frequencies into its formula, and compared across the states of the
variables that it should not depend on. Its covariance, by the delta method, includes that of the weights; a
chi-squared test on reweighted counts would leave that out, and would not hold its level.
"""

from math import prod

import numpy as np

from causalq.data.tally import Tally
from causalq.diagnostics.independence import quadratic_p_value
from causalq.engine.fixing import conditionals, district_kernel
from causalq.fitting.layout import axes_of
from causalq.graph.mixed import Graph
from causalq.graph.walks import Nodes, around, reach
from causalq.identify.constraints import Implied
from causalq.model.table import BATCH, Array, Sizes, Table

_MOST_CELLS = 2048  # of the table; each is raised in a copy of its own, so the work is their square
_FEWEST = 10  # units in each configuration that an estimate rests on
_PSEUDO_COUNT = 0.5  # units added to each cell, so that every log odds is finite
_STEP = 1e-6  # the share by which a cell is raised to get a derivative


def verma_p_value(graph: Graph, tally: Tally, constraint: Implied, sizes: Sizes) -> float | None:
    """Return the p-value of a Verma constraint, or None if the data are too thin or its table is too large."""
    scope = axes_of(graph, constraint.district)
    target = constraint.target
    if prod(sizes[v] for v in scope) > _MOST_CELLS or sizes[target] == 1:
        return None
    counts = tally.table(scope, sizes)
    kept = graph.sort((constraint.given | constraint.do) - constraint.free_of)
    free = graph.sort(constraint.free_of)
    others = [v for v in scope if v not in {*kept, *free, target}]
    shape = (prod(sizes[v] for v in kept), prod(sizes[v] for v in free))

    smoothed = Table(counts.axes, counts.values + _PSEUDO_COUNT)
    kernel = _kernel(graph, _variants(smoothed), constraint)
    all_sizes = {v: sizes[v] for v in scope} | {BATCH: counts.values.size + 1}
    probabilities = kernel.over(kernel.sum_out((target,)), 0.0).spread((*kept, *free, target, BATCH), all_sizes)
    odds = _log_odds(probabilities.reshape(*shape, sizes[target], -1))

    units = counts.sum_out((target,)).spread((*kept, *free, *others), sizes)
    usable = units.reshape(*shape, -1).min(2) >= _FEWEST
    contrasts = [odds[i, row][1:] - odds[i, row][:1] for i, row in enumerate(usable)]
    return _wald_p_value(np.concatenate(contrasts).reshape(-1, all_sizes[BATCH]), smoothed)


def _variants(counts: Table) -> Table:
    """Stack along BATCH one copy of the counts with each cell raised a little, and last the counts themselves."""
    cells = counts.values.ravel()
    variants = cells[:, None] * (1 + _STEP * np.eye(len(cells), len(cells) + 1))
    return Table((*counts.axes, BATCH), variants.reshape(*counts.values.shape, -1))


def _wald_p_value(contrasts: Array, counts: Table) -> float | None:
    """Test contrasts, given at each of the `_variants`, with covariance G diag(counts) G' for their gradient G."""
    errors = (contrasts[:, :-1] - contrasts[:, -1:]) / (_STEP * np.sqrt(counts.values.ravel()))
    return quadratic_p_value(contrasts[:, -1], errors @ errors.T)


def _log_odds(probabilities: Array) -> Array:
    """Return log(p_k / p_0) for each state k > 0. On this scale the Wald test is not too bold in small samples."""
    return np.log(probabilities[:, :, 1:] / probabilities[:, :, :1])


def _kernel(graph: Graph, joint: Table, constraint: Implied) -> Table:
    def part_of(table: Table, nodes: Nodes, part: Nodes) -> Table:
        kernel = district_kernel(conditionals(graph, table, nodes, part, frozenset((BATCH,))))
        assert kernel is not None
        return kernel

    nodes = constraint.district
    kernel = part_of(joint, (nodes | around(nodes, graph.parents)) - graph.fixed, nodes)
    for vertex in constraint.dropped[:-1]:
        rest = nodes - {vertex}
        nodes = reach((constraint.target,), graph.spouses, rest)
        kernel = part_of(kernel.sum_out((vertex,)), rest, nodes)
    return kernel.sum_out(constraint.dropped[-1:])
