"""Each series' regression on its factors: a Newey-West covariance that holds in short samples.

The plain sum is too small three times over. Residuals lack the share h_t of a period's variance
that is its leverage, Bartlett's weights cut the autocovariances off, and fitting the loadings
makes the rest negative. The first is undone cell by cell (MacKinnon and White 1985). The others
are undone by the ratio of the true variance to the expected sum, if the noise were AR(1), as Bell
and McCaffrey (2002) do for clusters.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from fastmldfm.core.estimate import Estimate
from fastmldfm.kernels.autoregression import autoregress
from fastmldfm.kernels.jit import Array, aligned_zeros, pad, padded
from fastmldfm.kernels.series import lagged_products

_COEFFICIENTS = np.array([-0.6, -0.3, 0.0, 0.3, 0.5, 0.65, 0.8, 0.88, 0.94])
_MOST_LEVERAGE = 0.95
_BATCH_CELLS = 2**18


class Regressed(NamedTuple):
    """For some series of a group, the covariance of their coefficients on ``regressors``.

    Those are by (regressor, time): the group's factors, and last a constant if the data were
    centred. ``freedom`` holds each coefficient's degrees of freedom.
    """

    group: int
    series: Array
    regressors: Array
    covariances: Array
    freedom: Array


class _Expected(NamedTuple):
    """For each of ``_COEFFICIENTS``: the residuals' autocorrelation, and the ratios to apply."""

    autocorrelations: Array
    ratios: Array


def _bartlett(n_lags: int) -> Array:
    """Weights by lag, with each lag but the first counted for both of its signs."""
    return np.r_[1.0, 2 * (1 - np.arange(1, n_lags + 1) / (n_lags + 1))]


def _times_correlations(columns: Array, phi: float) -> Array:
    """Σ_s φ^|t−s| ``columns[s]``: a recursion from each end."""
    total, order = -columns, np.arange(len(columns))
    for way in (order, order[::-1].copy()):
        running = np.ascontiguousarray(columns) / np.sqrt(1 - phi**2)
        running[way[0]] = columns[way[0]]
        autoregress(running, way, phi)
        total = total + running
    return total


def _expected(x: Array, weights: Array, n_lags: int) -> _Expected:
    """From the bands of M Σ M, for regressors ``x`` and M = I − ``x @ weights.T``."""
    n_periods, rows = len(x), np.ascontiguousarray(x.T)
    spread = np.array([_times_correlations(weights, phi) for phi in _COEFFICIENTS])
    true = weights.T @ spread
    # M Σ M = Σ − x u' − u x'.
    u = np.ascontiguousarray((spread - x @ true / 2).transpose(2, 0, 1))
    scores = weights / np.sqrt(1 - np.minimum((x * weights).sum(1), _MOST_LEVERAGE))[:, None]
    sums, traces = np.zeros((len(true), x.shape[1])), []
    for lag, weight in enumerate(_bartlett(n_lags)):
        early = slice(n_periods - lag)
        band = _COEFFICIENTS[:, None] ** lag - np.einsum("apt,at->pt", u[..., early], rows[:, lag:])
        band -= np.einsum("apt,at->pt", u[..., lag:], rows[:, early])
        sums += weight * band @ (scores[lag:] * scores[early])
        traces.append(band.sum(1))
    ratios = np.einsum("paa->pa", true) / np.maximum(sums, 1e-3 * np.einsum("paa->pa", true))
    return _Expected(np.maximum.accumulate(traces[min(n_lags, 1)] / traces[0]), ratios)


def _autocorrelations(estimate: Estimate, calming: Array) -> Array:
    """Each series' at lag one, shrunk towards their mean as far as sampling error explains."""
    rows = estimate.residuals
    found, pairs = np.zeros(len(rows.values)), np.full(len(rows.values), rows.n_periods - 1.0)
    if rows.has_gaps:
        pairs = np.einsum("it,it->i", rows.mask[:, 1:], rows.mask[:, :-1])
    for members, weights in zip(estimate.structure.members, calming, strict=True):
        block = rows.of_group(members)[:, : rows.n_periods]
        lagged = np.einsum("it,it,t->i", block[:, 1:], block[:, :-1], weights[1:] * weights[:-1])
        found[members] = lagged / (np.einsum("it,it,t->i", block, block, weights**2) + 1e-300)
    found = np.clip(found * (rows.counts - 1) / np.maximum(pairs, 1), -1, 1)
    if not pairs.any():
        return found
    mean = np.average(found, weights=pairs)
    error = max(1 - mean**2, 0.05) / np.maximum(pairs, 1e-9)
    spread = max(np.average((found - mean) ** 2 - error, weights=pairs), 0.0)
    return mean + (found - mean) * spread / (spread + error)


def _freedom(weights: Array, volatility: Array, n_lags: int) -> Array:
    """Satterthwaite's, for each coefficient. They are few if a few periods decide it."""
    shares = weights**2 * volatility[:, None]
    shares /= shares.sum(0) + 1e-300
    squares = (shares**2).sum(0)
    for lag, weight in enumerate(_bartlett(n_lags)[1:], 1):
        squares += weight**2 / 2 * (shares[lag:] * shares[:-lag]).sum(0)
    return 1 / (squares + 1e-300)


def _sums(x: Array, residuals: Array, mask: Array | None, n_lags: int) -> Array:
    """(X'X)⁻¹ Ω_i (X'X)⁻¹ for each series, over the periods that it has."""
    (n_periods, k), width = x.shape, padded(len(x))
    products = (x[:, :, None] * x[:, None]).reshape(-1, k * k)
    moments = (products.sum(0) if mask is None else mask @ products).reshape(-1, k, k)
    bread = np.linalg.inv(moments + 1e-10 * np.eye(k))
    leverage = np.minimum(bread.reshape(-1, k * k) @ products.T, _MOST_LEVERAGE)
    scaled, meat = aligned_zeros(len(residuals), width), np.empty((len(residuals), k, k))
    np.divide(residuals, np.sqrt(1 - leverage), out=scaled[:, :n_periods])
    scratch = aligned_zeros(k, width + padded(n_lags)), aligned_zeros(width)
    lagged_products(scaled, pad(x.T), _bartlett(n_lags), meat, *scratch)
    return bread @ ((meat + meat.swapaxes(1, 2)) / 2) @ bread


def regressions(estimate: Estimate, volatility: Array, n_lags: int) -> Iterator[Regressed]:
    """Every series, a batch at a time, for noise of this ``volatility`` by (group, time)."""
    rows, structure = estimate.residuals, estimate.structure
    n_periods, batch = rows.n_periods, max(_BATCH_CELLS // rows.n_periods, 1)
    autocorrelations = _autocorrelations(estimate, volatility**-0.5)
    for s, members in enumerate(structure.members):
        columns = structure.layout.of_group(s)
        known: Any = estimate.known[columns].all(0)
        regressors = estimate.padded_factors[columns, :n_periods]
        regressors = np.vstack([regressors, np.ones((int(estimate.centered), n_periods))])
        if not len(regressors):
            continue
        x = regressors.T * known[:, None]
        weights = x @ np.linalg.pinv(x.T @ x, hermitian=True)
        expected, freedom = _expected(x, weights, n_lags), _freedom(weights, volatility[s], n_lags)
        for first in range(0, len(members), batch):
            series = members[first : first + batch]
            mask = rows.mask[series, :n_periods] * known if rows.has_gaps else None
            covariances = _sums(x, rows.values[series, :n_periods], mask, n_lags)
            # No lags means that the noise is taken to have no memory.
            ratios = np.ones((len(series), len(regressors)))
            for a in range(len(regressors) if n_lags else 0):
                logs = np.log(expected.ratios[:, a])
                ratios[:, a] = np.exp(
                    np.interp(autocorrelations[series], expected.autocorrelations, logs)
                )
            counts = np.full(len(series), n_periods) if mask is None else mask.sum(1)
            covariances *= np.sqrt(ratios[:, :, None] * ratios[:, None, :])
            left = np.minimum(freedom * counts[:, None] / known.sum(), counts[:, None] - x.shape[1])
            yield Regressed(s, series, regressors, covariances, np.maximum(left, 1.0))
