"""Write rows of states as CSV, TSV or JSON, with no Python loop over the rows."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from causalq.data.tally import Codes
from causalq.files.outputs import csv_field
from causalq.model.causal_model import States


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
