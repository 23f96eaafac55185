"""From the texts in one column to the states of its variable."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from decimal import Decimal

import numpy as np
import polars as pl

from causalq.fitting.counts import Codes
from causalq.formats.data.batch import folded, tidy
from causalq.model.causal_model import BINARY
from causalq.words import choices, listing, sentence, shown

MISSING, UNDECLARED = -1, -2
MOST_LEVELS = 200  # in a column with no declared states
_MOST_WHOLE_NUMBERS, _MOST_FRACTIONS = 30, 12

_COMMON = 3  # rows

_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d{1,3})?")
_NO_VALUE = {"", "na", "n/a", "nan", "null", "<na>", "nat", ".", "?", "#n/a", "#null!", "#value!", "#div/0!", "#ref!"}
_BYTES = {str(number): number for number in range(256)}
_TRUTH = {"false": "0", "true": "1"}


def is_missing(text: str) -> bool:
    """`none` is more often a dose than a gap, so only Python's spelling of it counts."""
    return folded(text) in _NO_VALUE or tidy(text) == "None"


def identity(text: str) -> str | Decimal:
    """What two spellings of one state share: `Yes` and ` yes`, or `1` and `1.0`."""
    text = folded(text).replace("\u2212", "-")
    if _NUMBER.fullmatch(text) and not re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", text):  # 1,000 is not 1
        return Decimal(text.replace(",", "."))
    return text


def _natural(label: str) -> tuple[bool, Decimal, list[tuple[int, str]]]:
    key = identity(label)
    if isinstance(key, Decimal):
        return False, key, []
    return (
        True,
        Decimal(),
        [
            (len(part.lstrip("0")), part.lstrip("0")) if i % 2 else (0, part)
            for i, part in enumerate(re.split(r"([0-9]+)", key))
        ],
    )


class Column:
    """Numbers the texts of a column as they come. Spellings of one state share a number."""

    def __init__(self, name: str, declared: Sequence[str] | None, order: Sequence[str] = ()) -> None:
        self.name, self.declared = name, declared
        self._order = {identity(state): i for i, state in enumerate(order)}
        self.texts: list[str] = []
        self.kind = pl.Enum([])
        self.numbers: Codes = np.array([MISSING], np.int16)  # for each of `texts`, and last for an empty cell
        self._states: dict[str | Decimal, int] = {}
        self._uses = np.zeros(1, int)
        self._bytes = np.full(256, -1, np.int16)  # the place in `texts` of each small whole number
        for i, state in enumerate(declared or ()):
            key = identity(state)
            self._states[key] = UNDECLARED if key in self._states else i

    @property
    def size(self) -> int:
        return len(self.declared or self._states) or 1

    @property
    def quickest(self) -> pl.DataType:
        """The type that reads the texts met so far fastest. Bytes will do unless `1` and `01` are different states."""
        as_bytes = (self._bytes >= 0).sum() == len(self.texts) and UNDECLARED not in self._states.values()
        return pl.UInt8() if as_bytes else self.kind

    def read(self, column: pl.Series) -> Codes:
        """Each cell's place in `texts`."""
        if column.dtype == pl.UInt8 and not column.has_nulls():
            known: Codes = self._bytes.take(column.to_numpy())
            if known.min(initial=0) >= 0:
                return known
        if column.dtype != self.kind:
            column = column.cast(pl.String)
            new = column.filter(column.cast(self.kind, strict=False).is_null()).drop_nulls().unique(maintain_order=True)
            if len(new):
                added = new.to_list()
                for place, text in enumerate(added, len(self.texts)):
                    if text in _BYTES and place < 2**15:
                        self._bytes[_BYTES[text]] = place
                self.texts += added
                self.kind = pl.Enum(self.texts)
                self.numbers = np.array([*self.numbers[:-1], *map(self._number, added), MISSING], np.int32)
            column = column.cast(self.kind)
        places = column.to_physical()
        return (places.cast(pl.Int32).fill_null(len(self.texts)) if places.has_nulls() else places).to_numpy()

    def _number(self, text: str) -> int:
        for spelling in (text, tidy(text)) if self.declared else ():
            if self.declared and spelling in self.declared:
                return self.declared.index(spelling)
        key = identity(text)
        if not self.declared:
            return MISSING if is_missing(text) else self._states.setdefault(key, len(self._states))
        if key not in self._states and key in _TRUTH:
            key = identity(_TRUTH[str(key)])
        return self._states.get(key, MISSING if is_missing(text) else UNDECLARED)

    def used(self, places: Codes) -> None:
        """Note the texts of rows that were kept: only those make states."""
        if (
            len(self._uses) != len(self.numbers)
            or self._uses[:-1].min(initial=_COMMON) < _COMMON
            or len(self.texts) > self.size
        ):
            uses = np.bincount(places, minlength=len(self.numbers))
            uses[: len(self._uses) - 1] += self._uses[:-1]
            self._uses = uses

    def undeclared(self, text: str) -> str:
        assert self.declared
        if identity(text) in self._states:
            return f"{shown(text)} in column {shown(self.name)} could be several states; spell it as the model does"
        return (
            f"{shown(tidy(text))} in column {shown(self.name)} is not one of its states; "
            f"{sentence(choices(tidy(text), self.declared, 'states'))} Correct it, or add it under 'variables'"
        )

    def too_fine(self, rows: float = np.inf) -> str | None:
        """A complaint if the column is not categorical. A short column is judged against its number of `rows`."""
        levels = len(self._states)
        if self.declared or levels <= 5:
            return None
        numbers = [key for key in self._states if isinstance(key, Decimal)]
        fractions = any(number != number.to_integral_value() for number in numbers)
        most = min(_MOST_FRACTIONS, rows / 2) if fractions else _MOST_WHOLE_NUMBERS
        if len(numbers) <= most and levels <= MOST_LEVELS:
            return None
        return (
            f"column {shown(self.name)} looks "
            f"{'continuous' if len(numbers) > most else 'like free text or an identifier'}: "
            f"it has {levels:,} or more distinct values, such as {listing(map(shown, self.texts[:3]))}. Group them "
            f"into "
            "a few categories, or, if they are all meant, list them as its states under 'variables'"
        )

    def states(self, notes: list[str], outcome: bool) -> tuple[tuple[str, ...], Codes]:
        """The final states, and the final number of each number given so far.

        An `outcome` that never varied gets a second state: with one, it would be certain, and have no interval.
        """
        if self.declared:
            return tuple(self.declared), np.arange(self.size)
        spellings: dict[int, Counter[str]] = {}
        for text, number, uses in zip(self.texts, self.numbers.tolist(), self._uses.tolist(), strict=False):
            if uses and number >= 0:
                spellings.setdefault(number, Counter())[re.sub(r"^([+-]?\d+)[.,]0{1,2}$", r"\1", tidy(text))] += uses
        labels = {number: found.most_common(1)[0][0] for number, found in spellings.items()}
        for found in [found for found in spellings.values() if len(found) > 1][:1]:
            notes.append(
                f"in column {shown(self.name)}, {listing(map(shown, found))} were taken for one state; "
                "if they differ, list them under 'variables'"
            )
        rows = {labels[number]: found.total() for number, found in spellings.items()}
        once = [label for label, count in rows.items() if count == 1]
        if once and len(rows) - len(once) >= 2:
            notes.append(
                f"in column {shown(self.name)}, one row alone has {listing(map(shown, once), last='or')}; if that is "
                f"no state, mend the row"
            )
        states = sorted(rows, key=lambda label: (self._order.get(identity(label), 0), _natural(label)))
        if len(states) == 1:
            notes.append(
                f"column {shown(self.name)} is {shown(states[0])} throughout; list its other states under 'variables'"
            )
            states = (
                next((list(pair) for pair in (BINARY, _TRUTH) if states[0] in pair), [*states, f"not {states[0]}"])
                if outcome
                else states
            )
        renumber = np.zeros(self.size, np.int16)
        renumber[list(labels)] = [states.index(label) for label in labels.values()]
        return tuple(states), renumber
