"""Means, and comparisons with the treatments at a reference: differences and ratios of risks, and differences of means.

The *quantities* of a query are its rows, then its means; in each, the treatments vary slowest.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import product
from math import isfinite, prod
from typing import NamedTuple

import numpy as np

from causalq.data.tally import Codes
from causalq.errors import InputError, LimitError
from causalq.estimators.intervals import Interval
from causalq.model.causal_model import CausalModel
from causalq.model.frozen import FrozenMap
from causalq.model.notation import parse_settings, state_text
from causalq.model.query import Query, free_axes
from causalq.results.effect import Contrast, Effect, Estimate, Mean, MeanDifference, frozen
from causalq.words import listing, shown

_MOST_ROWS = 10_000  # each row makes a Python object for its contrast


class Comparison(NamedTuple):
    """Each quantity is compared with its partner: the same, with the treatments at their reference states.

    If the query does not have those states, the partners follow its own quantities, as those of the query `elsewhere`.
    """

    reference: Mapping[str, str]
    elsewhere: Mapping[str, str] | None
    partners: Codes


def comparison_for(model: CausalModel, query: Query, reference: object, with_means: bool) -> Comparison | None:
    """None if the query has nothing to compare, unless a `reference` insists."""
    free = [v for v in query.do if v not in query.at]
    too_large = prod(model.sizes[v] for v in free_axes(query)) > _MOST_ROWS
    if reference is None and (too_large or not free or len(query.target) > 1):
        return None
    if too_large:
        raise LimitError(f"the table has over {_MOST_ROWS:,} rows, too many to compare; hold some at one state")
    named = {} if reference is None else named_states(model, query, free, reference)
    states = {v: named.get(v, model.states[v][0]) for v in query.do if v in free or v in named}
    held = {v: query.at[v] for v in query.do if v not in free}
    is_in_table = all(states.get(v, state) == state for v, state in held.items())
    if len(query.target) > 1 or (is_in_table and not free):
        raise InputError(
            "a reference state needs one target, and a treatment at another state too, as in --do x --target y"
        )
    regimes = prod(model.sizes[v] for v in free)
    conditions = prod(model.sizes[v] for v in query.given if v not in query.at)
    outcomes = prod(model.sizes[v] for v in query.target if v not in query.at)
    rows = conditions * outcomes if model.numeric.isdisjoint(query.target) else 0
    means = conditions if with_means else 0
    if is_in_table:
        regime = _place(model, free, states)
        first_row, first_mean = regime * rows, regimes * rows + regime * means
    else:
        first_row = regimes * (rows + means)
        first_mean = first_row + rows
    of_rows, of_means = first_row + np.arange(rows), first_mean + np.arange(means)
    partners = [np.tile(of_rows, regimes), np.tile(of_means, regimes)]
    if is_in_table:
        return Comparison(FrozenMap(states), None, np.concatenate(partners))
    return Comparison(FrozenMap(states), states, np.concatenate([*partners, of_rows, of_means]))


def _place(model: CausalModel, names: Sequence[str], states: Mapping[str, str]) -> int:
    place = 0
    for name in names:
        place = place * model.sizes[name] + model.states[name].index(states[name])
    return place


def named_states(model: CausalModel, query: Query, free: Sequence[str], reference: object) -> dict[str, str]:
    """From a mapping, from `a=0,b=0`, or from a bare state, which is for each treatment that is compared."""
    if isinstance(reference, Mapping):
        named = {str(name): state_text(state) for name, state in reference.items()}
    else:
        text, compared = state_text(reference), free if free else query.do
        is_a_state = all(text in model.states[name] for name in compared)
        if is_a_state or "=" not in text or text.startswith(("<=", ">=")):
            named = dict.fromkeys(compared, text)
        else:
            named = _settings_in(text)
    for name, state in named.items():
        if name not in query.do:
            treatments = listing(query.do) if query.do else "none"
            raise InputError(f"the reference names {shown(name)}, which is no treatment; those are: {treatments}")
        model.state_index(name, state)
    return named


def _settings_in(text: str) -> dict[str, str]:
    named = {}
    for name, state in parse_settings(text):
        if state is None or name in named:
            raise InputError(f"the reference {shown(text)} must give each treatment one state, as in a=0,b=0")
        named[name] = state
    return named


def with_rows(effect: Effect, model: CausalModel, rows: Interval) -> Effect:
    shape = [model.sizes[v] for v in effect.axes]
    p, se, low, high = (frozen(part.reshape(shape), np.isnan(rows.value).reshape(shape)) for part in rows)
    return replace(effect, p=p) if effect.n is None else replace(effect, p=p, se=se, low=low, high=high)


def with_means(effect: Effect, model: CausalModel, quantities: Interval) -> Effect:
    query = effect.query
    cells = enumerate(cells_of(model, query, query.do + query.given), _rows_of(effect))
    means = (Mean(*parts_of(quantities, i), among(at, query.do), among(at, query.given)) for i, at in cells)
    return replace(effect, means=tuple(means))


def with_comparisons(
    effect: Effect, model: CausalModel, comparison: Comparison, differences: Interval, ratios: Interval
) -> Effect:
    query, reference, partners = effect.query, comparison.reference, comparison.partners
    contrasts, mean_differences = [], []
    if effect.p is not None:
        for i, at in enumerate(cells_of(model, query, query.do + query.given + query.target)):
            if partners[i] != i:
                do, given, target = among(at, query.do), among(at, query.given), among(at, query.target)
                difference, ratio = Estimate(*parts_of(differences, i)), Estimate(*parts_of(ratios, i))
                contrasts.append(Contrast(do, reference, given, target, difference, ratio))
    for i, mean in enumerate(effect.means, _rows_of(effect)):
        if partners[i] != i:
            mean_differences.append(MeanDifference(*parts_of(differences, i), mean.do, reference, mean.given))
    return replace(effect, contrasts=tuple(contrasts), mean_differences=tuple(mean_differences))


def _rows_of(effect: Effect) -> int:
    return 0 if effect.p is None else effect.p.size


def cells_of(model: CausalModel, query: Query, names: Sequence[str]) -> Iterator[dict[str, str]]:
    states = [[query.at[name]] if name in query.at else model.states[name] for name in names]
    return (dict(zip(names, cell, strict=True)) for cell in product(*states))


def among(states: Mapping[str, str], names: Sequence[str]) -> Mapping[str, str]:
    return FrozenMap({name: states[name] for name in names})


def parts_of(interval: Interval, i: int) -> tuple[float | None, float | None, float | None, float | None]:
    """The value, the error and the limits; None for each that is not a number."""
    if not isfinite(interval.value[i]):
        return None, None, None, None
    se, low, high = (
        float(part[i]) if isfinite(part[i]) else None for part in (interval.se, interval.low, interval.high)
    )
    return float(interval.value[i]), se, low, high
