"""Say how the units were followed over time, and where too few remain; and give a note once for all waves."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from causalq.data.study import Sample
from causalq.data.tally import Mask
from causalq.model.causal_model import CausalModel
from causalq.model.labels import NO_STATES, Cell
from causalq.model.notation import labels_text, state_text
from causalq.model.points import value_of
from causalq.model.time.waves import member
from causalq.notes import Note
from causalq.pipeline.analysis import Analysis, inputs_of_the_event
from causalq.pipeline.entry import records_of
from causalq.pipeline.regimes import Regimes
from causalq.results.effect import AtRisk, EventCount
from causalq.results.sheet import time_in
from causalq.words import amount, counted, listing, whole_if_possible

_FEW_AT_RISK = 10


def follow_up_of(analysis: Analysis, regimes: Regimes) -> tuple[dict[str, Any], list[str]]:
    """Return a result's fields on the follow-up, and a note if too few units remain at risk."""
    if analysis.sample is None or not (analysis.request.shown.times or analysis.model.ends):
        return {}, []
    model = analysis.sample.model
    units = analysis.sample.rows
    query = analysis.request.shown
    target = analysis.request.query.target[0]
    counts = units.counts
    for name in query.at.keys() & set(query.given) & units.columns.keys() - model.numeric:
        in_subgroup = counts * (units.columns[name] == model.state_index(name, query.at[name]))
        if in_subgroup @ units.complete([target]) or target not in model.event_times:  # or else others stand in for it
            counts = in_subgroup

    def at_risk_with(do: Cell, rows_at: Callable[[str], Mask]) -> list[AtRisk]:
        return [AtRisk(time_in(t), whole_if_possible(float(counts @ rows_at(t))), do) for t in query.times]

    if target not in model.event_times:
        at_risk = at_risk_with(NO_STATES, lambda t: units.complete([member(model.waves.series_of(target), int(t))]))
        censoring = listing(model.waves.censoring_series)
        assumes = (
            f"The risks are those had nobody been censored ({censoring}). That assumes that the graph has all the "
            "causes of censoring."
        )
        fields: dict[str, Any] = {"at_risk": tuple(at_risk), "follow_up": assumes if censoring else None}
        return fields | {"events": _ends_of_records(analysis.sample)}, _thin_notes(at_risk)
    records = records_of(analysis.sample, target)
    times = {time: value_of(target, time) - records.origin for time in query.times}
    at_risk = []
    without_events = list[str]()
    notes = list[str]()
    has_arms = bool(query.do) and model.numeric.isdisjoint(query.do) and not query.through
    for do in [each.do for each in regimes.labels] if has_arms else [NO_STATES]:
        in_arm = (units.columns[name] == model.state_index(name, state) for name, state in do.items())
        own = np.all([records.is_known, *in_arm], axis=0)
        has_an_event = own & (records.exits <= times[query.times[-1]]) & (records.kinds > 0)
        if counts @ own and not counts @ has_an_event:
            without_events.append(labels_text(do))
        at_risk += at_risk_with(do, lambda time, own=own: own & records.at_risk(times[time]))  # type: ignore[misc]
    inputs = listing(inputs_of_the_event(analysis), 6)
    origin = state_text(records.origin)
    assumes = f"It assumes that {'entry and censoring say' if records.is_late else 'censoring says'} nothing of when "
    assumes += f"{target} would come{f', given {inputs}' * bool(inputs)} (non-informative censoring)."
    if records.origin:
        assumes += f" No unit is at risk until time {origin}, so the risks are conditional on no event by then."
    if records.is_late:
        assumes += " The answer is about the whole cohort, with those whose event came before they could enter."
    if len(model.states[target]) > 2:
        assumes += " The causes are competing risks: each risk is the cumulative incidence of that cause."
    if analysis.request.means:
        assumes += (
            f" The RMST is the mean time free of any event, {f'from {origin} ' if records.origin else ''}up to then."
        )
    fields = {
        "at_risk": tuple(at_risk),
        "follow_up": assumes,
        "events": _ends_of_times(analysis.sample, target, inputs_of_the_event(analysis)),
    }
    if without_events:
        who = listing(filter(None, without_events), 4, "or")
        notes.append(
            f"no unit{f' with {who}' if who else ''} has an event by time {query.times[-1]}, so the confidence "
            "interval of that risk rests only on how many were followed so long"
        )
    if records.is_late:  # risk sets that have yet to fill have a note of their own
        at_risk = [row for i, row in enumerate(at_risk) if not _fills_later(row, at_risk[i:])]
    return fields, notes + _thin_notes(at_risk)


def _fills_later(row: AtRisk, later: Sequence[AtRisk]) -> bool:
    return any(each.do == row.do and each.units >= _FEW_AT_RISK for each in later)


def _ends_of_times(sample: Sample, target: str, inputs: Sequence[str]) -> tuple[EventCount, ...]:
    """Count the units with each cause, and those that are censored, among those that the regression can use."""
    units = sample.rows
    columns = sample.model.event_times[target]
    column = columns.event
    coded = sample.account.coded[target]
    rows = units.complete([*columns.times, target, *inputs])
    censored, *causes = map(
        whole_if_possible, np.bincount(units.columns[target][rows], units.counts[rows], len(coded)).tolist()
    )
    events = (EventCount(False, count, column, value) for count, value in zip(causes, coded[1:], strict=True))
    return (*events, EventCount(True, censored, column if coded[0] else None, coded[0] or None))


def _ends_of_records(sample: Sample) -> tuple[EventCount, ...]:
    """Count the records that each event or censoring ends, over the waves that were read, and those that stop."""
    units = sample.rows
    waves = sample.model.waves
    account = sample.account
    counts = []
    for series in (*sorted(waves.event_series), *sorted(waves.censoring_series)):
        if read := [name for name in waves.members(series) if name in account.coded]:
            count = whole_if_possible(float(sum(units.counts @ (units.columns[name] == 1) for name in read)))
            counts.append(EventCount(series in waves.censoring_series, count, series, account.coded[read[0]][1]))
    if counts and (account.broken_off or not counts[-1].censored):
        counts.append(EventCount(True, whole_if_possible(account.broken_off), None, None))
    return tuple(counts)


def _thin_notes(at_risk: Sequence[AtRisk]) -> list[str]:
    thin = {labels_text(row.do): row for row in reversed(at_risk) if row.units < _FEW_AT_RISK}
    places = (f"{amount(row.units)}{f' with {arm}' if arm else ''} at time {row.time:g}" for arm, row in thin.items())
    return [f"few units remain at risk: {listing(places, 4)}. From there on, do not trust the curve"] if thin else []


def once_for_all_waves(model: CausalModel, notes: Iterable[Note]) -> list[Note]:
    """Of the notes of one kind on the members of a series, keep the first."""
    alike: dict[object, list[Note]] = {}
    for note in notes:
        series, _ = model.waves.place_of.get(note.about or "", (None, 0))
        alike.setdefault(note if series is None else (note.kind, series), []).append(note)
    return [
        first._replace(text=f"{first.text} (and so in {counted(len(rest), 'more wave')})") if rest else first
        for first, *rest in alike.values()
    ]
