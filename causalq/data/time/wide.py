"""Give a file's columns the names of the model's variables: those of its waves, and of its events."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace

import polars as pl

from causalq.data.batch import Batch, DataSource, Wanted, candidate_columns
from causalq.data.sources.opening import opened
from causalq.data.study import Study
from causalq.data.time.long import Pivoted, in_time_order, wanted_of_long
from causalq.errors import InputError
from causalq.model.causal_model import CausalModel
from causalq.model.time.waves import Waves, member
from causalq.words import listing, shown


class _Renamed(DataSource):
    def __init__(self, source: DataSource, names: Mapping[int, str], titles: Mapping[int, str]) -> None:
        self._source = source
        self.place = source.place
        self.codings = source.codings
        self.decimal_points = source.decimal_points
        self.is_typed_by_hand = source.is_typed_by_hand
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
def opened_for(model: CausalModel, study: Study, wanted: Wanted, notes: list[str]) -> Iterator[DataSource]:
    """Open the data of a study, with a column for each of the `wanted` variables under its own name."""
    waves = model.waves
    required = [*wanted.states, *wanted.numbers]
    if (study.id is None) != (study.time is None):
        raise InputError("--id and --time go together: they name the unit and the wave of each row")
    if study.id is not None:
        if not waves:
            raise InputError(
                "--id and --time are for a model with 'waves', and patterns such as 'level[t]'. For rows that only "
                "share a unit, use --cluster"
            )
        with opened(study.data, study.sheet, wanted_of_long(waves, study, wanted), notes) as source:
            yield Pivoted(source, waves, study, wanted, notes)
        return
    events = {name: columns.event for name, columns in model.event_times.items() if name in required}
    series = list(dict.fromkeys(waves.series_of(name) for name in required if name in waves.place_of))
    sides = wanted.states, wanted.numbers
    states, numbers = ([events.get(name, name) for name in side if name not in waves.place_of] for side in sides)
    inner = replace(wanted, states=states, numbers=numbers, series=waves.series)
    with opened(study.data, study.sheet, inner, notes) as source:
        members = _members(source, waves, inner, series, notes)
        names = dict(members)
        for name, title in events.items():
            columns = candidate_columns(source.header, [title])[title]
            if len(columns) != 1:
                raise InputError(f"{source.place}the event of {name} needs one column {shown(title)}")
            names[columns[0]] = name
        yield _Renamed(source, names, {i: waves.series_of(name) for i, name in members.items()}) if names else source


def _members(
    source: DataSource, waves: Waves, wanted: Wanted, needed: Sequence[str], notes: list[str]
) -> dict[int, str]:
    """Find the column of each wave. Numbers that do not start at 0, such as years, are the waves in their order."""
    others = {i: title for i, title in enumerate(source.header) if not wanted.requires(title)}
    found = {i: at for i, title in others.items() if (at := wanted.wave_in(title))}
    if absent := [name for name in needed if all(name != series for series, _ in found.values())]:
        if candidate_columns(source.header, absent[:1])[absent[0]]:
            raise InputError(
                f"{source.place}there is one column {shown(absent[0])}, and not one for each wave. If a row is a unit "
                "in one wave, name the columns that say which, as in --id id --time wave"
            )
        raise InputError(
            f"{source.place}there is no column such as {absent[0]}[0], {absent[0]}_0 or {absent[0]}0. Give each wave "
            "one; or, with a row for each unit and wave, add --id and --time"
        )
    as_written = list(dict.fromkeys(number for series, number in found.values() if series in needed))
    numbers = in_time_order(as_written, source.place)
    if numbers == list(range(len(numbers))) or (numbers[:2] == [0, 1] and len(numbers) != waves.count):
        return {i: member(*at) for i, at in found.items()}
    notes.append(f"the numbers {listing(map(str, numbers), 4)} were taken as the waves 0 to {len(numbers) - 1}")
    return {i: member(series, numbers.index(number)) for i, (series, number) in found.items() if number in numbers}
