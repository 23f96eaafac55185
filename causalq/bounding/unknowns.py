"""Find the unknown kernels of a question: those that the graph does not identify, or the data leave open."""

from collections.abc import Sequence
from math import prod
from typing import NamedTuple

import numpy as np

from causalq.bounding.ends import Goal
from causalq.bounding.kernels import Kernels
from causalq.fitting.layout import axes_of
from causalq.graph.intrinsic import closure
from causalq.graph.mixed import Graph
from causalq.graph.walks import NOBODY, Nodes, components
from causalq.model.open_rows import differ
from causalq.model.table import ONE, Table
from causalq.questions.intervention import Bounded
from causalq.questions.question import KernelKey


class Unknowns(NamedTuple):
    nodes: Nodes  # whose joint kernel is unknown
    pieces: tuple[Nodes, ...]  # intrinsic sets around them, whose kernels are observed
    unobserved: Nodes


def unknowns_in(kernels: Kernels, goal: Goal) -> tuple[Unknowns, Unknowns]:
    """Return the unknown kernels twice: with their whole districts, and with the least sets that say anything."""
    graph = kernels.model.graph
    question = Bounded(graph, goal.query, NOBODY)
    closures = {nodes: closure(graph, nodes) for nodes in question.kernels}
    unidentified = [nodes for nodes in question.kernels if closures[nodes] != nodes]
    unobserved = _unobserved(kernels, question, unidentified, goal)
    around = NOBODY.union(*(closures[nodes] for nodes in [*unidentified, *unobserved]))
    districts = tuple(dict.fromkeys(graph.district_of[node] for node in graph.sort(around)))

    def within(pieces: tuple[Nodes, ...]) -> Unknowns:
        return Unknowns(NOBODY.union(*pieces).intersection(question.graph.random), pieces, NOBODY.union(*unobserved))

    return within(districts), within(_least_pieces(graph, question.graph, around))


def _least_pieces(graph: Graph, star: Graph, nodes: Nodes) -> tuple[Nodes, ...]:
    """Return intrinsic sets around some nodes, which neither touch one another nor split a kernel of the question."""
    while True:
        pieces = components(graph.sort(nodes), graph.spouses)
        kernels = [star.district_of[node] for node in nodes if node in star.district_of]
        grown = nodes.union(*kernels, *(closure(graph, piece) for piece in pieces))
        if grown == nodes:
            return tuple(pieces)
        nodes = grown


def _unobserved(kernels: Kernels, question: Bounded, unidentified: Sequence[Nodes], goal: Goal) -> list[Nodes]:
    """Return the identified kernels that have an open cell which the question can reach."""
    model = kernels.model
    sizes = kernels.model.sizes
    estimands = goal.estimands(model, NOBODY)
    estimands[0].check_memory()

    tables = {}
    gaps = {}
    for nodes in question.kernels:
        axes = axes_of(model.graph, nodes)
        if nodes in unidentified:
            cells = np.full(prod(sizes[axis] for axis in axes), 1 / prod(sizes[node] for node in nodes))
        else:
            best, cells = (kernels.kernel(nodes, second).spread(axes, sizes).ravel() for second in (False, True))
            if (is_open := differ(best, cells)).any():
                gaps[nodes] = Table.of(axes, [sizes[axis] for axis in axes], is_open.astype(float))
            cells = np.maximum(best, cells)
        tables[nodes] = Table.of(axes, [sizes[axis] for axis in axes], cells)
    if not gaps:
        return []

    reached = set()
    for estimand in estimands:
        adjoints = estimand.run(lambda key: tables[key.nodes]).gradients(ONE)
        for nodes, gap in gaps.items():
            if gap.at(estimand.question.sees(KernelKey(nodes), model)).times(adjoints[KernelKey(nodes)]).values.any():
                reached.add(nodes)
    return [nodes for nodes in gaps if nodes in reached]
