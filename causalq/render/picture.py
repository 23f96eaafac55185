"""The graph as SVG, PNG or PDF. Graphviz places the nodes and paints; the curved edges are routed here.

Colours are from Okabe and Ito's palette for colour-blind readers, and the sets of nodes differ in outline too.
"""

from __future__ import annotations

from collections.abc import Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from causalq.errors import LimitError
from causalq.formats import graphviz
from causalq.graph.walks import Nodes
from causalq.model.causal_model import CausalModel, edge_key
from causalq.render.curves import Curve, Outline, Router, point
from causalq.words import printable

KINDS = ("svg", "png", "pdf")
MOST_NODES, MOST_EDGES = 1_000, 2_000
_MOST_PIXELS = 8_000

_INK, _GREY, _GREEN, _VERMILION = "#222222", "#8A8A8A", "#009E73", "#D55E00"
STYLES: Mapping[str, Mapping[str, object]] = {
    "treatment": {"fillcolor": "#F2B950"},
    "target": {"fillcolor": "#8CCBF0"},
    "condition": {"fillcolor": "#F5ED80"},
    "V*, target and remaining causes": {"color": _GREEN, "penwidth": 2.6},
    "hedge, outer set": {"color": _VERMILION, "penwidth": 2.6},
    "hedge, inner set": {"color": _VERMILION, "penwidth": 1.6, "peripheries": 2},
    "hidden": {"fillcolor": "#D9D9D9", "color": _GREY, "fontcolor": "#555555"},
    "fixed": {"shape": "box"},
}
_PREAMBLE = f"""digraph causalq {{
graph [pad=0.15, rankdir=LR, nodesep=0.5, ranksep=0.6, mclimit=0.5, nslimit=20, fontname=Helvetica];
node [fontname=Helvetica, fontsize=13, style=filled, fillcolor=white, color="{_INK}"];
node [width=0.5, height=0.5, margin=0.05];
edge [color="{_INK}", arrowsize=0.8, penwidth=1.1];
"""


class Marks(NamedTuple):
    """The nodes to draw in each of `STYLES`, and a caption. With a caption there is a legend."""

    nodes: Mapping[str, Nodes]
    caption: str = ""


def _attributes(values: Mapping[str, object]) -> str:
    return "[" + ", ".join(f'{key}="{value}"' for key, value in values.items()) + "]"


def _label(text: str) -> str:
    """Graphviz reads backslash escapes and HTML entities in a label."""
    text = printable(text if len(text) <= 200 else text[:197] + "...")
    return text.replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;")


def _laid_out(lines: list[str], program: str = "dot") -> Any:
    graph = graphviz.parse(_PREAMBLE + "\n".join(lines) + "\n}")
    graph.layout(program)
    return graph


def _complex(text: str) -> complex:
    return complex(*map(float, text.split(",")[-2:]))


def picture(model: CausalModel, marks: Marks, kind: str) -> bytes:
    graph = model.full_graph
    edges = [(a, "->", b) for a, b in graph.directed] + [(a, "<->", b) for a, b in graph.bidirected]
    if len(graph.nodes) > MOST_NODES or len(edges) > MOST_EDGES:
        raise LimitError(
            f"the graph is too large to draw; the limits are {MOST_NODES:,} nodes and {MOST_EDGES:,} edges"
        )
    groups = {**marks.nodes, "hidden": model.latent, "fixed": graph.fixed}
    looks: list[dict[str, object]] = []
    for node in graph.nodes:
        looks.append({"label": _label(node)})
        for style, nodes in groups.items():
            looks[-1] |= STYLES[style] if node in nodes else {}
    outer = marks.nodes.get("hedge, outer set", frozenset())
    with graphviz.messages():
        outlines, splines, extent = _geometry(model, looks, edges)
        lines = [f"n{i} {_attributes(look | {'pos': point(outlines[i].centre)})};" for i, look in enumerate(looks)]
        for (a, arrow, b), spline in zip(edges, splines, strict=True):
            look: dict[str, object] = {"pos": spline} | ({"dir": "both", "style": "dashed"} if arrow == "<->" else {})
            look |= {"color": _GREY} if a in model.latent or b in model.latent else {}
            look |= {"color": _VERMILION, "penwidth": 1.6} if a in outer and b in outer else {}
            lines.append(f"n{graph.rank[a]} -> n{graph.rank[b]} {_attributes(look)};")
        low, high = complex(extent.real.min(), extent.imag.min()), complex(extent.real.max(), extent.imag.max())
        if marks.caption:
            lines += _legend([style for style in STYLES if groups.get(style)], marks.caption, low, high)
        if kind == "png":
            lines.append(
                f"graph [dpi={min(200, 72 * _MOST_PIXELS / (max((high - low).real, (high - low).imag) + 400)):.1f}];"
            )
        drawn: bytes = graphviz.parse(_PREAMBLE + "\n".join(lines) + "\n}").draw(format=kind, prog="nop2")
    return drawn


def _geometry(
    model: CausalModel, looks: list[dict[str, object]], edges: list[tuple[str, str, str]]
) -> tuple[list[Outline], list[str], Any]:
    """Each node's outline, each edge's spline, and points that span the picture."""
    graph, rank = model.full_graph, model.full_graph.rank
    given = {v: complex(x, -y) for v in graph.nodes if (v,) in model.positions for x, y in [model.positions[v,]]}
    lines = [f"n{i} {_attributes(look)};" for i, look in enumerate(looks)]
    if not given:
        # A bidirected edge places its ends only where no arrow does, so that it never stretches the layout.
        lone = {v for v in graph.nodes if not graph.parents[v] and not graph.children[v]}
        lines += [f"n{rank[a]} -> n{rank[b]};" for a, arrow, b in edges if arrow == "->" or a in lone or b in lone]
    placed = _laid_out(lines)
    nodes = [placed.get_node(f"n{i}").attr for i in range(len(looks))]
    outlines = [
        Outline(_complex(n["pos"]), 36 * float(n["width"]), 36 * float(n["height"]), n.get("shape") == "box")
        for n in nodes
    ]
    scale, origin = 1.0, 0j
    if given:
        outlines, scale, origin = _at_positions(outlines, {rank[v]: z for v, z in given.items()})
    router, splines = Router(outlines), []
    for a, arrow, b in edges:
        if arrow == "->" and not given:
            splines.append(placed.get_edge(f"n{rank[a]}", f"n{rank[b]}").attr["pos"])
            knots = [_complex(text) for text in splines[-1].split()[1::3]]
            router.avoid([z for p, q in pairwise(knots) for z in Curve(p, (p + q) / 2, q).at(np.linspace(0, 1, 8))])
            continue
        bend = model.positions.get(edge_key(a, arrow, b)) if given else None
        control = None if bend is None else (complex(bend[0], -bend[1]) - origin) * scale
        curve = router.route(
            rank[a], rank[b], arrow == "<->", control if control is None or abs(control) < 1e5 else None
        )
        splines.append(curve.spline(outlines[rank[a]], outlines[rank[b]], arrow == "<->"))
    corners = [o.centre + sign * complex(o.half_width, o.half_height) for o in outlines for sign in (-1, 1)]
    return outlines, splines, np.array(corners + router.drawn)


def _at_positions(outlines: list[Outline], given: dict[int, complex]) -> tuple[list[Outline], float, complex]:
    """Scale the given positions until the nodes stand clear. A node with none goes in a row below."""
    points = np.array(list(given.values()))
    origin = complex(points.real.min(), points.imag.min())
    half = np.array([complex(outlines[i].half_width, outlines[i].half_height) for i in given])
    apart, room = points[:, None] - points, half[:, None] + half + (40 + 30j)
    closeness = np.hypot(apart.real / room.real, apart.imag / room.imag)
    span = max(np.abs(apart).max(), 1e-100)
    scale = min(1 / closeness[closeness > 0].min(initial=np.inf) or 1.0, (500 + 250 * len(given) ** 0.5) / span)
    moved, left = [], 0.0
    for i, outline in enumerate(outlines):
        moved.append(
            outline._replace(
                centre=(given[i] - origin) * scale if i in given else complex(left + outline.half_width, -90)
            )
        )
        left += (2 * outline.half_width + 50) * (i not in given)
    return moved, scale, origin


def _legend(styles: list[str], caption: str, low: complex, high: complex) -> list[str]:
    plain = {"shape": "plain", "style": ""}
    middle = (low.real + high.real) / 2
    lines = [
        f"caption {_attributes(plain | {'label': _label(caption), 'pos': point(complex(middle, high.imag + 26))})};"
    ]
    rows: list[list[tuple[str, float]]] = [[]]
    for style in styles:
        width = 38 + 5.0 * len(style)
        if rows[-1] and sum(w for _, w in rows[-1]) + width > max(high.real - low.real, 300):
            rows.append([])
        rows[-1].append((style, width))
    for number, row in enumerate(rows):
        at = complex(middle - sum(width for _, width in row) / 2 + 14, low.imag - 28 - 22 * number)
        for style, width in row:
            size = 0.1 if "peripheries" in STYLES[style] else 0.17
            swatch = {
                **STYLES[style],
                "label": "",
                "fixedsize": "true",
                "width": size,
                "height": size,
                "pos": point(at),
            }
            words = {
                "shape": "plaintext",
                "style": "",
                "fontsize": 10,
                "label": f"{style}\\l",
                "margin": 0,
                "height": 0.2,
            }
            words |= {"width": (width - 26) / 72, "pos": point(at + 12 + (width - 26) / 2)}
            lines += [f"key{len(lines)} {_attributes(swatch)};", f"text{len(lines)} {_attributes(words)};"]
            at += width
    return lines
