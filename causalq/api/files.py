"""Load and save models."""

import os
from collections.abc import Iterable, Mapping

from causalq.api.arguments import Arguments, Names, names_in, one_or_more
from causalq.files.streams import Stamp, stamp
from causalq.formats.formulas import with_regressions
from causalq.formats.models import read_model
from causalq.model.causal_model import CausalModel
from causalq.model.measurements import parse_cuts, with_measurements
from causalq.results.keywords import for_python
from causalq.results.model import Model, Origin, core_of, wrap
lazy from causalq.answers.saving import save_model


@for_python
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
    origin = origin_in(stamp(path), locals())
    return wrap(declaring(read_model(path), origin), check=True, origin=origin)


def origin_in(file: Stamp, arguments: Arguments) -> Origin:
    """Check the arguments that declare something beside a model."""
    cuts = {str(name): parse_cuts(name, one_or_more(at)) for name, at in (arguments["cuts"] or {}).items()}
    latent, numeric, categorical = (names_in(arguments[name]) for name in ("latent", "numeric", "categorical"))
    return Origin(file, latent, numeric, cuts, tuple(names_in(arguments["regressions"])), categorical)


def declaring(model: CausalModel, origin: Origin) -> CausalModel:
    model = with_measurements(model.hiding(origin.latent), origin.numeric, origin.cuts, origin.categorical)
    return with_regressions(model, [(line, str) for line in origin.regressions])


@for_python
def save(model: Model, path: str | os.PathLike[str], *, q: bool = False) -> tuple[str, ...]:
    """Write a model in the format that the extension names, and return notes on what that format cannot hold.

    With `q`, the latent projection is written, with its q tables. A failure leaves an existing file as it was.
    """
    return save_model(core_of(model, selected_too=True), path, as_q=q)
