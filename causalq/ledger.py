"""What the lower layers learn on the way to an answer, for a report. Nothing is kept unless someone asks."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

Entry = TypeVar("Entry")


class Ledger:
    """The latest entry of each type."""

    def __init__(self) -> None:
        self.entries: dict[type, object] = {}

    def find(self, kind: type[Entry]) -> Entry | None:
        entry = self.entries.get(kind)
        return entry if isinstance(entry, kind) else None


_current: ContextVar[Ledger | None] = ContextVar("ledger", default=None)


def record(entry: object) -> None:
    if (ledger := _current.get()) is not None:
        ledger.entries[type(entry)] = entry


@contextmanager
def kept() -> Iterator[Ledger]:
    ledger = Ledger()
    token = _current.set(ledger)
    try:
        yield ledger
    finally:
        _current.reset(token)
