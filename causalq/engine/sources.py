"""A source gives the engine its parameters, one head or one kernel at a time, and never a list of them."""

from abc import ABC, abstractmethod
from collections.abc import Container, Iterable, Mapping
from typing import NoReturn

import numpy as np

from causalq.engine.mobius import Mobius
from causalq.errors import InputError
from causalq.graph.intrinsic import Intrinsic
from causalq.graph.mixed import Graph
from causalq.graph.walks import NOBODY, Nodes
from causalq.model.causal_model import CausalModel, Cpts, QTables
from causalq.model.notation import key_text, setting_text
from causalq.model.table import Sizes, Table
from causalq.words import listing


class MissingTableError(InputError):
    """A partial q lacks a table that is needed."""


class Source(ABC):
    """A source holds the numbers of a graph, with some treatments `at` one state: the paper's Q(V | x)."""

    subtracts = True  # if not, its kernels hold rare events to full precision, and a plan should keep that
    is_sliced = False

    def __init__(self, graph: Graph, sizes: Sizes, at: Mapping[str, int]) -> None:
        self.graph = graph
        self.at = at
        self.sizes: Sizes = {**sizes, **dict.fromkeys(at, 1)} if at else sizes

    @abstractmethod
    def kernel(self, nodes: Nodes) -> Table:
        """Return P(S | do(parents of S)) for an intrinsic set S."""

    def head_table(self, intrinsic: Intrinsic) -> Table:
        return self.kernel(intrinsic.nodes).without_last(intrinsic.head)

    def given_q(self, intrinsic: Intrinsic) -> Table | None:
        """Return the q table of an intrinsic set if the source holds q itself, and else None."""
        return None

    def refuse(self, nodes: Nodes, cell: Mapping[str, int], value: float) -> NoReturn:
        raise InputError(f"the parameters imply a negative probability ({value:.3g}) for {listing(sorted(nodes))}")


class CptSource(Source):
    subtracts = False

    def __init__(self, cpts: Cpts, model: CausalModel, at: Mapping[str, int]) -> None:
        super().__init__(cpts.graph, model.sizes, at)
        self.cpts = cpts
        self._normalised: dict[str, Table] = model.memo.get("normalised tables", dict)

    def kernel(self, nodes: Nodes) -> Table:
        (node,) = nodes
        if node not in self.cpts.tables:
            key = key_text([node], self.graph.sort(self.graph.parents[node]))
            raise MissingTableError(
                f"{self.cpts.where(None)}cpt has no table '{key}', which is needed here; add that key"
            )
        if node not in self._normalised:  # a file's rows add up to 1 only within rounding
            table = self.cpts.tables[node]
            self._normalised[node] = table.over(table.sum_out(nodes), 0.0)
        return self._normalised[node].at(self.at)


class QSource(Source):
    def __init__(self, q: QTables, model: CausalModel, at: Mapping[str, int]) -> None:
        super().__init__(q.graph, model.sizes, at)
        self.q = q
        self.states = model.states
        self._head_tables: dict[Nodes, Table] = {}
        self._rests = Mobius(self.graph, self.sizes, self.head_table)

    def kernel(self, nodes: Nodes) -> Table:
        if self.q.kernels and nodes in self.q.kernels:
            return self.q.kernels[nodes].at(self.at)
        return Mobius(self.graph, self.sizes, self.head_table).probabilities(nodes, NOBODY, self.refuse)

    def given_q(self, intrinsic: Intrinsic) -> Table:
        head = intrinsic.head
        if head not in self.q.tables:
            key = key_text(self.graph.sort(head), self.graph.sort(intrinsic.tail))
            raise MissingTableError(
                f"{self.q.where(None)}q has no table '{key}', which is needed here; add that key "
                "('causalq params --template' prints every key)"
            )
        return self.q.tables[head].at(self.at)

    def head_table(self, intrinsic: Intrinsic) -> Table:
        table = self._head_tables.get(intrinsic.nodes)
        if table is None:
            table = self.given_q(intrinsic)
            if rest := intrinsic.nodes & intrinsic.tail:
                table = table.times(self._rests.probabilities(rest, NOBODY, self.refuse))
            self._head_tables[intrinsic.nodes] = table
        return table

    def refuse(self, nodes: Nodes, cell: Mapping[str, int], value: float) -> NoReturn:
        graph = self.graph
        intrinsic = Intrinsic.of(graph, nodes)
        cell = {**{v: self.at[v] for v in intrinsic.tail if v in self.at}, **cell}

        def settings(names: Iterable[str]) -> str:
            return setting_text((v, self.states[v][cell.get(v, 0)]) for v in graph.sort(names))

        event = settings(nodes)
        if outside := cell.keys() - nodes:
            event += f" | do({settings(outside)})"
        district = graph.sort(NOBODY.union(*(graph.district_of[v] for v in nodes)))
        raise InputError(
            f"{self.q.where(intrinsic.head)}q implies a negative probability in the district of {listing(district)}: "
            f"P({event}) = {value:.4g}. The tables of a district must fit "
            "together: a head's numbers add up to at most 1, and a joint probability lies within what its parts allow"
        )


class Lenient(Source):
    """This source is another one with uniform kernels on the `unknown` nodes, so any zero left is certain."""

    def __init__(self, source: Source, unknown: Nodes) -> None:
        super().__init__(source.graph, source.sizes, source.at)
        self.source = source
        self.unknown = unknown
        self.subtracts = source.subtracts

    def kernel(self, nodes: Nodes) -> Table:
        return self._uniform(nodes, NOBODY) if nodes & self.unknown else self.source.kernel(nodes)

    def head_table(self, intrinsic: Intrinsic) -> Table:
        if intrinsic.nodes & self.unknown:
            return self._uniform(intrinsic.nodes, intrinsic.head)
        return self.source.head_table(intrinsic)

    def _uniform(self, nodes: Nodes, pinned: Nodes) -> Table:
        axes = self.graph.sort(nodes)
        shape = [self.sizes[v] - 1 if v in pinned else self.sizes[v] for v in axes]
        value = np.prod([1 / self.sizes[v] for v in axes])
        return Table.of(axes, shape, np.full([length for length in shape if length != 1], value))


def source_of(model: CausalModel, at: Mapping[str, int] | None = None) -> Source:
    if model.parameters is None and model.numeric:
        raise InputError(
            f"{model.place}a model with a numeric variable has no numbers of its own; use 'causalq eid --data'"
        )
    if model.parameters is None:
        raise InputError(
            f"{model.place}the model is a graph with no numbers; add 'q' ('causalq params --template' prints the "
            "keys) or 'cpt', or fit it to data ('causalq fit', or 'causalq eid --data')"
        )
    if isinstance(model.parameters, Cpts):
        return CptSource(model.parameters, model, at or {})
    return QSource(model.parameters, model, at or {})


def source_under(model: CausalModel, do: Container[str], at: Mapping[str, int]) -> Source:
    """Return the model's source with the treatments `do` held at their states in `at`."""
    return source_of(model, {node: state for node, state in at.items() if node in do})
