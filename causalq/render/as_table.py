"""The table of probabilities, or of means, as CSV or Markdown."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence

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
    header = titles(columns, query)
    labels = _labels(query, bool(effect.means))
    header[labels] = mean_notation(query, query.at) if effect.means else str(query)
    return markdown_text(columns, header, labels)


def bounds_table(found: Bounds, style: str) -> str:
    columns = found.to_dict()
    if style == "csv":
        return csv_text(columns)
    return markdown_text(columns, titles(columns, found.query), _labels(found.query, bool(found.means)))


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
    (reference,) = (found.mean_effects + found.effects)[0].reference.values()
    figures: Columns = {f"effect, against {query.do[0]}={reference}": [part for _, part, _ in entries]}
    figures |= {name: [getattr(estimate, name) for _, _, estimate in entries] for name in fields}
    effects = with_figures({name: [states[name] for states, _, _ in entries] for name in names}, figures)
    return "\n".join(markdown_text(each, titles(each, query), len(names) + 1) for each in (effects, columns))


def titles(columns: Columns, query: Query) -> list[str]:
    return [f"do({name})" if name in query.do else name for name in columns]


def _labels(query: Query, of_means: bool) -> int:
    """How many columns hold states."""
    return len(regime_axes(query)) + len(query.given) + len(query.among) + (0 if of_means else len(query.target))


def csv_text(columns: Columns, with_header: bool = True) -> str:
    """An undefined number is an empty field."""
    lines = list(map(",".join, zip(*map(_csv_column, columns.values()), strict=True)))
    if with_header:
        lines.insert(0, ",".join(map(csv_field, columns)))
    return "\n".join([*lines, ""])


def _csv_column(cells: Sequence[Cell]) -> Iterable[str]:
    """Each distinct cell is spelt once."""
    return map({cell: _csv_cell(cell) for cell in set(cells)}.__getitem__, cells)


def _csv_cell(cell: Cell) -> str:
    if cell is None:
        return ""
    return csv_field(cell) if isinstance(cell, str) else repr(cell).lower()


def markdown_text(columns: Columns, header: Sequence[str], labels: int) -> str:
    """With no `header`, more rows of a table that has begun."""
    lines = [list(map(_markdown_cell, row)) for row in zip(*columns.values(), strict=True)]
    if header:
        lines[:0] = [[_escaped(word) for word in header], ["---"] * labels + ["---:"] * (len(header) - labels)]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def _markdown_cell(cell: Cell) -> str:
    if cell is None:
        return "undefined"
    if isinstance(cell, bool):
        return "yes" if cell else "no"
    if isinstance(cell, int):
        return str(cell)
    return _escaped(cell) if isinstance(cell, str) else f"{cell:.6g}"


def _escaped(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|&~$]", r"\\\g<0>", printable(text))
