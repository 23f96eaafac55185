"""Ask a curve's question at each of its times, and say how the units were followed."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from causalq.answers.pipeline.analysis import Analysis, asked_again, question_of
from causalq.answers.pipeline.evaluation import Evaluation
from causalq.answers.pipeline.regimes import Regimes
from causalq.data.study import Sample
from causalq.data.tally import Mask
from causalq.estimators.uncertainty import random_seed
from causalq.model.frozen import FrozenMap
from causalq.model.labels import NO_STATES, Cell
from causalq.model.notation import labels_text
from causalq.model.numeric import Numeric
from causalq.model.points import value_of
from causalq.model.table import Array
from causalq.model.time.queries import up_to
from causalq.model.time.waves import member
from causalq.results.effect import AtRisk, EventCount
from causalq.results.sheet import time_in
from causalq.words import amount, listing, percent, whole_if_possible

_FEW_AT_RISK = 10
_WORTH_A_NOTE = 0.05  # of the units


def seeded(analysis: Analysis) -> tuple[Analysis, list[str]]:
    """Give the bootstrap one seed for all the times."""
    study = analysis.request.study
    if study is None or study.bootstrap is None or study.seed is not None or analysis.method == "doubly-robust":
        return analysis, []
    seed, note = random_seed()
    return analysis._replace(request=analysis.request._replace(study=replace(study, seed=seed))), [note]


def horizons_of(analysis: Analysis) -> Iterator[list[Analysis]]:
    """Yield the analyses at each time. An event's time takes one for each cause that is asked for, and for the mean."""
    model, request = analysis.with_states, analysis.request
    query, times = request.query, request.shown.times
    (target,) = query.target
    if target in model.event_times:
        yield from _of_an_event(analysis)
        return
    for time in times:
        name = member(model.waves.series_of(target), int(time))
        at = {name if each == target else each: state for each, state in query.at.items()}
        own = replace(query, target=(name,), at=FrozenMap(at))
        asked = request._replace(query=own, policies=up_to(model, own, request.policies), with_notes=time == times[-1])
        yield [asked_again(model, asked, analysis.sample, analysis.method)]


def _of_an_event(analysis: Analysis) -> Iterator[list[Analysis]]:
    from causalq.estimators.robust.nuisances import Training
    from causalq.estimators.survival.hazards import Hazards
    from causalq.estimators.survival.outcomes import Goal, pseudo_outcomes

    sample, request, study = analysis.sample, analysis.request, analysis.request.study
    assert sample is not None and study is not None
    model, units, query, (target,) = sample.model, sample.rows, request.query, request.query.target
    states, times = model.states[target], [value_of(target, time) for time in request.shown.times]
    causes: list[int | None] = list(range(len(states)))
    if len(states) <= 2 or target in query.at:
        causes = [1 if len(states) <= 2 else model.state_index(target, query.at[target])]
    causes += [None] * request.means
    inputs, lengths = _inputs(analysis), units.columns[model.event_times[target].time]
    hazards = Hazards(units, model.sizes, inputs, lengths, units.columns[target], times)
    learns = analysis.method == "doubly-robust" and not study.learner.is_linear
    training = Training(study.learner, study.seed or 0, model.states) if learns else None
    terms = model.regressions[target].terms if target in model.regressions else None
    fit = partial(hazards.fit, terms, frozenset(analysis.question.query.do), training)
    outcomes = iter(pseudo_outcomes(hazards, lengths, [Goal(time, cause) for time in times for cause in causes], fit))
    if hazards.is_extrapolated and (share := hazards.unfollowed()) > _WORTH_A_NOTE:
        note = (
            f"for {percent(share)} of the units, follow-up of all those like them ends before time {times[-1]:g}. "
            "Their later risk is extrapolated from the others, with an error that the interval does not show"
        )
        sample = sample._replace(notes=[*sample.notes, note])

    as_read = units.as_read or units.columns

    def asked(cause: int | None, outcome: Array, with_notes: bool) -> Analysis:
        own, at = model, dict(query.at)
        if cause is None:
            declared = {name: each for name, each in model.declared.items() if name != target}
            own = model.changed(declared=declared, scales={**model.scales, target: Numeric()})
            at.pop(target, None)
        elif len(states) > 2:
            at[target] = states[cause]
            own = model.changed(declared={**model.declared, target: (f"not {states[cause]}", states[cause])})
        is_whole = cause is not None and np.isin(np.nan_to_num(outcome), (0, 1)).all()
        column = np.nan_to_num(outcome, nan=-1).astype(np.int16) if is_whole else outcome
        rows = sample._replace(units=replace(units, columns={**units.columns, target: column}, as_read=as_read))
        again = request._replace(query=replace(query, at=FrozenMap(at)), means=cause is None, with_notes=with_notes)
        return asked_again(own, again, rows, analysis.method)

    for time in times:
        yield [asked(cause, next(outcomes), time == times[-1] and cause == causes[0]) for cause in causes]


def within_reason(analysis: Analysis, evaluation: Evaluation, time: str) -> Evaluation:
    """Allow for the arms that have no events by one time of an event's curve. The `analysis` is of the whole curve."""
    (target,), runs = analysis.request.query.target, evaluation.runs
    if target not in analysis.model.event_times or analysis.sample is None or runs.errors is None:
        return evaluation
    from causalq.estimators.survival.thin import units_followed, with_few_events

    units, column, end = analysis.sample.rows, analysis.model.event_times[target].time, value_of(target, time)
    is_followed = units.complete([column, target]) & ((units.columns[column] >= end) | (units.columns[target] > 0))
    followed = units_followed(units, is_followed, runs.estimands)
    values, errors = with_few_events(runs.values, runs.errors, followed, None if evaluation.means is None else end)
    return evaluation._replace(runs=runs._replace(values=values, errors=errors))


def _inputs(analysis: Analysis) -> Sequence[str]:
    """Return all that an event's time depends on."""
    from causalq.estimators.plug_in.baseline import stratified

    within = stratified(analysis.model, question_of(analysis.model, analysis.request))
    return within.whole.sort(within.pillow(analysis.request.query.target[0]))


def follow_up_of(analysis: Analysis, regimes: Regimes) -> tuple[dict[str, Any], list[str]]:
    """Return a result's fields on the follow-up, and a note if too few units remain at risk."""
    assert analysis.sample is not None
    model, units = analysis.sample.model, analysis.sample.rows
    query, target = analysis.request.shown, analysis.request.query.target[0]
    counts = units.counts
    for name in query.at.keys() & set(query.given) & units.columns.keys() - model.numeric:
        counts = counts * (units.columns[name] == model.state_index(name, query.at[name]))

    def at_risk_with(do: Cell, rows_at: Callable[[str], Mask]) -> list[AtRisk]:
        return [AtRisk(time_in(t), whole_if_possible(float(counts @ rows_at(t))), do) for t in query.times]

    if target not in model.event_times:
        at_risk = at_risk_with(NO_STATES, lambda t: units.complete([member(model.waves.series_of(target), int(t))]))
        censoring = listing(model.waves.censoring_series)
        assumes = f"Censoring ({censoring}) is ruled out, which assumes that the graph has all its causes."
        fields: dict[str, Any] = {"at_risk": tuple(at_risk), "follow_up": assumes if censoring else None}
        return fields | {"events": _ends_of_records(analysis.sample)}, _thin_notes(at_risk)
    lengths, at_risk = units.columns[model.event_times[target].time], []
    without_events, notes = list[str](), list[str]()
    has_arms = bool(query.do) and model.numeric.isdisjoint(query.do) and not query.through
    for do in [each.do for each in regimes.labels] if has_arms else [NO_STATES]:
        in_arm = (units.columns[name] == model.state_index(name, state) for name, state in do.items())
        own = np.where(np.all([units.complete([target]), *in_arm], axis=0), lengths, -1)
        has_an_event = (own >= 0) & (own <= value_of(target, query.times[-1])) & (units.columns[target] > 0)
        if counts @ (own >= 0) and not counts @ has_an_event:
            without_events.append(labels_text(do))
        at_risk += at_risk_with(do, lambda time, own=own: own >= value_of(target, time))  # type: ignore[misc]
    inputs = listing(_inputs(analysis), 6)
    assumes = f"It assumes that censoring says nothing of when {target} would come" + (
        f", given {inputs}." if inputs else "."
    )
    if len(model.states[target]) > 2:
        assumes += " A risk is that of a cause coming first, with the others at work too."
    if analysis.request.means:
        assumes += " A mean is the time free of any event, up to then."
    fields = {"at_risk": tuple(at_risk), "follow_up": assumes, "events": _ends_of_times(analysis.sample, target)}
    if without_events:
        who = listing(filter(None, without_events), 4, "or")
        notes.append(
            f"no unit{f' with {who}' if who else ''} has an event by time {query.times[-1]}, so the interval of that "
            "risk rests only on how many were followed so long"
        )
    return fields, notes + _thin_notes(at_risk)


def _ends_of_times(sample: Sample, target: str) -> tuple[EventCount, ...]:
    """Count the units with each cause, and those that are censored."""
    units, (time, column, _), coded = sample.rows, sample.model.event_times[target], sample.account.coded[target]
    rows = units.complete([time, target])
    censored, *causes = map(
        whole_if_possible, np.bincount(units.columns[target][rows], units.counts[rows], len(coded)).tolist()
    )
    events = (EventCount(False, count, column, value) for count, value in zip(causes, coded[1:], strict=True))
    return (*events, EventCount(True, censored, column if coded[0] else None, coded[0] or None))


def _ends_of_records(sample: Sample) -> tuple[EventCount, ...]:
    """Count the records that each event or censoring ends, over the waves that were read, and those that stop."""
    units, waves, account, counts = sample.rows, sample.model.waves, sample.account, []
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
