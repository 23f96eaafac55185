"""Solve a program with its numbers, stratum by stratum, for the nearest distribution that it allows and its optima."""

from collections.abc import Iterable
from math import sqrt
from typing import NamedTuple

import numpy as np

from causalq.bounding.kernels import Kernels
from causalq.bounding.observed import Observed
from causalq.bounding.programs.program import Program
from causalq.bounding.programs.solver import PrimalDual, Solver, SparseRows, stacked
from causalq.data.tally import Codes, Mask
from causalq.graph.walks import Nodes
from causalq.limits import Effort, ExhaustedError
from causalq.model.table import Array

ROUNDING = 1e-8  # of probability; numbers that are this near to what the program allows are taken as they are

# With so much more noise, an estimate has twice its own. An optimum is convex in the numbers, so that raises it by at
# least the bias that its own noise gave it, and by just that where constraints tie.
_INFLATION = sqrt(3)


class BoundVariation(NamedTuple):
    """This says how a minimum moves with the sample: its bias, and the gradients that give its standard error."""

    bias: float
    gradients: dict[Nodes, Array]  # by kernel: its derivatives at the estimate, and then at each draw


class _RowBlock(NamedTuple):
    """These rows of the program read one kernel."""

    observed: Observed
    places: Codes  # strata by rows
    rows: slice
    margins: SparseRows | None  # what the kernel's cells are multiplied by, in the rows of an independence

    def factors(self, unknowns: Array) -> Array | float:
        return 1.0 if self.margins is None else self.margins.times(unknowns)


class _Redrawn(NamedTuple):
    stratum: int
    drawn: Array
    solutions: list[PrimalDual]  # at the estimate, and then at each draw
    gain: float  # of the least value, on average; it includes what comes of moving to the nearest distribution


class _Equations(NamedTuple):
    rows: SparseRows
    plain: Solver
    elastic: Solver


class StratifiedProgram:
    """This is a linear program with its numbers, which is solved for one stratum at a time."""

    def __init__(self, program: Program, kernels: Kernels, effort: Effort) -> None:
        self.program = program
        self.kernels = kernels
        self.effort = effort
        self.count = program.outcomes.strata
        self.observed = Observed(kernels, program.pieces)
        self._blocks = [_RowBlock(self.observed, program.events.places, slice(0, program.probabilities.height), None)]
        for nodes, events, rows, event_of_row in program.independences:
            start = self._blocks[-1].rows.stop
            margins = rows._replace(value=np.ones(len(rows.value)))
            places = events.places[:, event_of_row]
            span = slice(start, start + rows.height)
            self._blocks.append(_RowBlock(Observed(kernels, [nodes]), places, span, margins))
        self._soft = np.arange(self._blocks[-1].rows.stop)
        height = len(self._soft) + program.users.height + program.agreement.height + program.totals.height

        self.given = np.zeros((self.count, height))
        self.given[:, self._blocks[0].rows] = self.observed.values[program.events.places]
        self.given[:, -program.totals.height :] = 1.0
        if program.outcomes.doubt is not None:
            self.given[:, len(self._soft)] = program.outcomes.doubt.share
        self.is_free: Mask = np.zeros(self.given.shape, bool)
        for block in self._blocks:
            self.is_free[:, block.rows] = block.observed.is_open[block.places]
        self._prices = self._prices_of_rows()
        self._equations: dict[int, _Equations] = {}
        self._allowed_draws: dict[tuple[int, int], Array] = {}

        self.start = [self._nearest(stratum, self.given[stratum]).unknowns for stratum in range(self.count)]
        reached = np.array([self.rows(stratum).times(start) for stratum, start in enumerate(self.start)])
        self.targets = np.where(self.is_free, self.given, reached)
        self.misses: Array = np.abs(self.targets - self.given).max(1)

    def _prices_of_rows(self) -> Array:
        """Return the price of missing each row's target. In a sample, it is about one for each standard error."""
        prices = np.ones(self.given.shape)
        observed = self.observed
        sizes = self.kernels.model.sizes
        if (counts := self.kernels.counts(observed.axes)) is not None:
            units = counts.sum_out(observed.nodes).spread(observed.axes, sizes).ravel() + 1
            of_cells = np.sqrt(units / (observed.values * (1 - observed.values) + 1 / units))
            of_events = of_cells[self.program.events.places]
            prices *= of_events.max(1, keepdims=True)
            prices[:, self._blocks[0].rows] = of_events
        return prices

    def _equations_of(self, stratum: int) -> _Equations:
        """Return a stratum's rows and solvers, which all share unless there are independences. The last are kept."""
        program = self.program
        key = stratum if program.independences else 0
        if key not in self._equations:
            parts = [program.probabilities]
            for block, (_, _, rows, _) in zip(self._blocks[1:], program.independences, strict=True):
                parts.append(rows._replace(value=rows.value - block.observed.values[block.places[stratum]][rows.row]))
            whole = stacked([*parts, program.users, program.agreement, program.totals])
            solvers = Solver(whole, program.allowed), Solver(whole, program.allowed, self._soft)
            self._equations = {key: _Equations(whole, *solvers)}
        return self._equations[key]

    def rows(self, stratum: int) -> SparseRows:
        return self._equations_of(stratum).rows

    def _nearest(self, stratum: int, targets: Array) -> PrimalDual:
        nothing = np.zeros(self.program.columns.count)
        solver = self._equations_of(stratum).elastic
        solution = solver.solve(nothing, targets, self.is_free[stratum], self.effort, self._prices[stratum])
        if solution is None:
            raise ExhaustedError  # it has a solution, so the solver has lost its way
        return solution

    def least(self, stratum: int, costs: Array, targets: Array | None = None) -> PrimalDual:
        if targets is None:
            targets = self.targets[stratum]
        solution = self._equations_of(stratum).plain.solve(costs, targets, self.is_free[stratum], self.effort)
        if solution is None:
            raise ExhaustedError
        return solution

    def proved(self, stratum: int, costs: Array, duals: Array) -> float:
        """Return a lower bound that holds for any duals y: y'b + the sum over cliques of min(costs - A'y)."""
        columns = self.program.columns
        reduced = np.where(self.program.allowed, costs - self.rows(stratum).back(duals, columns.count), np.inf)
        targets = self.given[stratum] if self.misses[stratum] <= ROUNDING else self.targets[stratum]
        return float(duals @ targets + np.minimum.reduceat(reduced, columns.starts[:-1]).sum())

    def nearest_kernel(self) -> Array:
        """Return the kernel that the bounds are for, laid out as `observed` is."""
        values = self.observed.values.copy()
        moved = self.misses > ROUNDING
        values[self.program.events.places[moved]] = self.targets[moved, self._blocks[0].rows]
        return values

    def _drawn(self, stratum: int, draws: int) -> Array:
        """Return the targets with simulated sampling noise added, as draws by rows."""
        targets = np.tile(self.given[stratum], (draws, 1))
        for block in self._blocks:
            noise = block.observed.draws[:draws, block.places[stratum]] * block.factors(self.start[stratum])
            targets[:, block.rows] += _INFLATION * noise
        return targets

    def _allowed_draw(self, stratum: int, draw: int, targets: Array) -> Array:
        if (stratum, draw) not in self._allowed_draws:
            self._allowed_draws[stratum, draw] = self.rows(stratum).times(self._nearest(stratum, targets).unknowns)
        return self._allowed_draws[stratum, draw]

    def sensitivity(self, costs: Iterable[tuple[int, Array]], draws: int) -> BoundVariation:
        """Estimate the bias and the gradients of the sum of some strata's minima."""
        solved = []
        for stratum, own in costs:
            drawn = self._drawn(stratum, draws)
            targets = [None, *(self._allowed_draw(stratum, draw, row) for draw, row in enumerate(drawn))]
            solutions = [self.least(stratum, own, target) for target in targets]
            values = [own @ solution.unknowns for solution in solutions]
            moved = max(float(solutions[0].duals @ (self.targets[stratum] - self.given[stratum])), 0.0)
            solved.append(_Redrawn(stratum, drawn, solutions, moved + max(float(np.mean(values[1:]) - values[0]), 0.0)))
        return self._gathered(solved, draws)

    def distance(self, draws: int) -> tuple[float, BoundVariation]:
        """Return the priced L1 distance from the sample to the nearest allowed distribution, and its sensitivity."""
        solved = []
        for stratum in range(self.count):
            drawn = self._drawn(stratum, draws)
            solutions = [self._nearest(stratum, row) for row in (self.given[stratum], *drawn)]
            # What noise alone would give, were the nearest distribution the true one.
            nulls = self.targets[stratum] + (drawn - self.given[stratum]) / _INFLATION
            from_noise = [self._nearest(stratum, row).duals @ row for row in nulls]
            solved.append(_Redrawn(stratum, drawn, solutions, float(np.mean(from_noise))))
        return float((self._prices * np.abs(self.targets - self.given)).sum()), self._gathered(solved, draws)

    def _gathered(self, solved: list[_Redrawn], draws: int) -> BoundVariation:
        bias = 0.0
        slopes = [np.zeros((len(block.observed.values), 1 + draws)) for block in self._blocks]
        for stratum, drawn, solutions, gain in solved:
            duals = np.array([solution.duals for solution in solutions])
            of_ties = np.maximum(((duals[1:] - duals[0]) * drawn).sum(1), 0.0).mean()
            bias += max(float(of_ties), gain)
            for block, of_cells in zip(self._blocks, slopes, strict=True):
                of_rows = duals[:, block.rows] * block.factors(solutions[0].unknowns)
                np.add.at(of_cells, block.places[stratum], of_rows.T)
        gradients: dict[Nodes, Array] = {}
        for block, of_cells in zip(self._blocks, slopes, strict=True):
            for nodes, part in block.observed.gradients(of_cells.T).items():
                gradients[nodes] = part + gradients.get(nodes, 0.0)
        return BoundVariation(bias, gradients)
