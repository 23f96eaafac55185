"""Decide which spellings of a cell are the same state, which mean no value, and how states are ordered."""

import re
import unicodedata
from decimal import Decimal

from causalq.files.outputs import unguarded

Identity = str | Decimal

_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d{1,3})?")
_GROUPED_THOUSAND = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_DATE_AND_TIME = re.compile(r"(\d{4}-\d\d-\d\d)[ t](\d\d:\d\d)(:\d\d)?(?:\.0+)?")
_NEW_WORD = re.compile(r"(?<=[a-z0-9])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})")
_NO_DAY = "1899-12-31"  # the date that some readers give to a spreadsheet's time of day
NO_VALUE = {"", "na", "n/a", "nan", "null", "<na>", "nat", ".", "?", "#n/a", "#null!", "#value!", "#div/0!", "#ref!"}


def trimmed(text: str) -> str:
    """Return a cell without its padding, and without quotes or a guard that only its file needed."""
    text = unicodedata.normalize("NFC", text).strip().strip("\ufeff\u200b\x1a")
    if len(text) > 1 and text[0] == text[-1] == '"':
        text = text[1:-1].strip()
    return unguarded(text)


def folded(text: str) -> str:
    return " ".join(trimmed(text).casefold().split())


def folded_words(title: str) -> str:
    """Fold a column's name, with a space where camel case starts a word: `isCensored` gives `is censored`."""
    return folded(_NEW_WORD.sub(" ", title))


def is_missing(text: str) -> bool:
    """Say whether a cell means no value. `none` is more often a dose than missing, so only Python's `None` counts."""
    return folded(text) in NO_VALUE or trimmed(text) == "None"


def identity(text: str) -> Identity:
    """Return a key that the spellings of one state share: `Yes` and ` yes`, `1` and `1.0`, a date and its midnight."""
    text = folded(text).replace("\u2212", "-")
    if _NUMBER.fullmatch(text) and not _GROUPED_THOUSAND.fullmatch(text):
        return Decimal(text.replace(",", "."))
    if moment := _DATE_AND_TIME.fullmatch(text):
        day, minute, second = moment.groups(":00")
        if day == _NO_DAY:
            return f"{minute}{second}"
        return f"{day} {minute}{second}".removesuffix(" 00:00:00")
    return text


def natural_order(label: str) -> tuple[bool, Decimal, list[tuple[int, str]]]:
    """Return a sort key that puts numbers first, by value, and then texts, with `x9` before `x10`."""
    key = identity(label)
    if isinstance(key, Decimal):
        return False, key, []
    parts = []
    for i, part in enumerate(re.split(r"([0-9]+)", key)):
        if i % 2:
            digits = part.lstrip("0")
            parts.append((len(digits), digits))
        else:
            parts.append((0, part))
    return True, Decimal(), parts
