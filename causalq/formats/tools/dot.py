"""Read and write DOT. Graphviz parses it, after `dot_scan` has looked for what Graphviz would get wrong."""

import re
from collections.abc import Mapping
from typing import Any
from urllib.parse import quote, unquote

from causalq.errors import InputError, LimitError
from causalq.files import graphviz
from causalq.formats.attributes import Attributes, arrow_of, drawn_hidden, is_invisible, marks_of
from causalq.formats.builder import Builder
from causalq.formats.edge_count import check_arrows
from causalq.formats.lines import Lines
from causalq.formats.losses import losses
from causalq.formats.tools.dot_scan import Scan
from causalq.model.causal_model import CausalModel
from causalq.words import counted

_ESCAPED = re.compile(r'[%\\",\0-\x1f\x7f]')
_UNQUOTABLE = re.compile(r"^%|[\\\0-\x1f\x7f]")
_LONGEST_ID = 1000  # characters; well within the buffer of Graphviz's scanner
_EDGE_KEYS = ("dir", "arrowhead", "arrowtail", "style")
_LOOKS = {"latent": ", style=filled, fillcolor=lightgrey", "fixed": ", shape=box"}


def read(text: str, name: str) -> CausalModel:
    check_arrows(text, f"{name}: ", lists_too=True)
    lines = Lines(name, text)
    scan = Scan(lines)
    graph = _parsed(lines, scan.text_for_graphviz())
    nodes = {str(node): _with_values(node.attr.to_dict()) for node in graph.nodes()}
    names = {node: unquote(look["escaped_name"]) if "escaped_name" in look else node for node, look in nodes.items()}
    if len(set(names.values())) < len(names):
        raise lines.error(0, "two nodes have the same escaped_name; give each its own")
    builder = Builder(lines.place)
    for node, attributes in nodes.items():
        _read_node(builder, names[node], attributes, scan.node_offset(node))
    builder.drawn_hidden = drawn_hidden({names[node]: attributes for node, attributes in nodes.items()})
    invisible = _read_edges(builder, graph, names, scan)
    builder.note_stray_words(text)
    if invisible:
        builder.notes.append(f"{name}: {counted(invisible, 'invisible edge')} left out, as only a help to the layout")
    has_other_labels = any(attributes.get("label", node) != node for node, attributes in nodes.items())
    if has_other_labels and not any("escaped_name" in attributes for attributes in nodes.values()):
        builder.notes.append(f"{name}: the variables are named by their nodes' identifiers, not by their labels")
    return builder.graph_only(name, 0)


def _parsed(lines: Lines, text: str) -> Any:
    with graphviz.messages() as complaints:
        graph = graphviz.parse(text)
    if complaints or graph is None:
        raise _parse_error(lines.name, complaints)
    if not graph.is_directed():
        raise lines.error(0, "this is an undirected graph; causalq needs a digraph, with dir=both for bidirected edges")
    return graph


def _with_values(attributes: Mapping[str, str | None]) -> Attributes:
    """Return the attributes that have a value. Graphviz gives every node each attribute that any node has."""
    return {key: value for key, value in attributes.items() if value and (key, value) != ("label", "\\N")}


def _read_node(builder: Builder[int], name: str, attributes: Attributes, spot: int) -> None:
    builder.node(name, spot)
    if "states" in attributes:
        builder.declare(name, [unquote(state.strip(" ")) for state in attributes["states"].split(",")], spot)
        builder.declared.add(name)
    if "pos" in attributes:
        builder.position((name,), attributes["pos"].rstrip("!").split(",")[:2], spot, upwards=True)
    for mark in marks_of(attributes):
        builder.mark(name, mark)


def _read_edges(builder: Builder[int], graph: Any, names: Mapping[str, str], scan: Scan) -> int:
    """Add the visible edges to the builder, and return the number of invisible ones."""
    invisible = 0
    arrows: dict[tuple[str, str], str] = {}
    for edge in graph.edges_iter():
        tail, head = map(str, edge)
        spot = scan.edge_offset(tail, head)
        attributes = _with_values({key: edge.attr.get(key) for key in _EDGE_KEYS})
        if is_invisible(attributes):
            invisible += 1
            continue
        try:
            arrow = arrow_of(attributes, f"{tail} -> {head}")
        except InputError as error:
            raise builder.error(spot, error) from None
        if scan.strict and arrows.setdefault((tail, head), arrow) != arrow:
            raise builder.error(spot, f"'strict' merges the two edges {tail} -> {head} into one; remove that word")
        builder.edge(names[tail], arrow, names[head], spot)
    return invisible


def _parse_error(name: str, complaints: list[str]) -> InputError | LimitError:
    first = re.sub(r"^(Error|Warning): ", "", complaints[0]) if complaints else "there is no graph"
    place = f"{name}:1: "
    if line := re.search(r" in line (\d+)( of input)?", first):
        place = f"{name}:{line[1]}: "
        first = first.replace(line[0], "")
    if "memory exhausted" in first:
        return LimitError(f"{place}this statement is too long for Graphviz; break the chain into several")
    return InputError(
        f"{place}this is not valid DOT ({first[:200]}); write 'digraph {{ a -> b }}', with double quotes round a name "
        "that starts with a digit or holds a hyphen or a space"
    )


def _identifiers(nodes: tuple[str, ...]) -> dict[str, str]:
    """Return each node's identifier: its name in quotes, or a stand-in if DOT cannot quote that name."""
    awkward = [node for node in nodes if _UNQUOTABLE.search(node) or len(node) > _LONGEST_ID]
    prefix = "node_"
    while awkward and any(node.startswith(prefix) for node in nodes):
        prefix += "_"
    ids = {node: '"' + node.replace('"', '\\"') + '"' for node in nodes}
    return ids | {node: f"{prefix}{i}" for i, node in enumerate(awkward)}


def write(model: CausalModel) -> tuple[str, list[str]]:
    graph = model.full_graph
    ids = _identifiers(graph.nodes)
    marks = {
        "latent": model.latent,
        "fixed": graph.fixed,
        "exposure": set(model.do),
        "outcome": set(model.target),
        "selected": set(model.selected),
    }
    lines = []
    for node in graph.nodes:
        words = [f"{mark}=true{_LOOKS.get(mark, '')}" for mark, nodes in marks.items() if node in nodes]
        if not ids[node].startswith('"'):
            words.append(f'escaped_name="{_escaped(node)}"')
        if node in model.declared:
            words.append(f'states="{",".join(map(_escaped, model.declared[node]))}"')
        if (node,) in model.positions:
            x, y = model.positions[node,]
            words.append(f'pos="{x},{0.0 - y}"')
        lines.append(f"{ids[node]} [{', '.join(words)}]" if words else ids[node])
    lines += [f"{ids[a]} -> {ids[b]}" for a, b in graph.directed]
    lines += [f"{ids[a]} -> {ids[b]} [dir=both, style=dashed, constraint=false]" for a, b in graph.bidirected]
    text = "digraph {\n" + "".join(f"  {line};\n" for line in lines) + "}\n"
    return text, losses(model, "DOT", {"states", "fixed nodes", "default query", "node positions"})


def _escaped(text: str) -> str:
    return re.sub("^ | $", "%20", _ESCAPED.sub(lambda match: quote(match[0]), text))
