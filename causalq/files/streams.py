"""Bytes in and out: files, standard input, gzip, encodings, and writes that never leave half a file."""

from __future__ import annotations

import codecs
import io
import os
import re
import sys
import unicodedata
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import IO, cast

from causalq import limits
from causalq.errors import InputError, LimitError
from causalq.words import in_bytes

Path = str | os.PathLike[str]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def label(path: Path) -> str:
    """The name of a file in messages."""
    return "<stdin>" if path == "-" else os.fspath(path)


def extension(path: Path) -> str:
    """In lower case, without the dot and without `.gz`."""
    return os.path.splitext(os.fspath(path).lower().removesuffix(".gz"))[1][1:]


@contextmanager
def opened(path: Path) -> Iterator[IO[bytes]]:
    """A file or standard input, unpacked if it is gzipped."""
    try:
        with ExitStack() as stack:
            stream = cast("IO[bytes]", sys.stdin.buffer if path == "-" else stack.enter_context(open(path, "rb")))
            if not hasattr(stream, "peek"):
                stream = io.BufferedReader(stream)  # type: ignore[type-var]
            if cast("io.BufferedReader", stream).peek(2).startswith(b"\x1f\x8b"):
                import gzip

                stream = cast("IO[bytes]", stack.enter_context(gzip.GzipFile(fileobj=stream)))
            yield stream
    except FileNotFoundError:
        raise InputError(f"{label(path)}: there is no such file; check its name and folder") from None
    except (OSError, EOFError, zlib.error) as error:
        reason = getattr(error, "strerror", None)
        if not reason:
            reason = f"its gzip packing is damaged ({error})"
        raise InputError(f"{label(path)}: the file cannot be read: {reason}") from None


def marked_encoding(start: bytes) -> str | None:
    """The encoding that a byte-order mark declares, or that the zero bytes of UTF-16 betray."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[:200:2].count(0), start[1:200:2].count(0)
    if max(even, odd) > len(start[:200]) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def read_text(path: Path) -> tuple[str, list[str]]:
    """A model file as text with plain line ends and composed accents, and notes on what had to be assumed."""
    with opened(path) as stream:
        pieces, size = [], 0
        while piece := stream.read(2**20):
            pieces.append(piece)
            size += len(piece)
            if size > limits.MODEL_BYTES:
                raise LimitError(
                    f"{label(path)}: the file holds over {in_bytes(limits.MODEL_BYTES)}, the limit for a model"
                )
    return decode(b"".join(pieces), label(path))


def decode(raw: bytes, name: str) -> tuple[str, list[str]]:
    encoding, notes = marked_encoding(raw), []
    try:
        try:
            text = raw.decode("utf-8" if encoding is None else encoding)
        except UnicodeDecodeError:
            if encoding or holds_utf8(raw):
                raise
            text = raw.decode("cp1252")
            notes.append(legacy_note(name))
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{name}:{line}: these bytes are not text in one encoding; save the file as UTF-8") from None
    if "\0" in text:
        raise InputError(f"{name}: this is a binary file; a model is text, in YAML, JSON, dagitty, DOT or BIF")
    text = unicodedata.normalize("NFC", text).replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    if text.lstrip().startswith("```"):  # pasted from Markdown, with its fence
        text = re.sub(r"(?m)^```\w*[ \t]*$", "", text)
    return text, notes


def holds_utf8(raw: bytes) -> bool:
    """Is most of what is not ASCII in some damaged text valid UTF-8? Then Windows-1252 would misread it."""
    text = raw.decode("utf-8", "replace")
    broken = text.count("\ufffd")
    return len(text) - len(text.encode("ascii", "ignore")) - broken >= broken


def legacy_note(name: str) -> str:
    return f"{name} is not UTF-8, and was read as Windows-1252; if names look wrong, save it as UTF-8"


@contextmanager
def writing(path: Path) -> Iterator[IO[bytes]]:
    """Write beside the file, and move into place only when all is written. `.gz` is packed; `-` is standard output."""
    if path == "-":
        sys.stdout.flush()
        yield sys.stdout.buffer
        return
    final = os.path.realpath(path)
    is_device = os.path.exists(path) and not os.path.isfile(path)
    draft = os.path.join(os.path.dirname(final), f".causalq-{os.urandom(6).hex()}.tmp")
    try:
        with open(path if is_device else draft, "wb") as file:
            if final.lower().endswith(".gz"):
                import gzip

                with gzip.GzipFile("", "wb", fileobj=file, mtime=0) as packed:
                    yield cast("IO[bytes]", packed)
            else:
                yield file
            if not is_device:
                file.flush()
                os.fsync(file.fileno())
        if not is_device:
            with suppress(FileNotFoundError):
                os.chmod(draft, os.stat(final).st_mode)
            os.replace(draft, final)
    except OSError as error:
        reason = error.strerror if error.strerror else error
        raise InputError(f"{label(path)}: the file cannot be written: {reason}") from None
    finally:
        with suppress(OSError):
            os.remove(draft)
