"""The result of EID as q tables, and as a model that can be saved or asked again."""

from __future__ import annotations

from math import prod

import numpy as np

from causalq.answers.job import Job
from causalq.graph.intrinsic import Intrinsic
from causalq.graph.mixed import Graph
from causalq.model.causal_model import CausalModel
from causalq.model.parameters import QTables
from causalq.model.query import Query, notation
from causalq.model.table import Array, Table
from causalq.results.effect import QTable, frozen

_LOST_IN_Q = 1e-12  # a last state is 1 minus the others, so a smaller probability keeps under four digits

HeadTables = list[tuple[Intrinsic, Table | None]]


def listed_q(job: Job, tables: HeadTables) -> tuple[QTable, ...]:
    graph, found = job.model.graph, []
    for intrinsic, table in tables:
        head, tail = graph.sort(intrinsic.head), graph.sort(intrinsic.tail - job.question.held)
        values = np.empty(0) if table is None else table.flat(tail + head)
        found.append(QTable(head, tail, frozen(values.reshape(prod(job.model.sizes[v] for v in tail), -1))))
    return tuple(found)


def result_model(job: Job, result: Graph, tables: HeadTables, p: Array | None) -> CausalModel:
    """Its treatments are fixed nodes, but for those that were held at one state."""
    model, held = job.model, job.question.held
    fixed = job.joint.do - held
    arrows = [(tail, head) for tail, head in result.directed if tail not in held]
    graph = Graph(model.graph.sort(fixed | job.joint.target), arrows, result.bidirected, fixed)
    title = notation(Query(graph.random, model.graph.sort(job.joint.do), (), {}), {v: job.query.at[v] for v in held})
    caveats = []
    if p is not None and _least_positive(p) < _LOST_IN_Q:
        caveats.append(f"may lose a probability below {_LOST_IN_Q}, since q gives a last state as 1 minus the others")
    if job.query.given:
        caveats.append(f"holds the joint effect {title}")
    return CausalModel(
        graph,
        {v: model.states[v] for v in graph.nodes},
        parameters=QTables(graph, {intrinsic.head: table for intrinsic, table in tables if table is not None}),
        name=title,
        description=f"Computed from {model.name}" if model.name else "",
        caveats=tuple(caveats),
    )


def _least_positive(p: Array) -> float:
    values = np.asarray(p)
    return float(values.min(initial=1.0, where=values > 0))
