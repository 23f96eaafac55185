"""Read and write names as they stand in an edge, a key or a flag: `a -> b`, `head | tail`, `x=1, y`.

A name is text exactly as typed. Double quotes protect one that holds a separator; a quote inside them is doubled.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from causalq.errors import InputError
from causalq.patterns import lazy_pattern
from causalq.words import shown

DASHES = "-\u2010\u2011\u2012\u2013\u2014\u2015\u2212"  # word processors swap the hyphen for any of these
_DASH = f"[{DASHES}]"
ARROW = lazy_pattern(f"(<{_DASH}>|{_DASH}>|<{_DASH}|[→←↔⟶⟵⟷])")
GLYPHS = {"→": "->", "⟶": "->", "←": "<-", "⟵": "<-", "↔": "<->", "⟷": "<->"}
QUOTED = lazy_pattern(r'\s*+(?:"((?:[^"]|"")*+)"|[“„]([^“”]*+)[”“])\s*+')
_HAS_QUOTE = lazy_pattern('["“„]')
_NEEDS_QUOTES = lazy_pattern(rf'[,|=]|{ARROW.pattern}|^[\s"“„]|\s$|\s--\s')
EDGE_SYNTAX = lazy_pattern(r"[;{}#\n\r]|/[/*]|\[\s*+[A-Za-z]")  # what may start a statement, group, comment or list
_NOT_IN_EDGE = lazy_pattern(r"[,|=]|\s--\s")
_LONG_ARROW = lazy_pattern(f"{_DASH}{_DASH}>|<{_DASH}{_DASH}|{_DASH}>>|<<{_DASH}")
_SIMPLE_EDGE = lazy_pattern(r"([\w.]+) (->|<->|<-) ([\w.]+)")
_KEY_MARK = lazy_pattern("([,|])")
_LIST_MARK = lazy_pattern("([,=])")
_COMMA = lazy_pattern("(,)")


class EdgePath(NamedTuple):
    names: list[str]
    arrows: list[str]  # `->`, `<-` or `<->`, one between each two names
    protected: list[str]  # the names that stood in quotes


class _Word(NamedTuple):
    name: str
    mark: str  # the separator after it; empty at the end of the text
    end: int  # where the next name starts
    protected: bool


def state_text(value: object) -> str:
    """Return the text of a state that was given in code: True is `true`, as in a file, and 1.0 is `1`."""
    text = str(value)
    if isinstance(value, str):
        return text
    return text.lower() if text in ("True", "False") else text.removesuffix(".0")


def quoted(name: str) -> str:
    return _in_quotes(name) if _NEEDS_QUOTES.search(name) else name


def quoted_in_edge(name: str) -> str:
    return _in_quotes(name) if EDGE_SYNTAX.search(name) else quoted(name)


def _in_quotes(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def unquoted(match: re.Match[str]) -> str:
    """Return the name in a match of `QUOTED`."""
    straight, curly = match.groups()
    return curly if straight is None else straight.replace('""', '"')


def key_text(head: Iterable[str], tail: Sequence[str]) -> str:
    text = ", ".join(map(quoted, head))
    return f"{text} | {', '.join(map(quoted, tail))}" if tail else text


def setting_text(settings: Iterable[tuple[str, str]]) -> str:
    """Write settings as `a=0, b=1`. A state may hold `=`, since a setting is split at the first one."""
    return ", ".join(f"{quoted(name)}={_protected(state)}" for name, state in settings)


def is_a_range(state: str) -> bool:
    return re.match(r"[<>]=?-?\.?\d", state) is not None


def setting_label(name: str, state: str) -> str:
    """Write a setting for a reader: `x=1`, but `age<30`, since `age=<30` would seem to include 30."""
    return name + state if is_a_range(state) else f"{name}={state}"


def labels_text(states: Mapping[str, str]) -> str:
    return ", ".join(setting_label(name, state) for name, state in states.items())


def _protected(state: str) -> str:
    return quoted(state) if re.search(r'^[\s"“„]|,|\s$', state) else state


def _word(text: str, start: int, marks: re.Pattern[str]) -> _Word:
    if match := QUOTED.match(text, start):
        name = unquoted(match)
        if match.end() == len(text):
            return _Word(name, "", len(text), protected=True)
        if mark := marks.match(text, match.end()):
            return _Word(name, mark.group(), mark.end(), protected=True)
    mark = marks.search(text, start)
    end, after = mark.span() if mark else (len(text), len(text))
    name = text[start:end].strip()
    if _HAS_QUOTE.match(name):
        raise InputError(f'the quotes in {shown(text)} do not enclose a whole name; write "like, this"')
    return _Word(name, text[end:after], after, protected=False)


def plain_arrow(arrow: str) -> str:
    return GLYPHS[arrow] if arrow in GLYPHS else re.sub(_DASH, "-", arrow)


def check_bare_name(name: str, surroundings: str, edge: str) -> None:
    """Refuse what an unquoted name may not hold, and an arrow beside it that is drawn too long."""
    for offence in (_NOT_IN_EDGE.search(name), _LONG_ARROW.search(surroundings)):
        if offence:
            raise InputError(
                f"{shown(offence[0].strip())} cannot stand in the edge {shown(edge)}; join names with ->, <- or <->, "
                "and put a name that holds , | = or an arrow in double quotes"
            )


def parse_edge(text: str) -> EdgePath:
    """Parse one chain such as `a -> b <-> c`, in which only arrows and quotes have a meaning."""
    if simple := _SIMPLE_EDGE.fullmatch(text):
        left, arrow, right = simple.groups()
        return EdgePath([left, right], [arrow], [])
    chain = EdgePath([], [], [])
    start = 0
    while True:
        name, arrow, end, protected = _word(text, start, ARROW)
        if protected:
            chain.protected.append(name)
        else:
            check_bare_name(name, text[max(start - 2, 0) : end + 1], text)
        if not name:
            raise InputError(f"the edge {shown(text)} lacks a name; write it as 'a -> b'")
        chain.names.append(name)
        if not arrow:
            break
        chain.arrows.append(plain_arrow(arrow))
        start = end
    if not chain.arrows:
        raise InputError(
            f"{shown(text)} has no arrow; write 'a -> b', 'a <- b' or 'a <-> b', and list a lone node under 'variables'"
        )
    return chain


def parse_key(text: str) -> tuple[list[str], list[str]]:
    """Split a key such as `a, b | c` into its head and its tail."""
    if _HAS_QUOTE.search(text):
        sides = _quoted_sides(text)
    else:
        sides = [list(map(str.strip, side.split(","))) for side in text.split("|")]
    head = sides[0]
    tail = sides[1] if len(sides) > 1 and sides[1] != [""] else []  # a bar may have nothing after it
    if len(sides) > 2 or "" in head or "" in tail:
        raise InputError(f"{shown(text)} is not a key; write 'a', 'a | b' or 'a, b | c, d'")
    return head, tail


def _quoted_sides(text: str) -> list[list[str]]:
    """Return the names on each side of the bars, for a key in which some names stand in quotes."""
    sides: list[list[str]] = [[]]
    start = 0
    while True:
        name, mark, start, _ = _word(text, start, _KEY_MARK)
        sides[-1].append(name)
        if not mark:
            return sides
        if mark == "|":
            sides.append([])


def parse_settings(text: str) -> list[tuple[str, str | None]]:
    """Split a text such as `a, b=1` into names, each with its state or None."""
    settings: list[tuple[str, str | None]] = []
    start = 0
    while True:
        name, mark, start, _ = _word(text, start, _LIST_MARK)
        state = None
        if mark == "=":
            state, mark, start, _ = _word(text, start, _COMMA)
        if name or state is not None:
            settings.append((name, state))
        if not mark:
            return settings


def definition_text(name: str, expression: str) -> str:
    """Write a definition as `--define` takes it."""
    doubled = name.replace('"', '""')
    return f"{name} = {expression}" if re.fullmatch(r"[^\W\d][\w.]*", name) else f'"{doubled}" = {expression}'


def parse_definition(text: str) -> tuple[str, str]:
    """Return the name and the expression of `name = expression`. R's `<-` will do too."""
    match = re.fullmatch(
        r'\s*(?:"((?:[^"]|"")+)"|`([^`]+)`|([^\W\d][\w.]*))\s*(?:=(?!=)|<-)\s*(\S.*?)\s*', text, re.DOTALL
    )
    if match is None:
        raise InputError(
            f"{shown(text)} is no definition; write a name, = and an expression, as in 'bmi = weight / height ** 2'"
        )
    return (match[1] or "").replace('""', '"') or match[2] or match[3], match[4]
