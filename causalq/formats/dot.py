"""DOT. Graphviz parses it; a scan before that refuses what Graphviz would pass over in silence or choke on."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any
from urllib.parse import quote, unquote

from causalq import limits
from causalq.errors import InputError, LimitError
from causalq.formats import graphviz
from causalq.formats.builder import Builder
from causalq.formats.lines import Lines
from causalq.formats.losses import losses
from causalq.model.causal_model import CausalModel
from causalq.words import counted, shown

_TOKEN = re.compile(
    r"(?P<blank>\s++|//[^\n]*+|(?<![^\n])#[^\n]*+|/\*.*?(?:\*/|\Z))"
    r'|"(?P<quoted>(?:\\.|[^"\\])*+)"?'
    r"|(?P<word>[\w.\x80-\U0010ffff]++)"
    r"|<->|<-|->|.",
    re.DOTALL,
)
_ANGLE = re.compile("[<>]")
_TYPOGRAPHIC = re.compile("[→←↔⟶⟵⟷“”„\u2010-\u2015\u2212\xa0]")
_ESCAPED = re.compile(r'[%\\",\0-\x1f\x7f]')
_TRUE = ("true", "yes", "1")


def read(text: str, name: str) -> CausalModel:
    lines = Lines(name, text)
    first_seen = _scan(lines)
    # A strict graph merges the edges between two nodes, so it is read as a plain one, to see what would be lost.
    _, keyword, start = next(_tokens(lines), ("", "", 0))
    strict = keyword.lower() == "strict"
    text = text[:start] + text[start + len(keyword) :] if strict else text
    with graphviz.messages() as complaints:
        graph = graphviz.parse(text)
    if complaints or graph is None:
        raise _complaint(name, complaints)
    if not graph.is_directed():
        raise lines.error(0, "this is an undirected graph; causalq needs a digraph, with dir=both for bidirected edges")
    builder, notes = Builder(lines.place), []
    nodes = {str(node): node.attr.to_dict() for node in graph.nodes()}
    names = {node: unquote(found.get("escaped_name") or "") or node for node, found in nodes.items()}
    if len(set(names.values())) < len(names):
        raise lines.error(0, "two nodes have the same escaped_name; give each its own")
    for node, found in nodes.items():
        spot = first_seen.get(node, 0)
        builder.node(names[node], spot)
        if found.get("states"):
            builder.declare(names[node], [unquote(state.strip(" ")) for state in found["states"].split(",")], spot)
        if found.get("pos"):
            builder.position((names[node],), found["pos"].rstrip("!").split(",")[:2], spot, upwards=True)
    invisible, arrows = 0, dict[tuple[str, str], str]()
    for edge in graph.edges_iter():
        tail, head = str(edge[0]), str(edge[1])
        spot = first_seen.get((tail, head), max(first_seen.get(tail, 0), first_seen.get(head, 0)))
        if "invis" in (edge.attr.get("style") or ""):
            invisible += 1
            continue
        arrow = _arrow(edge, lines, spot)
        if strict and arrows.setdefault((tail, head), arrow) != arrow:
            raise lines.error(spot, f"'strict' merges the two edges {tail} -> {head} into one; remove that word")
        builder.edge(names[tail], arrow, names[head], spot)
    notes += builder.stray_words(lines.text)
    if invisible:
        notes.append(f"{name}: {counted(invisible, 'invisible edge')} left out, as only a help to the layout")
    if any(found.get("label", node) not in (node, names[node], "\\N", "") for node, found in nodes.items()) and not any(
        found.get("escaped_name") for found in nodes.values()
    ):
        notes.append(f"{name}: the variables are named by their nodes' identifiers, not by their labels")

    def marked(key: str, values: tuple[str, ...] = _TRUE) -> list[str]:
        return [names[node] for node, found in nodes.items() if (found.get(key) or "").lower() in values]

    model = CausalModel(builder.graph(0, marked("fixed")), builder.states, origin=name, notes=tuple(notes))
    latent = marked("latent") + marked("observed", ("false", "no", "0"))
    return builder.annotated(model, 0, latent, marked("exposure"), marked("outcome"))


def _arrow(edge: Any, lines: Lines, spot: int) -> str:
    direction, text = edge.attr.get("dir") or "forward", f"{edge[0]} -> {edge[1]}"
    if direction not in ("forward", "back", "both", "none"):
        raise lines.error(spot, f"{text} has dir={direction}; write dir=forward, dir=back or dir=both")
    shapes = [
        (edge.attr.get(end) or "normal") if direction in (own, "both") else "none"
        for end, own in (("arrowtail", "back"), ("arrowhead", "forward"))
    ]
    if shapes == ["none", "none"] or any("dot" in shape for shape in shapes):
        what = "is undirected" if shapes == ["none", "none"] else "ends in a circle, as in a PAG"
        raise lines.error(
            spot, f"the edge {text} {what}, which causalq cannot honour; give it an arrowhead, or dir=both"
        )
    return "<" * (shapes[0] != "none") + "-" + ">" * (shapes[1] != "none")


def _complaint(name: str, complaints: list[str]) -> InputError | LimitError:
    first = re.sub(r"^(Error|Warning): ", "", complaints[0]) if complaints else "there is no graph"
    line = re.search(r" in line (\d+)( of input)?", first)
    place, first = f"{name}:{line[1] if line else 1}: ", first.replace(line[0], "") if line else first
    if "memory exhausted" in first:
        return LimitError(f"{place}this statement is too long for Graphviz; break the chain into several")
    return InputError(
        f"{place}this is not valid DOT ({first[:200]}); write 'digraph {{ a -> b }}', with double quotes round a name "
        "that starts with a digit or holds a hyphen or a space"
    )


def _tokens(lines: Lines) -> Iterator[tuple[str, str, int]]:
    text, offset = lines.text, 0
    while match := _TOKEN.match(text, offset):
        kind, offset = match.lastgroup or match[0], match.end()
        if kind == "<":  # an HTML string, which nests
            depth = 1
            while depth and (angle := _ANGLE.search(text, offset)):
                depth, offset = depth + (1 if angle[0] == "<" else -1), angle.end()
            yield "quoted", text[match.end() : offset - 1], match.start()
        elif kind != "blank" or ("\xa0" in match[0] and match[0].isspace()):
            yield kind, match[kind] if match.lastgroup else kind, match.start()


def _scan(lines: Lines) -> dict[object, int]:
    """Check the limits and the traps. Returns where each name, and each pair round an arrow, first stands."""
    first_seen: dict[object, int] = {}
    groups = [0]  # for each open brace, the names inside it so far
    sides: list[list[int]] = [[0, 0]]  # for each level: the names in the last operand, and in the one before an arrow
    edges, closed, in_list, last, pairs = 0, False, False, ("", "", ""), set()
    for kind, text, offset in _tokens(lines):
        if closed and kind != ";":
            raise lines.error(offset, f"{shown(text)} follows the end of the graph; a file holds one graph")
        if kind in ("<->", "<-"):
            raise lines.error(
                offset, f"DOT has no '{kind}'; write 'a -> b [dir={'both' if kind == '<->' else 'back'}]'"
            )
        if kind in ("word", "blank") and (odd := _TYPOGRAPHIC.search(text)):
            raise lines.error(
                offset, f"the typographic character {odd[0]!r} cannot stand here; type ->, a space or a straight quote"
            )
        if kind == "-" and re.match(r"\w-[\w.]", lines.text[max(offset - 1, 0) : offset + 2]):
            raise lines.error(offset, "DOT would cut this name in two at its hyphen; put it in double quotes")
        size = 0
        in_list = kind == "[" or (in_list and kind != "]")
        if kind == "{":
            groups.append(0)
            sides.append([0, 0])
            if len(groups) > limits.NESTING:
                raise LimitError(f"{lines.place(offset)}the braces nest over {limits.NESTING} deep, the limit")
        elif kind == "}" and len(groups) > 1:
            size, _ = groups.pop(), sides.pop()
            closed = len(groups) == 1
        elif kind == "->":
            sides[-1][1] = sides[-1][0]
        elif kind in ("word", "quoted") and not in_list and text.lower() != "subgraph" and last[2] != "subgraph":
            if not text and last[2] != "=" and len(groups) > 1:
                raise lines.error(offset, "a name is empty; give it some text")
            if text.startswith("%") and last[2] != "=":
                raise lines.error(offset, f"Graphviz drops a name that starts with %, as {shown(text)} does; rename it")
            size = 1
            first_seen.setdefault(text, offset)
            if last[2] == "->":
                pairs.add((last[1], text))
                first_seen.setdefault((last[1], text), offset)
        if size:
            listed = last[2] == "," and kind != "}"  # `a, b -> c, d` is a pair of groups too
            edges += size * sides[-1][1] if listed or last[2] == "->" or kind == "}" else 0
            sides[-1] = [sides[-1][0] * listed + size, sides[-1][1] * (listed or last[2] == "->")]
            groups[-1] += size
            if edges > limits.EDGES or len(first_seen) - len(pairs) > 2 * limits.VARIABLES:
                raise LimitError(
                    f"{lines.place(offset)}the graph is over the limit of {limits.VARIABLES:,} variables or "
                    f"{limits.EDGES:,} edges"
                )
        last = (*last[1:], text)
    return first_seen


def write(model: CausalModel) -> tuple[str, list[str]]:
    graph = model.full_graph
    # DOT cannot quote every text, so such a name goes into an attribute, and its node gets a stand-in.
    awkward = [node for node in graph.nodes if re.search(r"^%|[\\\0-\x1f\x7f]", node) or len(node) > 1000]
    prefix = "node_"
    while awkward and any(node.startswith(prefix) for node in graph.nodes):
        prefix += "_"
    ids = {node: '"' + node.replace('"', '\\"') + '"' for node in graph.nodes} | {
        v: f"{prefix}{i}" for i, v in enumerate(awkward)
    }
    marks = {"latent": model.latent, "fixed": graph.fixed, "exposure": set(model.do), "outcome": set(model.target)}
    looks = {"latent": ", style=filled, fillcolor=lightgrey", "fixed": ", shape=box"}
    lines = []
    for node in graph.nodes:
        words = [f"{mark}=true{looks.get(mark, '')}" for mark, nodes in marks.items() if node in nodes]
        words += [f'escaped_name="{_escaped(node)}"'] * (not ids[node].startswith('"'))
        words += [f'states="{",".join(map(_escaped, model.declared[node]))}"'] if node in model.declared else []
        if (point := model.positions.get((node,))) is not None:
            words.append(f'pos="{point[0]},{0.0 - point[1]}"')
        lines.append(ids[node] + (f" [{', '.join(words)}]" if words else ""))
    lines += [f"{ids[a]} -> {ids[b]}" for a, b in graph.directed]
    lines += [f"{ids[a]} -> {ids[b]} [dir=both, style=dashed, constraint=false]" for a, b in graph.bidirected]
    text = "digraph {\n" + "".join(f"  {line};\n" for line in lines) + "}\n"
    return text, losses(model, "DOT", {"states", "fixed nodes", "default query", "node positions"})


def _escaped(text: str) -> str:
    return re.sub("^ | $", "%20", _ESCAPED.sub(lambda found: quote(found[0]), text))
