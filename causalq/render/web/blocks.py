"""Keep what is written on a page as plain values, for a template to lay out; and fit SVG files into the page."""

import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple
from xml.etree import ElementTree

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from causalq.render.text.page import DO, Page
from causalq.render.web.mathml import equation
from causalq.results.verdict import Verdict
from causalq.words import printable, with_runs

Block = dict[str, Any]
"""A block has its `kind`, and the fields that `blocks.html` reads for that kind."""

_TONES = {"bold green": "good", "bold red": "bad", "dim": "aside"}

_UNWANTED = {"metadata", "style", "title"}  # a title would show Graphviz's numbers for the nodes
_PIXELS_PER_POINT = 4 / 3
_LONGEST_UNBROKEN = 28  # characters


@dataclass
class TableCell:
    text: str
    is_right: bool = False
    rows: int = 1  # that it spans


class Blocks(Page):
    """This page collects blocks. It cuts a list at `length` times the size that a terminal would show."""

    def __init__(self, way_to_all: str, length: int = 1) -> None:
        super().__init__(False, way_to_all)
        self.blocks: list[Block] = []
        self._length = length
        self._title = "Table"

    def first[T](self, items: Iterable[T], most: int) -> list[T]:
        return super().first(items, most * self._length)

    def blank(self) -> None:
        """Do nothing, since the style sheet keeps blocks apart."""

    def heading(self, text: str, style: str = "bold") -> None:
        self._title = text
        self.blocks.append({"kind": "heading", "text": with_runs(text), "tone": _TONES.get(style)})

    def say(self, text: str, style: str = "", indent: str = "", bullet: str = "") -> None:
        text = self.reworded(text)
        if not bullet:
            self.blocks.append({"kind": "paragraph", "text": text, "tone": _TONES.get(style)})
        elif self.blocks and self.blocks[-1]["kind"] == "list":
            self.blocks[-1]["entries"].append(text)
        else:
            self.blocks.append({"kind": "list", "entries": [text]})

    def formula(self, verdict: Verdict) -> None:
        text = f"{verdict.query} = {verdict.formula}"
        self.blocks.append({"kind": "formula", "terms": equation(verdict), "text": text})

    def code(self, title: str, text: str) -> None:
        self.blocks.append({"kind": "code", "title": title, "text": text})

    def table(self, rows: Iterable[Sequence[str]], header: Sequence[str] = (), right: Collection[int] = ()) -> None:
        """Add a table, in which a row with no label shares that of the row above."""
        body: list[tuple[TableCell | None, list[TableCell]]] = []
        above = None
        for label, *texts in rows:
            cells = [TableCell(text, column in right) for column, text in enumerate(texts, 1)]
            if above is not None and not label:
                above.rows += 1
                body.append((None, cells))
            else:
                above = TableCell(label, 0 in right)
                body.append((above, cells))
        titles = [TableCell(text, column in right) for column, text in enumerate(header)]
        self.blocks.append({"kind": "table", "title": self._title, "header": titles, "rows": body})

    def fold(self, title: str) -> None:
        """Hide the last block until the reader asks for it."""
        self.blocks.append({"kind": "folded", "title": title, "blocks": [self.blocks.pop()]})

    def equations(self, rows: Iterable[tuple[str, str]]) -> None:
        self.table(rows, right={1})


# Put SVG files into a page, where they must share its ids and its style sheet, and need words of their own.


class Picture(NamedTuple):
    svg: Markup
    width: int  # in CSS pixels, at its natural size


def inline(content: bytes, name: str, description: str) -> Picture:
    """Turn an SVG file into an element of a page. Its `name` must be unique there, and goes before its ids."""
    root = ElementTree.fromstring(content)
    for element in root.iter():
        element.tag = _local(element.tag)
    for element in root.iter():
        element[:] = [child for child in element if child.tag not in _UNWANTED]
        element.attrib = {_local(key): _renamed(_local(key), value, name) for key, value in element.attrib.items()}
    width = float(root.attrib["width"].removesuffix("pt"))
    root.attrib = {"viewBox": root.attrib["viewBox"], "role": "img", "aria-label": description}
    return Picture(Markup(ElementTree.tostring(root, "unicode")), round(width * _PIXELS_PER_POINT))


def _local(name: str) -> str:
    return name.rpartition("}")[2]


def _renamed(attribute: str, value: str, prefix: str) -> str:
    if attribute == "id":
        return f"{prefix}-{value}"
    return re.sub(r"^(url\()?#", rf"\g<0>{prefix}-", value) if attribute in ("href", "clip-path") else value


# Fill in the templates. Every value is escaped unless it is `Markup`, and control characters are spelt out.


def _visible(value: object) -> object:
    return printable(value) if isinstance(value, str) and not isinstance(value, Markup) else value


def _unbroken(text: str) -> Markup:
    """Keep a line from breaking within an arrow, or within a `do(...)` that is short enough for a phone."""
    pieces = re.split(f"({DO}|<->|->)", printable(text))
    span = Markup('<span style="white-space: nowrap">{}</span>')
    return Markup().join(
        span.format(piece) if place % 2 and len(piece) <= _LONGEST_UNBROKEN else piece
        for place, piece in enumerate(pieces)
    )


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("causalq.render.web"),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=_visible,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["unbroken"] = _unbroken
    return environment


def rendered(template: str, **values: object) -> str:
    return _environment().get_template(template).render(values) + "\n"
