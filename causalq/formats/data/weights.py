"""The count column."""

from __future__ import annotations

import re
from collections.abc import Container

import numpy as np
import polars as pl

from causalq.errors import InputError
from causalq.formats.data.batch import Batch, folded, tidy
from causalq.formats.data.states import is_missing
from causalq.model.table import Array
from causalq.words import shown

_LARGEST = 1e15
_COUNT_NAME = re.compile(r"(.*[ _.])?(n|counts?|freq|frequency|frequencies|weights?|wt|cases|total|number|tally)")


def read_counts(batch: Batch, column: int, comma_separated: bool) -> Array:
    """NaN where the count is missing.

    Unless the file is comma-separated, `1.250` may be a grouped thousand, if no other point is plainly a decimal one.
    """
    texts = batch.frame.to_series(column).cast(pl.String)
    counts = texts.cast(pl.Float64, strict=False)
    odd = (counts.is_null() | ~counts.is_between(0, _LARGEST)).fill_null(True)
    grouped, pointed = texts.str.contains(r"^\s*[1-9]\d{0,2}\.\d{3}\s*$"), texts.str.contains(".", literal=True)
    decimal_points = comma_separated or (pointed & ~grouped & counts.is_not_null()).any()
    if not decimal_points:
        odd |= grouped
    values = np.array(counts.to_numpy(), float)
    known: dict[str | None, float] = {None: np.nan}
    for row in odd.arg_true().to_list():
        if (text := texts[row]) not in known:
            try:
                known[text] = _count(text, decimal_points)
            except InputError as error:
                title = shown(tidy(batch.header[column]))
                raise InputError(f"{batch.place(row)}the count {shown(tidy(text))} in column {title} {error}") from None
        values[row] = known[text]
    return values


def _count(text: str, decimal_points: bool) -> float:
    if is_missing(text):
        return np.nan
    text = re.sub(r"(?<=\d)[\s'’](?=\d{3}\b)", "", tidy(text)).replace("\u2212", "-")
    if re.fullmatch(rf"[1-9]\d{{0,2}}[,{'' if decimal_points else '.'}]\d{{3}}", text):
        raise InputError(
            "is ambiguous, since its mark may group thousands or start decimals; write it with no grouping"
        )
    if grouped := re.fullmatch(r"[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*((?!\1)[.,]\d+)?", text):
        text = text.replace(grouped[1], "") if grouped[2] or grouped[3] else text
    try:
        value = float(text.replace(",", ".").replace("_", "?"))
    except ValueError:
        raise InputError("is not a number; write how many units have this row's states") from None
    if not 0 <= value <= _LARGEST:
        raise InputError(
            "is negative; a count is 0 or more" if value < 0 else f"is too large; the most is {_LARGEST:.0e}"
        )
    return value


def likely_count(batch: Batch, variables: Container[str]) -> str | None:
    """A column that is no variable and looks like counts: by its name, or because no row repeats without it."""
    frame = batch.frame.head(5000)
    of_variables = [str(i) for i, title in enumerate(batch.header) if folded(title) in variables]
    for i, title in enumerate(batch.header):
        texts = frame.to_series(i).cast(pl.String).str.strip_chars().str.replace(",", ".", literal=True)
        numbers = texts.filter(texts != "").cast(pl.Float64, strict=False)
        if str(i) in of_variables or numbers.len() < 2 or numbers.has_nulls() or (numbers < 0).any():
            continue
        if _COUNT_NAME.fullmatch(folded(title)):
            return tidy(title)
        is_index = (numbers.diff().drop_nulls() == 1).all()
        rows = frame.select(of_variables).filter(texts != "")
        if rows.height >= 4 and not is_index and (numbers == numbers.floor()).all() and not rows.is_duplicated().any():
            return tidy(title)
    return None
