"""Find the separator and the header of a text table, and whether its rows start with R's row names."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from causalq.data.batch import HEADER_ROWS, Wanted
from causalq.data.sources.footer import is_marked
from causalq.data.spelling import folded

_SEPARATORS = ",;\t| "
_SAMPLED_ROWS = 1000  # enough for the values of a variable to repeat, as row names never do
_IDENTIFIER = re.compile(r"|(.*[ _.])?(id|no|nr|number|index|row|case|subject|seqn)")


class Header(NamedTuple):
    separator: str
    titles: list[str]
    line: int
    last_line: int  # a quoted title may hold line breaks


def split_rows(lines: Sequence[str], separator: str) -> Iterator[tuple[list[str], int]]:
    """Rows, each with the number of lines read so far, for as long as they can be parsed."""
    padding = " " if separator == " " else ""
    reader = csv.reader((f"{line.strip(padding)}\n" for line in lines), delimiter=separator, skipinitialspace=True)
    try:
        for row in reader:
            yield row, reader.line_num
    except csv.Error:
        return


def find_header(text: str, wanted: Wanted) -> Header | None:
    """The row that names the most variables; of equals, the first. Spaces separate only where nothing else will do."""
    lines = text.split("\n", HEADER_ROWS + 1)[: HEADER_ROWS + 1]
    separators, first_line = _SEPARATORS, 0
    if declared := re.match(r'"?sep=(.)"?[,;\t ]*\n', text, re.IGNORECASE):
        first_line = 1
        if declared[1] in _SEPARATORS + ":":
            separators = declared[1]

    def merit(header: Header) -> tuple[int, bool, bool, int, int]:
        width = len(header.titles)
        return wanted.matches(header.titles), header.separator != " ", width > 1, -header.line, width

    candidates = []
    for separator in separators:
        for start in range(first_line, min(len(lines), HEADER_ROWS)):
            rows = split_rows(lines[start:], separator)
            titles, length = next(rows, ([], 0))
            if any(map(str.strip, titles)) and (separator != " " or _heads_a_table(titles, rows)):
                candidates.append(Header(separator, titles, start + 1, start + length))
    return max(candidates, key=merit, default=None)


def _heads_a_table(titles: list[str], below: Iterator[tuple[list[str], int]]) -> bool:
    """A sentence is words between spaces too, but the next row is seldom as long."""
    width = next((len(row) for row, _ in below if row), len(titles))
    return width - len(titles) in (0, 1)


class RowNames(NamedTuple):
    present: bool
    guessed: bool = False


def row_names(header: Header, body: str, wanted: Wanted) -> RowNames:
    """R's `write.table` starts each row with its name, and gives that column no title."""
    lines = body.lstrip("\n").partition("\n\n")[0].split("\n", _SAMPLED_ROWS)[:_SAMPLED_ROWS]
    rows = [row for row, _ in split_rows(lines, header.separator) if len(row) > 1 and not is_marked(row[0])]
    if not rows or any(len(row) != len(header.titles) + 1 for row in rows):
        return RowNames(False)
    names = [row[0].strip() for row in rows]
    if not all(names) or len(set(names)) < len(names):
        return RowNames(False)
    quoted = lines[0].startswith('"')
    if not any(row[-1].strip() for row in rows):
        return _before_an_empty_field(header, names, quoted, wanted)
    if header.separator == "," and not quoted:  # a decimal comma in each row makes one field more, too
        return RowNames(names == [str(i + 1) for i in range(len(names))], guessed=True)
    return RowNames(True)


def _before_an_empty_field(header: Header, names: list[str], quoted: bool, wanted: Wanted) -> RowNames:
    """Either each row ends in a stray separator, or it starts with its name and the last column is empty."""
    first, last = header.titles[0], header.titles[-1]
    if wanted.requires(last) or _IDENTIFIER.fullmatch(folded(first)):
        return RowNames(False)
    numbered = all(map(str.isdecimal, names))
    if numbered and quoted:
        return RowNames(True, guessed=True)
    counts_up = names == [str(i + 1) for i in range(len(names))]
    return RowNames(counts_up and wanted.requires(first), guessed=True)
