"""Ask for P(y | z, do(x)), in which every kernel sees a treatment at the same state; or for bounds on it."""

from collections.abc import Mapping
from copy import copy
from functools import cached_property
from itertools import pairwise
from operator import is_not
from typing import Self

from causalq.engine.sources import Source, source_of
from causalq.graph.mixed import Graph
from causalq.graph.walks import Nodes
from causalq.identify.hedge import NodeQuery, identified, star_graph
from causalq.model.causal_model import CausalModel
from causalq.model.query import Query, indices, nodes_of
from causalq.questions.question import KernelKey, Product, Question


class Intervention(Question):
    _latest: tuple[tuple[object, ...], dict[str, int]] | None = None

    def __init__(self, graph: Graph, query: Query) -> None:
        self.query = query
        self.joint = identified(graph, nodes_of(query))
        self._whole = graph

    @cached_property
    def graph(self) -> Graph:
        return star_graph(self._whole, self.joint)

    @property
    def products(self) -> tuple[Product]:  # type: ignore[override]
        return (Product(self.graph, self.joint),)

    @property
    def summed(self) -> Nodes:
        return self.products[0].summed

    @property
    def held(self) -> Nodes:
        """Return the treatments that are held at one state, with any such condition that acts like a treatment."""
        return self.joint.do.intersection(self.query.at)

    def sees(self, kernel: KernelKey, model: CausalModel) -> Mapping[str, int]:
        return self._states(model)

    def source(self, model: CausalModel) -> Source:
        return source_of(model, self._states(model))

    def within(self, graph: Graph, baseline: Nodes) -> Self:
        joint = NodeQuery(self.joint.target - baseline, self.joint.do - baseline)
        identified(graph, NodeQuery(joint.target, joint.do.intersection(graph.nodes)))
        other = copy(self)
        other.joint = joint
        other._whole = graph
        vars(other).pop("graph", None)
        return other

    def _states(self, model: CausalModel) -> dict[str, int]:
        key = self.query, self.joint, model  # each of many kernels asks again
        if self._latest is None or any(map(is_not, key, self._latest[0], strict=True)):
            self._latest = key, {name: at for name, at in indices(model, self.query).items() if name in self.joint.do}
        return self._latest[1]


def intervention(model: CausalModel, query: Query) -> Intervention:
    """Return the question of a plain query. A model identifies each query once, whatever its states."""
    other = copy(model.memo.get(("question", nodes_of(query)), lambda: Intervention(model.graph, query)))
    other.query = query
    return other


# Write P(y, z | do(x)) as a product in which one kernel need not be identifiable.


class Bounded(Intervention):
    """In this question the `unknown` variables have one kernel together, so no hedge is raised."""

    def __init__(self, graph: Graph, query: Query, unknown: Nodes) -> None:
        self.query = query
        self.joint = NodeQuery(frozenset(query.target + query.given), frozenset(query.do))
        self._whole = graph
        self._unknown = unknown

    @cached_property
    def graph(self) -> Graph:
        star = star_graph(self._whole, self.joint)
        return star.with_edges(bidirected=pairwise(star.sort(self._unknown)))
