"""Lay out the cells and the parameters of a district, and refuse one that is too large to fit.

Parents that every head shares split the district into *blocks*, one for each of their configurations. No parameter is
in two blocks, so each is a small problem of its own, and all have the same form.
"""

from math import prod
from typing import NamedTuple

import numpy as np

from causalq.data.tally import Codes
from causalq.errors import LimitError
from causalq.graph.intrinsic import Intrinsic, intrinsic_sets_meeting
from causalq.graph.mixed import Graph
from causalq.graph.walks import Nodes
from causalq.model.table import Array, Sizes, Table
from causalq.words import amount, listing

MOST_PARAMETERS = 4_000  # of one block; each Newton step factorises a square matrix of this side
_MOST_SQUARES = 2**25  # entries of those matrices, over all the blocks
_MOST_CELLS = 2**24  # of a single node's table, or of a district's cells times its columns
_MOST_COUNTED = 20_000  # heads that are counted for the message, so that a refusal comes quickly
_MOST_COUNTED_NAMES = 20 * _MOST_COUNTED  # heads times members, since each head of a large district costs more


class HeadLayout(NamedTuple):
    """This says where one head's table lies among the parameters of a block."""

    intrinsic: Intrinsic
    head: tuple[str, ...]
    tail: tuple[str, ...]  # without the shared parents
    start: int
    rows: int
    columns: int


def axes_of(graph: Graph, nodes: Nodes) -> tuple[str, ...]:
    """Return the axes of a set's kernel: its outside parents, and then the set."""
    return graph.sort(Intrinsic.of(graph, nodes).tail - nodes) + graph.sort(nodes)


class Layout:
    """A layout flattens a district's kernel over `axes`. It raises LimitError, quickly, if that is too large to fit."""

    def __init__(self, graph: Graph, nodes: Nodes, sizes: Sizes, refuses: bool = True) -> None:
        self.graph = graph
        self.nodes = nodes
        self.sizes = sizes
        self.axes = axes_of(graph, nodes)
        self.shape = [sizes[v] for v in self.axes]
        self.own_cells = prod(sizes[v] for v in nodes)
        sets, is_whole = self._intrinsic_sets()
        self.shared = graph.sort(frozenset.intersection(*(intrinsic.tail for intrinsic in sets)) - nodes)
        self.blocks = prod(sizes[v] for v in self.shared)
        self.heads: list[HeadLayout] = []
        self.block_parameters = 0
        for intrinsic in sets:
            head = graph.sort(intrinsic.head)
            tail = graph.sort(intrinsic.tail.difference(self.shared))
            rows = prod(sizes[v] for v in tail)
            columns = prod(sizes[v] - 1 for v in head)
            if columns:
                self.heads.append(HeadLayout(intrinsic, head, tail, self.block_parameters, rows, columns))
            self.block_parameters += rows * columns
        self.parameters = self.blocks * self.block_parameters
        self.obstacle = self._obstacle(is_whole)
        if refuses and self.obstacle is not None:
            raise LimitError(
                f"{self.obstacle}. The limits are {MOST_PARAMETERS:,} parameters in a block, {_MOST_SQUARES:,} for "
                f"blocks times their square, and {_MOST_CELLS:,} for cells times the columns of q. Merge states, or "
                "drop bidirected edges or parents"
            )

    def _intrinsic_sets(self) -> tuple[list[Intrinsic], bool]:
        """Return the district's intrinsic sets up to a limit, and whether those are all."""
        sets = []
        counted = 0
        for intrinsic in intrinsic_sets_meeting(self.graph, self.nodes, self.nodes):
            sets.append(intrinsic)
            counted += all(self.sizes[v] > 1 for v in intrinsic.head)
            if counted * len(self.nodes) > _MOST_COUNTED_NAMES or counted > _MOST_COUNTED:
                return sets, False
        return sets, True

    def _obstacle(self, is_whole: bool) -> str | None:
        cells = prod(self.shape)
        in_a_block = self.block_parameters
        if len(self.nodes) == 1:  # fitted in closed form
            if cells <= _MOST_CELLS:
                return None
        elif (
            is_whole
            and in_a_block <= MOST_PARAMETERS
            and self.blocks * in_a_block**2 <= _MOST_SQUARES
            and cells * sum(head.columns for head in self.heads) <= _MOST_CELLS
        ):
            return None
        parameters = f"{'' if is_whole else 'over '}{amount(in_a_block)} parameters"
        if self.blocks > 1:
            parameters = f"{amount(self.blocks)} blocks of {parameters} each,"
        return (
            f"the district of {listing(self.graph.sort(self.nodes), most=5)} is too large to fit: it has {parameters} "
            f"and {amount(cells)} cells"
        )

    def table(self, flat: Array) -> Table:
        return Table.of(self.axes, self.shape, flat)

    def places(self, nodes: Nodes) -> Codes:
        """Return where each cell stands in the flat kernel of an intrinsic set, as blocks by cells."""
        axes = axes_of(self.graph, nodes)
        flat = Table.of(axes, [self.sizes[v] for v in axes], np.arange(prod(self.sizes[v] for v in axes), dtype=float))
        by_block = flat.flat([*self.shared, *(v for v in axes if v not in self.shared)])
        return by_block.astype(np.intp).reshape(self.blocks, -1)

    def q(self, theta: Array, head: HeadLayout) -> Table:
        """Return one head's q table from `theta`, which is blocks by parameters."""
        values = theta[:, head.start : head.start + head.rows * head.columns]
        shape = [self.sizes[v] for v in self.shared + head.tail] + [self.sizes[v] - 1 for v in head.head]
        return Table.of(self.shared + head.tail + head.head, shape, values)
