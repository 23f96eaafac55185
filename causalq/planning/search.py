"""Choose a plan, spending on the search a share of what the best plan so far would cost to run."""

from collections.abc import Iterator, Sequence
from itertools import islice
from math import inf, isclose
from typing import Protocol

from causalq import progress
from causalq.graph.mixed import Graph
from causalq.graph.walks import Nodes
from causalq.identify.hedge import NodeQuery, star_graph
from causalq.model.table import Sizes
from causalq.planning.orders import Proposal, portfolio, restarts
from causalq.planning.plan import Forms, Plan, make_plan
from causalq.planning.weighted import WeightedSearch
from causalq.planning.width import overall, step_widths

_SHARE = 0.25  # of the best plan's running time, which the search may spend on finding a better one
_LEAST_SECONDS = 0.004  # enough for every heuristic on a small graph
_MOST_SECONDS = 20.0  # of that share, however slow the best plan is
_HOPELESS_SECONDS = 1.0  # to look for a plan that fits in memory, when none so far does
_HOPELESS_FACTOR = 1000  # a plan that needs so many times the memory is unlikely to be mended by another order
_NODE_SECONDS = 1e-4  # added then for each node, so that a large graph still gets a few orders
_WEIGHTED_SHARE = 0.4  # of that time, for restarts of weighted min-fill, which often halve it
_CELL_SECONDS = 5e-9  # for each cell of a step among many short axes, which must be moved before they are multiplied
_CELL_BYTES = 8
_WORTH_WEIGHTING = 0.02  # seconds of running time, below which the portfolio's order will do
_WORTH_SWEEPS = 0.15  # and below which a weighted one will
_SWEEPS = 5  # the first of the portfolio, which has all the sweeps among them
_TIE = 1e-9  # costs or widths that are closer than this are the same
_COUNTING_SECONDS = 0.005  # for the width of a plan that ties with another
_MOST_COUNTED_STEPS = 50
_PATIENCE = 30.0  # seconds that a plan may take for the sake of never subtracting


class SourceTraits(Protocol):
    """Planning needs to know only this much of a source of numbers."""

    graph: Graph
    sizes: Sizes
    subtracts: bool
    is_sliced: bool


def plan_for(
    source: SourceTraits, query: NodeQuery, memory: float, order: Sequence[str] | None = None, forms: Forms = "auto"
) -> Plan:
    """Plan a sum over a product of kernels, identifiable or not. `engine.eid.plan_eid` also tests for a hedge."""
    graph = star_graph(source.graph, query)
    return pick_order(graph, frozenset(graph.random) - query.target, source, memory, order, forms, narrowest=False)


def pick_order(
    graph: Graph,
    nodes: Nodes,
    source: SourceTraits,
    memory: float,
    order: Sequence[str] | None,
    forms: Forms,
    narrowest: bool = True,
) -> Plan:
    """Return the best plan found to sum `nodes` out of a graph (line 3 of EID).

    If the graph has hidden nodes, they are summed out like any other, which is often far cheaper than tabulating
    the districts that they make. An `order` need not name them. With `narrowest`, the binary width decides between
    plans of the same cost.
    """
    search = Search(graph, nodes, source.sizes, memory, forms, source.subtracts, narrowest)
    if order is None:
        return search.weighted() if source.is_sliced else search.free()
    hidden = nodes.difference(order)
    if not hidden:
        return search.among([order])
    hidden_first = (*graph.sort(hidden), *order)
    return search.among([hidden_first, _hidden_late(graph, order, hidden)])


def _hidden_late(graph: Graph, order: Sequence[str], hidden: Nodes) -> list[str]:
    """Put each hidden node straight after the last of its children."""
    place = dict.fromkeys(graph.nodes, len(order)) | {node: i for i, node in enumerate(order)}
    for node in reversed(graph.sort(hidden)):
        place[node] = max(place[child] for child in graph.children[node])
    return sorted([*order, *reversed(graph.sort(hidden))], key=place.__getitem__)


class Search:
    """A search finds the best plan to sum `nodes` out of a graph. Without `subtracts`, it keeps tables if bearable."""

    def __init__(
        self,
        graph: Graph,
        nodes: Nodes,
        sizes: Sizes,
        memory: float,
        forms: Forms,
        subtracts: bool,
        narrowest: bool = False,
    ) -> None:
        self.graph = graph
        self.nodes = nodes
        self.sizes = sizes
        self.memory = memory
        self.forms = forms
        self.subtracts = subtracts
        self.narrowest = narrowest
        self.spent = 0.0
        self.best: Plan | None = None
        self._widths: dict[tuple[str, ...], float] = {}

    def free(self) -> Plan:
        # A DAG has an order that is about as cheap in tables as any is by head, so heads are not counted for it.
        tables = self.forms == "auto" and not any(self.graph.spouses.values())
        self._try(self._proposals(), "table" if tables else self.forms)
        assert self.best is not None
        worth_weighting = self.best.seconds > _WORTH_WEIGHTING and any(self.sizes[node] > 2 for node in self.nodes)
        if self.best.memory > self.memory or worth_weighting:
            self._consider_weighted("table" if tables else self.forms)
        return self.among([self.best.order]) if tables and self.best.memory > self.memory else self.best

    def weighted(self) -> Plan:
        """Plan in tables by weighted min-fill. The other heuristics join in only if that plan is slow, as on a grid."""
        self._consider_weighted("table")
        if self.best is None or self.best.memory > self.memory or self.best.seconds > _WORTH_SWEEPS:
            self.spent = 0.0
            self._try(islice(self._proposals(), _SWEEPS), "table")
        assert self.best is not None
        return self.best

    def _try(self, proposals: Iterator[Proposal], forms: Forms) -> None:
        tried = set()
        for proposal in proposals:
            self.spent += proposal.seconds
            if proposal.order is not None and proposal.order not in tried:
                tried.add(proposal.order)
                self._consider(proposal.order, forms)
            progress.report("Choosing an order", self.spent / self._budget())

    def _consider_weighted(self, forms: Forms) -> None:
        search = WeightedSearch(self.graph, self.nodes, self.sizes)
        best = search.plain()
        if best.order is None:
            return
        first = best.order
        spent = best.seconds

        def left() -> float:
            if _CELL_BYTES * best.cells > _HOPELESS_FACTOR * self.memory:
                return _HOPELESS_SECONDS - spent
            return min(_WEIGHTED_SHARE * _CELL_SECONDS * best.cells, _MOST_SECONDS) - spent

        attempts = search.restarts(left)
        while left() > 0:
            candidate = next(attempts)
            spent += candidate.seconds
            best = candidate if candidate.cells < best.cells else best
            progress.report("Choosing an order", spent / max(spent + left(), spent))
        assert best.order is not None
        self._consider(best.order, forms)
        if self.best is not None and self.best.memory > self.memory:
            self._consider(first, forms)

    def among(self, orders: Sequence[Sequence[str]]) -> Plan:
        if self.forms == "auto" and not self.subtracts:
            for order in orders:
                self._consider(order, "table")
            if self.best is not None and self.best.memory <= self.memory and self.best.seconds < _PATIENCE:
                return self.best
        for order in orders:
            self._consider(order, self.forms)
        assert self.best is not None
        return self.best

    def _proposals(self) -> Iterator[Proposal]:
        if len(self.nodes) < 2:
            yield Proposal("only", tuple(self.nodes), 0.0)
            return
        for proposal in portfolio(self.graph, self.nodes, self.sizes, self._left):
            yield proposal
            if self._left() < 0:
                return
        attempts = restarts(self.graph, self.nodes, self.sizes, self._left)
        while self._left() > _LEAST_SECONDS:
            yield next(attempts)

    def _left(self) -> float:
        return self._budget() - self.spent

    def _budget(self) -> float:
        assert self.best is not None
        if self.best.memory > _HOPELESS_FACTOR * self.memory:
            return _HOPELESS_SECONDS + _NODE_SECONDS * len(self.nodes)
        pressure = _HOPELESS_SECONDS if self.best.memory > self.memory else 0.0
        return _LEAST_SECONDS + pressure + min(_SHARE * self.best.seconds, _MOST_SECONDS)

    def _consider(self, order: Sequence[str], forms: Forms) -> None:
        ceiling = self.best.seconds * (1 + _TIE) if self.best is not None and self.best.memory <= self.memory else inf
        plan = make_plan(self.graph, order, self.sizes, forms, ceiling)
        self.spent += plan.planning_seconds
        if self.best is None or self._is_better(plan, self.best):
            self.best = plan

    def _is_better(self, plan: Plan, other: Plan) -> bool:
        """Prefer what fits in memory, then what is quicker, then what is narrower."""
        memory, other_memory = (max(each.memory, self.memory) for each in (plan, other))
        if memory != other_memory:
            return memory < other_memory
        if not self.narrowest or not isclose(plan.seconds, other.seconds, rel_tol=_TIE):
            return plan.seconds < other.seconds
        return self._width(plan) < self._width(other) - _TIE

    def _width(self, plan: Plan) -> float:
        """Count a plan's width if that is quick, and else take the bound that its largest district gives."""
        if plan.order not in self._widths:
            seconds = _COUNTING_SECONDS if len(plan.steps) <= _MOST_COUNTED_STEPS else -1.0
            self._widths[plan.order] = overall(step_widths(plan, self.sizes, seconds, every_step=False)).bits
        return self._widths[plan.order]
