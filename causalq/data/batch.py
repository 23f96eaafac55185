"""Define the batches of rows that every kind of data file yields, and find the variables' columns in them."""

import re
import shlex
from abc import ABC, abstractmethod
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import polars as pl

from causalq.data.spelling import folded, trimmed
from causalq.data.tally import Codes
from causalq.errors import InputError
from causalq.model.notation import quoted
from causalq.words import choices, listing, sentence, shown

HEADER_ROWS = 100  # how far down the header may be
KINDS = "CSV, TSV, Parquet, xlsx, Stata, SPSS, SAS or R"


@dataclass(frozen=True)
class Wanted:
    """This names the columns to read: those of states, those of numbers, and those used only if they are there."""

    states: Sequence[str]
    numbers: Sequence[str] = ()
    optional: Sequence[str] = ()
    series: Sequence[str] = ()  # whose waves each have a column

    @cached_property
    def _required(self) -> set[str]:
        return {folded(name) for name in (*self.states, *self.numbers)}

    @cached_property
    def _optional(self) -> set[str]:
        return {folded(name) for name in self.optional}

    @cached_property
    def _numbers(self) -> set[str]:
        return {folded(name) for name in self.numbers}

    def requires(self, title: str) -> bool:
        return folded(title) in self._required

    def uses(self, title: str) -> bool:
        is_a_wave = self.wave_in(title) is not None or self.named_wave_in(title) is not None
        return self.requires(title) or folded(title) in self._optional or is_a_wave

    def named_wave_in(self, title: str) -> tuple[str, str] | None:
        """Return the series and the name in a title such as `level[V1]` or `level_baseline`."""
        for name in sorted(self.series, key=len, reverse=True):
            if match := re.fullmatch(rf"{re.escape(name)}(?:\[(.+)\]|[_. ](.+))", trimmed(title), re.IGNORECASE):
                return name, match[1] or match[2]
        return None

    def wave_in(self, title: str) -> tuple[str, int] | None:
        """Return the series and the number in a title such as `level[0]`, `level_0` or `level0`."""
        for name in sorted(self.series, key=len, reverse=True):
            if match := re.fullmatch(rf"{re.escape(folded(name))}(?:\[(\d{{1,9}})\]|[_. ]?(\d{{1,9}}))", folded(title)):
                return name, int(match[1] or match[2])
        return None

    def holds_numbers(self, title: str) -> bool:
        return folded(title) in self._numbers

    def are_all_in(self, row: Iterable[str]) -> bool:
        return self.matches(row) == len(self._required)

    def matches(self, row: Iterable[str]) -> int:
        """Count the required names in a row. The header is the row with the most."""
        return len(self._required.intersection(folded(cell) for cell in set(row) if cell))


@dataclass(frozen=True)
class Coding:
    """This is what a file says of a column: that it is categorical, the order of its categories, or its labels."""

    order: Sequence[str] = ()
    labels: Mapping[str, str] = field(default_factory=dict)
    is_categorical: bool = False
    title: str = ""  # its own label
    levels: Sequence[str] = ()  # of a factor that is not ordered, as it lists them
    is_defined: bool = False  # by an expression, which has seen to any codes for a missing value


class Batch(NamedTuple):
    """A batch holds some rows. `frame` has a column for each title: texts, or numbers if the file stored those."""

    header: Sequence[str]
    frame: pl.DataFrame
    place: Callable[[int], str]  # `file:line: ` for a row of the frame

    def only(self, rows: Codes) -> Batch:
        """Return some rows, which keep their places in the file."""
        return Batch(self.header, self.frame[rows], lambda row: self.place(int(rows[row])))


class DataSource(ABC):
    header: Sequence[str]
    place: str  # `file:line: ` of the header
    codings: Mapping[int, Coding]
    decimal_points = False  # is a point in a number sure to be a decimal one?
    is_typed_by_hand = False  # may it have blank rows that stand for nothing, as text and spreadsheets do?

    @property
    def titles(self) -> Sequence[str]:
        """Return the name by which --na knows each column."""
        return self.header

    @abstractmethod
    def __iter__(self) -> Iterator[Batch]: ...

    def expect(self, types: Mapping[int, pl.DataType]) -> None:  # noqa: B027
        """Take a hint: a type that fits each column's texts so far, and that reads much faster than text."""


class Relay(DataSource):
    """This passes on the rows of another source, and is like it in all that a subclass does not change."""

    def __init__(self, source: DataSource) -> None:
        self._source = source
        self.header = source.header
        self.place = source.place
        self.codings = source.codings
        self.decimal_points = source.decimal_points
        self.is_typed_by_hand = source.is_typed_by_hand


def unreadable(name: str, kind: str, error: BaseException) -> InputError:
    reason = str(error).partition("\n")[0][:100]
    return InputError(f"{name}: this is not a readable {kind} file ({reason}); save it again, or as CSV")


def candidate_columns(header: Sequence[str], names: Sequence[str]) -> dict[str, list[int]]:
    """Return for each name the columns spelt like it, or else those that differ only in case or padding."""
    exact: dict[str, list[int]] = {}
    similar: dict[str, list[int]] = {}
    known = set(names)
    for i, title in enumerate(header):
        exact.setdefault(title if title in known else trimmed(title), []).append(i)
        similar.setdefault(folded(title), []).append(i)
    taken = {i for name in names for i in exact.get(name, ())}
    candidates = {}
    for name in names:
        if name in exact:
            candidates[name] = exact[name]
        else:
            candidates[name] = [i for i in similar.get(folded(name), ()) if i not in taken]
            taken.update(candidates[name])
    return candidates


def find_columns(source: DataSource, wanted: Wanted, flags: Mapping[str, str], asked: Container[str]) -> dict[str, int]:
    """Return the column of each name. `flags` has the flag that gave each name that is not a variable."""
    required = [*wanted.states, *wanted.numbers]
    candidates = candidate_columns(source.header, required)
    for name, columns in candidates.items():
        if len(columns) > 1:
            numbers = listing(str(i + 1) for i in columns)
            raise InputError(
                f"{source.place}columns {numbers} could each be {shown(name)}; rename or remove all but one"
            )
        if not columns:
            raise _no_column(source, name, flags.get(name), name in asked)
    places = {name: columns[0] for name, columns in candidates.items()}
    for name, columns in candidate_columns(source.header, wanted.optional).items():
        if len(columns) == 1 and columns[0] not in places.values():
            places[name] = columns[0]
    return places


def _no_column(source: DataSource, name: str, flag: str | None, is_asked: bool) -> InputError:
    titles = [trimmed(title) for title in source.header if title.strip()]
    known = sentence(choices(name, titles, "columns") if titles else "the header is empty")
    remedy = f"give that to {flag}" if flag else "rename it"
    if not flag and not is_asked:
        remedy += f"; if it was not measured, hide it with --latent {shlex.quote(quoted(name))}"
    return InputError(f"{source.place}there is no column {shown(name)}; {known} If it has another name, {remedy}")
