"""Each job's peak memory beside the estimate by which it would be refused. Linux only.

Usage: python perf/footprint.py [JOB ...]. The exit code is 1 if a job took more than it declared.
"""

import ctypes
import gc
import sys
import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

import fastmldfm as fm
from fastmldfm.core import memory

MIB = 2**20
UNCHECKED = 16 * MIB  # No job this small is ever refused.
# Periods, series, groups, and the share of cells that are gaps.
SHAPES = {
    "square": (1000, 2000, 4, 0.0),
    "gaps": (1000, 2000, 4, 0.1),
    "wide": (40, 50_000, 4, 0.0),
    "long": (40_000, 50, 2, 0.0),
    "long, gaps": (40_000, 50, 2, 0.1),
    "groups": (400, 2000, 40, 0.0),
    "groups, gaps": (400, 2000, 40, 0.1),
}
Job = Callable[[], Any]


def panel_of(n_periods: int, n_series: int, n_groups: int, missing: float) -> xr.DataArray:
    design = fm.Design([n_series // n_groups] * n_groups, n_periods, missing=missing)
    return fm.simulate(design)["panel"]


def jobs_on(panel: xr.DataArray, folder: Path) -> dict[str, Callable[[], Job]]:
    """Each entry prepares its input, and returns the call to measure."""
    fit = partial(fm.fit, panel, "group", max_iter=20)
    fitted = partial(fit, n_starts=1)

    def saved(dataset: xr.Dataset) -> Path:
        fm.save(dataset, folder / "r.nc")
        return folder / "r.nc"

    return {
        "fit": lambda: fit,
        "fit-long-frame": lambda: partial(
            fm.fit, panel.to_dataframe().reset_index(), "group", max_iter=20, n_starts=1
        ),
        "fit-objects": lambda: partial(
            fm.fit, pd.DataFrame(panel.values, dtype=object), n_starts=1
        ),
        "select": lambda: partial(fm.select_factors, panel, "group", max_factors=4),
        "infer": lambda: partial(fm.infer, fitted()),
        "infer-hr": lambda: partial(fm.infer, fitted(), "hr"),
        "infer-fprs": lambda: partial(fm.infer, fitted(), "fprs", n_subsamples=4),
        "fitted": lambda: partial(fm.fitted, fm.infer(fitted())),
        "project": lambda: partial(fm.project, fitted(), panel),
        "simulate": lambda: lambda: panel_of(*panel.shape, len(set(panel["group"].values)), 0.1),
        "monte-carlo": lambda: partial(
            fm.monte_carlo, fm.Design.from_result(fitted()), 2, methods="hr", max_iter=20
        ),
        "dynamics": lambda: partial(fm.dynamics, fitted(), em_steps=1),
        "forecast": lambda: partial(fm.forecast, fm.dynamics(fitted(), em_steps=1), steps=2),
        "at-risk": lambda: partial(fm.at_risk, fitted(), panel[:, 0].values, stress=None),
        "load": lambda: partial(fm.load, saved(fitted())),
        "read-netcdf": lambda: partial(fm.read_panel, saved(panel.to_dataset()), quiet=True),
    }


def resident(field: str) -> int:
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(1024 * int(line.split()[1]) for line in lines if line.startswith(field))


def measure(job: Job) -> tuple[float, float]:
    """The growth of resident memory, and the most that the job's checks made sure of."""
    real, allowed = memory.require_memory, []

    def recording(n_bytes: float, *words: str) -> None:
        allowed.append(resident("VmRSS") + n_bytes)
        real(n_bytes, *words)

    users = [x for x in list(sys.modules.values()) if vars(x).get("require_memory") is real]
    for module in users:
        module.require_memory = recording
    gc.collect()
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")  # Resets the peak.
    start = resident("VmRSS")
    try:
        job()
    finally:
        for module in users:
            module.require_memory = real
    return resident("VmHWM") - start, max(allowed, default=start) - start


def main(names: list[str]) -> int:
    warnings.simplefilter("ignore")
    # With a fixed threshold glibc returns each freed array, so one job hides nothing of the next.
    ctypes.CDLL(None).mallopt(-3, 2**17)
    over = 0
    with tempfile.TemporaryDirectory() as folder:
        small = [jobs_on(panel_of(40, 24, 2, x), Path(folder)) for x in (0.0, 0.1)]
        print(f"{'job':16}{'panel':14}{'peak MiB':>10}{'declared':>10}{'ratio':>7}")
        for name in names or small[0]:
            for jobs in small:  # Compiles the kernels.
                jobs[name]()()
            for label, shape in SHAPES.items():
                try:
                    peak, declared = measure(jobs_on(panel_of(*shape), Path(folder))[name]())
                except fm.InputError as error:
                    print(f"{name:16}{label:14}refused: {error}")
                    continue
                over += (short := bool(peak > max(declared, UNCHECKED)))
                figures = f"{peak / MIB:10.0f}{declared / MIB:10.0f}{peak / max(declared, 1):7.2f}"
                print(f"{name:16}{label:14}{figures}{'  over' * short}", flush=True)
    return int(over > 0)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
