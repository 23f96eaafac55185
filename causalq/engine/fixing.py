"""Get the kernel of a smaller set from a table, by summing out a childless node or splitting off a district."""

from causalq.graph.mixed import Edges, ranked
from causalq.graph.walks import NOBODY, Nodes, around, reach
from causalq.model.table import Table, product


def blanket(graph: Edges, node: str, among: Nodes) -> Nodes:
    """Return a node with its Markov blanket among the earlier nodes of `among`: its district there, and the parents."""
    last = graph.rank[node]
    district = reach((node,), graph.spouses, {v for v in among if graph.rank[v] <= last})
    return district | around(district, graph.parents)


def conditionals(graph: Edges, kernel: Table, nodes: Nodes, district: Nodes, batch: Nodes = NOBODY) -> list[Table]:
    """Return, for each node of a district of `nodes`, the kernel's margin on its blanket, with its axis first."""
    margins = []
    for node in reversed(ranked(graph, nodes)):
        if node in district and node in kernel.axes:
            margin = kernel.margin(blanket(graph, node, district) | batch)
            axes = (node, *[axis for axis in margin.axes if axis != node])
            margins.append(Table(axes, margin.aligned(axes)))
        kernel = kernel.sum_out((node,))
    return margins


def district_kernel(margins: list[Table], least: float = 0.0) -> Table | None:
    """Return the product of P(node | blanket) over the `margins`, or None if a divisor is `least` or less."""
    totals = [margin.sum_out(margin.axes[:1]) for margin in margins]
    if any(total.values.min() <= least for total in totals):
        return None
    return product(margin.over(total, 0.0) for margin, total in zip(margins, totals, strict=True))
