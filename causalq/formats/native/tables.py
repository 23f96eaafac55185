"""Read the `q`, `cpt` and `open` sections of a model document."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import accumulate, product
from math import prod
from operator import mul
from typing import Any

import numpy as np

from causalq import limits, progress
from causalq.errors import InputError, LimitError
from causalq.formats.native.tree import Route, Tree
from causalq.formats.numbers import first_bad_row, probabilities, probability_fault
from causalq.graph.intrinsic import Intrinsic, closure, head_partition
from causalq.graph.walks import Nodes
from causalq.model.causal_model import CausalModel, Cpts, Parameters, QTables
from causalq.model.notation import key_text, parse_key, parse_settings, setting_text
from causalq.model.table import Array, Table
from causalq.words import counted, listing, shown


def read_tables(tree: Tree, section: str, model: CausalModel) -> Parameters:
    is_q = section == "q"
    if not is_q and (arcs := model.full_graph.bidirected):
        raise tree.error(
            (section,),
            f"'cpt' is for a graph with no bidirected edge, and this one has {' <-> '.join(arcs[0])}; "
            "give that hidden cause a name and list it under 'latent', or use 'q'",
        )
    keys, tables = _read_section(tree, section, model, is_q, None)
    _, second = _read_section(tree, "open", model, is_q, tables) if tree.data.get("open") else ({}, {})
    where = partial(_where, tree._replace(data=None), section, keys)
    if is_q:
        return QTables(model.graph, tables, where, {}, second)
    return Cpts(model.full_graph, _by_child(tables), where, _by_child(second))


def _by_child(tables: Mapping[Nodes, Table]) -> dict[str, Table]:
    return {next(iter(head)): table for head, table in tables.items()}


def _read_section(
    tree: Tree, section: str, model: CausalModel, is_q: bool, first_fit: Mapping[Nodes, Table] | None
) -> tuple[dict[Nodes, str], dict[Nodes, Table]]:
    """Return each head's key as written, and its table. Under `open`, a row left out is taken from `first_fit`."""
    entries = tree.data[section]
    if not isinstance(entries, Mapping):
        raise tree.error((section,), f"'{section}' must map keys to tables, as in 'y | x: [0.2, 0.7]'")
    keys: dict[Nodes, str] = {}
    tables: dict[Nodes, Table] = {}
    for key, value in entries.items():
        progress.report("Reading the tables", len(tables) / len(entries))
        route = (section, key)
        try:
            head, tail = parse_key(str(key))
            nodes = _check_key(model, head, tail, is_q)
        except InputError as error:
            raise tree.error(route, error) from None
        if keys.setdefault(nodes, key) != key:
            raise tree.error(route, f"the key {shown(key)} repeats {shown(keys[nodes])}; keep one of the two")
        if first_fit is not None and nodes not in first_fit:
            raise tree.error(route, f"the model has no table {shown(key)} to leave open; remove this key")
        defaults = None if first_fit is None else first_fit[nodes]
        tables[nodes] = TableReader(tree, model, route, head, tail, is_q).table(value, defaults)
    return keys, tables


def _where(tree: Tree, section: str, keys: Mapping[Nodes, str], head: Nodes | None) -> str:
    return tree.place(section, keys[head]) if head is not None and head in keys else tree.place(section)


def _check_key(model: CausalModel, head: list[str], tail: list[str], is_q: bool) -> Nodes:
    graph = model.graph if is_q else model.full_graph
    nodes = frozenset(head)
    names = head + tail
    distinct = nodes.union(tail)
    if not graph.rank.keys() >= distinct:
        for name in names:
            model.require(name, "the key", hidden_too=not is_q)
    if len(distinct) < len(names):
        raise InputError(f"the key names {next(v for v in names if names.count(v) > 1)} twice; name each variable once")
    if not graph.fixed.isdisjoint(nodes):
        raise InputError(f"{listing(graph.sort(graph.fixed & nodes))} is fixed, so it has no table; remove this one")
    if not is_q and len(head) > 1:
        raise InputError("a cpt is for one child; write its key as 'child | parents'")
    intrinsic = Intrinsic.of(graph, closure(graph, nodes))
    if intrinsic.head != nodes:
        parts = (Intrinsic.of(graph, closure(graph, part)) for part in head_partition(graph, nodes))
        instead = listing(shown(key_text(graph.sort(part.head), graph.sort(part.tail))) for part in parts)
        raise InputError(
            f"{shown(key_text(head, []))} is not a head of this graph; these variables belong to {instead} "
            "('causalq params' lists every head)"
        )
    if intrinsic.tail != distinct - nodes:
        raise InputError(
            f"the {'tail' if is_q else 'parents'} of {listing(head)} must be "
            f"{_or_empty(graph.sort(intrinsic.tail))}, not {_or_empty(tail)}; "
            f"write the key as '{key_text(head, graph.sort(intrinsic.tail))}'"
        )
    return nodes


def _or_empty(names: Sequence[str]) -> str:
    return listing(names) if names else "empty"


class TableReader:
    """This reads one table, which may be a number, a flat or nested list, or labelled rows."""

    def __init__(
        self, tree: Tree, model: CausalModel, route: Route, head: list[str], tail: list[str], is_q: bool
    ) -> None:
        self.tree = tree
        self.model = model
        self.route = route
        self.head = head
        self.tail = tail
        self.is_q = is_q
        sizes = model.sizes
        self.row_shape = [sizes[v] - 1 for v in head] if self.is_q else [sizes[v] for v in head]
        self.tail_shape = [sizes[v] for v in tail]

    def table(self, value: Any, defaults: Table | None) -> Table:
        shape = self.tail_shape + self.row_shape
        if prod(shape) > limits.TABLE_NUMBERS:
            raise LimitError(
                f"{self.tree.place(*self.route)}this table needs {counted(prod(shape), 'number')}; "
                f"the limit is {limits.TABLE_NUMBERS:,}"
            )
        labelled = type(value) is not list and isinstance(value, Mapping)
        values = self._rows(value, defaults) if labelled else self.numbers(value, shape, self.route)
        if not self.is_q and (bad := first_bad_row(rows := values.reshape(-1, shape[-1]))) is not None:
            row = f" for {self._label(np.unravel_index(bad, self.tail_shape))}" if self.tail else ""
            raise self.tree.error(self.route, f"the row{row} adds up to {rows[bad].sum():.6g}; it must add up to 1")
        return Table.of(self.tail + self.head, shape, values)

    def _label(self, cell: Sequence[Any]) -> str:
        return setting_text((v, self.model.states[v][i]) for v, i in zip(self.tail, cell, strict=True))

    def _rows(self, rows: Mapping[Any, Any], defaults: Table | None) -> Array:
        by_cell: dict[tuple[int, ...], Array] = {}
        for label, row in rows.items():
            route = (*self.route, label)
            try:
                cell = self._cell(str(label))
            except InputError as error:
                raise self.tree.error(route, error) from None
            if cell in by_cell:
                raise self.tree.error(route, f"the row {self._label(cell)} is repeated; keep one of the two")
            by_cell[cell] = self.numbers(row, self.row_shape, route)
        if defaults is not None:
            values = np.array(defaults.flat(self.tail + self.head)).reshape(*self.tail_shape, -1)
            for cell, numbers in by_cell.items():
                values[cell] = numbers
            return values.ravel()
        for cell in product(*map(range, self.tail_shape)):
            if cell not in by_cell:
                raise self.tree.error(self.route, f"the table has no row '{self._label(cell)}'; add it")
        return np.concatenate([by_cell[cell] for cell in sorted(by_cell)])

    def _cell(self, label: str) -> tuple[int, ...]:
        if not self.tail:
            raise InputError("a table with no tail has no labelled rows; give it a number or a list")
        settings = parse_settings(label)
        states = {name: state for name, state in settings if state is not None}
        if len(settings) != len(self.tail) or states.keys() != set(self.tail):
            example = self._label([0] * len(self.tail))
            raise InputError(f"the row {shown(label)} must give one state for {listing(self.tail)}, as in '{example}'")
        return tuple(self.model.state_index(name, states[name]) for name in self.tail)

    def numbers(self, value: Any, shape: list[int], route: Route) -> Array:
        value = value.tolist() if hasattr(value, "tolist") else value
        flat = list(value) if isinstance(value, list | tuple) else [value]
        nesting = [len(flat)]
        while flat and isinstance(flat[0], list | tuple | np.ndarray):
            if not all(isinstance(row, list | tuple | np.ndarray) and len(row) == len(flat[0]) for row in flat):
                raise self.tree.error(route, f"the rows differ in length; {self._layout(shape)}")
            nesting.append(len(flat[0]))
            flat = [item for row in flat for item in row]
        numbers = probabilities(flat)
        if numbers is None:
            spot, problem = next(
                (spot, problem) for spot, item in _leaves(value, len(nesting)) if (problem := probability_fault(item))
            )
            raise self.tree.error((*route, *spot), problem)
        if len(flat) != prod(shape):
            raise self.tree.error(route, f"this has {counted(len(flat), 'number')}, but {self._layout(shape)}")
        if len(nesting) > 1 and not set(accumulate(nesting, mul)) <= set(accumulate(shape, mul, initial=1)):
            raise self.tree.error(
                route, f"the list is nested as {' x '.join(map(str, nesting))}, but {self._layout(shape)}"
            )
        return numbers

    def _layout(self, shape: list[int]) -> str:
        each = f"each state of {listing(self.head)}{' but the last' if self.is_q else ''}"
        if len(shape) == len(self.head):
            return f"it needs {prod(shape)}: one for {each}"
        rows = prod(self.tail_shape)
        columns = prod(self.row_shape)
        states = f"{counted(rows, 'row')} for the states of {listing(self.tail)}"
        return f"it needs {rows * columns}: {states}, with one number for {each}"


def _leaves(value: Any, depth: int, route: Route = ()) -> Iterator[tuple[Route, object]]:
    if depth and isinstance(value, list | tuple | np.ndarray):
        for i, item in enumerate(value):
            yield from _leaves(item, depth - 1, (*route, i))
    else:
        yield route, value
