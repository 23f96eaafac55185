"""Lay out panels of curves side by side, each with its band, and the contours of a sensitivity analysis.

Lengths are in points.
"""

import math
from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
lazy from matplotlib.axes import Axes
lazy from matplotlib.figure import Figure
lazy from matplotlib.ticker import MaxNLocator

from causalq.model.notation import labels_text
from causalq.render.plots.panels import Contours, CurvePanel, Series
from causalq.render.plots.style import (
    BLUE,
    GREY,
    INK,
    KEY_SIZE,
    LINE,
    MARGIN,
    POINTS_PER_INCH,
    ROOM,
    SIZE,
    TITLE_SIZE,
    TOP,
    VERMILION,
    WIDTH,
    wrapped,
)
from causalq.results.effect import AtRisk
from causalq.words import amount, printable, shortened

_DEPTH = 140  # of the frame
_LEFT = 30  # room for the numbers beside it
_BELOW = 30  # room for the numbers and a name below it
_SAMPLE = 20  # of a line, in the legend
_KEY_LINE = 9.5
_MOST_COUNTS = 6  # of units at risk, in one row
_MOST_MARKED = 12  # points of a curve
# Okabe and Ito's colours, which the colour-blind can tell apart; each has its own dashes, for print.
_LOOKS: list[dict[str, Any]] = [
    {"color": colour, "linestyle": dashes}
    for colour, dashes in zip(
        (BLUE, VERMILION, "#009E73", "#CC79A7", "#E69F00", INK),
        ("-", (0, (4, 1.5)), (0, (1, 1)), "-.", (0, (7, 2)), (0, (3, 1, 1, 1, 1, 1))),
        strict=True,
    )
]

_MOST_SHARE = 0.95


def figure_of(panels: Sequence[CurvePanel]) -> Figure:
    titles = [wrapped(panel.title, ROOM, TITLE_SIZE, "bold") for panel in panels]
    legends = [[wrapped(each.label, ROOM - _SAMPLE - 4, SIZE) for each in panel.series] for panel in panels]
    top = TOP + (max(map(len, titles)) + 0.7) * LINE
    width = WIDTH * len(panels)
    risks = _rows_at_risk(panels[0])
    below = _BELOW + (len(risks) + 0.5) * LINE * bool(risks) + len(risks) * _KEY_LINE
    height = top + _DEPTH + below + (max(sum(map(len, legend)) for legend in legends) + 1.7) * LINE
    figure = Figure((width / POINTS_PER_INCH, height / POINTS_PER_INCH))
    page = figure.add_axes((0, 0, 1, 1), xlim=(0, width), ylim=(height, 0))
    page.set_axis_off()
    labels = dict.fromkeys(each.label for panel in panels for each in panel.series)
    looks = dict(zip(labels, cycle(_LOOKS), strict=False))
    for place, (panel, title, legend) in enumerate(zip(panels, titles, legends, strict=True)):
        left = place * WIDTH + MARGIN
        y = top + _DEPTH + (below if panel.at_risk else _BELOW)
        frame = (left + _LEFT) / width, 1 - (top + _DEPTH) / height, (ROOM - _LEFT) / width, _DEPTH / height
        axes = figure.add_axes(frame)
        _write(page, title, left, TOP, size=TITLE_SIZE, weight="bold", color=INK)
        for series, lines in zip(panel.series, legend, strict=True):
            _draw(axes, series, looks[series.label])
            page.plot([left, left + _SAMPLE], [y + LINE / 2] * 2, linewidth=1.4, **looks[series.label])
            _write(page, lines, left + _SAMPLE + 4, y, color=INK)
            y += len(lines) * LINE
        _write(page, [panel.key], left, y + LINE / 4, size=KEY_SIZE, color=GREY)
        _frame(axes, panel)
        for number, (label, rows) in enumerate(risks.items() if panel.at_risk else ()):
            y = top + _DEPTH + _BELOW + number * (LINE + _KEY_LINE)
            first, last = axes.get_xlim()
            _write(page, wrapped(label, ROOM, KEY_SIZE)[:1], left, y - 2, size=KEY_SIZE, color=GREY)
            for row in rows[:: -math.ceil(len(rows) / _MOST_COUNTS)]:
                x = left + _LEFT + (row.time - first) / (last - first) * (ROOM - _LEFT)
                _write(page, [amount(round(row.units))], x, y + _KEY_LINE - 2, size=KEY_SIZE, color=INK, ha="center")
    return figure


def _rows_at_risk(panel: CurvePanel) -> dict[str, list[AtRisk]]:
    rows: dict[str, list[AtRisk]] = {}
    for row in panel.at_risk:
        rows.setdefault(f"At risk, with {labels_text(row.do)}" if row.do else "At risk", []).append(row)
    return dict(list(rows.items())[: len(_LOOKS)])


def _write(page: Axes, lines: Sequence[str], left: float, top: float, **look: Any) -> None:
    for number, line in enumerate(lines, 1):
        page.text(left, top + (number - 0.25) * LINE, line, **look)


def _draw(axes: Axes, series: Series, look: dict[str, Any]) -> None:
    at, value, low, high = np.array(sorted(series.points, key=lambda point: point[0]), float).T
    if np.isfinite(low).any():
        axes.fill_between(at, low, high, color=look["color"], alpha=0.18, linewidth=0)
    axes.plot(at, value, marker="o" if len(at) <= _MOST_MARKED else "", markersize=2.8, linewidth=1.4, **look)


def _frame(axes: Axes, panel: CurvePanel) -> None:
    if panel.kind == "difference":
        axes.axhline(0, color=INK, linewidth=0.7, zorder=1)
    axes.set_xlabel(printable(shortened(panel.along, 40)), color=INK, labelpad=2)
    axes.spines[["right", "top"]].set_visible(False)
    axes.spines[["left", "bottom"]].set(color=GREY, linewidth=0.7)
    axes.locator_params(nbins=5, steps=[1, 2, 5, 10])
    axes.tick_params(color=GREY, labelcolor=INK, labelsize=KEY_SIZE, length=3, width=0.7)
    for axis in (axes.xaxis, axes.yaxis):
        axis.get_offset_text().set_fontsize(KEY_SIZE)


# Plot what an estimate would be, for each strength of a hidden cause.


def figure_of_contours(panel: Contours) -> Figure:
    row = panel.row
    value = panel.row.estimate.value or 0.0
    title = wrapped(panel.title, WIDTH - 16, TITLE_SIZE, "bold")
    key = wrapped(panel.key, WIDTH - 16, KEY_SIZE)
    top = (len(title) + 1) * LINE
    bottom = (len(key) + 3.4) * LINE
    height = top + 0.72 * WIDTH + bottom
    figure = Figure((WIDTH / POINTS_PER_INCH, height / POINTS_PER_INCH))
    figure.text(8 / WIDTH, 1 - 6 / height, "\n".join(title), size=TITLE_SIZE, weight="bold", color=INK, va="top")
    figure.text(8 / WIDTH, 6 / height, "\n".join(key), size=KEY_SIZE, color=GREY)
    axes = figure.add_axes((0.18, bottom / height, 0.77, 0.72 * WIDTH / height))
    reach = 1.25 * np.max([(max(1.6 * row.value, 0.01),) * 2, *(mark[1:] for mark in panel.marks)], axis=0)
    other, target = np.meshgrid(*(np.linspace(0, np.sqrt(min(most, _MOST_SHARE)), 120) ** 2 for most in reach))
    moved = np.copysign(row.scale, value) * np.sqrt(target * other / (1 - other))
    if np.ptp(moved) > 0:
        lines = axes.contour(other, target, value - moved, 7, colors=GREY, linewidths=0.6, linestyles="solid")
        axes.clabel(lines, [level for level in lines.levels if abs(level) > 1e-9 * row.scale], fontsize=KEY_SIZE)
        nearest = max(row.estimate.low or 0.0, -(row.estimate.high or 0.0), 0.0)
        for bias, dashes in ((abs(value), "solid"), (nearest, "dashed")):
            if 0 < bias < np.abs(moved).max():
                axes.contour(other, target, np.abs(moved), [bias], colors=VERMILION, linewidths=1.4, linestyles=dashes)
    for label, x, y in panel.marks:
        axes.plot(x, y, "D", color=BLUE, markersize=4, clip_on=False)
        is_right = x > 0.6 * reach[0]
        axes.annotate(
            printable(shortened(label, 24)),
            (x, y),
            (-5 if is_right else 5, 0),
            ha="right" if is_right else "left",
            textcoords="offset points",
            size=KEY_SIZE,
            color=BLUE,
            va="center",
        )
    for axis, name in zip((axes.xaxis, axes.yaxis), panel.ends, strict=True):
        axis.set_label_text(f"share explained of {printable(shortened(name, 30))}", color=INK)
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        axis.set_major_formatter(lambda share, _: f"{100 * share:g}%")
    axes.spines[["right", "top"]].set_visible(False)
    axes.tick_params(color=GREY, labelcolor=INK, labelsize=KEY_SIZE, length=3, width=0.7)
    return figure
