"""An effect from data: fit the kernels that the question needs, run EID, and put intervals on the rows."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from causalq.answers.contrasts import comparison_for, contrasts
from causalq.answers.exact import answer
from causalq.answers.job import Request, prepare
from causalq.data.options import DataOptions
from causalq.estimators.estimand import Estimand
from causalq.estimators.likelihood import Likelihood
from causalq.estimators.uncertainty import IntervalOptions, uncertainty_of
from causalq.model.causal_model import CausalModel
from causalq.questions.question import Question
from causalq.results.effect import Effect, frozen, listed
from causalq.words import whole_if_possible


def estimated_effect(
    model: CausalModel, question: Question, request: Request, data: DataOptions, options: IntervalOptions
) -> Effect:
    estimator = Likelihood(model, question, data, resamples=options.bootstrap is not None)
    model, query = estimator.model, question.query
    comparison = comparison_for(model, query, request.reference)
    job = prepare(estimator.fitted_model(), question, request, "table")
    estimand = Estimand(model, question, job.order, request.memory)
    estimand.check_size(request.memory)
    gaps = estimator.why_undefined(estimand)
    effect = answer(job, name_open_rows=not gaps)
    shape = listed(effect).shape
    values = np.where(np.isnan(estimator.values(estimand)), np.nan, np.ma.filled(listed(effect), np.nan).ravel())
    found = uncertainty_of(estimator, estimand, values, comparison.partners if comparison else None, options)
    p, se, low, high = (frozen(part.reshape(shape), np.isnan(values).reshape(shape)) for part in found.rows)
    return replace(
        effect,
        p=p,
        se=se,
        low=low,
        high=high,
        contrasts=contrasts(model, query, comparison, found.differences, found.ratios) if comparison else (),
        n=whole_if_possible(estimator.units),
        level=options.level,
        notes=(*estimator.notes, *effect.notes, *gaps, *found.notes),
    )
