"""Which data to read, and how. This module is light, so that naming data does not load their readers."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Data:
    """A file or a frame, with the name of its count column and of its sheet, and its codes for a missing value."""

    source: Any
    count: str | None = None
    sheet: str | None = None
    na: tuple[str, ...] = ()
