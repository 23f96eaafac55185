"""Read ggdag's `dagify(y ~ x + z, x ~~ z, exposure = "x")`. The call is read as text; no R is run."""

import re
from collections.abc import Iterator

from causalq import limits
from causalq.errors import LimitError
from causalq.formats.attributes import looks_hidden
from causalq.formats.builder import Builder
from causalq.formats.edge_count import check_edges
from causalq.formats.lines import Lines
from causalq.formats.statements import Token, TokenStream
from causalq.formats.tools import r_code
from causalq.model.causal_model import CausalModel
from causalq.words import choices, listing, shown

_STRING = r""""(?:\\.|[^"\\])*+"|'(?:\\.|[^'\\])*+'|`[^`]*+`"""
_STRING_OR_COMMENT = re.compile(rf"{_STRING}|#[^\n]*+", re.DOTALL)
_TOKEN = re.compile(rf"#[^\n]*+|(?P<quoted>{_STRING})|“(?P<curly>[^“”]*+)”|(?P<word>[\w.]++)|\S", re.DOTALL)
_CALL = re.compile(r"\bdagify\s*+\(")
_AXIS = re.compile(r"\b([xy])\s*+=\s*+c\(([^()]*+)\)")
_COORDINATE = re.compile(rf"({_STRING}|[\w.]++)\s*+=\s*+(-?(?:\d++\.?\d*+|\.\d++))\s*+(?:,|\Z)")
_LABEL = re.compile(rf"({_STRING}|[\w.]++)\s*+=\s*+({_STRING})")
_MARKS = ("exposure", "outcome", "latent")
_ARGUMENTS = (*_MARKS, "labels", "coords")
_NAMES = ("word", "quoted")


def read(text: str, name: str) -> CausalModel:
    # Blanks keep the offsets, so that a place in the bare code is the same place in the text.
    code = Lines(name, _STRING_OR_COMMENT.sub(lambda match: re.sub(".", " ", match[0]), text))
    call = _CALL.search(code.text)
    if call is None:
        raise code.error(0, "there is no call of dagify() outside comments and strings; write one")
    terms = code.text.count("+", call.end()) + code.text.count("~", call.end()) - code.text.count("~~")
    check_edges(terms, f"{name}: ")
    if re.search(r"(?:%>%|\|>)\s*+(?:ggdag::)?\Z", code.text[: call.start()]):
        raise code.error(call.start(), "what is piped into dagify() cannot be read; write the formulas inside the call")
    reader = _Call(Lines(name, text), call.end())
    r_code.refuse_changes(code, reader.read())
    return reader.builder.graph_only(name, call.start())


def _tokens(text: str, start: int) -> Iterator[Token]:
    for match in _TOKEN.finditer(text, start):
        if match.lastgroup in ("quoted", "curly"):
            yield Token("quoted", re.sub(r"""\\(["'\\])""", r"\1", match[0][1:-1]), match.start())
        elif match.lastgroup:
            yield Token("word", match[0], match.start())
        elif not match[0].startswith("#"):
            yield Token(match[0], match[0], match.start())
    yield Token("end", "the end of the file", len(text.rstrip()))


class _Call(TokenStream[int]):
    def __init__(self, lines: Lines, start: int) -> None:
        super().__init__(Builder(lines.place), _tokens(lines.text, start), lambda offset: offset)
        self.text = lines.text
        self.marked: list[tuple[str, Token]] = []
        self.coords = ""
        self.labels = ""

    def read(self) -> int:
        """Add the call's formulas and arguments to the builder, and return the offset at which it ends."""
        while self.next.kind != ")":
            first = self.expect("a formula such as y ~ x", *_NAMES)
            if self.take("="):
                self._argument(first)
            else:
                self._formula(first)
            if self.next.kind != ")":
                self.expect("'+', ',' or ')'", ",")
        for mark, name in self.marked:
            if name.text not in self.builder.nodes:
                known = choices(name.text, self.builder.nodes, "variables")
                raise self.error(name, f"{mark} names {shown(name.text)}, which is in no formula; {known}")
            self.builder.mark(name.text, mark)
        self._read_positions()
        for written, label in _LABEL.findall(self.labels):
            node = written.strip("\"'`")
            if node in self.builder.nodes and looks_hidden(node, {"label": label[1:-1]}):
                self.builder.drawn_hidden.append(node)
        return self.next.offset

    def _formula(self, first: Token) -> None:
        children = [self._variable(first)]
        while self.take("+"):
            children.append(self._variable(self.expect("a name", *_NAMES)))
        self.expect("the '~' of a formula such as y ~ x", "~")
        terms = list(self._terms(False, depth=1))
        plain = [term.text for has_tilde, term in terms if not has_tilde]
        arrow = "<-" if len(plain) == len(terms) else "<->"
        for _, term in terms:
            for child in children:
                self.builder.edge(child, arrow, term.text, term.offset)
        if plain and arrow == "<->":
            left = " + ".join(children)
            self.builder.notes.append(
                f"{self.builder.place(first.offset)}a second ~ makes every term of its formula bidirected, as in "
                f"ggdag, so this has {listing(f'{children[0]} <-> {name}' for name in plain)}. If an arrow is meant, "
                f"give it a formula of its own: {left} ~ {' + '.join(plain)}"
            )

    def _terms(self, has_tilde: bool, depth: int) -> Iterator[tuple[bool, Token]]:
        """Yield each term, and whether it follows a second `~`, which holds until the formula or bracket ends."""
        if depth > limits.NESTING:
            raise LimitError(f"{self.builder.place(self.next.offset)}the formula nests over {limits.NESTING} deep")
        while True:
            if self.take("~"):
                has_tilde = True
            if self.take("("):
                yield from self._terms(has_tilde, depth + 1)
                self.expect("')'", ")")
            else:
                yield has_tilde, self._term()
            if not self.take("+", "*", ":"):
                return

    def _term(self) -> Token:
        term = self.expect("a name", *_NAMES)
        if term.text == "curved" and self.take("("):
            term = self.expect("a name", *_NAMES)
            while self.take(","):
                self._skip_value()
            self.expect("')'", ")")
        self._variable(term)
        return term

    def _variable(self, token: Token) -> str:
        if self.next.kind == "(":
            raise self.error(token, f"{token.text}() is R code, which causalq never runs; write out the formulas")
        if token.kind == "word" and re.match(r"\.?\d|\.\Z", token.text):
            raise self.error(token, f"{shown(token.text)} is not a name in R; put it in backticks, or remove it")
        self.builder.node(token.text, token.offset)
        return token.text

    def _argument(self, key: Token) -> None:
        if key.text not in _ARGUMENTS:
            raise self.error(
                key, f"{shown(key.text)} is not an argument of dagify(); {choices(key.text, _ARGUMENTS, 'arguments')}"
            )
        if key.text in _MARKS:
            self.marked += [(key.text, name) for name in self._strings(key.text)]
            return
        start = self.next.offset
        self._skip_value()
        if key.text == "coords":
            self.coords = self.text[start : self.next.offset].strip()
        else:
            self.labels = self.text[start : self.next.offset]

    def _strings(self, argument: str) -> list[Token]:
        """Read the names in `"a"`, `c("a", "b")` or `NULL`."""
        due = f'a name in quotes, as in {argument} = c("a", "b"),'
        if self.next.kind != "word" or self.next.text not in ("c", "NULL"):
            return [self.expect(due, "quoted")]
        if self.expect(due, "word").text == "NULL":
            return []
        self.expect(due, "(")
        names = []
        while not self.take(")"):
            names.append(self.expect(due, "quoted"))
            self.take(",")
        return names

    def _skip_value(self) -> None:
        depth = 0
        while depth or self.next.kind not in (",", ")"):
            if self.next.kind == "end":
                raise self.error(self.next, "the call of dagify() is not closed; add its ')'")
            if self.next.kind in ("(", "[", "{"):
                depth += 1
            elif self.next.kind in (")", "]", "}"):
                depth -= 1
            self.take(self.next.kind)

    def _read_positions(self) -> None:
        """Read positions from `list(x = c(a = 1), y = c(a = 0))`, in the call or assigned before it, if present."""
        source = self.coords
        if re.fullmatch(r"[\w.]+", source):
            assigned = rf"(?m)^[ \t]*+{re.escape(source)}\s*+(?:<-|=)\s*+list\((?:[^()]++|\([^()]*+\))*+\)"
            source = "".join(re.findall(assigned, self.text[: self.next.offset])[-1:])
        axes = {
            axis: {name.strip("\"'`"): number for name, number in _COORDINATE.findall(entries)}
            for axis, entries in _AXIS.findall(source)
        }
        for name, x in axes.get("x", {}).items():
            if name in self.builder.nodes and name in axes.get("y", {}):
                self.builder.position((name,), (x, axes["y"][name]), self.next.offset, upwards=True)
