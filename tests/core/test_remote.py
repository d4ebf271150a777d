"""Work on a cluster whose workers differ or die, and whose scheduler goes away."""

import os
import subprocess
import sys
import time
from contextlib import contextmanager

import numpy as np
import pytest

import fastmldfm as fm
from fastmldfm.core.schedule import spread

distributed = pytest.importorskip("distributed")
LARGE = np.arange(2.0**17)


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    folder = tmp_path_factory.mktemp("dask")
    with (
        distributed.LocalCluster(n_workers=2, local_directory=folder, **settings) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_a_large_plan_is_sent_once_reaches_every_worker_and_outlives_them(client, monkeypatch):
    def pick(plan, item):
        time.sleep(0.02)
        return plan[item], os.getpid()

    sizes, submit = [], client.submit
    monkeypatch.setattr(
        client, "submit", lambda *x, **k: sizes.append(len(x[2])) or submit(*x, **k)
    )
    running = spread(pick, LARGE, range(40), client)
    found = dict(next(running) for _ in range(20))
    pids = {pid for _, pid in found.values()}
    assert pids == set(client.run(os.getpid).values())
    for pid in pids:
        os.kill(pid, 9)
    found |= dict(running)
    assert [found[item][0] for item in range(40)] == list(range(40))
    assert sum(size > 10_000 for size in sizes) == 1
    client.wait_for_workers(2)


def test_a_tasks_own_error_comes_back_as_it_is(client):
    def fail(plan, item):
        raise FileNotFoundError("mine")

    with pytest.raises(FileNotFoundError, match="mine"):
        list(spread(fail, None, range(3), client))


@contextmanager
def other_version(client, workers):
    def give(version):
        import fastmldfm

        fastmldfm.__version__ = version

    client.run(give, "9.9", workers=workers)
    try:
        yield
    finally:
        client.run(give, fm.__version__)


@pytest.mark.parametrize("plan", [np.arange(50), LARGE], ids=["small", "large"])
def test_a_worker_of_another_version_is_refused_at_the_start_or_later(client, plan):
    workers = list(client.nthreads())
    with other_version(client, workers[:1]), pytest.raises(fm.InputError, match=workers[0]):
        next(spread(np.take, plan, range(50), client))
    next(running := spread(np.take, plan, range(50), client))
    with other_version(client, workers), pytest.raises(fm.InputError, match=r"has fastmldfm 9\.9"):
        list(running)


CLUSTER = """
import distributed, time
with distributed.LocalCluster(
    n_workers=1, threads_per_worker=1, processes=False, protocol="tcp", host="127.0.0.1",
    dashboard_address="127.0.0.1:0", local_directory="dask",
) as cluster:
    print(cluster.scheduler_address, flush=True)
    time.sleep(300)
"""


def test_a_lost_scheduler_is_a_short_message_and_the_command_carries_on(tmp_path):
    command = "montecarlo --group-sizes 9,9 --periods 20 --methods hr --replications 400"
    command = [sys.executable, "-m", "fastmldfm", *command.split(), "--out", "r.nc"]
    pipes = {"cwd": tmp_path, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", CLUSTER], **pipes) as cluster:
        try:
            remote = ["--chunk-size", "2", "--scheduler", cluster.stdout.readline().strip()]
            run = subprocess.Popen(command + remote, **pipes)
            while run.poll() is None and not any(tmp_path.glob("r.nc.store/chunk*")):
                time.sleep(0.01)
        finally:
            cluster.kill()
    said = run.communicate(timeout=120)[1]
    assert run.returncode == 1
    assert said.splitlines()[-1].startswith("Error: Lost the Dask scheduler")
    assert "Traceback" not in said and len(said) < 500
    subprocess.run(command, check=True, **pipes)
    expected = fm.monte_carlo(fm.Design((9, 9), 20), 400, methods="hr")
    assert fm.load(tmp_path / "r.nc").identical(expected)
