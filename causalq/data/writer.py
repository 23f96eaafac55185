"""Rows of states as CSV, TSV or JSON, with no Python loop over the rows."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable, Iterator, Mapping

import numpy as np

from causalq.data.tally import Codes
from causalq.files.spreadsheet import csv_field
from causalq.model.causal_model import States


def write_rows(states: States, pieces: Iterable[Mapping[str, Codes]], kind: str) -> Iterator[bytes]:
    """JSON is `{"columns": [...], "rows": [[...], ...]}`. Nothing is yielded until the first piece is drawn."""
    if kind == "json":
        start, end = f'{{"columns": {json.dumps(list(states))}, "rows": [', "\n]}\n"
        before, separator, after = ",\n[", ", ", "]"
    else:
        before, separator, after = "", "\t" if kind == "tsv" else ",", "\n"
        start, end = separator.join(map(csv_field, states)) + "\n", ""
    field: Callable[[str], str] = json.dumps if kind == "json" else csv_field
    gap = "null" if kind == "json" else "NA"  # the last entry, which is what the number -1 picks
    if kind != "json" and any("NA" in map(str.upper, known) for known in states.values()):
        gap = '""'
    texts = []
    for i, known in enumerate(states.values()):
        opening, closing = separator if i else before, after if i == len(states) - 1 else ""
        words = [opening + word + closing for word in (*map(field, known), gap)]
        texts.append(np.array([word.encode() for word in words]))
    for number, piece in enumerate(pieces):
        # Each column is padded with zero bytes to one width, and the padding is then dropped.
        columns = [text[piece[name]][:, None].view(np.uint8) for name, text in zip(states, texts, strict=True)]
        padded = np.concatenate(columns, axis=1).ravel()
        body = padded[padded != 0].tobytes()
        yield body if number else start.encode() + body[bool(before) :]
    yield end.encode()
