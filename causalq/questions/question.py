"""Define what a question is. Every answer is a product of kernels, summed by a plan; or a difference of two."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace
from typing import Literal, NamedTuple, Self

from causalq.graph.mixed import Graph
from causalq.graph.walks import NOBODY, Nodes
from causalq.identify.hedge import NodeQuery, star_graph
from causalq.model.causal_model import CausalModel
from causalq.model.frozen import FrozenMap
from causalq.model.labels import Regime
from causalq.model.policy import Rule
from causalq.model.query import Query, indices
from causalq.model.table import Sizes, Table

World = Literal["natural", "set", "second"]
"""A kernel sees a treatment as it would be anyway, as it is set, or at a second state that is set for mediators."""


class KernelKey(NamedTuple):
    """The key of a kernel. The same nodes may come twice in an answer, in two worlds or from two sources."""

    nodes: Nodes
    world: str = ""  # tells `Question.sees` which states of the treatments it sees, where the nodes do not
    source: str = ""  # the data that it is estimated from, where there are several


class Product(NamedTuple):
    """A product has a kernel for each district of `graph`, G[V*]: an intrinsic set, or a treatment with a rule."""

    graph: Graph
    joint: NodeQuery  # its own targets and treatments; a condition is among one or the other
    sign: int = 1
    at: Mapping[str, str] = {}  # targets of which only one state is wanted
    keys: Mapping[Nodes, KernelKey] = {}  # of the districts whose kernel has a world or a source

    def key_of(self, district: Nodes) -> KernelKey:
        return self.keys.get(district) or KernelKey(district)

    @classmethod
    def of(cls, graph: Graph, joint: NodeQuery) -> Product:
        return cls(star_graph(graph, joint), joint)

    @property
    def summed(self) -> Nodes:
        return frozenset(self.graph.random) - self.joint.target


class Question(ABC):
    """A question says which kernels to multiply and which state of a treatment each sees, but not their source.

    Making one raises NotIdentifiableError if the graph has no answer. The states are looked up later, in a `model`,
    since data may be what gives them.
    """

    query: Query
    """The query gives the rows of the answer, in the user's names and states."""

    products: Sequence[Product]
    """The products add up to a table in proportion to the answer, at each state of the treatments and conditions."""

    ruled: Nodes = NOBODY
    """These are the nodes whose kernel is a `rule`."""

    rules: Mapping[str, Rule] = {}
    """These are the rules that do not always give one state, by treatment."""

    stand_ins: Mapping[str, str] = {}
    """A treatment whose rule reads its natural state keeps its kernel. Another node stands for the set state."""

    reads: Nodes = NOBODY
    """These are the variables that the question needs at their own states, besides the targets and conditions."""

    @property
    def keys(self) -> tuple[KernelKey, ...]:
        """Return each kernel that has to be supplied."""
        keys = (product.key_of(nodes) for product in self.products for nodes in product.graph.districts)
        return tuple(dict.fromkeys(key for key in keys if self.ruled.isdisjoint(key.nodes)))

    @property
    def kernels(self) -> tuple[Nodes, ...]:
        """Return the intrinsic sets of those kernels."""
        return tuple(dict.fromkeys(key.nodes for key in self.keys))

    @property
    def nodes(self) -> Nodes:
        return NOBODY.union(*self.kernels)

    @property
    def held(self) -> Nodes:
        """Return the treatments that are no axis of the answer."""
        return frozenset(self.query.do)

    @abstractmethod
    def sees(self, kernel: KernelKey, model: CausalModel) -> Mapping[str, int]:
        """Return the state at which a kernel sees each treatment that is held for it."""

    @abstractmethod
    def within(self, graph: Graph, baseline: Nodes) -> Self:
        """Return the same question for units that share a `baseline`, whose other variables follow `graph`.

        The conditions that are in the baseline leave the product. Raises NotIdentifiableError if there is no answer.
        """

    def world_of(self, kernel: Nodes, treatment: str) -> World:
        return "set"

    def state_in(self, world: World, treatment: str) -> str:
        return self.query.at[treatment]

    def renaming(self, kernel: Nodes) -> Mapping[str, str]:
        """Return the axes of a kernel that a product knows by other names."""
        return {name: other for name, other in self.stand_ins.items() if name not in kernel}

    def with_stand_ins(self, sizes: Sizes) -> Sizes:
        return {**sizes, **{other: sizes[name] for name, other in self.stand_ins.items()}} if self.stand_ins else sizes

    @property
    def name(self) -> str:
        """Return what tells this from the other `parts` of a question: its policy's name."""
        return ""

    @property
    def parts(self) -> Sequence[Question]:
        """Return the questions that have products of their own."""
        return [self]

    def rule(self, treatment: str, model: CausalModel) -> Table:
        raise KeyError(treatment)

    def rewired(self, graph: Graph) -> Graph:
        """Return the model's graph, with or without its hidden nodes, as the rules leave it."""
        return graph

    @property
    def title(self) -> Query:
        """Return the query by which a message names this question."""
        return self.query

    def at(self, states: Mapping[str, str]) -> Self:
        """Return the same question, with treatments held at other states."""
        other = copy(self)
        other.query = replace(self.query, at=FrozenMap({**self.query.at, **states}))
        return other

    def under(self, regime: Regime) -> Question:
        """Return the question that gives the numbers of one regime."""
        return self.at(regime.do)

    def check_states(self, model: CausalModel) -> None:
        """Refuse what does not go with the states, once any data have given them."""
        indices(model, self.query)
