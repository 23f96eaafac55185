"""YAML. The file is read as parser events, so every scalar stays the text that was typed."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import yaml

from causalq import limits, progress
from causalq.errors import InputError, LimitError
from causalq.formats.tree import Token, Tree, repeated_key, too_deep

_LOADER: Any = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_NO_KEY = object()
_STARTS: dict[type, str] = {yaml.MappingStartEvent: "{", yaml.SequenceStartEvent: "["}
_ENDS = (yaml.MappingEndEvent, yaml.SequenceEndEvent)


def parse(text: str, name: str) -> Tree:
    try:
        return Tree(_compose(text, name), name, partial(_tokens, text))
    except yaml.YAMLError as error:
        raise _syntax_error(error, text, name) from None


def _compose(text: str, name: str) -> Any:
    documents: list[Any] = []
    current: Any = documents
    key: Any = _NO_KEY
    stack: list[tuple[Any, Any, str | None, int]] = []
    anchors: dict[str, tuple[Any, int]] = {}  # with the number of values that each stands for
    values = aliased = 0
    for event in iter(_LOADER(text).get_event, None):
        kind = type(event)
        values += 1
        if not values & 0x3FFF:
            progress.report("Reading the file", event.start_mark.index / len(text))
        if kind is yaml.ScalarEvent:
            value = event.value if event.value or event.style else None
            if event.anchor:
                anchors[event.anchor] = (value, 1)
            if event.tag and not event.tag.startswith("tag:yaml.org,2002:"):
                raise InputError(f"{name}:{_line(event)}: YAML reads {event.tag} as a tag; put the text in quotes")
        elif kind in _STARTS:
            stack.append((current, key, event.anchor, values))
            current, key = {} if kind is yaml.MappingStartEvent else [], _NO_KEY
            if len(stack) > limits.NESTING:
                raise too_deep(name, _line(event))
            continue
        elif kind in _ENDS:
            value = current
            current, key, anchor, before = stack.pop()
            if anchor:
                anchors[anchor] = (value, values - before)
        elif kind is yaml.AliasEvent:
            if event.anchor not in anchors:
                raise InputError(
                    f"{name}:{_line(event)}: the alias *{event.anchor} has no anchor; put a name like it in quotes"
                )
            value, size = anchors[event.anchor]
            size += len(value) // 16 if isinstance(value, str) else 0
            values, aliased = values + size, aliased + size
            if aliased > limits.ALIASED_VALUES:
                raise LimitError(f"{name}:{_line(event)}: aliases add over {limits.ALIASED_VALUES:,} values, the limit")
        else:
            if kind is yaml.DocumentStartEvent and any(documents):
                raise InputError(f"{name}:{_line(event)}: a second document starts here; a file holds one model")
            continue
        if type(current) is list:
            current.append(value)
        elif key is not _NO_KEY:
            current[key], key = value, _NO_KEY
        elif type(value) is not str:
            raise InputError(f"{name}:{_line(event)}: a key must be text; put it in quotes if it starts with [ or {{")
        elif value in current:
            raise repeated_key(name, _line(event), value)
        else:
            key = value
    return documents[-1] if documents else None


def _line(event: Any) -> int:
    return int(event.start_mark.line) + 1


def _tokens(text: str) -> Iterator[Token]:
    for event in iter(_LOADER(text).get_event, None):
        if isinstance(event, yaml.NodeEvent):
            yield _STARTS.get(type(event), "text"), getattr(event, "value", ""), _line(event)
        elif isinstance(event, _ENDS):
            yield "end", "", 0


def _syntax_error(error: yaml.YAMLError, text: str, name: str) -> InputError | LimitError:
    mark, context = getattr(error, "problem_mark", None), getattr(error, "context_mark", None)
    if mark is None:
        control = re.search("[\x00-\x08\x0b-\x1f\x7f-\x84\x86-\x9f\ufffe\uffff]", text)
        line = text.count("\n", 0, control.start() if control else 0) + 1
        return InputError(f"{name}:{line}: YAML does not allow the control character here; remove it")
    if "nesting depth" in str(error):  # libyaml looks ahead, and may meet its own limit first
        return too_deep(name, mark.line + 1)
    lines = text.split("\n")
    row = min(mark.line, len(lines) - 1)
    problem, hint = (
        getattr(error, "problem", ""),
        'check the indentation, and put text that holds : # [ { or " in single quotes',
    )
    if "\t" in lines[row][: len(lines[row]) - len(lines[row].lstrip("- \t"))]:
        problem, hint = "a tab indents this line", "YAML needs spaces"
    elif "\xa0" in "".join(lines[max(row - 1, 0) : row + 1]):
        hint = "this line or the one above has a non-breaking space; retype it as a plain one"
    elif re.search("[“”‘’]", lines[row]):
        hint = "replace the typographic quotes with straight ones"
    elif re.match(r"\s*[\u2010-\u2015\u2212•]", lines[row]):
        hint = "start a list entry with a plain hyphen, and not a typographic dash or bullet"
    elif re.match(r'\s*(- )?".*"\s*([-<|,=])', lines[row]):
        hint = "an entry that starts with a quoted name needs single quotes round all of it, as in '\"a, b\" -> c'"
    elif context and context.line < row and "flow" in (getattr(error, "context", "") or ""):
        hint = f"close the bracket that line {context.line + 1} opens"
    return InputError(f"{name}:{row + 1}: this is not valid YAML ({problem}); {hint}")


_PLAIN = re.compile(r"[^\W\d][\w .+/()<>=|,-]*(?<! )")
_PLAIN_IN_LIST = re.compile(r"[^\W\d][\w .+/()<>=-]*(?<! )|0|[1-9][0-9]{0,8}")
_RESERVED = {"yes", "no", "on", "off", "true", "false", "null"}
_LONGEST_KEY = 250  # in characters; YAML parsers look only 1,024 bytes ahead for the colon


def scalar(value: object, in_list: bool = False) -> str:
    """Text that every YAML reader takes for the same text, or a number that it takes for the same number."""
    if isinstance(value, float):
        return re.sub(r"^(-?\d+)e", r"\1.0e", repr(value))
    if not isinstance(value, str):
        return str(value)
    if (_PLAIN_IN_LIST if in_list else _PLAIN).fullmatch(value) and value.lower() not in _RESERVED:
        return value
    if value.isprintable():
        return "'" + value.replace("'", "''") + "'"
    escaped = (c if c.isprintable() and c not in '"\\' else f"\\U{ord(c):08x}" for c in value)
    return '"' + "".join(escaped) + '"'


def dump(document: Mapping[str, Any], comments: Mapping[tuple[str, ...], str] | None = None) -> str:
    """A model document as YAML, with a comment above each key whose route `comments` holds."""
    return "".join(f"{line}\n" for line in _mapping(document, (), comments or {}))


def _mapping(data: Mapping[str, Any], route: tuple[str, ...], comments: Mapping[tuple[str, ...], str]) -> Iterator[str]:
    indent = "  " * len(route)
    for key, value in data.items():
        for comment in comments.get((*route, key), "").split("\n") if (*route, key) in comments else ():
            yield f"{indent}# {''.join(c if c.isprintable() else '?' for c in comment)}".rstrip()
        start = scalar(key)
        if len(start) > _LONGEST_KEY:
            yield f"{indent}? {start}"
            start = ""
        if isinstance(value, Mapping) and value:
            yield f"{indent}{start}:"
            yield from _mapping(value, (*route, key), comments)
        elif key == "edges" and not route and value:
            yield "edges:"
            yield from (f"  - {scalar(edge)}" for edge in value)
        elif isinstance(value, list):
            yield from _flow(f"{indent}{start}: [", value, indent + "    ")
        else:
            yield f"{indent}{start}: {'' if value is None else scalar(value)}".rstrip()


def _flow(line: str, items: Sequence[object], indent: str) -> Iterator[str]:
    for i, item in enumerate(items):
        word = scalar(item, in_list=True) + ("," if i < len(items) - 1 else "")
        if i and len(line) + len(word) > 100:
            yield line
            line = indent + word
        else:
            line += " " * bool(i) + word
    yield line + "]"
