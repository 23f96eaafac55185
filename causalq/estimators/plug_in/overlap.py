"""How far a regression extrapolates: the units that had almost no chance of a treatment's state."""

from __future__ import annotations

from collections.abc import Mapping, Set

import numpy as np

from causalq.data.units import Units
from causalq.errors import LimitError
from causalq.estimators.plug_in.conditional import Pillow
from causalq.estimators.plug_in.regression import Regressed
from causalq.graph.walks import NOBODY
from causalq.model.causal_model import CausalModel
from causalq.model.regression import Factor, Regression, main_effects
from causalq.model.table import ROW
from causalq.words import listing, percent

_ALMOST_NONE = 0.01  # a chance, for a treatment of up to five states; with more, a twentieth of an even share
_WORTH_A_NOTE = 0.005  # of the units
_MISSED = 7.0  # units that were expected; none comes by chance less than once in 1,000
_MOST_PREDICTORS = 40  # with more, as over many waves, only those that the graph ties to the treatment are used
_MOST_ROWS = 20_000  # enough to know a share to within half a percent


def overlap_notes(model: CausalModel, units: Units, read: Set[str], asked: Mapping[str, Set[int]]) -> list[str]:
    """`asked` has the states of each treatment, and `read` the variables that the estimate uses."""
    units, found = units.thinned(_MOST_ROWS), []
    for treatment, states in asked.items():
        try:
            shares = _shares_with_no_chance(model, units, read, treatment)
        except LimitError:
            continue
        found += [(shares[state], treatment, state) for state in sorted(states) if shares[state] >= _WORTH_A_NOTE]
    if not found:
        return []
    worst_first = sorted(found, key=lambda entry: -entry[0])
    parts = (f"{percent(share)} of {name}={model.states[name][state]}" for share, name, state in worst_first)
    return [
        f"some units have almost no fitted chance of a treatment ({listing(parts, 4)}). For them the data say "
        "little, and the estimate is the regression's extrapolation"
    ]


def _shares_with_no_chance(model: CausalModel, units: Units, read: Set[str], treatment: str) -> list[float]:
    graph, size = model.graph, model.sizes[treatment]
    earlier = set(read) - graph.descendants((treatment,))
    if len(earlier) > _MOST_PREDICTORS:
        earlier &= graph.district_of.get(treatment, NOBODY) | graph.parents[treatment]
    numeric, discrete = graph.sort(earlier & model.numeric), graph.sort(earlier - model.numeric)
    squares = tuple((Factor(name, 2),) for name in numeric)
    regression = Regression(treatment, main_effects(treatment, numeric + discrete).terms + squares)
    own = model.regressions.get(treatment)
    if own is not None and own.variables <= earlier:
        regression = own
    pillow = Pillow(treatment, numeric + discrete, ())
    rows = np.flatnonzero(units.complete(pillow.names))
    if size == 1 or not earlier or not len(rows):
        return [0.0] * size
    table = Regressed(pillow, units, model.sizes, regression).table(rows, {}, "best")
    chances = table.spread((ROW, treatment), {ROW: len(rows), treatment: size})
    rare = chances < _ALMOST_NONE * min(1, 5 / size)
    # The model has no products, so it can miss a stratum in which a state is plainly never taken.
    strata, counts = units.strata(discrete, model.sizes)[0][rows], units.counts[rows]
    for state in range(size):
        taken = np.bincount(strata, counts * (units.columns[treatment][rows] == state))
        expected = np.bincount(strata, counts * chances[:, state])
        rare[:, state] |= ((taken < _ALMOST_NONE * np.bincount(strata, counts)) & (expected > taken + _MISSED))[strata]
    return [float(share) for share in np.average(rare, axis=0, weights=units.mass[rows])]
