"""Read and write dagitty's model code, following the grammar in its source (GraphDotParser.pegjs)."""

import re
from collections.abc import Callable, Hashable, Iterator
from decimal import Decimal

from causalq.errors import InputError
from causalq.formats.builder import Builder
from causalq.formats.edge_count import check_arrows
from causalq.formats.lines import Lines
from causalq.formats.losses import losses
from causalq.formats.statements import Parser, Token
from causalq.formats.tools import r_code
from causalq.model.causal_model import CausalModel, edge_key
from causalq.model.notation import ARROW
from causalq.words import listing, shown

_TOKEN = re.compile(
    r"(?P<blank>\s++|(?:#|//)[^\n]*+)"
    r"|(?P<unsupported><-@|@->|@-@|@--|--@|--)"
    rf"|(?P<arrow>{ARROW.pattern})"
    r'|"(?P<quoted>(?:\\"|\\\n|[^"\n])*+)"|[“„](?P<curly>[^“”\n]*+)[”“]'
    r"|(?P<word>-?[\w.\u0300-\u036f]++(?:-[\w.\u0300-\u036f]++)*+)"  # a hyphen between letters is part of the name
    r"|(?P<mark>[{}\[\];,=+])"
)
_HEADER = re.compile(r'(?i:strict\s+)?((?i:dag|digraph|pag|mag|pdag|graph))\b\s*+(?:[\w.]++|"[^"\n]*+")?\s*+\{')
_WHOLE_GRAPH = re.compile(rf"(?:\s++|(?:#|//)[^\n]*+)*+{_HEADER.pattern}")
_OTHER_GRAPHS = ("pag", "mag", "pdag", "graph")
_KEYWORDS = ("node", "graph")  # dagitty refuses these as names


def read(text: str, name: str) -> CausalModel:
    lines = Lines(name, r_code.dagitty_string(Lines(name, text)))
    check_arrows(lines.text, f"{name}: ")
    builder = Builder(lines.place)
    title = parse(builder, lines.text, lambda offset: offset, dot_too=False)
    builder.note_stray_words(lines.text)
    return builder.graph_only(name, 0, title)


def is_whole_graph(text: str) -> bool:
    """Say whether a text opens with a header such as `dag {`."""
    return _WHOLE_GRAPH.match(text) is not None


def parse[Spot: Hashable](builder: Builder[Spot], text: str, spot: Callable[[int], Spot], dot_too: bool) -> str:
    """Add a graph, or bare statements as R accepts them, to the builder, and return the graph's title."""
    parser = Parser(builder, _tokens(text, lambda offset, why: builder.error(spot(offset), why)), spot, dot_too)
    header = _HEADER.match(text, parser.next.offset)
    if header is None:
        parser.statements("end")
        return ""
    if (kind := header[1].lower()) in _OTHER_GRAPHS:
        raise parser.error(
            parser.next,
            f"this is a {kind}, whose edges do not mean what they do in a causal graph; "
            "causalq needs a dag, with <-> for hidden common causes",
        )
    while parser.name("the type of the graph").text.lower() == "strict":
        pass
    title = "" if parser.next.kind == "{" else parser.name("a name").text
    parser.expect("'{'", "{")
    parser.statements("}")
    parser.take(";")
    parser.expect("the end of the file", "end")
    return title


def _tokens(text: str, error: Callable[[int, str], InputError]) -> Iterator[Token]:
    offset = 0
    while offset < len(text):
        match = _TOKEN.match(text, offset)
        if match is None:
            is_quote = text[offset] in '"“„'
            hint = "close the quote on the same line" if is_quote else "put a name that holds it in double quotes"
            raise error(offset, f"{shown(text[offset])} cannot stand here; {hint}")
        kind = str(match.lastgroup)
        if kind == "unsupported":
            what = "an undirected edge" if match[0] == "--" else "an edge of a PAG"
            raise error(offset, f"'{match[0]}' is {what}, which causalq cannot honour; use ->, <- or <->")
        if kind in ("quoted", "curly"):
            yield Token("quoted", match[kind].replace("\\\n", "").replace('\\"', '"'), offset)
        elif kind != "blank":
            yield Token(match[0] if kind == "mark" else kind, match[0], offset)
        offset = match.end()
    yield Token("end", "the end of the file", len(text.rstrip()))


def write(model: CausalModel) -> tuple[str, list[str]]:
    graph = model.full_graph
    marks = {
        "exposure": set(model.do),
        "outcome": set(model.target),
        "latent": model.latent,
        "selected": set(model.selected),
    }

    def attributes(key: tuple[str, ...], words: list[str]) -> str:
        if key in model.positions:
            x, y = map(_decimal, model.positions[key])
            words.append(f'pos="{x},{y}"')
        return f" [{','.join(words)}]" if words else ""

    lines = [_quoted(v) + attributes((v,), [mark for mark, nodes in marks.items() if v in nodes]) for v in graph.nodes]
    for arrow, edges in (("->", graph.directed), ("<->", graph.bidirected)):
        lines += [f"{_quoted(a)} {arrow} {_quoted(b)}{attributes(edge_key(a, arrow, b), [])}" for a, b in edges]
    notes = losses(model, "dagitty", {"default query", "node positions", "edge positions"})
    if refused := [shown(name) for name in _KEYWORDS if name in graph]:
        notes.append(f"dagitty itself will refuse this file, for the name {listing(refused)}; rename to open it there")
    return "".join(f"{line}\n" for line in ("dag {", *lines, "}")), notes


def _decimal(number: float) -> str:
    """Write a number without an exponent, which dagitty cannot read."""
    return format(Decimal(repr(number)), "f")


def _quoted(name: str) -> str:
    if re.fullmatch(r"[0-9A-Za-z_.]+", name) and name != "graph":
        return name
    if re.search(r"[\0-\x1f\x7f]|\\\Z", name):
        raise InputError(f"dagitty cannot hold the name {shown(name)}; rename it, or write YAML, JSON or DOT")
    return '"' + name.replace('"', '\\"') + '"'
