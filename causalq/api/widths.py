"""Compare elimination orders."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

from causalq import progress
from causalq.answers.job import checked_order
from causalq.api.arguments import Names, Variables, names_in, query_in
from causalq.engine.sources import source_under
from causalq.errors import InputError
from causalq.graph.mixed import Graph
from causalq.graph.walks import Nodes
from causalq.identify.hedge import NodeQuery, identified, star_graph
from causalq.model.causal_model import CausalModel
from causalq.model.query import indices, nodes_of
from causalq.model.table import Sizes
from causalq.planning.exact import least_width
from causalq.planning.memory import memory_limit
from causalq.planning.orders import portfolio
from causalq.planning.plan import Plan, make_plan
from causalq.planning.scopes import cells
from causalq.planning.search import Search, plan_for
from causalq.planning.width import overall, step_widths
from causalq.results.model import Model, core_of
from causalq.results.structure import Order, Step, Widths

_COUNTING_SECONDS = 0.4  # for each order
_PORTFOLIO_SECONDS = 4.0


def width(
    model: Model,
    target: Variables = (),
    *,
    do: Variables = (),
    given: Variables = (),
    orders: Iterable[Names] = (),
    exact: bool = False,
) -> Widths:
    """The binary width of a query under each of `orders` and under the built-in ones. It needs only the graph.

    `exact` searches for the narrowest order of all, which it can prove for about 20 eliminated variables.
    Raises NotIdentifiableError if the query has no answer.
    """
    core = core_of(model)
    query = query_in(core, target, do, given)
    held = indices(core, query)
    joint = identified(core.graph, nodes_of(query))
    graph = star_graph(core.graph, joint)
    nodes = frozenset(graph.random) - joint.target
    sizes = {**core.sizes, **{v: 1 for v in held if v in joint.do}}
    orders = [orders] if isinstance(orders, str) else list(orders or ())
    if len(nodes) > 1 and all(isinstance(order, str) for order in orders) and orders:
        raise InputError("'orders' is a list of orders, each a list of names, as in orders=[['a', 'b']]")
    checked = [checked_order(core, names_in(order), nodes) for order in orders]
    notes = [note for _, found in checked for note in found]
    rated = [_rate("given", make_plan(graph, order, sizes), sizes)[0] for order, _ in checked]
    rated += _built_in(graph, nodes, sizes, _own_plan(core, joint, held))
    best, optimal = min(rated, key=_narrowness), len(nodes) < 2
    if exact and not optimal:
        order, optimal = least_width(graph, best.order, sizes)
        found = _rate("exact", make_plan(graph, order, sizes), sizes, patience=20 if optimal else 1)[0]
        if _narrowness(found)[:2] < _narrowness(best)[:2]:
            rated.append(best := found)
        if not optimal:
            notes.append("the search for the least width ran out of time; the best order found is not proved optimal")
    return Widths(query, tuple(rated), best, optimal, tuple(notes))


def _narrowness(order: Order) -> tuple[float, bool, float]:
    return round(order.width, 9), order.width_is_bound, order.cost


def _own_plan(model: CausalModel, joint: NodeQuery, held: Mapping[str, int]) -> Plan | None:
    """The plan of `eid`, where it sums out hidden nodes that have numbers of their own."""
    if not model.hides_numbers:
        return None
    return plan_for(source_under(model, joint.do, held), joint, memory_limit(None))


def _built_in(graph: Graph, nodes: Nodes, sizes: Sizes, own: Plan | None) -> Iterator[Order]:
    """The order that `eid` would take, then each heuristic's."""
    if own is None:
        plan = Search(graph, nodes, sizes, memory_limit(None), "auto", subtracts=True).free()
    else:
        plan = make_plan(graph, [v for v in own.order if v in nodes], sizes, counting_seconds=2.0)
    chosen, spent = _rate("chosen", plan, sizes)
    yield replace(chosen, cost=own.seconds, memory=own.memory) if own else chosen
    known = {chosen.order: chosen}
    for proposal in portfolio(graph, nodes, sizes, lambda: 1.0 + 1e-4 * len(nodes)) if len(nodes) > 1 else ():
        spent += proposal.seconds
        if proposal.order is None:
            continue
        if proposal.order not in known:
            plan = make_plan(graph, proposal.order, sizes, counting_seconds=2.0)
            known[proposal.order], seconds = _rate(proposal.name, plan, sizes)
            spent += seconds
        yield replace(known[proposal.order], name=proposal.name)
        progress.report("Comparing orders", spent / _PORTFOLIO_SECONDS)
        if spent > _PORTFOLIO_SECONDS:
            return


def _rate(name: str, plan: Plan, sizes: Sizes, patience: float = 1) -> tuple[Order, float]:
    order = plan.order
    widths = step_widths(plan, sizes, patience * _COUNTING_SECONDS + 1e-4 * len(order))
    steps = tuple(
        Step(
            step.variable,
            round(cells(found.bits)) if found.parameters is None else found.parameters,
            found.bits,
            found.is_bound,
            "head" if step.by_head else "table",
        )
        for step, found in zip(plan.steps, widths, strict=True)
    )
    widest = overall(widths)
    rated = Order(name, order, widest.bits, widest.is_bound, plan.seconds, plan.memory, steps)
    return rated, plan.planning_seconds + 5e-5 * len(order) + _COUNTING_SECONDS * widest.is_bound
