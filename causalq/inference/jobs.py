"""Run independent, numbered jobs through joblib: on all cores, or as `joblib.parallel_config` says.

joblib's own workers are fresh interpreters that do not run the user's script again, so a script needs no `__main__`
guard, and its lambdas and classes can be sent.
"""

import multiprocessing.resource_tracker
import os
import pickle
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import BrokenExecutor
from contextlib import closing, contextmanager, suppress
from functools import partial
from typing import Any

lazy import joblib
lazy from joblib.externals.loky.backend import resource_tracker
lazy from joblib.parallel import LokyBackend, get_active_backend

from causalq import progress
from causalq.engine.threads import cores
from causalq.errors import LimitError

ALONE_SECONDS = 0.5  # starting workers takes about this long, so shorter work stays in this process
_BATCH_SECONDS = 0.5  # of work for each copy of the job that is sent
_WATCH_SECONDS = 0.2


def run_all[Result](job: Callable[[int], Result], count: int, activity: str) -> list[Result]:
    """Return `[job(0), ..., job(count - 1)]`."""
    results: list[Result] = []
    start = time.monotonic()

    def go_on_here(until: float) -> None:
        while len(results) < count and (not results or time.monotonic() < until):
            results.extend(_batch(job, range(len(results), len(results) + 1)))
            progress.report(activity, len(results) / count)

    go_on_here(start)
    each = max(time.monotonic() - start, 1e-6)
    may_have_workers = not multiprocessing.current_process().daemon  # as a worker of multiprocessing.Pool may not
    if (each * (count - 1) > 2 * ALONE_SECONDS and may_have_workers) or _is_configured():
        # What cannot be sent, such as a learner that holds a lock, is run here.
        with suppress(pickle.PicklingError), closing(_in_workers(job, range(1, count), each)) as batches:
            for batch in batches:
                results += batch
                progress.report(activity, len(results) / count)
    go_on_here(float("inf"))
    return results


def _batch[Result](job: Callable[[int], Result], numbers: range) -> list[Result]:
    with progress.silence():
        return list(map(job, numbers))


def _is_configured() -> bool:
    """Say whether the caller has chosen joblib's backend or its number of jobs. That needs joblib to be loaded."""
    if "joblib" not in sys.modules:
        return False

    backend, jobs = get_active_backend()
    return jobs is not None or not isinstance(backend, LokyBackend)


def _in_workers[Result](job: Callable[[int], Result], numbers: range, seconds_each: float) -> Generator[list[Result]]:
    options: dict[str, Any] = (
        {} if _is_configured() else {"n_jobs": cores(), "initializer": _serve, "initargs": (os.getpid(),)}
    )
    if _is_configured() and joblib.parallel.get_active_backend()[1] is None:
        options["n_jobs"] = -1
    workers = joblib.effective_n_jobs(options.get("n_jobs"))
    size = max(min(round(_BATCH_SECONDS / seconds_each), len(numbers) // (2 * workers)), 1)
    task = joblib.delayed(_sendable(partial(_batch, job)))
    tasks = (task(numbers[start : start + size]) for start in range(0, len(numbers), size))
    batches = None
    try:
        with _holding_back_interrupts(), _starting_workers():
            batches = joblib.Parallel(return_as="generator", batch_size=1, max_nbytes=None, **options)(tasks)
        for batch in batches:  # noqa: UP028  (it is closed below, and not by `yield from`)
            yield batch
    except BrokenExecutor:
        raise LimitError("a worker process was stopped, perhaps for want of memory") from None
    finally:
        if batches is not None:
            with warnings.catch_warnings(action="ignore"):  # that unfinished tasks were cancelled
                batches.close()


def _sendable[Result](run: Callable[[range], list[Result]]) -> Callable[[range], list[Result]]:
    """Pickle a job here for a cluster, and have its workers unpickle it inside the task.

    joblib's Dask backend waits for ever on a task that it cannot pickle, or that the cluster cannot unpickle, as when
    a module is missing there. This way the first raises PicklingError, and the second fails like any other task.
    """
    backend, _ = get_active_backend()
    if isinstance(backend, LokyBackend) or getattr(backend, "supports_sharedmem", False):
        return run
    try:
        pickled = pickle.dumps(joblib.wrap_non_picklable_objects(run, keep_wrapper=False))
    except Exception as error:
        raise pickle.PicklingError(str(error)) from error
    return lambda numbers: pickle.loads(pickled)(numbers)  # a lambda is sent by value, so it needs no import of causalq


@contextmanager
def _holding_back_interrupts() -> Iterator[None]:
    """Deliver a Ctrl-C only after the block, so that what the block starts can always be closed.

    A signal mask is not enough, since another thread may take the signal, and Python then raises it in this one.
    """
    handler = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(handler) or _is_configured():
        yield
        return
    caught: list[int] = []
    signal.signal(signal.SIGINT, lambda number, _: caught.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if caught:
            handler(signal.SIGINT, None)


@contextmanager
def _starting_workers() -> Iterator[None]:
    """Start workers that take no module from the current folder, and leave Ctrl-C to this process."""
    before = os.environ.get("PYTHONSAFEPATH")
    os.environ["PYTHONSAFEPATH"] = "1"
    blocked = None
    try:
        if hasattr(signal, "pthread_sigmask") and not _is_configured():
            resource_tracker.ensure_running()  # first, since it unblocks the signal
            multiprocessing.resource_tracker.ensure_running()
            blocked = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        yield
    finally:
        del os.environ["PYTHONSAFEPATH"]
        if before is not None:
            os.environ["PYTHONSAFEPATH"] = before
        if blocked is not None:
            signal.pthread_sigmask(signal.SIG_SETMASK, blocked)


def _serve(parent: int) -> None:
    """Set a worker up to ignore Ctrl-C, and to end with its parent, even if that is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_WATCH_SECONDS)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":  # on Windows a launcher may stand between the two
        threading.Thread(target=watch, daemon=True).start()
