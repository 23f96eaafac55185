"""How an effect is to be estimated. This module is light, so that naming a method does not load it."""

from __future__ import annotations

from typing import NamedTuple

from causalq.data.options import DataOptions


class IntervalOptions(NamedTuple):
    level: float
    bootstrap: int | None = None
    seed: int | None = None


class Study(NamedTuple):
    data: DataOptions
    method: str | None  # None for the default
    intervals: IntervalOptions
