"""The kernel of a district is held in one of three ways: still in its source, as a table, or by head."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Set
from functools import cached_property

from causalq.engine.fixing import conditionals, district_kernel
from causalq.engine.mobius import Mobius, q_from
from causalq.engine.sources import Source
from causalq.graph.intrinsic import Intrinsic
from causalq.graph.mixed import Edges
from causalq.graph.projection import Patch
from causalq.graph.walks import NOBODY, Nodes, around, reach
from causalq.model.table import Table

_SAFE_DIVISOR = 1e-6  # keeps the 1e-16 that subtraction leaves in a table below 1e-9 after a division


class District(ABC):
    def __init__(self, nodes: Nodes, source: Source) -> None:
        self.nodes = nodes
        self.source = source

    @abstractmethod
    def table(self) -> Table:
        """Return the kernel of the whole district."""

    @abstractmethod
    def head_table(self, intrinsic: Intrinsic) -> Table:
        """Return the kernel of an intrinsic subset, with its head pinned."""

    @abstractmethod
    def q(self, intrinsic: Intrinsic) -> Table: ...

    def remember(self, graph: Edges) -> None:  # noqa: B027
        """Note the district's edges, which is needed only before asking for heads."""


class Untouched(District):
    """No step has changed this district, so its source still holds its numbers."""

    def table(self) -> Table:
        return self.source.kernel(self.nodes)

    def head_table(self, intrinsic: Intrinsic) -> Table:
        return self.source.head_table(intrinsic)

    def q(self, intrinsic: Intrinsic) -> Table:
        given = self.source.given_q(intrinsic)
        if given is not None:
            return given
        return _q_of(self.source.kernel(intrinsic.nodes), intrinsic, self.source)


class AsTable(District):
    """This district is held as one array over itself and its parents.

    The kernel of a smaller intrinsic set comes from dividing it. Where that would divide by zero, the table does
    not determine the kernel, though the model does; `recompute` then gets it from the source by a run of its own.
    """

    def __init__(self, nodes: Nodes, source: Source, kernel: Table, recompute: Callable[[Nodes], Table]) -> None:
        super().__init__(nodes, source)
        self._kernels = {nodes: kernel}
        self._recompute = recompute

    def remember(self, graph: Edges) -> None:
        self._graph = Patch.of(graph, self.nodes)

    def table(self) -> Table:
        return self._kernels[self.nodes]

    def head_table(self, intrinsic: Intrinsic) -> Table:
        return self._kernel(intrinsic.nodes).without_last(intrinsic.head)

    def q(self, intrinsic: Intrinsic) -> Table:
        return _q_of(self._kernel(intrinsic.nodes), intrinsic, self.source)

    def _kernel(self, wanted: Nodes) -> Table:
        graph = self._graph
        current = self.nodes
        seed = next(iter(wanted))
        while wanted not in self._kernels:
            dropped = max(Intrinsic.of(graph, current).head - wanted, key=graph.rank.__getitem__)
            part = reach((seed,), graph.spouses, current - {dropped})
            if part not in self._kernels:
                self._kernels[part] = self._kernel_without(current, dropped, part)
            current = part
        return self._kernels[wanted]

    def _kernel_without(self, nodes: Nodes, dropped: str, part: Nodes) -> Table:
        """Return the kernel of `part`, a district that is left when a childless node is summed out of `nodes`."""
        rest = nodes - {dropped}
        scope = rest | around(rest, self._graph.parents)
        margin = self._kernels[nodes].sum_out((dropped,))
        margin = margin.at({axis: 0 for axis in margin.axes if axis not in scope})
        if part == rest:
            return margin
        divided = district_kernel(conditionals(self._graph, margin, rest, part), _SAFE_DIVISOR)
        return self._recompute(part) if divided is None else divided


class ByHead(District):
    """This district holds the head tables that steps computed. Any other is still in the district it `came_from`.

    `joined` holds the sets that the last step found to be connected; projection never disconnects one.
    """

    def __init__(
        self,
        nodes: Nodes,
        source: Source,
        graph: Edges,
        computed: dict[Nodes, Table],
        came_from: dict[str, District],
        joined: Set[Nodes] = frozenset(),
    ) -> None:
        super().__init__(nodes, source)
        self.graph = graph
        self.computed = computed
        self.came_from = came_from
        self.joined = joined

    def head_table(self, intrinsic: Intrinsic) -> Table:
        nodes = intrinsic.nodes
        table = self.computed.get(nodes)
        if table is not None:
            return table
        return self.came_from[next(iter(nodes))].head_table(intrinsic)

    def table(self) -> Table:
        mobius = Mobius(self.graph, self.source.sizes, self.head_table)
        return mobius.probabilities(self.nodes, NOBODY, self.source.refuse)

    def q(self, intrinsic: Intrinsic) -> Table:
        rest = self._rests.probabilities(intrinsic.nodes & intrinsic.tail, NOBODY, self.source.refuse)
        return q_from(self.head_table(intrinsic), rest, intrinsic, self.source.sizes)

    @cached_property
    def _rests(self) -> Mobius:
        return Mobius(self.graph, self.source.sizes, self.head_table)


def _q_of(kernel: Table, intrinsic: Intrinsic, source: Source) -> Table:
    head = intrinsic.head
    return q_from(kernel.without_last(head), kernel.sum_out(head), intrinsic, source.sizes)
