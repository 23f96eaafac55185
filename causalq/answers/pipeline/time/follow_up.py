"""What a query with waves or an event's time needs of the data, beyond what its estimator does."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from causalq.answers.request import Request
from causalq.data.study import Needs, Sample
from causalq.errors import InputError
from causalq.graph.mixed import Graph
from causalq.model.causal_model import CausalModel
from causalq.model.notation import state_text
from causalq.model.numeric import Numeric
from causalq.model.points import round_steps, value_of
from causalq.model.query import Query
from causalq.model.table import Array
from causalq.model.time.waves import member
from causalq.questions.question import Question
from causalq.words import shown

_YEARS = 1800, 2200
_FEWEST_TIMES = 3
_FOLLOWED = 0.9  # a curve goes on, by default, until this share of the units has left it


def with_follow_up(model: CausalModel, question: Question, request: Request, needs: Needs) -> tuple[CausalModel, Needs]:
    """Return the model to read the data by, in which an event's time is one more variable; and all that is needed."""
    graph, waves, query = model.graph, model.waves, question.query
    target, also = query.target[0], list(needs.also)
    if target in model.event_times:
        from causalq.estimators.plug_in.baseline import stratified

        time = model.event_times[target].time
        if time in model.full_graph:
            raise InputError(f"{model.place}{shown(time)} is the time of {target}, so it cannot be a variable too")
        full = model.full_graph
        with_time = Graph([*full.nodes, time], full.directed, full.bidirected, full.fixed)
        also += [time, *stratified(model, question).pillow(target)]
        needs = needs._replace(of_means=False, uncut=())
        model = model.changed(full_graph=with_time, scales={**model.scales, time: Numeric()})
    elif waves:
        last = max(graph.rank[name] for name in query.target)
        also += waves.ends.intersection(graph.nodes[:last])
        if target in waves.events:  # it may be blank beside a competing event, also one that comes after it
            also += (member(series, waves.place_of[target][1]) for series in waves.event_series)
        if request.shown.times and target not in waves.events:
            also += graph.ancestors(waves.members(waves.series_of(target))[int(t)] for t in request.shown.times)
        _require_survivors(model, query)
    is_curve = bool(request.shown.times) or target in model.event_times
    return model, needs._replace(also=also, follows_records=True, as_counts=needs.as_counts and not is_curve)


def _require_survivors(model: CausalModel, query: Query) -> None:
    graph, events, target = model.graph, model.waves.events, query.target[-1]
    if set_events := graph.sort(events.intersection(query.do)):
        raise InputError(
            f"{set_events[0]} is an event, which cannot be set; to ask what if none came, declare it 'censoring'"
        )
    for name in graph.sort(events.intersection(query.given)):
        if query.at.get(name) != model.states[name][0]:
            raise InputError(
                f"nothing is recorded after an event, so a condition on one must be that it is {model.states[name][0]}"
            )
    for name in (name for name in (target, *query.given, *query.among) if name not in events):
        earlier = graph.sort(events.intersection(graph.nodes[: graph.rank[name]]))
        if earlier and all(graph.rank[each] < graph.rank[earlier[-1]] for each in events.intersection(query.given)):
            raise InputError(
                f"a unit with an earlier event has no {name}. Ask about those that would have none, with --given "
                f"'{earlier[-1]}={model.states[earlier[-1]][0]}', though they differ from one regime to the next; or, "
                f"to ask what if no such event came, declare {model.waves.series_of(earlier[-1])}[t] as 'censoring'"
            )


def with_times(sample: Sample, request: Request) -> tuple[Sample, Request]:
    """Check the times of an event, and choose those of its curve, if none were named."""
    (target,), units = request.query.target, sample.rows
    time = sample.model.event_times[target].time
    is_known = units.complete([time, target])
    times, mass = units.columns[time][is_known], units.mass[is_known]
    first, last = float(times.min()), float(times.max())
    if first < 0:
        raise InputError(f"column {shown(time)} goes down to {first:g}; a time to an event is 0 or more")
    if _YEARS[0] <= first and last <= _YEARS[1]:
        note = (
            f"column {shown(time)} runs from {first:g} to {last:g}, like calendar years. Every unit was taken as at "
            f"risk from {first:g} on; if they entered at different times, give each one's time since its own start"
        )
        sample = sample._replace(notes=[*sample.notes, note])
    assert request.rolled is not None
    asked = request.shown.times or _default_times(times, mass)
    if value_of(target, asked[-1]) > last:
        raise InputError(f"no unit is followed to {asked[-1]}; the longest {time} is {last:g}")
    rolled = request.rolled._replace(query=replace(request.shown, times=asked))
    return sample, request._replace(rolled=rolled)


def _default_times(times: Array, mass: Array) -> tuple[str, ...]:
    """Return round times from 0 on; or from the first time, if nearly all of those would come before it."""
    order = np.argsort(times)
    first = float(times[order[0]])
    end = float(times[order][np.searchsorted(np.cumsum(mass[order]), _FOLLOWED * mass.sum())])
    if end == 0:
        return ("0",)
    steps = round_steps(0.0, end)[1:]
    if sum(float(step) >= first for step in steps) >= _FEWEST_TIMES:
        return steps
    return round_steps(first, end) if end > first else (state_text(end),)
