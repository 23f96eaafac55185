"""Read CSV, TSV and tables with spaces between their columns, after finding the separator and the header."""

import csv
import io
import re
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import chain, compress, islice, pairwise
from typing import IO, NamedTuple

import polars as pl

from causalq.data.batch import HEADER_ROWS, KINDS, Batch, DataSource, Wanted
from causalq.data.sources.choosing import captions, names_in, requires_nothing
from causalq.data.sources.footer import TAIL_ROWS, find_footer, is_marked
from causalq.data.sources.pieces import Pieces, last_row_end
from causalq.data.spelling import folded
from causalq.errors import InputError

_PADDING = re.compile(rb'("(?:[^"]++|"")*+")|^ +| +$|( ) +', re.MULTILINE)

_SEPARATORS = ",;\t| "
_SAMPLED_ROWS = 1000  # enough for the values of a variable to repeat, as row names never do
_FEW_ROWS = 5  # fewer may rise, or differ, by chance
_IDENTIFIER = re.compile(r"|(.*[ _.])?(id|no|nr|number|index|row|case|subject|seqn)")


class Delimited(DataSource):
    is_typed_by_hand = True

    def __init__(self, start: bytes, stream: IO[bytes], name: str, wanted: Wanted, notes: list[str]) -> None:
        self._name = name
        self._wanted = wanted
        self._notes = notes
        self._types: Mapping[int, pl.DataType] = {}
        self.codings = {}
        pieces = iter(Pieces(start, stream, name, notes))
        first, is_last = next(pieces)
        text = first.decode()
        if "\0" in text:
            raise InputError(f"{name}: this is a binary file; data must be {KINDS}")
        if text.lstrip().startswith(('{"', "[{")):
            raise InputError(f"{name}:1: this is JSON; data must be {KINDS}")
        header = find_header(text, wanted)
        if header is None:
            raise InputError(f"{name}:1: the file is empty; it needs a header that names the variables, then the rows")
        body = "".join(text.split("\n", header.last_line)[header.last_line :])
        self._pieces = chain([(body.encode(), is_last)], pieces)
        self._separator = header.separator
        self._line = header.last_line + 1
        self.place = f"{name}:{header.line}: "
        names = row_names(header, body, wanted)
        self.decimal_points = header.separator in ", " or names.present
        self._has_r_escapes = names.present and header.quoted
        self.header = ["", *header.titles] if names.present else header.titles
        if names.guessed:
            taken = "first was taken for the row's name, as R writes it" if names.present else "last was passed over"
            notes.append(
                f"{self.place}each row has one field more than the header, and the {taken}; "
                "if that is wrong, give every column a title"
            )

    def expect(self, types: Mapping[int, pl.DataType]) -> None:
        self._types = types

    def __iter__(self) -> Iterator[Batch]:
        for piece, is_last in self._pieces:
            if self._separator == " ":
                piece = _single_spaced(piece)
            if self._has_r_escapes:
                piece = piece.replace(b'\\"', b'""')
            if is_last:
                piece = self._without_footer(piece)
            lines = piece.count(b"\n")
            frame = self._parse(piece)
            place = partial(self._place, self._line, piece if frame.height != lines else None)
            batch = Batch(self.header, frame.drop(frame.columns[-1]), place)
            self._refuse_long_rows(batch, frame.to_series(-1))
            if self._separator == " ":
                _refuse_short_rows(batch)
            yield batch
            self._line += lines

    def _without_footer(self, piece: bytes) -> bytes:
        lines = piece.removesuffix(b"\n").rsplit(b"\n", TAIL_ROWS)[-TAIL_ROWS:]
        rows = [next(split_rows([line.decode()], self._separator), ([], 0))[0] for line in lines]
        if self._separator == " ":  # each word of a note would be a cell
            rows = [self._cells_or_sentence(row) for row in rows]
        footer = find_footer(rows, self.header, self._wanted)
        if footer is None:
            return piece
        table = piece[: len(piece) - sum(len(line) + 1 for line in lines[footer.start :])]
        if last_row_end(table) < len(table):  # those lines were the end of a quoted value
            return piece
        if not footer.marked:
            self._notes.append(footer.note(self._place(self._line, None, table.count(b"\n"))))
        return table

    def _cells_or_sentence(self, row: list[str]) -> list[str]:
        has_digits_alone = any(cell.isdecimal() for cell in row[:1])
        return row if len(row) == len(self.header) or has_digits_alone else [" ".join(row)]

    def _refuse_long_rows(self, batch: Batch, beyond: pl.Series) -> None:
        if beyond.null_count() == len(beyond):
            return
        rows = (beyond.str.strip_chars() != "").arg_true()
        if rows.len():
            raise InputError(
                f"{batch.place(rows[0])}this row has more fields than the header's {len(self.header)}; put double "
                f"quotes round a value that holds {self._separator!r}, or give every column a title"
            )

    def _parse(self, piece: bytes) -> pl.DataFrame:
        """Parse a piece into a frame with one column more than the header, which catches rows that are too long."""
        names = [str(i) for i in range(len(self.header) + 1)]
        if b'"' not in piece or _quotes_are_regular(piece, self._separator):
            titled = f"{self._separator.join(names)}\n".encode() + piece
            attempts = [self._types, {}] if self._types else [{}]
            for types in attempts:
                schema = {name: types.get(i, pl.String()) for i, name in enumerate(names)}
                try:
                    return pl.read_csv(titled, separator=self._separator, schema=schema, truncate_ragged_lines=False)
                except pl.exceptions.PolarsError:
                    continue
        size = len(self.header)
        rows = []
        for row, _ in self._rows(self._line, piece):
            absent = [None] * (size - len(row))
            rows.append([*row[:size], *absent, "".join(row[size:])])
        return pl.DataFrame(rows, schema=dict.fromkeys(names, pl.String), orient="row")

    def _rows(self, first: int, piece: bytes) -> Iterator[tuple[list[str], int]]:
        """Yield each row with the line that it starts on. This is slower than polars, and more tolerant."""
        text = re.sub(f'" +(?=[{self._separator}\n])', '"', piece.decode())
        reader = csv.reader(io.StringIO(text), delimiter=self._separator, skipinitialspace=True, strict=True)
        line = first
        try:
            for row in reader:
                yield row, line
                line = first + reader.line_num
        except csv.Error:
            raise InputError(
                f"{self._name}:{line}: a quote in this row is not closed, or text follows it; "
                "double a quote inside a value"
            ) from None

    def _place(self, first: int, piece: bytes | None, row: int) -> str:
        """Return the `file:line: ` of a row. `piece` is needed only if some of its rows span several lines."""
        if piece is None:
            return f"{self._name}:{first + row}: "
        _, line = next(islice(self._rows(first, piece), row, None))
        return f"{self._name}:{line}: "


def _single_spaced(piece: bytes) -> bytes:
    if not piece.startswith(b" ") and not any(padding in piece for padding in (b"  ", b"\n ", b" \n")):
        return piece
    return _PADDING.sub(rb"\1\2", piece)


def _refuse_short_rows(batch: Batch) -> None:
    """Refuse a short row where spaces separate, since the fields after an unseen empty one would shift."""
    short = (batch.frame.to_series(0).is_not_null() & batch.frame.to_series(-1).is_null()).arg_true()
    if short.len():
        raise InputError(
            f"{batch.place(short[0])}this row has fewer fields than the others; "
            "where spaces separate the columns, write NA for a missing value"
        )


def _quotes_are_regular(piece: bytes, separator: str) -> bool:
    edge = re.escape(separator).encode() + rb"\n"
    return bool(re.fullmatch(rb'(?:[^"]++|(?<![^%b])"(?:[^"]++|"")*+"(?=[%b]))*+' % (edge, edge), piece))


# Find the separator and the header of a text table, and whether its rows start with R's row names.


class Header(NamedTuple):
    separator: str
    titles: list[str]
    line: int
    quoted: bool
    last_line: int  # a quoted title may hold line breaks


def split_rows(lines: Sequence[str], separator: str) -> Iterator[tuple[list[str], int]]:
    """Yield each row with the number of lines read so far, for as long as the lines can be parsed."""
    padding = " " if separator == " " else ""
    reader = csv.reader((f"{line.strip(padding)}\n" for line in lines), delimiter=separator, skipinitialspace=True)
    try:
        for row in reader:
            yield row, reader.line_num
    except csv.Error:
        return


def find_header(text: str, wanted: Wanted) -> Header | None:
    """Return the first row that names the most variables. Spaces separate only where nothing else will do."""
    lines = text.split("\n", HEADER_ROWS + 1)[: HEADER_ROWS + 1]
    separators = _SEPARATORS
    first_line = 0
    if declared := re.match(r'"?sep=(.)"?[,;\t ]*\n', text, re.IGNORECASE):
        first_line = 1
        if declared[1] in _SEPARATORS + ":":
            separators = declared[1]

    def merit(header: Header) -> tuple[int, bool, bool, bool, int, int]:
        width = len(header.titles)
        is_caption = (header.separator, header.line) in too_short
        return names_in(header.titles, wanted), header.separator != " ", width > 1, not is_caption, -header.line, width

    candidates: list[Header] = []
    too_short = set[tuple[str, int]]()
    for separator in separators:
        for start in range(first_line, min(len(lines), HEADER_ROWS)):
            rows = split_rows(lines[start:], separator)
            titles, length = next(rows, ([], 0))
            if any(map(str.strip, titles)) and (separator != " " or _heads_a_table(titles, rows)):
                candidates.append(Header(separator, titles, start + 1, lines[start].startswith('"'), start + length))
                if len(titles) > 1 and wanted.are_all_in(titles) and not requires_nothing(wanted):
                    break  # no row below it can do better
        own = [header for header in candidates if header.separator == separator]
        marks = captions([header.titles for header in own], wanted)
        too_short.update((separator, header.line) for header in compress(own, marks))
    return max(candidates, key=merit, default=None)


def _heads_a_table(titles: list[str], below: Iterator[tuple[list[str], int]]) -> bool:
    """Say whether words between spaces are titles and not a sentence, by whether the next row is as long."""
    width = next((len(row) for row, _ in below if row), len(titles))
    return width - len(titles) in (0, 1)


class RowNames(NamedTuple):
    present: bool
    guessed: bool = False


def row_names(header: Header, body: str, wanted: Wanted) -> RowNames:
    """Say whether each row starts with its name, in a column with no title, as R's `write.table` writes it."""
    lines = body.lstrip("\n").partition("\n\n")[0].split("\n", _SAMPLED_ROWS)[:_SAMPLED_ROWS]
    rows = [row for row, _ in split_rows(lines, header.separator) if len(row) > 1 and not is_marked(row[0])]
    if not rows or any(len(row) != len(header.titles) + 1 for row in rows):
        return RowNames(False)
    names = [row[0].strip() for row in rows]
    if not all(names) or len(set(names)) < len(names):
        return RowNames(False)
    # R quotes the titles and the row names, and no numbers.
    r_quotes = header.quoted and lines[0].startswith('"')
    rises = all(map(str.isdecimal, names)) and all(float(a) < float(b) for a, b in pairwise(names))
    is_index = rises and (len(names) >= _FEW_ROWS or names == [str(i + 1) for i in range(len(names))])
    if not any(row[-1].strip() for row in rows):
        has_bare_numbers = bool(re.search(rf"{re.escape(header.separator)}-?\d", lines[0]))
        return _before_an_empty_field(header, rows, r_quotes and has_bare_numbers, is_index, wanted)
    if header.separator == "," and not r_quotes:  # a decimal comma in each row makes one field more, too
        return RowNames(is_index, guessed=True)
    return RowNames(True, guessed=not r_quotes)


def _before_an_empty_field(
    header: Header, rows: list[list[str]], r_quotes: bool, is_index: bool, wanted: Wanted
) -> RowNames:
    """Decide whether each row ends in a stray separator, or starts with its name and has an empty last column."""
    first = header.titles[0]
    last = header.titles[-1]
    if wanted.requires(last):
        return RowNames(False)
    if r_quotes:
        return RowNames(True, guessed=True)
    is_long_index = is_index and len(rows) >= _FEW_ROWS
    if _IDENTIFIER.fullmatch(folded(first)):
        is_second_unique = len({row[1] for row in rows}) == len(rows)
        return RowNames(False, guessed=is_long_index and is_second_unique)
    return RowNames(is_long_index and wanted.requires(first) and not wanted.holds_numbers(first), guessed=True)
