"""Estimate a curve over time: the same question at each of its times, side by side."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from causalq import progress
from causalq.data.tally import Codes
from causalq.engine.gradient import Tape
from causalq.identify.hedge import NotIdentifiableError, star_graph
from causalq.inference.bootstrap import generator_of
from causalq.inference.influence import Influence, SideBySide
from causalq.inference.quantities import Errors
from causalq.model.causal_model import CausalModel
from causalq.model.frozen import FrozenMap
from causalq.model.numeric import Numeric
from causalq.model.open_rows import second_fit
from causalq.model.points import scores_of, value_of
from causalq.model.table import Array, Table, product
from causalq.model.time.queries import up_to
from causalq.model.time.waves import member
from causalq.notes import Note, noted
from causalq.pipeline.analysis import Analysis, inputs_of_the_event
from causalq.pipeline.entry import cohort_notes, records_of
from causalq.pipeline.estimates import Estimates, Places, laid_out
from causalq.pipeline.exact import bare_effect, unchecked_notes
from causalq.pipeline.regimes import Regimes
from causalq.pipeline.route import question_of
from causalq.planning.plan import Plan, largest_table, make_plan
from causalq.planning.width import Width
from causalq.questions.question import Question
from causalq.questions.sources import Wired
from causalq.words import percent
lazy from causalq.estimators.late_entry import LateHazards, weighted_back
lazy from causalq.estimators.nuisance.nuisances import Default, Nuisances
lazy from causalq.estimators.rows.estimator import RowEstimator
lazy from causalq.estimators.survival import Hazards, Horizon, pseudo_outcomes, units_followed, with_few_events

_Estimate = Callable[[Analysis, Regimes, Estimates | None], Estimates]
_WORTH_A_NOTE = 0.05  # of the units
_SHIFT = "\0shift"  # with late entry, this and the next are columns beside the outcome
_MEAN = "\0mean"


def over_time(analysis: Analysis, regimes: Regimes, estimate: _Estimate) -> Estimates:
    """Estimate at each time, by the `estimate` that is given."""
    times = analysis.request.shown.times
    if analysis.sample is None and (exact := in_one_pass(analysis, regimes)) is not None:
        return exact
    notes: list[Note] = []
    by_time: list[list[Estimates]] = []
    earlier = None
    values = []
    errors = []
    for done, parts in enumerate(horizons_of(analysis, notes)):
        by_time.append([])
        for part in parts:
            with progress.part(done, len(times)):
                earlier = estimate(part, regimes, earlier)
                own_values, own_errors = _within_reason(analysis, _with_weights_estimated(earlier, estimate))
            by_time[-1].append(earlier)
            values.append(own_values)
            errors += [] if own_errors is None else [own_errors]
    if any(np.isnan(each.values).any() for parts in by_time[:-1] for each in parts):
        notes.append(
            Note("undefined", "a row is undefined where the data say nothing of its treatment strategy at that time")
        )
    last = by_time[-1][0]
    last.whole = analysis
    layouts = {
        of_probabilities: _places(analysis, regimes, by_time, of_probabilities) for of_probabilities in (True, False)
    }
    find_errors = partial(_side_by_side, errors, values)
    whole = Estimates(last.analysis, regimes, last.estimands, np.concatenate(values), last.find_joint, notes)
    return replace(whole, find_errors=find_errors, layouts=layouts, last=last, whole=analysis)


def _side_by_side(errors: Sequence[Errors], values: Sequence[Array]) -> Errors | None:
    if not errors:
        return None
    replicates = [each.replicates for each in errors if each.replicates is not None]
    most = [each.most for each in errors if each.most is not None]
    return Errors(
        SideBySide([each.influence for each in errors], values),
        errors[0].level,
        np.concatenate([each.freedom for each in errors]),
        np.concatenate(replicates) if replicates else None,
        np.concatenate(most) if most else None,
    )


def _places(
    analysis: Analysis, regimes: Regimes, by_time: Sequence[Sequence[Estimates]], of_probabilities: bool
) -> Places | None:
    """Number the quantities of all the times in a row. The parts of one time are its outcomes."""
    start = 0
    places = []
    for parts in by_time:
        own = []
        for each in parts:
            if (layout := each.layout(of_probabilities)) is not None:
                own.append(layout.places + start)
            start += len(each.values)
        if not own:
            return None
        places.append(np.concatenate(own, axis=-1))
    return _curve(analysis, regimes, np.concatenate(places, axis=2), of_probabilities)


def _curve(analysis: Analysis, regimes: Regimes, places: Codes, of_probabilities: bool) -> Places | None:
    model, request = analysis.shown
    return laid_out(model, request.query, regimes, request.query.times, places, of_probabilities)


def horizons_of(analysis: Analysis, notes: list[Note]) -> Iterator[list[Analysis]]:
    """Yield the analyses at each time. An event's time takes one for each cause that is asked for, and for the mean."""
    model = analysis.with_states
    request = analysis.request
    query = request.query
    times = request.shown.times
    (target,) = query.target
    if target in model.event_times:
        yield from _of_an_event(analysis, notes)
        return
    for time in times:
        name = member(model.waves.series_of(target), int(time))
        at = {name if each == target else each: state for each, state in query.at.items()}
        own = replace(query, target=(name,), at=FrozenMap(at))
        yield [analysis.but(horizon=time, query=own, policies=up_to(model, own, request.policies))]


def _of_an_event(analysis: Analysis, notes: list[Note]) -> Iterator[list[Analysis]]:
    sample = analysis.sample
    request = analysis.request
    study = analysis.request.study
    assert sample is not None and study is not None
    model = sample.model
    units = sample.rows
    query = request.query
    (target,) = request.query.target
    states = model.states[target]
    records = records_of(sample, target)
    times = [value_of(target, time) - records.origin for time in request.shown.times]
    causes: list[int | None] = list(range(len(states)))
    if len(states) <= 2 or target in query.at:
        causes = [1 if len(states) <= 2 else model.state_index(target, query.at[target])]
    causes += [None] * request.means
    inputs = inputs_of_the_event(analysis)
    default: Default = "learner" if analysis.method == "doubly-robust" else "main effects"
    nuisances = Nuisances(default, study).on(units, model.states)
    terms = model.regressions[target].terms if target in model.regressions else None
    treatments = frozenset(analysis.question.query.do)
    goals = [Horizon(time, cause) for time in times for cause in causes]
    units = replace(units, as_read=units.as_read or units.columns)  # to deal the same folds
    by_arms = treatments.issuperset(inputs)
    hazards: Hazards
    if records.is_late:
        hazards = LateHazards(units, model.sizes, inputs, records.entries, records.exits, records.kinds, times, by_arms)
        cohort = weighted_back(hazards, records.exits, goals, terms, treatments, nuisances)
        notes += cohort_notes(sample, target, cohort)
        units = replace(units, weights=cohort.weights, columns={**units.columns, _SHIFT: cohort.shifts})
        outcomes = [{target: outcome, _MEAN: mean} for outcome, mean in zip(cohort.outcomes, cohort.means, strict=True)]
    else:
        by_arms &= analysis.method == "frequencies"
        hazards = Hazards(units, model.sizes, inputs, records.exits, records.kinds, times, by_arms)
        fit = partial(hazards.fit, terms, treatments, nuisances)
        outcomes = [{target: outcome} for outcome in pseudo_outcomes(hazards, records.exits, goals, fit)]
        if hazards.is_extrapolated and (share := hazards.unfollowed()) > _WORTH_A_NOTE:
            note = (
                f"for {percent(share)} of the units, follow-up of all those like them ends before time "
                f"{times[-1] + records.origin:g}. Their later risk is extrapolated from the others, with an error that "
                "the confidence interval does not show"
            )
            notes.append(Note("extrapolation", note))
    sample = sample._replace(units=units)

    def asked(cause: int | None, columns: dict[str, Array], time: str) -> Analysis:
        outcome = columns[target]
        own = model
        at = dict(query.at)
        if cause is None:
            declared = {name: each for name, each in model.declared.items() if name != target}
            own = model.changed(declared=declared, scales={**model.scales, target: Numeric()})
            at.pop(target, None)
        elif len(states) > 2:
            at[target] = states[cause]
            own = model.changed(declared={**model.declared, target: (f"not {states[cause]}", states[cause])})
        is_whole = cause is not None and np.isin(np.nan_to_num(outcome), (0, 1)).all()
        column = np.nan_to_num(outcome, nan=-1).astype(np.int16) if is_whole else outcome
        again = replace(query, at=FrozenMap(at))
        return analysis.but(
            model=own, sample=sample, columns=columns | {target: column}, horizon=time, query=again, means=cause is None
        )._replace(hazards=hazards.formula_fits)

    for time in request.shown.times:
        yield [asked(cause, outcomes.pop(0), time) for cause in causes]


def _with_weights_estimated(estimates: Estimates, estimate: _Estimate) -> Estimates:
    """With late entry, allow for the error of the weights w, by the formula of `estimators.late_entry`.

    A unit's influence w f gains w shift E[f | inputs], and the estimate gains the sum of those. Since f is linear in
    the outcome, E[f | inputs] is the influence in the same analysis of the outcome's mean Q(0).
    """
    analysis = estimates.analysis
    sample = analysis.sample
    study = analysis.request.study
    if sample is None or study is None or estimates.errors is None or _SHIFT not in sample.rows.columns:
        return estimates
    columns = sample.rows.columns
    of_the_mean = analysis.but(columns={analysis.request.query.target[0]: columns[_MEAN]}, bootstrap=None)
    gains = columns[_SHIFT] * _influence_of_rows(estimate(of_the_mean, estimates.regimes, estimates))
    influence = Influence.of_rows(sample, _influence_of_rows(estimates) + gains)
    influence.centre = estimates.errors.influence.centre
    replicates = estimates.errors.replicates
    if replicates is not None:
        numbers = range(study.first_replicate, study.first_replicate + replicates.shape[1])
        redrawn = (sample.resampled(generator_of(study.seed or 0, number)) for number in numbers)
        replicates = replicates + np.transpose([gains @ each.rows.mass for each in redrawn])
    errors = estimates.errors._replace(influence=influence, replicates=replicates)
    values = estimates.values + (gains @ sample.rows.mass).round(14)  # so that a risk of 0 stays exact
    return replace(estimates, values=values, find_errors=lambda: errors)


def _influence_of_rows(estimates: Estimates) -> Array:
    estimator = estimates.analysis.estimator
    assert isinstance(estimator, RowEstimator)
    return np.nan_to_num(estimator.influence_of_rows(estimates.estimands))


def _within_reason(analysis: Analysis, estimates: Estimates) -> tuple[Array, Errors | None]:
    """Allow for the arms that have no events by one time of an event's curve. The `analysis` is of the whole curve."""
    (target,) = analysis.request.query.target
    time = estimates.analysis.horizon
    if estimates.errors is None or target not in analysis.model.event_times or analysis.sample is None or not time:
        return estimates.values, estimates.errors

    records = records_of(analysis.sample, target)
    end = value_of(target, time) - records.origin
    followed = units_followed(analysis.sample.rows, records.followed(end), estimates.estimands)
    return with_few_events(
        estimates.values, estimates.errors, followed, end if estimates.analysis.request.means else None
    )


# Work out a whole curve from a model's own numbers in one pass.
#
# Sum out every variable, and go back through the steps. A kernel times the derivative for it is the joint distribution
# of its variables, so the pass back gives the target's at every wave.

_MOST_CELLS = 2**25  # in all the tables of a pass, which are all kept


def in_one_pass(analysis: Analysis, regimes: Regimes) -> Estimates | None:
    """Return None if the waves' joint effect is not identifiable or too wide, or if the model has open rows."""
    model = analysis.model
    request = analysis.request
    query = analysis.request.query
    (last,) = query.target
    series = request.shown.target[0]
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
    probabilities = np.divide(joint, totals, out=np.full(joint.shape, np.nan), where=totals > 0).clip(0, 1)
    notes = unchecked_notes(model, question.nodes, request.unchecked)
    notes += ["a row whose condition cannot occur is undefined"] * bool(np.isnan(probabilities).any())
    asked = probabilities[..., model.state_index(last, query.at[last])] if last in query.at else probabilities
    plan = max(plans.values(), key=largest_table)
    order = tuple(name for name in plan.order if name in model.graph)
    find_joint = partial(bare_effect, query, order, Width(np.log2(largest_table(plan)), True))
    means = (probabilities @ scores_of(model, query)).ravel() if request.means else np.zeros(0)
    values = np.append(asked, means)
    of_probabilities, of_means = np.split(np.arange(len(values)), [asked.size])
    layouts = {
        True: _curve(analysis, regimes, of_probabilities, True),
        False: _curve(analysis, regimes, of_means, False),
    }
    return Estimates(analysis, regimes, [], values, find_joint, noted("exact", notes), layouts=layouts)


def _joints(model: CausalModel, question: Question, plans: dict[object, Plan]) -> Array | None:
    """Return conditions by targets by states, in proportion to each target's probabilities."""
    query = question.query
    total = np.zeros(())
    held = {name: model.state_index(name, query.at[name]) for name in query.given if name in query.at}
    free = [name for name in query.given if name not in held]
    for each in question.products:
        source = Wired(model, question, each)
        kept = frozenset(query.given).union(each.at)
        if (question.name, each.joint) not in plans:
            graph = star_graph(source.graph, each.joint)
            order = [name for name in graph.random if name not in kept]
            plans[question.name, each.joint] = make_plan(graph, order, source.sizes, "table")
        plan = plans[question.name, each.joint]
        if sum(2.0 ** min(shape.bits, 99) for shape in plan.shapes) > _MOST_CELLS:
            return None
        tape = Tape(plan, source)
        at = {name: model.state_index(name, state) for name, state in each.at.items()}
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
