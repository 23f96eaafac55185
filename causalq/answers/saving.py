"""Write a model, with its numbers in the form that the format needs."""

from __future__ import annotations

from causalq.engine.reparameterize import projected, with_cpts
from causalq.files import streams
from causalq.formats.models import format_for, model_text
from causalq.model.causal_model import CausalModel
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
    with streams.writing(path) as file:
        file.write(text.encode())
    return (*notes, *(f"{streams.label(path)} {caveat}" for caveat in model.caveats))
