"""Write a model as BIF, with notes on what other tools will make of it."""

import re
from collections.abc import Iterator
from itertools import product

import numpy as np

from causalq.errors import InputError
from causalq.formats.losses import losses
from causalq.model.causal_model import CausalModel, Cpts
from causalq.model.open_rows import open_tables
from causalq.words import listing, shown

_PLAIN = re.compile(r"(?!.*(?://|\bproperty$))[\w.+<>=/%&:-]+")
_PYAGRUM_NAME = re.compile(r"(?![0-9]+[eE][0-9]+$)[0-9]*[A-Za-z_][A-Za-z0-9_.%?-]*")
_PYAGRUM_STATE = re.compile(rf"{_PYAGRUM_NAME.pattern}|[-+]?[0-9]+")
_KEYWORDS = ("network", "variable", "probability", "property", "type", "discrete", "default", "table")


def write(model: CausalModel) -> tuple[str, list[str]]:
    graph = model.full_graph
    cpts = model.parameters
    if not isinstance(cpts, Cpts) or not cpts.tables.keys() >= set(graph.random):
        raise InputError(
            "BIF needs a table for every node of a graph with no bidirected edge; write YAML or JSON instead"
        )
    title = " ".join(model.name.replace('"', "'").split())
    lines = [f"network {_title(title)} {{", "}"]
    open_rows = {table.head[0]: table.open_rows for table in open_tables(model)}
    for node in graph.nodes:
        lines += _variable(model, node, open_rows.get(node, []))
    for node in graph.nodes:
        lines += _probability(model, cpts, node)
    return "".join(f"{line}\n" for line in lines), _notes(model)


def _title(text: str) -> str:
    """Return a network's title, in quotes unless pyAgrum would accept it as a name."""
    if not text:
        return "unknown"
    return _quoted(text) if _PYAGRUM_NAME.fullmatch(text) and text not in _KEYWORDS else f'"{text}"'


def _variable(model: CausalModel, node: str, open_rows: list[int]) -> Iterator[str]:
    yield f"variable {_quoted(node)} {{"
    yield f"  type discrete [ {model.sizes[node]} ] {{ {', '.join(map(_quoted, model.states[node]))} }};"
    for mark, nodes in (("latent", model.latent), ("fixed", model.full_graph.fixed), ("selected", model.selected)):
        if node in nodes:
            yield f"  property {mark} = true ;"
    if open_rows:
        yield f'  property open = "{" ".join(str(row + 1) for row in open_rows)}" ;'
    yield "}"


def _probability(model: CausalModel, cpts: Cpts, node: str) -> Iterator[str]:
    graph = model.full_graph
    size = model.sizes[node]
    parents = graph.sort(graph.parents[node])
    values = np.full(size, 1 / size) if node in graph.fixed else cpts.tables[node].flat((*parents, node))
    given = f" | {', '.join(map(_quoted, parents))}" if parents else ""
    yield f"probability ( {_quoted(node)}{given} ) {{"
    cells = product(*(model.states[parent] for parent in parents))
    for cell, row in zip(cells, values.reshape(-1, size).tolist(), strict=True):
        label = f"({', '.join(map(_quoted, cell))})" if parents else "table"
        yield f"  {label} {', '.join(map(repr, row))};"
    yield "}"


def _notes(model: CausalModel) -> list[str]:
    notes = losses(model, "BIF", {"numbers", "states", "fixed nodes", "name"})
    if model.latent or model.full_graph.fixed:
        notes.append("BIF has no hidden or fixed nodes; they are marked by a property that only causalq reads")
    if model.selected:
        notes.append("BIF has no selected nodes; they are marked by a property that only causalq reads")
    if model.parameters and model.parameters.second:
        notes.append(
            "the data left some rows open. They are marked by a property that only causalq reads, so other tools "
            "will take their placeholders for estimates"
        )
    if refused := _refused_by_pyagrum(model):
        notes.append(
            f"pyAgrum will refuse this file, for {listing(map(shown, refused))}; to open it there, use names and "
            "states of ASCII letters, digits and _, with a letter first"
        )
    return notes


def _refused_by_pyagrum(model: CausalModel) -> list[str]:
    names = [name for name in model.states if name in _KEYWORDS or not _PYAGRUM_NAME.fullmatch(name)]
    states = (state for states in model.states.values() for state in states)
    names += [state for state in states if state in _KEYWORDS or not _PYAGRUM_STATE.fullmatch(state)]
    return list(dict.fromkeys(names))


def _quoted(text: str) -> str:
    if re.search('["\n\r]', text):
        raise InputError(
            f"BIF cannot hold {shown(text)}, for its quote or line break; rename it, or write YAML or JSON"
        )
    return text if _PLAIN.fullmatch(text) else f'"{text}"'
