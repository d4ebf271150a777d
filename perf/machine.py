"""What a measurement was made on, and another version to measure beside it."""

import io
import os
import platform
import subprocess
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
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


@contextmanager
def checked_out(ref: str) -> Iterator[Path]:
    """A folder with the package as it was at a git ref. Exits with 2 if git knows no such ref."""
    archive = subprocess.run(["git", "archive", ref, "fastmldfm"], cwd=ROOT, stdout=subprocess.PIPE)
    if archive.returncode:
        raise SystemExit(2)
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
        yield Path(folder)
