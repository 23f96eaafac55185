"""Test a graph's fit by the likelihood ratio against the saturated model, and say where the misfit lies."""

from math import prod
from typing import NamedTuple

import numpy as np

from causalq.data.tally import Tally, groups
from causalq.diagnostics.independence import chi_squared_tail
from causalq.fitting.fitted import Fits
from causalq.graph.walks import Nodes
from causalq.model.causal_model import CausalModel
from causalq.model.frozen import FrozenMap
from causalq.model.table import Array, product
from causalq.results.fit import Misfit, Residual

MOST_VARIABLES = 40  # past this the joint table is not counted: nearly every row would be a cell of its own
_TABULATED = 2**22  # cells of the largest joint table that is built for its residuals
_RESIDUALS = 5  # the worst cells that are reported
_RESIDUAL_DIGITS = 6  # decimals; residuals that agree so far are tied, and keep the order of their cells
_UNITS_PER_CELL = 5  # on average; with fewer, the chi-squared law is not trusted
_MOST_THIN = 0.2  # nor is it if over this share of the cells expect less than one unit


class Goodness(NamedTuple):
    deviance: float | None = None
    p_value: float | None = None
    sparse: bool = True
    misfits: tuple[Misfit, ...] = ()
    residuals: tuple[Residual, ...] = ()


class _Saturated(NamedTuple):
    """These are each district's parts of the saturated model."""

    log_likelihood: dict[Nodes, float]
    parameters: dict[Nodes, int]


def goodness_of(model: CausalModel, fits: Fits, joint: Tally) -> Goodness:
    """Sum the districts' deviances G^2 and degrees of freedom. The worst misfit has the most (G^2 - df) / sqrt(df)."""
    cells = prod(model.sizes[v] for v in model.graph.nodes)
    sparse = bool(joint.counts.sum() < _UNITS_PER_CELL * cells)
    residuals: tuple[Residual, ...] = ()
    if cells <= _TABULATED:
        thin, residuals = _residuals(model, fits, joint)
        sparse |= thin > _MOST_THIN
    misfits = _misfits(model, fits, joint, sparse)
    deviance = sum(misfit.deviance for misfit in misfits)
    df = sum(misfit.df for misfit in misfits)
    misfits.sort(key=lambda misfit: -(misfit.deviance - misfit.df) / misfit.df**0.5)
    return Goodness(float(deviance), _p_value(deviance, df, sparse), sparse, tuple(misfits), residuals if df else ())


def _p_value(deviance: float, df: int, sparse: bool) -> float | None:
    return chi_squared_tail(deviance, df) if df and not sparse else None


def _misfits(model: CausalModel, fits: Fits, joint: Tally, sparse: bool) -> list[Misfit]:
    """Return the deviance, 2 (saturated - fitted log-likelihood), of each district that the graph constrains."""
    saturated = _saturated(model, fits, joint)
    misfits = []
    for district, fit in fits.items():
        deviance = max(2 * (saturated.log_likelihood[district] - fit.log_likelihood), 0.0)
        df = saturated.parameters[district] - fit.whole.parameters
        if df:
            misfits.append(Misfit(model.graph.sort(district), deviance, df, _p_value(deviance, df, sparse)))
    return misfits


def _saturated(model: CausalModel, fits: Fits, joint: Tally) -> _Saturated:
    """Fit the saturated model. It is a product of each node given all before it, so it splits by district too.

    A node adds sum(n log n) over the cells of the nodes up to it, less that sum over the cells of those before it.
    """
    graph = model.graph
    sizes = model.sizes
    order = graph.sort(graph.fixed) + graph.random
    saturated = _Saturated(dict.fromkeys(fits, 0.0), dict.fromkeys(fits, 0))
    numbers = np.zeros(len(joint.counts), np.int64)  # of each row's configuration of the nodes so far
    bound = cells = 1
    before = _entropy_term(joint.counts.sum(keepdims=True))
    for node, column in zip(order, joint.columns(order), strict=True):
        grouped, bound = groups([numbers, column], [bound, sizes[node]], len(column))
        numbers = grouped.astype(np.int64)
        after = _entropy_term(np.bincount(numbers, joint.counts).astype(float))
        if node not in graph.fixed:
            saturated.log_likelihood[graph.district_of[node]] += after - before
            saturated.parameters[graph.district_of[node]] += cells * (sizes[node] - 1)
        before = after
        cells *= sizes[node]
    return saturated


def _entropy_term(counts: Array) -> float:
    """Return sum(n log n) over the counts n."""
    seen = counts[counts > 0]
    return float(seen @ np.log(seen))


def _residuals(model: CausalModel, fits: Fits, joint: Tally) -> tuple[float, tuple[Residual, ...]]:
    """Return the share of cells that expect under one unit, and the largest Pearson residuals, (O - E) / sqrt(E)."""
    graph = model.graph
    sizes = model.sizes
    observed = joint.table(graph.nodes, sizes)
    factors = [observed.margin(graph.fixed), *(fit.kernel(district) for district, fit in fits.items())]
    expected = product(factors).spread(observed.axes, sizes).ravel()
    seen = observed.values.ravel()
    scores = np.divide(seen - expected, np.sqrt(expected), out=np.zeros(len(seen)), where=expected >= 1)
    shape = [sizes[v] for v in graph.nodes]
    residuals = []
    for i in np.argsort(-np.abs(scores).round(_RESIDUAL_DIGITS), kind="stable")[:_RESIDUALS].tolist():
        if scores[i]:
            cell = {v: model.states[v][i // prod(shape[k + 1 :]) % shape[k]] for k, v in enumerate(graph.nodes)}
            residuals.append(Residual(FrozenMap(cell), float(seen[i]), float(expected[i]), float(scores[i])))
    return float(np.mean(expected < 1)), tuple(residuals)
