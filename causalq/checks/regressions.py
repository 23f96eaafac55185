"""Check the regressions behind an estimate from rows: how each was fitted, and what it has to extrapolate."""

from collections.abc import Iterator, Sequence

import numpy as np

from causalq.checks.overlap import overlap_notes
from causalq.checks.subgroups import borrowing_notes
from causalq.checks.support import has_own_units
from causalq.estimators.estimand import Estimand
from causalq.estimators.rows.estimator import RowEstimator
from causalq.model.regression import Regression
from causalq.notes import Note
from causalq.pipeline.estimates import Estimates
from causalq.words import listing
lazy from causalq.checks.extrapolation import chain_notes

_NO_UNITS = "a row is undefined where no unit in the data follows its regime, or has a state that it needs"
_FROM_OTHERS = ". For a subgroup with no such units, --method regression extrapolates from the others"
_OVERSHOOT = (
    "the correction took a chance below 0, so it is shown as 0, and is not to be trusted. Few units carry it, or it "
    "is of a rare outcome"
)
_FORMULAS_AS_KNOWN = (
    "the formulas' own errors are too costly to work out, so the intervals hold only if every formula is right; "
    "--bootstrap takes those errors in"
)


def regression_notes(estimates: Estimates) -> Iterator[Note]:
    analysis = estimates.analysis
    estimands = estimates.estimands
    estimator = analysis.estimator
    study = analysis.request.study
    assert isinstance(estimator, RowEstimator) and analysis.route is not None and study is not None
    back_end = estimator.back_end
    model = estimator.model
    sample = estimator.sample
    formulas = back_end.formulas()
    if formulas and not back_end.is_corrected:
        yield from borrowing_notes(estimator, estimands)
        for formula, inputs in formulas:
            yield from omission_notes(formula, inputs)
    held = () if np.isnan(estimates.values).any() else estimands[0].question.held
    for fit in back_end.formula_fits():
        if (
            fit.pillow.node in estimator.fitted or not fit.converged
        ):  # a propensity score's troubles show in the overlap
            yield from fit.notes(model.states, held, sample.account.has_missing)
    if back_end.is_corrected:
        if any(map(estimator.lacks_units, estimands)):
            borrows = _regression_would_answer(estimator, estimands)
            yield Note("undefined", _NO_UNITS + _FROM_OTHERS * borrows, names_a_method=borrows)
        if any(map(estimator.overshoots, estimands)):
            yield Note("overshoot", _OVERSHOOT)
        if study.bootstrap is None and back_end.omits_fit_errors(estimands):
            yield Note("standard errors", _FORMULAS_AS_KNOWN)
    elif analysis.method != "frequencies":
        read = estimator.needs.names.difference(estimator.question.query.target)
        yield from overlap_notes(model, estimands, sample.rows, read, [formula for formula, _ in formulas])
    if analysis.route.back_end == "chain":
        yield from chain_notes(back_end, estimands)


def _regression_would_answer(estimator: RowEstimator, estimands: Sequence[Estimand]) -> bool:
    """Say whether only subgroups lack units, and no regression needs their own, as in another population."""
    within = estimator.back_end.within
    subgroups = within.baseline.intersection(within.question.query.given)
    if not subgroups or any(subgroups & within.pillow(node) for node in within.fitted):
        return False
    return has_own_units(estimator.sample, estimands, estimator.needs.tables, in_subgroups=False)


def omission_notes(regression: Regression, inputs: Sequence[str]) -> Iterator[Note]:
    if left_out := [name for name in inputs if name not in regression.variables]:
        text = (
            f"the regression of {regression.target} leaves out {listing(left_out)}, so the estimate assumes no such "
            "dependence, though the graph allows one"
        )
        yield Note("omitted input", text, regression.target)
