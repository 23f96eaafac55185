"""The binary width of an order (Definitions 12 and 13), or an upper bound where counting costs too much."""

from __future__ import annotations

from math import log2
from typing import NamedTuple

from causalq.model.table import Sizes
from causalq.planning.counting import StepCounter
from causalq.planning.plan import Plan

_COUNTABLE_BITS = 2_000


class Width(NamedTuple):
    bits: float
    is_bound: bool
    parameters: int | None = None  # the exact count, when it is known


def step_widths(plan: Plan, sizes: Sizes, seconds: float, every_step: bool = True) -> list[Width]:
    """Spend about `seconds` on counting. Without `every_step`, steps that cannot be the widest stay bounds."""
    bounds = [shape.saturated_bits for shape in plan.shapes[len(plan.shapes) - len(plan.steps) :]]
    counts = [step.tally for step in plan.steps]
    widest = max([_bits(count.parameters) for count in counts if count], default=0.0)
    ahead = [0.0] * (len(bounds) + 1)  # the highest bound that is still to be counted
    for i in reversed(range(len(bounds))):
        ahead[i] = ahead[i + 1] if counts[i] else max(ahead[i + 1], bounds[i] + 1e-6)
    counter = StepCounter(plan.graph, sizes) if ahead[0] else None
    for i, step in enumerate(plan.steps):
        floor = 0.0 if every_step else widest + 2e-6
        if counter is None or ahead[i] <= floor or counter.seconds > seconds:
            break
        needed = counts[i] is None and floor < bounds[i] + 1e-6 < _COUNTABLE_BITS
        share = max((seconds - counter.seconds) / 4, 0.008)  # one hard step must not starve the others
        counts[i] = counter.step(step.variable, share if needed else 0.0) or counts[i]
        if count := counts[i]:
            widest = max(widest, _bits(count.parameters))
    return [
        Width(_bits(count.parameters), False, count.parameters) if count else Width(max(bound, 0.0), True)
        for count, bound in zip(counts, bounds, strict=True)
    ]


def overall(widths: list[Width]) -> Width:
    """The widest step. A bound counts only if it could be wider than every step that was counted."""
    exact = max((width for width in widths if not width.is_bound), default=Width(0.0, False, 0))
    bound = max((width for width in widths if width.is_bound), default=exact)
    return bound if bound.bits > exact.bits + 1e-6 else exact


def width_of(plan: Plan, sizes: Sizes, running_seconds: float) -> Width:
    """The width, for about what the query itself costs."""
    seconds = 0.025 + 7e-5 * len(plan.steps) + min(running_seconds / 20, 1.0)
    return overall(step_widths(plan, sizes, seconds, every_step=False))


def _bits(parameters: int) -> float:
    return log2(max(parameters, 1))
