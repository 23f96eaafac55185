"""Check the fitted formulas. Speak only if the data reject one, and a richer one moves the answer by over one error."""

from __future__ import annotations

import shlex
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from math import floor, log10

import numpy as np

from causalq.engine.threads import blas_threads_for
from causalq.errors import LimitError
from causalq.estimators.conditionals.missing_terms import missing_terms
from causalq.estimators.conditionals.regression import Regressed
from causalq.estimators.influence import Influence
from causalq.estimators.quantities import Difference, Quantities, RegimeOutcomes
from causalq.model.notation import setting_text
from causalq.model.regression import Factor, Regression, Term, distinct, term_text
from causalq.model.table import Array
from causalq.questions.question import Question
from causalq.words import listing

LEVEL = 0.01  # the chance that right formulas are rejected, all together
_ROUNDING = 1e-7  # of an answer's size
_FAR, _CLEAR = 5.0, 2.0  # a move, in errors of the plain estimate and in those of the richer one
_BEYOND_CHANCE = 3.0  # errors of a move
_TERMS_NAMED = 4

REJECTED = "the data reject the formula"
DOUBLY_ROBUST = "Use --method doubly-robust, which corrects for a wrong formula"
WITHOUT_FORMULAS = "Use --learner flexible, with no formula for those, to have them learned from the data"

EstimatesWith = Callable[[Sequence[Regressed]], tuple[Array, Influence]]
"""Such a function gives all the estimates again, with some fits in place of those of the same variables."""


def misfit_notes(
    fits: Sequence[Regressed],
    question: Question,
    answers: Sequence[Quantities],
    estimates_with: EstimatesWith,
    remedy: Callable[[], str],
) -> list[str]:
    """Return a note if the `answers` rest on formulas that the data reject.

    Richer formulas that cannot be fitted, or whose answers are not sound, lose half their new terms and try again.
    """
    query = question.query
    treatments, conditions = frozenset(query.do), question.reads.union(query.given)
    with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"), blas_threads_for(1):
        missing = {fit: missing_terms(fit, treatments, conditions, LEVEL / len(fits), len(fits)) for fit in fits}
        missing = {fit: terms for fit, terms in missing.items() if terms}
        while missing:
            is_last = all(len(terms) == 1 for terms in missing.values())
            with suppress(LimitError):
                richer = [_refitted(fit, terms) for fit, terms in missing.items()]
                values, influence = estimates_with(richer)
                pairs = [(answer, _again(answer, values, influence)) for answer in answers]
                is_whole = not any((np.isnan(new.value) & ~np.isnan(old.value)).any() for old, new in pairs)
                is_wild = any(fit.regression.link == "log" for fit in richer) and _is_wild(pairs)
                if all(fit.converged for fit in richer) and (is_whole or is_last) and not is_wild:
                    move = _largest_move(question, pairs)
                    return [] if move is None else [_note(list(missing.values()), richer, move, remedy())]
            missing = {} if is_last else {fit: terms[: (len(terms) + 1) // 2] for fit, terms in missing.items()}
    return []


def _refitted(fit: Regressed, terms: Sequence[Term]) -> Regressed:
    return Regressed(fit.pillow, fit.units, fit.sizes, with_terms(fit.regression, terms))


def with_terms(regression: Regression, added: Sequence[Term]) -> Regression:
    """Add terms to a formula. A spline takes the place of its variable's straight line, and of a coarser spline."""
    splines = sorted((f for term in added for f in term if f.function == "spline"), key=lambda f: f.argument)
    finest = {factor.name: factor for factor in splines}

    def curved(term: Term) -> Term:
        is_line = len(term) == 1 and term[0] == Factor(term[0].name)
        return tuple(finest.get(f.name, f) if is_line or f.function == "spline" else f for f in term)

    return replace(regression, terms=distinct(map(curved, [*regression.plain_terms, *added])))


def _again(answer: Quantities, values: Array, influence: Influence) -> Quantities:
    """Return an answer as it would be with other estimates."""
    if isinstance(answer, Difference):
        one, other = (_again(operand, values, influence) for operand in answer.operands)
        return one - other
    assert isinstance(answer, RegimeOutcomes) and answer.errors is not None
    own = np.clip(values[answer.places], 0.0, 1.0) if answer.is_chance else values[answer.places]
    errors = answer.errors._replace(influence=influence, replicates=None)
    return RegimeOutcomes(answer.labels, answer.places, own, errors, answer.is_chance)


def _moves(old: Quantities, new: Quantities, clearly: float = 0.0) -> Array:
    """Return how far each number moves, in standard errors; or 0, if it is undefined or moves by rounding.

    It is 0 too if it is under `clearly` times the new error.
    """
    sizes = [np.abs(each.value) for each in (old.operands if isinstance(old, Difference) else [old])]
    moves = np.abs(new.value - old.value)
    if clearly:
        moves = np.where(moves > clearly * np.sqrt(new.variance), moves, 0.0)
    return np.where(
        (moves > _ROUNDING * sum(sizes)) & (old.variance > 0), moves / np.sqrt(old.variance.clip(1e-300)), 0.0
    )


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
    regime, given, target = place
    outcome, condition = answer.labels.target[target], {**answer.labels.given[given], **question.query.among}
    what = f"P({setting_text(outcome.items())})" if outcome else f"the mean of {question.query.target[0]}"
    where = f", among the units with {setting_text(condition.items())}," if condition else ""
    if isinstance(answer, Difference):
        one, other = (each.labels.regimes[regime % len(each.labels.regimes)] for each in answer.operands)
        return f"the difference in {what} between {one} and {other}{where}"
    under = str(answer.labels.regimes[regime])
    return f"{what}{f' under {under}' if under else ''}{where}"


def _note(added: Sequence[Sequence[Term]], richer: Sequence[Regressed], move: str, remedy: str) -> str:
    nodes = listing(fit.pillow.node for fit in richer)
    terms = listing(dict.fromkeys(term_text(term) for terms in added for term in terms), _TERMS_NAMED)
    flags = " ".join(f"--regression {shlex.quote(str(fit.regression))}" for fit in richer)
    return f"{REJECTED}{'s' * (len(richer) > 1)} for {nodes}, and it matters: with {terms}, {move}. " + (
        f"{remedy}; or, for that estimate, {flags}" if remedy else f"For that estimate, use {flags}"
    )
