"""Draw rows from a model, one variable after another, with no table over all of them."""

from collections.abc import Iterator, Mapping
from math import prod
from typing import Any

import numpy as np
from numpy.random import default_rng  # now, since Ctrl-C can be lost while it loads, and the drawing may be long
from numpy.typing import NDArray

from causalq import progress
from causalq.engine.sources import Source
from causalq.errors import LimitError
from causalq.graph.intrinsic import Intrinsic
from causalq.graph.mixed import Graph
from causalq.graph.walks import NOBODY, Nodes, components, reach
from causalq.model.open_rows import differ
from causalq.model.table import Array, Table

Drawn = dict[str, NDArray[np.integer[Any]]]
Pins = frozenset[tuple[str, int]]

OPEN = -1  # in place of a state

_TABULATED = 2**16  # cells; a larger kernel is worked out only at the rows that are drawn
_TABULATED_ROWS = 2**16  # in one piece
_TRANSFORMED_ROWS = 2**13  # fewer, since the transform keeps a column for each set that it meets
_CELLS = 2**23  # rows times variables in one piece, which bounds the memory
_FEWEST_ROWS = 64  # in one piece, or the Python for each variable would outweigh the drawing
_NEGATIVE_SHARE = -1e-6  # of a row's total; a lower weight is more than rounding


def draw_rows(source: Source, graph: Graph, rows: int, seed: int | None, second: Source | None) -> Iterator[Drawn]:
    """Yield batches of state numbers for the random nodes of `graph`. Its fixed nodes are held by the source.

    Given the nodes before it, a node depends only on its district among them. The kernel of that set is
    intrinsic, and is proportional to the node's conditional distribution. A value is OPEN where a `second` fit gives
    it other probabilities, and where it depends on a value that is.
    """
    generator = default_rng(seed)
    laws = _Laws(source, graph)
    second_laws = None if second is None else _Laws(second, graph)
    most_rows = _TABULATED_ROWS if laws.all_tabulated else _TRANSFORMED_ROWS
    piece = max(min(_CELLS // len(graph.random), most_rows), _FEWEST_ROWS)
    for start in range(0, rows, piece):
        count = min(piece, rows - start)
        drawn: Drawn = {}
        cumulatives = {}
        for node, cumulative in laws.in_turn(drawn, count):
            drawn[node] = (generator.random(count) * cumulative[-1] >= cumulative[:-1]).sum(0).astype(np.int16)
            if second_laws is not None:
                cumulatives[node] = cumulative
        yield drawn if second_laws is None else _with_missing_values(drawn, cumulatives, second_laws, count)
        progress.report("Sampling", (start + count) / rows)


def _with_missing_values(drawn: Drawn, cumulatives: Mapping[str, Array], second: _Laws, count: int) -> Drawn:
    is_open: dict[str, NDArray[np.bool_]] = {}
    for node, other in second.in_turn(drawn, count):
        own = cumulatives[node]
        with np.errstate(divide="ignore", invalid="ignore"):
            is_open[node] = differ(own / own[-1], other / other[-1]).any(0) | (other[-1] <= 0)
        for earlier in second.depends_on[node] & is_open.keys():
            is_open[node] |= is_open[earlier]
    return {node: np.where(is_open[node], OPEN, states) for node, states in drawn.items()}


class _Laws:
    """This holds each node's distribution, given the nodes before it."""

    def __init__(self, source: Source, graph: Graph) -> None:
        self.source = source
        self.graph = graph
        self.depends_on: dict[str, Nodes] = {}
        self._laws: dict[str, Table | Nodes] = {}
        for node in graph.random:
            district = reach((node,), graph.spouses, self.depends_on)
            self.depends_on[node] = district | Intrinsic.of(graph, district).tail
            cells = prod(source.sizes[v] for v in self.depends_on[node])
            self._laws[node] = source.kernel(district) if len(district) == 1 or cells <= _TABULATED else district
        self.all_tabulated = all(isinstance(law, Table) for law in self._laws.values())

    def in_turn(self, drawn: Drawn, count: int) -> Iterator[tuple[str, Array]]:
        """Yield each node with its cumulative weights, as states by rows, once `drawn` holds the earlier nodes."""
        by_row = _RowTransform(self.source, self.graph, drawn, count)
        for node, law in self._laws.items():
            if isinstance(law, Table):
                weights = [_look_up(law, drawn, {node: state}) for state in range(self.source.sizes[node])]
            else:
                weights = by_row.weights(law, node)
            yield node, np.cumsum([np.broadcast_to(np.maximum(w, 0.0), count) for w in weights], axis=0)


def _look_up(table: Table, drawn: Drawn, pins: Mapping[str, int]) -> Array:
    return np.asarray(table.values[tuple([pins[axis] if axis in pins else drawn[axis] for axis in table.axes])])


class _RowTransform:
    """This runs FGMT only at the cells that the rows have drawn, for a district too large to tabulate."""

    def __init__(self, source: Source, graph: Graph, drawn: Drawn, count: int) -> None:
        self.source = source
        self.graph = graph
        self.drawn = drawn
        self.unpinned: dict[Nodes, Array] = {NOBODY: np.ones(count)}
        self.pinned: dict[tuple[Nodes, Pins], Array] = {}

    def weights(self, district: Nodes, node: str) -> list[Array]:
        self.pinned.clear()
        weights = self._by_state(district, frozenset(), node)
        total = sum(weights)
        least = np.minimum.reduce(np.broadcast_arrays(*weights))
        if np.any(least < _NEGATIVE_SHARE * total) or np.any(total <= 0):
            raise LimitError(
                f"the district of {node} is too large to sample: its {len(district)} variables have cells rarer than "
                "the 16 digits of q can tell, or else q implies a negative probability. Draw fewer variables with "
                "--target, or give the model as cpt with its hidden nodes"
            )
        return weights

    def _by_state(self, nodes: Nodes, pins: Pins, node: str) -> list[Array]:
        margin = self._value(nodes - {node}, pins)
        early = [self._value(nodes, pins | {(node, state)}) for state in range(self.source.sizes[node] - 1)]
        return [*early, margin - sum(early)]

    def _value(self, nodes: Nodes, pins: Pins) -> Array:
        known = self.pinned.get((nodes, pins)) if pins else self.unpinned.get(nodes)
        if known is not None:
            return known
        value = self._transform(nodes, pins)
        if pins:
            self.pinned[nodes, pins] = value
        else:
            self.unpinned[nodes] = value
        return value

    def _transform(self, nodes: Nodes, pins: Pins) -> Array:
        graph = self.graph
        parts = components(graph.sort(nodes), graph.spouses)
        if len(parts) > 1:  # line 1
            factors = (self._value(part, frozenset([pin for pin in pins if pin[0] in part])) for part in parts)
            return np.asarray(prod(factors))
        at = dict(pins)
        intrinsic = Intrinsic.of(graph, nodes)
        unpinned = graph.sort(intrinsic.head.difference(at))
        if not unpinned:  # line 2(a)
            return _look_up(self.source.head_table(intrinsic), self.drawn, at)
        node = next((v for v in reversed(unpinned) if not graph.spouses[v].isdisjoint(at)), unpinned[-1])
        value = np.zeros(len(self.drawn[node]))
        for state, option in enumerate(self._by_state(nodes, pins, node)):  # line 2(b)
            value = np.where(self.drawn[node] == state, option, value)
        return value
