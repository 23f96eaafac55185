"""Check the fitted formulas. Speak only if the data reject one, and a richer one moves the answer by over one error."""

import shlex
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from math import floor, log10

import numpy as np

from causalq.checks.subgroups import robust_would_answer
from causalq.engine.threads import blas_threads_for, side_by_side
from causalq.errors import CausalqError
from causalq.estimators.nuisance.regression import Regressed
from causalq.estimators.nuisance.term_search import LEVEL, confounding_terms, missing_terms
from causalq.estimators.rows.estimator import RowEstimator
from causalq.formats.formulas import with_regressions
from causalq.inference.influence import Influence
from causalq.inference.quantities import Difference, Quantities, RegimeOutcomes
from causalq.model.notation import setting_text
from causalq.model.regression import Regression, Term, distinct, term_text, with_terms
from causalq.model.table import Array
from causalq.notes import Note
from causalq.pipeline.estimates import Estimates
from causalq.pipeline.run import estimate
from causalq.questions.question import Question
from causalq.words import listing
lazy from causalq.pipeline.curves import horizons_of

_ROUNDING = 1e-7  # of an answer's size
_FAR, _CLEAR = 5.0, 2.0  # a move, in errors of the plain estimate and in those of the richer one
_BEYOND_CHANCE = 3.0  # errors of a move
_TERMS_NAMED = 4
_MOST_ROWS = 50_000  # for the test of bends that add up; with more, those that matter show one by one

_DOUBLY_ROBUST = "Use --method doubly-robust, which corrects for a wrong formula"
_WITHOUT_FORMULAS = "Use --learner flexible, with no formula for those, to have them learned from the data"


_Missing = Mapping[str, tuple[Regression, Sequence[Term]]]  # each variable's formula, and the terms that it lacks


def misfit_notes(estimates: Estimates) -> list[Note]:
    """Return a note if the estimates rest on formulas that the data reject.

    Each term is tested by itself. If that finds nothing that matters, those that predict a treatment are tested as one.
    """
    analysis = estimates.analysis
    estimator = analysis.estimator
    assert isinstance(estimator, RowEstimator)
    question = estimator.question
    own = (fit for fit in estimator.back_end.formula_fits() if fit.pillow.node not in estimator.model.graph.fixed)
    formula_of = {fit: fit.regression for fit in own}
    of_the_event = [formula for formula in formula_of.values() if formula.target in question.query.target]
    formula_of |= {fit: formula for fit in analysis.hazards for formula in of_the_event}
    fits = list(formula_of)
    treatments = frozenset(question.query.do)
    conditions = question.reads.union(question.query.given)
    rows = len(estimator.sample.rows)

    def by_variable(found: Iterable[tuple[Regressed, Sequence[Term]]]) -> _Missing:
        missing: dict[str, tuple[Regression, Sequence[Term]]] = {}
        for fit, terms in (each for each in found if each[1]):
            formula, earlier = missing.get(formula_of[fit].target, (formula_of[fit], ()))
            missing[formula.target] = formula, distinct([*earlier, *terms])
        return missing

    with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"), blas_threads_for(1):
        search = partial(missing_terms, treatments=treatments, conditions=conditions, fits=len(fits))
        singly = list(
            zip(fits, side_by_side(lambda fit: search(fit, level=LEVEL / len(fits)), fits, rows), strict=True)
        )
        if (notes := _if_it_matters(estimates, by_variable(singly))) or estimator.model.waves or rows > _MOST_ROWS:
            return notes
        varying = {name for name in treatments if estimator.model.sizes[name] > 1 or name in estimator.model.numeric}
        pairs = [(fit, name) for fit in fits for name in fit.inputs if name in varying and len(fit.inputs) > 1]
        with suppress(CausalqError):
            together = [(fit, confounding_terms(fit, name, LEVEL / len(pairs))) for fit, name in pairs]
            if any(terms for _, terms in together):
                return _if_it_matters(estimates, by_variable([*singly, *together]))
    return []


def _if_it_matters(estimates: Estimates, missing: _Missing) -> list[Note]:
    """Richer formulas that cannot be fitted, or give unsound answers, lose half their new terms and try again."""
    estimator = estimates.analysis.estimator
    assert isinstance(estimator, RowEstimator)
    answers = [*estimates.differences, *estimates.outcomes]
    while missing:
        added = [terms for _, terms in missing.values()]
        is_last = all(len(terms) == 1 for terms in added)
        richer = {name: with_terms(formula, terms) for name, (formula, terms) in missing.items()}
        with suppress(CausalqError):
            again, have_converged = _with_formulas(estimates, richer)
            assert again.errors is not None
            pairs = [(answer, _again(answer, again.values, again.errors.influence)) for answer in answers]
            is_whole = not any((np.isnan(new.value) & ~np.isnan(old.value)).any() for old, new in pairs)
            is_wild = any(formula.link == "log" for formula in richer.values()) and _is_wild(pairs)
            if have_converged and (is_whole or is_last) and not is_wild:
                move = _largest_move(estimator.question, pairs)
                return [] if move is None else [_note(added, [*richer.values()], move, _remedy(estimator, estimates))]
        halved = {name: (formula, terms[: (len(terms) + 1) // 2]) for name, (formula, terms) in missing.items()}
        missing = {} if is_last else halved
    return []


def _with_formulas(estimates: Estimates, formulas: Mapping[str, Regression]) -> tuple[Estimates, bool]:
    """Estimate again with some other formulas, and say whether their fits converged. Any hazards get them too."""
    analysis = estimates.analysis
    if analysis.hazards:
        assert estimates.whole is not None
        analysis = estimates.whole
    assert analysis.route is not None and analysis.sample is not None
    model = analysis.with_states
    own = {name: formula for name, formula in formulas.items() if name in model.graph}
    pooled = [(str(formula), str) for name, formula in formulas.items() if name not in own]
    model = model.changed(regressions={**model.regressions, **own})
    model = with_regressions(model, pooled)
    ask = partial(analysis.but, back_end=analysis.route.back_end, bootstrap=None)
    other = ask(model=model)
    if not other.has_its_columns:  # A formula keeps its variable's causes in play, and one of those was not read.
        assert other.estimator is not None
        other = ask(
            model=model.hiding(model.graph.sort(other.estimator.needs.names - analysis.sample.rows.columns.keys()))
        )
    if estimates.analysis.hazards:
        *_, (other, *_) = horizons_of(other, [])
    again = estimate(other, estimates.regimes, reusing=estimates)
    assert isinstance(other.estimator, RowEstimator)
    return again, all(fit.converged for fit in other.estimator.back_end.formula_fits() if fit.pillow.node in formulas)


def _remedy(estimator: RowEstimator, estimates: Estimates) -> str:
    if estimator.back_end.is_corrected:
        return _WITHOUT_FORMULAS
    return _DOUBLY_ROBUST if robust_would_answer(estimator, estimates.estimands) else ""


def restart_notes(estimates: Estimates) -> Iterator[Note]:
    """Say so if another fit that the estimator's search ended at gives another answer."""
    estimator = estimates.analysis.estimator
    assert estimator is not None
    answers = [*estimates.differences, *estimates.outcomes]
    for values in estimator.rivals(estimates.estimands):
        if move := clear_move(estimator.question, answers, values, Influence(len(values), lambda some: ())):
            text = (
                f"the restarts of EM disagree: in one that fits less well, {move}. The best fit may have been missed; "
                "see whether another --seed gives the same"
            )
            yield Note("restarts", text)
            return


def _again(answer: Quantities, values: Array, influence: Influence) -> Quantities:
    """Return an answer as it would be with other estimates."""
    if isinstance(answer, Difference):
        one, other = (_again(operand, values, influence) for operand in answer.operands)
        return one - other
    assert isinstance(answer, RegimeOutcomes) and answer.errors is not None
    own = np.clip(values[answer.places], 0.0, 1.0) if answer.is_probability else values[answer.places]
    errors = answer.errors._replace(influence=influence, replicates=None)
    return RegimeOutcomes(answer.labels, answer.places, own, errors, answer.is_probability)


def _moves(old: Quantities, new: Quantities, clearly: float = 0.0) -> Array:
    """Return how far each number moves, in standard errors; or 0, if it is undefined or moves by rounding.

    It is 0 too if it is under `clearly` times the new error.
    """
    sizes = [np.abs(each.value) for each in (old.operands if isinstance(old, Difference) else [old])]
    moves = np.abs(new.value - old.value)
    if clearly:
        moves = np.where(moves > clearly * np.sqrt(new.variance), moves, 0.0)
    has_an_error = old.variance > 0
    if isinstance(old, Difference):
        has_an_error &= ~old.is_forced  # or else its variance is rounding
    return np.where((moves > _ROUNDING * sum(sizes)) & has_an_error, moves / np.sqrt(old.variance.clip(1e-300)), 0.0)


def _is_wild(pairs: Sequence[tuple[Quantities, Quantities]]) -> bool:
    """Say whether a number moves far and yet not clearly, as it does when a log mean's curve is extrapolated."""
    for old, new in pairs:
        if (is_far := _moves(old, new) > _FAR).any():
            is_clear = np.abs(new.value - old.value) > _CLEAR * np.sqrt(new.variance)
            if (is_far & ~is_clear).any():
                return True
    return False


def clear_move(question: Question, answers: Sequence[Quantities], values: Array, of_moves: Influence) -> str | None:
    """Word the largest move to other `values`, among the moves that are clearly more than their own errors."""
    pairs = [(answer, _again(answer, values, of_moves)) for answer in answers]
    return _largest_move(question, pairs, _BEYOND_CHANCE)


def _largest_move(
    question: Question, pairs: Sequence[tuple[Quantities, Quantities]], clearly: float = 0.0
) -> str | None:
    """Word the move of the contrast that moves by most errors, or else of such an outcome, if that is over one."""
    for kind in (Difference, RegimeOutcomes):
        moves = [(np.round(_moves(old, new, clearly), 6), old, new) for old, new in pairs if isinstance(old, kind)]
        if any((sizes > 1).any() for sizes, _, _ in moves):
            sizes, old, new = max(moves, key=lambda move: move[0].max())
            place = tuple(np.argwhere(sizes == sizes.max())[-1].tolist())  # of two states, the second is the event
            digits = max(1 - floor(log10(old.variance[place]) / 2), 0)
            numbers = f"from {old.value[place]:z,.{digits}f} to {new.value[place]:z,.{digits}f}"
            return f"{_named(question, old, place)} moves {numbers}, by {sizes[place]:,.1f} standard errors"
    return None


def _named(question: Question, answer: Quantities, place: tuple[int, ...]) -> str:
    """Name one number of an answer, as in `the difference in the mean of y between do(x=1) and do(x=0)`."""
    regime, given, _, target = place
    outcome = answer.labels.target[target]
    condition = {**answer.labels.given[given], **question.query.among}
    what = f"P({setting_text(outcome.items())})" if outcome else f"the mean of {question.query.target[0]}"
    where = f", among the units with {setting_text(condition.items())}," if condition else ""
    if isinstance(answer, Difference):
        one, other = (each.labels.regimes[regime % len(each.labels.regimes)] for each in answer.operands)
        return f"the difference in {what} between {one} and {other}{where}"
    under = str(answer.labels.regimes[regime])
    return f"{what}{f' under {under}' if under else ''}{where}"


def _note(added: Sequence[Sequence[Term]], richer: Sequence[Regression], move: str, remedy: str) -> Note:
    nodes = listing(formula.target for formula in richer)
    terms = listing(dict.fromkeys(term_text(term) for terms in added for term in terms), _TERMS_NAMED)
    flags = " ".join(f"--regression {shlex.quote(str(formula))}" for formula in richer)
    advice = f"{remedy}; or, for that estimate, {flags}" if remedy else f"For that estimate, use {flags}"
    plural = "s" * (len(richer) > 1)
    text = f"the data reject the formula{plural} for {nodes}, and it matters: with {terms}, {move}. {advice}"
    return Note("misfit", text, names_a_method=remedy == _DOUBLY_ROBUST)
