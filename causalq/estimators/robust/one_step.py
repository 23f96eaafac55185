"""Average the rows' terms into the estimate of one estimand, with normalised weights."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from causalq.data.tally import Mask
from causalq.estimators.estimand import Estimand, Readout
from causalq.estimators.estimator import Weights
from causalq.estimators.nuisance.conditional import WhichFit
from causalq.estimators.nuisance.nuisances import Nuisance, at_piece
from causalq.estimators.tables.corrections import MUCH_ABSENT, Correction, Setting, Terms
from causalq.model.table import BATCH, Array, Table

_NOTHING = 1e-12  # a smaller flow is rounding


class _Normaliser(NamedTuple):
    """Scales a correction by mean(flows) / mean(weights), as Hajek's estimator does.

    A row's term also has its part in that ratio, which adds up to 0: residual * (flow - scale * weight).
    """

    scale: Array  # for each condition
    residual: Array  # the weighted mean, for each condition and outcome

    @classmethod
    def of(cls, correction: Correction, mass: Array) -> _Normaliser:
        flows, weights = correction.flows @ mass, correction.weights @ mass
        applies = (flows > _NOTHING) & (weights > 0) & (correction.weights.min(1) > -_NOTHING)
        divisor = np.where(applies, weights, np.inf)
        return cls(np.where(applies, flows / divisor, 1.0), correction.terms @ mass / divisor[:, None])

    def terms(self, correction: Correction) -> Array:
        excess = correction.flows - self.scale[:, None] * correction.weights
        return np.asarray(self.scale[:, None, None] * correction.terms + self.residual[..., None] * excess[:, None])


class OneStep:
    """The whole joint table is corrected, and then read out, so a conditional effect is a ratio of two robust sums."""

    def __init__(
        self, estimand: Estimand, setting: Setting, nuisances: Mapping[str, Nuisance], variant: WhichFit
    ) -> None:
        self.estimand, self._setting, self._nuisances = estimand, setting, nuisances
        self._terms = Terms(estimand, setting, variant)
        self.runs = self._terms.runs
        plug_in, corrections = self._at_all_rows()
        self._normalisers = {node: _Normaliser.of(each, setting.mass) for node, each in corrections.items()}
        self._row_terms = self._added_up(plug_in, corrections)
        self._weights_of = {
            node: corrections[node].weights for node in estimand.question.query.target if node in corrections
        }
        self.lacks_units = _lacks_units(corrections, setting.mass, estimand.conditions)
        self.weights = _thinnest(corrections, setting, self.lacks_units)
        self._mean = self._row_terms @ setting.mass

        # A chance below 0 is taken as 0, and the others are scaled to keep their sum.
        self.totals = np.where(self._mean.sum(1) > _NOTHING, self._mean.sum(1), 0.0)
        is_numeric = not estimand.model.numeric.isdisjoint(estimand.question.query.target)
        inside = self._mean if is_numeric else np.maximum(self._mean, 0.0)
        divisor = np.where(self.totals > 0, self.totals, np.inf)
        self.overshoot: Array = (inside - self._mean).sum(1) / divisor
        self.chances: Array = inside / (divisor * (1 + self.overshoot))[:, None]
        self.readout = Readout(estimand, self.joint(self.chances))

    def joint(self, chances: Array) -> Table:
        """Return the joint table that has some `chances` of the outcomes at each condition."""
        return Table.of(self.estimand.axes, self.estimand.shape, chances * self.totals[:, None])

    def tables_at(self, piece: slice) -> dict[str, Table]:
        return {node: at_piece(nuisance.table, piece) for node, nuisance in self._nuisances.items()}

    def _at_all_rows(self) -> tuple[Array, dict[str, Correction]]:
        plug_in, by_piece = zip(
            *(self._terms.at(piece, self.tables_at(piece)) for piece in self.runs.pieces()), strict=True
        )
        corrections = {}
        for node in list(by_piece[0]):
            fields = zip(*(each.pop(node) for each in by_piece), strict=True)
            corrections[node] = Correction(*(np.concatenate(field, axis=-1) for field in fields))
        return np.concatenate(plug_in, axis=-1), corrections

    def _added_up(self, plug_in: Array, corrections: Mapping[str, Correction]) -> Array:
        return sum((self._normalisers[node].terms(each) for node, each in corrections.items()), plug_in)

    @cached_property
    def _slopes(self) -> Array:
        """The derivative of each quantity for the outcomes of its own condition."""
        estimand = self.estimand
        sizes = {BATCH: estimand.kinds, **estimand.model.sizes}
        slopes = self.readout.derivatives_by_condition().spread((BATCH, *estimand.axes), sizes)
        return np.asarray(
            slopes.reshape(estimand.kinds, estimand.conditions, -1)[estimand.kind_of, estimand.condition_of]
        )

    def _of_quantities(self, terms: Array) -> Array:
        conditions = self.estimand.condition_of
        return np.array([slopes @ terms[condition] for slopes, condition in zip(self._slopes, conditions, strict=True)])

    def deviations(self) -> Array:
        """Return quantities by rows: each row's term, less the estimate."""
        return self._of_quantities(self._row_terms - self._mean[..., None])

    def slopes_for(self, target: str) -> Array:
        """Return quantities by rows: their derivatives for the target, which has two states or anchors."""
        weights = self._weights_of[target] * self._normalisers[target].scale[:, None]
        return np.asarray(np.diff(self._slopes) * weights[self.estimand.condition_of])

    def terms_with(self, piece: slice, tables: Mapping[str, Table]) -> Array:
        """Return quantities by rows: the terms that some rows would have with other `tables`."""
        return self._of_quantities(self._added_up(*self._terms.at(piece, tables)))


def _lacks_units(corrections: Mapping[str, Correction], mass: Array, conditions: int) -> Mask:
    """Mark the conditions at which no unit follows the regime, or it needs a state that never occurs."""
    lacks = np.zeros(conditions, bool)
    for correction in corrections.values():
        flows = correction.flows @ mass
        has_none = ~correction.weights.any(1) | (correction.absent @ mass > MUCH_ABSENT * flows)
        lacks |= (flows > _NOTHING) & has_none
    return lacks


def _thinnest(corrections: Mapping[str, Correction], setting: Setting, lacks_units: Mask) -> Weights:
    """Return, for each condition, the weights of the correction in which the fewest units count."""
    mass, sampling, conditions = setting.mass, setting.units.weights[setting.rows], len(lacks_units)
    counts = mass * setting.units.mass[np.unique(setting.rows)].sum() / sampling
    weights, flows = np.zeros((2, conditions, len(mass)))
    effective, capped, unsupported = np.full(conditions, np.inf), np.zeros(conditions), np.zeros(conditions)
    for correction in corrections.values():
        total, squares = correction.flows @ mass, (correction.weights * sampling) ** 2 @ counts
        matters = (total > _NOTHING) & (squares > 0) & ~lacks_units
        own = np.where(matters, (correction.weights * sampling @ counts) ** 2 / np.maximum(squares, 1e-300), np.inf)
        thinner = own < effective
        effective[thinner], weights[thinner], flows[thinner] = (
            own[thinner],
            correction.weights[thinner],
            correction.flows[thinner],
        )
        capped = np.maximum(capped, (correction.capped > 0) @ counts)
        unsupported = np.maximum(unsupported, correction.unsupported @ mass / np.where(matters, total, np.inf))
    effective[np.isinf(effective)] = 0
    return Weights(setting.rows, counts, weights, flows, effective, capped, unsupported)
