"""The table of probabilities, or of means, as CSV or Markdown."""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import cache

from causalq.files.spreadsheet import csv_field
from causalq.model.query import Query, mean_notation, regime_axes
from causalq.results.bounds import Bounds
from causalq.results.columns import Columns, with_figures
from causalq.results.effect import Effect
from causalq.results.mediation import Mediation
from causalq.words import printable

Cell = str | float | None


def effect_table(effect: Effect, style: str) -> str:
    columns, query = effect.to_dict(), effect.query
    if style == "csv":
        return csv_text(columns)
    header = _titles(columns, query)
    labels = _labels(query, bool(effect.means))
    header[labels] = mean_notation(query, query.at) if effect.means else str(query)
    return markdown_text(columns, header, labels)


def bounds_table(found: Bounds, style: str) -> str:
    columns = found.to_dict()
    if style == "csv":
        return csv_text(columns)
    return markdown_text(columns, _titles(columns, found.query), _labels(found.query, bool(found.means)))


def mediation_table(found: Mediation, style: str) -> str:
    """Markdown has the effects too."""
    columns, query = found.to_dict(), found.query
    if style == "csv":
        return csv_text(columns)
    names = query.do + query.given if found.means else query.do + query.given + query.target
    fields = ("value",) if found.n is None else ("value", "se", "low", "high")
    entries = [
        ({**effect.do, **effect.given, **effect.target}, part, getattr(effect, part))
        for effect in (found.mean_effects if found.means else found.effects)
        for part in ("total", "direct", "indirect")
    ]
    figures: Columns = {"effect": [part for _, part, _ in entries]}
    figures |= {name: [getattr(estimate, name) for _, _, estimate in entries] for name in fields}
    effects = with_figures({name: [states[name] for states, _, _ in entries] for name in names}, figures)
    return "\n".join(markdown_text(each, _titles(each, query), len(names) + 1) for each in (effects, columns))


def _titles(columns: Columns, query: Query) -> list[str]:
    return [f"do({name})" if name in query.do else name for name in columns]


def _labels(query: Query, of_means: bool) -> int:
    """How many columns hold states."""
    return len(regime_axes(query)) + len(query.given) + len(query.among) + (0 if of_means else len(query.target))


def csv_text(columns: Columns) -> str:
    """An undefined number is an empty field."""
    quoted = cache(csv_field)

    def field(cell: Cell) -> str:
        if cell is None:
            return ""
        return quoted(cell) if isinstance(cell, str) else repr(cell).lower()

    lines = [columns, *zip(*columns.values(), strict=True)]
    return "".join(",".join(map(field, line)) + "\n" for line in lines)


def markdown_text(columns: Columns, header: Sequence[str], labels: int) -> str:
    lines = [[_escaped(word) for word in header], ["---"] * labels + ["---:"] * (len(header) - labels)]
    lines += [list(map(_markdown_cell, row)) for row in zip(*columns.values(), strict=True)]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def _markdown_cell(cell: Cell) -> str:
    if cell is None:
        return "undefined"
    if isinstance(cell, bool):
        return "yes" if cell else "no"
    return _escaped(cell) if isinstance(cell, str) else f"{cell:.6g}"


def _escaped(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|&~$]", r"\\\g<0>", printable(text))
