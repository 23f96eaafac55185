"""Sum every variable of a plan out for many rows at once, and go back through the steps for their posteriors.

A step's posterior is its product, times the posterior of its result over that result. So no scale has to be carried.
"""

from collections.abc import Sequence

import numpy as np

from causalq.model.table import ROW, Array, Table
from causalq.planning.plan import Plan

_MOST_FACTORS = 20  # that are multiplied before a rescaling. Each is at least 1e-12, so none can underflow
_TINY = 1e-300


def posteriors(plan: Plan, kernels: Sequence[Table], mass: Array) -> tuple[Array, list[Table]]:
    """Return the log of each row's probability, and the posterior of each kernel's axes, times the row's `mass`.

    There is a kernel for each district of the plan, with ROW as its last axis. They are written over.
    """
    tables = list(kernels)
    depths = [1] * len(kernels)
    log_probabilities = np.zeros(len(mass))
    products = []
    for step in plan.steps:
        others = dict.fromkeys(axis for i in step.inputs for axis in tables[i].axes if axis not in (step.variable, ROW))
        axes = (step.variable, *others, ROW)
        values = np.ones(())
        depth = 0
        for i in sorted(step.inputs, key=lambda i: tables[i].values.size):
            factor = tables[i].aligned(axes)
            if depth and i < len(kernels) and np.broadcast_shapes(factor.shape, values.shape) == factor.shape:
                factor *= values
            elif depth:
                factor = factor * values
            values = factor
            depth += depths[i]
            if depth >= _MOST_FACTORS:
                largest = values.reshape(-1, len(mass)).max(0).clip(_TINY)
                values = values / largest
                depth = 1
                log_probabilities = log_probabilities + np.log(largest)
        products.append(Table(axes, values if len(step.inputs) > 1 else values.copy()))
        tables.append(Table(axes[1:], np.asarray(values.sum(0))))
        depths.append(depth)
    spent = {i for step in plan.steps for i in step.inputs}
    found = {i: Table((ROW,), mass) for i in range(len(tables)) if i not in spent}
    log_probabilities += sum(np.log(tables[i].values.clip(_TINY)) for i in found)
    for step in reversed(plan.steps):
        product = products.pop()
        result = tables.pop()
        ratio = found.pop(len(tables)).aligned(result.axes) / (result.values + _TINY)
        posterior = Table(product.axes, np.multiply(product.values, ratio, out=product.values))
        for i in sorted(step.inputs, key=lambda i: -len(tables[i].axes)):
            found[i] = latest = posterior.margin(tables[i].axes)
            if all(set(tables[j].axes) <= set(latest.axes) for j in step.inputs if j not in found):
                posterior = latest
    return log_probabilities, [found[i] for i in range(len(kernels))]


def keep_freed_memory() -> None:
    """Free one large block, after which glibc keeps that much for reuse. Fresh pages would take half of EM's time."""
    np.empty(30 * 2**20, np.uint8)
