"""Say where a dose, or the value of a numeric condition, lies outside what the data have."""

from collections.abc import Iterator, Sequence
from itertools import compress

import numpy as np

from causalq.data.tally import Mask
from causalq.data.units import Units
from causalq.estimators.chain.back_end import NestedRegressions
from causalq.estimators.chain.course import Course, Values
from causalq.estimators.chain.fits import StepFits
from causalq.estimators.chain.plan import Slot
from causalq.estimators.estimand import Estimand
from causalq.estimators.rows.back_end import BackEnd
from causalq.model.causal_model import CausalModel
from causalq.model.notation import labels_text, state_text
from causalq.model.points import value_of
from causalq.model.regression import Factor, main_effects
from causalq.model.table import Array
from causalq.notes import Note, noted
from causalq.questions.question import Question
from causalq.words import counted, listing, percent

_TAIL = 0.005  # of what the covariates leave of a dose, at each end; few units have received more, or less
_NEAR, _FEW_NEAR = 0.08, 5  # a share of the values' range, and a number of units: fewer so near to a point is a gap
_FEW_FOLLOWERS = 10
_WORTH_A_NOTE = 0.1  # of the units


def chain_notes(back_end: BackEnd, estimands: Sequence[Estimand]) -> list[Note]:
    assert isinstance(back_end, NestedRegressions)
    model = back_end.model
    fits = back_end.fits
    courses = [(each.question, one) for each in estimands for own, _, _ in back_end.courses(each) for one in own]
    beyond = _extrapolation_notes(model, fits, back_end.plans.conditions, courses)
    notes = noted("few units", _followers_notes(model, fits, courses)) + noted("extrapolation", beyond)
    return notes + [_stiff_curve_note(name) for name, curve in fits.chosen_curves.items() if curve.is_too_stiff]


def _stiff_curve_note(name: str) -> Note:
    return Note(
        "stiff curve",
        f"the data call for a rougher curve in {name} than so many units can support. Near a jump or a sharp bend the "
        "estimate is smoothed, with a bias that the confidence interval does not show",
    )


def _extrapolation_notes(
    model: CausalModel, fitter: StepFits, conditions: Sequence[str], courses: Sequence[tuple[Question, Course]]
) -> list[str]:
    shares: dict[str, float] = {}
    for question, course in courses:
        for label, name, doses in _doses(model, fitter, question, course):
            earlier = {slot.name for step in course.chain.steps for slot in step.regressors} - model.graph.descendants(
                [name]
            )
            earlier = {v for v in earlier if not model.waves or model.graph.rank[v] < model.graph.rank[name]}
            shares[label] = _share_beyond(fitter, name, model.graph.sort(earlier), doses)
    notes = []
    worst = sorted((label for label in shares if shares[label] >= _WORTH_A_NOTE), key=lambda k: -shares[k])
    if worst:
        examples = listing((f"{label} for {percent(shares[label])} of the units" for label in worst), 4)
        notes.append(
            f"a dose lies outside what units like these received: {examples}. For them the estimate is an "
            "extrapolation, whose error the confidence interval does not show"
        )
    subgroups, _ = fitter.units.strata([name for name in conditions if name not in model.numeric], fitter.sizes)
    for name in model.numeric.intersection(conditions):
        points = np.array([value_of(name, at) for at in model.states[name]])
        members = (fitter.units.complete(conditions) & (subgroups == number) for number in np.unique(subgroups))
        lacking = [_are_unlike(fitter.units, name, rows, points) for rows in members if rows.any()]
        if beyond := list(compress(model.states[name], np.any(lacking, axis=0))):
            where = "" if np.all(np.equal(lacking, lacking[0])) else " in some subgroups"
            notes.append(
                f"few units or none{where} have {name} near {listing(beyond, 4, 'or')}, so there the curve is an "
                "extrapolation, whose error the confidence interval does not show"
            )
    return notes


def _are_unlike(units: Units, name: str, rows: Mask, points: Array) -> Mask:
    """Mark the points that lie in the far tails of some rows' values, or in a gap between them."""
    values = units.columns[name][rows]
    low, high = np.quantile(values, [_TAIL, 1 - _TAIL])
    return np.asarray((points < low) | (points > high) | _are_in_a_gap(values, units.counts[rows], points))


def _are_in_a_gap(values: Array, counts: Array, points: Array) -> Mask:
    order = np.argsort(values)
    reach = _NEAR * np.ptp(np.quantile(values, [_TAIL, 1 - _TAIL]))
    below = np.append(0, np.cumsum(counts[order]))
    first = np.searchsorted(values[order], points - reach)
    last = np.searchsorted(values[order], points + reach, "right")
    return np.asarray(below[last] - below[first] < min(_FEW_NEAR, below[-1] / 100))


def _followers_notes(model: CausalModel, fitter: StepFits, courses: Sequence[tuple[Question, Course]]) -> list[str]:
    """Say at which wave few units have followed a regime for as far back as that wave's regression looks."""
    thin = {}
    for question, course in courses if model.waves else ():
        for step in course.chain.steps[1:]:
            slots = [slot for slot in step.regressors if slot.world != "natural" and slot.name not in model.numeric]
            follow = step.known_in(fitter.units)
            for slot in slots:
                follow = follow & _follows(fitter, course, slot)
            waves = [model.waves.place_of[slot.name][1] for slot in slots if slot.name in model.waves.place_of]
            if waves and (count := fitter.units.counts @ follow) < _FEW_FOLLOWERS:
                states = {model.waves.series_of(s.name): question.query.at.get(s.name, "") for s in slots}
                label = f"'{question.name}'" if question.name else f"do({labels_text(states)})"
                thin[label] = f"{label} at wave {max(waves)} ({counted(round(float(count)), 'unit')})"
                break
    if not thin:
        return []
    return [
        f"few units follow a treatment strategy for as long as the graph says matters: {listing(thin.values(), 4)}. "
        "From there on, an estimate rests on the regressions alone"
    ]


def _follows(fitter: StepFits, course: Course, slot: Slot) -> Mask:
    column = fitter.filled[slot.name]
    rows = len(fitter.units)
    if slot in course.constants:
        return np.asarray(column == course.constants[slot])
    options = course.options(slot.name, _as_recorded(fitter, course, slot.name), rows)
    return np.asarray(np.any([(probability > 0) & (given == column) for probability, given in options], axis=0))


def _as_recorded(fitter: StepFits, course: Course, treatment: str) -> Values:
    """Return the values that a treatment's rule reads: each row's own, or a constant."""
    reads = course.chain.reads[treatment]
    rows = len(fitter.units)
    return {s: np.full(rows, course.constants[s]) if s in course.constants else fitter.filled[s.name] for s in reads}


def _doses(
    model: CausalModel, fitter: StepFits, question: Question, course: Course
) -> Iterator[tuple[str, str, Array]]:
    """Yield a label, the treatment and each row's dose. A rule is applied to the row's own values."""
    rows = len(fitter.units)
    for slot, value in sorted(course.constants.items()):
        if slot.name in model.numeric:
            yield f"{slot.name}={state_text(value)}", slot.name, np.full(rows, value)
    for name in (name for name in course.tables if name in model.numeric):
        ((_, doses),) = course.options(name, _as_recorded(fitter, course, name), rows)
        yield f"{name} under '{question.name}'", name, doses


def _share_beyond(fitter: StepFits, name: str, earlier: Sequence[str], doses: Array) -> float:
    """Return the share of the units whose dose is further from what their covariates predict than almost any was."""
    units = fitter.units
    received = fitter.filled[name]
    is_known = units.complete([name, *earlier])
    squares = tuple((Factor(each, 2),) for each in earlier if units.is_numeric(each))
    usual = fitter.fit(name, units.columns[name], earlier, main_effects(name, earlier).terms + squares).at({})[1]
    low, high = np.quantile((received - usual)[is_known], [_TAIL, 1 - _TAIL])
    slack = 1e-9 * np.abs(received).max()
    least = received[is_known].min()
    most = received[is_known].max()
    beyond = (doses - usual < low - slack) | (doses - usual > high + slack) | (doses < least) | (doses > most)
    beyond |= _are_in_a_gap(received[is_known], units.counts[is_known], doses)
    return float(np.average(beyond, weights=units.mass * is_known))
