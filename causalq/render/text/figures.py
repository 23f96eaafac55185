"""Write the lines of a sheet, with their confidence intervals, in the same way on every page."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from causalq.render.digits import Number
from causalq.render.text.page import Page
from causalq.results.effect import EventCount
from causalq.results.sheet import Figure, Sheet, Tabled
from causalq.words import counted, listing

ROWS = 32  # of one table; the whole then stays within about two screens


def without_mirrors(page: Page, sheet: Sheet) -> Sheet:
    return sheet if page.whole else sheet.second_outcomes()


def estimated_from(result: Tabled) -> str:
    return "" if result.n is None else f", estimated from {counted(result.n, 'unit')}"


def events_in_words(counts: Sequence[EventCount]) -> str:
    """Say how many events and censored units were read, and by which values."""

    def one(count: EventCount) -> str:
        units = counted(count.units, "censored unit" if count.censored else "event")
        if count.column is not None:
            return f"{units} with {count.column}={count.value}"
        return f"{units} whose record just stops" if count.units else "no censored units"

    return listing(map(one, counts), 12)


def interval_title(level: float | None) -> str:
    return "" if level is None else f"{100 * level:g}% interval"


def interval(low: float | None, high: float | None, number: Callable[[float], str]) -> str:
    if low is None:
        return ""
    return f"{number(low)} to {'infinity' if high is None else number(high)}"


def write_sheet(
    page: Page, sheet: Sheet, number: Number, error: Number, noun: str = "row", stars: bool = False
) -> None:
    """Write the first lines of a sheet, and count the rest. With `stars`, mark the bounds that are not sharp."""
    rows = [(line.label, line.figure()) for line in page.first(sheet, ROWS)]
    if sheet.has_bounds:
        _write_bounds(page, sheet.level, rows, number, stars)
    else:
        write_estimates(page, sheet.level, rows, number, error)
    page.more(len(sheet), len(rows), noun)


def write_estimates(
    page: Page, level: float | None, rows: Sequence[tuple[str, Figure]], number: Number, error: Number
) -> None:
    """Write labelled numbers with standard errors and confidence intervals; or, with no `level`, as equations."""
    if level is None:
        page.equations((label, number(figure.value)) for label, figure in rows)
        return
    lines = []
    for label, figure in rows:
        se = "" if figure.se is None else error(figure.se)
        lines.append((label, number(figure.value), se, interval(figure.low, figure.high, number)))
    page.table(lines, ("", "estimate", "std. error", interval_title(level)), right={1, 2})


def _write_bounds(
    page: Page, level: float | None, rows: Sequence[tuple[str, Figure]], number: Number, stars: bool
) -> None:
    columns = [["", *(label for label, _ in rows)]]
    columns.append(["lower", *(number(each.value) for _, each in rows)])
    columns.append(["upper", *(number(each.upper) for _, each in rows)])
    if stars:
        columns.append(["", *("" if each.sharp or each.value is None else "*" for _, each in rows)])
    if level is not None:
        columns.append([f"{100 * level:g}% limits", *(interval(each.low, each.high, number) for _, each in rows)])
    header, *lines = zip(*columns, strict=True)
    page.table(lines, header, right={1, 2})
