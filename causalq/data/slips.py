"""Spot slips in the layout of a table: forgotten counts, weights taken for counts, and rows that are no units."""

import re
import shlex
from collections.abc import Container, Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from causalq import limits
from causalq.data.batch import Batch, candidate_columns
from causalq.data.spelling import folded, trimmed
from causalq.data.states import Column, TooManyValues
from causalq.data.study import Study
from causalq.data.tally import Codes
from causalq.errors import InputError
from causalq.model.notation import quoted
from causalq.model.table import Array
from causalq.words import shown

COUNT_NAME = re.compile(r"(.*[ _.])?(n|counts?|freq|frequency|frequencies|weights?|wt|cases|total|number|tally)")
_SURELY_COUNTS = re.compile(r"n|counts?|freq|frequency|frequencies|tally")  # unlike paid_total
_WEIGHT_NAME = re.compile(r".*(weight|wgh?t|pond|gewicht|peso).*|wt.*|.*wt|[ps]?w")
_OF_A_BODY = re.compile(r"^(height|ht|bmi)\b|^(height|ht)[_.]|(body|birth|baby|dry|fresh|dried)[ _.]?(weight|wt)")
_BODY_SPREAD = 0.35  # of the mean; sampling weights are seldom so even
_SCALED_MEAN = 1.25  # the most that weights scaled to a mean of 1 are taken to have in some of the rows
_CLOSE_CORRELATION = 0.8  # Spearman's
_FEW_ROWS = 500  # enough for a correlation
_MOST_COMPARED = 60  # columns
_MOST_COLUMNS = 12  # of a table of counts, as a rule; a wider file describes units
_AVERAGE_NAME = re.compile(
    r"(^|[\W_])(rate|risk|pct|percent(age)?|prop(ortion)?|share|mean|avg|average|per)($|[\W_])|%"
)
_SAMPLED_ROWS = 5000  # enough for the rows of units to repeat, as those of a table of counts never do
_MOST_STATES = 30  # of a variable in a table of counts, as a rule
_REPEATS = 10  # rows for each distinct cell: so many suggest that a row is a unit
_LARGE_COUNT = 10  # a unit's weight is seldom smaller, if it is a whole number
_GROUP = 3  # units in a typical row; with fewer, the rows are units of which some are alike
_FEW_VALUES = 10  # of a score; rates have more
_SELDOM = 0.6  # distinct values for each row; in a table of frequencies, each value comes again in each group

_TOTALS = ("total", "totals", "grand total", "sum")
_SUBTOTALS = (*_TOTALS, "subtotal", "all", "(all)", "overall")


def count_notes(batch: Batch, variables: Container[str], study: Study, counts: Array | None) -> list[str]:
    """Return a note if the first rows suggest forgotten or mistaken counts. `variables` has `folded` names."""
    frame = batch.frame.head(_SAMPLED_ROWS)
    of_variables = [str(i) for i, title in enumerate(batch.header) if folded(title) in variables]
    if study.count is None or counts is None:
        taken = {i for columns in candidate_columns(batch.header, list(study.design_columns)).values() for i in columns}
        taken.update(map(int, of_variables))
        is_tabulated = _is_tabulated(frame.select(of_variables))
        for i, title in enumerate(batch.header):
            if not title or i in taken or not _holds_counts(frame, i, title, is_tabulated):
                continue
            column = f"column {shown(trimmed(title))}"
            flag = shlex.quote(trimmed(title))
            if not _is_weight(title):
                return [f"{column} looks like counts, but each row was taken as one unit; if it is, add --count {flag}"]
            if study.weights is None and (is_tabulated or not _is_body_weight(batch, i)):
                return [
                    f"{column} looks like counts or sampling weights, but each row was taken as one unit; if it is, "
                    f"add --count {flag}; or, for sampling weights, {study.adding('weights', flag)}"
                ]
        return []
    if study.weights is None and _holds_weights(study.count, counts, frame.select(of_variables)):
        return [
            f"column {shown(study.count)} looks like sampling weights, but was taken as counts of units. If it is, the "
            f"standard errors and tests are far off: give it to {study.flag('weights')} instead"
        ]
    if np.any(counts % 1 > 0):
        return [
            f"some counts are not whole numbers; if they are sampling weights, give them to {study.flag('weights')}"
        ]
    return []


def _is_weight(title: str) -> bool:
    return bool(_WEIGHT_NAME.fullmatch(folded(title)))


def _is_body_weight(batch: Batch, column: int) -> bool:
    """Say whether a weight is a body's: by its name, by a height or other sizes beside it, or by its values.

    Sampling weights vary more than adults' weights do. If some are below 1, they were scaled, as a rule to a mean of
    1, and that leaves them with more digits than a pair of scales gives.
    """
    if any(_OF_A_BODY.search(folded(title)) for title in batch.header):
        return True
    values = _numbers_in(batch.frame.head(_SAMPLED_ROWS), column).to_numpy()
    if values.min() > 1 and values.std() < _BODY_SPREAD * values.mean():
        return True
    distinct = np.unique(values[values > 0])
    if len(distinct) <= _FEW_VALUES:
        return False
    is_rounded = np.mean([float(f"{value:.3g}") == value for value in distinct]) > 0.9
    is_unscaled = distinct[0] < 1 and values.mean() > _SCALED_MEAN
    return bool(is_rounded and is_unscaled) or _sizes_beside(batch, column) >= 2


def _sizes_beside(batch: Batch, column: int) -> int:
    """Count the measurements that rise with a weight, as lengths do with a body's. Replicate weights are not such."""
    frame = batch.frame.head(_FEW_ROWS)
    weights = _as_numbers(frame.to_series(column))
    found = 0
    for i, title in enumerate(batch.header[:_MOST_COMPARED]):
        pairs = pl.DataFrame({"weight": weights, "size": _as_numbers(frame.to_series(i))}).drop_nulls()
        if _is_weight(title) or pairs["size"].n_unique() <= _FEW_VALUES:
            continue
        weight, size = pairs.mean().row(0)
        if not weight / 2 < size < weight * 2:
            found += pairs.select(pl.corr("weight", "size", method="spearman")).item() > _CLOSE_CORRELATION
    return found


def _as_numbers(cells: pl.Series) -> pl.Series:
    return cells.cast(pl.String).str.strip_chars().str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)


def _numbers_in(frame: pl.DataFrame, column: int) -> pl.Series:
    """Return the cells that are not blank, with null for one that is no number."""
    texts = frame.to_series(column).cast(pl.String).str.strip_chars()
    return _as_numbers(texts.filter(texts != ""))


def _is_tabulated(cells: pl.DataFrame) -> bool:
    """Say whether the cells look like a table of counts: no row repeats, and no column is a measurement."""
    if not cells.width or any(column.n_unique() > _MOST_STATES for column in cells):
        return False
    rows = cells.filter(pl.any_horizontal(pl.all().cast(pl.String).str.strip_chars().fill_null("") != ""))
    if rows.height < 4 or rows.is_duplicated().any():
        return False
    # In a table, the states of one variable come again with those of another.
    return rows.width == 1 or all(column.n_unique() <= _SELDOM * rows.height for column in rows)


def _holds_counts(frame: pl.DataFrame, column: int, title: str, is_tabulated: bool) -> bool:
    """Say whether a column looks like counts: by its name, or by whole numbers beside rows that never repeat."""
    is_named_so = bool(COUNT_NAME.fullmatch(folded(title)))
    if not is_named_so and not is_tabulated:
        return False
    numbers = _numbers_in(frame, column)
    if numbers.len() < 2 or numbers.has_nulls() or (numbers < 0).any():
        return False
    if is_named_so and (is_tabulated or _is_weight(title) or _SURELY_COUNTS.fullmatch(folded(title))):
        return True
    if (numbers != numbers.floor()).any() or frame.width > _MOST_COLUMNS:
        return False
    is_index = numbers.is_sorted() and (numbers.unique().sort().diff().drop_nulls() == 1).all()
    is_code = (numbers <= 2).all()
    return is_named_so or (numbers.len() >= 4 and not is_index and not is_code)


def average_notes(target: str, columns: Mapping[str, NDArray[Any]], counts: Array) -> list[str]:
    """Say so if a numeric outcome looks like each row's rate or mean, and not a value that all its units share."""
    rows = ~np.isnan(columns[target]) & (counts > 0)
    values = columns[target][rows]
    if len(values) < 2 or np.median(counts[rows]) < _GROUP:
        return []
    distinct = np.unique(values)
    others = [column[rows] for name, column in columns.items() if name != target]
    cells = np.unique(others, axis=1).shape[1] if others else 1
    is_share = bool(np.any(values % 1)) and distinct[0] >= 0 and distinct[-1] <= 1
    seems_so = is_share or bool(_AVERAGE_NAME.search(folded(target)))
    # In a true table of frequencies, each cell of the other variables has the same few values.
    seldom_repeats = len(distinct) > _SELDOM * len(values) and (cells > 1 or seems_so)
    if set(distinct) <= {0, 1} or not (
        cells == len(values) or seldom_repeats or (seems_so and len(distinct) > _FEW_VALUES)
    ):
        return []
    return [
        f"column {shown(target)} looks like a rate or a mean for each row, but was taken as the value of every unit "
        "that --count counts, so the standard errors may be far too small. For a rate, give one row for the events "
        f"({target}=1) and one for the non-events ({target}=0), each with its count; for a mean, give the units' own "
        "rows"
    ]


def _holds_weights(title: str, counts: Array, cells: pl.DataFrame) -> bool:
    """Say whether counts look like weights: by their name, or by large numbers beside rows that repeat often."""
    if _is_weight(title):
        return cells.is_duplicated().any() or not COUNT_NAME.fullmatch(folded(title))
    known = counts[~np.isnan(counts)]
    return cells.height > _REPEATS * cells.n_unique() and known.size > 0 and float(np.median(known)) >= _LARGE_COUNT


def refuse_other_rows(batch: Batch, columns: Mapping[str, Column], texts: Mapping[str, Codes]) -> None:
    """Refuse a repeated header or a row of totals, which would otherwise pass for a row of new states."""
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
                f"{batch.place(int(rows.argmax()))}this row {fault}; remove it, or, if these are categories, list them "
                "under 'variables'"
            )


def subtotal_notes(columns: Mapping[str, Column]) -> list[str]:
    return [
        f"in column {shown(name)}, {shown(trimmed(text))} was taken as a category; if its rows are totals of others, "
        "their units were counted twice, so remove them"
        for name, column in columns.items()
        for text in column.kept_states
        if not column.declared and folded(text) in _SUBTOTALS
    ]


def complaint(columns: Sequence[TooManyValues], may_be_numeric: Container[str], may_be_hidden: Container[str]) -> str:
    """Word the refusal of columns with too many values. It advises 'numeric' only where the query allows that."""
    (name, evidence, middle, may_be_codes), *others = columns
    also = f". So too for {', '.join(other.name for other in others)}" if others else ""
    if middle is None:
        return (
            f"column {shown(name)} looks like free text or an identifier: {evidence}. Group them into a few "
            f"categories with --define; or, if they are all meant and at most {limits.STATES:,}, add --categorical "
            f"{shlex.quote(quoted(name))}{also}"
        )
    cuts = f"--cuts {shlex.quote(f'{quoted(name)}={middle}')}"
    to_group = f"under 'variables', add '{name}: {{cuts: [{middle}]}}' to group it, or use {cuts}"
    advice = f"It must be categorical here: {to_group}"
    if name in may_be_hidden:
        advice = f"Hide it with --latent {shlex.quote(quoted(name))}, and the bounds still hold. Or, {to_group}"
    if name in may_be_numeric:
        advice = (
            f"Under 'variables', add '{name}: numeric' to use it as a number, or '{name}: {{cuts: [{middle}]}}' to "
            f"group it; as flags, those are --numeric {shlex.quote(quoted(name))} and {cuts}"
        )
    if may_be_codes:
        as_codes = f"add --categorical {shlex.quote(quoted(name))}, or '{name}: categorical' under 'variables'"
        advice = f"If the numbers are codes or ids, {as_codes}. If they are amounts: {advice[0].lower()}{advice[1:]}"
    numeric = [column.name for column in columns if column.middle is not None and column.name in may_be_numeric]
    if len(numeric) > 1:
        which = "all of them" if len(numeric) == len(columns) else "those that can be numbers here"
        also += f"; for {which}, --numeric {shlex.quote(','.join(map(quoted, numeric)))}"
    return f"column {shown(name)} looks continuous: {evidence}. {advice}{also}"
