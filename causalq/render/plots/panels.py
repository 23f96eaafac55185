"""Choose what a plot shows of a result: the estimates in one panel, and their differences in another.

A report has further panels: overlap, balance, and one effect by several methods.
"""

from collections.abc import Iterable, Mapping, Sequence
from itertools import chain, islice
from typing import NamedTuple

from causalq.errors import InputError
from causalq.model.labels import NO_STATES
from causalq.model.notation import labels_text, parse_edge
from causalq.model.points import value_of
from causalq.model.query import mean_notation, notation, time_axis
from causalq.render.digits import Number, digits_of, to_its_error
from causalq.render.text.effect import local_label, local_title, outcome_label, parts_of
from causalq.render.text.estimands import comparison_label, has_one_outcome
from causalq.render.text.page import interval
from causalq.results.bounds import Bounds
from causalq.results.effect import AtRisk, Balance, Effect, Estimate, Overlap, regime_text, weighted
from causalq.results.instrumental import InstrumentalEffect, local_effects
from causalq.results.sensitivity import Robustness, Sensitivity
from causalq.results.sheet import Figure, Sheet, Sheets, Tabled, main_sheets, sheets_of
from causalq.words import amount, listing

_LONG_LABEL = 140  # characters; about three lines
_MOST_ENTRIES = 18  # in a panel, which then still fits on a page
_MOST_SERIES = 6
_FEWEST_POINTS = 3  # of a curve

_MOST_STUDY_ENTRIES = 12


class Entry(NamedTuple):
    """An entry is a bar, or a point if its ends meet, or undefined if they are None. Its limits are `low`, `high`."""

    label: str
    figures: str
    lower: float | None
    upper: float | None
    low: float | None
    high: float | None
    before: float | None = None  # a ring, for what the number is set beside


class Panel(NamedTuple):
    title: str
    entries: Sequence[Entry]
    total: int  # of the entries that there would be with no limit
    level: float | None
    kind: str  # "probability", "mean" or "difference"
    remark: str = ""  # in place of the usual key

    @property
    def has_bounds(self) -> bool:
        return any(entry.lower != entry.upper for entry in self.entries)

    @property
    def key(self) -> str:
        parts = [self.remark] if self.remark else ["Bars: bounds."] * self.has_bounds
        if self.level is not None:
            parts.append(f"Lines: {100 * self.level:g}% {'limits' if self.has_bounds else 'confidence intervals'}.")
        if self.total > len(self.entries):
            parts.append(f"The first {len(self.entries)} of {self.total:,}.")
        return " ".join(parts)

    @property
    def in_words(self) -> str:
        return f"{self.title}. " + "; ".join(f"{entry.label}: {entry.figures}" for entry in self.entries)


class Series(NamedTuple):
    label: str
    points: Sequence[tuple[float, float | None, float | None, float | None]]  # each place, its value and its limits


class CurvePanel(NamedTuple):
    title: str
    along: str
    series: Sequence[Series]
    total: int  # of the series that there would be with no limit
    level: float | None
    kind: str
    at_risk: Sequence[AtRisk] = ()

    @property
    def key(self) -> str:
        parts = [] if self.level is None else [f"Bands: {100 * self.level:g}% pointwise confidence intervals."]
        if self.total > len(self.series):
            parts.append(f"{len(self.series)} of {self.total:,} curves.")
        return " ".join(parts)

    @property
    def in_words(self) -> str:
        def values(series: Series) -> str:
            some = series.points[:: -(-len(series.points) // _MOST_ENTRIES)]
            return ", ".join(f"{value:.4g} at {at:g}" for at, value, _, _ in some if value is not None)

        return f"{self.title}, by {self.along}. " + "; ".join(f"{each.label}: {values(each)}" for each in self.series)


class Contours(NamedTuple):
    row: Robustness
    ends: Sequence[str]
    marks: Sequence[tuple[str, float, float]]  # each benchmark, with its shares of the other end and of the outcome

    @property
    def title(self) -> str:
        return f"{self.row.effect[0].upper()}{self.row.effect[1:]}, if a hidden cause did its worst"

    @property
    def key(self) -> str:
        dashed = " Dashed: its interval reaches 0." if self.row.interval else ""
        return f"Solid orange: the estimate is 0.{dashed}{' Diamonds: as strong as a covariate.' * bool(self.marks)}"

    @property
    def in_words(self) -> str:
        marks = "".join(f"; {label}: {other:.1%} and {target:.1%}" for label, other, target in self.marks)
        return f"{self.title}, along {self.row.edge}. It is 0 at {self.row.value:.1%} of both ends{marks}"


AnyPanel = Panel | CurvePanel | Contours


def panels_of(
    result: Tabled | Sensitivity | InstrumentalEffect, labels: Mapping[str, str] = NO_STATES
) -> Sequence[AnyPanel]:
    """The titles and the axes take the variables' `labels`, and any that the result has from its data."""
    labels = {**getattr(result, "labels", {}), **labels}
    if isinstance(result, Sensitivity):
        return _contours_of(result, labels)
    if isinstance(result, InstrumentalEffect):
        return _by_instrument(result)
    first, *others = (
        panel._replace(along=labels.get(panel.along, panel.along)) if isinstance(panel, CurvePanel) else panel
        for panel in _of_numbers(result)
    )
    if first.kind != "difference" and (label := labels.get(result.query.target[0])) and len(result.query.target) == 1:
        first = first._replace(title=f"{first.title}{' of' if first.kind == 'mean' else ':'} {label}")
    return [first, *others]


def _of_numbers(result: Tabled) -> Sequence[Panel | CurvePanel]:
    if isinstance(result, Bounds) and result.curve:
        return [_of_a_doubt(result)]
    if isinstance(result, Effect) and result.along is not None and len(result.axes[result.along]) >= _FEWEST_POINTS:
        sheets = sheets_of(result, of_means=result.p is None) if result.query.times else main_sheets(result)
        first, *others = _curves_of(sheets, result.along)
        return [first._replace(at_risk=result.at_risk) if result.along == time_axis(result.query) else first, *others]
    return _estimates_of(result)


def _contours_of(result: Sensitivity, labels: Mapping[str, str]) -> list[Contours]:
    if not result.robustness:
        raise InputError("the plot is of a hidden cause's strength, and none is worked out here; leave out --plot")
    row = result.robustness[0]
    own = (each for each in result.benchmarks if (each.edge, each.effect) == (row.edge, row.effect))
    marks = [(f"{b.times} x {b.like}", b.of_other, b.of_target or 0.0) for b in own if b.of_other is not None]
    return [Contours(row, [labels.get(name, name) for name in parse_edge(row.edge)[0]], marks)]


def _by_instrument(result: InstrumentalEffect) -> list[Panel | CurvePanel]:
    """Give each outcome a panel. A band cannot show an unbounded interval, so curves need all to be bounded."""
    query = result.query
    effects = local_effects(result)
    by = f"by {listing(result.instruments)}"
    defined = [each for each in effects if each.value is not None]
    are_curves = len(query.times) >= _FEWEST_POINTS and all(each.low is not None for each in defined)
    panels: list[Panel | CurvePanel] = []
    for target in dict.fromkeys(each.target for each in effects):
        own = [each for each in effects if each.target == target]
        title = local_title(result, target) if query.times else f"The change in {result.change}"
        if are_curves:
            series = [
                Series(
                    labels_text(given) or by, [(e.time or 0, e.value, e.low, e.high) for e in own if e.given == given]
                )
                for given in dict.fromkeys(each.given for each in own)
            ]
            panels.append(
                CurvePanel(title, time_axis(query), series[:_MOST_SERIES], len(series), result.level, "difference")
            )
            continue
        panels.append(estimates_panel(title, {local_label(query, each) or by: each for each in own}, result.level))
        if differences := [each for each in result.modification if each.target == target]:
            title = f"Less that where {labels_text(differences[0].reference_given)}"
            panels.append(
                estimates_panel(title, {local_label(query, each): each for each in differences}, result.level)
            )
    return panels


def _of_a_doubt(bounds: Bounds) -> CurvePanel:
    known = [each for each in bounds.curve if each.lower is not None]
    upper = Series("upper bound", [(each.share, each.upper, each.upper, each.high) for each in known])
    lower = Series("lower bound", [(each.share, each.lower, each.low, each.lower) for each in known])
    return CurvePanel(
        "Bounds on the difference", f"share that uses {bounds.doubt}", [upper, lower], 2, bounds.level, "difference"
    )


def _curves_of(sheets: Sheets, along: str) -> list[CurvePanel]:
    def curves(title: str, sheet: Sheet, kind: str) -> CurvePanel:
        points: dict[str, list[tuple[float, float | None, float | None, float | None]]] = {}
        for line in sheet:
            value, _, _, low, high, _ = line.figure(sheet.measures[0])
            others = {name: state for name, state in line.states.items() if name != along}
            label = (notation if line.target else mean_notation)(sheet.query, others)
            label = f"difference in {label}" if kind == "difference" else label
            differing = [name for name, state in line.reference.items() if line.do[name] != state]
            if label not in points and differing == [along]:  # the reference itself is on this curve
                points[label] = [(value_of(along, line.reference[along]), 0.0, 0.0, 0.0)]
            points.setdefault(label, []).append((value_of(along, line.states[along]), value, low, high))
        series = [Series(*entry) for entry in points.items()]
        return CurvePanel(title, along, series[:_MOST_SERIES], len(series), sheet.level, kind)

    outcomes, differences, _ = sheets
    kind = "mean" if sheets.of_means else "probability"
    panels = [curves(kind.capitalize(), outcomes.second_outcomes(), kind)]
    if differences:
        title = f"{'Mean difference' if sheets.of_means else 'Risk difference'} from {differences[0].against}"
        panels.append(curves(title, differences.second_outcomes(), "difference"))
    return panels


def _estimates_of(result: Tabled) -> list[Panel]:
    sheets = main_sheets(result)
    digits = digits_of(sheets)
    kind = "mean" if sheets.of_means else "probability"
    outcomes = sheets.outcomes.side_by_side()
    differences = sheets.differences
    compliers = sheets.compliers
    entries = (_entry(line.label, line.figure(), digits.outcome) for line in outcomes)
    panels = [_panel(kind.capitalize(), entries, len(outcomes), result.level, kind)]
    if differences and result.query.through:
        panels.append(_of_natural_effects(differences.second_outcomes(), digits.difference))
    elif differences:
        differences = differences.side_by_side()
        compliers = compliers.second_outcomes()
        signed = digits.difference
        with_outcome = not has_one_outcome(differences)
        of_all = (
            _entry(comparison_label(line, with_outcome), line.figure(differences.measures[0]), signed)
            for line in differences
        )
        of_some = (
            _entry(
                f"{comparison_label(line, with_outcome)}, compliers with {line.cells['instrument']}",
                line.figure(),
                signed,
            )
            for line in compliers
        )
        title = f"{'Mean difference' if sheets.of_means else 'Risk difference'} from {differences[0].against}"
        total = len(differences) + len(compliers)
        panels.append(_panel(title, chain(of_all, of_some), total, result.level, "difference"))
    labels = [entry.label for panel in panels for entry in panel.entries]
    return [
        panel._replace(entries=[entry._replace(label=_brief(entry.label, labels)) for entry in panel.entries])
        for panel in panels
    ]


def _brief(label: str, every: Sequence[str]) -> str:
    """Shorten a long label by the settings that all the labels have, and never by one that tells it from another."""
    if len(label) <= _LONG_LABEL:
        return label
    first, *middle = label.split(", ")
    shared = set(middle[:-1]).intersection(*(other.split(", ") for other in every if ", " in other))
    kept = [first]
    for part in middle:
        if part not in shared:
            kept.append(part)
        elif kept[-1] != "...":
            kept.append("...")
    return ", ".join(kept)


def _panel(title: str, entries: Iterable[Entry], total: int, level: float | None, kind: str) -> Panel:
    return Panel(title, list(islice(entries, _MOST_ENTRIES)), total, level, kind)


def _entry(label: str, figure: Figure, number: Number) -> Entry:
    value, upper, _, low, high, _ = figure
    if value != upper:
        return Entry(label, f"{number(value)} to {number(upper)}", value, upper, low, high)
    limits = "" if low is None else f" ({interval(low, high, number)})"
    return Entry(label, number(value) + limits, value, value, low, high)


def _of_natural_effects(sheet: Sheet, signed: Number) -> Panel:
    subjects = [f"{outcome_label(line)} under do({labels_text(line.do)})" for line in sheet]
    entries = [
        _entry(name if len(sheet) == 1 else f"{subject}: {name}", figure, signed)
        for subject, line in zip(subjects, sheet, strict=True)
        for name, figure in parts_of(line)
    ]
    title = f"Change in {subjects[0]}," if len(sheet) == 1 else "Change"
    return _panel(f"{title} from {sheet[0].against}", entries, len(entries), sheet.level, "difference")


# The further plots of a study's report: its overlap and balance, and one effect by several methods.


def overlap_panel(rows: Sequence[Overlap]) -> Panel:
    entries = [
        Entry(
            regime_text(row), f"{amount(round(size))} of {amount(weighted(row))}", 0.0, size, None, None, weighted(row)
        )
        for row in rows[:_MOST_STUDY_ENTRIES]
        for size in [row.effective_units]
    ]
    return Panel("Overlap: effective sample sizes", entries, len(rows), None, "mean", "Bars: effective. Rings: all.")


def propensity_panel(
    treatment: str, state: str, middles: Sequence[float], shares: Mapping[str, Sequence[float]]
) -> CurvePanel:
    series = [
        Series(f"{treatment} = {arm}", [(at, share, None, None) for at, share in zip(middles, own, strict=True)])
        for arm, own in shares.items()
    ]
    along = f"probability of {treatment} = {state}"
    return CurvePanel("Propensity scores: share of each arm", along, series[:_MOST_SERIES], len(series), None, "mean")


def balance_panel(rows: Sequence[Balance], labels: Mapping[str, str]) -> Panel:
    entries = []
    for row in sorted(rows, key=lambda row: -max(abs(row.before), abs(row.after)))[:_MOST_STUDY_ENTRIES]:
        label = labels.get(row.variable, row.variable) + ("" if row.state is None else f" = {row.state}")
        entries.append(
            Entry(label, f"{row.before:+.2f} to {row.after:+.2f}", row.after, row.after, None, None, row.before)
        )
    title = "Balance: standardised mean differences"
    return Panel(title, entries, len(rows), None, "difference", "Rings: before weighting. Dots: after.")


def estimates_panel(title: str, estimates: Mapping[str, Estimate], level: float | None) -> Panel:
    number = to_its_error(min((each.se for each in estimates.values() if each.se), default=None))
    entries = []
    for label, each in estimates.items():
        limits = "unbounded" if each.low is None else interval(each.low, each.high, number)
        figures = number(each.value) + ("" if each.value is None else f" ({limits})")
        entries.append(Entry(label, figures, each.value, each.value, each.low, each.high))
    return _panel(title, entries, len(entries), level, "difference")
