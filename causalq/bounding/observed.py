"""Hold the kernel of some variables as one flat array, where it is the product of several intrinsic sets' kernels."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from math import prod

import numpy as np

from causalq.bounding.kernels import Kernels
from causalq.data.tally import Codes, Mask, cell_numbers
from causalq.fitting.layout import axes_of
from causalq.graph.walks import NOBODY, Nodes
from causalq.model.open_rows import differ
from causalq.model.table import Array, Sizes, Table


def states_in_cells(axes: Sequence[str], sizes: Sizes) -> Mapping[str, Codes]:
    """Return each variable's state in every cell of a table, with the last varying fastest."""
    shape = [sizes[axis] for axis in axes]
    cells = np.arange(prod(shape))
    return {axis: cells // prod(shape[i + 1 :]) % shape[i] for i, axis in enumerate(axes)}


def places_in(axes: Sequence[str], states: Mapping[str, Codes], sizes: Sizes) -> Codes:
    """Return the cell of a table over `axes` that each combination of `states` falls in."""
    rows = len(next(iter(states.values())))
    return cell_numbers([states[axis] for axis in axes], [sizes[axis] for axis in axes], rows)


class Observed:
    def __init__(self, kernels: Kernels, pieces: Sequence[Nodes]) -> None:
        graph = kernels.model.graph
        sizes = kernels.model.sizes
        self.kernels = kernels
        self.nodes = NOBODY.union(*pieces)
        self.axes = axes_of(graph, self.nodes)
        states = states_in_cells(self.axes, sizes)
        self._places = {piece: places_in(axes_of(graph, piece), states, sizes) for piece in pieces}
        self._factors = {piece: self._factor(piece, second=False) for piece in pieces}
        self.values: Array = np.prod(list(self._factors.values()), axis=0)
        self.second: Array = np.prod([self._factor(piece, second=True) for piece in pieces], axis=0)
        self.is_open: Mask = differ(self.values, self.second)

    def _factor(self, piece: Nodes, second: bool) -> Array:
        table = self.kernels.kernel(piece, second).spread(self.axes, self.kernels.model.sizes)
        return table.ravel()

    def table(self, values: Array) -> Table:
        return Table.of(self.axes, [self.kernels.model.sizes[axis] for axis in self.axes], values)

    def _others(self, piece: Nodes) -> Array:
        return np.asarray(np.prod([factor for other, factor in self._factors.items() if other != piece], axis=0))

    def gradients(self, slopes: Array) -> dict[Nodes, Array]:
        """Turn derivatives for the product's cells into those for each piece's own kernel, as quantities by cells."""
        if len(self._places) == 1:
            return {self.nodes: slopes}
        return {
            piece: np.array([np.bincount(places, row) for row in slopes * self._others(piece)])
            for piece, places in self._places.items()
        }

    @cached_property
    def draws(self) -> Array:
        parts = [self.kernels.draws(piece)[:, places] * self._others(piece) for piece, places in self._places.items()]
        return np.asarray(sum(parts))
