"""End each unit's record at its first event or censoring, and spot such an end that the model does not declare.

The blanks after the end are not missing values. A missing value before it ends the record too, as if by censoring,
unless it is imputed. To leave the unit out would keep those who died early.
"""

import shlex
from collections import Counter
from collections.abc import Container, Iterator, Mapping, Sequence
from itertools import combinations, groupby, pairwise
from math import ceil
from typing import Any

import numpy as np
from numpy.typing import NDArray

from causalq.data.batch import Batch
from causalq.data.states import MISSING
from causalq.data.tally import Mask
from causalq.data.time.events import marking_line
from causalq.errors import InputError
from causalq.graph.mixed import Graph
from causalq.model.table import Array
from causalq.model.time.waves import Waves
from causalq.words import counted, listing

_FEW_EVENTS = 10
_FEW_FALLS = 3  # so many changes from 1 to 0 suggest a reversed coding,
_HARDLY_ANY = 0.2  # if under this share of that number go from 0 to 1

_ENOUGH = 20  # rows, for a pattern not to be chance
_MOST_COMPARED = 200  # variables
SEE_WAVES = "see the manual's page on time-varying treatments"


class Records:
    def __init__(self, waves: Waves, names: Sequence[str], imputable: Container[str], imputes: bool) -> None:
        """`names` has the variables that are read, in order. Those before the first end may be missing as usual."""
        self._imputable = imputable
        self._imputes = imputes
        first = next((place for place, name in enumerate(names) if name in waves.ends), len(names))
        self._waves = waves
        self._names = names[first:]
        self._counts: Counter[str] = Counter()
        self._examples: dict[str, str] = {}
        self._sizes: Array = np.zeros(0)  # the units in each row of the current batch
        self._tallied: dict[str, Mask] = {}  # for each kind of fault, the rows of that batch that are counted already
        self._at_risk = {name: np.zeros(2, np.int64) for name in names if name in waves.ends}  # the units with 0 and 1
        self._changes: dict[str, NDArray[np.int64]] = {}  # for each series: from 0 to 1, and from 1 to 0
        self.units_broken_off = 0.0
        self.broken_off: Counter[str] = (
            Counter()
        )  # for each variable, the units whose record ended where it was missing

    def settle(
        self, batch: Batch, values: dict[str, NDArray[Any]], missing: dict[str, Mask], counts: Array | None
    ) -> Mask:
        """Blank the `values` after the end of each record, and take those blanks out of `missing`.

        Return the rows in which a missing value ended a record that goes on, as it would not with imputation.
        """
        waves = self._waves
        nobody = np.zeros(batch.frame.height, bool)
        own_missing = {name: missing.pop(name, nobody) for name in self._names}
        self._count_changes(values)
        both_events = self._settle_rivals(values, own_missing)
        of_the_baseline = (rows for name, rows in missing.items() if not (self._imputes and name in self._imputable))
        is_over = np.any([nobody, *of_the_baseline], axis=0)  # such a unit has no baseline
        has_later = {}  # the rows with some value after each variable
        cut_short = is_recorded = nobody
        for name in reversed(self._names):
            has_later[name] = is_recorded
            is_recorded = is_recorded | ~own_missing[name]
        ended = goes_on = broken = just_broken = just_censored = nobody
        lost_events = events_after_a_blank = nobody
        self._sizes = np.ones(batch.frame.height) if counts is None else np.nan_to_num(counts)
        self._tallied = {}
        for name, following in zip(self._names, [*self._names[1:], None], strict=False):
            column = values[name]
            is_missing = own_missing[name]
            if name in waves.censoring and following is not None:  # a blank before something that is recorded
                is_followed = has_later[name] if self._imputes else ~own_missing[following]
                column = np.where(is_missing & is_followed, 0, column)
                is_missing = is_missing & ~is_followed
            if name in waves.events:
                both = f"{name} beside {self._latest_censoring(name)}=1"
                self._tally("censored event", just_censored & (column == 1), batch, both)
                self._tally("censored survivor", just_censored & (column == 0), batch, both)
                for rival, has_both in both_events[name].items():
                    self._tally("two events", has_both & ~is_over, batch, f"{name} and {rival}")
                lost_events = lost_events | (broken & (column == 1))
                events_after_a_blank = events_after_a_blank | (just_broken & (column == 1))
                self._counts["event"] += self._units_in(~is_over & (column == 1))
                goes_on = goes_on | (ended & (column == 0) & (values.get(self._before(name), nobody) == 1))
            elif name not in waves.ends:
                goes_on = goes_on | (ended & ~is_missing & (name in waves.place_of))
            if name in self._imputable and (gaps := is_missing & has_later[name] & ~is_over).any():
                if self._imputes:
                    missing[name] = gaps
                    is_missing = is_missing & ~gaps
                else:
                    cut_short = cut_short | gaps
            if (breaks := is_missing & ~is_over).any():
                self.broken_off[name] += int(breaks.sum())
                self._tally("gap", breaks, batch, f"at {name}")
            broken = broken | breaks
            just_broken = breaks | (just_broken & (name not in waves.events))
            is_over = is_over | is_missing
            values[name] = np.where(is_over, np.nan if column.dtype.kind == "f" else MISSING, column).astype(
                column.dtype
            )
            if name in waves.ends:
                self._at_risk[name] += np.bincount(values[name][values[name] >= 0], minlength=2)[:2]
                if name in waves.censoring:
                    just_censored = values[name] == 1
                ended = ended | (values[name] == 1)
                is_over = is_over | ended
            if following is None or waves.place_of.get(following, ("", -1))[1] != waves.place_of.get(name, ("", 0))[1]:
                just_censored = nobody
        self.units_broken_off += float(broken.sum() if counts is None else np.nansum(counts[broken]))
        self._tally("goes on", goes_on, batch, "")
        self._tally("lost event", lost_events, batch, "")
        self._tally("event after a blank", events_after_a_blank, batch, "")
        return cut_short

    def _settle_rivals(self, values: dict[str, NDArray[Any]], missing: dict[str, Mask]) -> dict[str, dict[str, Mask]]:
        """Take a blank event as 0 where a competing one comes later in its wave.

        Return, for each event, the units that have such a one too, if no arrow says which of the two comes first.
        """
        events = [name for name in self._names if name in self._waves.events]
        both: dict[str, dict[str, Mask]] = {name: {} for name in events}
        for _, of_wave in groupby(events, lambda name: self._waves.place_of[name][1]):
            for name, rival in combinations(of_wave, 2):
                has_rival = values[rival] == 1
                if (name, rival) in self._waves.implied:
                    both[name][rival] = has_rival & (values[name] == 1)
                values[name] = np.where(has_rival & missing[name], 0, values[name])
                missing[name] = missing[name] & ~has_rival
        return both

    def _count_changes(self, values: dict[str, NDArray[Any]]) -> None:
        """Count the changes of each end from one wave to the next. It never goes back from 1 to 0."""
        for name in self._at_risk:
            if (before := values.get(self._before(name))) is not None:
                changes = self._changes.setdefault(self._waves.series_of(name), np.zeros(2, np.int64))
                changes += [np.count_nonzero((before == k) & (values[name] == 1 - k)) for k in (0, 1)]

    def _refuse_reversed(self) -> None:
        for series, (rises, falls) in self._changes.items():
            if falls >= _FEW_FALLS and rises <= falls * _HARDLY_ANY and series not in self._waves.marks:
                is_event = series in self._waves.event_series
                ask = f", and ask for the risk with --target {shlex.quote(f'{series}=0')}" if is_event else ""
                raise InputError(
                    f"{series} goes from 1 to 0 in {counted(falls, 'unit')}, and from 0 to 1 in {rises:,}, so 1 seems "
                    f"to mean that a record goes on. Under 'variables', write {marking_line(self._waves, series, '0')}"
                    f"{ask}"
                )

    def _latest_censoring(self, event: str) -> str:
        return next((v for v in self._names[self._names.index(event) :: -1] if v in self._waves.censoring), "")

    def _before(self, event: str) -> str:
        series, wave = self._waves.place_of[event]
        return self._waves.members(series)[wave - 1] if wave else ""

    def _units_in(self, rows: Mask) -> int:
        return ceil(float(self._sizes[rows].sum()))

    def _tally(self, kind: str, units: Mask, batch: Batch, where: str) -> None:
        """Count the units that have a kind of fault: each of them once, however many of its columns show it."""
        if units.any():
            tallied = self._tallied.get(kind, np.zeros_like(units))
            self._counts[kind] += self._units_in(units & ~tallied)
            self._tallied[kind] = tallied | units
            self._examples.setdefault(kind, f"{batch.place(int(units.argmax()))}{where}".removesuffix(": "))

    def notes(self) -> Iterator[str]:
        counts = self._counts
        examples = self._examples
        waves = self._waves
        self._refuse_reversed()
        arrows = (f"'{event}[t] -> {other}[t]'" for event in waves.event_series for other in waves.censoring_series)
        in_order = f"Censoring comes before its wave's event; if it comes after, add the edge {listing(arrows)}"
        if counts["censored event"]:
            raise InputError(
                f"an event and censoring are both 1 in {counted(counts['censored event'], 'unit')} (such as "
                f"{examples['censored event']}). {in_order}"
            )
        for name in (name for name, (zeros, ones) in self._at_risk.items() if not zeros and ones >= _FEW_EVENTS):
            if name in waves.events or name != self._names[-1]:
                raise InputError(
                    f"no unit that is followed has {name}=0. An event or censoring is 0, and not blank, for a unit "
                    f"that goes on{f'. {in_order}' if counts['censored survivor'] else ''}"
                )
        if counts["censored survivor"]:
            yield (
                f"an event is 0 beside censoring in {counted(counts['censored survivor'], 'unit')} (such as "
                f"{examples['censored survivor']}), and that 0 was not used. {in_order}"
            )
        if counts["two events"]:
            yield (
                f"two events come in the same wave in {counted(counts['two events'], 'unit')} (such as "
                f"{examples['two events']}), and the first of those two was taken to come first. If it is the other, "
                "draw an arrow from that one to it, as in 'a[t] -> b[t]'"
            )
        if counts["event after a blank"] > max(counts["event"], _FEW_EVENTS):
            raise InputError(
                f"most events come in a wave with a blank before them ({examples['event after a blank']}). If that "
                f"variable is measured after the wave's event, draw the event's arrow into it, and let it act on the "
                f"next wave's"
            )
        if counts["gap"]:
            lost = f" That leaves out {counted(counts['lost event'], 'event')}." if counts["lost event"] else ""
            yield (
                "a record stops, or has a missing value, with no event or censoring, in "
                f"{counted(counts['gap'], 'unit')} (such as {examples['gap']}). Each was taken as censored there, "
                f"which assumes that, given its past, that says nothing of its future.{lost}"
            ).removesuffix(".")
        if counts["goes on"]:
            yield (
                f"a record goes on after its event or censoring in {counted(counts['goes on'], 'unit')} (such as "
                f"{examples['goes on']}); what follows that was not used"
            )


# Spot a cohort that the model does not declare, by the blanks that follow an event.


def blanks_after_notes(graph: Graph, values: Mapping[str, NDArray[Any]], missing: Mapping[str, Mask]) -> list[str]:
    """Look for a variable that is blank wherever an earlier one has one of its two states."""
    candidates = [name for name in graph.sort(values)[:_MOST_COMPARED] if values[name].dtype.kind != "f"]
    for later in graph.sort(missing)[:_MOST_COMPARED]:
        for name in (name for name in candidates if graph.rank[name] < graph.rank[later] and values[name].max() == 1):
            for rows in (values[name] == 0, values[name] == 1):
                if (
                    rows.sum() >= _ENOUGH / 2
                    and missing[later][rows].all()
                    and missing[later][values[name] >= 0].mean() < 0.9
                ):
                    return [
                        f"{later} is blank in every row with one value of {name}, and those rows were left out. If "
                        f"{name} is an event such as death, the estimate is about survivors alone, and may be far off; "
                        f"{SEE_WAVES}"
                    ]
    return []


def dropout_notes(waves: Waves, values: Mapping[str, NDArray[Any]], missing: Mapping[str, Mask]) -> list[str]:
    """Refuse a series that ends records, and is no event. Else say if units are left out for lacking a later wave."""
    for series in (series for series in waves.series if series not in waves.event_series + waves.censoring_series):
        pairs = [(a, b) for a, b in pairwise(waves.members(series)) if a in values and b in missing]
        for state in (0, 1) if pairs and all(values[a].dtype.kind != "f" for a, _ in pairs) else ():
            after, others = (np.concatenate([missing[b][values[a] == k] for a, b in pairs]) for k in (state, 1 - state))
            if len(after) >= _ENOUGH and after.all() and len(others) and others.mean() < 0.5:
                raise InputError(
                    f"no record goes on after one value of {series}. Write '{series}[t]: event' under 'variables', or "
                    f"'{series}[t]: censoring', with 1 for that value, or name it as in '{series}[t]: "
                    f"{{event: dead}}'; or the estimate would be about survivors alone"
                )
    later = [is_missing for name, is_missing in missing.items() if waves.place_of.get(name, ("", 0))[1] > 0]
    if waves.ends or not later:
        return []
    return [
        "a unit that lacks a later wave was left out whole, which biases the estimate if leaving depends on anything "
        "in the graph. With --missing available it counts until it leaves; if an event ended it, declare that"
    ]
