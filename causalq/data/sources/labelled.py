"""Stata and SPSS files, through ReadStat. Their declared missing values come as gaps, and their codes with labels."""

from __future__ import annotations

import io
from collections import Counter
from collections.abc import Mapping
from typing import Any

import polars as pl
import pyreadstat

from causalq.data.batch import Coding, Wanted, unreadable
from causalq.data.slips import COUNT_NAME
from causalq.data.sources.frames import Frames, series_of
from causalq.data.spelling import folded, trimmed
from causalq.model.notation import state_text


def from_labelled(content: bytes, kind: str, name: str, wanted: Wanted) -> Frames:
    """`kind` is "Stata" or "SPSS". Only the columns that may matter are read."""
    read: Any = pyreadstat.read_dta if kind == "Stata" else pyreadstat.read_sav
    try:
        _, about = read(io.BytesIO(content), metadataonly=True, output_format="dict")
        header = ["" if title is None else title for title in about.column_names]
        used = [title for title in header if wanted.uses(title) or COUNT_NAME.fullmatch(folded(title))]
        columns, about = read(io.BytesIO(content), usecols=used, output_format="dict")
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, ValueError, OverflowError, LookupError) as error:
        raise unreadable(name, kind, error) from None
    rows = max(map(len, columns.values()), default=0)
    unread = pl.repeat(None, rows, dtype=pl.String, eager=True)
    series = {title: series_of(list(values)) for title, values in columns.items()}
    for title, column in series.items():
        if about.readstat_variable_types[title] == "float" and column.dtype == pl.Float64:
            series[title] = column.cast(pl.Float32)  # so that 0.1 is spelt 0.1
    frame = pl.DataFrame({str(i): series.get(title, unread) for i, title in enumerate(header)})
    labels = about.variable_value_labels
    codings = {i: Coding(labels=_distinct(labels[title])) for i, title in enumerate(header) if title in labels}
    return Frames(header, [frame], f"{name}: ", lambda row: f"{name}: row {row + 1}: ", codings)


def _distinct(labels: Mapping[object, str]) -> dict[str, str]:
    """Two codes with one label are still two states, so each is given with its code."""
    texts = {state_text(code): trimmed(label) for code, label in labels.items() if trimmed(label)}
    uses = Counter(map(folded, texts.values()))
    return {code: label if uses[folded(label)] == 1 else f"{label} ({code})" for code, label in texts.items()}
