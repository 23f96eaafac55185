"""Load and save models."""

from __future__ import annotations

import os

from causalq.api.arguments import Names, names_in
from causalq.files import streams
from causalq.formats.models import format_for, model_text, read_model
from causalq.planning.memory import memory_limit
from causalq.results.model import Model, core_of, wrap


def load(path: str | os.PathLike[str], *, latent: Names = ()) -> Model:
    """Read a model from a file, gzipped or not; `-` is standard input.

    The formats are YAML, JSON, dagitty, DOT, BIF, GML, ggdag's `dagify()`, Tetrad's text, and plain arrows.
    `latent` hides more variables. Raises InputError, naming the line, if the file is wrong, and LimitError if it
    is too large.
    """
    return wrap(read_model(path).hiding(names_in(latent)), check=True)


def save(model: Model, path: str | os.PathLike[str], *, q: bool = False) -> tuple[str, ...]:
    """Write a model in the format that the extension names, and return notes on what that format cannot hold.

    With `q`, the latent projection is written, with its q tables. A failure leaves an existing file as it was.
    """
    from causalq.engine.reparameterize import projected, with_cpts

    core, kind = core_of(model, selected_too=True), format_for(path)
    as_cpts = kind == "bif" and core.kind == "q" and not core.graph.bidirected
    # q belongs to a projection, so nodes that were hidden after it was read need it worked out afresh.
    stale = core.kind == "q" and core.hides_numbers
    if q or (stale and (as_cpts or kind in ("yaml", "json"))):
        core = projected(core_of(model), memory_limit(None))
    if as_cpts:
        core = with_cpts(core)
    text, notes = model_text(core, kind)
    with streams.writing(path) as file:
        file.write(text.encode())
    return tuple(notes)
