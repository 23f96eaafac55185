"""Make a model of a network that was fitted whole."""

import numpy as np

from causalq.fitting.hidden.network import Network
from causalq.fitting.hidden.support import unsupported
from causalq.model.causal_model import CausalModel, Cpts
from causalq.model.open_rows import tables_that_differ
from causalq.model.table import Table


def as_a_model(network: Network) -> tuple[CausalModel, int]:
    """Return the model, and the number of its open parameters: those of the rows for which the data have no unit."""
    model = network.model
    generator = np.random.default_rng(0)
    seconds = []
    count = 0
    for step, probabilities in zip(network.steps, network.probabilities(), strict=True):
        is_open = unsupported(model, step, model.graph) > 0
        seconds.append(np.where(is_open, step.normalised(generator.uniform(0.2, 1, step.size)), probabilities))
        count += int(is_open.sum()) - len(np.unique(step.row_of[is_open]))
    tables = network.tables(network.probabilities())
    second = tables_that_differ(tables, network.tables(seconds))
    for node in model.latent.difference(tables):  # it acts on nothing that was measured
        axes = model.full_graph.sort([node, *model.full_graph.parents[node]])
        shape = [model.sizes[name] for name in axes]
        tables[node] = Table.of(axes, shape, np.full(shape, 1 / model.sizes[node]))
    return model.changed(parameters=Cpts(model.full_graph, tables, second=second)), count
