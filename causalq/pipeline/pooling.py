"""Estimate from each completed copy of the data, and pool. So every question and method can take imputations."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from math import ceil, sqrt
from typing import NamedTuple

import numpy as np

from causalq import limits, progress
from causalq.data.study import Copies, Sample
from causalq.errors import LimitError
from causalq.inference.jobs import run_all
from causalq.inference.quantities import Errors
from causalq.inference.rubin import copies_for, pooled_influence
from causalq.model.frozen import FrozenMap
from causalq.model.table import Array
from causalq.notes import Note
from causalq.pipeline.analysis import Analysis
from causalq.pipeline.estimates import Estimates
from causalq.pipeline.regimes import Regimes
from causalq.results.deferred import with_fields
from causalq.results.effect import Effect, Imputation
from causalq.words import amount, percent, whole_if_possible

_Estimate = Callable[[Analysis, Regimes, Estimates | None], Estimates]
_MOSTLY_MISSING = 0.6  # of the information


def of_each_copy[Result](
    sample: Sample,
    first: Result,
    job: Callable[[Sample, int], Result],
    missing_information: Callable[[Sequence[Result]], float],
) -> list[Result]:
    """Run a `job` on each copy after the `first`, with its number. Take more copies if much information is missing."""
    copies = sample.copies
    assert copies is not None
    results = [first]

    def go_on_to(count: int) -> None:
        if count > (start := len(results)):
            copies.prepare(count)
            results.extend(
                run_all(partial(_of_a_copy, job, sample, start), count - start, "Estimating from each imputation")
            )

    go_on_to(copies.count)
    if not copies.is_fixed:
        go_on_to(copies_for(missing_information(results)))
    return results


def _of_a_copy[Result](job: Callable[[Sample, int], Result], sample: Sample, start: int, number: int) -> Result:
    assert sample.copies is not None
    return job(sample.with_units(sample.copies.units(start + number)), start + number)


def imputation_of(analysis: Analysis, copies: Copies, count: int, missing_information: float) -> Imputation:
    assert analysis.request.study is not None
    imputed = {name: whole_if_possible(units) for name, units in copies.imputed.items()}
    return Imputation(count, FrozenMap(imputed), missing_information, analysis.request.study.imputed)


def imputation_notes(imputation: Imputation) -> list[Note]:
    if imputation.missing_information < _MOSTLY_MISSING:
        return []
    text = (
        f"{percent(imputation.missing_information)} of the information is missing, so the estimate leans heavily on "
        "the regressions that imputed it, and on the values being missing at random"
    )
    return [Note("imputation", text)]


class _Summary(NamedTuple):
    """What is kept of the estimates from one copy."""

    values: Array
    covariances: Array
    centre: Array
    freedom: Array

    @classmethod
    def of(cls, estimates: Estimates) -> _Summary:
        assert estimates.errors is not None
        influence = estimates.errors.influence
        centre = estimates.values if influence.centre is None else influence.centre
        return cls(estimates.values, influence.matrix, centre, estimates.errors.freedom)


def over_copies(analysis: Analysis, regimes: Regimes, estimate: _Estimate) -> Estimates:
    """The checks are run on the first copy's estimates, which are kept as `last`."""
    sample = analysis.sample
    study = analysis.request.study
    assert sample is not None and sample.copies is not None and study is not None
    plain = analysis.request._replace(study=replace(study, bootstrap=None, data=None))
    first = estimate(analysis._replace(sample=sample._replace(copies=None), request=plain), regimes, None)
    if len(first.values) > limits.POOLED_QUANTITIES:
        raise LimitError(
            f"the answer has {amount(len(first.values))} numbers, and over imputations the limit is "
            f"{limits.POOLED_QUANTITIES:,}; hold some variables at one value"
        )
    template = analysis._replace(sample=None, estimator=None, request=plain, model=sample.model)
    job = partial(_summary, template, regimes, estimate)
    summaries = of_each_copy(sample, _Summary.of(first), job, lambda each: _missing_information(_pooled(first, each)))
    pooled = _pooled(first, summaries)
    imputation = imputation_of(analysis, sample.copies, len(summaries), _missing_information(pooled))
    notes = [*first.notes, *imputation_notes(imputation)]
    if (np.isnan(pooled.values) & ~np.isnan(first.values)).any():
        notes.append(Note("undefined", "a row is undefined where some imputed copy of the data has no units for it"))
    errors = pooled.errors
    if study.bootstrap is not None and errors is not None:
        errors = errors._replace(replicates=_replicates(analysis, regimes, estimate, summaries))
    return replace(pooled, notes=notes, imputation=imputation, find_errors=lambda: errors)


def _summary(template: Analysis, regimes: Regimes, estimate: _Estimate, sample: Sample, number: int) -> _Summary:
    return _Summary.of(estimate(template.but(sample=sample), regimes, None))


def _pooled(first: Estimates, summaries: Sequence[_Summary]) -> Estimates:
    assert first.errors is not None
    values, covariances, centres, freedom = zip(*summaries, strict=True)
    influence = pooled_influence(values, covariances)
    influence.centre = np.mean(centres, axis=0)
    errors: Errors = first.errors._replace(influence=influence, freedom=np.mean(freedom, axis=0))
    find_joint = partial(_without_q, first)
    last = first.last or first
    return replace(first, values=np.mean(values, axis=0), find_errors=lambda: errors, find_joint=find_joint, last=last)


def _without_q(first: Estimates) -> Effect:
    return with_fields(first.joint, q=None, model=None)


def _missing_information(pooled: Estimates) -> float:
    return max(float(each.missing_information.max()) for each in pooled.differences or pooled.outcomes)


def _replicates(analysis: Analysis, regimes: Regimes, estimate: _Estimate, summaries: Sequence[_Summary]) -> Array:
    """Share out a bootstrap among the copies (Schomaker and Heumann, Statistics in Medicine 37, 2018).

    Each copy's replicates are moved out from the pooled estimate, so that together they have Rubin's variance.
    """
    sample = analysis.sample
    study = analysis.request.study
    assert sample is not None and sample.copies is not None and study is not None and study.bootstrap is not None
    count = len(summaries)
    each = ceil(study.bootstrap / count)
    pooled = np.mean([summary.values for summary in summaries], axis=0)
    replicates = []
    for number, summary in enumerate(summaries):
        own = sample.with_units(sample.copies.units(number))
        other = analysis.but(sample=own, bootstrap=each, first_replicate=number * each, seed=study.seed or 0)
        with progress.part(number, count):
            errors = estimate(other, regimes, None).errors
        assert errors is not None and errors.replicates is not None
        shift = (sqrt((count + 1) / (count - 1)) - 1) * (summary.values - pooled)
        replicates.append(errors.replicates + shift[:, None])
    return np.hstack(replicates)
