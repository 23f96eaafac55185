"""Fit a graph to data."""

from __future__ import annotations

from math import log

from causalq.api.arguments import DataLike
from causalq.engine.reparameterize import with_q
from causalq.fitting.counts import Tally
from causalq.fitting.fitted import convergence_notes, fit_tallies, tallies_for
from causalq.fitting.goodness import MOST_VARIABLES, Goodness, goodness_of
from causalq.results.fit import Fit
from causalq.results.model import Model, core_of, wrap
from causalq.words import counted, whole_if_possible


def fit(model: Model, data: DataLike, *, count: str | None = None, sheet: str | None = None) -> Fit:
    """The maximum-likelihood q of the graph's nested Markov model. Any numbers that the model has are ignored.

    `data` is the path of a CSV, TSV, Parquet or xlsx file, a pandas or polars frame, or a dict of columns. Each
    row is one unit, or as many as its `count` column says. `sheet` picks one of a workbook's sheets. A variable
    with no declared states takes them from its column. Raises LimitError if a district is too large to fit.
    """
    core = core_of(model)
    graph = core.graph
    tallies = tallies_for(core, graph.districts)
    joint = [Tally(graph.nodes)] if len(graph.nodes) <= MOST_VARIABLES else []
    from causalq.formats.data.reader import Data, count_into

    core, units, notes = count_into([*tallies.values(), *joint], Data(data, count, sheet), core)
    fits = fit_tallies(core, tallies)
    notes += convergence_notes(core, fits)
    if flat := sum(found.flat_directions for found in fits.values()):
        notes.append(
            f"the data leave {counted(flat, 'parameter')} open, since some configurations never occur; the model "
            "has neutral values there. 'eid --data' marks the rows of an effect that depend on them"
        )
    likelihood = sum(found.log_likelihood for found in fits.values())
    parameters = sum(found.whole.parameters for found in fits.values())
    tables = {head: table for found in fits.values() for head, table in found.q().items()}
    fitted = with_q(core, tables).changed(description=f"Maximum-likelihood fit to {counted(units, 'unit')}", notes=())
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
