"""States that look like codes for a missing value, such as -99, 999 or Stata's `.a`."""

from __future__ import annotations

import re
import shlex
from collections.abc import Iterable
from decimal import Decimal
from itertools import pairwise

from causalq.data.spelling import folded
from causalq.words import listing, shown

_CODE = re.compile(r"-\d|-?(9*[6-9]|9+5|8+|7+|6+|9+\.9+)")
_WORDS = re.compile(
    r"\.[a-z_]|\\n|-+|[\u2013\u2014]|n\.?\s?[ad]\.?|dk|\(?missing\)?|unknown|refused|refusal|don['’]?t know|do not know"
    r"|no answer|no response|not (applicable|available|answered|ascertained|asked|stated|recorded)|inapplicable"
)
USUAL_CODES = [-1, -7, -8, -9, -77, -88, -97, -98, 77, 88, 97, 98, 777, 888, 997, 998, 7777, 8888, 9998]
USUAL_CODES += [sign * (10**digits - 1) for digits in range(2, 10) for sign in (1, -1)]
_APART = 2  # a code lies over this many times further from the ordinary values than those lie from one another


def code_note(column: str, codes: list[str], labels: list[str], taken_as: str) -> str:
    flags = " ".join(f"--na {shlex.quote(code)}" for code in codes)
    return (
        f"in column {shown(column)}, {listing(map(shown, labels))} may stand for a missing value, but was taken as "
        f"{taken_as}; if it does, add {flags}"
    )


def means_missing(text: str) -> bool:
    return bool(_WORDS.fullmatch(folded(text)))


def is_code(number: Decimal) -> bool:
    return bool(_CODE.fullmatch(f"{number.normalize():f}"))


def outlying_codes(numbers: Iterable[Decimal], beside_texts: bool) -> list[Decimal]:
    """The numbers of a column that are spelt like codes and stand apart: 9 beside 0 and 1, but not in 1 to 9."""
    numbers = sorted(numbers)
    codes = [number for number in numbers if is_code(number)]
    ordinary = [number for number in numbers if number not in codes]
    if len(ordinary) < 2:  # there is no scale to stand apart from, so a single digit may well be a value
        is_lone_number = beside_texts and len(numbers) == 1
        return [code for code in codes if is_lone_number or ((beside_texts or ordinary) and abs(code) >= 10)]
    if ordinary[0] >= 0 and numbers not in ([-1, 0, 1], list(range(-2, 3)), list(range(-3, 4))):
        negative = [code for code in codes if code < 0]  # no scale has a few negative steps and more positive ones
    else:
        negative = []
    step = max(after - before for before, after in pairwise(ordinary))
    low, high = ordinary[0], ordinary[-1]
    for code in sorted(codes, key=abs):
        if low - _APART * step <= code <= high + _APART * step:
            low, high = min(low, code), max(high, code)
    return [code for code in codes if code in negative or not low <= code <= high]
