"""This result holds an effect that was estimated by instruments."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import inf
from typing import Any

from causalq.model.labels import NO_STATES
from causalq.model.query import Query, time_axis
from causalq.results.effect import Balance, Estimate, EventCount, Imputation, Modification, Overlap
from causalq.results.showing import Shown
from causalq.words import untaken


@dataclass(frozen=True)
class LocalEffect(Estimate):
    """The effect by an instrument (the LATE) in the subgroup `given`, and by any `time`.

    It is on the probability of `target`; or on the mean, if `target` is empty. The subgroup has `n` units, and its own
    `strength`, `compliers` and `agreement`, which are as in an `InstrumentalEffect`.
    """

    given: Mapping[str, str]
    target: Mapping[str, str]
    time: float | None = None
    n: float | None = None
    strength: float | None = None
    compliers: Estimate | None = None
    agreement: float | None = None


@dataclass(frozen=True)
class InstrumentalEffect(Shown):
    """The effect of a treatment on an outcome, by `instruments`, with the covariates `given`.

    `effects` has one estimate, of the change that `change` names. Its `low` and `high` are Anderson and Rubin's, which
    hold for a weak instrument, and are None if the confidence interval is unbounded. `about` says whom the number is
    about, and `assumes` what it rests on. `strength` is the first stage's robust F. With a binary instrument and
    treatment, `compliers` is the share of the units that it moves. With several, `agreement` is the p-value of Hansen's
    test that they give the same effect. The other fields are those of an `Effect`; the weights are those of the
    instrument.

    With conditions or the time to an event, `effects` has a `LocalEffect` for each outcome, subgroup and time. With
    several subgroups, `strength` is the least of theirs, and `modification` has each one's effect less the first's.
    """

    query: Query
    instruments: tuple[str, ...]
    given: tuple[str, ...]
    effects: tuple[Estimate, ...]
    strength: float
    change: str
    about: str
    assumes: str
    n: float
    level: float
    method: str
    notes: tuple[str, ...]
    compliers: Estimate | None = None
    agreement: float | None = None
    regressions: tuple[str, ...] = ()
    learner: str | None = None
    overlap: tuple[Overlap, ...] = ()
    balance: tuple[Balance, ...] = ()
    modification: tuple[Modification, ...] = ()
    events: tuple[EventCount, ...] = ()
    follow_up: str | None = None
    imputation: Imputation | None = None

    def to_dict(self) -> dict[str, list[Any]]:
        """The effects by column, ready for `pandas.DataFrame` or `polars.DataFrame`. Undefined numbers are None.

        An unbounded interval has infinite limits. A column gets a trailing underscore if a variable has its name.
        """
        rows = local_effects(self)
        (target,) = self.query.target
        labels: dict[str, list[Any]] = {name: [row.given[name] for row in rows] for name in self.query.given}
        if self.query.times:
            labels[time_axis(self.query)] = [row.time for row in rows]
            labels[untaken("measure", labels)] = [
                f"P({target}={row.target[target]})" if row.target else "restricted mean" for row in rows
            ]
        numbers: dict[str, list[Any]] = {
            "effect": [row.value for row in rows],
            "se": [row.se for row in rows],
            "low": [-inf if row.low is None and row.value is not None else row.low for row in rows],
            "high": [inf if row.high is None and row.value is not None else row.high for row in rows],
            "n": [row.n for row in rows],
            "strength": [row.strength for row in rows],
        }
        if any(row.compliers for row in rows):
            numbers["compliers"] = [row.compliers and row.compliers.value for row in rows]
        if any(row.agreement is not None for row in rows):
            numbers["agreement"] = [row.agreement for row in rows]
        return labels | {untaken(title, labels): column for title, column in numbers.items()}


def local_effects(result: InstrumentalEffect) -> list[LocalEffect]:
    """Return the effects, each with its first stage. The one effect of an unconditional answer has the result's."""
    shared = {name: getattr(result, name) for name in ("n", "strength", "compliers", "agreement")}
    return [
        each
        if isinstance(each, LocalEffect)
        else LocalEffect(**vars(each), given=NO_STATES, target=NO_STATES, **shared)
        for each in result.effects
    ]
