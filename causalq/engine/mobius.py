"""The generalised Möbius transform turns the parameters of heads into the probabilities of cells (Figure 6).

The *kernel* of a set S is P(S | do(parents of S)). A variable is *pinned* when only its non-last states are
wanted. The transform starts from *head tables*: the kernel of an intrinsic set with its head pinned, which is
q_H times the kernel of S - H. That product is step 2(a) of the figure; holding it instead of q_H means that
nothing is divided on the way to an answer, so zeros need no care.
"""

from collections.abc import Callable, Container, Iterable, Mapping
from typing import NoReturn

import numpy as np

from causalq.graph.intrinsic import Intrinsic
from causalq.graph.mixed import Edges, ranked
from causalq.graph.walks import NOBODY, Nodes, components
from causalq.model.table import ONE, Sizes, Table, product

HeadLookup = Callable[[Intrinsic], Table]
Refusal = Callable[[Nodes, Mapping[str, int], float], NoReturn]

NEGATIVE = -1e-9  # below this, a probability is wrong and not just rounded
_SUSPECT = 1e-12  # a probability below this may be nothing but rounding error
_SWEPT_MASS = 1e-13  # the most probability that zeroing such cells may take from one distribution
_SWEPT_CELLS = 2**16  # a larger table keeps them
_ROUNDING = 8 * float(np.finfo(float).eps)  # a cell's error, relative to the sum of the terms that made it


class Mobius:
    """This runs FGMT for one graph, memoised, on whole arrays. `joined` holds sets known to be one district."""

    def __init__(
        self, graph: Edges, sizes: Sizes, heads: HeadLookup, joined: Container[Nodes] = (), adding: bool = False
    ) -> None:
        self.graph = graph
        self.sizes = sizes
        self.heads = heads
        self.joined = joined
        self._combine = np.add if adding else np.subtract
        self._kernels: dict[tuple[Nodes, Nodes], Table] = {(NOBODY, NOBODY): ONE}
        self.met: dict[Nodes, Intrinsic] = {}
        self._magnitudes: Mobius | None = None

    def fgmt(self, nodes: Nodes, pinned: Nodes = NOBODY, maybe_isolated: Iterable[str] = ()) -> Table:
        """Return the kernel of a set whose districts are intrinsic. Pinned nodes have no children in the set.

        `maybe_isolated` is only a hint: nodes that may be districts by themselves.
        """
        kernel = self._kernels.get((nodes, pinned))
        if kernel is None:
            districts = [nodes] if nodes in self.met else self._districts(nodes, maybe_isolated)
            if len(districts) > 1:  # line 1
                kernel = product([self.fgmt(part, pinned & part) for part in districts])
            elif unpinned := self.met[nodes].head - pinned:  # line 2(b)
                kernel = self._unpin(nodes, pinned, self._next_to_pin(unpinned, pinned))
            else:  # line 2(a)
                kernel = self.heads(self.met[nodes])
            self._kernels[nodes, pinned] = kernel
        return kernel

    def forget(self) -> None:
        """Free the memo now; `heads` often refers back to this object, so it would wait for the collector."""
        self._kernels = {(NOBODY, NOBODY): ONE}

    def _districts(self, nodes: Nodes, maybe_isolated: Iterable[str]) -> list[Nodes]:
        """Split a set into districts. Peeling off isolated nodes often leaves a known set, which saves a walk."""
        spouses = self.graph.spouses
        isolated = ranked(self.graph, [v for v in maybe_isolated if v in nodes and spouses[v].isdisjoint(nodes)])
        parts = [frozenset((v,)) for v in isolated]
        rest = nodes.difference(isolated) if isolated else nodes  # the same object keeps its hash
        if len(rest) == 1 or rest in self.joined or rest in self.met:
            parts.append(rest)
        else:
            parts += components(ranked(self.graph, rest), spouses)
        for part in parts:
            if part not in self.met:
                self.met[part] = Intrinsic.of(self.graph, part)
        return parts

    def _next_to_pin(self, unpinned: Nodes, pinned: Nodes) -> str:
        """Pick a spouse of a pinned node if there is one: along a chain, that meets k^2 sets and not 2^k."""
        order = ranked(self.graph, unpinned)
        return next((v for v in order if not pinned.isdisjoint(self.graph.spouses[v])), order[0])

    def _unpin(self, nodes: Nodes, pinned: Nodes, node: str) -> Table:
        """Add a childless node's last state: P(last, rest) = P(rest) - the sum of P(state, rest) over its others."""
        margin = self.fgmt(nodes - {node}, pinned, self.graph.spouses[node])
        size = self.sizes[node]
        if size == 1:
            return margin
        early = self.fgmt(nodes, pinned | {node})
        axes = tuple([axis for axis in early.axes if axis != node])
        axes += tuple([axis for axis in margin.axes if axis not in axes])
        known = early.aligned((node, *axes))
        whole = margin.aligned(axes)
        other_axes = len(early.axes) - 1 if size > 2 else len(early.axes)  # a pinned binary node has no axis
        shape = known.shape[1:] if other_axes == len(axes) else np.broadcast(known[0], whole).shape
        values = np.empty((size, *shape))
        values[:-1] = known
        self._combine(whole, known[0] if size == 2 else known.sum(0), out=values[-1, ...])
        return Table((node, *axes), values)

    def probabilities(self, nodes: Nodes, pinned: Nodes, refuse: Refusal, maybe_isolated: Iterable[str] = ()) -> Table:
        """Run `fgmt`, make exact zeros of the cells that are only rounding error, and refuse a truly negative cell.

        A cell is such an error if it is within rounding of the terms that made it. So a rare event that came from
        no subtraction keeps its value. In a large table the errors of many tiny cells cancel in any sum, and
        zeroing them would bias it: those stay.
        """
        kernel = self.fgmt(nodes, pinned, maybe_isolated)
        values = kernel.values
        least = values.min()
        if least >= _SUSPECT or (least == 0 and not np.any((values > 0) & (values < _SUSPECT))):
            return kernel
        if least > NEGATIVE and values.size > _SWEPT_CELLS:
            return kernel
        noise = self._term_sizes(nodes, pinned).aligned(kernel.axes) * _ROUNDING
        if np.any(values + noise < NEGATIVE):
            cell = np.unravel_index(np.argmin(values + noise), values.shape)
            refuse(nodes, dict(zip(kernel.axes, map(int, cell), strict=True)), float(values[cell]))
        negligible = values <= noise
        moved = Table(kernel.axes, np.where(negligible, np.abs(values), 0.0)).sum_out(nodes).aligned(kernel.axes)
        return Table(kernel.axes, np.where(negligible & (moved < _SWEPT_MASS), 0.0, values))

    def _term_sizes(self, nodes: Nodes, pinned: Nodes) -> Table:
        """Run the transform with every minus made a plus, which gives the scale of each cell's rounding error."""
        if self._magnitudes is None:
            self._magnitudes = Mobius(self.graph, self.sizes, self.heads, adding=True)
        return self._magnitudes.fgmt(nodes, pinned)


def q_from(head_table: Table, rest: Table, intrinsic: Intrinsic, sizes: Sizes) -> Table:
    """Return q_H = `head_table` / `rest`, where `rest` is the kernel of S - H.

    Where the tail cannot occur the parameter is free, and takes the value that a uniform head would give it.
    """
    head = intrinsic.head
    extra = tuple(v for v in sorted(intrinsic.tail) if sizes[v] > 1 and v not in head_table.axes)
    axes = head_table.axes + extra
    shape = head_table.values.shape + tuple(sizes[v] for v in extra)
    whole = Table(axes, np.broadcast_to(head_table.aligned(axes), shape))
    q = whole.over(rest, float(np.prod([1 / sizes[v] for v in sorted(head)])))
    return Table(axes, np.asarray(np.clip(q.values, 0.0, 1.0)))
