"""Average an estimand over the rows' baselines, and take its derivatives for the fits' parameters."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from causalq.data.tally import Codes
from causalq.engine.contraction import contract
from causalq.estimators.estimand import Estimand, Readout, Run
from causalq.estimators.nuisance.conditional import Conditional, WhichFit, prime, primed
from causalq.estimators.rows.baseline import Stratified
from causalq.estimators.tables.kernels import FittedKernel, RowLayout, RowRuns
from causalq.graph.walks import Nodes
from causalq.model.table import BATCH, ROW, Array, Table


class Profiles(NamedTuple):
    """A profile is one of the distinct baselines among the rows."""

    rows: Codes  # one row that has each
    shares: Array  # of the units
    of_rows: Codes  # each row's profile, or -1 if its baseline has a gap
    states: Mapping[str, Codes]  # each profile's, of the variables that have any


class Derivatives(NamedTuple):
    of_profiles: Array  # quantities by profiles, for the profile's share
    of_parameters: dict[Conditional, Array]  # quantities by parameters


class Average:
    def __init__(
        self,
        estimand: Estimand,
        stratified: Stratified,
        conditionals: Mapping[str, Conditional],
        shares: Mapping[str, Conditional],
        profiles: Profiles,
        variant: WhichFit,
    ) -> None:
        self._estimand, self._conditionals, self._shares = estimand, conditionals, shares
        self._profiles, self._variant, self._sizes = profiles, variant, estimand.model.sizes
        pillows = {node: part.pillow for node, part in conditionals.items()}
        layout = RowLayout(stratified, pillows, shares, len(profiles.rows), profiles.states)
        self._runs = RowRuns(estimand, layout, estimand.kinds)
        self.joint = Table((), np.zeros(()))
        for piece in self._runs.pieces():
            self.joint = self.joint.plus(contract([self._run(piece)[1].joint, self._weights(piece)], {ROW}))
        self.readout = Readout(estimand, self.joint)

    def _run(self, piece: slice) -> tuple[dict[Nodes, FittedKernel], Run]:
        rows, variant = self._profiles.rows[piece], self._variant
        return self._runs.run(piece, lambda node, at: self._conditionals[node].table(rows, at, variant), variant)

    def _weights(self, piece: slice) -> Table:
        shares = self._profiles.shares[piece]
        return self._runs.membership(piece).times(Table.of((ROW,), shares.shape, shares))

    def derivatives(self) -> Derivatives:
        estimand, conditionals = self._estimand, [*self._conditionals.values(), *self._shares.values()]
        held = estimand.conditions * estimand.kinds * sum(part.parameters for part in conditionals)
        self._runs.check_held(max(held, estimand.count * len(self._profiles.rows)))
        slopes, kept = self.readout.derivatives_by_condition(), frozenset(estimand.condition_axes)
        of_profiles = np.empty((estimand.count, len(self._profiles.rows)))
        of_parameters = {part: np.zeros((estimand.count, part.parameters)) for part in conditionals}
        for piece in self._runs.pieces():
            rows, (kernels, tape) = self._profiles.rows[piece], self._run(piece)
            own = contract([slopes, tape.joint], estimand.question.query.target).times(self._runs.membership(piece))
            own = primed(own, estimand.condition_axes, (), self._sizes)
            of_profiles[:, piece] = by_quantity(estimand, own, {ROW: len(rows)})
            adjoints = tape.gradients(slopes.times(self._weights(piece)), kept)
            for nodes, kernel in kernels.items():
                for node, derivatives, table, at, diagonal in kernel.adjoints(adjoints[nodes], kept):
                    part = self._conditionals[node]
                    gradient = part.gradient(derivatives, table, rows, at, diagonal)
                    of_parameters[part] += by_quantity(estimand, gradient, part.parameter_axes)
                for part, gradient in kernel.of_shares:
                    of_parameters[part] += by_quantity(estimand, gradient, part.parameter_axes)
        return Derivatives(of_profiles, of_parameters)


def by_quantity(estimand: Estimand, table: Table, axes: Mapping[str, int]) -> Array:
    """Lay a table of derivatives out as quantities by the cells of some other `axes`."""
    sizes = {prime(name): estimand.model.sizes[name] for name in estimand.condition_axes}
    sizes |= {BATCH: estimand.kinds, **axes}
    grid = table.spread(list(sizes), sizes).reshape(estimand.conditions, estimand.kinds, -1)
    return np.asarray(grid[estimand.condition_of, estimand.kind_of])
