"""The E step for one part of a network: the posterior of each table's cells, in each distinct row."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from math import ceil, prod

import numpy as np

from causalq.data.tally import Codes, cell_numbers
from causalq.data.units import Units
from causalq.engine.posteriors import keep_freed_memory, posteriors
from causalq.errors import LimitError
from causalq.graph.mixed import Graph
from causalq.graph.walks import Nodes
from causalq.model.table import ROW, Array, Sizes, Table
from causalq.planning.plan import Plan
from causalq.planning.scopes import cells
from causalq.planning.search import Search
from causalq.words import amount, listing

MOST_WIDTH = 12  # log2 of the cells that one row needs in one step
_MOST_CELLS = 2**20  # of one table
_FEW_CELLS = 16
_PIECE = 2**20  # rows times the cells of all the steps, at a time
_ENOUGH_ROWS = 2**11  # in a piece; with fewer, Python's overhead would count
_MOST_ROWS = 2**14  # in a piece
_LARGEST_PIECE = 2**24


class TooWideError(LimitError):
    """EM would take too long."""


def plan_of(graph: Graph, unseen: Nodes, sizes: Sizes) -> tuple[Plan, float]:
    """Plan to sum the `unseen` variables out of one row, and return the cells that that takes; or refuse to."""
    for node in graph.random:
        if (size := prod(sizes[v] for v in (node, *graph.parents[node]))) > _MOST_CELLS:
            raise TooWideError(
                f"with its hidden causes, the table of {node} has {amount(size)} cells, and the limit is "
                f"{_MOST_CELLS:,}. Merge states, or drop bidirected edges or parents"
            )
    in_a_row = {name: sizes[name] if name in unseen else 1 for name in graph.nodes}
    summed = frozenset(name for name in graph.random if in_a_row[name] > 1)
    plan = Search(graph, summed, in_a_row, 8 * 2**MOST_WIDTH, "table", subtracts=False).weighted()
    results = plan.shapes[len(graph.districts) :]
    widths = [shape.bits + np.log2(sizes[step.variable]) for step, shape in zip(plan.steps, results, strict=True)]
    if max(widths, default=0) > MOST_WIDTH + 1e-6:
        widest = plan.steps[int(np.argmax(widths))].variable
        raise TooWideError(
            f"the hidden causes and missing values near {listing(graph.sort(graph.children[widest] or [widest]), 3)} "
            f"are too entangled for EM: its width is {max(widths):.1f}, and the limit is {MOST_WIDTH}. Merge states, "
            "or drop bidirected edges"
        )
    return plan, sum(map(cells, widths), len(graph.random))


@dataclass(frozen=True)
class Family:
    """Where a node's table lies among the parameters: its `unseen` axes first, and then those that every row has."""

    node: str
    unseen: tuple[str, ...]
    seen: tuple[str, ...]
    shape: tuple[int, ...]
    place: slice
    cells: Codes  # of the seen axes, for each row

    @property
    def axes(self) -> tuple[str, ...]:
        return self.unseen + self.seen

    def table(self, flat: Array) -> Table:
        return Table(self.axes, flat[self.place].reshape(self.shape))

    @cached_property
    def split(self) -> tuple[int, int]:
        """Count the cells of the unseen axes, and those of the seen ones."""
        return prod(self.shape[: len(self.unseen)]), prod(self.shape[len(self.unseen) :])

    def at(self, flat: Array, rows: slice) -> Array:
        """Return unseen cells by rows. With few seen cells, a product of matrices is quicker than a look-up."""
        matrix = self.matrix(flat)
        cells = self.cells[rows]
        if matrix.shape[1] == 1:
            return matrix.repeat(len(cells), axis=1)
        return matrix @ self._marks(cells) if matrix.shape[1] <= _FEW_CELLS else matrix.take(cells, axis=1)

    def summed(self, posterior: Array, rows: slice) -> Array:
        """Add up unseen cells by rows within each seen cell."""
        cells = self.cells[rows]
        count = self.split[1]
        if count == 1:
            return np.asarray(posterior.sum(1, keepdims=True))
        if count <= _FEW_CELLS:
            return np.asarray(posterior @ self._marks(cells).T)
        return np.array([np.bincount(cells, each, count) for each in posterior])

    def _marks(self, cells: Codes) -> Array:
        return np.asarray(cells == np.arange(self.split[1], dtype=cells.dtype)[:, None], float)

    def matrix(self, flat: Array) -> Array:
        """Return unseen cells by seen ones, after any axes that come before the parameters'."""
        return flat[..., self.place].reshape(flat.shape[:-1] + self.split)


class Expectation:
    """The parameters are the cells of all the tables, in a row. `row_of` numbers each one's states of the parents."""

    def __init__(self, graph: Graph, unseen: Nodes, sizes: Sizes, units: Units) -> None:
        """`graph` has the part's nodes, and their other parents as fixed.

        The `unseen` ones are hidden, or have missing values.
        """
        self.graph = graph
        self.units = units
        self._plan, self.cells_per_row = plan_of(graph, unseen, sizes)
        rows_that_fit = _LARGEST_PIECE / self.cells_per_row
        self._piece = ceil(min(max(_PIECE / self.cells_per_row, _ENOUGH_ROWS), rows_that_fit, _MOST_ROWS))
        keep_freed_memory()
        self.families: list[Family] = []
        rows = []
        self.size = 0
        self.rows = 0
        for (node,) in graph.districts:
            names = [name for name in graph.sort([node, *graph.parents[node]]) if sizes[name] > 1]
            own, seen = (tuple(name for name in names if (name in unseen) == is_own) for is_own in (True, False))
            shape = tuple(sizes[name] for name in own + seen)
            numbers = cell_numbers([units.columns[v] for v in seen], [sizes[v] for v in seen], len(units))
            place = slice(self.size, self.size + prod(shape))
            self.families.append(Family(node, own, seen, shape, place, numbers.astype(np.min_scalar_type(prod(shape)))))
            of_parents = [1 if name == node else sizes[name] for name in own + seen]
            rows.append(np.broadcast_to(self.rows + np.arange(prod(of_parents)).reshape(of_parents), shape).ravel())
            self.size = place.stop
            self.rows = self.rows + prod(of_parents)
        self.row_of: Codes = np.concatenate(rows)

    def totals(self, flat: Array) -> Array:
        """Return, for each cell, the sum over its table's row."""
        return np.asarray(np.bincount(self.row_of, flat, self.rows)[self.row_of], float)

    def normalised(self, flat: Array) -> Array:
        return flat / self.totals(flat)

    def tables(self, flat: Array) -> Mapping[str, Table]:
        return {family.node: family.table(flat) for family in self.families}

    def by_pieces(
        self, probabilities: Array, mass: Array, most: int = _MOST_ROWS
    ) -> Iterator[tuple[slice, Array, list[Array]]]:
        """Yield some rows, their log probabilities, and each family's posterior as its unseen cells by those rows."""
        size = ceil(len(self.units) / ceil(len(self.units) / min(self._piece, most)))
        for start in range(0, len(self.units), size):
            rows = slice(start, start + size)
            kernels = [self._kernel(family, probabilities, rows) for family in self.families]
            log_probabilities, tables = posteriors(self._plan, kernels, mass[rows])
            by_family = zip(tables, kernels, strict=True)
            yield (
                rows,
                log_probabilities,
                [each.aligned(like.axes).reshape(-1, len(log_probabilities)) for each, like in by_family],
            )

    def _kernel(self, family: Family, probabilities: Array, rows: slice) -> Table:
        shape = family.shape[: len(family.unseen)]
        axes = (*family.unseen, ROW)
        values = family.at(probabilities, rows).reshape(*shape, -1)
        if family.node in family.unseen and family.node in self.units.columns:
            states = self.units.columns[family.node][rows]
            is_possible = (states < 0) | (states == np.arange(shape[axes.index(family.node)])[:, None])
            values *= Table((family.node, ROW), is_possible).aligned(axes)
        return Table(axes, values)

    def counts(self, probabilities: Array) -> tuple[float, Array]:
        """Return the log-likelihood, and the expected count of each cell."""
        total = 0.0
        counts = np.zeros(self.size)
        for rows, log_probabilities, by_family in self.by_pieces(probabilities, self.units.mass):
            total += float(log_probabilities @ self.units.mass[rows])
            for family, posterior in zip(self.families, by_family, strict=True):
                counts[family.place] += family.summed(posterior, rows).ravel()
        return total, counts
