"""EID (Figure 4) computes P(Y | do(X)) by summing out one variable at a time (Figure 5).

The figure is cut in two after line 3. `plan_eid` reads no numbers, so its plan can be cached, and refused if it needs
too much memory. `eid` runs a plan, at any states of X and on any numbers that fit its graph.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property, partial
from itertools import accumulate

from causalq import progress
from causalq.engine.contraction import Rescale, contract, unchanged
from causalq.engine.districts import AsTable, ByHead, District, Untouched
from causalq.engine.mobius import Mobius
from causalq.engine.sources import Source
from causalq.graph.intrinsic import Intrinsic, intrinsic_sets_meeting
from causalq.graph.mixed import Graph
from causalq.graph.projection import Patch, Projection
from causalq.graph.walks import NOBODY, Nodes, reach
from causalq.identify.hedge import NodeQuery, NotIdentifiableError, hedge_among, star_graph
from causalq.model.table import Table
from causalq.planning.plan import Forms, Plan, make_plan, result_graph, step_seconds
from causalq.planning.search import pick_order

TABULATED_BITS = 24  # log2 of cells; no district of a result is made into a larger table, which would pass 128 MB


def plan_eid(
    source: Source, query: NodeQuery, memory: float, order: Sequence[str] | None = None, forms: Forms = "auto"
) -> Plan:
    """Run lines 1 to 3 of Figure 4 for a query with no conditions. G is the graph of the source's numbers."""
    star = star_graph(source.graph, query)  # line 1: V* = An(Y) in G[V - X], and G* = G[V*]
    if hedge := hedge_among(star.districts, source.graph, query):  # line 2: I(G*) is not within I(G)
        raise NotIdentifiableError(hedge)
    summed = frozenset(star.random) - query.target
    return pick_order(star, summed, source, memory, order, forms)  # line 3: an order for V* - Y


def eid(
    plan: Plan, source: Source, watch: Callable[[Table], None] | None = None, rescale: Rescale = unchanged
) -> Representation:
    """Run the rest of Figure 4. Each table that a step makes is passed through `rescale`, and shown to `watch`."""
    q_star = _Elimination(plan, source, watch, rescale)  # line 1: Q* = Q(V* | x), read only as it is needed
    for variable in plan.order:  # line 4
        q_star.sum_one(variable)
    return q_star.representation()  # line 5


class Representation:
    """A representation is the result of EID, and holds the kernels of the districts of the targets."""

    def __init__(self, plan: Plan, districts: list[District]) -> None:
        self.plan = plan
        self.districts = districts

    @cached_property
    def graph(self) -> Graph:
        return result_graph(self.plan)

    def table(self, at: Mapping[str, int] | None = None, rescale: Rescale = unchanged) -> Table:
        """Return the joint kernel of the targets, with some of them held `at` one state."""
        return contract([district.table().at(at or {}) for district in self.districts], (), rescale)

    def q(self, sets: Sequence[Intrinsic]) -> Iterator[tuple[Intrinsic, Table | None]]:
        """Yield each intrinsic set with its q table, or with None if its head has a variable with one state."""
        holder = {node: district for district in self.districts for node in district.nodes}
        for district in self.districts:
            district.remember(self.graph)
        for done, intrinsic in enumerate(sets):
            progress.report("Computing q", done / len(sets))
            district = holder[next(iter(intrinsic.nodes))]
            yield intrinsic, district.q(intrinsic) if intrinsic.count(district.source.sizes) else None


class _Elimination:
    """This is the pair (Q*, G*) of line 4. It reports progress, and frees each table as soon as it is spent."""

    def __init__(self, plan: Plan, source: Source, watch: Callable[[Table], None] | None, rescale: Rescale) -> None:
        self._plan = plan
        self._source = source
        self._watch = watch
        self._rescale = rescale
        self._done = 0  # steps
        # The districts are numbered as in `Plan.shapes`: those of G*, and then the result of each step.
        self._districts: dict[int, District] = dict(enumerate(Untouched(d, source) for d in plan.graph.districts))
        self._first_result = len(self._districts)
        # Only a step by head reads G*, so it is kept up to date only until the last of those.
        self._last_by_head = max((i for i, step in enumerate(plan.steps) if step.by_head), default=-1)
        self._seconds = list(accumulate(step_seconds(plan, source.sizes))) if progress.listener.get() else []

    @cached_property
    def _graph(self) -> Projection:
        return Projection(self._plan.graph)

    def sum_one(self, variable: str) -> None:
        """Sum the plan's next variable out of the districts that mention it, in the form that the plan chose."""
        i = self._done
        step = self._plan.steps[i]
        inputs = [self._districts.pop(j) for j in step.inputs]
        if step.by_head:
            self._districts[self._first_result + i] = _sum_one_by_head(variable, inputs, self._graph)
        else:
            self._districts[self._first_result + i] = self._sum_one_as_table(variable, inputs)
        del inputs
        if i < self._last_by_head:
            self._graph.hide(variable)
        if self._seconds:
            progress.report("Summing out variables", self._seconds[i] / self._seconds[-1])
        self._done += 1

    def _sum_one_as_table(self, variable: str, districts: Sequence[District]) -> AsTable:
        """Return the sum over the variable of the product of the districts' kernels."""
        nodes = NOBODY.union(*[district.nodes for district in districts]) - {variable}
        table = contract([district.table() for district in districts], (variable,), self._rescale)
        if self._watch is not None:
            self._watch(table)
        return AsTable(nodes, self._source, table, partial(_kernel_after, self._plan, self._done + 1, self._source))

    def representation(self) -> Representation:
        return Representation(self._plan, list(self._districts.values()))


def _sum_one_by_head(node: str, districts: Sequence[District], graph: Projection) -> ByHead:
    """Sum a node out of districts head by head (Figure 5). The caller hides the node in `graph` afterwards."""
    before = _side_by_side(districts, graph)
    source = before.source
    mobius = Mobius(before.graph, source.sizes, before.head_table, before.joined)
    children = graph.children[node]
    family = children | {node}
    nodes = before.nodes - {node}
    after = graph.preview(node, before.nodes)  # line 1
    kept = {old: table for old, table in before.computed.items() if old.isdisjoint(family)}  # line 4
    for intrinsic in intrinsic_sets_meeting(after, nodes, children):  # lines 2 and 3
        head = intrinsic.head
        if all(source.sizes[v] > 1 for v in head):
            joint = mobius.probabilities(intrinsic.nodes | {node}, head, source.refuse, family)  # the numerator of 3b
            kept[intrinsic.nodes] = joint.sum_out((node,))
    return ByHead(nodes, source, after, kept, {v: before.came_from[v] for v in nodes}, {*mobius.met, *kept})


def _side_by_side(districts: Sequence[District], graph: Projection) -> ByHead:
    """Gather the head tables of several districts in one holder."""
    computed: dict[Nodes, Table] = {}
    came_from: dict[str, District] = {}
    joined: set[Nodes] = set()
    for district in districts:
        district.remember(graph)
        if isinstance(district, ByHead):
            computed.update(district.computed)
            came_from.update(district.came_from)
            joined |= district.joined
        else:
            came_from.update(dict.fromkeys(district.nodes, district))
    nodes = NOBODY.union(*(district.nodes for district in districts))
    return ByHead(nodes, districts[0].source, Patch.of(graph, nodes), computed, came_from, joined)


def _kernel_after(plan: Plan, steps: int, source: Source, nodes: Nodes) -> Table:
    """Compute afresh the kernel that an intrinsic set has after the first `steps` of a plan."""
    order = plan.order[:steps]
    needed = reach(nodes, plan.graph.parents, frozenset(order))
    forms: Forms = "auto" if any(step.by_head for step in plan.steps[:steps]) else "table"
    smaller = make_plan(plan.graph.given_parents(needed), [v for v in order if v in needed], source.sizes, forms)
    return eid(smaller, source).table()
