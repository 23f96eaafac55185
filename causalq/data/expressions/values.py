"""Compute an expression for a batch of rows. Each of its parts is one step in polars' SQL.

A step sees the values of its own parts alone, so no name or text of the user's can reach anything else.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from decimal import Decimal
from functools import cache, reduce
from typing import NamedTuple

import numpy as np
import polars as pl

from causalq.data.batch import Batch
from causalq.data.expressions import dates
from causalq.data.expressions.cells import Cells, Kind, as_days, mapped
from causalq.data.expressions.syntax import OF_ALIKE, OF_DATES, OF_NUMBERS, OF_TEXTS, Expression, Node
from causalq.data.spelling import identity, natural_order
from causalq.data.states import plainly
from causalq.errors import InputError
from causalq.words import shown

_TYPES = {Kind.NUMBER: pl.Float64, Kind.DATE: pl.Float64, Kind.TEXT: pl.String, Kind.TRUTH: pl.Boolean}
_ORDERINGS = ("<", "<=", ">", ">=", "between")
_DATE_SUMS = {
    ("-", Kind.DATE, Kind.DATE): Kind.NUMBER,
    ("-", Kind.DATE, Kind.NUMBER): Kind.DATE,
    ("+", Kind.DATE, Kind.NUMBER): Kind.DATE,
    ("+", Kind.NUMBER, Kind.DATE): Kind.DATE,
}
_FIXED_FROM = {"round": 1, "left": 1, "right": 1, "substr": 1, "split_part": 2}  # arguments that are whole numbers
_TEXT_RESULTS = {"length": Kind.NUMBER, "starts_with": Kind.TRUTH, "ends_with": Kind.TRUTH}
_MOST_LETTERS = 10_000  # of a text that is computed


class Value(NamedTuple):
    """This is a part's value in each row; or, for a constant, the SQL of its one value."""

    rows: pl.Series | str
    kind: Kind


type Columns = Mapping[str, Cells | Value]
"""This has the columns of the file, and those that are defined, by the names that one expression gives them."""

_NULL = Value("null", Kind.MISSING)


class Evaluation:
    """This computes one expression for one batch, and keeps what may be worth a note."""

    def __init__(self, expression: Expression, columns: Columns, batch: Batch) -> None:
        self._expression = expression
        self._columns = columns
        self._batch = batch
        self._frame = pl.DataFrame(height=batch.frame.height)
        self._known: dict[Node, Value] = {}
        self._texts = cache(lambda cells: Value(cells.texts(batch), Kind.TEXT))
        self.numbers: dict[Cells, pl.Series] = {}  # the columns of the file that were read as numbers
        self.doubts: list[tuple[str, pl.Series]] = []  # what happened, and in which rows
        self.searches: list[tuple[Node, str, bool, pl.Series]] = []  # a part, a text, if it was found, and among what

    def result(self) -> Value:
        value = self._value(self._expression.root)
        return value._replace(rows=self._rows(value))

    def holds(self) -> pl.Series:
        return self._rows(self._truth(self._expression.root))

    def _error(self, node: Node, fault: str) -> InputError:
        return self._expression.error(node.start, fault)

    def _step(self, node: Node, kind: Kind, template: str, *parts: Value) -> Value:
        """Run some SQL, in which each {} stands for a part. A number that is not finite becomes a missing value."""
        columns = {f"_{i}": part.rows for i, part in enumerate(parts) if isinstance(part.rows, pl.Series)}
        sql = template.format(*(f"_{i}" if f"_{i}" in columns else part.rows for i, part in enumerate(parts)))
        try:
            frame = pl.DataFrame(columns) if columns else self._frame
            rows = frame.with_columns(result=pl.sql_expr(sql))["result"].cast(_TYPES.get(kind, pl.Float64))
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
            raise self._error(node, f"this cannot be computed ({str(error).partition('\n')[0][:100]})") from None
        if kind is Kind.NUMBER and (is_wild := ~rows.is_finite().fill_null(True)).any():
            part = self._expression.quoting(node)
            self.doubts.append((f"{part} is infinite or undefined in {{}}, and so was taken as missing there", is_wild))
            rows = rows.set(is_wild, None)
        if kind is Kind.TEXT and (rows.str.len_bytes() > _MOST_LETTERS).any():
            raise self._error(node, f"this gives a text of over {_MOST_LETTERS:,} letters")
        return Value(rows, kind)

    def _rows(self, value: Value) -> pl.Series:
        rows = (
            self._step(self._expression.root, value.kind, "{}", value).rows
            if isinstance(value.rows, str)
            else value.rows
        )
        assert isinstance(rows, pl.Series)
        return rows

    # The value of a part, as its own kind or as one that is asked for.

    def _cells(self, node: Node) -> Cells | None:
        column = self._columns.get(node.word) if node.form == "column" else None
        return column if isinstance(column, Cells) else None

    def _is_text(self, node: Node) -> bool:
        return node.form == "text" or (node.may_be_text and node.word not in self._columns)

    def _value(self, node: Node) -> Value:
        if self._is_text(node):
            return Value("'{}'".format(node.word.replace("'", "''")), Kind.TEXT)
        if node.form == "number":
            return Value(f"({float(node.word):.17e})", Kind.NUMBER)
        if node.form == "constant":
            return _NULL if node.word == "null" else Value(node.word, Kind.TRUTH)
        if node.form == "column":
            column = self._columns[node.word]
            return column if isinstance(column, Value) else self._column(node, column)
        value = self._known.get(node) or (self._chain(node) if node.form == "chain" else self._operation(node))
        if node in self._expression.shared:
            self._known[node] = value
        return value

    def _column(self, node: Node, cells: Cells) -> Value:
        match kind := cells.kind(self._batch):
            case Kind.NUMBER:
                if cells not in self.numbers:
                    self.numbers[cells] = cells.numbers(self._batch)
                return Value(self.numbers[cells], kind)
            case Kind.DATE:
                return Value(cells.days(self._batch, self._expression.quoting(node)), kind)
            case Kind.TEXT:
                return self._texts(cells)
        return _NULL

    def _wrong_kind(self, node: Node, value: Value, needed: str) -> InputError:
        examples = self._rows(value).drop_nulls()
        has_examples = value.kind is Kind.TEXT and not self._is_text(node) and len(examples)
        example = f", such as {shown(examples[0])}" if has_examples else ""
        return self._error(node, f"{self._expression.quoting(node)} is {value.kind}{example}, and {needed}")

    def _number(self, node: Node, value: Value | None = None) -> Value:
        value = value or self._value(node)
        if value.kind in (Kind.TEXT, Kind.DATE):
            raise self._wrong_kind(node, value, "a number is needed here")
        return value if value.kind is Kind.NUMBER else self._step(node, Kind.NUMBER, "cast({} as double)", value)

    def _truth(self, node: Node) -> Value:
        value = self._value(node)
        if value.kind is Kind.TRUTH:
            return value
        if value.kind in (Kind.TEXT, Kind.DATE) or not self._rows(value).is_in([0.0, 1.0]).all():
            raise self._wrong_kind(node, value, "a condition is needed here; compare it with something")
        return self._step(node, Kind.TRUTH, "{} = 1", self._number(node, value))

    def _text(self, node: Node, value: Value | None = None) -> Value:
        if cells := self._cells(node):
            return self._texts(cells)
        value = value or self._value(node)
        return value if value.kind is Kind.TEXT else Value(as_cells(self._rows(value), value.kind, True), Kind.TEXT)

    def _date(self, node: Node, value: Value | None = None) -> Value:
        value = value or self._value(node)
        if self._is_text(node):
            try:
                return Value(f"({dates.days(node.word):.17e})", Kind.DATE)
            except ValueError:
                raise self._error(node, "write a date as '2020-12-31'") from None
        if value.kind not in (Kind.DATE, Kind.MISSING):
            raise self._wrong_kind(node, value, "a date is needed here, such as '2020-12-31' in its quotes")
        return Value(self._rows(value), Kind.DATE)

    def _alike(self, nodes: Sequence[Node]) -> list[Value]:
        """Give some parts one kind, so that they can be compared or chosen among. A column can be read as text."""
        values = [None if self._cells(node) else self._value(node) for node in nodes]
        kinds = [value.kind if value else self._kind_of_column(node) for node, value in zip(nodes, values, strict=True)]
        if Kind.DATE in kinds:
            return list(map(self._date, nodes, values, strict=True))
        if Kind.TEXT not in kinds:
            is_truth = Kind.NUMBER not in kinds
            return (
                [value or _NULL for value in values]
                if is_truth
                else list(map(self._number, nodes, values, strict=True))
            )
        text = nodes[kinds.index(Kind.TEXT)]
        for node, kind in zip(nodes, kinds, strict=True):
            if kind in (Kind.NUMBER, Kind.TRUTH) and not (node.form == "column" and any(map(self._is_text, nodes))):
                raise self._wrong_kind(text, self._value(text), f"{self._expression.quoting(node)} is {kind}")
        return list(map(self._text, nodes, values, strict=True))

    def _kind_of_column(self, node: Node) -> Kind:
        cells = self._cells(node)
        assert cells is not None
        return cells.kind(self._batch)

    # The operations.

    def _chain(self, node: Node) -> Value:
        first, *others = node.parts
        if node.operators[0] in ("and", "or"):
            template = f"{{}} {node.operators[0]} {{}}"
            return reduce(lambda a, b: self._step(node, Kind.TRUTH, template, a, b), map(self._truth, node.parts))
        total = self._term(first)
        for operator, part in zip(node.operators, others, strict=True):
            value = self._term(part)
            kind = _DATE_SUMS.get((operator, total.kind, value.kind))
            if Kind.MISSING in (total.kind, value.kind):
                total = _NULL
            elif kind is None and Kind.DATE in (total.kind, value.kind):
                raise self._error(node, "a date can only be taken from a date, or have days added or taken away")
            else:
                if operator in "/%":  # polars multiplies by a constant's inverse, so that 3 / 10 would not be 0.3
                    value = Value(pl.Series(np.array(self._rows(value).to_numpy()), nan_to_null=True), value.kind)
                total = self._step(node, kind or Kind.NUMBER, f"{{}} {operator} {{}}", total, value)
        return total

    def _term(self, node: Node) -> Value:
        if self._is_text(node) and dates.is_date(node.word):
            return self._date(node)
        value = self._value(node)
        return value if value.kind in (Kind.DATE, Kind.MISSING) else self._number(node, value)

    def _operation(self, node: Node) -> Value:
        word = node.word
        first = node.parts[0]
        if word in ("=", "<>", "in"):
            return self._equality(node)
        if word in _ORDERINGS:
            return self._ordering(node)
        if word in ("case", "ifelse", "nullif"):
            return self._case(node)
        if word in OF_ALIKE:
            return self._choice(node)
        if word in OF_NUMBERS or word in OF_TEXTS:
            return self._function(node)
        if word in OF_DATES:
            return self._step(node, Kind.NUMBER, f"date_part('{word}', floor({{}})::int::date)", self._date(first))
        if word == "date":
            return self._parsed_date(node)
        if word in ("like", "ilike"):
            if not self._is_text(node.parts[1]):
                raise self._error(node.parts[1], "write a pattern in single quotes, such as 'I2%'")
            return self._step(node, Kind.TRUTH, f"{{}} {word} {{}}", self._text(first), self._value(node.parts[1]))
        if word == "is null":
            cells = self._cells(first)
            is_typed = cells is not None and self._batch.frame.to_series(cells.place).dtype.is_numeric()
            return Value(
                self._rows(self._text(first) if cells and not is_typed else self._value(first)).is_null(), Kind.TRUTH
            )
        if word in ("number", "negative"):
            return self._step(node, Kind.NUMBER, "{}" if word == "number" else "-{}", self._from_digits(first))
        return self._step(node, Kind.TRUTH, "not {}" if word == "not" else f"{{}} {word}", self._truth(first))

    def _from_digits(self, node: Node) -> Value:
        """Return a part as a number, even if it is a computed text, such as a piece of a code."""
        value = self._value(node)
        if value.kind is Kind.TEXT:
            texts = self._rows(value)
            numbers = texts.cast(pl.Float64, strict=False)
            if numbers.null_count() == texts.null_count():
                return Value(numbers, Kind.NUMBER)
            value = Value(texts.filter(numbers.is_null()), Kind.TEXT)
        return self._number(node, value)

    def _equality(self, node: Node) -> Value:
        """Compare texts as states are compared: without regard to case, and a labelled code as its label."""
        subject, *others = node.parts
        cells = self._cells(subject)
        for text in (part for part in others if self._is_text(part) and cells and cells.is_missing(part.word)):
            raise self._error(text, "such a cell is read as a missing value; write 'is null' or 'is not null'")
        if cells:
            others = [replace(n, form="text", word=cells.label(n.word)) if self._is_text(n) else n for n in others]
        values = self._alike([subject, *others])
        if values[0].kind is Kind.TEXT:
            texts = self._rows(values[0])
            values = list(map(self._keys, [subject, *others], values, strict=True))
            met = set(self._rows(values[0]).unique())
            words = [part.word for part in others if self._is_text(part)]
            self.searches += [(subject, word, _key(word) in met, texts) for word in words]
            if codes := [word for word in words if isinstance(identity(word), Decimal)]:
                is_other = self._rows(values[0]).is_in(list(map(_key, codes))) & ~texts.is_in(list(map(plainly, codes)))
                fault = f"{self._expression.quoting(node)} matched the same number in another spelling in {{}}"
                self.doubts.append((f"{fault}. To match the spelling, use 'like'", is_other))
        if any(value.kind is Kind.MISSING for value in values[:2]) and len(values) == 2:
            return self._step(node, Kind.TRUTH, "{}", _NULL)
        if node.word == "in" and any(part.form == "constant" and part.word == "null" for part in others):
            raise self._error(node, "null is in no list; add 'or a is null'")
        listed = f"({', '.join(['{}'] * len(others))})"
        return self._step(node, Kind.TRUTH, f"{{}} {node.word} {listed}", *values)

    def _keys(self, node: Node, value: Value) -> Value:
        if self._is_text(node):
            return self._value(replace(node, form="text", word=_key(node.word)))
        return Value(mapped(self._rows(value), _key, pl.String), Kind.TEXT)

    def _ordering(self, node: Node) -> Value:
        parts = [
            replace(n, form="number", word=str(number))
            if self._is_text(n) and isinstance(number := identity(n.word), Decimal)
            else n
            for n in node.parts
        ]
        values = self._alike(parts)
        if values[0].kind is Kind.TEXT and not self._are_codes_in_order(parts, values):
            raise self._error(
                node,
                "texts have only the order of the alphabet; list them, as in a in ('mild', 'severe'), or use 'like'",
            )
        if any(value.kind is Kind.MISSING for value in values):
            return self._step(node, Kind.TRUTH, "{}", _NULL)
        template = "{} between {} and {}" if node.word == "between" else f"{{}} {node.word} {{}}"
        return self._step(node, Kind.TRUTH, template, *values)

    def _are_codes_in_order(self, parts: Sequence[Node], values: Sequence[Value]) -> bool:
        """Say whether some texts are codes such as I21.0, which the alphabet and their numbers put in one order."""
        is_factor = any(cells.coding.labels or cells.coding.order for cells in map(self._cells, parts) if cells)
        texts = sorted({text for value in values for text in self._rows(value).drop_nulls().unique()})
        are_codes = all(re.fullmatch(r"[A-Z]+\d+(\.\d+)?[A-Z]*", text) for text in texts)
        stems = [text.partition(".")[0] for text in texts]
        return are_codes and not is_factor and stems == sorted(stems, key=natural_order)

    def _case(self, node: Node) -> Value:
        """Take the value of the first condition that holds. R's `ifelse` has none where its condition is unknown."""
        tests = [self._rows(self._truth(part)) for part in node.parts[:-1:2]]
        has_else = len(node.parts) % 2
        values = self._alike([*node.parts[1::2], *node.parts[-1:] * has_else])
        kind = _kind_of(values)
        result = values[-1] if has_else else _NULL
        if node.word == "ifelse":
            result = self._step(node, kind, "case when not {} then {} end", Value(tests[0], Kind.TRUTH), result)
        elif node.word == "case" and has_else and node.parts[-1].word != "null":
            is_unknown = reduce(pl.Series.__or__, tests).is_null()
            otherwise = self._expression.quoting(node.parts[-1])
            fault = f"'else' gave {otherwise} in {{}} where a condition lacks a value. To leave those missing, write"
            self.doubts.append((f"{fault} a last 'when' in place of 'else'", is_unknown))
        for test, value in reversed(list(zip(tests, values, strict=False))):
            result = self._step(node, kind, "case when {} then {} else {} end", Value(test, Kind.TRUTH), value, result)
        return result

    def _choice(self, node: Node) -> Value:
        values = self._alike(node.parts)
        result = reduce(lambda a, b: self._step(node, _kind_of(values), f"{node.word}({{}}, {{}})", a, b), values)
        if node.word != "coalesce":
            lacks = reduce(pl.Series.__or__, (self._rows(value).is_null() for value in values))
            fault = f"{self._expression.quoting(node)} passed over a missing value in {{}}"
            self.doubts.append((fault, lacks & self._rows(result).is_not_null()))
        return result

    def _function(self, node: Node) -> Value:
        fixed_from = _FIXED_FROM.get(node.word, len(node.parts))
        read = self._text if node.word in OF_TEXTS else self._from_digits if node.word == "trunc" else self._number
        values = list(map(read, node.parts[:fixed_from]))
        for part in node.parts[fixed_from:]:
            if part.form != "number" or not part.word.isdecimal() or len(part.word) > 4:
                raise self._error(part, "write a small whole number here")
            values.append(Value(part.word, Kind.NUMBER))
        kind = Kind.NUMBER if node.word in OF_NUMBERS else _TEXT_RESULTS.get(node.word, Kind.TEXT)
        if node.word == "concat":  # SQL's own would take a missing value for an empty text
            return reduce(lambda a, b: self._step(node, kind, "{} || {}", a, b), values)
        return self._step(node, kind, f"{node.word}({', '.join(['{}'] * len(values))})", *values)

    def _parsed_date(self, node: Node) -> Value:
        first, *forms = node.parts
        if not forms:
            return self._step(node, Kind.DATE, "floor({})", self._date(first))
        if not self._is_text(forms[0]):
            raise self._error(forms[0], "write a format in single quotes, such as '%d/%m/%Y'")
        texts = self._rows(self._text(first))
        name = self._expression.quoting(first)
        rows = as_days(texts, lambda text: dates.days_by_format(text, forms[0].word), name, self._batch.place)
        return Value(rows, Kind.DATE)


def _kind_of(values: Sequence[Value]) -> Kind:
    return next((value.kind for value in values if value.kind is not Kind.MISSING), Kind.MISSING)


def _key(text: str) -> str:
    key = identity(text)
    return f"{key.normalize():f}" if isinstance(key, Decimal) else key


def as_cells(rows: pl.Series, kind: Kind, as_text: bool = False) -> pl.Series:
    """Write computed values as a file would have them: true and false as 1 and 0, and dates as 2020-12-31."""
    if kind is Kind.DATE:
        moments = (rows * 86_400_000).round().cast(pl.Int64, strict=False).cast(pl.Datetime("ms"))
        return moments.cast(pl.String).str.replace(r"( 00:00:00)?\.000$", "")
    if kind is Kind.TRUTH:
        rows = rows.cast(pl.UInt8)
    elif kind is Kind.NUMBER:
        rows = rows + 0.0  # so that no state is -0
    return rows.cast(pl.String).str.strip_suffix(".0") if as_text else rows
