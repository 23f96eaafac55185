"""Work out the corrections of the tables, for the AIPW formula of `rows.terms`.

Given a row's covariates b, the answer is a function of each variable's distribution p(v | pa, b), where pa are the
other variables that it is conditional on. The engine's pass back gives the derivative d(v, pa) for each. At the row's
own states, the correction for one variable is

    sum over v of d(v, PA) * (1{V = v} - p(v | PA, b)) / p(PA | b).

With a back door, V is the outcome, PA the treatment, p(PA | b) the propensity score, and d is 1{X = x}.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from math import prod
from typing import NamedTuple

import numpy as np

from causalq.data.tally import Codes
from causalq.data.units import Units
from causalq.engine.contraction import contract
from causalq.estimators.estimand import Estimand
from causalq.estimators.nuisance.conditional import Pillow, WhichFit, indicator, prime, primed
from causalq.estimators.rows.back_end import Support
from causalq.estimators.rows.baseline import Stratified
from causalq.estimators.rows.terms import Correction
from causalq.estimators.tables.kernels import Adjoint, RowLayout, RowRuns
from causalq.graph.walks import NOBODY, Nodes, around, reach
from causalq.model.table import BATCH, ROW, Array, Sizes, Table, product


class Setting(NamedTuple):
    """All that the terms of every estimand share, but for the conditionals' tables."""

    layout: RowLayout
    units: Units
    rows: Codes  # of the units, one for each term
    observed: ObservedProbabilities
    supports: Mapping[str, Support]


class Corrector:
    def __init__(self, estimand: Estimand, setting: Setting, variant: WhichFit) -> None:
        self._estimand = estimand
        self._setting = setting
        self._variant = variant
        self._sizes = estimand.model.sizes
        self.runs = RowRuns(estimand, setting.layout, estimand.outcomes)
        each_row = estimand.conditions * (estimand.outcomes + len(Correction._fields)) * (len(setting.supports) + 1)
        self.runs.check_held(each_row * len(setting.rows))
        targets = estimand.question.query.target
        shape = estimand.shape[len(estimand.condition_axes) :]
        self._seed = Table.of((BATCH, *targets), [estimand.outcomes, *shape], np.eye(estimand.outcomes))

    def at(self, piece: slice, tables: Mapping[str, Table]) -> tuple[Array, dict[str, Correction]]:
        """Return the plug-in terms of some rows, and their corrections, from the conditionals' `tables` at them."""
        estimand = self._estimand
        count = piece.stop - piece.start
        kernels, run = self.runs.run(piece, lambda node, held: tables[node].at(held), self._variant)
        seed = self._seed.times(self.runs.membership(piece))
        kept = frozenset(estimand.condition_axes)
        plug_in = contract([seed, run.joint], estimand.question.query.target)
        probabilities = self._setting.observed.probabilities(tables)
        for_kernels = run.gradients(seed, kept)
        corrections: dict[str, Correction] = {}
        for key, kernel in kernels.items():
            for adjoint in kernel.adjoints(for_kernels[key], kept):
                node = adjoint.node
                probability = probabilities[adjoint.node]
                for name in self._setting.supports[node].recorded:
                    probability = probability.times(tables[name].at({name: 1}))
                new = self._correction(
                    adjoint, self._flow(adjoint, kernel.is_a_ratio), probability.at(adjoint.held), piece
                )
                corrections[node] = (
                    Correction(*map(np.add, new, corrections[node], strict=True)) if node in corrections else new
                )
        return self._laid_out(primed(plug_in, estimand.condition_axes, (), self._sizes), count), corrections

    def _flow(self, adjoint: Adjoint, is_a_ratio: bool) -> Table:
        """Read the flow off the derivatives, which are for each outcome's probability.

        A target's is the change in an outcome's probability for a change in its own. Another variable's is the change
        in the total for a change in all its probabilities. A ratio's total does not change, so there it is the spread.
        """
        node = adjoint.node
        derivatives = adjoint.derivatives
        if node in self._seed.axes:
            own = self._seed.margin({BATCH, node})
            size = self._sizes[node]
            return contract([derivatives, Table(own.axes, (own.values - 1 / size) / (size - 1))], {BATCH, node})
        if not is_a_ratio:
            return contract([derivatives, adjoint.table], {BATCH, node})
        others = tuple(axis for axis in derivatives.axes if axis != node)
        spread = Table(others, np.asarray(np.ptp(derivatives.aligned((node, *others)), axis=0) / 2))
        return spread.sum_out({BATCH})

    def _correction(self, adjoint: Adjoint, flow: Table, probability: Table, piece: slice) -> Correction:
        node, derivatives, table, held, diagonal = adjoint
        setting = self._setting
        sizes = self._sizes
        units = setting.units
        rows = setting.rows[piece]
        parents = setting.layout.pillows[node].parents
        floor = setting.supports[node].floor.at(held)
        is_absent = setting.supports[node].is_absent.at(held)

        # The probability that divides is max(probability, floor * flow), which caps the weight at 1 / floor.
        least = Table(flow.axes, np.asarray(np.abs(flow.values))).times(floor)
        axes, shortfall = least.plus(probability, -1.0)
        divisor = Table(axes, np.asarray(np.maximum(shortfall, 0.0))).plus(probability)
        inverse = Table(axes, np.ones(shortfall.shape)).over(divisor, 0.0)
        is_capped = Table(axes, np.asarray(shortfall > 0, float))

        values = units.columns[node][rows]
        is_known = ~np.isnan(values) if units.is_numeric(node) else values >= 0
        own_states = [Table.of((ROW,), [len(rows)], is_known.astype(float))]
        own_states += [indicator(name, sizes[name], units.columns[name][rows]).at(held) for name in parents]
        if units.is_numeric(node):
            response = Table.of((node, ROW), [2, len(rows)], np.nan_to_num(np.stack([1 - values, values])))
        else:
            response = indicator(node, sizes[node], values)

        def summed(*factors: Table, of_outcomes: bool = False) -> Array:
            total = contract(factors, {node, *parents} - diagonal)
            laid_out = self._laid_out(primed(total, sorted(diagonal), (), sizes), len(rows))
            return laid_out if of_outcomes else laid_out[:, 0]

        residual = response.plus(table, -1.0)
        return Correction(
            weighted_residuals=summed(derivatives, residual, inverse, *own_states, of_outcomes=True),
            weights=summed(flow, inverse, *own_states),
            flows=summed(flow, Table(floor.axes, np.ones(floor.values.shape))),
            capped=summed(is_capped, *own_states),
            unsupported=summed(flow, is_capped),
            absent=summed(flow, is_absent),
        )

    def _laid_out(self, table: Table, rows: int) -> Array:
        estimand = self._estimand
        sizes = {prime(name): self._sizes[name] for name in estimand.condition_axes}
        sizes |= {BATCH: estimand.outcomes if BATCH in table.axes else 1, ROW: rows}
        return np.asarray(table.spread(list(sizes), sizes).reshape(estimand.conditions, -1, rows))


def observed_pillows(within: Stratified) -> list[Pillow]:
    """List in order the fitted variables, and those that their pillows' probabilities need, such as the treatments."""
    graph = within.whole
    baseline = within.baseline
    inputs = {node: within.pillow(node) for node in graph.random if node not in baseline}
    inputs |= {node: frozenset(graph.sort(graph.fixed)[:place]) for place, node in enumerate(graph.sort(graph.fixed))}
    parents = {node: names - baseline for node, names in inputs.items()}
    needed = graph.sort(reach(within.fitted, parents, frozenset(parents)))
    return [Pillow(node, graph.sort(inputs[node] & baseline), graph.sort(parents[node])) for node in needed]


def with_recording(
    units: Units, baseline: tuple[str, ...], pillows: Iterable[Pillow]
) -> tuple[Units, dict[str, list[Pillow]]]:
    """Add a variable for each gap in a pillow: was it recorded, in a row that has the parents before it?

    The product of their probabilities is that of a complete row, so a gap may depend on an earlier variable that has
    missing values.
    """
    columns = dict(units.columns)
    in_use = units.complete(baseline)
    recording: dict[str, list[Pillow]] = {}
    for pillow in pillows:
        names = (*pillow.parents, pillow.node)
        recording[pillow.node] = []
        with_missing = [name for name in names if not units.complete([name])[in_use].all()]
        for place, name in enumerate(with_missing):
            is_recorded = f"whether {name} is recorded, for {pillow.node}"
            columns[is_recorded] = units.complete([name]).astype(np.int16)
            parents = tuple(parent for parent in pillow.parents if parent not in with_missing[place:])
            recording[pillow.node].append(Pillow(is_recorded, baseline, parents))
    return replace(units, columns=columns), recording


class _Sweep(NamedTuple):
    pillow: Pillow
    joined: list[str]  # the earlier steps whose tables hold its parents
    scope: Nodes
    spent: Nodes  # no later step needs these


class ObservedProbabilities:
    """One sweep through the variables in order, which keeps the distribution of those that are still needed."""

    def __init__(self, pillows: Sequence[Pillow], sizes: Sizes) -> None:
        self._steps = list(_steps(pillows))
        self.cells = sum(prod(sizes[name] for name in step.scope) for step in self._steps)

    def probabilities(self, tables: Mapping[str, Table]) -> dict[str, Table]:
        """Return p(parents | b) for each variable, from the `tables` of the conditionals at some rows."""
        live: dict[str, Table] = {}
        probabilities = {}
        for pillow, joined, scope, spent in self._steps:
            joint = product(live.pop(node) for node in joined)
            probabilities[pillow.node] = joint.margin({*pillow.parents, ROW})
            live[pillow.node] = (joint.times(tables[pillow.node]) if pillow.node in scope else joint).sum_out(spent)
        return probabilities


def _steps(pillows: Sequence[Pillow]) -> Iterator[_Sweep]:
    last_child = {parent: pillow.node for pillow in pillows for parent in pillow.parents}
    live: dict[str, Nodes] = {}
    for pillow in pillows:
        joined = [node for node, scope in live.items() if not scope.isdisjoint(pillow.parents)]
        scope = around(joined, live) | (frozenset((pillow.node,)) if pillow.node in last_child else NOBODY)
        spent = frozenset(name for name in pillow.parents if last_child[name] == pillow.node)
        live = {node: names for node, names in live.items() if node not in joined}
        if scope - spent:
            live[pillow.node] = scope - spent
        yield _Sweep(pillow, joined, scope, spent)
