"""Simulate rows, as columns or as the text of a file."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from causalq.engine.sampling import OPEN, Drawn, draw_rows
from causalq.engine.sources import source_of
from causalq.identify.hedge import identified, star_graph
from causalq.model.causal_model import CausalModel
from causalq.model.open_rows import second_fit
from causalq.model.query import Query, indices, nodes_of
from causalq.words import listing

DrawnColumns = dict[str, NDArray[np.str_]]


class Simulation:
    """A simulation draws its rows in pieces as they are asked for, and once only."""

    def __init__(self, model: CausalModel, query: Query, rows: int, seed: int | None) -> None:
        self._states = {name: model.states[name] for name in model.graph.sort(query.do + query.target)}
        self._held = indices(model, query)
        self._ends = model.waves.ends
        joint = identified(model.graph, nodes_of(query))
        source = source_of(model, self._held)
        other = second_fit(model)
        second = None if other is None else source_of(other, self._held)
        self._drawn = draw_rows(source, star_graph(source.graph, joint), rows, seed, second)
        self._gaps: Counter[str] = Counter()

    def _pieces(self) -> Iterator[Drawn]:
        for drawn in self._drawn:
            rows = len(next(iter(drawn.values())))
            piece = drawn | {name: np.full(rows, state, np.int16) for name, state in self._held.items()}
            self._gaps.update({name: int((piece[name] == OPEN).sum()) for name in self._states})
            is_over = np.zeros(rows, bool)  # nothing is recorded after an event or censoring
            for name in self._states if self._ends else ():
                piece[name] = np.where(is_over, OPEN, piece[name]).astype(np.int16)
                is_over |= (piece[name] == 1) & (name in self._ends)
            yield piece

    def columns(self) -> DrawnColumns:
        pieces = list(self._pieces())
        numbers = {name: np.concatenate([piece[name] for piece in pieces]) for name in self._states}
        return {name: np.array([*states, ""])[numbers[name]] for name, states in self._states.items()}

    def text(self, kind: str) -> Iterator[bytes]:
        from causalq.data.writer import write_rows

        return write_rows(self._states, self._pieces(), kind)

    def notes(self) -> list[str]:
        """Return a note on any gaps in the rows drawn so far."""
        columns = listing(f"{name} ({number:,})" for name, number in self._gaps.most_common() if number)
        if not columns:
            return []
        return [f"the data behind this model left some of its numbers open, so values are missing in {columns}"]
