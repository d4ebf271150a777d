"""What a measurement was made on."""

import os
import platform
import subprocess
from importlib.metadata import version
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
RESULTS = ROOT / "perf" / "results"


def describe_machine() -> str:
    """The processor and the versions that matter."""
    name, info = platform.processor() or platform.machine(), Path("/proc/cpuinfo")
    if info.exists():
        lines = info.read_text().splitlines()
        name = next((x.split(":")[1].strip() for x in lines if x.startswith("model name")), name)
    libraries = ", ".join(f"{x} {version(x)}" for x in ("numpy", "numba", "xarray"))
    return f"{name}, {os.cpu_count()} cores, Python {platform.python_version()}, {libraries}"


def commit() -> str:
    """The checked-out commit, marked if the tree has changes."""
    done = subprocess.run(
        ["git", "describe", "--always", "--dirty"], cwd=ROOT, capture_output=True, text=True
    )
    return done.stdout.strip() or "unknown"
