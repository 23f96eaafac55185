"""Run numbered jobs on all cores.

The workers are fresh interpreters that import only this module. Unlike those of `multiprocessing`, they neither
fork a process that has threads nor run the user's script again, so a script needs no `__main__` guard.
"""

from __future__ import annotations

import os
import pickle
import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from queue import SimpleQueue
from typing import TypeVar

from causalq import progress
from causalq.engine.threads import cores
from causalq.errors import LimitError

Result = TypeVar("Result")

ALONE_SECONDS = 0.3  # starting workers takes about this long, so shorter work stays in this process
_ONE_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


def run_all(job: Callable[[int], Result], count: int, activity: str) -> list[Result]:
    """`[job(0), ..., job(count - 1)]`. The job must be picklable."""
    packed, results, start = pickle.dumps(job), list[Result](), time.monotonic()
    while len(results) < count and (cores() == 1 or time.monotonic() - start < ALONE_SECONDS):
        with progress.silence():
            results.append(job(len(results)))
        progress.report(activity, len(results) / count)
    size = min(cores(), count - len(results))
    if not size:
        return results
    command = [sys.executable, "-P", "-c", "from causalq.estimators.workers import serve; serve()"]
    environment = os.environ | _ONE_THREAD | {"PYTHONPATH": os.pathsep.join(path or os.getcwd() for path in sys.path)}
    idle: SimpleQueue[subprocess.Popen[bytes]] = SimpleQueue()
    workers, pool, briefed = [], ThreadPoolExecutor(size), set()

    def ask(number: int) -> Result:
        worker = idle.get()
        assert worker.stdin and worker.stdout
        try:
            worker.stdin.write(packed * (worker.pid not in briefed) + pickle.dumps(number))
            worker.stdin.flush()
            briefed.add(worker.pid)
            result: Result | Exception = pickle.load(worker.stdout)
        except (EOFError, OSError):
            raise LimitError("a worker process was stopped, perhaps for want of memory") from None
        finally:
            idle.put(worker)
        if isinstance(result, Exception):
            raise result
        return result

    try:
        for _ in range(size):
            pipe = subprocess.PIPE
            workers.append(subprocess.Popen(command, stdin=pipe, stdout=pipe, env=environment, start_new_session=True))
            idle.put(workers[-1])
        for result in pool.map(ask, range(len(results), count)):
            results.append(result)
            progress.report(activity, len(results) / count)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        for worker in workers:
            worker.kill()
        pool.shutdown()
        for worker in workers:
            worker.communicate()
    return results


def serve() -> None:
    requests, replies = sys.stdin.buffer, sys.stdout.buffer
    try:
        job = pickle.load(requests)
        while True:
            number = pickle.load(requests)
            try:
                result = job(number)
            except Exception as error:
                result = error
            replies.write(pickle.dumps(result))
            replies.flush()
    except (EOFError, BrokenPipeError):
        return
