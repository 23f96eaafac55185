"""Handle codes for a missing value: those that the user names with --na, and those that look like one, such as -99."""

import re
import shlex
from bisect import insort
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from itertools import pairwise

from causalq.data.batch import Coding, candidate_columns
from causalq.data.spelling import Identity, folded, identity, trimmed
from causalq.words import listing, shown

_CODE = re.compile(r"-\d|-?(9*[6-9]|9+5|8+|7+|6+|9+\.9+)")
_WORDS = re.compile(
    r"\.[a-z_]|\\n|-+|[\u2013\u2014]|n\.?\s?[ad]\.?|dk|\(?missing\)?|unknown|refused|refusal|don['’]?t know|do not know"
    r"|no answer|no response|not (applicable|available|answered|ascertained|asked|stated|recorded)|inapplicable"
)
_LABEL_WORDS = re.compile(  # anywhere in a label, in the languages of the large surveys
    r"\b(dk|na|n/a|nap|iap|niu|(?<!no )missing|unknown|refus\w*|declined to|skip\w*|filtered|blank|invalid|inapp\w*"
    r"|(do|does|did)( not|n['’]?t) (know|apply|remember|answer|respond|say)|can(not|['’]?t) (say|choose|tell)"
    r"|prefer not|no (answer|response|reply|opinion|data|contact)|unsure|undecided|ineligible"
    r"|not (sure|known|eligible|in wave)"
    r"|not (applicable|available|answered|ascertained|asked|stated|recorded|reported|interviewed|in universe)"
    r"|weiss nicht|keine angabe|verweigert|no sabe|no contesta|não sabe|ne sait pas|nsp|non sa|weet niet)\b"
)
_OPEN_END = re.compile(
    r"\d\s*\+|[<>≤≥]=?\s*\d|\d.* (or|and) (more|over|above|up|less|under|\w+er)\b|(than|over|under) \d"
)
USUAL_CODES = [-1, -7, -8, -9, -77, -88, -97, -98, 77, 88, 97, 98, 777, 888, 997, 998, 7777, 8888, 9998]
USUAL_CODES += [sign * (10**digits - 1) for digits in range(2, 10) for sign in (1, -1)]
_FEW_POINTS = 10  # values with no label; among more, a labelled 8 or -1 is no point of a scale
_FAR = 0.2  # of the width of a scale; a labelled value that lies further out is not its end
_APART = 2  # a code lies over this many times further from the ordinary values than those lie from one another


class ColumnCodes:
    """This holds the user's codes that apply to one column, and records in `met` those that a cell has matched."""

    def __init__(self, flags: Mapping[Identity, set[str]], met: set[str], own: Iterable[Identity] = ()) -> None:
        self._flags = flags
        self._met = met
        self.numbers = [code for code in flags if isinstance(code, Decimal)]
        self.own_numbers = [code for code in own if isinstance(code, Decimal)]  # named by this column, or by a label

    def __contains__(self, text: str) -> bool:
        return bool(self._flags) and _key(text) in self._flags

    def match(self, text: str) -> bool:
        """Say whether a cell with this text is missing, and if so record that its code was used."""
        if text not in self:
            return False
        self._met |= self._flags[_key(text)]
        return True


class MissingCodes:
    """This holds the values of --na: `CODE` for every column, or `COLUMN=CODE`. A code may be a value label."""

    def __init__(self, flags: Sequence[str], header: Sequence[str], met: set[str] | None = None) -> None:
        self._flags = flags
        self._met = set[str]() if met is None else met
        self._by_column: dict[int, list[tuple[str, str]]] = {}
        for flag in flags:
            for equals in re.finditer("=", flag):
                title = trimmed(flag[: equals.start()])
                code = flag[equals.end() :]
                for place in candidate_columns(header, [title])[title] if title else ():
                    self._by_column.setdefault(place, []).append((flag, code))

    def of_column(self, place: int, coding: Coding) -> ColumnCodes:
        own = self._by_column.get(place, [])
        flags: dict[Identity, set[str]] = {}
        sure = [_key(code) for _, code in own]
        for flag, code in own if coding.is_defined else [*zip(self._flags, self._flags, strict=True), *own]:
            flags.setdefault(_key(code), set()).add(flag)
        for code, label in coding.labels.items():
            for spelling in (label, label.removesuffix(f" ({code})")):  # a shared label is given with each code
                if not isinstance(_key(spelling), Decimal) and _key(spelling) in flags:
                    flags.setdefault(_key(code), set()).update(flags[_key(spelling)])
                    sure.append(_key(code))
        return ColumnCodes(flags, self._met, sure)

    def notes(self, has_counts_or_weights: bool = False) -> list[str]:
        unmet = [f"--na {shlex.quote(flag)}" for flag in dict.fromkeys(self._flags) if flag and flag not in self._met]
        if not unmet:
            return []
        where = "the columns that were read"
        if has_counts_or_weights and any("=" not in flag for flag in unmet):
            where = "the variables that were read; a code among counts or weights needs its column, as in COLUMN=CODE"
        return [f"{listing(unmet)} {'matches' if len(unmet) == 1 else 'match'} no cell in {where}"]


def no_codes() -> ColumnCodes:
    return ColumnCodes({}, set())


def _key(text: str) -> Identity:
    return identity(text.replace("’", "'"))


def code_note(column: str, labels: Mapping[str, str], taken_as: str) -> str:
    """Word the note that some codes may stand for a missing value. `labels` has the text to show for each code."""
    flags = " ".join(f"--na {shlex.quote(f'{column}={code}')}" for code in labels)
    return (
        f"in column {shown(column)}, {listing(labels.values())} may stand for a missing value, but was taken as "
        f"{taken_as}; if it does, add {flags}"
    )


def label_means_missing(label: str) -> bool:
    return means_missing(label) or bool(_LABEL_WORDS.search(folded(label)))


def labelled_codes(labels: Mapping[float, str], unlabelled: Sequence[float]) -> list[float]:
    """Pick, from the labelled values of a numeric column, those that are no points of its scale.

    A label may say so itself. Otherwise the scale grows from the `unlabelled` values, or from its lowest one, for as
    long as the next value is in step with it.
    """
    suspects = {value for value, label in labels.items() if label_means_missing(label)}
    doubtful = {value for value in labels.keys() - suspects if not _OPEN_END.search(folded(labels[value]))}
    is_measured = len(unlabelled) > _FEW_POINTS
    suspects |= {value for value in doubtful if is_code(Decimal(value)) and (is_measured or abs(value) >= 10)}
    scale = sorted(unlabelled)
    for value in sorted(doubtful - suspects, key=lambda value: (value < 0, abs(value))):
        if value < 0 <= min(unlabelled, default=0):  # a scale with negative points is symmetric
            is_in_step = -max(scale, default=-value) in labels and -value <= max(scale, default=-value)
        else:
            is_in_step = _is_in_step(value, scale, is_all_labelled=not unlabelled)
        if is_in_step:
            insort(scale, value)
        else:
            suspects.add(value)
    return sorted(suspects)


def _is_in_step(value: float, scale: Sequence[float], is_all_labelled: bool) -> bool:
    """Allow one step beyond an even scale. One of midpoints, such as 0, 1, 12 and 52 times a year, has longer steps."""
    steps = [after - before for before, after in pairwise(scale)]
    if not steps:
        return True
    gap = max(scale[0] - value, value - scale[-1])
    width = scale[-1] - scale[0]
    is_even = len(set(steps)) == 1
    if is_code(Decimal(value)):
        return gap <= max(steps) * (1 if is_even else _APART)
    if is_all_labelled and (len(steps) == 1 or not is_even):
        return True
    return gap <= max(*steps, width if is_all_labelled and len(steps) == 2 else _FAR * width)


def means_missing(text: str) -> bool:
    return bool(_WORDS.fullmatch(folded(text)))


def is_code(number: Decimal) -> bool:
    return bool(_CODE.fullmatch(f"{number.normalize():f}"))


def outlying_codes(numbers: Iterable[Decimal], beside_texts: bool) -> list[Decimal]:
    """Return the numbers that are spelt like codes and stand apart: 9 beside 0 and 1, but not 9 in 1 to 9."""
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
    low = ordinary[0]
    high = ordinary[-1]
    for code in sorted(codes, key=abs):
        if low - _APART * step <= code <= high + _APART * step:
            low = min(low, code)
            high = max(high, code)
    return [code for code in codes if code in negative or not low <= code <= high]
