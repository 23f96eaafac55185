"""The count column."""

from __future__ import annotations

import re
from collections.abc import Container

import numpy as np
import polars as pl

from causalq.data.batch import Batch
from causalq.data.spelling import Identity, folded, identity, is_missing, trimmed
from causalq.errors import InputError
from causalq.model.table import Array
from causalq.words import shown

_LARGEST = 1e15  # whole numbers are exact up to about this
_SAMPLED_ROWS = 5000  # enough for the rows of units to repeat, as those of a table of counts never do
COUNT_NAME = re.compile(r"(.*[ _.])?(n|counts?|freq|frequency|frequencies|weights?|wt|cases|total|number|tally)")


def read_counts(batch: Batch, column: int, comma_separated: bool, na: Container[Identity]) -> Array:
    """NaN where the count is missing. A code of `na` that could be a count, such as 99, is one.

    Unless the file is comma-separated, `1.250` may be a grouped thousand, if no other point is plainly a decimal one.
    """
    cells = batch.frame.to_series(column)
    counts = cells.cast(pl.Float64, strict=False)
    doubtful = (counts.is_null() | ~counts.is_between(0, _LARGEST)).fill_null(True)
    decimal_points = comma_separated or cells.dtype.is_numeric()
    if not decimal_points:
        grouped = cells.str.contains(r"^\s*[1-9]\d{0,2}\.\d{3}\s*$")
        decimal_points = (cells.str.contains(".", literal=True) & ~grouped & counts.is_not_null()).any()
        if not decimal_points:
            doubtful |= grouped
    values = np.array(counts.to_numpy(), float)
    known: dict[str | None, float] = {None: np.nan}
    rows = doubtful.arg_true()
    for row, text in zip(rows.to_list(), cells.gather(rows).cast(pl.String).to_list(), strict=True):
        if text not in known:
            try:
                known[text] = np.nan if is_missing(text) or identity(text) in na else _count(text, decimal_points)
            except InputError as error:
                cell, title = shown(trimmed(text)), shown(trimmed(batch.header[column]))
                raise InputError(f"{batch.place(row)}the count {cell} in column {title} {error}") from None
        values[row] = known[text]
    return values


def _count(text: str, decimal_points: bool) -> float:
    text = re.sub(r"(?<=\d)[\s'’](?=\d{3}\b)", "", trimmed(text)).replace("\u2212", "-")
    ambiguous_marks = "," if decimal_points else ",."
    if re.fullmatch(rf"[1-9]\d{{0,2}}[{ambiguous_marks}]\d{{3}}", text):
        raise InputError(
            "is ambiguous, since its mark may group thousands or start decimals; write it with no grouping"
        )
    grouped = re.fullmatch(r"[1-9]\d{0,2}(?P<mark>[.,])\d{3}(?P<more>(\1\d{3})*((?!\1)[.,]\d+)?)", text)
    if grouped and grouped["more"]:
        text = text.replace(grouped["mark"], "")
    try:
        value = float(text.replace(",", ".").replace("_", "?"))
    except ValueError:
        raise InputError("is not a number; write how many units have this row's states") from None
    if value < 0:
        raise InputError("is negative; a count is 0 or more")
    if not value <= _LARGEST:
        raise InputError(f"is too large; the most is {_LARGEST:.0e}")
    return value


def likely_count(batch: Batch, variables: Container[str]) -> str | None:
    """A column that is no variable and looks like counts: by its name, or because no row repeats without it."""
    frame = batch.frame.head(_SAMPLED_ROWS)
    of_variables = [str(i) for i, title in enumerate(batch.header) if folded(title) in variables]
    for i, title in enumerate(batch.header):
        if str(i) in of_variables or not title:
            continue
        texts = frame.to_series(i).cast(pl.String).str.strip_chars().str.replace(",", ".", literal=True)
        numbers = texts.filter(texts != "").cast(pl.Float64, strict=False)
        if numbers.len() < 2 or numbers.has_nulls() or (numbers < 0).any():
            continue
        if COUNT_NAME.fullmatch(folded(title)):
            return trimmed(title)
        is_index = (numbers.diff().drop_nulls() == 1).all()
        rows = frame.select(of_variables).filter(texts != "")
        if rows.height >= 4 and not is_index and (numbers == numbers.floor()).all() and not rows.is_duplicated().any():
            return trimmed(title)
    return None
