"""Read Tetrad's text, which causal-learn prints too: a line of nodes, then numbered edges such as `1. x --> y`."""

import re

from causalq import limits
from causalq.formats.builder import Builder
from causalq.formats.edge_count import check_edges
from causalq.formats.lines import Lines
from causalq.model.causal_model import CausalModel
from causalq.words import choices, shown

_NODES = re.compile(r"(?im)^[ \t]*+Graph Nodes:")
_EDGES = re.compile(r"(?im)^[ \t]*+Graph Edges:")
_LATER_SECTION = re.compile(r"(?i)\n[ \t]*+(?:Graph (?:Node )?Attributes|[a-z ]{0,30}triples)[^\n]*:")
_LINK = r"[ \t]([<o-]-[>o-]|\.\.\.)[ \t]"
_EDGE = re.compile(rf"(?:\d++\.\s++)?(.+?){_LINK}(.+)")
_REMARKS = re.compile(r"(?:\s++(?:dd|nl|pd|pl)\b)*+\s*+(?:\[.*)?")  # properties, and a bootstrap's frequencies
_ARROWS = {"-->": "->", "<--": "<-", "<->": "<->"}
_BRACKETS = {"()": "latent", "[]": "selected"}


def read(text: str, name: str) -> CausalModel:
    lines = Lines(name, text)
    nodes = _NODES.search(text)
    edges = _EDGES.search(text)
    if nodes is None or edges is None or edges.start() < nodes.end():
        raise lines.error(0, "Tetrad's text has a line 'Graph Nodes:', and later a line 'Graph Edges:'; add both")
    later = _LATER_SECTION.search(text, edges.end())
    end = later.start() if later else len(text)
    if text.count("\n", edges.end(), end) > limits.EDGES:
        rows = text[edges.end() : end].split("\n")
        check_edges(len(rows) - rows.count(""), f"{name}: ")
    if second_graph := _NODES.search(text, nodes.end()):
        raise lines.error(second_graph.start(), "a second graph starts here; a file holds one graph")
    builder = Builder(lines.place)
    _read_nodes(builder, text, nodes.end(), edges.start())
    for line in re.compile(r"\S[^\n]*+").finditer(text, edges.end(), end):
        if not line[0].startswith(("#", "//")):
            _read_edge(builder, line[0].strip(), line.start())
    if stray := re.compile(rf"(?m)^[ \t]*+\d++\. \S++{_LINK}").search(text, end):
        raise lines.error(stray.start(), "this edge is outside 'Graph Edges:'; move it there")
    return builder.graph_only(name, nodes.start())


def _read_nodes(builder: Builder[int], text: str, start: int, end: int) -> None:
    entries = list(re.compile(r"[^\s;,][^;,\n]*+").finditer(text, start, end))
    if len(entries) == 1:  # early versions of Tetrad put only spaces between the names
        entries = list(re.compile(r"[^\s;,]++").finditer(text, start, end))
    for entry in entries:
        name = entry[0].strip()
        if mark := _BRACKETS.get(name[0] + name[-1]):
            name = name[1:-1]
            builder.mark(name, mark)
        builder.node(name, entry.start())
        builder.declared.add(name)


def _read_edge(builder: Builder[int], line: str, offset: int) -> None:
    edge = _EDGE.fullmatch(line)
    if edge is None:
        raise builder.error(offset, f"{shown(line)} is not an edge; write it as '1. x --> y'")
    left, link, rest = edge.groups()
    if link == "...":  # a pair that only some of a bootstrap's graphs join
        return
    if link not in _ARROWS:
        what = "an undirected edge" if link == "---" else "an edge of a PAG"
        raise builder.error(
            offset,
            f"'{link}' is {what}, so this is a class of graphs and not one; choose -->, <-- or <-> for each such edge",
        )
    right = _second_name(builder, rest.strip())
    builder.edge(_node(builder, left.strip(), offset), _ARROWS[link], _node(builder, right, offset), offset)


def _second_name(builder: Builder[int], rest: str) -> str:
    """Return the name at the right end of an edge, without the remarks that may follow it."""
    if rest in builder.nodes:
        return rest
    for gap in re.finditer(r"\s++", rest):
        if _REMARKS.fullmatch(rest, gap.start()):
            return rest[: gap.start()]
    return rest


def _node(builder: Builder[int], name: str, offset: int) -> str:
    for spelling in (name, name.removeprefix("(").removesuffix(")")):
        if spelling in builder.nodes:
            return spelling
    raise builder.error(offset, f"{shown(name)} is not under 'Graph Nodes:'; {choices(name, builder.nodes, 'nodes')}")
