"""Minimise c'x subject to A x = b and x >= 0 with HiGHS, starting each solution from the basis of the one before."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
lazy import highspy

from causalq.data.tally import Codes, Mask
from causalq.limits import Effort, ExhaustedError
from causalq.model.table import Array

TOLERANCE = 1e-9  # of the solver, on equations between probabilities and on costs of at most 1

_PRIMAL_IF_FEASIBLE = 0  # HiGHS's default is always dual, which takes far longer after a change of costs

# The tariff, in seconds, fitted to programs of 16 to 100,000 unknowns.
_CALL = 1.5e-4
_CALL_PER_ENTRY = 6e-8
_STEP = 3e-6
_STEP_PER_ENTRY = 2e-9
_STEP_PER_ROW = 1e-8


class SparseRows(NamedTuple):
    """A sparse matrix is held as the row, column and value of each entry."""

    row: Codes
    column: Codes
    value: Array
    height: int

    def times(self, unknowns: Array) -> Array:
        return np.asarray(np.bincount(self.row, self.value * unknowns[self.column], self.height), float)

    def back(self, multipliers: Array, columns: int) -> Array:
        return np.asarray(np.bincount(self.column, self.value * multipliers[self.row], columns), float)


def stacked(parts: Sequence[SparseRows]) -> SparseRows:
    nothing = np.zeros(0, np.int64)
    starts = np.cumsum([0, *(part.height for part in parts)])
    return SparseRows(
        np.concatenate([nothing, *(part.row + start for part, start in zip(parts, starts, strict=False))]),
        np.concatenate([nothing, *(part.column for part in parts)]),
        np.concatenate([np.zeros(0), *(part.value for part in parts)]),
        int(starts[-1]),
    )


class PrimalDual(NamedTuple):
    unknowns: Array
    duals: Array


class Solver:
    """A solver keeps one matrix for many costs and targets. Its `soft` rows may miss their targets, at a price."""

    def __init__(self, rows: SparseRows, allowed: Mask, soft: Codes | None = None) -> None:
        self._soft = np.zeros(0, np.int64) if soft is None else soft
        self._columns = len(allowed)
        slacks = len(self._soft)
        kept = rows.value != 0
        column = np.concatenate([rows.column[kept], self._columns + np.arange(2 * slacks)])
        order = np.argsort(column, kind="stable")
        program = highspy.HighsLp()
        program.num_col_ = self._columns + 2 * slacks
        program.num_row_ = rows.height
        program.col_cost_ = program.col_lower_ = np.zeros(program.num_col_)
        program.col_upper_ = np.append(np.where(allowed, np.inf, 0.0), np.full(2 * slacks, np.inf))
        program.row_lower_ = program.row_upper_ = np.zeros(rows.height)
        program.a_matrix_.start_ = np.searchsorted(column[order], np.arange(program.num_col_ + 1)).tolist()
        program.a_matrix_.index_ = np.concatenate([rows.row[kept], self._soft, self._soft])[order].tolist()
        program.a_matrix_.value_ = np.concatenate([rows.value[kept], np.repeat([1.0, -1.0], slacks)])[order].tolist()

        self._highs = highspy.Highs()  # type: ignore[no-untyped-call]
        self._highs.setOptionValue("output_flag", False)
        self._highs.setOptionValue("presolve", "off")
        self._highs.setOptionValue("solver", "simplex")
        self._highs.setOptionValue("simplex_strategy", _PRIMAL_IF_FEASIBLE)
        self._highs.setOptionValue("primal_feasibility_tolerance", TOLERANCE)
        self._highs.setOptionValue("dual_feasibility_tolerance", TOLERANCE)
        self._highs.passModel(program)
        self._statuses = highspy.HighsModelStatus
        self._all_columns = np.arange(program.num_col_, dtype=np.int32)
        self._all_rows = np.arange(rows.height, dtype=np.int32)
        self._call_seconds = _CALL + _CALL_PER_ENTRY * len(column)
        self._step_seconds = _STEP + _STEP_PER_ENTRY * len(column) + _STEP_PER_ROW * rows.height

    def solve(
        self, costs: Array, targets: Array, is_free: Mask, effort: Effort, prices: Array | None = None
    ) -> PrimalDual | None:
        """Return an optimum, or None if none is found. `effort` is in tariff seconds; `prices` has one for each row."""
        if prices is not None:
            costs = np.concatenate([costs, prices[self._soft], prices[self._soft]])
        scale = max(float(np.abs(costs).max()), np.finfo(float).tiny)
        highs = self._highs
        effort.spend(self._call_seconds)
        highs.setOptionValue("simplex_iteration_limit", int(min(effort.left / self._step_seconds, 2**30)))
        highs.changeColsCost(len(costs), self._all_columns, costs / scale)
        low = np.where(is_free, -np.inf, targets)
        high = np.where(is_free, np.inf, targets)
        highs.changeRowsBounds(len(targets), self._all_rows, low, high)  # type: ignore[attr-defined]
        highs.run()
        status = highs.getModelStatus()
        effort.spend(self._step_seconds * max(highs.getInfo().simplex_iteration_count, 0))
        if status == self._statuses.kIterationLimit:
            raise ExhaustedError
        if status != self._statuses.kOptimal:
            return None
        solution = highs.getSolution()
        unknowns = np.maximum(np.array(solution.col_value)[: self._columns], 0.0)
        return PrimalDual(unknowns, np.where(is_free, 0.0, np.array(solution.row_dual) * scale))
