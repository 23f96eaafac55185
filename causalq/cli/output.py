"""Write results, notes and the progress bar. What draws on a terminal is imported only when it is needed."""

import io
import os
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import IO, Any
lazy import json

lazy from rich.console import Console
lazy from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn

from causalq import progress
from causalq.words import printable, printable_lines
lazy from causalq.files import outputs
lazy from causalq.render.as_json import to_json
lazy from causalq.render.as_table import table_pieces
lazy from causalq.render.text.page import events_in_words, write_result
lazy from causalq.render.text.terminal import Terminal

DELAY = 1.0  # seconds; for shorter work a bar would only flicker
_REFRESH = 0.1  # seconds; often enough to look smooth
_NEARLY_DONE = 0.999  # rich stops the clock of a bar that is full


def replace_closed_streams() -> None:
    """Stand in for a stream that the shell has closed: no input, no place for notes, or an output that fails."""
    if sys.stdin is None:
        sys.stdin = open(os.devnull)  # noqa: SIM115
    if sys.stdout is None:
        sys.stdout = open(os.open(os.devnull, os.O_RDONLY), "w")  # noqa: SIM115
    if sys.stderr is None:
        sys.stderr = open(os.devnull, "w")  # noqa: SIM115


def give_up(stream: IO[str]) -> None:
    """Drop what a stream could not take, so that Python does not fail on it again as it exits."""
    with suppress(io.UnsupportedOperation):  # it is no file
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def choose_encodings() -> None:
    """Give pipes and files UTF-8, where Windows would give them a code page with no Σ in it.

    A terminal keeps its own encoding, and so does a stream whose encoding the user has set. What that encoding
    lacks is spelt out as an escape.
    """
    chosen_by_user, _, _ = os.environ.get("PYTHONIOENCODING", "").partition(":")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            encoding = stream.encoding if chosen_by_user or stream.isatty() else "utf-8"
            stream.reconfigure(encoding=encoding, errors="backslashreplace")


def print_error(message: str) -> None:
    clear_progress()
    print(printable(message), file=sys.stderr)


lost_notes: list[str] = []  # those of this run that standard error could not take


def print_notes(notes: Iterable[str]) -> None:
    """Print notes. If one cannot be written, the answer still follows, and the exit status tells of the loss."""
    for note in notes:
        try:
            print_error(f"note: {note}")
        except OSError:
            lost_notes.append(note)
            give_up(sys.stderr)


def print_json(value: object) -> None:
    print_file(json.dumps(value, allow_nan=False) + "\n")


def print_result(
    result: Any, style: str, whole: bool, odds_ratios: bool = False, notes_last: bool = False, **more: object
) -> None:
    """Print a result and its notes. `more` goes to the writer of its text."""
    notes = getattr(result, "notes", ())
    if odds_ratios and not getattr(result, "contrasts", None):
        notes = (*notes, "there is no odds ratio, which needs one categorical outcome, and treatments to compare")
    notes_last &= style == "text"
    print_notes(() if notes_last else notes)
    if style == "text":
        with page(whole) as terminal:
            terminal.odds_ratios = odds_ratios
            write_result(terminal, result, **more)
        if notes_last:
            try:
                sys.stdout.flush()
            finally:  # also if the reader of the text has had enough
                print_notes(notes)
    elif style == "json":
        print_json(to_json(result))
    else:
        if getattr(result, "events", ()):  # a table has no place for these
            print_notes([f"the data have {events_in_words(result.events)}"])
        print_file("".join(table_pieces([result], style)))


def print_saved(path: str, notes: Sequence[str], style: str) -> None:
    """Print the notes, and any JSON, of a command whose result is a file."""
    print_notes(notes)
    if style == "json" and path != "-":
        print_json({"output": path, "notes": notes})


def print_file(text: str) -> None:
    """Print text for another program to read: as UTF-8 in any locale, and untouched unless a terminal shows it."""
    clear_progress()
    if sys.stdout.isatty():
        sys.stdout.write(printable_lines(text))
    else:
        sys.stdout.flush()
        sys.stdout.buffer.write(text.encode())


def write_pieces(pieces: Iterable[bytes], path: str) -> None:
    with outputs.writing(path) as file:
        for piece in pieces:
            if path == "-":
                print_file(piece.decode())
            else:
                file.write(piece)


@contextmanager
def page(whole: bool) -> Iterator[Terminal]:
    terminal = Terminal(whole)
    yield terminal
    clear_progress()
    terminal.show()


# Show a progress bar on standard error, only in a terminal and only once the work has taken a second.


class Bar:
    def __init__(self) -> None:
        self._due = time.monotonic() + DELAY
        self._shown: Progress | None = None

    def __call__(self, activity: str, fraction: float) -> None:
        if time.monotonic() < self._due:
            return
        self._due = time.monotonic() + _REFRESH
        if self._shown is None:
            self._shown = _new_display(activity)
            self._shown.start()
        (task,) = self._shown.task_ids
        self._shown.update(task, description=activity, completed=min(fraction, _NEARLY_DONE), refresh=True)

    def clear(self) -> None:
        if self._shown is not None:
            self._shown.stop()
            self._shown = None


def _new_display(activity: str) -> Progress:
    console = Console(stderr=True, color_system=None if os.environ.get("NO_COLOR") else "auto")
    columns = ("{task.description}", BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    display = Progress(*columns, console=console, transient=True, redirect_stdout=False, redirect_stderr=False)
    display.add_task(activity, total=1.0)
    return display


def clear_progress() -> None:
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
            clear_progress()
