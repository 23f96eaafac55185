"""Estimates and their intervals, as every page writes them."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Protocol, TypeVar

from causalq.render.digits import Number
from causalq.render.text.page import Page
from causalq.results.effect import Estimate

ROWS = 32  # of one table; the whole then stays within about two screens


class _OfAnOutcome(Protocol):
    @property
    def target(self) -> Mapping[str, str]: ...


Row = TypeVar("Row", bound=_OfAnOutcome)


def second_outcomes(rows: Sequence[Row]) -> Sequence[Row]:
    """Of two outcomes, the first only mirrors the second."""
    outcomes = list(dict.fromkeys(row.target for row in rows))
    return [row for row in rows if row.target == outcomes[1]] if len(outcomes) == 2 else rows


def without_mirrors(page: Page, rows: Sequence[Row]) -> Sequence[Row]:
    return rows if page.whole else second_outcomes(rows)


def interval_title(level: float | None) -> str:
    return "" if level is None else f"{100 * level:g}% interval"


def interval(low: float | None, high: float | None, number: Callable[[float], str]) -> str:
    if low is None:
        return ""
    return f"{number(low)} to {'infinity' if high is None else number(high)}"


def write_estimates(
    page: Page, level: float | None, rows: Sequence[tuple[str, Estimate]], number: Number, error: Number
) -> None:
    """With no `level`, they are exact."""
    if level is None:
        page.equations((label, number(found.value)) for label, found in rows)
        return
    lines = []
    for label, found in rows:
        se = "" if found.se is None else error(found.se)
        lines.append((label, number(found.value), se, interval(found.low, found.high, number)))
    page.table(lines, ("", "estimate", "std. error", interval_title(level)), right={1, 2})
