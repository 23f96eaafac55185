"""BIF, the Bayesian Interchange Format (Cozman, version 0.15), as bnlearn, pgmpy and pyAgrum write it.

Those tools put states such as `<5`, `Asy/Patch` and `(0_5]` down with no quotes, so the file is read statement by
statement and not word by word.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np

from causalq import limits
from causalq.errors import InputError, LimitError
from causalq.formats.builder import Builder
from causalq.formats.lines import Lines
from causalq.formats.losses import losses
from causalq.formats.numbers import complaint, first_bad_row, probabilities
from causalq.graph.walks import Nodes
from causalq.model.causal_model import CausalModel
from causalq.model.parameters import Cpts
from causalq.model.table import Array, Table
from causalq.words import choices, counted, listing, shown

_QUOTED = r'"[^"\n]*+"'
_PROPERTY = r'property(?=[\s"])(?:"[^"]*+"|[^;\n"])*+\s*+;'
_COMMENT = re.compile(rf"({_QUOTED}|\bproperty[ \t](?:{_QUOTED}|[^;\n])*+)|//[^\n]*+|/\*.*?(?:\*/|\Z)", re.DOTALL)
_BLOCK = re.compile(rf"\s*+(network|variable|probability)\b((?:{_QUOTED}|[^{{}};])*+)\{{")
_TYPE = rf"type\s++discrete\s*+\[\s*+[0-9]{{1,9}}\s*+\]\s*+\{{(?:{_QUOTED}|[^{{}}])*+\}}(?:\s*+;)?"
_STATEMENT = re.compile(rf"\s*+(?:(\}})|({_PROPERTY}|{_TYPE}|(?!property\s)(?:{_QUOTED}|[^;{{}}])*+;))")
_WORD = re.compile(rf"{_QUOTED}|[^\s,|]++")
_UP_TO_COMMA = re.compile(rf"(?:{_QUOTED}|[^,])++")
_UP_TO_BAR = re.compile(rf"(?:{_QUOTED}|[^,|])++")
_PLAIN = re.compile(r"(?!.*(?://|property))[\w.+<>=/%&:-]+")


class _Block(NamedTuple):
    kind: str
    header: str
    offset: int
    statements: list[tuple[str, int]]


def _blocks(lines: Lines) -> Iterator[_Block]:
    text, offset = lines.text, 0
    end = len(text.rstrip())
    while offset < end:
        opening = _BLOCK.match(text, offset)
        if opening is None:
            raise _stuck(lines, offset, "a 'network', 'variable' or 'probability' block is due")
        block, offset = _Block(opening[1], opening[2].strip(), opening.start(1), []), opening.end()
        while (match := _STATEMENT.match(text, offset)) and not match[1]:
            block.statements.append((match[2].removesuffix(";").strip(), match.start(2)))
            offset = match.end()
        if match is None:
            raise _stuck(lines, offset, "each statement must end with ';', and the block with '}'")
        offset = match.end()
        yield block


def _stuck(lines: Lines, offset: int, due: str) -> InputError:
    rest = lines.text[offset:].lstrip()
    found = shown(rest.partition("\n")[0], 40) if rest else "the end of the file"
    return lines.error(len(lines.text) - len(rest) if rest else offset, f"{due}, at {found}")


def _items(text: str, fits: Callable[[list[str]], bool], separated: re.Pattern[str] = _UP_TO_COMMA) -> list[str]:
    """A list with commas between its items, which may then hold spaces; or, if that does not fit, with spaces."""
    readings = (
        [
            word[1:-1] if re.fullmatch(_QUOTED, word) else word
            for item in pattern.findall(text)
            if (word := item.strip())
        ]
        for pattern in (separated, _WORD)
    )
    first = next(readings)
    return first if fits(first) or not fits(second := next(readings)) else second


def read(text: str, name: str) -> CausalModel:
    lines = Lines(name, _COMMENT.sub(lambda found: found[1] or " " + "\n" * found[0].count("\n"), text))
    builder, title = Builder(lines.place), ""
    marked: dict[str, list[str]] = {"latent": [], "fixed": []}
    tables: list[_Block] = []
    for block in _blocks(lines):
        label = block.header[1:-1] if re.fullmatch(_QUOTED, block.header) else block.header
        if block.kind == "variable":
            _read_variable(lines, builder, block, label)
            for mark, names in marked.items():
                names += [label] * any(re.fullmatch(rf"property\s+{mark}\s*=\s*true", s) for s, _ in block.statements)
        elif block.kind == "probability":
            tables.append(block)
        elif label.lower() != "unknown":
            title = label
    found: dict[str, Table] = {}
    offsets: dict[str, int] = {}
    room = limits.TABLE_NUMBERS
    for block in tables:
        child, *parents = _family(lines, builder, block)
        if offsets.setdefault(child, block.offset) != block.offset:
            raise lines.error(block.offset, f"{child} has a second probability block; keep one of the two")
        shape = [len(builder.states[v]) for v in (*parents, child)]
        if (room := room - prod(shape)) < 0:
            raise LimitError(
                f"{lines.place(block.offset)}the tables hold over {limits.TABLE_NUMBERS:,} numbers, the limit"
            )
        for parent in parents:
            builder.edge(parent, "->", child, block.offset)
        found[child] = Table.of([*parents, child], shape, _Rows(lines, builder, child, parents).read(block))
    for node, offset in builder.nodes.items():
        if node not in found:
            raise lines.error(offset, f"{node} has no probability block; add one")
    graph = builder.graph(0, marked["fixed"])
    cpts = Cpts(graph, {node: found[node] for node in graph.random}, partial(_where, name))
    return builder.annotated(
        CausalModel(graph, builder.states, parameters=cpts, name=title, origin=name), 0, marked["latent"]
    )


def _where(name: str, head: Nodes | None) -> str:
    return f"{name}: "


def _read_variable(lines: Lines, builder: Builder[int], block: _Block, name: str) -> None:
    if name in builder.nodes:
        raise lines.error(block.offset, f"the variable {name} is declared twice; keep one of the two")
    builder.node(name, block.offset)
    for statement, offset in block.statements:
        if statement and not statement.startswith("property"):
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


def _family(lines: Lines, builder: Builder[int], block: _Block) -> list[str]:
    header = block.header
    names = _items(header[1:-1], lambda items: builder.nodes.keys() >= set(items), _UP_TO_BAR)
    if not (names and header.startswith("(") and header.endswith(")")):
        raise lines.error(block.offset, "a probability block starts as 'probability ( child | parent, parent ) {'")
    for name in names:
        if name not in builder.nodes:
            raise lines.error(
                block.offset, f"{shown(name)} is not a variable; {choices(name, builder.nodes, 'variables')}"
            )
    if len(set(names)) < len(names):
        raise lines.error(block.offset, "this block names a variable twice; name each once")
    if "|" in (bare := re.sub(_QUOTED, "x", header)) and "," in bare.partition("|")[0]:
        raise lines.error(block.offset, "a probability block is for one child; put the others after the bar")
    return names


class _Rows:
    """One conditional table. Labelled rows come first, then `table`, then `default`."""

    def __init__(self, lines: Lines, builder: Builder[int], child: str, parents: list[str]) -> None:
        self.lines, self.child, self.parents = lines, child, parents
        self.states = [builder.states[parent] for parent in parents]
        self.size = len(builder.states[child])

    def read(self, block: _Block) -> Array:
        count = prod(map(len, self.states))
        rows, offsets = np.full((count, self.size), np.nan), np.full(count, block.offset)
        whole: dict[str, Array] = {}
        for statement, offset in block.statements:
            keyword = re.match(r"table\b|default\b|property\b|\(|\Z", statement)
            if keyword is None or keyword[0] in whole or (keyword[0] == "(" and ")" not in statement):
                raise self.lines.error(
                    offset, f"{shown(statement, 40)} cannot stand here; write '(state, state) 0.2, 0.8;'"
                )
            if keyword[0] == "(":
                label, _, numbers = statement[1:].rpartition(")")
                row = self._row(label, offset)
                if not np.isnan(rows[row, 0]):
                    raise self.lines.error(offset, f"the row ({label.strip()}) is repeated; keep one of the two")
                rows[row], offsets[row] = self._numbers(numbers, self.size, offset), offset
            elif keyword[0] in ("table", "default"):
                # In a `table` the child varies slowest, and the last parent fastest.
                each = count if keyword[0] == "table" else 1
                whole[keyword[0]] = (
                    self._numbers(statement[keyword.end() :], self.size * each, offset).reshape(-1, each).T
                )
        rows = np.where(np.isnan(rows), whole.get("table", whole.get("default", np.nan)), rows)
        if np.isnan(rows).any():
            raise self.lines.error(
                block.offset, f"{self._label(int(np.isnan(rows[:, 0]).argmax()))} is missing; add it"
            )
        if (bad := first_bad_row(rows)) is not None:
            raise self.lines.error(
                int(offsets[bad]), f"{self._label(bad)} adds up to {rows[bad].sum():.6g}; it must add up to 1"
            )
        return rows

    def _label(self, row: int) -> str:
        cell = [
            states[row // prod(map(len, self.states[i + 1 :])) % len(states)] for i, states in enumerate(self.states)
        ]
        return f"the row ({', '.join(cell)}) of {self.child}" if cell else f"the table of {self.child}"

    def _row(self, label: str, offset: int) -> int:
        cell = _items(label, lambda items: len(items) == len(self.parents))
        if len(cell) != len(self.parents):
            raise self.lines.error(
                offset, f"the row ({label[:60]}) needs one state for each of: {listing(self.parents) or 'no parents'}"
            )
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
            raise self.lines.error(offset, next(filter(None, map(complaint, words))))
        if len(words) != count:
            raise self.lines.error(
                offset, f"this has {counted(len(words), 'number')}, but {self.child} needs {count} here"
            )
        return numbers


def write(model: CausalModel) -> tuple[str, list[str]]:
    graph, cpts = model.full_graph, model.parameters
    if not isinstance(cpts, Cpts) or not cpts.tables.keys() >= set(graph.random):
        raise InputError(
            "BIF needs a table for every node of a graph with no bidirected edge; write YAML or JSON instead"
        )
    lines = [f"network {_quoted(' '.join(model.name.replace(chr(34), chr(39)).split()) or 'unknown')} {{", "}"]
    for node in graph.nodes:
        states = ", ".join(map(_quoted, model.states[node]))
        lines += [f"variable {_quoted(node)} {{", f"  type discrete [ {model.sizes[node]} ] {{ {states} }};"]
        lines += [
            f"  property {mark} = true ;"
            for mark, nodes in (("latent", model.latent), ("fixed", graph.fixed))
            if node in nodes
        ]
        lines.append("}")
    for node in graph.nodes:
        parents, size = graph.sort(graph.parents[node]), model.sizes[node]
        values = np.full(size, 1 / size) if node in graph.fixed else cpts.tables[node].flat((*parents, node))
        lines.append(f"probability ( {_quoted(node)}{' | ' if parents else ''}{', '.join(map(_quoted, parents))} ) {{")
        for cell, row in zip(
            product(*(model.states[v] for v in parents)), values.reshape(-1, size).tolist(), strict=True
        ):
            lines.append(
                f"  {'(' + ', '.join(map(_quoted, cell)) + ')' if parents else 'table'} {', '.join(map(repr, row))};"
            )
        lines.append("}")
    notes = losses(model, "BIF", {"numbers", "states", "fixed nodes", "name"})
    if model.latent or graph.fixed:
        notes.append("BIF has no hidden or fixed nodes; they are marked by a property that only causalq reads")
    return "".join(f"{line}\n" for line in lines), notes


def _quoted(text: str) -> str:
    if re.search('["\n\r]', text):
        raise InputError(
            f"BIF cannot hold {shown(text)}, for its quote or line break; rename it, or write YAML or JSON"
        )
    return text if _PLAIN.fullmatch(text) else f'"{text}"'
