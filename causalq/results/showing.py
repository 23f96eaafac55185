"""Let a result show itself, at the prompt and in a notebook.

The code that prints lies above the results. So the package hands this module a way to load it, and a result calls that.
"""

from collections.abc import Callable
from typing import Any, ClassVar, Protocol


class Display(Protocol):
    def as_text(self, result: Any) -> str: ...

    def as_html(self, result: Any) -> str: ...

    def as_svg(self, model: Any) -> str | None: ...


class Shown:
    """Such a result prints as its command's output, and a notebook shows its tables, plot or formula."""

    _display: ClassVar[Callable[[], Display]]

    def __init_subclass__(cls) -> None:
        # IPython prefers a class's own `__repr__`, which every dataclass has, to a method that it inherits.
        cls._repr_pretty_ = Shown._repr_pretty_  # type: ignore[method-assign]

    def __str__(self) -> str:
        return display().as_text(self)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str:
        return display().as_html(self)


def show_with(load: Callable[[], Display]) -> None:
    Shown._display = load


def display() -> Display:
    return Shown._display()
