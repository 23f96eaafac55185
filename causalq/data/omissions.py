"""Keep account of the rows that are left out for missing values."""

import shlex
from collections import Counter
from collections.abc import Container, Iterable, Mapping

import numpy as np
import polars as pl

from causalq.data.batch import Batch
from causalq.data.study import Account
from causalq.data.tally import Mask
from causalq.model.table import Array
from causalq.words import amount, counted, in_sql, listing, percent, shown


def blank_rows(batch: Batch, among: Mask) -> Mask:
    """Mark the rows that are blank from end to end, and so were never units, unless the table has one column only."""
    is_blank = np.zeros(len(among), bool)
    if len(batch.header) > 1:
        filled = pl.any_horizontal(pl.all().cast(pl.String).str.strip_chars(" \t\xa0\x1a").fill_null("") != "")
        is_blank[among] = ~batch.frame.filter(among).select(filled).to_series().to_numpy()
    return is_blank


_BY_TABLES = (
    "each variable was fitted from the rows that are complete for it and its causes. That assumes that values are "
    "missing at random: given those causes, whether a row is complete says nothing of the variable"
)
_BY_EM = (
    "EM used every value. That assumes that values are missing at random: whether one is missing depends only on the "
    "values that are not"
)


_BY_IMPUTATION = (
    "That assumes that they are missing at random: whether a value is missing depends only on the values of the "
    "model's "
    "variables that are recorded"
)
_MANY_LOST, _TOO_MANY_LOST = 0.05, 0.9  # of the units; beyond the second, imputation may refuse


class Omissions:
    def __init__(self, has_blank_rows: bool) -> None:
        """Start an account. Only a text or a sheet `has_blank_rows`; in other files an empty row is still a unit."""
        self._has_blank_rows = has_blank_rows
        self.rows = 0
        self.units = 0.0
        self._by_column: Counter[str] = Counter()
        self._kept_missing: Counter[str] = Counter()
        self._imputable = np.zeros(2)  # the units that imputation would bring back, and all of them
        self._spellings: dict[str, str] = {}  # each with a column that has it

    def add(self, batch: Batch, missing: Mapping[str, Mask], left_out: Mask, counts: Array | None) -> None:
        lost = left_out & ~blank_rows(batch, left_out) if self._has_blank_rows else left_out
        self.rows += int(lost.sum())
        self.units += float(lost.sum() if counts is None else np.nansum(counts[lost]))
        self._by_column.update({name: int((is_missing & lost).sum()) for name, is_missing in missing.items()})

    def add_kept_missing(self, missing: Mapping[str, Mask]) -> None:
        self._kept_missing.update({name: int(is_missing.sum()) for name, is_missing in missing.items()})

    def add_imputable(self, batch: Batch, rows: Mask | bool, counts: Array | None) -> None:
        counts = np.ones(batch.frame.height) if counts is None else np.nan_to_num(counts)
        lacking = np.broadcast_to(rows, counts.shape)
        if self._has_blank_rows and lacking.any():
            counts = counts * ~blank_rows(batch, lacking)
        self._imputable += counts @ lacking, counts.sum()

    def spelt(self, column: str, texts: Iterable[str]) -> None:
        """Record texts that were taken as missing, though they could be states."""
        self._spellings.update(dict.fromkeys(filter(None, texts), column))

    @property
    def columns(self) -> str:
        return _by_column(self._by_column)

    def account(self, rows: int, units: float) -> Account:
        missing, kept = (dict((+counts).most_common()) for counts in (self._by_column, self._kept_missing))
        return Account(rows, units, self.rows, missing, kept)

    def notes(self, kept_rows: int, kept_units: float | None, by_em: bool, imputed: Container[str]) -> list[str]:
        """Return the notes on rows with missing values. `kept_units` is None if each row is one unit."""
        notes = []
        if self.rows:
            notes.append(self._left_out(kept_rows, kept_units))
        drawn = Counter({name: rows for name, rows in self._kept_missing.items() if name in imputed})
        if others := self._kept_missing - drawn:
            how = _BY_EM if by_em else _BY_TABLES
            notes.append(f"rows with missing values were kept, in {_by_column(others)}, and {how}")
        if drawn.total():
            notes.append(
                "missing values were imputed, in "
                f"{'' if kept_units is None else 'the counted rows of '}{_by_column(drawn)}. {_BY_IMPUTATION}"
            )
        lacking, everyone = self._imputable
        if lacking > _MANY_LOST * everyone:
            lost = (
                f"{percent(lacking / everyone)} of the units lack a covariate or a treatment, and the estimate assumes "
                "that they are like the rest (missing completely at random). If not, it can be far off"
            )
            lost += "; --missing impute assumes less" * bool(lacking <= _TOO_MANY_LOST * everyone)
            notes[-1:] = [". ".join([*notes[-1:], lost])]
        if notes and self._spellings:
            words = listing(map(shown, self._spellings))
            notes[-1] += f". Taken as missing: {words}; to keep one as a category, list it under 'variables'"
            if "None" in self._spellings:
                column = in_sql(self._spellings["None"])
                recoded = shlex.quote(f"{column} = coalesce({column}, 'none')")
                notes[-1] += f"; or, if no value there is truly missing, add --define {recoded}"
        return notes

    def _left_out(self, kept_rows: int, kept_units: float | None) -> str:
        share = f"{self.rows:,} of {counted(kept_rows + self.rows, 'row')}"
        if kept_units is not None:
            share += f" ({amount(self.units)} of {counted(kept_units + self.units, 'unit')})"
        note = f"{share} left out for missing values, in {self.columns}"
        like_a_pivot_table = kept_units is not None and self.rows >= kept_rows and not self._spellings
        return f"{note}. If a blank cell means 'as above', fill it in" if like_a_pivot_table else note


def _by_column(missing: Counter[str]) -> str:
    return listing(f"{name} ({number:,})" for name, number in missing.most_common() if number)
