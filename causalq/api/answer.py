"""Run EID for a query, and lay the result out in the user's terms."""

from __future__ import annotations

from collections.abc import Mapping
from math import log2, prod
from typing import NamedTuple

import numpy as np

from causalq import limits
from causalq.api.arguments import Names, checked_order
from causalq.engine.eid import TABULATED_BITS, Representation, eid, plan_for, star_graph
from causalq.engine.plan import Forms, Plan, final_bits, make_plan
from causalq.engine.sources import Source, source_of
from causalq.engine.width import Width, width_of
from causalq.errors import LimitError
from causalq.graph.intrinsic import listed_intrinsic_sets
from causalq.graph.mixed import Graph
from causalq.identify.hedge import Question, relevant
from causalq.model.causal_model import CausalModel
from causalq.model.frozen import FrozenMap
from causalq.model.parameters import QTables
from causalq.model.query import Query, indices, notation, question_of
from causalq.model.table import ONE, Array, Table
from causalq.results.effect import Effect, QTable, frozen
from causalq.results.model import Model, wrap
from causalq.words import amount, in_bytes


class Job(NamedTuple):
    """A query that is planned and known to fit. `joint` is the unconditional effect that EID computes for it."""

    model: CausalModel
    query: Query
    joint: Question
    source: Source
    plan: Plan
    order: tuple[str, ...]
    width: Width
    memory: float
    notes: list[str]

    @property
    def axes(self) -> tuple[str, ...]:
        query = self.query
        return tuple(v for v in query.do + query.given + query.target if v not in query.at)


def prepare(
    model: CausalModel, query: Query, joint: Question, order: Names | None, memory: float, forms: Forms = "auto"
) -> Job:
    notes: list[str] = []
    if order is not None:
        order, notes = checked_order(model, order, relevant(model.graph, joint) - joint.target)
    source = source_of(model, {v: state for v, state in indices(model, query).items() if v in joint.do})
    plan = plan_for(source, joint, memory, order, forms)
    observed = tuple(v for v in plan.order if v not in model.latent)
    seen = plan
    if len(observed) < len(plan.steps):
        seen = make_plan(star_graph(model.graph, joint), observed, source.sizes, "table")
    width = width_of(seen, source.sizes, plan.seconds)
    if plan.memory > memory:
        raise _refusal(query, plan, width, memory, forced=bool(order))
    return Job(model, query, joint, source, plan, observed, width, memory, notes)


def _refusal(query: Query, plan: Plan, width: Width, memory: float, forced: bool) -> LimitError:
    first = "leave out --order, so that a better one is chosen" if forced else "ask for fewer targets"
    return LimitError(
        f"{query} needs about {in_bytes(plan.memory)} of memory, over the limit of {in_bytes(memory)}. Its width is "
        f"{'at most ' * width.is_bound}{width.bits:.1f} under {'the given order' if forced else 'the best order found'}"
        f", and each unit of width doubles the need. What would help: {first}; hold treatments at one state "
        "(--do x=1); intervene nearer to the targets; or raise --max-memory. 'causalq width' shows the costliest step"
    )


def answer(job: Job) -> Effect:
    model, query, notes = job.model, job.query, list(job.notes)
    cells = prod(model.sizes[v] for v in job.axes)
    widest = final_bits(job.plan)
    at = indices(model, query)
    whole = cells * prod(model.sizes[v] for v in query.target if v in at and query.given)
    listable = cells <= limits.LISTED_ROWS and max(widest, log2(whole)) <= TABULATED_BITS
    result = eid(job.plan, job.source)
    tables, saved = _q_representation(job, result)
    if tables is None and not listable:
        raise LimitError(f"the answer to {query} is too large to list, as a table or as q; ask for fewer variables")
    if tables is None:
        notes.append("q has too many heads or numbers to list, so only the probability table is given")
    if not listable:
        size = f"has {amount(cells)} rows" if cells > limits.LISTED_ROWS else f"comes from one of 2^{widest:.0f} cells"
        notes.append(f"the probability table {size}, too many to list, so only q is given")
    p = _probabilities(job, result, at, notes) if listable else None
    axes = FrozenMap({v: model.states[v] for v in job.axes})
    return Effect(query, axes, p, tables, saved, job.order, job.width.bits, job.width.is_bound, tuple(notes))


def _probabilities(job: Job, result: Representation, at: Mapping[str, int], notes: list[str]) -> Array:
    query, sizes = job.query, job.model.sizes
    if not query.given:
        return frozen(np.clip(result.table(at).spread(job.axes, sizes), 0.0, 1.0))
    joint = result.table({v: state for v, state in at.items() if v in query.given})
    chance = joint.sum_out(query.target)
    undefined = chance.spread(job.axes, sizes) <= 0
    if job.joint.do != frozenset(query.do):
        undefined = undefined | (_chance_of_conditions(job, at, notes).spread(job.axes, sizes) <= 0)
    if undefined.any():
        cell = np.unravel_index(undefined.argmax(), undefined.shape)
        states = {**query.at, **{v: job.model.states[v][i] for v, i in zip(job.axes, cell, strict=True)}}
        example = notation(Query(query.given, query.do, (), {}), states)
        notes.append(f"a row whose condition cannot occur is undefined; for example, {example} is 0")
    return frozen(np.clip(joint.over(chance, 0.0).at(at).spread(job.axes, sizes), 0.0, 1.0), undefined)


def _chance_of_conditions(job: Job, at: Mapping[str, int], notes: list[str]) -> Table:
    from causalq.engine.conditioning import possible

    source = source_of(job.model, {v: state for v, state in at.items() if v in job.query.do})
    chance = possible(source, question_of(job.query), at, job.memory)
    if chance is None:
        notes.append("whether each condition can occur was too costly to work out; a row means nothing where it cannot")
    return chance or ONE


def _q_representation(job: Job, result: Representation) -> tuple[tuple[QTable, ...] | None, Model | None]:
    model, sizes, graph = job.model, job.source.sizes, result.graph
    sets = listed_intrinsic_sets(graph)
    if sets is None or sum(intrinsic.count(sizes) for intrinsic in sets) > limits.LISTED_NUMBERS:
        return None, None
    held = job.source.at
    listed, tables = [], {}
    for intrinsic, table in result.q(sets):
        head, tail = model.graph.sort(intrinsic.head), model.graph.sort(intrinsic.tail.difference(held))
        values = np.empty(0) if table is None else table.flat(tail + head)
        listed.append(QTable(head, tail, frozen(values.reshape(prod(sizes[v] for v in tail), -1))))
        if table is not None:
            tables[intrinsic.head] = table
    fixed = job.joint.do.difference(held)
    arrows = [edge for edge in graph.directed if edge[0] not in held]
    graph = Graph(model.graph.sort(fixed | job.joint.target), arrows, graph.bidirected, fixed)
    states = {v: job.query.at[v] for v in held}
    title = notation(Query(graph.random, model.graph.sort(job.joint.do), (), {}), states)
    declared = {v: model.states[v] for v in graph.nodes}
    description = f"Computed from {model.name}" if model.name else ""
    saved = CausalModel(graph, declared, parameters=QTables(graph, tables), name=title, description=description)
    return tuple(listed), wrap(saved)
