"""Time and peak memory at high N, each case in a process of its own.

Exits non-zero if a case takes over 1.5 GiB, or if time grows too fast with N.
"""

import json
import resource
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from typing import Any

import fastmldfm as fm
from machine import describe_machine

# Series, periods, groups, and the share of cells missing.
CASES = [
    (5_000, 250, 20, 0.0),
    (50_000, 250, 20, 0.0),
    (50_000, 250, 200, 0.0),
    (500, 5_000, 5, 0.0),
    (50_000, 250, 20, 0.2),
]
MOST_GIB = 1.5
# From the first case to the second, N grows tenfold. The fit also leaves the processor's cache.
MOST_GROWTH = {"fit": 15, "threshold": 100, "covariance": 100}


def measure(n_series: int, n_periods: int, n_groups: int, missing: float) -> dict[str, float]:
    """Seconds of each step, and the peak memory of the whole process."""
    warnings.simplefilter("ignore")
    seconds = {}

    def timed(name: str, job: Callable[..., Any], *arguments: Any) -> Any:
        times: list[float] = []
        # At least twice, since a wide panel may be the first to need a parallel kernel compiled.
        while len(times) < 2 or (len(times) < 4 and sum(times) < 3):
            value, start = None, time.perf_counter()
            value = job(*arguments)
            times.append(time.perf_counter() - start)
        seconds[name] = min(times)
        return value

    for size in (600 // n_groups + 4, n_series // n_groups):  # The first round loads the kernels.
        panel = fm.simulate(fm.Design([size] * n_groups, n_periods, True, 0.5, missing=missing))[
            "panel"
        ]
        result = timed("fit", fm.fit, panel, "group")
        timed("infer", fm.infer, result)
        timed("threshold", fm.threshold_covariance, result["residuals"])
        timed("covariance", fm.factor_covariance, result)
    unit = 2**30 if sys.platform == "darwin" else 2**20
    return seconds | {"GiB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit}


def main() -> int:
    """Run every case and judge it."""
    print(describe_machine())
    rows = []
    for case in CASES:
        done = subprocess.run(
            [sys.executable, __file__, json.dumps(case)], stdout=subprocess.PIPE, check=True
        )
        rows.append(json.loads(done.stdout))
        print(
            "N={:,} T={:,} groups={} missing={}:".format(*case),
            *(f"{k} {v:.2f}" for k, v in rows[-1].items()),
            flush=True,
        )
    growth = {step: rows[1][step] / rows[0][step] for step in MOST_GROWTH}
    print("Growth from N=5,000 to 50,000:", *(f"{step} {x:.1f}x" for step, x in growth.items()))
    return int(
        any(row["GiB"] > MOST_GIB for row in rows)
        or any(growth[k] > MOST_GROWTH[k] for k in growth)
    )


if __name__ == "__main__":
    if len(sys.argv) > 1:
        print(json.dumps(measure(*json.loads(sys.argv[1]))))
    else:
        sys.exit(main())
