"""A *series* has a member for each wave, as `level` has `level[0]` to `level[11]`. A model holds them unrolled."""

import json
import re
import shlex
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from causalq.errors import InputError
from causalq.graph.mixed import Edge, Graph
from causalq.graph.walks import NOBODY, Nodes
from causalq.model.frozen import FrozenMap
from causalq.words import in_sql, listing, shown

INDEX = r"\[\s*(<=?\s*t|t(?:\s*[-+]\s*\d+)?|\d+)\s*\]"

_OPPOSITES = {"0": "1", "1": "0", "no": "yes", "yes": "no", "false": "true", "true": "false"}


class EventTime(NamedTuple):
    """The columns of the time to an event. The values of `event` that are not `censored` are causes."""

    time: str
    event: str
    censored: tuple[str, ...] | None = None  # None if the model does not say
    entry: str | None = None  # with late entry, the column of the time from which a unit is at risk
    by_flags: bool = False  # was it declared by the flags of `estimate`, and not in a model?

    @property
    def times(self) -> tuple[str, ...]:
        """Return the columns that hold times: that of the end, and that of any entry."""
        return (self.time,) if self.entry is None else (self.time, self.entry)

    def adding_entry(self, column: str) -> str:
        """Word the advice to name the column of entry."""
        return (
            f"add --entry {shlex.quote(column)}"
            if self.by_flags
            else f"write 'entry: {column}' beside 'time: {self.time}' in the model"
        )

    @property
    def after_entry(self) -> str:
        """Return the filter that keeps the rows with some time at risk, as it is typed in a shell."""
        return shlex.quote(" > ".join(map(in_sql, self.times)))


def member(series: str, wave: int) -> str:
    return f"{series}[{wave}]"


def name_key(name: str) -> str | float:
    """Return what tells the name of one wave from another's: 6, 06 and 6.0 are one, and so are V1 and v1."""
    return float(name) if re.fullmatch(r"-?\d{1,15}(\.\d+)?", name.strip()) else name.strip().casefold()


def waves_line(names: Sequence[str]) -> str:
    """Write the line of a model that lists some waves."""
    texts = (name if re.fullmatch(r"[\w.-]+( [\w.-]+)*", name) else json.dumps(name) for name in names)
    return f"'waves: [{', '.join(texts)}]'"


def waves_meant(index: str, wave: int) -> range:
    """Return the waves that an index such as `t-1` or `<t` stands for at one wave. Some may not exist."""
    index = index.replace(" ", "")
    if index.startswith("<"):
        return range(wave + ("=" in index))
    first = int(index) if index.isdecimal() else wave + int(index[1:] or 0)
    return range(first, first + 1)


@dataclass(frozen=True)
class Waves:
    count: int = 0
    series: tuple[str, ...] = ()
    event_series: tuple[str, ...] = ()
    censoring_series: tuple[str, ...] = ()
    implied: frozenset[Edge] = frozenset()  # the arrows from each event to later ones, which nobody wrote
    marks: Mapping[str, tuple[str, ...]] = FrozenMap({})  # the values that end a record, where the model names them
    names: tuple[str, ...] = ()  # of the waves, such as years, if they have any. A member always has its wave's number

    def __bool__(self) -> bool:
        return self.count > 0

    def members(self, series: str) -> tuple[str, ...]:
        return tuple(member(series, wave) for wave in range(self.count))

    @cached_property
    def place_of(self) -> dict[str, tuple[str, int]]:
        """Return the series and the wave of each member."""
        return {member(series, wave): (series, wave) for series in self.series for wave in range(self.count)}

    def series_of(self, name: str) -> str:
        """Return a member's series, or else the name itself."""
        return self.place_of[name][0] if name in self.place_of else name

    @cached_property
    def events(self) -> Nodes:
        return NOBODY.union(*map(self.members, self.event_series))

    @cached_property
    def censoring(self) -> Nodes:
        return NOBODY.union(*map(self.members, self.censoring_series))

    @cached_property
    def ends(self) -> Nodes:
        """Return the variables after whose second state nothing is recorded."""
        return self.events | self.censoring

    def states_of_an_end(self, series: str) -> tuple[str, str]:
        """Return the state in which a record goes on, and that which ends it, as the data spell the second."""
        mark = " or ".join(self.marks.get(series, ["1"]))
        return _OPPOSITES.get(mark.casefold(), f"not {mark}"), mark

    def whole(self, name: str) -> str | None:
        """Return the series, if a name stands for all of one, as `level` and `level[t]` do."""
        series = name.removesuffix("[t]")
        return series if series in self.series else None

    @cached_property
    def number_of(self) -> dict[str | float, int]:
        """Return the number of each wave that has a name, by its `name_key`."""
        return {name_key(name): wave for wave, name in enumerate(self.names)}

    def is_a_number(self, text: str) -> bool:
        return text.isdecimal() and len(text) < 10 and int(text) < self.count

    def numbered(self, text: str) -> str:
        """Return the number of the wave that a query means by a name or by a number."""
        wave = self.number_of.get(name_key(text))
        if not self.names or (wave is None and self.is_a_number(text)):
            return text
        if wave is None:
            raise InputError(f"there is no wave {shown(text)}; the waves are {listing(self.names, 12)}")
        if self.is_a_number(text) and int(text) != wave:
            raise InputError(
                f"{text} is the name of one wave and the number of another, since numbers count from 0. Write "
                f"'waves: {self.count}' in the model, and ask for the wave named {text} as {wave}"
            )
        return str(wave)

    def by_name(self, name: str) -> str:
        """Write a member with the name of its wave."""
        series, wave = self.place_of.get(name, (None, 0))
        return f"{series}[{self.names[wave]}]" if series and self.names else name

    def indexed(self, name: str) -> tuple[str, list[str]] | None:
        """Split `level[2]` or `level[1990..2000]` into its series, and its wave or its first and last."""
        match = re.fullmatch(r"(.+)\[([^][]+)\]", name)
        return (match[1], match[2].split("..", 1)) if match and match[1] in self.series and match[2] != "t" else None

    def expanded(self, name: str) -> Sequence[str]:
        """Return the variables that a name stands for: every wave, or those of `level[2..5]`, or itself."""
        if (series := self.whole(name)) is not None:
            return self.members(series)
        if (parts := self.indexed(name)) is None:
            return [name]
        series = parts[0]
        first, *last = map(self.numbered, parts[1])
        if not last:
            return [f"{series}[{first}]"]
        if not re.fullmatch(r"\d{1,9} \d{1,9}", f"{first} {last[0]}"):
            return [name]
        return [member(series, wave) for wave in range(int(first), min(int(last[0]), self.count) + 1)] or [name]

    def rolled(self, names: Iterable[str]) -> list[str]:
        """Put each series in place of its members, if they are all there."""
        names = list(names)
        whole = {series for series in self.series if set(names).issuperset(self.members(series))}
        return list(dict.fromkeys(series if (series := self.series_of(name)) in whole else name for name in names))

    @cached_property
    def pattern(self) -> re.Pattern[str]:
        """This matches a series and its index in a text."""
        names = "|".join(map(re.escape, sorted(self.series, key=len, reverse=True))) or "(?!)"
        return re.compile(rf"(?<![\w.])({names}){INDEX}")

    def relative(self, text: str, wave: int) -> str:
        """Write the members in a text as they are seen from one wave: `level[2]` is `level[t-1]` from wave 3."""

        def written(match: re.Match[str]) -> str:
            lag = wave - int(match[2]) if match[2].isdecimal() else None
            return match[0] if lag is None else f"{match[1]}[t{f'{-lag:+}' if lag else ''}]"

        return self.pattern.sub(written, text)

    def with_censoring(self, graph: Graph) -> Graph:
        """Draw an arrow from each censoring variable to what it hides, up to the next one, and in its own district.

        To set it to 0 is then an effect like any other, which is identifiable only if censoring is not confounded.
        """
        arrows = list[Edge]()
        latest = None
        for node in graph.random:
            if latest is not None:
                arrows.append((latest, node))
            if node in self.censoring:
                latest = node
                arrows += [(node, other) for other in graph.district_of[node] if graph.rank[other] > graph.rank[node]]
        return graph.with_edges(arrows)


# Write once, as a pattern, what an unrolled model says for every wave.

_PLUS = r" \+ (?![^(]*\))"  # between terms, and not within log(a + 1)


def rolled_formulas(waves: Waves, lines: Iterable[str]) -> list[str]:
    """Give each series one formula, and keep those of the waves that it does not give.

    The pattern is that of a late wave, since at an early one it loses the terms from before wave 0.
    A pooled formula is a pattern already.
    """
    rolled = []
    of_series = dict[str, dict[int, str]]()
    targets = {line: line.partition(" ~ ")[0].strip('"') for line in lines}
    pooled = set(map(waves.whole, targets.values()))
    for line, target in targets.items():
        series, wave = waves.place_of.get(target, (None, 0))
        if series is None or series in pooled or wave in of_series.setdefault(series, {}):
            rolled.append(line)
        else:
            of_series[series][wave] = line
    for by_wave in of_series.values():
        patterns = (waves.relative(by_wave[wave], wave) for wave in sorted(by_wave, reverse=True))
        pattern = Counter(patterns).most_common(1)[0][0]
        others = [line for wave, line in by_wave.items() if _terms(waves, pattern, wave) != _terms(waves, line, wave)]
        rolled += [pattern, *others] if len(others) + 1 < len(by_wave) else by_wave.values()
    return rolled


def _terms(waves: Waves, formula: str, wave: int) -> set[str]:
    def named(match: re.Match[str]) -> str:
        at = waves_meant(match[2], wave).start
        return member(match[1], at) if at >= 0 else "\0"

    terms = re.split(_PLUS, waves.pattern.sub(named, formula.partition(" ~ ")[2]))
    return {term for term in terms if "\0" not in term} - {"1"}
