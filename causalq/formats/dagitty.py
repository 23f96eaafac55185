"""dagitty's model code, after the grammar in its source (GraphDotParser.pegjs)."""

from __future__ import annotations

import re
from collections.abc import Iterator
from decimal import Decimal
from typing import NamedTuple

from causalq import limits
from causalq.errors import InputError, LimitError
from causalq.formats.builder import Builder
from causalq.formats.lines import Lines
from causalq.formats.losses import losses
from causalq.model.causal_model import CausalModel, edge_key
from causalq.model.notation import ARROW, plain_arrow
from causalq.words import choices, listing, shown

_TOKEN = re.compile(
    r"(?P<blank>\s++|(?:#|//)[^\n]*+)"
    r"|(?P<unsupported><-@|@->|@-@|@--|--@|--)"
    rf"|(?P<arrow>{ARROW.pattern})"
    r'|"(?P<quoted>(?:\\"|\\\n|[^"\n])*+)"|[“„](?P<curly>[^“”\n]*+)[”“]'
    r"|(?P<word>-?[\w.\u0300-\u036f]++(?:-[\w.\u0300-\u036f]++)*+)"  # a hyphen between letters is part of the name
    r"|(?P<mark>[{}\[\];,=+])"
)
_R_CALL = re.compile(r"""dagitty\s*+\(\s*+(?:x\s*=\s*)?(?:'((?:\\.|[^'\\])*+)'|"((?:\\.|[^"\\])*+)")""", re.DOTALL)
_R_CHANGE = re.compile(r"\b(?:dagitty|setVariableStatus)\s*+\(|\b(?!coordinates)\w++\s*+\([\w. ]*+\)\s*+(?:<-|=)")
_DIR = "'dir' is DOT, not dagitty; write <- or <->, or name the file .dot"
_OTHER_GRAPHS = ("pag", "mag", "pdag", "graph")
_MARKS = {
    **dict.fromkeys(("exposure", "e", "source"), "exposure"),
    **dict.fromkeys(("outcome", "o", "target"), "outcome"),
    **dict.fromkeys(("latent", "l", "unobserved", "u"), "latent"),
    **dict.fromkeys(("adjusted", "a"), "adjusted"),
    **dict.fromkeys(("selected", "s"), "selected"),
}


class _Token(NamedTuple):
    kind: str  # "word", "quoted", "arrow", "end", or the mark itself
    text: str
    offset: int


def read(text: str, name: str) -> CausalModel:
    return _Parser(Lines(name, _out_of_r(Lines(name, text)))).model()


def _out_of_r(lines: Lines) -> str:
    """The string inside `dagitty('...')`, on the lines that it stood on."""
    text = re.sub(r"(?m)^[ \t]*+#.*", "", lines.text)
    call = _R_CALL.search(text)
    if call is None or "{" in text[: call.start()]:
        return text
    if change := _R_CHANGE.search(text, call.end()):
        raise Lines(lines.name, text).error(
            change.start(),
            "this R code makes another graph, or changes the first; paste what print() shows for the one you mean",
        )
    inside = re.sub(r"""\\(["'\\n])""", lambda found: found[1].replace("n", " "), call[1] or call[2] or "")
    return "\n" * text.count("\n", 0, call.start(call.lastindex or 0)) + inside


def _tokens(lines: Lines) -> Iterator[_Token]:
    offset, text = 0, lines.text
    while offset < len(text):
        match = _TOKEN.match(text, offset)
        if match is None:
            hint = (
                "close the quote on the same line"
                if text[offset] in '"“„'
                else "put a name that holds it in double quotes"
            )
            raise lines.error(offset, f"{shown(text[offset])} cannot stand here; {hint}")
        kind = match.lastgroup or ""
        if kind == "unsupported":
            what = "an undirected edge" if match[0] == "--" else "an edge of a PAG"
            raise lines.error(offset, f"'{match[0]}' is {what}, which causalq cannot honour; use ->, <- or <->")
        if kind in ("quoted", "curly"):
            yield _Token("quoted", match[kind].replace("\\\n", "").replace('\\"', '"'), offset)
        elif kind != "blank":
            yield _Token(match[0] if kind == "mark" else kind, match[0], offset)
        offset = match.end()
    while True:
        yield _Token("end", "the end of the file", len(text.rstrip()))


class _Parser:
    def __init__(self, lines: Lines) -> None:
        self.lines, self.builder = lines, Builder(lines.place)
        self.stream = _tokens(lines)
        self.next = next(self.stream)
        self.marked: dict[str, dict[str, None]] = {mark: {} for mark in _MARKS.values()}
        self.work = 0

    def take(self, *kinds: str, due: str = "") -> _Token | None:
        token = self.next
        if token.kind in kinds:
            self.next = next(self.stream)
            return token
        if due:
            raise self.lines.error(
                token.offset, f"{due} is due here, not {token.text if token.kind == 'end' else shown(token.text)}"
            )
        return None

    def name(self, due: str) -> _Token:
        token = self.take("word", "quoted", due=due)
        assert token is not None
        pieces = [token.text]
        while token.kind == "quoted" and self.take("+"):
            pieces.append((self.take("quoted", due="a quoted name") or token).text)
        return token._replace(text="".join(pieces))

    def model(self) -> CausalModel:
        title = ""
        # R accepts bare statements too, so the type is looked for and not demanded.
        if header := re.match(
            r'(?i)(?:strict\s+)?(dag|digraph|pag|mag|pdag|graph)\b\s*+(?:[\w.]++|"[^"\n]*+")?\s*+\{',
            self.lines.text[self.next.offset :],
        ):
            if header[1].lower() in _OTHER_GRAPHS:
                raise self.lines.error(
                    self.next.offset,
                    f"this is a {header[1].lower()}, whose edges do not mean what they do in a causal graph; "
                    "causalq needs a dag, with <-> for hidden common causes",
                )
            while self.name("the type of the graph").text.lower() == "strict":
                pass
            title = "" if self.next.kind == "{" else self.name("a name").text
            self.take("{", due="'{'")
            self.statements("}", 1)
            self.take(";")
            self.take("end", due="the end of the file")
        else:
            self.statements("end", 1)
        marked = {mark: tuple(names) for mark, names in self.marked.items()}
        notes = [
            f"{self.lines.name} marks {listing(marked['adjusted'])} as adjusted, which is not used: causalq makes "
            "whatever adjustment the graph needs. For the effect within a stratum, use --given"
        ] * bool(marked["adjusted"])
        notes += self.builder.stray_words(self.lines.text)
        model = CausalModel(self.builder.graph(0), name=title, origin=self.lines.name, notes=tuple(notes))
        return self.builder.annotated(model, 0, marked["latent"], marked["exposure"], marked["outcome"])

    def statements(self, closer: str, depth: int) -> list[str]:
        """Reads up to and with `closer`, and returns every node named on the way."""
        if depth > limits.NESTING:
            raise LimitError(
                f"{self.lines.place(self.next.offset)}the braces nest over {limits.NESTING} deep, the limit"
            )
        named: dict[str, None] = {}
        while not self.take(closer):
            if not self.take(";", ","):
                named.update(dict.fromkeys(self.statement(depth, closer)))
        return list(named)

    def statement(self, depth: int, closer: str) -> list[str]:
        start = self.next
        if start.kind == "{":
            left = self.operand(depth)
        else:
            first = self.name("a name" if closer == "end" else "a name or '}'")
            if self.take("="):  # an option of the graph, such as bb="0,0,1,1"
                self.name("a value")
                return []
            if first.kind == "word" and first.text == "graph" and self.next.kind == "[":
                self.attributes()
                return []
            self.builder.node(first.text, first.offset)
            left = [first.text]
            if self.next.kind != "arrow":
                self.mark(first.text, self.attributes())
                return left
        named, edges = list(left), list[tuple[str, str, str]]()
        while arrow := self.take("arrow"):
            right = self.operand(depth)
            self.work += len(left) * len(right)
            if self.work > limits.EDGES:
                raise LimitError(
                    f"{self.lines.place(arrow.offset)}the model has over {limits.EDGES:,} edges, the limit"
                )
            kind = plain_arrow(arrow.text)
            for edge in ((a, kind, b) for a in left for b in right):
                self.builder.edge(*edge, arrow.offset)
                edges += [edge] * (len(edges) < 2)
            left = right
            named += right
        for key, value in self.attributes():
            if key.text == "pos" and len(edges) == 1:
                self.builder.position(edges[0], (value or "").split(","), key.offset)
            elif key.text == "dir":
                raise self.lines.error(key.offset, _DIR)
            elif value is None and key.text.lower() in _MARKS:
                raise self.lines.error(
                    key.offset,
                    f"'{key.text}' marks a node, not an edge or a group; give it a statement, as in 'x [{key.text}]'",
                )
        return named

    def operand(self, depth: int) -> list[str]:
        if self.take("{"):
            return self.statements("}", depth + 1)
        token = self.name("a name")
        self.builder.node(token.text, token.offset)
        return [token.text]

    def attributes(self) -> list[tuple[_Token, str | None]]:
        found = []
        while self.take("["):
            while not self.take("]"):
                if not self.take(";", ","):
                    found.append(
                        (self.name("an attribute or ']'"), self.name("a value").text if self.take("=") else None)
                    )
        return found

    def mark(self, node: str, attributes: list[tuple[_Token, str | None]]) -> None:
        for key, value in attributes:
            mark = _MARKS.get(key.text.lower())
            if key.text == "pos":
                self.builder.position((node,), (value or "").split(","), key.offset)
            elif key.text == "dir":
                raise self.lines.error(key.offset, _DIR)
            elif mark == "selected":
                raise self.lines.error(
                    key.offset,
                    f"{node} is marked as selected, and causalq cannot correct for selection; remove the mark",
                )
            elif mark and (value or "1").lower() not in ("1", "true", "yes"):
                raise self.lines.error(
                    key.offset, f"dagitty takes {key.text}={value} to mean {mark}; write '{mark}' or nothing"
                )
            elif mark:
                self.marked[mark][node] = None
            elif value is None:
                known = choices(key.text, self.marked, "marks")
                raise self.lines.error(key.offset, f"{shown(key.text)} is not a mark of a node; {known}")


def write(model: CausalModel) -> tuple[str, list[str]]:
    graph = model.full_graph
    marks = {"exposure": set(model.do), "outcome": set(model.target), "latent": model.latent}

    def attributes(key: tuple[str, ...], words: list[str]) -> str:
        words += ['pos="{},{}"'.format(*map(_decimal, model.positions[key]))] if key in model.positions else []
        return f" [{','.join(words)}]" if words else ""

    lines = [_quoted(v) + attributes((v,), [mark for mark, nodes in marks.items() if v in nodes]) for v in graph.nodes]
    for arrow, edges in (("->", graph.directed), ("<->", graph.bidirected)):
        lines += [f"{_quoted(a)} {arrow} {_quoted(b)}{attributes(edge_key(a, arrow, b), [])}" for a, b in edges]
    text = "".join(f"{line}\n" for line in ("dag {", *lines, "}"))
    return text, losses(model, "dagitty", {"default query", "node positions", "edge positions"})


def _decimal(number: float) -> str:
    """dagitty reads no exponents."""
    return format(Decimal(repr(number)), "f")


def _quoted(name: str) -> str:
    if re.fullmatch(r"[0-9A-Za-z_.]+", name) and name != "graph":
        return name
    if re.search(r"[\0-\x1f\x7f]|\\\Z", name):
        raise InputError(f"dagitty cannot hold the name {shown(name)}; rename it, or write YAML, JSON or DOT")
    return '"' + name.replace('"', '\\"') + '"'
