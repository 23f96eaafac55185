"""A page of terminal output: headings, paragraphs and aligned tables. Users' text is never read as markup."""

from __future__ import annotations

import os
import re
import sys
from collections.abc import Collection, Iterable, Sequence
from itertools import islice, zip_longest
from typing import NamedTuple, TypeVar

from rich.cells import cell_len, chop_cells
from rich.console import Console
from rich.text import Text

from causalq.words import counted, printable

T = TypeVar("T")

_WIDEST = 100  # columns; longer lines are hard to read
_NARROWEST = 40  # columns; below this a table would be all wrapping
_PIPE_WIDTH = 80  # columns; fixed, so that saved output does not depend on the window
_NARROWEST_CELL = 8  # columns; a probability still fits
_MOST_NAMES = 24  # about two lines of them
_GAP = "  "
_INDENT = "  "
_RARE = 0.001  # below this, fixed decimals would show a digit or none
_LEAST_P_VALUE = 1e-300  # near the smallest float
_BETWEEN_TERMS = r"(?<=[)\]}/]) (?=[PΣ\[/])"


class _Line(NamedTuple):
    text: str
    style: str = ""


class Page:
    """`whole` turns off the cutting of long lists."""

    def __init__(self, whole: bool = False) -> None:
        self.whole = whole
        coloured = sys.stdout.isatty() and not os.environ.get("NO_COLOR")
        self._console = Console(color_system="auto" if coloured else None, highlight=False, soft_wrap=True)
        self.width = _PIPE_WIDTH
        if sys.stdout.isatty():
            self.width = max(min(self._console.width, _WIDEST), _NARROWEST)
        self._lines: list[_Line] = []

    def blank(self) -> None:
        if self._lines and self._lines[-1].text:
            self._lines.append(_Line(""))

    def heading(self, text: str, style: str = "bold") -> None:
        self.blank()
        self.say(text, style)

    def say(self, text: str, style: str = "", indent: str = "", bullet: str = "") -> None:
        margin = indent + bullet
        for line in _wrap(printable(text), self.width - len(margin)):
            self._lines.append(_Line(margin + line, style))
            margin = indent + " " * len(bullet)

    def formula(self, left: str, right: str) -> None:
        """An equation, broken between its terms."""
        room = self.width - len(_INDENT)
        first, *terms = map(_spelt_for_stdout, re.split(_BETWEEN_TERMS, printable(right)))
        if cell_len(f"{left} = {right}") <= room:
            lines = [f"{printable(left)} = {first}"]
        else:
            lines = [printable(left), f"= {first}"]
        for term in terms:
            if cell_len(f"{lines[-1]} {term}") <= room:
                lines[-1] += f" {term}"
            else:
                lines.append(_INDENT + term)
        self._lines += [_Line(_INDENT + part) for line in lines for part in _wrap(line, room)]

    def code(self, text: str) -> None:
        """Text to copy, broken only at spaces that mean nothing to LaTeX."""
        lines = [" "]
        for word in re.split(r"(?<!\\) ", printable(text)):
            if len(lines[-1] + word) < self.width:
                lines[-1] += f" {word}"
            else:
                lines.append(_INDENT + word)
        self._lines += [_Line(line) for line in lines if line.strip()]

    def command(self, parts: Sequence[str]) -> None:
        """A command to copy, continued between its parts as a shell allows."""
        first, *others = map(printable, parts)
        lines = [_INDENT + first]
        for part in others:
            if cell_len(f"{lines[-1]} {part} \\") <= self.width:
                lines[-1] += f" {part}"
            else:
                lines[-1] += " \\"
                lines.append(3 * _INDENT + part)
        self._lines += map(_Line, lines)

    def table(
        self, rows: Iterable[Sequence[str]], header: Sequence[str] = (), right: Collection[int] = (), gap: str = _GAP
    ) -> None:
        """Columns in `right` are aligned right. Where the page is too narrow, the widest columns wrap."""
        if header:
            rows = [header, *rows]
        cells = [[printable(cell) for cell in row] for row in rows]
        widths = self._column_widths(cells, gap)
        for number, row in enumerate(cells):
            style = "dim" if header and number == 0 else ""
            wrapped = [_wrap(cell, width) for cell, width in zip(row, widths, strict=True)]
            for parts in zip_longest(*wrapped, fillvalue=""):
                padded = [_padded(part, widths[column], column in right) for column, part in enumerate(parts)]
                self._lines.append(_Line((_INDENT + gap.join(padded)).rstrip(), style))

    def _column_widths(self, cells: Sequence[Sequence[str]], gap: str) -> list[int]:
        widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
        room = self.width - len(_INDENT) - len(gap) * (len(widths) - 1)
        while sum(widths) > room and max(widths) > _NARROWEST_CELL:
            widest = widths.index(max(widths))
            widths[widest] = min(widths[widest] - 1, self.width)
        return widths

    def first(self, items: Iterable[T], most: int) -> list[T]:
        return list(items if self.whole else islice(items, most))

    def more(self, total: int, listed: int, noun: str) -> None:
        if total > listed:
            self.say(f"... and {counted(total - listed, f'more {noun}')}; --all shows everything", "dim", _INDENT)

    def names(self, names: Sequence[str], most: int = _MOST_NAMES) -> str:
        if self.whole or len(names) <= most:
            return ", ".join(names)
        return f"{', '.join(names[:most])}, ... ({len(names):,} in all; --all shows them)"

    def show(self) -> None:
        if self._console.color_system is None:
            sys.stdout.write("".join(f"{line}\n" for line, _ in self._lines))
        else:
            self._console.print(Text("\n").join(Text(line, style) for line, style in self._lines))


def _spelt_for_stdout(term: str) -> str:
    try:
        if sys.stdout.encoding is not None:
            "Σ".encode(sys.stdout.encoding)
    except UnicodeEncodeError:
        return term.replace("Σ_{", "sum_{")
    return term


def _padded(text: str, width: int, to_right: bool) -> str:
    padding = " " * (width - cell_len(text))
    return padding + text if to_right else text + padding


def _wrap(text: str, width: int) -> list[str]:
    if cell_len(text) <= width:
        return [text]
    lines = [""]
    for word in text.split(" "):
        if lines[-1] and cell_len(lines[-1]) + 1 + cell_len(word) <= width:
            lines[-1] += " " + word
            continue
        if not lines[-1]:
            lines.pop()
        lines += chop_cells(word, width) if word else [""]
    return lines


def probability(value: float | None) -> str:
    """Four decimals, or four digits for a rare event."""
    if value is None:
        return "undefined"
    return f"{value:.3e}" if 0 < value < _RARE else f"{value:.4f}"


def bits(width: float, is_bound: bool) -> str:
    return f"{'<= ' if is_bound else ''}{width:.2f}"


def p_value(value: float | None) -> str:
    if value is None:
        return "none"
    if value < _LEAST_P_VALUE:
        return f"< {_LEAST_P_VALUE}"
    return f"{value:.1e}" if value < _RARE else f"{value:.3f}"
