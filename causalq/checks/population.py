"""Describe a population that the propensity score defines, and offer one where overlap is poor."""

import shlex
from collections.abc import Mapping

import numpy as np

from causalq.estimators.rows.estimator import RowEstimator
from causalq.estimators.rows.tilt import obstacle_to_a_score
from causalq.model.notation import setting_text
from causalq.pipeline.analysis import Analysis
from causalq.results.effect import CovariateMeans, TargetPopulation

_USUAL_TRIM = 0.1  # for two arms; Crump and others' rule of thumb


def population_of(analysis: Analysis) -> TargetPopulation:
    estimator = analysis.estimator
    study = analysis.request.study
    assert isinstance(estimator, RowEstimator) and estimator.back_end.tilt is not None and study is not None
    back_end = estimator.back_end
    sample = estimator.sample
    tilt = estimator.back_end.tilt.weights
    everyone = back_end.population.target_weights
    here = everyone * tilt
    means = []
    for name, state, values in sample.covariate_columns(back_end.scores().pillow.covariates, back_end.population.rows):
        known = ~np.isnan(values)
        mean, own = (float(np.average(values[known], weights=each[known])) for each in (everyone, here))
        spread = np.sqrt(np.average((values[known] - mean) ** 2, weights=everyone[known]))
        means.append(CovariateMeans(name, mean, own, float((own - mean) / spread) if spread else 0.0, state))
    share = float(here.sum() ** 2 / (here @ tilt))  # Kish's, which for weights of 0 and 1 is the share that has 1
    return TargetPopulation("overlap" if study.trim is None else "trimmed", study.trim, share, tuple(means))


def other_populations(analysis: Analysis, scarce: Mapping[str, str]) -> str:
    """Return the end of a note on poor overlap. Some units have almost no probability of the `scarce` treatment."""
    model = analysis.with_states
    query = analysis.request.query
    study = analysis.request.study
    assert study is not None
    if study.is_tilted or "trim" in study.lacks or obstacle_to_a_score(model, query) is not None:
        return ""
    (treatment,) = query.do
    trim = 2 * _USUAL_TRIM / model.sizes[treatment]
    if isinstance(estimator := analysis.estimator, RowEstimator) and estimator.has_scores:
        has_low_scores = (estimator.back_end.scores().values < trim).any()
        if not has_low_scores:  # then it is the probability of being recorded that is low
            return ""
    offer = (
        f". To ask about the units that could have had any value of {treatment}, add --population overlap, or --trim "
        f"{trim:.1g}"
    )
    if query.through or model.graph.spouses[treatment] or set(scarce) != {treatment}:
        return offer
    return f"{offer}; or, for those that had that value, --among {shlex.quote(setting_text(scarce.items()))}"
