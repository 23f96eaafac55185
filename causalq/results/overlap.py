"""These results say how many units carry a weighted estimate, and how alike its weights make them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from causalq.model.labels import NO_STATES, Regime
from causalq.model.notation import labels_text


@dataclass(frozen=True)
class Overlap:
    """Of the `units` that have a weight w in one regime, `effective_units` is (sum of w)^2 / (sum of w^2).

    `capped_units` had their weight capped. `unsupported` is the share of the units that the answer is about whose
    probability of following the regime is so small that their weight would be.

    With several treatments, `units` are those that followed the whole regime. Each step also weights units that
    followed it only in part, and the other figures are about the `weighted_units` of the thinnest step.
    """

    do: Mapping[str, str]
    given: Mapping[str, str]
    units: float
    effective_units: float
    capped_units: float
    unsupported: float
    through: Mapping[str, str] | None = None
    policy: str | None = None
    weighted_units: float | None = None


@dataclass(frozen=True)
class Balance:
    """A covariate's mean in one regime's units less that in the reference's, over its standard deviation.

    It is taken `before` and `after` weighting, and each is the largest of any comparison. For a covariate with
    states, the mean is the share with one `state`.
    """

    variable: str
    before: float
    after: float
    state: str | None = None


def weighted(row: Overlap) -> float:
    return row.units if row.weighted_units is None else row.weighted_units


def regime_text(row: Overlap) -> str:
    text = str(Regime(row.do, row.through or NO_STATES, row.policy))
    return f"{text} given {labels_text(row.given)}" if row.given else text
