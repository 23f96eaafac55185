"""A page is what a result is written on: a terminal, or a web page."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Sequence
from importlib import import_module
from itertools import islice
from typing import TypeVar

from causalq.results.verdict import Verdict
from causalq.words import counted, in_runs

T = TypeVar("T")

_SMALL_P_VALUE = 0.001  # below this, three decimals would show nothing
_MOST_NAMES = 24  # about two lines of them
_LEAST_P_VALUE = 1e-300  # near the smallest float


class Page(ABC):
    """A page cuts long lists unless it is `whole`. `way_to_all` starts the sentence that says how to get the rest."""

    def __init__(self, whole: bool, way_to_all: str) -> None:
        self.whole = whole
        self.way_to_all = way_to_all

    @abstractmethod
    def blank(self) -> None: ...

    @abstractmethod
    def heading(self, text: str, style: str = "bold") -> None: ...

    @abstractmethod
    def say(self, text: str, style: str = "", indent: str = "", bullet: str = "") -> None: ...

    @abstractmethod
    def formula(self, verdict: Verdict) -> None:
        """Write a verdict's query and its formula as an equation."""

    @abstractmethod
    def code(self, title: str, text: str) -> None: ...

    @abstractmethod
    def table(self, rows: Iterable[Sequence[str]], header: Sequence[str] = (), right: Collection[int] = ()) -> None:
        """Write a table, with the columns in `right` aligned right."""

    @abstractmethod
    def equations(self, rows: Iterable[tuple[str, str]]) -> None:
        """Write labels, each with its exact value."""

    def first(self, items: Iterable[T], most: int) -> list[T]:
        return list(items if self.whole else islice(items, most))

    def more(self, total: int, listed: int, noun: str) -> None:
        if total > listed:
            self.say(f"... and {counted(total - listed, f'more {noun}')}; {self.way_to_all} everything", "dim", "  ")

    def names(self, names: Sequence[str], most: int = _MOST_NAMES) -> str:
        names = names if self.whole else in_runs(names)
        shown = self.first(names, most)
        if len(shown) == len(names):
            return ", ".join(names)
        return f"{', '.join(shown)}, ... ({len(names):,} in all; {self.way_to_all} them)"


def p_value(value: float | None) -> str:
    if value is None:
        return "none"
    if value < _LEAST_P_VALUE:
        return f"< {_LEAST_P_VALUE}"
    return f"{value:.1e}" if value < _SMALL_P_VALUE else f"{value:.3f}"


_WRITERS = {  # by the name of a result's class, so that only its own writer is loaded
    "Bounds": "bounds.write_bounds",
    "Cases": "effect.write_cases",
    "Effect": "effect.write_effect",
    "Fit": "fit.write_fit",
    "Implications": "fit.write_implications",
    "InstrumentalEffect": "effect.write_instrumental",
    "Mediation": "effect.write_mediation",
    "Parameterization": "structure.write_parameters",
    "Sensitivity": "sensitivity.write_sensitivity",
    "Validation": "structure.write_validation",
    "Verdict": "verdict.write_verdict",
    "Widths": "structure.write_widths",
}


def write_result(page: Page, result: object, **more: object) -> None:
    module, _, writer = _WRITERS[type(result).__name__].partition(".")
    getattr(import_module(f"{__package__}.{module}"), writer)(page, result, **more)
