"""How the events of a model with waves follow one another: within a wave, and from one wave to the next."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from causalq.graph.mixed import Graph
from causalq.model.causal_model import CausalModel, Cpts
from causalq.model.query import Query
from causalq.model.table import Table
from causalq.model.time.waves import member
from causalq.words import listing


def with_lasting_events(model: CausalModel) -> CausalModel:
    """Make each event depend on those before it: once it is 1 it stays 1, and after another event it cannot happen.

    So the table that a file gives for an event is its hazard.
    """
    graph = model.full_graph
    waves = model.waves
    cpts = model.parameters
    latest: dict[str, str] = {}
    tables = dict(cpts.tables) if isinstance(cpts, Cpts) else {}
    implied = []
    for node in graph.sort(waves.events):
        own = waves.series_of(node)
        for series in sorted(latest, key=own.__eq__):
            if (earlier := latest[series]) not in graph.parents[node]:
                implied.append((earlier, node))
                if node in tables:
                    afterwards = Table((earlier, node), np.outer([0.0, 1.0], np.eye(2)[int(series == own)]))
                    tables[node] = tables[node].times(Table((earlier,), np.array([1.0, 0.0]))).plus(afterwards)
        latest[own] = node
    graph = graph.with_edges(implied)
    model = model.changed(full_graph=graph, waves=replace(waves, implied=frozenset(implied)))
    if not isinstance(cpts, Cpts):
        return model
    notes = (*model.notes, *_precedence_notes(model))
    return model.changed(parameters=cpts._replace(graph=graph, tables=tables), notes=notes)


def _precedence_notes(model: CausalModel) -> list[str]:
    """With numbers, the order in which competing events are listed is part of the model, so say what it means."""
    waves = model.waves
    first_wave = model.full_graph.sort(member(series, 0) for series in waves.event_series)
    if waves.implied.isdisjoint(pairwise(first_wave)):
        return []
    order = listing(map(waves.series_of, first_wave), last="then")
    return [
        f"{model.place}within a wave the events come as they are listed, {order}: each table is the hazard among "
        "those who had none of the earlier ones"
    ]


def in_order_for(model: CausalModel, query: Query) -> CausalModel:
    """Order each wave for an estimate from data, so that it does not matter how the model lists its series.

    As far as the arrows allow, censoring comes after the other variables, then competing events, and last the event
    that is asked about (Young, Stensrud, Tchetgen Tchetgen and Hernán, Statistics in Medicine 39, 2020).
    """
    waves = model.waves
    graph = model.full_graph
    targets, conditions = (set(map(waves.series_of, names)) for names in (query.target, query.given))

    def place_in_wave(series: str) -> tuple[int, str]:
        if series in waves.event_series:
            return 2 + (series in conditions) + 2 * (series in targets), series
        return int(series in waves.censoring_series), series

    series = tuple(sorted(waves.series, key=place_in_wave))
    if series == waves.series:
        return model
    members = [member(name, wave) for wave in range(waves.count) for name in series]
    before = graph.nodes[: min(map(graph.rank.__getitem__, members))]
    written = (edge for edge in graph.directed if edge not in waves.implied)
    ordered = Graph(dict.fromkeys([*before, *members, *graph.nodes]), written, graph.bidirected, graph.fixed)
    return with_lasting_events(model.changed(full_graph=ordered, waves=replace(waves, series=series), parameters=None))
