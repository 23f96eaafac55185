"""Draw rows from a model, one variable after another, with no table over all of them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from causalq import progress
from causalq.engine.sources import Source
from causalq.errors import LimitError
from causalq.graph.intrinsic import Intrinsic
from causalq.graph.mixed import Graph
from causalq.graph.walks import NOBODY, Nodes, components, reach
from causalq.model.table import Array, Table

Drawn = dict[str, NDArray[np.integer[Any]]]
Pins = frozenset[tuple[str, int]]

_TABULATED = 2**16
_CELLS = 2**23  # rows times variables, in one piece


def draw_rows(source: Source, graph: Graph, rows: int, seed: int | None) -> Iterator[Drawn]:
    """State numbers for the random nodes of `graph`, in pieces. Its fixed nodes are held by the source.

    Given the nodes before it, a node depends only on its district among them. The kernel of that set is
    intrinsic, and is proportional to the node's conditional distribution.
    """
    sizes, generator = source.sizes, np.random.default_rng(seed)
    seen: set[str] = set()
    laws: dict[str, Table | Nodes] = {}
    for node in graph.random:
        seen.add(node)
        district = reach((node,), graph.spouses, seen)
        cells = prod(sizes[v] for v in district | Intrinsic.of(graph, district).tail)
        laws[node] = source.kernel(district) if len(district) == 1 or cells <= _TABULATED else district
    piece = max(min(_CELLS // len(laws), 2**16 if all(isinstance(law, Table) for law in laws.values()) else 2**13), 64)
    for start in range(0, rows, piece):
        count = min(piece, rows - start)
        drawn: Drawn = {}
        by_row = _RowTransform(source, graph, drawn, count)
        for node, law in laws.items():
            states = range(sizes[node])
            if isinstance(law, Table):
                weights = [_look_up(law, drawn, {node: state}) for state in states]
            else:
                weights = by_row.weights(law, node)
            cumulative = np.cumsum([np.broadcast_to(np.maximum(w, 0.0), count) for w in weights], axis=0)
            drawn[node] = (generator.random(count) * cumulative[-1] >= cumulative[:-1]).sum(0).astype(np.int16)
        yield drawn
        progress.report("Sampling", (start + count) / rows)


def _look_up(table: Table, drawn: Drawn, pins: Mapping[str, int]) -> Array:
    return np.asarray(table.values[tuple([pins[axis] if axis in pins else drawn[axis] for axis in table.axes])])


class _RowTransform:
    """FGMT at the cells that the rows have drawn, for a district too large to tabulate."""

    def __init__(self, source: Source, graph: Graph, drawn: Drawn, count: int) -> None:
        self.source, self.graph, self.drawn = source, graph, drawn
        self.free: dict[Nodes, Array] = {NOBODY: np.ones(count)}
        self.pinned: dict[tuple[Nodes, Pins], Array] = {}

    def weights(self, district: Nodes, node: str) -> list[Array]:
        self.pinned.clear()
        weights = self._by_state(district, frozenset(), node)
        total = sum(weights)
        if np.any(np.minimum.reduce(np.broadcast_arrays(*weights)) < -1e-6 * total) or np.any(total <= 0):
            raise LimitError(
                f"the district of {node} is too large to sample: its {len(district)} variables have cells rarer than "
                f"the "
                "16 digits of q can tell, or else q implies a negative probability. Draw fewer variables with "
                "--target, or give the model as cpt with its hidden nodes"
            )
        return weights

    def _by_state(self, nodes: Nodes, pins: Pins, node: str) -> list[Array]:
        margin = self._value(nodes - {node}, pins)
        early = [self._value(nodes, pins | {(node, state)}) for state in range(self.source.sizes[node] - 1)]
        return [*early, margin - sum(early)]

    def _value(self, nodes: Nodes, pins: Pins) -> Array:
        known = self.pinned.get((nodes, pins)) if pins else self.free.get(nodes)
        if known is not None:
            return known
        graph, at = self.graph, dict(pins)
        parts = components(graph.sort(nodes), graph.spouses)
        intrinsic = Intrinsic.of(graph, nodes)
        if len(parts) > 1:
            value = np.asarray(prod(self._value(part, frozenset(p for p in pins if p[0] in part)) for part in parts))
        elif loose := graph.sort(intrinsic.head.difference(at)):
            node = next((v for v in reversed(loose) if not graph.spouses[v].isdisjoint(at)), loose[-1])
            value = np.zeros(len(self.drawn[node]))
            for state, option in enumerate(self._by_state(nodes, pins, node)):
                value = np.where(self.drawn[node] == state, option, value)
        else:
            value = _look_up(self.source.head_table(intrinsic), self.drawn, at)
        if pins:
            self.pinned[nodes, pins] = value
        else:
            self.free[nodes] = value
        return value
