"""Questions about a model's tables."""

from __future__ import annotations

from typing import Literal

from causalq.engine.reparameterize import all_heads, uniform
from causalq.engine.validation import THOROUGH_CELLS, check_districts
from causalq.errors import InputError
from causalq.formats.native import json_file, yaml_file
from causalq.formats.native.layout import document_of
from causalq.graph.intrinsic import listed_intrinsic_sets
from causalq.model.causal_model import CausalModel
from causalq.model.notation import key_text
from causalq.model.parameters import Cpts
from causalq.results.model import Model, core_of, unchecked
from causalq.results.structure import Head, Parameterization, Validation
from causalq.words import listing

_GUIDE = """\
One table for each head, keyed 'head | tail'. A number is the probability that the
head takes the states named in the comment, given the tail. These placeholders make
every cell equally likely; replace them. The tables of a district must fit together,
and 'causalq check FILE' says whether they do."""


def params(model: Model) -> Parameterization:
    """The intrinsic sets of the graph, with their heads, tails and counts. Raises LimitError if they are too many."""
    core = core_of(model)
    graph, sizes = core.graph, core.sizes
    heads = tuple(
        Head(graph.sort(s.nodes), graph.sort(s.head), graph.sort(s.tail), s.count(sizes)) for s in all_heads(core)
    )
    return Parameterization(sum(head.count for head in heads), core.saturated, heads)


def template(model: Model, *, format: Literal["yaml", "json"] = "yaml") -> str:
    """The text of a valid model file of the same graph, with every q table in place and ready to edit."""
    if format not in ("yaml", "json"):
        raise InputError(f"a template is 'yaml' or 'json', not {format!r}")
    core = uniform(core_of(model))
    document = document_of(core)
    if format == "json":
        return json_file.dump(document)
    comments: dict[tuple[str, ...], str] = {("q",): _GUIDE}
    assert core.parameters is not None
    for head, key in zip(core.parameters.tables, document["q"], strict=True):
        names = core.graph.sort(head)
        states = (f"{v} = {listing(core.states[v][:-1], last='or')}" for v in names)
        varies = f"; in a row, {names[-1]} varies fastest" if sum(core.sizes[v] > 2 for v in names) > 1 else ""
        comments["q", key] = listing(states, 12) + varies
    return yaml_file.dump(document, comments)


def validate(model: Model) -> Validation:
    """Check a model's numbers more fully than loading does, and say what it holds and lacks.

    Raises InputError, naming the district and the cell, if q implies a negative probability.
    """
    core = core_of(model)
    graph = core.graph
    partly = check_districts(core, THOROUGH_CELLS, parts=True) if unchecked(model) else []
    return Validation(
        variables=len(graph.nodes),
        directed=len(graph.directed),
        bidirected=len(graph.bidirected),
        districts=len(graph.districts),
        numbers=core.kind,
        missing=_missing(core),
        unchecked=tuple(core.full_graph.sort(district) for district in partly),
    )


def _missing(model: CausalModel) -> tuple[str, ...] | None:
    if model.parameters is None:
        return ()
    graph, tables = model.parameters.graph, model.parameters.tables
    if isinstance(model.parameters, Cpts):
        return tuple(key_text([v], graph.sort(graph.parents[v])) for v in graph.random if v not in tables)
    sets = listed_intrinsic_sets(graph)
    if sets is None:
        return None
    absent = (s for s in sets if s.head not in tables and s.count(model.sizes))
    return tuple(key_text(graph.sort(s.head), graph.sort(s.tail)) for s in absent)
