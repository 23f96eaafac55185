"""Ask the graph alone."""

from __future__ import annotations

from causalq.api.arguments import Variables, query_in
from causalq.identify.adjustment import instruments
from causalq.identify.explanation import explain
from causalq.identify.hedge import Hedge, find_hedge
from causalq.identify.remedies import edges_to_rule_out, nodes_to_leave_out, nodes_to_measure
from causalq.model.causal_model import CausalModel
from causalq.model.frozen import FrozenMap
from causalq.model.query import Query, indices, nodes_of
from causalq.render.formula import LATEX, TEXT, Writer, tree
from causalq.results.model import Model, core_of
from causalq.results.verdict import Instrument, Remedy, Verdict


def check(model: Model, target: Variables = (), *, do: Variables = (), given: Variables = ()) -> Verdict:
    """Is P(target | given, do(do)) identifiable? If so, by which formula; if not, why, and what would help.

    It needs only the graph, and a "no" is a value, not an error.
    """
    core = core_of(model)
    query = query_in(core, target, do, given)
    indices(core, query)
    graph, question = core.graph, nodes_of(query)
    if hedge := find_hedge(graph, question):
        found = instruments(graph, question, question.do.intersection(hedge.outer))
        return Verdict(
            query,
            hedge,
            remedies=_remedies(core, query, hedge),
            instruments=tuple(Instrument(*entry) for entry in found),
        )
    formula, back, front = explain(graph, question)
    back_door, front_door = (None if nodes is None else graph.sort(nodes) for nodes in (back, front))
    if formula is None:
        return Verdict(query, back_door=back_door, front_door=front_door)
    asked = question.target | question.do | question.given
    return Verdict(
        query,
        formula=Writer(graph, TEXT).write(formula, asked),
        latex=Writer(graph, LATEX).write(formula, asked),
        expression=tree(graph, formula),
        arbitrary=graph.sort(formula.free - asked),
        back_door=back_door,
        front_door=front_door,
    )


def _remedies(model: CausalModel, query: Query, hedge: Hedge) -> tuple[Remedy, ...]:
    graph, question = model.graph, nodes_of(query)
    measured = nodes_to_measure(model.full_graph, model.latent, question, hedge) if model.latent else []
    found = [Remedy("measure", (), nodes, query, proved) for nodes, proved in measured]
    found += [
        Remedy("rule_out", edges, (), query, proved) for edges, proved in edges_to_rule_out(graph, question, hedge)
    ]
    for nodes, proved in nodes_to_leave_out(graph, question, hedge):
        target, do, given = (
            tuple(v for v in names if v not in nodes) for names in (query.target, query.do, query.given)
        )
        at = FrozenMap({v: state for v, state in query.at.items() if v not in nodes})
        found.append(Remedy("leave_out", (), nodes, Query(target, do, given, at), proved))
    return tuple(sorted(found, key=lambda remedy: len(remedy.edges) + len(remedy.variables)))
