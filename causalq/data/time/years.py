"""Put the numbers of the waves in order, where they may be years of two digits that pass the turn of a century."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

from causalq.errors import InputError
from causalq.words import listing

_CENTURY = 100
_SMALL_STEP = 5  # years


def in_time_order(as_written: Sequence[int], place: str) -> list[int]:
    """Sort the numbers of a file's columns; but 96, 98, 00 and 02 stay in that order."""
    if _as_years(as_written) == list(as_written):
        return list(as_written)
    refuse_short_years(as_written, place)
    return sorted(as_written)


def refuse_short_years(numbers: Sequence[float], place: str) -> None:
    """Refuse numbers that come in even steps if they are read as such years."""
    years = _as_years(numbers)
    steps = [(after - before) % _CENTURY for before, after in pairwise(years)]
    if len(steps) > 1 and max(steps) <= max(2 * min(steps), _SMALL_STEP):
        raise InputError(
            f"{place}the waves {listing(f'{number:02.0f}' for number in years)} may be years that pass the turn of a "
            "century, so their order is in doubt; write the years with four digits, or number the waves from 0"
        )


def _as_years(numbers: Sequence[float]) -> list[float]:
    """Return the numbers from the far side of a gap of over 50 on; or none, if they have no such gap."""
    ordered = sorted(numbers)
    if len(ordered) < 2 or ordered[0] < 0 or ordered[-1] >= _CENTURY or any(number % 1 for number in ordered):
        return []
    gap, turn = max((after - before, at) for at, (before, after) in enumerate(pairwise(ordered), 1))
    return ordered[turn:] + ordered[:turn] if gap > _CENTURY / 2 else []
