"""TODO"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import fields, replace
from functools import partial
from itertools import product as combinations_of
from typing import Any, TypeVar

import numpy as np

from causalq import progress
from causalq.answers.pipeline.evaluation import Evaluation, evaluate
from causalq.data.study import Sample
from causalq.data.tally import Codes, Mask
from causalq.engine.gradient import Tape
from causalq.estimators.uncertainty import random_seed
from causalq.identify.hedge import NotIdentifiableError, star_graph
from causalq.inference.influence import SideBySide
from causalq.inference.quantities import Errors, Labels, RegimeOutcomes
from causalq.model.causal_model import CausalModel
from causalq.model.frozen import FrozenMap
from causalq.model.labels import NO_STATES, Cell, cells_of
from causalq.model.means import scores_of
from causalq.model.notation import labels_text
from causalq.model.numeric import Numeric
from causalq.model.open_rows import second_fit
from causalq.model.points import value_of
from causalq.model.query import Query, time_axis
from causalq.model.table import Array, Table, product
from causalq.model.time.queries import up_to
from causalq.model.time.waves import member
from causalq.pipeline.analysis import Analysis, asked_again, question_of
from causalq.pipeline.exact import bare_effect, unchecked_notes
from causalq.pipeline.from_model import Runs
from causalq.pipeline.regimes import Regimes
from causalq.planning.plan import Plan, largest_table, make_plan
from causalq.planning.width import Width
from causalq.questions.question import Question
from causalq.questions.sources import Wired
from causalq.results.effect import AtRisk, EventCount
from causalq.results.sheet import time_in
from causalq.words import amount, listing, percent, whole_if_possible

Entry = TypeVar("Entry")


def evaluated(analysis: Analysis, regimes: Regimes) -> Evaluation:
    """Evaluate any analysis. In a curve, the time is the last of the conditions."""
    request, more = analysis.request, dict[str, Any]()
    if not request.shown.times and not analysis.model.waves.ends:
        return evaluate(analysis, regimes)

    if request.shown.times and analysis.sample is None and (exact := in_one_pass(analysis, regimes)) is not None:
        return exact
    analysis, notes = seeded(analysis)
    if analysis.sample is not None:
        more, thin = follow_up_of(analysis, regimes)
        notes += thin
    if not request.shown.times:
        return evaluate(analysis, regimes)._replace(follow_up=more, more_notes=notes)
    by_time, earlier = list[list[Evaluation]](), None
    for done, parts in enumerate(horizons_of(analysis)):
        by_time.append([])
        for part in parts:
            if part.estimator is not None and earlier is not None:
                part.estimator.share(earlier)
            with progress.part(done, len(analysis.request.shown.times)):
                evaluation = evaluate(part, regimes)
            by_time[-1].append(within_reason(analysis, evaluation, request.shown.times[done]))
            earlier = part.estimator
    last, (chances, means) = by_time[-1][0], _side_by_side(analysis, regimes, by_time)
    if any(np.isnan(each.runs.values).any() for parts in by_time[:-1] for each in parts):
        notes.append("a row is undefined where the data say nothing of its regime at that time")
    return last._replace(chances=chances, means=means, last=last, more_notes=notes, follow_up=more)


def _side_by_side(
    analysis: Analysis, regimes: Regimes, by_time: Sequence[Sequence[Evaluation]]
) -> tuple[RegimeOutcomes | None, RegimeOutcomes | None]:
    runs = [each.runs for parts in by_time for each in parts]
    starts, errors = np.cumsum([0, *(len(run.values) for run in runs)]), None
    if own := [run.errors for run in runs if run.errors is not None]:
        influence = SideBySide([each.influence for each in own], [run.values for run in runs])
        replicates = [each.replicates for each in own if each.replicates is not None]
        critical_values = np.concatenate([each.critical_values for each in own])
        errors = Errors(influence, own[0].level, critical_values, np.concatenate(replicates) if replicates else None)
        if most := [each.most for each in own if each.most is not None]:
            errors = errors._replace(most=np.concatenate(most))
    values, start_of = np.concatenate([run.values for run in runs]), dict(zip(map(id, runs), starts, strict=False))

    def joined(of_chances: bool) -> RegimeOutcomes | None:
        places = []
        for parts in by_time:
            outcomes = [(each.chances if of_chances else each.means, start_of[id(each.runs)]) for each in parts]
            if not (own := [each.places + start for each, start in outcomes if each is not None]):
                return None
            places.append(np.concatenate(own, axis=-1))
        return curve_of(analysis, regimes, np.stack(places, axis=2), values, errors, of_chances)

    return joined(of_chances=True), joined(of_chances=False)


def with_time(query: Query, entries: Sequence[Entry]) -> tuple[Entry, ...]:
    """Move the time of each entry of a result from among its conditions to a field of its own."""
    if not query.times:
        return tuple(entries)
    axis = time_axis(query)

    def moved(entry: Any) -> Any:
        names = (field.name for field in fields(entry) if field.name in ("given", "reference_given"))
        cells = {name: FrozenMap({v: at for v, at in getattr(entry, name).items() if v != axis}) for name in names}
        return replace(entry, **cells, time=time_in(entry.given[axis]))

    return tuple(map(moved, entries))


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
    from causalq.estimators.nuisance.nuisances import Training
    from causalq.estimators.survival import Goal, Hazards, pseudo_outcomes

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
    from causalq.estimators.survival import units_followed, with_few_events

    units, column, end = analysis.sample.rows, analysis.model.event_times[target].time, value_of(target, time)
    is_followed = units.complete([column, target]) & ((units.columns[column] >= end) | (units.columns[target] > 0))
    followed = units_followed(units, is_followed, runs.estimands)
    values, errors = with_few_events(runs.values, runs.errors, followed, None if evaluation.means is None else end)
    return evaluation._replace(runs=runs._replace(values=values, errors=errors))


def _inputs(analysis: Analysis) -> Sequence[str]:
    """Return all that an event's time depends on."""
    from causalq.estimators.rows.baseline import stratified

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


# Work out a whole curve from a model's own numbers in one pass, and label the quantities of any curve.
#
# Sum out every variable, and go back through the steps. A kernel times the derivative for it is the joint distribution
# of its variables, so the pass back gives the target's at every wave.

_MOST_CELLS = 2**25  # in all the tables of a pass, which are all kept


def curve_of(
    analysis: Analysis, regimes: Regimes, places: Codes, values: Array, errors: Errors | None, of_chances: bool
) -> RegimeOutcomes:
    """`places` numbers the quantities among the `values`, as regimes by conditions by times by outcomes."""
    model, request = analysis.shown
    query = request.query
    cells = combinations_of(cells_of(model, query, query.given), query.times)
    given = [FrozenMap({**cell, time_axis(query): time}) for cell, time in cells]
    labels = Labels(regimes.labels, given, cells_of(model, query, query.target) if of_chances else [NO_STATES])
    places = places.reshape(list(map(len, labels)))
    return RegimeOutcomes(labels, places, values[places], errors, of_chances)


def in_one_pass(analysis: Analysis, regimes: Regimes) -> Evaluation | None:
    """Return None if the waves' joint effect is not identifiable or too wide, or if the model has open rows."""
    model, request, query = analysis.model, analysis.request, analysis.request.query
    (last,), series = query.target, request.shown.target[0]
    targets = tuple(member(series, int(time)) for time in request.shown.times)
    at = FrozenMap({name: state for name, state in query.at.items() if name != last})
    if second_fit(model) is not None or len({model.states[name] for name in (*targets, last)}) > 1:
        return None
    try:
        question = question_of(model, request._replace(query=replace(query, target=targets, at=at)))
    except NotIdentifiableError:
        return None
    plans: dict[object, Plan] = {}
    joints = [_joints(model, each, plans) for each in regimes.questions(question)]
    if any(each is None for each in joints):
        return None
    joint = np.array(joints)
    totals = joint.sum(-1, keepdims=True)
    chances = np.divide(joint, totals, out=np.full(joint.shape, np.nan), where=totals > 0).clip(0, 1)
    notes = unchecked_notes(model, question.nodes, request.unchecked)
    notes += ["a row whose condition cannot occur is undefined"] * bool(np.isnan(chances).any())

    def curve(values: Array, of_chances: bool) -> RegimeOutcomes:
        return curve_of(analysis, regimes, np.arange(values.size), values.ravel(), None, of_chances)

    asked = chances[..., model.state_index(last, query.at[last])] if last in query.at else chances
    plan = max(plans.values(), key=largest_table)
    order = tuple(name for name in plan.order if name in model.graph)
    runs = Runs([], chances.ravel(), None, bare_effect(query, order, Width(np.log2(largest_table(plan)), True)), notes)
    means = curve(chances @ scores_of(model, query), of_chances=False) if request.means else None
    return Evaluation(analysis, regimes, runs, curve(asked, of_chances=True), means)


def _joints(model: CausalModel, question: Question, plans: dict[object, Plan]) -> Array | None:
    """Return conditions by targets by states, in proportion to each target's chances."""
    query, total = question.query, np.zeros(())
    held = {name: model.state_index(name, query.at[name]) for name in query.given if name in query.at}
    free = [name for name in query.given if name not in held]
    for each in question.products:
        source, kept = Wired(model, question, each), frozenset(query.given).union(each.at)
        if (question.name, each.joint) not in plans:
            graph = star_graph(source.graph, each.joint)
            order = [name for name in graph.random if name not in kept]
            plans[question.name, each.joint] = make_plan(graph, order, source.sizes, "table")
        plan = plans[question.name, each.joint]
        if sum(2.0 ** min(shape.bits, 99) for shape in plan.shapes) > _MOST_CELLS:
            return None
        tape, at = Tape(plan, source), {name: model.state_index(name, state) for name, state in each.at.items()}
        seed = product(Table.of((v,), [model.sizes[v]], np.eye(model.sizes[v])[state]) for v, state in at.items())
        adjoints = tape.gradients(seed, frozenset(query.given))
        kernels = dict(zip(plan.graph.districts, tape.tables, strict=False))
        margins = []
        for name in query.target:
            district = plan.graph.district_of[name]
            table = adjoints[district].times(kernels[district]).at(held).margin({*free, name})
            margins.append(table.spread([*free, name], model.sizes).reshape(-1, model.sizes[name]))
        total = total + each.sign * np.stack(margins, axis=1)
    return total
