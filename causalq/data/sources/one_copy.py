"""Pass on the rows of one imputed copy, from a file that stacks several."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from causalq.data.batch import Batch, DataSource, Relay, Wanted, find_columns
from causalq.data.spelling import trimmed


class OneCopy(Relay):
    def __init__(self, source: DataSource, column: str, copy: str) -> None:
        super().__init__(source)
        self._copy = copy
        self._place = place_of_copies(source, column)

    def __iter__(self) -> Iterator[Batch]:
        for batch in self._source:
            if len(rows := np.flatnonzero((copies_in(batch, self._place) == self._copy).to_numpy())):
                yield batch.only(rows)


def place_of_copies(source: DataSource, column: str) -> int:
    return find_columns(source, Wanted([column]), {column: "--imputed"}, ())[column]


def copies_in(batch: Batch, place: int) -> pl.Series:
    texts = batch.frame.to_series(place).cast(pl.String).fill_null("")
    return texts.replace({text: trimmed(text).removesuffix(".0") for text in texts.unique()})
