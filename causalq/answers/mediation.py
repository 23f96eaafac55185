"""Split a total effect into its natural direct and indirect parts."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product
from math import sqrt
from typing import Any, NamedTuple

import numpy as np

from causalq.answers.pipeline.evaluation import Evaluation
from causalq.errors import InputError
from causalq.inference.quantities import Difference, RegimeOutcomes
from causalq.model.causal_model import CausalModel
from causalq.model.frozen import FrozenMap
from causalq.model.labels import Regime
from causalq.model.query import Query
from causalq.pipeline.analysis import Analysis
from causalq.pipeline.curves import evaluated, with_time
from causalq.pipeline.regimes import Regimes, check_runs, named_states
from causalq.results.effect import Estimate, parts
from causalq.results.mediation import Mediation, NaturalEffect, NestedOutcome
from causalq.words import listing

_NO_EFFECT = 1e-12  # relative to the outcomes; a smaller difference is rounding
_NO_SHARE = Estimate(None, None, None, None)


class Split(NamedTuple):
    """The regimes between which a treatment's state has its natural effects."""

    control: Regime
    crossed: Regime  # treated, with the mediators as they would be without that
    treated: Regime


def natural_regimes(analysis: Analysis) -> tuple[Regimes, list[Split]]:
    analysis.question.check_states(analysis.with_states)
    model, request = analysis.shown
    query, treatment = request.query, request.query.do[0]
    control, treated = _states(model, query, analysis.request.reference)
    states = [state for state in model.states[treatment] if state == control or state in treated]
    check_runs(len(states) ** 2, f"give {treatment} one state, and compare it with --reference")

    def nested(do: str, mediators_at: str) -> Regime:
        """Return the regime of Y(do, M(mediators_at))."""
        held = {name: do if name == treatment else query.at[name] for name in query.do}
        return Regime(FrozenMap(held), FrozenMap({treatment: mediators_at}))

    regimes = [nested(do, mediators_at) for do, mediators_at in product(states, states)]
    splits = [Split(nested(control, control), nested(state, control), nested(state, state)) for state in treated]
    return Regimes(regimes, len(regimes), rolled=request.rolled), splits


def mediation_of(analysis: Analysis, evaluation: Evaluation | None = None) -> Mediation:
    query, (regimes, splits) = analysis.request.shown, natural_regimes(analysis)
    evaluation = evaluation or evaluated(analysis, regimes)
    differences: list[Difference] = []

    def effects_on(y: RegimeOutcomes | None) -> Iterator[NaturalEffect]:
        for control, crossed, treated in () if y is None else splits:
            assert y is not None
            total, direct, indirect = y[treated] - y[control], y[crossed] - y[control], y[treated] - y[crossed]
            differences.extend((total, direct, indirect))
            scales = np.abs(y[treated].value).ravel()
            z = np.full(len(scales), np.nan) if y.errors is None else total.critical_value.ravel()
            effects = zip(total.estimates, direct.estimates, indirect.estimates, strict=True)
            for i, ((regime, given, target), effect) in enumerate(zip(product(*total.labels), effects, strict=True)):
                share = _share(*effect, float(scales[i]), float(z[i]))
                yield NaturalEffect(regime.do, control.through, given, target, *effect, share)

    chances, means = evaluation.chances, evaluation.means
    entries = _rows(chances), tuple(effects_on(chances)), _rows(means), tuple(effects_on(means))
    timed: list[Any] = [with_time(query, each) for each in entries]
    return Mediation(query, *timed, **evaluation.about(differences))


def _rows(y: RegimeOutcomes | None) -> tuple[NestedOutcome, ...]:
    rows = () if y is None else y
    return tuple(
        NestedOutcome(*parts(estimate), do, through, given, target)
        for (do, through, _), given, target, estimate in rows
    )


def _states(model: CausalModel, query: Query, reference: object) -> tuple[str, list[str]]:
    """Return the treatment's reference state, and those that are compared with it."""
    treatment = query.do[0]
    states = model.states[treatment]
    named = {} if reference is None else named_states(model, query, reference)
    if others := [name for name, state in named.items() if name != treatment and state != query.at[name]]:
        raise InputError(f"the reference is for {treatment} alone; {listing(others)} is held at one state throughout")
    base = named.get(treatment, states[0])
    compared = [state for state in states if state != base and query.at.get(treatment, state) == state]
    if not compared:
        raise InputError(f"{treatment}={base} would be compared with itself; name another state with --reference")
    return base, compared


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
