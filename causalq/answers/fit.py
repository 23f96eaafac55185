"""Fit a whole graph to data."""

from math import log
from typing import Any

from causalq.checks.query import FITTED
from causalq.data.study import Needs, Sample, Study
from causalq.diagnostics.goodness import MOST_VARIABLES, Goodness, goodness_of
from causalq.engine.reparameterize import bare_projection
from causalq.errors import InputError
from causalq.fitting.fitted import (
    as_a_fallback,
    convergence_notes,
    fit_districts,
    layouts_of,
    obstacle_to_likelihood,
    with_both_fits,
)
from causalq.model.causal_model import CausalModel
from causalq.model.measurements import require_states
from causalq.results.fit import Fit
from causalq.results.model import wrap
from causalq.words import counted, whole_if_possible
lazy from causalq.data.reader import read_sample
lazy from causalq.fitting.hidden.network import Fitting, needs_of
lazy from causalq.fitting.hidden.saving import as_a_model


def fit_graph(model: CausalModel, study: Study) -> Fit:
    require_states(model, model.graph.nodes, "table to fit ('causalq eid --data' may take it as it is)")
    if study.method not in (None, "likelihood", "hidden-causes"):
        raise InputError(f"a fit's method is likelihood or hidden-causes, and not {study.method}")
    if study.method == "likelihood" and study.keeps_missing:
        raise InputError("a fit by likelihood takes only complete rows; for missing values, use --method hidden-causes")
    _, needs = _method_for(model, study)

    sample = read_sample(study, model, needs)
    method, _ = _method_for(sample.model, study)  # with the states that the data gave
    return _by_likelihood(sample) if method == "likelihood" else _by_hidden_causes(sample, study)


def _method_for(model: CausalModel, study: Study) -> tuple[str, Needs]:
    graph = model.graph
    is_asked_for = study.method == "hidden-causes" or study.keeps_missing
    obstacle = None if is_asked_for or study.method else obstacle_to_likelihood(model, graph.districts)
    if is_asked_for or obstacle is not None:
        with as_a_fallback(obstacle):
            return "hidden-causes", needs_of(model, frozenset(graph.random), study)
    tables = [layout.axes for layout in layouts_of(model, graph.districts)]
    return "likelihood", Needs([*tables, *[graph.nodes] * (len(graph.nodes) <= MOST_VARIABLES)], as_counts=True)


def _by_hidden_causes(sample: Sample, study: Study) -> Fit:
    network, _ = Fitting(sample, frozenset(sample.model.graph.random), study.seed or 0).best(study.hidden_states)
    model, open_parameters = as_a_model(network)
    converged = all(part.best.converged for part in network.parts)
    notes = [*network.notes(), *_open_notes(open_parameters, has_missing=False)]
    figures = _figures(sample, model, network.log_likelihood, network.parameters, notes)
    figures |= Goodness()._asdict() | {"df": max(figures["df"], 0)}
    return Fit(**figures, converged=converged, method="hidden-causes", hidden_states=network.states)


def _by_likelihood(sample: Sample) -> Fit:
    model = sample.model
    graph = sample.model.graph
    fits = fit_districts(layouts_of(model, graph.districts), lambda layout: sample.counts(layout.axes))
    likelihood = sum(fit.log_likelihood for fit in fits.values())
    parameters = sum(fit.whole.parameters for fit in fits.values())
    fitted = with_both_fits(bare_projection(model), fits)
    has_joint = graph.nodes in sample.tallies and len(graph.nodes) <= MOST_VARIABLES
    goodness = goodness_of(model, fits, sample.tallies[graph.nodes]) if has_joint else Goodness()
    flat = sum(fit.flat_directions for fit in fits.values())
    notes = [*convergence_notes(model, fits), *_open_notes(flat, sample.account.has_missing)]
    figures = _figures(sample, fitted, likelihood, parameters, notes) | goodness._asdict()
    return Fit(**figures, converged=all(fit.converged for fit in fits.values()))


def _figures(
    sample: Sample, fitted: CausalModel, likelihood: float, parameters: int, notes: list[str]
) -> dict[str, Any]:
    units = sample.account.units
    return {
        "model": wrap(fitted.changed(description=f"{FITTED} {counted(units, 'unit')}", notes=())),
        "n": whole_if_possible(units),
        "log_likelihood": likelihood,
        "parameters": parameters,
        "df": sample.model.saturated - parameters,
        "aic": 2 * parameters - 2 * likelihood,
        "bic": parameters * log(units) - 2 * likelihood,
        "notes": (*sample.notes, *notes),
    }


def _open_notes(flat: int, has_missing: bool) -> list[str]:
    if not flat:
        return []
    where = " in the complete rows" if has_missing else ""
    return [
        f"the data leave {counted(flat, 'parameter')} open, since some configurations never occur{where}; the model "
        "remembers that, and an effect that depends on them is undefined"
    ]
