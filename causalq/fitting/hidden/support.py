"""Find the rows of a fitted network's tables that the data cannot speak to, though EM fills them in."""

from collections.abc import Container

import numpy as np

from causalq.data.units import Units
from causalq.fitting.hidden.expectation import Expectation
from causalq.graph.walks import around, reach
from causalq.model.causal_model import CausalModel
from causalq.model.table import Array, Sizes, Table

_NO_ACCIDENT = 5  # units that an empty cell would have had, if its variables were unrelated
_MOST_CELLS = 2**20


def unsupported(model: CausalModel, step: Expectation, moved: Container[str]) -> Array:
    """Return, for each cell, the share of its table's row that rests on no units.

    That is all of it if no unit has the states of the measured parents. And a hidden cause is told apart from a parent
    only by its other children, so the parents that an intervention has `moved` must meet each state of those.
    """
    graph = model.full_graph
    hidden = model.latent
    shares = np.zeros(step.size)
    for family in (each for each in step.families if each.node in each.axes and each.node not in hidden):
        node = family.node
        sizes = {name: model.sizes[name] for name in family.axes}
        counts = step.units.table([name for name in family.seen if name != node], sizes)
        lacking = [counts._replace(values=np.asarray(counts.values == 0, float))]
        parents = [name for name in family.axes if name != node and name not in hidden]
        if any(name in moved for name in parents):
            causes = reach(graph.parents[node] & hidden, graph.parents, hidden)
            kin = graph.sort(
                around(causes, graph.children).difference(hidden, parents).intersection(step.units.columns) | {node}
            )
            for earlier in (
                name for name in kin[: kin.index(node)] if counts.values.size * model.sizes[name] <= _MOST_CELLS
            ):
                lacking.append(_never_met(step.units, model.sizes, parents, moved, earlier))
        shares[family.place] = np.max([each.spread(family.axes, sizes).ravel() for each in lacking], axis=0)
    return shares


def _never_met(units: Units, sizes: Sizes, parents: list[str], moved: Container[str], other: str) -> Table:
    """Return, by the parents' states, the probability of the states of the `other` that never go with them."""
    counts = units.table([*parents, other], sizes)
    unmoved = counts.sum_out({name for name in parents if name in moved})
    probabilities = unmoved.over(unmoved.sum_out({other}), 0.0)
    expected = counts.sum_out({other}).times(probabilities).aligned(counts.axes)
    is_absent = np.asarray((counts.values == 0) & (expected >= _NO_ACCIDENT), float)
    return Table(counts.axes, is_absent).times(probabilities).sum_out({other})
