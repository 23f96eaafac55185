"""Say when cuts move the answer, by estimating it with the raw values and with each value's band in its place."""

import shlex
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial

import numpy as np

from causalq.checks.misfit import clear_move
from causalq.data.replication import Replication
from causalq.data.units import Units
from causalq.errors import CausalqError
from causalq.estimators.rows.estimator import RowEstimator
from causalq.inference.influence import Influence
from causalq.model.causal_model import CausalModel
from causalq.model.measurements import with_measurements
from causalq.model.notation import quoted
from causalq.model.regression import SPLINE_FREEDOM, Factor, Term, with_terms
from causalq.model.table import Array
from causalq.notes import Note
from causalq.pipeline.analysis import Analysis
from causalq.pipeline.estimates import Estimates
from causalq.pipeline.run import estimate
from causalq.words import listing


def cut_notes(estimates: Estimates) -> Iterator[Note]:
    """No note is given if the query could not take the variables as numbers."""
    analysis = estimates.analysis
    sample = estimates.analysis.sample
    assert sample is not None and sample.uncut is not None
    raw = sample.uncut
    cuts = sample.model.cuts
    names = [name for name in sample.model.graph.sort(cuts) if name in raw.columns and raw.is_numeric(name)]
    rows = sample._replace(units=raw, replication=Replication())
    ask = partial(analysis.but, sample=rows, method="regression", back_end="chain", order=None, bootstrap=None)
    with suppress(CausalqError, np.linalg.LinAlgError), np.errstate(all="ignore"):
        model = _with_curves(ask(model=with_measurements(sample.model, names, {})), names)
        values = []
        influences = []
        for columns in ({}, {name: _band_means(raw, name, cuts[name]) for name in names}):
            other = ask(model=model, columns=columns)
            if not other.has_its_columns:
                return
            again = estimate(other, estimates.regimes)
            assert isinstance(other.estimator, RowEstimator)
            values.append(again.values)
            influences.append(other.estimator.influence_of_rows(again.estimands))
        moved = estimates.values + values[0] - values[1]  # by the raw values, less by their bands' means
        of_the_move = Influence.of_rows(rows, influences[0] - influences[1])
        if move := clear_move(analysis.question, estimates.differences or estimates.outcomes, moved, of_the_move):
            flag = shlex.quote(",".join(map(quoted, names)))
            lines = listing(f"'{name}: numeric'" for name in names)
            text = (
                f"the cuts of {listing(names)} are too coarse, and it matters: by the raw values, {move}. In place of "
                f"the cuts, write {lines} under 'variables' or add --numeric {flag}, and use --method doubly-robust"
            )
            yield Note("coarse cuts", text, names_a_method=True)


def _with_curves(analysis: Analysis, names: Sequence[str]) -> CausalModel:
    """Wherever a formula has one of some variables, give it a spline, and a slope for each treatment."""
    model = analysis.model
    question = analysis.question
    assert isinstance(analysis.estimator, RowEstimator)
    formulas = dict(model.regressions)
    for formula, _ in analysis.estimator.back_end.formulas():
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
    sums = np.bincount(bands, np.nan_to_num(values))
    counts = np.bincount(bands, ~np.isnan(values))
    return np.asarray(np.where(np.isnan(values), np.nan, (sums / counts)[bands]))
