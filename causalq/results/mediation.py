"""How much of an effect passes through some mediators."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from causalq.model.query import Query
from causalq.results.columns import with_figures
from causalq.results.effect import Estimate
from causalq.results.showing import Shown


@dataclass(frozen=True)
class NestedOutcome(Estimate):
    """The chance of `target`, or the mean if that is empty, under do(do) with the mediators as under do(through)."""

    do: Mapping[str, str]
    through: Mapping[str, str]
    given: Mapping[str, str]
    target: Mapping[str, str]


@dataclass(frozen=True)
class NaturalEffect:
    """Differences in the chance of `target`, or in the mean if that is empty.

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


@dataclass(frozen=True)
class Mediation(Shown):
    """The natural `effects` of a treatment, and the `table` that they come from.

    They rest on independence across worlds, which no experiment can check. `means` and `mean_effects` are there for a
    numeric target, or if they were asked for. The other fields are those of an `Effect`.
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

    def to_dict(self) -> dict[str, list[Any]]:
        """The table by column, ready for a data frame; or that of the means, if there are any."""
        query, rows = self.query, self.means if self.means else self.table
        names = query.do + query.given if self.means else query.do + query.given + query.target
        labels = {name: [{**row.do, **row.given, **row.target}[name] for row in rows] for name in names}
        figures: dict[str, list[Any]] = {"through": [row.through[query.do[0]] for row in rows]}
        figures["mean" if self.means else "p"] = [row.value for row in rows]
        if self.n is not None:
            figures |= {name: [getattr(row, name) for row in rows] for name in ("se", "low", "high")}
        return with_figures(labels, figures)
