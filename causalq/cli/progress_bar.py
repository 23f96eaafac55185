"""A progress bar on standard error, shown only in a terminal and only once the work has taken a second."""

from __future__ import annotations

import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from causalq import progress

if TYPE_CHECKING:
    from rich.progress import Progress

DELAY = 1.0
_REFRESH = 0.1


class Bar:
    def __init__(self) -> None:
        self._due = time.monotonic() + DELAY
        self._shown: Progress | None = None

    def __call__(self, activity: str, fraction: float) -> None:
        if time.monotonic() < self._due:
            return
        self._due = time.monotonic() + _REFRESH
        if self._shown is None:
            from rich.console import Console
            from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn

            console = Console(stderr=True, color_system=None if os.environ.get("NO_COLOR") else "auto")
            columns = ("{task.description}", BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
            self._shown = Progress(
                *columns, console=console, transient=True, redirect_stdout=False, redirect_stderr=False
            )
            self._shown.add_task(activity, total=1.0)
            self._shown.start()
        self._shown.update(self._shown.task_ids[0], description=activity, completed=min(fraction, 0.999), refresh=True)

    def clear(self) -> None:
        if self._shown is not None:
            self._shown.stop()
            self._shown = None


def clear() -> None:
    """Take the bar off the screen, before anything else is printed."""
    bar = progress.listener.get()
    if isinstance(bar, Bar):
        bar.clear()


@contextmanager
def watching() -> Iterator[None]:
    with progress.heard_by(Bar() if sys.stderr.isatty() else None):
        try:
            yield
        finally:
            clear()
