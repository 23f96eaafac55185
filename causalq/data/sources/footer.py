"""Tell the notes under a table from its last rows."""

from __future__ import annotations

import re
from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple

from causalq.data.batch import Wanted
from causalq.data.spelling import Identity, identity, is_missing
from causalq.words import shown

TAIL_ROWS = 200  # the last rows of a table: the footer, and enough above it to know the values of each column
_PROSE_WORDS = 3  # a state seldom has so many

_MARK = re.compile(
    r"\s*(?:(?:data )?sources?|(?:foot)?notes?|n\.?b\.?|key|legend|quelle|fuente|fonte|base)\s*:"
    r"|\s*(?:[*†‡©]+|#+ )\s*\w.* ",
    re.IGNORECASE,
)

Row = Sequence[str]


class Footer(NamedTuple):
    start: int  # among the rows given
    text: str
    marked: bool  # if not, it is a guess

    def note(self, place: str) -> str:
        return f"{place}the rows from {shown(self.text, 40)} on were passed over, as notes under the table"


def is_marked(text: str) -> bool:
    return bool(_MARK.match(text))


def find_footer(rows: Sequence[Row], header: Sequence[str], wanted: Wanted) -> Footer | None:
    """The footer among the last rows of a table: from a row that is set apart, nothing but notes to the end."""
    columns = [i for i, title in enumerate(header) if wanted.requires(title)]
    numbers = {i for i in columns if wanted.holds_numbers(header[i])}
    found = None
    for start in reversed(range(1, len(rows))):
        row = rows[start]
        filled = [i for i, cell in enumerate(row) if cell.strip()]
        if not filled:
            continue
        text = row[filled[0]].strip()
        if not _is_note(row, filled[0], rows[:start], columns, numbers):
            break
        after_blank = not any(map(str.strip, rows[start - 1]))
        misshapen = filled[-1] >= len(header) or (len(filled) == 1 and len(columns) > 1)
        if is_marked(text) or after_blank or misshapen:
            found = Footer(start, text, is_marked(text))
    return found


def _is_note(row: Row, first: int, above: Sequence[Row], columns: list[int], numbers: set[int]) -> bool:
    def values(column: int) -> set[Identity]:
        return {identity(other[column]) for other in above if column < len(other)}

    def is_value(column: int) -> bool:
        if column >= len(row) or not row[column].strip():
            return False
        key = identity(row[column])
        return is_missing(row[column]) or (column in numbers and isinstance(key, Decimal)) or key in values(column)

    text = row[first]
    if not re.search(r"[^\W\d]", text) or is_value(first):
        return False
    if is_marked(text) and first in columns:
        return True
    if any(is_value(column) for column in columns if column != first):
        return False
    # In a column of numbers, two words are enough: `n = 80`, `Survey 2020`.
    among_numbers = first in numbers or any(isinstance(key, Decimal) for key in values(first))
    return is_marked(text) or len(text.split()) >= (2 if among_numbers else _PROSE_WORDS)
