"""Choose the reader for a data file by its first bytes."""

import io
import os
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import IO, Any
lazy import lzma

from causalq.data.batch import KINDS, DataSource, Wanted, unreadable
from causalq.data.sources import pieces
from causalq.data.sources.delimited import Delimited
from causalq.data.sources.parquet import from_parquet
from causalq.data.sources.python_tables import from_python
from causalq.errors import InputError
from causalq.files import streams
from causalq.words import listing, shown
lazy from causalq.data.sources.labelled import from_labelled
lazy from causalq.data.sources.parquet_folder import from_folder
lazy from causalq.data.sources.r_files import from_r
lazy from causalq.data.sources.sas import from_sas, from_transport
lazy from causalq.data.sources.workbook import from_workbook

_SIGNATURES = {
    "zip": rb"PK\x03\x04",
    "workbook": rb"\xd0\xcf\x11\xe0",
    "Parquet": rb"PAR1.*?\0",
    "Stata": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01",
    "SPSS": rb"\$FL[23]@\(#\)",
    "SPSS portable": rb".{40}ASCII SPSS PORT FILE",
    "SAS": rb"\0{12}\xc2\xea\x81\x60",
    "SAS transport": rb"HEADER RECORD\*{7}",
    "R": rb"RD[ABX][23]\r?\n|X\n\0\0\0[\x02\x03]|B\n[\x02\x03]\0\0\0|A\r?\n[23]\r?\n\d{6}\r?\n(131840|197888)\r?\n",
}
_NOT_READ = {
    "a SAS catalog": rb"\0{12}\xc2\xea\x81\x63",
    "a SAS CPORT": rb"\*\*COMPRESSED\*\* |LIB CONTROL ",
    "an Arrow (Feather)": rb"ARROW1\0|FEA1",
    "a Zstandard": rb"\x28\xb5\x2f\xfd",
}
_WORKBOOK_PARTS = {"[Content_Types].xml", "mimetype"}
_R_EXTENSIONS = {"rds", "rda", "rdata"}
_DATA_EXTENSIONS = {"csv", "tsv", "tab", "dat", "parquet", "xlsx", "xls", "dta", "sav", "zsav"}
_DATA_EXTENSIONS_TOO = {"por", "sas7bdat", "xpt", *_R_EXTENSIONS}  # if the archive has none of the above
_PACKINGS = {b"\x1f\x8b": "gzip", b"BZ": "bz2", b"\xfd7": "lzma"}


@contextmanager
def opened(data: Any, sheet: str | None, wanted: Wanted, notes: list[str]) -> Iterator[DataSource]:
    if not isinstance(data, str | os.PathLike):
        yield from_python(data, wanted)
        return
    name = streams.label(data)
    if data != "-" and os.path.isdir(data):
        _refuse_a_sheet(sheet, name)
        yield from_folder(os.path.abspath(data), name, wanted, notes)
        return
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
    if kind == "R":
        return from_r(start + stream.read(), name, sheet, wanted, notes)
    if kind == "SAS transport":
        return from_transport(start + stream.read(), name, sheet, wanted, notes)
    _refuse_a_sheet(sheet, name)
    if kind == "SAS":
        return from_sas(start + stream.read(), name, wanted, notes)
    if kind == "Parquet":
        return from_parquet(start + stream.read() if path is None else path, name, wanted, notes)
    if kind in ("Stata", "SPSS", "SPSS portable"):
        return from_labelled(start + stream.read(), kind, name, wanted)
    if foreign := _kind(start, _NOT_READ):
        raise InputError(f"{name}: this is {foreign} file; save the data as {KINDS}, plain, gzipped or zipped")
    return Delimited(start, stream, name, wanted, notes)


def _refuse_a_sheet(sheet: str | None, name: str) -> None:
    if sheet is not None:
        raise InputError(f"{name}: this is not a workbook, so it has no sheets; leave out --sheet")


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
            yield _without_packing(member) if streams.extension(name) in _R_EXTENSIONS else member, name
    except (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError) as error:
        raise unreadable(name, "zip", error) from None


def _without_packing(member: IO[bytes]) -> IO[bytes]:
    """Undo the packing that R gives its files, which they keep inside an archive."""
    start = member.read(2)
    member.seek(0)
    module = _PACKINGS.get(start)
    return member if module is None else import_module(module).open(member)


def _data_member(members: list[str], name: str) -> str:
    files = [path for path in members if not path.endswith("/") and not os.path.basename(path).startswith(".")]
    tables = [path for path in files if streams.extension(path) in _DATA_EXTENSIONS]
    tables = tables or [path for path in files if streams.extension(path) in _DATA_EXTENSIONS_TOO]
    candidates = tables if tables else files
    if len(candidates) != 1:
        holds = listing(map(shown, candidates)) if candidates else "no file"
        raise InputError(f"{name}: the archive holds {holds}; unpack it, and name the one with the data")
    return candidates[0]
