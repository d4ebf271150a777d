"""Refusing, before it starts, a job that cannot fit in memory."""

import math
import os
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

from fastmldfm.core.errors import InputError

_GIB = 2**30
_SETTING = "FASTMLDFM_MEMORY_GIB"
# Asking the system takes as long as a small fit, and Python itself may need this much any time.
_TOO_SMALL_TO_ASK = 2**25
_PROCESS = Path("/proc/self")
# By version of cgroups: the limit, the use, and the prefix of the counts of cached files.
_CGROUP_FILES = {
    "cgroup2": ("memory.max", "memory.current", ""),
    "cgroup": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
}


def _lines(file: Path) -> list[str]:
    try:
        return file.read_text("utf-8", "surrogateescape").splitlines()
    except OSError:
        return []


def _unescaped(path: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda match: chr(int(match[1], 8)), path)


@cache
def _cgroups(process: Path) -> list[tuple[Path, str]]:
    """The folder of this process's cgroup and of each one around it, with their version."""
    own = {}
    for line in _lines(process / "cgroup"):
        _, controllers, path = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            own["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    found = []
    for line in _lines(process / "mountinfo"):
        mount, _, system = (part.split() for part in line.partition(" - "))
        if system and (kind := system[0]) in own and (kind == "cgroup2" or "memory" in system[-1]):
            # A container mounts only its own part of the tree.
            root, folder = _unescaped(mount[3]), Path(_unescaped(mount[4]))
            inside = own[kind].relative_to(root) if own[kind].is_relative_to(root) else Path()
            found += [(folder / part, kind) for part in (inside, *inside.parents)]
    return found


def _room_in_cgroups() -> Iterator[int]:
    for folder, kind in _cgroups(_PROCESS):
        limit_file, use_file, prefix = _CGROUP_FILES[kind]
        with suppress(IndexError, ValueError):  # No such file, or "max".
            limit = int(_lines(folder / limit_file)[0])
            used = sum(map(int, _lines(folder / use_file)))
            counts = dict(line.split() for line in _lines(folder / "memory.stat"))
            # The kernel drops cached files before it stops a process.
            cached = sum(int(counts.get(f"{prefix}{x}_file", 0)) for x in ("active", "inactive"))
            yield limit - max(used - cached, 0)


def _system_bytes() -> float:
    """Free memory, or less where a container or ``ulimit`` sets a limit."""
    import psutil

    room = list(_room_in_cgroups())
    with suppress(OSError, psutil.Error):  # A sandbox may hide /proc.
        room.append(psutil.virtual_memory().available)
        if sys.platform == "linux":
            process = psutil.Process()
            used = process.memory_info()
            for kind, taken in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)):
                if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                    room.append(limit - taken)
    return max(min(room, default=math.inf), 0)


def available_bytes() -> float:
    """The memory that a job may take, beyond what is in use."""
    if _SETTING not in os.environ:
        return _system_bytes()
    with suppress(ValueError):
        if (gib := float(os.environ[_SETTING])) >= 0:
            return gib * _GIB
    raise InputError(f"{_SETTING} must be a number of GiB, such as 8.")


def worth_asking(n_bytes: float) -> bool:
    """Whether so much memory should be checked against :func:`available_bytes`."""
    return n_bytes >= _TOO_SMALL_TO_ASK or _SETTING in os.environ


def require_memory(n_bytes: float, job: str, remedy: str) -> None:
    """Raise, with the estimate, if ``job`` needs more memory than there is."""
    if not worth_asking(n_bytes):
        return
    available = available_bytes()
    if n_bytes > available:
        raise InputError(
            f"{job} needs about {n_bytes / _GIB:,.2f} GiB of memory, and "
            f"{available / _GIB:,.2f} GiB is available. {remedy}"
        )
