"""Load and save models."""

from __future__ import annotations

import os

from causalq.api.arguments import Names, names_in
from causalq.formats.models import read_model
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
    from causalq.answers.saving import save_model

    return save_model(core_of(model, selected_too=True), path, as_q=q)
