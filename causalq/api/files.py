"""Load and save models."""

import os
from collections.abc import Iterable, Mapping

from causalq.api.arguments import Names, names_in, one_or_more
from causalq.files.streams import stamp
from causalq.formats.formulas import with_regressions
from causalq.formats.models import read_model
from causalq.model.measurements import parse_cuts, with_measurements
from causalq.results.model import Model, Origin, core_of, wrap
lazy from causalq.answers.saving import save_model


def load(
    path: str | os.PathLike[str],
    *,
    latent: Names = (),
    numeric: Names = (),
    categorical: Names = (),
    cuts: Mapping[str, Iterable[float]] | None = None,
    regressions: Names = (),
) -> Model:
    """Read a model from a file, packed or not; `-` is standard input.

    The formats are YAML, JSON, dagitty, DOT, BIF, GML, ggdag's `dagify()`, Tetrad's text, and plain arrows.
    `latent` hides more variables. `numeric`, `categorical`, `cuts` and `regressions` declare what only YAML and JSON
    can, and override the file. Raises InputError, naming the line, if the file is wrong, and LimitError if it is too
    large.
    """
    points = {} if cuts is None else {str(name): parse_cuts(name, one_or_more(at)) for name, at in cuts.items()}
    origin = Origin(
        stamp(path), names_in(latent), names_in(numeric), points, tuple(names_in(regressions)), names_in(categorical)
    )
    model = with_measurements(read_model(path).hiding(origin.latent), origin.numeric, points, origin.categorical)
    return wrap(with_regressions(model, [(line, str) for line in origin.regressions]), check=True, origin=origin)


def save(model: Model, path: str | os.PathLike[str], *, q: bool = False) -> tuple[str, ...]:
    """Write a model in the format that the extension names, and return notes on what that format cannot hold.

    With `q`, the latent projection is written, with its q tables. A failure leaves an existing file as it was.
    """
    return save_model(core_of(model, selected_too=True), path, as_q=q)
