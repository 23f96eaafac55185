"""Run every check on some estimates, and gather the notes."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from causalq.checks.follow_up import follow_up_of, once_for_all_waves
from causalq.checks.query import query_notes, zero_notes
from causalq.checks.support import support_notes
from causalq.checks.weights import WeightsChecked, checked_weights
from causalq.data.replication import replication_notes
from causalq.data.tally import Mask
from causalq.diagnostics.premises import premise_notes
from causalq.estimators.estimator import districts_of
from causalq.estimators.methods import METHODS
from causalq.graph.walks import Nodes
from causalq.inference.quantities import EDGE, RegimeOutcomes
from causalq.model.causal_model import CausalModel
from causalq.model.query import Query, notation
from causalq.notes import Note, noted
from causalq.pipeline.analysis import Analysis
from causalq.pipeline.estimates import Estimates
from causalq.questions.question import Question
from causalq.results.effect import Balance, Overlap
from causalq.words import counted, listing, shortened
lazy from causalq.checks.cuts import cut_notes
lazy from causalq.checks.misfit import misfit_notes, restart_notes
lazy from causalq.checks.regressions import regression_notes
lazy from causalq.estimators.rows.baseline import stratified

_MUCH = 1.3  # the factor by which smoothing must move a standard error to get a note


class Checked(NamedTuple):
    estimates: Estimates
    notes: Sequence[Note]
    overlap: tuple[Overlap, ...]
    balance: tuple[Balance, ...]
    follow_up: Mapping[str, Any]  # the fields of a result that say how the units were followed


def checked(estimates: Estimates) -> Checked:
    """A curve is checked at its last time, and imputations in their first copy."""
    last = estimates.last or estimates
    weights = checked_weights(last)
    follow_up, thin = follow_up_of(estimates.whole or estimates.analysis, estimates.regimes)
    notes = dict.fromkeys(
        [*map(partial(_in_one_copy, estimates), _notes_on(last, weights)), *estimates.notes, *noted("follow-up", thin)]
    )
    return Checked(
        estimates, once_for_all_waves(last.analysis.model, notes), weights.overlap, weights.balance, follow_up
    )


def _in_one_copy(estimates: Estimates, note: Note) -> Note:
    """A note that quotes an estimate must say that it is not the pooled one."""
    if estimates.imputation is None or note.kind not in ("misfit", "coarse cuts"):
        return note
    return note._replace(text=f"in the first imputed copy, {note.text}")


def _notes_on(estimates: Estimates, weights: WeightsChecked) -> Iterator[Note]:
    analysis = estimates.analysis
    yield from noted("query", query_notes(analysis.model, analysis.with_states, analysis.request))
    yield from sample_notes(analysis)
    if analysis.estimator is None or estimates.errors is None:
        yield from estimates.notes
        return
    of_the_fit = analysis.estimator.own_notes(estimates.estimands)
    by_rows = analysis.route is not None and analysis.route.back_end is not None
    if by_rows:  # These checks load the regressions, which a fit of the whole graph does without.
        of_the_fit += regression_notes(estimates)
    yield from of_the_fit
    yield from support_notes(estimates, [*estimates.notes, *of_the_fit])
    yield from weights.notes
    if by_rows or analysis.method != "likelihood":
        yield from misfit_notes(estimates) if by_rows else restart_notes(estimates)
    if analysis.sample is not None and analysis.sample.uncut is not None:
        yield from cut_notes(estimates)
    yield from estimates.notes
    if estimates.probabilities is not None:
        if all(note.kind != "out of range" for note in estimates.notes):
            yield from noted("smoothing", _boundary_notes(estimates.probabilities))
        yield from noted("smoothing", _smoothing_notes(analysis.request.query, estimates.probabilities))
    if estimates.errors.replicates is not None:
        yield from noted("bootstrap", _bootstrap_notes(estimates.outcomes))
    if any(difference.is_forced.any() for difference in estimates.differences):
        yield from noted("forced zero", zero_notes(analysis.model, analysis.question.query, analysis.question.reads))


def sample_notes(analysis: Analysis) -> Iterator[Note]:
    """Yield the notes on the reading, on how few units count, and on what the data deny of the graph."""
    model = analysis.model
    question = analysis.question
    sample = analysis.sample
    method = analysis.method
    if sample is None:
        return
    yield from noted("reading", sample.notes)
    yield from noted("few units", replication_notes(sample.model, question.query, sample.replication))
    if method is not None and METHODS[method].fits_the_graph:
        yield from noted("premise", premise_notes(analysis.premises, partial(_baseline, model, question)))
    else:
        yield from noted("premise", premise_notes(analysis.premises))
    unused = model.graph.sort(districts_of(model, question).intersection(model.regressions))
    if unused and analysis.estimator is not None and not analysis.estimator.regressions:
        text = f"--method {method} does not use the regression of {listing(unused)}"
        yield Note("unused formula", text, names_a_method=True)


def _baseline(model: CausalModel, question: Question) -> Nodes:
    return stratified(model, question).baseline


def _boundary_notes(probabilities: RegimeOutcomes) -> Iterator[str]:
    if np.any(~_is_inside(probabilities) & ~np.isnan(probabilities.value) & (probabilities.variance > 0)):
        yield (
            "an estimate of 0 or 1 rests on cells with no data; its standard error and confidence interval are worked "
            "out with up to half a count in each such cell"
        )


def _is_inside(probabilities: RegimeOutcomes) -> Mask:
    return (probabilities.value > EDGE) & (probabilities.value < 1 - EDGE)


def _smoothing_notes(query: Query, probabilities: RegimeOutcomes) -> Iterator[str]:
    """Say so where errors that are taken at a smoothed fit are much unlike those of the data as they are."""
    if probabilities.errors is None or (unsmoothed := probabilities.errors.influence.unsmoothed) is None:
        return
    smoothed = np.sqrt(probabilities.variance)
    plain = np.sqrt(unsmoothed.covariance(probabilities.places, probabilities.places))
    ratios = np.divide(smoothed, plain, out=np.ones(plain.shape), where=_is_inside(probabilities) & (plain > 0))
    worst = np.unravel_index(np.abs(np.log(np.maximum(ratios, 1e-300))).argmax(), ratios.shape)
    if not 1 / _MUCH < ratios[worst] < _MUCH:
        labels = probabilities.labels
        regime, given, _, target = map(int, worst)
        states = {**labels.regimes[regime].states(query), **labels.given[given], **labels.target[target]}
        verdict = "They are likely too wide" if ratios[worst] > 1 else "Neither is reliable"
        yield (
            "the standard errors and confidence intervals are smoothed, with up to half a count in each empty cell, "
            f"and here that matters: the standard error of {shortened(notation(query, states))} is "
            f"{smoothed[worst]:.2g}, and would be {plain[worst]:.2g} without. {verdict}; fewer variables or merged "
            "categories would leave fewer cells empty"
        )


def _bootstrap_notes(outcomes: Sequence[RegimeOutcomes]) -> Iterator[str]:
    failed = np.any([np.isnan(each.replicates[~np.isnan(each.value)]).any(0) for each in outcomes], axis=0)
    if lost := int(failed.sum()):
        yield f"in {counted(lost, 'replicate')} of {len(failed):,} a row had no estimate; its interval uses the rest"
    if kept := sum(int(each.is_beyond_the_bootstrap.sum()) for each in outcomes):
        yield (
            f"the delta method's interval is given for {counted(kept, 'row')}, whose uncertainty lies in empty cells; "
            "the bootstrap cannot see that"
        )
