"""Draw a model."""

from __future__ import annotations

import os

from causalq.api.arguments import Variables, query_in
from causalq.errors import InputError
from causalq.files import streams
from causalq.graph.walks import Nodes
from causalq.identify.hedge import find_hedge, relevant, unconditional
from causalq.model.causal_model import CausalModel
from causalq.model.query import Query, nodes_of
from causalq.render.pictures.picture import KINDS, Marks, picture
from causalq.results.model import Model, core_of
from causalq.words import listing


def draw(
    model: Model, path: str | os.PathLike[str], target: Variables = (), *, do: Variables = (), given: Variables = ()
) -> None:
    """Write the graph as SVG, PNG or PDF, by the extension of `path`; `-` is SVG on standard output.

    A query, or the model's default one, marks its treatments and targets, and V* or the two sets of the hedge.
    A graph with a selected node gets no verdict.
    """
    core = core_of(model, selected_too=True)
    kind = "svg" if path == "-" else streams.extension(path)
    if kind not in KINDS:
        raise InputError(f"{streams.label(path)}: the extension names no picture format; use .svg, .png or .pdf")
    asked = any((target, do, given, core.target))
    drawn = picture(core, _marks(core, query_in(core, target, do, given) if asked else None), kind)
    with streams.writing(path) as file:
        file.write(drawn)


def _marks(model: CausalModel, query: Query | None) -> Marks:
    if model.selected:
        nodes = {} if query is None else _roles(query)
        nodes["selected"] = frozenset(model.selected)
        return Marks(nodes, f"The sample is selected on {listing(model.selected)}")
    return Marks({}) if query is None else _verdict(model, query)


def _roles(query: Query) -> dict[str, Nodes]:
    question = nodes_of(query)
    return {"treatment": question.do, "target": question.target, "condition": question.given}


def _verdict(model: CausalModel, query: Query) -> Marks:
    question, nodes = nodes_of(query), _roles(query)
    if hedge := find_hedge(model.graph, question):
        nodes |= {"hedge, outer set": frozenset(hedge.outer), "hedge, inner set": frozenset(hedge.inner)}
        return Marks(nodes, f"{query} is not identifiable")
    nodes["V*, target and remaining causes"] = relevant(model.graph, unconditional(model.graph, question))
    return Marks(nodes, f"{query} is identifiable")
