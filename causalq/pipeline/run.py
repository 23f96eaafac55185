"""`estimate` is the one entry from an analysis to its estimates."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace
from functools import partial

import numpy as np

from causalq.data.study import Study
from causalq.estimators.estimand import Estimand
from causalq.estimators.estimator import Estimator
from causalq.inference.bootstrap import generator_of, random_seed, replicates_of
from causalq.inference.quantities import Errors
from causalq.model.table import Array
from causalq.notes import Note, noted
from causalq.pipeline.analysis import Analysis
from causalq.pipeline.estimates import BELOW_ROUNDING, Estimates, elimination_only, estimands_for
from causalq.pipeline.exact import answer, bare_effect, tabulated_q
from causalq.pipeline.from_model import from_model, quantities_in
from causalq.pipeline.job import prepare
from causalq.pipeline.regimes import Regimes, regimes_of
from causalq.pipeline.request import Request
from causalq.planning.width import width_of
from causalq.questions.intervention import Intervention
from causalq.results.effect import Effect
lazy from causalq.pipeline.curves import over_time
lazy from causalq.pipeline.pooling import over_copies

_OUT_OF_RANGE = (
    "an estimate comes of a subtraction, and fell outside the range of the outcome; it is shown at the edge, and is "
    "not to be trusted. Either the sample is too small for this question, or the graph is wrong"
)


def estimate(analysis: Analysis, regimes: Regimes | None = None, reusing: Estimates | None = None) -> Estimates:
    """Answer an analysis in each regime, from its data or from the model's own numbers. No check is run.

    The `regimes` are by default those that it asks for. `reusing` came from the same rows, and lends its fits.
    """
    if regimes is None:
        analysis.question.check_states(analysis.with_states)
        regimes = regimes_of(*analysis.shown)
    if analysis.sample is not None and analysis.sample.copies is not None:
        return over_copies(analysis, regimes, estimate)
    analysis, seed_notes = _seeded(analysis)
    if analysis.horizon is None and analysis.request.shown.times:
        estimates = over_time(analysis, regimes, estimate)
    elif analysis.estimator is None:
        estimates = from_model(analysis, regimes)
    else:
        estimates = _from_data(analysis, regimes, None if reusing is None else reusing.analysis.estimator)
    estimates.notes = [*estimates.notes, *seed_notes]
    return estimates


def _seeded(analysis: Analysis) -> tuple[Analysis, list[Note]]:
    """Give a bootstrap its seed, which then serves at every time of a curve."""
    study = analysis.request.study
    estimator = analysis.estimator
    if study is None or estimator is None or study.bootstrap is None or study.seed is not None:
        return analysis, []
    seed, notes = (estimator.seed, []) if estimator.seed is not None else random_seed()
    return analysis._replace(request=analysis.request._replace(study=replace(study, seed=seed))), notes


def _from_data(analysis: Analysis, regimes: Regimes, reusing: Estimator | None) -> Estimates:
    """A plain effect from one fitted model also gets that model's q."""
    estimator = analysis.estimator
    request = analysis.request
    study = analysis.request.study
    assert estimator is not None and analysis.sample is not None and study is not None
    estimator.fit(analysis.sample, reusing)
    questions = regimes.questions(analysis.question)
    job = None
    if isinstance(questions[0], Intervention) and (fitted := estimator.fitted_model()) is not None:
        job = prepare(fitted, questions[0], request, "table")
        request = request._replace(order=job.order)
    estimands, order_notes = estimands_for(estimator.model, questions, request)
    notes = noted("query", order_notes)
    for estimand in estimands:
        estimator.check_cost(estimand)
    values = np.concatenate([estimator.values(estimand) for estimand in estimands])
    find_joint: Callable[[], Effect] = partial(_joint, estimator, estimands, request)
    if job is not None:  # a model's answer knows of more conditions that cannot occur
        joint = answer(job, name_open_rows=not np.isnan(values).any())
        count = estimands[0].count
        values[:count] = np.where(np.isnan(values[:count]), np.nan, quantities_in(joint, estimands[0]))
        notes += noted("exact", joint.notes)
        find_joint = partial(copy, joint)

    least, most = np.concatenate([_range(estimand) for estimand in estimands], axis=1)
    inside = np.clip(values, least, most)
    if (np.abs(values - inside) > BELOW_ROUNDING * np.concatenate([each.ranges for each in estimands])).any():
        notes.append(Note("out of range", _OUT_OF_RANGE))
    return Estimates(
        analysis, regimes, estimands, inside, find_joint, notes, partial(_errors, estimator, estimands, study)
    )


def _errors(estimator: Estimator, estimands: Sequence[Estimand], study: Study) -> Errors:
    """Return the influence on the quantities of all the estimands, numbered in a row, and any replicates of them."""
    replication = estimator.sample.replication
    if replication.differs_by_arm:
        freedom = np.array([replication.freedom(at) for each in estimands for at in each.arms()])
    else:
        freedom = np.full(sum(estimand.count for estimand in estimands), replication.freedom())
    freedom = np.minimum(freedom, estimator.freedom(estimands))
    replicates = None
    if study.bootstrap is not None and study.seed is not None:
        draw = partial(_replicate, estimator, estimands)
        replicates = replicates_of(draw, study.bootstrap, study.seed, study.first_replicate)
    return Errors(estimator.influence(estimands), study.level, freedom, replicates)


def _replicate(estimator: Estimator, estimands: Sequence[Estimand], seed: int, number: int) -> Array:
    """Redraw the rows and fit again. The result depends on the seed and the number, and not on the cores."""
    refitted = copy(estimator)
    sample = refitted.sample.resampled(generator_of(seed, number))
    if not all(sample.rows.complete(names).any() for names in refitted.needs.tables):
        return np.full(sum(estimand.count for estimand in estimands), np.nan)
    refitted.fit(sample)
    return np.concatenate([refitted.values(estimand) for estimand in estimands])


def _joint(estimator: Estimator, estimands: Sequence[Estimand], request: Request) -> Effect:
    first = estimands[0]
    model = estimator.model
    if (elimination := estimator.elimination()) is not None:
        return bare_effect(request.query, *elimination)
    if not isinstance(first.question, Intervention):
        distinct = {id(plan): plan for each in estimands for plan in each.plans}
        return elimination_only(model, request.query, [each.question for each in estimands], distinct.values())
    (plan,) = first.plans
    joint = bare_effect(request.query, plan.order, width_of(plan, first.sizes, plan.seconds))
    if not first.rows or (tables := estimator.joint_tables(first)) is None:
        return joint
    q, saved = tabulated_q(model, first.question, *tables)
    return replace(joint, q=q, model=saved)


def _range(estimand: Estimand) -> Array:
    """Return the least and the most that each quantity can be. Only a subtraction is held to that."""
    ends = np.full((2, estimand.count), [[-np.inf], [np.inf]])
    if len(estimand.question.products) > 1:
        ends[:, : estimand.rows] = [[0.0], [1.0]]
        if estimand.scores is not None:
            scale = estimand.model.scales.get(estimand.question.query.target[0])
            values = estimand.scores if scale is None else scale.extremes
            ends[:, estimand.rows :] = [[min(values)], [max(values)]]
    return ends
