"""Split a total effect into its natural direct and indirect parts."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import product
from math import sqrt

import numpy as np

from causalq.answers.effect import about
from causalq.checks.notes import Checked, checked
from causalq.inference.quantities import RegimeOutcomes
from causalq.pipeline.analysis import Analysis
from causalq.pipeline.regimes import Split
from causalq.pipeline.run import estimate
from causalq.results.effect import Estimate, parts
from causalq.results.mediation import Mediation, NaturalEffect, NestedOutcome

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
