"""Read a folder of Parquet files as one table, as Spark, Arrow and DuckDB write it.

A folder named `year=2020` gives the files in it a column. Each file is scanned alone, so that an error can name it.
"""

import os
import re
import stat
from bisect import bisect_right
from collections.abc import Iterator, Mapping, Sequence
from pathlib import PurePath
from typing import NamedTuple
from urllib.parse import unquote

import polars as pl

from causalq.data.batch import Coding, Wanted
from causalq.data.sources.dates import NEEDLESS_TIME
from causalq.data.sources.frames import Frames, batch_rows
from causalq.data.sources.parquet import SMALL_FILE, ParquetFile, is_worth_reading, lost_order_note
from causalq.data.spelling import natural_order
from causalq.errors import InputError
from causalq.files import streams
from causalq.words import listing, shown

_NO_KEY = "__HIVE_DEFAULT_PARTITION__"
_LOGS = {"_delta_log": "Delta Lake", ".hoodie": "Hudi"}  # such a table keeps the files of its earlier versions
_FRACTION = re.compile(r"-?\d+\.\d+")


class _KeyedFile(NamedTuple):
    file: ParquetFile
    keys: dict[str, str | None]  # from the names of its folders


def from_folder(folder: str, name: str, wanted: Wanted, notes: list[str]) -> Frames:
    parts = _parts(folder, name, notes)
    schema = _common_schema(parts)
    keys = _key_columns(parts, schema)
    header = [*schema, *keys]
    is_small = sum(part.file.size for part in parts) <= SMALL_FILE
    read = {title: kind for title, kind in schema.items() if is_worth_reading(title, kind, wanted, is_small)}
    starts: list[int] = []  # the first row of each file that has been reached

    def pieces() -> Iterator[pl.DataFrame]:
        rows = 0
        for i, part in enumerate(parts):
            starts.append(rows)
            own = part.file.schema.names()
            cells = [pl.nth(own.index(title)).cast(read[title]) if title in read else None for title in schema]
            cells += [pl.repeat(column[i], pl.len(), dtype=column.dtype) for column in keys.values()]
            for frame in part.file.frames(cells):
                rows += frame.height
                yield frame

    def place(row: int) -> str:
        i = bisect_right(starts, row) - 1
        return f"{parts[i].file.name}: row {row - starts[i] + 1}: "

    codings = _common_codings(parts, header, name, wanted, notes)
    return Frames(header, _joined(pieces(), batch_rows(len(header))), f"{name}: ", place, codings)


def _parts(folder: str, name: str, notes: list[str]) -> list[_KeyedFile]:
    for log, kind in _LOGS.items():
        if os.path.isdir(os.path.join(folder, log)):
            raise InputError(
                f"{name}: this is a {kind} table, whose files may hold rows that were since changed or deleted; "
                "write its current rows as plain Parquet"
            )
    if os.path.isdir(os.path.join(folder, "_temporary")):
        notes.append(f"{name} holds a folder _temporary, so the job that wrote it may not have finished")
    try:
        paths = sorted(streams.files_in(folder), key=lambda path: list(map(natural_order, PurePath(path).parts)))
        others = [path for path in paths if not _is_parquet(os.path.join(folder, path))]
    except OSError as error:
        where = os.path.join(name, os.path.relpath(error.filename or folder, folder))
        raise InputError(f"{os.path.normpath(where)}: this cannot be read: {error.strerror}") from None
    if len(others) == len(paths):
        holds = f"no Parquet file, but {listing(map(shown, others), 3)}" if others else "no data file"
        raise InputError(f"{name}: this folder holds {holds}; name one data file, or a folder of Parquet files")
    if others:
        raise InputError(
            f"{name}: a folder is read as one table of Parquet files, but this also holds "
            f"{listing(map(shown, others), 3)}; move what is not Parquet out of it, or name one file"
        )
    return [
        _KeyedFile(ParquetFile(os.path.join(folder, path), os.path.join(name, path)), _keys(path)) for path in paths
    ]


def _is_parquet(path: str) -> bool:
    """Say whether a file is meant to be Parquet. Hive gives its files no extension."""
    if not stat.S_ISREG(os.stat(path).st_mode):
        return False
    with open(path, "rb") as file:
        return file.read(4) == b"PAR1" or path.lower().endswith(".parquet")


def _keys(path: str) -> dict[str, str | None]:
    pairs = (folder.split("=", 1) for folder in PurePath(path).parts[:-1] if "=" in folder)
    return {unquote(key): None if value == _NO_KEY else unquote(value) for key, value in pairs}


def _key_columns(parts: Sequence[_KeyedFile], schema: Mapping[str, pl.DataType]) -> dict[str, pl.Series]:
    """Return each key's value for each file. A key that the files hold as a column is taken from there."""
    first = parts[0]
    titles = [title for title in first.keys if title not in schema]
    for part in parts:
        if odd := sorted((part.keys.keys() - schema.keys()).symmetric_difference(titles)):
            raise InputError(
                f"{part.file.name}: only one of this file and {first.file.name} is in a folder for {shown(odd[0])}, "
                "so they are not one table; move one of them out"
            )
    columns = {}
    for title in titles:
        texts = pl.Series([part.keys[title] for part in parts], dtype=pl.String)
        # As text, a dose of 1.125 could be a grouped thousand.
        has_fractions = all(_FRACTION.fullmatch(text) and str(float(text)) == text for text in texts.drop_nulls())
        is_time = texts.str.contains(r"^\d{4}-\d\d-\d\d ").all()
        if has_fractions:
            columns[title] = texts.cast(pl.Float64)
        else:
            columns[title] = texts.str.replace(NEEDLESS_TIME, "") if is_time else texts
    return columns


def _common_schema(parts: Sequence[_KeyedFile]) -> dict[str, pl.DataType]:
    first = parts[0].file
    schema = dict(first.schema)
    typed_by = dict.fromkeys(schema, first.name)
    for file in (part.file for part in parts[1:]):
        if odd := [title for title in (*schema, *file.schema) if (title in schema) != (title in file.schema)]:
            has, lacks = (first, file) if odd[0] in schema else (file, first)
            raise InputError(
                f"{lacks.name}: there is no column {shown(odd[0])}, which {has.name} has; the files of a folder are "
                "one table, so give them the same columns, or name one file"
            )
        for title, kind in file.schema.items():
            common = _common_type(schema[title], kind)
            if common is None:
                raise InputError(
                    f"{file.name}: column {shown(title)} is of type {kind}, but of type {schema[title]} in "
                    f"{typed_by[title]}; the files of a folder are one table, so give them the same types, or name "
                    "one file"
                )
            if common != schema[title]:
                schema[title] = common
                typed_by[title] = file.name
    return schema


def _common_type(one: pl.DataType, other: pl.DataType) -> pl.DataType | None:
    """Return a type that holds the values of both. pandas, for one, makes floats of integers with a missing value."""
    kinds = one, other
    if one == other or other == pl.Null:
        return one
    if one == pl.Null:
        return other
    if all(kind.is_integer() for kind in kinds):
        return pl.Int128() if pl.UInt64 in kinds or pl.Int128 in kinds else pl.Int64()
    if all(kind.is_integer() or kind == pl.Float64 for kind in kinds):
        return pl.Float64()
    if all(isinstance(kind, pl.String | pl.Categorical | pl.Enum) for kind in kinds):
        return pl.String()
    if isinstance(one, pl.Datetime) and isinstance(other, pl.Datetime) and one.time_zone == other.time_zone:
        return pl.Datetime("us", one.time_zone)
    return None


def _common_codings(
    parts: Sequence[_KeyedFile], header: list[str], name: str, wanted: Wanted, notes: list[str]
) -> dict[int, Coding]:
    """Return the categories that the files agree on. A file may list only those that it holds."""
    by_title: dict[str, list[Coding]] = {}
    lost = set[str]()
    for part in parts:
        own, unknown = part.file.codings(wanted)
        lost.update(unknown)
        for title, coding in own.items():
            by_title.setdefault(title, []).append(coding)
    codings = {}
    for title, each in by_title.items():
        order = _one_order([coding.order for coding in each])
        if title in lost or (not order and any(coding.order for coding in each)):
            order = []
            notes += [lost_order_note(name, title)] * wanted.requires(title)
        levels = _one_order([coding.levels for coding in each])
        codings[header.index(title)] = Coding(order, is_categorical=True, levels=levels)
    return codings


def _one_order(lists: Sequence[Sequence[str]]) -> list[str]:
    """Return the longest list if each other one is a part of it, in the same order; and else nothing."""
    longest = max(lists, key=len)
    for own in set(map(tuple, lists)):
        members = set(own)
        if tuple(level for level in longest if level in members) != own:
            return []
    return list(longest)


def _joined(frames: Iterator[pl.DataFrame], rows: int) -> Iterator[pl.DataFrame]:
    """Join small files, since a batch has a cost of its own, and some checks look only at the first."""
    held = []
    size = 0
    for frame in frames:
        held.append(frame)
        size += frame.height
        if size >= rows:
            yield pl.concat(held, rechunk=True)
            held = []
            size = 0
    if held:
        yield pl.concat(held, rechunk=True)
