"""Read Parquet files, whose rows polars streams."""

import io
import json
import os
import struct
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import IO, Any

import polars as pl

from causalq.data.batch import Coding, Wanted, unreadable
from causalq.data.repeats import may_show_repeats
from causalq.data.sources.frames import Frames, batch_rows, enum_codings
from causalq.data.sources.parquet_orders import category_levels, category_orders
from causalq.words import shown

SMALL_FILE = 2**22  # bytes; the unused texts of a larger file are not worth the time to read them
_POLARS_ERRORS = (pl.exceptions.PolarsError, pl.exceptions.PanicException)
_READ_ERRORS = (*_POLARS_ERRORS, OSError, ValueError)
_METADATA_ERRORS = (LookupError, TypeError, AttributeError, OverflowError, RecursionError, struct.error)


def from_parquet(source: str | bytes, name: str, wanted: Wanted, notes: list[str]) -> Frames:
    """Open a Parquet file, given its path or its content."""
    file = ParquetFile(source, name)
    header = file.schema.names()
    cells = [
        pl.nth(i) if is_worth_reading(title, kind, wanted, file.size <= SMALL_FILE) else None
        for i, (title, kind) in enumerate(file.schema.items())
    ]
    by_title, lost = file.codings(wanted)
    notes += [lost_order_note(name, title) for title in lost]
    codings = {header.index(title): coding for title, coding in by_title.items()}
    return Frames(header, file.frames(cells), f"{name}: ", lambda row: f"{name}: row {row + 1}: ", codings)


def is_worth_reading(title: str, kind: pl.DataType, wanted: Wanted, is_small: bool) -> bool:
    """Say whether to read a column. Those not wanted matter as possible counts or ids, and to tell rows from copies."""
    if wanted.uses(title) or kind.is_numeric() or may_show_repeats(title):
        return True
    return is_small and kind in (pl.String, pl.Categorical, pl.Enum, pl.Boolean, pl.Date)


def lost_order_note(name: str, title: str) -> str:
    return (
        f"{name} says that column {shown(title)} is ordered, but not in which order, so its states are in "
        "natural order; list them under 'variables' to be sure"
    )


class ParquetFile:
    def __init__(self, source: str | bytes, name: str) -> None:
        self.name = name
        self._source = source
        try:
            self._scan = pl.scan_parquet(_readable(source), glob=False)
            self.schema = self._scan.collect_schema()
            self._metadata = pl.read_parquet_metadata(_readable(source))
        except _POLARS_ERRORS as error:
            raise unreadable(name, "Parquet", error) from None
        self.size = os.path.getsize(source) if isinstance(source, str) else len(source)

    def frames(self, cells: Sequence[pl.Expr | None]) -> Iterator[pl.DataFrame]:
        """Stream these columns. None stands for one that is not read."""
        unread = pl.repeat(None, pl.len(), dtype=pl.String)
        columns = [(unread if cell is None else cell).alias(str(i)) for i, cell in enumerate(cells)]
        try:
            yield from self._scan.select(columns).collect_batches(chunk_size=batch_rows(len(cells)))
        except _POLARS_ERRORS as error:
            raise unreadable(self.name, "Parquet", error) from None

    def codings(self, wanted: Wanted) -> tuple[dict[str, Coding], list[str]]:
        """Return the coding of each categorical column, and the required ones whose order the file did not keep."""
        header = self.schema.names()
        pandas_metadata = self._metadata.get("pandas", "")
        codings = {header[i]: coding for i, coding in enum_codings(self.schema).items()}
        for title in _pandas_categoricals(pandas_metadata).intersection(header):
            codings.setdefault(title, Coding(is_categorical=True))
        if pl.Categorical not in self.schema.dtypes() and '"categorical"' not in pandas_metadata:
            return codings, []
        used = [title for title in header if wanted.uses(title) and self.schema[title] != pl.Enum]
        required = [title for title in used if wanted.requires(title)]
        try:
            with self._opened() as file:
                orders = category_orders(file, self._scan, self._metadata, required)
        except _READ_ERRORS as error:
            raise unreadable(self.name, "Parquet", error) from None
        except _METADATA_ERRORS:
            raise unreadable(self.name, "Parquet", ValueError("its metadata are damaged")) from None
        lost = [title for title, order in orders.items() if not order]
        with suppress(*_READ_ERRORS, *_METADATA_ERRORS), self._opened() as file:  # no answer depends on these
            optional = [title for title in used if title not in required and wanted.wave_in(title) is None]
            orders |= category_orders(file, self._scan, self._metadata, optional)
            unordered = [title for title in used if title in codings and title not in orders]
            for title, levels in category_levels(file, self._scan, unordered).items():
                codings[title] = Coding(levels=levels, is_categorical=True)
        return codings | {title: Coding(order, is_categorical=True) for title, order in orders.items()}, lost

    def _opened(self) -> IO[bytes]:
        return open(self._source, "rb") if isinstance(self._source, str) else io.BytesIO(self._source)


def _pandas_categoricals(metadata: str) -> set[str]:
    try:
        columns = json.loads(metadata)["columns"]
        return {each.get("field_name", each["name"]) for each in columns if each["pandas_type"] == "categorical"}
    except ValueError, LookupError, TypeError, AttributeError:
        return set()


def _readable(source: str | bytes) -> Any:
    return source if isinstance(source, str) else io.BytesIO(source)
