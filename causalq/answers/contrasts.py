"""Risk differences and risk ratios between the states of one treatment."""

from __future__ import annotations

from itertools import product
from math import isfinite, prod
from typing import NamedTuple

import numpy as np

from causalq.data.tally import Codes
from causalq.errors import InputError, LimitError
from causalq.estimators.intervals import Interval
from causalq.model.causal_model import CausalModel
from causalq.model.frozen import FrozenMap
from causalq.model.notation import state_text
from causalq.model.query import Query, free_axes
from causalq.model.table import Array
from causalq.results.effect import Contrast, Estimate

_MOST_ROWS = 10_000  # each row makes a Python object for its contrast


class Comparison(NamedTuple):
    """Each row of a table is compared with its partner: the same row, with the treatment at its reference state."""

    treatment: str
    reference: int
    partners: Codes


def comparison_for(model: CausalModel, query: Query, reference: object | None) -> Comparison | None:
    """None if the query has not one treatment and one target, unless a `reference` insists."""
    axes = free_axes(query)
    free = [v for v in query.do if v not in query.at]
    shape = [model.sizes[v] for v in axes]
    if len(free) == len(query.target) == 1 and prod(shape) <= _MOST_ROWS:
        state = 0 if reference is None else _reference_state(model, free[0], state_text(reference))
        rows = np.arange(prod(shape)).reshape(shape[0], -1)
        return Comparison(free[0], state, np.tile(rows[state], shape[0]))
    if reference is None:
        return None
    if prod(shape) > _MOST_ROWS:
        raise LimitError(f"the table has over {_MOST_ROWS:,} rows, too many to compare; hold conditions at one state")
    raise InputError(
        "a reference state needs one treatment, at all its states, and one target, as in --do x --target y"
    )


def _reference_state(model: CausalModel, treatment: str, text: str) -> int:
    """`x=0` is as good as `0`."""
    return model.state_index(treatment, text if text in model.states[treatment] else text.removeprefix(f"{treatment}="))


def exact_contrasts(model: CausalModel, query: Query, comparison: Comparison, p: Array) -> tuple[Contrast, ...]:
    flat = np.ma.filled(p, np.nan).ravel()
    nothing = np.full((3, len(flat)), np.nan)
    with np.errstate(divide="ignore", invalid="ignore"):
        values = (flat - flat[comparison.partners], flat / flat[comparison.partners])
    return contrasts(model, query, comparison, *(Interval(value, *nothing) for value in values))


def contrasts(
    model: CausalModel, query: Query, comparison: Comparison, differences: Interval, ratios: Interval
) -> tuple[Contrast, ...]:
    axes = free_axes(query)
    reference = FrozenMap({comparison.treatment: model.states[comparison.treatment][comparison.reference]})
    found = []
    for row, cell in enumerate(product(*(model.states[v] for v in axes))):
        if comparison.partners[row] != row:
            states = {**query.at, **dict(zip(axes, cell, strict=True))}
            do, given, target = (
                FrozenMap({v: states[v] for v in names}) for names in (query.do, query.given, query.target)
            )
            found.append(Contrast(do, reference, given, target, _estimate(differences, row), _estimate(ratios, row)))
    return tuple(found)


def _estimate(interval: Interval, row: int) -> Estimate:
    parts = [float(part[row]) for part in interval]
    return Estimate(*(part if isfinite(part) and isfinite(parts[0]) else None for part in parts))
