"""The Kalman filter and smoother, in information form, on plain arrays."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from fastmldfm.core.errors import InputError
from fastmldfm.core.memory import require_memory
from fastmldfm.forecasting.motion import Motion
from fastmldfm.kernels import measurement, skyline
from fastmldfm.kernels.jit import LANES, Array, aligned_zeros, padded
from fastmldfm.kernels.measurement import Cells, Series
from fastmldfm.kernels.skyline import Skyline

_WORK_PER_SLICE = 5e8
_WORK_PER_CELL = 200


def cells_of(values: Array) -> Cells:
    """A (time, series) table, with each cell's observed neighbours."""
    n_periods, seen = len(values), ~np.isnan(values)
    periods = np.arange(n_periods, dtype=np.int32)[:, None]
    before, after = np.full((2, *values.shape), -1, np.int32)
    before[1:] = np.maximum.accumulate(np.where(seen, periods, -1)[:-1])
    following = np.minimum.accumulate(np.where(seen, periods, n_periods)[:0:-1])[::-1]
    after[:-1] = np.where(following < n_periods, following, -1)
    return Cells(np.ascontiguousarray(values), before, after)


def presample(series: Series) -> int:
    """How many empty periods a table must start with, for its slow series to look back on."""
    return series.weights.shape[1] - 1


def _slices(work: Array, start: int = 0) -> list[tuple[int, int]]:
    """Ranges that each take well under a second, so that Ctrl-C gets through."""
    cuts = np.flatnonzero(np.diff(np.cumsum(work[start:]) // _WORK_PER_SLICE)) + start + 1
    return list(pairwise([start, *cuts.tolist(), len(work)]))


def period_slices(cells: Cells, start: int = 0) -> Iterator[tuple[int, int]]:
    """Slices of a pass over the cells."""
    n_periods, n_series = cells.values.shape
    step = max(1, int(_WORK_PER_SLICE / _WORK_PER_CELL / n_series))
    return ((t, min(t + step, n_periods)) for t in range(start, n_periods, step))


def empty_skyline(first: Array) -> Skyline:
    """A matrix of zeros whose rows start at these columns."""
    rows = np.arange(len(first))
    starts = first // LANES * LANES
    ends = np.cumsum((rows // LANES + 1) * LANES - starts)
    require_memory(
        16.0 * ends[-1],
        "Smoothing these factors",
        "Use fewer factors, lags or steps, or drop persistent series with very long gaps.",
    )
    last = rows.copy()
    np.maximum.at(last, first, rows)
    base = np.concatenate([[0], ends[:-1]]) - starts
    return Skyline(aligned_zeros(int(ends[-1])), base, first, np.maximum.accumulate(last))


def _row_slices(matrix: Skyline) -> list[tuple[int, int]]:
    return _slices((np.arange(len(matrix.first)) - matrix.first + 1.0) ** 2)


def _scratch(series: Series) -> tuple[Array, Array]:
    size = 3 * series.weights.shape[1] * series.columns.shape[1] + 1
    return np.zeros(size, np.intp), np.zeros(size)


@dataclass(frozen=True)
class Smoothed:
    """The factors' path given some cells: its mean, and its precision's LDL'."""

    cells: Cells
    series: Series
    lower: Skyline
    inverse_pivots: Array
    path: Array

    @property
    def factors(self) -> Array:
        """The mean by (time, factor)."""
        return self.path[: len(self.inverse_pivots)].reshape(-1, self.series.n_factors)

    def covariance(self, for_gaps: bool = False) -> Skyline:
        """The covariances that the observed cells' equations involve, and if asked, the gaps'."""
        first = self.lower.first.copy()
        if for_gaps:
            start, scratch = presample(self.series), _scratch(self.series)
            measurement.widen(start, self.cells, self.series, True, first, *scratch)
        inverse, row = empty_skyline(first), aligned_zeros(len(self.path))
        for start, stop in reversed(_row_slices(inverse)):
            skyline.invert_rows(start, stop, self.lower, self.inverse_pivots, inverse, row)
        return inverse

    def predictions(self, errors: Array) -> tuple[Array, Array, Array]:
        """Every cell's mean and variance, and the factors' variances.

        ``errors`` is the covariance of each series' (intercept, loadings, ρ).
        """
        covariance, scratch = self.covariance(for_gaps=True), _scratch(self.series)
        out = np.zeros((2, *self.cells.values.shape))
        out[0] = self.cells.values
        for start, stop in period_slices(self.cells, presample(self.series)):
            measurement.fill_gaps(
                start, stop, self.cells, self.series, self.path, covariance, errors, out, *scratch
            )
        diagonal = covariance.values[covariance.base + np.arange(len(covariance.base))]
        return out[0], out[1], diagonal.reshape(self.factors.shape)

    def weights(self, t: int, i: int) -> Array:
        """The weight of each observed cell in the mean of cell (t, i), by (time, series)."""
        cells, weights = self.cells, np.zeros(self.cells.values.shape)
        if not np.isnan(cells.values[t, i]):
            weights[t, i] = 1.0
            return weights
        index, row = _scratch(self.series)
        n, alpha, beta, _ = measurement.equation(cells, self.series, t, i, index, row)
        weights[cells.before[t, i], i] += alpha
        weights[cells.after[t, i], i] += beta
        direction = aligned_zeros(len(self.path))
        np.add.at(direction, index[:n], row[:n])
        skyline.substitute(self.lower, self.inverse_pivots, direction)
        measurement.pull_back(cells, self.series, direction, weights, index, row)
        return weights


def smooth(cells: Cells, series: Series, motion: Motion) -> Smoothed:
    """Condition stationary factors on a table of at least as many periods as they have lags."""
    n_periods, r, n_lags = len(cells.values), series.n_factors, motion.n_lags
    first = np.repeat(np.maximum(np.arange(n_periods) - n_lags, 0) * r, r)
    scratch = _scratch(series)
    measurement.widen(presample(series), cells, series, False, first, *scratch)
    precision = empty_skyline(first)
    skyline.add_blocks(precision, motion.initial_precision, r, 1)
    skyline.add_blocks(precision, motion.step_precision, r, n_periods - n_lags)
    path, row = aligned_zeros(2, padded(len(first)))
    for start, stop in period_slices(cells):
        measurement.add_information(start, stop, cells, series, precision, path, *scratch)
    inverse_pivots = np.zeros(len(first))
    for start, stop in _row_slices(precision):
        skyline.eliminate(start, stop, precision, inverse_pivots, row)
    if not (np.isfinite(inverse_pivots) & (inverse_pivots > 0)).all():
        raise InputError(
            "The factors are too nearly collinear, or too nearly free of shocks, to be smoothed. "
            "Ask for fewer factors or lags, or difference series that trend."
        )
    skyline.substitute(precision, inverse_pivots, path)
    return Smoothed(cells, series, precision, inverse_pivots, path)
