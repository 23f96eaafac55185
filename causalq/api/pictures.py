"""Draw a model."""

from __future__ import annotations

import os

from causalq.api.arguments import Variables, check_outputs, query_in
from causalq.api.plots import picture_kind
from causalq.files import outputs
from causalq.render.pictures.marks import marks_for
from causalq.render.pictures.picture import picture
from causalq.results.model import Model, core_of


def draw(
    model: Model, path: str | os.PathLike[str], target: Variables = (), *, do: Variables = (), given: Variables = ()
) -> None:
    """Write the graph as SVG, PNG or PDF, by the extension of `path`; `-` is SVG on standard output.

    A query, or the model's default one, marks its treatments and outcomes, and V* or the two sets of the hedge.
    A graph with a selected node gets no verdict.
    """
    core = core_of(model, selected_too=True)
    kind = "svg" if path == "-" else picture_kind(path)
    check_outputs(model, path, {})
    asked = any((target, do, given, core.target))
    drawn = picture(core, marks_for(core, query_in(core, target, do, given) if asked else None), kind)
    outputs.write(path, drawn)
