"""Fit a graph to data."""

from __future__ import annotations

from math import log

from causalq.api.arguments import DataLike, NaCodes, data_in
from causalq.data.tally import Tally
from causalq.diagnostics.goodness import MOST_VARIABLES, Goodness, goodness_of
from causalq.engine.reparameterize import bare_projection
from causalq.fitting.fitted import convergence_notes, fit_tallies, tallies_for, with_both_fits
from causalq.results.fit import Fit
from causalq.results.model import Model, core_of, wrap
from causalq.words import counted, whole_if_possible


def fit(model: Model, data: DataLike, *, count: str | None = None, sheet: str | None = None, na: NaCodes = ()) -> Fit:
    """The maximum-likelihood q of the graph's nested Markov model. Any numbers that the model has are ignored.

    `data` is the path of a CSV, TSV, Parquet, xlsx, Stata or SPSS file, a pandas or polars frame, or a dict of
    columns. Each row is one unit, or as many as its `count` column says. `sheet` picks one of a workbook's sheets, and
    `na` has more codes for a missing value. A variable with no declared states takes them from its column. Raises
    LimitError if a district is too large to fit.
    """
    core = core_of(model)
    graph = core.graph
    tallies = tallies_for(core, graph.districts)
    joint = [Tally(graph.nodes)] if len(graph.nodes) <= MOST_VARIABLES else []
    from causalq.data.reader import count_into

    core, units, notes = count_into([*tallies.values(), *joint], data_in(data, count, sheet, na), core)
    fits = fit_tallies(core, tallies)
    notes += convergence_notes(core, fits)
    if flat := sum(found.flat_directions for found in fits.values()):
        notes.append(
            f"the data leave {counted(flat, 'parameter')} open, since some configurations never occur; the model "
            "remembers that, and an effect that depends on them is undefined"
        )
    likelihood = sum(found.log_likelihood for found in fits.values())
    parameters = sum(found.whole.parameters for found in fits.values())
    fitted = with_both_fits(bare_projection(core), fits)
    fitted = fitted.changed(description=f"Maximum-likelihood fit to {counted(units, 'unit')}", notes=())
    return Fit(
        model=wrap(fitted),
        n=whole_if_possible(units),
        log_likelihood=likelihood,
        parameters=parameters,
        df=core.saturated - parameters,
        aic=2 * parameters - 2 * likelihood,
        bic=parameters * log(units) - 2 * likelihood,
        converged=all(found.converged for found in fits.values()),
        notes=tuple(notes),
        **(goodness_of(core, fits, *joint) if joint else Goodness())._asdict(),
    )
