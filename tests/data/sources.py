"""Read a data source as it reaches the batches."""

from pathlib import Path
from typing import NamedTuple

from causalq.data.batch import Wanted
from causalq.data.sources.opening import opened

SAVED = Path(__file__).parent / "saved"


class Read(NamedTuple):
    cells: dict
    codings: dict
    notes: list


def read(data, required=(), optional=(), numbers=(), sheet=None):
    notes = []
    with opened(data, sheet, Wanted(required, numbers, optional), notes) as source:
        frames = [batch.frame for batch in source]
        titles = list(enumerate(source.header))
        cells = {title: [cell for frame in frames for cell in frame.to_series(i)] for i, title in titles}
        return Read(cells, {title: source.codings[i] for i, title in titles if i in source.codings}, notes)


def cells_of(data):
    """Open the data to see the header, and then read every column as an optional one."""
    return read(data, optional=list(read(data).cells)).cells
