"""Read columns of numbers as people write them: counts, weights and measurements."""

import re
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import NamedTuple

import numpy as np
import polars as pl

from causalq.data.batch import Batch, Coding
from causalq.data.codes import USUAL_CODES, ColumnCodes, code_note, labelled_codes
from causalq.data.spelling import identity, is_missing, trimmed
from causalq.data.states import MISSING
from causalq.data.tally import Codes
from causalq.errors import InputError
from causalq.model.notation import state_text
from causalq.model.table import Array
from causalq.words import shown
lazy from causalq.data.expressions import dates

_GROUPED = r"[+-]?[1-9]\d{0,2}%s\d{3}"
_DAYS = "--define 'days = stop - start'"

_SOME = 100  # distinct values, which are enough to show a scale's step


class CellError(InputError):
    """A cell is no number. `cell` names it and its place, for a caller that has advice of its own."""

    cell = ""


class NumberKind(NamedTuple):
    noun: str
    least: float
    most: float
    advice: str  # for a cell that is no number


COUNT = NumberKind(
    "count", 0, 1e15, "write how many units have this row's values"
)  # whole numbers are exact up to there
WEIGHT = NumberKind("weight", 0, 1e30, "write the unit's sampling weight")
MEASUREMENT = NumberKind(
    "value", -1e30, 1e30, "correct it, or give it to --na if it means a missing value"
)  # ^9 is finite


class NumberColumn:
    """This reads a column of numbers, in which `1.250` and `1,250` may be grouped thousands.

    Such a mark is a decimal one only if another cell shows that it is, or, for the point, if the kind of file does.
    """

    def __init__(self, place: int, kind: NumberKind, decimal_points: bool, na: ColumnCodes, coding: Coding) -> None:
        self._place = place
        self._kind = kind
        self._na = na
        self._missing_numbers = na.own_numbers  # a count of 99 is a count, whatever 99 means in the variables
        self._decimal_marks = {"."} if decimal_points else set()
        self._words: Mapping[str, float] = {}
        labels = ((identity(code), label) for code, label in coding.labels.items())
        self._labels = {float(code): label for code, label in labels if isinstance(code, Decimal)}
        self._labelled: set[float] = set()  # the values with a label that were met
        self._unlabelled: set[float] = set()  # some of the others, and their extremes

    def read(self, batch: Batch) -> Array:
        """Return the column's numbers in a batch, with NaN where one is missing."""
        cells = batch.frame.to_series(self._place)
        if cells.dtype == pl.Float32:  # by its digits, so that a stored 0.7 is not below a cut at 0.7
            cells = cells.cast(pl.String).cast(pl.Float64)
        numbers = cells.cast(pl.Float64, strict=False)
        doubtful = numbers.is_null()
        if not cells.dtype.is_numeric():
            numbers, doubtful = self._from_texts(cells, numbers)
        doubtful = (doubtful | ~numbers.is_between(self._kind.least, self._kind.most)).fill_null(True)
        values = np.array(numbers.to_numpy(), float)
        rows = (doubtful & cells.is_not_null()).arg_true()
        texts = cells.gather(rows).cast(pl.String)
        known = {}
        for first in texts.arg_unique().to_list():
            try:
                known[texts[first]] = self._number(texts[first])
            except InputError as error:
                cell = shown(trimmed(texts[first]))
                title = shown(trimmed(batch.header[self._place]))
                named = f"{batch.place(rows[first])}the {self._kind.noun} {cell} in column {title}"
                refusal = CellError(f"{named} {error}")
                refusal.cell = named
                raise refusal from None
        if known:
            values[rows.to_numpy()] = texts.replace_strict(known, return_dtype=pl.Float64).to_numpy()
        for code in self._missing_numbers:
            if (is_code := values == float(code)).any() and self._na.match(str(code)):
                values[is_code] = np.nan
        if self._labels:
            distinct = np.unique(values[~np.isnan(values)])
            self._labelled.update(self._labels.keys() & distinct.tolist())
            others = distinct[~np.isin(distinct, list(self._labels))].tolist()
            self._unlabelled.update(others[:_SOME], others[-_SOME:])
        return values

    def notes(self, name: str) -> list[str]:
        """Return a note on the values that look like codes for a missing one."""
        labels = {code: self._labels[code] for code in self._labelled}
        shown_as = {
            code: f"{state_text(code)} ({shown(labels[code])})"
            for code in labelled_codes(labels, list(self._unlabelled))
        }
        shown_as |= {code: shown(state_text(code)) for code in self._outlying() if code not in labels}
        texts = {state_text(code): shown_as[code] for code in sorted(shown_as)}
        return [code_note(name, texts, "a number")] if texts else []

    def _outlying(self) -> list[float]:
        return []

    def _from_texts(self, cells: pl.Series, numbers: pl.Series) -> tuple[pl.Series, pl.Series]:
        """Return the numbers that can be read all at once, and a mask of the cells that cannot."""
        if numbers.null_count() > cells.null_count():
            cells = cells.str.strip_chars()
            if (cells.str.contains(r"^[+-]?\d*,\d+$") & ~_grouped(cells, ",")).any():
                self._decimal_marks.add(",")
            plain = cells.str.replace(",", ".", literal=True) if "," in self._decimal_marks else cells
            numbers = plain.cast(pl.Float64, strict=False)
        if "." not in self._decimal_marks:
            grouped = _grouped(cells, r"\.")
            if not (cells.str.contains(".", literal=True) & ~grouped & numbers.is_not_null()).any():
                return numbers, numbers.is_null() | grouped
            self._decimal_marks.add(".")
        return numbers, numbers.is_null()

    def _number(self, text: str) -> float:
        if trimmed(text) in self._words:
            return self._words[trimmed(text)]
        if self._na.match(text) or is_missing(text):
            return np.nan
        plain = self._ungrouped(text).replace(",", ".").replace("_", "?")
        try:
            value = float(plain)
        except ValueError:
            if dates.is_date(trimmed(text)):
                raise InputError(f"is a date; for a number of days, take one from another, as in {_DAYS}") from None
            raise InputError(f"is not a number; {self._kind.advice}") from None
        if value < 0 <= self._kind.least:
            raise InputError(f"is negative; a {self._kind.noun} is 0 or more")
        if not abs(value) <= self._kind.most:
            raise InputError(f"is too large; the most is {self._kind.most:.0e}")
        return value

    def _ungrouped(self, text: str) -> str:
        text = re.sub(r"(?<=\d)[\s'’](?=\d{3}\b)", "", trimmed(text)).replace("\u2212", "-")
        ambiguous = re.fullmatch(_GROUPED % "([.,])", text)
        if ambiguous and ambiguous[1] not in self._decimal_marks:
            raise InputError(
                "is ambiguous, since its mark may group thousands or start decimals; write it with no grouping"
            )
        grouped = re.fullmatch(_GROUPED % "(?P<mark>[.,])" + r"(?P<more>(\1\d{3})*((?!\1)[.,]\d+)?)", text)
        return text.replace(grouped["mark"], "") if grouped and grouped["more"] else text


def _grouped(cells: pl.Series, mark: str) -> pl.Series:
    return cells.str.contains(rf"^\s*{_GROUPED % mark}\s*$")


class Measured(NumberColumn):
    """This reads the column of a variable that is numeric, or that has `cuts` with their `states`."""

    def __init__(
        self,
        place: int,
        decimal_points: bool,
        na: ColumnCodes,
        coding: Coding,
        cuts: Sequence[float],
        states: Sequence[str],
    ) -> None:
        super().__init__(place, MEASUREMENT, decimal_points, na, coding)
        self._missing_numbers = na.numbers
        self.cuts = cuts
        self._words = {"false": 0.0, "true": 1.0, "False": 0.0, "True": 1.0, "FALSE": 0.0, "TRUE": 1.0}
        if cuts:  # a cell may name a state, as those of a sample do
            self._words = dict(zip(states, [np.nextafter(cuts[0], -np.inf), *cuts], strict=True))
        self._codes_met: set[float] = set()
        self._least = np.inf  # this and the next are of the values that are no codes
        self._most = -np.inf

    def read(self, batch: Batch) -> Array:
        values = super().read(batch)
        is_code = np.isin(values, USUAL_CODES)
        self._codes_met.update(np.unique(values[is_code]).tolist())
        ordinary = ~is_code & ~np.isnan(values)
        self._least = values.min(initial=self._least, where=ordinary)
        self._most = values.max(initial=self._most, where=ordinary)
        return values

    def states_of(self, values: Array) -> Codes:
        return np.where(np.isnan(values), MISSING, np.searchsorted(self.cuts, values, side="right")).astype(np.int16)

    def _outlying(self) -> list[float]:
        """Return the codes that lie half the range beyond the other values, or below values that are never negative."""
        margin = (self._most - self._least) / 2
        if not margin > 0:
            return []
        low = 0 if self._least >= 0 else self._least - margin
        return [code for code in self._codes_met if not low <= code <= self._most + margin]
