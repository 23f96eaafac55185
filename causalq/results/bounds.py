"""These results hold the bounds on an effect."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from causalq.model.frozen import FrozenMap
from causalq.model.query import Query
from causalq.results.effect import Estimate
from causalq.results.sheet import Columns, Tabled, columns_of


@dataclass(frozen=True)
class Bound:
    """P(target | given, do(do)) lies from `lower` to `upper`; or its mean does, if `target` is empty.

    With a `reference`, it is the difference from the same with the treatments at those states. `sharp` is true only if
    models that attain both ends are known to exist. With data, `low` and `high` are confidence limits for the true
    value. What is undefined or not estimated is None.
    """

    do: Mapping[str, str]
    reference: Mapping[str, str]
    given: Mapping[str, str]
    target: Mapping[str, str]
    lower: float | None
    upper: float | None
    sharp: bool
    low: float | None
    high: float | None


@dataclass(frozen=True)
class ComplierEffect(Estimate):
    """A risk difference, or a mean's if `target` is empty, among the `share` of units whom `instrument` moves."""

    do: Mapping[str, str]
    reference: Mapping[str, str]
    given: Mapping[str, str]
    target: Mapping[str, str]
    instrument: str
    share: float | None


@dataclass(frozen=True)
class DoubtedBound:
    """The bounds on a difference, and their limits, if at most a `share` of the units use a doubted arrow.

    They are None if the numbers need a larger share.
    """

    share: float
    lower: float | None
    upper: float | None
    low: float | None
    high: float | None


@dataclass(frozen=True)
class Bounds(Tabled):
    """What the numbers still say of an effect, under the graph and the `assumptions`.

    `table` has each probability, and `contrasts` each risk difference; `means` and `mean_differences` are there if
    they were asked for. `kind` is "identified"; "program", for a linear program over whole districts; or, where that
    is too large, "relaxed" or "graph-free". `compliers` and `complier_mean_differences` need an assumption on a binary
    instrument and treatment. `orders` has the states of the assumptions' variables, from lowest to highest. With data,
    there are `n` units, and the limits are at `level`. `notes` has every warning; read them.

    At most a `share` of the units use the arrow in `doubt`. If no share was named, the tables are for any, and `curve`
    has the difference's bounds as it grows: they first hold 0 at `zero_at`, and their limits at `limits_zero_at`.
    """

    query: Query
    identifiable: bool
    kind: str
    table: tuple[Bound, ...]
    contrasts: tuple[Bound, ...]
    means: tuple[Bound, ...]
    mean_differences: tuple[Bound, ...]
    compliers: tuple[ComplierEffect, ...] = ()
    complier_mean_differences: tuple[ComplierEffect, ...] = ()
    assumptions: tuple[str, ...] = ()
    n: float | None = None
    level: float | None = None
    notes: tuple[str, ...] = ()
    orders: Mapping[str, tuple[str, ...]] = field(default_factory=lambda: FrozenMap({}))
    doubt: str | None = None
    share: float | None = None
    curve: tuple[DoubtedBound, ...] = ()
    zero_at: float | None = None
    limits_zero_at: float | None = None

    _SHEETS = ("table", "contrasts", "compliers"), ("means", "mean_differences", "complier_mean_differences")

    def _columns(self, name: str) -> tuple[Columns, int]:
        rows = getattr(self, name)
        if not rows or isinstance(rows[0], ComplierEffect):
            return columns_of(rows), len(rows)
        without = [role for role in ("reference", "target") if not getattr(rows[0], role)]
        return columns_of(rows, [*without, "low", "high"] if self.n is None else without), len(rows)

    def _heading(self) -> dict[str, Any]:
        heading: dict[str, Any] = {
            "identifiable": self.identifiable,
            "kind": self.kind,
            "assumptions": self.assumptions,
        }
        if self.doubt is not None:
            heading |= {"doubt": self.doubt, "share": self.share}
        if self.curve:
            heading |= {
                "curve": list(map(vars, self.curve)),
                "zero_at": self.zero_at,
                "limits_zero_at": self.limits_zero_at,
            }
        return heading | {"table": [], "contrasts": []} | ({"orders": dict(self.orders)} if self.orders else {})


def all_rows(bounds: Bounds) -> tuple[Bound, ...]:
    return (*bounds.table, *bounds.contrasts, *bounds.means, *bounds.mean_differences)
