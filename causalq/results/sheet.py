"""A sheet is the one kind of table that every numerical result becomes, and that each way of showing one reads.

A sheet's columns are laid out as its JSON is: `do`, `given` and `target` each hold a column for each of their
variables, and a measure such as `difference` holds the columns of an estimate. Its lines run through the regimes, then
the conditions, then the outcomes. A column of labels is not filled until it is read, since a table may be vast.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, is_dataclass, replace
from functools import cached_property
from math import prod
from typing import Any, ClassVar, NamedTuple

import numpy as np

from causalq.errors import LimitError
from causalq.model.frozen import FrozenMap
from causalq.model.labels import Cell
from causalq.model.notation import labels_text, state_text
from causalq.model.points import number_in
from causalq.model.query import Query, mean_notation, notation, policy_axis, time_axis
from causalq.results.showing import Shown
from causalq.words import untaken, whole_if_possible

Columns = dict[str, Any]
Flat = dict[str, list[Any]]

TOO_LARGE = "the probability table is too large to list; ask for fewer variables, or hold some at one value"
_STATES = ("do", "reference", "given", "reference_given", "target", "through", "among")


class Repeating(NamedTuple):
    """This column goes round some `states` for `length` lines, with `each` lines in a row for one state."""

    states: Any
    each: int
    length: int

    def item(self, place: int) -> Any:
        return self.states[place // self.each % len(self.states)]

    def tolist(self) -> list[Any]:
        one_round = np.repeat(np.array(self.states, object), self.each).tolist()
        return list(one_round * (self.length // len(one_round)))


class Figure(NamedTuple):
    """A figure is an estimate, or a pair of bounds. For an estimate, `upper` is its value again."""

    value: float | None
    upper: float | None
    se: float | None = None
    low: float | None = None
    high: float | None = None
    sharp: bool = True


class Line:
    """This is one line of a sheet. A role that the sheet lacks has no states."""

    def __init__(self, query: Query, cells: Columns) -> None:
        self.query = query
        self.cells = cells
        roles = ("do", "reference", "given", "target")
        self.do, self.reference, self.given, self.target = (FrozenMap[str](cells.get(role, {})) for role in roles)
        self.policy: str | None = cells.get("policy")

    @property
    def states(self) -> Cell:
        """Return the line's place along the axes of the query's table."""
        regime = self.do if self.policy is None else {policy_axis(self.query): self.policy}
        time = {time_axis(self.query): state_text(self.cells["time"])} if "time" in self.cells else {}
        return {**regime, **self.given, **time, **self.target}

    @property
    def label(self) -> str:
        """Name the line's number, as in `P(y=1 | do(x=0))`."""
        text = (notation if self.target else mean_notation)(replace(self.query, through=()), self.states)
        if "through" not in self.cells:
            return text
        return f"{text.removesuffix(')')}, {', '.join(self.query.through)} as if {labels_text(self.cells['through'])})"

    @property
    def against(self) -> str:
        """Name the regime that the line is compared with."""
        policy = self.cells.get("reference_policy")
        return f"do({labels_text(self.reference)})" if policy is None else f"the policy '{policy}'"

    def figure(self, measure: str = "") -> Figure:
        cells = self.cells[measure] if measure else self.cells
        if "lower" in cells:
            return Figure(cells["lower"], cells["upper"], None, cells.get("low"), cells.get("high"), cells["sharp"])
        value = cells.get("p", cells.get("value"))
        return Figure(value, value, cells.get("se"), cells.get("low"), cells.get("high"))


@dataclass(frozen=True)
class Sheet:
    name: str  # its key in JSON
    query: Query
    level: float | None  # None if the numbers are exact
    columns: Columns
    places: Sequence[int]  # of the lines that are in view

    def __len__(self) -> int:
        return len(self.places)

    def __getitem__(self, number: int) -> Line:
        return Line(self.query, _cells_at(self.columns, int(self.places[number])))

    def __iter__(self) -> Iterator[Line]:
        return map(self.__getitem__, range(len(self)))

    @property
    def has_bounds(self) -> bool:
        return "lower" in self.columns

    @cached_property
    def measures(self) -> list[str]:
        """Return the titles of a line's estimates, such as "difference" and "ratio"; or "" if it has only one."""
        titles = [title for title, part in self.columns.items() if isinstance(part, dict) and title not in _STATES]
        return titles or [""]

    def numbers(self, titles: Iterable[str], measure: str = "") -> list[float]:
        """Return the defined numbers of the lines in view, from whichever of these columns the sheet has."""
        columns = self.columns[measure] if measure else self.columns
        lists = (_listed(columns[title]) for title in titles if title in columns)
        return [cells[place] for cells in lists for place in self.places if cells[place] is not None]

    def second_outcomes(self) -> Sheet:
        """Drop the first of two outcomes, which only mirrors the second."""
        is_binary = len(self.query.target) == 1 and self._distinct("target") == 2
        return replace(self, places=self.places[1::2]) if is_binary else self

    def at_the_last_time(self) -> Sheet:
        last = time_in(self.query.times[-1])
        return replace(self, places=[place for place in self.places if _cells_at(self.columns["time"], place) == last])

    def side_by_side(self) -> Sheet:
        """Drop a mirrored outcome, and bring together the lines that differ only in their regime."""
        places = self.second_outcomes().places
        if not len(places):
            return self
        times = len({_cells_at(self.columns["time"], place) for place in self.places}) if self.query.times else 1
        of_a_regime = times * self._distinct("given") * self._distinct("target") * len(places) // len(self)
        return replace(self, places=np.reshape(places, (-1, of_a_regime)).T.ravel())  # type: ignore[arg-type]

    def _distinct(self, role: str) -> int:
        columns = self.columns.get(role, {}).values()
        return prod(len(column.states if isinstance(column, Repeating) else set(column)) for column in columns)

    def records(self) -> list[Columns]:
        """Return every line as JSON has it."""
        return _transposed(self.columns, len(self))

    def flat(self) -> tuple[Flat, int]:
        """Return one column for each variable and number, as a data frame has them, and how many are labels.

        A title that a variable has taken gets a trailing underscore.
        """
        columns = self.columns
        variables = {policy_axis(self.query): columns["policy"]} if "policy" in columns else dict(columns["do"])
        time = {time_axis(self.query): columns["time"]} if "time" in columns else {}
        variables |= {**columns["given"], **time, **columns.get("target", {})}
        others = {} if "case" in columns else {f"among {name}": at for name, at in columns.get("among", {}).items()}
        if "through" in columns:
            (others["through"],) = columns["through"].values()
        labels = len(variables) + len(others) + ("case" in columns)
        titles = ("p", "value", "lower", "upper", "sharp", *(() if self.level is None else ("se", "low", "high")))
        others |= {"mean" if title == "value" else title: columns[title] for title in titles if title in columns}
        flat = {untaken("case", variables): columns["case"]} if "case" in columns else {}
        flat |= variables | {untaken(title, variables): column for title, column in others.items()}
        return {title: _listed(column) for title, column in flat.items()}, labels


def time_in(text: str) -> Any:
    """Return a number; or the text, for a wave that a word names."""
    return text if (number := number_in(text)) is None else whole_if_possible(number)


def _listed(column: Any) -> list[Any]:
    cells: list[Any] = column if isinstance(column, list) else column.tolist()
    return cells


def _cells_at(column: Any, place: int) -> Any:
    if isinstance(column, dict):
        return {title: _cells_at(part, place) for title, part in column.items()}
    if isinstance(column, np.ndarray):
        return column[place : place + 1].tolist()[0]  # which gives None where it is masked
    return column.item(place) if isinstance(column, Repeating) else column[place]


def _transposed(columns: Columns, length: int) -> list[Columns]:
    parts = [_transposed(part, length) if isinstance(part, dict) else _listed(part) for part in columns.values()]
    if not parts:
        return [{} for _ in range(length)]
    return [dict(zip(columns, cells, strict=True)) for cells in zip(*parts, strict=True)]


def columns_of(rows: Sequence[Any], without: Iterable[str] = ()) -> Columns:
    """Turn the entries of a result into columns. The columns of policies are left out if there are none."""
    if not rows:
        return {}
    entries = [row if isinstance(row, Mapping) else vars(row) for row in rows]
    columns: Columns = {title: [entry[title] for entry in entries] for title in entries[0] if title not in without}
    for title, cells in list(columns.items()):
        if is_dataclass(cells[0]) or isinstance(cells[0], Mapping):
            columns[title] = columns_of(cells)
        elif cells[0] is None and title in ("policy", "reference_policy", "time") and is_dataclass(rows[0]):
            del columns[title]
    return columns


def grid_columns(query: Query, axes: Mapping[str, Sequence[str]], length: int, of_means: bool = False) -> Columns:
    """Return the labels of a table that runs through some `axes`, once or many times. The last varies fastest."""
    columns = {name: Repeating((state,), 1, length) for name, state in query.at.items()}
    each = 1
    for name in reversed(list(axes)):
        columns[name] = Repeating(axes[name], each, length)
        each *= len(axes[name])
    roles = {"do": query.do, "given": query.given} | ({} if of_means else {"target": query.target})
    labels: Columns = {role: {name: columns.get(name) for name in names} for role, names in roles.items()}
    if query.times:
        labels["time"] = columns[time_axis(query)]._replace(states=list(map(time_in, query.times)))
    return {"policy": columns[policy_axis(query)], **labels} if query.policies else labels


class Sheets(NamedTuple):
    """These are the sheets of a result's probabilities, or of its means. Any of them may be empty."""

    outcomes: Sheet
    differences: Sheet
    compliers: Sheet

    @property
    def of_means(self) -> bool:
        return self.outcomes.name == "means"


class Tabled(Shown):
    """This is a result with numbers. `_SHEETS` names the sheets of its probabilities, and those of its means."""

    _SHEETS: ClassVar[tuple[tuple[str, ...], tuple[str, ...]]]
    query: Query
    notes: tuple[str, ...]
    n: float | None
    level: float | None

    def _columns(self, name: str) -> tuple[Columns, int]:
        """Return the columns of a sheet, and their length."""
        raise NotImplementedError

    def _scales(self) -> Iterator[tuple[str, Columns, int]]:
        """Yield the name, the columns and the length of each sheet that compares on a further scale."""
        yield from ()

    def _heading(self) -> dict[str, Any]:
        """Return the keys that this result's JSON always has, beside those that all such results share."""
        return {}

    def to_dict(self) -> dict[str, list[Any]]:
        """The table by column, ready for `pandas.DataFrame` or `polars.DataFrame`. Undefined numbers are None.

        With means, it is their table. A column of numbers gets a trailing underscore if a variable has its name.
        """
        return main_sheets(self).outcomes.flat()[0]


def _sheet(result: Tabled, name: str, columns: Columns, length: int) -> Sheet:
    if (among := result.query.among) and length:
        columns["among"] = {variable: Repeating((state,), 1, length) for variable, state in among.items()}
    return Sheet(name, result.query, result.level, columns, range(length))


def sheets_of(result: Tabled, of_means: bool) -> Sheets:
    names = (*result._SHEETS[of_means], "", "")[:3]  # a sheet that the result lacks has no name
    return Sheets(*(_sheet(result, name, *(result._columns(name) if name else ({}, 0))) for name in names))


def scales_of(result: Tabled) -> list[Sheet]:
    """Return the sheets that only JSON and the whole text have. Those of one name are one list in JSON."""
    return [_sheet(result, *scale) for scale in result._scales()]


def main_sheets(result: Tabled) -> Sheets:
    """Return the sheets of the means if there are any, and else those of the probabilities."""
    for of_means in (True, False):
        if (sheets := sheets_of(result, of_means)).outcomes:
            return sheets
    raise LimitError(TOO_LARGE)
