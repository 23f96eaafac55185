"""The text of many cases, piece by piece."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator
from typing import Any

from causalq.model.query import policy_axis
from causalq.render.as_table import csv_text, markdown_text, titles
from causalq.results.cases import Cases


def cases_text(pieces: Iterable[Cases], style: str) -> Iterator[str]:
    """Nothing is yielded until the first piece is there."""
    for number, piece in enumerate(pieces):
        columns = piece.to_dict()
        if style == "json":
            rows = json.dumps(_json_rows(piece), allow_nan=False)[1:-1]
            yield f", {rows}" if number else _json_start(piece) + rows
        elif style == "csv":
            yield csv_text(columns, with_header=not number)
        else:
            labels = len(columns) - (1 if piece.n is None else 4)
            yield markdown_text(columns, () if number else titles(columns, piece.query), labels)
    if style == "json":
        yield "]}\n"


def _json_start(piece: Cases) -> str:
    start: dict[str, Any] = {"identifiable": True, "query": str(piece.query)}
    if piece.n is not None:
        start |= {"n": piece.n, "level": piece.level, "method": piece.method}
    return f'{json.dumps(start)[:-1]}, "{"table" if piece.mean is None else "means"}": ['


def _json_rows(piece: Cases) -> list[dict[str, Any]]:
    query = piece.query
    (_, cases), *others = piece.to_dict().items()
    fields = ["p" if piece.mean is None else "value"]
    if piece.n is not None:
        fields += ["se", "low", "high"]
    states, figures = dict(others[: -len(fields)]), [values for _, values in others[-len(fields) :]]
    roles = {"do": query.do, "given": query.given} | ({"target": query.target} if piece.mean is None else {})
    rows = []
    for i, case in enumerate(cases):
        row = {"case": case} | {role: {name: states[name][i] for name in names} for role, names in roles.items()}
        if query.policies:
            row["policy"] = states[policy_axis(query)][i]
        if query.among:
            row["among"] = dict(query.among)
        rows.append(row | {field: values[i] for field, values in zip(fields, figures, strict=True)})
    return rows
