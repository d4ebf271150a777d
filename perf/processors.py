"""Results and speed of the kernels when compiled for other x86 processors than this one.

Exits non-zero if a result differs from this processor's by more than rounding.
"""

import os
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

import fastmldfm as fm
from machine import describe_machine
from run import best_seconds

# Numba keeps the host's features under another name, unless they are given too.
PROCESSORS = {
    "own": {},
    "AVX2": {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma"},
    "generic": {"NUMBA_CPU_NAME": "generic"},
}
MOST_DIFFERENCE = 1e-9


def measure(path: str) -> None:
    """Save each task's values and seconds, at 600 series and 500 periods."""
    warnings.simplefilter("ignore")
    panel = fm.simulate(fm.Design([300, 300], 500, True, -0.5))["panel"]
    result = fm.fit(panel, "group")
    jobs = {
        "fit": lambda: fm.fit(panel, "group")["factors"],
        "fpr": lambda: fm.infer(result, "fpr")["mse"],
        "refits": lambda: fm.infer(result, "hrs", n_subsamples=100)["mse"],
        "calibrated": lambda: fm.infer(result)["mse"],
        "assets": lambda: fm.asset_covariance(panel, "group").min_variance_weights(),
    }
    values = {task: np.asarray(job()) for task, job in jobs.items()}
    np.savez(path, seconds=[best_seconds(job) for job in jobs.values()], **values)


def main() -> int:
    """Run each processor in a process of its own, and compare it with the first."""
    print(describe_machine())
    found = {}
    with tempfile.TemporaryDirectory() as folder:
        for name, settings in PROCESSORS.items():
            path = Path(folder, f"{name}.npz")
            subprocess.run([sys.executable, __file__, path], env=os.environ | settings, check=True)
            with np.load(path) as saved:
                found[name] = dict(saved)
    differences = []
    for name, values in found.items():
        for seconds, task in zip(values.pop("seconds"), values, strict=True):
            own = found["own"][task]
            differences.append(np.abs(values[task] - own).max() / np.abs(own).max())
            print(f"{name:8} {task:11} {1e3 * seconds:7.1f} ms, differs by {differences[-1]:.0e}")
    return int(not np.max(differences) <= MOST_DIFFERENCE)


if __name__ == "__main__":
    sys.exit(measure(sys.argv[1]) if len(sys.argv) > 1 else main())
