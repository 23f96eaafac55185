"""Check each row's entry against its exit, and join the spells of one unit, or start-stop rows, into one row."""

from bisect import bisect_right
from collections.abc import Callable, Container, Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from causalq.data.batch import Batch, Coding, DataSource, Relay, Wanted, find_columns
from causalq.data.codes import ColumnCodes, MissingCodes
from causalq.data.numbers import Measured
from causalq.data.omissions import blank_rows
from causalq.data.study import Study
from causalq.data.survey.labels import labels_in, unpadded
from causalq.data.tally import Codes, Mask
from causalq.data.time.events import CauseColumn
from causalq.data.time.records import SEE_WAVES
from causalq.errors import InputError
from causalq.model.notation import state_text
from causalq.model.table import Array
from causalq.model.time.waves import EventTime
from causalq.words import counted, shown

_ROUNDING = 1e-9  # relative; a spell that starts so near to the end of the last one follows it


def with_id(wanted: Wanted, study: Study) -> Wanted:
    return (
        wanted if study.id is None or wanted.requires(study.id) else replace(wanted, states=[*wanted.states, study.id])
    )


class Entered(Relay):
    """This has the rows of a source, but for those that end as they enter, and so are never at risk."""

    def __init__(self, source: DataSource, columns: EventTime, study: Study, wanted: Wanted, notes: list[str]) -> None:
        super().__init__(source)
        self._columns = columns
        self._notes = notes
        flags = study.design_columns | ({} if study.id is None else {study.id: "--id"})
        if columns.by_flags:
            flags |= dict(zip(columns.times, ("--duration", "--entry"), strict=True))
        self._places = find_columns(source, with_id(wanted, study), flags, (*columns.times, columns.event))
        self._missing_codes = MissingCodes(study.na, source.titles)
        self._time, self._entry = (
            Measured(self._places[name], self.decimal_points, self._codes(name), self._coding(name), (), ())
            for name in columns.times
        )

    def _coding(self, name: str) -> Coding:
        return self.codings.get(self._places[name], Coding())

    def _codes(self, name: str) -> ColumnCodes:
        return self._missing_codes.of_column(self._places[name], self._coding(name))

    def _checked(self) -> Iterator[tuple[Batch, Array, Array]]:
        """Yield each batch of the source, with its entries and exits."""
        time, entry = self._columns.times
        for batch in self._source:
            entries = self._entry.read(batch)
            exits = self._time.read(batch)
            if (is_wrong := (exits < entries) | (entries < 0)).any():
                row = int(is_wrong.argmax())
                fault = f"{batch.place(row)}{entry} is {state_text(entries[row])}"
                if entries[row] < 0:
                    raise InputError(f"{fault}; write 0 for a unit that is at risk from the start")
                raise InputError(
                    f"{fault} and {time} is {state_text(exits[row])}, so the row ends before it enters. Correct it, or "
                    f"leave it out with --where {self._columns.after_entry}; both are times since the same origin"
                )
            yield batch, entries, exits

    def _records(self) -> Iterator[tuple[Batch, Array, Array]]:
        """Yield batches with a row for each unit."""
        return self._checked()

    def __iter__(self) -> Iterator[Batch]:
        time, entry = self._columns.times
        count = 0
        kept = 0
        first = ""
        for batch, entries, exits in self._records():
            if (is_empty := entries == exits).any():
                count += int(is_empty.sum())
                first = first or batch.place(int(is_empty.argmax()))
                batch = batch.only(np.flatnonzero(~is_empty))
            kept += batch.frame.height
            yield batch
        if count and not kept:
            raise InputError(f"{self.place}{time} equals {entry} for every unit, so none is ever at risk")
        if count:
            self._notes.append(
                f"{first}{time} equals {entry}. A unit is at risk only after its entry, so {counted(count, 'record')} "
                f"of no length {'was' if count == 1 else 'were'} left out, with any event. To count one, make its "
                f"{time} a little later"
            )


class Spells(Entered):
    """A unit's record runs from its first entry to its first event, or else its last exit.

    The units come in the order of their ids. A place names a line, and its id.
    """

    def __init__(
        self,
        source: DataSource,
        target: str,
        columns: EventTime,
        study: Study,
        wanted: Wanted,
        treatments: Container[str],
        notes: list[str],
    ) -> None:
        assert study.id is not None
        super().__init__(source, columns, study, wanted, notes)
        if study.id in (*columns.times, columns.event):
            raise InputError("--id needs a column of its own, which names the unit of each spell")
        self._id = study.id
        self._target = target
        self._is_filtered = bool(study.where)
        self._design = study.design_columns
        self._treatments = treatments
        self._optional = wanted.optional

    def _records(self) -> Iterator[tuple[Batch, Array, Array]]:
        spells, entries, exits = self._in_order()
        is_first = self._ids.is_first_distinct().to_numpy()
        unit_of = np.cumsum(is_first) - 1
        firsts = np.flatnonzero(is_first)
        kinds = self._kinds(spells)
        ending = np.flatnonzero((kinds != 0) | np.append(is_first[1:], True))  # a missing value ends a record too
        lasts = ending[np.unique(unit_of[ending], return_index=True)[1]]
        is_used = np.arange(len(kinds)) <= lasts[unit_of]
        self._refuse_breaks(spells.place, entries, exits, is_first, is_used)
        if len(later := np.flatnonzero(~is_used & (kinds > 0))):
            self._notes.append(
                f"{spells.place(int(later[0]))}this is not the unit's first event. A record ends at the first, so the "
                f"risks leave out {counted(len(later), 'later event')}, in {counted(len(set(unit_of[later])), 'unit')}"
                + ". If the filter leaves out a spell with an event, the next one passes for the first"
                * self._is_filtered
            )
        row_of = dict[int, Codes]()
        for name, place in self._places.items():
            if name in (self._columns.time, self._columns.event):
                row_of[place] = lasts
            elif name not in (self._columns.entry, self._id):
                row_of[place] = self._of_units(name, spells, unit_of, firsts, is_used)
        frame = pl.DataFrame([cells.gather(row_of.get(i, firsts)) for i, cells in enumerate(spells.frame)])
        yield Batch(self.header, frame, lambda unit: spells.place(int(firsts[unit]))), entries[firsts], exits[lasts]

    def _in_order(self) -> tuple[Batch, Array, Array]:
        """Read all the rows, and sort them by unit and time. The columns that are not used are blank."""
        time, entry = self._columns.times
        place = self._places[self._id]
        pieces = list[Batch]()
        times = [np.zeros((2, 0))]
        for batch, entries, exits in self._checked():
            lacks_an_id = labels_in(batch.frame.to_series(place), self._codes(self._id)).is_null().to_numpy()
            lacking = lacks_an_id | np.isnan(entries + exits)
            if (lost := lacking & ~blank_rows(batch, lacking)).any():
                raise InputError(f"{batch.place(int(lost.argmax()))}a spell needs its {self._id}, {entry} and {time}")
            used = set(self._places.values())
            frame = batch.frame.select(
                (pl.nth(i) if i in used else pl.lit(None)).alias(str(i)) for i in range(batch.frame.width)
            )
            pieces.append(batch._replace(frame=frame).only(np.flatnonzero(~lacking)))
            times.append(np.array([entries, exits])[:, ~lacking])
        entries, exits = np.hstack(times)
        if not len(entries):
            raise InputError(f"{self.place}there are no rows")
        frame = pl.concat([piece.frame for piece in pieces], how="vertical_relaxed")
        ids = labels_in(frame.to_series(place), None)
        if (twins := unpadded(ids)[1]) is not None:
            self._notes.append(f"in column {shown(self._id)}, ids such as {twins} were taken as different units")
        order = np.lexsort((exits, entries, ids.rank("dense").to_numpy()))
        self._ids = ids.gather(order)
        starts = np.cumsum([0, *(piece.frame.height for piece in pieces)]).tolist()

        def named(spell: int) -> str:
            row = int(order[spell])
            piece = bisect_right(starts, row) - 1
            return f"{pieces[piece].place(row - starts[piece])}{self._id} {ids[row]}: "

        return Batch(self.header, frame[order], named), entries[order], exits[order]

    def _kinds(self, spells: Batch) -> Codes:
        """Return 0 for a spell that ends with no event, the number of its cause, or -1 for a missing value."""
        name = self._columns.event
        column = CauseColumn(self._target, self._columns, self._coding(name), self._codes(name))
        texts = column.read(spells.frame.to_series(self._places[name]))
        column.used(texts)
        numbers = column.numbers.take(texts)
        if not column.kept_states or column.too_fine():  # which the reading then refuses
            return np.zeros_like(numbers)
        notes = list[str]()
        kinds = np.array([*column.states(notes, is_outcome=False).renumber, -1], np.int64)[numbers]
        if self._columns.censored is None and kinds.all() and self._ids.is_duplicated().any():
            raise InputError(f"{self.place}every spell would end with an event: {notes[-1]}")
        return kinds

    def _refuse_breaks(
        self, place: Callable[[int], str], entries: Array, exits: Array, is_first: Mask, is_used: Mask
    ) -> None:
        before = np.roll(exits, 1)
        is_break = ~is_first & ~np.isclose(entries, before, rtol=_ROUNDING, atol=0)
        for is_wrong, fault in (
            (is_break & (entries < before), "they overlap. Correct that; a unit has one row for any one time"),
            (
                is_break & is_used,
                "there is a gap. If an event in it would have been recorded, start this spell at the other's end; if "
                "not, leave out the unit's spells after the gap, which censors it there",
            ),
        ):
            if is_wrong.any():
                row = int(is_wrong.argmax())
                raise InputError(
                    f"{place(row)}this spell starts at {state_text(entries[row])}, and the one before it ends at "
                    f"{state_text(before[row])}, so {fault}"
                )

    def _of_units(self, name: str, spells: Batch, unit_of: Codes, firsts: Codes, is_used: Mask) -> Codes:
        """Return the first spell of each unit that has a value of a variable."""
        labels = labels_in(spells.frame.to_series(self._places[name]), self._codes(name))
        filled = np.flatnonzero(labels.is_not_null().to_numpy() & is_used)
        row_of = firsts.copy()
        row_of[unit_of[filled[::-1]]] = filled[::-1]
        changes = filled[(labels.gather(filled) != labels.gather(row_of[unit_of[filled]])).to_numpy()]
        if not len(changes) or name in self._optional:
            return row_of
        row = int(changes[0])
        earlier = labels[int(row_of[unit_of[row]])]
        change = f"{spells.place(row)}{name} is {shown(labels[row])} here, and {shown(earlier)} in an earlier spell"
        if name in self._design:
            raise InputError(f"{change}. {self._design[name]} takes one value for each unit")
        if name in self._treatments:
            raise InputError(
                f"{change}. A treatment that changes needs waves: give each unit a row for each period of one length, "
                f"write {name}[t] in a model with 'waves', and use --id and --time; {SEE_WAVES}"
            )
        units = counted(len(set(unit_of[changes])), "unit")
        self._notes.append(f"{change}. It changes in {units}, and was taken at each one's first spell")
        return row_of
