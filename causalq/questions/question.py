"""The interface of a question. Every answer is a product of kernels, summed by a plan."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from copy import copy
from dataclasses import replace

from causalq.engine.sources import Source
from causalq.graph.mixed import Graph
from causalq.graph.walks import Nodes
from causalq.identify.hedge import NodeQuery
from causalq.model.causal_model import CausalModel
from causalq.model.frozen import FrozenMap
from causalq.model.query import Query


class Question(ABC):
    """Says which kernels to multiply, and which state of a treatment each sees, but not where kernels come from.

    Making one raises NotIdentifiableError if the graph has no answer. The states are looked up later, in a `model`,
    since data may be what gives them.
    """

    query: Query
    """The rows of the answer, in the user's names and states."""

    joint: NodeQuery
    """The product's own targets and treatments. A condition is among one or the other."""

    @property
    @abstractmethod
    def graph(self) -> Graph:
        """The graph of the product, G[V*]. Each district is an intrinsic set of the model's graph."""

    @property
    def kernels(self) -> tuple[Nodes, ...]:
        return self.graph.districts

    @property
    def summed(self) -> Nodes:
        return frozenset(self.graph.random) - self.joint.target

    @property
    def held(self) -> Nodes:
        """The treatments that are no axis of the product."""
        return self.joint.do.intersection(self.query.at)

    @abstractmethod
    def sees(self, kernel: Nodes, model: CausalModel) -> Mapping[str, int]:
        """The state at which a kernel sees each of the `held` treatments."""

    @abstractmethod
    def source(self, model: CausalModel) -> Source:
        """A model's own numbers, with the treatments held as `sees` says."""

    @abstractmethod
    def within(self, graph: Graph, baseline: Nodes) -> Question:
        """The same question for units that share a `baseline`, whose other variables follow `graph`.

        The conditions that are in the baseline leave the product. Raises NotIdentifiableError if there is no answer.
        """

    def at(self, states: Mapping[str, str]) -> Question:
        """The same question, with treatments held at other states."""
        other = copy(self)
        other.query = replace(self.query, at=FrozenMap({**self.query.at, **states}))
        return other
