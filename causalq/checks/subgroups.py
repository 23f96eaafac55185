"""Say when a formula, and not the data, makes the effect in a subgroup the same as in everyone."""

import shlex
from collections.abc import Iterable, Iterator, Sequence

from causalq.checks.support import has_own_units
from causalq.estimators.estimand import Estimand
from causalq.estimators.estimator import Estimator
from causalq.estimators.rows.baseline import Stratified
from causalq.estimators.rows.estimator import RowEstimator
from causalq.graph.walks import NOBODY, Nodes
from causalq.model.causal_model import CausalModel
from causalq.model.regression import Factor, Regression, Term, with_terms
from causalq.notes import Note
from causalq.words import listing

_MOST_WRITTEN = 3  # formulas in the advice


def unmodifying(estimator: Estimator) -> Nodes:
    """Return the conditions for which a formula, and not the data, settles how they modify the effect.

    Those are the covariates that are in no interaction with a later variable.
    """
    if not isinstance(estimator, RowEstimator) or estimator.back_end.is_corrected or not estimator.regressions:
        return NOBODY
    baseline = estimator.back_end.within.baseline
    terms = [{factor.name for factor in term} for each, _ in estimator.back_end.formulas() for term in each.terms]
    return baseline.difference(*(names for names in terms if not names <= baseline))


def robust_would_answer(estimator: RowEstimator, estimands: Sequence[Estimand]) -> bool:
    return estimator.back_end.has_weights and has_own_units(estimator.sample, estimands, estimator.needs.tables)


def borrowing_notes(estimator: RowEstimator, estimands: Sequence[Estimand]) -> Iterator[Note]:
    """Say so if a subgroup is asked about that the formulas allow no effect of its own."""
    model = estimator.model
    within = estimator.back_end.within
    formulas = list({formula.target: formula for formula, _ in estimator.back_end.formulas()}.values())
    lacking = _lacking(model, within, formulas)
    if not lacking:
        return
    terms = [term for own in lacking.values() for term in own]
    causes, modifiers = (listing(dict.fromkeys(term[side].name for term in terms), 4, "or") for side in (0, 1))
    is_linear = all(each.target in model.numeric and each.link == "identity" for each in lacking)
    by_method = robust_would_answer(estimator, estimands)
    remedies = ["--method doubly-robust"] if by_method else []
    formulas = [with_terms(each, [*((term[1],) for term in own), *own]) for each, own in lacking.items()]
    richer = {each.target: each for each in formulas}  # the last wave of a pooled formula has all its terms
    if len(richer) <= _MOST_WRITTEN or not remedies:
        remedies.append(" ".join(f"--regression {shlex.quote(str(each))}" for each in richer.values()))
    whom = "the units that are asked about" if not within.question.query.given else "each subgroup"
    text = (
        f"the formula for {listing(richer, 4)} has no interaction of {causes} with "
        f"{modifiers}, so it forces everyone's effect{'' if is_linear else ', on the scale of its link,'} on {whom}, "
        f"with a standard error that may be far too small. For their own effect, use {', or '.join(remedies)}"
    )
    yield Note("borrowed effect", text, names_a_method=by_method)


def _lacking(model: CausalModel, within: Stratified, formulas: Sequence[Regression]) -> dict[Regression, list[Term]]:
    """Return, for each formula that lacks them, the interactions by which the subgroups could differ.

    A condition that no regression may have, like the treated, can differ from the others only in its covariates.
    """
    question = within.question
    ends = model.ends
    treatments = frozenset(question.query.do) - ends
    affected = model.graph.descendants(treatments)
    conditions = [
        name for name in (*question.query.given, *sorted(question.reads & within.baseline)) if name not in ends
    ]
    conditions = [name for name in dict.fromkeys(conditions) if name not in question.query.among]
    inputs = {formula: within.pillow(formula.target) for formula in formulas if formula.variables & affected}

    def interactions(formula: Regression, modifiers: Iterable[str]) -> list[Term]:
        """Return those of some modifiers with the formula's causes; or none, if it has any of them."""
        causes = [name for name in model.graph.sort(formula.variables & affected) if name not in conditions]
        pairs = [(cause, modifier) for modifier in modifiers for cause in causes if cause != formula.target]
        present = [{factor.name for factor in term} for term in formula.terms]
        if any(names.issuperset(pair) for pair in pairs for names in present):
            return []
        return [(Factor(cause), Factor(modifier)) for cause, modifier in pairs]

    lacking = {
        formula: [term for name in conditions if name in own for term in interactions(formula, [name])]
        for formula, own in inputs.items()
    }
    if question.query.among or any(all(name not in own for own in inputs.values()) for name in conditions):
        covariates = {each: model.graph.sort(each.variables & within.baseline) for each in inputs}
        by_covariates = {formula: interactions(formula, own) for formula, own in covariates.items() if own}
        if all(by_covariates.values()):
            lacking = {formula: [*own, *by_covariates.get(formula, [])] for formula, own in lacking.items()}
    return {formula: terms for formula, terms in lacking.items() if terms}
