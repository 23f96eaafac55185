"""How well a graph fits: the likelihood-ratio test against a table with no constraints, and where the misfit lies."""

from __future__ import annotations

from math import prod
from typing import NamedTuple

import numpy as np

from causalq.data.tally import Tally, groups
from causalq.diagnostics.chi_squared import chi_squared_tail
from causalq.fitting.fitted import Fits
from causalq.model.causal_model import CausalModel
from causalq.model.frozen import FrozenMap
from causalq.model.table import Array, product
from causalq.results.fit import Misfit, Residual

MOST_VARIABLES = 40  # past this the joint table is not counted: nearly every row would be a cell of its own
_TABULATED = 2**22
_RESIDUALS = 5


class Goodness(NamedTuple):
    deviance: float | None = None
    p_value: float | None = None
    sparse: bool = True
    misfits: tuple[Misfit, ...] = ()
    residuals: tuple[Residual, ...] = ()


def goodness_of(model: CausalModel, fits: Fits, joint: Tally) -> Goodness:
    """The saturated likelihood is a product over the nodes, each given all before it, so it splits by district too."""
    graph, sizes = model.graph, model.sizes
    order = graph.sort(graph.fixed) + graph.random
    saturated, dimension = dict.fromkeys(fits, 0.0), dict.fromkeys(fits, 0)
    numbers, bound, cells = np.zeros(len(joint.counts), np.int64), 1, 1
    before = _entropy_term(joint.counts.sum(keepdims=True))
    for node, column in zip(order, joint.columns(order), strict=True):
        grouped, bound = groups([numbers, column], [bound, sizes[node]], len(column))
        numbers = grouped.astype(np.int64)
        after = _entropy_term(np.bincount(numbers, joint.counts).astype(float))
        if node not in graph.fixed:
            saturated[graph.district_of[node]] += after - before
            dimension[graph.district_of[node]] += cells * (sizes[node] - 1)
        before, cells = after, cells * sizes[node]
    sparse = joint.counts.sum() < 5 * cells
    residuals: tuple[Residual, ...] = ()
    if cells <= _TABULATED:
        thin, residuals = _residuals(model, fits, joint)
        sparse = sparse or thin > 0.2
    shares = [
        (district, max(2 * (saturated[district] - fit.log_likelihood), 0.0), dimension[district] - fit.whole.parameters)
        for district, fit in fits.items()
    ]

    def test(deviance: float, df: int) -> float | None:
        return chi_squared_tail(deviance, df) if df and not sparse else None

    misfits = [Misfit(graph.sort(nodes), share, df, test(share, df)) for nodes, share, df in shares if df]
    deviance, df = sum(misfit.deviance for misfit in misfits), sum(misfit.df for misfit in misfits)
    misfits.sort(key=lambda misfit: -(misfit.deviance - misfit.df) / misfit.df**0.5)
    return Goodness(float(deviance), test(deviance, df), bool(sparse), tuple(misfits), residuals if df else ())


def _entropy_term(counts: Array) -> float:
    seen = counts[counts > 0]
    return float(seen @ np.log(seen))


def _residuals(model: CausalModel, fits: Fits, joint: Tally) -> tuple[float, tuple[Residual, ...]]:
    """The share of cells that expect less than one unit, and the cells that fit worst."""
    graph, sizes = model.graph, model.sizes
    observed = joint.table(graph.nodes, sizes)
    factors = [observed.margin(graph.fixed), *(fit.kernel(district) for district, fit in fits.items())]
    expected, seen = product(factors).spread(observed.axes, sizes).ravel(), observed.values.ravel()
    scores = np.divide(seen - expected, np.sqrt(expected), out=np.zeros(len(seen)), where=expected >= 1)
    shape = [sizes[v] for v in graph.nodes]
    residuals = []
    for i in np.argsort(-np.abs(scores).round(6), kind="stable")[:_RESIDUALS].tolist():
        cell = {v: model.states[v][i // prod(shape[k + 1 :]) % shape[k]] for k, v in enumerate(graph.nodes)}
        residuals += [Residual(FrozenMap(cell), float(seen[i]), float(expected[i]), float(scores[i]))] * bool(scores[i])
    return float(np.mean(expected < 1)), tuple(residuals)
