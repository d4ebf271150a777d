"""Periods and cells so extreme that they would decide the estimates alone."""

import numpy as np

from fastmldfm.kernels.jit import Array

# McCracken and Ng's (2016) rule for a cell, in interquartile ranges from the median.
_FAR_CELL = 10.0
# A period is extreme if so many of its series jump by so many interquartile ranges.
_FAR_JUMP, _SHARE_OF_SERIES, _LEAST_SERIES = 5.0, 0.15, 3
_MOST_SHARE_OF_PERIODS = 0.1
_LEAST_COUNT = 20


def _deviations(values: Array) -> tuple[Array, Array]:
    """From each series' median, and its interquartile range: NaN where that says too little."""
    ordered, counts = np.sort(values, axis=0), (~np.isnan(values)).sum(0)
    rows = (np.array([[0.25], [0.5], [0.75]]) * np.maximum(counts - 1, 0)).round().astype(int)
    low, middle, high = np.take_along_axis(ordered, rows, 0)
    # A series that seldom moves, like a policy rate, has a range of nearly nothing.
    tails = (np.array([[0.1], [0.9]]) * np.maximum(counts - 1, 0)).round().astype(int)
    least = np.ptp(np.take_along_axis(ordered, tails, 0), axis=0) / 3
    width = np.maximum(high - low, least)
    usable = (counts >= _LEAST_COUNT) & (width > 1e-9 * np.fmax.reduce(np.abs(values)))
    return values - middle, np.where(usable, width, np.nan)


def far_cells(values: Array) -> Array:
    """Which cells lie far from the rest of their series."""
    deviations, width = _deviations(values)
    return np.abs(deviations) > _FAR_CELL * width


def extreme_periods(values: Array) -> Array:
    """Which periods have many series far from what their own previous value foretold."""
    (levels, width), (_, step_width) = _deviations(values), _deviations(np.diff(values, axis=0))
    ar = np.clip(np.nan_to_num(1 - 0.5 * (step_width / width) ** 2), 0, 1)
    levels[1:] -= np.where(ar > 0, ar * levels[:-1], 0.0)
    levels[0] = np.nan
    jumps, width = _deviations(levels)
    sizes = np.abs(jumps) / width
    n_far, n_seen = (sizes > _FAR_JUMP).sum(1), (~np.isnan(sizes)).sum(1)
    shares = np.where(n_far >= _LEAST_SERIES, n_far / np.maximum(n_seen, 1), 0.0)
    most = int(_MOST_SHARE_OF_PERIODS * len(values))
    return (shares >= _SHARE_OF_SERIES) & (shares > np.sort(shares)[-most - 1])
