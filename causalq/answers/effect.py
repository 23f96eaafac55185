"""Build an effect from an analysis: its table, its means, and their contrasts with the reference."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import compress, product
from typing import Any

import numpy as np

from causalq.answers.pipeline.evaluation import Evaluation
from causalq.graph.walks import NOBODY, Nodes
from causalq.inference.quantities import EDGE, RegimeOutcomes, odds_ratio, ratio_of_means
from causalq.model.frozen import FrozenMap
from causalq.model.labels import Cell, Regime
from causalq.model.query import free_axes, policy_axis, time_axis
from causalq.pipeline.analysis import Analysis
from causalq.pipeline.curves import evaluated, with_time
from causalq.pipeline.regimes import regimes_of
from causalq.results.deferred import with_fields
from causalq.results.effect import (
    Contrast,
    Effect,
    Estimate,
    Mean,
    MeanDifference,
    MeanRatio,
    Modification,
    frozen,
    parts,
)


def evaluation_of(analysis: Analysis) -> Evaluation:
    analysis.question.check_states(analysis.with_states)
    return evaluated(analysis, regimes_of(*analysis.shown))


def effect_of(analysis: Analysis, evaluation: Evaluation | None = None) -> Effect:
    evaluation, (model, request) = evaluation or evaluation_of(analysis), analysis.shown
    query, regimes = request.query, evaluation.regimes
    chances, means = evaluation.chances, evaluation.means
    reference, compared = regimes.reference, regimes.compared
    states = {**model.states, policy_axis(query): query.policies} if query.policies else model.states
    states = {**states, time_axis(query): query.times} if query.times else states
    axes = {name: states[name] for name in free_axes(query) if states[name]}  # a numeric variable has no states
    fields: dict[str, Any] = {"axes": FrozenMap(axes)}
    numeric = [name for name in axes if len(axes[name]) > 1 and (name in model.numeric or axes[name] is query.times)]
    fields["along"] = max(numeric, key=lambda name: len(axes[name]), default=None)
    differences = []
    if compared and reference is not None:
        against, modification = regimes.reference_states, list[Modification]()
        times = len(query.times) or 1
        unmodifying = NOBODY if analysis.estimator is None else analysis.estimator.unmodifying()
        if means is not None:
            differences.append(difference := means[compared] - means[reference])
            fields["mean_differences"] = tuple(
                MeanDifference(*parts(estimate), regime.do, against, given, regime.policy, reference.policy)
                for regime, given, _, estimate in difference
            )
            fields["mean_ratios"] = tuple(
                MeanRatio(*parts(estimate), regime.do, against, given, regime.policy, reference.policy)
                for regime, given, _, estimate in _positive_ratios(means[compared], means[reference])
            )
            modification += _modification(means[compared], means[reference], against, unmodifying, times)
        if chances is not None:
            one, other = chances[compared], chances[reference]
            differences.append(difference := one - other)
            ratios = zip((one / other).estimates, odds_ratio(one, other).estimates, strict=True)
            fields["contrasts"] = tuple(
                Contrast(regime.do, against, given, target, estimate, ratio, regime.policy, reference.policy, of_odds)
                for (regime, given, target, estimate), (ratio, of_odds) in zip(difference, ratios, strict=True)
            )
            modification += _modification(one, other, against, unmodifying, times)
        fields["modification"] = tuple(modification)
    if chances is not None:
        table, shape = chances[: regimes.shown].interval, list(map(len, axes.values()))
        names = ["p"] if chances.errors is None else ["p", "se", "low", "high"]
        is_undefined = np.isnan(table.value).reshape(shape)
        fields |= {name: frozen(part.reshape(shape), is_undefined) for name, part in zip(names, table, strict=False)}
    if means is not None:
        fields["means"] = tuple(
            Mean(*parts(estimate), regime.do, given, regime.policy)
            for regime, given, _, estimate in means[: regimes.shown]
        )
    if request.rolled is not None:
        fields |= {name: with_time(query, own) for name, own in fields.items() if isinstance(own, tuple)}
        fields |= {"query": query, "q": None, "model": None}
    return with_fields(evaluation.runs.joint, **fields, **evaluation.about(differences))


def _positive_ratios(one: RegimeOutcomes, other: RegimeOutcomes) -> Iterator[tuple[Regime, Cell, Cell, Estimate]]:
    """Yield the ratios of the means that are both above 0, by more than rounding."""
    are_positive = np.minimum(one.value, other.value) > EDGE * np.maximum(one.magnitude, other.magnitude)
    return compress(ratio_of_means(one, other), are_positive.ravel())


def _modification(
    one: RegimeOutcomes, other: RegimeOutcomes, against: Cell, unmodifying: Nodes, times: int
) -> Iterator[Modification]:
    """Yield the difference `one - other` in each subgroup but the first, less that in the first at the same time."""
    (reference,), subgroups = other.labels.regimes, one.labels.given
    if len(subgroups) <= times:
        return
    later = list(range(times, len(subgroups)))
    rest, first = (one.in_subgroups(at) - other.in_subgroups(at) for at in (later, [k % times for k in later]))
    for (regime, given, target, estimate), (_, baseline, _) in zip(rest - first, product(*first.labels), strict=True):
        differing = {name for name in given if given[name] != baseline[name]}
        if estimate.se == 0 or differing <= unmodifying:  # so narrow an interval would pass for strong evidence
            estimate = Estimate(estimate.value, None, None, None)
        yield Modification(
            *parts(estimate), regime.do, against, given, baseline, target, regime.policy, reference.policy
        )
