"""Say which tables a model needs and which it has, and compare elimination orders."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from causalq import progress
from causalq.engine.eid import plan_eid
from causalq.engine.reparameterize import all_heads, uniform
from causalq.engine.validation import THOROUGH_CELLS, check_districts
from causalq.errors import InputError
from causalq.formats.native import json_file, yaml_file
from causalq.formats.native.layout import document_of
from causalq.graph.intrinsic import listed_intrinsic_sets
from causalq.graph.mixed import Graph
from causalq.graph.walks import Nodes
from causalq.model.causal_model import CausalModel, Cpts
from causalq.model.measurements import require_states
from causalq.model.notation import key_text, parse_definition
from causalq.model.table import Sizes
from causalq.pipeline.job import checked_order
from causalq.planning.exact import least_width
from causalq.planning.memory import memory_limit
from causalq.planning.orders import portfolio
from causalq.planning.plan import Plan, make_plan
from causalq.planning.scopes import cells
from causalq.planning.search import Search
from causalq.planning.width import overall, step_widths
from causalq.questions.intervention import Intervention
from causalq.results.structure import Head, Order, Parameterization, Step, Validation, Widths
from causalq.words import listing
lazy from causalq.data.expressions.syntax import Expression

_GUIDE = """\
One table for each head, keyed 'head | tail'. A number is the probability that the
head takes the states named in the comment, given the tail. These placeholders make
every cell equally likely; replace them. The tables of a district must fit together,
and 'causalq check FILE' says whether they do."""


def parameterization(model: CausalModel) -> Parameterization:
    require_states(model, model.graph.nodes, "q parameters")
    graph = model.graph
    sizes = model.sizes
    heads = tuple(
        Head(graph.sort(s.nodes), graph.sort(s.head), graph.sort(s.tail), s.count(sizes)) for s in all_heads(model)
    )
    return Parameterization(sum(head.count for head in heads), model.saturated, heads)


def template_text(model: CausalModel, format: str) -> str:
    require_states(model, model.graph.nodes, "q parameters")
    if model.ends:
        raise InputError(f"{model.place}a template has q, and a model with events or censoring takes 'cpt' instead")
    model = uniform(model)
    document = document_of(model)
    if format == "json":
        return json_file.dump(document)
    comments: dict[tuple[str, ...], str] = {("q",): _GUIDE}
    assert model.parameters is not None
    for head, key in zip(model.parameters.tables, document["q"], strict=True):
        names = model.graph.sort(head)
        states = (f"{v} = {listing(model.states[v][:-1], last='or')}" for v in names)
        varies = f"; in a row, {names[-1]} varies fastest" if sum(model.sizes[v] > 2 for v in names) > 1 else ""
        comments["q", key] = listing(states, 12) + varies
    return yaml_file.dump(document, comments)


def validation(model: CausalModel, checked_whole: bool) -> Validation:
    graph = model.graph
    for name, text in map(parse_definition, model.define):
        Expression(text, f"the definition of {name}")
    for text in model.where:
        Expression(text, "the filter")
    partly = [] if checked_whole else check_districts(model, THOROUGH_CELLS, parts=True)
    return Validation(
        variables=len(graph.nodes),
        directed=len(graph.directed),
        bidirected=len(graph.bidirected),
        districts=len(graph.districts),
        numbers=model.kind,
        missing=_missing(model),
        unchecked=tuple(model.full_graph.sort(district) for district in partly),
    )


def _missing(model: CausalModel) -> tuple[str, ...] | None:
    if model.parameters is None:
        return ()
    graph = model.parameters.graph
    tables = model.parameters.tables
    if isinstance(model.parameters, Cpts):
        return tuple(key_text([v], graph.sort(graph.parents[v])) for v in graph.random if v not in tables)
    sets = listed_intrinsic_sets(graph)
    if sets is None:
        return None
    absent = (s for s in sets if s.head not in tables and s.count(model.sizes))
    return tuple(key_text(graph.sort(s.head), graph.sort(s.tail)) for s in absent)


# All times are by the planner's fixed tariff.
_COUNTING_SECONDS = 0.4  # to count the heads of one order
_PLANNING_SECONDS = 2.0  # to choose the forms of one order
_PORTFOLIO_SECONDS = 4.0  # for all the built-in orders
_HEURISTIC_SECONDS = 1.0  # for one of them to find its order
_SECONDS_PER_STEP = 1e-4  # added to those for each variable, so that long graphs are not cut short
_RATING_SECONDS_PER_STEP = 5e-5
_PROVED_PATIENCE = 20  # times the usual counting, so that an order proved narrowest gets its exact width


def compared_orders(model: CausalModel, question: Intervention, orders: Sequence[Sequence[str]], exact: bool) -> Widths:
    require_states(model, question.graph.nodes, "width")
    graph = question.graph
    nodes = question.summed
    sizes = {**model.sizes, **dict.fromkeys(question.held, 1)}
    rated = []
    notes = []
    for names in orders:
        order, skipped = checked_order(model, names, nodes)
        notes += skipped
        rated.append(_rate("given", make_plan(graph, order, sizes), sizes))
    rated += _built_in(graph, nodes, sizes, _own_plan(model, question))
    best = min(rated, key=lambda order: (_narrowness(order), order.cost))
    optimal = len(nodes) < 2
    if exact and not optimal:
        least, optimal = least_width(graph, best.order, sizes)
        searched = _rate("exact", make_plan(graph, least, sizes), sizes, patience=_PROVED_PATIENCE if optimal else 1)
        if _narrowness(searched) < _narrowness(best):
            rated.append(searched)
            best = searched
        if not optimal:
            notes.append("the search for the least width ran out of time; the best order found is not proved optimal")
    return Widths(question.query, tuple(rated), best, optimal, tuple(notes))


def _narrowness(order: Order) -> tuple[float, bool]:
    return round(order.width, 9), order.width_is_bound


def _own_plan(model: CausalModel, question: Intervention) -> Plan | None:
    """Return the plan of `eid` if it sums out hidden nodes that have numbers of their own, and else None."""
    if not model.hides_numbers:
        return None
    return plan_eid(question.source(model), question.joint, memory_limit(None))


def _built_in(graph: Graph, nodes: Nodes, sizes: Sizes, own: Plan | None) -> Iterator[Order]:
    """Yield the order that `eid` would take, and then each heuristic's."""
    if own is None:
        plan = Search(graph, nodes, sizes, memory_limit(None), "auto", subtracts=True, narrowest=True).free()
    else:
        plan = make_plan(graph, [v for v in own.order if v in nodes], sizes, counting_seconds=_PLANNING_SECONDS)
    chosen = _rate("chosen", plan, sizes)
    yield chosen if own is None else replace(chosen, cost=own.seconds, memory=own.memory)
    if len(nodes) < 2:
        return
    known = {chosen.order: chosen}
    spent = _rating_seconds(plan, chosen)
    for proposal in portfolio(graph, nodes, sizes, lambda: _HEURISTIC_SECONDS + _SECONDS_PER_STEP * len(nodes)):
        spent += proposal.seconds
        if proposal.order is None:
            continue
        if proposal.order not in known:
            plan = make_plan(graph, proposal.order, sizes, counting_seconds=_PLANNING_SECONDS)
            known[proposal.order] = _rate(proposal.name, plan, sizes)
            spent += _rating_seconds(plan, known[proposal.order])
        yield replace(known[proposal.order], name=proposal.name)
        progress.report("Comparing orders", spent / _PORTFOLIO_SECONDS)
        if spent > _PORTFOLIO_SECONDS:
            return


def _rate(name: str, plan: Plan, sizes: Sizes, patience: float = 1) -> Order:
    widths = step_widths(plan, sizes, patience * _COUNTING_SECONDS + _SECONDS_PER_STEP * len(plan.steps))
    steps = []
    for step, width in zip(plan.steps, widths, strict=True):
        parameters = round(cells(width.bits)) if width.parameters is None else width.parameters
        steps.append(Step(step.variable, parameters, width.bits, width.is_bound, "head" if step.by_head else "table"))
    widest = overall(widths)
    return Order(name, plan.order, widest.bits, widest.is_bound, plan.seconds, plan.memory, tuple(steps))


def _rating_seconds(plan: Plan, rated: Order) -> float:
    seconds = plan.planning_seconds + _RATING_SECONDS_PER_STEP * len(plan.steps)
    return seconds + _COUNTING_SECONDS if rated.width_is_bound else seconds
