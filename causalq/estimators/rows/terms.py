"""Each row has a term, and an estimate is their weighted mean. The AIPW formula is here, in `RowTerms.total`.

    term = plug-in + sum over the regressions of weight * residual

With a back door, for E[Y(x)] with covariates B, that is augmented inverse probability weighting (AIPW; Robins,
Rotnitzky and Zhao, JASA 89, 1994):

    term = m(x, B) + 1{X = x} / e(x | B) * (Y - m(X, B))

where m is the outcome regression and e is the propensity score. In any other graph, the plug-in is the identifying
formula at the row's covariates, and each regression in it adds a correction of the same form. Regression alone, which
is the g-formula, has no corrections.

Two things steady the weights: a propensity score is raised to a floor (`back_end.support_of`), and the weights are
scaled to the mean that they should have (`Hajek`), or with a learner calibrated to the covariates (`calibration`). Each
back end multiplies its own weights and residuals: the tables in `tables.corrections.Corrector`, and the chain in
`chain.backward.Backward.weighted_residuals`.

A term N is for the joint probability of one outcome and of any conditions; D, its sum over the outcomes, is for the
conditions alone. With t a row's weight in the target population,

    estimate    psi = sum(t N) / sum(t D)
    influence   IF  = (N - psi D) / sum(t D) + sum over the formulas of (d psi / d theta) IF(theta)

The last part is zero in large samples if every regression is right, and keeps the standard error true if one is wrong.
Along a curve in numeric conditions, psi is b' beta for a spline basis b, and beta solves sum(t b (N - D b' beta)) = 0
(Semenova and Chernozhukov, Econometrics Journal 24, 2021). With b = 1 that is the ratio above.
"""

from collections.abc import Collection, Hashable, Iterable, Mapping
from typing import NamedTuple

import numpy as np

from causalq.data.tally import Codes, Mask
from causalq.model.table import Array

NOTHING = 1e-12  # a smaller probability is rounding
MUCH_ABSENT = 0.01  # of a flow; a learner gives less than this to a state that never occurs
_OUTSIDE = 1e-6  # of a point's basis; if more lies outside the span of the data's, they do not settle its value


class Correction(NamedTuple):
    """What one regression adds to the terms. Each array is cells by rows, and the first has outcomes between.

    A *flow* is the probability, in a regime, that the regression's inputs take some values. A weight is the flow at the
    row's own values over their probability in the data: with a back door, 1{X = x} / e(x | B).
    """

    weighted_residuals: Array
    weights: Array
    flows: Array  # summed over the inputs' values, with the same mean as the weights. A chain gives D
    capped: Array  # above 0 where the weight was capped
    unsupported: Array  # the part of the flow through values whose weight would be capped
    absent: Array  # and that through values which never occur. A chain gives 1 if that is much, and else 0


class RowTerms(NamedTuple):
    """The terms of some rows. A *cell* is one of the answer's table: a regime, with a state for each condition.

    The `basis` may stand in for the conditions that are baseline covariates. A numeric outcome counts as two outcomes,
    its *anchors*, whose weights 1 - y and y give its mean as probabilities would.
    """

    rows: slice
    plug_in: Array  # cells by outcomes by rows
    corrections: Mapping[Hashable, Correction]
    target_weights: Array  # t, which add up to 1 over all the rows
    basis: Array | None = None  # b, as columns by rows; None for b = 1
    in_overlap: Collection[Hashable] | None = None  # the corrections whose weights are reported; None for all
    for_leverage: Array | float = 0.0  # what is added to N in the influence alone; see `calibration`

    def total(self) -> Array:
        """Return N, as cells by outcomes by rows: the AIPW formula."""
        return sum((each.weighted_residuals for each in self.corrections.values()), self.plug_in)

    @property
    def columns(self) -> Array:
        return np.ones((1, self.plug_in.shape[-1])) if self.basis is None else self.basis

    def lack_units(self, cells: Codes, points: Array) -> Mask:
        """Mark the points at which no unit follows the regime, or at which it needs a state that never occurs."""
        lacks = np.zeros(len(cells), bool)
        for correction in self.corrections.values():
            flow = correction.flows @ self.target_weights
            is_absent = correction.absent @ self.target_weights > MUCH_ABSENT * flow
            has_units = (correction.weights != 0) @ (self.columns != 0).T  # cells by columns
            has_none = ~(has_units[cells] & (points.T != 0)).any(1)
            lacks |= (flow > NOTHING)[cells] & (has_none | is_absent[cells])
        return lacks


class Hajek(NamedTuple):
    """Scales a correction's weights by mean(flows) / mean(weights), so that they have the mean that they should."""

    scale: Array  # for each cell
    mean_residual: Array  # weighted, for each cell and outcome

    @classmethod
    def of(cls, correction: Correction, target_weights: Array) -> Hajek:
        flows = correction.flows @ target_weights
        weights = correction.weights @ target_weights
        applies = (flows > NOTHING) & (weights > 0) & (correction.weights.min(1) > -NOTHING)
        divisor = np.where(applies, weights, np.inf)
        mean_residual = correction.weighted_residuals @ target_weights / divisor[:, None]
        return cls(np.where(applies, flows / divisor, 1.0), mean_residual)

    def scaled(self, correction: Correction) -> Correction:
        """A row's term gains its part in the scale, which adds up to 0: mean residual * (flow - scaled weight)."""
        weights = self.scale[:, None] * correction.weights
        through_the_scale = self.mean_residual[..., None] * (correction.flows - weights)[:, None]
        weighted_residuals = self.scale[:, None, None] * correction.weighted_residuals + through_the_scale
        return correction._replace(weighted_residuals=weighted_residuals, weights=weights)


class Asked(NamedTuple):
    """Some quantities, each the mean of one *kind* of score in one cell, at one point of the basis."""

    cells: Codes
    kinds: Codes
    points: Array  # columns by quantities
    scores: Array  # kinds by outcomes


class Average:
    """Solves sum(t b (N - D b' beta)) = 0 for the `coefficients` beta, as cells by outcomes by columns."""

    def __init__(self, pieces: Iterable[RowTerms], rounding: float, clips: bool) -> None:
        """A condition with a probability of `rounding` or less does not occur. With `clips`, see `in_range`."""
        sums: Array = np.zeros(())
        gram: Array = np.zeros(())
        for terms in pieces:
            total = terms.total()
            weighted = terms.columns * terms.target_weights
            sums = sums + total @ weighted.T  # sum(t b N)
            gram = gram + (total.sum(1)[:, None] * weighted) @ terms.columns.T  # sum(t D b b')
            clips &= terms.basis is None
        occurs = gram.diagonal(axis1=1, axis2=2) > rounding
        self.gram: Array = gram * occurs[:, None] * occurs[:, :, None]
        if gram.shape[-1] == 1:  # A division leaves a probability of 1 exact.
            divisor = np.where(self.gram > 0, self.gram, np.inf)
            self.inverse: Array = 1 / divisor
            self.coefficients: Array = sums / divisor
        else:
            self.inverse = np.asarray(np.linalg.pinv(self.gram, 1e-12, hermitian=True))
            self.coefficients = sums @ self.inverse
            self.coefficients += (sums - self.coefficients @ self.gram) @ self.inverse  # mends the rounding
        self.is_clipped = clips and bool((self.coefficients < 0).any())
        self.reported = in_range(self.coefficients) if self.is_clipped else self.coefficients

    def at(self, cells: Codes, points: Array) -> Array:
        """Return psi, as points by outcomes, with NaN where the data have no such units."""
        spanned = _each((self.gram @ self.inverse), cells, points)
        lengths = np.linalg.norm(points, axis=0)
        is_settled = (lengths > 0) & (np.linalg.norm(points.T - spanned, axis=1) <= _OUTSIDE * lengths)
        return np.where(is_settled[:, None], _each(self.coefficients, cells, points), np.nan)

    def kernel(self, terms: RowTerms, cells: Codes, points: Array) -> Array:
        """Return points by rows: how far a row's term moves psi. With no curve, that is 1 / sum(t D)."""
        return np.asarray(_each(self.inverse, cells, points) @ terms.columns)

    def influence(self, terms: RowTerms, asked: Asked) -> Array:
        """Return quantities by rows: (N - psi D) / sum(t D), the influence of each row's own term."""
        total = terms.total() + terms.for_leverage
        numerators = asked.scores @ total
        psi = asked.scores @ self.reported @ terms.columns
        deviations = numerators - psi * total.sum(1)[:, None]
        return np.asarray(deviations[asked.cells, asked.kinds] * self.kernel(terms, asked.cells, asked.points))

    def slopes(self, asked: Asked) -> Array:
        """Return quantities by outcomes: their derivatives for sum(t N), where there is no curve."""
        scores = asked.scores[asked.kinds]
        psi = (scores * self.reported[asked.cells, :, 0]).sum(1, keepdims=True)
        return np.asarray((scores - psi) * self.inverse[asked.cells, 0])


def _each(matrices: Array, cells: Codes, points: Array) -> Array:
    """Multiply each point by the matrix of its cell."""
    if len(matrices) == 1:
        return np.asarray((matrices[0] @ points).T)
    return np.asarray(np.einsum("pij,jp->pi", matrices[cells], points))


def in_range(probabilities: Array) -> Array:
    """Take a probability below 0 as 0, and scale the others along the second axis to keep a sum of 1."""
    return np.asarray(probabilities.clip(0) / probabilities.clip(0).sum(1, keepdims=True).clip(1e-300))
