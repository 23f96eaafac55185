"""Run EID for a query, and lay the result out in the user's terms."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import islice
from math import inf, prod

import numpy as np

from causalq import limits
from causalq.answers.job import Job
from causalq.engine.contraction import unchanged
from causalq.engine.eid import Representation, eid
from causalq.engine.evidence import Scale, Sliced, table_at
from causalq.engine.sources import source_under
from causalq.errors import LimitError
from causalq.graph.intrinsic import Intrinsic
from causalq.graph.mixed import Graph
from causalq.identify.hedge import NodeQuery
from causalq.model.causal_model import CausalModel
from causalq.model.frozen import FrozenMap
from causalq.model.notation import setting_text
from causalq.model.open_rows import differ, open_tables, row_states, with_second_fit
from causalq.model.parameters import QTables
from causalq.model.query import Query, indices, nodes_of, notation
from causalq.model.table import ONE, Array, Table
from causalq.planning.plan import final_bits
from causalq.results.effect import Effect, QTable, frozen
from causalq.results.model import Model, core_of, wrap
from causalq.words import amount, listing, shortened


def answer(job: Job, name_open_rows: bool = True) -> Effect:
    """What depends on rows that the model leaves open is undefined."""
    effect = _answer(job)
    second = job.at_second_fit()
    if second is None:
        return effect
    other = _answer(second)
    if effect.p is not None and other.p is not None:
        p = _where_agreed(effect.p, other.p)
        if name_open_rows and np.any(np.ma.getmaskarray(p) != np.ma.getmaskarray(effect.p)):
            effect = replace(effect, notes=(*effect.notes, _open_note(job)))
        effect = replace(effect, p=p)
    if effect.q and other.q and effect.model and other.model:
        pairs = zip(effect.q, other.q, strict=True)
        q = tuple(replace(table, values=_where_agreed(table.values, rival.values)) for table, rival in pairs)
        effect = replace(effect, q=q, model=wrap(with_second_fit(core_of(effect.model), core_of(other.model))))
    return effect


def _where_agreed(first: Array, second: Array) -> Array:
    values = np.ma.getdata(first)
    undefined = np.ma.getmaskarray(first) | np.ma.getmaskarray(second) | differ(values, np.ma.getdata(second))
    return frozen(values, undefined)


def _open_note(job: Job) -> str:
    examples = listing(islice(_open_rows_used(job), 3))
    which = f", such as those of {examples}" if examples else ""
    return f"the data behind this model left some numbers open{which}; a row that depends on them is undefined"


def _open_rows_used(job: Job) -> Iterator[str]:
    held = {name: state for name, state in job.query.at.items() if name in job.joint.do}
    for table in open_tables(job.model):
        if job.districts_used.isdisjoint(table.head):
            continue
        head = ", ".join(table.head)
        for row in table.open_rows:
            states = row_states(job.model, table.tail, row)
            if all(held.get(name, state) == state for name, state in states):
                yield f"{head} at ({setting_text(states)})" if states else head


def _answer(job: Job) -> Effect:
    model, notes, scale = job.model, list(job.notes), Scale()
    result = eid(job.plan, job.source, tidy=scale if isinstance(job.source, Sliced) else unchanged)
    tables, saved = (None, None) if job.heads is None else _q_representation(job, job.heads, result)
    if tables is None:
        notes.append("q has too many heads or numbers to list, so only the probability table is given")
    if not job.listable:
        size = (
            f"has {amount(job.rows)} rows"
            if job.rows > limits.LISTED_ROWS
            else f"comes from 2^{final_bits(job.plan):.0f} cells"
        )
        notes.append(f"the probability table {size}, too many to list, so only q is given")
    p = _probabilities(job, result.table(job.evidence, scale), scale, notes) if job.listable else None
    axes = FrozenMap({v: model.states[v] for v in job.axes})
    return Effect(job.query, axes, p, tables, saved, job.order, job.width.bits, job.width.is_bound, tuple(notes))


def _probabilities(job: Job, joint: Table, scale: Scale, notes: list[str]) -> Array:
    query, sizes, at = job.query, job.model.sizes, indices(job.model, job.query)
    chance, exponent = _denominator(job, joint, scale, at)
    undefined = chance.spread(job.axes, sizes) <= 0
    if job.joint.do != frozenset(query.do):
        undefined = undefined | (_chance_of_conditions(job, at, notes).spread(job.axes, sizes) <= 0)
    if undefined.any():
        cell = np.unravel_index(undefined.argmax(), undefined.shape)
        states = {**query.at, **{v: job.model.states[v][i] for v, i in zip(job.axes, cell, strict=True)}}
        example = notation(Query(query.given, query.do, (), {}), states)
        notes.append(f"a row whose condition cannot occur is undefined; for example, {shortened(example)} is 0")
    ratio = np.divide(
        joint.at(at).spread(job.axes, sizes),
        chance.spread(job.axes, sizes),
        out=np.zeros(undefined.shape),
        where=~undefined,
    )
    return frozen(np.clip(np.ldexp(ratio, scale.exponent - exponent), 0.0, 1.0), undefined)


def _denominator(job: Job, joint: Table, scale: Scale, at: Mapping[str, int]) -> tuple[Table, int]:
    """The chance of the conditions that did not become treatments, with its exponent."""
    conditions = job.joint.target.difference(job.query.target)
    if not conditions:
        return ONE, 0
    if job.evidence.keys().isdisjoint(job.query.target):
        return joint.sum_out(job.query.target), scale.exponent
    source = source_under(job.model, job.joint.do, at)
    found = table_at(source, NodeQuery(conditions, job.joint.do), at, job.memory, inf)
    if found is None:
        raise LimitError("the chance of the conditions needs too much memory; give fewer conditions")
    return found[0], found[1].exponent


def _chance_of_conditions(job: Job, at: Mapping[str, int], notes: list[str]) -> Table:
    from causalq.engine.conditioning import possible

    source = source_under(job.model, job.query.do, at)
    chance = possible(source, nodes_of(job.query), at, job.memory)
    if chance is None:
        notes.append("whether each condition can occur was too costly to work out; a row means nothing where it cannot")
    return chance or ONE


def _q_representation(job: Job, sets: list[Intrinsic], result: Representation) -> tuple[tuple[QTable, ...], Model]:
    model, sizes, graph, held = job.model, job.source.sizes, result.graph, job.source.at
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
