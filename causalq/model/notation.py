"""How names are written inside an edge, a key or a flag: `a -> b`, `head | tail`, `x=1, y`.

A name is text exactly as typed. Double quotes protect one that holds a separator; a quote inside them is doubled.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence

from causalq.errors import InputError
from causalq.words import shown

_DASH = "[-\u2010-\u2015\u2212]"  # word processors swap the hyphen for any of these
ARROW = re.compile(f"(<{_DASH}>|{_DASH}>|<{_DASH}|[→←↔⟶⟵⟷])")
_GLYPHS = {"→": "->", "⟶": "->", "←": "<-", "⟵": "<-", "↔": "<->", "⟷": "<->"}
_QUOTED = re.compile(r'\s*+(?:"((?:[^"]|"")*+)"|[“„]([^“”]*+)[”“])\s*+')
_HAS_QUOTE = re.compile('["“„]')
_NEEDS_QUOTES = re.compile(rf'[,|=]|{ARROW.pattern}|^[\s"“„]|\s$|\s--\s')
_NOT_IN_EDGE = re.compile(r"[,|=]|\s--\s")
_LONG_ARROW = re.compile(f"{_DASH}{_DASH}>|<{_DASH}{_DASH}|{_DASH}>>|<<{_DASH}")
_SIMPLE_EDGE = re.compile(r"([\w.]+) (->|<->|<-) ([\w.]+)")
_KEY_MARK, _LIST_MARK, _COMMA = re.compile("([,|])"), re.compile("([,=])"), re.compile("(,)")


def state_text(value: object) -> str:
    """A state that was given in code: True is `true`, as in a file, and 1.0 is `1`."""
    text = str(value)
    if isinstance(value, str):
        return text
    return text.lower() if text in ("True", "False") else text.removesuffix(".0")


def quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"' if _NEEDS_QUOTES.search(name) else name


def key_text(head: Iterable[str], tail: Sequence[str]) -> str:
    return ", ".join(map(quoted, head)) + (" | " + ", ".join(map(quoted, tail)) if tail else "")


def setting_text(settings: Iterable[tuple[str, str]]) -> str:
    """`a=0, b=1`. A state may hold `=`, since a setting is split at the first one."""
    return ", ".join(f"{quoted(name)}={_protected(state)}" for name, state in settings)


def _protected(state: str) -> str:
    return quoted(state) if re.search(r'^[\s"“„]|,|\s$', state) else state


def _word(text: str, start: int, marks: re.Pattern[str]) -> tuple[str, str, int, bool]:
    """The name at `start`, the mark after it (empty at the end), where the next name starts, and if it was quoted."""
    if match := _QUOTED.match(text, start):
        name = match[2] if match[1] is None else match[1].replace('""', '"')
        if match.end() == len(text):
            return name, "", len(text), True
        if mark := marks.match(text, match.end()):
            return name, mark[0], mark.end(), True
    mark = marks.search(text, start)
    name = text[start : mark.start() if mark else len(text)].strip()
    if _HAS_QUOTE.match(name):
        raise InputError(f'the quotes in {shown(text)} do not enclose a whole name; write "like, this"')
    return name, mark[0] if mark else "", mark.end() if mark else len(text), False


def plain_arrow(arrow: str) -> str:
    return _GLYPHS.get(arrow) or re.sub(_DASH, "-", arrow)


def parse_edge(text: str) -> list[str]:
    """A chain as names with `->`, `<-` or `<->` between them."""
    if simple := _SIMPLE_EDGE.fullmatch(text):
        return list(simple.groups())
    parts: list[str] = []
    start, arrow = 0, "->"
    while arrow:
        name, arrow, end, protected = _word(text, start, ARROW)
        if not protected and (odd := _NOT_IN_EDGE.search(name) or _LONG_ARROW.search(text, max(start - 2, 0), end + 1)):
            raise InputError(
                f"{shown(odd[0].strip())} cannot stand in the edge {shown(text)}; join names with ->, <- or <->, "
                "and put a name that holds , | = or an arrow in double quotes"
            )
        if not name:
            raise InputError(f"the edge {shown(text)} lacks a name; write it as 'a -> b'")
        parts += [name, plain_arrow(arrow)]
        start = end
    if len(parts) == 2:
        raise InputError(
            f"{shown(text)} has no arrow; write 'a -> b', 'a <- b' or 'a <-> b', and list a lone node under 'variables'"
        )
    return parts[:-1]


def parse_key(text: str) -> tuple[list[str], list[str]]:
    """`a, b | c` as its head and its tail."""
    if _HAS_QUOTE.search(text):
        sides: list[list[str]] = [[]]
        start, mark = 0, ","
        while mark:
            name, mark, start, _ = _word(text, start, _KEY_MARK)
            sides[-1].append(name)
            sides += [[]] * (mark == "|")
    else:
        sides = [list(map(str.strip, side.split(","))) for side in text.split("|")]
    head, tail = sides[0], [] if sides[1:] in ([], [[""]]) else sides[1]
    if len(sides) > 2 or "" in head or "" in tail:
        raise InputError(f"{shown(text)} is not a key; write 'a', 'a | b' or 'a, b | c, d'")
    return head, tail


def parse_settings(text: str) -> list[tuple[str, str | None]]:
    """`a, b=1` as names, each with its state or None."""
    settings: list[tuple[str, str | None]] = []
    start, mark = 0, ","
    while mark:
        name, mark, start, _ = _word(text, start, _LIST_MARK)
        state = None
        if mark == "=":
            state, mark, start, _ = _word(text, start, _COMMA)
        if name or state is not None:
            settings.append((name, state))
    return settings
