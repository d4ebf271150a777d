"""Tests of forecasts against their outcomes, which may overlap in time."""

from collections.abc import Callable

import numpy as np
from scipy import fft, stats

from fastmldfm.kernels.jit import Array


def _by_phase(test: Callable[[Array], float], values: Array, ticks: Array, horizon: int) -> float:
    """Forecasts ``horizon`` apart do not overlap. Test each such set, and join by Bonferroni."""
    phases = [values[ticks % horizon == phase] for phase in np.unique(ticks % horizon)]
    return min(1.0, len(phases) * min(map(test, phases)))


def breach_pvalue(breaches: Array, chance: float, ticks: Array, horizon: int) -> float:
    """The exact binomial test of their number, against too many or too few."""
    return _by_phase(
        lambda x: stats.binomtest(int(x.sum()), len(x), chance).pvalue, breaches, ticks, horizon
    )


def uniform_pvalue(ranks: Array, ticks: Array, horizon: int) -> float:
    """Kolmogorov and Smirnov's test that they are uniform on (0, 1)."""
    return _by_phase(lambda x: stats.ks_1samp(x, stats.uniform.cdf).pvalue, ranks, ticks, horizon)


def equal_loss_pvalue(differences: Array, overlap: int) -> float:
    """Diebold and Mariano's (1995) test that losses differ by nothing on average.

    The long-run variance is the mean square of the slowest cosines, which gives a Student's t in
    short samples too (Lazarus, Lewis, Stock and Watson 2018). One difference gives no evidence.
    """
    n = len(differences)
    if n < 2 or not differences.any():
        return 1.0
    count = max(1, int(min(0.4 * n ** (2 / 3), n / (2 + 2 * overlap))))
    waves = fft.dct(differences / np.abs(differences).max(), norm="ortho")
    spread = max(np.sqrt(np.mean(waves[1 : count + 1] ** 2)), 1e-16)
    return float(2 * stats.t.sf(abs(waves[0]) / spread, count))
