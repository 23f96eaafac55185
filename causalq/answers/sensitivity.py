"""Say which missing edges would break a query; and, with data, how strong a hidden cause would have to be."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from math import inf, sqrt

from causalq.answers.effect import effect_from, mediation_from
from causalq.answers.hidden_cause import (
    Comparison,
    LastRegression,
    Pair,
    benchmarks_for,
    comparisons_in,
    last_regression,
    linear_shares,
    strongest,
)
from causalq.checks.notes import Checked, checked
from causalq.errors import InputError
from causalq.estimators.rows.baseline import stratified
from causalq.graph.mixed import Graph
from causalq.graph.walks import NOBODY, Nodes
from causalq.identify.breaks import MissingEdge, breaking_edges
from causalq.identify.hedge import NotIdentifiableError
from causalq.model.causal_model import CausalModel
from causalq.model.notation import quoted_in_edge
from causalq.model.points import value_of
from causalq.model.query import is_plain, nodes_of
from causalq.model.regression import main_effects
from causalq.pipeline.analysis import Analysis, analysis_of
from causalq.pipeline.curves import horizons_of
from causalq.pipeline.estimates import Estimates
from causalq.pipeline.request import Request
from causalq.pipeline.route import question_of
from causalq.pipeline.run import estimate
from causalq.results.effect import Effect, Estimate
from causalq.results.mediation import Mediation
from causalq.results.sensitivity import Benchmark, EValue, Robustness, Sensitivity
from causalq.words import choices, shown

_MOST_COMPARISONS = 60


def sensitivity_of(model: CausalModel, request: Request, like: Sequence[str]) -> Sensitivity:
    if not request.query.do and not request.policies:
        raise InputError("sensitivity is about an effect; name a treatment, as in --do x --target y")
    if request.study is None:
        if like:
            raise InputError("--like has no use without data; give them too, as in --data FILE")
        question_of(model, request)
        return _of_the_graph(model, request)[0]
    if len(request.query.target) > 1:
        raise InputError("with data, sensitivity takes one outcome at a time")
    result, own = estimated(analysis_of(model, request, spare=NOBODY))
    found = with_strengths(own.estimates, like)
    notes = (*result.notes, *found.notes)
    return replace(found, n=result.n, level=result.level, method=result.method, notes=notes, events=result.events)


def estimated(analysis: Analysis) -> tuple[Effect | Mediation, Checked]:
    found = checked(estimate(analysis))
    return (mediation_from if analysis.request.query.through else effect_from)(analysis, found), found


def _of_the_graph(model: CausalModel, request: Request) -> tuple[Sensitivity, list[MissingEdge]]:
    query = request.query
    waves = model.waves
    nodes = nodes_of(query)._replace(do=_treatments(request))

    def is_identified(graph: Graph) -> bool:
        try:
            question_of(model.changed(full_graph=graph, latent=NOBODY), request)
        except InputError:  # such a graph would not take the question, which is no hedge
            return True
        except NotIdentifiableError:
            return False
        return True

    def goes_back(edge: MissingEdge) -> bool:
        first, second = (waves.place_of.get(name, ("", -1))[1] for name in (edge.left, edge.right))
        return edge.arrow == "->" and first > second >= 0

    edges, searched = breaking_edges(model.graph, nodes, None if is_plain(query) else is_identified)
    edges = [edge for edge in edges if not goes_back(edge)] if waves else edges
    return Sensitivity(request.shown, tuple(map(_text, edges)), searched), edges


def _treatments(request: Request) -> Nodes:
    return frozenset(request.query.do).union(*(policy.rules for policy in request.policies))


def _text(edge: MissingEdge) -> str:
    return f"{quoted_in_edge(edge.left)} {edge.arrow} {quoted_in_edge(edge.right)}"


def with_strengths(estimates: Estimates, like: Sequence[str]) -> Sensitivity:
    """Weigh the breaking edges of an estimate from data."""
    analysis = estimates.analysis
    request = estimates.analysis.request
    found, edges = _of_the_graph(analysis.model, request)
    comparisons = list(comparisons_in(estimates))
    if not comparisons and (request.query.through or estimates.regimes.compared):
        raise InputError("the estimate is undefined, so there is nothing to doubt; 'causalq eid' says why")
    if not comparisons:
        raise InputError("there is no difference to doubt; leave a treatment free, or compare it with --reference")
    if len(comparisons) > _MOST_COMPARISONS:
        raise InputError(f"there are over {_MOST_COMPARISONS} differences to doubt; hold some variables at one value")
    # An E-value is about a hidden cause of the treatment and the target. If one is drawn, the estimate allows for it.
    is_allowed_for = not analysis.model.graph.spouses[request.query.target[0]].isdisjoint(_treatments(request))
    e_values = () if is_allowed_for else tuple(filter(None, map(_e_value, comparisons)))
    ends = _other_ends(analysis, edges)
    notes = []
    obstacle = _obstacle(estimates.whole or analysis) if ends else None
    fit = last_regression(_at_the_last_time(estimates)) if ends and not obstacle else None
    if ends and fit is None:
        notes.append(
            f"no robustness value is computed {obstacle or 'for this estimate, which has no regression of the outcome'}"
        )
    if like and fit is None:
        reason = notes[0] if notes else "no edge is weighed here"
        raise InputError(f"there is no hidden cause to compare with {shown(like[0])}, since {reason}")
    rows = [] if fit is None else list(_robustness(fit, ends, comparisons))
    benchmarks = () if fit is None else tuple(_benchmarks(fit, rows, like))
    robustness = tuple(row for row, _, _, _ in rows)
    unweighed = tuple(edge for edge in found.breaks if all(edge != row.edge for row in robustness))
    return replace(
        found, robustness=robustness, benchmarks=benchmarks, e_values=e_values, unweighed=unweighed, notes=tuple(notes)
    )


def _other_ends(analysis: Analysis, edges: Sequence[MissingEdge]) -> dict[str, str]:
    """Return the treatments and mediators whose hidden cause with the target would break the query, with that edge."""
    graph = analysis.model.graph
    target = analysis.request.query.target[0]
    between = graph.descendants(_treatments(analysis.request)) & graph.ancestors([target])
    return {edge.left: _text(edge) for edge in edges if edge[1:] == ("<->", target) and edge.left in between}


def _obstacle(analysis: Analysis) -> str | None:
    model = analysis.with_states
    request = analysis.request
    query = request.query
    target = request.query.target[0]
    if target in model.event_times and not model.waves:
        if model.event_times[target].entry is not None or (request.study is not None and request.study.id is not None):
            return "with late entry or start-stop rows; the E-value is for the last time"
    elif request.rolled is not None or model.ends:
        return "for a curve over time; the E-value is for its last time"
    if not model.graph.descendants([target]).isdisjoint(query.given):
        return "given a variable that the outcome affects"
    if model.sizes[target] > 2 and target not in query.at and not request.means:
        return f"for several outcome values at once; name one, as in --target {target}={model.states[target][-1]}"
    return None


def _at_the_last_time(estimates: Estimates) -> Estimates:
    """Of the time to an event, return the estimates from the last pseudo-outcome: the mean's, if it has one."""
    if estimates.whole is None or estimates.last is None:
        return estimates
    if not estimates.whole.request.means:
        return estimates.last
    *_, parts = horizons_of(estimates.whole, [])
    return estimate(parts[-1], estimates.regimes)


_Row = tuple[Robustness, str, Pair, int]  # with the edge's other end, and the difference and subgroup of its scale


def _robustness(fit: LastRegression, ends: dict[str, str], comparisons: Sequence[Comparison]) -> Iterator[_Row]:
    for end, edge in ends.items():
        for label, figure, _, subgroup, by_treatment, by_mediator, part in comparisons:
            pair = by_treatment if end in _treatments(fit.analysis.request) else by_mediator
            if pair is not None and figure.value is not None and figure.low is not None:
                assert figure.high is not None
                scale = fit.scale(pair, subgroup)
                nearest = max(figure.low, -figure.high, 0.0)
                shares = _share_for(abs(figure.value), scale), _share_for(nearest, scale)
                row = Robustness(edge, *shares, label, Estimate(*vars(figure).values()), scale, part)
                yield row, end, pair, subgroup


def _share_for(bias: float, scale: float) -> float:
    """Solve scale * r / sqrt(1 - r) = bias."""
    return 2 * bias / (bias + sqrt(bias**2 + 4 * scale**2)) if bias else 0.0


def _benchmarks(fit: LastRegression, rows: Sequence[_Row], like: Sequence[str]) -> Iterator[Benchmark]:
    analysis = fit.analysis
    assert analysis.sample is not None
    model = analysis.with_states
    units = analysis.sample.rows
    query = analysis.request.query
    question = question_of(model, analysis.request)
    (target,) = query.target
    within = stratified(model, question)
    inputs = within.whole.sort(within.pillow(target).intersection(units.columns))
    covariates = [name for name in inputs if name in within.baseline.difference(query.given, question.reads)]
    for name in (name for name in like if name not in covariates):
        known = choices(name, covariates, "covariates") if covariates else "it has none"
        raise InputError(f"{shown(name)} is no covariate of {target}'s regression; {known}")
    if not covariates or not rows:
        return
    ends = (end for _, end, _, _ in rows if end in units.columns)
    earlier = {end: [name for name in inputs if name not in model.graph.descendants([end])] for end in ends}
    of_target = linear_shares(units, model.sizes, main_effects(target, inputs))
    of_ends = {end: linear_shares(units, model.sizes, main_effects(end, names)) for end, names in earlier.items()}
    most = inf if analysis.request.means else 1.0
    if analysis.request.means and analysis.horizon is not None:  # a restricted mean is at most its time
        most = value_of(target, analysis.horizon)
    for name in like or strongest(units, model.sizes, covariates, {target: inputs} | earlier):
        with suppress(NotIdentifiableError):
            fewer = fit.without(name)
            in_target = max(1 - fit.unexplained / max(fewer.unexplained, 1e-300), of_target[name].plain)
            for row, end, pair, subgroup in (each for each in rows if of_ends.get(each[1])):
                in_other = of_ends[end][name].plain
                if end in _treatments(analysis.request) and (leverage := fit.leverage(pair, subgroup)):
                    in_other = max(in_other, 1 - fewer.leverage(pair, subgroup) / leverage)
                yield from benchmarks_for(row, name, in_target, in_other, most)


def _e_value(comparison: Comparison) -> EValue | None:
    def needed(ratio: float) -> float:
        ratio = max(ratio, 1 / ratio)
        return ratio + sqrt(ratio * (ratio - 1))

    ratio = comparison.ratio
    if ratio is None or not ratio.value or ratio.low is None:
        return None
    nearest = max(ratio.low, 1.0) if ratio.value > 1 else min(ratio.high or inf, 1.0)
    return EValue(needed(ratio.value), needed(nearest), comparison.label, ratio.value, comparison.part)
