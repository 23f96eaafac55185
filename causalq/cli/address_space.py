"""Work within a limit on the address space, as `ulimit -v` and many clusters set one.

The libraries reserve far more addresses than they use, mostly for threads, and some abort when they cannot. So under a
low limit they get one thread, and work that cannot start is refused first.
"""

import os
from contextlib import suppress

from causalq.errors import LimitError
from causalq.words import in_bytes

FOR_NUMPY = 100 * 2**20  # bytes
FOR_DATA = 380 * 2**20
FOR_ALL = 4 * 2**30

_M_ARENA_MAX = -8
_ONE_THREAD = {
    "OPENBLAS_NUM_THREADS": "1",
    "OMP_NUM_THREADS": "1",
    "POLARS_MAX_THREADS": "1",
    "_RJEM_MALLOC_CONF": "background_thread:false",  # of polars' allocator
}


def refusal_below(needed: int) -> LimitError | None:
    """Return the error to give if there is a limit, and it is below what is `needed`."""
    try:
        import resource

        limit, _ = resource.getrlimit(resource.RLIMIT_AS)
    except ImportError, AttributeError:  # not every system has this limit
        return None
    if not 0 < limit < needed:
        return None
    return LimitError(
        f"this process may address only {in_bytes(limit)} of memory, which is too little for this command; raise "
        f"the limit, as with 'ulimit -v {FOR_ALL // 1024}'"
    )


def require(needed: int) -> None:
    if (refusal := refusal_below(needed)) is not None:
        raise refusal


def spare_threads() -> None:
    if refusal_below(FOR_ALL) is None:
        return
    for name, value in _ONE_THREAD.items():
        os.environ.setdefault(name, value)
    with suppress(ImportError, OSError, AttributeError):  # only glibc has this
        import ctypes

        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)  # or it reserves 64 MB for each thread
