"""Read GML, as DoWhy's users type it and as networkx, igraph and yEd write it."""

import html
import re
from typing import NamedTuple
from unicodedata import normalize

from causalq import limits
from causalq.errors import InputError, LimitError
from causalq.formats.attributes import YES, arrow_of, drawn_hidden, marks_of
from causalq.formats.builder import Builder
from causalq.formats.edge_count import check_edges
from causalq.formats.lines import Lines
from causalq.model.causal_model import CausalModel
from causalq.words import choices, shown

_BLANK = r"(?:\s++|#[^\n]*+)*+"
_ENTRY = re.compile(
    rf"{_BLANK}(?:(?P<closes>\])|(?P<end>\Z)|(?P<key>[A-Za-z_]\w*+){_BLANK}"
    r'(?:(?P<opens>\[)|"(?P<string>[^"]*+)"|“(?P<curly>[^”]*+)”|'
    r"(?P<word>\d++(?=(?:node|edge|id|label|source|target)\b)|[\w.+-]++)))"  # DoWhy runs a number into the next key
)
_EDGE = re.compile(r"edge\s*+\[")
_ENTITY = re.compile(r"&(?:\w{1,32}|#[0-9]{1,7}|#[xX][0-9a-fA-F]{1,6});")
_DIRECTIONS = {"last": "forward", "first": "back", "both": "both", "none": "none"}  # of `graphics [ arrow ... ]`


class _GmlList(NamedTuple):
    key: str
    offset: int
    values: dict[str, str]
    blocks: list[_GmlList]

    def inner(self, key: str) -> list[_GmlList]:
        return [block for block in self.blocks if block.key == key]

    def graphics(self) -> dict[str, str]:
        return {key: value for block in self.inner("graphics") for key, value in block.values.items()}


def read(text: str, name: str) -> CausalModel:
    if text.count("edge") > limits.EDGES:
        check_edges(len(_EDGE.findall(text)), f"{name}: ")
    lines = Lines(name, text)
    top = _parse(lines)
    graph = _only_graph(lines, top)
    builder = Builder(lines.place)
    # igraph keeps a node's name under `name`, and a caption under `label`; networkx and DoWhy name it by `label`.
    keys = ("name", "label", "id") if "igraph" in top.values.get("Creator", "") else ("label", "name", "id")
    names = _read_nodes(builder, graph.inner("node"), keys)
    for edge in graph.inner("edge"):
        _read_edge(builder, edge, names)
    return builder.graph_only(name, graph.offset, graph.values.get("name", ""))


def _parse(lines: Lines) -> _GmlList:
    stack = [_GmlList("", 0, {}, [])]
    offset = 0
    while (entry := _ENTRY.match(lines.text, offset)) and (entry.lastgroup != "closes" or len(stack) > 1):
        kind = str(entry.lastgroup)
        offset = entry.end()
        if kind == "end":
            if len(stack) > 1:
                raise lines.error(stack[-1].offset, f"this '{stack[-1].key} [' is not closed; add its ']'")
            return stack.pop()
        if kind == "closes":
            stack.pop()
        elif kind == "opens":
            block = _GmlList(entry["key"], entry.start("key"), {}, [])
            stack[-1].blocks.append(block)
            stack.append(block)
            if len(stack) > limits.NESTING:
                raise LimitError(f"{lines.place(offset)}the brackets nest over {limits.NESTING} deep, the limit")
        else:
            _set_value(lines, stack[-1], entry["key"], entry[kind], offset)
    rest = lines.text[offset:].lstrip()
    raise lines.error(
        len(lines.text) - len(rest),
        f"""this is not valid GML, at {shown(rest.splitlines()[0], 40)}; write a key and its value, as in label "x\"""",
    )


def _set_value(lines: Lines, block: _GmlList, key: str, value: str, offset: int) -> None:
    if key in block.values and key in ("id", "label", "source", "target"):
        raise lines.error(offset, f"this is a second '{key}' in one list; keep one of the two")
    if "&" in value:
        value = normalize("NFC", _ENTITY.sub(lambda entity: html.unescape(entity[0]), value))
    block.values[key] = value


def _only_graph(lines: Lines, top: _GmlList) -> _GmlList:
    graphs = top.inner("graph")
    if len(graphs) != 1:
        raise lines.error(0, "a GML file holds one 'graph [ directed 1 node [ ... ] edge [ ... ] ]'")
    (graph,) = graphs
    for block in top.blocks:
        if block.key in ("node", "edge"):
            raise lines.error(block.offset, f"this {block.key} is outside the graph; check the brackets before it")
    for block in graph.blocks:
        if block.key.lower() not in ("node", "edge") and block.values.keys() >= {"source", "target"}:
            raise lines.error(block.offset, f"{shown(block.key)} has a source and a target; call it 'edge'")
        if block.key != block.key.lower() and block.key.lower() in ("node", "edge"):
            raise lines.error(block.offset, f"GML's keys are in lower case; write '{block.key.lower()}'")
        if block.inner("node") or block.inner("edge"):
            raise lines.error(block.offset, f"this {block.key} holds a node or an edge; close it with ']' first")
    if graph.values.get("directed", "0").lower() not in YES:
        raise lines.error(
            graph.offset, "this graph is undirected; if each edge runs from source to target, give it 'directed 1'"
        )
    return graph


def _read_nodes(builder: Builder[int], nodes: list[_GmlList], keys: tuple[str, ...]) -> dict[str, str]:
    """Add the nodes to the builder, and return their names by id. The first of `keys` that a node has names it."""
    names: dict[str, str] = {}
    looks = {}
    for node in nodes:
        values = node.values
        if not values.get("id"):
            raise builder.error(node.offset, "this node has no id; give it one")
        name = next(values[key] for key in keys if values.get(key))
        if values["id"] in names:
            raise builder.error(node.offset, f"two nodes have the id {shown(values['id'])}; give each its own")
        if name in builder.nodes:
            raise builder.error(node.offset, f"two nodes have the label {shown(name)}; give each its own")
        names[values["id"]] = name
        builder.node(name, node.offset)
        builder.declared.add(name)
        for mark in marks_of(values):
            builder.mark(name, mark)
        looks[name] = values
        if (graphics := node.graphics()).keys() >= {"x", "y"}:
            builder.position((name,), (graphics["x"], graphics["y"]), node.offset)
    builder.drawn_hidden = drawn_hidden(looks)
    return names


def _read_edge(builder: Builder[int], edge: _GmlList, names: dict[str, str]) -> None:
    ends = []
    for key in ("source", "target"):
        if key not in edge.values:
            raise builder.error(edge.offset, f"this edge has no {key}; give it one")
        end = edge.values[key]
        if end not in names:
            raise builder.error(edge.offset, f"no node has the id {shown(end)}; {choices(end, names, 'ids')}")
        ends.append(names[end])
    source, target = ends
    try:
        arrow = arrow_of({"dir": _direction(edge)} | edge.values, f"{source} -> {target}")
    except InputError as error:
        raise builder.error(edge.offset, error) from None
    builder.edge(source, arrow, target, edge.offset)


def _direction(edge: _GmlList) -> str:
    """Return the arrowheads that an editor drew, as a value of DOT's `dir`."""
    graphics = edge.graphics()
    if edge.values.get("bidirected", "").lower() in YES:
        return "both"
    if graphics.get("sourceArrow", "none") != "none":
        return "back" if graphics.get("targetArrow", "none") == "none" else "both"
    return _DIRECTIONS.get(graphics.get("arrow", ""), "forward")
