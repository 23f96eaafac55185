"""The numbers that a query needs: the points of a numeric treatment or condition, and the scores of a mean.

In an answer, the points of a variable are its states.
"""

import shlex
from collections.abc import Iterable, Mapping, Sequence
from math import floor, isfinite, log10

import numpy as np

from causalq.errors import InputError
from causalq.model.causal_model import CausalModel
from causalq.model.measurements import require_states
from causalq.model.notation import state_text
from causalq.model.query import Query
from causalq.model.table import Array
from causalq.words import shown

Points = Mapping[str, tuple[str, ...]]

_MOST_STEPS = 8  # of a grid; with several numeric variables, each has half as many
_LEAST_BETWEEN = 0.02  # of the units, between two points of an even grid
_MOST_BETWEEN = 0.3


def number_in(text: object) -> float | None:
    try:
        number = float(state_text(text).replace("\u2212", "-").replace("_", "?"))
    except ValueError:
        return None
    return number if isfinite(number) else None


def value_of(name: str, point: str) -> float:
    if (number := number_in(point)) is None:
        raise InputError(f"{name} is numeric, so it can be asked about only at numbers, and {shown(point)} is none")
    return number


def points_in(model: CausalModel, query: Query, at: Mapping[str, Sequence[str]]) -> Points:
    """Check the points that were named, in `at` or as a variable's one state."""
    asked = model.numeric.intersection(query.do + query.given)
    at = {each: points for name, points in at.items() for each in model.waves.expanded(name)}
    for name, points in at.items():
        model.require(name, "'at'")
        if name not in query.do + query.given:
            raise InputError(
                f"--at is for a treatment or a conditioning variable, and {name} is neither; add it to --do or --given"
            )
        if name not in asked:
            raise InputError(f"--at is for a numeric variable, and {name} is categorical; add --numeric {name}")
        if name in query.at:
            raise InputError(f"{name} is held at {query.at[name]}, and is in --at too; leave one of them out")
        if not points or len({value_of(name, point) for point in points}) < len(points):
            raise InputError(f"--at needs one or more values of {name}, each once, as in --at {name}=1,2,3")
    held = {name: (state,) for name, state in query.at.items() if name in asked}
    for name, (state,) in held.items():
        value_of(name, state)
    return held | {name: tuple(points) for name, points in at.items()}


def grid(values: Array, mass: Array, steps: int = _MOST_STEPS) -> tuple[str, ...]:
    """Return round numbers within the middle nine tenths of some values; or the values themselves, if they are few.

    The steps are even if the values lie about evenly between them. Otherwise the points are rounded quantiles.
    """
    levels, level_of = np.unique(values, return_inverse=True)
    if len(levels) <= steps + 1:
        return _texts(levels)
    shares = np.cumsum(np.bincount(level_of, mass)) / mass.sum()
    quantiles = levels[np.searchsorted(shares, np.linspace(0.05, 0.95, steps - 1) if steps > 2 else [0.25, 0.75])]
    if quantiles[0] == quantiles[-1]:  # one value has nearly all the units
        others = values != quantiles[0]
        return tuple(sorted({*_texts(quantiles[:1]), *grid(values[others], mass[others], min(steps, 4))}, key=float))
    even = round_steps(quantiles[0], quantiles[-1], steps)
    between = np.diff([0, *np.interp(list(map(float, even)), levels, shares), 1])
    if steps > 2 and len(even) > 2 and between.max() < _MOST_BETWEEN and between[1:-1].min() > _LEAST_BETWEEN:
        return even
    gaps = np.diff(quantiles := np.unique(quantiles))
    nearest = np.minimum(np.append(gaps[0], gaps), np.append(gaps, gaps[-1]))
    units = 10.0 ** np.floor(np.log10(nearest / 2))
    return _texts(np.clip(np.round(quantiles / units) * units, levels[0], levels[-1]))


def round_steps(low: float, high: float, steps: int = _MOST_STEPS + 4) -> tuple[str, ...]:
    """Return the multiples of 1, 2 or 5 times a power of ten that lie between two numbers."""
    unit = 10.0 ** floor(log10((high - low) / steps))
    step = next(unit * times for times in (1, 2, 5, 10) if (high - low) / (unit * times) < steps + 1)
    return _texts(np.arange(np.ceil(low / step), np.floor(high / step + 1e-9) + 1) * step)


def _texts(numbers: Iterable[float]) -> tuple[str, ...]:
    return tuple(state_text(float(f"{number:z.12g}")) for number in numbers)


def with_points(
    model: CausalModel,
    query: Query,
    named: Points,
    references: Mapping[str, str],
    columns: Mapping[str, Array],
    mass: Array,
) -> CausalModel:
    """Give each numeric treatment and condition the points that were `named`, or else a grid; and its reference."""
    asked = [name for name in query.do + query.given if name in model.numeric]
    free = [name for name in asked if name not in named]
    scales = dict(model.scales)
    for name in asked:
        is_known = ~np.isnan(columns[name]) & (mass > 0)
        steps = 1 if query.through and name in query.do else _MOST_STEPS // min(len(free) or 1, 2)
        points = named[name] if name in named else grid(columns[name][is_known], mass[is_known], steps)
        if name in references:
            reference = value_of(name, references[name])
            if reference not in [value_of(name, point) for point in points]:
                points = tuple(sorted([*points, references[name]], key=lambda point: value_of(name, point)))
        scales[name] = scales[name]._replace(points=points)
    for name in (name for name in asked if name in model.waves.place_of and name not in query.at):
        first = next(each for each in asked if model.waves.series_of(each) == model.waves.series_of(name))
        scales[name] = scales[name]._replace(points=named.get(name, scales[first].points))
    return model.changed(scales=scales)


def asks_for_means(model: CausalModel, query: Query, mean: bool) -> bool:
    """Are means asked for, or implied by a numeric outcome?"""
    require_states(model, query.at.keys() & query.target, "states to ask for")
    if not mean and model.numeric.isdisjoint(query.target):
        return False
    if len(query.target) > 1:
        raise InputError("a mean is of one outcome; ask for each in a query of its own")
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
            remedy = "leave out --mean. Where the effect is identifiable, a numeric outcome with no cuts has a mean"
        else:
            flag = shlex.quote(f"{target}={state}")
            remedy = f"if it means a missing value, add --na {flag}; or else code the states as numbers"
        raise InputError(f"{target} has the state {shown(state)}, which is not a number, so it has no mean; {remedy}")
    return number
