"""What a plot shows of each kind of result: the estimates in one panel, and their differences in another."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import islice
from typing import NamedTuple

from causalq.model.notation import labels_text
from causalq.model.query import Query, mean_notation, notation
from causalq.render.digits import Digits, Number, digits_of
from causalq.render.highlights import parts_of_mediation, probabilities_of, ranges_of, side_by_side
from causalq.render.text.bounds import label
from causalq.render.text.effect import reference_text
from causalq.render.text.figures import interval, second_outcomes
from causalq.render.text.mediation import effect_label, outcome_label, parts_of
from causalq.results.bounds import Bound, Bounds
from causalq.results.effect import Effect, Estimate, states_of
from causalq.results.mediation import Mediation

_LONG_LABEL = 140  # characters; about three lines
MOST_ENTRIES = 18  # in a panel, which then still fits on a page


class Entry(NamedTuple):
    """A point if the two ends meet; undefined if they are None. `low` and `high` are its interval, or its limits."""

    label: str
    figures: str
    lower: float | None
    upper: float | None
    low: float | None
    high: float | None


class Panel(NamedTuple):
    title: str
    entries: Sequence[Entry]
    total: int  # of the entries that there would be with no limit
    level: float | None
    kind: str  # "probability", "mean" or "difference"

    @property
    def has_bounds(self) -> bool:
        return any(entry.lower != entry.upper for entry in self.entries)

    @property
    def key(self) -> str:
        parts = ["Bars: bounds."] if self.has_bounds else []
        if self.level is not None:
            parts.append(f"Lines: {100 * self.level:g}% {'limits' if self.has_bounds else 'intervals'}.")
        if self.total > len(self.entries):
            parts.append(f"The first {len(self.entries)} of {self.total:,}.")
        return " ".join(parts)

    @property
    def in_words(self) -> str:
        return f"{self.title}. " + "; ".join(f"{entry.label}: {entry.figures}" for entry in self.entries)


def panels_of(result: Effect | Bounds | Mediation) -> list[Panel]:
    digits = digits_of(result, of_means=bool(result.means))
    if isinstance(result, Effect):
        found = _of_means(result, digits) if result.means else _of_probabilities(result, digits)
    else:
        found = _of_bounds(result, digits) if isinstance(result, Bounds) else _of_mediation(result, digits)
    labels = [entry.label for panel in found for entry in panel.entries]
    return [
        panel._replace(entries=[entry._replace(label=_brief(entry.label, labels)) for entry in panel.entries])
        for panel in found
        if panel.entries
    ]


def _brief(label: str, every: Sequence[str]) -> str:
    """A long label loses the settings that all the labels have, and never one that tells it from another."""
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
    return Panel(title, list(islice(entries, MOST_ENTRIES)), total, level, kind)


def _point(name: str, found: Estimate, number: Number) -> Entry:
    limits = "" if found.low is None else f" ({interval(found.low, found.high, number)})"
    return Entry(name, number(found.value) + limits, found.value, found.value, found.low, found.high)


def _of_probabilities(effect: Effect, digits: Digits) -> list[Panel]:
    query, (first, total) = effect.query, probabilities_of(effect, MOST_ENTRIES)
    points = (_point(notation(query, states), found, digits.outcome) for states, found in first)
    panels = [_panel("Probability", points, total, effect.level, "probability")]
    if contrasts := side_by_side(second_outcomes(effect.contrasts)):
        number = digits.difference
        points = (_point(notation(query, states_of(query, each)), each.difference, number) for each in contrasts)
        title = f"Risk difference from {reference_text(contrasts[0])}"
        panels.append(_panel(title, points, len(contrasts), effect.level, "difference"))
    return panels


def _of_means(effect: Effect, digits: Digits) -> list[Panel]:
    query = effect.query
    points = (
        _point(mean_notation(query, states_of(query, each)), each, digits.outcome)
        for each in side_by_side(effect.means)
    )
    panels = [_panel("Mean", points, len(effect.means), effect.level, "mean")]
    if differences := side_by_side(effect.mean_differences):
        number = digits.difference
        points = (_point(mean_notation(query, states_of(query, each)), each, number) for each in differences)
        title = f"Difference from {reference_text(differences[0])}"
        panels.append(_panel(title, points, len(differences), effect.level, "difference"))
    return panels


def _bar(query: Query, row: Bound, number: Number) -> Entry:
    if row.lower == row.upper:
        return _point(label(query, row), Estimate(row.lower, None, row.low, row.high), number)
    figures = f"{number(row.lower)} to {number(row.upper)}"
    return Entry(label(query, row), figures, row.lower, row.upper, row.low, row.high)


def _of_bounds(found: Bounds, digits: Digits) -> list[Panel]:
    query, (outcomes, differences, compliers) = found.query, ranges_of(found)
    number, signed = digits.outcome, digits.difference
    kind, title = ("mean", "Difference") if found.means else ("probability", "Risk difference")
    bars = (_bar(query, row, number) for row in outcomes)
    panels = [_panel(kind.capitalize(), bars, len(outcomes), found.level, kind)]
    if differences:
        entries = [_bar(query, row, signed) for row in differences]
        entries += [_point(f"{label(query, row)}, compliers with {row.instrument}", row, signed) for row in compliers]
        title += f" from do({labels_text(differences[0].reference)})"
        panels.append(_panel(title, entries, len(entries), found.level, "difference"))
    return panels


def _of_mediation(found: Mediation, digits: Digits) -> list[Panel]:
    query, (outcomes, effects) = found.query, parts_of_mediation(found)
    kind = "mean" if found.means else "probability"
    points = (_point(outcome_label(query, row), row, digits.outcome) for row in outcomes)
    panels = [_panel(kind.capitalize(), points, len(outcomes), found.level, kind)]
    if not effects:
        return panels
    subjects = [f"{effect_label(query, each)} under do({labels_text(each.do)})" for each in effects]
    parts = [
        _point(name if len(effects) == 1 else f"{subject}: {name}", part, digits.difference)
        for subject, effect in zip(subjects, effects, strict=True)
        for name, part in parts_of(effect)
    ]
    title = f"Change in {subjects[0]}," if len(effects) == 1 else "Change"
    title += f" from do({labels_text(effects[0].reference)})"
    return [*panels, _panel(title, parts, len(parts), found.level, "difference")]
