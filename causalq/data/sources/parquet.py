"""Read Parquet files, whose rows polars streams."""

import io
import json
import os
import struct
from collections.abc import Iterator
from typing import Any

import polars as pl

from causalq.data.batch import Coding, Wanted, unreadable
from causalq.data.repeats import may_show_repeats
from causalq.data.sources.frames import Frames, batch_rows, enum_codings
from causalq.data.sources.parquet_orders import category_orders
from causalq.words import shown

_SMALL_FILE = 2**22  # bytes; the unused texts of a larger file are not worth the time to read them
_POLARS_ERRORS = (pl.exceptions.PolarsError, pl.exceptions.PanicException)


def from_parquet(source: str | bytes, name: str, wanted: Wanted, notes: list[str]) -> Frames:
    """Open a Parquet file, given its path or its content."""

    def frames() -> Iterator[pl.DataFrame]:
        try:
            yield from scan.select(kept).collect_batches(chunk_size=batch_rows(len(header)))
        except _POLARS_ERRORS as error:
            raise unreadable(name, "Parquet", error) from None

    try:
        scan = pl.scan_parquet(_readable(source), glob=False)
        schema = scan.collect_schema()
        metadata = pl.read_parquet_metadata(_readable(source))
    except _POLARS_ERRORS as error:
        raise unreadable(name, "Parquet", error) from None
    header = schema.names()
    pandas_metadata = metadata.get("pandas", "")
    is_small = (os.path.getsize(source) if isinstance(source, str) else len(source)) <= _SMALL_FILE
    kept = []
    for i, (title, kind) in enumerate(schema.items()):
        # Other columns matter only as possible counts or ids, and to tell rows from copies.
        is_read = wanted.uses(title) or kind.is_numeric() or may_show_repeats(title)
        is_read |= is_small and kind in (pl.String, pl.Categorical, pl.Enum, pl.Boolean, pl.Date)
        kept.append((pl.nth(i) if is_read else pl.lit(None, pl.String)).alias(str(i)))
    codings = enum_codings(schema)
    for title in _pandas_categoricals(pandas_metadata).intersection(header):
        codings.setdefault(header.index(title), Coding(is_categorical=True))
    if pl.Categorical in schema.dtypes() or '"categorical"' in pandas_metadata:
        titles = [title for i, title in enumerate(header) if wanted.requires(title) and schema[title] != pl.Enum]
        try:
            with open(source, "rb") if isinstance(source, str) else io.BytesIO(source) as file:
                orders = category_orders(file, scan, metadata, titles)
        except (*_POLARS_ERRORS, OSError, ValueError) as error:
            raise unreadable(name, "Parquet", error) from None
        except LookupError, TypeError, AttributeError, OverflowError, RecursionError, struct.error:
            raise unreadable(name, "Parquet", ValueError("its metadata are damaged")) from None
        for title, order in orders.items():
            codings[header.index(title)] = Coding(order, is_categorical=True)
            if not order:
                notes.append(
                    f"{name} says that column {shown(title)} is ordered, but not in which order, so its states are in "
                    "natural order; list them under 'variables' to be sure"
                )
    return Frames(header, frames(), f"{name}: ", lambda row: f"{name}: row {row + 1}: ", codings)


def _pandas_categoricals(metadata: str) -> set[str]:
    try:
        columns = json.loads(metadata)["columns"]
        return {each.get("field_name", each["name"]) for each in columns if each["pandas_type"] == "categorical"}
    except ValueError, LookupError, TypeError, AttributeError:
        return set()


def _readable(source: str | bytes) -> Any:
    return source if isinstance(source, str) else io.BytesIO(source)
