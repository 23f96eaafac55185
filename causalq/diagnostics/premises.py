"""Test the constraints that an estimate rests on.

The estimate is made of the fitted districts, so it rests on each constraint of a variable in one of them. The rest of
the graph, such as how the treatment comes about, may be wrong without harm.

A simple sample is tested on its counts. One with weights, clusters or strata has a test of its own, at the end.
"""

from collections.abc import Callable, Iterator, Sequence
from math import prod
from typing import NamedTuple

import numpy as np

from causalq.data.subsample import Subsample
from causalq.data.tally import Codes, Mask, Tally
from causalq.data.units import Units
from causalq.diagnostics.independence import independence_p_value, quadratic_p_value
from causalq.diagnostics.verma import verma_p_value
from causalq.fitting.layout import axes_of
from causalq.graph.mixed import Edge, Graph
from causalq.graph.projection import project
from causalq.graph.walks import Nodes
from causalq.identify.constraints import Implied, implied_for
from causalq.identify.hedge import NodeQuery, find_hedge
from causalq.limits import Effort, ExhaustedError
from causalq.model.table import Array, Sizes
from causalq.words import listing

LEVEL = 0.004  # for all the tests together; under 1 in 100, with room for the error of the chi-squared law
_MOST_VARIABLES = 64
_MOST_FREE = 12  # variables that one independence is tested against, the nearest
_MOST_VERMA_CELLS = 512  # the test's work is the square of this
_LISTING_EFFORT = 100_000  # nodes visited: about a tenth of a second
_TESTING_EFFORT = 3e7  # cells counted: about half a second
_TEST_OVERHEAD = 20_000  # cells that could be counted in the time that one test takes to set up

_EXPECTED = 20.0  # units with each pair of states; with fewer, the sums are too skewed for the chi-squared law
_MOST_STATES = 5  # of each variable, the commonest


class Premises(NamedTuple):
    """This holds an answer's fitted variables, and the data that were kept to test their constraints."""

    graph: Graph
    fitted: Nodes
    query: NodeQuery
    sample: Subsample


class Tests(NamedTuple):
    p_values: list[tuple[Implied, float | None]]  # None where the data are too thin
    cut_short: bool


class Rejection(NamedTuple):
    constraint: Implied
    p_value: float
    edges: list[Edge]  # the arrows that would lift it, the most needed first


def variables_to_test(graph: Graph, fitted: Nodes, query: NodeQuery) -> tuple[str, ...]:
    """Return the fitted variables and the causes of anything in the query; or, of many, those nearest to it."""
    asked = query.target | query.do | query.given
    return tuple(_nearest(graph, asked, graph.ancestors(fitted | asked))[:_MOST_VARIABLES])


def _nearest(graph: Graph, start: Nodes, among: Nodes) -> list[str]:
    reached = list(graph.sort(start))
    seen = set(reached)
    for node in reached:
        new = (graph.parents[node] | graph.children[node] | graph.spouses[node]) & among - seen
        reached += graph.sort(new)
        seen |= new
    return reached + list(graph.sort(among - seen))


def tests_of(margin: Graph, nodes: Nodes, sample: Subsample) -> Tests:
    """Test the constraints that belong to some nodes, until the effort runs out."""
    p_values = []
    effort = Effort(_TESTING_EFFORT)
    cells = len(sample.tally.counts if sample.design is None else sample.design)
    try:
        for constraint in _premises(margin, nodes):
            effort.spend(len(constraint.free_of) * (cells + _TEST_OVERHEAD))
            p_values.append((constraint, _p_value(margin, constraint, sample)))
    except ExhaustedError:
        return Tests(p_values, cut_short=True)
    return Tests(p_values, cut_short=False)


def _rejected(premises: Premises) -> list[Rejection]:
    """Return the constraints with p < LEVEL / m among m tests, worst first. A large graph is tested only in part."""
    sample = premises.sample
    if not len(sample.tally.counts):
        return []
    margin = margin_of(premises)
    tested = [(each, p) for each, p in tests_of(margin, premises.fitted, sample).p_values if p is not None]
    level = LEVEL / max(len(tested), 1)
    rejected = [_rejection(margin, constraint, p, sample, level) for constraint, p in tested if p < level]
    return sorted(rejected, key=lambda rejection: rejection.p_value)


def margin_of(premises: Premises) -> Graph:
    """Return the latent projection onto the variables that were read, in the order that the tests need.

    A constraint belongs to the later of its variables. So those that are not fitted come as late as they can, and take
    the constraints that do not matter with them; but the outcomes come last, since all of theirs do.
    """
    graph = premises.graph
    fitted = premises.fitted
    targets = premises.query.target
    margin = project(graph, frozenset(graph.nodes).difference(premises.sample.names))
    order = sorted(margin.nodes, key=lambda node: (node in targets, node not in fitted and node not in graph.fixed))
    return Graph(order, margin.directed, margin.bidirected, margin.fixed)


def _premises(graph: Graph, fitted: Nodes) -> Iterator[Implied]:
    """Yield the fitted variables' constraints from the outcomes backwards, so that the nearest are tested first."""
    effort = Effort(_LISTING_EFFORT)
    for place in reversed(range(len(graph.random))):
        node = graph.random[place]
        if node in fitted:
            for constraint in implied_for(graph, node, graph.fixed.union(graph.random[:place]), effort):
                yield _narrowed(constraint, _nearest_free(graph, constraint))


def _nearest_free(graph: Graph, constraint: Implied) -> Nodes:
    if len(constraint.free_of) <= _MOST_FREE or constraint.do:
        return constraint.free_of
    nearest = _nearest(graph, frozenset((constraint.target,)), frozenset(graph.nodes))
    return frozenset([node for node in nearest if node in constraint.free_of][:_MOST_FREE])


def _narrowed(constraint: Implied, free_of: Nodes) -> Implied:
    """Return what a constraint says of some of the variables that it is free of."""
    if constraint.do:
        return constraint._replace(free_of=free_of)
    return constraint._replace(given=constraint.given - constraint.free_of | free_of, free_of=free_of)


def _p_value(graph: Graph, constraint: Implied, sample: Subsample) -> float | None:
    """Test a constraint on the units that have all of its variables. Return None if it cannot be tested."""
    sizes = sample.states
    if sample.design is not None and not constraint.do:
        return robust_p_value(sample.design, constraint, sizes)
    if constraint.do:
        names = axes_of(graph, constraint.district)
    else:
        names = graph.sort(constraint.given | {constraint.target})
    tally = complete_cases(sample, names)
    if tally is None:
        return None
    if not constraint.do:
        return independence_p_value(tally, constraint, sizes)
    if prod(sizes[name] for name in names) > _MOST_VERMA_CELLS:
        return None
    return verma_p_value(graph, tally, constraint, sizes)


def complete_cases(sample: Subsample, names: Sequence[str]) -> Tally | None:
    """Return a tally of the units that have all of some variables, or None if there are none."""
    if not len(sample.tally.counts):
        return None
    cells = np.array(sample.tally.columns(names))
    complete = cells.all(0)
    tally = Tally(names)
    tally.cells = cells[:, complete] - 1
    tally.counts = sample.tally.counts[complete]
    return tally if complete.any() else None


def _rejection(graph: Graph, constraint: Implied, p_value: float, sample: Subsample, level: float) -> Rejection:
    """Blame the variables that fail by themselves; if none does, all of them together."""
    alone = {}
    for name in graph.sort(constraint.free_of):
        p_alone = _p_value(graph, _narrowed(constraint, frozenset((name,))), sample)
        if p_alone is not None and p_alone < level:
            alone[name] = p_alone
    if not alone:
        return Rejection(constraint, p_value, [(name, constraint.target) for name in graph.sort(constraint.free_of)])
    culprits = sorted(alone, key=alone.__getitem__)
    worst = _narrowed(constraint, frozenset(culprits[:1]))
    return Rejection(worst, alone[culprits[0]], [(name, constraint.target) for name in culprits])


def premise_notes(premises: Premises, baseline: Callable[[], Nodes] = frozenset) -> list[str]:
    """Name the premise that the data reject most. Frequencies need no edge among the `baseline`."""
    graph, _, query, _ = premises
    rejections = _rejected(premises)
    if not rejections:
        return []
    worst = rejections[0]
    needed = worst.edges[: len(worst.constraint.free_of)]
    p_value = "p < 1e-300" if worst.p_value < 1e-300 else f"p = {worst.p_value:.0e}"
    note = (
        f"this estimate rests on a claim of the graph that the data reject ({p_value}): that "
        f"{_claim(graph, worst.constraint)}. Adding {_edges(needed)} would lift it"
    )
    if find_hedge(graph.with_edges(needed), query) and not find_hedge(graph, query):
        note += ", and the effect would then not be identifiable"
    others = list(dict.fromkeys(edge for rejection in rejections for edge in rejection.edges if edge not in needed))
    if others:
        note += f". The data may also call for {_edges(others)}"
    if baseline().issuperset(node for edge in (*needed, *others) for node in edge):
        note += ". Or use --method frequencies, which takes the covariates as they occur together"
    return [note]


def _edges(edges: list[Edge]) -> str:
    return listing((f"'{tail} -> {head}'" for tail, head in edges), 5)


def _claim(graph: Graph, constraint: Implied) -> str:
    free_of = listing(graph.sort(constraint.free_of))
    kept = graph.sort(constraint.given - constraint.free_of)
    if constraint.do:
        right = ", ".join([*graph.sort(constraint.given), f"do({', '.join(graph.sort(constraint.do))})"])
        return f"P({constraint.target} | {right}) does not depend on {free_of}"
    given = f", given {listing(kept)}" if kept else ""
    return f"{constraint.target} is independent of {free_of}{given}"


# Test conditional independence in weighted, clustered and stratified samples.
#
# Within its stratum, each unit gives the product of its two variables' residuals, which has mean zero if they are
# independent. The products are weighted, summed by cluster, and their total is judged against those sums' own squares.
# With a survey's strata, the squares are taken about each stratum's mean.


def robust_p_value(units: Units, constraint: Implied, sizes: Sizes) -> float | None:
    """Test each free variable alone, and return the Bonferroni p-value, or None if the data are too thin."""
    given = sorted(constraint.given - constraint.free_of)
    strata, _ = units.strata(given, sizes)
    p_values = [_pair_p_value(units, strata, [*given, constraint.target, name]) for name in sorted(constraint.free_of)]
    tested = [p for p in p_values if p is not None]
    return min(1.0, min(tested) * len(tested)) if tested else None


def _pair_p_value(units: Units, strata: Codes, names: Sequence[str]) -> float | None:
    """Return the p-value for the independence of the last two `names` within the strata.

    For a state a of the one and b of the other, T_ab = sum(w (1(A = a) - p_a) (1(B = b) - p_b)) over the units, with
    weights w and each stratum's own probabilities p. The statistic is T' pinv(V) T, with V from `_covariance`.
    """
    complete = units.complete(names)
    mass = units.mass * complete
    if not complete.any():
        return None
    effective = mass.sum() / (mass @ units.weights)  # units, for each one of mass
    sums = []
    for one, p in _residuals(units.columns[names[-2]], strata, mass):
        for other, other_p in _residuals(units.columns[names[-1]], strata, mass):
            corners = (mass @ (a * b) for a in (p, 1 - p) for b in (other_p, 1 - other_p))
            if effective * min(corners) >= _EXPECTED:
                sums.append(one * other * units.weights * complete)
    if not sums:
        return None
    products = np.array(sums)
    covariance = _covariance(units, products, complete)
    varies = covariance.diagonal() > 0
    return quadratic_p_value((products @ units.counts)[varies], covariance[np.ix_(varies, varies)])


def _covariance(units: Units, products: Array, complete: Mask) -> Array:
    """Return the covariance of the products' totals T if their mean is 0: V = sum(t t') over the clusters' totals t.

    Centring within strata takes T out of the squares. T T' / d is put back, for d degrees of freedom, since with few of
    those the chi-squared law would otherwise raise false alarms.
    """
    totals = products
    if units.clusters is not None:
        totals = np.array([np.bincount(units.clusters, row * units.counts) for row in products])
    if units.design is None or units.draws is None:
        return np.asarray((totals * units.counts if units.clusters is None else totals) @ totals.T)
    whole = products @ units.counts
    of_the_mean = np.outer(whole, whole) / max(units.design.freedom(complete), 1.0)
    return np.asarray(
        sum((block @ block.T for block in units.draws.centred(lambda: [totals], len(totals))), of_the_mean)
    )


def _residuals(states: Codes, strata: Codes, mass: Array) -> list[tuple[Array, Array]]:
    """Return each row's 1(state) - p and p, for each common state but one; p is its probability in that stratum."""
    totals = np.maximum(np.bincount(strata, mass), 1e-300)
    frequencies = np.bincount(np.maximum(states, 0), mass)
    residuals = []
    for state in np.argsort(-frequencies, kind="stable")[1:_MOST_STATES]:
        has_it = (states == state).astype(float)
        p = (np.bincount(strata, mass * has_it) / totals)[strata]
        residuals.append((has_it - p, p))
    return residuals
