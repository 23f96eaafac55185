"""Estimate an effect by the instruments that the graph bears out: in each subgroup, and by each time of an event."""

import shlex
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from causalq import limits
from causalq.answers.iv.choice import instruments_for, require_one_slope, scores_for
from causalq.answers.iv.stages import RobustStages, Setup, Stages
from causalq.answers.iv.subgroups import Subgroup, members
from causalq.answers.iv.times import Response, follow_up, of_the_hazards, responses_over_time
from causalq.checks.notes import sample_notes
from causalq.data.study import Needs, Sample, Study
from causalq.errors import InputError, LimitError
from causalq.estimators.iv import ReducedForm, inference
from causalq.graph.walks import NOBODY, around
from causalq.identify.instrumental import Instrumented
from causalq.inference import intervals
from causalq.inference.bootstrap import random_seed, replicates_of
from causalq.inference.rubin import between, pooled_estimate
from causalq.model.causal_model import CausalModel
from causalq.model.frozen import FrozenMap
from causalq.model.labels import NO_STATES, Cell, cells_of
from causalq.model.notation import labels_text, setting_label, setting_text
from causalq.model.query import Query
from causalq.model.regression import distinct
from causalq.model.table import Array
from causalq.notes import texts_of
from causalq.pipeline.analysis import Analysis, sample_for, with_follow_up, with_times
from causalq.pipeline.pooling import imputation_notes, imputation_of, of_each_copy
from causalq.pipeline.request import Request
from causalq.questions.intervention import Bounded, intervention
from causalq.results.effect import Balance, Estimate, Imputation, Modification, parts
from causalq.results.instrumental import InstrumentalEffect, LocalEffect
from causalq.words import amount, counted, listing, whole_if_possible

_WEAK = 10.0  # the first stage's F, by Staiger and Stock's rule
_DISAGREE = 0.01
_NOTHING = 1e-12  # so small an F is rounding
_MOST_SUBGROUPS = 200  # each has fits of its own
_MOST_NOTED = 4  # subgroups
_UNDEFINED = Estimate(None, None, None, None)


def instrumental_effect(model: CausalModel, request: Request, using: Sequence[str]) -> InstrumentalEffect:
    query = request.query
    study = request.study
    chosen = instruments_for(model, query, using, study is not None and study.id is not None)
    if study is None:
        raise InputError(f"{listing(chosen.instruments)} will do, and an estimate needs data; add --data FILE")
    if study.method not in (None, "regression", "doubly-robust"):
        raise InputError(f"an instrument's method is doubly-robust or regression, and not {study.method}")
    (x,) = query.do
    (y,) = query.target
    analysis = _read(model, request, chosen)
    sample = analysis.sample
    assert sample is not None
    is_timed = y in model.event_times
    scored = (name for name in (y, x) if name not in model.numeric and name not in model.event_times)
    within = chosen._replace(given=tuple(name for name in chosen.given if name not in query.given))
    is_binary = Setup(x, y, within, {}).is_binary(sample.model)
    method = study.method or ("doubly-robust" if is_binary else "regression")
    if method == "doubly-robust" and not is_binary:
        raise InputError(
            "the doubly robust estimate is for one instrument and a treatment with two values each; use --method "
            "regression, with no --learner"
        )
    if method == "regression":
        require_one_slope(model, query)
    setup = Setup(x, y, within, {name: scores_for(sample.model, query, name) for name in scored})
    is_unseeded = study.bootstrap and study.seed is None and sample.copies is None
    seed, seed_notes = random_seed() if is_unseeded else (study.seed or 0, [])
    within_subgroups = _with_formulas_within(analysis)
    found = _in_each_subgroup(setup, within_subgroups, method, replace(study, seed=seed))
    modification = tuple(_modification(sample.model, x, found))
    imputation = None
    if sample.copies is not None:
        found, modification, imputation = _over_copies(setup, within_subgroups, method, found, modification, seed)
    fitted = [each for each in found if each.stages is not None]
    stages = [each.stages for each in found if each.stages is not None]
    effects = _effects(found)
    notes = [*texts_of(sample_notes(analysis)), *_notes_on(found, chosen), *texts_of(seed_notes)]
    notes += [] if imputation is None else texts_of(imputation_notes(imputation))
    has_unit_range = y in setup.scores and np.ptp(setup.scores[y]) == 1
    if is_binary and any((has_unit_range or each.target) and abs(each.value or 0) > 1 for each in effects):
        notes.append(
            "no difference of probabilities is so large. Either the instrument is weak, or the assumptions are wrong"
        )
    fields: dict[str, Any] = {}
    if is_timed:
        fields = follow_up(of_the_hazards(setup._replace(chosen=chosen), analysis, method))[0]
        del fields["at_risk"]
    if len(found) == 1:
        fields["compliers"] = found[0].first_stage.compliers
        fields["agreement"] = effects[0].agreement if len(effects) == 1 else None
    shown = analysis.request.shown if is_timed else query
    return InstrumentalEffect(
        shown,
        chosen.instruments,
        within.given,
        effects if query.given or is_timed else (Estimate(*parts(effects[0])),),
        min(each.first_stage.strength or 0.0 for each in fitted),
        _change(sample.model, shown, effects),
        *in_words(x, y, within, is_binary, method, bool(query.given)),
        n=whole_if_possible(sample.account.units),
        level=study.level,
        method=method,
        notes=tuple(dict.fromkeys(notes)),
        regressions=tuple(dict.fromkeys(line for each in stages for line in each.regressions)),
        learner=next(filter(None, (each.learner for each in stages)), None),
        overlap=tuple(
            replace(row, given=each.first_stage.given)
            for each, own in zip(fitted, stages, strict=True)
            for row in own.overlap
        ),
        balance=_worst_balance(stages),
        modification=modification,
        imputation=imputation,
        **fields,
    )


def _read(model: CausalModel, request: Request, chosen: Instrumented) -> Analysis:
    query = request.query
    (x,) = query.do
    (y,) = query.target
    names = model.graph.sort([x, y, *chosen.instruments, *chosen.given])
    question = Bounded(model.graph, replace(query, do=(x, *chosen.instruments)), NOBODY)  # each has its arms
    with_states = {*query.at, *query.given}
    needs = Needs([names], of_means=y not in query.at, may_be_numeric=lambda: set(names) - with_states)
    fitted = around([x, y], model.graph.district_of)
    if y not in model.event_times:  # No weight could allow for an outcome that is missing by the treatment taken.
        needs = needs._replace(imputable=frozenset([y]))
        return Analysis(model, request, question, sample_for(model, question, request, needs, fitted), fitted)
    read_by, needs = with_follow_up(model, intervention(model, Query((y,), (), (), NO_STATES)), request, needs)
    needs = needs._replace(also=[model.event_times[y].time], most_rows=limits.HELD_ROWS)
    sample, request = with_times(sample_for(read_by, question, request, needs, fitted), request)
    return Analysis(model, request, question, sample, fitted)


def _with_formulas_within(analysis: Analysis) -> Analysis:
    """Take the conditions out of each term of the formulas, since they are constant within a subgroup."""
    assert analysis.sample is not None
    model = analysis.sample.model
    given = analysis.request.query.given
    formulas = {}
    for name, formula in model.regressions.items():
        terms = (tuple(factor for factor in term if factor.name not in given) for term in formula.terms)
        formulas[name] = replace(formula, terms=distinct(filter(None, terms))) if given else formula
    return analysis._replace(sample=analysis.sample._replace(model=model.changed(regressions=formulas)))


class Solved(NamedTuple):
    """This is one estimate. Its `deviations` are its rows' influence, or its replicates in a bootstrap."""

    effect: LocalEffect
    deviations: Array
    rejected: tuple[float, float] | None  # within an unbounded interval
    form: ReducedForm
    freedom: float


class InSubgroup(NamedTuple):
    first_stage: LocalEffect  # with no estimate yet
    solved: dict[tuple[Cell, float | None], Solved | None]  # by the target's state and the time
    notes: list[str]
    subgroup: Subgroup | None = None
    stages: Stages | None = None  # of the last outcome
    is_redrawn: bool = False


def _in_each_subgroup(setup: Setup, analysis: Analysis, method: str, study: Study) -> list[InSubgroup]:
    """A subgroup with no estimate gets a note of the reason. If none has one, that is an error."""
    sample = analysis.sample
    assert sample is not None
    query = analysis.request.query
    cells = cells_of(sample.model, query, query.given)
    if len(cells) > _MOST_SUBGROUPS:
        raise LimitError(
            f"that is {amount(len(cells))} subgroups, and the limit is {_MOST_SUBGROUPS}; hold some of the --given "
            "variables at one value"
        )
    found = []
    errors = []
    for given in cells:
        units = whole_if_possible(float(members(sample, given).sum()))
        first_stage = LocalEffect(*parts(_UNDEFINED), given, NO_STATES, n=units)
        try:
            found.append(_in_subgroup(setup, analysis, method, study, first_stage))
        except InputError as error:
            errors.append(InputError(_where([given], str(error))))
            found.append(InSubgroup(first_stage, {}, [f"the effect is undefined: {error}"]))
    if len(errors) == len(found):
        raise errors[0]
    return found


def _in_subgroup(setup: Setup, analysis: Analysis, method: str, study: Study, first_stage: LocalEffect) -> InSubgroup:
    x, y, chosen, scores = setup
    assert analysis.sample is not None
    model = analysis.sample.model
    subgroup = Subgroup(analysis.sample._replace(copies=None), first_stage.given, analysis.question.query)
    analysis = analysis._replace(sample=subgroup.sample)
    notes = list(subgroup.notes)
    responses: Iterator[Response]
    if y in model.event_times:
        responses = responses_over_time(setup, analysis, method, notes)
    elif first_stage.given and _is_constant(setup.responses(subgroup.sample)[0]):  # 0 would have no error
        raise InputError(f"every unit has the same {y}, which says nothing of the effect's size")
    else:
        is_one_state = y in scores and sorted(scores[y]) == [0] * (len(scores[y]) - 1) + [1]
        target = FrozenMap({y: model.states[y][scores[y].argmax()]}) if is_one_state else NO_STATES
        responses = iter([Response(analysis, target)])
    solved: dict[tuple[Cell, float | None], Solved | None] = {}
    stages = None
    for own, target, time in responses:
        solved[target, time] = None
        if own is None:
            continue
        stages = (Stages if method == "regression" else RobustStages)(setup, own, subgroup, stages)
        form, draws = _reduced_form(stages, study)
        is_constant = _is_constant(subgroup.sample.rows.columns[x])
        if not np.isfinite(form.ties).all() or form.strength < _NOTHING or is_constant:
            raise InputError(
                f"in these data {x} does not change with {listing(chosen.instruments)}, so it has no estimate"
            )
        freedom = min(subgroup.freedom, stages.freedom)
        has_compliers = setup.is_binary(model) and chosen.are_causes
        deviations = form.gradient @ (stages.influence() if draws is None else draws)
        outcome = replace(first_stage, target=target, time=time)
        solved[target, time] = latest = _solved(outcome, form, freedom, study.level, has_compliers, deviations)
        first_stage = replace(first_stage, strength=latest.effect.strength, compliers=latest.effect.compliers)
    if stages is None:
        raise InputError(f"no unit has an event by time {analysis.request.shown.times[-1]}")
    return InSubgroup(first_stage, solved, [*notes, *stages.notes()], subgroup, stages, study.bootstrap is not None)


def _is_constant(column: Array) -> bool:
    return bool(np.nanmin(column) == np.nanmax(column))


def _solved(
    outcome: LocalEffect, form: ReducedForm, freedom: float, level: float, has_compliers: bool, deviations: Array
) -> Solved:
    value, error = form.estimate
    verdict = inference(form, level, freedom)
    compliers = _share(form, intervals.critical_value(level, freedom)) if has_compliers else None
    effect = replace(outcome, value=value, se=error, low=verdict.low, high=verdict.high, agreement=verdict.disagreement)
    return Solved(
        replace(effect, strength=form.strength, compliers=compliers), deviations, verdict.rejected, form, freedom
    )


def _reduced_form(stages: Stages, study: Study) -> tuple[ReducedForm, Array | None]:
    """Return the ties with their covariance, and any replicates of them."""
    form = stages.reduced_form()
    if study.bootstrap is None or study.seed is None:
        return form, None
    draws = replicates_of(stages.replicate, study.bootstrap, study.seed, study.first_replicate)
    return form._replace(covariance=np.cov(draws[:, np.isfinite(draws).all(0)])), draws


def _share(form: ReducedForm, z: float) -> Estimate:
    value = abs(float(form.ties[1, 0]))
    error = float(np.sqrt(form.covariance[1, 1]))
    return Estimate(min(value, 1.0), error, max(value - z * error, 0.0), min(value + z * error, 1.0))


def _effects(found: Sequence[InSubgroup]) -> tuple[LocalEffect, ...]:
    """List the estimates by outcome, then by subgroup, and then by time."""
    asked = next(each.solved for each in found if each.solved)
    effects = []
    for target in dict.fromkeys(target for target, _ in asked):
        for each in found:
            for time in (time for own, time in asked if own == target):
                solved = each.solved.get((target, time))
                effects.append(solved.effect if solved else replace(each.first_stage, target=target, time=time))
    return tuple(effects)


def _modification(model: CausalModel, x: str, found: Sequence[InSubgroup]) -> Iterator[Modification]:
    """Yield the effect in each subgroup but the first, less that in the first."""
    first, *others = found
    baseline = first.first_stage.given
    by_cell = {each.first_stage.given: each for each in others}
    states = [FrozenMap({x: state}) for state in model.states[x]]
    reference, do = states if len(states) == 2 else (NO_STATES, NO_STATES)
    for effect in (each for each in _effects(found) if each.given != baseline):
        figure = _difference(by_cell[effect.given], first, (effect.target, effect.time))
        yield Modification(*parts(figure), do, reference, effect.given, baseline, effect.target, time=effect.time)


def _difference(one: InSubgroup, other: InSubgroup, outcome: tuple[Cell, float | None]) -> Estimate:
    """Combine the two effects' own intervals, so that a weak instrument in either widens that of their difference.

    Their correlation is 0 unless clusters or strata span the subgroups.
    """
    left = one.solved.get(outcome)
    right = other.solved.get(outcome)
    if left is None or right is None or one.subgroup is None or other.subgroup is None:
        return _UNDEFINED
    if one.is_redrawn:
        draws = np.array([left.deviations, right.deviations])
        covariance = np.cov(draws[:, np.isfinite(draws).all(0)])
    else:
        spread = one.subgroup.spread(left.deviations[None]), other.subgroup.spread(right.deviations[None])
        covariance = one.subgroup.covariance(np.vstack(spread))
    correlation = covariance[0, 1] / max(np.sqrt(covariance[0, 0] * covariance[1, 1]), 1e-300)
    first, second = (intervals.Interval(*np.array(parts(each.effect), float)) for each in (left, right))
    figures = intervals.difference(first, second, correlation, np.inf)
    return Estimate(*(float(each) if np.isfinite(each) else None for each in figures))


_OfACopy = tuple[list[InSubgroup], tuple[Modification, ...]]


def _over_copies(
    setup: Setup,
    analysis: Analysis,
    method: str,
    found: list[InSubgroup],
    modification: tuple[Modification, ...],
    seed: int | None,
) -> tuple[list[InSubgroup], tuple[Modification, ...], Imputation]:
    """Pool the reduced forms, so that Anderson and Rubin's interval still allows for a weak instrument."""
    sample = analysis.sample
    study = analysis.request.study
    assert sample is not None and sample.copies is not None and study is not None
    study = replace(study, seed=seed, data=None)
    template = analysis._replace(sample=None, request=analysis.request._replace(study=study))

    def pooled(copies: Sequence[_OfACopy]) -> tuple[list[InSubgroup], float]:
        subgroups = [_pooled(each, study.level) for each in zip(*(own for own, _ in copies), strict=True)]
        return [each for each, _ in subgroups], max(share for _, share in subgroups)

    job = partial(_of_a_copy, setup, template, method)
    copies = of_each_copy(sample, (found, modification), job, lambda each: pooled(each)[1])
    found, missing_information = pooled(copies)
    differences = zip(*(own for _, own in copies), strict=True)
    modification = tuple(replace(each[0], **vars(pooled_estimate(each, study.level))) for each in differences)
    return found, modification, imputation_of(analysis, sample.copies, len(copies), missing_information)


def _of_a_copy(setup: Setup, template: Analysis, method: str, sample: Sample, number: int) -> _OfACopy:
    study = template.request.study
    assert study is not None
    study = replace(study, first_replicate=number * (study.bootstrap or 0))
    found = _in_each_subgroup(setup, template._replace(sample=sample), method, study)
    modification = tuple(_modification(sample.model, setup.treatment, found))
    return [each._replace(subgroup=None, stages=None) for each in found], modification


def _pooled(copies: Sequence[InSubgroup], level: float) -> tuple[InSubgroup, float]:
    """Pool one subgroup over the copies, and return its largest fraction of missing information too."""
    first = copies[0]
    first_stage = first.first_stage
    solved: dict[tuple[Cell, float | None], Solved | None] = dict.fromkeys(first.solved)
    largest = 0.0
    for outcome, own in first.solved.items():
        every = [each for copy in copies if (each := copy.solved.get(outcome)) is not None]
        if (
            own is None
            or len(every) < len(copies)
            or any(each.form.ties.shape != own.form.ties.shape for each in every)
        ):
            continue
        ties, covariances, weightings = zip(*(each.form for each in every), strict=True)
        of_imputation = between([each.ravel() for each in ties])
        form = ReducedForm(np.mean(ties, 0), np.mean(covariances, 0) + of_imputation, np.mean(weightings, 0))
        share = float(form.gradient @ of_imputation @ form.gradient / max(form.estimate[1] ** 2, 1e-300))
        freedom = float(intervals.freedom_over_imputations(np.array(own.freedom), np.array(share), len(copies)))
        has_compliers = own.effect.compliers is not None
        solved[outcome] = latest = _solved(own.effect, form, freedom, level, has_compliers, own.deviations)
        first_stage = replace(first_stage, strength=latest.effect.strength, compliers=latest.effect.compliers)
        largest = max(largest, share)
    return first._replace(first_stage=first_stage, solved=solved), largest


def _worst_balance(stages: Sequence[Stages]) -> tuple[Balance, ...]:
    worst: dict[tuple[str, str | None], Balance] = {}
    for row in (row for each in stages for row in each.balance):
        old = worst.get((row.variable, row.state), row)
        before = max(row.before, old.before, key=abs)
        worst[row.variable, row.state] = replace(row, before=before, after=max(row.after, old.after, key=abs))
    return tuple(worst.values())


def _where(cells: Sequence[Cell], text: str) -> str:
    named = (f"({labels_text(cell)})" if len(cell) > 1 else labels_text(cell) for cell in cells)
    return f"where {listing(named, _MOST_NOTED, 'or')}, {text}" if cells[0] else text


def _notes_on(found: Sequence[InSubgroup], chosen: Instrumented) -> Iterator[str]:
    """Give a note once for all the subgroups that have it, and the notes of only the first few of those."""
    cells: dict[str, list[Cell]] = {}
    for each in found:
        agreements = [own.effect.agreement for own in each.solved.values() if own and own.effect.agreement is not None]
        notes = list(each.notes)
        if agreements and (p_value := min(agreements) * len(agreements)) < _DISAGREE:  # by Bonferroni's rule
            notes.append(
                f"the instruments give different effects (p = {p_value:.2g}). Either one reaches the outcome in "
                "another way, or the effect differs between the units that they move; try each alone, with --using"
            )
        for note in notes:
            cells.setdefault(note, []).append(each.first_stage.given)
    noted = list(dict.fromkeys(own[0] for own in cells.values()))
    yield from (_where(own, note) for note, own in cells.items() if own[0] in noted[:_MOST_NOTED])
    yield from _weak_notes(found, chosen)
    if rest := noted[_MOST_NOTED:]:
        flag = shlex.quote(setting_text(list(rest[0].items())))
        yield f"there are notes on {counted(len(rest), 'more subgroup')}; ask for each alone, as with --given {flag}"


def _weak_notes(found: Sequence[InSubgroup], chosen: Instrumented) -> Iterator[str]:
    weak = []
    for each in found:
        solved = list(filter(None, each.solved.values()))
        if any((own.effect.strength or 0) < _WEAK or own.effect.low is None for own in solved):
            weak.append(solved)
    if not weak:
        return
    rejected = weak[0][0].rejected if len(weak) == len(weak[0]) == 1 else None
    gap = "" if rejected is None else ". It rules out only {:.4g} to {:.4g}".format(*rejected)
    strengths = listing((f"{own[-1].effect.strength:.1f}" for own in weak), _MOST_NOTED)
    yield _where(
        [own[-1].effect.given for own in weak],
        f"{listing(chosen.instruments)} {'is' if len(chosen.instruments) == 1 else 'are'} weak (F = {strengths}), so "
        f"the estimate and its standard error mislead; go by the confidence interval, which allows for that{gap}",
    )


def _change(model: CausalModel, query: Query, effects: Sequence[LocalEffect]) -> str:
    (x,) = query.do
    (y,) = query.target
    targets = list(dict.fromkeys(each.target for each in effects))
    outcome = listing(f"P({labels_text(target)})" for target in targets if target) or f"the mean of {y}"
    if query.times:
        outcome += f" by time {query.times[0]}" if len(query.times) == 1 else " by each time"
        outcome += "" if all(targets) else ", and in the restricted mean survival time"
    if len(model.states[x]) != 2:
        return f"{outcome}, for one more unit of {x}"
    first, second = (setting_label(x, state) for state in model.states[x])
    return f"{outcome}, for {second} against {first}"


def in_words(x: str, y: str, chosen: Instrumented, is_binary: bool, method: str, in_subgroups: bool) -> tuple[str, str]:
    z = listing(chosen.instruments)
    is_one = len(chosen.instruments) == 1
    moves = "moves" if is_one else "move"
    graph = (
        f"the graph, in which {z} {'reaches' if is_one else 'reach'} {y} only through {x} (the exclusion restriction)"
    )
    if not chosen.are_causes:
        unit = "every unit of a subgroup" if in_subgroups else "every unit"
        about = f"{unit}, but only if the effect is the same in all"
        further = f"that the effect is the same in {unit}, since the graph does not let {z} pass for randomised"
    else:
        about = f"the units in which {z} {moves} {x}, each counting by how far"
        if is_binary:
            about = f"the compliers: the units whose {x} is decided by {z}"
            if chosen.given and method == "regression":
                about += f". Those with covariates at which {z} varies most count most"
        further = f"that {z} {moves} no unit's {x} the opposite way (monotonicity)"
    fits = "that the outcome models or the propensity scores are right"
    if method == "regression":
        fits = "that the formula has the right terms for the covariates"
    return about, f"{graph}; {further}; and {fits}" if chosen.given else f"{graph}; and {further}"
