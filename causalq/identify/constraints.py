"""List the constraints that a graph puts on the data, by the method of Tian and Pearl (UAI 2002).

Take each node in turn as the last. It depends only on its district among the earlier nodes and that district's
parents, which is an ordinary independence. Then sum a childless node out of the district's kernel: what is left
may fall apart or lose parents, and the node no longer depends on those either. Repeat on the part that holds it.
"""

from collections.abc import Iterator
from typing import NamedTuple

from causalq import limits, progress
from causalq.errors import LimitError
from causalq.graph.mixed import Graph
from causalq.graph.separation import Cut
from causalq.graph.walks import NOBODY, Nodes, around, reach
from causalq.limits import Effort, ExhaustedError

# Effort is counted in visits to a node.
_BRANCH_EFFORT = 10  # the fixed cost of dropping one node from a set
_COMPARISONS_PER_VISIT = 8  # of one constraint with another
_PARENTS_PER_VISIT = 4  # a walk takes a node's parents as one set, which is quicker than one by one


class Implied(NamedTuple):
    """A constraint says that P(target | given, do(do)) does not depend on `free_of`.

    It comes of summing the nodes of `dropped`, in turn, out of the kernel of `district`.
    """

    target: str
    given: Nodes
    do: Nodes
    free_of: Nodes
    district: Nodes = NOBODY
    dropped: tuple[str, ...] = ()

    def implies(self, other: Implied) -> bool:
        """Say whether `other` follows from this constraint by decomposition and weak union."""
        kept = (self.given | self.do) - self.free_of
        others = (other.given | other.do) - other.free_of
        same_roles = other.do <= self.do and other.given <= self.given
        return same_roles and other.free_of <= self.free_of and kept <= others


def implied_by(graph: Graph) -> list[Implied]:
    constraints: list[Implied] = []
    earlier = set(graph.fixed)
    effort = Effort(limits.LISTED_NAMES)
    try:
        Effort(limits.LISTED_NAMES).spend(len(graph.nodes) * len(graph.random) // 2)  # each names those before it
        for done, node in enumerate(graph.random):
            progress.report("Finding the constraints", done / len(graph.random))
            constraints += implied_for(graph, node, frozenset(earlier), effort)
            earlier.add(node)
    except ExhaustedError:
        raise LimitError(
            "the graph implies too many constraints to list; hide the variables that matter least with --latent"
        ) from None
    return constraints


def implied_for(graph: Graph, node: str, earlier: Nodes, effort: Effort) -> list[Implied]:
    """Return the constraints between a node and the `earlier` ones, without any that another one implies."""
    district = reach((node,), graph.spouses, earlier)
    effort.spend(len(district))
    constraints = []
    if rest := earlier - district - around(district, graph.parents):
        constraints.append(Implied(node, earlier, NOBODY, rest))
    for constraint in _within_district(graph, node, district, effort):
        constraints.append(_as_independence(graph, constraint, effort))
    effort.spend(len(constraints) ** 2 // _COMPARISONS_PER_VISIT)

    def is_redundant(i: int) -> bool:
        """Say whether another constraint implies the i-th. Of two that imply each other, the first is kept."""
        stronger = [j for j, other in enumerate(constraints) if j != i and other.implies(constraints[i])]
        return any(j < i or not constraints[i].implies(constraints[j]) for j in stronger)

    return [constraint for i, constraint in enumerate(constraints) if not is_redundant(i)]


def may_imply_inequalities(graph: Graph) -> bool:
    """Say whether hidden causes may also bound the distribution, as in Pearl's instrumental inequality.

    They cannot where there are none, or where the arrows alone, or one cause of two variables, give any distribution.
    """
    size = len(graph.nodes)
    fixed = len(graph.fixed)
    all_arrows = len(graph.directed) == (size * (size - 1) - fixed * (fixed - 1)) // 2
    return bool(graph.bidirected) and size > 2 and not all_arrows


def _within_district(graph: Graph, node: str, district: Nodes, effort: Effort) -> Iterator[Implied]:
    """Yield the constraints on a node that come of summing childless nodes out of its district, each set once."""
    stack: list[tuple[Nodes, Nodes, tuple[str, ...]]] = [(district, frozenset((node,)), ())]
    while stack:
        nodes, kept, dropped = stack.pop()
        parents = around(nodes, graph.parents)
        if (nodes | parents) - {node} <= graph.parents[node] | graph.spouses[node]:
            continue  # a node is never free of its neighbours
        droppable = set(nodes - parents - kept)
        while droppable:
            effort.spend(_BRANCH_EFFORT + 2 * len(nodes | parents))
            beside_kept = droppable & around(kept, graph.spouses)
            vertex = graph.sort(beside_kept if beside_kept else droppable)[-1]
            rest = nodes - {vertex}
            part = reach((node,), graph.spouses, rest)
            if free_of := (rest | parents) - part - around(part, graph.parents):
                yield Implied(node, rest - {node}, parents - nodes, free_of, district, (*dropped, vertex))
            if kept <= part:
                stack.append((part, kept, (*dropped, vertex)))
            droppable.remove(vertex)
            kept |= {vertex}


def _as_independence(graph: Graph, constraint: Implied, effort: Effort) -> Implied:
    """Rewrite a constraint as a conditional independence, if rules 2 and 3 of the do-calculus allow it."""
    given = constraint.given
    do = constraint.do
    if not do:
        return constraint
    target = frozenset((constraint.target,))
    walk = sum(1 + len(graph.parents[v]) // _PARENTS_PER_VISIT for v in graph.ancestors(target | given | do))
    while do:
        before = do
        for node in graph.sort(do):
            effort.spend(2 * walk)
            if _rule_2(graph, target, given, do, node):
                do -= {node}
                given |= {node}
            elif node not in constraint.free_of and _rule_3(graph, target, given, do, node):
                do -= {node}
        if do == before:
            return constraint
    return constraint._replace(given=given, do=NOBODY)


def _rule_2(graph: Graph, target: Nodes, given: Nodes, do: Nodes, node: str) -> bool:
    """Say whether the intervention on `node` can be exchanged for observing it."""
    one = frozenset((node,))
    rest = do - one
    return Cut(graph, into=rest, out_of=one).separated(target, one, given | rest)


def _rule_3(graph: Graph, target: Nodes, given: Nodes, do: Nodes, node: str) -> bool:
    """Say whether the intervention on `node` can be deleted."""
    one = frozenset((node,))
    rest = do - one
    cut = rest if node in Cut(graph, into=rest).ancestors(given) else do
    return Cut(graph, into=cut).separated(target, one, given | rest)
