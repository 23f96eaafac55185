"""Long work says how far it is, without knowing who listens. The command line listens; the library is silent."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Listener = Callable[[str, float], None]
listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


def report(activity: str, fraction: float) -> None:
    listen = listener.get()
    if listen is not None:
        listen(activity, fraction)


@contextmanager
def silence() -> Iterator[None]:
    """Keep the parts of a job from reporting over the whole."""
    token = listener.set(None)
    try:
        yield
    finally:
        listener.reset(token)
