"""Read and write JSON. Numbers are read as the text that was typed, so `0` and `"0"` are the same state."""

import json
import re
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

from causalq import limits
from causalq.errors import InputError
from causalq.formats.edge_count import arrows_in, check_edges
from causalq.formats.native.tree import ParseEvent, Tree, first_repeat, repeated_key, too_deep

_STRING = r'"(?:[^"\\]++|\\.)*+"?'
_TOKEN = re.compile(_STRING + r"|[\[\]{}\n]|[^\s,:\[\]{}\"]+")
_BRACKET = re.compile(_STRING + r"|(?P<opens>[\[{])|(?P<closes>[\]}])")
_EDGES = re.compile(rf'"edges"\s*+:\s*+\[(?:[\s,]*+{_STRING})*+')


class _RepeatedError(Exception):
    """A mapping has some key twice."""


def parse(text: str, name: str) -> Tree:
    if arrows_in(text) > limits.EDGES and (section := _EDGES.search(text)):
        check_edges(arrows_in(section[0]), f"{name}: ")
    _check_nesting(text, name)
    try:
        data = json.loads(text, parse_int=str, parse_float=str, parse_constant=str, object_pairs_hook=_mapping)
    except json.JSONDecodeError as error:
        if not text.strip():
            return Tree(None, name)
        hint = "JSON needs double quotes round text, and has no comments and no comma after the last entry"
        if re.match("[“”„‘’]", text[error.pos :]):
            hint = "replace the typographic quotes with straight ones"
        raise InputError(f"{name}:{error.lineno}: this is not valid JSON ({error.msg.lower()}); {hint}") from None
    except _RepeatedError:
        key, line = first_repeat(_events(text))
        raise repeated_key(name, line, key) from None
    return Tree(data, name, partial(_events, text))


def _check_nesting(text: str, name: str) -> None:
    depth = 0
    for match in _BRACKET.finditer(text):
        if match.lastgroup == "closes":
            depth -= 1
        elif match.lastgroup == "opens":
            depth += 1
            if depth > limits.NESTING:
                raise too_deep(name, text.count("\n", 0, match.start()) + 1)


def _mapping(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping = dict(pairs)
    if len(mapping) < len(pairs):
        raise _RepeatedError
    return mapping


def _events(text: str) -> Iterator[ParseEvent]:
    line = 1
    for match in _TOKEN.finditer(text):
        word = match[0]
        if word == "\n":
            line += 1
        elif word in ("[", "{"):
            yield word, "", line
        elif word in ("]", "}"):
            yield "end", "", line
        else:
            yield "text", json.loads(word) if word.startswith('"') else word, line


def dump(document: Mapping[str, Any]) -> str:
    """Return a model document as JSON, with each list on one line."""
    return _dumped(document, "") + "\n"


def _dumped(value: Any, indent: str) -> str:
    if not isinstance(value, Mapping) or not value:
        return json.dumps(value, ensure_ascii=False)
    inner = indent + "  "
    entries = (f"{inner}{json.dumps(key, ensure_ascii=False)}: {_dumped(item, inner)}" for key, item in value.items())
    return "{\n" + ",\n".join(entries) + f"\n{indent}}}"
