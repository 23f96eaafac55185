"""The delta method, through the engine: from each district's counts to the errors of the rows of an effect."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from math import prod
from typing import NamedTuple

import numpy as np

from causalq import progress
from causalq.data.tally import Codes
from causalq.engine.gradient import Tape
from causalq.engine.sources import source_of
from causalq.errors import LimitError
from causalq.fitting.district import DistrictFit, Gradients, Variant
from causalq.fitting.fitted import Fits, with_fits
from causalq.fitting.likelihood import axes_of
from causalq.graph.walks import Nodes
from causalq.model.causal_model import CausalModel
from causalq.model.query import Query, indices
from causalq.model.table import BATCH, Array, Table
from causalq.planning.plan import Plan
from causalq.planning.scopes import cells
from causalq.words import amount, in_bytes

_PIECE = 2**22  # rows times cells, in one pass back
_MOST_WORK = 4e9


class Estimand(NamedTuple):
    """The rows of a query, as a function of the kernels of the districts of `plan`."""

    model: CausalModel
    query: Query
    plan: Plan
    held: Mapping[str, int]  # the treatments that are at one state

    @property
    def axes(self) -> tuple[str, ...]:
        query = self.query
        return tuple(v for v in query.do + query.given + query.target if v not in self.held)

    @property
    def size(self) -> float:
        """The cells that one row's pass back goes through."""
        return sum(cells(shape.bits) for shape in self.plan.shapes) + prod(self.model.sizes[v] for v in self.axes)

    def check_size(self, rows: int, memory: float) -> None:
        if 32 * self.size > memory or rows * self.size > _MOST_WORK * (1 + 7 * (rows < 64)):
            raise LimitError(
                f"intervals for {self.query} are too costly: {amount(rows)} rows, each through {amount(self.size)} "
                f"cells ({in_bytes(32 * self.size)} of memory). Ask for fewer variables, or hold some at one state; "
                "or fit with 'causalq fit -o' and query that model, for the estimates alone"
            )


class Linearised:
    """The rows at one set of kernels. `p` is NaN where the condition cannot occur."""

    def __init__(self, estimand: Estimand, fits: Fits, variant: Variant) -> None:
        model, query, plan, held = self.estimand = estimand
        self.fits = fits
        self.tape = Tape(plan, source_of(with_fits(model, fits, plan.graph.districts, variant), held))
        self.axes, sizes = estimand.axes, model.sizes
        self.shape = [sizes[v] for v in self.axes]
        self.outcomes = prod(sizes[v] for v in query.target)
        joint = self.tape.joint.spread(self.axes, sizes).reshape(-1, self.outcomes)
        at = indices(model, query)
        self.cells = (
            np.arange(joint.size).reshape(self.shape)[(*[at.get(v, slice(None)) for v in self.axes], ...)].ravel()
        )
        self.chances = joint.sum(1)[self.cells // self.outcomes]
        self.p = np.full(len(self.cells), np.nan)
        np.divide(joint.ravel()[self.cells], self.chances, out=self.p, where=self.chances > 0)

    def pieces(self) -> Iterator[Codes]:
        step = max(int(_PIECE / self.estimand.size), 1)
        for start in range(0, len(self.p), step):
            progress.report("Working out the errors", start / len(self.p))
            yield np.arange(start, min(start + step, len(self.p)))

    def gradients(self, rows: Codes) -> Iterator[tuple[DistrictFit, Gradients]]:
        """For each fitted district, the derivatives of some rows for the kernels that the plan takes from it."""
        model, each = self.estimand.model, np.arange(len(rows))
        condition, outcome = np.divmod(self.cells[rows], self.outcomes)
        seed = np.zeros((len(rows), prod(self.shape) // self.outcomes, self.outcomes))
        seed[each, condition] = -np.nan_to_num(self.p[rows])[:, None]
        seed[each, condition, outcome] += 1
        seed /= np.where(self.chances[rows] > 0, self.chances[rows], np.inf)[:, None, None]
        by_fit: dict[Nodes, dict[Nodes, Array]] = {}
        for nodes, adjoint in self.tape.gradients(
            Table.of((BATCH, *self.axes), [len(rows), *self.shape], seed)
        ).items():
            district = model.graph.district_of[next(iter(nodes))]
            by_fit.setdefault(district, {})[nodes] = self._over_all_cells(nodes, adjoint, len(rows))
        return ((self.fits[district], parts) for district, parts in by_fit.items())

    def _over_all_cells(self, nodes: Nodes, adjoint: Table, rows: int) -> Array:
        """Rows by cells, laid out as the fit lays out this kernel; zero where a treatment is at another state."""
        model, held = self.estimand.model, self.estimand.held
        axes = axes_of(model.graph, nodes)
        full = np.zeros([rows, *(model.sizes[v] for v in axes)])
        full[(slice(None), *[held.get(v, slice(None)) for v in axes])] = adjoint.aligned(
            [BATCH, *(v for v in axes if v not in held)]
        )
        return full.reshape(rows, -1)


def estimates(estimand: Estimand, fits: Fits) -> tuple[Array, list[dict[str, int]]]:
    """Each row, NaN where the data leave it open; and configurations whose absence is the cause."""
    at_best = Linearised(estimand, fits, "probe")
    p, unseen = at_best.p.copy(), []
    for rows in at_best.pieces() if any(fit.flat_directions for fit in fits.values()) else ():
        for fit, gradients in at_best.gradients(rows):
            if fit.flat_directions:
                leeway = fit.leeway(gradients)
                loose = leeway.any(1)
                p[rows[loose]] = np.nan
                unseen += [fit.unseen(row) for row in leeway[loose][:16]]
    return p, unseen


def variances(
    estimand: Estimand, fits: Fits, partners: Codes | None, variant: Variant = "smoothed"
) -> tuple[Array, Array, Array]:
    """The rows at a variant of the fit, their variances, and the covariance of each with its partner."""
    smoothed = Linearised(estimand, fits, variant)
    variance, covariance = np.zeros((2, len(smoothed.p)))
    for rows in smoothed.pieces():
        for fit, gradients in smoothed.gradients(rows if partners is None else np.concatenate([rows, partners[rows]])):
            errors = fit.errors(gradients, variant)
            variance[rows] += np.square(errors[: len(rows)]).sum(1)
            covariance[rows] += (errors[: len(rows)] * errors[-len(rows) :]).sum(1)
    return np.nan_to_num(smoothed.p, nan=0.5), variance, covariance
