"""Read BIF, the Bayesian Interchange Format (Cozman, version 0.15), as bnlearn, pgmpy and pyAgrum write it.

Those tools put states such as `<5`, `Asy/Patch` and `(0_5]` down with no quotes, so the file is read statement by
statement and not word by word.
"""

import re
from collections.abc import Callable, Container, Iterator
from functools import partial
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from causalq import limits
from causalq.errors import InputError, LimitError
from causalq.formats.builder import Builder
from causalq.formats.edge_count import check_edges
from causalq.formats.lines import Lines
from causalq.formats.numbers import first_bad_row, probabilities, probability_fault
from causalq.graph.walks import Nodes
from causalq.model.causal_model import CausalModel, Cpts
from causalq.model.open_rows import uneven_rows
from causalq.model.table import Array, Table
from causalq.words import choices, counted, listing, shown

_QUOTED = r'"[^"\n]*+"'
_BOUND = r" ?[-+]?(?:[0-9.][\w.+-]*+|(?i:inf)\w*+) ?"
_INTERVAL = rf"[\[(\]]{_BOUND}[,;]{_BOUND}[\])\[]"  # as R's and pandas' cut() name them, and pyAgrum's [0;5[
_PROPERTY = r'property(?=[\s"])(?:"[^"]*+"|[^;\n"])*+\s*+;'
_COMMENT = re.compile(rf"({_QUOTED}|\bproperty[ \t](?:{_QUOTED}|[^;\n])*+)|//[^\n]*+|/\*.*?(?:\*/|\Z)", re.DOTALL)
_BLOCK = re.compile(rf"\s*+(network|variable|probability)\b((?:{_QUOTED}|[^{{}};])*+)\{{")
_TYPE = rf"type\s++discrete\s*+\[\s*+[0-9]{{1,9}}\s*+\]\s*+\{{(?:{_QUOTED}|[^{{}}])*+\}}(?:\s*+;)?"
_STATEMENT = re.compile(rf"\s*+(?:(\}})|({_PROPERTY}|{_TYPE}|(?!property\s)(?:{_QUOTED}|{_INTERVAL}|[^;{{}}])*+;))")
_PLAIN_ROW = re.compile(r"(?:\(([^)]*+)\)|table )([^;]*+);")
_PLAIN_BODY = re.compile(r'(?:\s*+(?:\([^()\[\]";{}]*+\)|table )[-+.,e0-9 ]*+;)++\s*+\}')
_WORD = re.compile(rf"{_QUOTED}|(?:{_INTERVAL}|[^\s,|])++")
_UP_TO_COMMA = re.compile(rf"(?:{_QUOTED}|{_INTERVAL}|[^,])++")
_UP_TO_BAR = re.compile(rf"(?:{_QUOTED}|[^,|])++")
_FAMILY = re.compile(r"probability\s*+\(([^(){}]*+)\)")
_MARK = re.compile(r"property\s+(latent|fixed|selected)\s*=\s*true")
_OPEN = re.compile(r'property\s+open\s*=\s*"((?:\s*[0-9]{1,9}\b)+)\s*"')


class _Declaration(NamedTuple):
    kind: str
    header: str
    offset: int
    statements: list[tuple[str, int]]
    plain_body: re.Match[str] | None = None  # if it is there, `statements` has not been filled


def _blocks(lines: Lines) -> Iterator[_Declaration]:
    text = lines.text
    offset = 0
    end = len(text.rstrip())
    while offset < end:
        opening = _BLOCK.match(text, offset)
        if opening is None:
            raise _syntax_error(lines, offset, "a 'network', 'variable' or 'probability' block is due")
        block = _Declaration(opening[1], opening[2].strip(), opening.start(1), [])
        offset = opening.end()
        if block.kind == "probability" and (body := _PLAIN_BODY.match(text, offset)):
            block = block._replace(plain_body=body)
            offset = body.end()
        else:
            offset = _read_statements(lines, offset, block)
        yield block


def _read_statements(lines: Lines, offset: int, block: _Declaration) -> int:
    """Add to a block the statements that start at `offset`, and return the offset at which the block ends."""
    while (match := _STATEMENT.match(lines.text, offset)) and not match[1]:
        block.statements.append((match[2].removesuffix(";").strip(), match.start(2)))
        offset = match.end()
    if match is None:
        raise _syntax_error(lines, offset, "each statement must end with ';', and the block with '}'")
    return match.end()


def _syntax_error(lines: Lines, offset: int, due: str) -> InputError:
    rest = lines.text[offset:].lstrip()
    instead = shown(rest.partition("\n")[0], 40) if rest else "the end of the file"
    return lines.error(len(lines.text) - len(rest) if rest else offset, f"{due}, at {instead}")


def _items(text: str, fits: Callable[[list[str]], bool], separated: re.Pattern[str] = _UP_TO_COMMA) -> list[str]:
    """Split a list at its commas, so that items may hold spaces; or at its spaces, if only that `fits`."""
    by_commas = _split(separated, text)
    if fits(by_commas):
        return by_commas
    by_spaces = _split(_WORD, text)
    return by_spaces if fits(by_spaces) else by_commas


def _split(pattern: re.Pattern[str], text: str) -> list[str]:
    return [_unquoted(word) for item in pattern.findall(text) if (word := item.strip())]


def _unquoted(word: str) -> str:
    return word[1:-1] if word.startswith('"') and re.fullmatch(_QUOTED, word) else word


def _without_comment(match: re.Match[str]) -> str:
    """Blank out a match of `_COMMENT` but for its line breaks, unless it is text in which no comment can start."""
    return match[0] if match.lastindex else " " + "\n" * match[0].count("\n")


def read(text: str, name: str) -> CausalModel:
    may_have_comments = "//" in text or "/*" in text
    lines = Lines(name, _COMMENT.sub(_without_comment, text) if may_have_comments else text)
    if len(lines.text) > limits.EDGES:
        headers = (re.sub(_QUOTED, "name", header) for header in _FAMILY.findall(lines.text))
        check_edges(sum(map(_parent_count, headers)), f"{name}: ")
    builder = Builder(lines.place)
    title = ""
    blocks: list[_Declaration] = []
    variables: dict[str, _Declaration] = {}
    for block in _blocks(lines):
        label = _unquoted(block.header)
        if block.kind == "variable":
            _read_variable(lines, builder, block, label)
            variables[label] = block
        elif block.kind == "probability":
            blocks.append(block)
        elif label.lower() != "unknown":
            title = label
    tables = _read_tables(lines, builder, blocks)
    graph = builder.graph(0)
    second = _second_fit(lines, {node: variables[node] for node in graph.random}, tables)
    cpts = Cpts(graph, {node: tables[node] for node in graph.random}, partial(_where, name), second)
    return builder.annotated(CausalModel(graph, builder.states, parameters=cpts, name=title, origin=name), 0)


def _second_fit(lines: Lines, variables: dict[str, _Declaration], tables: dict[str, Table]) -> dict[str, Table]:
    """Return tables with other numbers in the rows marked as open, which count from 1, the last parent fastest."""
    second = {}
    for seed, (node, block) in enumerate(variables.items()):
        for statement, offset in block.statements:
            table = tables[node]
            marked = _OPEN.fullmatch(statement)
            if marked and node in table.axes:
                values = table.values.reshape(-1, table.values.shape[-1]).copy()
                rows = [int(word) - 1 for word in marked[1].split()]
                if min(rows) < 0 or max(rows) >= len(values):
                    raise lines.error(offset, f"the open rows of {node} must be numbered from 1 to {len(values)}")
                values[rows] = uneven_rows(len(rows), values.shape[1], seed)
                second[node] = Table(table.axes, values.reshape(table.values.shape))
    return second


def _parent_count(header: str) -> int:
    return header.count(",") + 1 if "," in header else len(header.replace("|", " ").split()) - 1


def _read_tables(lines: Lines, builder: Builder[int], blocks: list[_Declaration]) -> dict[str, Table]:
    tables: dict[str, Table] = {}
    room = limits.TABLE_NUMBERS
    for block in blocks:
        child, *parents = _family(lines, builder, block)
        if child in tables:
            raise lines.error(block.offset, f"{child} has a second probability block; keep one of the two")
        shape = [len(builder.states[v]) for v in (*parents, child)]
        room -= prod(shape)
        if room < 0:
            raise LimitError(
                f"{lines.place(block.offset)}the tables hold over {limits.TABLE_NUMBERS:,} numbers, the limit"
            )
        for parent in parents:
            builder.edge(parent, "->", child, block.offset)
        tables[child] = Table.of([*parents, child], shape, _CptReader(lines, builder, child, parents).read(block))
    for node, offset in builder.nodes.items():
        if node not in tables:
            raise lines.error(offset, f"{node} has no probability block; add one")
    return tables


def _where(name: str, head: Nodes | None) -> str:
    return f"{name}: "


def _read_variable(lines: Lines, builder: Builder[int], block: _Declaration, name: str) -> None:
    if name in builder.nodes:
        raise lines.error(block.offset, f"the variable {name} is declared twice; keep one of the two")
    builder.node(name, block.offset)
    builder.declared.add(name)
    for statement, offset in block.statements:
        if mark := _MARK.fullmatch(statement):
            builder.mark(name, mark[1])
        elif statement and not statement.startswith("property"):
            if name in builder.states or not re.fullmatch(_TYPE, statement):
                raise lines.error(offset, f"{name} needs one type, as in 'type discrete [ 2 ] {{ no, yes }};'")
            start, _, listed = statement[:-1].partition("{")
            count = int(start[start.index("[") + 1 : start.index("]")])
            states = _items(listed, lambda items: len(items) == count)  # noqa: B023
            if len(states) != count:
                raise lines.error(
                    offset, f"{name} is said to have {count} states, but {len(states)} are listed; make them agree"
                )
            builder.declare(name, states, offset)
    if name not in builder.states:
        raise lines.error(block.offset, f"{name} has no type; add one, as in 'type discrete [ 2 ] {{ no, yes }};'")


def _family(lines: Lines, builder: Builder[int], block: _Declaration) -> list[str]:
    header = block.header
    names = _items(header[1:-1], lambda items: builder.nodes.keys() >= set(items), _UP_TO_BAR)
    if not (names and header.startswith("(") and header.endswith(")")):
        raise lines.error(block.offset, "a probability block starts as 'probability ( child | parent, parent ) {'")
    for name in names:
        if name not in builder.nodes:
            known = choices(name, builder.nodes, "variables")
            raise lines.error(block.offset, f"{shown(name)} is not a variable; {known}")
    if len(set(names)) < len(names):
        raise lines.error(block.offset, "this block names a variable twice; name each once")
    if "|" in (bare := re.sub(_QUOTED, "x", header)) and "," in bare.partition("|")[0]:
        raise lines.error(block.offset, "a probability block is for one child; put the others after the bar")
    return names


class _CptReader:
    """This reads one conditional table. Labelled rows outrank `table`, which outranks `default`."""

    def __init__(self, lines: Lines, builder: Builder[int], child: str, parents: list[str]) -> None:
        self.lines = lines
        self.child = child
        self.parents = parents
        self.states = [builder.states[parent] for parent in parents]
        self.size = len(builder.states[child])

    def read(self, block: _Declaration) -> Array:
        if block.plain_body is not None:
            if (rows := self._all_at_once(block.plain_body[0])) is not None:
                return rows
            _read_statements(self.lines, block.plain_body.start(), block)
        return self._one_by_one(block)

    def _all_at_once(self, body: str) -> Array | None:
        """Read a root's table or a fully labelled one quickly. Return None if the slow way must find a fault."""
        rows = _PLAIN_ROW.findall(body)
        if len(rows) != prod(map(len, self.states)) or any("," in "".join(states) for states in self.states):
            return None
        try:
            texts = list(map(dict(rows).__getitem__, map(", ".join, product(*self.states))))
            values = np.array(list(map(float, ",".join(texts).split(","))))
        except KeyError, ValueError:
            return None
        if {text.count(",") for text in texts} != {self.size - 1} or not 0 <= values.min() <= values.max() <= 1:
            return None
        table = np.abs(values).reshape(-1, self.size)  # with no negative zero
        return table if first_bad_row(table) is None else None

    def _one_by_one(self, block: _Declaration) -> Array:
        count = prod(map(len, self.states))
        rows = np.full((count, self.size), np.nan)
        offsets = np.full(count, block.offset)
        whole: dict[str, Array] = {}
        for statement, offset in block.statements:
            keyword = self._keyword(statement, offset, used=whole)
            if keyword == "(":
                label, _, numbers = statement[1:].rpartition(")")
                row = self._row(label, offset)
                if not np.isnan(rows[row, 0]):
                    raise self.lines.error(offset, f"the row ({label.strip()}) is repeated; keep one of the two")
                rows[row] = self._numbers(numbers, self.size, offset)
                offsets[row] = offset
            elif keyword in ("table", "default"):
                # In a `table` the child varies slowest, and the last parent fastest.
                each = count if keyword == "table" else 1
                values = self._numbers(statement.removeprefix(keyword), self.size * each, offset)
                whole[keyword] = values.reshape(-1, each).T
        rows = np.where(np.isnan(rows), whole.get("table", whole.get("default", np.nan)), rows)
        self._check(rows, offsets)
        return rows

    def _keyword(self, statement: str, offset: int, used: Container[str]) -> str:
        keyword = re.match(r"table\b|default\b|property\b|\(|\Z", statement)
        if keyword is None or keyword[0] in used or (keyword[0] == "(" and ")" not in statement):
            raise self.lines.error(
                offset, f"{shown(statement, 40)} cannot stand here; write '(state, state) 0.2, 0.8;'"
            )
        return keyword[0]

    def _check(self, rows: Array, offsets: NDArray[np.int_]) -> None:
        if np.isnan(rows).any():
            missing = int(np.isnan(rows[:, 0]).argmax())
            raise self.lines.error(int(offsets[missing]), f"{self._label(missing)} is missing; add it")
        if (bad := first_bad_row(rows)) is not None:
            raise self.lines.error(
                int(offsets[bad]), f"{self._label(bad)} adds up to {rows[bad].sum():.6g}; it must add up to 1"
            )

    def _label(self, row: int) -> str:
        cell = [
            states[row // prod(map(len, self.states[i + 1 :])) % len(states)] for i, states in enumerate(self.states)
        ]
        return f"the row ({', '.join(cell)}) of {self.child}" if cell else f"the table of {self.child}"

    def _row(self, label: str, offset: int) -> int:
        cell = _items(label, lambda items: len(items) == len(self.parents))
        if len(cell) != len(self.parents):
            parents = listing(self.parents) if self.parents else "no parents"
            raise self.lines.error(offset, f"the row ({label[:60]}) needs one state for each of: {parents}")
        row = 0
        for parent, states, state in zip(self.parents, self.states, cell, strict=True):
            if state not in states:
                raise self.lines.error(
                    offset, f"{shown(state)} is not a state of {parent}; {choices(state, states, 'states')}"
                )
            row = row * len(states) + states.index(state)
        return row

    def _numbers(self, text: str, count: int, offset: int) -> Array:
        words: list[object] = [*text.replace(",", " ").split()]
        numbers = probabilities(words)
        if numbers is None:
            raise self.lines.error(offset, next(filter(None, map(probability_fault, words))))
        if len(words) != count:
            raise self.lines.error(
                offset, f"this has {counted(len(words), 'number')}, but {self.child} needs {count} here"
            )
        return numbers
