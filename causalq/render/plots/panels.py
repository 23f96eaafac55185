"""What a plot shows of each kind of result: the estimates in one panel, and their differences in another."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from itertools import islice
from typing import NamedTuple

from causalq.model.notation import labels_text
from causalq.model.query import Query, mean_notation, notation
from causalq.render.highlights import parts_of_mediation, probabilities_of, ranges_of, side_by_side
from causalq.render.text.bounds import label
from causalq.render.text.effect import reference_text, risks_compared
from causalq.render.text.figures import form_of_means, form_of_risks, formatter, interval, second_outcomes
from causalq.render.text.mediation import effect_label, outcome_label, parts_of
from causalq.render.text.page import probability
from causalq.results.bounds import Bound, Bounds
from causalq.results.effect import Effect, Estimate, states_of
from causalq.results.mediation import Mediation

MOST_ENTRIES = 18  # in a panel, which then still fits on a page

Number = Callable[[float | None], str]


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
    if isinstance(result, Effect):
        found = _of_means(result) if result.means else _of_probabilities(result)
    else:
        found = _of_bounds(result) if isinstance(result, Bounds) else _of_mediation(result)
    return [panel for panel in found if panel.entries]


def _panel(title: str, entries: Iterable[Entry], total: int, level: float | None, kind: str) -> Panel:
    return Panel(title, list(islice(entries, MOST_ENTRIES)), total, level, kind)


def _point(name: str, found: Estimate, number: Number) -> Entry:
    limits = "" if found.low is None else f" ({interval(found.low, found.high, number)})"
    return Entry(name, number(found.value) + limits, found.value, found.value, found.low, found.high)


def _of_probabilities(effect: Effect) -> list[Panel]:
    query, (first, total) = effect.query, probabilities_of(effect, MOST_ENTRIES)
    points = (_point(notation(query, states), found, probability) for states, found in first)
    panels = [_panel("Probability", points, total, effect.level, "probability")]
    if contrasts := side_by_side(second_outcomes(effect.contrasts)):
        number = formatter(form_of_risks(risks_compared(effect)))
        points = (_point(notation(query, states_of(query, each)), each.difference, number) for each in contrasts)
        title = f"Risk difference from {reference_text(contrasts[0])}"
        panels.append(_panel(title, points, len(contrasts), effect.level, "difference"))
    return panels


def _of_means(effect: Effect) -> list[Panel]:
    query, form = effect.query, form_of_means(mean.value for mean in effect.means)
    points = (
        _point(mean_notation(query, states_of(query, each)), each, formatter(form))
        for each in side_by_side(effect.means)
    )
    panels = [_panel("Mean", points, len(effect.means), effect.level, "mean")]
    if differences := side_by_side(effect.mean_differences):
        number = formatter(f"+{form}")
        points = (_point(mean_notation(query, states_of(query, each)), each, number) for each in differences)
        title = f"Difference from {reference_text(differences[0])}"
        panels.append(_panel(title, points, len(differences), effect.level, "difference"))
    return panels


def _bar(query: Query, row: Bound, number: Number) -> Entry:
    if row.lower == row.upper:
        return _point(label(query, row), Estimate(row.lower, None, row.low, row.high), number)
    figures = f"{number(row.lower)} to {number(row.upper)}"
    return Entry(label(query, row), figures, row.lower, row.upper, row.low, row.high)


def _of_bounds(found: Bounds) -> list[Panel]:
    query, (outcomes, differences, compliers, form) = found.query, ranges_of(found)
    number, signed = formatter(form), formatter(f"+{form}")
    kind, title = ("mean", "Difference") if found.means else ("probability", "Risk difference")
    bars = (_bar(query, row, number) for row in outcomes)
    panels = [_panel(kind.capitalize(), bars, len(outcomes), found.level, kind)]
    if differences:
        entries = [_bar(query, row, signed) for row in differences]
        entries += [_point(f"{label(query, row)}, compliers with {row.instrument}", row, signed) for row in compliers]
        title += f" from do({labels_text(differences[0].reference)})"
        panels.append(_panel(title, entries, len(entries), found.level, "difference"))
    return panels


def _of_mediation(found: Mediation) -> list[Panel]:
    query, (outcomes, effects, form) = found.query, parts_of_mediation(found)
    kind = "mean" if found.means else "probability"
    points = (_point(outcome_label(query, row), row, formatter(form)) for row in outcomes)
    panels = [_panel(kind.capitalize(), points, len(outcomes), found.level, kind)]
    if not effects:
        return panels
    subjects = [f"{effect_label(query, each)} under do({labels_text(each.do)})" for each in effects]
    parts = [
        _point(name if len(effects) == 1 else f"{subject}: {name}", part, formatter(f"+{form}"))
        for subject, effect in zip(subjects, effects, strict=True)
        for name, part in parts_of(effect)
    ]
    title = f"Change in {subjects[0]}," if len(effects) == 1 else "Change"
    title += f" from do({labels_text(effects[0].reference)})"
    return [*panels, _panel(title, parts, len(parts), found.level, "difference")]
