"""What the errors in the factors' autoregression add to the variance of a forecast."""

import numpy as np

from fastmldfm.forecasting.motion import Motion
from fastmldfm.kernels.jit import Array
from fastmldfm.kernels.measurement import Series

# Directions of the slopes' errors that matter less than this share of the most are dropped.
_NEGLIGIBLE = 1e-8


def slope_variances(
    motion: Motion, leverage: Array, n_sample: int, factors: Array, start: int, series: Series
) -> tuple[Array, Array]:
    """For each period from ``start`` on, the variance added to each series and to each factor.

    By the delta method. An error in the slopes acts in period t like a shock of the covariance
    Q x_t'Vx_t, and an error in the mean like one of Q/n. Unlike real shocks, these are correlated
    over time, so each independent direction of them is run through the autoregression.
    """
    r, p, n_ahead = series.n_factors, motion.n_lags, len(factors) - start
    past = np.vstack([np.zeros((p, r)), factors])
    regressors = np.array([past[t : t + p].ravel() for t in range(start, len(factors))])
    values, vectors = np.linalg.eigh(leverage)
    drive = regressors @ (vectors * np.sqrt(np.maximum(values, 0.0)))
    left, sizes, _ = np.linalg.svd(
        np.column_stack([drive, np.full(n_ahead, n_sample**-0.5)]), full_matrices=False
    )
    drive = (left * sizes)[:, sizes**2 > _NEGLIGIBLE * sizes[0] ** 2]
    root, depth = np.linalg.cholesky(motion.shocks), max(p, series.weights.shape[1])
    # The factors' responses to each direction and each shock in the latest periods, oldest first.
    recent = np.zeros((depth, r, drive.shape[1] * r))
    of_series, of_factors = np.empty((n_ahead, len(series.kind))), np.empty((n_ahead, r))
    pairs = series.kind[:, None, None], series.columns[:, :, None], series.columns[:, None, :]
    for h in range(n_ahead):
        response = motion.slopes @ recent[-p:].reshape(p * r, -1)
        response += (drive[h, :, None] * root[:, None, :]).reshape(r, -1)
        recent = np.concatenate([recent[1:], response[None]])
        summed = np.tensordot(series.weights, recent[::-1][: series.weights.shape[1]], 1)
        covariances = (summed @ summed.swapaxes(1, 2))[pairs]
        of_series[h] = np.einsum("ia,iab,ib->i", series.loadings, covariances, series.loadings)
        of_factors[h] = (response**2).sum(1)
    return of_series, of_factors
