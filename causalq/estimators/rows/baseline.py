"""Choose the baseline: covariates that get no model, since the effect is worked out for each row's and averaged.

It is an ancestral set with no treatment, no target and none of their descendants, given which the question is still
identifiable. Given the baseline, the other variables follow a graph of their own, in which those that were joined by
hidden causes through the baseline are joined directly.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

from causalq.engine.fixing import blanket
from causalq.errors import InputError
from causalq.estimators.nuisance.conditional import Pillow
from causalq.graph.mixed import Graph
from causalq.graph.projection import project
from causalq.graph.walks import NOBODY, Nodes, around, components, reach
from causalq.identify.hedge import NotIdentifiableError
from causalq.model.causal_model import CausalModel
from causalq.model.measurements import how_to_cut
from causalq.model.regression import Regression, main_effects, term_text
from causalq.questions.question import Question
from causalq.words import listing, shown

_MOST_TRIALS = 200  # covariates that are tried one by one, each at the cost of a pass over the graph


class Stratified(NamedTuple):
    """This is a question as it is asked within each row's baseline."""

    baseline: Nodes
    whole: Graph  # the ancestors of the targets and conditions: the baseline first, and the targets as late as can be
    rest: Graph  # the others, given the baseline
    question: Question  # in `rest`
    uses_own_states: bool = True  # may a row's own state stand in for a treatment's conditional?

    def fitted_for(self, kernel: Nodes) -> Nodes:
        """Return the variables whose conditionals give a kernel: its district, among the variables up to its last."""
        last = max(self.rest.rank[node] for node in kernel)
        return reach(kernel, self.rest.spouses, frozenset(self.rest.nodes[: last + 1]))

    def in_order(self, order: Sequence[str]) -> Stratified:
        def ordered(graph: Graph) -> Graph:
            return Graph((node for node in order if node in graph), graph.directed, graph.bidirected, graph.fixed)

        return self._replace(whole=ordered(self.whole), rest=ordered(self.rest))

    @property
    def as_observed(self) -> Nodes:
        """Return the treatments of `among` that have no causes here, so that each row's own state can be used."""
        rest = self.rest
        among = self.question.query.among if self.uses_own_states else ()
        return frozenset(v for v in among if not rest.parents[v] and not rest.spouses[v])

    @property
    def fitted(self) -> Nodes:
        return NOBODY.union(*map(self.fitted_for, self.question.kernels)) - self.as_observed

    def pillow(self, node: str) -> Nodes:
        """Return all that a variable depends on, among those before it (Tian and Pearl, AAAI 2002)."""
        return blanket(self.whole, node, self.whole.district_of[node]) - {node}


def stratified(model: CausalModel, question: Question) -> Stratified:
    """Ask a question within the largest baseline that is found. Numeric covariates must be in it, so they go first."""
    graph = model.graph
    query = question.query
    ancestors = graph.ancestors(question.reads.union(query.target, query.given))
    candidates = ancestors - graph.descendants(query.do + query.target)
    if ends := graph.sort(model.ends):  # not every unit has what comes after those
        candidates = candidates.intersection(graph.nodes[: graph.rank[ends[0]]])
    if (largest := _given(model, ancestors, candidates, question)) is not None:
        return largest
    best = _given(model, ancestors, NOBODY, question)
    assert best is not None, "with no baseline it is the question itself"
    numeric_first = sorted(candidates, key=lambda node: (node not in model.numeric, node))
    for node in numeric_first[:_MOST_TRIALS]:
        if node not in best.baseline:
            larger = _given(model, ancestors, graph.ancestors(best.baseline | {node}), question)
            best = best if larger is None else larger
    return best


def _given(model: CausalModel, ancestors: Nodes, baseline: Nodes, question: Question) -> Stratified | None:
    """Ask a question within one baseline, or return None if it is not identifiable there."""
    graph = model.graph
    order = [*graph.sort(baseline), *standard_order(model, ancestors - baseline, question)]
    arrows = [(parent, node) for node in order for parent in graph.parents[node]]
    arcs = [edge for edge in graph.bidirected if ancestors.issuperset(edge)]
    whole = Graph(order, arrows, arcs, graph.fixed & ancestors)
    joined = [edge for edge in arcs if baseline.isdisjoint(edge)]
    for part in components(whole.sort(baseline), whole.spouses):
        joined += combinations(whole.sort(around(part, whole.spouses) - baseline), 2)
    others = [node for node in whole.nodes if node not in baseline]
    rest = Graph(others, [edge for edge in arrows if baseline.isdisjoint(edge)], joined, whole.fixed)
    try:
        return Stratified(baseline, whole, rest, question.within(rest, baseline))
    except NotIdentifiableError:
        return None


def standard_order(model: CausalModel, nodes: Nodes, question: Question, mediators_last: bool = False) -> list[str]:
    """Order some variables by the graph and the question, and not as the model happens to list them.

    Regressions are fitted in this order, and where the arrows leave it open, each order gives other numbers. Variables
    come in layers, each of all those whose causes have come, so that the ones that are alike are summed out together.
    Treatments wait for as long as they can, and targets longer. A formula's inputs come before its variable.
    """
    graph = model.graph
    query = question.query
    waves = model.waves
    stage = {}
    ends = 0
    needed = question.nodes
    for node in graph.sort(nodes):  # waves, events and censoring keep their places
        ends += node in waves.ends
        wave = waves.place_of[node][1] if node in waves.place_of and not waves.ends else 0
        stage[node] = node in query.target, ends, wave, node not in needed
        ends += node in waves.ends
    before = {node: set(graph.parents[node] & nodes) for node in nodes}
    for node in nodes.intersection(model.regressions):
        before[node] |= model.regressions[node].variables & nodes - graph.descendants([node])
    after: dict[str, list[str]] = {node: [] for node in nodes}
    for node, earlier in before.items():
        for other in earlier:
            after[other].append(node)
    ready = {node for node in nodes if not before[node]}
    order = list[str]()
    while ready:
        first = min(map(stage.__getitem__, ready))
        layer = [node for node in ready if stage[node] == first]
        ready.difference_update(layer)
        for node in sorted(layer, key=lambda node: ((node in query.through) == mediators_last, node)):
            order.append(node)
            for other in after[node]:
                before[other].discard(node)
                if not before[other]:
                    ready.add(other)
    return [*order, *graph.sort(nodes.difference(order))]  # any that are left have formulas in one another


# Find what each fitted variable is conditional on, and refuse a formula that the graph does not allow.


def check_regressions(model: CausalModel) -> None:
    """Refuse what no query would allow, also in a regression that this one does not use."""
    graph = model.graph
    for node, regression in model.regressions.items():
        if node in graph.district_of and model.latent.isdisjoint(regression.variables):
            district = graph.district_of[node]
            allowed = (district | around(district, graph.parents)) - graph.descendants((node,))
            _refuse_others(model, regression, graph.sort(allowed), "it")


def _refuse_others(model: CausalModel, regression: Regression, allowed: tuple[str, ...], subject: str) -> None:
    if barred := model.full_graph.sort(regression.variables.difference(allowed)):
        raise InputError(
            f"{regression.place()}the graph does not allow {listing(map(shown, barred))} in the regression of "
            f"{regression.target}; {subject} may use {listing(allowed, 40) if allowed else 'no variable'}"
        )


def regression_for(model: CausalModel, stratified: Stratified, node: str) -> Regression:
    """Return the model's own regression for a variable, or else the main effects of all that it depends on."""
    allowed = stratified.whole.sort(stratified.pillow(node))
    regression = model.regressions.get(node, main_effects(node, allowed))
    _refuse_others(model, regression, allowed, "for this query it")
    for factor in (factor for term in regression.terms for factor in term):
        name = factor.name
        text = term_text((factor,))
        if name in model.numeric and factor.function == "C":
            raise InputError(
                f"{regression.place()}{name} is numeric, so it has no categories for {text}; list its values as its "
                f"states under 'variables', or {how_to_cut(name)}"
            )
        if name not in model.numeric and (factor.power > 1 or factor.function in ("log", "spline")):
            raise InputError(
                f"{regression.place()}{name} is categorical, so {text} has no meaning; take that term out, or, for a "
                f"baseline covariate, write '{name}: numeric' under 'variables'"
            )
    if node in model.numeric:
        return replace(regression, link=model.scales[node].link)
    return replace(regression, link="logit") if node in model.event_times else regression


def pillow_of(stratified: Stratified, node: str, regression: Regression | None) -> Pillow:
    names = stratified.pillow(node) if regression is None else regression.variables
    graph = stratified.whole
    return Pillow(node, graph.sort(names & stratified.baseline), graph.sort(names - stratified.baseline))


def without_bystanders(model: CausalModel, within: Stratified) -> Stratified:
    """Hide all that the answer does not use, unless a formula does. An instrument would only make weights uneven."""
    graph = within.whole
    question = within.question
    modelled = within.fitted | frozenset(within.rest.nodes).intersection(model.regressions) - graph.fixed
    kept = question.reads.union(question.query.given, modelled, *map(within.pillow, modelled))
    return within._replace(whole=project(graph, frozenset(graph.nodes) - kept))
