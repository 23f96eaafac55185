"""Choose the digits of a result's numbers, which are the same in its tables, its plot and its sentences."""

from collections.abc import Callable, Iterable
from math import floor, log10
from typing import NamedTuple

from causalq.results.sheet import Sheets

Number = Callable[[float | None], str]

_RARE = 0.001  # below this, four decimals would show a digit or none
_FEW_DIGITS = {".4f": _RARE, ",.4f": _RARE, ",.2f": 0.1}  # the same, for each fixed form
_ROUNDING = 1e-8  # of the numbers that are compared; a smaller difference is none


class Digits(NamedTuple):
    outcome: Number
    difference: Number  # with its sign
    error: Number  # of a difference


def probability(value: float | None) -> str:
    """Write a probability with four decimals, or with four digits if the event is rare."""
    if value is None:
        return "undefined"
    return f"{value:.3e}" if 0 < value < _RARE else f"{value:.4f}"


def formatter(form: str) -> Number:
    return lambda value: "undefined" if value is None else format(value, form)


def _form_of_means(values: Iterable[float | None]) -> str:
    """Return a format with four decimals; or fewer for large numbers, or an exponent for tiny or vast ones."""
    largest = _largest(values)
    if largest and not 0.01 <= largest < 1e12:
        return ".4e"
    return ",.4f" if largest < 1000 else ",.2f"


def digits_of(sheets: Sheets) -> Digits:
    """Choose the formats for some sheets. Differences get an exponent if they and their limits all look like zero."""
    outcomes, differences, compliers = sheets
    ends = ("value", "lower", "upper", "low", "high")
    sizes = compliers.numbers(ends)
    for measure in set(differences.measures).difference(("ratio", "odds_ratio", "share")):
        sizes += differences.numbers(ends, measure)
    if sheets.of_means:
        values = outcomes.numbers(ends if outcomes.has_bounds else ("value",))
    else:  # a program rounds as if to a probability of 1
        values = [1.0] if outcomes.has_bounds or not sizes else outcomes.second_outcomes().numbers(("p",))
    form = _form_of_means(values) if sheets.of_means else ".4f"
    outcome = formatter(form) if sheets.of_means else probability
    if _ROUNDING * _largest(values) < _largest(sizes) < _FEW_DIGITS.get(form, 0):
        form = ".3e"
    return Digits(outcome, formatter(f"+{form}"), formatter(form))


def _largest(values: Iterable[float | None]) -> float:
    return max((abs(value) for value in values if value), default=0.0)


def to_its_error(error: float | None, sign: str = "+") -> Number:
    """Return a format for prose, with the decimals that give a standard error two digits."""
    decimals = 4 if not error else max(1 - floor(log10(error)), 0)
    return formatter(f"{sign}z,.{decimals}f" if decimals <= 6 else f"{sign}.2e")


def in_prose(sheets: Sheets) -> Digits:
    """Round estimates to what the least of their differences' standard errors, or else of their own, supports."""
    sheet = sheets.differences or sheets.outcomes
    measures = set(sheet.measures).difference(("ratio", "odds_ratio", "share"))
    errors = [error for measure in measures for error in sheet.numbers(["se"], measure) if error]
    if not errors:
        return digits_of(sheets)
    return Digits(to_its_error(min(errors), ""), to_its_error(min(errors)), to_its_error(min(errors), ""))
