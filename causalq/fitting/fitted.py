"""Fit some districts of a model. The likelihood is a product over districts, so each is fitted alone."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager

from causalq import progress
from causalq.errors import LimitError
from causalq.fitting.district import DistrictFit, NodeFit, Variant
from causalq.fitting.joint import JointFit
from causalq.fitting.layout import Layout
from causalq.graph.walks import Nodes
from causalq.model.causal_model import CausalModel, QTables
from causalq.model.open_rows import with_second_fit
from causalq.model.table import Table
from causalq.words import listing

Fits = Mapping[Nodes, DistrictFit]


def layouts_of(model: CausalModel, districts: Iterable[Nodes]) -> list[Layout]:
    """Lay out each district, or raise LimitError for one that is too large to fit."""
    return [Layout(model.graph, district, model.sizes) for district in districts]


def obstacle_to_likelihood(model: CausalModel, districts: Iterable[Nodes]) -> str | None:
    """Say which district is too large to fit, if one is."""
    obstacles = (Layout(model.graph, district, model.sizes, refuses=False).obstacle for district in districts)
    return next(filter(None, obstacles), None)


@contextmanager
def as_a_fallback(obstacle: str | None) -> Iterator[None]:
    """If the second way to fit is too costly too, give both reasons."""
    try:
        yield
    except LimitError as error:
        raise (error if obstacle is None else LimitError(f"{obstacle}; and {error}")) from None


def fit_district(whole: Layout, counts: Table) -> DistrictFit:
    flat = counts.flat(whole.axes)
    return NodeFit(whole, flat) if len(whole.nodes) == 1 else JointFit(whole, flat)


def fit_districts(layouts: Sequence[Layout], counts: Callable[[Layout], Table]) -> Fits:
    fits = {}
    for done, layout in enumerate(layouts):
        with progress.part(done, len(layouts)):
            fits[layout.nodes] = fit_district(layout, counts(layout))
    return fits


def with_fits(model: CausalModel, fits: Fits, ready: Iterable[Nodes], variant: Variant = "best") -> CausalModel:
    """Return the model with the fitted q, and with the kernels of the `ready` sets at hand, their zeros exact."""
    graph = model.graph
    tables = {head: table for fit in fits.values() for head, table in fit.q(variant).items()}
    kernels = {nodes: fits[graph.district_of[next(iter(nodes))]].kernel(nodes, variant) for nodes in ready}
    return model.changed(parameters=QTables(graph, tables, kernels=kernels))


def with_both_fits(model: CausalModel, fits: Fits, ready: Sequence[Nodes] = ()) -> CausalModel:
    """Return the model with the fitted q, and with a second fit if the data leave some parameters open."""
    best = with_fits(model, fits, ready)
    if not any(fit.flat_directions for fit in fits.values()):
        return best
    return with_second_fit(best, with_fits(model, fits, ready, "second"))


def convergence_notes(model: CausalModel, fits: Fits) -> list[str]:
    return [
        f"the fit of the district of {listing(model.graph.sort(district))} did not converge, so its numbers are not "
        "the maximum-likelihood ones; merging rare categories may help"
        for district, fit in fits.items()
        if not fit.converged
    ]
