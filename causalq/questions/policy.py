"""Ask for P(y) under rules. A rule is one more kernel, in place of its treatment's (Tian, UAI 2008)."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace
from typing import Self

from causalq.errors import InputError
from causalq.graph.mixed import CycleError, Graph
from causalq.graph.walks import NOBODY, Nodes
from causalq.identify.hedge import NodeQuery, identified
from causalq.identify.worlds import Sight, require_no_conflict
from causalq.model.causal_model import CausalModel
from causalq.model.frozen import FrozenMap
from causalq.model.labels import Regime
from causalq.model.policy import NATURAL, Policy
from causalq.model.query import Query, policy_axis
from causalq.model.table import Table
from causalq.questions.question import KernelKey, Product, Question
from causalq.words import shortened, shown


class Ruled(Question):
    """This is the question of one policy. A treatment that always has one state is held there, and needs no rule."""

    def __init__(self, graph: Graph, query: Query, policy: Policy) -> None:
        self.policy = policy
        self._title = replace(query, at=FrozenMap({**query.at, policy_axis(query): policy.name}))
        self._constant = {name: rule.state for name, rule in policy.rules.items() if rule.state is not None}
        self.query = Query(query.target, tuple(policy.rules), query.given, FrozenMap({**query.at, **self._constant}))
        self.rules = {name: rule for name, rule in policy.rules.items() if rule.state is None}
        mark = "°"
        while any(name + mark in graph for name in self.rules):
            mark += "°"
        self.stand_ins = {name: name + mark for name, rule in self.rules.items() if name in rule.inputs}
        self._treatment_of = {self.stand_ins.get(name, name): name for name in self.rules}
        self.ruled = frozenset(self._treatment_of)
        self.reads = frozenset(name for rule in policy.rules.values() for name in rule.inputs)
        self._indices: dict[CausalModel, dict[str, int]] = {}
        self._wire(graph, NOBODY)

    def _wire(self, graph: Graph, baseline: Nodes) -> None:
        outcomes = frozenset(self.query.target + self.query.given) - baseline
        do = self.held.intersection(graph.nodes)
        product = Product.of(self.rewired(graph), NodeQuery(outcomes, do.difference(self.rules)))
        needed = self.reads.intersection(product.graph.random)
        self.rests_on = identified(graph, NodeQuery(outcomes | needed - do, do))
        self.reads_natural = natural = needed.intersection(self.stand_ins)
        if natural:
            identified(graph, NodeQuery(outcomes | needed - do | natural, do - natural))
            in_use = frozenset(product.graph.random) - self.ruled
            sights = (Sight(graph.children[name] & in_use, frozenset((name,))) for name in graph.sort(natural))
            require_no_conflict(product.graph, sights)
        self.products = (product,)

    def rewired(self, graph: Graph) -> Graph:
        if not self.rules:
            return graph
        stand_ins = {name: other for name, other in self.stand_ins.items() if name in graph}
        replaced = frozenset(self.policy.rules).difference(stand_ins)
        arrows = [(stand_ins.get(a, a), b) for a, b in graph.directed if b not in replaced]
        for b, rule in self.rules.items():
            reads = (a if a == b else stand_ins.get(a, a) for a in rule.inputs if a in graph and b in graph)
            arrows += [(a, stand_ins.get(b, b)) for a in reads]
        nodes = (*graph.nodes, *stand_ins.values())
        arcs = filter(self.ruled.isdisjoint, graph.bidirected)
        try:
            return Graph(nodes, arrows, arcs, graph.fixed - self.ruled)
        except CycleError as error:
            start = next(place for place, name in enumerate(error.cycle) if name in self.ruled)
            cycle = [self._treatment_of.get(name, name) for name in error.cycle[start:-1] + error.cycle[: start + 1]]
            raise InputError(
                f"{self.rules[cycle[0]].place()}in {shown(self.policy.name)}, the rule for {cycle[0]} reads "
                f"{cycle[-2]}, which {cycle[0]} itself causes: {shortened(' -> '.join(cycle))}. A rule can read only "
                "what comes before its treatment"
            ) from None

    @property
    def name(self) -> str:
        return self.policy.name

    @property
    def title(self) -> Query:
        return self._title

    def rule(self, treatment: str, model: CausalModel) -> Table:
        treatment = self._treatment_of[treatment]
        table = self.rules[treatment].table(model).at(self.sees(KernelKey(NOBODY), model))
        return table.renamed({**self.stand_ins, NATURAL: treatment})

    def sees(self, kernel: KernelKey, model: CausalModel) -> Mapping[str, int]:
        if model not in self._indices:
            self._indices[model] = {name: model.state_index(name, state) for name, state in self._constant.items()}
        return self._indices[model]

    def within(self, graph: Graph, baseline: Nodes) -> Self:
        other = copy(self)
        other._wire(graph, baseline)
        return other


class Policies(Question):
    """This gathers what several policies need of an estimator. Each of the `members` is multiplied out by itself."""

    def __init__(self, graph: Graph, query: Query, policies: Sequence[Policy]) -> None:
        self.members = [Ruled(graph, query, policy) for policy in policies]
        treatments = graph.sort({v for policy in policies for v in policy.rules})
        self.query = Query(query.target, treatments, query.given, query.at)
        self.reads = NOBODY.union(*(member.reads for member in self.members))

    @property
    def keys(self) -> tuple[KernelKey, ...]:
        return tuple(dict.fromkeys(key for member in self.members for key in member.keys))

    @property
    def parts(self) -> Sequence[Question]:
        return self.members

    def sees(self, kernel: KernelKey, model: CausalModel) -> Mapping[str, int]:
        raise TypeError("each member has states of its own")

    def under(self, regime: Regime) -> Question:
        return next(member for member in self.members if member.policy.name == regime.policy)

    def check_states(self, model: CausalModel) -> None:
        super().check_states(model)
        for member in self.members:
            for rule in member.policy.rules.values():
                rule.table(model)

    def within(self, graph: Graph, baseline: Nodes) -> Self:
        other = copy(self)
        other.members = [member.within(graph, baseline) for member in self.members]
        return other
