"""Give a file one row for each unit, with the names of the model's variables for its columns."""

import os
from bisect import bisect_right
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import polars as pl

from causalq.data.batch import Batch, Coding, DataSource, Relay, Wanted, candidate_columns, find_columns
from causalq.data.codes import MissingCodes, no_codes
from causalq.data.expressions.opening import opened_with
from causalq.data.numbers import MEASUREMENT, CellError, NumberColumn
from causalq.data.omissions import blank_rows
from causalq.data.selection import Selection
from causalq.data.study import Study
from causalq.data.survey.labels import labels_in, unpadded
from causalq.data.tally import Codes
from causalq.data.time.naming import as_listed, by_their_numbers, how_to_list
from causalq.data.time.spells import Entered, Spells, with_id
from causalq.errors import InputError
from causalq.model.causal_model import CausalModel
from causalq.model.notation import state_text
from causalq.model.time.waves import Waves, member, name_key
from causalq.words import counted, listing, shown


class _Renamed(Relay):
    def __init__(self, source: DataSource, names: Mapping[int, str], titles: Mapping[int, str]) -> None:
        super().__init__(source)
        self.as_written = source.header
        taken = set(names.values())
        self.header = [names.get(i, "" if title in taken else title) for i, title in enumerate(source.header)]
        self._titles = [titles.get(i, title) for i, title in enumerate(source.header)]

    @property
    def titles(self) -> Sequence[str]:
        return self._titles

    def __iter__(self) -> Iterator[Batch]:
        return (batch._replace(header=self.header) for batch in self._source)

    def expect(self, types: Mapping[int, pl.DataType]) -> None:
        self._source.expect(types)


@contextmanager
def opened_for(
    model: CausalModel, selection: Selection, wanted: Wanted, notes: list[str], treatments: Sequence[str] = ()
) -> Iterator[DataSource]:
    """Open the data of a study, with a column for each of the `wanted` variables under its own name."""
    study = selection.study
    waves = model.waves
    required = [*wanted.states, *wanted.numbers]
    timed = {name: columns for name, columns in model.event_times.items() if name in required}
    late = next((name for name, columns in timed.items() if columns.entry is not None), None)
    if timed and (study.time is not None or (study.id is not None and late is None)):
        raise InputError(
            "with the time to an event, --id names the unit of each start-stop row, and there is no --time. For such "
            f"rows, {next(iter(timed.values())).adding_entry('COLUMN')} for their starts. For rows that each have a "
            "time of their own, use --cluster"
        )
    if late is None and (study.id is None) != (study.time is None):
        raise InputError("--id and --time go together: they name the unit and the wave of each row")
    if study.time is not None:
        if not waves:
            raise InputError(
                "--id and --time are for a model with 'waves', and patterns such as 'level[t]'. For rows that only "
                "share a unit, use --cluster"
            )
        with opened_with(selection, wanted_of_long(waves, study, wanted), notes) as source:
            yield Pivoted(source, waves, study, wanted, notes)
        return
    events = {name: columns.event for name, columns in timed.items()}
    series = list(dict.fromkeys(waves.series_of(name) for name in required if name in waves.place_of))
    sides = wanted.states, wanted.numbers
    states, numbers = ([events.get(name, name) for name in side if name not in waves.place_of] for side in sides)
    inner = replace(wanted, states=states, numbers=numbers, series=waves.series)
    with opened_with(selection, with_id(inner, study), notes) as source:
        members = _members(source, waves, inner, series, notes)
        names = dict(members)
        for name, title in events.items():
            columns = candidate_columns(source.header, [title])[title]
            if len(columns) != 1:
                raise InputError(f"{source.place}the event of {name} needs one column {shown(title)}")
            names[columns[0]] = name
        if late is not None and study.id is not None:
            source = Spells(source, late, timed[late], study, inner, treatments, notes)
        elif late is not None:
            source = Entered(source, timed[late], study, inner, notes)
        yield _Renamed(source, names, {i: waves.series_of(name) for i, name in members.items()}) if names else source


def _members(
    source: DataSource, waves: Waves, wanted: Wanted, needed: Sequence[str], notes: list[str]
) -> dict[int, str]:
    """Find the column of each wave. Numbers that do not start at 0, such as years, are the waves in their order."""
    found = _labelled(source.header, waves, wanted, needed)
    if absent := [name for name in needed if all(name != series for series, _ in found.values())]:
        if candidate_columns(source.header, absent[:1])[absent[0]]:
            raise InputError(
                f"{source.place}there is one column {shown(absent[0])}, and not one for each wave. If a row is a unit "
                "in one wave, name the columns that say which, as in --id id --time wave"
            )
        raise InputError(
            f"{source.place}there is no column such as {absent[0]}[0], {absent[0]}_0 or {absent[0]}0. Give each wave "
            "one; or, with a row for each unit and wave, add --id and --time. For columns such as "
            f"{absent[0]}_baseline, list the waves in the model, as in 'waves: [baseline, month6]'"
        )
    as_written = list(dict.fromkeys(label for series, label in found.values() if series in needed))
    labels = as_listed(as_written, waves, source.place) if needed else None
    if labels is None:
        labels = _in_their_order(as_written, source.place)
        if labels == list(map(str, range(len(labels)))) or (labels[:2] == ["0", "1"] and len(labels) != waves.count):
            return {i: member(series, int(label)) for i, (series, label) in found.items() if label.isdecimal()}
        kind = "numbers" if labels[0].isdecimal() else "names"
        notes.append(f"the {kind} {listing(labels, 4)} were taken as the waves 0 to {len(labels) - 1}")
    return {i: member(series, labels.index(label)) for i, (series, label) in found.items() if label in labels}


def _labelled(header: Sequence[str], waves: Waves, wanted: Wanted, needed: Sequence[str]) -> dict[int, tuple[str, str]]:
    """Return the series and the wave of each column that has them. A wave's name must be listed, or be like V1."""
    others = {i: title for i, title in enumerate(header) if not wanted.requires(title)}
    numbered = {i: (at[0], str(at[1])) for i, title in others.items() if (at := wanted.wave_in(title))}
    named = {i: own for i, title in others.items() if i not in numbered and (own := wanted.named_wave_in(title))}
    numbers = {i: waves.number_of.get(name_key(label)) for i, (_, label) in named.items()}
    if listed := {i: (named[i][0], waves.names[wave]) for i, wave in numbers.items() if wave is not None}:
        return numbered | listed
    if any(series in needed for series, _ in numbered.values()):
        return numbered
    visits = {i: own for i, own in named.items() if by_their_numbers([own[1]])}
    return visits if by_their_numbers(list({label for _, label in visits.values()})) else numbered


def _in_their_order(labels: Sequence[str], place: str) -> list[str]:
    return by_their_numbers(labels) or list(map(str, in_time_order(list(map(int, labels)), place)))


def wave_names_in(model: CausalModel, study: Study, asked: Mapping[str, str]) -> tuple[str, ...]:
    """Read what the data call the waves that a model only counts. `asked` has a name in the query for some series."""
    waves = model.waves
    series, name = next(iter(asked.items()))
    refusal = f"the waves of {series} are 0 to {waves.count - 1}, and the query asks for {shown(name)}"
    path = Path(study.data) if isinstance(study.data, str | os.PathLike) else None
    if path is not None and (str(path) == "-" or path.is_fifo()):  # which can be read only once
        raise InputError(f"{refusal}. If that is a wave's own name, {how_to_list(['1990', '1995'])}")
    wanted = Wanted([member(each, 0) for each in asked], series=waves.series)
    with opened_for(model, Selection(model, study), wanted, []) as source:
        if isinstance(source, Pivoted):
            names = source.wave_names
        else:
            assert isinstance(source, _Renamed)
            found = _labelled(source.as_written, waves, wanted, list(asked)).values()
            names = _in_their_order(list(dict.fromkeys(label for _, label in found)), source.place)
            if any({label for own, label in found if own == each} != set(names) for each in asked):
                raise InputError(f"{refusal}. The series have columns for different waves, so {how_to_list(names)}")
    clashes = [(at, each) for at, each in enumerate(names) if waves.is_a_number(each) and int(each) != at]
    if all(each == str(at) for at, each in enumerate(names)):
        raise InputError(refusal)
    if clashes:
        advice = f"; ask for the wave named {name} as {names.index(name)}" if name in names[: waves.count] else ""
        raise InputError(
            f"{refusal}. The data call them {listing(names, 5)}, which cannot be told from those numbers{advice}"
        )
    if len(names) < waves.count or (names[:2] == ["0", "1"] and len(names) != waves.count):
        raise InputError(f"{refusal}. The data have {counted(len(names), 'wave')}, so {how_to_list(names)}")
    return tuple(names[: waves.count])


# Turn a file with a row for each unit and wave into one with a row for each unit. The rows may be in any order.
#
# The order of the waves is settled here too, for wide files as well.

_CENTURY = 100
_SMALL_STEP = 5  # years


def wanted_of_long(waves: Waves, study: Study, wanted: Wanted) -> Wanted:
    def rolled(names: Sequence[str]) -> list[str]:
        return list(dict.fromkeys(map(waves.series_of, names)))

    assert study.id is not None and study.time is not None
    if study.id == study.time:
        raise InputError("--id and --time each need a column of their own")
    numbers = rolled([*wanted.numbers, study.time])
    states = [name for name in rolled([*wanted.states, study.id]) if name not in numbers]
    return Wanted(states, numbers, [name for name in rolled(wanted.optional) if name not in states + numbers])


class Pivoted(DataSource):
    """This has the units in the order of their ids. A place names a unit's first line, and its id."""

    def __init__(self, source: DataSource, waves: Waves, study: Study, wanted: Wanted, notes: list[str]) -> None:
        assert study.id is not None and study.time is not None
        self._id = study.id
        self._time = study.time
        self._waves = waves
        self.place = source.place
        self.decimal_points = source.decimal_points
        self._design = study.design_columns
        flags = {**study.design_columns, study.id: "--id", study.time: "--time"}
        places = find_columns(source, wanted_of_long(waves, study, wanted), flags, ())
        self._codes = MissingCodes(study.na, source.header)
        rows, wave_of = self._read(source, places)
        names = [*wanted.states, *wanted.numbers, *wanted.optional]
        self._ids = labels_in(rows[study.id], None)
        self._ids = _without_padding(self._ids, wave_of, study.id, notes)
        unit_of = np.asarray(self._ids.rank("dense").to_numpy(), np.int64) - 1
        self._first_rows = np.unique(unit_of, return_index=True)[1]
        row_of = self._rows_by_wave(unit_of, wave_of, notes)
        needed = max(
            (waves.place_of[v][1] for v in (*wanted.states, *wanted.numbers) if v in waves.place_of), default=0
        )
        if needed >= len(row_of):
            raise InputError(
                f"{self.place}the query needs {counted(needed + 1, 'wave')}, and the data have {len(row_of)}"
            )
        columns = {}
        for name in (name for name in dict.fromkeys(names) if waves.series_of(name) in places):
            cells = rows[waves.series_of(name)]
            if name not in waves.place_of:
                columns[name] = cells.gather(
                    self._of_units(name, cells, unit_of, places[name], name in wanted.optional)
                )
            elif (wave := waves.place_of[name][1]) < len(row_of):
                columns[name] = cells.gather(pl.Series(row_of[wave]).replace(-1, None))
        self.header = list(columns)
        self._frame = pl.DataFrame({str(i): cells for i, cells in enumerate(columns.values())})
        codings = ((i, places[waves.series_of(name)]) for i, name in enumerate(self.header))
        self.codings = {i: source.codings[place] for i, place in codings if place in source.codings}

    @property
    def titles(self) -> Sequence[str]:
        return list(map(self._waves.series_of, self.header))

    def __iter__(self) -> Iterator[Batch]:
        yield Batch(self.header, self._frame, lambda unit: self._named(int(self._first_rows[unit])))

    def _read(self, source: DataSource, places: dict[str, int]) -> tuple[pl.DataFrame, Codes]:
        """Return the columns that are used, and each row's wave. The distinct times are the waves, in their order."""
        column = NumberColumn(places[self._time], MEASUREMENT, source.decimal_points, no_codes(), Coding())
        frames = list[pl.DataFrame]()
        times = []
        fault = None
        self._starts = [0]
        self._places: list[tuple[Callable[[int], str], Codes]] = []
        for batch in source:
            try:
                own = column.read(batch)
            except CellError as error:
                fault = fault or f"{error.cell} is not a number"
                own = np.where(labels_in(batch.frame.to_series(places[self._time]), None).is_null(), np.nan, 0.0)
            lacking = np.isnan(own) | labels_in(batch.frame.to_series(places[self._id]), None).is_null().to_numpy()
            if (lost := lacking & ~blank_rows(batch, lacking)).any():
                raise InputError(f"{batch.place(int(lost.argmax()))}this row has no {self._id} or no {self._time}")
            frames.append(pl.DataFrame({name: batch.frame.to_series(i) for name, i in places.items()}).filter(~lacking))
            times.append(own[~lacking])
            self._places.append((batch.place, np.flatnonzero(~lacking)))
            self._starts.append(self._starts[-1] + len(times[-1]))
        if not self._starts[-1]:
            raise InputError(f"{source.place}there are no rows")
        rows = pl.concat(frames, how="vertical_relaxed")
        if fault is None:
            levels, wave_of = np.unique(np.concatenate(times), return_inverse=True)
            labels = list(map(state_text, levels.tolist()))
            names = as_listed(labels, self._waves, self.place)
            if names is None:
                refuse_short_years(levels.tolist(), self.place)
        else:
            cells = labels_in(rows[self._time], None)
            labels = cells.unique(maintain_order=True).to_list()
            wave_of = cells.cast(pl.Enum(labels)).to_physical().to_numpy()
            names = as_listed(labels, self._waves, self.place) or by_their_numbers(labels)
            if names is None:
                advice = f". If those are the waves' names, {how_to_list(labels)}" * (len(labels) <= self._waves.count)
                raise InputError(f"{fault}; --time needs the number of each wave, from the unit's own start{advice}")
        self._is_listed = bool(self._waves.names) and names is not None
        self.wave_names = names or labels
        number_of = {name: wave for wave, name in enumerate(self.wave_names)}
        return rows, np.array([number_of[label] for label in labels])[wave_of]

    def _named(self, row: int) -> str:
        piece = bisect_right(self._starts, row) - 1
        place, rows = self._places[piece]
        return f"{place(int(rows[row - self._starts[piece]]))}{self._id} {self._ids[row]}: "

    def _rows_by_wave(self, unit_of: Codes, wave_of: Codes, notes: list[str]) -> Codes:
        """Return waves by units: the row of each, or -1."""
        texts = self.wave_names
        units = len(self._first_rows)
        count = self._waves.count
        order = np.lexsort((wave_of, unit_of))
        if (repeats := (np.diff(unit_of[order]) == 0) & (np.diff(wave_of[order]) == 0)).any():
            row = int(order[1:][repeats][0])
            raise InputError(f"{self._named(row)}this is a second row for {self._time} {texts[wave_of[row]]}; keep one")
        if 2 * np.count_nonzero(wave_of == 0) < units:
            raise InputError(
                f"{self.place}most units have no row for the first {self._time}, {texts[0]}. The waves must count from "
                "each unit's own start, and be the same for all"
            )
        of_waves = np.bincount(wave_of)
        if (is_stray := 2 * of_waves < np.maximum.accumulate(of_waves[::-1])[::-1]).any():
            wave = int(is_stray.argmax())
            raise InputError(
                f"{self._named(int((wave_of == wave).argmax()))}few other units have a row for {self._time} "
                f"{texts[wave]}, though they have later ones. The waves must be the same for all"
            )
        row_of = np.full((min(len(texts), count), units), -1)
        is_used = wave_of < count
        row_of[wave_of[is_used], unit_of[is_used]] = np.flatnonzero(is_used)
        if (texts != list(map(str, range(len(texts)))) and not self._is_listed) or len(texts) > count:
            later = f", and the {len(texts) - count:,} after them were not used" if len(texts) > count else ""
            used = f"{listing(texts[: len(row_of)], 5)} in {shown(self._time)}"
            notes.append(f"{used} were taken as the waves 0 to {len(row_of) - 1}{later}")
        is_skipped = (row_of < 0) & np.logical_or.accumulate(row_of[::-1] >= 0)[::-1]
        if is_skipped.any():
            unit, wave = np.argwhere(is_skipped.T)[0].tolist()
            notes.append(
                f"a wave is missing before the last in {counted(int(is_skipped.any(0).sum()), 'unit')}: {self._id} "
                f"{self._ids[int(self._first_rows[unit])]} has no row for {self._time} {texts[wave]}"
            )
        return row_of

    def _of_units(self, name: str, cells: pl.Series, unit_of: Codes, place: int, is_optional: bool) -> Codes:
        """Return, for each unit, a row that has its value of a variable that is not repeated."""
        labels = labels_in(cells, self._codes.of_column(place, Coding()))
        filled = np.flatnonzero(labels.is_not_null().to_numpy())
        row_of = self._first_rows.copy()
        row_of[unit_of[filled[::-1]]] = filled[::-1]
        differs = (labels.gather(filled) != labels.gather(row_of[unit_of[filled]])).to_numpy()
        if differs.any() and not is_optional:
            row = int(filled[differs.argmax()])
            here = shown(labels[row])
            there = shown(labels[int(row_of[unit_of[row]])])
            remedy = f"Correct that; or, for a variable that changes, write {name}[t] in the model"
            raise InputError(
                f"{self._named(row)}{name} is {here} here, and {there} in another row of this unit. "
                + (f"{self._design[name]} takes one value for each unit" if name in self._design else remedy)
            )
        return row_of


def _without_padding(ids: pl.Series, times: Codes, column: str, notes: list[str]) -> pl.Series:
    """Take 007 and 7 as one unit, unless that would give a unit two rows for one wave."""
    plain, example = unpadded(ids)
    if example is None or pl.DataFrame({"id": plain, "time": times}).is_duplicated().any():
        return ids
    notes.append(f"in column {shown(column)}, ids such as {example} were taken as one unit")
    return plain


# Put the numbers of the waves in order, where they may be years of two digits that pass the turn of a century.


def in_time_order(as_written: Sequence[int], place: str) -> list[int]:
    """Sort the numbers of a file's columns; but 96, 98, 00 and 02 stay in that order."""
    if _as_years(as_written) == list(as_written):
        return list(as_written)
    refuse_short_years(as_written, place)
    return sorted(as_written)


def refuse_short_years(numbers: Sequence[float], place: str) -> None:
    """Refuse numbers that come in even steps if they are read as such years."""
    years = _as_years(numbers)
    steps = [(after - before) % _CENTURY for before, after in pairwise(years)]
    if len(steps) > 1 and max(steps) <= max(2 * min(steps), _SMALL_STEP):
        raise InputError(
            f"{place}the waves {listing(f'{number:02.0f}' for number in years)} may be years that pass the turn of a "
            "century, so their order is in doubt; write the years with four digits, or number the waves from 0"
        )


def _as_years(numbers: Sequence[float]) -> list[float]:
    """Return the numbers from the far side of a gap of over 50 on; or none, if they have no such gap."""
    ordered = sorted(numbers)
    if len(ordered) < 2 or ordered[0] < 0 or ordered[-1] >= _CENTURY or any(number % 1 for number in ordered):
        return []
    gap, turn = max((after - before, at) for at, (before, after) in enumerate(pairwise(ordered), 1))
    return ordered[turn:] + ordered[:turn] if gap > _CENTURY / 2 else []
