"""Bands for the loadings: Bai's (2003, theorem 2) for the paper's methods, and calibrated ones."""

from functools import lru_cache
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
_RECIPROCALS = np.linspace(0, 1, 101)


class LoadingBands(NamedTuple):
    """By (series, factor): the middle of each band, its standard error, and half its width."""

    centres: Array
    errors: Array
    halves: Array


def default_lags(n_periods: int) -> int:
    """The usual rule, 4 (T/100)^(2/9)."""
    return int(4 * (n_periods / 100) ** (2 / 9))


@lru_cache(maxsize=8)
def _log_quantiles(level: float) -> Array:
    return np.log(np.r_[ndtri((1 + level) / 2), stdtrit(1 / _RECIPROCALS[1:], (1 + level) / 2)])


def t_quantiles(freedom: Array, level: float) -> Array:
    """Student's two-sided quantiles for ν ≥ 1, interpolated in 1/ν, since exact ones are slow."""
    return np.exp(np.interp(1 / freedom, _RECIPROCALS, _log_quantiles(level)))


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
    turned = np.maximum(1 - calibration.correlation / rho, 0.0)
    inverse, swinging = (
        calibration.absorbed.inverse.diagonal(),
        np.count_nonzero(calibration.swings.any(0), 1),
    )
    bands, z = (
        LoadingBands(*(np.zeros(estimate.loadings.shape) for _ in range(3))),
        ndtri((1 + level) / 2),
    )
    for s, series, _, covariances, freedom in regressions(estimate, volatility.by_group, n_lags):
        columns = structure.layout.of_group(s)
        cell, k = (series[:, None], columns), len(columns)
        own = np.minimum(variances[series, None] * inverse[columns], _MOST_OWN_NOISE)
        bands.centres[cell] = centres = estimate.loadings[cell] * (1 - own) / rho[columns]
        sampling = np.maximum(np.einsum("iaa->ia", covariances)[:, :k], 0.0) / rho[columns] ** 2
        sampling /= np.maximum(1 - sandwich.leverage[series, None], 0.1)
        # A factor that turns towards a left-out one takes on the series' loading on that.
        others = (centres * turned[columns]) ** 2
        block = rows.values[series, : rows.n_periods]
        for p in np.flatnonzero(swinging[columns]):
            taken_on = block @ calibration.swings[:, columns[p]] / rows.counts[series, None]
            others[:, p] += (taken_on**2).sum(1)
        bands.errors[cell] = np.sqrt(sampling + others)
        bands.halves[cell] = np.sqrt(
            t_quantiles(freedom[:, :k], level) ** 2 * sampling + z**2 * others
        )
    return bands
