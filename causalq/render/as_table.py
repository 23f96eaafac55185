"""The table of probabilities, or of means, as CSV or Markdown."""

from __future__ import annotations

import re
from functools import cache

from causalq.files.spreadsheet import csv_field
from causalq.model.query import mean_notation
from causalq.results.effect import Effect
from causalq.words import printable

Cell = str | float | None


def effect_csv(effect: Effect) -> str:
    """An undefined number is an empty field."""
    columns, quoted = effect.to_dict(), cache(csv_field)

    def field(cell: Cell) -> str:
        if cell is None:
            return ""
        return quoted(cell) if isinstance(cell, str) else repr(cell)

    lines = [columns, *zip(*columns.values(), strict=True)]
    return "".join(",".join(map(field, line)) + "\n" for line in lines)


def effect_markdown(effect: Effect) -> str:
    columns, query = effect.to_dict(), effect.query
    names = len(query.do + query.given) if effect.means else len(query.do + query.given + query.target)
    header = [f"do({name})" if name in query.do else name for name in columns]
    header[names] = mean_notation(query, query.at) if effect.means else str(query)
    lines = [[_escaped(word) for word in header], ["---"] * names + ["---:"] * (len(header) - names)]
    lines += [list(map(_markdown_cell, row)) for row in zip(*columns.values(), strict=True)]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def _markdown_cell(cell: Cell) -> str:
    if cell is None:
        return "undefined"
    return _escaped(cell) if isinstance(cell, str) else f"{cell:.6g}"


def _escaped(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|&~$]", r"\\\g<0>", printable(text))
