"""Monte Carlo runs give the same bits however they are split, stopped or spread."""

import errno
import os
import signal
import subprocess
import sys
import threading
import time

import numba
import psutil
import pytest

import fastmldfm as fm
from fastmldfm.simulation import montecarlo, study

DESIGN = fm.Design((15, 20), 30, True, -0.5)
OPTIONS = {"seed": 7, "n_subsamples": 10}
posix_only = pytest.mark.skipif(os.name != "posix", reason="sends signals")


@pytest.fixture(scope="module")
def unbroken():
    return fm.monte_carlo(DESIGN, 24, **OPTIONS)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def wait_for(condition, seconds=200):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.mark.parametrize("chunk_size", [1, 7, 100])
def test_chunk_size_changes_no_bit(unbroken, chunk_size, tmp_path):
    assert fm.monte_carlo(DESIGN, 24, chunk_size=chunk_size, store=tmp_path, **OPTIONS).identical(
        unbroken
    )


def test_threads_change_no_bit(unbroken):
    before = numba.get_num_threads()
    numba.set_num_threads(1)
    try:
        assert fm.monte_carlo(DESIGN, 24, chunk_size=3, **OPTIONS).identical(unbroken)
    finally:
        numba.set_num_threads(before)


def test_only_missing_and_damaged_chunks_are_run_again(unbroken, tmp_path, monkeypatch):
    fm.monte_carlo(DESIGN, 24, chunk_size=4, store=tmp_path, **OPTIONS)
    chunks = sorted(tmp_path.glob("chunk*"))
    chunks[0].unlink()
    chunks[2].write_bytes(chunks[2].read_bytes()[:300])
    flipped = bytearray(chunks[4].read_bytes())
    flipped[2000] ^= 1
    chunks[4].write_bytes(flipped)
    ran, real = [], montecarlo.run_chunk
    monkeypatch.setattr(
        montecarlo, "run_chunk", lambda plan, span: ran.extend(span) or real(plan, span)
    )
    assert fm.monte_carlo(DESIGN, 24, chunk_size=3, store=tmp_path, **OPTIONS).identical(unbroken)
    assert sorted(ran) == [*range(4), *range(8, 12), *range(16, 20)]


def test_a_store_from_other_settings_is_refused_and_untouched(tmp_path):
    fm.monte_carlo(DESIGN, 4, store=tmp_path, **OPTIONS)
    before = contents(tmp_path)
    with pytest.raises(fm.InputError, match="other settings: 'seed'"):
        fm.monte_carlo(DESIGN, 4, store=tmp_path, **OPTIONS | {"seed": 8})
    with pytest.raises(fm.InputError, match="other settings: 'tau'"):
        fm.monte_carlo(fm.Design((15, 20), 30, True), 4, store=tmp_path, **OPTIONS)
    assert contents(tmp_path) == before
    (tmp_path / "settings.json").unlink()
    with pytest.raises(fm.InputError, match="other files"):
        fm.monte_carlo(DESIGN, 4, store=tmp_path, **OPTIONS)


def test_a_full_disk_is_a_clear_error_and_loses_nothing_finished(unbroken, tmp_path, monkeypatch):
    room = [None] * 3

    def fsync(_):
        if not room:
            raise OSError(errno.ENOSPC, "No space left on device")
        room.pop()

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        with pytest.raises(OSError, match=r"No space left.*free some space"):
            fm.monte_carlo(DESIGN, 24, chunk_size=4, store=tmp_path, **OPTIONS)
    assert len(contents(tmp_path)) == 3
    assert fm.monte_carlo(DESIGN, 24, store=tmp_path, **OPTIONS).identical(unbroken)


def start(words, *paths):
    # A shell leaves SIGINT ignored in its background jobs, and children inherit that.
    return subprocess.Popen(
        [sys.executable, "-m", "fastmldfm", *words.split(), *paths],
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        start_new_session=True,
    )


@posix_only
@pytest.mark.parametrize(("how", "code"), [("SIGINT", 130), ("SIGKILL", -9)])
def test_the_command_carries_on_after_a_signal(tmp_path, how, code):
    out, options = tmp_path / "run.nc", "--replications 400 --methods fprs --chunk-size 10"
    words = f"montecarlo --group-sizes 15,20 --periods 30 {options} --out"
    expected = fm.monte_carlo(fm.Design((15, 20), 30), 400, methods="fprs")
    with start(words, out) as process:
        wait_for(lambda: any(tmp_path.glob("run.nc.store/chunk*")))
        process.send_signal(getattr(signal, how))
        assert b"Traceback" not in process.communicate()[1]
    assert (process.returncode, out.exists()) == (code, False)
    with start(words, out) as process:
        assert process.wait() == 0
    assert fm.load(out).identical(expected)
    assert list(tmp_path.iterdir()) == [out]


@posix_only
@pytest.mark.skipif(numba.config.NUMBA_NUM_THREADS < 2, reason="one core needs no processes")
def test_the_study_in_processes_stops_cleanly_and_changes_no_bit(tmp_path):
    words, first = "reproduce --tables 4 --replications 100 --out", study.cells(4)[0]

    def interrupt(process, _):
        os.killpg(process.pid, signal.SIGINT)

    for stop, code, said in (
        (interrupt, 130, b"Interrupted"),
        (lambda process, _: process.kill(), -9, b""),
        (lambda _, workers: workers[0].kill(), 1, b"A worker process died"),
    ):
        before = set(tmp_path.glob("*.store/chunk*"))
        with start(words, tmp_path) as process:
            wait_for(lambda known=before: set(tmp_path.glob("*.store/chunk*")) - known)
            children = psutil.Process(process.pid).children()
            stop(process, [x for x in children if "spawn_main" in " ".join(x.cmdline())])
            # The pipe closes only when every worker has gone too.
            errors = process.communicate(timeout=60)[1]
        assert (process.returncode, said in errors, b"Traceback" in errors) == (code, True, False)
    with start(words, tmp_path) as process:
        assert process.wait() == 0
    assert len(list(tmp_path.glob("*.png"))) == 5
    expected = fm.monte_carlo(first.design, 100, **study.SETTINGS)
    assert fm.load(tmp_path / f"{first.name}.nc").identical(expected)


def test_dask_changes_no_bit_even_if_a_worker_is_killed(tmp_path):
    distributed = pytest.importorskip("distributed")
    expected = fm.monte_carlo(DESIGN, 300, **OPTIONS)
    settings = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "local_directory": tmp_path / "dask",
    }
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=2, **settings) as cluster,
        distributed.Client(cluster) as client,
    ):
        victim, store, finished_at_kill = (
            min(client.run(os.getpid).values()),
            tmp_path / "store",
            [],
        )

        def kill():
            wait_for(lambda: len(list(store.glob("chunk*"))) >= 3)
            os.kill(victim, getattr(signal, "SIGKILL", signal.SIGTERM))
            finished_at_kill.append(len(list(store.glob("chunk*"))))

        killer = threading.Thread(target=kill)
        killer.start()
        run = fm.monte_carlo(DESIGN, 300, client=client, store=store, chunk_size=5, **OPTIONS)
        killer.join()
        assert finished_at_kill[0] < 60
        assert run.identical(expected)
        words = "montecarlo --group-sizes 9,9 --periods 20 --replications 4 --scheduler"
        command = [sys.executable, "-m", "fastmldfm", *words.split(), cluster.scheduler_address]
        subprocess.run([*command, "--out", tmp_path / "r.nc"], check=True, capture_output=True)
    assert fm.load(tmp_path / "r.nc").identical(fm.monte_carlo(fm.Design((9, 9), 20), 4))


def test_without_dask_the_error_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(fm.InputError, match=r"pip install.*\[dask\]"):
        fm.monte_carlo(DESIGN, 2, client=object())
