"""Simulate rows, as columns or as the text of a file."""

import json
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from causalq.data.tally import Codes
from causalq.engine.sampling import OPEN, Drawn, draw_rows
from causalq.engine.sources import source_of
from causalq.files.outputs import csv_field
from causalq.identify.hedge import identified, star_graph
from causalq.model.causal_model import CausalModel, States
from causalq.model.open_rows import second_fit
from causalq.model.query import Query, indices, nodes_of
from causalq.words import listing

DrawnColumns = dict[str, NDArray[np.str_]]


class Simulation:
    """A simulation draws its rows in pieces as they are asked for, and once only."""

    def __init__(self, model: CausalModel, query: Query, rows: int, seed: int | None) -> None:
        self._states = {name: model.states[name] for name in model.graph.sort(query.do + query.target)}
        self._held = indices(model, query)
        self._ends = model.ends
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

        return write_rows(self._states, self._pieces(), kind)

    def notes(self) -> list[str]:
        """Return a note on any gaps in the rows drawn so far."""
        columns = listing(f"{name} ({number:,})" for name, number in self._gaps.most_common() if number)
        if not columns:
            return []
        return [f"the data behind this model left some of its numbers open, so values are missing in {columns}"]


# Write rows of states as CSV, TSV or JSON, with no Python loop over the rows.


class _Syntax(NamedTuple):
    field: Callable[[str], str]
    separator: str
    missing: str
    header: str
    row_end: str
    row_start: str = ""
    between_rows: str = ""
    footer: str = ""


def write_rows(states: States, pieces: Iterable[Mapping[str, Codes]], kind: str) -> Iterator[bytes]:
    """Yield a file's bytes, but none until the first piece is drawn. JSON is `{"columns": [...], "rows": [...]}`."""
    if kind == "json":
        syntax = _json_syntax(states)
    else:
        syntax = _csv_syntax(states, "\t" if kind == "tsv" else ",")
    texts = _field_texts(states, syntax)
    for number, piece in enumerate(pieces):
        # Each column is padded with zero bytes to one width, and the padding is then dropped.
        columns = [text[piece[name]][:, None].view(np.uint8) for name, text in zip(states, texts, strict=True)]
        padded = np.concatenate(columns, axis=1).ravel()
        body = padded[padded != 0].tobytes()
        if number == 0:
            body = syntax.header.encode() + body.removeprefix(syntax.between_rows.encode())
        yield body
    yield syntax.footer.encode()


def _json_syntax(states: States) -> _Syntax:
    header = f'{{"columns": {json.dumps(list(states))}, "rows": ['
    return _Syntax(
        json.dumps, ", ", missing="null", header=header, row_start="\n[", row_end="]", between_rows=",", footer="\n]}\n"
    )


def _csv_syntax(states: States, separator: str) -> _Syntax:
    na_is_a_state = any("NA" in map(str.upper, known) for known in states.values())
    header = separator.join(map(csv_field, states)) + "\n"
    return _Syntax(csv_field, separator, missing='""' if na_is_a_state else "NA", header=header, row_end="\n")


def _field_texts(states: States, syntax: _Syntax) -> list[NDArray[np.bytes_]]:
    """Return each column's states with their punctuation. The missing value is last, where -1 picks it."""
    texts = []
    for i, known in enumerate(states.values()):
        opening = syntax.between_rows + syntax.row_start if i == 0 else syntax.separator
        closing = syntax.row_end if i == len(states) - 1 else ""
        words = [*map(syntax.field, known), syntax.missing]
        texts.append(np.array([(opening + word + closing).encode() for word in words]))
    return texts
