"""Read edges that are given in Python as pairs of names, or as a networkx graph, without importing networkx."""

from collections.abc import Mapping
from typing import Any

from causalq.errors import InputError
from causalq.formats.attributes import YES, arrow_of, drawn_hidden, marks_of
from causalq.formats.builder import Builder
from causalq.formats.native.tree import Route
from causalq.model.notation import ARROW, state_text

_UNDIRECTED_VIEWS = ("EdgeView", "EdgeDataView", "MultiEdgeView", "MultiEdgeDataView")
_UNDIRECTED = "this networkx graph is undirected, so it does not say which is the cause; use a DiGraph"


def edge_list(builder: Builder[Route], edges: Any) -> Any:
    """Return the edges of a networkx graph, after adding its nodes and their marks. Anything else is returned as is."""
    if type(edges).__name__ in _UNDIRECTED_VIEWS:
        raise InputError(_UNDIRECTED)
    if type(edges).__name__ == "OutMultiEdgeView":
        return [(cause, effect) for cause, effect, _ in edges]
    if not hasattr(edges, "is_directed") or not hasattr(edges, "adjacency"):
        return edges
    if not edges.is_directed():
        raise InputError(_UNDIRECTED)
    nodes = {_name(node): _texts(attributes) for node, attributes in edges.nodes(data=True)}
    if len(nodes) < len(edges):
        raise InputError("two nodes of the graph have names that read the same; rename one")
    for name, attributes in nodes.items():
        builder.node(name, ("edges",))
        builder.declared.add(name)
        for mark in marks_of(attributes):
            builder.mark(name, mark)
    for node in getattr(edges, "latents", ()):  # pgmpy's
        builder.mark(_name(node), "latent")
    builder.drawn_hidden += drawn_hidden(nodes)
    return list(edges.edges(data=True))


def add_pair(builder: Builder[Route], pair: Any, route: Route) -> None:
    """Add `(cause, effect)`, or the same with a third part that holds attributes, such as `{"dir": "both"}`."""
    parts = list(pair)
    attributes = _texts(parts.pop()) if len(parts) == 3 and isinstance(parts[2], Mapping) else {}
    if len(parts) != 2 or any(ARROW.search(str(part)) for part in parts):
        raise InputError(f"an edge is text, such as 'a -> b' or 'a <-> b', or a pair (cause, effect); not {pair!r:.60}")
    cause, effect = map(_name, parts)
    is_bidirected = attributes.get("bidirected", "").lower() in YES
    builder.edge(cause, "<->" if is_bidirected else arrow_of(attributes, f"{cause} -> {effect}"), effect, route)


def _name(node: object) -> str:
    if node is None or isinstance(node, tuple | list | set | frozenset | Mapping):
        raise InputError(f"{node!r:.60} cannot name a variable; use text or a number")
    return state_text(node)


def _texts(attributes: Mapping[Any, Any]) -> dict[str, str]:
    return {str(key): str(value) for key, value in attributes.items()}
