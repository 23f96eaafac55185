"""Take an expression apart, so that each part can be checked before polars computes it.

polars reads some habits of R and pandas in a way that nobody means: there `&` binds before `>=`, and `1 < k < 3` is
always true. It also takes subqueries and aggregates. Here the habits get their usual meaning, and only what sees one
row gets through.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from causalq import limits
from causalq.errors import InputError, LimitError
from causalq.words import SQL_WORDS, choices, shown

_TOKEN = re.compile(
    r"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]{1,3})?)(?![\w.])
    |(?P<text>'(?:[^']|'')*+')
    |(?P<quoted>"(?:[^"]|"")*+"|`[^`]*`)
    |(?P<word>[^\W\d][\w.]*)
    |(?P<sign>%in%|<=|>=|<>|!=|~=|==|&&|\|\||\*\*|::|--|/\*|[-+*/%^<>=&|!~(),\[\]])""",
    re.VERBOSE,
)
_IN_SQL = {
    "&": "and",
    "&&": "and",
    "|": "or",
    "||": "or",
    "!": "not",
    "~": "not",
    "==": "=",
    "!=": "<>",
    "~=": "<>",
    "**": "^",
    "%in%": "in",
    "[": "(",
    "]": ")",
}
_CONSTANTS = ("true", "false", "null")
_COMPARISONS = ("=", "<>", "<", "<=", ">", ">=")
_EXACT = 2**53  # whole numbers above this lose digits

# Each function, with the least and the most arguments that it takes.
_ANY = 1000
OF_NUMBERS = dict.fromkeys(["abs", "ceil", "floor", "trunc", "sign", "exp", "ln", "log2", "log10", "log1p"], (1, 1))
OF_NUMBERS |= {"sqrt": (1, 1), "sin": (1, 1), "cos": (1, 1), "round": (1, 2), "power": (2, 2), "mod": (2, 2)}
OF_TEXTS = {"lower": (1, 1), "upper": (1, 1), "trim": (1, 1), "length": (1, 1), "concat": (2, _ANY)}
OF_TEXTS |= {"left": (2, 2), "right": (2, 2), "substr": (2, 3), "replace": (3, 3), "split_part": (3, 3)}
OF_TEXTS |= {"starts_with": (2, 2), "ends_with": (2, 2)}
OF_DATES = {"year": (1, 1), "month": (1, 1), "day": (1, 1)}
OF_ALIKE = {"coalesce": (2, _ANY), "greatest": (2, _ANY), "least": (2, _ANY)}
_FUNCTIONS = OF_NUMBERS | OF_TEXTS | OF_DATES | OF_ALIKE
_FUNCTIONS |= {"date": (1, 2), "nullif": (2, 2), "if": (3, 3), "ifelse": (3, 3)}
_OTHER_NAMES = {"log": "ln", "ceiling": "ceil", "pow": "power", "substring": "substr", "ifnull": "coalesce"}
_OTHER_NAMES |= {"if_else": "ifelse", "strptime": "date", "as.date": "date", "tolower": "lower", "toupper": "upper"}
_TYPES = dict.fromkeys(["int", "integer", "bigint", "smallint"], "trunc") | {"date": "date"}
_TYPES |= dict.fromkeys(["double", "float", "real", "numeric"], "number") | dict.fromkeys(["text", "varchar"], "trim")

_ONE_ROW = "an expression sees one row of the data, and nothing else"
_IN_ITS_PLACE = {
    r"avg|mean|sum|count|median|std\w*|sd|var\w*|quantile\w*|first|last|lag|lead|(\w+_)?rank|row_number|ntile|scale": (
        f"{_ONE_ROW}; write the number itself"
    ),
    r"(np\.)?p?(min|max)(imum)?": f"{_ONE_ROW}; within a row, write least(a, b) or greatest(a, b)",
    r"(.*\.)?(is\.?_?(na|nan|null)|not(na|null)|missing|mi)": "write 'a is null' or 'a is not null'",
    r".*\.isin|inlist": "write 'a in (1, 2)'",
    r".*\.between|inrange": "write 'a between 1 and 2'",
    r"cut|case_when|recode|(np\.)?where|cond": "write 'case when a < 25 then 0 when a >= 25 then 1 end'",
    r"as\.(numeric|integer|double)|int|float|real": "leave it out: a comparison counts as 0 or 1",
    r"(as\.)?factor": "leave it out, and name the column with --categorical",
    r"datediff|difftime|date_diff": "take one date from the other, which gives days",
}


@dataclass(frozen=True, eq=False)
class Node:
    """This is a part of an expression, which runs from `start` to `end` in its text.

    `form` is "column", "number", "text" or "constant", with the name or value in `word`; or "chain", with the
    `operators` between its parts; or "operation", whose `word` is a function or an operator.
    """

    form: str
    word: str
    start: int
    end: int
    parts: tuple[Node, ...] = ()
    operators: tuple[str, ...] = ()
    may_be_text: bool = False  # is it a name in double quotes, where R or Python would have a text?

    def walk(self) -> Iterator[Node]:
        """Yield this part and all within it. One that has several uses comes for each, and its own parts once."""
        seen = set[Node]()
        waiting = [self]
        while waiting:
            yield (node := waiting.pop())
            waiting += () if node in seen else reversed(node.parts)
            seen.add(node)


class _SqlToken(NamedTuple):
    kind: str
    word: str  # as SQL spells it
    start: int
    end: int


class Expression:
    """This is the text of a filter or a definition, and its parts. `role` says in a message which it is."""

    def __init__(self, text: str, role: str) -> None:
        self.text = text
        self.role = role
        if len(text) > limits.EXPRESSION_CHARACTERS:
            raise LimitError(
                f"{role} has {len(text):,} characters, and the limit is {limits.EXPRESSION_CHARACTERS:,}; define its "
                "parts as columns of their own"
            )
        self.root = _SqlParser(self).whole()
        self.shared = {node for node, uses in Counter(self.root.walk()).items() if uses > 1}

    @property
    def columns(self) -> list[Node]:
        return [node for node in self.root.walk() if node.form == "column"]

    @property
    def numbers(self) -> list[float]:
        return [float(node.word) for node in self.root.walk() if node.form == "number"]

    def quoting(self, node: Node) -> str:
        return " ".join(self.text[node.start : node.end].split())

    def error(self, start: int, fault: str) -> InputError:
        rest = " ".join(self.text[start:].split())
        place = "" if not self.text[:start].strip() else f", at {shown(rest, 24)}" if rest else ", at its end"
        return InputError(f"in {self.role} ({shown(' '.join(self.text.split()), 90)[1:-1]}){place}: {fault}")


def _tokens(expression: Expression) -> Iterator[_SqlToken]:
    text = expression.text
    at = 0
    while (at := len(text) - len(text[at:].lstrip())) < len(text):
        match = _TOKEN.match(text, at)
        if match is None or match[0] in ("--", "/*"):
            raise expression.error(at, _stray(text[at:]))
        kind = str(match.lastgroup)
        word = match[0]
        if kind in ("text", "quoted"):
            word = word[1:-1].replace(word[0] * 2, word[0])
        elif kind == "word" and word.lower() == "select":
            raise expression.error(at, f"select is not allowed: {_ONE_ROW}")
        elif kind == "sign" or word.lower() in SQL_WORDS:
            kind = "sign"
            word = _IN_SQL.get(word, word.lower())
        yield _SqlToken(kind, word, at, match.end())
        at = match.end()
    yield _SqlToken("sign", "", len(text), len(text))


def _stray(rest: str) -> str:
    if rest[0] in "'\"`":
        return "this quote is not closed"
    if rest[0] in "‘’“”":
        return "type straight quotes: 'text', and \"a column's name\""
    if rest.startswith(("--", "/*")):
        return "an expression has no comments; to take away a negative number, put it in brackets"
    if re.match(r"\.[^\W\d]", rest):
        return "this is SQL, which has functions and no methods"
    if rest[0] == ".":
        return "for a missing value, write 'a is null' or 'a is not null'"
    if rest[0] == ":":
        return "for a range, write 'a between 1 and 3'"
    return 'this cannot be read. Put double quotes round a name with odd characters, as in "2nd dose"'


class _SqlParser:
    """Each method reads the operators that bind more loosely than those of the next."""

    def __init__(self, expression: Expression) -> None:
        self._expression = expression
        self._tokens = list(_tokens(expression))
        self._at = 0
        self._depth = 0

    @property
    def _next(self) -> _SqlToken:
        return self._tokens[self._at]

    def _take(self, *words: str) -> str | None:
        """Move past the next token if it is one of some signs or keywords, and return it."""
        token = self._next
        word = token.word.lower()
        if word not in words or not (token.kind == "sign" or (token.kind == "word" and word.isalpha())):
            return None
        self._at += 1
        return word

    def _expect(self, word: str) -> None:
        if self._take(word) is None:
            raise self._error(f"{shown(word)} is missing here")

    def _error(self, fault: str) -> InputError:
        return self._expression.error(self._next.start, fault)

    def _operation(self, word: str, start: int, *parts: Node) -> Node:
        return Node("operation", word, start, self._tokens[self._at - 1].end, parts)

    def _deeper(self, read: Callable[[], Node]) -> Node:
        self._depth += 1
        if self._depth > limits.EXPRESSION_DEPTH:
            fault = f"its parts lie over {limits.EXPRESSION_DEPTH} deep; define some as columns of their own"
            raise LimitError(str(self._error(fault)))
        node = read()
        self._depth -= 1
        return node

    def _chain(self, read: Callable[[], Node], *signs: str) -> Node:
        start = self._next.start
        parts = [read()]
        operators = []
        while sign := self._take(*signs):
            operators.append(sign)
            parts.append(read())
        end = self._tokens[self._at - 1].end
        return Node("chain", "", start, end, tuple(parts), tuple(operators)) if operators else parts[0]

    def whole(self) -> Node:
        node = self._either()
        if self._next.word in ("over", "OVER"):
            raise self._error(_ONE_ROW)
        if self._next.word == ")":
            raise self._error("this bracket closes nothing")
        if self._next.word == ",":
            raise self._error("a comma cannot stand here; join conditions with 'and', and write decimals with a point")
        if self._next.start < len(self._expression.text):
            raise self._error(
                "an operator is missing before this. Put double quotes round a name with spaces, and single quotes "
                "round a text"
            )
        return node

    def _either(self) -> Node:
        return self._deeper(lambda: self._chain(lambda: self._chain(self._negation, "and"), "or"))

    def _negation(self) -> Node:
        start = self._next.start
        return self._operation("not", start, self._deeper(self._negation)) if self._take("not") else self._test()

    def _test(self) -> Node:
        start = self._next.start
        left = self._sum()
        if self._take("is"):
            is_negated = self._take("not")
            if (constant := self._take(*_CONSTANTS)) is None:
                raise self._error("write 'is null' or 'is not null'")
            test = self._operation(f"is {constant}", start, left)
        elif sign := self._take(*_COMPARISONS):
            return self._comparison(start, left, sign)
        else:
            is_negated = self._take("not")
            test = self._membership(start, left)
            if test is left and is_negated:
                raise self._error("after 'not' here, write 'in', 'between' or 'like'")
        return self._operation("not", start, test) if is_negated else test

    def _comparison(self, start: int, left: Node, sign: str) -> Node:
        right = self._as_value(self._sum()) if sign in ("=", "<>") else self._sum()
        if any(side.form == "constant" and side.word == "null" for side in (left, right)):
            raise self._expression.error(
                start, "a comparison with null is never true; write 'is null' or 'is not null'"
            )
        test = self._operation(sign, start, left, right)
        if (second := self._take(*_COMPARISONS)) is None:
            return test
        if sign[0] != second[0] or not {"=", "<>"}.isdisjoint((sign, second)):
            raise self._expression.error(start, "join the two comparisons with 'and', as in 'a < b and b < c'")
        other = self._operation(second, right.start, right, self._sum())
        return Node("chain", "", start, other.end, (test, other), ("and",))

    def _membership(self, start: int, left: Node) -> Node:
        if self._take("in"):
            self._take("c")
            self._expect("(")
            return self._operation("in", start, left, *map(self._as_value, self._arguments()))
        if self._take("between"):
            low = self._sum()
            self._expect("and")
            return self._operation("between", start, left, low, self._sum())
        if word := self._take("like", "ilike"):
            return self._operation(word, start, left, self._as_value(self._sum()))
        return left

    def _as_value(self, node: Node) -> Node:
        is_quoted = node.form == "column" and self._expression.text[node.start] == '"'
        return Node("column", node.word, node.start, node.end, may_be_text=True) if is_quoted else node

    def _sum(self) -> Node:
        return self._chain(lambda: self._chain(self._signed, "*", "/", "%"), "+", "-")

    def _signed(self) -> Node:
        start = self._next.start
        if sign := self._take("-", "+"):
            part = self._deeper(self._signed)
            if part.form == "number" and not part.word.startswith("-"):
                return Node("number", part.word if sign == "+" else f"-{part.word}", start, part.end)
            return self._operation("negative" if sign == "-" else "number", start, part)
        node = self._single()
        if self._take("::"):
            node = self._cast(start, node)
        return self._operation("power", start, node, self._deeper(self._signed)) if self._take("^") else node

    def _cast(self, start: int, node: Node) -> Node:
        if (kind := self._take(*_TYPES)) is None:
            raise self._error("the types are integer, double, text and date")
        return self._operation(_TYPES[kind], start, node)

    def _single(self) -> Node:
        token = self._next
        if self._take("("):
            node = self._either()
            self._expect(")")
            return node
        if self._take("case"):
            return self._case(token.start)
        if self._take(*_CONSTANTS):
            return Node("constant", token.word, token.start, token.end)
        if token.kind == "sign":
            quotes = f'; if it is a column, write "{token.word}"' if token.word in SQL_WORDS else ""
            raise self._error(f"a name or a value is missing here{quotes}")
        if token.kind == "number" and token.word.isdecimal() and float(token.word) > _EXACT:
            raise self._error("this number has too many digits to be exact; if it is an id, put single quotes round it")
        if token.kind == "number" and float(token.word) == float("inf"):
            raise self._error("this number is too large")
        self._at += 1
        if token.kind == "word" and self._take("("):
            return self._call(token)
        if token.kind == "word" and token.word.lower() == "interval" and self._next.kind == "text":
            raise self._expression.error(token.start, "add or take away a plain number of days")
        if token.kind == "word" and token.word.lower() == "date" and self._next.kind == "text":
            return self._operation("date", token.start, self._single())
        return Node(token.kind if token.kind in ("number", "text") else "column", token.word, token.start, token.end)

    def _case(self, start: int) -> Node:
        """Read `case`, whose parts are each condition and its value in turn, and last the value of `else`, if any."""
        subject = None if self._next.word == "when" else self._either()
        parts = list[Node]()
        self._expect("when")
        while not parts or self._take("when"):
            test = self._either()
            if subject is not None:
                test = self._operation("=", test.start, subject, self._as_value(test))
            self._expect("then")
            parts += [test, self._as_value(self._either())]
        if self._take("else"):
            parts.append(self._as_value(self._either()))
        self._expect("end")
        return self._operation("case", start, *parts)

    def _arguments(self) -> list[Node]:
        parts = [self._either()]
        while self._take(","):
            parts.append(self._either())
        self._expect(")")
        return parts

    def _call(self, token: _SqlToken) -> Node:
        name = token.word.lower().removeprefix("np.")
        name = _OTHER_NAMES.get(name, name)
        if name == "cast":
            node = self._either()
            self._expect("as")
            node = self._cast(token.start, node)
            self._expect(")")
            return node
        if name == "extract" and (field := self._take(*OF_DATES)):
            self._expect("from")
            name = field
        if name not in _FUNCTIONS:
            raise self._expression.error(token.start, _no_function(token.word))
        parts = self._arguments()
        least, most = _FUNCTIONS[name]
        if not least <= len(parts) <= most:
            number = str(least) if least == most else f"{least} or {'more' if most == _ANY else most}"
            base = "; for another base, write ln(a) / ln(10)" if name == "ln" else ""
            fault = f"{token.word} takes {number} argument{'s' * (most > 1)}{base}"
            raise self._expression.error(token.start, fault)
        if name not in OF_NUMBERS:
            parts[1:] = map(self._as_value, parts[1:])
        if name == "nullif":
            null = Node("constant", "null", token.start, token.end)
            parts = [self._operation("=", token.start, *parts), null, parts[0]]
        return self._operation("case" if name == "if" else name, token.start, *parts)


def _no_function(name: str) -> str:
    for pattern, advice in _IN_ITS_PLACE.items():
        if re.fullmatch(pattern, name.lower()):
            return f"{name} is not allowed: {advice}"
    hint = choices(name, _FUNCTIONS, "functions")
    return f"there is no function {shown(name)}; {hint if hint.endswith('?') else 'the manual lists those there are'}"
