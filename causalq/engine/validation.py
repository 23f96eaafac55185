"""Check that q implies no negative probability, which it can even if each of its numbers lies in [0, 1]."""

from math import prod

from causalq import progress
from causalq.engine.sources import MissingTableError, QSource
from causalq.graph.intrinsic import Intrinsic, closure
from causalq.graph.walks import Nodes
from causalq.model.causal_model import CausalModel, QTables

QUICK_CELLS = 2**12  # of a kernel that is cheap enough to check unasked, and to keep
THOROUGH_CELLS = 2**20  # of one that is checked when the user asks for it
_SMALL_HEAD = 8  # variables; the closure of a larger head is not looked for
_MOST_NODES = 64  # a set this large is taken to have too many cells, without multiplying them out


def check_districts(model: CausalModel, most_cells: int, parts: bool = False) -> list[Nodes]:
    """Check each district that has its tables and is small enough to tabulate, and return those left unchecked.

    With `parts`, the small intrinsic sets inside the others are tabulated too.
    """
    q = model.parameters
    if not isinstance(q, QTables):
        return []
    source = QSource(q, model, {})
    mentioned = {next(iter(head)) for head in q.tables}
    unchecked = []
    for done, district in enumerate(q.graph.districts):
        progress.report("Checking the tables", done / len(q.graph.districts))
        if len(district) == 1:
            (node,) = district
            if model.sizes[node] > 2 and district in q.tables:
                source.kernel(district)
        elif not mentioned.isdisjoint(district) and not _tabulate(source, district, most_cells):
            unchecked.append(district)
    if parts:
        inside = frozenset().union(*unchecked)
        for head in q.tables:
            if len(head) <= _SMALL_HEAD and head <= inside:
                _tabulate(source, closure(q.graph, head), QUICK_CELLS)
    return unchecked


def _tabulate(source: QSource, nodes: Nodes, most_cells: int) -> bool:
    if len(nodes) >= _MOST_NODES:
        return False
    if prod(source.sizes[v] for v in nodes | Intrinsic.of(source.graph, nodes).tail) > most_cells:
        return False
    try:
        kernel = source.kernel(nodes)
    except MissingTableError:
        return False
    if source.q.kernels is not None and kernel.values.size <= QUICK_CELLS:
        source.q.kernels[nodes] = kernel
    return True
