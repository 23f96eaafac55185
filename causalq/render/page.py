"""A page of terminal output: headings, paragraphs and aligned tables. Users' text is never read as markup."""

from __future__ import annotations

import os
import re
import sys
from collections.abc import Collection, Iterable, Sequence
from itertools import islice, zip_longest
from typing import TypeVar

from rich.cells import cell_len, chop_cells
from rich.console import Console
from rich.text import Text

from causalq.words import counted, printable

T = TypeVar("T")

_WIDEST = 100
_GAP = "  "


class Page:
    """`whole` turns off the cutting of long lists."""

    def __init__(self, whole: bool = False) -> None:
        self.whole = whole
        coloured = sys.stdout.isatty() and not os.environ.get("NO_COLOR")
        self._console = Console(color_system="auto" if coloured else None, highlight=False, soft_wrap=True)
        self.width = max(min(self._console.width, _WIDEST), 40) if sys.stdout.isatty() else 80
        self._lines: list[tuple[str, str]] = []

    def blank(self) -> None:
        if self._lines and self._lines[-1][0]:
            self._lines.append(("", ""))

    def heading(self, text: str, style: str = "bold") -> None:
        self.blank()
        self.say(text, style)

    def say(self, text: str, style: str = "", indent: str = "", bullet: str = "") -> None:
        for i, line in enumerate(_wrap(printable(text), self.width - len(indent + bullet))):
            self._lines.append((indent + (" " * len(bullet) if i else bullet) + line, style))

    def formula(self, left: str, right: str) -> None:
        """An equation, broken between its terms."""
        first, *terms = re.split(r"(?<=[)\]}/]) (?=[PΣ\[/])", printable(right))
        if not _can_print("Σ"):
            first, *terms = (term.replace("Σ_{", "sum_{") for term in [first, *terms])
        lines = (
            [f"{printable(left)} = {first}"]
            if cell_len(left + right) + 5 <= self.width
            else [printable(left), f"= {first}"]
        )
        for term in terms:
            fits = cell_len(lines[-1] + term) + 3 <= self.width
            lines[-1:] = [f"{lines[-1]} {term}"] if fits else [lines[-1], f"  {term}"]
        self._lines += [(f"  {part}", "") for line in lines for part in _wrap(line, self.width - 2)]

    def code(self, text: str) -> None:
        """Text to copy, broken only at spaces that mean nothing to LaTeX."""
        lines = [" "]
        for word in re.split(r"(?<!\\) ", printable(text)):
            lines[-1:] = [f"{lines[-1]} {word}"] if len(lines[-1] + word) < self.width else [lines[-1], f"  {word}"]
        self._lines += [(line, "") for line in lines if line.strip()]

    def table(
        self, rows: Iterable[Sequence[str]], header: Sequence[str] = (), right: Collection[int] = (), gap: str = _GAP
    ) -> None:
        """Columns in `right` are aligned right. Where the page is too narrow, the widest columns wrap."""
        cells = [[printable(cell) for cell in row] for row in ([header, *rows] if header else rows)]
        widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
        while sum(widths) + len(gap) * (len(widths) - 1) + 2 > self.width and max(widths) > 8:
            widest = widths.index(max(widths))
            widths[widest] = min(widths[widest] - 1, self.width)
        for number, row in enumerate(cells):
            wrapped = [_wrap(cell, width) for cell, width in zip(row, widths, strict=True)]
            for parts in zip_longest(*wrapped, fillvalue=""):
                padded = (
                    " " * (width - cell_len(part)) + part if i in right else part + " " * (width - cell_len(part))
                    for i, (part, width) in enumerate(zip(parts, widths, strict=True))
                )
                self._lines.append((("  " + gap.join(padded)).rstrip(), "dim" if header and not number else ""))

    def first(self, items: Iterable[T], most: int) -> list[T]:
        return list(items if self.whole else islice(items, most))

    def more(self, total: int, listed: int, noun: str) -> None:
        if total > listed:
            self.say(f"... and {counted(total - listed, f'more {noun}')}; --all shows everything", "dim", "  ")

    def names(self, names: Sequence[str], most: int = 24) -> str:
        if self.whole or len(names) <= most:
            return ", ".join(names)
        return f"{', '.join(names[:most])}, ... ({len(names):,} in all; --all shows them)"

    def show(self) -> None:
        if self._console.color_system is None:
            sys.stdout.write("".join(f"{line}\n" for line, _ in self._lines))
        else:
            self._console.print(Text("\n").join(Text(line, style) for line, style in self._lines))


def _can_print(text: str) -> bool:
    return bool(text.encode(sys.stdout.encoding or "utf-8", "ignore"))


def _wrap(text: str, width: int) -> list[str]:
    if cell_len(text) <= width:
        return [text]
    lines = [""]
    for word in text.split(" "):
        if lines[-1] and cell_len(lines[-1]) + 1 + cell_len(word) <= width:
            lines[-1] += " " + word
        else:
            lines[len(lines) - (not lines[-1]) :] = chop_cells(word, width) or [""]
    return lines


def probability(value: float | None) -> str:
    """Four decimals, or four digits for a rare event."""
    if value is None:
        return "undefined"
    return f"{value:.3e}" if 0 < value < 0.001 else f"{value:.4f}"


def bits(width: float, is_bound: bool) -> str:
    return f"{'<= ' if is_bound else ''}{width:.2f}"


def p_value(value: float | None) -> str:
    if value is None:
        return "none"
    return "< 1e-300" if value < 1e-300 else f"{value:.1e}" if value < 0.001 else f"{value:.3f}"
