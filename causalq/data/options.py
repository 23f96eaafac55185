"""Which data to read, and how. This module is light, so that naming data does not load their readers."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from causalq.errors import InputError
from causalq.files import streams


@dataclass(frozen=True)
class DataOptions:
    """A file or a frame, with the name of its count column and of its sheet, and its codes for a missing value."""

    source: Any
    count: str | None = None
    sheet: str | None = None
    na: tuple[str, ...] = ()


def written_kind(path: str, style: str) -> str:
    """The kind of file in which rows are written: that of its extension, unless JSON is asked for."""
    kind = streams.extension(path)
    if kind in ("parquet", "xlsx", "xls", "dta", "sav", "zip", "yaml", "yml"):
        raise InputError(f"{path}: rows cannot be written as .{kind}; use .csv, .tsv or .json")
    return "json" if style == "json" else kind
