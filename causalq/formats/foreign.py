"""Recognise well-known formats that causalq does not read, and say how to convert each to one that it does."""

import re
from typing import NamedTuple

from causalq.errors import InputError
from causalq.files import streams

_HEAD = 2**16  # characters that are looked at; every sign below comes early in its file
_TO_ARROWS = "write each edge on a line, as 'a -> b'"
_BY_PYAGRUM = "convert it to BIF, as with pyAgrum's gum.saveBN(gum.loadBN(FILE), 'net.bif')"
_BY_NETWORKX = "convert it to GML, as with networkx's write_gml(graph, 'graph.gml')"
_BY_BNLEARN = "convert it to BIF, as with bnlearn's write.bif('net.bif', read.{}(FILE))"


class _Format(NamedTuple):
    name: str
    sign: str
    way: str


_FORMATS = (
    _Format("a GeNIe network (XDSL)", r"<smile\b", _BY_PYAGRUM),
    _Format("XMLBIF", r"(?i)<(?:!DOCTYPE )?BIF\b", "convert it to BIF, as with pgmpy's XMLBIFReader and BIFWriter"),
    _Format("GraphML", r"<graphml\b", _BY_NETWORKX),
    _Format("GEXF", r"<gexf\b", _BY_NETWORKX),
    _Format("XML", r"\A\s*+<[?!]?[A-Za-z][^<>]*+>", f"export it from its tool as BIF, DOT or GML, or {_TO_ARROWS}"),
    _Format("a Netica network", r"~->\[DNET|^bnet \w++\s*+\{", "save it as a Hugin file, and convert that to BIF"),
    _Format(
        "a Hugin network (.net)",
        r"^[ \t]*+(?:net\s*+\{|(?:discrete )?node \w++\s*+\{|potential\s*+\([^()]*+\)\s*+\{)",
        _BY_BNLEARN.format("net"),
    ),
    _Format("a DSC network", r'^belief network\s++"', _BY_BNLEARN.format("dsc")),
    _Format("a UAI network", r"\A\s*+(?:BAYES|MARKOV)\s++\d", _BY_PYAGRUM),
    _Format("a Pajek network", r"(?i)^\*vertices\s++\d", _BY_NETWORKX),
    _Format("a Mermaid chart", r"^[ \t]*+(?:flowchart|graph)[ \t]++(?:TD|TB|BT|LR|RL)[ \t;]*+$", _TO_ARROWS),
    _Format(
        "a bnlearn model string",
        r"""(?:^|model2network\s*+\(\s*+)[ \t]*+(?:\[1\] )?["']?"""
        r"""(?:\[[^\[\]\n|,=]++\]\s*+){0,999}\[[^\[\]\n|,=]++\|[^\[\]\n]++\]""",
        f"convert it to DOT, with bnlearn's write.dot('graph.dot', model2network(STRING)), or {_TO_ARROWS}",
    ),
    _Format("JSON of nodes and links", r'\A\s*+\{(?=[\s\S]*"nodes"\s*+:)[\s\S]*"(?:source|node1)"\s*+:', _BY_NETWORKX),
    _Format("a Python list of edges", r"""\A\s*+(?:\w++\s*+=\s*+)?\[\s*+\(\s*+["']""", _TO_ARROWS),
    _Format("a list of arrows under a heading", r"(?i)\A\s*+[a-z ]++:[ \t]*+\n\w[^\n:]*?->", "remove the heading"),
    _Format(
        "a list of formulas, as lavaan has them",
        r"\A(?:\s++|#[^\n]*+)*+[\w.]++[ \t]*+=?~",
        f"put them in ggdag's dagify(y ~ x + z, x ~~ z), or {_TO_ARROWS}",
    ),
)
_MATRIX = _Format("an adjacency matrix", "", f"tools differ on whether its rows are the causes, so {_TO_ARROWS}")
_EDGE_LIST = _Format(
    "a table of edges",
    r"""(?i)\A\W*+(?:from|source|parent|cause)\W++(?:to|target|child|effect)\b["']?[,;\t\n]""",
    _TO_ARROWS,
)


def refuse_foreign(text: str, name: str) -> None:
    head = text[:_HEAD]
    if re.search(r"(?m)^(?:edges|variables)[ \t]*+:", head):  # a model of ours, whatever its description quotes
        return
    for foreign in _FORMATS:
        if re.search(foreign.sign, head, re.MULTILINE):
            raise _refusal(name, foreign)
    _refuse_table(head, name)


def refuse_graph_table(path: streams.Path) -> None:
    """Refuse a file with the extension of data if it holds an adjacency matrix or a table of edges."""
    try:
        with streams.opened(path) as stream:
            head = stream.read(_HEAD)
    except InputError:
        return
    encoding = streams.marked_encoding(head)
    text = head.decode("utf-8" if encoding is None else encoding, "replace")
    _refuse_table(text.replace("\r", ""), streams.label(path))


def _refuse_table(head: str, name: str) -> None:
    if _is_matrix(head):
        raise _refusal(name, _MATRIX)
    if re.match(_EDGE_LIST.sign, head):
        raise _refusal(name, _EDGE_LIST)


def _is_matrix(head: str) -> bool:
    """Say whether a text is a square of numbers with a zero diagonal, with or without names around it."""
    lines = head.replace("],", "]\n").splitlines()
    rows = [cells for line in lines if (cells := re.findall(r'"[^"]*+"|[^\s,;\[\]]++', line))]
    if rows and not all(map(_is_number, rows[0])):
        rows = rows[1:]
    size = len(rows)
    if size < 2 or any(len(row) not in (size, size + 1) for row in rows):
        return False
    square = [row[-size:] for row in rows]
    return all(all(map(_is_number, row)) and float(row[i]) == 0 for i, row in enumerate(square))


def _is_number(cell: str) -> bool:
    return re.fullmatch(r"-?[0-9]+\.?[0-9]*(?:e[-+]?[0-9]+)?", cell) is not None


def _refusal(name: str, foreign: _Format) -> InputError:
    return InputError(f"{name}: this is {foreign.name}, which causalq does not read; {foreign.way}")
