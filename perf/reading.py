"""The memory that reading a CSV file takes, as a multiple of its size. Needs Linux.

python perf/reading.py
"""

import io
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import fastmldfm as fm

LIMIT = 5


def panel(n_periods: int, n_series: int, decimals: int = 4) -> pd.DataFrame:
    """Standard normal values on consecutive days."""
    values = np.random.default_rng(0).normal(size=(n_periods, n_series)).round(decimals)
    time = pd.date_range("1800", periods=n_periods, name="date")
    return pd.DataFrame(values, time, pd.Index([f"s{i}" for i in range(n_series)], name="name"))


# Whether the limit holds for it, and the table.
FILES = {
    "wide, 2,000 by 1,000": (True, lambda: panel(2000, 1000)),
    "the same with one decimal": (True, lambda: panel(2000, 1000, 1)),
    "wide, 100,000 by 20": (True, lambda: panel(100_000, 20)),
    "series in rows, 200 by 10,000": (True, lambda: panel(200, 10_000).T),
    "wide, 100,000 by 3": (False, lambda: panel(100_000, 3)),
    "long, 1,000 by 500": (False, lambda: panel(1000, 500).stack().rename("value")),
}


def resident(field: str) -> int:
    """A size in bytes from the kernel's account of this process."""
    lines = Path("/proc/self/status").read_text().splitlines()
    return 1024 * int(next(line for line in lines if line.startswith(field)).split()[1])


def growth(path: Path) -> float:
    """How far reading raises the peak of a process that has read a small file."""
    warnings.simplefilter("ignore")
    fm.read_panel(io.StringIO(panel(50, 5).to_csv()), quiet=True)
    before = resident("VmRSS")
    fm.read_panel(path, quiet=True)
    return (resident("VmHWM") - before) / path.stat().st_size


def main() -> None:
    """Measure each file in a process of its own, and fail if one is past the limit."""
    failed = False
    with tempfile.TemporaryDirectory() as folder:
        for name, (is_limited, make) in FILES.items():
            make().to_csv(path := Path(folder, "panel.csv"))
            ratio = float(subprocess.check_output([sys.executable, __file__, path]))
            print(f"{name:32}{path.stat().st_size / 2**20:5.0f} MiB {ratio:5.1f} times", flush=True)
            failed |= is_limited and ratio >= LIMIT
    sys.exit(failed)


if __name__ == "__main__":
    print(growth(Path(sys.argv[1]))) if sys.argv[1:] else main()
