"""Say when each unit is at risk of an event, and judge the early risk sets, which late entry may leave thin."""

import shlex
from collections.abc import Iterator
from decimal import ROUND_CEILING, Context
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from causalq.data.study import Sample
from causalq.data.tally import Codes, Mask
from causalq.errors import InputError
from causalq.model.notation import labels_text, state_text
from causalq.model.points import value_of
from causalq.model.query import Query
from causalq.model.table import Array
from causalq.model.time.waves import EventTime
from causalq.notes import Note
from causalq.words import counted, in_sql, percent

if TYPE_CHECKING:
    from causalq.estimators.late_entry import Cohort

_FEW_AT_RISK = 10
_MATTERS = 0.05  # a share: of the units, of the risk, or of the time


class TimesAtRisk(NamedTuple):
    """A unit is at risk after its entry, up to its exit. Both count from the `origin`, which is the first entry."""

    origin: float
    entries: Array
    exits: Array  # NaN if the entry is missing too
    kinds: Codes  # 0 for a censored unit, and else the number of its cause
    is_known: Mask

    @property
    def is_late(self) -> bool:
        return bool(self.entries[self.is_known].any())

    def at_risk(self, time: float) -> Mask:
        return (self.exits >= time) & ((self.entries < time) | (self.entries == 0))

    def followed(self, time: float) -> Array:
        """Return how far each unit counts as followed to a time. With late entry, that is its share of the time."""
        ends = np.where(self.kinds > 0, time, np.minimum(self.exits, time))
        shares = ((ends - self.entries) / time).clip(0) if self.is_late else ends == time
        return np.where(self.is_known, shares, 0.0)


def records_of(sample: Sample, target: str) -> TimesAtRisk:
    units = sample.rows
    columns = sample.model.event_times[target]
    is_known = units.complete([*columns.times, target])
    entries = np.zeros(len(units)) if columns.entry is None else units.columns[columns.entry]
    origin = float(entries[is_known].min())
    exits = np.where(np.isnan(entries), np.nan, units.columns[columns.time])
    return TimesAtRisk(origin, entries - origin, exits - origin, units.columns[target], is_known)


def checked_risk_sets(sample: Sample, query: Query) -> list[str]:
    """Refuse a hole in the early risk sets of an arm or a subgroup, and give a note if they are tiny."""
    (target,) = query.target
    records = records_of(sample, target)
    end = value_of(target, query.times[-1]) - records.origin
    times = np.unique(np.concatenate([records.entries[records.is_known], records.exits[records.is_known], [end]]))
    starts = times[:-1]  # of the spans over which the risk sets are constant
    stops = times[1:]

    def counts_of(rows: Mask) -> tuple[Array, Array]:
        """Return the units at risk in each span, and the events at its end."""
        counts = sample.rows.counts[rows]
        entering = np.bincount(np.searchsorted(times, records.entries[rows]), counts, len(times))
        exits = np.searchsorted(times, records.exits[rows])
        at_risk = np.cumsum(entering - np.bincount(exits, counts, len(times)))[:-1].round(6)
        return at_risk, np.bincount(exits, counts * (records.kinds[rows] > 0), len(times))[1:].round(6)

    def span(spans: Mask) -> str:
        return f"between times {starts[spans][0] + records.origin:g} and {stops[spans][-1] + records.origin:g}"

    all_at_risk, all_events = counts_of(records.is_known)
    hazard = all_events / all_at_risk.clip(1e-300)
    holes = []
    doubts = []
    start = 0.0
    for who, rows in _groups(sample, query, records.is_known):
        at_risk, events = counts_of(rows)
        few = min(_FEW_AT_RISK, at_risk.max() / 2)
        is_thin = (at_risk < few) & (np.maximum.accumulate(at_risk[::-1])[::-1] >= 2 * few)
        start = max(start, stops[is_thin].max(initial=0))
        is_thin &= stops <= end
        is_empty = is_thin & (at_risk == 0)
        if (is_last := is_thin & ~is_empty & (events == at_risk)).any():
            time = stops[is_last][0] + records.origin
            holes.append(f"at time {time:g}, every unit{who} that is at risk has an event, and others enter only later")
        elif hazard @ is_empty > _MATTERS:
            holes.append(f"there is a hole {span(is_empty)}, in which no unit{who} is at risk")
        elif events @ is_thin or max(hazard @ is_thin, (stops - starts) @ is_thin / end) > _MATTERS:
            doubts.append(f"as few as {counted(at_risk[is_thin].min(), 'unit')}{who} at risk {span(is_thin)}")
    if not holes and not doubts:
        return []
    later = float(Context(3, ROUND_CEILING).create_decimal(f"{start + records.origin:.12g}"))
    advice = _later_start(sample.model.event_times[target], later)
    advice += ", and give --at later times" * (later >= value_of(target, query.times[0]))
    if holes:
        raise InputError(f"{holes[0]}, so the data do not give the risk from time {records.origin:g} on. {advice}")
    return [
        f"the early risk sets are tiny, with {doubts[0]}. Every later risk rests on those, and its confidence interval "
        f"may be too narrow. {advice}"
    ]


def _groups(sample: Sample, query: Query, is_known: Mask) -> Iterator[tuple[str, Mask]]:
    """Yield the rows of each arm and subgroup that is asked about, with the words for them."""
    model = sample.model
    units = sample.rows
    names = [name for name in query.do + query.given if name in units.columns and name not in model.numeric]
    is_known = is_known & units.complete(names)
    for name in query.at.keys() & set(query.given).intersection(names):
        is_known &= units.columns[name] == model.state_index(name, query.at[name])
    strata, first_rows = units.strata(names, model.sizes)
    for stratum in np.unique(strata[is_known]):
        states = {name: model.states[name][units.columns[name][first_rows[stratum]]] for name in names}
        yield f" with {labels_text(states)}" if names else "", is_known & (strata == stratum)


def _later_start(columns: EventTime, start: float) -> str:
    entry = in_sql(columns.times[1])
    define = shlex.quote(f"{entry} = greatest({entry}, {state_text(start)})")
    where = columns.after_entry
    return f"To ask about those with no event by time {state_text(start)}, add --define {define} --where {where}"


def cohort_notes(sample: Sample, target: str, cohort: Cohort) -> Iterator[Note]:
    """Say where weighting back to the whole cohort falls short."""
    columns = sample.model.event_times[target]
    if cohort.unseen > _MATTERS:
        yield Note(
            "extrapolation",
            f"{percent(cohort.unseen)} of the risk comes at times when hardly any unit of the same kind has entered "
            "and is still followed. It is extrapolated from the others, with an error that the confidence interval "
            "does not show",
        )
    if cohort.capped.sum() > _MATTERS:
        is_capped = cohort.capped > 0
        entries = sample.rows.columns[columns.times[1]][is_capped]
        late = np.quantile(entries, 0.1, weights=cohort.capped[is_capped], method="inverted_cdf")
        earlier = shlex.quote(f"{in_sql(columns.times[1])} < {late:g}")
        yield Note(
            "extrapolation",
            "some units had a probability near 0 of surviving to their entry. Their weights are capped, and still are "
            f"{percent(cohort.capped.sum())} of all, so the answer counts too few like them. To ask about those who "
            f"enter earlier, add --where {earlier}",
        )
    lacking = sample.rows.counts @ ((cohort.weights == 0) & (sample.rows.weights > 0))
    if lacking > sample.rows.counts.sum() - sample.account.units:
        yield Note(
            "reading",
            f"{counted(lacking, 'unit')} with no value for {columns.entry}, or for a cause of {target}, cannot be "
            "weighted back, so the answer is about the cohort of the others",
        )
