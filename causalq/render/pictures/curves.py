"""Route the edges of a picture as quadratic Bézier curves that end at the nodes' outlines.

A place is a complex number, and lengths are in points.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from causalq.render.pictures.dot_text import point

Points: TypeAlias = "np.typing.NDArray[np.complex128]"
Mask: TypeAlias = "np.typing.NDArray[np.bool_]"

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
