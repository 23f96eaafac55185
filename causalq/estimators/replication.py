"""How many independent units or clusters an estimate rests on. The sandwich needs a fair number, in each arm."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from causalq.data.tally import Mask
from causalq.data.units import Units
from causalq.errors import InputError
from causalq.model.causal_model import CausalModel
from causalq.model.query import Query
from causalq.words import counted, listing

_FEW_CLUSTERS = 30  # with fewer, intervals from the sandwich are known to be too narrow
_FEW_IN_AN_ARM = 10  # clusters, or units with a numeric outcome

Tables = Sequence[Sequence[str]]  # the variables of each


def clusters_behind(units: Units, tables: Tables) -> int | None:
    """The fewest that any table has rows from."""
    if units.clusters is None:
        return None
    count = int(min(_independent(units, units.complete(names)) for names in tables))
    if count < 2:
        raise InputError("the rows that can be used are all in one cluster; errors need at least two clusters")
    return count


def _independent(units: Units, rows: Mask) -> float:
    return float(units.counts @ rows) if units.clusters is None else len(np.unique(units.clusters[rows]))


def replication_notes(model: CausalModel, query: Query, units: Units, tables: Tables) -> list[str]:
    clusters = clusters_behind(units, tables)
    if clusters is None and model.numeric.isdisjoint(query.target):
        return []  # a probability gets Wilson's interval, which is meant for few units
    thin = {}
    for names in tables:
        complete = units.complete(names)
        for name in (name for name in query.do + query.given if name in names):
            for number, state in enumerate(model.states[name]):
                count = _independent(units, complete & (units.columns[name] == number))
                if query.at.get(name, state) == state and 0 < count < _FEW_IN_AN_ARM:
                    thin[name, state] = (
                        f"{counted(count, 'unit' if clusters is None else 'cluster')} with {name}={state}"
                    )
    if thin:
        return [
            f"the data have only {listing(thin.values(), 4)}. So few cannot show their own spread: the errors are too "
            "small, perhaps by far, also in the bootstrap"
        ]
    if clusters is not None and clusters < _FEW_CLUSTERS:
        return [f"there are only {clusters} clusters; with under {_FEW_CLUSTERS}, the intervals may be too narrow"]
    return []
