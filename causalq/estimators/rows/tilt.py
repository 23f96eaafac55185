"""Tilt the target population towards the units that could have had any treatment.

Each unit counts by h(e), for its propensity score e. For the overlap population h = e (1 - e), or with more arms
1 / sum(1 / e) (Li, Morgan and Zaslavsky, JASA 113, 2018; Li and Li, Annals of Applied Statistics 13, 2019). With
trimming h is 1 or 0 (Crump, Hotz, Imbens and Mitnik, Biometrika 96, 2009). A row's term becomes

    (h + h'(e) (X - e)) * plug-in + h * corrections

The part in h' has a mean of 0. It takes the first-order error of the fitted e out of the estimate, and puts e's
sampling error into the standard error. Trimming has no derivative, so there h' is that of a smoothed step (Yang and
Ding, Biometrika 105, 2018).
"""

from typing import NamedTuple

import numpy as np

from causalq.data.study import Study
from causalq.data.tally import Codes
from causalq.data.units import Units
from causalq.errors import InputError
from causalq.estimators.nuisance.conditional import Pillow
from causalq.estimators.nuisance.nuisances import Folds, Learned, Nuisances
from causalq.estimators.nuisance.regression import Regressed
from causalq.estimators.rows.baseline import Stratified, without_bystanders
from causalq.estimators.rows.terms import Correction
from causalq.model.causal_model import CausalModel
from causalq.model.query import Query
from causalq.model.regression import Regression
from causalq.model.table import ROW, Array

_STEP_WIDTH = 0.35  # in log odds; a stratum whose own log odds are known better gets that standard error
_TINY = 1e-12


def obstacle_to_a_score(model: CausalModel, query: Query) -> str | None:
    """Say why a question has no one propensity score, if it has none."""
    if model.waves:
        return "over waves each treatment has a propensity score of its own"
    if len(query.do) != 1 or query.policies:
        return "a propensity score needs exactly one treatment, and no policies"
    if query.do[0] in model.numeric:
        return f"{query.do[0]} is numeric, so it has no propensity score"
    return "--among names whom the answer is about" if query.among else None


class Scores(NamedTuple):
    """The propensity scores of some rows, as arms by rows. They are NaN where a covariate is missing."""

    pillow: Pillow
    rows: Codes
    values: Array
    formula: Regression | None


def pillow_of_the_treatment(model: CausalModel, within: Stratified) -> Pillow:
    """Its inputs are the baseline covariates that the answer uses, and that the treatment may depend on."""
    (treatment,) = within.question.query.do
    within = without_bystanders(model, within) if treatment in within.whole.district_of else within
    is_random = treatment in within.whole.district_of
    return Pillow(treatment, within.whole.sort(within.pillow(treatment) & within.baseline) if is_random else (), ())


def scores_of(model: CausalModel, pillow: Pillow, units: Units, parts: Folds, nuisances: Nuisances) -> Scores:
    """Fit the treatment as the method fits any variable. The doubly robust method has that fit already."""
    formula = model.regressions.get(pillow.node)
    formula = formula if formula is not None and formula.variables <= set(pillow.covariates) else None
    fit = nuisances.table_of(pillow, units, model.sizes, formula)
    is_known = units.complete(pillow.covariates)[parts.rows]
    known = parts.only(is_known)
    table = fit.tabulated(known) if isinstance(fit, Learned) else fit.table(known.rows, {}, "best")
    values = np.full((model.sizes[pillow.node], len(parts.rows)), np.nan)
    values[:, is_known] = table.spread((pillow.node, ROW), {pillow.node: len(values), ROW: len(known.rows)})
    return Scores(pillow, parts.rows, values, fit.regression if isinstance(fit, Regressed) else None)


class Tilt(NamedTuple):
    """Each array has an entry for each term. They are scaled, so that a plug-in of 1 has a mean of 1."""

    weights: Array  # h
    of_plug_in: Array  # h + h'(e) (X - e)
    is_bounded: bool  # is h / e at most 1, so that no weight can be large?

    @classmethod
    def of(cls, scores: Scores, study: Study, model: CausalModel, units: Units, target_weights: Array) -> Tilt:
        e = np.nan_to_num(scores.values).clip(_TINY, 1 - _TINY)
        received = units.columns[scores.pillow.node][scores.rows]
        residuals = ((received == np.arange(len(e))[:, None]) - e) * (received >= 0)
        if study.trim is None:
            weights = 1 / (1 / e).sum(0)
            weights[weights <= _TINY] = 0
            slopes = (weights / e) ** 2
        else:
            is_inside = e >= study.trim - _TINY
            weights = np.asarray(is_inside.all(0), float)
            width = _step_widths(scores, study.trim, model, units)
            distances = (np.log(e / (1 - e)) - np.log(study.trim / (1 - study.trim))) / width
            others_are_inside = is_inside.sum(0) - is_inside == len(e) - 1
            slopes = others_are_inside * np.exp(-(distances**2) / 2) / (np.sqrt(2 * np.pi) * width * e * (1 - e))
        of_plug_in = weights + (slopes * residuals).sum(0)
        total = of_plug_in @ target_weights
        if not weights.any() or total <= 0:
            raise InputError(_nobody(scores.pillow.node, study.trim))
        return cls(weights / total, of_plug_in / total, study.trim is None)

    def applied(self, correction: Correction, rows: slice) -> Correction:
        weighted_residuals, weights, flows, capped, unsupported, absent = (
            self.weights[rows] * each for each in correction
        )
        strained = 0.0 if self.is_bounded else 1.0
        return Correction(weighted_residuals, weights, flows, capped * strained, unsupported * strained, absent)


def _step_widths(scores: Scores, trim: float, model: CausalModel, units: Units) -> Array | float:
    covariates = scores.pillow.covariates
    if not model.numeric.isdisjoint(covariates):
        return _STEP_WIDTH
    strata, _ = units.strata(covariates, model.sizes)
    alike = np.bincount(strata, units.counts)[strata[scores.rows]]
    return np.asarray(1 / np.sqrt(alike * trim * (1 - trim)).clip(1 / _STEP_WIDTH))


def _nobody(treatment: str, trim: float | None) -> str:
    if trim is None:
        return f"the covariates settle {treatment} for every unit, so there is no overlap population"
    return (
        f"hardly any unit has a propensity score of {trim:g} or more for each value of {treatment}; give a smaller "
        "--trim, or use --population overlap"
    )
