"""Write files so that nothing is lost: each is drafted beside its place, and moved there only when all is done.

The guard that keeps a CSV cell from becoming a spreadsheet's formula is here too.
"""

import os
import re
import signal
import stat
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from importlib import import_module
from typing import IO, NamedTuple, cast

from causalq.errors import InputError
from causalq.files.streams import Path, label, packing_of
from causalq.words import printable_lines

_ENDING_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
_WRITE_BITS = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH

_FORMULA = re.compile(r"'*\s*[=+\-@]|'*[\t\r]")
_HARMLESS = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?|[+-]")


class _Draft(NamedTuple):
    path: str
    final: str
    label: str


_drafts: ContextVar[list[_Draft] | None] = ContextVar("drafts", default=None)


@contextmanager
def together() -> Iterator[list[_Draft]]:
    """Hold back every file that is written inside until the block ends. If it fails, none takes its place."""
    if (drafts := _drafts.get()) is not None:
        yield drafts
        return
    drafts = []
    token = _drafts.set(drafts)
    try:
        yield drafts
        for draft in drafts:
            with _reported(draft.label):
                with suppress(FileNotFoundError):
                    os.chmod(draft.path, os.stat(draft.final).st_mode)
                os.replace(draft.path, draft.final)
    finally:
        _drafts.reset(token)
        _remove(drafts)


@contextmanager
def writing(path: Path) -> Iterator[IO[bytes]]:
    """Open a file for writing. A name that ends in `.gz`, `.bz2` or `.xz` is packed, and `-` is standard output."""
    if path == "-":
        sys.stdout.flush()
        yield _for_its_reader(sys.stdout.buffer)
        return
    check_writable(path)
    final = os.path.realpath(path)
    with _reported(label(path)), open(path, "wb") if _is_device(path) else _drafting(final, label(path)) as file:
        if (packing := packing_of(path)) is None:
            yield _for_its_reader(file)
            return
        module = import_module(packing)
        with (
            module.GzipFile("", "wb", fileobj=file, mtime=0) if packing == "gzip" else module.open(file, "wb") as packed
        ):
            yield packed


class _EscapingWriter(NamedTuple):
    """This spells out the control characters of all that is written, so that a user's text cannot drive a terminal."""

    file: IO[bytes]

    def write(self, content: bytes) -> int:
        return self.file.write(printable_lines(content.decode("utf-8", "replace")).encode())


def _for_its_reader(file: IO[bytes]) -> IO[bytes]:
    return cast("IO[bytes]", _EscapingWriter(file)) if file.isatty() else file


def write(path: Path, content: bytes) -> None:
    with writing(path) as file:
        file.write(content)


def check_writable(path: Path) -> None:
    """Refuse a file that is read-only, since moving a draft over it would succeed; and a folder that is not there."""
    if path == "-" or _is_device(path):
        return
    if os.path.isdir(path):
        reason = "it is a folder"
    elif not os.path.isdir(os.path.dirname(os.path.realpath(path))):
        reason = "there is no such folder"
    elif os.path.exists(path) and not (os.stat(path).st_mode & _WRITE_BITS and os.access(path, os.W_OK)):
        reason = "it is read-only; choose another name, or make it writable"
    else:
        return
    raise InputError(f"{label(path)}: the file cannot be written: {reason}")


def refuse_to_replace(inputs: Mapping[str, object], outputs: Iterable[Path]) -> None:
    """Refuse an output that is one of the `inputs`, under any name. These are keyed by their roles, such as "model"."""
    for output in outputs:
        for role, source in inputs.items():
            if isinstance(source, str | os.PathLike) and _is_same_file(source, output):
                raise InputError(
                    f"{label(output)} holds the {role}, which the result would replace; choose another name"
                )
            if isinstance(source, str | os.PathLike) and _is_inside(source, output):
                raise InputError(
                    f"{label(output)} is in the folder that holds the {role}, all of which is read as one table; "
                    "write the result outside it"
                )


def _is_inside(folder: Path, output: Path) -> bool:
    if "-" in (folder, output) or not os.path.isdir(folder):
        return False
    return os.path.realpath(output).startswith(os.path.join(os.path.realpath(folder), ""))


def _is_same_file(source: Path, output: Path) -> bool:
    if output == "-" or not os.path.isfile(output):
        return False
    try:
        return os.path.samestat(os.fstat(sys.stdin.fileno()) if source == "-" else os.stat(source), os.stat(output))
    except OSError, ValueError:
        return False


def _is_device(path: Path) -> bool:
    return os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path)


@contextmanager
def _drafting(final: str, name: str) -> Iterator[IO[bytes]]:
    draft = _Draft(os.path.join(os.path.dirname(final), f".causalq-{os.urandom(6).hex()}.tmp"), final, name)
    with together() as drafts:
        if not drafts:
            _remove_when_killed(drafts)
        drafts.append(draft)
        with open(draft.path, "wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())


@dataclass
class _Cleanup:
    """This signal handler removes some drafts, and then lets the signal end the process as it would have."""

    drafts: list[_Draft]

    def __call__(self, number: int, frame: object) -> None:
        _remove(self.drafts)
        signal.raise_signal(number)


def _remove_when_killed(drafts: list[_Draft]) -> None:
    """Handle the ending signals until the drafts are gone; no longer, since a handler must wait for calls into C."""
    for number in _ENDING_SIGNALS:
        if signal.getsignal(number) == signal.SIG_DFL:
            with suppress(ValueError):  # only the main thread may set a handler
                signal.signal(number, _Cleanup(drafts))


def _remove(drafts: list[_Draft]) -> None:
    for draft in drafts:
        with suppress(OSError):
            os.remove(draft.path)
    for number in _ENDING_SIGNALS:
        if isinstance(handler := signal.getsignal(number), _Cleanup) and handler.drafts is drafts:
            signal.signal(number, signal.SIG_DFL)


@contextmanager
def _reported(name: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{name}: the file cannot be written: {error.strerror or error}") from None


# Keep text from becoming a formula when a CSV file is opened in a spreadsheet.


def guarded(text: str) -> str:
    """Return the text, with an apostrophe in front if a spreadsheet would otherwise evaluate it."""
    return "'" + text if _FORMULA.match(text) and not _HARMLESS.fullmatch(text) else text


def unguarded(text: str) -> str:
    return text[1:] if text.startswith("'") and guarded(text[1:]) == text else text


def csv_field(text: str) -> str:
    """Return a text as a CSV field. Semicolons and tabs are quoted too, since a spreadsheet may split on them."""
    text = guarded(text)
    if re.search(r'[",;\t\r\n]|^\s|\s$', text):
        return '"' + text.replace('"', '""') + '"'
    return text
