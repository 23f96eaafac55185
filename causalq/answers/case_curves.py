"""Read an effect off its curve in numeric conditions, at the values that each of many cases has."""

from collections.abc import Mapping

import numpy as np

from causalq.data.tally import Mask
from causalq.errors import InputError
from causalq.estimators.chain.back_end import NestedRegressions
from causalq.estimators.chain.course import Column
from causalq.estimators.rows.estimator import RowEstimator
from causalq.inference import intervals
from causalq.inference.rubin import pooled_interval
from causalq.model.table import Array
from causalq.pipeline.analysis import Analysis
from causalq.pipeline.estimates import estimands_for
from causalq.pipeline.regimes import regimes_of


class CaseCurves:
    def __init__(self, analysis: Analysis, copies: int) -> None:
        """The analysis's estimator must have been fitted, to the first of so many imputed `copies`."""
        estimator = analysis.estimator
        request = analysis.request
        study = analysis.request.study
        assert isinstance(estimator, RowEstimator) and isinstance(estimator.back_end, NestedRegressions)
        assert study is not None
        if study.bootstrap is not None:
            raise InputError(
                "cases with a numeric conditioning variable get standard errors by the delta method; leave out "
                "--bootstrap"
            )
        questions = regimes_of(estimator.model, request).questions(analysis.question)
        self._estimator = estimator
        self._others: list[RowEstimator] = []
        for number in range(1, copies):
            assert analysis.sample is not None and analysis.sample.copies is not None
            other = analysis.but(sample=analysis.sample.with_units(analysis.sample.copies.units(number)))
            assert isinstance(other.estimator, RowEstimator) and other.sample is not None
            other.estimator.fit(other.sample)
            self._others.append(other.estimator)
        self._chain = estimator.back_end
        self._means = request.means
        self._estimands, _ = estimands_for(estimator.model, questions, request)
        self._level = study.level

    def figures(self, cases: Mapping[str, Column]) -> dict[str, Array]:
        """Return the values, the errors and the limits, as cases by regimes by outcomes."""
        if later := [name for name in cases if name not in self._chain.plans.conditions]:
            raise InputError(
                f"with a numeric conditioning variable, cases can give only baseline covariates, and not {later[0]}"
            )
        by_copy = [self._along_curves(each, cases) for each in (self._estimator, *self._others)]
        freedom = self._estimator.sample.replication.freedom()
        values, variances = np.moveaxis(np.array(by_copy), 1, 0)
        values, variances, z = pooled_interval(values, variances, freedom, self._level)
        if self._means:
            interval = intervals.symmetric(values[..., -1], variances[..., -1], z[..., -1])
        else:
            interval = intervals.wilson(values, values.clip(1e-3, 1 - 1e-3), variances, z)
        return dict(zip(("p", "se", "low", "high"), interval, strict=True))

    def _along_curves(self, estimator: RowEstimator, cases: Mapping[str, Column]) -> tuple[Array, Array]:
        chain = estimator.back_end
        assert isinstance(chain, NestedRegressions)
        runs = ((estimand, run) for estimand in self._estimands for run in chain.runs(estimand, cases))
        by_regime = [estimator.along_curve(estimand, run) for estimand, run in runs]
        values, variances = (np.moveaxis(np.array(each), -1, 0) for each in zip(*by_regime, strict=True))
        return values, np.where(np.isnan(values), np.nan, variances.clip(0))

    def are_outside(self, cases: Mapping[str, Column]) -> Mask:
        """Mark the cases with a number beyond all those of the data."""
        units = self._estimator.sample.rows
        rows = self._estimator.rows_in_the_population
        data = {name: units.columns[name][rows] for name in cases if units.is_numeric(name)}
        outside = [(cases[name] < np.nanmin(own)) | (cases[name] > np.nanmax(own)) for name, own in data.items()]
        return np.asarray(np.any(outside, axis=0))
