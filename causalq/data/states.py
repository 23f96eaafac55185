"""Turn the texts in one column into the states of its variable."""

import re
import shlex
from collections import Counter
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import NamedTuple
from unicodedata import normalize

import numpy as np
import polars as pl

from causalq import limits
from causalq.data.batch import Coding
from causalq.data.codes import ColumnCodes, code_note, label_means_missing, means_missing, outlying_codes
from causalq.data.spelling import Identity, folded, identity, is_missing, natural_order, trimmed
from causalq.data.tally import Codes
from causalq.model.causal_model import BINARY
from causalq.model.table import Array
from causalq.words import choices, listing, sentence, shown

MISSING = -1
UNDECLARED = -2

# Past these, a column with no declared states is taken for measurements or for free text.
_FEW_LEVELS = 200  # texts; more are states only if they repeat
_MOSTLY_DISTINCT = 0.6  # levels for each row
_MOST_WHOLE_NUMBERS = 30
_MOST_FRACTIONS = 12
_ALWAYS_CATEGORICAL = 5  # distinct values

_RARE = 0.1  # of the rows of the next rarest state
_COMMON = 3  # rows; once every text has so many, only the note on a negative code depends on counting further
_BYTES = {str(number): number for number in range(256)}
TRUTH = {"false": "0", "true": "1"}


class FinalStates(NamedTuple):
    labels: tuple[str, ...]
    renumber: Codes  # the final number of each number that was given while reading
    is_alphabetical: bool = False  # did nothing but the alphabet put them in this order?


class TooManyValues(NamedTuple):
    """This describes a column that has too many values to be taken as states."""

    name: str
    evidence: str
    middle: str | None  # a round number near its median; None if it holds texts
    may_be_codes: bool


class Column:
    """This numbers the texts of a column as they come. Spellings of one state share a number.

    `na` has the user's own codes for a missing value.
    """

    _SYNONYMS = TRUTH  # the words that may stand for 0 and 1
    flag_for_missing = "--missing available"  # as a note names it

    def __init__(self, name: str, declared: Sequence[str] | None, coding: Coding, na: ColumnCodes) -> None:
        self.name = name
        self.declared = declared
        self._na = na
        self._is_categorical = coding.is_categorical or bool(coding.order)
        self._order = {identity(state): i for i, state in enumerate(coding.order)}
        self._has_level_none = "none" in map(identity, (*coding.order, *coding.levels))
        self._labels = {identity(code): label for code, label in coding.labels.items()}
        self.texts: list[str] = []
        self._kind = pl.Enum([])
        self.numbers: Codes = np.array([MISSING], np.int16)  # for each of `texts`, and last for an empty cell
        self._states: dict[Identity, int] = {}
        self._uses = np.zeros(1, int)
        self._losses: Counter[int] = Counter()  # for each state, the rows that have it and were left out
        self._bytes = np.full(256, -1, np.int16)  # the place in `texts` of each small whole number
        for i, state in enumerate(() if declared is None else declared):
            key = identity(state)
            self._states[key] = UNDECLARED if key in self._states else i

    @property
    def size(self) -> int:
        return max(len(self._states if self.declared is None else self.declared), 1)

    @property
    def quickest(self) -> pl.DataType:
        """Return the type that reads the texts met so far fastest. Bytes will do unless `1` and `01` differ."""
        as_bytes = (self._bytes >= 0).sum() == len(self.texts) and UNDECLARED not in self._states.values()
        return pl.UInt8() if as_bytes else self._kind

    def read(self, column: pl.Series) -> Codes:
        """Return each cell's place in `texts`, and learn the texts that are new."""
        if column.dtype == pl.UInt8 and not column.has_nulls():
            known: Codes = self._bytes.take(column.to_numpy())
            if known.min(initial=0) >= 0:
                return known
        if column.dtype != self._kind:
            column = column.cast(pl.String)
            new = column.filter(column.cast(self._kind, strict=False).is_null()).drop_nulls()
            if len(new):
                self._learn(new.unique(maintain_order=True).to_list())
            column = column.cast(self._kind)
        places = column.to_physical()
        if places.has_nulls():
            places = places.cast(pl.Int32).fill_null(len(self.texts))
        return places.to_numpy()

    def _learn(self, texts: list[str]) -> None:
        for place, text in enumerate(texts, len(self.texts)):
            if text in _BYTES and place < 2**15:
                self._bytes[_BYTES[text]] = place
        self.texts += texts
        self._kind = pl.Enum(self.texts)
        self.numbers = np.array([*self.numbers[:-1], *map(self._number, texts), MISSING], np.int32)

    def label(self, text: str) -> str:
        """Return what a cell stands for: its value label if the file has one, and else its own text."""
        return self._labels.get(identity(text), plainly(text))

    def _number(self, text: str) -> int:
        if self.declared is None:
            return MISSING if self._means_missing(text) else self._states.setdefault(identity(text), len(self._states))
        spellings = [self.label(text), text] if self._labels else [text]
        for spelling in spellings:
            if (number := self._declared_number(spelling, self.declared)) is not None:
                return number
        return MISSING if self._means_missing(text) else UNDECLARED

    def _declared_number(self, text: str, declared: Sequence[str]) -> int | None:
        for spelling in (text, trimmed(text)):
            if spelling in declared:
                return declared.index(spelling)
        key = identity(text)
        if key not in self._states and key in self._SYNONYMS:
            key = identity(self._SYNONYMS[str(key)])
        return self._states.get(key)

    def _means_missing(self, text: str) -> bool:
        if self._na.match(text) or self._na.match(self.label(text)):
            return True
        return is_missing(text) and not (folded(text) == "none" and self._has_level_none)

    def used(self, places: Codes) -> None:
        """Note the texts of rows that were kept: only those make states."""
        has_new_texts = len(self._uses) != len(self.numbers)
        has_rare_texts = self._uses[:-1].min(initial=_COMMON) < _COMMON
        has_rival_spellings = len(self.texts) > self.size
        has_negatives = self.size <= _ALWAYS_CATEGORICAL and any(text.startswith("-") for text in self.texts)
        if has_new_texts or has_rare_texts or has_rival_spellings or has_negatives:
            uses = np.bincount(places, minlength=len(self.numbers))
            uses[: len(self._uses) - 1] += self._uses[:-1]
            self._uses = uses

    def left_out(self, states: Codes) -> None:
        """Count the states of rows that were left out, so that no note says that they never occur."""
        self._losses.update(dict(enumerate(np.bincount(states[states >= 0]).tolist())))

    @property
    def kept_states(self) -> list[str]:
        """Return one spelling of each state that a kept row has."""
        return [next(iter(spellings)) for spellings in self._spellings().values()]

    @property
    def lost_states(self) -> list[str]:
        """Return the states that only rows which were left out have."""
        kept = self._spellings()
        texts = dict(zip(self.numbers.tolist(), self.texts, strict=False))
        return [self.label(texts[number]) for number in +self._losses if number not in kept]

    def as_numbers(self, states: Codes) -> Array:
        """Return the number that each of some cells spells, or NaN."""
        keys = dict(zip(self.numbers.tolist(), map(identity, self.texts), strict=False))
        numbers = [key if isinstance(key := keys.get(state), Decimal) else np.nan for state in range(self.size)]
        return np.asarray(
            np.array([*numbers, np.nan, np.nan], float)[states]
        )  # the last two are for UNDECLARED and MISSING

    def listed_code_notes(self) -> list[str]:
        """Return a note on declared states that count in a mean, though their labels say that they are missing."""
        codes = [text for text in self.kept_states if self.declared and label_means_missing(self.label(text))]
        shown_as = {code: f"{code} ({shown(self.label(code))})" for code in codes}
        return [f"{code_note(self.name, shown_as, 'a number')}, and take it out of the listed states"] if codes else []

    def undeclared(self, text: str) -> str:
        assert self.declared
        if identity(text) in self._states:
            return f"{shown(text)} in column {shown(self.name)} could be several states; spell it as the model does"
        label = self.label(text) if self._labels else trimmed(text)
        return (
            f"{shown(label)} in column {shown(self.name)} is not one of its states; "
            f"{sentence(choices(label, self.declared, 'states'))} Correct it, add it under 'variables', "
            f"or, if it means a missing value, add --na {shlex.quote(f'{self.name}={trimmed(text)}')}"
        )

    def too_fine(self, rows: float = np.inf) -> TooManyValues | None:
        """Say why the column is not categorical, if it is not. A short one is judged against its number of `rows`."""
        levels = len(self._states)
        if self.declared or levels <= _ALWAYS_CATEGORICAL or (self._is_categorical and levels <= limits.STATES):
            return None
        numbers = sorted(key for key in self._states if isinstance(key, Decimal) and key not in self._labels)
        fractions = any(number != number.to_integral_value() for number in numbers)
        most = min(_MOST_FRACTIONS, rows / 2) if fractions else _MOST_WHOLE_NUMBERS
        if len(numbers) <= most and levels <= min(max(_FEW_LEVELS, _MOSTLY_DISTINCT * rows), limits.STATES):
            return None
        evidence = f"it has {levels:,} or more distinct values, such as {listing(map(shown, self.texts[:3]))}"
        middle = f"{Decimal(f'{numbers[len(numbers) // 2]:.2g}'):f}" if len(numbers) > most else None
        return TooManyValues(self.name, evidence, middle, may_be_codes=not fractions and levels <= limits.STATES)

    @property
    def is_free_text(self) -> bool:
        """Say whether the column has too many states or spellings to be worth reading where no answer needs it."""
        return len(self.texts) > (self.size if self.declared else 0) + _FEW_LEVELS

    def states(self, notes: list[str], is_outcome: bool) -> FinalStates:
        """Return the final states. An outcome that never varied gets a second, so as to have a confidence interval."""
        if len(self.kept_states) == 1 and len(set(self.numbers[self.numbers >= 0].tolist())) > 1:
            notes.append(
                f"column {shown(self.name)} is {shown(self.label(self.kept_states[0]))} in every row that was kept. If "
                f"it marks who was lost, the estimate is biased without {self.flag_for_missing}"
            )
        else:
            notes += self._loss_notes()
        if self.declared:
            if kept := [state for state in self.declared if self._na.match(state)]:
                notes.append(f"--na does not apply to {listing(map(shown, kept))} in {self.name}: it is a listed state")
            return FinalStates(tuple(self.declared), np.arange(self.size))
        spellings = self._spellings()
        commonest = {number: uses.most_common(1)[0][0] for number, uses in spellings.items()}
        notes += self._doubts(spellings, commonest)
        ordered = sorted(commonest, key=lambda number: self._rank(commonest[number]))
        labels = [self.label(commonest[number]) for number in ordered]
        if len(set(labels)) < len(labels):  # a label that is another cell's code
            labels = [commonest[number] for number in ordered]
        states = labels
        if len(labels) == 1 and len(self._states) == 1:
            notes += self._constant_notes(labels[0])
        if len(labels) == 1 and is_outcome:
            states = _with_opposite(labels[0])
        renumber = np.zeros(self.size, np.int16)
        renumber[ordered] = [states.index(label) for label in labels]
        is_ordered = bool(self._order) or all(isinstance(identity(text), Decimal) for text in commonest.values())
        # Stata's `encode` and pandas number the labels by the alphabet, so such codes are nobody's choice either.
        is_encoded = all(map(self._labels.__contains__, map(identity, commonest.values()))) and labels == sorted(labels)
        has_words = any(label[0].isalpha() for label in labels)
        return FinalStates(tuple(states), renumber, is_alphabetical=not is_ordered or (is_encoded and has_words))

    def _constant_notes(self, state: str) -> list[str]:
        return [f"column {shown(self.name)} is {shown(state)} throughout; list its other states under 'variables'"]

    def codes_of(self, final: FinalStates) -> list[str]:
        """Return how the cells spell each final state, or the state itself if no kept row has it."""
        codes = list(final.labels)
        for number, spellings in reversed(self._spellings().items()):
            codes[final.renumber[number]] = next(iter(spellings))
        return codes

    def as_asked(self, final: FinalStates, asked: Sequence[str], notes: list[str]) -> tuple[str, ...]:
        """Spell the states as a query does: by their codes or their labels, and true and false also as 1 and 0."""
        codes = self.codes_of(final)
        words = {digit: word for word, digit in TRUTH.items()}
        labels = list(map(self.label, codes))
        spellings = [list(final.labels), codes, labels]
        spellings += ([other.get(folded(code), code) for code in codes] for other in (self._SYNONYMS, words))

        def place_in(spelling: Sequence[str], text: str) -> int | None:
            keys = list(map(identity, spelling))
            return keys.index(identity(text)) if keys.count(identity(text)) == 1 else None

        states = list(final.labels)
        named = {final.labels.index(text): text for text in asked if text in final.labels}
        for text in (text for text in asked if text not in final.labels):
            spelling = next((each for each in spellings if place_in(each, text) is not None), None)
            if spelling is None or (place := place_in(spelling, text)) is None or place in named:
                continue
            states = list(spelling)
            named[place] = text
            if spelling is codes and labels[place] != codes[place] and set(codes) != set(BINARY):
                notes.append(f"in column {shown(self.name)}, {text} is the code of {shown(labels[place])}")
        renamed = tuple(named.get(place, state) for place, state in enumerate(states))
        return renamed if len(set(renamed)) == len(renamed) else final.labels

    def _loss_notes(self) -> list[str]:
        """Return a note on states that the data have, but that hardly any of the kept rows do."""
        kept = {number: spellings.total() for number, spellings in self._spellings().items()}
        texts = dict(zip(self.numbers.tolist(), self.texts, strict=False))
        lost = [
            f"{rows:,} of the {rows + kept.get(number, 0):,} rows with {shown(self.label(texts[number]))}"
            for number, rows in self._losses.most_common()
            if rows >= _COMMON and kept.get(number, 0) <= 1
        ]
        if not lost:
            return []
        return [
            f"in column {shown(self.name)}, {listing(lost, 4)} were left out for missing values. If a value is missing "
            "because of that category, the rows that remain give a biased estimate"
        ]

    def _rank(self, text: str) -> tuple[int, object]:
        return self._order.get(identity(text), 0), natural_order(text)

    def _spellings(self) -> dict[int, Counter[str]]:
        """Count, for each state that a kept row has, the rows with each of its spellings."""
        spellings: dict[int, Counter[str]] = {}
        for text, number, uses in zip(self.texts, self.numbers.tolist(), self._uses.tolist(), strict=False):
            if uses and number >= 0:
                spellings.setdefault(number, Counter())[plainly(text)] += uses
        return spellings

    def _doubts(self, spellings: dict[int, Counter[str]], commonest: dict[int, str]) -> list[str]:
        notes = []
        column = f"in column {shown(self.name)}"
        if rivals := next((uses for uses in spellings.values() if len(uses) > 1), None):
            notes.append(
                f"{column}, {listing(map(shown, rivals))} were taken for one category; if they differ, list them under "
                "'variables'"
            )
        if twins := _near_twins(list(commonest.values())):
            notes.append(
                f"{column}, {listing(map(shown, twins))} were taken for different categories; if not, spell them alike"
            )
        codes = self._suspect_codes(list(commonest.values())) or _rare_negative(spellings, commonest)
        if codes:
            notes.append(code_note(self.name, {code: shown(self.label(code)) for code in codes}, "a category"))
        once = [commonest[state] for state, rows in spellings.items() if rows.total() + self._losses[state] == 1]
        has_many_levels = len(spellings) > _MOST_WHOLE_NUMBERS and len(once) > _COMMON  # as villages have
        strays = [text for text in once if text not in codes and not self._is_in_a_tail(text, commonest.values())]
        if strays and len(spellings) - len(once) >= 2 and not has_many_levels:
            labels = listing((shown(self.label(text)) for text in strays), last="or")
            is_a_count = len(spellings) > _ALWAYS_CATEGORICAL and all(isinstance(identity(t), Decimal) for t in once)
            is_a_count &= not (self._is_categorical and len(spellings) > _MOST_FRACTIONS)  # that was no guess
            flag = f". If it is a continuous variable, add --numeric {shlex.quote(self.name)}" if is_a_count else ""
            notes.append(f"{column}, one row alone has {labels}; if that is no category, mend the row{flag}")
        return notes

    def _is_in_a_tail(self, text: str, states: Iterable[str]) -> bool:
        """Say whether a number lies close to the others of a categorical count, whose last values are always rare."""
        numbers = [key for key in map(identity, states) if isinstance(key, Decimal)]
        own = identity(text)
        if not self._is_categorical or not isinstance(own, Decimal) or len(numbers) <= _COMMON:
            return False
        return any(0 < abs(own - other) <= _COMMON for other in numbers)

    def _suspect_codes(self, texts: list[str]) -> list[str]:
        numbers = [key for key in map(identity, texts) if isinstance(key, Decimal)]
        outlying = outlying_codes(numbers, beside_texts=len(numbers) < len(texts))
        suspects = [text for text in texts if identity(text) in outlying or means_missing(self.label(text))]
        is_sign = set(texts) == {"+", "-"}
        return [] if is_sign or len(suspects) == len(texts) else sorted(suspects, key=natural_order)


def plainly(text: str) -> str:
    """Return a cell without its padding or needless decimals: `1.0` is the state `1`."""
    return re.sub(r"^([+-]?\d+)[.,]0{1,2}$", r"\1", trimmed(text))


def _rare_negative(spellings: dict[int, Counter[str]], commonest: dict[int, str]) -> list[str]:
    """Find a code such as -1 beside 0 and 1, which would be a scale if it were not so rare."""
    numbers = {state: key for state, text in commonest.items() if isinstance(key := identity(text), Decimal)}
    negative = [state for state, number in numbers.items() if number < 0]
    if len(negative) != 1 or not 2 < len(numbers) == len(commonest) <= _ALWAYS_CATEGORICAL:
        return []
    rows = sorted(uses.total() for state, uses in spellings.items() if state not in negative)
    return [commonest[negative[0]]] if 1 < spellings[negative[0]].total() < _RARE * rows[0] else []


def _near_twins(texts: list[str]) -> list[str]:
    """Return one group of states that differ only by punctuation at the end, or by the width of their letters."""
    alike: dict[str, list[str]] = {}
    for text in texts:
        alike.setdefault(folded(normalize("NFKC", text)).rstrip(".,;:"), []).append(text)
    return next((group for group in alike.values() if len(group) > 1), [])


def _with_opposite(state: str) -> list[str]:
    return next((list(pair) for pair in (BINARY, tuple(TRUTH)) if state in pair), [state, f"not {state}"])
