"""Memory and speed of asset_covariance with its weights. Needs scikit-learn.

Exits non-zero if 50,000 series take over 1.5 GiB, or if at 5,000 it is not ten times as fast as
scikit-learn's Ledoit-Wolf and a solve.
"""

import resource
import subprocess
import sys
import time
import warnings
from collections.abc import Callable

import numpy as np

import fastmldfm as fm
from machine import describe_machine

N_PERIODS, N_GROUPS = 250, 20
MOST_GIB, LEAST_SPEEDUP = 1.5, 10


def simulate(n_series: int) -> tuple[np.ndarray, np.ndarray]:
    """Fat-tailed returns with a market factor and one for each group."""
    rng, groups = np.random.default_rng(0), np.arange(n_series) % N_GROUPS
    returns, betas = np.empty((N_PERIODS, n_series)), rng.uniform(0.5, 1.5, n_series)
    for row in returns:
        row[:] = rng.normal() * betas + 0.6 * rng.normal(size=N_GROUPS)[groups]
        row += rng.standard_t(5, n_series)
    return returns, groups


def seconds(job: Callable[[], object], repeats: int) -> float:
    """The best of some runs."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        job()
        times.append(time.perf_counter() - start)
    return min(times)


def peak(case: str) -> int:
    """In a process of its own: the peak memory at 50,000 series, the returns included."""
    warnings.simplefilter("ignore", fm.DataWarning)
    fm.asset_covariance(*simulate(200))  # Loads the kernels.
    returns, groups = simulate(50_000)
    if case == "late listings":
        returns[:100, ::5] = np.nan
        returns[:, 1] = returns[:, 2]
    given = None if case == "no groups" else groups
    took = seconds(lambda: fm.asset_covariance(returns, given).min_variance_weights(), 1)
    unit = 2**30 if sys.platform == "darwin" else 2**20
    gib = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit
    print(f"N=50,000 T={N_PERIODS}, {case}: {took:.1f} s, peak {gib:.2f} GiB")
    return int(gib > MOST_GIB)


def speed() -> int:
    """Against Ledoit-Wolf at its fastest, with no stored precision matrix."""
    from sklearn.covariance import LedoitWolf

    returns, groups = simulate(5_000)

    def theirs() -> np.ndarray:
        covariance = LedoitWolf(store_precision=False).fit(returns).covariance_
        return np.linalg.solve(covariance, np.ones(len(covariance)))

    ours = seconds(lambda: fm.asset_covariance(returns, groups).min_variance_weights(), 6)
    peer = seconds(theirs, 3)
    print(f"N=5,000 T={N_PERIODS}: {ours:.2f} s, Ledoit-Wolf {peer:.2f} s, {peer / ours:.1f}x")
    return int(peer < LEAST_SPEEDUP * ours)


def main() -> int:
    """Run every case and judge it."""
    print(describe_machine(), flush=True)
    cases = "groups", "no groups", "late listings"
    codes = [subprocess.run([sys.executable, __file__, case]).returncode for case in cases]
    return int(any([*codes, speed()]))


if __name__ == "__main__":
    sys.exit(peak(sys.argv[1]) if len(sys.argv) > 1 else main())
