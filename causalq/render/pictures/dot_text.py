"""Write the DOT text that Graphviz lays out and paints. Nodes are called by number, so a name is only a label."""

from collections.abc import Iterable, Mapping

from causalq.words import printable

Look = Mapping[str, object]

POINTS_PER_INCH = 72
_INK = "#222222"
_LONGEST_LABEL = 200  # characters; more could not be read in a node
_PREAMBLE = f"""digraph causalq {{
graph [pad=0.15, rankdir=LR, nodesep=0.5, ranksep=0.6, mclimit=0.5, nslimit=20, fontname=Helvetica];
node [fontname=Helvetica, fontsize=13, style=filled, fillcolor=white, color="{_INK}"];
node [width=0.5, height=0.5, margin=0.05];
edge [color="{_INK}", arrowsize=0.8, penwidth=1.1];
"""


def document(statements: Iterable[str]) -> str:
    return _PREAMBLE + "\n".join(statements) + "\n}"


def statement(subject: str, look: Look) -> str:
    attributes = ", ".join(f'{key}="{value}"' for key, value in look.items())
    return f"{subject} [{attributes}];"


def label(text: str) -> str:
    """Shorten a label, and escape what Graphviz would read as a backslash escape or an HTML entity."""
    if len(text) > _LONGEST_LABEL:
        text = text[: _LONGEST_LABEL - 3] + "..."
    return printable(text).replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;")


def point(z: complex) -> str:
    return f"{z.real:.2f},{z.imag:.2f}"


def read_point(text: str) -> complex:
    x, y = text.split(",")
    return complex(float(x), float(y))
