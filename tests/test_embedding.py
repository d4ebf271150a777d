"""The library inside other programs: threads, processes, and the state that it must not touch."""

import multiprocessing
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import matplotlib
import numba
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from threadpoolctl import threadpool_info, threadpool_limits

import fastmldfm as fm
from fastmldfm.core import shortcuts
from panels import cases, chained_noise, make_panel


def everything(frame, groups, **options):
    result = fm.fit(frame, groups, n_starts=3, **options)
    parts = [
        fm.infer(result, method, n_subsamples=8).mse.values
        for method in ("calibrated", "hrs", "fpr")
    ]
    return b"".join(x.tobytes() for x in (result.factors.values, *parts))


def job(seed):
    case = make_panel((150, 160), 130, seed=seed)
    return everything(case.frame + chained_noise(130, 310), case.groups)


def with_threads(count, work):
    before = numba.get_num_threads()
    numba.set_num_threads(count)
    try:
        with threadpool_limits(count, "blas"):
            return work()
    finally:
        numba.set_num_threads(before)


several_threads = pytest.mark.skipif(numba.config.NUMBA_NUM_THREADS < 2, reason="needs two threads")


@several_threads
@settings(max_examples=10)
@given(cases(gaps=True))
def test_thread_count_changes_no_bit(case):
    def work():
        return everything(case.frame, case.groups, **case.options)

    assert with_threads(1, work) == with_threads(2, work)


@several_threads
def test_thread_count_changes_no_bit_where_every_driver_is_parallel():
    assert with_threads(1, lambda: job(0)) == with_threads(2, lambda: job(0))


def test_python_threads_change_no_bit_and_restore_the_limits():
    expected, limits = [job(seed) for seed in range(6)], threadpool_info()
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(job, range(6))) == expected
    assert threadpool_info() == limits


@pytest.mark.parametrize("how", multiprocessing.get_all_start_methods()[:2])
def test_worker_processes_change_no_bit(how):
    expected = [job(0), job(1)]
    with multiprocessing.get_context(how).Pool(2) as pool:
        assert pool.map_async(job, range(2)).get(200) == expected


@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_joblib_changes_no_bit(backend):
    joblib = pytest.importorskip("joblib")
    assert joblib.Parallel(2, backend)(joblib.delayed(job)(seed) for seed in range(2)) == [
        job(0),
        job(1),
    ]


def test_apply_ufunc_over_dask_chunks():
    pytest.importorskip("dask.array")
    panels = xr.DataArray(
        np.random.default_rng(0).normal(size=(4, 30, 12)), dims=("draw", "time", "series")
    )

    def first_factor(y):
        return fm.fit(y).factors.values[:, 0]

    dims = {"input_core_dims": [["time", "series"]], "output_core_dims": [["time"]]}
    found = xr.apply_ufunc(
        first_factor,
        panels.chunk(draw=1),
        vectorize=True,
        dask="parallelized",
        output_dtypes=[float],
        **dims,
    )
    assert (found.values == [first_factor(y) for y in panels.values]).all()


def test_the_callers_state_is_left_as_it_was(tmp_path):
    case = make_panel((12, 12), 40, missing=0.1)
    values = case.frame.to_numpy(copy=True)
    values.flags.writeable = False
    job(0)

    def state():
        random = np.random.get_state()[1].tobytes()  # noqa: NPY002
        return (
            random,
            threadpool_info(),
            numba.get_num_threads(),
            np.geterr(),
            repr(matplotlib.rcParams),
        )

    before = state()
    result = fm.infer(fm.fit(values, case.groups.values, n_starts=4), "fprs")
    copy = result.copy(deep=True)
    fm.threshold_covariance(values)
    fm.select_factors(values)
    fm.factor_covariance(result)
    fm.infer(result)
    fm.monte_carlo(fm.Design.from_result(result), 2)
    fm.report(result, tmp_path / "r.html")
    fm.save(result, tmp_path / "r.nc")
    assert state() == before
    assert result.identical(copy)


def test_results_are_the_same_without_xarrays_shortcuts(case, inferred, monkeypatch, tmp_path):
    documented = SimpleNamespace(
        Coordinates=xr.Coordinates,
        Dataset=lambda data, coords, attrs: xr.Dataset(data, coords, attrs),
        Variable=lambda dims, values, attrs: xr.Variable(dims, values, attrs),
    )
    xr.testing.assertions._assert_internal_invariants(inferred, check_default_indexes=True)
    monkeypatch.setattr(shortcuts, "xr", documented)
    fm.save(fm.infer(fm.fit(case.frame, case.groups)), tmp_path / "r.nc")
    assert fm.load(tmp_path / "r.nc").identical(inferred)


@pytest.mark.skipif(os.name != "posix", reason="sends signals")
@pytest.mark.parametrize(
    "call",
    ["fm.infer(fm.fit(y[:, :2000]), 'hrs', n_subsamples=10**7)", "fm.threshold_covariance(y)"],
)
def test_ctrl_c_reaches_a_long_job(call):
    script = f"""
import signal, numpy as np, fastmldfm as fm
signal.signal(signal.SIGINT, signal.default_int_handler)
y = np.random.default_rng(0).normal(size=(100, 300_000))
fm.infer(fm.fit(y[:, :600]), 'fprs')
import os, threading
threading.Timer(1.5, os.kill, (os.getpid(), signal.SIGINT)).start()
{call}
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=200)
    assert done.returncode == -signal.SIGINT


def test_kernels_compile_with_no_writable_cache(monkeypatch):
    from fastmldfm.kernels import jit

    namespace = {}
    exec("def double(x):\n    return 2 * x", namespace)  # Has no file, and so no cache folder.
    assert jit.kernel(namespace["double"])(4) == 8
