"""Decide where the nodes and edges of a picture go. Nodes are known by their rank, and lengths are in points.

The nodes stand at the model's own positions if it has any. Otherwise Graphviz's dot places them and routes the
arrows, unless the graph is one that dot is slow on, which gets a cheaper layout in columns. Every other edge is routed
by `curves`.
"""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np

from causalq.files import graphviz
from causalq.graph.mixed import Graph
from causalq.model.causal_model import CausalModel, edge_key
from causalq.render.pictures.dot_text import POINTS_PER_INCH, Look, document, point, read_point, statement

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


# Route the edges of a picture as quadratic Bézier curves that end at the nodes' outlines.
#
# A place is a complex number, and lengths are in points.

type Points = "np.typing.NDArray[np.complex128]"
type Mask = "np.typing.NDArray[np.bool_]"

_ARROW = 8.0  # the length of an arrowhead
_GAP = 1.5  # between its tip and the node
_ALONG = np.linspace(0, 1, 201)  # the places along a curve at which it may be cut
_MIDDLE_FIFTH = (80, 120)  # of those; what is drawn when two nodes overlap
_PROBED = _ALONG[20:-20:8]  # where a curve is tested for obstacles; near its ends it must meet other edges
_RECORDED = _ALONG[10:-10:6]  # where it is an obstacle to later curves

_NODE_CLEARANCE = 7  # an edge closer than this to a node seems to touch it
_EDGE_CLEARANCE = 9  # two edges closer than this seem to be one
_REMEMBERED = 3_000  # points of the latest edges, about 100 edges; this bounds the cost of routing the next
_LEAST_BEND = 0.3  # of an edge's length: how far aside its control point must be for it to look curved
_LEAST_OFFSET = 42  # the same for a short edge, whose nodes hide much of it
_BENDS = (1, -1, 1.4, -1.4, 1.9, -1.9, 2.6, -2.6)  # multiples of the least bend, to either side

# The unit of cost is one probed point that is too close to another edge.
_NODE_COST = 100  # for each node hit: worse than any crowding
_BEND_COST = 2.5  # for each multiple of the least bend
_UPWARD_BONUS = 0.01  # only breaks ties


class Box(NamedTuple):
    left: float
    bottom: float
    right: float
    top: float

    @classmethod
    def around(cls, points: Points) -> Box:
        return cls(points.real.min(), points.imag.min(), points.real.max(), points.imag.max())

    @property
    def width(self) -> float:
        return self.right - self.left

    @property
    def height(self) -> float:
        return self.top - self.bottom

    @property
    def middle(self) -> float:
        return (self.left + self.right) / 2


class Outline(NamedTuple):
    centre: complex
    half_width: float
    half_height: float
    square: bool

    @property
    def half_size(self) -> complex:
        return complex(self.half_width, self.half_height)

    def holds(self, points: Points, margin: float) -> Mask:
        x = np.abs(points.real - self.centre.real) / (self.half_width + margin)
        y = np.abs(points.imag - self.centre.imag) / (self.half_height + margin)
        distance = np.maximum(x, y) if self.square else np.hypot(x, y)
        return np.asarray(distance < 1)


class Curve(NamedTuple):
    start: complex
    control: complex
    end: complex

    def at(self, t: np.typing.NDArray[np.float64]) -> Points:
        return np.asarray((1 - t) ** 2 * self.start + 2 * t * (1 - t) * self.control + t**2 * self.end)

    def _blossom(self, s: float, t: float) -> complex:
        return (1 - s) * (1 - t) * self.start + (s + t - 2 * s * t) * self.control + s * t * self.end

    def _as_cubic(self, s: float, t: float) -> list[complex]:
        """Return the four control points of the part from s to t, as a cubic curve."""
        start = self._blossom(s, s)
        control = self._blossom(s, t)
        end = self._blossom(t, t)
        return [start, (start + 2 * control) / 3, (end + 2 * control) / 3, end]

    def spline(self, tail: Outline, head: Outline, both: bool) -> str:
        """Return Graphviz's `pos` for the part between two nodes, with room for an arrowhead at one end or both."""
        points = self.at(_ALONG)
        outside = np.flatnonzero(~tail.holds(points, _GAP) & ~head.holds(points, _GAP))
        first, last = (outside[0], outside[-1]) if len(outside) > 2 else _MIDDLE_FIFTH
        tips = [f"e,{point(points[last])}"]
        clear = np.abs(points - points[last]) >= _ARROW
        if both:
            tips.insert(0, f"s,{point(points[first])}")
            clear &= np.abs(points - points[first]) >= _ARROW
        shaft = first + np.flatnonzero(clear[first:last])
        start, end = (shaft[0], shaft[-1]) if len(shaft) > 1 else (first + 1, last - 1)
        return " ".join([*tips, *map(point, self._as_cubic(_ALONG[start], _ALONG[end]))])


class Router:
    """This bends each edge as little as keeps it clear of the other nodes and, if it can, of earlier edges."""

    def __init__(self, outlines: Sequence[Outline]) -> None:
        self._centres = np.array([outline.centre for outline in outlines])
        self._widths = np.array([outline.half_width for outline in outlines]) + _NODE_CLEARANCE
        self._heights = np.array([outline.half_height for outline in outlines]) + _NODE_CLEARANCE
        self.drawn: list[complex] = []

    def avoid(self, points: Points) -> None:
        self.drawn += points.tolist()

    def through(self, tail: int, head: int, control: complex) -> Curve:
        curve = Curve(complex(self._centres[tail]), control, complex(self._centres[head]))
        self.avoid(curve.at(_RECORDED))
        return curve

    def route(self, tail: int, head: int, curved: bool) -> Curve:
        start = complex(self._centres[tail])
        end = complex(self._centres[head])
        middle = (start + end) / 2
        normal = 1j * (end - start)
        least = max(_LEAST_BEND, _LEAST_OFFSET / max(abs(normal), _LEAST_OFFSET))
        bends = _BENDS if curved else (0, *_BENDS)
        edges = np.array(self.drawn[-_REMEMBERED:] if curved else [], complex)
        best = middle
        lowest = np.inf
        for bend in bends:
            offset = bend * least * normal
            cost = _BEND_COST * abs(bend) - _UPWARD_BONUS * np.sign(offset.imag)
            points = Curve(start, middle + offset, end).at(_PROBED)
            if cost < lowest:
                cost += _NODE_COST * self._nodes_hit(points, tail, head)
            if cost < lowest:
                cost += _crowded(points, edges)
            if cost < lowest:
                best = middle + offset
                lowest = cost
        return self.through(tail, head, best)

    def _nodes_hit(self, points: Points, tail: int, head: int) -> int:
        near = _near(Box.around(points), self._centres, self._widths.max(), self._heights.max())
        near[[tail, head]] = False
        x = (points.real[:, None] - self._centres.real[near]) / self._widths[near]
        y = (points.imag[:, None] - self._centres.imag[near]) / self._heights[near]
        return int((x**2 + y**2 < 1).any(axis=0).sum())


def _crowded(points: Points, edges: Points) -> int:
    """Count the points that are too close to an edge."""
    near = edges[_near(Box.around(points), edges, _EDGE_CLEARANCE, _EDGE_CLEARANCE)]
    return int((np.abs(points[:, None] - near) < _EDGE_CLEARANCE).any(axis=1).sum())


def _near(box: Box, points: Points, across: float, up: float) -> Mask:
    level = (box.bottom - up < points.imag) & (points.imag < box.top + up)
    return level & (box.left - across < points.real) & (points.real < box.right + across)
