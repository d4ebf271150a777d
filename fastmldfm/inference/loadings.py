"""Bands for the loadings: Bai's (2003, theorem 2) for the paper's methods, and calibrated ones."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from fastmldfm.core.estimate import Estimate
from fastmldfm.inference.calibrated import Calibration
from fastmldfm.inference.robust import regressions
from fastmldfm.kernels.jit import Array, aligned_zeros, pad
from fastmldfm.kernels.series import newey_west

# Below this correlation the factor is mostly noise, and dividing by it would only add more.
_LEAST_CORRELATION = 0.5
_MOST_OWN_NOISE = 0.75


class LoadingBands(NamedTuple):
    """By (series, factor): the middle of each band, its standard error, and half its width."""

    centres: Array
    errors: Array
    halves: Array


def default_lags(n_periods: int) -> int:
    """The usual rule, 4 (T/100)^(2/9)."""
    return int(4 * (n_periods / 100) ** (2 / 9))


def t_quantiles(freedom: Array, level: float) -> Array:
    """Student's two-sided quantiles, interpolated in 1/ν, since each takes a microsecond."""
    grid = np.linspace(0, 1, 101)
    table = np.r_[ndtri((1 + level) / 2), stdtrit(1 / grid[1:], (1 + level) / 2)]
    return np.exp(np.interp(1 / freedom, grid, np.log(table)))


def plain_bands(estimate: Estimate, n_lags: int, level: float) -> LoadingBands:
    """Newey and West's (1987) errors, around the estimates.

    Weighting ``n_lags`` autocovariances leaves about 3n / (2 (n_lags + 1)) degrees of freedom,
    and estimating the loadings takes (n_lags + 1) / n of the variance away.
    """
    rows, structure = estimate.residuals, estimate.structure
    layout, factors = structure.layout, estimate.padded_factors
    r, k = layout.n_factors, layout.columns.shape[1] + estimate.intercepts
    if estimate.intercepts:
        factors = pad(np.vstack([factors[:, : rows.n_periods], np.ones(rows.n_periods)]))
    variances = np.zeros((len(rows.values), len(factors)))
    scratch = aligned_zeros(rows.values.shape[1] + n_lags), np.zeros((k + 1, k))
    for s, members in enumerate(structure.members):
        columns = np.append(layout.of_group(s), r) if estimate.intercepts else layout.of_group(s)
        newey_west(rows.values, rows.seen, members, factors, columns, n_lags, variances, *scratch)
    counts = rows.counts
    free = np.maximum(counts - layout.n_columns[structure.codes] - estimate.centered - n_lags, 1)
    errors = np.sqrt(np.maximum(variances[:, :r], 0.0) * (counts / free)[:, None])
    distinct, position = np.unique(
        np.minimum(1.5 * counts / (n_lags + 1), free), return_inverse=True
    )
    halves = errors * stdtrit(distinct, (1 + level) / 2)[position, None]
    return LoadingBands(estimate.loadings, errors, halves)


def calibrated_bands(calibration: Calibration, n_lags: int, level: float) -> LoadingBands:
    """λ̂_i = g_i (ρ λ_i + noise), so the band lies around λ̂_i / (g_i ρ).

    The series' own noise is in the factor that it is regressed on, which gives the gain
    g_i = 1 / (1 − σ_i² P). The other series' noise is there too, which gives the correlation ρ.
    """
    sandwich, estimate = calibration.sandwich, calibration.sandwich.estimate
    rows, structure, volatility = estimate.residuals, estimate.structure, calibration.volatility
    variances = calibration.model.deviations**2 * volatility.by_group.mean(1)[structure.codes]
    rho = np.sqrt(np.maximum(1 - calibration.noise_share, _LEAST_CORRELATION**2))
    own = np.minimum(variances[:, None] * calibration.absorbed.inverse.diagonal(), _MOST_OWN_NOISE)
    centres = estimate.loadings * (1 - own) / rho
    sampling, others = np.zeros((2, *centres.shape))
    freedom = np.ones(centres.shape)
    swings = calibration.swings(calibration.modes.paths)
    for s, series, _, covariances, left in regressions(estimate, volatility.by_group, n_lags):
        columns = structure.layout.of_group(s)
        cell, k = (series[:, None], columns), len(columns)
        sampling[cell], freedom[cell] = np.einsum("iaa->ia", covariances)[:, :k], left[:, :k]
        # A factor that turns towards a left-out one takes on the series' loading on that.
        block = rows.values[series, : rows.n_periods] / rows.counts[series, None]
        for a in columns:
            others[series, a] = ((block @ swings[:, a]) ** 2).sum(1)
    sampling /= np.maximum(1 - sandwich.leverage, 0.1)[:, None] * rho**2
    others += (centres * np.maximum(1 - calibration.correlation / rho, 0)) ** 2
    halves = np.sqrt(
        t_quantiles(freedom, level) ** 2 * sampling + ndtri((1 + level) / 2) ** 2 * others
    )
    return LoadingBands(centres, np.sqrt(sampling + others), halves)
