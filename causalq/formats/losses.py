"""Tell the user what is lost when a model is saved in another tool's format."""

from causalq.model.causal_model import BINARY, CausalModel
from causalq.words import listing


def losses(model: CausalModel, kind: str, kept: set[str]) -> list[str]:
    """Return a note that lists the parts of the model that are not among those `kept`, if there are any."""
    present = {
        "numbers": model.parameters is not None,
        "states": any(states != BINARY for states in model.declared.values()),
        "numeric variables": model.numeric,
        "categorical variables": model.categorical,
        "definitions": model.define,
        "filter": model.where,
        "links": any(scale.link == "log" for scale in model.scales.values()),
        "cuts": model.cuts,
        "waves": model.waves,
        "event times": model.event_times,
        "labels": model.labels,
        "regressions": model.regressions,
        "fixed nodes": model.full_graph.fixed,
        "name": model.name,
        "description": model.description,
        "default query": model.do or model.target,
        "node positions": any(len(key) == 1 for key in model.positions),
        "edge positions": any(len(key) > 1 for key in model.positions),
    }
    lost = [part for part, there in present.items() if there and part not in kept]
    return [f"{kind} cannot hold the model's {listing(lost, last='or')}; YAML and JSON hold everything"] if lost else []
