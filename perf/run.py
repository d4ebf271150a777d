"""Time every task over the grid, beside plain NumPy in the same run; save and plot the result."""

import json
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings

import numba
import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from machine import RESULTS, commit, describe_machine
from workloads import GRID, Job, workloads

STARTUP = """
import json, time, warnings
warnings.simplefilter("ignore")
start = time.perf_counter()
import fastmldfm as fm
fm.fit, fm.infer
panel, marks = fm.datasets.us_employment(), [start, time.perf_counter()]
for _ in range(2):
    fm.infer(fm.fit(panel, "group"))
    marks.append(time.perf_counter())
print(json.dumps([marks[1] - marks[0], 2 * marks[2] - marks[1] - marks[3]]))
"""


def best_seconds(job: Job | None) -> float:
    """The fastest of several runs, once the last job's threads have gone to sleep."""
    if job is None:
        return np.nan
    time.sleep(0.2)
    times: list[float] = []
    while len(times) < 3 or (sum(times) < 0.5 and len(times) < 40):
        start = time.perf_counter()
        job()
        times.append(time.perf_counter() - start)
    return min(times)


def on_one_thread(job: Job) -> float:
    """The same with Numba held to one thread."""
    before = numba.get_num_threads()
    numba.set_num_threads(1)
    try:
        return best_seconds(job)
    finally:
        numba.set_num_threads(before)


def peak_mib(job: Job) -> float:
    """The most that the job's own allocations come to."""
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


def startup() -> dict[str, float]:
    """What the first call costs beyond the second, with an empty cache and with a full one."""
    with tempfile.TemporaryDirectory() as cache:
        env = os.environ | {"NUMBA_CACHE_DIR": cache}
        cold, warm = (
            json.loads(subprocess.check_output([sys.executable, "-c", STARTUP], env=env))
            for _ in range(2)
        )
    return {"import_seconds": warm[0], "compile_seconds": cold[1], "cache_load_seconds": warm[1]}


def measure() -> xr.Dataset:
    """Every task at every size."""
    names = "seconds", "one_thread_seconds", "numpy_seconds", "product_seconds", "peak_mib"
    measured = []
    for size in GRID:
        tasks = workloads(*size)
        for ours, numpy, product in tasks.values():
            ours()
            times = (
                best_seconds(ours),
                on_one_thread(ours),
                best_seconds(numpy),
                best_seconds(product),
            )
            measured.append([*times, peak_mib(ours)])
    table = np.transpose(measured).reshape(len(names), len(GRID), len(tasks))
    coords = {
        "panel": [f"{n}x{t}" for n, t, _ in GRID],
        "task": list(tasks),
        "cells": ("panel", [n * t for n, t, _ in GRID]),
    }
    attrs = {"machine": describe_machine(), "commit": commit(), "threads": numba.get_num_threads()}
    found = xr.Dataset(
        {name: (("panel", "task"), x) for name, x in zip(names, table, strict=True)} | startup(),
        coords,
        attrs,
    )
    return found.assign(
        times_numpy=found.numpy_seconds / found.seconds,
        thread_gain=found.one_thread_seconds / found.seconds,
        times_product=found.seconds / found.product_seconds,
    )


def plot(found: xr.Dataset) -> Figure:
    """Time against the size of the panel, a frame for each task."""
    figure = Figure((16, 9), layout="constrained")
    frames = figure.subplots(-(-found.sizes["task"] // 5), 5, sharex=True).flat
    for axes, task in zip(frames, found["task"].values, strict=False):
        one = found.sel(task=task)
        for name, label in (
            ("seconds", "fastmldfm"),
            ("one_thread_seconds", "one thread"),
            ("numpy_seconds", "plain NumPy"),
        ):
            axes.loglog(found.cells, one[name], "o-", label=label)
        axes.set(title=task, xlabel="series × periods", ylabel="seconds")
    figure.axes[0].legend()
    return figure


def main() -> None:
    """Measure, print, and save under ``perf/results``."""
    warnings.simplefilter("ignore")
    found = measure()
    RESULTS.mkdir(exist_ok=True)
    found.to_netcdf(RESULTS / f"{commit()}.nc")
    plot(found).savefig(RESULTS / f"{commit()}.png")
    shown = found.assign(ms=1000 * found.seconds)[
        ["ms", "times_numpy", "times_product", "thread_gain", "peak_mib"]
    ]
    print(
        found.attrs["machine"],
        shown.drop_vars("cells").to_dataframe().round(1).to_string(),
        sep="\n",
    )
    print(*(f"{name} {float(x):.1f}" for name, x in found.items() if not x.dims), sep="\n")
    print(f"Saved perf/results/{commit()}.nc and .png")


if __name__ == "__main__":
    main()
