"""Say when a formula, and not the data, makes the effect in a subgroup the same as in everyone."""

from __future__ import annotations

import shlex
from collections.abc import Callable, Iterable, Sequence

from causalq.checks.misfit import with_terms
from causalq.estimators.rows.baseline import Stratified
from causalq.graph.walks import Nodes
from causalq.model.causal_model import CausalModel
from causalq.model.regression import Factor, Regression, Term
from causalq.words import listing

_MOST_WRITTEN = 3  # formulas in the advice


def unmodifying(baseline: Nodes, formulas: Iterable[Regression]) -> Nodes:
    """Return the covariates that are in no interaction with a later variable."""
    terms = [{factor.name for factor in term} for formula in formulas for term in formula.terms]
    return baseline.difference(*(names for names in terms if not names <= baseline))


def borrowing_note(
    model: CausalModel, within: Stratified, formulas: Sequence[Regression], robust_answers: Callable[[], bool]
) -> str | None:
    """Word the note, if a subgroup is asked about that the formulas allow no effect of its own.

    `robust_answers` says whether the doubly robust method would have an answer.
    """
    lacking = _lacking(model, within, formulas)
    if not lacking:
        return None
    terms = [term for own in lacking.values() for term in own]
    causes, modifiers = (listing(dict.fromkeys(term[side].name for term in terms), 4, "or") for side in (0, 1))
    is_linear = all(each.target in model.numeric and each.link == "identity" for each in lacking)
    remedies = ["--method doubly-robust"] if robust_answers() else []
    if len(lacking) <= _MOST_WRITTEN or not remedies:
        richer = (with_terms(each, [*((term[1],) for term in own), *own]) for each, own in lacking.items())
        remedies.append(" ".join(f"--regression {shlex.quote(str(each))}" for each in richer))
    whom = "the units that are asked about" if not within.question.query.given else "each subgroup"
    return (
        f"the formula for {listing((each.target for each in lacking), 4)} has no interaction of {causes} with "
        f"{modifiers}, so it forces everyone's effect{'' if is_linear else ', on the scale of its link,'} on {whom}, "
        f"with a standard error that may be far too small. For their own effect, use {', or '.join(remedies)}"
    )


def _lacking(model: CausalModel, within: Stratified, formulas: Sequence[Regression]) -> dict[Regression, list[Term]]:
    """Return, for each formula that lacks them, the interactions by which the subgroups could differ.

    A condition that no regression may have, like the treated, can differ from the others only in its covariates.
    """
    question, ends = within.question, model.waves.ends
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
