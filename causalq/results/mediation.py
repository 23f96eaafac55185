"""These results say how much of an effect passes through some mediators."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from causalq.model.frozen import FrozenMap
from causalq.model.query import Query
from causalq.results.effect import AtRisk, Balance, Estimate, EventCount, Imputation, Overlap, TargetPopulation
from causalq.results.sheet import Columns, Tabled, columns_of


@dataclass(frozen=True)
class NestedOutcome(Estimate):
    """The probability of `target`, or with none the mean, under do(do) with the mediators as under do(through)."""

    do: Mapping[str, str]
    through: Mapping[str, str]
    given: Mapping[str, str]
    target: Mapping[str, str]
    time: float | None = None


@dataclass(frozen=True)
class NaturalEffect:
    """Differences in the probability of `target`, or in the mean if that is empty.

    `direct` is Y(do, M(reference)) - Y(reference), and `indirect` is Y(do) - Y(do, M(reference)); they add up to
    `total`. `share` is the indirect part of it. That is None where the two differ in sign, or the total may be zero.
    """

    do: Mapping[str, str]
    reference: Mapping[str, str]
    given: Mapping[str, str]
    target: Mapping[str, str]
    total: Estimate
    direct: Estimate
    indirect: Estimate
    share: Estimate
    time: float | None = None


@dataclass(frozen=True)
class Mediation(Tabled):
    """The natural `effects` of a treatment, and the `table` that they come from.

    They rest on independence across worlds, which no experiment can check. `means` and `mean_effects` are there for a
    numeric outcome, or if they were asked for. The other fields are those of an `Effect`.
    """

    query: Query
    table: tuple[NestedOutcome, ...]
    effects: tuple[NaturalEffect, ...]
    means: tuple[NestedOutcome, ...]
    mean_effects: tuple[NaturalEffect, ...]
    notes: tuple[str, ...]
    n: float | None = None
    level: float | None = None
    method: str | None = None
    regressions: tuple[str, ...] = ()
    learner: str | None = None
    overlap: tuple[Overlap, ...] = ()
    balance: tuple[Balance, ...] = ()
    at_risk: tuple[AtRisk, ...] = ()
    follow_up: str | None = None
    hidden_states: int | None = None
    labels: Mapping[str, str] = field(default_factory=lambda: FrozenMap({}), repr=False, compare=False)
    events: tuple[EventCount, ...] = field(default=(), repr=False)
    population: TargetPopulation | None = field(default=None, repr=False)
    imputation: Imputation | None = field(default=None, repr=False)

    _SHEETS = ("table", "effects"), ("means", "mean_effects")

    def _columns(self, name: str) -> tuple[Columns, int]:
        rows = getattr(self, name)
        if name != "table":
            return columns_of(rows, ["target"] if name.startswith("mean") else []), len(rows)
        columns = columns_of(rows)
        figures = {"p": columns.pop("value", [])} | {title: columns.pop(title, []) for title in ("se", "low", "high")}
        return columns | ({"p": figures["p"]} if self.n is None else figures), len(rows)

    def _heading(self) -> dict[str, Any]:
        return {"through": self.query.through, "table": None, "effects": []}
