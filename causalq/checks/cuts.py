"""Say when cuts move the answer, by estimating it with the raw values and with each value's band in its place."""

from __future__ import annotations

import shlex
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from causalq.checks.misfit import clear_move, with_terms
from causalq.data.replication import Replication
from causalq.data.units import Units
from causalq.errors import CausalqError
from causalq.estimators.chain.formulas import Plans
from causalq.estimators.nested.estimator import NestedRegression
from causalq.inference.influence import Influence
from causalq.inference.quantities import Quantities
from causalq.model.causal_model import CausalModel
from causalq.model.measurements import with_measurements
from causalq.model.notation import quoted
from causalq.model.regression import SPLINE_FREEDOM, Factor, Term
from causalq.model.table import Array
from causalq.pipeline.analysis import Analysis, question_of
from causalq.pipeline.from_model import Runs, estimands_for
from causalq.pipeline.regimes import Regimes
from causalq.questions.question import Question
from causalq.words import listing


def cut_notes(analysis: Analysis, regimes: Regimes, runs: Runs, answers: Sequence[Quantities]) -> Iterator[str]:
    """No note is given if the query could not take the variables as numbers."""
    sample, request = analysis.sample, analysis.request
    assert sample is not None and sample.uncut is not None and request.study is not None
    raw, cuts = sample.uncut, sample.model.cuts
    names = [name for name in sample.model.graph.sort(cuts) if name in raw.columns and raw.is_numeric(name)]
    with suppress(CausalqError, np.linalg.LinAlgError), np.errstate(all="ignore"):
        model = with_measurements(sample.model, names, {})
        question = question_of(model, request)
        model, results = _with_curves(model, question, names), []
        banded = {name: _band_means(raw, name, cuts[name]) for name in names}
        for units in (raw, replace(raw, columns={**raw.columns, **banded})):
            estimator = NestedRegression(model, question, request.study)
            if not estimator.needs.names <= raw.columns.keys():
                return
            estimator.fit(own := sample._replace(model=model, units=units, replication=Replication()))
            estimands, _ = estimands_for(model, regimes.questions(estimator.question), request._replace(order=None))
            for estimand in estimands:
                estimator.check_cost(estimand)
            results.append((np.concatenate(list(map(estimator.values, estimands))), estimator.of_rows(estimands)[0]))
        (fine, of_fine), (coarse, of_coarse) = results
        moved = runs.values + fine - coarse
        if move := clear_move(analysis.question, answers, moved, Influence.of_rows(own, of_fine - of_coarse)):
            flag, lines = shlex.quote(",".join(map(quoted, names))), listing(f"'{name}: numeric'" for name in names)
            yield (
                f"the cuts of {listing(names)} are too coarse, and it matters: by the raw values, {move}. In place of "
                f"the cuts, write {lines} under 'variables' or add --numeric {flag}, and use --method doubly-robust"
            )


def _with_curves(model: CausalModel, question: Question, names: Sequence[str]) -> CausalModel:
    """Wherever a formula has one of some variables, give it a spline, and a slope for each treatment."""
    formulas = dict(model.regressions)
    for formula, _ in Plans(model, question, by_formulas=True, has_gaps=False).formulas():
        treatments = [name for name in question.query.do if name in formula.variables]
        terms: list[Term] = []
        for name in (name for name in names if name in formula.variables):
            terms += [(Factor(name, 1, "spline", SPLINE_FREEDOM),), *((Factor(x), Factor(name)) for x in treatments)]
        if terms:
            formulas[formula.target] = with_terms(formula, terms)
    return model.changed(regressions=formulas)


def _band_means(units: Units, name: str, cuts: Sequence[float]) -> Array:
    values = units.columns[name]
    bands = np.searchsorted(cuts, values, "right")
    sums, counts = np.bincount(bands, np.nan_to_num(values)), np.bincount(bands, ~np.isnan(values))
    return np.where(np.isnan(values), np.nan, (sums / counts)[bands])
