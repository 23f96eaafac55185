"""A plan: an order, the cheaper form for each step, and the time and memory that running it will take.

Districts only ever merge, so the steps form a forest, and the cheapest choice of forms, conversions included,
comes from one pass up it and one pass down. Costs are in seconds by a fixed tariff; nothing is timed, so the same
input always gives the same plan.
"""

from __future__ import annotations

from collections.abc import Sequence
from math import inf
from typing import Literal, NamedTuple

from causalq.graph.mixed import Graph
from causalq.graph.projection import project
from causalq.model.table import Sizes
from causalq.planning.counting import Count, StepCounter
from causalq.planning.scopes import Shape, cells, shapes_of

Forms = Literal["auto", "table", "head"]

_STEP, _INPUT, _CELL = 1e-5, 1e-5, 6e-10
_HEAD, _MEMBER, _PARAMETER = 5e-5, 1e-6, 2e-8
_TRANSFORMED_CELL = 2e-8
_SMALL_STEP = 5e-4  # no table this cheap is worth counting heads for
_WORTH_CHOOSING = 5e-3
_HOPELESS_BITS = 40
_MOST_HEADS = 100_000  # in one step
_HEAD_BYTES, _WORKING_COPIES, _OVERHEAD_BYTES = 4_000, 6, 2**19


class Step(NamedTuple):
    variable: str
    inputs: tuple[int, ...]  # numbered as in `Plan.shapes`
    by_head: bool
    tally: Count | None  # None where the plan had no need to count


class Plan(NamedTuple):
    graph: Graph  # G[V*]
    steps: tuple[Step, ...]
    shapes: Sequence[Shape]  # the districts of the graph, then the result of each step
    seconds: float
    memory: float  # peak, in bytes
    planning_seconds: float

    @property
    def order(self) -> tuple[str, ...]:
        return tuple(step.variable for step in self.steps)


def make_plan(
    graph: Graph,
    order: Sequence[str],
    sizes: Sizes,
    forms: Forms = "auto",
    ceiling: float = inf,
    counting_seconds: float = 10.0,
) -> Plan:
    """Heads are not counted once the plan is sure to cost over `ceiling` seconds, or counting takes too long."""
    shapes = shapes_of(graph, order, sizes)
    first = len(shapes) - len(order)
    as_table = [_tabulating(shape) for shape in shapes[:first]]
    as_table += [_table_step(shapes[i], shapes, sizes[node]) for i, node in enumerate(order, first)]
    planning = 1.2e-5 * len(shapes)
    counts: list[Count | None] = [None] * len(shapes)
    by_head = [False] * len(shapes)
    seconds = sum(as_table[first:]) + sum(as_table[i] for shape in shapes for i in shape.inputs if i < first)
    if forms == "head" or (forms == "auto" and seconds > _WORTH_CHOOSING + _SMALL_STEP / 4 * len(order)):
        counter = StepCounter(graph, sizes)
        counts[first:] = _count_heads(counter, order, shapes, as_table, forms, ceiling, counting_seconds)
        planning += counter.seconds
        by_head, seconds = _choose_forms(shapes, first, as_table, counts)
        if forms == "head":
            by_head = [count is not None for count in counts]
    steps = tuple(Step(node, shapes[i].inputs, by_head[i], counts[i]) for i, node in enumerate(order, first))
    return Plan(graph, steps, shapes, seconds, _peak_memory(shapes, steps, sizes), planning)


def result_graph(plan: Plan) -> Graph:
    return project(plan.graph, frozenset(plan.order))


def final_bits(plan: Plan) -> float:
    """log2 of the cells of the largest district that is left at the end."""
    spent = {i for step in plan.steps for i in step.inputs}
    return max(shape.bits for i, shape in enumerate(plan.shapes) if i not in spent)


def step_seconds(plan: Plan, sizes: Sizes) -> list[float]:
    """Each step's share of the time, for a progress bar."""
    first = len(plan.shapes) - len(plan.steps)
    return [
        _head_step(shape, step.tally) if step.by_head else _table_step(shape, plan.shapes, sizes[step.variable])
        for step, shape in zip(plan.steps, plan.shapes[first:], strict=True)
    ]


def _tabulating(shape: Shape) -> float:
    return _INPUT * shape.members**2 + _TRANSFORMED_CELL * cells(shape.bits) * (shape.members > 1)


def _table_step(shape: Shape, shapes: Sequence[Shape], size: int) -> float:
    read = sum([_INPUT + _CELL * cells(shapes[i].bits) for i in shape.inputs])
    return _STEP + read + _CELL * size * cells(shape.bits)


def _head_step(shape: Shape, count: Count | None) -> float:
    if count is None:
        return inf
    return _HEAD + count.heads * (_HEAD + _MEMBER * shape.members) + _PARAMETER * count.parameters


def _count_heads(
    counter: StepCounter,
    order: Sequence[str],
    shapes: list[Shape],
    as_table: list[float],
    forms: Forms,
    ceiling: float,
    allowance: float,
) -> list[Count | None]:
    """Count each step's heads, but no further than the number at which a table is cheaper."""
    first = len(shapes) - len(order)
    counts: list[Count | None] = [None] * len(order)
    allowance *= 1 + len(order) / 20_000
    at_least = 0.0
    for place, node in enumerate(order):
        shape = shapes[first + place]
        table = as_table[first + place] + sum(_tabulating(shapes[i]) for i in shape.inputs if i < first)
        worth = inf if forms == "head" else min(table, ceiling - at_least) if table > _SMALL_STEP else 0.0
        heads = min(worth / (_HEAD + _MEMBER * shape.members), _MOST_HEADS)
        left = allowance - counter.seconds
        counts[place] = count = counter.step(node, min(worth, left / 4), heads, 2**_HOPELESS_BITS)
        at_least += min(as_table[first + place], _head_step(shape, count))
        # At this pace, the steps that are left would take many times the allowance.
        far_behind = counter.seconds > allowance / 10 and counter.seconds * len(order) > 20 * allowance * (place + 1)
        if at_least > min(ceiling, _CELL * 2**_HOPELESS_BITS) or far_behind or left < 0:
            break
    return counts


def _choose_forms(
    shapes: list[Shape], first: int, as_table: list[float], counts: list[Count | None]
) -> tuple[list[bool], float]:
    # cost[i][form]: the least cost of having district i in that form; 0 is a table, 1 by head.
    cost = [(as_table[i], 0.0) for i in range(first)]
    wanted: dict[int, tuple[bool, bool]] = {}  # the form in which to make an input, for each form of its consumer
    for i in range(first, len(shapes)):
        count = counts[i]
        table, head = as_table[i], _head_step(shapes[i], count)
        for j in shapes[i].inputs:
            made_as_table, made_by_head = cost[j]
            if j >= first:
                asked = min(cells(shapes[j].members), 2 * count.heads if count else 1)
                converted = (
                    made_by_head + _tabulating(shapes[j]),
                    made_as_table + asked * (_HEAD + 4 * _CELL * cells(shapes[j].bits)),
                )
                wanted[j] = (converted[0] < made_as_table, made_by_head <= converted[1])
                made_as_table, made_by_head = min(made_as_table, converted[0]), min(made_by_head, converted[1])
            table, head = table + made_as_table, head + made_by_head
        cost.append((table, head))
    by_head, seconds = [False] * len(shapes), 0.0
    for i in reversed(range(first, len(shapes))):
        if i not in wanted:
            by_head[i] = cost[i][1] < cost[i][0]
            seconds += min(cost[i])
        for j in shapes[i].inputs:
            by_head[j] = j in wanted and wanted[j][by_head[i]]
    return by_head, seconds


def _peak_memory(shapes: list[Shape], steps: tuple[Step, ...], sizes: Sizes) -> float:
    first = len(shapes) - len(steps)
    held = [0.0] * len(shapes)
    live = peak = 0.0
    for i, step in enumerate(steps, first):
        inputs = [(j, 8 * cells(shapes[j].bits)) for j in step.inputs]
        if step.by_head and step.tally:
            made = 8.0 * step.tally.parameters + _HEAD_BYTES * step.tally.heads
            working = _WORKING_COPIES * sizes[step.variable] * made
            held[i] = made + sum(held[j] for j in step.inputs if j >= first and not steps[j - first].by_head)
        else:
            held[i] = 8 * cells(shapes[i].bits)
            transformed = [size for j, size in inputs if j < first or steps[j - first].by_head]
            # Room to make the inputs into tables, for one rearranged copy, and for a product of the smaller ones.
            ordered = sorted(size for _, size in inputs)
            partial = min(held[i] * sizes[step.variable], ordered[-2] * ordered[-3] / 8) if len(inputs) > 2 else 0.0
            working = 3 * sum(transformed) + ordered[-1] + partial
        peak = max(peak, live + working + held[i])
        live += held[i] - sum(held[j] for j in step.inputs)
    return peak + _OVERHEAD_BYTES * (peak > _OVERHEAD_BYTES)
