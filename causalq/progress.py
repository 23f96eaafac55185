"""Long work says how far it is, without knowing who listens. The command line listens; the library is silent."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar

Listener = Callable[[str, float], None]
listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


def report(activity: str, fraction: float) -> None:
    listen = listener.get()
    if listen is not None:
        listen(activity, fraction)


@contextmanager
def heard_by(listen: Listener | None) -> Iterator[None]:
    token = listener.set(listen)
    try:
        yield
    finally:
        listener.reset(token)


def silence() -> AbstractContextManager[None]:
    """Keep the parts of a job from reporting over the whole."""
    return heard_by(None)


def part(done: int, total: int) -> AbstractContextManager[None]:
    """Scale the reports from inside to one of `total` equal parts: (done + fraction) / total."""
    whole = listener.get()
    if whole is None:
        return silence()
    return heard_by(lambda activity, fraction: whole(activity, (done + fraction) / total))
