"""A page is what a result is written on: a terminal, or a web page."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Sequence
from importlib import import_module
from itertools import islice

from causalq.render.digits import Number
from causalq.render.text.estimands import row_labels
from causalq.results.effect import Effect, EventCount
from causalq.results.sheet import Figure, Sheet, Tabled
from causalq.results.verdict import Verdict
from causalq.words import counted, in_runs, listing

DO = r"\bdo\([^()]{1,200}\)"  # no line breaks within this
_SMALL_P_VALUE = 0.001  # below this, three decimals would show nothing
_MOST_NAMES = 24  # about two lines of them
_LEAST_P_VALUE = 1e-300  # near the smallest float


class Page(ABC):
    """A page cuts long lists unless it is `whole`. `way_to_all` starts the sentence that says how to get the rest."""

    odds_ratios = False  # are they written, though the page is not whole?

    def __init__(self, whole: bool, way_to_all: str) -> None:
        self.reworded: Callable[[str], str] = str  # is applied to each paragraph, as to name keywords for flags
        self.whole = whole
        self.way_to_all = way_to_all

    @abstractmethod
    def blank(self) -> None: ...

    @abstractmethod
    def heading(self, text: str, style: str = "bold") -> None: ...

    @abstractmethod
    def say(self, text: str, style: str = "", indent: str = "", bullet: str = "") -> None: ...

    @abstractmethod
    def formula(self, verdict: Verdict) -> None:
        """Write a verdict's query and its formula as an equation."""

    @abstractmethod
    def code(self, title: str, text: str) -> None: ...

    @abstractmethod
    def table(self, rows: Iterable[Sequence[str]], header: Sequence[str] = (), right: Collection[int] = ()) -> None:
        """Write a table, with the columns in `right` aligned right."""

    @abstractmethod
    def equations(self, rows: Iterable[tuple[str, str]]) -> None:
        """Write labels, each with its exact value."""

    def first[T](self, items: Iterable[T], most: int) -> list[T]:
        return list(items if self.whole else islice(items, most))

    def more(self, total: int, listed: int, noun: str) -> None:
        if total > listed:
            self.say(f"... and {counted(total - listed, f'more {noun}')}; {self.way_to_all} everything", "dim", "  ")

    def names(self, names: Sequence[str], most: int = _MOST_NAMES) -> str:
        names = names if self.whole else in_runs(names)
        shown = self.first(names, most)
        if len(shown) == len(names):
            return ", ".join(names)
        return f"{', '.join(shown)}, ... ({len(names):,} in all; {self.way_to_all} them)"


def p_value(value: float | None) -> str:
    if value is None:
        return "none"
    if value < _LEAST_P_VALUE:
        return f"< {_LEAST_P_VALUE}"
    return f"{value:.1e}" if value < _SMALL_P_VALUE else f"{value:.3f}"


_WRITERS = {  # by the name of a result's class, so that only its own writer is loaded
    "Bounds": "bounds.write_bounds",
    "Cases": "effect.write_cases",
    "Effect": "effect.write_effect",
    "Fit": "fit.write_fit",
    "Implications": "fit.write_implications",
    "InstrumentalEffect": "effect.write_instrumental",
    "Mediation": "effect.write_mediation",
    "Parameterization": "structure.write_parameters",
    "Sensitivity": "sensitivity.write_sensitivity",
    "Validation": "structure.write_validation",
    "Verdict": "verdict.write_verdict",
    "Widths": "structure.write_widths",
}


def write_result(page: Page, result: object, **more: object) -> None:
    is_described = isinstance(result, Effect) and result.graph is not None
    module, _, writer = ("estimate.write_estimate" if is_described else _WRITERS[type(result).__name__]).partition(".")
    getattr(import_module(f"{__package__}.{module}"), writer)(page, result, **more)


# Write the lines of a sheet, with their confidence intervals, in the same way on every page.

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
    return "" if level is None else f"{100 * level:g}% CI"


def interval(low: float | None, high: float | None, number: Callable[[float], str]) -> str:
    if low is None:
        return ""
    return f"{number(low)} to {'infinity' if high is None else number(high)}"


def write_sheet(
    page: Page, sheet: Sheet, number: Number, error: Number, noun: str = "row", stars: bool = False
) -> None:
    """Write the first lines of a sheet, and count the rest. With `stars`, mark the bounds that are not sharp."""
    lines = page.first(sheet, ROWS)
    rows = [(label, line.figure()) for label, line in zip(row_labels(sheet, lines), lines, strict=True)]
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
        columns.append(
            [f"{100 * level:g}% confidence limits", *(interval(each.low, each.high, number) for _, each in rows)]
        )
    header, *lines = zip(*columns, strict=True)
    page.table(lines, header, right={1, 2})
