"""Quantile regressions that keep their level out of sample.

With few observations in a tail, a regression bends towards them: its slopes are noisy and its
quantile is too tight (Bai, Mei, Wang and Xiong 2021). So each level's slopes are pulled towards
those of all levels together, and its intercept is set from errors on held-out periods.
"""

import numpy as np
from scipy.special import ndtri

from fastmldfm.kernels.jit import Array
from fastmldfm.risk.regression import Regressions

_MOST_FOLDS = 30


def next_quantile(errors: Array, level: float) -> float:
    """The value that one more of these errors falls below with chance ``level``.

    That is the order statistic of rank level (n + 1). Past the last one, the tail is taken as
    exponential. Its scale is known only from the outermost √n errors, and allowing for that turns
    it into a Pareto tail.
    """
    if level > 0.5:
        return -next_quantile(-errors, 1 - level)
    ordered, rank = np.sort(errors), level * (len(errors) + 1)
    if rank >= 1:
        return float(np.interp(rank - 1, np.arange(len(ordered)), ordered))
    count = int(np.sqrt(len(ordered)))
    excess = (ordered[count] - ordered[:count]).sum()
    return float(ordered[0] - excess * (count + 1) ** (1 / count) * (rank ** (-1 / count) - 1))


def _pooling(levels: Array, n: int, k: int) -> Array:
    """The matrix that mixes the levels' regressions. It tends to the identity as n grows."""
    precision = np.exp(-(ndtri(levels) ** 2)) / (levels * (1 - levels))  # Under normal errors.
    evidence = n * levels * (1 - levels)
    own = evidence / (evidence + k)
    return np.diag(own) + np.outer(1 - own, precision / precision.sum())


def _folds(ticks: Array, horizon: int) -> tuple[Array, Array]:
    """Each period's block, and for each block the periods whose outcomes do not overlap its own."""
    count = min(len(ticks), _MOST_FOLDS)
    folds = np.arange(len(ticks)) * count // len(ticks)
    first, last = (np.searchsorted(folds, np.arange(count), side) for side in ("left", "right"))
    apart = (ticks <= ticks[first, None] - horizon) | (ticks >= ticks[last - 1, None] + horizon)
    return folds, apart.astype(float)


def calibrate(regressions: Regressions, ticks: Array, horizon: int) -> Array:
    """Coefficients by (level, term), for observations made in the periods ``ticks``."""
    mixing = _pooling(regressions.levels, *regressions.x.shape)
    errors = regressions.y - mixing @ regressions.held_out(*_folds(ticks, horizon)).T
    coefficients = mixing @ regressions.coefficients
    coefficients[:, 0] += list(map(next_quantile, errors, regressions.levels))
    return coefficients
