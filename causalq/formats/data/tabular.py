"""Data that come in columns: Parquet files, workbooks, and pandas and polars frames."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Sized
from contextlib import suppress
from functools import partial
from typing import Any

import polars as pl

from causalq.errors import InputError
from causalq.formats.data.batch import HEADER_ROWS, Batch, folded, matches
from causalq.model.notation import state_text
from causalq.words import choices, listing, shown

_CELLS = 2**22  # in one batch


class Tabular:
    """`orders` has the order of the states of each column that is an ordered categorical."""

    def __init__(
        self,
        header: Sequence[str],
        frames: Iterable[pl.DataFrame],
        place: str,
        row: Callable[[int], str],
        orders: Mapping[int, Sequence[str]] | None = None,
    ) -> None:
        self.header, self.place, self.orders = header, place, orders or {}
        self._frames, self._row = frames, row

    def __iter__(self) -> Iterator[Batch]:
        done = 0
        for frame in self._frames:
            for part in frame.iter_slices(_batch_rows(frame.width)):
                texts = pl.DataFrame({str(i): _as_text(column) for i, column in enumerate(part)})
                yield Batch(self.header, texts, partial(self._place, done))
                done += part.height

    def _place(self, done: int, row: int) -> str:
        return self._row(done + row)


def _batch_rows(columns: int) -> int:
    return max(_CELLS // max(columns, 8), 1000)


def _as_text(column: pl.Series) -> pl.Series:
    try:
        return column.cast(pl.String)
    except pl.exceptions.PolarsError:
        return pl.Series([None if value is None else str(value) for value in column.to_list()], dtype=pl.String)


def from_frame(data: Any) -> Tabular:
    """A pandas or polars frame, or a dict of columns. Rows are counted from 0, as Python does."""
    frames: Iterable[pl.DataFrame]
    if isinstance(data, pl.LazyFrame | pl.DataFrame):
        schema = data.collect_schema()
        header, orders = schema.names(), _orders(schema)
        frames = data.collect_batches() if isinstance(data, pl.LazyFrame) else [data]
    elif isinstance(data, Mapping) or (hasattr(data, "iloc") and hasattr(data, "columns")):
        header, columns = [str(name) for name in data], [column for _, column in data.items()]
        lengths = {
            len(column) if isinstance(column, Sized) and not isinstance(column, str) else -1 for column in columns
        }
        if len(lengths) > 1 or -1 in lengths:
            raise InputError("the columns of the data differ in length; give each a list, with one value for every row")
        frames = [pl.DataFrame({str(i): _series(column) for i, column in enumerate(columns)})]
        kinds = [getattr(column, "dtype", None) for column in columns]
        orders = {
            i: list(map(state_text, kind.categories))
            for i, kind in enumerate(kinds)
            if kind is not None and getattr(kind, "ordered", False)
        }
    else:
        kind = type(data).__name__
        raise InputError(f"data must be a path, a pandas or polars frame, or a dict of columns; not {kind}")
    return Tabular(header, frames, "", "row {} of the data: ".format, orders)


def _orders(schema: pl.Schema) -> dict[int, list[str]]:
    return {i: list(kind.categories) for i, kind in enumerate(schema.dtypes()) if isinstance(kind, pl.Enum)}


def _series(column: Any) -> pl.Series:
    if hasattr(column, "factorize"):  # pandas, without needing pyarrow; a missing value is -1, the last entry
        with suppress(TypeError):  # cells that hold lists
            codes, values = column.factorize()
            return pl.Series([*map(_cell_text, values), None], dtype=pl.String).gather(codes % (len(values) + 1))
    elif isinstance(column, pl.Series) or getattr(getattr(column, "dtype", None), "kind", "O") != "O":
        return pl.Series(column)
    return pl.Series([None if value is None else _cell_text(value) for value in column], dtype=pl.String)


def _cell_text(value: object) -> str:
    """A float keeps its point, which shows that the points of a count column are decimal ones."""
    return str(value) if isinstance(value, float) else state_text(value)


def from_parquet(source: Any, name: str, wanted: Sequence[str]) -> Tabular:
    keys = {folded(word) for word in wanted}

    def frames() -> Iterator[pl.DataFrame]:
        try:
            yield from scan.select(kept).collect_batches(chunk_size=_batch_rows(len(header)))
        except pl.exceptions.PolarsError as error:
            raise _unreadable(name, "Parquet", error) from None

    try:
        scan = pl.scan_parquet(source, glob=False)
        schema = scan.collect_schema()
    except pl.exceptions.PolarsError as error:
        raise _unreadable(name, "Parquet", error) from None
    header = schema.names()
    # Other columns matter only as possible counts, so those that are not numbers are never read.
    kept = [
        (pl.nth(i) if folded(title) in keys or kind.is_numeric() else pl.lit(None, pl.String)).alias(str(i))
        for i, (title, kind) in enumerate(schema.items())
    ]
    return Tabular(header, frames(), f"{name}: ", lambda row: f"{name}: row {row + 1}: ", _orders(schema))


def _unreadable(name: str, kind: str, error: Exception) -> InputError:
    return InputError(
        f"{name}: this is not a readable {kind} file ({str(error).splitlines()[0][:100]}); save it again, or as CSV"
    )


def from_workbook(content: bytes, name: str, sheet: str | None, wanted: Sequence[str]) -> Tabular:
    """Without `sheet`, the one sheet whose header names the most variables."""
    import fastexcel

    keys = {folded(word) for word in wanted}
    found = []
    try:
        book = fastexcel.read_excel(content)
        for title in _sheets(book.sheet_names, sheet, name):
            frame = book.load_sheet(
                title, header_row=None, skip_rows=0, n_rows=HEADER_ROWS, dtypes="string"
            ).to_polars()
            if scores := [matches(row, keys) for row in frame.rows()]:
                found.append((max(scores), title, top := scores.index(max(scores)), frame.row(top)))
        if not found:
            raise InputError(f"{name}: the sheet is empty; it needs a header that names the variables, then the rows")
        score, title, top, header = max(found, key=lambda entry: entry[0])
        if score and len(rivals := [shown(entry[1]) for entry in found if entry[0] == score]) > 1:
            raise InputError(f"{name}: the sheets {listing(rivals)} each have the variables; choose one with --sheet")
        # With its own types, a column of numbers shows that its points are decimal ones.
        typed = book.load_sheet(title, header_row=None, skip_rows=top + 1, schema_sample_rows=None).to_polars()
        texts = book.load_sheet(title, header_row=None, skip_rows=top + 1, dtypes="string").to_polars()
    except fastexcel.FastExcelError as error:
        raise _unreadable(name, "workbook", error) from None
    body = pl.DataFrame(
        [number if number.dtype.is_float() else text for number, text in zip(typed, texts, strict=True)]
    )

    def place(row: int) -> str:
        return f"{name}:{top + row + 2}: in sheet {shown(title)}, "

    return Tabular([cell or "" for cell in header], [body], place(-1), place)


def _sheets(titles: list[str], sheet: str | None, name: str) -> list[str]:
    if sheet is None:
        return titles
    numbered = titles[int(sheet) - 1 : int(sheet)] if sheet.isdecimal() and len(sheet) < 9 and int(sheet) else []
    chosen = [sheet] if sheet in titles else [title for title in titles if folded(title) == folded(sheet)] or numbered
    if not chosen:
        raise InputError(f"{name}: there is no sheet {shown(sheet)}; {choices(sheet, titles, 'sheets')}")
    return chosen
