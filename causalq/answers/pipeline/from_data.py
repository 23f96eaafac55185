"""Work out the runs of a question from data, with an estimator."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from causalq.estimators.estimand import Estimand
from causalq.estimators.estimator import Estimator
from causalq.estimators.uncertainty import errors_of
from causalq.model.table import Array
from causalq.pipeline.exact import answer, bare_effect, tabulated_q
from causalq.pipeline.from_model import BELOW_ROUNDING, Runs, elimination_only, estimands_for, quantities_in
from causalq.pipeline.job import prepare
from causalq.pipeline.request import Request
from causalq.planning.width import width_of
from causalq.questions.intervention import Intervention
from causalq.questions.question import Question
from causalq.results.effect import Effect

OUT_OF_RANGE = (
    "an estimate comes of a subtraction, and fell outside the range of the target; it is shown at the edge, and is not "
    "to be trusted. Either the sample is too small for this question, or the graph is wrong"
)


def runs_on_data(estimator: Estimator, questions: Sequence[Question], request: Request) -> Runs:
    """Estimate some questions, with their errors. A plain effect from one fitted model also gets that model's q."""
    study, job = request.study, None
    assert study is not None
    if isinstance(questions[0], Intervention) and (fitted := estimator.fitted_model()) is not None:
        job = prepare(fitted, questions[0], request, "table")
        request = request._replace(order=job.order)
    estimands, notes = estimands_for(estimator.model, questions, request)
    for estimand in estimands:
        estimator.check_cost(estimand)
    values = np.concatenate([estimator.values(estimand) for estimand in estimands])
    support_notes = estimator.support_notes(estimands) if request.with_notes else []
    if job is None:
        joint = _joint(estimator, estimands, request)
        if np.isnan(values).any() and not support_notes:
            support_notes.append("a row whose condition never occurs is undefined")
    else:  # a model's answer knows of more conditions that cannot occur
        joint, count = answer(job, name_open_rows=not support_notes), estimands[0].count
        values[:count] = np.where(np.isnan(values[:count]), np.nan, quantities_in(joint, estimands[0]))

    least, most = np.concatenate([_range(estimand) for estimand in estimands], axis=1)
    inside = np.clip(values, least, most)
    if (np.abs(values - inside) > BELOW_ROUNDING * np.concatenate([each.ranges for each in estimands])).any():
        support_notes.append(OUT_OF_RANGE)
    errors, seed_notes = errors_of(estimator, estimands, study)
    return Runs(estimands, inside, errors, joint, [*notes, *joint.notes, *support_notes, *seed_notes])


def _joint(estimator: Estimator, estimands: Sequence[Estimand], request: Request) -> Effect:
    first, model = estimands[0], estimator.model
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
