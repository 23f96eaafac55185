"""Read the columns of events as people code them, and speak up where a name or a coding suggests the reverse."""

import re
import shlex
from collections.abc import Sequence
from decimal import Decimal

import numpy as np
import polars as pl

from causalq.data.batch import Coding
from causalq.data.codes import ColumnCodes
from causalq.data.spelling import Identity, folded, folded_words, identity, is_missing, trimmed
from causalq.data.states import MISSING, TRUTH, UNDECLARED, Column, FinalStates, plainly
from causalq.data.tally import Codes
from causalq.errors import InputError
from causalq.formats.native.yaml_file import scalar
from causalq.model.time.waves import EventTime, Waves
from causalq.words import listing, shown

_ANSWERS = TRUTH | {"no": "0", "yes": "1"}
_BLANK = "NA"
_NOBODY = "none"  # as the censored value, if no cell has it
_NO_EVENT = re.compile(
    r"(right[ -])?censor(ed|ing)?|cens|(still )?(alive|living)|surviv(ed|or|ing)|no event|event[ -]free"
)
_LOST = re.compile(r".*\b(lost|ltfu|withdr\w+|drop(ped)?[ -]?out|emigrated|censored|alive)\b.*")
_EVENT = re.compile(r"dead|died|death|deceased|event|fail(ed|ure)")
_STILL_THERE = re.compile(
    r"(.*[ _.])?(obs(erved)?|present|retained|followed|respon(ded|se)|stay(ed|s)?|uncens(ored)?|in[ _.]?study|attended)"
)
_NEGATED = re.compile(r"(.*[ _.-])?(un|not?|non)[ _.-]?(cens|cnsr|alive|surviv).*")
_NAMED_FOR_NO_EVENT = re.compile(
    r".*(cnsr|censor).*|survival"
    r"|(.*[ _.-])?((is|os|[a-z]fs|tt[a-z])?(cens?|alive)|living|surviv(e[ds]?|or|ing)|no[ _.-]?event|.*free)"
    r"(fl|flag|ind)?\d*([ _.-].*)?"
)


def _is_named_for_no_event(title: str) -> bool:
    """Say whether a column's name suggests that 1 marks a unit without the event, as `CNSR` and `isAlive` do."""
    name = folded_words(title)
    return bool(_NAMED_FOR_NO_EVENT.fullmatch(name)) and not _NEGATED.fullmatch(name)


class _EventColumn(Column):
    _SYNONYMS = _ANSWERS

    def _keys(self, text: str) -> set[Identity]:
        """Return all by which a model may name a cell: its text or label, with 1 for yes and true."""
        spellings = text, self.label(text)
        return {*map(identity, spellings), identity(_ANSWERS.get(folded(text), text))}

    def _is_among(self, text: str, values: Sequence[str]) -> bool:
        words = [_ANSWERS.get(folded(value), value) for value in values if not self._labels]
        return not self._keys(text).isdisjoint(map(identity, [*values, *words]))

    def described(self, code: str) -> str:
        code = plainly(code)
        return code if self.label(code) == code else f"{code} ({self.label(code)})"


class CauseColumn(_EventColumn):
    """This reads the column that says how each unit's time ended. Its first final state is that of no event."""

    def __init__(self, variable: str, columns: EventTime, coding: Coding, na: ColumnCodes) -> None:
        super().__init__(columns.event, None, coding, na)
        self._variable = variable
        self._columns = columns
        self._takes_blanks = any(map(is_missing, columns.censored or ()))
        self._has_blanks = False
        self.coded: tuple[str, ...] = ()  # how the data spell each final state

    def read(self, column: pl.Series) -> Codes:
        return super().read(column.cast(pl.String).fill_null(_BLANK) if self._takes_blanks else column)

    def left_out(self, states: Codes) -> None:
        super().left_out(states)
        self._has_blanks |= bool((states == MISSING).any())

    def _number(self, text: str) -> int:
        if self._takes_blanks and is_missing(text):
            return self._states.setdefault(identity(_BLANK), len(self._states))
        return super()._number(text)

    def label(self, text: str) -> str:
        return _BLANK if self._takes_blanks and is_missing(text) else super().label(text)

    def _constant_notes(self, state: str) -> list[str]:
        return []

    def _suspect_codes(self, texts: list[str]) -> list[str]:
        """A value that the model lists as censored is no code for a missing one."""
        listed = [*(self._columns.censored or ()), _BLANK]
        return [text for text in super()._suspect_codes(texts) if text and not self._is_among(text, listed)]

    def states(self, notes: list[str], is_outcome: bool) -> FinalStates:
        found = super().states(notes, is_outcome=False)
        codes = [code or _BLANK for code in self.codes_of(found)]
        censored = (
            self._censored_by_default(codes, notes) if self._columns.censored is None else self._listed(codes, notes)
        )
        causes = [code for code in codes if code not in censored]
        state_of = dict(zip(codes, found.labels, strict=True))
        none = state_of[censored[0]] if censored else next(text for text in ("0", "none") if text not in found.labels)
        states = none, *(map(state_of.__getitem__, causes) if causes else [_opposite(none)])
        self.coded = listing(map(self.described, censored), last="or"), *map(self.described, causes or states[1:])
        kinds = np.array([0 if code in censored else 1 + causes.index(code) for code in codes], np.int16)
        return FinalStates(states, kinds[found.renumber])

    def as_asked(self, final: FinalStates, asked: Sequence[str], notes: list[str]) -> tuple[str, ...]:
        states = super().as_asked(final, asked, [])
        none = states[0]
        name = self._variable
        if none in asked and isinstance(identity(none), Decimal) and identity(none) != 0:
            notes.append(
                f"{name}={none} marks a censored unit, so this is the probability of no event; for the risk, use "
                f"--target {shlex.quote(f'{name}={states[1]}')}"
            )
        return states

    def _line(self, censored: Sequence[str]) -> str:
        """Write the line of the model that declares some values as censored."""
        time, event, *values = map(_in_yaml, (*self._columns[:2], *censored))
        listed = values[0] if len(values) == 1 else f"[{', '.join(values)}]"
        entry = "" if self._columns.entry is None else f", entry: {_in_yaml(self._columns.entry)}"
        return f"'{scalar(self._variable)}: {{time: {time}, event: {event}{entry}, censored: {listed}}}'"

    def _declare(self, censored: Sequence[str]) -> str:
        """Word the advice to declare some values as censored, in the way that the event was declared."""
        if self._columns.by_flags:
            return "add " + " ".join(f"--censored {shlex.quote(value)}" for value in censored or [_NOBODY])
        return f"write {self._line(censored)} under 'variables'" if censored else "write 'censored: []'"

    def _listed(self, codes: Sequence[str], notes: list[str]) -> list[str]:
        listed = [_BLANK if is_missing(value) else value for value in self._columns.censored or ()]
        censored = [code for code in codes if self._is_among(code, listed)]
        unmet = [value for value in listed if not any(self._is_among(code, [value]) for code in codes)]
        if unmet and listed != [_NOBODY]:
            fault = f"'censored' names {listing(map(shown, unmet))}, but column {shown(self.name)} has only "
            fault += listing(map(self.described, codes))
            if not censored and len(codes) > 1:
                raise InputError(f"{fault}; correct that, or {self._declare([])} if no unit is censored")
            notes.append(fault)
        return censored

    def _censored_by_default(self, codes: Sequence[str], notes: list[str]) -> list[str]:
        """Take 0, no or false as censored; or else the one word that says so. With only other numbers, take none."""
        words = {code: folded(self.label(code)) for code in codes}
        if censored := [code for code, word in words.items() if _ANSWERS.get(word, word) == "0"]:
            notes += self._reversal_notes(censored, [code for code in codes if code not in censored])
            return censored
        if all(isinstance(identity(word), Decimal) for word in words.values()):
            if self._columns.by_flags and list(map(identity, codes)) == [1, 2]:
                raise InputError(
                    f"column {shown(self.name)} has 1 and 2, and no 0. If 1 is censored and 2 the event, as in R, "
                    f"{self._advice(codes[:1], codes[1:])}. If no unit is censored, {self._declare([])}"
                )
            notes.append(self._nobody_censored(codes))
            return []
        zeros = [code for code, word in words.items() if identity(code) == 0 and not _EVENT.fullmatch(word)]
        sure = [code for code, word in words.items() if _NO_EVENT.fullmatch(word) or code in zeros]
        likely = [code for code, word in words.items() if _LOST.fullmatch(word) or code in sure]
        if len(sure) == len(likely) == 1:
            return sure
        advice = self._declare([self.label(code) for code in likely] or ["VALUE"])
        raise InputError(
            f"column {shown(self.name)} has {listing(map(self.described, codes))}, and nothing says which marks a "
            f"censored unit; {advice}{', or the like' * bool(likely)}"
        )

    def _advice(self, censored: Sequence[str], causes: Sequence[str]) -> str:
        target = shlex.quote(f"{self._variable}={self.label(causes[0])}")
        if self._columns.by_flags:  # the command has its outcome, which cannot be named twice
            return f"{self._declare(censored)}, so that the event is {target}"
        return f"{self._declare(censored)}, and ask for --target {target}"

    def _nobody_censored(self, codes: Sequence[str]) -> str:
        taken = f"column {shown(self.name)} has no 0, so no unit was taken as censored, and {listing(codes)} as causes"
        if list(map(identity, codes)) == [1, 2]:
            remedy = (
                f"If 1 is censored and 2 the event, as in R, these risks are wrong: "
                f"{self._advice(codes[:1], codes[1:])}"
            )
        elif self._has_blanks:
            remedy = f"If a blank marks a censored unit, these risks are wrong: {self._advice([_BLANK], codes)}"
        else:
            remedy = f"If one marks a censored unit, these risks are wrong: {self._declare(['VALUE'])}"
        return f"{taken}. {remedy}. If no unit is censored, {self._declare([])}"

    def _reversal_notes(self, censored: Sequence[str], causes: Sequence[str]) -> list[str]:
        if not causes or not _is_named_for_no_event(self.name):
            return []
        as_taken = self._declare(censored) if self._columns.by_flags else f"write 'censored: {_in_yaml(censored[0])}'"
        return [
            f"by its name, column {shown(self.name)} may mark the units with no event, but "
            f"{listing(map(self.described, causes))} was taken as the event. If it is the reverse, these risks are "
            f"wrong: {self._advice(causes, censored)}. If not, {as_taken}"
        ]


def _in_yaml(text: str) -> str:
    return text if text.isalnum() and text.casefold() != "null" else scalar(text, in_list=True)


def _opposite(state: str) -> str:
    return {"0": "1", "1": "0", "false": "true", "no": "yes"}.get(folded(state), "event")


class EndColumn(_EventColumn):
    """This reads an event or censoring in every wave. The values that the model names end a record, or else 1 does."""

    def __init__(self, series: str, waves: Waves, coding: Coding, na: ColumnCodes) -> None:
        super().__init__(series, waves.states_of_an_end(series), coding, na)
        self._waves = waves
        self._marks = waves.marks.get(series)

    def _number(self, text: str) -> int:
        if self._marks is None:
            return super()._number(text)
        if self._is_among(text, self._marks):
            return 1
        return MISSING if self._means_missing(text) else 0

    def _with(self, number: int) -> list[str]:
        """Return the distinct values that were read as one state."""
        texts = (trimmed(text) for text, own in zip(self.texts, self.numbers, strict=False) if own == number)
        return sorted({identity(text): text for text in texts}.values())

    @property
    def coded(self) -> tuple[str, ...]:
        assert self.declared is not None
        return tuple(listing(map(self.described, self._with(k) or [self.declared[k]]), last="or") for k in (0, 1))

    def undeclared(self, text: str) -> str:
        values = [value for number in (0, 1, UNDECLARED) for value in self._with(number)]
        likely = [self.label(value) for value in values if _EVENT.fullmatch(folded(self.label(value)))]
        line = marking_line(self._waves, self.name, likely[0] if len(likely) == 1 else "VALUE")
        return (
            f"column {shown(self.name)} has {listing(map(self.described, values))}, where 0 and 1 or no and yes are "
            f"expected; name the value that ends a record under 'variables', as in {line}"
        )

    def states(self, notes: list[str], is_outcome: bool) -> FinalStates:
        going_on = self._with(0)
        ending = self._with(1)
        if self._marks is None:
            notes += self._reversal_notes(ending)
        elif len(going_on) > 1:
            values = listing(map(self.described, going_on))
            if not ending:
                raise InputError(f"column {shown(self.name)} has {values}, and no {listing(self._marks, last='or')}")
            notes.append(
                f"in column {shown(self.name)}, {values} were each taken to mean that a record goes on; if one means a "
                f"missing value, add --na {shlex.quote(f'{self.name}=VALUE')}"
            )
        return super().states(notes, is_outcome)

    def _reversal_notes(self, ending: Sequence[str]) -> list[str]:
        words = [folded(self.label(value)) for value in ending]
        if self.name in self._waves.event_series:
            is_suspect = _is_named_for_no_event(self.name) or any(map(_NO_EVENT.fullmatch, words))
        else:
            is_suspect = any(map(_STILL_THERE.fullmatch, [folded_words(self.name), *words]))
        if not is_suspect or not ending:
            return []
        reverse, as_taken = (marking_line(self._waves, self.name, value) for value in "01")
        return [
            f"{self.name}={self.described(ending[0])} was taken to end a record, though the words suggest that it "
            f"goes on. If so, the answer is wrong: write {reverse} under 'variables'. If not, write {as_taken}"
        ]


def marking_line(waves: Waves, series: str, value: str) -> str:
    """Write the line of a model by which a value ends a record."""
    key = "event" if series in waves.event_series else "censored"
    return f"'{series}[t]: {{{key}: {_in_yaml(value)}}}'"
