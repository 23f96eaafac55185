"""Data that come in typed columns: pandas and polars frames, and the files that are read into such frames."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Sized
from contextlib import suppress
from datetime import datetime
from functools import partial
from typing import Any

import polars as pl

from causalq.data.batch import Batch, Coding, DataSource
from causalq.errors import InputError
from causalq.model.notation import state_text

_BATCH_CELLS = 2**22  # about 64 MB as text
_NEEDLESS_TIME = r" 00:00:00(\.0+)?([+-]\d\d:\d\d)?$|\.0+$"


class Frames(DataSource):
    """`row_place` gives the `file:line: ` of a row, counted from 0 over all the frames."""

    def __init__(
        self,
        header: Sequence[str],
        frames: Iterable[pl.DataFrame],
        place: str,
        row_place: Callable[[int], str],
        codings: Mapping[int, Coding],
    ) -> None:
        self.header, self.place, self.codings = header, place, codings
        self._frames, self._row_place = frames, row_place

    def __iter__(self) -> Iterator[Batch]:
        done = 0
        for frame in self._frames:
            for part in frame.iter_slices(batch_rows(frame.width)):
                cells = pl.DataFrame({str(i): _text_or_numbers(column) for i, column in enumerate(part)})
                yield Batch(self.header, cells, partial(self._place, done))
                done += part.height

    def _place(self, done: int, row: int) -> str:
        return self._row_place(done + row)


def batch_rows(columns: int) -> int:
    return max(_BATCH_CELLS // max(columns, 8), 1000)


def _text_or_numbers(column: pl.Series) -> pl.Series:
    if column.dtype.is_numeric():
        return column
    if column.dtype == pl.Datetime:
        return column.cast(pl.String).str.replace(_NEEDLESS_TIME, "")
    try:
        return column.cast(pl.String)
    except pl.exceptions.PolarsError:
        return pl.Series([None if value is None else str(value) for value in column.to_list()], dtype=pl.String)


def cell_text(value: object) -> str:
    """A float keeps its point, which shows that the points of a count column are decimal ones."""
    if isinstance(value, float):
        return str(value)
    if isinstance(value, datetime):
        return re.sub(_NEEDLESS_TIME, "", str(value))
    return state_text(value)


def series_of(values: Sequence[object]) -> pl.Series:
    """Python values as numbers if they all are, and else as texts."""
    kinds = set(map(type, values)) - {type(None)}
    if kinds and kinds <= {int, float} and float in kinds:
        return pl.Series(values, dtype=pl.Float64)
    return pl.Series([None if value is None else cell_text(value) for value in values], dtype=pl.String)


def enum_codings(schema: pl.Schema) -> dict[int, Coding]:
    return {i: Coding(list(kind.categories)) for i, kind in enumerate(schema.dtypes()) if isinstance(kind, pl.Enum)}


def from_frame(data: Any) -> Frames:
    """A pandas or polars frame, or a dict of columns. Rows are counted from 0, as Python does."""
    row_place = "row {} of the data: ".format
    if isinstance(data, pl.LazyFrame | pl.DataFrame):
        schema = data.collect_schema()
        frames = data.collect_batches() if isinstance(data, pl.LazyFrame) else [data]
        return Frames(schema.names(), frames, "", row_place, enum_codings(schema))
    is_pandas = hasattr(data, "iloc") and hasattr(data, "columns")
    if not is_pandas and not isinstance(data, Mapping):
        kind = type(data).__name__
        raise InputError(f"data must be a path, a pandas or polars frame, or a dict of columns; not {kind}")
    columns = [column for _, column in data.items()]
    all_lists = all(isinstance(column, Sized) and not isinstance(column, str) for column in columns)
    if not all_lists or len(set(map(len, columns))) > 1:
        raise InputError("the columns of the data differ in length; give each a list, with one value for every row")
    frame = pl.DataFrame({str(i): _series(column) for i, column in enumerate(columns)})
    codings = {}
    for i, column in enumerate(columns):
        dtype: Any = getattr(column, "dtype", None)
        if getattr(dtype, "ordered", False):
            codings[i] = Coding(list(map(cell_text, dtype.categories)))
        elif isinstance(dtype, pl.Enum):
            codings[i] = Coding(list(dtype.categories))
    return Frames([str(name) for name in data], [frame], "", row_place, codings)


def _series(column: Any) -> pl.Series:
    kind = getattr(getattr(column, "dtype", None), "kind", "O")
    if hasattr(column, "factorize"):  # pandas, without needing pyarrow
        if kind == "f":
            return pl.Series(column.to_numpy(na_value=float("nan")), nan_to_null=True)
        with suppress(TypeError):  # cells that hold lists
            codes, values = column.factorize()
            texts = pl.Series([*map(cell_text, values), None], dtype=pl.String)
            return texts.gather(codes % len(texts))  # a missing value is -1, the last entry
    elif isinstance(column, pl.Series) or kind != "O":
        return pl.Series(column)
    return series_of(list(column))
