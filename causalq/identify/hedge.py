"""Decide whether an effect is identifiable (lines 1 and 2 of EID), and reduce a conditional effect to a joint one."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from causalq.errors import CausalqError
from causalq.graph.intrinsic import Intrinsic, closure
from causalq.graph.mixed import Graph
from causalq.graph.separation import Cut
from causalq.graph.walks import NOBODY, Nodes, components
from causalq.words import listing


class NodeQuery(NamedTuple):
    """A node query is P(target | given, do(do)) without states. `target` is the paper's Y, and `do` its X."""

    target: Nodes
    do: Nodes = NOBODY
    given: Nodes = NOBODY


@dataclass(frozen=True)
class Hedge:
    """The proof that an effect is not identifiable (Definition 2 of the paper).

    `inner` and `outer` are the paper's F and F', and `roots` its R. `do` and `target` are the unconditional query
    that it refutes.
    """

    inner: tuple[str, ...]
    outer: tuple[str, ...]
    roots: tuple[str, ...]
    do: tuple[str, ...]
    target: tuple[str, ...]


class NotIdentifiableError(CausalqError):
    """No method can get this effect from this graph. `hedge` is the proof.

    An effect across two worlds may have a `conflict` instead: the variables that would have to see two values of the
    treatment, one by one or as a district.
    """

    exit_status = 3

    def __init__(self, hedge: Hedge | None, conflict: tuple[str, ...] = ()) -> None:
        super().__init__(*((hedge, conflict) if conflict else (hedge,)))
        self.hedge = hedge
        self.conflict = conflict

    def __str__(self) -> str:
        if self.hedge is None:
            return (
                f"the effect is not identifiable: {listing(self.conflict)} would have to see two values of a treatment"
            )
        return f"the effect is not identifiable. {meaning(self.hedge)}"


def meaning(hedge: Hedge) -> str:
    """Say in plain words what a hedge shows about its graph."""
    treatments = listing(v for v in hedge.do if v in hedge.outer)
    roots = listing(hedge.roots)
    onward = "" if set(hedge.roots) <= set(hedge.target) else f", and from there to {listing(hedge.target, last='or')}"
    return (
        f"Hidden confounders link {listing(hedge.outer)}, and among those, arrows lead from {treatments} to "
        f"{roots}{onward}. So what setting {treatments} does to {listing(hedge.inner)} cannot be told apart from what "
        "the confounders do. Two models with this graph can agree on all that is observed and still differ on the "
        "effect, so no amount of data settles it."
    )


def relevant(graph: Graph, query: NodeQuery) -> Nodes:
    """Return the paper's V*, the ancestors of the targets once the treatments are cut off."""
    return Cut(graph, out_of=query.do | graph.fixed).ancestors(query.target)


def star_graph(graph: Graph, query: NodeQuery) -> Graph:
    """Return G[V*], the graph of the relevant nodes given their parents (line 1 of EID)."""
    return graph.given_parents(relevant(graph, query))


def exchange(graph: Graph, query: NodeQuery) -> NodeQuery:
    """Turn each condition that has no open back door into a treatment, by rule 2 of the do-calculus."""
    target, do, given = query
    while given and (movable := given - Cut(graph, into=do).pointed_at(target, do | given)):
        do |= movable
        given -= movable
    return NodeQuery(target, do, given)


def unconditional(graph: Graph, query: NodeQuery) -> NodeQuery:
    """Return the joint effect that is identifiable exactly when `query` is (Shpitser and Pearl, UAI 2006)."""
    target, do, given = exchange(graph, query)
    return NodeQuery(target | given, do)


def find_hedge(graph: Graph, query: NodeQuery) -> Hedge | None:
    """Return a hedge, or None if the effect is identifiable."""
    joint = unconditional(graph, query)
    return hedge_among(components(graph.sort(relevant(graph, joint)), graph.spouses), graph, joint)


def hedge_among(districts: Iterable[Nodes], graph: Graph, joint: NodeQuery) -> Hedge | None:
    """Return the hedge of the first district of G[V*] that is not intrinsic in G: that is not its own closure."""
    for district in districts:
        if len(district) < len(graph.district_of[next(iter(district))]):
            outer = closure(graph, district)
            if outer != district:
                roots = Intrinsic.of(graph, district).head
                return Hedge(*map(graph.sort, (district, outer, roots, joint.do, joint.target)))
    return None


def identified(graph: Graph, query: NodeQuery) -> NodeQuery:
    """Return the joint effect to compute for a query, or raise NotIdentifiableError if there is a hedge."""
    joint = unconditional(graph, query)
    if (hedge := find_hedge(graph, joint)) is not None:
        raise NotIdentifiableError(hedge)
    return joint
