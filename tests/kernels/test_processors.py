"""Kernels compiled for narrower registers than this machine's give the same results."""

import os
import platform
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

SCRIPT = """
import sys, numpy as np, fastmldfm as fm
x = np.random.default_rng(0).normal(size=(77, 301)).cumsum(1) % 3
result = fm.infer(fm.fit(x, np.arange(301) % 3, n_starts=1), "fprs", threshold=0.5, n_subsamples=9)
np.save(sys.argv[1], np.r_[result.factors.values.ravel(), result.mse.values.ravel()])
"""


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="names an x86 processor")
def test_a_generic_processor_gives_the_same_results(tmp_path):
    for name, settings in (("own", {}), ("generic", {"NUMBA_CPU_NAME": "generic"})):
        command = [sys.executable, "-c", SCRIPT, tmp_path / name]
        subprocess.run(command, env=os.environ | settings | {"NUMBA_NUM_THREADS": "1"}, check=True)
    assert_allclose(np.load(tmp_path / "generic.npy"), np.load(tmp_path / "own.npy"), atol=1e-7)
