"""Parse dagitty's statements, such as `a -> {b c}; u [latent]`, from the tokens of any reader."""

from collections.abc import Callable, Hashable, Iterator
from typing import NamedTuple

from causalq import limits
from causalq.errors import InputError, LimitError
from causalq.formats.attributes import YES, arrow_of, is_invisible, looks_hidden, marks_of
from causalq.formats.builder import Builder
from causalq.formats.edge_count import check_edges
from causalq.model.notation import plain_arrow
from causalq.words import choices, shown

MARK_WORDS = {
    **dict.fromkeys(("exposure", "e", "source"), "exposure"),
    **dict.fromkeys(("outcome", "o", "target"), "outcome"),
    **dict.fromkeys(("latent", "l", "unobserved", "u"), "latent"),
    **dict.fromkeys(("adjusted", "a"), "adjusted"),
    **dict.fromkeys(("selected", "s"), "selected"),
}
_DIR_IS_DOT = "'dir' is DOT, not dagitty; write <- or <->, or name the file .dot"


class Token(NamedTuple):
    kind: str  # "word", "quoted", "arrow", "end", or the mark itself
    text: str
    offset: int


class _Attribute(NamedTuple):
    key: Token
    value: str | None


class _Link(NamedTuple):
    left: list[str]
    arrow: Token
    right: list[str]


class TokenStream[Spot: Hashable]:
    """This hands out tokens, with one of look-ahead. `spot` turns an offset into the builder's kind of location."""

    def __init__(self, builder: Builder[Spot], tokens: Iterator[Token], spot: Callable[[int], Spot]) -> None:
        self.builder = builder
        self.tokens = tokens
        self.spot = spot
        self.next = next(tokens)

    def error(self, token: Token, message: object) -> InputError:
        return self.builder.error(self.spot(token.offset), message)

    def take(self, *kinds: str) -> Token | None:
        token = self.next
        if token.kind not in kinds:
            return None
        self.next = next(self.tokens, token)
        return token

    def expect(self, due: str, *kinds: str) -> Token:
        if token := self.take(*kinds):
            return token
        instead = self.next.text if self.next.kind == "end" else shown(self.next.text)
        raise self.error(self.next, f"{due} is due here, not {instead}")


class Parser[Spot: Hashable](TokenStream[Spot]):
    """This adds statements to a builder. With `dot_too`, DOT's attributes count as well as dagitty's."""

    def __init__(
        self, builder: Builder[Spot], tokens: Iterator[Token], spot: Callable[[int], Spot], dot_too: bool
    ) -> None:
        super().__init__(builder, tokens, spot)
        self.dot_too = dot_too
        self.edges = 0

    def name(self, due: str) -> Token:
        token = self.expect(due, "word", "quoted")
        if token.kind != "quoted":
            return token
        pieces = [token.text]
        while self.take("+"):
            pieces.append(self.expect("a quoted name", "quoted").text)
        return token._replace(text="".join(pieces))

    def statements(self, closer: str, depth: int = 1) -> list[str]:
        """Read statements up to and including `closer`, and return every node that they name."""
        if depth > limits.NESTING:
            place = self.builder.place(self.spot(self.next.offset))
            raise LimitError(f"{place}the braces nest over {limits.NESTING} deep, the limit")
        named: dict[str, None] = {}
        while not self.take(closer):
            if not self.take(";", ","):
                named.update(dict.fromkeys(self._statement(depth, closer)))
        return list(named)

    def _statement(self, depth: int, closer: str) -> list[str]:
        if self.next.kind == "{":
            return self._chain(self._operand(depth), depth)
        first = self.name("a name" if closer == "end" else "a name or '}'")
        if self._skip_option(first):
            return []
        self.builder.node(first.text, self.spot(first.offset))
        if self.next.kind == "arrow":
            return self._chain([first.text], depth)
        self._mark(first.text, self._attributes())
        return [first.text]

    def _skip_option(self, first: Token) -> bool:
        """Pass over a statement about the whole graph, such as bb="0,0,1,1", if this is one."""
        if self.take("="):
            self.name("a value")
            return True
        keyword = first.text if first.kind == "word" else ""
        has_list = self.next.kind == "["
        if self.dot_too and (keyword == "subgraph" or (keyword in ("node", "edge") and has_list)):
            raise self.error(first, f"DOT's '{keyword}' is read only in a whole digraph; save that as a .dot file")
        if keyword == "graph" and has_list:
            self._attributes()
            return True
        return False

    def _operand(self, depth: int) -> list[str]:
        if self.take("{"):
            return self.statements("}", depth + 1)
        token = self.name("a name")
        self.builder.node(token.text, self.spot(token.offset))
        return [token.text]

    def _chain(self, left: list[str], depth: int) -> list[str]:
        named = list(left)
        steps = []
        while arrow := self.take("arrow"):
            right = self._operand(depth)
            self.edges += len(left) * len(right)
            if self.edges > limits.EDGES:
                check_edges(self.edges, self.builder.place(self.spot(arrow.offset)))
            steps.append(_Link(left, arrow, right))
            named += right
            left = right
        attributes = self._attributes()
        self._check_edge_attributes(attributes)
        values = _values(attributes)
        for step in steps:
            self._add_edges(step, values, is_whole_chain=len(steps) == 1)
        return named

    def _add_edges(self, step: _Link, values: dict[str, str], is_whole_chain: bool) -> None:
        spot = self.spot(step.arrow.offset)
        arrow = plain_arrow(step.arrow.text)
        if self.dot_too and values:
            arrow = self._drawn_arrow(step, values)
        for left in step.left:
            for right in step.right:
                self.builder.edge(left, arrow, right, spot)
        if "pos" in values and is_whole_chain and len(step.left) == len(step.right) == 1:
            self.builder.position((*step.left, arrow, *step.right), values["pos"].split(","), spot)

    def _drawn_arrow(self, step: _Link, values: dict[str, str]) -> str:
        written = plain_arrow(step.arrow.text)
        if is_invisible(values):
            raise self.error(step.arrow, "an invisible edge is only a help to DOT's layout; remove it")
        try:
            drawn = arrow_of(values, shown(" ".join([*step.left, written, *step.right])))
        except InputError as error:
            raise self.error(step.arrow, error) from None
        if drawn == "->":
            return written
        if written != "->" and drawn != "<->":
            raise self.error(step.arrow, f"'{written}' and its attributes both give a direction; keep one of the two")
        return drawn

    def _attributes(self) -> list[_Attribute]:
        attributes = []
        while self.take("["):
            while not self.take("]"):
                if not self.take(";", ","):
                    key = self.name("an attribute or ']'")
                    attributes.append(_Attribute(key, self.name("a value").text if self.take("=") else None))
        return attributes

    def _check_edge_attributes(self, attributes: list[_Attribute]) -> None:
        for key, value in attributes:
            if key.text == "dir" and not self.dot_too:
                raise self.error(key, _DIR_IS_DOT)
            is_mark = value is None and key.text.lower() in MARK_WORDS
            if is_mark or (self.dot_too and marks_of(_values([_Attribute(key, value)]))):
                raise self.error(
                    key,
                    f"'{key.text}' marks a node, not an edge or a group; give it a statement, as in 'x [{key.text}]'",
                )

    def _mark(self, node: str, attributes: list[_Attribute]) -> None:
        if attributes and self.next.kind == "arrow":
            raise self.error(self.next, f"the marks of {node} cannot stand inside an edge; give them a statement")
        for key, value in attributes:
            mark = MARK_WORDS.get(key.text.lower())
            if key.text == "pos":
                self.builder.position((node,), str(value).split(","), self.spot(key.offset))
            elif key.text == "dir":
                raise self.error(key, _DIR_IS_DOT)
            elif mark and value and value.lower() not in YES:
                raise self.error(key, f"dagitty takes {key.text}={value} to mean {mark}; write '{mark}' or nothing")
            elif mark:
                self.builder.mark(node, mark)
            elif value is None:
                known = choices(key.text, dict.fromkeys(MARK_WORDS.values()), "marks")
                raise self.error(key, f"{shown(key.text)} is not a mark of a node; {known}")
        values = _values(attributes)
        if self.dot_too:
            for mark in marks_of(values):
                self.builder.mark(node, mark)
        if values and looks_hidden(node, values):
            self.builder.drawn_hidden.append(node)


def _values(attributes: list[_Attribute]) -> dict[str, str]:
    return {key.text: value for key, value in attributes if value is not None}
