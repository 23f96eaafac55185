"""What the lower layers learn on the way to an answer, for a report. Nothing is kept unless someone asks."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

Entry = TypeVar("Entry")


class Ledger:
    def __init__(self) -> None:
        self.entries: list[object] = []

    def every(self, kind: type[Entry]) -> list[Entry]:
        return [entry for entry in self.entries if isinstance(entry, kind)]

    def latest(self, kind: type[Entry]) -> Entry | None:
        return next(reversed(self.every(kind)), None)


_current: ContextVar[Ledger | None] = ContextVar("ledger", default=None)


def record(entry: object) -> None:
    if (ledger := _current.get()) is not None:
        ledger.entries.append(entry)


@contextmanager
def kept() -> Iterator[Ledger]:
    ledger = Ledger()
    token = _current.set(ledger)
    try:
        yield ledger
    finally:
        _current.reset(token)
