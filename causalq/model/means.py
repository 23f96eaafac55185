"""When a query has a mean, and of which numbers."""

from __future__ import annotations

import shlex

import numpy as np

from causalq.errors import InputError
from causalq.model.causal_model import CausalModel
from causalq.model.measurements import require_states
from causalq.model.points import number_in
from causalq.model.query import Query
from causalq.model.table import Array
from causalq.words import shown


def asks_for_means(model: CausalModel, query: Query, mean: bool) -> bool:
    """Are means asked for, or implied by a numeric outcome?"""
    require_states(model, query.at.keys() & query.target, "states to ask for")
    if not mean and model.numeric.isdisjoint(query.target):
        return False
    if len(query.target) > 1:
        raise InputError("a mean is of one target; ask for each in a query of its own")
    (target,) = query.target
    if target in query.at and target not in model.event_times:
        raise InputError(f"a mean is over all the states of {target}; ask for it without ={query.at[target]}")
    return True


def scores_of(model: CausalModel, query: Query) -> Array:
    """Return the number that each place on the outcome's axis stands for: its states, or its anchors."""
    (target,) = query.target
    if target in model.numeric:
        return np.array(model.scales[target].anchors)
    return np.array([_number(model, target, state) for state in model.states[target]])


def _number(model: CausalModel, target: str, state: str) -> float:
    if (number := number_in(state)) is None:
        if target in model.cuts:
            remedy = "leave out --mean. Where the effect is identifiable, a numeric target with no cuts has a mean"
        else:
            flag = shlex.quote(f"{target}={state}")
            remedy = f"if it means a missing value, add --na {flag}; or else code the states as numbers"
        raise InputError(f"{target} has the state {shown(state)}, which is not a number, so it has no mean; {remedy}")
    return number
