"""Call Graphviz, which reports its troubles on standard error and may return half a graph."""

import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

lazy import pygraphviz

from causalq.errors import CausalqError, LimitError
from causalq.words import shortened
lazy from causalq.files import children

_PROGRAM = """
import pygraphviz
layout, kind = sys.argv[1:]
graph = pygraphviz.AGraph().from_string(sys.stdin.buffer.read())
sys.stdout.buffer.write(graph.draw(format=kind, prog=layout))
"""


@contextmanager
def messages() -> Iterator[list[str]]:
    """Collect the lines that Graphviz prints. The list is filled when the block ends."""
    lines: list[str] = []
    sys.stderr.flush()
    with tempfile.TemporaryFile() as log:
        original = os.dup(2)
        os.dup2(log.fileno(), 2)
        try:
            yield lines
        finally:
            os.dup2(original, 2)
            os.close(original)
            log.seek(0)
            lines += log.read().decode(errors="replace").splitlines()


def parse(text: str) -> Any:
    """Return DOT text as a pygraphviz graph, or None if Graphviz refuses it. Its `charset` is taken to be UTF-8."""
    graph = pygraphviz.AGraph()
    try:
        graph.from_string(text)
    except pygraphviz.DotError:
        return None
    return graph


def run(layout: str, text: str, kind: str) -> bytes:
    """Lay out a graph that is given in DOT, and return it as a file of this kind.

    Python cannot interrupt Graphviz while it works, so it works in a process of its own, which can be ended.
    """
    with children.child(_PROGRAM, layout, kind) as child:
        drawn, complaints = child.communicate(text.encode())
    if child.returncode < 0:
        raise LimitError("Graphviz was stopped, perhaps for want of memory; try SVG, or a smaller graph")
    if child.returncode or not drawn:
        _, _, last_line = complaints.decode(errors="replace").strip().rpartition("\n")
        raise CausalqError(f"Graphviz could not draw the graph: {shortened(last_line)}")
    return drawn
