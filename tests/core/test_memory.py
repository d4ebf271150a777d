"""The memory that a job may take, on each kind of system."""

import os
import subprocess
import sys
from types import SimpleNamespace

import psutil
import pytest

import fastmldfm as fm
from fastmldfm.core import memory

MIB = 2**20


@pytest.fixture
def system(tmp_path, monkeypatch):
    """Lays out /proc/self and a tree of cgroups, on a machine with 1,000 MiB free."""
    monkeypatch.delenv("FASTMLDFM_MEMORY_GIB", raising=False)
    monkeypatch.setattr(memory, "_PROCESS", tmp_path)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=1000 * MIB))

    def free(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(str(text).replace("@", f"{tmp_path}/c\\040g"))
        return memory.available_bytes() / MIB

    return free


def test_the_tightest_of_nested_cgroups_less_its_use_but_not_its_cache(system):
    files = {
        "cgroup": "0::/job/step/task\n",
        "mountinfo": "1 0 0:1 / / rw - ext4 /dev/a rw\n2 1 0:2 / @ rw shared:4 - cgroup2 none rw\n",
        "c g/job/memory.max": 500 * MIB,
        "c g/job/memory.current": 400 * MIB,
        "c g/job/memory.stat": f"anon 1\ninactive_file {100 * MIB}\nactive_file {50 * MIB}\n",
        "c g/job/step/memory.max": 300 * MIB,
        "c g/job/step/memory.current": 10 * MIB,
        "c g/job/step/task/memory.max": "max\n",
    }
    assert system(files) == 250
    assert system({"c g/job/step/memory.current": 200 * MIB}) == 100
    assert system({"c g/job/step/memory.current": 301 * MIB}) == 0


@pytest.mark.parametrize(("root", "folder"), [("/", "c g/docker/a"), ("/docker/a", "c g")])
def test_cgroup_v1_on_the_host_and_in_a_container(system, root, folder):
    files = {
        "cgroup": "5:cpu:/other\n4:memory:/docker/a\n0::/\n",
        "mountinfo": f"2 1 0:2 {root} @ rw - cgroup cgroup rw,memory\n",
        f"{folder}/memory.limit_in_bytes": 200 * MIB,
        f"{folder}/memory.usage_in_bytes": 90 * MIB,
        f"{folder}/memory.stat": f"total_inactive_file {10 * MIB}\n",
    }
    assert system(files) == 120
    assert system({f"{folder}/memory.limit_in_bytes": 2**63 - 4096}) == 1000


@pytest.mark.parametrize("platform", ["darwin", "win32"])
def test_systems_without_proc_use_their_free_memory(system, monkeypatch, platform):
    monkeypatch.setattr(memory, "sys", SimpleNamespace(platform=platform))
    assert system({}) == 1000
    with pytest.raises(fm.InputError, match=r"It needs about 2\.00 GiB .* 0\.98 GiB is available"):
        memory.require_memory(2**31, "It", "")


@pytest.mark.skipif(sys.platform != "linux", reason="sets a limit that only Linux enforces")
@pytest.mark.parametrize("limit", ["RLIMIT_AS", "RLIMIT_DATA"])
def test_ulimit_counts_what_is_in_use(limit):
    script = f"""
import mmap, resource
from fastmldfm.core.memory import available_bytes
resource.setrlimit(resource.{limit}, (2**30, 2**30))
before = available_bytes()
taken = mmap.mmap(-1, 2**28, mmap.MAP_PRIVATE)
assert before < 2**30 and abs(before - available_bytes() - 2**28) < 2**24
"""
    subprocess.run(
        [sys.executable, "-c", script], check=True, env=os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    )


@pytest.mark.parametrize("setting", ["much", "nan", "-1"])
def test_a_setting_that_is_no_amount_is_refused(monkeypatch, setting):
    monkeypatch.setenv("FASTMLDFM_MEMORY_GIB", setting)
    with pytest.raises(fm.InputError, match="number of GiB"):
        memory.require_memory(1, "It", "")
