"""A plan has an elimination order, the cheaper form for each step, and the time and memory that it will take."""

from collections.abc import Sequence
from math import inf
from typing import Literal, NamedTuple

from causalq.graph.mixed import Graph
from causalq.graph.projection import project
from causalq.model.table import Sizes
from causalq.planning import tariff
from causalq.planning.counting import Count, StepCounter
from causalq.planning.forms import choose_forms
from causalq.planning.scopes import Shape, cells, shapes_of

Forms = Literal["auto", "table", "head"]

_PLANNING = 1.2e-5  # seconds to size and price one shape
_SMALL_STEP = 5e-4  # seconds; no table this cheap is worth counting heads for
_WORTH_CHOOSING = 5e-3  # seconds; a plan in tables that is cheaper would not repay the counting,
_CHOOSING_STEP = _SMALL_STEP / 4  # nor would one that adds no more than this for each step
_HOPELESS_BITS = 40  # log2 of more numbers than a step could hold
_MOST_HEADS = 100_000  # in one step; each is a Python object of its own

_COUNTING_SECONDS = 10.0  # that one plan may spend on counting heads, before it settles for tables
_DOUBLING_STEPS = 20_000  # an order this long gets twice the time for counting
_STEP_SHARE = 1 / 4  # of the counting time that is left: one hard step must not starve the others
_PACE_SAMPLE = 10  # the pace of counting is judged once one part in so many of its time is spent
_MOST_OVERRUN = 20  # times its allowance that the counting may be on course to take

_CELL_BYTES = 8  # one float
_HEAD_BYTES = 4_000  # for the objects around one head's numbers
_WORKING_COPIES = 6  # of a step's head tables, for each value of its variable, that the transform keeps meanwhile
_TABULATING_COPIES = 3  # of a table, while it is made from heads
_OVERHEAD_BYTES = 2**19  # for everything but the numbers; not charged to a plan that is smaller than this


class PlannedStep(NamedTuple):
    variable: str
    inputs: tuple[int, ...]  # numbered as in `Plan.shapes`
    by_head: bool
    recomputed: Count | None  # None where the plan had no need to count


class Plan(NamedTuple):
    graph: Graph  # G[V*]
    steps: tuple[PlannedStep, ...]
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
    counting_seconds: float = _COUNTING_SECONDS,
) -> Plan:
    """Plan one order. Counting heads stops once the plan must cost over `ceiling` seconds, or it takes too long."""
    shapes = shapes_of(graph, order, sizes)
    first = len(shapes) - len(order)
    as_table = [tariff.tabulating(shape) for shape in shapes[:first]]
    as_table += [tariff.table_step(shapes[i], shapes, sizes[node]) for i, node in enumerate(order, first)]
    planning = _PLANNING * len(shapes)
    counts: list[Count | None] = [None] * len(shapes)
    by_head = [False] * len(shapes)
    seconds = sum(as_table[first:]) + sum(as_table[i] for shape in shapes for i in shape.inputs if i < first)
    if forms == "head" or (forms == "auto" and seconds > _WORTH_CHOOSING + _CHOOSING_STEP * len(order)):
        counter = StepCounter(graph, sizes)
        counts[first:] = _count_heads(counter, order, shapes, as_table, forms, ceiling, counting_seconds)
        planning += counter.seconds
        by_head, seconds = choose_forms(shapes, first, as_table, counts)
        if forms == "head":
            by_head = [count is not None for count in counts]
    steps = tuple(PlannedStep(node, shapes[i].inputs, by_head[i], counts[i]) for i, node in enumerate(order, first))
    return Plan(graph, steps, shapes, seconds, _peak_memory(shapes, steps, sizes), planning)


def result_graph(plan: Plan) -> Graph:
    return project(plan.graph, frozenset(plan.order))


def final_bits(plan: Plan) -> float:
    """Return log2 of the cells of the largest district that is left at the end."""
    spent = {i for step in plan.steps for i in step.inputs}
    return max(shape.bits for i, shape in enumerate(plan.shapes) if i not in spent)


def largest_table(plan: Plan) -> int:
    """Return the cells of the largest table of a plan that stays in tables."""
    return round(cells(max(shape.bits for shape in plan.shapes)))


def step_seconds(plan: Plan, sizes: Sizes) -> list[float]:
    """Return the seconds that each step takes by the tariff, for a progress bar."""
    first = len(plan.shapes) - len(plan.steps)
    return [
        tariff.head_step(shape, step.recomputed)
        if step.by_head
        else tariff.table_step(shape, plan.shapes, sizes[step.variable])
        for step, shape in zip(plan.steps, plan.shapes[first:], strict=True)
    ]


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
    allowance *= 1 + len(order) / _DOUBLING_STEPS
    at_least = 0.0  # seconds that the steps so far will take, in whichever form
    for place, node in enumerate(order):
        shape = shapes[first + place]
        table = as_table[first + place] + sum(tariff.tabulating(shapes[i]) for i in shape.inputs if i < first)
        worth = _worth_by_head(forms, table, ceiling - at_least)
        heads = min(worth / tariff.one_head(shape), _MOST_HEADS)
        left = allowance - counter.seconds
        counts[place] = counter.step(node, min(worth, left * _STEP_SHARE), heads, 2**_HOPELESS_BITS)
        at_least += min(as_table[first + place], tariff.head_step(shape, counts[place]))
        too_costly = at_least > min(ceiling, tariff.CELL * 2**_HOPELESS_BITS)
        if too_costly or left < 0 or _far_behind(counter.seconds, allowance, place + 1, len(order)):
            break
    return counts


def _worth_by_head(forms: Forms, table_seconds: float, spare_seconds: float) -> float:
    """Return the most seconds that a step could take by head and still be chosen."""
    if forms == "head":
        return inf
    if table_seconds <= _SMALL_STEP:
        return 0.0
    return min(table_seconds, spare_seconds)


def _far_behind(spent: float, allowance: float, steps_done: int, steps: int) -> bool:
    return spent > allowance / _PACE_SAMPLE and spent * steps > _MOST_OVERRUN * allowance * steps_done


def _peak_memory(shapes: list[Shape], steps: tuple[PlannedStep, ...], sizes: Sizes) -> float:
    first = len(shapes) - len(steps)
    is_table = [False] * first + [not step.by_head for step in steps]
    table_bytes = [_CELL_BYTES * cells(shape.bits) for shape in shapes]
    held = [0.0] * len(shapes)
    live = peak = 0.0
    for i, step in enumerate(steps, first):
        states = sizes[step.variable]
        if step.by_head and step.recomputed is not None:
            made = _CELL_BYTES * float(step.recomputed.parameters) + _HEAD_BYTES * step.recomputed.heads
            held[i] = made + sum([held[j] for j in step.inputs if is_table[j]])
            working = _WORKING_COPIES * states * made
        else:
            held[i] = table_bytes[i]
            inputs = [table_bytes[j] for j in step.inputs]
            to_tabulate = sum([table_bytes[j] for j in step.inputs if not is_table[j]])
            working = _working_bytes(inputs, to_tabulate, held[i] * states)
        peak = max(peak, live + working + held[i])
        live += held[i] - sum(held[j] for j in step.inputs)
    return peak + _OVERHEAD_BYTES if peak > _OVERHEAD_BYTES else peak


def _working_bytes(inputs: list[float], to_tabulate: float, whole_product: float) -> float:
    """Return the bytes to tabulate a step's inputs, rearrange the largest, and multiply the smaller ones."""
    largest, *smaller = sorted(inputs, reverse=True)
    partial_product = 0.0
    if len(smaller) > 1:
        second, third = smaller[:2]
        partial_product = min(whole_product, second * third / _CELL_BYTES)
    return _TABULATING_COPIES * to_tabulate + largest + partial_product
