"""Refusing, before it starts, a job that cannot fit in memory."""

import os
import time
from functools import lru_cache
from pathlib import Path

from fastmldfm.core.errors import InputError

_GIB = 2**30
_SETTING = "FASTMLDFM_MEMORY_GIB"


@lru_cache(maxsize=1)
def _system_bytes(_second: int) -> float:
    """Free memory, or less where a container or ``ulimit -v`` sets a limit; read once a second."""
    limits = []
    for path, prefix, unit in (
        ("/proc/meminfo", "MemAvailable:", 1024),
        ("/proc/self/limits", "Max address space", 1),
        ("/sys/fs/cgroup/memory.max", "", 1),
    ):
        try:
            line = next(x for x in Path(path).read_text().splitlines() if x.startswith(prefix))
            limits.append(int(line.removeprefix(prefix).split()[0]) * unit)
        except (OSError, StopIteration, ValueError):
            continue
    if not limits and hasattr(os, "sysconf"):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    return min(limits, default=float("inf"))


def available_bytes() -> float:
    """The memory that a job may take."""
    if _SETTING not in os.environ:
        return _system_bytes(int(time.monotonic()))
    try:
        return float(os.environ[_SETTING]) * _GIB
    except ValueError:
        raise InputError(f"{_SETTING} must be a number of GiB, such as 8.") from None


def require_memory(n_bytes: float, job: str, remedy: str) -> None:
    """Raise, with the estimate, if ``job`` needs more memory than there is."""
    available = available_bytes()
    if n_bytes > available:
        raise InputError(
            f"{job} needs about {n_bytes / _GIB:,.2f} GiB of memory, and "
            f"{available / _GIB:,.2f} GiB is available. {remedy}"
        )
