"""Build a kernel from fitted conditionals, for some rows at once, and take derivatives back through it.

The product of a district's conditionals is its kernel. That of a smaller intrinsic set comes by fixing: sum out what
is no ancestor of the set, split off its district, and repeat. Fitted tables do not obey Verma constraints, so a
variable whose state should make no difference is averaged over, each state by its share of the units.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence, Set
from math import prod
from typing import NamedTuple

import numpy as np

from causalq import progress
from causalq.data.tally import Codes
from causalq.data.units import Units
from causalq.engine.contraction import contract
from causalq.engine.fixing import blanket
from causalq.errors import LimitError
from causalq.estimators.estimand import Estimand, Products
from causalq.estimators.nuisance.conditional import (
    Conditional,
    Pillow,
    WhichFit,
    centred,
    indicator,
    is_of_quantities,
    primed,
    restore_fixed_axes,
)
from causalq.estimators.nuisance.frequencies import Shares
from causalq.estimators.rows.baseline import Stratified
from causalq.graph.mixed import Graph
from causalq.graph.walks import NOBODY, Nodes, around, reach
from causalq.model.open_rows import uneven_rows
from causalq.model.table import ROW, Sizes, Table, product
from causalq.questions.question import KernelKey
from causalq.words import amount

Back = Callable[[Table], Table]
"""Such a function turns derivatives for a step's result into those for its input."""


class Recipe(NamedTuple):
    graph: Graph
    nodes: Nodes
    fitted: Nodes  # a district that holds them
    factors: Sequence[str]  # those of its variables that have a conditional
    shares: Mapping[str, Conditional]  # of the variables that may be averaged over


class Adjoint(NamedTuple):
    """The derivatives of some quantities for the cells of one variable's `table`, which has some parents `held`."""

    node: str
    derivatives: Table
    table: Table
    held: Mapping[str, int]
    diagonal: Nodes  # see `axes.primed`


class FittedKernel:
    def __init__(
        self,
        recipe: Recipe,
        table_of: Callable[[str, Mapping[str, int]], Table],
        seen: Mapping[str, int],
        sizes: Sizes,
        variant: WhichFit,
    ) -> None:
        """Build the kernel from the variables' tables, with some parents held. `seen` holds treatments at one state."""
        graph, nodes, fitted, factors, self._shares = recipe
        self._graph = graph
        self._nodes = nodes
        self._sizes = sizes
        self._variant = variant
        self._seen = seen
        self.of_shares: list[tuple[Conditional, Table]] = []  # their derivatives, which `adjoints` leaves here
        self.is_a_ratio = False
        self._needs_fixing = fitted != nodes
        # Fixing may sum over a treatment. Without it they are held from the start, and no table has all their axes.
        self._held = {} if self._needs_fixing else seen
        self._factors = {node: table_of(node, self._held) for node in factors}
        self._steps: list[Back] = []
        self.table = product(self._factors.values())
        while fitted != nodes:
            fitted = self._fix(fitted)

    def _fix(self, current: Nodes) -> Nodes:
        """Fix once, from the kernel of `current` to that of a smaller set, and return that set."""
        graph = self._graph
        ancestors = reach(self._nodes, graph.parents, current)
        district = reach(self._nodes, graph.spouses, ancestors)
        table = self.table.sum_out(current - ancestors)
        if district == ancestors:
            arbitrary = set(table.axes) - district - around(district, graph.parents) - {ROW}
            self.table = self._weighted(table, arbitrary).sum_out(arbitrary)
        else:
            self._split(self._weighted(table, set(table.axes) - ancestors - {ROW}), district)
        return district

    def _weighted(self, table: Table, names: Set[str]) -> Table:
        parts = [self._shares[name] for name in self._graph.sort(names)]
        factors = [table, *(part.table(np.zeros(0, int), {}, "best") for part in parts)]
        of_shares = self.of_shares  # a step that held `self` would keep its tables until the next garbage collection

        def back(adjoint: Table) -> Table:
            for_table, *for_shares = _for_factors(adjoint, factors, NOBODY)
            of_shares.extend(zip(parts, for_shares, strict=True))
            return for_table

        self._steps.append(back)
        return product(factors)

    def _split(self, table: Table, district: Nodes) -> None:
        """Split off a district's kernel. Summing over all that a conditional should not depend on pools its data."""
        nodes = [node for node in self._graph.sort(district) if node in table.axes]
        margins = [table.margin(blanket(self._graph, node, district) | {ROW}) for node in nodes]
        totals = [margin.sum_out((node,)) for node, margin in zip(nodes, margins, strict=True)]
        factors = [self._divided(*parts) for parts in zip(nodes, margins, totals, strict=True)]

        def back(adjoint: Table) -> Table:
            for_table = Table((), np.zeros(()))
            shares = _for_factors(adjoint, factors, NOBODY)
            for node, total, factor, share in zip(nodes, totals, factors, shares, strict=True):
                for_table = for_table.plus(centred(share, factor, node).over(total, 0.0))
            return for_table

        self.table = product(factors)
        self.is_a_ratio = True
        self._steps.append(back)

    def _divided(self, node: str, margin: Table, total: Table) -> Table:
        """Return margin / total. Where the total is 0 the conditional is open, so each fit fills it in its own way."""
        size = self._sizes[node]
        filling = np.full(size, 1 / size)
        if self._variant == "second":
            filling = uneven_rows(1, size, self._graph.rank[node])[0]
        empty = Table(total.axes, np.asarray(total.values == 0, float))
        return margin.over(total, 0.0).plus(empty.times(Table((node,), filling)))

    def adjoints(self, adjoint: Table, kept: Nodes) -> Iterator[Adjoint]:
        """Yield each conditional's derivatives, from those for the table at the `seen` states, with `kept` diagonal."""
        diagonal = NOBODY if self._needs_fixing else kept.intersection(self.table.axes) - self._nodes
        adjoint = primed(adjoint, sorted(kept - diagonal), self.table.axes, self._sizes)
        adjoint = restore_fixed_axes(adjoint, self._seen, self.table.axes, self._sizes)
        for back in reversed(self._steps):
            adjoint = back(adjoint)
        shares = _for_factors(adjoint, list(self._factors.values()), diagonal)
        for (node, table), derivatives in zip(self._factors.items(), shares, strict=True):
            yield Adjoint(node, derivatives, table, self._held, diagonal)


def _for_factors(adjoint: Table, factors: Sequence[Table], diagonal: Nodes) -> Iterator[Table]:
    """Turn derivatives for a product into those for each factor."""
    for i, factor in enumerate(factors):
        others = [adjoint, *factors[:i], *factors[i + 1 :]]
        axes = {axis for table in others for axis in table.axes if not is_of_quantities(axis)}
        yield contract(others, axes - diagonal - set(factor.axes))


_PIECE = 2**20  # rows times cells at a time: 8 MB
_MOST_CELLS = 2**25  # for one row
_MOST_WORK = 3e10  # rows times cells: some minutes
_MOST_HELD = 2**27  # numbers that are kept for the errors: 1 GB


# Run an estimand's plan at each row's baseline, with the rows as one more axis, a piece at a time.


class RowLayout(NamedTuple):
    """This is what the runs of every estimand share."""

    stratified: Stratified
    pillows: Mapping[str, Pillow]  # of the variables that have a conditional
    shares: Mapping[str, Conditional]
    rows: int
    states: Mapping[str, Codes]  # each row's, of the baseline's variables that have any


class RowRuns:
    def __init__(self, estimand: Estimand, layout: RowLayout, batch: int) -> None:
        """Refuse what is too costly, if a pass back takes `batch` quantities for each condition."""
        self._estimand = estimand
        self._layout = layout
        self._stratified = layout.stratified
        self._sizes = estimand.model.sizes
        self.cells = self._cells_of_a_row() * batch
        if self.cells > _MOST_CELLS or self.cells * layout.rows > _MOST_WORK:
            raise self._too_costly(f"{amount(layout.rows)} rows, each through {amount(self.cells)} cells")

    def check_held(self, numbers: float) -> None:
        if numbers > _MOST_HELD:
            raise self._too_costly(f"the standard errors of {amount(self._estimand.count)} numbers")

    def _too_costly(self, size: str) -> LimitError:
        return LimitError(
            f"{self._estimand.question.title} is too costly to estimate: it takes {size}. Hold the treatments at one "
            "value each, and compare with --reference; or ask for fewer variables"
        )

    def _factors_of(self, kernel: Nodes) -> list[str]:
        nodes = self._stratified.rest.sort(self._stratified.fitted_for(kernel))
        return [node for node in nodes if node in self._layout.pillows]

    def _cells_of_a_row(self) -> float:
        """Count a row's cells in a pass back, where a table may also have the treatments' and conditions' axes."""
        estimand = self._estimand
        pillows = self._layout.pillows
        free = frozenset(estimand.condition_axes)
        total = 0.0
        for kernel in estimand.question.kernels:
            axes = {name for node in self._factors_of(kernel) for name in (*pillows[node].parents, node)}
            if self._stratified.fitted_for(kernel) == kernel:
                total += prod(estimand.sizes[name] for name in axes | free)
            else:
                total += prod(self._sizes[name] for name in axes) * estimand.conditions
        return total + estimand.size

    def pieces(self) -> Iterator[slice]:
        count = self._layout.rows
        step = max(int(_PIECE / self.cells), 1)
        for start in range(0, count, step):
            progress.report("Averaging over the rows", start / count)
            yield slice(start, min(start + step, count))

    def run(
        self, piece: slice, table_of: Callable[[str, Mapping[str, int]], Table], variant: WhichFit
    ) -> tuple[dict[KernelKey, FittedKernel], Products]:
        """Multiply the question out. `table_of` gives a conditional at these rows, with some parents held."""
        stratified = self._stratified
        question = self._estimand.question
        layout = self._layout
        observed = {frozenset((name,)): self._in_baseline(name, piece) for name in stratified.as_observed}
        kernels = {}
        for key in (key for key in question.keys if key.nodes not in observed):
            nodes = key.nodes
            recipe = Recipe(
                stratified.rest, nodes, stratified.fitted_for(nodes), self._factors_of(nodes), layout.shares
            )
            seen = question.sees(key, self._estimand.model)
            kernels[key] = FittedKernel(recipe, table_of, seen, self._sizes, variant)
        baseline = {name: layout.states[name][piece] for name in question.reads & stratified.baseline}
        return kernels, self._estimand.run(
            lambda key: kernels[key].table if key in kernels else observed[key.nodes], baseline
        )

    def _in_baseline(self, name: str, piece: slice) -> Table:
        return indicator(name, self._sizes[name], self._layout.states[name][piece])

    def membership(self, piece: slice) -> Table:
        """Return a table that is 1 where a row meets the conditions that are in the baseline, and else 0."""
        count = piece.stop - piece.start
        is_member = Table.of((ROW,), [count], np.ones(count))
        for name in self._estimand.question.query.given:
            if name in self._stratified.baseline:
                is_member = is_member.times(self._in_baseline(name, piece))
        return is_member


def shares_for(within: Stratified, pillows: Sequence[Pillow], units: Units, sizes: Sizes) -> dict[str, Shares]:
    """Return the shares of the variables that fixing may have to average over."""
    fixed = [kernel for kernel in within.question.kernels if within.fitted_for(kernel) != kernel]
    nodes = {node for kernel in fixed for node in within.fitted_for(kernel)}
    pooled = within.rest.sort({parent for pillow in pillows if pillow.node in nodes for parent in pillow.parents})
    return {name: Shares(name, units, sizes) for name in pooled if sizes[name] > 1}
