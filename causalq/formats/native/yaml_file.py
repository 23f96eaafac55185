"""Read and write YAML. The file is read as parser events, so every scalar stays the text that was typed."""

import re
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import yaml

from causalq import limits, progress
from causalq.errors import InputError, LimitError
from causalq.formats.edge_count import arrows_in, check_edges
from causalq.formats.native.tree import ParseEvent, Tree, repeated_key, too_deep

_LOADER: Any = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_NO_KEY = object()
_STARTS: dict[type, str] = {yaml.MappingStartEvent: "{", yaml.SequenceStartEvent: "["}
_ENDS = (yaml.MappingEndEvent, yaml.SequenceEndEvent)
_NULLS = ("null", "Null", "NULL", "~")
_NULL_DEPTH = 2  # levels of keys whose value may be null: a section, and an entry of one. In a list, null is a name
_REPORT_EVERY = 2**14  # values; some tens of milliseconds of parsing
_VALUE_LENGTH = 16  # characters of aliased text that weigh as one value, about a number's length
_EDGES_KEY = re.compile(r"""(?m)^(?P<indent>[ ]*+)(?:\{\s*+)?["']?edges["']?:""")


def parse(text: str, name: str) -> Tree:
    _check_edge_count(text, name)
    try:
        return Tree(_Composer(name).compose(text), name, partial(_events, text))
    except yaml.YAMLError as error:
        raise _syntax_error(error, text, name) from None


def _check_edge_count(text: str, name: str) -> None:
    if arrows_in(text) > limits.EDGES and (start := _EDGES_KEY.search(text)):
        end = re.compile(rf"\n{start['indent']}[\w\"']++:|\],\s*+[\w\"']++:").search(text, start.end())
        section = text[start.end() : end.start() if end else len(text)]
        check_edges(arrows_in(re.sub(r"#[^\n]*+", "", section)), f"{name}: ")


class _Anchored(NamedTuple):
    value: Any
    size: int  # the number of values that it stands for


class _OpenCollection(NamedTuple):
    """This stands for a list or a mapping that has begun and not yet ended."""

    parent: Any
    key: Any  # under which it goes into its parent
    anchor: str | None
    values_before: int


class _Composer:
    """This builds plain dicts, lists and text from parser events."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.anchors: dict[str, _Anchored] = {}
        self.values = 0
        self.aliased = 0

    def compose(self, text: str) -> Any:
        documents: list[Any] = []
        starts = []
        current: Any = documents
        key: Any = _NO_KEY
        stack: list[_OpenCollection] = []
        for event in iter(_LOADER(text).get_event, None):
            kind = type(event)
            self.values += 1
            if self.values % _REPORT_EVERY == 0:
                progress.report("Reading the file", event.start_mark.index / len(text))
            if kind is yaml.ScalarEvent:
                is_section = current is documents or (key is not _NO_KEY and len(stack) <= _NULL_DEPTH)
                value = self._scalar(event, is_section)
            elif kind in _STARTS:
                stack.append(_OpenCollection(current, key, event.anchor, self.values))
                current = {} if kind is yaml.MappingStartEvent else []
                key = _NO_KEY
                if len(stack) > limits.NESTING:
                    raise too_deep(self.name, _line(event))
                continue
            elif kind in _ENDS:
                value = current
                current, key, anchor, values_before = stack.pop()
                if anchor:
                    self.anchors[anchor] = _Anchored(value, self.values - values_before)
            elif kind is yaml.AliasEvent:
                value = self._alias(event)
            else:
                if kind is yaml.DocumentStartEvent:
                    starts.append(event)
                continue
            if type(current) is list:
                current.append(value)
            elif key is not _NO_KEY:
                current[key] = value
                key = _NO_KEY
            else:
                key = self._new_key(event, value, current)
        return self._only_document(documents, starts)

    def _scalar(self, event: Any, is_section: bool) -> str | None:
        value: str | None = event.value
        if not event.style and (not value or (is_section and value in _NULLS and not event.tag)):
            value = None
        if event.anchor:
            self.anchors[event.anchor] = _Anchored(value, 1)
        if event.tag and not event.tag.startswith("tag:yaml.org,2002:"):
            raise self._error(event, f"YAML reads {event.tag} as a tag; put the text in quotes")
        return value

    def _alias(self, event: Any) -> Any:
        if event.anchor not in self.anchors:
            raise self._error(event, f"the alias *{event.anchor} has no anchor; put a name like it in quotes")
        value, size = self.anchors[event.anchor]
        if isinstance(value, str):
            size += len(value) // _VALUE_LENGTH
        self.values += size
        self.aliased += size
        if self.aliased > limits.ALIASED_VALUES:
            raise LimitError(
                f"{self.name}:{_line(event)}: aliases add over {limits.ALIASED_VALUES:,} values, the limit"
            )
        return value

    def _new_key(self, event: Any, value: Any, mapping: dict[str, Any]) -> str:
        if type(value) is not str:
            raise self._error(event, "a key must be text; put it in quotes if it starts with [ or {")
        if value in mapping:
            raise repeated_key(self.name, _line(event), value)
        return value

    def _only_document(self, documents: list[Any], starts: list[Any]) -> Any:
        """Return the one document that is not empty, and refuse a second."""
        model = None
        for document, start in zip(documents, starts, strict=True):
            if model and document:
                raise self._error(start, "a second document starts here; a file holds one model")
            if not model and document is not None:
                model = document
        return model

    def _error(self, event: Any, message: str) -> InputError:
        return InputError(f"{self.name}:{_line(event)}: {message}")


def _line(event: Any) -> int:
    return int(event.start_mark.line) + 1


def _events(text: str) -> Iterator[ParseEvent]:
    for event in iter(_LOADER(text).get_event, None):
        if isinstance(event, yaml.NodeEvent):
            yield _STARTS.get(type(event), "text"), getattr(event, "value", ""), _line(event)
        elif isinstance(event, _ENDS):
            yield "end", "", 0


def _syntax_error(error: yaml.YAMLError, text: str, name: str) -> InputError | LimitError:
    mark = getattr(error, "problem_mark", None)
    context = getattr(error, "context_mark", None)
    if mark is None:
        control = re.search("[\x00-\x08\x0b-\x1f\x7f-\x84\x86-\x9f\ufffe\uffff]", text)
        line = text.count("\n", 0, control.start() if control else 0) + 1
        return InputError(f"{name}:{line}: YAML does not allow the control character here; remove it")
    if "nesting depth" in str(error):  # libyaml looks ahead, and may meet its own limit first
        return too_deep(name, mark.line + 1)
    lines = text.split("\n")
    row = min(mark.line, len(lines) - 1)
    problem = getattr(error, "problem", "")
    hint = 'check the indentation, and put text that holds : # [ { or " in single quotes'
    if "\t" in lines[row][: len(lines[row]) - len(lines[row].lstrip("- \t"))]:
        problem = "a tab indents this line"
        hint = "YAML needs spaces"
    elif "\xa0" in "".join(lines[max(row - 1, 0) : row + 1]):
        hint = "this line or the one above has a non-breaking space; retype it as a plain one"
    elif re.search("[“”‘’]", lines[row]):
        hint = "replace the typographic quotes with straight ones"
    elif re.match(r"\s*[\u2010-\u2015\u2212•]", lines[row]):
        hint = "start a list entry with a plain hyphen, and not a typographic dash or bullet"
    elif re.match(r'\s*(- )?".*"\s*([-<|,=])', lines[row]):
        hint = "an entry that starts with a quoted name needs single quotes round all of it, as in '\"a, b\" -> c'"
    elif "{" in lines[row] and arrows_in(lines[row]):
        hint = "an entry with a group needs quotes round all of it, as in '{a b} -> c'"
    elif context and context.line < row and "flow" in str(getattr(error, "context", "")):
        hint = f"close the bracket that line {context.line + 1} opens"
    return InputError(f"{name}:{row + 1}: this is not valid YAML ({problem}); {hint}")


_PLAIN = re.compile(r"[^\W\d](?:[\w .+/()<>=|,~^-]|:(?=\w))*+(?<! )")
_PLAIN_IN_LIST = re.compile(r"[^\W\d][\w .+/()<>=-]*(?<! )|0|[1-9][0-9]{0,8}")
_RESERVED = {"yes", "no", "on", "off", "true", "false", "null"}
_LINE_WIDTH = 100  # characters, after which a list goes on in the next line
_LONGEST_KEY = 250  # in characters; YAML parsers look only 1,024 bytes ahead for the colon


def scalar(value: object, in_list: bool = False) -> str:
    """Write a text or a number so that every YAML reader takes it for that same text or number."""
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
    """Return a model document as YAML, with a comment above each key whose route is in `comments`."""
    return "".join(f"{line}\n" for line in _mapping(document, (), {} if comments is None else comments))


def _mapping(data: Mapping[str, Any], route: tuple[str, ...], comments: Mapping[tuple[str, ...], str]) -> Iterator[str]:
    indent = "  " * len(route)
    for key, value in data.items():
        if (*route, key) in comments:
            for comment in comments[*route, key].split("\n"):
                yield f"{indent}# {''.join(c if c.isprintable() else '?' for c in comment)}".rstrip()
        start = scalar(key)
        if len(start) > _LONGEST_KEY:
            yield f"{indent}? {start}"
            start = ""
        if isinstance(value, Mapping) and value:
            yield f"{indent}{start}:"
            yield from _mapping(value, (*route, key), comments)
        elif key in ("edges", "regressions") and not route and value:
            yield f"{key}:"
            yield from (f"  - {scalar(line)}" for line in value)
        elif isinstance(value, list):
            yield from _flow(f"{indent}{start}: [", value, indent + "    ")
        else:
            yield f"{indent}{start}: {'' if value is None else scalar(value)}".rstrip()


def _flow(line: str, items: Sequence[object], indent: str) -> Iterator[str]:
    for i, item in enumerate(items):
        word = scalar(item, in_list=True) + ("," if i < len(items) - 1 else "")
        if i and len(line) + len(word) > _LINE_WIDTH:
            yield line
            line = indent + word
        else:
            line += f" {word}" if i else word
    yield line + "]"
