"""Ask the questions that have a treatment in two worlds: an effect among some units, and through mediators."""

from collections.abc import Mapping
from copy import copy
from typing import Self

from causalq.graph.mixed import Graph
from causalq.graph.walks import NOBODY, Nodes, around
from causalq.identify.hedge import NodeQuery, NotIdentifiableError, identified, relevant
from causalq.identify.worlds import Sight, require_no_conflict
from causalq.model.causal_model import CausalModel
from causalq.model.labels import Regime
from causalq.model.query import Query
from causalq.questions.question import KernelKey, Product, Question, World


class Among(Question):
    """In this question the treatment keeps its own kernel, while its children see the state that is set.

    Where a district would then see both, a binary treatment still has an answer, by *subtraction*: the units that would
    not have taken the state that is set are all the units, less those who took it anyway.
    """

    def __init__(self, graph: Graph, query: Query, sizes: Mapping[str, int], compares: bool) -> None:
        """Identify the question. If nothing `compares`, a treatment that is held stays at that state."""
        self.query = query
        self.reads = frozenset(query.among)
        self._sizes = sizes
        self._unchanged = NOBODY if compares else frozenset(name for name, _ in query.among.items() & query.at.items())
        self.conflict: NotIdentifiableError | None = None  # that subtraction gets round
        self.sees_natural: dict[str, Nodes] = {}  # for each treatment that is set, those that see it as it would be
        self._wire(graph, NOBODY)

    def _wire(self, graph: Graph, baseline: Nodes) -> None:
        """Find the products. A treatment is left alone if it is set to its own state, or acts only through others."""
        query = self.query
        outcomes = frozenset(query.target + query.given) - baseline
        do = frozenset(query.do).intersection(graph.nodes)
        treated = relevant(graph, NodeQuery(outcomes, do))
        changed = (do & around(treated, graph.parents)) - self._unchanged | graph.fixed
        try:
            self.products = self._split(graph, outcomes, changed, treated)
            self.conflict = None
        except NotIdentifiableError as error:
            self.conflict = error
            self.products = self._subtracted(graph, outcomes, changed)

    def _split(self, graph: Graph, outcomes: Nodes, changed: Nodes, treated: Nodes) -> tuple[Product, ...]:
        if not self._unchanged:
            identified(graph, NodeQuery(outcomes, changed))
        natural = graph.ancestors(self.reads) - graph.fixed
        product = Product.of(graph, identified(graph, NodeQuery(outcomes | self.reads, changed - natural)))
        self.sees_natural = {v: graph.children[v] & natural | natural & {v} for v in graph.sort(changed - graph.fixed)}
        self.sees_natural |= dict.fromkeys(graph.sort(graph.fixed), NOBODY)  # they have only the state that is set
        in_both = (v for v in self.sees_natural if v in natural)
        require_no_conflict(product.graph, (Sight(graph.children[v] & treated, self.sees_natural[v]) for v in in_both))
        return (product._replace(at=self.query.among),)

    def _subtracted(self, graph: Graph, outcomes: Nodes, changed: Nodes) -> tuple[Product, ...]:
        assert self.conflict is not None
        in_two_states = self.reads & changed
        as_they_are = self.reads - changed
        if len(in_two_states) != 1:
            raise self.conflict
        (treatment,) = in_two_states
        above = graph.ancestors(as_they_are) | graph.ancestors(in_two_states) - in_two_states
        if self._sizes[treatment] > 2 or not above.isdisjoint(changed - graph.fixed):
            raise self.conflict
        self._subtracted_for = treatment
        self.sees_natural = dict.fromkeys(changed, NOBODY) | {treatment: in_two_states}
        others = {name: self.query.among[name] for name in as_they_are}
        everyone = Product.of(graph, identified(graph, NodeQuery(outcomes | as_they_are, changed)))
        took_it = Product.of(graph, identified(graph, NodeQuery(outcomes | self.reads, changed - in_two_states)))
        return everyone._replace(at=others), took_it._replace(at=others)

    def check_states(self, model: CausalModel) -> None:
        super().check_states(model)
        if self.conflict is not None and model.sizes[self._subtracted_for] > 2:
            raise self.conflict

    def at(self, states: Mapping[str, str]) -> Self:
        other = super().at(states)
        if self.conflict is None:
            return other
        everyone, took_it = self.products
        state = other.query.at[self._subtracted_for]
        took_it = took_it._replace(at={**took_it.at, self._subtracted_for: state})
        is_their_own = state == self.query.among[self._subtracted_for]
        other.products = (took_it,) if is_their_own else (everyone, took_it._replace(sign=-1))
        return other

    def sees(self, kernel: KernelKey, model: CausalModel) -> Mapping[str, int]:
        held = (name for name, others in self.sees_natural.items() if kernel.nodes.isdisjoint(others))
        return {name: model.state_index(name, self.query.at[name]) for name in held}

    def world_of(self, kernel: Nodes, treatment: str) -> World:
        is_set = treatment in self.sees_natural and kernel.isdisjoint(self.sees_natural[treatment])
        return "set" if is_set else "natural"

    def within(self, graph: Graph, baseline: Nodes) -> Self:
        other = copy(self)
        other._wire(graph, baseline)
        if self.conflict is None and other.conflict is not None:
            raise other.conflict  # a smaller baseline is better than a subtraction
        return other


class Natural(Question):
    """In this question the first of the query's treatments has two states at once."""

    def __init__(self, graph: Graph, query: Query) -> None:
        self.query = query
        self.treatment = query.do[0]
        self._for_mediators: str | None = None
        self._wire(graph, NOBODY)

    def _wire(self, graph: Graph, baseline: Nodes) -> None:
        query = self.query
        mediators = frozenset(self.query.through)
        targets = frozenset(query.target + query.given) - baseline
        do = frozenset(query.do).intersection(graph.nodes)
        product = Product.of(graph, identified(graph, NodeQuery(targets, do)))
        direct = relevant(graph, NodeQuery(targets, do | mediators))
        indirect = relevant(graph, NodeQuery(around(direct, graph.parents) & mediators, do))
        children = graph.children.get(self.treatment, NOBODY)
        self.sight = Sight(children & direct, children & indirect)
        require_no_conflict(product.graph, [self.sight])
        self.products = (product,)

    def under(self, regime: Regime) -> Self:
        other = self.at(regime.do)
        other._for_mediators = regime.through[self.treatment]
        return other

    def sees(self, kernel: KernelKey, model: CausalModel) -> Mapping[str, int]:
        return {
            name: model.state_index(name, self.state_in(self.world_of(kernel.nodes, name), name))
            for name in self.query.do
        }

    def world_of(self, kernel: Nodes, treatment: str) -> World:
        return "second" if treatment == self.treatment and not kernel.isdisjoint(self.sight.second) else "set"

    def state_in(self, world: World, treatment: str) -> str:
        if world == "second" and self._for_mediators is not None:
            return self._for_mediators
        return self.query.at[treatment]

    def within(self, graph: Graph, baseline: Nodes) -> Self:
        other = copy(self)
        other._wire(graph, baseline)
        return other
