"""Calls into Graphviz, which reports its troubles on standard error and may return half a graph."""

from __future__ import annotations

import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def messages() -> Iterator[list[str]]:
    """Collects the lines that Graphviz prints; the list is filled when the block ends."""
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
    """A pygraphviz graph, read as UTF-8 whatever `charset` it declares; None if Graphviz refuses it."""
    import pygraphviz

    graph = pygraphviz.AGraph()
    try:
        graph.from_string(text)
    except pygraphviz.DotError:
        return None
    return graph
