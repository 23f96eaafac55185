"""The nonparametric bootstrap: redraw the rows, refit, and run the plan again."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from causalq.data.tally import Mask
from causalq.estimators.estimand import Estimand
from causalq.estimators.estimator import Estimator
from causalq.estimators.intervals import Interval
from causalq.model.table import Array

_MOST_OF = 0.85  # of the delta method's error; a smaller spread has missed the uncertainty of the empty cells


@dataclass(frozen=True)
class Replicate:
    """Replicate number i depends only on the seed and on i, so the result does not depend on the number of cores."""

    estimator: Estimator
    estimands: Sequence[Estimand]
    seed: int

    def __call__(self, number: int) -> Array:
        refitted = self.estimator.resampled(np.random.default_rng([self.seed, number]))
        if refitted is None:
            return np.full(sum(estimand.count for estimand in self.estimands), np.nan)
        return np.concatenate([refitted.values(estimand) for estimand in self.estimands])


def percentile(replicates: Array, fallback: Interval, level: float, empty_cells: bool) -> tuple[Interval, Mask]:
    """From replicates by quantities; and which quantities kept their `fallback`.

    Resampling never fills an empty cell, so it misses the uncertainty there. Where that is much of the whole, as
    it is for an estimate on the boundary, the delta method's interval stands.
    """
    se, low, high = fallback.se.copy(), fallback.low.copy(), fallback.high.copy()
    kept = np.isfinite(fallback.value) & (fallback.se > 0)
    for i in np.flatnonzero(kept):
        values = replicates[:, i][~np.isnan(replicates[:, i])]
        if len(values) < 2:
            continue
        finite = bool(np.isfinite(values).all())
        spread = values.std(ddof=1) if finite else np.inf
        lower, upper = np.quantile(values, [0.5 - level / 2, 0.5 + level / 2], method="linear" if finite else "nearest")
        too_narrow = lower >= upper or (empty_cells and spread < _MOST_OF * fallback.se[i])
        if not too_narrow:
            se[i], low[i], high[i] = spread, min(lower, fallback.value[i]), max(upper, fallback.value[i])
            kept[i] = False
    return Interval(fallback.value, se, low, high), kept
