"""Write a model, with its numbers in the form that the format needs."""

import os
from collections.abc import Sequence

from causalq.engine.reparameterize import projected, with_cpts
from causalq.errors import InputError
from causalq.files import outputs, streams
from causalq.formats.models import format_for, model_text
from causalq.model.causal_model import CausalModel
from causalq.model.query import Query
from causalq.planning.memory import memory_limit


def save_model(model: CausalModel, path: streams.Path, as_q: bool) -> tuple[str, ...]:
    kind = format_for(path)
    as_cpts = kind == "bif" and model.kind == "q" and not model.graph.bidirected
    # q belongs to a projection, so nodes that were hidden after it was read need it worked out afresh.
    stale = model.kind == "q" and model.hides_numbers
    if as_q or (stale and (as_cpts or kind in ("yaml", "json"))):
        model.require_no_selection()
        model = projected(model, memory_limit(None))
    if as_cpts:
        model = with_cpts(model)
    text, notes = model_text(model, kind)
    outputs.write(path, text.encode())
    return (*notes, *(f"{streams.label(path)} {caveat}" for caveat in model.caveats))


def save_witnesses(models: Sequence[CausalModel], query: Query, folder: streams.Path) -> None:
    """Save the two witnesses in a folder. Neither file takes its place unless both could be written."""
    try:
        os.makedirs(folder, exist_ok=True)
    except OSError as error:
        raise InputError(f"{os.fspath(folder)}: the folder cannot be made: {error.strerror}") from None
    with outputs.together():
        for (end, path), model in zip(witness_files(folder).items(), models, strict=True):
            description = f"Attains the {end} bound on the difference in {query}. Remove 'latent' to see it with eid"
            name = f"Witness, {end} end"
            titled = model.changed(name=name, description=description, do=query.do, target=query.target)
            text, _ = model_text(titled, "yaml")
            outputs.write(path, text.encode())


def witness_files(folder: streams.Path) -> dict[str, str]:
    return {end: os.path.join(folder, f"{end}.yaml") for end in ("lower", "upper")}
