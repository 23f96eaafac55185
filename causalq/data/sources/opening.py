"""Choose the reader for a data file by its first bytes."""

import io
import os
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

from causalq.data.batch import KINDS, DataSource, Wanted, unreadable
from causalq.data.sources import pieces
from causalq.data.sources.delimited import Delimited
from causalq.data.sources.parquet import from_parquet
from causalq.data.sources.python_tables import from_python
from causalq.errors import InputError
from causalq.files import streams
from causalq.words import listing, shown
lazy from causalq.data.sources.labelled import from_labelled
lazy from causalq.data.sources.workbook import from_workbook

_SIGNATURES = {
    "zip": rb"PK\x03\x04",
    "workbook": rb"\xd0\xcf\x11\xe0",
    "Parquet": rb"PAR1.*?\0",
    "Stata": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01",
    "SPSS": rb"\$FL[23]@\(#\)",
}
_NOT_READ = {
    "a SAS": rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}",
    "an SPSS portable": rb".{40}ASCII SPSS PORT FILE",
    "an R": rb"RD[AX][23]\n|X\n\0\0\0[\x02\x03]",
    "an Arrow (Feather)": rb"ARROW1\0|FEA1",
    "a Zstandard": rb"\x28\xb5\x2f\xfd",
}
_WORKBOOK_PARTS = {"[Content_Types].xml", "mimetype"}
_DATA_EXTENSIONS = {"csv", "tsv", "tab", "dat", "parquet", "xlsx", "xls", "dta", "sav", "zsav"}


@contextmanager
def opened(data: Any, sheet: str | None, wanted: Wanted, notes: list[str]) -> Iterator[DataSource]:
    if not isinstance(data, str | os.PathLike):
        yield from_python(data, wanted)
        return
    name = streams.label(data)
    with streams.opened(data) as stream:
        on_disk = isinstance(stream, io.BufferedReader) and os.path.isfile(name)
        start = stream.read(pieces.FIRST_PIECE)
        if _kind(start, _SIGNATURES) != "zip":
            yield _source(start, stream, name, os.path.abspath(name) if on_disk else None, sheet, wanted, notes)
            return
        content = start + stream.read()
    with _unpacked(content, name) as (member, name):
        yield _source(member.read(pieces.FIRST_PIECE), member, name, None, sheet, wanted, notes)


def _kind(start: bytes, signatures: dict[str, bytes]) -> str | None:
    return next((kind for kind, signature in signatures.items() if re.match(signature, start, re.DOTALL)), None)


def _source(
    start: bytes, stream: IO[bytes], name: str, path: str | None, sheet: str | None, wanted: Wanted, notes: list[str]
) -> DataSource:
    """Return the reader for a stream. `path` is given if the file can be read again from the disk."""
    kind = _kind(start, _SIGNATURES)
    if kind in ("zip", "workbook"):
        return from_workbook(start + stream.read(), name, sheet, wanted, notes)
    if sheet is not None:
        raise InputError(f"{name}: this is not a workbook, so it has no sheets; leave out --sheet")
    if kind == "Parquet":
        return from_parquet(start + stream.read() if path is None else path, name, wanted, notes)
    if kind in ("Stata", "SPSS"):
        return from_labelled(start + stream.read(), kind, name, wanted)
    if foreign := _kind(start, _NOT_READ):
        raise InputError(f"{name}: this is {foreign} file; save the data as {KINDS}, plain, gzipped or zipped")
    return Delimited(start, stream, name, wanted, notes)


@contextmanager
def _unpacked(content: bytes, name: str) -> Iterator[tuple[IO[bytes], str]]:
    """Open the one data file in a zip archive, and give its name for messages. A workbook is left packed."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        if not _WORKBOOK_PARTS.isdisjoint(archive.namelist()):
            member: IO[bytes] = io.BytesIO(content)
        else:
            inside = _data_member(archive.namelist(), name)
            member = archive.open(inside)
            name = f"{name}/{inside}"
    except (zipfile.BadZipFile, RuntimeError, ValueError, OSError) as error:  # RuntimeError: it needs a password
        raise unreadable(name, "workbook or zip", error) from None
    try:
        with member:
            yield member, name
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError) as error:
        raise unreadable(name, "zip", error) from None


def _data_member(members: list[str], name: str) -> str:
    files = [path for path in members if not path.endswith("/") and not os.path.basename(path).startswith(".")]
    tables = [path for path in files if streams.extension(path) in _DATA_EXTENSIONS]
    candidates = tables if tables else files
    if len(candidates) != 1:
        holds = listing(map(shown, candidates)) if candidates else "no file"
        raise InputError(f"{name}: the archive holds {holds}; unpack it, and name the one with the data")
    return candidates[0]
