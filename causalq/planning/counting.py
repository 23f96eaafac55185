"""Count what one step recomputes (Definition 12), giving up early where that would cost too much."""

from collections.abc import Set
from math import inf, prod
from typing import NamedTuple

from causalq import limits
from causalq.graph.intrinsic import intrinsic_sets_meeting
from causalq.graph.mixed import Edges, Graph
from causalq.graph.projection import Projection
from causalq.graph.walks import NOBODY, Nodes, around
from causalq.limits import Effort, ExhaustedError
from causalq.model.table import Sizes

# The tariff for counting, in seconds.
_COUNT = 5e-6  # to start one count
_MEMBER = 3e-7  # for each member of its district
_EDGE = 3e-8  # for each edge that is read or written
_VISIT = 5e-7  # for one unit of effort, which is a visit to a node
_QUICKEST_HEAD = 8e-6  # the least that finding one head is taken to cost
_HIDE = 4e-6  # to hide a node, apart from its edges

_HEAD_EFFORT = 10  # visits: the fixed cost of sizing one head's table
_NAMES_PER_VISIT = 3  # of that table's names
_MOST_EDGES = 40_000  # that one step may write before the edges are no longer followed
_ENDLESS_SECONDS = 1e6  # stands for no limit, since the time spent cannot be read off an infinite allowance
_ENDLESS_BITS = 60  # log2 of more heads than could ever be counted


class Count(NamedTuple):
    heads: int
    parameters: int


class HeadCounter:
    """A counter counts heads, and adds up the `seconds` it spends by a fixed tariff, so that runs are repeatable."""

    def __init__(self, sizes: Sizes) -> None:
        self.sizes = sizes
        self.seconds = 0.0

    def count(
        self, graph: Edges, district: Nodes, children: Set[str], seconds: float, heads: float = inf, below: float = inf
    ) -> Count | None:
        """Count the heads of a district that hold one of `children`, and their parameters.

        Return None if that takes over `seconds`, or there are over `heads` of them. Once the parameters reach `below`,
        return the count so far.
        """
        self.seconds += _COUNT + _MEMBER * len(district) + _EDGE * sum([len(graph.spouses[v]) for v in district])
        # Any subset of a child's childless spouses can be dropped, so there are at least so many heads.
        childless = district - around(district, graph.parents)
        droppable = max(len(graph.spouses[child] & childless) for child in children)
        if 2**droppable >= below and all(self.sizes[v] > 1 for v in childless):
            return Count(2**droppable, 2**droppable)
        if 2 ** min(droppable, _ENDLESS_BITS) > min(heads, seconds / _QUICKEST_HEAD):
            return None
        counted = parameters = 0
        allowed = min(seconds, _ENDLESS_SECONDS) / _VISIT
        effort = Effort(allowed)
        try:
            for intrinsic in intrinsic_sets_meeting(graph, district, children, effort):
                counted += 1
                parameters += intrinsic.count(self.sizes)
                if parameters >= below:
                    break
                if counted > heads:
                    return None
                effort.spend(_HEAD_EFFORT + (len(intrinsic.nodes) + len(intrinsic.tail)) / _NAMES_PER_VISIT)
        except ExhaustedError:
            return None
        finally:
            self.seconds += (allowed - effort.left) * _VISIT
        return Count(counted, parameters)


class StepCounter(HeadCounter):
    """A step counter follows an order through the graph, counting at the steps where it is asked to."""

    def __init__(self, graph: Graph, sizes: Sizes) -> None:
        super().__init__(sizes)
        self.graph: Projection | None = Projection(graph)

    def step(self, node: str, seconds: float, heads: float = inf, below: float = inf) -> Count | None:
        if self.graph is None or self.graph.effort(node) > _MOST_EDGES:
            self.graph = None
            return None
        self.seconds += _HIDE + _EDGE * self.graph.effort(node)
        if seconds <= 0:
            self.graph.hide(node)
            return None
        district = self.graph.touched(node) - {node}
        children = frozenset(self.graph.children[node])
        self.graph.hide(node)
        recomputed = self.count(self.graph, district, children, seconds, heads, below)
        return recomputed if recomputed is not None and recomputed.parameters < below else None


def surely_too_many(graph: Graph, targets: Nodes, sizes: Sizes) -> bool:
    """Say whether the targets' q is surely too large to list once all else is summed out. False proves nothing.

    Targets with no child that share a cause among the others will be joined two by two, so any of them make a head.
    """
    leaves: dict[str, Nodes] = {}
    for node in reversed(graph.random):
        if node in targets:
            leaves[node] = NOBODY if graph.children[node] or sizes[node] == 1 else frozenset((node,))
            continue
        leaves[node] = around(graph.children[node], leaves)
        too_many_heads = 2 ** len(leaves[node]) > limits.LISTED_HEADS + len(graph.nodes) + 1
        if too_many_heads or prod(sizes[leaf] for leaf in leaves[node]) > limits.LISTED_NUMBERS + 1:
            return True
    return False
