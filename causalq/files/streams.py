"""Read bytes and text from a file or from standard input, unpacking them and working out the encoding.

A `Stamp` records which file was read, for its checksum.
"""

import codecs
import errno
import io
import os
import re
import stat
import sys
import unicodedata
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from typing import IO, NamedTuple, cast
lazy import hashlib

from causalq import limits
from causalq.errors import InputError, LimitError
from causalq.words import in_bytes

Path = str | os.PathLike[str]

_PACKINGS = {"gzip": rb"\x1f\x8b", "bz2": rb"BZh[1-9](1AY|\x17rE)", "lzma": rb"\xfd7zXZ"}  # by module, how each starts
_PACKED_NAMES = {".gz": "gzip", ".bz2": "bz2", ".xz": "lzma"}
_END_OF_FILE = "\x1a"  # Ctrl-Z, which some Windows tools append
_PIECE = 2**20  # bytes read at a time, so that a file over the limit is never held whole
_SNIFFED = 200  # bytes at the start that are searched for the zeros of UTF-16
_STRAY_ZEROS = 1 / 8  # the share of their pairs that may have a zero on the wrong side
_NOT_DATA = re.compile(r"\..*|_[^=]*|Thumbs\.db|desktop\.ini|.*_\$folder\$")  # in a folder; `_id=1` is a partition
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class _Held(os.PathLike[str]):
    """This has all that came down a pipe, and the pipe's name."""

    def __init__(self, name: str, content: bytes) -> None:
        self._name = name
        self.content = content

    def __fspath__(self) -> str:
        return self._name


def rereadable[Data](data: Data) -> Data | Path:
    """Return data that can be read more than once, which takes holding a pipe's in memory."""
    if not isinstance(data, str | os.PathLike) or os.path.isdir(data) or (data != "-" and os.path.isfile(data)):
        return data
    with opened(data) as stream:
        return _Held(label(data), stream.read())


def label(path: Path) -> str:
    """Return the name that messages give to a file."""
    return "<stdin>" if path == "-" else os.fspath(path)


def packing_of(path: Path) -> str | None:
    """Return the module that packs a file of this name, if any does."""
    return _PACKED_NAMES.get(os.path.splitext(os.fspath(path).lower())[1])


def extension(path: Path) -> str:
    """Return a file's extension in lower case, without the dot and without `.gz`, `.bz2` or `.xz`."""
    stem, suffix = os.path.splitext(os.fspath(path).lower())
    return (os.path.splitext(stem)[1] if suffix in _PACKED_NAMES else suffix).removeprefix(".")


@contextmanager
def opened(path: Path) -> Iterator[IO[bytes]]:
    """Open a file or standard input, and undo any gzip, bzip2 or xz."""
    damage: tuple[type[Exception], ...] = (OSError, EOFError, zlib.error)
    try:
        with ExitStack() as stack:
            stream: IO[bytes]
            if isinstance(path, _Held):
                stream = io.BytesIO(path.content)
            else:
                stream = sys.stdin.buffer if path == "-" else stack.enter_context(open(path, "rb"))
            if not hasattr(stream, "peek"):
                stream = io.BufferedReader(stream)  # type: ignore[type-var]
            start = cast("io.BufferedReader", stream).peek(_SNIFFED)
            if packing := next((name for name, magic in _PACKINGS.items() if re.match(magic, start)), None):
                module = import_module(packing)
                damage += (module.LZMAError,) if packing == "lzma" else ()
                stream = stack.enter_context(module.open(stream))
            yield stream
    except FileNotFoundError:
        raise InputError(f"{label(path)}: there is no such file; check its name and folder") from None
    except damage as error:
        reason = getattr(error, "strerror", None) or f"its packing is damaged ({error})"
        raise InputError(f"{label(path)}: the file cannot be read: {reason}") from None


def marked_encoding(start: bytes) -> str | None:
    """Return the encoding that a byte-order mark declares or that the zero bytes of UTF-16 betray, or None."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    sample = start[:_SNIFFED]
    even = sample[::2].count(0)
    odd = sample[1::2].count(0)
    # In UTF-16, Latin text has a zero in most pairs of bytes, and nearly always on the same side.
    pairs = len(sample) / 2
    if max(even, odd) > pairs / 2 and min(even, odd) < pairs * _STRAY_ZEROS:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def read_text(path: Path) -> tuple[str, list[str]]:
    """Return the text of a model file, with plain line ends and composed accents, and notes on what was assumed."""
    name = label(path)
    pieces = []
    size = 0
    with opened(path) as stream:
        while piece := stream.read(_PIECE):
            pieces.append(piece)
            size += len(piece)
            if size > limits.MODEL_BYTES:
                raise LimitError(f"{name}: the file holds over {in_bytes(limits.MODEL_BYTES)}, the limit for a model")
    raw = b"".join(pieces)
    try:
        text, notes = _decoded(raw, name)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{name}:{line}: these bytes are not text in one encoding; save the file as UTF-8") from None
    if "\0" in text:
        raise InputError(f"{name}: this is a binary file; a model is text, in YAML, JSON, dagitty, DOT or BIF")
    return _normalised(text), notes


def _decoded(raw: bytes, name: str) -> tuple[str, list[str]]:
    if (encoding := marked_encoding(raw)) is not None:
        return raw.decode(encoding), []
    try:
        return raw.decode("utf-8"), []
    except UnicodeDecodeError:
        if holds_utf8(raw):
            raise
        return raw.decode("cp1252"), [legacy_note(name)]


def _normalised(text: str) -> str:
    text = unicodedata.normalize("NFC", text).replace("\r\n", "\n").replace("\r", "\n").rstrip(_END_OF_FILE)
    if text.lstrip().startswith("```"):  # pasted from Markdown, with its fence
        text = re.sub(r"(?m)^```\w*[ \t]*$", "", text)
    return text


def holds_utf8(raw: bytes) -> bool:
    """Say whether most non-ASCII characters of a damaged text are valid UTF-8, which Windows-1252 would misread."""
    text = raw.decode("utf-8", "replace")
    broken = text.count("\ufffd")
    valid = len(text) - len(text.encode("ascii", "ignore")) - broken
    return valid >= broken


def legacy_note(name: str) -> str:
    return f"{name} is not UTF-8, and was read as Windows-1252; if names look wrong, save it as UTF-8"


# Record which file was read, so that its checksum can be taken later, and only if it is still the same file.


class Stamp(NamedTuple):
    label: str  # as messages give it
    path: str
    state: tuple[int, int] | None  # its size and the time of its last change, or a hash of its files'; None for a pipe

    @property
    def name(self) -> str:
        return os.path.basename(self.label)

    def checksum(self) -> str | None:
        """Return the SHA-256 as `sha256sum` gives it, or None for a pipe or a file that has changed or gone.

        A folder's is that of the lines which `sha256sum` prints for its files, sorted by their paths within it.
        """
        if self.state is None or _state(self.path) != self.state:
            return None
        if not os.path.isdir(self.path):
            return _digest(self.path)
        paths = sorted(os.fsencode(path.replace(os.sep, "/")) for path in files_in(self.path))
        digests = (_digest(os.path.join(self.path, os.fsdecode(path))).encode() for path in paths)
        return hashlib.sha256(b"".join(b"%b  %b\n" % line for line in zip(digests, paths, strict=True))).hexdigest()


def _digest(path: str) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def stamp(path: Path) -> Stamp:
    if path == "-":
        return Stamp(label(path), "-", None)
    name = os.path.normpath(path) if os.path.isdir(path) else label(path)  # a last slash would leave no name
    return Stamp(name, os.path.abspath(path), _state(path))


def _state(path: Path) -> tuple[int, int] | None:
    try:
        status = os.stat(path)
        if stat.S_ISDIR(status.st_mode):
            states = {file: _state(os.path.join(path, file)) for file in files_in(path)}
            return None if None in states.values() else (len(states), hash(frozenset(states.items())))
    except OSError:
        return None
    return (status.st_size, status.st_mtime_ns) if stat.S_ISREG(status.st_mode) else None


def files_in(folder: Path) -> list[str]:
    """Return the files that make up a folder of data, by their paths within it. Hidden ones and markers do not."""

    def fail(error: OSError) -> None:
        raise error

    paths = []
    seen = set()
    for parent, folders, files in os.walk(folder, onerror=fail, followlinks=True):
        if (real := os.path.realpath(parent)) in seen:
            raise OSError(errno.ELOOP, "a link leads to one folder twice", parent)
        seen.add(real)
        folders[:] = sorted(name for name in folders if not _NOT_DATA.fullmatch(name))
        paths += [
            os.path.relpath(os.path.join(parent, name), folder) for name in files if not _NOT_DATA.fullmatch(name)
        ]
    return sorted(paths)
