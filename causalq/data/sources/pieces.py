"""Cut a stream of text in any encoding into UTF-8 pieces of whole rows."""

import codecs
import re
from collections.abc import Iterator
from functools import partial
from itertools import chain
from typing import IO

from causalq.errors import InputError, LimitError
from causalq.files import streams

FIRST_PIECE = 2**18  # bytes: small, since it is read as text, before the types of the columns are known
PIECE = 2**23  # bytes: enough to keep polars busy, and little beside the memory that it takes itself
LAST_PIECE = 2**12  # bytes at the least, so that a footer lies in one piece with some rows above it
_LONGEST_ROW = 2**26  # bytes

_ROWS = re.compile(rb'(?:(?:[^"\n]++|(?<![^,;\t|\n ])"(?:[^"]++|"")*+"|(?<=[^,;\t|\n ])")*+\n)*+')


def last_row_end(text: bytes) -> int:
    """Return where the last whole row ends. A quote opens a value only at the start of a field, unlike in 5'10"."""
    if b'"' not in text:
        return text.rfind(b"\n") + 1
    match = _ROWS.match(text)
    return match.end() if match else 0


class Pieces:
    """This yields each piece of a stream, and whether it is the last."""

    def __init__(self, start: bytes, stream: IO[bytes], name: str, notes: list[str]) -> None:
        self._start = start
        self._stream = stream
        self._name = name
        self._notes = notes
        self._line = 1

    def __iter__(self) -> Iterator[tuple[bytes, bool]]:
        held = b""
        for piece in self._whole_rows():
            if held and len(piece) >= LAST_PIECE:
                yield held, False
                held = b""
            held += piece
        yield held, True

    def _whole_rows(self) -> Iterator[bytes]:
        rest = b""
        for piece in self._utf8():
            text = rest + piece
            undecided = b"\r" if text.endswith(b"\r") else b""  # its line feed may be in the next piece
            if b"\r" in text:
                text = text.removesuffix(undecided).replace(b"\r\n", b"\n").replace(b"\r", b"\n")
            end = last_row_end(text)
            rest = text[end:] + undecided
            if len(rest) > _LONGEST_ROW:
                raise LimitError(f"{self._name}:{self._line}: this row goes on for over 64 MB; is a quote left open?")
            if end:
                self._line += text.count(b"\n", 0, end)
                yield text[:end]
        if rest.strip():
            yield rest.rstrip(b"\r") + b"\n"

    def _utf8(self) -> Iterator[bytes]:
        """Yield the stream as UTF-8. Without a byte-order mark, the first non-ASCII bytes settle its encoding."""
        encoding = streams.marked_encoding(self._start)
        decoder = codecs.getincrementaldecoder(encoding)() if encoding else None
        for raw in chain([self._start], iter(partial(self._stream.read, PIECE), b""), [b""]):
            if decoder is None and not raw.isascii():
                if not raw[-1:].isascii():
                    raw += self._stream.read(16)  # a character cut in two would look damaged
                decoder = self._decoder_for(raw)
            try:
                yield raw if decoder is None else decoder.decode(raw, final=not raw).encode()
            except UnicodeError as error:
                line = self._line + raw.count(b"\n", 0, getattr(error, "start", 0))
                raise InputError(
                    f"{self._name}:{line}: these bytes are not text in one encoding; save the file as UTF-8"
                ) from None

    def _decoder_for(self, raw: bytes) -> codecs.IncrementalDecoder:
        if streams.holds_utf8(raw):
            return codecs.getincrementaldecoder("utf-8")()
        self._notes.append(streams.legacy_note(self._name))
        return codecs.getincrementaldecoder("cp1252")()
