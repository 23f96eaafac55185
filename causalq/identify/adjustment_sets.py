"""List the minimal adjustment sets, and find the one with the least variance.

A set is valid if it has no descendant of a causal path's nodes, and separates the treatments from the targets once
those paths' first arrows are cut (Shpitser, VanderWeele and Robins, UAI 2010). The minimal ones are listed by Takata's
method, as in van der Zander, Liskiewicz and Textor (Artificial Intelligence 270, 2019): each costs a few walks.
"""

from typing import NamedTuple

from causalq.graph.mixed import Graph
from causalq.graph.separation import Cut
from causalq.graph.walks import Nodes, around, reach
from causalq.identify.hedge import NodeQuery, relevant

MOST_SETS = 100
_EFFORT = 300_000  # visits to a node, after the first set


class AdjustmentSets(NamedTuple):
    minimal: list[Nodes]
    are_all: bool
    optimal: Nodes | None


def adjustment_sets(graph: Graph, query: NodeQuery) -> AdjustmentSets | None:
    """Return None if no set will do. The conditions are adjusted for besides."""
    target, do, given = query
    on_paths = reach(around(do, graph.children) & (star := relevant(graph, query)), graph.children, star)
    barred = reach(on_paths, graph.children, set(graph.nodes) - do)
    if not do or not barred.isdisjoint(given):
        return None
    cut = Cut(graph, out_of=do)
    ancestral = graph.ancestors(target | do | given)
    if not around(do, graph.children) & ancestral <= on_paths:
        arrows = [(a, b) for a, b in graph.directed if not (a in do and b in on_paths)]
        cut = Cut(Graph(graph.nodes, arrows, graph.bidirected, graph.fixed))
    ancestral = cut.ancestors(target | do | given)
    allowed = ancestral - barred - target - do - given
    beside_targets = cut.connected(target, allowed | given, ancestral)
    if not beside_targets.isdisjoint(do):
        return None
    minimal, are_all = _minimal_separators(cut, query, ancestral, allowed, beside_targets & allowed)
    # The targets' own blanket is the best set, unless a hidden cause ties them to a variable outside the ancestors.
    tied = reach(on_paths | target, graph.spouses, set(graph.nodes) - (barred - ancestral))
    has_best = len(do) == len(target) == 1 and tied <= ancestral
    return AdjustmentSets(minimal, are_all, beside_targets & allowed if has_best else None)


def _minimal_separators(
    cut: Cut, query: NodeQuery, ancestral: Nodes, allowed: Nodes, kept: Nodes
) -> tuple[list[Nodes], bool]:
    """Grow the treatments' side by one member of its separator at a time, or else keep that member out of it."""
    target, do, given = query
    found: dict[Nodes, None] = {}
    stack = [(do, kept)]
    effort = _EFFORT
    while stack:
        side, kept = stack.pop()
        if found and (effort := effort - 3 * len(ancestral)) < 0:
            return list(found), False
        reached = cut.connected(side, (allowed - side) | given, ancestral)
        if not reached.isdisjoint(target):
            continue
        nearest = (reached & allowed) - side
        separator = nearest & cut.connected(target, nearest | given, ancestral)
        side = cut.connected(do, separator | given, ancestral) - separator - given
        if not side.isdisjoint(kept):
            continue
        if len(found) == MOST_SETS and separator not in found:
            return list(found), False
        found[separator] = None
        members = cut.graph.sort(separator - kept)
        stack += [(side | {member}, kept.union(members[:k])) for k, member in enumerate(members)]
    return list(found), True
