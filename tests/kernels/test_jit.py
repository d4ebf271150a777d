"""Kernels on a machine whose cache, settings or Numba are not as expected."""

import errno
import os
import runpy
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numba
import pytest
from numba.core import cpu

from fastmldfm.kernels import private

SOURCE = """
from fastmldfm.kernels.jit import kernel

@kernel
def triple(x):
    return 3 * x
"""


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Defines the kernel anew, as a later process would, and tells whether it had to compile."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    (tmp_path / "mine.py").write_text(SOURCE)

    def compiles(x=5):
        triple = runpy.run_path(str(tmp_path / "mine.py"), run_name=__name__)["triple"]
        assert triple(x) == 3 * x
        return not triple.stats.cache_hits

    return compiles


def flip(content):
    middle = len(content) // 3
    return content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("spoil", [lambda x: b"", lambda x: x[:-20], lambda x: bytes(len(x)), flip])
def test_a_damaged_cache_is_compiled_again_and_mended(fresh, tmp_path, suffix, spoil):
    assert fresh() and fresh(0.5) and not fresh()
    for file in tmp_path.rglob(f"*.{suffix}"):
        file.write_bytes(spoil(file.read_bytes()))
    assert fresh(0.5) and fresh()
    assert not fresh(0.5) and not fresh()


@pytest.mark.parametrize("n_written", range(4))
def test_a_disk_that_fills_at_any_write_leaves_no_cache(fresh, tmp_path, monkeypatch, n_written):
    room, replace = [None] * n_written, os.replace

    def full(*arguments):
        if not room:
            raise OSError(errno.ENOSPC, "No space left on device")
        room.pop()
        replace(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", full)
        assert fresh()
    assert not list((tmp_path / "__pycache__").iterdir())
    assert fresh() and not fresh()


def test_kernels_run_without_numbas_private_parts(fresh, monkeypatch):
    private.guard(other := SimpleNamespace())
    assert not vars(other)
    options = {"_nrt": False, "no_cfunc_wrapper": True, "nogil": True}
    assert private.known_options(options) == options
    monkeypatch.delattr(cpu, "CPUTargetOptions")
    assert private.known_options(options) == {"nogil": True}
    monkeypatch.undo()
    monkeypatch.setattr(private, "known_options", lambda x: {"cache": True})
    monkeypatch.setattr(private, "guard", lambda x: None)
    assert fresh() and not fresh()


def python(*arguments, **environment):
    return subprocess.run(
        [sys.executable, *arguments], capture_output=True, text=True, env=os.environ | environment
    )


def test_without_the_jit_a_fit_is_refused_in_words_and_files_still_open(tmp_path):
    saved = Path(__file__).parents[1] / "data" / "format_1" / "fit.nc"
    script = f"import fastmldfm as fm; fm.summary(fm.load({str(saved)!r}))"
    assert python("-c", script, NUMBA_DISABLE_JIT="1").returncode == 0
    done = python("-m", "fastmldfm", "demo", "--out", tmp_path / "demo", NUMBA_DISABLE_JIT="1")
    assert done.returncode == 2
    assert done.stderr.startswith("Error: NUMBA_DISABLE_JIT is set")


@pytest.mark.parametrize("chosen", [None, "spawn"])
def test_the_start_method_stays_the_callers_choice(chosen):
    script = f"""
import multiprocessing
from fastmldfm.kernels.threads import thread_budget
multiprocessing.set_start_method({chosen!r}, force=True)
assert thread_budget() == 2
assert multiprocessing.get_start_method(allow_none=True) == {chosen!r}
"""
    assert python("-c", script, NUMBA_NUM_THREADS="2").returncode == 0
