"""Read an effect off its curve in numeric conditions, at the values that each of many cases has."""

from collections.abc import Mapping

import numpy as np

from causalq.data.tally import Mask
from causalq.errors import InputError
from causalq.estimators.chain.back_end import NestedRegressions
from causalq.estimators.chain.course import Column
from causalq.estimators.rows.estimator import RowEstimator
from causalq.inference import intervals
from causalq.model.table import Array
from causalq.pipeline.analysis import Analysis
from causalq.pipeline.estimates import estimands_for
from causalq.pipeline.regimes import regimes_of


class CaseCurves:
    def __init__(self, analysis: Analysis) -> None:
        """The analysis's estimator must have been fitted."""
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
        self._chain = estimator.back_end
        self._means = request.means
        self._estimands, _ = estimands_for(estimator.model, questions, request)
        self._z = intervals.critical_value(study.level, estimator.sample.replication.freedom())

    def figures(self, cases: Mapping[str, Column]) -> dict[str, Array]:
        """Return the values, the errors and the limits, as cases by regimes by outcomes."""
        if later := [name for name in cases if name not in self._chain.plans.conditions]:
            raise InputError(
                f"with a numeric conditioning variable, cases can give only baseline covariates, and not {later[0]}"
            )
        runs = ((estimand, run) for estimand in self._estimands for run in self._chain.runs(estimand, cases))
        by_regime = [self._estimator.along_curve(estimand, run) for estimand, run in runs]
        values, variances = (np.moveaxis(np.array(each), -1, 0) for each in zip(*by_regime, strict=True))
        variances = np.where(np.isnan(values), np.nan, variances.clip(0))
        if self._means:
            interval = intervals.symmetric(values[..., -1], variances[..., -1], self._z)
        else:
            interval = intervals.wilson(values, values.clip(1e-3, 1 - 1e-3), variances, self._z)
        return dict(zip(("p", "se", "low", "high"), interval, strict=True))

    def are_outside(self, cases: Mapping[str, Column]) -> Mask:
        """Mark the cases with a number beyond all those of the data."""
        units = self._estimator.sample.rows
        data = {name: units.columns[name] for name in cases if units.is_numeric(name)}
        outside = [(cases[name] < np.nanmin(own)) | (cases[name] > np.nanmax(own)) for name, own in data.items()]
        return np.asarray(np.any(outside, axis=0))
