"""Tell the notes under a table from its last rows."""

import re
from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple

from causalq.data.batch import Wanted
from causalq.data.spelling import Identity, identity, is_missing
from causalq.words import shown

TAIL_ROWS = 200  # the last rows of a table: the footer, and enough above it to know the values of each column
_PROSE_WORDS = 3  # a state seldom has so many

_MARK = re.compile(r"\s*(?:(?:data )?sources?|(?:foot)?notes?|n\.?b\.?|key|legend|quelle|fuente|fonte|base)\s*:", re.I)
_HINT = re.compile(r"\s*(?:(?:[*†‡©]+|#+ )\s*\w.* |(?:sources?|(?:foot)?notes)\s*$)", re.I)


class Footer(NamedTuple):
    start: int  # among the rows given
    text: str
    marked: bool  # if not, it is a guess

    def note(self, place: str) -> str:
        return f"{place}the rows from {shown(self.text, 40)} on were passed over, as notes under the table"


def is_marked(text: str) -> bool:
    return bool(_MARK.match(text) or _HINT.match(text))


def find_footer(rows: Sequence[Sequence[str]], header: Sequence[str], wanted: Wanted) -> Footer | None:
    """Return the footer among a table's last rows, or None. It starts at a row set apart, and holds only notes."""
    columns = [i for i, title in enumerate(header) if wanted.requires(title)]
    numbers = {i for i in columns if wanted.holds_numbers(header[i])}
    footer = None
    for start in reversed(range(1, len(rows))):
        filled = [i for i, cell in enumerate(rows[start]) if cell.strip()]
        if not filled:
            continue
        row = _LastRow(rows[start], filled[0], rows[:start], columns, numbers)
        after_blank = not any(map(str.strip, rows[start - 1]))
        if row.is_data(after_blank):
            break
        misshapen = filled[-1] >= len(header) or (len(filled) == 1 and len(columns) > 1)
        if is_marked(row.text) or (row.is_prose and (after_blank or misshapen)):
            footer = Footer(start, row.text, marked=bool(_MARK.match(row.text)))
    return footer


class _LastRow(NamedTuple):
    cells: Sequence[str]
    first: int  # the first cell that is filled
    above: Sequence[Sequence[str]]
    columns: list[int]  # those that are wanted
    numbers: set[int]  # those of them that hold numbers

    @property
    def text(self) -> str:
        return self.cells[self.first].strip()

    @property
    def is_prose(self) -> bool:
        """Say whether the row reads as a note. Among numbers, two words are enough: `n = 80`, `Survey 2020`."""
        among_numbers = self.first in self.numbers or any(isinstance(key, Decimal) for key in self._values(self.first))
        return len(self.text.split()) >= (2 if among_numbers else _PROSE_WORDS)

    def is_data(self, after_blank: bool) -> bool:
        if not re.search(r"[^\W\d]", self.text) or self._has_a_known_value(self.first):
            return True
        if _MARK.match(self.text) and self.first in self.columns:
            return False
        others = [column for column in self.columns if column != self.first]
        if any(self._has_a_known_value(column) for column in others):
            return True
        set_apart = after_blank and self.is_prose and self.first in self.columns  # then a number may well be a year
        return not set_apart and any(self._has_a_number(column) for column in self.numbers.intersection(others))

    def _values(self, column: int) -> set[Identity]:
        return {identity(row[column]) for row in self.above if column < len(row)}

    def _has_a_known_value(self, column: int) -> bool:
        cell = self.cells[column] if column < len(self.cells) else ""
        return bool(cell.strip()) and (is_missing(cell) or identity(cell) in self._values(column))

    def _has_a_number(self, column: int) -> bool:
        return column < len(self.cells) and isinstance(identity(self.cells[column]), Decimal)
