"""Write the table of probabilities, or of means, as CSV or Markdown."""

import re
from collections.abc import Iterable, Iterator, Sequence

from causalq.files.outputs import csv_field
from causalq.model.query import Query, mean_notation
from causalq.results.bounds import Bounds
from causalq.results.instrumental import InstrumentalEffect
from causalq.results.sheet import Flat, Sheet, Tabled, columns_of, main_sheets
from causalq.words import printable, untaken

Content = str | float | None


def table_pieces(pieces: Iterable[Tabled | InstrumentalEffect], style: str) -> Iterator[str]:
    """Yield the text of one result, whose lines may come in several pieces. Markdown has a mediation's effects too."""
    for number, piece in enumerate(pieces):
        query = piece.query
        if isinstance(piece, InstrumentalEffect):
            columns = piece.to_dict()
            labels = len(query.given) + 2 * bool(query.times)
            yield _csv_text(columns, True) if style == "csv" else _markdown_text(columns, list(columns), labels)
            continue
        outcomes, differences, _ = main_sheets(piece)
        columns, labels = outcomes.flat()
        if isinstance(piece, Bounds) and piece.curve:
            curve = columns_of(piece.curve, ("low", "high") if piece.n is None else ())
            yield _csv_text(curve, with_header=True) if style == "csv" else _markdown_text(curve, list(curve), 1)
            continue
        if style == "csv":
            yield _csv_text(columns, with_header=not number)
            continue
        if query.through:
            effects = _natural_effects(differences)
            yield _markdown_text(effects, _titles(effects, query), labels) + "\n"
        header = _titles(columns, query)
        if not (query.through or outcomes.has_bounds or "case" in outcomes.columns):
            header[labels] = str(query) if "p" in outcomes.columns else mean_notation(query, query.at)
        yield _markdown_text(columns, () if number else header, labels)


def _natural_effects(sheet: Sheet) -> Flat:
    rows = [(line, part) for line in sheet for part in ("total", "direct", "indirect")]
    states = {name: [line.states[name] for line, _ in rows] for name in sheet[0].states}
    ((treatment, reference),) = sheet[0].reference.items()
    titles = ("value",) if sheet.level is None else ("value", "se", "low", "high")
    figures = {untaken(title, states): [line.cells[part][title] for line, part in rows] for title in titles}
    return states | {f"effect, against {treatment}={reference}": [part for _, part in rows]} | figures


def _titles(columns: Flat, query: Query) -> list[str]:
    return [f"do({name})" if name in query.do else name for name in columns]


def _csv_text(columns: Flat, with_header: bool) -> str:
    """Write columns as CSV, with an empty field for an undefined number."""
    lines = list(map(",".join, zip(*map(_csv_column, columns.values()), strict=True)))
    if with_header:
        lines.insert(0, ",".join(map(csv_field, columns)))
    return "\n".join([*lines, ""])


def _csv_column(cells: Sequence[Content]) -> Iterable[str]:
    """Spell a column's cells, each distinct one only once."""
    return map({cell: _csv_cell(cell) for cell in set(cells)}.__getitem__, cells)


def _csv_cell(cell: Content) -> str:
    if cell is None:
        return ""
    return csv_field(cell) if isinstance(cell, str) else repr(cell).lower()


def _markdown_text(columns: Flat, header: Sequence[str], labels: int) -> str:
    """Write columns as a Markdown table; or, with no `header`, as more rows of one that has begun."""
    lines = [list(map(_markdown_cell, row)) for row in zip(*columns.values(), strict=True)]
    if header:
        lines[:0] = [[_escaped(word) for word in header], ["---"] * labels + ["---:"] * (len(header) - labels)]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def _markdown_cell(cell: Content) -> str:
    if cell is None:
        return "undefined"
    if isinstance(cell, bool):
        return "yes" if cell else "no"
    if isinstance(cell, int):
        return str(cell)
    return _escaped(cell) if isinstance(cell, str) else f"{cell:.6g}"


def _escaped(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|&~$]", r"\\\g<0>", printable(text))
