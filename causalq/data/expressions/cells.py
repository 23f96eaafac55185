"""Settle the cells of a column before an expression sees them: missing codes, padding, marks, labels and dates."""

from collections.abc import Callable
from decimal import Decimal
from enum import StrEnum
from typing import Any

import polars as pl

from causalq.data.batch import Batch, Coding
from causalq.data.codes import ColumnCodes
from causalq.data.expressions import dates
from causalq.data.numbers import Measured
from causalq.data.spelling import folded, identity, is_missing, trimmed
from causalq.data.states import TRUTH, plainly
from causalq.errors import InputError
from causalq.words import shown

_SAMPLED = 500  # cells that show what a column holds


class Kind(StrEnum):
    NUMBER = "a number"
    TEXT = "text"
    DATE = "a date"  # held as a number of days
    TRUTH = "true or false"
    MISSING = "missing"  # in every row so far


def mapped(texts: pl.Series, function: Callable[[str], Any], kind: type[pl.DataType]) -> pl.Series:
    """Apply a function to each distinct text, once."""
    distinct = texts.drop_nulls().unique(maintain_order=True)
    results = pl.Series(list(map(function, distinct)), dtype=kind)
    return texts.replace_strict(distinct, results, default=None, return_dtype=kind)


def as_days(texts: pl.Series, read: Callable[[str], float], name: str, place: Callable[[int], str]) -> pl.Series:
    """Turn texts into days. `name` is their column, as an expression names it."""

    def read_or_refuse(text: str) -> float:
        try:
            return read(text)
        except ValueError as error:
            fault, *forms = error.args
            remedy = "correct it, or give it to --na if it means a missing value"
            if forms:
                remedy = "say how to read it: write " + " or ".join(f"date({name}, '{form}')" for form in forms)
            row = (texts == text).arg_true()[0]
            raise InputError(f"{place(row)}{shown(text)} in {name} {fault}; {remedy}") from None

    return mapped(texts, read_or_refuse, pl.Float64)


class Cells:
    """This reads one column of a file as numbers, texts or dates. Its first values decide which it holds."""

    def __init__(self, place: int, decimal_points: bool, na: ColumnCodes, coding: Coding) -> None:
        self.place = place
        self.coding = coding
        self._na = na
        self._labels = {identity(code): label for code, label in coding.labels.items()}
        self._levels = {"none"}.intersection(map(folded, (*coding.order, *coding.levels, *coding.labels.values())))
        self._numbers = Measured(place, decimal_points, na, coding, (), ())
        self._kind = Kind.MISSING
        self._is_day_first: bool | None = None

    def is_missing(self, text: str) -> bool:
        return text in self._na or (is_missing(text) and folded(text) not in self._levels)

    def _settled(self, text: str) -> str | None:
        if self._na.match(text) or self.is_missing(text):
            return None
        return self._labels.get(identity(text), plainly(text))

    def label(self, text: str) -> str:
        """Return the label of a code, unless the text is a label itself."""
        is_label = folded(text) in map(folded, self._labels.values())
        return text if is_label else self._labels.get(identity(text), text)

    def kind(self, batch: Batch) -> Kind:
        cells = batch.frame.to_series(self.place)
        if self._kind is Kind.MISSING and cells.dtype.is_numeric():
            self._kind = Kind.NUMBER
        if self._kind is Kind.MISSING:
            present = (trimmed(text) for text in cells.drop_nulls() if self._settled(text) is not None)
            sample = [text for text, _ in zip(present, range(_SAMPLED), strict=False)]
            if 2 * sum(map(dates.is_date, sample)) > len(sample):
                self._kind = Kind.DATE
            elif sample:
                self._kind = Kind.NUMBER if 2 * sum(map(is_number, sample)) >= len(sample) else Kind.TEXT
        return self._kind

    def texts(self, batch: Batch) -> pl.Series:
        return mapped(batch.frame.to_series(self.place).cast(pl.String), self._settled, pl.String)

    def numbers(self, batch: Batch) -> pl.Series:
        return pl.Series(self._numbers.read(batch), nan_to_null=True)

    def days(self, batch: Batch, name: str) -> pl.Series:
        texts = self.texts(batch)
        if self._is_day_first is None:
            self._is_day_first = dates.has_day_first(texts.drop_nulls().unique())
        return as_days(texts, lambda text: dates.days(text, self._is_day_first), name, batch.place)


def is_number(text: str) -> bool:
    """Say whether a text is meant as a number, though its marks may be in doubt. True and false are 1 and 0."""
    plain = text.translate(dict.fromkeys(map(ord, ",. '’\xa0\u202f")))
    return isinstance(identity(text), Decimal) or plain.lstrip("+-").isdecimal() or folded(text) in TRUTH
