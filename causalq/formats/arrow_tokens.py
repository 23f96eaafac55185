"""Split free text, such as `blood pressure -> {stroke death}; u [latent]`, into tokens.

Unlike in dagitty, a name may hold spaces and almost any mark, and a line break ends a statement. So `x[1]`, `X_{t}`
and `C#` are names: a bracket opens a list only before a `key=value` or one of dagitty's marks, a brace opens a group
only where a name would start, and a comment starts only after a space.
"""

import re
from collections.abc import Callable, Iterable, Iterator

from causalq.errors import InputError
from causalq.formats.statements import MARK_WORDS, Token
from causalq.model.notation import ARROW, QUOTED, check_bare_name, unquoted
from causalq.words import shown

_ARROW = f"(?:{ARROW.pattern[1:-1]})"
_COMMENT = r"(?:#(?!\d)|//)[^\n]*+|/\*(?s:.*?)\*/"
_IN_LIST = r'(?:"[^"]*+"|[^\[\]"])*+\]'
_LONG_MARKS = "|".join(word for word in MARK_WORDS if len(word) > 1)
_LIST = rf"\[(?:(?=[^\[\]=]*+=)|(?=\s*+(?i:{_LONG_MARKS})\s*+[\],; ])){_IN_LIST}"
_ANY_LIST = re.compile(rf"\[{_IN_LIST}")
_SHORT_MARKS = rf"\[\s*+[{''.join(word for word in MARK_WORDS if len(word) == 1)},\s]++\]"
_NAME_END = rf"{_ARROW}|[;,\n\r}}]|\Z|{_LIST}|(?<=\s)(?:#(?!\d)|//)|/\*"
_BRACES = r"\{[^{}\s]*+\}"
_NAME = re.compile(rf"(?:{_BRACES}|(?!{_NAME_END}).)++")
_WORD = re.compile(rf"(?:{_BRACES}|(?!{_NAME_END})\S)++")
_MARKED_NODE = re.compile(rf"(?:(?!{_NAME_END})[^\[])++(?={_SHORT_MARKS}(?:\s++|(?=;)|\Z)(?!{_ARROW}))")
_AFTER_NAME = re.compile(rf"[^\S\n]*+(?:{_NAME_END})")
_BLANK = re.compile(rf"(?:\s++|{_COMMENT})*+")
_OPTION = re.compile(r'(?:bb|rankdir)\s*+=\s*+(?:"[^"]*+"|\w++)')
_LIST_TOKEN = re.compile(r'"(?P<quoted>[^"]*+)"|\'(?P<single>[^\']*+)\'|(?P<mark>[\[\],;=])|(?P<word>[^\s\[\],;="]++)')
_GROUP_WITH_COMMAS = re.compile(r'\{(?:"[^"]*+"|[^{},"\[])*+,')
_EDGE_AHEAD = re.compile(rf"(?:(?!{_ARROW})[^,;\n])*+{_ARROW}")
_LINE_END = re.compile(r"[ \t]*+(?:\n|\Z)")
_SHOWN = 30  # characters on each side of a fault, so that its line fits in a message


class KnownNames:
    """This finds in a text the declared names that are not one plain word, so that each is taken whole."""

    def __init__(self, names: Iterable[str] = ()) -> None:
        self.names = {name for name in names if not name.isidentifier()}
        self.lengths = sorted({len(name) for name in self.names}, reverse=True)

    def at(self, text: str, start: int, spaces_part: bool) -> str | None:
        for length in self.lengths:
            end = start + length
            if end > len(text) or text[start:end] not in self.names:
                continue
            if _AFTER_NAME.match(text, end) or (spaces_part and text[end].isspace()):
                return text[start:end]
        return None


class ArrowTokens:
    """This yields the tokens of a text. With `commas_part`, a comma between two edges acts as a semicolon."""

    def __init__(
        self, text: str, error: Callable[[int, object], InputError], known: KnownNames, commas_part: bool = False
    ) -> None:
        self.text = text
        self.error = error
        self.known = known
        self.commas_part = commas_part
        self.bare: set[str] = set()  # the unquoted names
        self.inner: set[str] = set()  # those between two arrows, or in a group with commas
        self.ends: set[str] = set()  # those at one end of a chain
        self.quoted: set[str] = set()
        self.dropped_edges: list[str] = []  # comments with an arrow in them
        self._groups: list[bool] = []  # for each open brace: do spaces part its names?
        self._last = ";"
        self._in_edge = False
        self._offset = 0

    def __iter__(self) -> Iterator[Token]:
        while True:
            if self._skip_blank():
                self._last = ";"
                self._in_edge = False
                yield Token(";", "a line break", self._offset)
            if self._offset == len(self.text):
                break
            for token in self._next():
                self._last = token.kind
                yield token
        yield Token("end", "the end of the text", len(self.text.rstrip()))

    def _skip_blank(self) -> bool:
        """Pass over spaces and comments, and return whether a line break among them ends a statement."""
        text = self.text
        start = self._offset
        end = match.end() if (match := _BLANK.match(text, start)) else start
        blank = text[start:end]
        if blank.strip():
            first = start + len(blank) - len(blank.lstrip())
            is_operand = self._last == "arrow" and end == len(text)  # as in `age -> # of children`
            if is_operand or self._known_at(first):
                self._offset = first
                return "\n" in text[start:first] and self._last != "arrow"
            self.dropped_edges += [line.strip() for line in blank.splitlines() if ARROW.search(line)]
        self._offset = end
        return ("\n" in blank or "\r" in blank) and self._last != "arrow" and not ARROW.match(text, end)

    def _known_at(self, start: int) -> str | None:
        return self.known.at(self.text, start, self._spaces_part())

    def _spaces_part(self) -> bool:
        return bool(self._groups) and self._groups[-1]

    def _take(self, kind: str, value: str, end: int) -> list[Token]:
        start = self._offset
        self._offset = end
        return [Token(kind, value, start)]

    def _next(self) -> list[Token]:
        text = self.text
        start = self._offset
        if name := self._known_at(start):
            return self._take("quoted", name, start + len(name))
        if arrow := ARROW.match(text, start):
            self._check_bare("", start, arrow.end())
            self._in_edge = True
            return self._take("arrow", arrow[0], arrow.end())
        if text[start] in "{};,":
            return self._mark(text[start])
        if self._last in ("word", "quoted", "}", "]") and (brackets := _ANY_LIST.match(text, start)):
            self._offset = brackets.end()
            return [_list_token(match) for match in _LIST_TOKEN.finditer(text, start, brackets.end())]
        if self._last == ";" and (option := _OPTION.match(text, start)):
            return self._take(";", option[0], option.end())
        if self._last in ("word", "quoted", "}") and not self._groups and not self._starts_statement():
            raise self.error(start, f"{shown(self._line_at(start))} lacks an arrow or a ';' before {text[start]!r}")
        return self._quoted_name() if text[start] in '"“„' else self._bare_name()

    def _starts_statement(self) -> bool:
        """Say whether a new edge starts here, after a group or a quoted name, as in `z -> {x y} x -> y`."""
        return _EDGE_AHEAD.match(self.text, self._offset) is not None and self.text[self._offset - 1].isspace()

    def _mark(self, mark: str) -> list[Token]:
        text = self.text
        start = self._offset
        if mark == "{":
            self._groups.append(not _GROUP_WITH_COMMAS.match(text, start))
        elif mark == "}" and self._groups:
            self._groups.pop()
        elif mark == "," and not self._groups:
            parts_edges = self._in_edge and (_EDGE_AHEAD.match(text, start + 1) or _LINE_END.match(text, start + 1))
            if not (self.commas_part and parts_edges):
                self._check_bare(",", start, start)
        if mark in ";," and not self._groups:
            mark = ";"
            self._in_edge = False
        return self._take(mark, text[start], start + 1)

    def _quoted_name(self) -> list[Token]:
        match = QUOTED.match(self.text, self._offset)
        if match is None:
            raise self.error(self._offset, f"the quote in {shown(self._line_at(self._offset))} is not closed; close it")
        self.quoted.add(unquoted(match))
        return self._take("quoted", unquoted(match), match.start() + len(match[0].rstrip()))

    def _bare_name(self) -> list[Token]:
        text = self.text
        start = self._offset
        match = _MARKED_NODE.match(text, start) if self._last in (";", "]") and not self._groups else None
        if match is None:
            match = (_WORD if self._spaces_part() else _NAME).match(text, start)
        if match is None:
            raise self.error(start, f"a name is due in {shown(self._line_at(start))}, not {text[start]!r}")
        name = match[0].rstrip()
        self._check_bare(name, start, match.end())
        self.bare.add(name)
        arrows = [self._last == "arrow", ARROW.match(text, match.end()) is not None]
        if all(arrows) or self._groups:
            self.inner.add(name)
        elif any(arrows):
            self.ends.add(name)
        return self._take("word", name, start + len(name))

    def _check_bare(self, name: str, start: int, end: int) -> None:
        surroundings = self.text[max(start - 1, 0) : end + 1]
        try:
            check_bare_name(name, surroundings, self._line_at(start))
        except InputError as error:
            raise self.error(start, error) from None

    def _line_at(self, offset: int) -> str:
        """Return as much of the line around an offset as a message can show."""
        before = self.text[max(offset - _SHOWN, 0) : offset].rpartition("\n")[-1]
        after, _, _ = self.text[offset : offset + _SHOWN].partition("\n")
        return (before + after).strip()


def _list_token(match: re.Match[str]) -> Token:
    group = str(match.lastgroup)
    kinds = {"mark": match[0], "word": "word"}
    return Token(kinds.get(group, "quoted"), match[group], match.start())
