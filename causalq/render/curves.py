"""The paths of edges in a picture: quadratic Bézier curves that end at the nodes' outlines. Points are complex."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

_ARROW, _GAP = 8.0, 1.5  # points
_ALONG = np.linspace(0, 1, 201)


class Outline(NamedTuple):
    centre: complex
    half_width: float
    half_height: float
    square: bool

    def holds(self, points: np.typing.NDArray[np.complex128], margin: float) -> np.typing.NDArray[np.bool_]:
        x = np.abs(points.real - self.centre.real) / (self.half_width + margin)
        y = np.abs(points.imag - self.centre.imag) / (self.half_height + margin)
        return np.asarray((np.maximum(x, y) if self.square else np.hypot(x, y)) < 1)


class Curve(NamedTuple):
    start: complex
    control: complex
    end: complex

    def at(self, t: np.typing.NDArray[np.float64]) -> np.typing.NDArray[np.complex128]:
        return np.asarray((1 - t) ** 2 * self.start + 2 * t * (1 - t) * self.control + t**2 * self.end)

    def _blossom(self, s: float, t: float) -> complex:
        return (1 - s) * (1 - t) * self.start + (s + t - 2 * s * t) * self.control + s * t * self.end

    def spline(self, tail: Outline, head: Outline, both: bool) -> str:
        """Graphviz's `pos` for the part between two nodes, leaving room for the arrowheads."""
        points = self.at(_ALONG)
        outside = np.flatnonzero(~tail.holds(points, _GAP) & ~head.holds(points, _GAP))
        first, last = (outside[0], outside[-1]) if len(outside) > 2 else (80, 120)
        clear = np.abs(points - points[last]) >= _ARROW
        clear &= np.abs(points - points[first]) >= _ARROW * both
        inner = first + np.flatnonzero(clear[first:last])
        s, t = _ALONG[[inner[0], inner[-1]] if len(inner) > 1 else [first + 1, last - 1]]
        a, b, c = self._blossom(s, s), self._blossom(s, t), self._blossom(t, t)
        tips = [f"s,{point(points[first])}"] * both + [f"e,{point(points[last])}"]
        return " ".join([*tips, *map(point, (a, (a + 2 * b) / 3, (c + 2 * b) / 3, c))])


def point(z: complex) -> str:
    return f"{z.real:.2f},{z.imag:.2f}"


class Router:
    """Bends each edge as little as keeps it clear of the other nodes and, if it can, of the edges before it."""

    def __init__(self, outlines: Sequence[Outline]) -> None:
        self.centres = np.array([outline.centre for outline in outlines])
        self.widths = np.array([outline.half_width for outline in outlines]) + 7
        self.heights = np.array([outline.half_height for outline in outlines]) + 7
        self.drawn: list[complex] = []

    def avoid(self, points: Sequence[complex]) -> None:
        self.drawn += points

    def route(self, tail: int, head: int, curved: bool, control: complex | None = None) -> Curve:
        start, end = complex(self.centres[tail]), complex(self.centres[head])
        normal = 1j * (end - start)
        least = max(0.3, 42 / max(abs(normal), 42))
        bends = [sign * least * size for size in (1, 1.4, 1.9, 2.6) for sign in (1, -1)] + [0.0] * (not curved)
        options = [Curve(start, (start + end) / 2 + bend * normal, end) for bend in bends]
        near = np.abs(self.centres - (start + end) / 2) < 1.5 * abs(normal) + 100
        near[[tail, head]] = False
        drawn = np.array(self.drawn[-3000:] if curved else [], complex)

        def cost(i: int) -> float:
            points = options[i].at(_ALONG[20:-20:8])[:, None]
            offsets = points - self.centres[near]
            hits = (np.hypot(offsets.real / self.widths[near], offsets.imag / self.heights[near]) < 1).any(0).sum()
            crowding = (np.abs(points - drawn) < 9).any(1).sum()
            return float(100 * hits + crowding + 2.5 * abs(bends[i]) / least - 0.01 * np.sign((bends[i] * normal).imag))

        best = options[min(range(len(options)), key=cost)] if control is None else Curve(start, control, end)
        self.avoid(best.at(_ALONG[10:-10:6]).tolist())
        return best
