"""The account of the rows that are left out for missing values."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping

import numpy as np
import polars as pl

from causalq.data.batch import Batch
from causalq.data.tally import Mask
from causalq.model.table import Array
from causalq.words import amount, counted, listing, shown


class Omissions:
    def __init__(self) -> None:
        self.rows = 0
        self.units = 0.0
        self._by_column: Counter[str] = Counter()
        self._spellings: dict[str, None] = {}

    def add(self, batch: Batch, gaps: Mapping[str, Mask], left_out: Mask, counts: Array | None) -> None:
        """A row that is blank from end to end was never a unit, unless the table has one column only."""
        lost = left_out.copy()
        if len(batch.header) > 1:
            filled = pl.any_horizontal(pl.all().cast(pl.String).str.strip_chars(" \t\xa0\x1a").fill_null("") != "")
            lost[left_out] = batch.frame.filter(left_out).select(filled).to_series().to_numpy()
        self.rows += int(lost.sum())
        self.units += float(lost.sum() if counts is None else np.nansum(counts[lost]))
        self._by_column.update({name: int((gap & lost).sum()) for name, gap in gaps.items()})

    def spelt(self, texts: Iterable[str]) -> None:
        self._spellings.update(dict.fromkeys(filter(None, texts)))

    @property
    def columns(self) -> str:
        return listing(f"{name} ({number:,})" for name, number in self._by_column.most_common() if number)

    def note(self, kept_rows: int, kept_units: float | None) -> str:
        """`kept_units` is None if each row is one unit."""
        share = f"{self.rows:,} of {counted(kept_rows + self.rows, 'row')}"
        if kept_units is not None:
            share += f" ({amount(self.units)} of {counted(kept_units + self.units, 'unit')})"
        note = f"{share} left out for missing values, in {self.columns}"
        if self._spellings:
            words = listing(map(shown, self._spellings))
            return f"{note}. Taken as missing: {words}; to keep one as a state, list it under 'variables'"
        if kept_units is not None and self.rows >= kept_rows:  # as in a pivot table that names each group once
            return f"{note}. If a blank cell means 'as above', fill it in"
        return note
