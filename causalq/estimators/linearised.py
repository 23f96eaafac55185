"""An estimand and its derivatives for the cells of the fitted kernels, at one variant of the fits."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from causalq import progress
from causalq.data.tally import Codes
from causalq.estimators.estimand import Estimand, Readout
from causalq.fitting.district import DistrictFit, Gradients, Variant
from causalq.fitting.fitted import Fits
from causalq.fitting.likelihood import axes_of
from causalq.graph.walks import Nodes
from causalq.model.table import BATCH, Array, Table

_PIECE = 2**22  # quantities times cells, in one pass back: 32 MB of derivatives


class Linearised:
    def __init__(self, estimand: Estimand, fits: Fits, variant: Variant) -> None:
        self._estimand, self._fits = estimand, fits
        self._tape = estimand.run(lambda nodes: self._fit_of(nodes).kernel(nodes, variant))
        self.joint = self._tape.joint
        self.readout = Readout(estimand, self.joint)

    def _fit_of(self, nodes: Nodes) -> DistrictFit:
        return self._fits[self._estimand.model.graph.district_of[next(iter(nodes))]]

    def gradients(self, rows: Codes) -> Iterator[tuple[DistrictFit, Gradients]]:
        """For each fitted district, the derivatives of some rows for the kernels that the plan takes from it."""
        by_fit: dict[DistrictFit, dict[Nodes, Array]] = {}
        for nodes, adjoint in self._tape.gradients(self.readout.derivatives(rows)).items():
            by_fit.setdefault(self._fit_of(nodes), {})[nodes] = self._over_all_cells(nodes, adjoint, len(rows))
        return iter(by_fit.items())

    def _over_all_cells(self, nodes: Nodes, adjoint: Table, rows: int) -> Array:
        """Rows by cells, laid out as the fit lays out this kernel; zero where a treatment is at another state."""
        model = self._estimand.model
        axes, seen = axes_of(model.graph, nodes), self._estimand.question.sees(nodes, model)
        full = np.zeros([rows, *(model.sizes[v] for v in axes)])
        free = [v for v in axes if v not in seen]
        full[(slice(None), *[seen.get(v, slice(None)) for v in axes])] = adjoint.aligned([BATCH, *free])
        return full.reshape(rows, -1)

    def undefined_rows(self) -> Iterator[tuple[Codes, DistrictFit, Array]]:
        """Rows that change along a flat direction of a district's likelihood, with that district and their drift."""
        if not any(fit.flat_directions for fit in self._fits.values()):
            return
        for rows in pieces(self._estimand.count, self._estimand.size):
            for fit, gradients in self.gradients(rows):
                if fit.flat_directions:
                    drifts = fit.drift(gradients)
                    undefined = drifts.any(1)
                    yield rows[undefined], fit, drifts[undefined]


def pieces(count: int, size: float) -> Iterator[Codes]:
    """Of so many quantities, each of which goes back through `size` cells."""
    step = max(int(_PIECE / size), 1)
    for start in range(0, count, step):
        progress.report("Working out the errors", start / count)
        yield np.arange(start, min(start + step, count))


def joined_gradients(parts: Sequence[Linearised], quantities: Codes) -> dict[DistrictFit, dict[Nodes, Array]]:
    """For quantities that are numbered through several estimands."""
    found: dict[DistrictFit, dict[Nodes, Array]] = {}
    start = 0
    for part in parts:
        end = start + len(part.readout.values)
        own = (start <= quantities) & (quantities < end)
        if own.any():
            for fit, gradients in part.gradients(quantities[own] - start):
                for nodes, slopes in gradients.items():
                    joined = found.setdefault(fit, {}).setdefault(nodes, np.zeros((len(quantities), slopes.shape[1])))
                    joined[own] = slopes
        start = end
    return found
