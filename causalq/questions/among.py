"""P(y | do(x)) among the units whose x would have been in some state anyway."""

from __future__ import annotations

from collections.abc import Mapping
from copy import copy
from typing import Self

from causalq.graph.mixed import Graph
from causalq.graph.walks import NOBODY, Nodes
from causalq.identify.hedge import NodeQuery, NotIdentifiableError, identified, relevant
from causalq.identify.worlds import Sight, require_no_conflict
from causalq.model.causal_model import CausalModel
from causalq.model.query import Query
from causalq.questions.question import Product, Question


class Among(Question):
    """The treatment keeps its own kernel, while its children see the state that is set.

    Where a district would then see both, a binary treatment still has an answer, by *subtraction*: the units that would
    not have taken the state that is set are all the units, less those who took it anyway.
    """

    def __init__(self, graph: Graph, query: Query, sizes: Mapping[str, int], compares: bool) -> None:
        """If nothing `compares`, only the query's own states will be asked for."""
        self.query, self.reads, self._sizes = query, frozenset(query.among), sizes
        self._is_factual = not compares and query.among.items() <= query.at.items()
        self.conflict: NotIdentifiableError | None = None  # that subtraction gets round
        self._wire(graph, NOBODY)

    def _wire(self, graph: Graph, baseline: Nodes) -> None:
        query = self.query
        outcomes, do = frozenset(query.target + query.given) - baseline, frozenset(query.do).intersection(graph.nodes)
        try:
            self.products = self._split(graph, outcomes, do)
        except NotIdentifiableError as error:
            self.conflict = error
            self.products = self._subtracted(graph, outcomes, do)
        else:
            self.conflict = None

    def _split(self, graph: Graph, outcomes: Nodes, do: Nodes) -> tuple[Product, ...]:
        identified(graph, NodeQuery(outcomes, do))
        natural = graph.ancestors(self.reads) - graph.fixed
        treated = relevant(graph, NodeQuery(outcomes, do))
        product = Product.of(graph, identified(graph, NodeQuery(outcomes | self.reads, do - natural)))
        sights = {
            v: Sight(graph.children[v] & treated, graph.children[v] & natural | {v}) for v in graph.sort(do & natural)
        }
        require_no_conflict(product.graph, sights.values())
        self._sees_natural = {name: sight.second for name, sight in sights.items()}
        return (product._replace(at=self.query.among),)

    def _subtracted(self, graph: Graph, outcomes: Nodes, do: Nodes) -> tuple[Product, ...]:
        assert self.conflict is not None
        others = do - self.reads
        if len(self.reads) > 1 or not graph.ancestors(self.reads).isdisjoint(others - graph.fixed):
            raise self.conflict
        (treatment,) = self.reads
        if not self._is_factual and self._sizes[treatment] > 2:
            raise self.conflict
        self._sees_natural = {treatment: self.reads}
        everyone = [] if self._is_factual else [Product.of(graph, identified(graph, NodeQuery(outcomes, do)))]
        return *everyone, Product.of(graph, identified(graph, NodeQuery(outcomes | self.reads, others)))

    def require_binary(self, model: CausalModel) -> None:
        """Once data have given the treatment its states."""
        if self.conflict is not None and not self._is_factual and any(model.sizes[name] > 2 for name in self.reads):
            raise self.conflict

    def at(self, states: Mapping[str, str]) -> Self:
        other = super().at(states)
        if self.conflict is None:
            return other
        (treatment,) = self.reads
        state = other.query.at[treatment]
        took_it = self.products[-1]._replace(at={treatment: state})
        if state == self.query.among[treatment]:
            other.products = (took_it,)
        else:
            other.products = (self.products[0], took_it._replace(sign=-1))
        return other

    def sees(self, kernel: Nodes, model: CausalModel) -> Mapping[str, int]:
        held = (name for name in self.query.do if kernel.isdisjoint(self._sees_natural.get(name, NOBODY)))
        return {name: model.state_index(name, self.query.at[name]) for name in held}

    def within(self, graph: Graph, baseline: Nodes) -> Self:
        other = copy(self)
        other._wire(graph, baseline)
        if self.conflict is None and other.conflict is not None:
            raise other.conflict  # a smaller baseline is better than a subtraction
        return other
