"""Scan DOT text, to refuse what Graphviz would pass over in silence or choke on, and to find the lines of names."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from causalq import limits
from causalq.errors import LimitError
from causalq.formats.lines import Lines
from causalq.words import shown

_TOKEN = re.compile(
    r"(?P<blank>\s++|//[^\n]*+|/\*.*?(?:\*/|\Z))"
    r"|(?P<hash>#[^\n]*+)"
    r'|"(?P<quoted>(?:\\.|[^"\\])*+)"?'
    r"|(?P<word>[\w.\x80-\U0010ffff]++)"
    r"|<->|<-|->|.",
    re.DOTALL,
)
_ANGLE = re.compile("[<>]")
_TYPOGRAPHIC = re.compile("[→←↔⟶⟵⟷“”„\u2010-\u2015\u2212\xa0]")
_HASH_IN_NAME = re.compile(r"(?<=\w)#\w*+[ \t]*+(?:->|;)|(?<==)#")
_HYPHEN_IN_NAME = re.compile(r"(?<=\w)-[\w.]")
_MOST_WORDS = 2 * limits.VARIABLES  # distinct ones outside lists; options and ports are among them, so leave room


@dataclass
class _Level:
    """This counts the names within one pair of braces."""

    in_all: int = 0
    in_operand: int = 0  # the last one
    before_arrow: int = 0  # in the operand that points at the last one


class Scan:
    def __init__(self, lines: Lines) -> None:
        self.lines = lines
        self.strict = False
        self._cuts: list[tuple[int, int]] = []  # spans that Graphviz must not see
        self._names: dict[str, int] = {}
        self._pairs: dict[tuple[str, str], int] = {}
        self._levels = [_Level()]
        self._edges = 0
        self._last = self._before_last = ""
        self._run()

    def node_offset(self, name: str) -> int:
        return self._names.get(name, 0)

    def edge_offset(self, tail: str, head: str) -> int:
        return self._pairs.get((tail, head), max(self.node_offset(tail), self.node_offset(head)))

    def text_for_graphviz(self) -> str:
        """Return the text without `#` comments, and without `strict`, which would merge two edges unseen."""
        pieces = []
        start = 0
        for cut, resume in self._cuts:
            pieces.append(self.lines.text[start:cut])
            start = resume
        return "".join(pieces) + self.lines.text[start:]

    def _tokens(self) -> Iterator[tuple[str, str, int]]:
        """Yield the kind, the text and the offset of each token. The kind of a mark is the mark itself."""
        text = self.lines.text
        offset = 0
        while match := _TOKEN.match(text, offset):
            kind = match.lastgroup
            offset = match.end()
            if match[0] == "<":
                offset = _end_of_html(text, offset)
                yield "quoted", text[match.end() : offset - 1], match.start()
            elif kind is None:
                yield match[0], match[0], match.start()
            elif kind == "hash":
                if _HASH_IN_NAME.match(text, match.start()):
                    raise self.lines.error(offset, "this # starts a comment; put text that holds it in double quotes")
                self._cuts.append(match.span())
            elif kind != "blank" or ("\xa0" in match[0] and match[0].isspace()):
                yield kind, match[kind], match.start()

    def _run(self) -> None:
        closed = in_list = False
        for kind, text, offset in self._tokens():
            if closed and kind != ";":
                raise self.lines.error(offset, f"{shown(text)} follows the end of the graph; a file holds one graph")
            self._check_token(kind, text, offset)
            if kind in ("[", "]"):
                in_list = kind == "["
            elif kind == "{":
                self._open(offset)
            elif kind == "}" and len(self._levels) > 1:
                self._operand(self._levels.pop().in_all, offset, is_group=True)
                closed = len(self._levels) == 1
            elif kind == "->":
                self._levels[-1].before_arrow = self._levels[-1].in_operand
            elif not self._names and kind == "word" and text.lower() == "strict":
                self.strict = True
                self._cuts.append((offset, offset + len(text)))
            elif kind in ("word", "quoted") and not in_list and "subgraph" not in (text.lower(), self._last):
                self._name(text, offset)
            self._before_last = self._last
            self._last = text

    def _check_token(self, kind: str, text: str, offset: int) -> None:
        if kind in ("<->", "<-"):
            direction = "both" if kind == "<->" else "back"
            raise self.lines.error(offset, f"DOT has no '{kind}'; write 'a -> b [dir={direction}]'")
        if kind in ("word", "blank") and (odd := _TYPOGRAPHIC.search(text)):
            raise self.lines.error(
                offset, f"the typographic character {odd[0]!r} cannot stand here; type ->, a space or a straight quote"
            )
        if kind == "-" and _HYPHEN_IN_NAME.match(self.lines.text, offset):
            raise self.lines.error(offset, "DOT would cut this name in two at its hyphen; put it in double quotes")

    def _open(self, offset: int) -> None:
        self._levels.append(_Level())
        if len(self._levels) > limits.NESTING:
            raise LimitError(f"{self.lines.place(offset)}the braces nest over {limits.NESTING} deep, the limit")

    def _name(self, text: str, offset: int) -> None:
        if self._last != "=":
            if not text and len(self._levels) > 1:
                raise self.lines.error(offset, "a name is empty; give it some text")
            if text.startswith("%"):
                raise self.lines.error(
                    offset, f"Graphviz drops a name that starts with %, as {shown(text)} does; rename it"
                )
        self._names.setdefault(text, offset)
        if self._last == "->":
            self._pairs.setdefault((self._before_last, text), offset)
        self._operand(1, offset, is_group=False)

    def _operand(self, size: int, offset: int, is_group: bool) -> None:
        """Count the edges that `size` more names make."""
        if not size:
            return
        level = self._levels[-1]
        listed = self._last == "," and not is_group  # `a, b -> c, d` is a pair of groups too
        goes_on = listed or self._last == "->"
        if goes_on or is_group:
            self._edges += size * level.before_arrow
        if not goes_on:
            level.before_arrow = 0
        level.in_operand = level.in_operand + size if listed else size
        level.in_all += size
        if self._edges > limits.EDGES or len(self._names) > _MOST_WORDS:
            raise LimitError(
                f"{self.lines.place(offset)}the graph is over the limit of {limits.VARIABLES:,} variables or "
                f"{limits.EDGES:,} edges"
            )


def _end_of_html(text: str, offset: int) -> int:
    depth = 1
    while depth and (angle := _ANGLE.search(text, offset)):
        depth += 1 if angle[0] == "<" else -1
        offset = angle.end()
    return offset
