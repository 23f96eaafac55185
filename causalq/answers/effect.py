"""Build the result of an analysis: an effect with its contrasts, or its natural direct and indirect parts."""

from collections.abc import Iterator, Sequence
from itertools import compress, product
from math import sqrt
from typing import Any

import numpy as np

from causalq.answers.estimand import estimand_of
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
from causalq.pipeline.regimes import Split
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
from causalq.results.mediation import Mediation, NaturalEffect, NestedOutcome
from causalq.words import whole_if_possible
lazy from causalq.checks.population import population_of
lazy from causalq.checks.subgroups import unmodifying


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
        fields["estimand"] = estimand_of(analysis, regimes)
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
        fields["means_are_rmst"] = query.target[0] in analysis.model.event_times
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
    fields: dict[str, Any] = {"notes": texts_of(found.notes), **found.follow_up}
    fields["labels"] = FrozenMap(analysis.with_states.labels)
    if analysis.sample is not None and analysis.estimator is not None and errors is not None:
        estimator = analysis.estimator
        fields |= {"n": whole_if_possible(analysis.sample.account.units), "level": errors.level}
        fields |= {"method": analysis.method, "learner": estimator.learner, "hidden_states": estimator.hidden_states}
        fields["regressions"] = tuple(rolled_formulas(analysis.model.waves, estimator.regressions))
        fields |= {"overlap": found.overlap, "balance": found.balance, "imputation": found.estimates.imputation}
        if analysis.request.study is not None and analysis.request.study.is_tilted:
            fields["population"] = population_of(analysis)
    return fields


def _unmodifying(estimates: Estimates) -> Nodes:
    estimator = estimates.analysis.estimator
    if estimator is None or not estimator.regressions:
        return NOBODY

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


_NO_EFFECT = 1e-12  # relative to the outcomes; a smaller difference is rounding
_NO_SHARE = Estimate(None, None, None, None)


def mediation_of(analysis: Analysis) -> Mediation:
    return mediation_from(analysis, checked(estimate(analysis)))


def mediation_from(analysis: Analysis, found: Checked) -> Mediation:
    splits = found.estimates.regimes.splits
    probabilities = found.estimates.probabilities
    means = found.estimates.means
    entries = _rows(probabilities), tuple(_effects(probabilities, splits)), _rows(means), tuple(_effects(means, splits))
    return Mediation(analysis.request.shown, *entries, **about(found))


def _effects(y: RegimeOutcomes | None, splits: Sequence[Split]) -> Iterator[NaturalEffect]:
    """With Y(x, x') for Y(x, M(x')): direct = Y(1, 0) - Y(0, 0), and indirect = Y(1, 1) - Y(1, 0)."""
    if y is None:
        return
    for split in splits:
        total, direct, indirect = (y[one] - y[other] for one, other in split.effects)
        scales = np.abs(y[split.treated].value).ravel()
        z = np.full(len(scales), np.nan) if y.errors is None else total.critical_value.ravel()
        effects = zip(total.estimates, direct.estimates, indirect.estimates, strict=True)
        for i, ((regime, given, time, target), effect) in enumerate(zip(product(*total.labels), effects, strict=True)):
            share = _share(*effect, float(scales[i]), float(z[i]))
            yield NaturalEffect(regime.do, split.control.through, given, target, *effect, share, time=time)


def _rows(y: RegimeOutcomes | None) -> tuple[NestedOutcome, ...]:
    return tuple(
        NestedOutcome(*parts(figure), do, through, given, target, time=time)
        for (do, through, _), given, time, target, figure in (() if y is None else y)
    )


def _share(total: Estimate, direct: Estimate, indirect: Estimate, scale: float, z: float) -> Estimate:
    """Return indirect / total, if the total is clearly there and its two parts do not pull against each other.

    The interval is Fieller's: the shares s at which (indirect - s total)^2 = z^2 var(indirect - s total).
    The three errors give the covariance, since two of the effects add up to the third.
    """
    if total.value is None or direct.value is None or indirect.value is None:
        return _NO_SHARE
    if abs(total.value) <= _NO_EFFECT * max(scale, abs(total.value)):
        return _NO_SHARE
    if min(direct.value / total.value, indirect.value / total.value) < -sqrt(_NO_EFFECT):
        return _NO_SHARE
    share = min(max(0.0, indirect.value / total.value), 1.0)
    if total.se is None or direct.se is None or indirect.se is None:
        return Estimate(share, None, None, None)
    covariance = (indirect.se**2 + total.se**2 - direct.se**2) / 2
    square = total.value**2 - (z * total.se) ** 2
    if square <= 0 or total.low is None or total.high is None or total.low <= 0 <= total.high:
        return _NO_SHARE
    middle = indirect.value * total.value - z * z * covariance
    root = sqrt(max(middle**2 - square * (indirect.value**2 - (z * indirect.se) ** 2), 0.0))
    variance = indirect.se**2 - 2 * share * covariance + (share * total.se) ** 2
    se = sqrt(max(variance, 0.0)) / abs(total.value)
    return Estimate(share, se, (middle - root) / square, (middle + root) / square)
