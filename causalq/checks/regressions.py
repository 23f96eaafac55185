"""Check the regressions behind an estimate from rows: how each was fitted, and what it has to extrapolate."""

import shlex
from collections.abc import Iterator, Sequence

import numpy as np

from causalq.checks.overlap import overlap_notes
from causalq.checks.subgroups import borrowing_notes
from causalq.checks.support import has_own_units
from causalq.engine.fixing import blanket
from causalq.estimators.estimand import Estimand
from causalq.estimators.nuisance.pooled import columns_to_pool
from causalq.estimators.rows.estimator import RowEstimator
from causalq.formats.formulas import with_regressions
from causalq.model.causal_model import CausalModel
from causalq.model.regression import Factor, Regression, main_effects, pooling_of, without
from causalq.notes import Note
from causalq.pipeline.estimates import Estimates
from causalq.words import counted, listing
lazy from causalq.checks.extrapolation import chain_notes
lazy from causalq.formats.waves.patterns import name_of_time

_EXACT, _LITTLE_NOISE = 1e-6, 0.05  # of the outcome's variance, that its regression leaves
_HEAVY_TAILS = 6.0  # a kurtosis; that of a normal distribution is 3

_NO_UNITS = "a row is undefined where no unit in the data has its treatment, or a category that it needs"
_FROM_OTHERS = ". For a subgroup with no such units, --method regression extrapolates from the others"
_OVERSHOOT = (
    "the correction took a probability below 0, so it is shown as 0, and is not to be trusted. Few units carry it, or "
    "it is of a rare outcome"
)
_FORMULAS_AS_KNOWN = (
    "the sampling error of the fitted formulas is too costly to work out, so the confidence intervals hold only if "
    "every formula is right; --bootstrap takes that error in"
)


def regression_notes(estimates: Estimates) -> Iterator[Note]:
    analysis = estimates.analysis
    estimands = estimates.estimands
    estimator = analysis.estimator
    study = analysis.request.study
    assert isinstance(estimator, RowEstimator) and analysis.route is not None and study is not None
    back_end = estimator.back_end
    model = estimator.model
    sample = estimator.sample
    formulas = back_end.formulas()
    if formulas and not back_end.is_corrected:
        yield from borrowing_notes(estimator, estimands)
        for formula, inputs in formulas:
            yield from omission_notes(formula, inputs)
    held = () if np.isnan(estimates.values).any() else estimands[0].question.held
    thin: dict[str, list[str]] = {}
    for fit in back_end.formula_fits():
        name = fit.pillow.node
        if name in fit.own_names(estimator.fitted) or not fit.converged:  # a propensity's troubles show in the overlap
            yield from fit.notes(model.states, held, sample.account.has_missing)
            if name in model.waves.place_of and fit.smooths:
                thin.setdefault(model.waves.series_of(name), []).append(name)
    for series, members in thin.items():
        yield from _pooling_notes(model, series, len(members))
    if back_end.is_corrected:
        if any(map(estimator.lacks_units, estimands)):
            borrows = _regression_would_answer(estimator, estimands)
            yield Note("undefined", _NO_UNITS + _FROM_OTHERS * borrows, names_a_method=borrows)
        if any(map(estimator.overshoots, estimands)):
            yield Note("overshoot", _OVERSHOOT)
        if study.bootstrap is None and back_end.omits_fit_errors(estimands):
            yield Note("standard errors", _FORMULAS_AS_KNOWN)
        if analysis.route.back_end == "tables" and estimator.learner is not None and not formulas:
            yield from _learner_notes(estimator, estimands)
    elif analysis.method != "frequencies":
        read = estimator.needs.names.difference(estimator.question.query.target)
        nodes = back_end.within.whole.nodes
        read -= set(columns_to_pool(model, nodes)).difference(nodes)  # later waves, which only lend their rows
        yield from overlap_notes(analysis, estimands, read, [formula for formula, _ in formulas])
    if analysis.route.back_end == "chain":
        yield from chain_notes(back_end, estimands)


def _learner_notes(estimator: RowEstimator, estimands: Sequence[Estimand]) -> Iterator[Note]:
    """Say so if the residuals are mostly the learner's own errors, as in Kang and Schafer's design.

    The bias of AIPW is the product of two fits' errors. It is small beside the standard error only if noise sets that.
    """
    query = estimator.question.query
    (target, *_) = query.target
    graph = estimator.model.graph
    is_confounded = any(graph.parents[name] for name in query.do)
    if target not in estimator.model.numeric or not is_confounded or estimator.model.sizes[target] == 1:
        return
    if (fit := estimator.target_fit(estimands[:1])) is None:
        return
    is_used = ~np.isnan(fit.residuals)
    second, fourth = (np.average(fit.residuals[is_used] ** k, weights=fit.mass[is_used]) for k in (2, 4))
    units = estimator.sample.rows
    rows = units.complete([target])
    outcome = estimator.model.scales[target].standardised(units.columns[target][rows])
    variance = np.cov(outcome, aweights=units.mass[rows], ddof=0)
    if _EXACT * variance < second < _LITTLE_NOISE * variance and fourth > _HEAVY_TAILS * second**2:
        yield Note(
            "learner",
            f"the covariates predict {target} almost exactly, but for a few unusual units. So the learner's own error, "
            "and not noise, may limit the estimate, and the confidence intervals may be too narrow. A formula for "
            f"{target} that has the right form would avoid that",
        )


def _pooling_notes(model: CausalModel, series: str, count: int) -> Iterator[Note]:
    """Give the pooled formula for a series that has separation in `count` of its waves, if one suits every wave."""
    waves = model.waves
    graph = model.graph
    members = waves.members(series)
    if waves.count < 2 or any(name not in graph.district_of or pooling_of(model.regressions, name) for name in members):
        return
    allowed = [blanket(graph, name, graph.district_of[name]) - {name} for name in members]
    last = without(model.regressions.get(members[-1], main_effects(members[-1], graph.sort(allowed[-1]))), model.ends)
    everywhere = allowed[0].intersection(*allowed)
    time = name_of_time(waves, model.full_graph.rank)

    def as_pattern(factor: Factor) -> Factor:
        is_fixed = factor.name in everywhere
        return factor if is_fixed else factor._replace(name=waves.relative(factor.name, waves.count - 1))

    formula = Regression(f"{series}[t]", ((Factor(time),), *(tuple(map(as_pattern, term)) for term in last.terms)))
    unrolled = with_regressions(model, [(str(formula), str)]).regressions
    if all(unrolled[name].variables <= own for name, own in zip(members, allowed, strict=True)):
        few = "events" if series in waves.event_series else "units in some category"
        text = (
            f"{series} has too few {few} for a regression of its own in {counted(count, 'wave')}. To fit one "
            f"regression to all the waves, use --regression {shlex.quote(str(formula))}"
        )
        yield Note("separation", text)


def _regression_would_answer(estimator: RowEstimator, estimands: Sequence[Estimand]) -> bool:
    """Say whether only subgroups lack units, and no regression needs their own, as in another population."""
    within = estimator.back_end.within
    subgroups = within.baseline.intersection(within.question.query.given)
    if not subgroups or any(subgroups & within.pillow(node) for node in within.fitted):
        return False
    return has_own_units(estimator.sample, estimands, estimator.needs.tables, in_subgroups=False)


def omission_notes(regression: Regression, inputs: Sequence[str]) -> Iterator[Note]:
    if left_out := [name for name in inputs if name not in regression.variables]:
        text = (
            f"the regression of {regression.target} leaves out {listing(left_out)}, so the estimate assumes no such "
            "dependence, though the graph allows one"
        )
        yield Note("omitted input", text, regression.target)
