"""Lay out panels of estimates side by side. Lengths are in points, and run down from the top.

A label stands above its line and not beside it, so that long names leave the plot its width, on a phone too.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

lazy from matplotlib.axes import Axes
lazy from matplotlib.figure import Figure

from causalq.render.plots.panels import Entry, Panel
from causalq.render.plots.style import (
    BLUE,
    GREY,
    INK,
    KEY_SIZE,
    LINE,
    MARGIN,
    PALE_BLUE,
    POINTS_PER_INCH,
    ROOM,
    SIZE,
    TITLE_SIZE,
    TOP,
    WIDTH,
    width_of,
    wrapped,
)

_MARK = 20  # for an entry's point or bar, and the gap below it
_BOTTOM = 36  # holds the axis and the key
_SLACK = 0.08  # of the numbers' range, at each end of the axis
_ROUNDING = 1e-12  # a narrower range than this is no range


class _Row(NamedTuple):
    entry: Entry
    lines: list[str]  # of the label; the figures go at the end of the last

    @property
    def height(self) -> float:
        return len(self.lines) * LINE + _MARK


def figure_of(panels: Sequence[Panel]) -> Figure:
    titles = [wrapped(panel.title, ROOM, TITLE_SIZE, "bold") for panel in panels]
    rows = [[_row(entry) for entry in panel.entries] for panel in panels]
    top = TOP + (max(map(len, titles)) + 0.7) * LINE
    depth = max(sum(row.height for row in own) for own in rows)
    width = WIDTH * len(panels)
    height = top + depth + _BOTTOM
    figure = Figure((width / POINTS_PER_INCH, height / POINTS_PER_INCH))
    for place, (panel, title, own) in enumerate(zip(panels, titles, rows, strict=True)):
        own_depth = sum(row.height for row in own)
        left = place * WIDTH + MARGIN
        bottom = height - top - own_depth
        axes = figure.add_axes((left / width, bottom / height, ROOM / width, own_depth / height))
        _frame(axes, panel, own_depth)
        _write(axes, title, TOP - top, size=TITLE_SIZE, weight="bold", color=INK)
        _write(axes, [panel.key], own_depth + _BOTTOM - 1.5 * LINE, size=KEY_SIZE, color=GREY)
        _fill(axes, panel, own)
    return figure


def _row(entry: Entry) -> _Row:

    lines = wrapped(entry.label, ROOM, SIZE)
    fits = width_of(f"{lines[-1]}   {entry.figures}", SIZE) <= ROOM
    return _Row(entry, lines if fits else [*lines, ""])


def _frame(axes: Axes, panel: Panel, depth: float) -> None:
    axes.set(xlim=_range(panel), ylim=(depth, 0), yticks=[])
    axes.spines[["left", "right", "top"]].set_visible(False)
    axes.spines["bottom"].set(color=GREY, linewidth=0.7)
    axes.locator_params("x", nbins=4, steps=[1, 2, 5, 10])
    axes.tick_params(color=GREY, labelcolor=INK, labelsize=KEY_SIZE, length=3, width=0.7)
    axes.xaxis.get_offset_text().set_fontsize(KEY_SIZE)


def _range(panel: Panel) -> tuple[float, float]:
    """Return the ends of a panel's axis. That of a difference includes zero."""
    ends = [end for entry in panel.entries for end in (entry.lower, entry.upper, entry.low, entry.high, entry.before)]
    known = [end for end in ends if end is not None]
    if not known:
        return (0, 1) if panel.kind == "probability" else (-1, 1)
    if panel.kind == "difference":
        known.append(0.0)
    least = min(known)
    most = max(known)
    size = max(abs(least), abs(most))
    slack = _SLACK * (most - least)
    if most - least <= _ROUNDING * max(size, float(panel.kind == "difference")):
        slack = size / 2 if size > _ROUNDING else 0.1
    if panel.kind == "probability":
        return max(least - slack, 0.0), min(most + slack, 1.0)
    return least - slack, most + slack


def _write(axes: Axes, lines: Sequence[str], top: float, side: str = "left", **look: Any) -> None:
    for number, line in enumerate(lines, 1):
        x = 0 if side == "left" else 1
        y = top + (number - 0.25) * LINE
        axes.text(x, y, line, transform=axes.get_yaxis_transform(), horizontalalignment=side, **look)


def _fill(axes: Axes, panel: Panel, rows: Sequence[_Row]) -> None:
    top = 0.0
    for row in rows:
        _write(axes, row.lines, top, color=INK)
        _write(axes, [row.entry.figures], top + (len(row.lines) - 1) * LINE, "right", color=GREY)
        middle = top + len(row.lines) * LINE + 7.5
        axes.axhline(middle, color="#DDDDDD", linewidth=0.6, zorder=0)
        if panel.kind == "difference":
            axes.plot([0, 0], [middle - 5.5, middle + 5.5], color=INK, linewidth=0.7, zorder=4)
        _mark(axes, row.entry, middle)
        top += row.height


def _mark(axes: Axes, entry: Entry, y: float) -> None:
    if entry.lower is None or entry.upper is None:
        return
    if entry.before is not None:
        axes.plot(entry.before, y, "o", markersize=5, markerfacecolor="white", color=GREY, zorder=2, clip_on=False)
    if entry.low is not None and entry.high is not None:
        axes.plot([entry.low, entry.high], [y, y], color=BLUE, linewidth=1.4, solid_capstyle="butt", clip_on=False)
    if entry.lower == entry.upper:
        axes.plot(entry.lower, y, "o", color=BLUE, markersize=5.5, clip_on=False)
    else:
        look: dict[str, Any] = {"color": PALE_BLUE, "edgecolor": BLUE, "linewidth": 1, "zorder": 3}
        axes.barh(y, entry.upper - entry.lower, 7, entry.lower, clip_on=False, **look)
