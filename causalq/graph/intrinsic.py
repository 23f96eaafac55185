"""Find intrinsic sets, their heads and tails, and the head partition (Definitions 3 to 9).

A set is intrinsic if it is joined by bidirected edges and its kernel P(S | do(parents of S)) is identifiable. Its
head is the members with no child in it, and its tail is all its parents. In `a -> b -> c`, `a <-> c` they are
{a}, {b}, {c} and {a, c}; the last has the head {a, c} and the tail {b}.
"""

from collections.abc import Iterable, Iterator, Mapping
from math import prod
from typing import NamedTuple

from causalq import limits
from causalq.graph.mixed import Edges, Graph, ranked
from causalq.graph.walks import NOBODY, Nodes, around, components, reach
from causalq.limits import Effort, ExhaustedError

# Effort is counted in visits to a node.
_BRANCH_EFFORT = 5  # the fixed cost of trying one branch
_NAMES_PER_VISIT = 8  # a whole-set operation gets through this many names for the cost of one visit
_EFFORT_PER_NAME = 3  # allowed for each name that a listing may hold, since some branches find nothing


class Intrinsic(NamedTuple):
    nodes: Nodes
    tail: Nodes

    @classmethod
    def of(cls, graph: Edges, nodes: Nodes) -> Intrinsic:
        return cls(nodes, around(nodes, graph.parents))

    @property
    def head(self) -> Nodes:
        return self.nodes - self.tail

    def count(self, sizes: Mapping[str, int]) -> int:
        """Count the numbers in the q table: prod(states - 1) over the head, times prod(states) over the tail."""
        return prod([sizes[v] - 1 for v in self.head]) * prod([sizes[v] for v in self.tail])


def closure(graph: Graph, nodes: Nodes) -> Nodes:
    """Return the smallest intrinsic set that holds `nodes` (Definition 4), or the empty set if none does."""
    seed = next(iter(nodes))
    current = graph.district_of[seed]
    while nodes <= current:
        ancestral = reach(nodes, graph.parents, current)
        current = reach((seed,), graph.spouses, ancestral)
        if len(current) == len(ancestral):
            return current
    return NOBODY


def intrinsic_sets(graph: Graph, effort: Effort | None = None) -> Iterator[Intrinsic]:
    """Yield every intrinsic set of the graph; there can be exponentially many."""
    for district in graph.districts:
        yield from intrinsic_sets_meeting(graph, district, district, effort)


def listed_intrinsic_sets(graph: Graph) -> list[Intrinsic] | None:
    """List every intrinsic set in the order of their last members, or return None if they are too many."""
    sets = []
    names = Effort(limits.LISTED_NAMES)
    try:
        for intrinsic in intrinsic_sets(graph, Effort(_EFFORT_PER_NAME * limits.LISTED_NAMES)):
            sets.append(intrinsic)
            names.spend(len(intrinsic.nodes) + len(intrinsic.tail))
            if len(sets) > limits.LISTED_HEADS + len(graph.nodes):
                return None
    except ExhaustedError:
        return None
    return sorted(sets, key=lambda intrinsic: sorted(map(graph.rank.__getitem__, intrinsic.nodes), reverse=True))


def intrinsic_sets_meeting(
    graph: Edges, district: Nodes, anchors: Iterable[str], effort: Effort | None = None
) -> Iterator[Intrinsic]:
    """Yield, once each, the intrinsic subsets of a district that hold one of `anchors`.

    Every one is reached from the district by dropping a head vertex and keeping the part that is still joined to
    the anchor. Once the branch that drops a vertex is taken, the later branches keep that vertex, so no set is
    met twice. The kept vertices form a core that is known to be joined, and only its surroundings are searched.
    """
    whole = Intrinsic.of(graph, district)
    done: set[str] = set()
    for anchor in ranked(graph, anchors):
        alone = frozenset((anchor,))
        stack = [iter([(whole, alone, _Core(alone, graph.spouses[anchor], graph.parents[anchor]))])]
        while stack:
            if (branch := next(stack[-1], None)) is None:
                stack.pop()
                continue
            current, kept, core = branch
            if done.isdisjoint(current.nodes):
                yield current
            if not current.head <= kept:
                stack.append(_branches(graph, current, kept, core, done, effort))
        done.add(anchor)


def _branches(
    graph: Edges, current: Intrinsic, kept: Nodes, core: _Core, done: set[str], effort: Effort | None
) -> Iterator[tuple[Intrinsic, Nodes, _Core]]:
    """Yield the sets reached by dropping one head vertex of `current`, unless they must hold a `done` anchor."""
    droppable = set(current.head - kept)
    while droppable:
        # A parent that is also a spouse of the core can never be dropped, nor cut off.
        core = core.grown(graph, kept | (core.parents & current.nodes))
        if not done.isdisjoint(core.nodes):
            return
        vertex = _next_to_drop(graph, droppable, core, done)
        part = core.grown(graph, current.nodes, but=vertex)
        if effort is not None:
            neighbours = len(graph.spouses[vertex] | graph.parents[vertex])
            walked = (len(part.nodes) - len(core.nodes)) * (1 + neighbours / _NAMES_PER_VISIT)
            effort.spend(_BRANCH_EFFORT + len(current.nodes) / _NAMES_PER_VISIT + walked)
        if kept <= part.nodes:
            yield Intrinsic(part.nodes, part.parents), kept, core
        if vertex in done:
            return
        droppable.remove(vertex)
        kept |= {vertex}


def _next_to_drop(graph: Edges, droppable: set[str], core: _Core, done: set[str]) -> str:
    """Pick a spouse of the core if possible, as keeping it grows the core; first a `done` one, to end the search."""
    candidates = droppable & core.spouses
    if not candidates:
        candidates = droppable
    elif not candidates.isdisjoint(done):
        candidates &= done
    return min(candidates, key=graph.rank.__getitem__)


class _Core(NamedTuple):
    """A core is a set joined by bidirected edges, kept with its outside spouses and its parents."""

    nodes: Nodes
    spouses: Nodes
    parents: Nodes

    def grown(self, graph: Edges, within: Nodes, but: str | None = None) -> _Core:
        stack = [v for v in self.spouses & within if v != but]
        if not stack:
            return self
        nodes = {*self.nodes, *stack}
        spouses = set(self.spouses)
        parents = set(self.parents)
        while stack:
            node = stack.pop()
            parents |= graph.parents[node]
            for other in graph.spouses[node] - spouses:
                spouses.add(other)
                if other in within and other not in nodes and other != but:
                    nodes.add(other)
                    stack.append(other)
        return _Core(frozenset(nodes), frozenset(spouses - nodes), frozenset(parents))


def head_partition(graph: Graph, nodes: Nodes) -> list[Nodes]:
    """Split a set of random nodes into recursive heads, the maximal ones first (Definition 9)."""
    heads = []
    pending = [(district, nodes & district) for district in graph.districts]
    while pending:
        ambient, members = pending.pop()
        if not members:
            continue
        ancestral = reach(members, graph.parents, ambient)
        parts = components(graph.sort(ancestral), graph.spouses)
        if len(parts) > 1:
            pending += [(part, members & part) for part in parts]
        else:
            heads.append(Intrinsic.of(graph, ancestral).head)
            pending.append((ancestral, members - heads[-1]))
    return heads
