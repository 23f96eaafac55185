"""The numbers that a question asks for, as a function of its kernels."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from math import prod

import numpy as np

from causalq.data.tally import Codes
from causalq.engine.gradient import Tape
from causalq.engine.sources import Source
from causalq.errors import LimitError
from causalq.graph.mixed import Graph
from causalq.graph.walks import Nodes
from causalq.model.causal_model import CausalModel
from causalq.model.query import indices
from causalq.model.table import BATCH, Array, Sizes, Table
from causalq.planning.scopes import cells
from causalq.planning.search import plan_for
from causalq.questions.question import Question
from causalq.words import amount, in_bytes

_BYTES_PER_CELL = 32  # a table, its derivative, and a working copy of each
_MOST_WORK = 4e9  # rows times cells: some tens of seconds
_FEW_ROWS = 64  # so few may have eight times that, since there is little else to ask for


class _Tables(Source):
    def __init__(self, graph: Graph, sizes: Sizes, tables: Mapping[Nodes, Table]) -> None:
        super().__init__(graph, sizes, {})
        self._tables = tables

    def kernel(self, nodes: Nodes) -> Table:
        return self._tables[nodes]


class Estimand:
    """The joint table has `axes`: the treatments and the conditions, then the targets. Each row is a cell of it,
    over the chance of that cell's condition.
    """

    def __init__(self, model: CausalModel, question: Question, order: Sequence[str] | None, memory: float) -> None:
        self.model, self.question = model, question
        query, held = question.query, question.held
        self.sizes: Sizes = {**model.sizes, **dict.fromkeys(held, 1)}
        self.plan = plan_for(_Tables(question.graph, self.sizes, {}), question.joint, memory, order, "table")
        self.axes = tuple(v for v in query.do + query.given + query.target if v not in held)
        self.shape = [model.sizes[v] for v in self.axes]
        self.outcomes = prod(model.sizes[v] for v in query.target)
        self.rows = prod(model.sizes[v] for v in self.axes if v not in query.at)

    @property
    def size(self) -> float:
        """The cells that one row's pass back goes through."""
        return sum(cells(shape.bits) for shape in self.plan.shapes) + prod(self.shape)

    def check_size(self, memory: float) -> None:
        most_work = 8 * _MOST_WORK if self.rows < _FEW_ROWS else _MOST_WORK
        if _BYTES_PER_CELL * self.size > memory or self.rows * self.size > most_work:
            raise LimitError(
                f"intervals for {self.question.query} are too costly: {amount(self.rows)} rows, each through "
                f"{amount(self.size)} cells ({in_bytes(_BYTES_PER_CELL * self.size)} of memory). Ask for fewer "
                "variables, or hold some at one state; or fit with 'causalq fit -o' and query that model, for the "
                "estimates alone"
            )

    def run(self, kernel_of: Callable[[Nodes], Table]) -> Tape:
        question = self.question
        tables = {nodes: kernel_of(nodes).at(question.sees(nodes, self.model)) for nodes in question.kernels}
        return Tape(self.plan, _Tables(question.graph, self.sizes, tables))


class Readout:
    """The rows of an estimand at one joint table. `values` is NaN where the condition cannot occur."""

    def __init__(self, estimand: Estimand, joint: Table) -> None:
        self._estimand = estimand
        at = indices(estimand.model, estimand.question.query)
        table = joint.spread(estimand.axes, estimand.model.sizes).reshape(-1, estimand.outcomes)
        asked = tuple(at.get(v, slice(None)) for v in estimand.axes)
        self._cells = np.arange(table.size).reshape(estimand.shape)[(*asked, ...)].ravel()
        self._chances = table.sum(1)[self._cells // estimand.outcomes]
        self.values: Array = np.full(len(self._cells), np.nan)
        np.divide(table.ravel()[self._cells], self._chances, out=self.values, where=self._chances > 0)

    def derivatives(self, rows: Codes) -> Table:
        """Of some rows, along BATCH, for each cell of the joint table."""
        estimand, each = self._estimand, np.arange(len(rows))
        condition, outcome = np.divmod(self._cells[rows], estimand.outcomes)
        slopes = np.zeros((len(rows), prod(estimand.shape) // estimand.outcomes, estimand.outcomes))
        slopes[each, condition] = -np.nan_to_num(self.values[rows])[:, None]
        slopes[each, condition, outcome] += 1
        slopes /= np.where(self._chances[rows] > 0, self._chances[rows], np.inf)[:, None, None]
        return Table.of((BATCH, *estimand.axes), [len(rows), *estimand.shape], slopes)
