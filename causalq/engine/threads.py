"""Stacks of thin matrix products on several cores. BLAS does not thread them, since each is small."""

from __future__ import annotations

import os
from functools import cache
from math import ceil
from types import EllipsisType
from typing import TYPE_CHECKING

import numpy as np

from causalq.model.table import Array

if TYPE_CHECKING:
    from concurrent.futures import ThreadPoolExecutor

_WORTH_SHARING = 2**19  # cells of the result; below this, waking a thread costs more than it saves
_THIN = 64  # cells of the left matrix; a larger product is left to BLAS
_MOST_THREADS = 4  # a thin product mostly waits for memory, which more threads do not cure


@cache
def cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    count = os.cpu_count()
    return 1 if count is None else count


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool for each process, since threads do not survive a fork."""
    from concurrent.futures import ThreadPoolExecutor

    return ThreadPoolExecutor(cores())


def matmul(left: Array, right: Array) -> Array:
    """`left @ right`, where `right` has the whole stack and `left` broadcasts over it."""
    rows, inner = left.shape[-2:]
    out = np.empty((*right.shape[:-2], rows, right.shape[-1]))
    parts = min(cores(), _MOST_THREADS, right.shape[-1])
    if out.size < _WORTH_SHARING or parts == 1 or rows * inner > _THIN:
        return np.matmul(left, right, out=out)
    step = ceil(right.shape[-1] / parts)
    first, *others = [(..., slice(start, start + step)) for start in range(0, right.shape[-1], step)]

    def multiply(part: tuple[EllipsisType, slice]) -> None:
        np.matmul(left, right[part], out=out[part])

    running = [_pool(os.getpid()).submit(multiply, part) for part in others]
    multiply(first)
    for job in running:
        job.result()
    return out
