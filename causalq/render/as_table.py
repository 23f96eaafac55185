"""The probability table as CSV or Markdown."""

from __future__ import annotations

import re
from functools import cache

from causalq.files.spreadsheet import csv_field
from causalq.results.effect import Effect
from causalq.words import printable


def effect_csv(effect: Effect) -> str:
    """An undefined number is an empty field."""
    columns, field = effect.to_dict(), cache(csv_field)
    lines = [map(field, columns)]
    body = (
        (field(cell) if isinstance(cell, str) else "" if cell is None else repr(cell) for cell in row)
        for row in zip(*columns.values(), strict=True)
    )
    return "".join(",".join(line) + "\n" for line in (*lines, *body))


def effect_markdown(effect: Effect) -> str:
    columns, query = effect.to_dict(), effect.query
    names = len(query.do + query.given + query.target)
    header = [f"do({name})" if name in query.do else name for name in columns]
    header[names] = str(query)
    lines = [[_escaped(word) for word in header], ["---"] * names + ["---:"] * (len(header) - names)]
    lines += [
        [_escaped(cell) if isinstance(cell, str) else "undefined" if cell is None else f"{cell:.6g}" for cell in row]
        for row in zip(*columns.values(), strict=True)
    ]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def _escaped(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|&~$]", r"\\\g<0>", printable(text))
