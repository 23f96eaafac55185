"""Read data that come in typed columns: polars frames, and the files and Python tables that become such frames."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import datetime
from functools import partial

import numpy as np
import polars as pl

from causalq.data.batch import Batch, Coding, DataSource
from causalq.data.sources.dates import moment_text, moment_texts
from causalq.model.notation import state_text

_BATCH_CELLS = 2**22  # about 64 MB as text


class Frames(DataSource):
    """This source yields rows from polars frames. `row_place` gives the `file:line: ` of a row, counted from 0."""

    def __init__(
        self,
        header: Sequence[str],
        frames: Iterable[pl.DataFrame],
        place: str,
        row_place: Callable[[int], str],
        codings: Mapping[int, Coding],
    ) -> None:
        self.header = header
        self.place = place
        self.codings = codings
        self._frames = frames
        self._row_place = row_place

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
        return moment_texts(column)
    if not column.dtype.is_nested() and column.dtype != pl.Object:
        with suppress(pl.exceptions.PolarsError):
            return column.cast(pl.String)
    return pl.Series([None if value is None else _object_text(value) for value in column.to_list()], dtype=pl.String)


def _object_text(value: object) -> str:
    return moment_text(value) if isinstance(value, datetime) else str(value)


def cell_text(value: object) -> str:
    """Return a value as text. A float keeps its point, which shows that a count column's points are decimal ones."""
    if isinstance(value, float):
        return str(value)
    if isinstance(value, datetime):
        return moment_text(value)
    if isinstance(value, np.datetime64):
        return "NaT" if np.isnat(value) else cell_text(value.astype("datetime64[us]").item())
    return state_text(value)


def series_of(values: Sequence[object]) -> pl.Series:
    """Return Python values as floats if all are numbers and some are floats, and else as texts."""
    kinds = set(map(type, values)) - {type(None)}
    if kinds and kinds <= {int, float} and float in kinds:
        return pl.Series(values, dtype=pl.Float64)
    return pl.Series([None if value is None else cell_text(value) for value in values], dtype=pl.String)


def enum_codings(schema: pl.Schema) -> dict[int, Coding]:
    """Return a coding for each column that polars holds as categories, with their order if they have one."""
    return {
        i: Coding(list(kind.categories) if isinstance(kind, pl.Enum) else (), is_categorical=True)
        for i, kind in enumerate(schema.dtypes())
        if isinstance(kind, pl.Enum | pl.Categorical)
    }
