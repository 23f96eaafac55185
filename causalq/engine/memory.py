"""How much memory a query may use."""

from __future__ import annotations

import os
import re
from contextlib import suppress

from causalq.errors import InputError
from causalq.words import shown

_FALLBACK = 4 * 2**30


def memory_limit(given: int | str | None) -> float:
    """Bytes, from a number or from text such as `500M` or `2G`. The default is 80% of what the machine has free."""
    if given is None:
        return 0.8 * _available()
    match = re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*(?:([kmgt])i?)?b?\s*", str(given).lower())
    if not match or not float(match[1]):
        raise InputError(f"{shown(given)} is not an amount of memory; write one such as 500M or 2G")
    return float(float(match[1]) * 1024 ** " kmgt".index(match[2] or " "))


def _available() -> int:
    found = []
    with suppress(AttributeError, ValueError, OSError):
        found.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path, pattern, unit in (
        ("/proc/meminfo", r"MemAvailable:\s*(\d+)", 1024),
        ("/sys/fs/cgroup/memory.max", r"(\d+)", 1),
        ("/sys/fs/cgroup/memory/memory.limit_in_bytes", r"(\d+)", 1),
    ):
        with suppress(OSError), open(path) as file:
            found += [int(number) * unit for number in re.findall(pattern, file.read())]
    with suppress(ImportError):
        import resource

        found.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    return min((size for size in found if size > 0), default=_FALLBACK)
