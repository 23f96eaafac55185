"""Decide where the nodes and edges of a picture go. Nodes are known by their rank, and lengths are in points.

The nodes stand at the model's own positions if it has any. Otherwise Graphviz's dot places them and routes the
arrows, unless the graph is one that dot is slow on, which gets a cheaper layout in columns. Every other edge is routed
by `curves`.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import pairwise
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np

from causalq.files import graphviz
from causalq.graph.mixed import Graph
from causalq.model.causal_model import CausalModel, edge_key
from causalq.render.pictures.curves import Box, Curve, Outline, Points, Router
from causalq.render.pictures.dot_text import POINTS_PER_INCH, Look, document, read_point, statement

# dot puts an unseen node in each column that an edge passes, and its time grows faster than the square of their
# number. At this total length of the edges, in columns, it takes up to about 6 s.
_MOST_FOR_DOT = 5_000
_SAMPLES = np.linspace(0, 1, 8)  # where each piece of one of dot's arrows is an obstacle to later edges

_ROOM = complex(40, 30)  # wanted between two nodes at given positions, across and up
_BASE_SPAN = 500  # two positions that nearly coincide may stretch the picture to this,
_SPAN_PER_NODE = 250  # and this much more for each node along the side of a square of them
_LEAST_SPAN = 1e-100  # stands in for zero when all positions coincide
_FARTHEST_CONTROL = 1e5  # a given bend beyond this is ignored, since the graph would be a speck beside it
_SPARE_ROW = -90  # the height of the row of nodes that have no position
_SPARE_GAP = 50  # between those nodes

_COLUMN_GAP = 60  # points; room for an arrowhead and a bend
_ROW_GAP = 36  # points, as in dot's pictures
_SWEEPS = 8  # rounds of sorting; the order changes little after a few


class DrawnEdge(NamedTuple):
    tail: str
    arrow: str
    head: str

    @property
    def is_bidirected(self) -> bool:
        return self.arrow == "<->"


class Geometry(NamedTuple):
    outlines: list[Outline]
    splines: dict[DrawnEdge, str]
    box: Box


class _Placed(NamedTuple):
    """This holds the placed nodes, and the edges whose whole spline or whose control point is already settled."""

    outlines: list[Outline]
    splines: Mapping[DrawnEdge, str] = {}
    controls: Mapping[DrawnEdge, complex] = {}


def geometry(model: CausalModel, looks: Sequence[Look], edges: Sequence[DrawnEdge]) -> Geometry:
    rank = model.full_graph.rank
    placed = _place(model, looks, edges)
    outlines = placed.outlines
    router = Router(placed.outlines)
    splines = dict(placed.splines)
    for edge in edges:
        tail = rank[edge.tail]
        head = rank[edge.head]
        if edge in placed.splines:
            router.avoid(_points_along(splines[edge]))
            continue
        if edge in placed.controls:
            curve = router.through(tail, head, placed.controls[edge])
        else:
            curve = router.route(tail, head, curved=edge.is_bidirected)
        splines[edge] = curve.spline(outlines[tail], outlines[head], both=edge.is_bidirected)
    corners = [outline.centre + sign * outline.half_size for outline in outlines for sign in (-1, 1)]
    return Geometry(outlines, splines, Box.around(np.array(corners + router.drawn)))


def length(spline: str) -> float:
    """Return the length of the line through a spline's control points, which the curve never exceeds."""
    controls = [read_point(word) for word in spline.split() if not word.startswith(("s,", "e,"))]
    return sum(abs(end - start) for start, end in pairwise(controls))


def _place(model: CausalModel, looks: Sequence[Look], edges: Sequence[DrawnEdge]) -> _Placed:
    graph = model.full_graph
    if any((node,) in model.positions for node in graph.nodes):
        return _at_positions(model, _measured(looks), edges)
    links = {edge: (graph.rank[edge.tail], graph.rank[edge.head]) for edge in edges if _places_its_ends(graph, edge)}
    pairs = list(links.values())
    column = column_numbers(len(looks), pairs)
    if sum(column[head] - column[tail] for tail, head in pairs) > _MOST_FOR_DOT:
        return _Placed(in_columns(_measured(looks), pairs))
    return _by_dot(looks, links)


def _places_its_ends(graph: Graph, edge: DrawnEdge) -> bool:
    """Say whether an edge counts in the layout. A bidirected one counts only if one of its ends has no arrow."""
    has_lone_end = any(not graph.parents[end] and not graph.children[end] for end in (edge.tail, edge.head))
    return not edge.is_bidirected or has_lone_end


def _by_dot(looks: Sequence[Look], links: Mapping[DrawnEdge, NodePair]) -> _Placed:
    statements = [statement(f"n{number}", look) for number, look in enumerate(looks)]
    statements += [f"n{tail} -> n{head};" for tail, head in links.values()]
    laid_out = graphviz.parse(graphviz.run("dot", document(statements), "dot").decode())
    outlines = [_outline(laid_out.get_node(f"n{number}").attr) for number in range(len(looks))]
    splines = {
        edge: laid_out.get_edge(f"n{tail}", f"n{head}").attr["pos"]
        for edge, (tail, head) in links.items()
        if not edge.is_bidirected
    }
    return _Placed(outlines, splines)


def _measured(looks: Sequence[Look]) -> list[Outline]:
    """Return outlines of the right size, which depends on the fonts that Graphviz finds."""
    return _by_dot(looks, {}).outlines


def _outline(attributes: Any) -> Outline:
    half_width = POINTS_PER_INCH / 2 * float(attributes["width"])
    half_height = POINTS_PER_INCH / 2 * float(attributes["height"])
    return Outline(read_point(attributes["pos"]), half_width, half_height, square=attributes.get("shape") == "box")


def _points_along(spline: str) -> Points:
    """Return points along a spline of dot's (a tip, then cubic pieces), taking each piece as straight."""
    _, *controls = spline.split()
    ends = map(read_point, controls[::3])
    return np.concatenate([Curve(start, (start + end) / 2, end).at(_SAMPLES) for start, end in pairwise(ends)])


def _at_positions(model: CausalModel, outlines: Sequence[Outline], edges: Sequence[DrawnEdge]) -> _Placed:
    """Place the nodes at the model's own positions, and those that have none in a row below the others."""
    positions = {key: complex(x, -y) for key, (x, y) in model.positions.items()}
    given = {number: positions[node,] for number, node in enumerate(model.full_graph.nodes) if (node,) in positions}
    points = np.array(list(given.values()))
    origin = complex(points.real.min(), points.imag.min())
    scale = _clear_scale(points, [outlines[number] for number in given])
    moved = []
    left = 0.0
    for number, outline in enumerate(outlines):
        if number in given:
            centre = (given[number] - origin) * scale
        else:
            centre = complex(left + outline.half_width, _SPARE_ROW)
            left += 2 * outline.half_width + _SPARE_GAP
        moved.append(outline._replace(centre=centre))
    bends = {edge: (positions[edge_key(*edge)] - origin) * scale for edge in edges if edge_key(*edge) in positions}
    return _Placed(moved, controls={edge: bend for edge, bend in bends.items() if abs(bend) < _FARTHEST_CONTROL})


def _clear_scale(points: Points, outlines: Sequence[Outline]) -> float:
    """Return the least scale at which the nodes stand clear of each other, unless the picture would be huge."""
    halves = np.array([outline.half_size for outline in outlines])
    apart = points[:, None] - points
    room = halves[:, None] + halves + _ROOM
    clearances = np.hypot(apart.real / room.real, apart.imag / room.imag)
    clearances = clearances[clearances > 0]
    wanted = 1 / clearances.min() if clearances.size else 1.0
    span = max(np.abs(apart).max(), _LEAST_SPAN)
    return float(min(wanted, (_BASE_SPAN + _SPAN_PER_NODE * len(points) ** 0.5) / span))


# Lay a graph out cheaply in columns, where Graphviz's dot would take minutes.
#
# Like dot, it sends every arrow to the right and puts each node near its neighbours. Unlike dot, it keeps no lane for
# an edge in the columns that the edge passes over, so its cost does not depend on how long the edges are.

NodePair = tuple[int, int]  # two nodes by number, the lower first


def column_numbers(count: int, links: Sequence[NodePair]) -> list[int]:
    """Return each node's column: right of its parents, and next to its children where that shortens the links."""
    parents, children = _parents_and_children(count, links)
    column = [0] * count
    for node in range(count):
        column[node] = max((column[parent] + 1 for parent in parents[node]), default=0)
    for node in reversed(range(count)):
        if len(children[node]) > len(parents[node]):
            column[node] = min(column[child] for child in children[node]) - 1
    return column


def in_columns(outlines: Sequence[Outline], links: Sequence[NodePair]) -> list[Outline]:
    placed = list(outlines)
    left = 0.0
    for column in _sorted_columns(len(outlines), links):
        half_width = max(outlines[node].half_width for node in column)
        step = 2 * max(outlines[node].half_height for node in column) + _ROW_GAP
        for node, row in _rows(column).items():
            placed[node] = outlines[node]._replace(centre=complex(left + half_width, -row * step))
        left += 2 * half_width + _COLUMN_GAP
    return placed


def _sorted_columns(count: int, links: Sequence[NodePair]) -> list[list[int]]:
    """Return the nodes of each column, sorted by the mean row of their neighbours (the barycentre method)."""
    numbers = column_numbers(count, links)
    columns = [[node for node in range(count) if numbers[node] == number] for number in sorted(set(numbers))]
    parents, children = _parents_and_children(count, links)
    rows = {node: row for column in columns for node, row in _rows(column).items()}

    def mean_row(node: int) -> float:
        return fmean(rows[other] for other in [node, *parents[node], *children[node]])

    for _ in range(_SWEEPS):
        for column in columns:
            column.sort(key=mean_row)
            rows |= _rows(column)
    return columns


def _rows(column: Sequence[int]) -> dict[int, float]:
    """Return each node's row, counted from the middle of the column."""
    return {node: place - (len(column) - 1) / 2 for place, node in enumerate(column)}


def _parents_and_children(count: int, links: Sequence[NodePair]) -> tuple[list[list[int]], list[list[int]]]:
    parents: list[list[int]] = [[] for _ in range(count)]
    children: list[list[int]] = [[] for _ in range(count)]
    for tail, head in links:
        parents[head].append(tail)
        children[tail].append(head)
    return parents, children
