"""Choose the form of each step: as a table, or by head.

Districts only ever merge, so the steps form a forest, and the cheapest choice of forms, conversions included,
comes from one pass up it and one pass down.
"""

from typing import NamedTuple

from causalq.planning import tariff
from causalq.planning.counting import Count
from causalq.planning.scopes import Shape, cells

_HEADS_READ = 2  # of an input, for each head that a step makes: one with the step's variable and one without


class _Cost(NamedTuple):
    """These are the least seconds to have a district in each form, with all the steps that lead to it."""

    as_table: float
    by_head: float


class _MakeByHead(NamedTuple):
    """These say whether to make an input by head, for each form of the step that reads it."""

    for_table: bool
    for_heads: bool


def choose_forms(
    shapes: list[Shape], first: int, as_table: list[float], counts: list[Count | None]
) -> tuple[list[bool], float]:
    """Return whether to make each shape by head, and the total seconds. Steps make the shapes from `first` on."""
    costs, choices = _pass_up(shapes, first, as_table, counts)
    by_head = [False] * len(shapes)
    seconds = 0.0
    for i in reversed(range(first, len(shapes))):
        if i not in choices:  # no later step reads it
            by_head[i] = costs[i].by_head < costs[i].as_table
            seconds += min(costs[i])
        for j in shapes[i].inputs:
            if j in choices:
                by_head[j] = choices[j].for_heads if by_head[i] else choices[j].for_table
    return by_head, seconds


def _pass_up(
    shapes: list[Shape], first: int, as_table: list[float], counts: list[Count | None]
) -> tuple[list[_Cost], dict[int, _MakeByHead]]:
    costs = [_Cost(as_table[i], by_head=0.0) for i in range(first)]
    choices = {}
    for i in range(first, len(shapes)):
        table = as_table[i]
        head = tariff.head_step(shapes[i], counts[i])
        for j in shapes[i].inputs:
            cost = costs[j]
            if j >= first:
                cost, choices[j] = _with_conversions(cost, shapes[j], counts[i])
            table += cost.as_table
            head += cost.by_head
        costs.append(_Cost(table, head))
    return costs, choices


def _with_conversions(made: _Cost, shape: Shape, reader: Count | None) -> tuple[_Cost, _MakeByHead]:
    """Price an input that may also be made in the other form and converted. `reader` counts the next step's heads."""
    asked = min(cells(shape.members), 1 if reader is None else _HEADS_READ * reader.heads)
    table_from_heads = made.by_head + tariff.tabulating(shape)
    heads_from_table = made.as_table + asked * tariff.head_from_table(shape)
    cost = _Cost(min(made.as_table, table_from_heads), min(made.by_head, heads_from_table))
    return cost, _MakeByHead(for_table=table_from_heads < made.as_table, for_heads=made.by_head <= heads_from_table)
