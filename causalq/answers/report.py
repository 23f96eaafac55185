"""Gather the parts of a report. One that is too costly, or cannot be had, says why and stops no other."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from causalq import progress
from causalq.answers.bounded.effect import bounds_analysis, bounds_of
from causalq.answers.hidden_cause import Comparison, comparisons_in
from causalq.answers.implications import Checks, listed_checks, tested_checks
from causalq.answers.iv.choice import has_an_estimate, with_free_treatment
from causalq.answers.iv.effect import instrumental_effect
from causalq.answers.sensitivity import estimated, with_strengths
from causalq.answers.verdict import verdict_on, verdict_on_regimes
from causalq.bounding.consistency import Breach, NoBoundsError
from causalq.checks.query import default_treatment_notes
from causalq.data.study import Needs, Sample, Study
from causalq.diagnostics.premises import Premises, variables_to_test
from causalq.errors import CausalqError, InputError, LimitError
from causalq.estimators.methods import METHODS
from causalq.estimators.rows.estimator import RowEstimator
from causalq.graph.walks import NOBODY
from causalq.identify.hedge import NodeQuery, NotIdentifiableError
from causalq.model.causal_model import CausalModel
from causalq.model.policy import Policy
from causalq.model.query import Query, is_plain, nodes_of
from causalq.notes import Kind
from causalq.pipeline.analysis import Analysis, analysis_of
from causalq.pipeline.estimates import Estimates
from causalq.pipeline.request import Request
from causalq.results.bounds import Bounds
from causalq.results.effect import Effect
from causalq.results.instrumental import InstrumentalEffect
from causalq.results.mediation import Mediation
from causalq.results.sensitivity import Sensitivity
from causalq.results.verdict import Verdict
lazy from causalq.data.reader import read_sample
lazy from causalq.data.stacked import read_stacked

# What a reviewer asks of a study: its estimate by the other methods, and how wrong its graph may be.

_MOST_ROWS = 20_000  # distinct ones, for a method that was not asked for
_MOST_VARIABLES = 80
_BANDS = 20  # of propensity scores
_MOST_JOINED = 5  # variables in a district, for the likelihood to be quick


class ByMethod(NamedTuple):
    method: str
    comparisons: Sequence[Comparison]
    result: Effect | Mediation


class Propensities(NamedTuple):
    """For each arm, the share of its units in each band of the probability of one `state` of the treatment."""

    treatment: str
    state: str
    middles: Sequence[float]  # of the bands
    shares: Mapping[str, Sequence[float]]


class SecondLooks(NamedTuple):
    by_method: Sequence[ByMethod] = ()  # the report's own first
    skipped: Sequence[str] = ()  # the methods that would cost too much
    sensitivity: Sensitivity | None = None
    complete_cases: ByMethod | None = None  # beside an answer over imputations
    propensities: Propensities | None = None


def second_looks(
    analysis: Analysis, result: Effect | Mediation, estimates: Estimates, like: Sequence[str]
) -> SecondLooks:
    """The `analysis` has the data as they were read. That of a curve's estimates has those of its last time."""
    sensitivity = None
    assert analysis.method is not None and analysis.sample is not None
    if len(analysis.request.query.target) > 1 or not (own := list(comparisons_in(estimates))):
        return SecondLooks()
    with suppress(LimitError, *([] if like else [InputError])):
        sensitivity = with_strengths(estimates, like)
    by_method = [ByMethod(analysis.method, own, result)]
    fitted = {analysis.method: estimates}
    skipped = []
    for done, method in enumerate(method for method in METHODS if method != analysis.method):
        with suppress(CausalqError), progress.part(done, len(METHODS)):
            if (other := _by(analysis, method)) is not None and _is_costly(other):
                skipped.append(method)
            elif other is not None:
                its_result, found = estimated(other)
                by_method.append(ByMethod(method, list(comparisons_in(found.estimates)), its_result))
                fitted[method] = found.estimates
    propensities = _propensities(fitted.get("doubly-robust") or fitted.get("regression") or estimates)
    by_method = [each for each in by_method if each.comparisons]
    return SecondLooks(by_method, skipped, sensitivity, _of_complete_cases(analysis), propensities)


def _of_complete_cases(analysis: Analysis) -> ByMethod | None:
    sample = analysis.sample
    assert sample is not None and analysis.method is not None
    if sample.copies is None or (units := sample.copies.complete_cases) is None or not units.mass.any():
        return None
    with suppress(CausalqError):
        complete = sample.with_units(units)._replace(account=sample.account._replace(units=float(units.counts.sum())))
        result, found = estimated(analysis.but(sample=complete, bootstrap=None))
        return ByMethod(analysis.method, list(comparisons_in(found.estimates)), result)
    return None


def _propensities(estimates: Estimates) -> Propensities | None:
    estimator = estimates.analysis.estimator
    if not isinstance(estimator, RowEstimator) or not estimator.has_scores:
        return None
    units = estimator.sample.rows
    scores = estimator.back_end.scores()
    if not (pillow := scores.pillow).covariates:
        return None
    states = estimator.model.states[pillow.node]
    arms, mass = units.columns[pillow.node][scores.rows], estimator.back_end.population.weights
    if estimator.back_end.population.term_of_row is not None:  # rows of several arms share a term
        terms = estimator.back_end.population.term_of_row
        scores = scores._replace(values=scores.values[:, terms])
        arms, mass = units.columns[pillow.node], units.mass * (terms >= 0)
    edges = np.linspace(0, 1, _BANDS + 1)
    shares = {}
    for number, state in enumerate(states):
        counts, _ = np.histogram(scores.values[-1], edges, weights=mass * (arms == number))
        shares[state] = (counts / max(counts.sum(), 1e-300)).tolist()
    return Propensities(pillow.node, states[-1], ((edges[1:] + edges[:-1]) / 2).tolist(), shares)


def _by(analysis: Analysis, method: str) -> Analysis | None:
    """Return the analysis by another method, if that applies to the columns that were read, and differs."""
    study = analysis.request.study
    sample = analysis.sample
    assert study is not None and sample is not None
    other = analysis.but(method=method, bootstrap=None, hidden_states=None)
    assert other.estimator is not None
    names = other.estimator.needs.names
    columns = sample.rows.columns
    if not names <= columns.keys() & (sample.model.declared.keys() | sample.model.numeric):
        return None
    has_missing = not sample.rows.complete(names)[sample.rows.mass > 0].all()
    if has_missing and not (study.keeps_missing or sample.model.ends or sample.model.event_times):
        return None
    return other if method != "hidden-causes" or _most_joined(other) > _MOST_JOINED else None


def _most_joined(analysis: Analysis) -> int:
    return max((len(analysis.model.graph.district_of[name]) for name in analysis.fitted), default=0)


def _is_costly(analysis: Analysis) -> bool:
    assert analysis.sample is not None and analysis.estimator is not None
    times = len(analysis.request.shown.times) or 1
    rows = len(analysis.sample.rows) * (
        times * max(analysis.model.waves.count, 1) if analysis.method != "regression" else 1
    )
    rows *= 1 if analysis.sample.copies is None else analysis.sample.copies.count
    is_large = rows > _MOST_ROWS or len(analysis.estimator.needs.names) > _MOST_VARIABLES
    return is_large or (analysis.method == "likelihood" and _most_joined(analysis) > _MOST_JOINED)


_MOST_SPARE = 40  # variables


class Answer(NamedTuple):
    shown: Query  # as it was asked, with whole series where the verdict has each wave
    verdict: Verdict
    policies: Sequence[Policy]
    result: Effect | Mediation | Bounds | None = None
    obstacle: str | None = None  # why there is no result, where one could be expected
    analysis: Analysis | None = None  # if it came as far as that
    breaches: Sequence[Breach] = ()
    looks: SecondLooks = SecondLooks()
    by_instrument: InstrumentalEffect | None = None
    kinds_of_note: Collection[Kind] = ()  # on an estimate


class Findings(NamedTuple):
    model: CausalModel
    answer: Answer | None  # None if nothing was asked
    checks: Checks
    study: Study | None
    sample: Sample | None
    notes: tuple[str, ...]

    @property
    def result(self) -> Effect | Mediation | Bounds | None:
        return None if self.answer is None else self.answer.result

    @property
    def breaches(self) -> Sequence[Breach]:
        return () if self.answer is None else self.answer.breaches

    @property
    def is_an_estimate(self) -> bool:
        by_instrument = self.answer is not None and self.answer.by_instrument is not None
        return self.study is not None and (by_instrument or isinstance(self.result, Effect | Mediation))


def gather(
    model: CausalModel, request: Request | None, study: Study | None, using: Sequence[str], like: Sequence[str]
) -> Findings:
    """`using` names any instruments, and `like` the covariates to compare a hidden cause with."""
    answer = None if request is None else _answer(model, request, like)
    notes = [] if request is None else default_treatment_notes(model, request.query)
    if request is not None and answer is not None and not answer.verdict.identifiable:
        answer, of_instrument = _with_instrument(model, request, answer, using)
        notes += of_instrument
    elif using:
        notes.append("the report needs no instrument, so --using is not used")
    analysis, result = (None, None) if answer is None else (answer.analysis, answer.result)
    if request is not None and answer is not None and result is not None:
        notes += [*result.notes, *_unused(request, answer.verdict)]
    sample = None
    premises = None
    if analysis is not None and analysis.sample is not None:
        sample = analysis.sample
        premises = analysis.premises
    elif study is not None and _asks_about_events(model, request):
        if answer is None or answer.by_instrument is None:
            notes.append(
                "the data were not read: records that an event ends serve only for an effect that is identifiable"
            )
    elif study is not None:
        try:
            sample, premises = _read_for_tests(model, request, study)
        except LimitError as error:
            notes.append(f"the data were not read: {error}")
    if sample is None or premises is None:
        return Findings(model, answer, listed_checks(model), study, None, tuple(dict.fromkeys(notes)))
    if result is None:
        notes = [*notes, *sample.notes]
        premises = premises._replace(fitted=NOBODY)
    return Findings(model, answer, tested_checks(model, premises), study, sample, tuple(dict.fromkeys(notes)))


def _with_instrument(
    model: CausalModel, request: Request, answer: Answer, using: Sequence[str]
) -> tuple[Answer, Sequence[str]]:
    """Add the estimate by any instruments, and return its notes. It stands in for bounds that would need cuts."""
    query = request.query
    study = request.study
    if study is None or not is_plain(query) or not (using or has_an_estimate(model, query, study.id is not None)):
        return answer, ()
    request = request._replace(query=with_free_treatment(query), study=replace(study, population="all", trim=None))
    if request.rolled is not None:
        request = request._replace(rolled=request.rolled._replace(query=with_free_treatment(request.shown)))
    try:
        effect = instrumental_effect(model, request, using)
    except CausalqError as error:
        return answer, [f"there is no estimate by an instrument: {error}"]
    return answer._replace(by_instrument=effect, obstacle=answer.obstacle if answer.breaches else None), effect.notes


def _answer(model: CausalModel, request: Request, like: Sequence[str]) -> Answer:
    query = request.query
    verdict = verdict_on(model, query) if is_plain(query) else verdict_on_regimes(model, query, request.policies)
    answer = Answer(request.shown, verdict, request.policies)
    if (model.parameters is None and request.study is None) or not (verdict.identifiable or is_plain(query)):
        return answer
    try:
        spare = model.graph.ancestors(query.target + query.given)  # for the other methods
        spare = spare if len(spare) <= _MOST_SPARE else NOBODY
        analysis = analysis_of(model, request, spare) if verdict.identifiable else bounds_analysis(model, request)
        answer = answer._replace(analysis=analysis)
        if verdict.identifiable:
            result, found = estimated(analysis)
            looks = SecondLooks() if analysis.sample is None else second_looks(analysis, result, found.estimates, like)
            return answer._replace(result=result, looks=looks, kinds_of_note={note.kind for note in found.notes})
        bounds, breaches = bounds_of(analysis, needs_witness=False)
        return answer._replace(result=bounds, breaches=breaches)
    except NotIdentifiableError as error:  # the data brought in a state that the graph alone does not have
        return answer._replace(verdict=Verdict(query, error.hedge, conflict=error.conflict))
    except NoBoundsError as error:
        return answer._replace(obstacle=str(error), breaches=[] if error.breach is None else [error.breach])
    except LimitError as error:
        return answer._replace(obstacle=str(error))


def _unused(request: Request, verdict: Verdict) -> list[str]:
    if not verdict.identifiable:
        chosen = {} if request.study is None else request.study.chosen
        flags = (name for name in ("method", "bootstrap", "population", "trim") if name in chosen)
        return [f"the effect is not identifiable, and its bounds do not use --{name}" for name in flags]
    notes = [f"the effect is identifiable, so '{each}' is neither used nor tested" for each in request.assumptions]
    if request.witness is not None:
        notes.append("the effect is identifiable, so no witnesses were saved")
    return notes


def _asks_about_events(model: CausalModel, request: Request | None) -> bool:
    asked = model.graph.nodes if request is None else request.query.target + request.query.do + request.query.given
    return not model.ends.union(model.event_times).isdisjoint(asked)


def _read_for_tests(model: CausalModel, request: Request | None, study: Study) -> tuple[Sample, Premises]:
    """Read data that no answer has read. Only the query's variables then need columns; with no query, all do."""
    graph = model.graph
    query = NodeQuery(frozenset(graph.nodes), NOBODY) if request is None else nodes_of(request.query)
    needs = Needs(also=list(query.target | query.do | query.given), tested=variables_to_test(graph, NOBODY, query))
    read = read_sample if study.imputed is None else read_stacked
    sample = read(study, model, needs._replace(may_be_numeric=lambda: graph.nodes if request is None else ()))
    return sample, Premises(graph, NOBODY, query, sample.subsample)
