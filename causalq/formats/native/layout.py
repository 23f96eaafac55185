"""Turn a model into the plain data that the YAML and JSON writers put down."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import product
from math import prod
from typing import Any

from causalq.formats.native.document import VERSION
from causalq.graph.intrinsic import Intrinsic, closure
from causalq.graph.mixed import Graph
from causalq.model.causal_model import CausalModel, Cpts, QTables
from causalq.model.notation import key_text, parse_definition, quoted_in_edge, setting_text
from causalq.model.open_rows import OpenTable, open_tables, row_states
from causalq.model.table import Table
from causalq.model.time.waves import Waves
from causalq.words import whole_if_possible
lazy from causalq.formats.waves.rolling import rolled

_LABELLED_ROWS = 32  # about a screen; a longer table is written as a plain list


def _edge_text(left: str, arrow: str, right: str) -> str:
    return f"{quoted_in_edge(left)} {arrow} {quoted_in_edge(right)}"


def edge_texts(graph: Graph) -> list[str]:
    arrows = [_edge_text(a, "->", b) for a, b in graph.directed]
    return arrows + [_edge_text(a, "<->", b) for a, b in graph.bidirected]


def document_of(model: CausalModel) -> dict[str, Any]:
    """Return a model as plain data. Its q must be that of its projection, which `engine.reparameterize` ensures."""
    graph = model.full_graph
    parameters = model.parameters
    waves = model.waves
    if not waves or not waves.place_of.keys() & set(graph.nodes):
        return _unrolled(model, graph, {})

    series = tuple(name for name in waves.series if set(graph.nodes).issuperset(waves.members(name)))
    if isinstance(parameters, QTables):  # which hold all that an event does
        waves = Waves(waves.count, series, names=waves.names)
    written = (edge for edge in graph.directed if edge not in waves.implied)
    graph = Graph(graph.nodes, written, graph.bidirected, graph.fixed)
    earlier: dict[str, dict[str, int]] = {}
    for event, later in waves.implied:
        earlier.setdefault(later, {})[event] = 0
    document = _unrolled(model, graph, earlier)
    return rolled(document, graph, replace(waves, series=series)) if series else document


def _unrolled(model: CausalModel, graph: Graph, earlier: Mapping[str, Mapping[str, int]]) -> dict[str, Any]:
    """An event's table is written where the `earlier` events are 0."""
    parameters = model.parameters
    # Where there are numbers the states are settled. In a bare graph, undeclared ones are left for data to give.
    states = model.states if parameters else model.declared
    variables: dict[str, Any] = {node: list(states[node]) if node in states else None for node in graph.nodes}
    variables |= {node: {"link": "log"} if scale.link == "log" else "numeric" for node, scale in model.scales.items()}
    variables |= {node: {"cuts": list(map(_plain_number, cuts))} for node, cuts in model.cuts.items()}
    variables |= dict.fromkeys(model.categorical.intersection(graph.nodes).difference(states), "categorical")
    for node, (time, event, censored, entry, _) in model.event_times.items():
        variables[node] = {"time": time, "event": event} | ({} if censored is None else {"censored": list(censored)})
        variables[node] |= {} if entry is None else {"entry": entry}
    definitions = dict(map(parse_definition, model.define))
    document = {
        "causalq": VERSION,
        "name": model.name,
        "description": model.description,
        "define": definitions if len(definitions) == len(model.define) else list(model.define),
        "where": list(model.where),
        "variables": variables if any(variables.values()) else list(variables),
        "labels": {name: text for name, text in model.labels.items() if name in graph or name in model.waves.series},
        "edges": edge_texts(graph),
        "regressions": [str(regression) for regression in model.regressions.values()],
        "latent": list(graph.sort(model.latent)),
        "fixed": list(graph.sort(graph.fixed)),
        "selected": list(model.selected),
        "query": {role: list(names) for role, names in (("do", model.do), ("target", model.target)) if names},
        "positions": {key[0] if len(key) == 1 else _edge_text(*key): list(xy) for key, xy in model.positions.items()},
    }
    document = {key: value for key, value in document.items() if value}
    if isinstance(parameters, QTables):
        sets = (Intrinsic.of(parameters.graph, closure(parameters.graph, head)) for head in parameters.tables)
        keys = ((graph.sort(intrinsic.head), graph.sort(intrinsic.tail)) for intrinsic in sets)
        tables = zip(keys, parameters.tables.values(), strict=True)
        document["q"] = dict(_entry(model, head, tail, table) for (head, tail), table in tables)
    elif isinstance(parameters, Cpts):
        cpts = ((child, parameters.tables[child].at(earlier.get(child, {}))) for child in graph.sort(parameters.tables))
        document["cpt"] = dict(_entry(model, (child,), graph.sort(graph.parents[child]), cpt) for child, cpt in cpts)
    if open_entries := dict(_open_entry(model, table) for table in open_tables(model)):
        document["open"] = open_entries
    return document


def _open_entry(model: CausalModel, table: OpenTable) -> tuple[str, Any]:
    """Return the key and the labelled open rows of a table; or the whole table as a list, if that is far shorter."""
    key = key_text(table.head, table.tail)
    rows = table.open_rows
    if not table.tail or len(rows) > max(_LABELLED_ROWS, len(table.second) // 4):
        return key, table.second.ravel().tolist()
    return key, {setting_text(row_states(model, table.tail, i)): _row(table.second[i].tolist()) for i in rows}


def _plain_number(number: float) -> float:
    return whole_if_possible(number) if abs(number) < 1e15 else number


def _row(numbers: list[float]) -> float | list[float]:
    return numbers[0] if len(numbers) == 1 else numbers


def _entry(model: CausalModel, head: tuple[str, ...], tail: tuple[str, ...], table: Table) -> tuple[str, Any]:
    values = table.flat(tail + head)
    count = prod(model.sizes[v] for v in tail)
    if count > _LABELLED_ROWS or not values.size:
        return key_text(head, tail), values.tolist()
    rows = [_row(row) for row in values.reshape(count, -1).tolist()]
    labels = (setting_text(zip(tail, cell, strict=True)) for cell in product(*(model.states[v] for v in tail)))
    return key_text(head, tail), dict(zip(labels, rows, strict=True)) if tail else rows[0]
