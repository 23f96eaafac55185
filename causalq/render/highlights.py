"""The rows of a result that a plot or a sentence gives: means if there are any, and of two outcomes only the second."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import islice
from math import prod
from typing import NamedTuple, TypeVar

from causalq.model.query import regime_axes
from causalq.render.text.figures import second_outcomes
from causalq.results.bounds import Bound, Bounds, ComplierEffect
from causalq.results.effect import Contrast, Effect, Estimate, Mean, MeanDifference, listed, numbers
from causalq.results.mediation import Mediation, NaturalEffect, NestedOutcome

Row = TypeVar("Row", Bound, Contrast, Mean, MeanDifference, NestedOutcome)


class Probabilities(NamedTuple):
    first: list[tuple[dict[str, str], Estimate]]  # with the state of every variable
    total: int


class Ranges(NamedTuple):
    outcomes: Sequence[Bound]
    differences: Sequence[Bound]
    compliers: Sequence[ComplierEffect]


class Parts(NamedTuple):
    outcomes: Sequence[NestedOutcome]
    effects: Sequence[NaturalEffect]


def side_by_side(every: Sequence[Row]) -> list[Row]:
    """Rows that differ only in their treatments come together."""
    groups: dict[object, list[Row]] = {}
    for row in every:
        groups.setdefault((row.given, getattr(row, "target", None)), []).append(row)
    return [row for group in groups.values() for row in group]


def probabilities_of(effect: Effect, most: int) -> Probabilities:
    query, axes = effect.query, effect.axes
    regimes = prod(len(axes[name]) for name in regime_axes(query) if name in axes)
    cells = listed(effect).size // regimes
    is_binary = len(query.target) == 1 and len(axes.get(query.target[0], ())) == 2
    wanted = range(1, cells, 2) if is_binary else range(cells)
    places = (regime * cells + cell for cell in wanted for regime in range(regimes))
    return Probabilities([_row_at(effect, place) for place in islice(places, most)], regimes * len(wanted))


def _row_at(effect: Effect, place: int) -> tuple[dict[str, str], Estimate]:
    parts = {name: values.ravel()[place : place + 1].tolist()[0] for name, values in numbers(effect).items()}
    states = dict(effect.query.at)
    for name in reversed(list(effect.axes)):
        place, state = divmod(place, len(effect.axes[name]))
        states[name] = effect.axes[name][state]
    return states, Estimate(parts["p"], parts.get("se"), parts.get("low"), parts.get("high"))


def ranges_of(found: Bounds) -> Ranges:
    if found.means:
        return Ranges(side_by_side(found.means), side_by_side(found.mean_differences), found.complier_mean_differences)
    outcomes, differences = second_outcomes(found.table), second_outcomes(found.contrasts)
    return Ranges(side_by_side(outcomes), side_by_side(differences), second_outcomes(found.compliers))


def parts_of_mediation(found: Mediation) -> Parts:
    if found.means:
        return Parts(side_by_side(found.means), found.mean_effects)
    return Parts(side_by_side(second_outcomes(found.table)), second_outcomes(found.effects))
