"""Decide how much memory a query may use."""

import re
import sys
from contextlib import suppress
from math import log2

from causalq.errors import InputError
from causalq.words import shown

_SHARE = 0.8  # of the free memory; the rest is left for Python and for other programs
_FALLBACK = 4 * 2**30  # bytes; half of a small laptop, for a system that will not say what is free
_UNITS = {None: 1, "k": 2**10, "m": 2**20, "g": 2**30, "t": 2**40}
_AMOUNT = r"\s*(?P<number>\d+\.?\d*|\.\d+)\s*(?:(?P<unit>[kmgt])i?)?b?\s*"
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def memory_limit(given: int | str | None) -> float:
    """Return the limit in bytes, from a number or text such as `500M`. The default is 80% of the free memory."""
    if given is None:
        return _SHARE * min([_free(), *_caps()])
    match = re.fullmatch(_AMOUNT, str(given).lower())
    if not match or not float(match["number"]):
        raise InputError(f"{shown(given)} is not an amount of memory; write one such as 500M or 2G")
    return float(match["number"]) * _UNITS[match["unit"]]


def roughly(memory: float) -> int:
    """Return round(4 log2(memory)) as a cache key for plans, since the free memory changes all the time."""
    return round(4 * log2(min(memory, sys.float_info.max)))


def _free() -> int:
    """Return the bytes that can be had without swapping. On Linux, reading a file is quicker than importing psutil."""
    if sys.platform == "linux" and (line := re.search(r"MemAvailable:\s*(?P<kb>\d+) kB", _text_of("/proc/meminfo"))):
        return int(line["kb"]) * _UNITS["k"]
    try:
        import psutil

        return int(psutil.virtual_memory().available)
    except ImportError, OSError:
        return _FALLBACK


def _caps() -> list[int]:
    """Return the limits in bytes that a container or `ulimit -v` sets."""
    texts = [_text_of(path).strip() for path in _CONTAINER_LIMITS]
    caps = [int(text) for text in texts if text.isdigit()]
    with suppress(ImportError, AttributeError):  # not every system has this limit
        import resource

        soft, _ = resource.getrlimit(resource.RLIMIT_AS)
        caps.append(soft)
    return [cap for cap in caps if cap > 0]


def _text_of(path: str) -> str:
    try:
        with open(path) as file:
            return file.read()
    except OSError:
        return ""
