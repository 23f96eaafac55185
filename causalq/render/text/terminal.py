"""Lay out headings, paragraphs and aligned tables for a terminal. Users' text is never read as markup."""

import os
import re
import sys
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import zip_longest
from typing import NamedTuple

from rich.cells import cell_len, chop_cells
from rich.console import Console
from rich.text import Text

from causalq.render.text.page import DO, Page
from causalq.results.verdict import Verdict
from causalq.words import printable, with_runs

_WIDEST = 100  # columns; longer lines are hard to read
_NARROWEST = 40  # columns; below this a table would be all wrapping
_PIPE_WIDTH = 80  # columns; fixed, so that saved output does not depend on the window
_NARROWEST_CELL = 8  # columns; a probability still fits
_GAP = "  "
_INDENT = "  "
_NOTATION = r"(P|E|do|q)\("
_BETWEEN_TERMS = r"(?<=[)\]}/]) (?=[PΣ\[/])"


class _Styled(NamedTuple):
    text: str
    style: str = ""


class Terminal(Page):
    def __init__(self, whole: bool = False, way_to_all: str = "--all shows") -> None:
        super().__init__(whole, way_to_all)
        coloured = sys.stdout.isatty() and not os.environ.get("NO_COLOR")
        self._console = Console(color_system="auto" if coloured else None, highlight=False, soft_wrap=True)
        self.width = _PIPE_WIDTH
        if sys.stdout.isatty():
            self.width = max(min(self._console.width, _WIDEST), _NARROWEST)
        self._lines: list[_Styled] = []

    def blank(self) -> None:
        if self._lines and self._lines[-1].text:
            self._lines.append(_Styled(""))

    def heading(self, text: str, style: str = "bold") -> None:
        self.blank()
        self.say(text, style)

    def say(self, text: str, style: str = "", indent: str = "", bullet: str = "") -> None:
        margin = indent + bullet
        text = self.reworded(text)
        for line in _wrap(printable(text if self.whole else with_runs(text)), self.width - len(margin)):
            self._lines.append(_Styled(margin + line, style))
            margin = indent + " " * len(bullet)

    def formula(self, verdict: Verdict) -> None:
        """Write a verdict's formula, with line breaks between its terms."""
        left = with_runs(str(verdict.query))
        right = str(verdict.formula)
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
        self._lines += [_Styled(_INDENT + part) for line in lines for part in _wrap(line, room)]

    def code(self, title: str, text: str) -> None:
        """Write text to copy, broken only at spaces that mean nothing to LaTeX."""
        self.heading(title)
        lines = [" "]
        for word in re.split(r"(?<!\\) ", printable(text)):
            if len(lines[-1] + word) < self.width:
                lines[-1] += f" {word}"
            else:
                lines.append(_INDENT + word)
        self._lines += [_Styled(line) for line in lines if line.strip()]

    def command(self, parts: Sequence[str]) -> None:
        """Write a command to copy, continued between its parts as a shell allows."""
        first, *others = map(printable, parts)
        lines = [_INDENT + first]
        for part in others:
            if cell_len(f"{lines[-1]} {part} \\") <= self.width:
                lines[-1] += f" {part}"
            else:
                lines[-1] += " \\"
                lines.append(3 * _INDENT + part)
        self._lines += map(_Styled, lines)

    def table(
        self, rows: Iterable[Sequence[str]], header: Sequence[str] = (), right: Collection[int] = (), gap: str = _GAP
    ) -> None:
        """Write a table, with the columns in `right` aligned right. On a narrow page, the widest columns wrap.

        A label such as `P(y | do(x))` never wraps within its column. If it is too long, it gets a line of its own.
        """
        if header:
            rows = [header, *rows]
        cells = [[printable(cell) for cell in row] for row in rows]
        widths = self._column_widths(cells, gap)
        for number, row in enumerate(cells):
            style = "dim" if header and number == 0 else ""
            if re.match(_NOTATION, row[0]) and cell_len(row[0]) > widths[0]:  # such a label is read as a whole
                self._lines += [_Styled(_INDENT + line, style) for line in _wrap(row[0], self.width - len(_INDENT))]
                row = ["", *row[1:]]
            wrapped = [_wrap(cell, width) for cell, width in zip(row, widths, strict=True)]
            for parts in zip_longest(*wrapped, fillvalue=""):
                padded = [_padded(part, widths[column], column in right) for column, part in enumerate(parts)]
                self._lines.append(_Styled((_INDENT + gap.join(padded)).rstrip(), style))

    def equations(self, rows: Iterable[tuple[str, str]]) -> None:
        self.table(((label, f"= {value}") for label, value in rows), gap=" ")

    def _column_widths(self, cells: Sequence[Sequence[str]], gap: str) -> list[int]:
        widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
        room = self.width - len(_INDENT) - len(gap) * (len(widths) - 1)
        while sum(widths) > room and max(widths) > _NARROWEST_CELL:
            widest = widths.index(max(widths))
            widths[widest] = min(widths[widest] - 1, self.width)
        return widths

    def text(self) -> str:
        return "".join(f"{line}\n" for line, _ in self._lines)

    def show(self) -> None:
        if self._console.color_system is None:
            sys.stdout.write(self.text())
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


def _words(text: str, width: int) -> Iterator[str]:
    """Split a text at its spaces, but not within a `do(...)` that fits on a line."""
    joined = re.sub(DO, lambda match: match[0].replace(" ", "\0"), text)  # `printable` has spelt out any other \0
    for word in joined.split(" "):
        yield from [word.replace("\0", " ")] if cell_len(word) + word.count("\0") <= width else word.split("\0")


def _wrap(text: str, width: int) -> list[str]:
    if cell_len(text) <= width:
        return [text]
    lines = [""]
    for word in _words(text, width):
        if lines[-1] and cell_len(lines[-1]) + 1 + cell_len(word) <= width:
            lines[-1] += " " + word
            continue
        if not lines[-1]:
            lines.pop()
        lines += chop_cells(word, width) if word else [""]
    return lines
