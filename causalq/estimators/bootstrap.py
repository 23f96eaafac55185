"""The nonparametric bootstrap: redraw the rows, refit, and run the plan again."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from causalq.data.tally import Mask, Tally
from causalq.estimators.delta import Estimand, estimates
from causalq.estimators.intervals import Interval
from causalq.fitting.fitted import fit_districts, kernels_of
from causalq.fitting.likelihood import Kernel
from causalq.graph.walks import Nodes
from causalq.model.table import Array

_MOST_OF = 0.85


class Replicate:
    """Replicate number i depends only on the seed and on i, so the result does not depend on the number of cores."""

    def __init__(self, estimand: Estimand, districts: list[Nodes], joint: Tally, seed: int) -> None:
        self.estimand, self.districts, self.joint, self.seed = estimand, districts, joint, seed

    @cached_property
    def _kernels(self) -> list[Kernel]:
        return kernels_of(self.estimand.model, self.districts)

    def __call__(self, number: int) -> Array:
        joint, sizes = self.joint, self.estimand.model.sizes
        total = joint.counts.sum()
        counts = np.random.default_rng([self.seed, number]).multinomial(max(round(total), 1), joint.counts / total)
        fits = fit_districts(self._kernels, lambda kernel: joint.table(kernel.axes, sizes, counts.astype(float)))
        return estimates(self.estimand, fits)[0]


def percentile(replicates: Array, fallback: Interval, level: float, empty_cells: bool) -> tuple[Interval, Mask]:
    """From replicates by quantities; and which quantities kept their `fallback`.

    Resampling never fills an empty cell, so it misses the uncertainty there. Where that is much of the whole, as
    it is for an estimate on the boundary, the delta method's interval stands.
    """
    se, low, high = (part.copy() for part in fallback[1:])
    kept = np.isfinite(fallback.value) & (fallback.se > 0)
    for i in np.flatnonzero(kept):
        values = replicates[:, i][~np.isnan(replicates[:, i])]
        if len(values) > 1:
            finite = bool(np.isfinite(values).all())
            spread = values.std(ddof=1) if finite else np.inf
            limits = np.quantile(values, [0.5 - level / 2, 0.5 + level / 2], method="linear" if finite else "nearest")
            if limits[0] < limits[1] and not (empty_cells and spread < _MOST_OF * fallback.se[i]):
                se[i], low[i], high[i] = spread, min(limits[0], fallback.value[i]), max(limits[1], fallback.value[i])
                kept[i] = False
    return Interval(fallback.value, se, low, high), kept
