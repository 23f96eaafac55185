"""Compute the binary width of an order (Definitions 12 and 13), or an upper bound where counting costs too much."""

from math import log2
from typing import NamedTuple

from causalq.model.table import Sizes
from causalq.planning.counting import Count, StepCounter
from causalq.planning.plan import Plan

_COUNTABLE_BITS = 2_000  # a step with a higher bound is not counted
_ROUNDING = 1e-6  # bits; widths that are closer than this are equal
_STEP_SHARE = 1 / 4  # of the time that is left: one hard step must not starve the others
_LEAST_STEP_SECONDS = 0.008  # so that the late steps still get a try

# What a query spends on its width.
_BASE_SECONDS = 0.025  # too short to notice
_STEP_SECONDS = 7e-5  # for each step, since the graph is followed through all of them
_RUNNING_PARTS = 20  # and one part in so many of the running time,
_MOST_RUNNING_SECONDS = 1.0  # up to this


class Width(NamedTuple):
    bits: float
    is_bound: bool
    parameters: int | None = None  # the exact count, when it is known


def step_widths(plan: Plan, sizes: Sizes, seconds: float, every_step: bool = True) -> list[Width]:
    """Return each step's width, counting for about `seconds`; without `every_step`, only where it may be widest."""
    bounds = [shape.saturated_bits for shape in plan.shapes[len(plan.shapes) - len(plan.steps) :]]
    counts = _count_steps(plan, sizes, bounds, seconds, every_step)
    return [
        Width(max(bound, 0.0), True) if count is None else Width(_bits(count.parameters), False, count.parameters)
        for count, bound in zip(counts, bounds, strict=True)
    ]


def _count_steps(plan: Plan, sizes: Sizes, bounds: list[float], seconds: float, every_step: bool) -> list[Count | None]:
    """Return the plan's own counts, and as many of the missing ones as there is time for."""
    counts = [step.recomputed for step in plan.steps]
    if None not in counts:
        return counts
    widest = max([_bits(count.parameters) for count in counts if count is not None], default=0.0)
    ahead = _highest_ahead(counts, bounds)
    counter = StepCounter(plan.graph, sizes)
    for i, step in enumerate(plan.steps):
        floor = 0.0 if every_step else widest + 2 * _ROUNDING
        if ahead[i] <= floor or counter.seconds > seconds:
            break
        needed = counts[i] is None and floor < bounds[i] + _ROUNDING < _COUNTABLE_BITS
        share = max((seconds - counter.seconds) * _STEP_SHARE, _LEAST_STEP_SECONDS)
        count = counter.step(step.variable, share if needed else 0.0)
        if count is not None:
            counts[i] = count
            widest = max(widest, _bits(count.parameters))
    return counts


def _highest_ahead(counts: list[Count | None], bounds: list[float]) -> list[float]:
    """Return, for each step, the highest bound from there on that is still to be counted."""
    ahead = [0.0] * (len(bounds) + 1)
    for i in reversed(range(len(bounds))):
        ahead[i] = max(ahead[i + 1], bounds[i] + _ROUNDING) if counts[i] is None else ahead[i + 1]
    return ahead


def overall(widths: list[Width]) -> Width:
    """Return the width of the widest step. A bound is returned only if it exceeds every step that was counted."""
    exact = max((width for width in widths if not width.is_bound), default=Width(0.0, False, 0))
    bound = max((width for width in widths if width.is_bound), default=exact)
    return bound if bound.bits > exact.bits + _ROUNDING else exact


def width_of(plan: Plan, sizes: Sizes, running_seconds: float) -> Width:
    """Return the binary width of a plan, spending on it a small share of the plan's running time."""
    share = min(running_seconds / _RUNNING_PARTS, _MOST_RUNNING_SECONDS)
    seconds = _BASE_SECONDS + _STEP_SECONDS * len(plan.steps) + share
    return overall(step_widths(plan, sizes, seconds, every_step=False))


def _bits(parameters: int) -> float:
    return log2(max(parameters, 1))
