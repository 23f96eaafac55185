"""Give threads to stacks of thin matrix products, which BLAS leaves alone, and keep them from narrow regressions."""

import os
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from contextvars import copy_context
from functools import cache
from math import ceil
from threading import Lock
from types import EllipsisType
from typing import Any
lazy from concurrent.futures import ThreadPoolExecutor

import numpy as np
lazy from threadpoolctl import ThreadpoolController

from causalq.model.table import Array

_WORTH_SHARING = 2**19  # cells of the result; below this, waking a thread costs more than it saves
_THIN = 64  # cells of the left matrix; a larger product is left to BLAS
_WIDE = 1000  # columns; from here on the threads of BLAS gain more than they can lose
_MANY_ROWS = range(200_000, 2_000_000)  # fewer are quick, and with more, each thread would hold too much memory
_MOST_AT_ONCE = 3  # items
_MOST_THREADS = 4  # a thin product mostly waits for memory, which more threads do not cure


@cache
def cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """Return this process's own thread pool, since threads do not survive a fork."""
    return ThreadPoolExecutor(cores())


def side_by_side[Item, Result](work: Callable[[Item], Result], items: Sequence[Item], rows: int) -> list[Result]:
    """Do some work for each of a few items. If it runs over many `rows`, in numpy, the items get threads."""
    if rows not in _MANY_ROWS or cores() == 1 or len(items) < 2:
        return list(map(work, items))
    with ThreadPoolExecutor(min(len(items), _MOST_AT_ONCE)) as pool:
        running = [pool.submit(copy_context().run, work, item) for item in items]  # numpy's errstate is in the context
        return [each.result() for each in running]


def matmul(left: Array, right: Array) -> Array:
    """Return `left @ right`, where `right` has the whole stack and `left` broadcasts over it."""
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


class _OneBlasThread:
    """This holds BLAS to one thread while any caller is inside. The setting is process-wide, so callers are counted."""

    def __init__(self) -> None:
        self._lock = Lock()
        self._callers = 0
        self._limit: Any = None

    def __enter__(self) -> None:
        with self._lock:
            if not self._callers:
                self._limit = _blas().limit(limits=1, user_api="blas")
            self._callers += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._callers -= 1
            if not self._callers:
                self._limit.restore_original_limits()


_ONE_BLAS_THREAD = _OneBlasThread()


@cache
def _blas() -> Any:
    return ThreadpoolController()


def blas_threads_for(columns: int) -> AbstractContextManager[None]:
    """Keep the algebra of a narrow matrix on one thread. On a busy machine, threads mostly wait for one another."""
    return _ONE_BLAS_THREAD if columns < _WIDE else nullcontext()
