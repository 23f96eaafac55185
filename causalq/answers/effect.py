"""Build an effect from an analysis: its table, its means, and their contrasts with the reference."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import compress
from typing import Any

import numpy as np

from causalq.checks.notes import Checked, checked
from causalq.graph.walks import NOBODY, Nodes
from causalq.inference.quantities import EDGE, Labelled, RegimeOutcomes, odds_ratio, ratio_of_means
from causalq.model.frozen import FrozenMap
from causalq.model.labels import Cell
from causalq.model.query import free_axes, policy_axis, time_axis
from causalq.model.time.waves import rolled_formulas
from causalq.notes import texts_of
from causalq.pipeline.analysis import Analysis
from causalq.pipeline.estimates import Estimates
from causalq.pipeline.run import estimate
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
from causalq.words import whole_if_possible


def effect_of(analysis: Analysis) -> Effect:
    return effect_from(analysis, checked(estimate(analysis)))


def effect_from(analysis: Analysis, found: Checked) -> Effect:
    estimates = found.estimates
    model, request = analysis.shown
    query = request.query
    regimes = estimates.regimes
    probabilities = estimates.probabilities
    means = estimates.means
    reference = regimes.reference
    compared = regimes.compared
    states = {**model.states, policy_axis(query): query.policies} if query.policies else model.states
    states = {**states, time_axis(query): query.times} if query.times else states
    axes = {name: states[name] for name in free_axes(query) if states[name]}  # a numeric variable has no states
    fields: dict[str, Any] = {"axes": FrozenMap(axes)}
    numeric = [name for name in axes if len(axes[name]) > 1 and (name in model.numeric or axes[name] is query.times)]
    fields["along"] = max(numeric, key=lambda name: len(axes[name]), default=None)
    if compared and reference is not None:
        against = regimes.reference_states
        modification: list[Modification] = []
        fixed_by_formula = _unmodifying(estimates)
        if means is not None:
            fields["mean_differences"] = tuple(
                MeanDifference(*parts(figure), regime.do, against, given, regime.policy, reference.policy, time=time)
                for regime, given, time, _, figure in estimates.differences[0]
            )
            fields["mean_ratios"] = tuple(
                MeanRatio(*parts(figure), regime.do, against, given, regime.policy, reference.policy, time=time)
                for regime, given, time, _, figure in _positive_ratios(means[compared], means[reference])
            )
            modification += _modification(means[compared], means[reference], against, fixed_by_formula)
        if probabilities is not None:
            one = probabilities[compared]
            other = probabilities[reference]
            ratios = zip((one / other).estimates, odds_ratio(one, other).estimates, strict=True)
            contrasts = zip(estimates.differences[-1], ratios, strict=True)
            fields["contrasts"] = tuple(
                Contrast(do, against, given, target, difference, ratio, policy, reference.policy, of_odds, time=time)
                for ((do, _, policy), given, time, target, difference), (ratio, of_odds) in contrasts
            )
            modification += _modification(one, other, against, fixed_by_formula)
        fields["modification"] = tuple(modification)
    if probabilities is not None:
        table = probabilities[: regimes.shown].interval
        shape = list(map(len, axes.values()))
        names = ["p"] if probabilities.errors is None else ["p", "se", "low", "high"]
        is_undefined = np.isnan(table.value).reshape(shape)
        fields |= {name: frozen(part.reshape(shape), is_undefined) for name, part in zip(names, table, strict=False)}
    if means is not None:
        fields["means"] = tuple(
            Mean(*parts(figure), regime.do, given, regime.policy, time=time)
            for regime, given, time, _, figure in means[: regimes.shown]
        )
    if request.rolled is not None:
        fields |= {"query": query, "q": None, "model": None}
    return with_fields(estimates.joint, **fields, **about(found))


def about(found: Checked) -> dict[str, Any]:
    """Return the fields that say how a result came about, and the notes on it."""
    analysis = found.estimates.analysis
    errors = found.estimates.errors
    fields: dict[str, Any] = {"notes": texts_of(found.notes), **found.estimates.follow_up}
    fields["labels"] = FrozenMap(analysis.with_states.labels)
    if analysis.sample is not None and analysis.estimator is not None and errors is not None:
        estimator = analysis.estimator
        fields |= {"n": whole_if_possible(analysis.sample.account.units), "level": errors.level}
        fields |= {"method": analysis.method, "learner": estimator.learner, "hidden_states": estimator.hidden_states}
        fields["regressions"] = tuple(rolled_formulas(analysis.model.waves, estimator.regressions))
        fields |= {"overlap": found.overlap, "balance": found.balance}
    return fields


def _unmodifying(estimates: Estimates) -> Nodes:
    estimator = estimates.analysis.estimator
    if estimator is None or not estimator.regressions:
        return NOBODY
    from causalq.checks.subgroups import unmodifying

    return unmodifying(estimator)


def _positive_ratios(one: RegimeOutcomes, other: RegimeOutcomes) -> Iterator[Labelled]:
    """Yield the ratios of the means that are both above 0, by more than rounding."""
    are_positive = np.minimum(one.value, other.value) > EDGE * np.maximum(one.magnitude, other.magnitude)
    return compress(ratio_of_means(one, other), are_positive.ravel())


def _modification(
    one: RegimeOutcomes, other: RegimeOutcomes, against: Cell, unmodifying: Nodes
) -> Iterator[Modification]:
    """Yield the difference `one - other` in each subgroup but the first, less that in the first."""
    (reference,) = other.labels.regimes
    baseline, *others = one.labels.given
    if not others:
        return
    later = list(range(1, len(others) + 1))
    rest, first = (one.in_subgroups(at) - other.in_subgroups(at) for at in (later, [0] * len(later)))
    for (do, _, policy), given, time, target, figure in rest - first:
        differing = {name for name in given if given[name] != baseline[name]}
        if figure.se == 0 or differing <= unmodifying:  # so narrow an interval would pass for strong evidence
            figure = Estimate(figure.value, None, None, None)
        yield Modification(*parts(figure), do, against, given, baseline, target, policy, reference.policy, time=time)
