"""Slips in the layout of a table: forgotten counts, weights taken for counts, and rows that are no units."""

from __future__ import annotations

import re
from collections.abc import Container, Mapping

import numpy as np
import polars as pl

from causalq.data.batch import Batch, candidate_columns
from causalq.data.options import DataOptions
from causalq.data.spelling import folded, trimmed
from causalq.data.states import Column
from causalq.data.tally import Codes
from causalq.errors import InputError
from causalq.model.table import Array
from causalq.words import shown

COUNT_NAME = re.compile(r"(.*[ _.])?(n|counts?|freq|frequency|frequencies|weights?|wt|cases|total|number|tally)")
_WEIGHT_NAME = re.compile(r".*(weight|wgh?t|pond|gewicht|peso).*|wt.*|.*wt|[ps]?w")
_SAMPLED_ROWS = 5000  # enough for the rows of units to repeat, as those of a table of counts never do
_MOST_STATES = 30  # of a variable in a table of counts, as a rule
_REPEATS = 10  # rows for each distinct cell: so many suggest that a row is a unit
_LARGE_COUNT = 10  # a unit's weight is seldom smaller, if it is a whole number

_TOTALS = ("total", "totals", "grand total", "sum")
_SUBTOTALS = (*_TOTALS, "subtotal", "all", "(all)", "overall")


def count_notes(batch: Batch, variables: Container[str], data: DataOptions, counts: Array | None) -> list[str]:
    """From the first rows. `variables` has the `folded` names of the model's."""
    frame = batch.frame.head(_SAMPLED_ROWS)
    of_variables = [str(i) for i, title in enumerate(batch.header) if folded(title) in variables]
    if data.count is None or counts is None:
        taken = {i for columns in candidate_columns(batch.header, list(data.flags)).values() for i in columns}
        for i, title in enumerate(batch.header):
            if title and i not in taken and str(i) not in of_variables and _holds_counts(frame, i, title, of_variables):
                remedy = "--count, or --weights for sampling weights" if _is_weight(title) else "--count"
                return [
                    f"column {shown(trimmed(title))} looks like counts, but each row was taken as one unit; "
                    f"if it is, add {remedy}"
                ]
        return []
    if data.weights is None and _holds_weights(data.count, counts, frame.select(of_variables)):
        return [
            f"column {shown(data.count)} looks like sampling weights, but was taken as counts of units. If it is, the "
            "errors and tests are far off: give it to --weights of 'causalq eid' instead"
        ]
    if np.any(counts % 1 > 0):
        return [
            "some counts are not whole numbers; if they are sampling weights, give them to --weights of 'causalq eid'"
        ]
    return []


def _is_weight(title: str) -> bool:
    return bool(_WEIGHT_NAME.fullmatch(folded(title)))


def _holds_counts(frame: pl.DataFrame, column: int, title: str, of_variables: list[str]) -> bool:
    """By its name, or because no row repeats without it."""
    texts = frame.to_series(column).cast(pl.String).str.strip_chars().str.replace(",", ".", literal=True)
    numbers = texts.filter(texts != "").cast(pl.Float64, strict=False)
    if numbers.len() < 2 or numbers.has_nulls() or (numbers < 0).any():
        return False
    if COUNT_NAME.fullmatch(folded(title)):
        return True
    is_index = (numbers.diff().drop_nulls() == 1).all()
    if is_index or not (numbers == numbers.floor()).all():
        return False
    rows = frame.select(of_variables).filter(texts != "")
    is_discrete = all(column.n_unique() <= _MOST_STATES for column in rows)  # rows of measurements never repeat either
    return rows.height >= 4 and is_discrete and not rows.is_duplicated().any()


def _holds_weights(title: str, counts: Array, cells: pl.DataFrame) -> bool:
    """By its name, or because each cell of the table comes many times over, with large numbers."""
    if _is_weight(title):
        return cells.is_duplicated().any() or not COUNT_NAME.fullmatch(folded(title))
    known = counts[~np.isnan(counts)]
    return cells.height > _REPEATS * cells.n_unique() and known.size > 0 and float(np.median(known)) >= _LARGE_COUNT


def refuse_other_rows(batch: Batch, columns: Mapping[str, Column], texts: Mapping[str, Codes]) -> None:
    """A repeated header, or a row of totals, would otherwise pass for a row of new states."""
    if len(columns) < 2 or any(column.declared for column in columns.values()):
        return
    for fault in ("repeats the header", "holds totals"):
        rows = np.ones(batch.frame.height, bool)
        for name, column in columns.items():
            words = _TOTALS if fault == "holds totals" else (folded(name),)
            rows &= np.isin(texts[name], [i for i, text in enumerate(column.texts) if folded(text) in words])
            if not rows.any():
                break
        else:
            raise InputError(
                f"{batch.place(int(rows.argmax()))}this row {fault}; remove it, or, if these are states, list "
                "them under 'variables'"
            )


def subtotal_notes(columns: Mapping[str, Column]) -> list[str]:
    return [
        f"in column {shown(name)}, {shown(trimmed(text))} was taken as a state; if its rows are totals of others, "
        "their units were counted twice, so remove them"
        for name, column in columns.items()
        for text in column.kept_states
        if not column.declared and folded(text) in _SUBTOTALS
    ]
