"""Say what the graph alone tells of an effect: its formula; or its hedge, and what would remove it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from causalq.graph.mixed import Graph
from causalq.graph.walks import Nodes, around
from causalq.identify.adjustment import instruments
from causalq.identify.adjustment_sets import adjustment_sets
from causalq.identify.explanation import explain
from causalq.identify.expression import Algebra, Expression, Prob, renamed
from causalq.identify.formula_text import LATEX, TEXT, Writer, tree
from causalq.identify.hedge import Hedge, NodeQuery, NotIdentifiableError, find_hedge
from causalq.identify.remedies import edges_to_rule_out, nodes_to_leave_out, nodes_to_measure
from causalq.model.causal_model import CausalModel
from causalq.model.frozen import FrozenMap
from causalq.model.policy import Policy
from causalq.model.query import Query, nodes_of, policy_axis
from causalq.questions.counterfactual import Among, Natural
from causalq.questions.policy import Ruled
from causalq.questions.question import Product
from causalq.results.verdict import Adjustment, Instrument, Remedy, Verdict


def verdict_on(model: CausalModel, query: Query) -> Verdict:
    graph = model.graph
    asked = nodes_of(query)
    if hedge := find_hedge(graph, asked):
        candidates = instruments(graph, asked, asked.do.intersection(hedge.outer))
        return Verdict(
            query,
            hedge,
            remedies=_remedies(model, query, hedge),
            instruments=tuple(Instrument(*entry) for entry in candidates),
        )
    formula, back, front = explain(graph, asked)
    back_door, front_door = (None if nodes is None else graph.sort(nodes) for nodes in (back, front))
    verdict = Verdict(query, back_door=back_door, front_door=front_door, adjustment=_adjustment(graph, asked))
    return verdict if formula is None else with_formula(verdict, graph, formula, asked.target | asked.do | asked.given)


def _adjustment(graph: Graph, query: NodeQuery) -> Adjustment | None:
    if (sets := adjustment_sets(graph, query)) is None:
        return None
    minimal = sorted(map(graph.sort, sets.minimal), key=lambda names: (len(names), [graph.rank[v] for v in names]))
    return Adjustment(tuple(minimal), sets.are_all, None if sets.optimal is None else graph.sort(sets.optimal))


def with_formula(verdict: Verdict, graph: Graph, formula: Expression, names: Nodes) -> Verdict:
    return replace(
        verdict,
        formula=Writer(graph, TEXT).write(formula, names),
        latex=Writer(graph, LATEX).write(formula, names),
        expression=tree(graph, formula),
        arbitrary=graph.sort(formula.free - names),
    )


def _remedies(model: CausalModel, query: Query, hedge: Hedge) -> tuple[Remedy, ...]:
    graph = model.graph
    asked = nodes_of(query)
    measured = nodes_to_measure(model.full_graph, model.latent, asked, hedge) if model.latent else []
    remedies = [Remedy("measure", (), nodes, query, proved) for nodes, proved in measured]
    remedies += [
        Remedy("rule_out", edges, (), query, proved) for edges, proved in edges_to_rule_out(graph, asked, hedge)
    ]
    for nodes, proved in nodes_to_leave_out(graph, asked, hedge):
        if not model.waves.censoring.isdisjoint(nodes):  # every query sets it
            continue
        target, do, given = (
            tuple(v for v in names if v not in nodes) for names in (query.target, query.do, query.given)
        )
        at = FrozenMap({v: state for v, state in query.at.items() if v not in nodes})
        remedies.append(Remedy("leave_out", (), nodes, Query(target, do, given, at), proved))
    return tuple(sorted(remedies, key=lambda remedy: len(remedy.edges) + len(remedy.variables)))


# Say what the graph alone tells of an effect among some units, through mediators, or under policies.

_MOST_KERNELS = 40  # in a formula; nobody would read a longer one


def verdict_on_regimes(model: CausalModel, query: Query, policies: Sequence[Policy]) -> Verdict:
    try:
        if query.policies:
            return _on_policies(model, query, policies)
        return _on_mediation(model.graph, query) if query.through else _on_among(model, query)
    except NotIdentifiableError as error:
        return Verdict(query, error.hedge, conflict=error.conflict, remedies=_controlled(model.graph, query))


def _controlled(graph: Graph, query: Query) -> tuple[Remedy, ...]:
    """Offer the controlled direct effect, which sets the mediators too, if that is identifiable."""
    held = Query(query.target, query.do + query.through, query.given, query.at)
    if not query.through or find_hedge(graph, nodes_of(held)) is not None:
        return ()
    return (Remedy("hold", (), query.through, held, smallest=False),)


def _plain(graph: Graph, joint: NodeQuery) -> Query:
    return Query(graph.sort(joint.target), graph.sort(joint.do), (), FrozenMap({}))


def _on_policies(model: CausalModel, query: Query, policies: Sequence[Policy]) -> Verdict:
    known = model.declared if model.parameters is None else model.states
    for policy in policies:
        for treatment, rule in policy.rules.items():
            if known.keys() >= {treatment, *rule.inputs}:
                rule.table(model)
    effects: dict[str, Query] = {}
    for policy in policies:
        try:
            question = Ruled(model.graph, query, policy)
        except NotIdentifiableError as error:
            failed = replace(query, at=FrozenMap({**query.at, policy_axis(query): policy.name}))
            return Verdict(failed, error.hedge, conflict=error.conflict)
        among = FrozenMap(dict.fromkeys(model.graph.sort(question.reads_natural), "any"))
        effect = replace(_plain(model.graph, question.rests_on), among=among)
        effects[str(effect)] = effect
    return Verdict(query, rests_on=tuple(effects.values()))


def _on_mediation(graph: Graph, query: Query) -> Verdict:
    question = Natural(graph, query)
    return _with_two_states(graph, query, question.products[0], {question.treatment: question.sight.second})


def _on_among(model: CausalModel, query: Query) -> Verdict:
    graph = model.graph
    question = Among(graph, query, model.sizes, compares=False)
    if question.conflict is not None:
        return Verdict(query, rests_on=tuple(_plain(graph, each.joint) for each in question.products))
    (product,) = question.products
    everywhere = frozenset(product.graph.random)
    natural = {name: question.sees_natural.get(name, everywhere) for name in query.do if name in everywhere}
    return _with_two_states(graph, query, product, natural)


def _with_two_states(graph: Graph, query: Query, product: Product, second: Mapping[str, Nodes]) -> Verdict:
    """Return a verdict whose formula stars a treatment in the kernels that meet its `second` set."""
    if len(product.graph.districts) > _MOST_KERNELS:
        return Verdict(query)
    star = "*"
    while any(name + star in graph for name in second):
        star += "*"
    factors: list[Expression] = []
    for nodes in product.graph.districts:
        formula = explain(graph, NodeQuery(nodes, (around(nodes, graph.parents) - nodes) | graph.fixed)).formula
        if formula is None:
            return Verdict(query)
        for name in (name for name, others in second.items() if not nodes.isdisjoint(others)):
            formula = renamed(formula, name, name + star)
        factors.append(formula)

    def starred(names: Iterable[str]) -> Nodes:
        return frozenset(name + star if name in second else name for name in names)

    conditions = starred([*query.given, *query.among])
    algebra = Algebra()
    whole = algebra.sum(starred(product.summed), algebra.fraction(factors))
    if conditions:
        whole = algebra.fraction([whole], [Prob(conditions, graph.fixed)])
    names = Graph(each for name in graph.nodes for each in ((name, name + star) if name in second else (name,)))
    asked = frozenset([*query.target, *query.do, *conditions, *(starred(second) if query.through else ())])
    return with_formula(Verdict(query, starred=names.sort(starred(second))), names, whole, asked)
