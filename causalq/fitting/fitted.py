"""Fit some districts of a model. The likelihood is a product over districts, so each is fitted alone."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence

from causalq import progress
from causalq.data.tally import Tally
from causalq.fitting.district import DistrictFit, Variant, fit_district, whole_kernel
from causalq.fitting.likelihood import Kernel
from causalq.graph.walks import Nodes
from causalq.model.causal_model import CausalModel
from causalq.model.open_rows import with_second_fit
from causalq.model.parameters import QTables
from causalq.model.table import Table
from causalq.words import listing

Fits = Mapping[Nodes, DistrictFit]


def kernels_of(model: CausalModel, districts: Iterable[Nodes]) -> list[Kernel]:
    """Raises LimitError for a district that is too large to fit."""
    return [whole_kernel(model.graph, district, model.sizes) for district in districts]


def tallies_for(model: CausalModel, districts: Iterable[Nodes]) -> dict[Nodes, Tally]:
    """Empty tallies of each district with its parents. A hopeless district is refused here, before any reading."""
    return {kernel.nodes: Tally(kernel.axes) for kernel in kernels_of(model, districts)}


def fit_districts(kernels: Sequence[Kernel], counts: Callable[[Kernel], Table]) -> Fits:
    fits = {}
    for done, kernel in enumerate(kernels):
        with progress.part(done, len(kernels)):
            fits[kernel.nodes] = fit_district(kernel, counts(kernel))
    return fits


def fit_tallies(model: CausalModel, tallies: Mapping[Nodes, Tally]) -> Fits:
    return fit_districts(
        kernels_of(model, tallies), lambda kernel: tallies[kernel.nodes].table(kernel.axes, model.sizes)
    )


def with_fits(model: CausalModel, fits: Fits, ready: Iterable[Nodes], variant: Variant = "best") -> CausalModel:
    """The model with the fitted q, and with the kernels of some intrinsic sets at hand, their zeros exact."""
    graph = model.graph
    tables = {head: table for fit in fits.values() for head, table in fit.q(variant).items()}
    kernels = {nodes: fits[graph.district_of[next(iter(nodes))]].kernel(nodes, variant) for nodes in ready}
    return model.changed(parameters=QTables(graph, tables, kernels=kernels))


def with_both_fits(model: CausalModel, fits: Fits, ready: Sequence[Nodes] = ()) -> CausalModel:
    """As `with_fits`, and the model remembers what the data left open."""
    best = with_fits(model, fits, ready)
    if not any(fit.flat_directions for fit in fits.values()):
        return best
    return with_second_fit(best, with_fits(model, fits, ready, "second"))


def convergence_notes(model: CausalModel, fits: Fits) -> list[str]:
    return [
        f"the fit of the district of {listing(model.graph.sort(district))} did not converge, so its numbers are "
        "not the maximum-likelihood ones; merging rare states may help"
        for district, fit in fits.items()
        if not fit.converged
    ]
