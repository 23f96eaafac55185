"""CSV and TSV, read in pieces of whole lines."""

from __future__ import annotations

import codecs
import csv
import io
import re
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import chain, islice
from typing import IO

import polars as pl

from causalq.errors import InputError, LimitError
from causalq.formats import streams
from causalq.formats.data.batch import HEADER_ROWS, Batch, folded, matches

FIRST_PIECE, PIECE = 2**18, 2**23
_LONGEST_ROW = 2**26
_SEPARATORS = ",;\t|"


class Delimited:
    """`vocabulary` holds a type for the texts that each column is known to have, which reads much faster than text."""

    def __init__(self, start: bytes, stream: IO[bytes], name: str, wanted: Sequence[str], notes: list[str]) -> None:
        self.name, self.notes = name, notes
        self.vocabulary: Mapping[int, pl.DataType] = {}
        self._line = 1
        self._pieces = self._whole_lines(self._utf8(start, stream))
        first = next(self._pieces, b"").decode()
        if "\0" in first:
            raise InputError(f"{name}: this is a binary file; data must be CSV, TSV, Parquet or xlsx")
        self.separator, self.header, header_line, skipped = _find_header(first, {folded(word) for word in wanted})
        if not self.header:
            raise InputError(f"{name}:1: the file is empty; it needs a header that names the variables, then the rows")
        self.place = f"{name}:{header_line}: "
        if first.lstrip().startswith(('{"', "[{")):
            raise InputError(f"{name}:1: this is JSON; data must be CSV, TSV, Parquet or xlsx")
        if len(self.header) == 1 and matches(self.header[0].split(), {folded(word) for word in wanted}) > 1:
            raise InputError(f"{self.place}spaces separate these columns; use commas, semicolons or tabs")
        self._line += skipped
        self._first = "".join(first.split("\n", skipped)[skipped:]).encode()

    def _utf8(self, start: bytes, stream: IO[bytes]) -> Iterator[bytes]:
        """The stream as UTF-8. Without a mark, the first bytes that are not ASCII settle the encoding."""
        encoding = streams.marked_encoding(start)
        decoder = codecs.getincrementaldecoder(encoding)() if encoding else None
        for raw in chain([start], iter(partial(stream.read, PIECE), b""), [b""]):
            if decoder is None and not raw.isascii():
                raw += b"" if raw[-1:].isascii() else stream.read(16)  # a character cut in two would look damaged
                legacy = not streams.holds_utf8(raw)
                self.notes += [streams.legacy_note(self.name)] * legacy
                decoder = codecs.getincrementaldecoder("cp1252" if legacy else "utf-8")()
            try:
                yield raw if decoder is None else decoder.decode(raw, final=not raw).encode()
            except UnicodeError as error:
                line = self._line + raw.count(b"\n", 0, getattr(error, "start", 0))
                raise InputError(
                    f"{self.name}:{line}: these bytes are not text in one encoding; save the file as UTF-8"
                ) from None

    def _whole_lines(self, pieces: Iterator[bytes]) -> Iterator[bytes]:
        rest = b""
        for piece in pieces:
            text = rest + piece
            held = b"\r" * text.endswith(b"\r")  # its line feed may be in the next piece
            if b"\r" in text:
                text = text.removesuffix(held).replace(b"\r\n", b"\n").replace(b"\r", b"\n")
            end = _last_row_end(text)
            rest = text[end:] + held
            if len(rest) > _LONGEST_ROW:
                raise LimitError(f"{self.name}:{self._line}: this row goes on for over 64 MB; is a quote left open?")
            if end:
                yield text[:end]
        if rest.strip():
            yield rest.rstrip(b"\r") + b"\n"

    def __iter__(self) -> Iterator[Batch]:
        for piece in chain([self._first], self._pieces):
            lines = piece.count(b"\n")
            frame = self._parse(piece)
            place = partial(self._place, self._line, piece if frame.height != lines else None)
            beyond = frame.to_series(-1)
            if beyond.null_count() < len(beyond) and (rows := (beyond.str.strip_chars() != "").arg_true()).len():
                raise InputError(
                    f"{place(rows[0])}this row has more fields than the header's {len(self.header)}; put double quotes "
                    f"round a value that holds {self.separator!r}, such as a number with a decimal comma"
                )
            yield Batch(self.header, frame.drop(beyond.name), place)
            self._line += lines

    def _parse(self, piece: bytes) -> pl.DataFrame:
        """With one column more than the header, to catch rows that are too long."""
        names = [str(i) for i in range(len(self.header) + 1)]
        if b'"' not in piece or _quotes_are_regular(piece, self.separator):
            titled = f"{self.separator.join(names)}\n".encode() + piece
            for known in (self.vocabulary, {}) if self.vocabulary else ({},):
                schema = {name: known.get(i, pl.String()) for i, name in enumerate(names)}
                try:
                    return pl.read_csv(titled, separator=self.separator, schema=schema, truncate_ragged_lines=False)
                except pl.exceptions.PolarsError:
                    continue
        size = len(self.header)
        rows = [
            [*row[:size], *[""] * (size - len(row)), "".join(row[size:])] for row, _ in self._rows(self._line, piece)
        ]
        return pl.DataFrame(rows, schema=dict.fromkeys(names, pl.String), orient="row")

    def _rows(self, first: int, piece: bytes) -> Iterator[tuple[list[str], int]]:
        """The slow, tolerant way, which knows the line that each row starts on."""
        text = re.sub(f'" +(?=[{self.separator}\n])', '"', piece.decode())
        reader = csv.reader(io.StringIO(text), delimiter=self.separator, skipinitialspace=True, strict=True)
        line = first
        try:
            for row in reader:
                yield row, line
                line = first + reader.line_num
        except csv.Error:
            raise InputError(
                f"{self.name}:{line}: a quote in this row is not closed, or text follows it; double a quote inside a "
                f"value"
            ) from None

    def _place(self, first: int, piece: bytes | None, row: int) -> str:
        line = first + row if piece is None else next(islice(self._rows(first, piece), row, None))[1]
        return f"{self.name}:{line}: "


_ROWS = re.compile(rb'(?:(?:[^"\n]++|(?<![^,;\t|\n ])"(?:[^"]++|"")*+"|(?<=[^,;\t|\n ])")*+\n)*+')


def _last_row_end(text: bytes) -> int:
    """A quote opens a value only at the start of a field; elsewhere, as in 5'10", it is a character."""
    if b'"' not in text:
        return text.rfind(b"\n") + 1
    match = _ROWS.match(text)
    return match.end() if match else 0


def _quotes_are_regular(piece: bytes, separator: str) -> bool:
    edge = re.escape(separator).encode() + rb"\n"
    return bool(re.fullmatch(rb'(?:[^"]++|(?<![^%b])"(?:[^"]++|"")*+"(?=[%b]))*+' % (edge, edge), piece))


def _find_header(text: str, wanted: set[str]) -> tuple[str, list[str], int, int]:
    """The separator, the header, its line, and the number of lines up to its end."""
    declared = re.match(r'"?sep=(.)"?[,;\t ]*\n', text, re.IGNORECASE)
    lines = text.split("\n", HEADER_ROWS)[:HEADER_ROWS]
    best: tuple[tuple[int, bool, int, int], tuple[str, list[str], int, int]] = ((-1, False, 0, 0), (",", [], 1, 0))
    for separator in declared[1] if declared and declared[1] in _SEPARATORS + ": " else _SEPARATORS:
        for start in range(bool(declared), len(lines)):
            reader = csv.reader((f"{line}\n" for line in lines[start:]), delimiter=separator, skipinitialspace=True)
            try:
                row = next(reader)
            except csv.Error:
                continue
            merit = (matches(row, wanted), len(row) > 1, -start, len(row))
            if any(cell.strip() for cell in row) and merit > best[0]:
                best = (merit, (separator, row, start + 1, start + reader.line_num))
    return best[1]
