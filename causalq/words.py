"""Write the lists, numbers and names in messages."""

import re
from collections.abc import Container, Iterable
from math import log10
lazy import difflib

_EXACT_DIGITS = 1e15  # a float holds every digit of a count below this
_MOST_COMPARED = 20_000  # known words searched for a near match, so that a message comes quickly
_COMPARED_CHARACTERS = 200  # of the wrong word, for the same reason
_MOST_CHOICES = 10  # known words that are worth listing
_RUN = 4  # names with numbers in a row, which are written as one
_ENDING = 20  # characters kept from the end of a shortened text
SQL_WORDS = {"and", "or", "not", "in", "is", "between", "like", "ilike", "case", "when", "then", "else", "as", "from"}
SQL_WORDS |= {"select", "true", "false", "null"}  # a column with one of these names needs quotes
_CONTROLS = "[\0-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"


def listing(items: Iterable[str], most: int = 8, last: str = "and") -> str:
    """Join items as `a, b and c`, cut short after `most` of them."""
    words = in_runs(items)
    if len(words) > most:
        return f"{', '.join(words[: most - 1])} {last} {len(words) - most + 1:,} more"
    return f"{', '.join(words[:-1])} {last} {words[-1]}" if len(words) > 1 else "".join(words)


def in_runs(items: Iterable[str]) -> list[str]:
    """Write `a[0], a[1], a[2], a[3]` as `a[0..3]`, also where each has the same state, or others stand between."""
    words = list(items)
    if len(words) < _RUN or not any("[" in word for word in words):
        return words
    matches = [re.fullmatch(r"(.+)\[(\d{1,9})\](=[^=]*)?", word) for word in words]
    numbers: dict[tuple[str, str], list[int]] = {}
    for match in filter(None, matches):
        numbers.setdefault((match[1], match[3] or ""), []).append(int(match[2]))
    runs = {}
    for (name, state), own in numbers.items():
        if len(own) >= _RUN and sorted(own) == list(range(min(own), max(own) + 1)):
            runs[name, state] = f"{name}[{min(own)}..{max(own)}]{state}"
    written = (runs.get((m[1], m[3] or ""), word) if m else word for word, m in zip(words, matches, strict=True))
    return list(dict.fromkeys(written)) if runs else words


def with_runs(text: str) -> str:
    """Apply `in_runs` to each list within a text, such as that in `do(a[0], a[1], a[2], a[3])`."""
    if "], " not in text and "]=" not in text:
        return text
    item = r"(?<![\w.])[\w.]+\[\d+\](?:=[^\s,()]+)?"
    return re.sub(f"{item}(?:, {item})+", lambda match: ", ".join(in_runs(match[0].split(", "))), text)


def amount(number: float) -> str:
    """Write a count in full, or as `1.2e18` once a float no longer holds all its digits."""
    if number < _EXACT_DIGITS:
        return f"{number:,.0f}" if number == int(number) else f"{number:,.2f}"
    exponent = log10(number)
    return f"{10 ** (exponent % 1):.1f}e{int(exponent)}"


def counted(number: float, noun: str) -> str:
    return f"{amount(number)} {noun}{'' if number == 1 else 's'}"


def in_sql(column: str) -> str:
    """Write a column's name as an expression needs it."""
    is_plain = re.fullmatch(r"[A-Za-z_]\w*", column) and column.casefold() not in SQL_WORDS
    return column if is_plain else '"{}"'.format(column.replace('"', '""'))


def in_bytes(number: float) -> str:
    for unit in ("bytes", "KB", "MB", "GB", "TB"):
        if number < 1000:
            return f"{number:.3g} {unit}"
        number /= 1024
    return f"{number:.3g} PB"


def shown(value: object, most: int = 60) -> str:
    """Quote a user's value, cut to a length that fits in a message."""
    text = str(value)
    if len(text) > most:
        text = text[: most - len("...")] + "..."
    return f"'{text}'"


def choices(wrong: str, known: Iterable[str], plural: str) -> str:
    """End a message about an unknown word with the nearest match, and the known words if they are few."""
    words = list(known)
    folded = {word.casefold(): word for word in words[:_MOST_COMPARED]}
    near = difflib.get_close_matches(wrong.casefold()[:_COMPARED_CHARACTERS], folded, n=1)
    if not near:
        return f"the {plural} are {listing(words, _MOST_CHOICES)}"
    guess = f"did you mean {shown(folded[near[0]])}?"
    if len(words) > _MOST_CHOICES:
        return guess
    return f"{guess} The {plural} are {listing(words, _MOST_CHOICES)}"


def printable(text: str) -> str:
    """Spell out the control characters of a text, so that a name cannot drive a terminal."""
    if text.isprintable():
        return text
    return re.sub(_CONTROLS, lambda match: ascii(match.group())[1:-1], text)


def printable_lines(text: str) -> str:
    """Spell out the control characters of a file's text, but for those that end its lines and separate its fields."""
    return re.sub(r"[^\t\n]+", lambda match: printable(match[0]), text)


def whole_if_possible(number: float) -> float:
    """Return a whole number as an int, so that it prints without a point."""
    return int(number) if number == int(number) else number


def untaken(name: str, taken: Container[str]) -> str:
    """Add underscores to a name until it is none of some others."""
    while name in taken:
        name += "_"
    return name


def sentence(text: str) -> str:
    return text if text.endswith("?") else f"{text}."


def shortened(value: object, most: int = 160) -> str:
    text = with_runs(str(value))
    if len(text) <= most:
        return text
    ending = f" ... {text[-_ENDING:]}"
    return text[: most - len(ending)] + ending


def percent(share: float) -> str:
    """Write a share as a percentage, which is never rounded to 0% or 100% unless it is that."""
    if 0 < share < 0.001:
        return "under 0.1%"
    return f"{min(share, 0.999):.1%}" if share < 1 - 1e-9 else "100%"
