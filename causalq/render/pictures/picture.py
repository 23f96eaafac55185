"""Draw the graph as SVG, PNG or PDF. This module styles nodes and edges, `geometry` places them, and Graphviz paints.

Colours are from Okabe and Ito's palette for colour-blind readers, and the sets of nodes differ in outline too.
The caption and the key are drawn here as well, and a model with waves is cut down to its first few.
"""

from collections.abc import Iterable, Mapping
from math import sqrt

from causalq.errors import LimitError
from causalq.files import graphviz
from causalq.graph.mixed import Graph
from causalq.graph.walks import Nodes
from causalq.model.causal_model import CausalModel, Positions
from causalq.model.time.waves import Waves, member
from causalq.render.pictures.dot_text import POINTS_PER_INCH, Look, document, label, point, statement
from causalq.render.pictures.geometry import Box, DrawnEdge, geometry, length
from causalq.render.pictures.marks import Marks

MOST_NODES = 1_000
MOST_EDGES = 2_000
_LONGEST_SIDE = 8_000  # pixels of a PNG; twice the width of a large screen
_MOST_PIXELS = 20e6  # in all; a crowded PNG of this size takes about 4 s to paint and pack
_SHARPEST = 200  # dots per inch; enough for print
_LEGEND_ROOM = 400  # points that the caption and the key may add to a side
_LARGEST_PAGE = 200  # inches; Acrobat opens no larger PDF
_MOST_DASHED = 30e6  # points of dashed line; each dash of a PNG or PDF is worked out, and this many take about 5 s

_GREY = "#8A8A8A"
_BLUE = "#0072B2"
_GREEN = "#009E73"
_VERMILION = "#D55E00"
STYLES: Mapping[str, Look] = {
    "treatment": {"fillcolor": "#F2B950"},
    "outcome": {"fillcolor": "#8CCBF0"},
    "mediator": {"fillcolor": "#A5DDC9"},
    "conditioning variable": {"fillcolor": "#F5ED80"},
    "V*, outcome and remaining causes": {"color": _GREEN, "penwidth": 2.6},
    "hedge, outer set": {"color": _VERMILION, "penwidth": 2.6},
    "hedge, inner set": {"color": _VERMILION, "penwidth": 1.6, "peripheries": 2},
    "sees two values of the treatment": {"color": _VERMILION, "penwidth": 2.6},
    "hidden": {"fillcolor": "#D9D9D9", "color": _GREY, "fontcolor": "#444444"},
    "numeric": {"shape": "octagon"},
    "fixed": {"shape": "box"},
    "selected": {"shape": "box", "style": "filled,rounded", "fillcolor": "#E6BCD3"},
}


def picture(model: CausalModel, marks: Marks, kind: str) -> bytes:
    if model.waves and not model.waves.place_of.keys().isdisjoint(model.full_graph.nodes):
        model, marks = first_waves(model, marks)
    graph = model.full_graph
    edges = _edges_within_limits(graph)
    groups = {**marks.nodes, "hidden": model.latent, "numeric": model.numeric, "fixed": graph.fixed}
    looks = [_node_look(node, groups) for node in graph.nodes]
    outlines, splines, box = geometry(model, looks, edges)
    statements = [statement(f"n{i}", {**look, "pos": point(outlines[i].centre)}) for i, look in enumerate(looks)]
    bidirected = _bidirected_look(splines, kind)
    for edge in edges:
        ends = f"n{graph.rank[edge.tail]} -> n{graph.rank[edge.head]}"
        statements.append(statement(ends, {"pos": splines[edge], **_edge_look(edge, groups, bidirected)}))
    if marks.caption:
        statements.append(caption(marks.caption, box))
    if model.numeric or any(marks.nodes.values()):
        statements += key({name: look for name, look in STYLES.items() if groups.get(name)}, box)
    statements.append(statement("graph", _page(box, kind)))
    return graphviz.run("nop2", document(statements), kind)


def _edges_within_limits(graph: Graph) -> list[DrawnEdge]:
    if len(graph.nodes) > MOST_NODES or len(graph.directed) + len(graph.bidirected) > MOST_EDGES:
        raise LimitError(
            f"the graph is too large to draw; the limits are {MOST_NODES:,} nodes and {MOST_EDGES:,} edges"
        )
    return [DrawnEdge(a, "->", b) for a, b in graph.directed] + [DrawnEdge(a, "<->", b) for a, b in graph.bidirected]


def _node_look(node: str, groups: Mapping[str, Nodes]) -> Look:
    look: dict[str, object] = {"label": label(node)}
    for style, nodes in groups.items():
        if node in nodes:
            look |= STYLES[style]
    return look


def _bidirected_look(splines: Mapping[DrawnEdge, str], kind: str) -> Look:
    total = sum(length(spline) for edge, spline in splines.items() if edge.is_bidirected)
    if kind == "svg" or total <= _MOST_DASHED:
        return {"dir": "both", "style": "dashed"}
    return {"dir": "both", "color": _BLUE}


def _edge_look(edge: DrawnEdge, groups: Mapping[str, Nodes], bidirected: Look) -> Look:
    ends = {edge.tail, edge.head}
    look = dict(bidirected) if edge.is_bidirected else {}
    if ends & groups["hidden"]:
        look |= {"color": _GREY}
    if ends.issubset(groups.get("hedge, outer set", ())):
        look |= {"color": _VERMILION, "penwidth": 1.6}
    return look


def _page(box: Box, kind: str) -> Look:
    if kind == "png":
        return {"dpi": f"{_resolution(box):.4g}"}
    if kind == "pdf":
        return {"size": _LARGEST_PAGE}  # this only ever shrinks a picture
    return {}


def _resolution(box: Box) -> float:
    width, height = ((side + _LEGEND_ROOM) / POINTS_PER_INCH for side in (box.width, box.height))
    return min(_SHARPEST, _LONGEST_SIDE / max(width, height), sqrt(_MOST_PIXELS / (width * height)))


# Draw the caption above a picture and the key below it. Lengths are in points unless they say otherwise.

_CAPTION_RISE = 26  # from the top of the graph to the middle of the caption
_KEY_DROP = 28  # from the bottom of the graph to the middle of the first row
_ROW_HEIGHT = 22
_NARROWEST_ROW = 300  # so that a narrow graph does not get one entry to a row
_LETTER_WIDTH = 5.0  # the average in 10-point Helvetica
_SWATCH_INDENT = 14  # from the start of an entry to the middle of its swatch
_TEXT_INDENT = 26  # from the start of an entry to its words
_ENTRY_GAP = 12  # after the words
_SWATCH_INCHES = 0.17
_RINGED_SWATCH_INCHES = 0.1  # a second outline brings it to the size of the others
_WORDS: Look = {"shape": "plaintext", "style": "", "fontsize": 10, "margin": 0, "height": 0.2}


def caption(text: str, box: Box) -> str:
    place = complex(box.middle, box.top + _CAPTION_RISE)
    return statement("caption", {"shape": "plain", "style": "", "label": label(text), "pos": point(place)})


def key(styles: Mapping[str, Look], box: Box) -> list[str]:
    """Return the DOT statements that draw a swatch and a name for each style, in centred rows."""
    statements: list[str] = []
    for number, row in enumerate(_rows(styles, max(box.width, _NARROWEST_ROW))):
        start = complex(box.middle - sum(map(_width, row)) / 2, box.bottom - _KEY_DROP - _ROW_HEIGHT * number)
        for name in row:
            serial = len(statements) + 1
            statements.append(statement(f"key{serial}", _swatch(styles[name], start)))
            statements.append(statement(f"text{serial}", _words(name, start)))
            start += _width(name)
    return statements


def _width(name: str) -> float:
    return _TEXT_INDENT + _LETTER_WIDTH * len(name) + _ENTRY_GAP


def _rows(names: Iterable[str], room: float) -> list[list[str]]:
    rows: list[list[str]] = []
    for name in names:
        if rows and sum(map(_width, [*rows[-1], name])) <= room:
            rows[-1].append(name)
        else:
            rows.append([name])
    return rows


def _swatch(style: Look, start: complex) -> Look:
    size = _RINGED_SWATCH_INCHES if "peripheries" in style else _SWATCH_INCHES
    place = point(start + _SWATCH_INDENT)
    return {**style, "label": "", "fixedsize": "true", "width": size, "height": size, "pos": place}


def _words(name: str, start: complex) -> Look:
    width = _width(name) - _TEXT_INDENT
    place = point(start + _TEXT_INDENT + width / 2)
    return {**_WORDS, "label": f"{name}\\l", "width": width / POINTS_PER_INCH, "pos": place}


# Cut a model with waves down to its first few, and stand each in a column.

_WAVES = 3  # show every lag up to two
_STAGGER = 0.4  # of a column, for each series, so that the arrows within a wave do not lie on one line


def first_waves(model: CausalModel, marks: Marks) -> tuple[CausalModel, Marks]:
    """The last wave that is drawn stands for the later ones too: it has the marks of the very last."""
    graph = model.full_graph
    waves = model.waves
    count = min(model.waves.count, _WAVES)
    shown = {name: member(series, min(wave, count - 1)) for name, (series, wave) in waves.place_of.items()}
    nodes = [name for name in graph.nodes if shown.get(name, name) == name]

    def edges(pairs: tuple[tuple[str, str], ...]) -> set[tuple[str, str]]:
        kept = (pair for pair in pairs if set(nodes).issuperset(pair) or not shown.keys() >= set(pair))
        return {(shown.get(a, a), shown.get(b, b)) for a, b in kept}

    fixed = graph.fixed.intersection(nodes)
    drawn = Graph(nodes, sorted(edges(graph.directed)), sorted(edges(graph.bidirected)), fixed)
    last = {name for name, (_, wave) in waves.place_of.items() if wave == waves.count - 1}
    styles = {style: own.intersection(nodes) | {shown[v] for v in own & last} for style, own in marks.nodes.items()}
    part = f"The first {count} of {waves.count:,} waves" if count < waves.count else ""
    model = model.changed(
        full_graph=drawn,
        latent=model.latent.intersection(nodes),
        scales={name: scale for name, scale in model.scales.items() if name in drawn},
        positions=_positions(drawn, waves),
        waves=Waves(),
    )
    return model, Marks(styles, ". ".join(filter(None, (part, marks.caption))))


def _positions(graph: Graph, waves: Waves) -> Positions:
    """Give each series a row. What comes before the waves stands above them, and what follows stands to the right."""
    members = [name for name in graph.nodes if name in waves.place_of]
    rows = list(dict.fromkeys(map(waves.series_of, members)))
    positions: dict[tuple[str, ...], tuple[float, float]] = {}
    for name in members:
        row = rows.index(waves.series_of(name))
        wave = waves.place_of[name][1]
        positions[name,] = wave * (1.2 + _STAGGER * len(rows)) + _STAGGER * row**1.5, row
    right = max(x for x, _ in positions.values())
    after = graph.descendants(members)
    before = [name for name in graph.nodes if name not in after]
    positions |= {(name,): (right * (place + 0.5) / len(before), -1.3) for place, name in enumerate(before)}
    return positions | {(name,): (right + 1.5, k + 0.5) for k, name in enumerate(graph.sort(after.difference(members)))}
