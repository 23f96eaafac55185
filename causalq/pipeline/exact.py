"""Run EID for a query, and lay the result out in the user's terms: a table, q, and a model that can be saved."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import islice
from math import inf, prod

import numpy as np

from causalq import limits
from causalq.engine.contraction import unchanged
from causalq.engine.eid import eid
from causalq.engine.evidence import MAY_UNDERFLOW, Scale, Sliced, table_at
from causalq.engine.mobius import q_from
from causalq.errors import LimitError
from causalq.graph.intrinsic import Intrinsic
from causalq.graph.mixed import Graph
from causalq.graph.walks import Nodes
from causalq.identify.hedge import NodeQuery
from causalq.model.causal_model import CausalModel, QTables
from causalq.model.frozen import FrozenMap
from causalq.model.notation import setting_text
from causalq.model.open_rows import differ, open_tables, row_states, with_second_fit
from causalq.model.query import Query, indices, nodes_of, notation
from causalq.model.table import ONE, Array, Sizes, Table
from causalq.pipeline.job import Job, measured_width, prepare
from causalq.pipeline.request import Request
from causalq.planning.counting import surely_too_many
from causalq.planning.plan import final_bits, largest_table
from causalq.planning.width import Width
from causalq.questions.intervention import Intervention
from causalq.results.deferred import deferred
from causalq.results.effect import Effect, QTable, frozen
from causalq.results.model import Model, core_of, wrap
from causalq.words import amount, listing, shortened
lazy from causalq.engine.conditioning import possible, unseen_part

# Turn the result of EID into q tables, and into a model that can be saved or asked again.

_LOST_IN_Q = 1e-12  # a last state is 1 minus the others, so a smaller probability keeps under four digits

HeadTables = list[tuple[Intrinsic, Table | None]]


def listed_q(model: CausalModel, held: Nodes, tables: HeadTables) -> tuple[QTable, ...]:
    graph = model.graph
    q_tables = []
    for intrinsic, table in tables:
        head = graph.sort(intrinsic.head)
        tail = graph.sort(intrinsic.tail - held)
        values = np.empty(0) if table is None else table.flat(tail + head)
        q_tables.append(QTable(head, tail, frozen(values.reshape(prod(model.sizes[v] for v in tail), -1))))
    return tuple(q_tables)


def result_model(
    model: CausalModel, query: Query, joint: NodeQuery, result: Graph, tables: HeadTables, p: Array | None
) -> CausalModel:
    """Return a result as a model whose treatments are fixed nodes, except those that were held at one state."""
    held = joint.do.intersection(query.at)
    fixed = joint.do - held
    arrows = [(tail, head) for tail, head in result.directed if tail not in held]
    graph = Graph(model.graph.sort(fixed | joint.target), arrows, result.bidirected, fixed)
    title = notation(Query(graph.random, model.graph.sort(joint.do), (), {}), {v: query.at[v] for v in held})
    caveats = []
    if p is not None and _least_positive(p) < _LOST_IN_Q:
        caveats.append(f"may lose a probability below {_LOST_IN_Q}, since q gives a last state as 1 minus the others")
    if query.given:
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


def where_agreed(first: Array, second: Array) -> Array:
    values = np.ma.getdata(first)
    undefined = np.ma.getmaskarray(first) | np.ma.getmaskarray(second) | differ(values, np.ma.getdata(second))
    return frozen(values, undefined)


def q_where_agreed(first: Sequence[QTable], second: Sequence[QTable]) -> tuple[QTable, ...]:
    pairs = zip(first, second, strict=True)
    return tuple(replace(table, values=where_agreed(table.values, other.values)) for table, other in pairs)


def tabulated_q(
    model: CausalModel, question: Intervention, first: Table, second: Table
) -> tuple[tuple[QTable, ...], Model]:
    """Return the q and the model of a joint table in two fits. Its graph has an arrow wherever one can be."""
    query = question.query
    joint = NodeQuery(frozenset(query.target + query.given) - question.joint.do, question.joint.do)
    fixed = model.graph.sort(joint.do - question.held)
    targets = model.graph.sort(joint.target)
    order = fixed + targets
    graph = Graph(order, [(a, b) for i, b in enumerate(order) for a in order[:i] if b in targets], fixed=fixed)
    best, other = (_conditionals(graph, table, model.sizes) for table in (first, second))
    q = q_where_agreed(listed_q(model, question.held, best), listed_q(model, question.held, other))
    models = (result_model(model, query, joint, graph, tables, first.values) for tables in (best, other))
    return q, wrap(with_second_fit(*models))


def _conditionals(graph: Graph, joint: Table, sizes: Sizes) -> HeadTables:
    margin = Table.of(graph.nodes, [sizes[v] for v in graph.nodes], np.array(joint.spread(graph.nodes, sizes)))
    tables: HeadTables = []
    for node in reversed(graph.random):
        intrinsic = Intrinsic.of(graph, frozenset((node,)))
        rest = margin.sum_out((node,))
        q = q_from(margin.without_last((node,)), rest, intrinsic, sizes) if sizes[node] > 1 else None
        tables.insert(0, (intrinsic, q))
        margin = rest
    return tables


TOO_MANY_HEADS = "q has too many heads or numbers to list, so only the probability table is given"
_OF_THE_JOINT = ("q", "model", "order", "width", "width_is_bound")


def answer(job: Job, name_open_rows: bool = True) -> Effect:
    """Run a job and return its effect. A number that depends on a row that the model leaves open is undefined."""
    effect = _answer(job)
    second = job.at_second_fit()
    if second is None:
        return effect
    other = _answer(second)
    if effect.p is not None and other.p is not None:
        p = where_agreed(effect.p, other.p)
        if name_open_rows and np.any(np.ma.getmaskarray(p) != np.ma.getmaskarray(effect.p)):
            effect = replace(effect, notes=(*effect.notes, _open_note(job)))
        effect = replace(effect, p=p)
    if effect.q is not None and other.q is not None and effect.model is not None and other.model is not None:
        model = with_second_fit(core_of(effect.model), core_of(other.model))
        effect = replace(effect, q=q_where_agreed(effect.q, other.q), model=wrap(model))
    return effect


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
    notes = list(job.notes)
    scale = Scale()
    result = eid(job.plan, job.source, rescale=scale if isinstance(job.source, Sliced) else unchanged)
    if job.heads is None and not job.is_table_only:
        notes.append(TOO_MANY_HEADS)
    tables = None if job.heads is None else list(result.q(job.heads))
    p = None
    if job.listable:
        p = _probabilities(job, result.table(job.evidence, scale), scale, notes)
        if scale.is_fragile:
            notes.append(MAY_UNDERFLOW)
    else:
        notes.append(f"the probability table {_size_in_words(job)}, too many to list, so only q is given")
    return Effect(
        query=job.query,
        axes=FrozenMap({v: job.model.states[v] for v in job.axes}),
        p=p,
        q=None if tables is None else listed_q(job.model, job.question.held, tables),
        model=None if tables is None else wrap(result_model(job.model, job.query, job.joint, result.graph, tables, p)),
        order=job.order,
        width=job.width.bits,
        width_is_bound=job.width.is_bound,
        notes=tuple(notes),
        largest_table=largest_table(job.plan) if job.source.is_sliced else None,
    )


def _size_in_words(job: Job) -> str:
    if job.rows > limits.LISTED_ROWS:
        return f"has {amount(job.rows)} rows"
    return f"comes from 2^{final_bits(job.plan):.0f} cells"


def _probabilities(job: Job, joint: Table, scale: Scale, notes: list[str]) -> Array:
    query = job.query
    sizes = job.model.sizes
    at = indices(job.model, job.query)
    probability, exponent = _denominator(job, joint, scale, at)
    undefined = probability.spread(job.axes, sizes) <= 0
    if job.joint.do != frozenset(query.do):
        undefined = undefined | (_probability_of_conditions(job, at, notes).spread(job.axes, sizes) <= 0)
    if undefined.any():
        cell = np.unravel_index(undefined.argmax(), undefined.shape)
        states = {**query.at, **{v: job.model.states[v][i] for v, i in zip(job.axes, cell, strict=True)}}
        example = notation(Query(query.given, query.do, (), {}), states)
        notes.append(f"a row whose condition cannot occur is undefined; for example, {shortened(example)} is 0")
    ratio = np.divide(
        joint.at(at).spread(job.axes, sizes),
        probability.spread(job.axes, sizes),
        out=np.zeros(undefined.shape),
        where=~undefined,
    )
    return frozen(np.clip(np.ldexp(ratio, scale.exponent - exponent), 0.0, 1.0), undefined)


def _denominator(job: Job, joint: Table, scale: Scale, at: Mapping[str, int]) -> tuple[Table, int]:
    """Return the probability of the conditions that did not become treatments, with its binary exponent."""
    conditions = job.joint.target.difference(job.query.target)
    if not conditions:
        return ONE, 0
    if job.evidence.keys().isdisjoint(job.query.target):
        return joint.sum_out(job.query.target), scale.exponent
    source = job.question.source(job.model)
    computed = table_at(source, NodeQuery(conditions, job.joint.do), at, job.memory, inf, job.model.memo)
    if computed is None:
        raise LimitError("the probability of the conditioning values needs too much memory; give fewer conditions")
    table, own_scale = computed
    return table, own_scale.exponent


def _probability_of_conditions(job: Job, at: Mapping[str, int], notes: list[str]) -> Table:
    probability = possible(job.model, unseen_part(nodes_of(job.query), job.joint), at, job.memory)
    if probability is None:
        notes.append("whether each condition can occur was too costly to work out; a row means nothing where it cannot")
        return ONE
    return probability


def unchecked_notes(model: CausalModel, used: Iterable[str], unchecked: Iterable[Nodes]) -> list[str]:
    names = frozenset(used)
    for district in unchecked:
        if not names.isdisjoint(district):
            return [
                "q was checked for negative probabilities only where this query uses it: the district of "
                f"{listing(model.full_graph.sort(district), 4)} is too large or incomplete to check whole"
            ]
    return []


def exact_effect(model: CausalModel, question: Intervention, request: Request) -> Effect:
    """Answer a plain question from a model's own numbers, with no means and no contrasts."""
    job = prepare(model, question, request, lazily=True)
    job.notes.extend(unchecked_notes(model, job.plan.graph.random, request.unchecked))
    effect = answer(job)
    return deferred(effect, _OF_THE_JOINT, partial(_of_the_joint, job, request)) if job.is_table_only else effect


def _of_the_joint(job: Job, request: Request) -> Effect:
    """Return the joint effect of targets and conditions, by a plan of its own unless its q is surely too large."""
    if not surely_too_many(job.plan.graph, job.joint.target, job.model.sizes):
        with suppress(LimitError):
            whole = prepare(job.model, job.question, request)
            if whole.heads is not None:
                return answer(whole)
    return bare_effect(job.query, job.order, measured_width(job.model, job.question, job.order, job.plan.seconds))


def bare_effect(query: Query, order: tuple[str, ...], width: Width) -> Effect:
    """Return an effect that has its elimination order and width, but no table and no q."""
    return Effect(query, {}, None, None, None, order, width.bits, width.is_bound, ())
