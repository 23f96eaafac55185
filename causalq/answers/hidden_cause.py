"""List the differences of an estimate, and measure how far a hidden cause of the target could move each.

Such a cause biases only the target's regression. With e its residuals and a the estimate's derivatives for the target,
the bias is at most sqrt(mean(e^2) mean(a^2)) * sqrt(r s / (1 - s)), where r and s are the shares of the variance of e
and of a that the cause would account for (Chernozhukov, Cinelli, Newey, Sharma and Syrgkanis, "Long Story Short").
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from math import sqrt
from typing import Any, NamedTuple

import numpy as np

from causalq.data.units import Units
from causalq.errors import CausalqError
from causalq.estimators.methods import METHODS
from causalq.estimators.nuisance.design import Design
from causalq.graph.mixed import Graph
from causalq.inference.quantities import RegimeOutcomes
from causalq.model.frozen import FrozenMap
from causalq.model.labels import Cell, Regime
from causalq.model.notation import labels_text
from causalq.model.numeric import Numeric
from causalq.model.points import scores_of
from causalq.model.query import time_axis
from causalq.model.regression import Factor, Regression, without
from causalq.model.table import Sizes
from causalq.pipeline.analysis import Analysis
from causalq.pipeline.estimates import Estimates
from causalq.pipeline.regimes import Regimes
from causalq.pipeline.run import estimate
from causalq.results.effect import Estimate
from causalq.results.sensitivity import Benchmark, Robustness

Pair = tuple[Regime, Regime]


class Comparison(NamedTuple):
    label: str
    estimate: Estimate
    ratio: Estimate | None
    subgroup: int
    by_treatment: Pair | None  # the difference whose bias it shares, if the hidden cause is of the treatment
    by_mediator: Pair | None
    part: str | None = None  # of a mediation


def comparisons_in(estimates: Estimates) -> Iterator[Comparison]:
    """Yield the differences of the means, or else of the probabilities. Of two states, only the second is taken.

    Of a curve, only the last time is.
    """
    regimes = estimates.regimes
    y = estimates.outcomes[-1].at_the_end()
    query = estimates.analysis.request.shown
    when = {time_axis(query): query.times[-1]} if query.times else {}
    is_restricted = not y.is_probability and query.target[0] in estimates.analysis.model.event_times
    on = " on the restricted mean survival time" if is_restricted else ""
    for control, crossed, treated in regimes.splits:
        total = (treated, control)
        indirect = (treated, crossed)
        for part, pair, by_treatment, by_mediator in (
            ("total", total, total, None),
            ("direct", (crossed, control), total, indirect),
            ("indirect", indirect, None, indirect),
        ):
            own = _of_pair(y, when, pair, f"the {part} effect of {Regime(treated.do)}{on}", by_treatment, by_mediator)
            yield from (comparison._replace(part=part) for comparison in own)
    for regime in regimes.compared:
        assert regimes.reference is not None
        pair = regime, regimes.reference
        yield from _of_pair(y, when, pair, f"the effect of {regime} against {regimes.reference}{on}", pair, pair)


def _of_pair(
    y: RegimeOutcomes, when: Cell, pair: Pair, label: str, by_treatment: Pair | None, by_mediator: Pair | None
) -> Iterator[Comparison]:
    one = y[pair[0]]
    other = y[pair[1]]
    outcomes = len(y.labels.target)
    ratios = list((one / other).estimates) if y.is_probability else None
    for place, (_, given, _, target, figure) in enumerate(one - other):
        if figure.value is not None and (outcomes != 2 or place % 2):
            on = f" on P({labels_text(target)})" if target else ""
            where = f", where {labels_text({**given, **when})}" if given or when else ""
            ratio = None if ratios is None else ratios[place]
            yield Comparison(f"{label}{on}{where}", figure, ratio, place // outcomes, by_treatment, by_mediator)


class LastRegression:
    """The target's regression in an analysis that has been fitted."""

    def __init__(self, estimates: Estimates) -> None:
        self.analysis = estimates.analysis
        assert self.analysis.estimator is not None
        fit = self.analysis.estimator.target_fit(estimates.estimands)
        layout = estimates.layout(of_probabilities=False) or estimates.layout(of_probabilities=True)
        if fit is None or layout is None:
            raise CausalqError("the method has no regression of the outcome")
        self._regimes = estimates.regimes
        self._places = dict(zip(layout.labels.regimes, layout.places, strict=True))
        self._fit = fit
        is_used = ~np.isnan(fit.residuals)
        self.unexplained = float(np.average(fit.residuals[is_used] ** 2, weights=fit.mass[is_used]))

    def leverage(self, pair: Pair, subgroup: int) -> float:
        """Return mean(a^2) for one difference."""
        one, other = (self._fit.slopes[self._places[regime][subgroup, -1, -1]] for regime in pair)
        return float(np.average((one - other) ** 2, weights=self._fit.mass))

    def scale(self, pair: Pair, subgroup: int) -> float:
        return float(np.sqrt(self.unexplained * self.leverage(pair, subgroup)))

    def without(self, covariate: str) -> LastRegression:
        """Fit again, as if the graph and the data did not have one covariate."""
        model = self.analysis.with_states
        graph = self.analysis.model.graph
        arrows, arcs = ([edge for edge in each if covariate not in edge] for each in (graph.directed, graph.bidirected))
        fewer = Graph([name for name in graph.nodes if name != covariate], arrows, arcs, graph.fixed - {covariate})
        formulas = {name: without(each, [covariate]) for name, each in model.regressions.items() if name != covariate}
        scales = {name: scale for name, scale in model.scales.items() if name in fewer}
        model = model.changed(full_graph=fewer, latent=frozenset(), regressions=formulas, scales=scales)
        return _regression_in(self.analysis.but(model=model, columns={covariate: None}, order=None), self._regimes)


def last_regression(estimates: Estimates) -> LastRegression | None:
    """Take the estimate's own, if it has one. A fit of the whole graph gets that of frequencies, or of a regression."""
    analysis = estimates.analysis
    has_two = analysis.with_states.sizes[analysis.request.query.target[0]] == 2
    methods = ["frequencies", "regression"] if METHODS[analysis.method or ""].fits_the_graph else [analysis.method]
    for method in methods:
        with suppress(CausalqError):
            if has_two and method == analysis.method:
                return LastRegression(estimates)
            changes = {} if has_two else _as_a_number(analysis)
            return _regression_in(analysis.but(method=method, order=None, **changes), estimates.regimes)
    return None


def _as_a_number(analysis: Analysis) -> dict[str, Any]:
    """Return the changes that recode a categorical outcome as its score, or as 1 for the state that is asked for."""
    assert analysis.sample is not None
    model = analysis.with_states
    query = analysis.request.query
    (target,) = query.target
    scores = scores_of(model, query) if analysis.request.means else np.array(model.states[target]) == query.at[target]
    declared = {name: each for name, each in model.declared.items() if name != target}
    return {
        "model": model.changed(declared=declared, scales={**model.scales, target: Numeric()}, cuts={}),
        "columns": {target: np.array([*scores, np.nan], float)[analysis.sample.rows.columns[target]]},
        "query": replace(query, at=FrozenMap({name: state for name, state in query.at.items() if name != target})),
        "means": True,
    }


def _regression_in(analysis: Analysis, regimes: Regimes) -> LastRegression:
    if not analysis.has_its_columns:
        raise CausalqError("the data lack a variable")
    estimates = estimate(analysis, regimes)
    if analysis.method == "frequencies" and np.isnan(estimates.values).any():
        raise CausalqError("a stratum is empty")
    return LastRegression(estimates)


# Bound an effect for a hidden cause that is some times as strong as a measured covariate.
#
# The shares follow Cinelli and Hazlett (Journal of the Royal Statistical Society B 82, 2020), from those that the
# covariate explains of the target and of the edge's other end.

_TIMES = (1, 2, 3)
_MOST_ROWS = 50_000


class Share(NamedTuple):
    """What one input explains of what the others leave of a variable, in a linear regression."""

    plain: float
    beyond_chance: float


def linear_shares(units: Units, sizes: Sizes, regression: Regression) -> dict[str, Share]:
    """Of a variable with several states, take for each input the state of which it explains most."""
    name = regression.target
    inputs = sorted(regression.variables)
    units = units.only(units.complete([name, *inputs])).thinned(_MOST_ROWS)
    design = Design(regression, units, units.mass > 0, {**sizes, name: 2})
    roots = np.sqrt(units.mass)
    column = units.columns[name]
    matrix = design.at_rows(units, inputs, slice(None)) * roots[:, None]
    matrix /= np.linalg.norm(matrix, axis=0).clip(1e-300)
    responses = (column[:, None] if units.is_numeric(name) else column[:, None] == np.unique(column)) * roots[:, None]
    inverse = np.linalg.pinv(matrix.T @ matrix, 1e-12, hermitian=True)
    slopes = inverse @ (matrix.T @ responses)
    left = ((responses - matrix @ slopes) ** 2).sum(0)
    shares = {}
    for each in inputs:
        own = [place for place, column in enumerate(design.columns) if any(f.name == each for f in column.term)]
        gains = (slopes[own] * (np.linalg.pinv(inverse[np.ix_(own, own)], hermitian=True) @ slopes[own])).sum(0)
        share = float(np.max(gains / (gains + left).clip(1e-300)))
        shares[each] = Share(share, max(share - len(own) / max(units.counts.sum() - len(slopes) + len(own), 1), 0.0))
    return shares


def strongest(units: Units, sizes: Sizes, covariates: Sequence[str], inputs: Mapping[str, Sequence[str]]) -> list[str]:
    """Return the covariate that explains most of the first two variables with `inputs`, where a number may curve."""

    def shares(name: str) -> dict[str, Share]:
        powers = ((each, power) for each in inputs[name] for power in ((1, 2, 3) if units.is_numeric(each) else (1,)))
        return linear_shares(units, sizes, Regression(name, tuple((Factor(*each),) for each in powers)))

    if len(inputs) < 2:
        return []
    of_target, of_other = map(shares, list(inputs)[:2])
    return [max(covariates, key=lambda name: of_target[name].beyond_chance * of_other[name].beyond_chance)]


def benchmarks_for(row: Robustness, like: str, of_target: float, of_other: float, most: float) -> Iterator[Benchmark]:
    """The covariate explains the shares `of_target` and `of_other`. No difference is larger than `most`."""
    value, _, low, high = vars(row.estimate).values()
    for times in _TIMES:
        other = times * of_other / max(1 - of_other, 1e-300)
        if other >= 1:
            yield Benchmark(row.edge, like, times, None, None, None, None, None, None, row.effect)
            continue
        between = times * of_other**2 / ((1 - times * of_other) * (1 - of_other))
        target = min((sqrt(times) + sqrt(between)) ** 2 / (1 - between) * of_target / max(1 - of_target, 1e-300), 1.0)
        bias = row.scale * sqrt(target * other / (1 - other))
        ends = (float(np.clip(end, -most, most)) for end in (value - bias, value + bias, low - bias, high + bias))
        yield Benchmark(row.edge, like, times, *ends, target, other, row.effect)  # type: ignore[call-arg, arg-type]
