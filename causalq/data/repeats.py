"""Notice a unit that is in several rows, each of which was taken as an independent unit."""

import re
import shlex
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np
import polars as pl

from causalq.data.batch import Batch
from causalq.data.first_rows import FirstRows
from causalq.data.spelling import folded, trimmed
from causalq.data.study import Needs, Study
from causalq.data.survey.labels import labels_in
from causalq.data.tally import Mask
from causalq.data.time.records import SEE_WAVES
from causalq.data.units import Units
from causalq.model.causal_model import CausalModel
from causalq.model.table import Array
from causalq.words import counted, percent, shown

_WHO = "p|pt|pat|patient|subj|subject|usubj|person|pers|participant|respondent|resp|individual|ind|unit|user|child|case"
_WHO += "|student|pupil|worker|employee|customer|member|study|animal|record"
_OF_A_UNIT = re.compile(
    rf"[._]*(mi_)?(({_WHO})?[ _.]?id([ _.]?(code|no|nr|num|number))?|({_WHO})[ _.]?(no|nr|num|number|code)"
    r"|subj|subject|patient|person|participant|respondent|individual|seqn|mrn|nr)"
)
_OF_ANYTHING = re.compile(r".+[ _.]id|id[ _.].+")
_HINTS_AT_AN_ID = re.compile(  # but so may "paid" or "lipid", so the rows must bear it out
    r".*id\d*|\w{1,3}id\w{1,2}|family|household|litter|dog|cat|rat|mouse|pig|cow|bird|animal|plant|tree|child"
)
_ANY_TIME = re.compile(r".*(year|yr|month|week|day|date|hour|time|quarter|season|period|wave|visit).*|age")
_TIME = re.compile(r"t|t0|time|wave|month|week|day|year|visit|period|round|interval|occasion")
_START = re.compile(r"t?start|t0|_t0|time[01]|t1|from|begin|(start|entry)[ _.]?(time|day|date)|entry")
_INDEX = re.compile(r"|unnamed: \d+|row[ _.]?(names?|no|nr|num|number)?|index|\.\.\.1|_n|__index_level_\d+__")
_COPY = re.compile(r"[._]*(imp|imputation|imputed|mi_m|mj|mult|imp[ _.]?(no|num|number|id))_?")

_FEWEST_IDS = 5
_FEWEST_GROUPS = 20
_MANY_MORE = 0.05  # rows, as a share of the units: fewer repeats move a standard error by under 3%
_MOST_KEPT = 2**17  # rows whose ids are compared
_MOST_WHOLE_ROWS = 2**13  # that are compared
_MOST_OTHERS = 50  # columns that are compared, beside the model's
_MOST_THINNED = 2**40
_MANY_COPIED = 0.2  # of the distinct rows
_FEWEST_DISTINCT = 30  # rows, for their copies not to be chance


def may_show_repeats(title: str) -> bool:
    """Say whether a column is worth reading for this check, though no answer needs it."""
    patterns = _OF_A_UNIT, _OF_ANYTHING, _HINTS_AT_AN_ID, _TIME, _START, _COPY
    return any(pattern.fullmatch(folded(title)) for pattern in patterns)


class _Ids:
    """This keeps all the rows of a bounded random share of the ids, so a repeat is seen however far apart it comes."""

    def __init__(self) -> None:
        self._hashes = np.zeros(0, np.uint64)
        self._share = 1

    def add(self, cells: pl.Series) -> None:
        hashes = cells.drop_nulls().hash().to_numpy()
        self._hashes = np.append(self._hashes, hashes[hashes % np.uint64(self._share) == 0])
        while len(self._hashes) > _MOST_KEPT:
            self._share *= 2
            self._hashes = self._hashes[self._hashes % np.uint64(self._share) == 0]

    @property
    def count(self) -> _IdCount:
        return _IdCount(len(np.unique(self._hashes)), len(self._hashes), self._share == 1)


class _IdCount(NamedTuple):
    ids: int
    rows: int
    is_exact: bool

    def repeats(self, fewest: int) -> bool:
        return self.ids >= fewest and self.rows >= (1 + _MANY_MORE) * self.ids

    def in_words(self, title: str) -> str:
        if self.is_exact:
            return f"column {shown(title)} has {counted(self.ids, 'value')} in {counted(self.rows, 'row')}"
        return f"each value of column {shown(title)} is in about {self.rows / self.ids:.1f} rows"


class RepeatedUnits:
    """This follows the columns that may be ids. `used` has the columns of the variables and of the design.

    A column is followed if it is named as an id is, or if the first rows show that it is one.
    """

    def __init__(
        self, header: Sequence[str], used: Mapping[str, int], model: CausalModel, needs: Needs, study: Study
    ) -> None:
        self._header = header
        self._study = study
        self._event_time = next((each for name, each in model.event_times.items() if name in needs.names), None)
        self._of_variables = {place for name, place in used.items() if name in model.graph}
        outcomes = () if needs.query is None else needs.query.target
        self._of_causes = [used[name] for name in sorted(needs.names) if name in used and name not in outcomes]
        self._of_design = {place for name, place in used.items() if name in study.design_columns}
        self._is_on = bool(needs.tables) and study.count is None and study.id is None
        self._has_rows = False
        self._ids: dict[int, _Ids] = {}
        self._copies = {i: set[str]() for i in self._named(_COPY) if self._is_on}

    def _named(self, pattern: re.Pattern[str]) -> list[int]:
        return [
            i
            for i, title in enumerate(self._header)
            if pattern.fullmatch(folded(title)) and i not in self._of_variables
        ]

    def _id_columns(self, frame: pl.DataFrame) -> list[int]:
        rows = FirstRows(frame)
        by_name = self._named(_OF_A_UNIT) + self._named(_OF_ANYTHING)
        found = [i for i in by_name if not rows.is_rank_in_group(i)]
        others = set(range(frame.width)).difference(by_name, self._of_variables, self._of_design)
        others.difference_update(self._named(_ANY_TIME), self._named(_COPY))
        hinted = others.intersection(self._named(_HINTS_AT_AN_ID))
        found += [i for i in sorted(hinted) if rows.groups_rows(i)]
        return found + [i for i in sorted(others - hinted) if rows.is_panel_id(i, self._of_causes)]

    def add(self, batch: Batch, kept: Mask) -> None:
        if not self._is_on or not batch.frame.height:
            return
        if not self._has_rows:
            self._has_rows = True
            self._ids = {place: _Ids() for place in self._id_columns(batch.frame)}
        for place, ids in self._ids.items():
            cells = batch.frame.to_series(place).filter(kept)
            ids.add(cells if cells.dtype.is_integer() else labels_in(cells, None))
        for place, copies in self._copies.items():
            if len(copies) < _MOST_KEPT:
                copies.update(batch.frame.to_series(place).filter(kept).drop_nulls().unique().cast(pl.String))

    def _title(self, place: int) -> str:
        return trimmed(self._header[place])

    def _repeated(self) -> int | None:
        """Return the column of an id that repeats. That of a group counts only if no column is the unit's own."""
        of_units = [place for place in self._named(_OF_A_UNIT) if place in self._ids]
        of_groups = set(self._named(_OF_ANYTHING)).difference(of_units)
        repeated = [
            place
            for place in of_units or self._ids
            if self._ids[place].count.repeats(_FEWEST_GROUPS if place in of_groups else _FEWEST_IDS)
        ]
        rows = {place: count.rows for place in repeated if (count := self._ids[place].count).is_exact}
        most = max(rows.values(), default=0)  # a cluster that some rows lack would leave those out
        repeated = [place for place in repeated if rows.get(place, most) >= (1 - _MANY_MORE) * most]
        return max(repeated, key=lambda place: self._ids[place].count.ids, default=None)

    def notes(self) -> Iterator[str]:
        place = self._repeated()
        stacks = [
            place for place, copies in self._copies.items() if len(copies) > 1 and all(map(str.isdecimal, copies))
        ]
        has_an_id = bool(self._named(_OF_A_UNIT) or self._named(_OF_ANYTHING))
        stacks = [each for each in stacks if place is not None or (not has_an_id and len(self._copies[each]) > 2)]
        if stacks:
            yield (
                f"column {shown(self._title(stacks[0]))} seems to number imputed copies of the same units, and each "
                f"row was taken as a unit of its own, so the standard errors are too small. To pool them by Rubin's "
                f"rules, {self._study.adding('imputed', shlex.quote(self._title(stacks[0])))}"
            )
        elif place is not None and (remedy := self._remedy(shlex.quote(self._title(place)))):
            yield f"{self._ids[place].count.in_words(self._title(place))}, and each row was taken as a unit{remedy}"

    def _remedy(self, unit: str) -> str | None:
        event = self._event_time
        starts = [self._title(place) for place in self._named(_START)]
        cluster = self._study.adding("cluster", unit)
        if self._study.cluster is not None and (event is None or not (event.entry or starts)):
            return None
        if event is not None:
            steps = [] if event.entry else [event.adding_entry(starts[0] if starts else "COLUMN")]
            steps.append(self._study.adding("id", unit))
            return (
                f"{'' if event.entry else ' that is followed from time 0'}. If they are start-stop rows of one unit, "
                f"the answer is wrong: {', and '.join(steps)}"
            ) + f". If each row has a time of its own, {cluster}" * (self._study.cluster is None)
        remedy = f" of its own, so the standard errors may be far too small; {cluster}"
        if times := self._named(_TIME):
            when = shlex.quote(self._title(times[0]))
            remedy += (
                f". For a risk over time, or a treatment that changes, {SEE_WAVES}, and use --id {unit} --time {when}"
            )
        return remedy


class WholeRows:
    """This samples whole rows, to tell copies from rows that agree only in the model's variables.

    A row is sampled by the hash of its numeric variables, so its copies are sampled with it.
    """

    def __init__(self, header: Sequence[str], of_variables: Iterable[int]) -> None:
        self._header = header
        self._of_variables = set(of_variables)
        self._places: list[int] = []  # the columns that are compared
        self._keys = np.zeros(0, np.uint64)
        self._hashes = np.zeros(0, np.uint64)
        self._one_in = np.uint64(1)

    def add(self, batch: Batch, numbers: Sequence[Array], kept: Mask) -> None:
        if not numbers or not kept.any():
            return
        if not self._places:
            self._places = self._compared(FirstRows(batch.frame))
        keys = pl.DataFrame({str(i): column for i, column in enumerate(numbers)}).hash_rows().to_numpy()
        rows = np.flatnonzero(kept & (keys % self._one_in == 0))
        while len(self._keys) + len(rows) > _MOST_WHOLE_ROWS and self._one_in < _MOST_THINNED:
            self._one_in *= np.uint64(2)
            stays = self._keys % self._one_in == 0
            self._keys = self._keys[stays]
            self._hashes = self._hashes[stays]
            rows = rows[keys[rows] % self._one_in == 0]
        cells = batch.frame.select(pl.nth(self._places))[rows].cast(pl.String)
        self._keys = np.append(self._keys, keys[rows])
        self._hashes = np.append(self._hashes, cells.hash_rows().to_numpy())

    def _compared(self, rows: FirstRows) -> list[int]:
        """Return the variables' columns, and the first of the others that do not merely number the rows."""
        others = (
            i
            for i, title in enumerate(self._header)
            if not (i in self._of_variables or _INDEX.fullmatch(folded(title)) or rows.numbers_rows(i))
        )
        return [*self._of_variables, *islice(others, _MOST_OTHERS)]

    @property
    def are_told_apart(self) -> bool:
        """Say whether few rows repeat, once the columns outside the model are compared too."""
        if len(self._places) == len(self._of_variables) or not len(self._hashes):
            return False
        copies = np.unique(self._hashes, return_counts=True)[1]
        return bool(np.mean(copies > 1) <= _MANY_COPIED)


def copied_row_notes(units: Units) -> list[str]:
    """Notice rows that are there twice, with no id to show it. Only a numeric variable can tell that from chance.

    Chance repeats leave some rows that occur once, and seldom make rows agree in all else where a number is tied.
    """
    numeric = [name for name in units.columns if units.is_numeric(name)]
    if not numeric or len(units.columns) < 2 or units.clusters is not None or units.counts.max() > 1:
        return []
    finest = max(numeric, key=lambda name: len(np.unique(units.columns[name][:1000])))
    values = units.columns[finest]
    if len(units) > _MOST_KEPT:  # all the rows of some of the values
        low, high = np.nanquantile(values[:1000], [0.6, 0.6 + _MOST_KEPT / 8 / len(units) + 0.002])
        units = units.only((low <= values) & (values <= high))
    frame = pl.DataFrame(
        {str(i): column for i, column in enumerate(units.only(units.complete([finest])).columns.values())}
    )
    copies = frame.group_by(frame.columns).len()["len"].to_numpy()
    levels = len(np.unique(units.columns[finest]))
    if levels < _FEWEST_DISTINCT or np.median(copies) > _FEWEST_GROUPS:
        return []
    repeated = float(np.mean(copies > 1))
    if repeated < 0.98 and not (repeated > _MANY_COPIED and _ties_are_copies(frame, list(units.columns).index(finest))):
        return []
    return [
        f"{percent(repeated)} of the distinct rows occur more than once, alike in every variable. If those are copies "
        "of one unit, the standard errors are too small; keep one of each, or name the units with --cluster"
    ]


def _ties_are_copies(frame: pl.DataFrame, finest: int) -> bool:
    """Say whether rows that share the finest variable's value agree in all else, as they would not by chance."""
    shuffled = frame.with_columns(frame.to_series(finest).shuffle(seed=0))
    levels = frame.to_series(finest).n_unique()
    return frame.n_unique() - levels < (shuffled.n_unique() - levels - _FEWEST_IDS * 2) / 10
