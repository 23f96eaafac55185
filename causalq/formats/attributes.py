"""Interpret DOT's attributes of a node or an edge. GML and the entries of `edges` use the same ones."""

import re
from collections.abc import Mapping

from causalq.errors import InputError

Attributes = Mapping[str, str]

YES = ("true", "yes", "1")
NO = ("false", "no", "0")
_MARKS = ("latent", "fixed", "exposure", "outcome", "selected")
_HIDDEN_LABEL = re.compile(
    r"(?i)un(?:observed|measured|observable)|(?:^|\()(?:latent|hidden)(?:$|\))"
    r"|(?:latent|hidden|unknown)[ _](?:confound|common|cause|variable|factor)"
)


def marks_of(node: Attributes) -> list[str]:
    marks = [mark for mark in _MARKS if node.get(mark, "").lower() in YES]
    if node.get("observed", "").lower() in NO:
        marks.append("latent")
    return marks


def looks_hidden(name: str, node: Attributes, by_outline: bool = True) -> bool:
    """Say whether a node is drawn as hidden: by its label (DoWhy), as a point (pyAgrum), or with a dashed outline."""
    if node.get("observed", "").lower() in YES or node.get("latent", "").lower() in NO:
        return False
    return (by_outline and _is_faint(node)) or bool(_HIDDEN_LABEL.search(node.get("label", name)))


def drawn_hidden(nodes: Mapping[str, Attributes]) -> list[str]:
    """Return the nodes that look hidden. An outline that all of the nodes have does not count."""
    by_outline = not all(map(_is_faint, nodes.values()))
    return [name for name, node in nodes.items() if looks_hidden(name, node, by_outline)]


def _is_faint(node: Attributes) -> bool:
    style = node.get("style", "")
    return node.get("shape", "").lower() == "point" or "dashed" in style or "dotted" in style


def is_invisible(edge: Attributes) -> bool:
    return "invis" in edge.get("style", "")


def arrow_of(edge: Attributes, text: str) -> str:
    """Return `->`, `<-` or `<->`, by the arrowheads that are drawn. `text` names the edge in messages."""
    direction = edge.get("dir", "forward")
    if direction not in ("forward", "back", "both", "none"):
        raise InputError(f"{text} has dir={direction}; write dir=forward, dir=back or dir=both")
    tail = edge.get("arrowtail", "normal") if direction in ("back", "both") else "none"
    head = edge.get("arrowhead", "normal") if direction in ("forward", "both") else "none"
    if tail == head == "none" or "dot" in tail or "dot" in head:
        what = "is undirected" if tail == head == "none" else "ends in a circle, as in a PAG"
        raise InputError(f"the edge {text} {what}, which causalq cannot honour; give it an arrowhead, or dir=both")
    if tail == "none":
        return "->"
    return "<-" if head == "none" else "<->"
