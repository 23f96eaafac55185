"""Compute the whole q representation of a model's latent projection."""

from collections.abc import Callable
from functools import partial
from math import prod

import numpy as np

from causalq import limits, progress
from causalq.engine.eid import eid
from causalq.engine.sources import MissingTableError, source_of
from causalq.errors import LimitError
from causalq.graph.intrinsic import Intrinsic, listed_intrinsic_sets
from causalq.graph.mixed import Graph
from causalq.identify.hedge import NodeQuery
from causalq.model.causal_model import CausalModel, Cpts, QTables
from causalq.model.open_rows import second_fit, with_second_fit
from causalq.model.table import Sizes, Table
from causalq.planning.scopes import shapes_of
from causalq.planning.search import plan_for
from causalq.words import amount, in_bytes


def all_heads(model: CausalModel) -> list[Intrinsic]:
    """List the intrinsic sets of a model, or raise LimitError with a bound on its number of parameters."""
    graph = model.graph
    sets = listed_intrinsic_sets(graph)
    if sets is None:
        bits = np.logaddexp2.reduce([shape.saturated_bits for shape in shapes_of(graph, (), model.sizes)])
        raise LimitError(
            f"{model.place}the graph has too many heads to list (its largest district has "
            f"{max(map(len, graph.districts)):,} variables, and there are at most 2^{bits:,.1f} parameters). "
            "A query needs only a few of them: 'causalq eid' names each table that it misses"
        )
    return sets


def _writable_heads(model: CausalModel) -> list[Intrinsic]:
    sets = [intrinsic for intrinsic in all_heads(model) if intrinsic.count(model.sizes)]
    total = sum(intrinsic.count(model.sizes) for intrinsic in sets)
    if total > limits.LISTED_NUMBERS:
        raise LimitError(f"{model.place}q would hold {amount(total)} numbers; the limit is {limits.LISTED_NUMBERS:,}")
    return sets


def bare_projection(model: CausalModel) -> CausalModel:
    """Return the latent projection as a model of its own, with no numbers."""
    graph = model.graph
    return model.changed(
        full_graph=graph,
        declared={node: states for node, states in model.declared.items() if node in graph},
        latent=frozenset(),
        scales={node: scale for node, scale in model.scales.items() if node in graph},
        cuts={node: cuts for node, cuts in model.cuts.items() if node in graph},
        regressions={
            node: formula
            for node, formula in model.regressions.items()
            if model.latent.isdisjoint({node, *formula.variables})
        },
        parameters=None,
        do=tuple(node for node in model.do if node in graph),
        target=tuple(node for node in model.target if node in graph),
        positions={key: xy for key, xy in model.positions.items() if model.latent.isdisjoint(key[::2])},
    )


def with_q(model: CausalModel, tables: dict[frozenset[str], Table]) -> CausalModel:
    return bare_projection(model).changed(parameters=QTables(model.graph, tables))


def with_cpts(model: CausalModel) -> CausalModel:
    """Convert a model with q and no bidirected edge to conditional probability tables."""
    return _for_both_fits(_with_cpts, model)


def _for_both_fits(convert: Callable[[CausalModel], CausalModel], model: CausalModel) -> CausalModel:
    second = second_fit(model)
    return convert(model) if second is None else with_second_fit(convert(model), convert(second))


def _with_cpts(model: CausalModel) -> CausalModel:
    source = source_of(model)
    tables = {node: source.kernel(frozenset((node,))) for node in model.graph.random}
    return bare_projection(model).changed(parameters=Cpts(model.graph, tables))


def uniform_q(graph: Graph, intrinsic: Intrinsic, sizes: Sizes) -> Table:
    """Return the q table that makes every cell equally likely, which is valid in any graph."""
    tail = graph.sort(intrinsic.tail)
    head = graph.sort(intrinsic.head)
    shape = [sizes[v] for v in tail] + [sizes[v] - 1 for v in head]
    return Table.of(tail + head, shape, np.full(prod(shape), 1 / prod(sizes[v] for v in head)))


def uniform(model: CausalModel) -> CausalModel:
    return with_q(model, {s.head: uniform_q(model.graph, s, model.sizes) for s in _writable_heads(model)})


def projected(model: CausalModel, memory: float) -> CausalModel:
    """Return the same distribution as q tables of the projection, without the heads that a partial model lacks."""
    return _for_both_fits(partial(_projected, memory=memory), model)


def _projected(model: CausalModel, memory: float) -> CausalModel:
    if model.parameters is None:
        return bare_projection(model)
    source = source_of(model)
    if isinstance(model.parameters, QTables) and not model.hides_numbers:
        return with_q(model, dict(model.parameters.tables))
    tables = {}
    sets = _writable_heads(model)
    for done, intrinsic in enumerate(sets):
        plan = plan_for(source, NodeQuery(intrinsic.nodes, intrinsic.tail - intrinsic.nodes), memory)
        if plan.memory > memory:
            raise LimitError(
                f"{model.place}computing q needs {in_bytes(plan.memory)}, over the limit of {in_bytes(memory)}"
            )
        try:
            with progress.silence():
                ((_, table),) = eid(plan, source).q([intrinsic])
        except MissingTableError:
            continue
        assert table is not None
        tables[intrinsic.head] = table
        progress.report("Computing q", done / len(sets))
    return with_q(model, tables)
