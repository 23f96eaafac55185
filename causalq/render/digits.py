"""The digits that a result's numbers get, the same in its tables, its plot and its sentences."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from causalq.results.bounds import Bound, Bounds
from causalq.results.effect import Effect, Estimate, listed
from causalq.results.mediation import Mediation

Number = Callable[[float | None], str]

_RARE = 0.001  # below this, four decimals would show a digit or none
_FEW_DIGITS = {".4f": _RARE, ",.4f": _RARE, ",.2f": 0.1}  # the same, for each fixed form
_ROUNDING = 1e-8  # of the numbers that are compared; a smaller difference is none


class Digits(NamedTuple):
    outcome: Number
    difference: Number  # with its sign
    error: Number  # of a difference


def probability(value: float | None) -> str:
    """Four decimals, or four digits for a rare event."""
    if value is None:
        return "undefined"
    return f"{value:.3e}" if 0 < value < _RARE else f"{value:.4f}"


def formatter(form: str) -> Number:
    return lambda value: "undefined" if value is None else format(value, form)


def form_of_means(values: Iterable[float | None]) -> str:
    """Four decimals; fewer for large numbers, and an exponent for tiny or vast ones."""
    largest = _largest(values)
    if largest and not 0.01 <= largest < 1e12:
        return ".4e"
    return ",.4f" if largest < 1000 else ",.2f"


def digits_of(result: Effect | Bounds | Mediation, of_means: bool) -> Digits:
    """Differences get an exponent if all of them, with their intervals, would read as little more than zero."""
    outcomes, differences = _numbers(result, of_means)
    form = form_of_means(outcomes) if of_means else ".4f"
    outcome = formatter(form) if of_means else probability
    if _ROUNDING * _largest(outcomes) < _largest(differences) < _FEW_DIGITS.get(form, 0):
        form = ".3e"
    return Digits(outcome, formatter(f"+{form}"), formatter(form))


def _largest(values: Iterable[float | None]) -> float:
    return max((abs(value) for value in values if value), default=0.0)


def _ends(rows: Iterable[Estimate | Bound]) -> list[float | None]:
    ends: list[float | None] = []
    for row in rows:
        ends += [row.lower, row.upper] if isinstance(row, Bound) else [row.value]
        ends += [row.low, row.high]
    return ends


def _numbers(
    result: Effect | Bounds | Mediation, of_means: bool
) -> tuple[Sequence[float | None], Sequence[float | None]]:
    """The outcomes, and their differences."""
    if isinstance(result, Bounds):
        if of_means:
            return _ends(result.means), _ends([*result.mean_differences, *result.complier_mean_differences])
        return [1.0], _ends([*result.contrasts, *result.compliers])  # a program rounds as if to a chance of 1
    if isinstance(result, Mediation):
        outcomes, effects = (result.means, result.mean_effects) if of_means else (result.table, result.effects)
        parts = [part for effect in effects for part in (effect.total, effect.direct, effect.indirect)]
        return [row.value for row in outcomes], _ends(parts)
    if of_means:
        return [mean.value for mean in result.means], _ends(result.mean_differences)
    if not result.contrasts:
        return [], []
    p = listed(result).ravel()
    is_binary = len(result.axes.get(result.query.target[0], ())) == 2
    return (p[1::2] if is_binary else p).tolist(), _ends(each.difference for each in result.contrasts)
