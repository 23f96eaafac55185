"""Estimates and their intervals, as every page writes them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Protocol, TypeVar

from causalq.render.text.page import RARE, Page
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


def formatter(form: str) -> Callable[[float | None], str]:
    return lambda value: "undefined" if value is None else format(value, form)


def form_of_means(values: Iterable[float | None]) -> str:
    """Four decimals; fewer for large numbers, and an exponent for tiny or vast ones."""
    largest = max((abs(value) for value in values if value), default=1.0)
    if not 0.01 <= largest < 1e12:
        return ".4e"
    return ",.4f" if largest < 1000 else ",.2f"


def form_of_risks(probabilities: Iterable[float | None]) -> str:
    """For differences among them. Those of rare events would all read as zero in four decimals."""
    return "+.3e" if 0 < max((p for p in probabilities if p), default=0) < RARE else "+.4f"


def interval_title(level: float | None) -> str:
    return "" if level is None else f"{100 * level:g}% interval"


def interval(low: float | None, high: float | None, number: Callable[[float], str]) -> str:
    if low is None:
        return ""
    return f"{number(low)} to {'infinity' if high is None else number(high)}"


def write_estimates(
    page: Page, level: float | None, rows: Sequence[tuple[str, Estimate]], form: str, error_form: str
) -> None:
    """With no `level`, they are exact."""
    number = formatter(form)
    if level is None:
        page.equations((label, number(found.value)) for label, found in rows)
        return
    lines = []
    for label, found in rows:
        se = "" if found.se is None else format(found.se, error_form)
        lines.append((label, number(found.value), se, interval(found.low, found.high, number)))
    page.table(lines, ("", "estimate", "std. error", interval_title(level)), right={1, 2})
