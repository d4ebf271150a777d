"""Estimating the dynamics on plain arrays: two steps from the fitted factors, then EM."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fastmldfm.forecasting import equations
from fastmldfm.forecasting.equations import Equations, Links
from fastmldfm.forecasting.motion import Regression, choose_order, regress
from fastmldfm.forecasting.smoother import cells_of, empty_skyline, presample, smooth
from fastmldfm.kernels.jit import Array
from fastmldfm.kernels.measurement import Series
from fastmldfm.kernels.skyline import sum_blocks


class Stretch(NamedTuple):
    """Successive periods of the panel and its fitted factors, after an empty presample."""

    values: Array
    factors: Array


class Learned(NamedTuple):
    """The series' equations, the factors' regression, and the periods that it rests on."""

    equations: Equations
    regression: Regression
    n_periods: int


def _windows(factors: Array, n_lags: int) -> Array:
    width = factors.shape[1] * (n_lags + 1)
    if factors.size < width:
        return np.empty((0, width))
    return sliding_window_view(factors.ravel(), width)[:: factors.shape[1]]


def _fitted_moments(factors: Sequence[Array], n_lags: int) -> tuple[Array, int]:
    """Each entry from the windows where both its factors are known."""
    windows = np.vstack([_windows(some, n_lags) for some in factors])
    known, filled = np.isfinite(windows).astype(float), np.nan_to_num(windows)
    moments = filled.T @ filled
    if not known.all():
        values, vectors = np.linalg.eigh(moments * len(windows) / np.maximum(known.T @ known, 1))
        moments = (vectors * np.abs(values)) @ vectors.T
    return moments, len(windows)


def _interpolated(factors: Array) -> Array:
    filled, periods = np.nan_to_num(factors), np.arange(len(factors))
    for a, known in enumerate(np.isfinite(factors).T):
        if known.any():
            filled[:, a] = np.interp(periods, periods[known], factors[known, a])
    return filled


def _two_steps(
    stretches: Sequence[Stretch],
    linked: Links,
    series: Series,
    n_lags: int,
    choose: bool,
    pooling: float,
) -> Learned:
    """Take the fitted factors as known (Doz, Giannone and Reichlin 2011)."""
    r, skip = series.n_factors, presample(series)
    factors = [stretch.factors[skip:] for stretch in stretches]
    if choose:
        n_lags = choose_order(*_fitted_moments(factors, n_lags), r)
    moments, n = _fitted_moments(factors, n_lags)
    paths = [_interpolated(stretch.factors).ravel() for stretch in stretches]
    certain = [empty_skyline(np.arange(len(path))) for path in paths]
    found = equations.estimate(linked, linked.moments(series, paths, certain), series, 3, pooling)
    return Learned(found, regress(moments, n, r), n)


def _em_step(linked: Links, learned: Learned, pooling: float) -> Learned:
    """Smooth the factors, then estimate again from their expected moments."""
    series, intercept = learned.equations.series, learned.equations.intercept
    motion, r, skip = learned.regression.motion, series.n_factors, presample(series)
    size = r * (motion.n_lags + 1)
    spread, moments = np.zeros((2, size, size))
    paths, covariances = [], []
    for cells in linked.stretches:
        smoothed = smooth(cells._replace(values=cells.values - intercept), series, motion)
        paths.append(smoothed.path)
        covariances.append(smoothed.covariance())
        windows = _windows(smoothed.factors[skip:], motion.n_lags)
        moments += windows.T @ windows
        sum_blocks(covariances[-1], skip * r, r, len(windows), spread)
    moments += spread + np.tril(spread, -1).T
    # The likelihood leaves the factors' sizes free, and the priors take them to be one.
    sizes = np.sqrt(np.diag(moments)[-r:] / learned.n_periods)
    xx, yx, yy = linked.moments(series, paths, covariances)
    units = np.tile(np.column_stack([np.ones(len(intercept)), sizes[series.columns]]), 2)
    units = units[linked.owner]
    sums = xx / units[:, :, None] / units[:, None, :], yx / units[:, None, :], yy
    sizes = np.tile(sizes, motion.n_lags + 1)
    tightness = learned.regression.tightness
    regression = regress(moments / np.outer(sizes, sizes), learned.n_periods, r, tightness)
    return Learned(
        equations.estimate(linked, sums, series, 1, pooling), regression, learned.n_periods
    )


def learn(
    stretches: Sequence[Stretch],
    series: Series,
    n_lags: int,
    choose: bool,
    em_steps: int,
    pooling: float,
) -> Learned:
    """Estimate from independent stretches. With ``choose``, ``n_lags`` is the most to try."""
    linked = Links([cells_of(stretch.values) for stretch in stretches], series)
    learned = _two_steps(stretches, linked, series, n_lags, choose, pooling)
    for _ in range(em_steps):
        learned = _em_step(linked, learned, pooling)
    return learned
