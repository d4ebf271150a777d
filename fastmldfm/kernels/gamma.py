"""Γ = Λ'ΣΛ, the middle of the factors' sandwich variance, as ``gamma[factor, factor, period]``."""

from typing import NamedTuple

import numpy as np
from numba import prange

from fastmldfm.kernels.jit import LANES, Array, Index, kernel, parallel
from fastmldfm.kernels.products import add_product


class Loadings(NamedTuple):
    """Dense loadings. A series whose code is ``s`` uses ``columns[s, :n_columns[s]]``."""

    values: Array
    codes: Array
    columns: Array
    n_columns: Array


@kernel
def add_diagonal(
    worker: Index, n_workers: int, loadings: Loadings, rows: Array, weights: Array, gamma: Array
) -> None:
    """Add Σ_i weights_i rows_it² λ_i λ_i' to the lower half of Γ_t, for this worker's periods.

    With residuals and unit weights this is the HR estimator.
    """
    n_vectors = rows.shape[1] // LANES
    first = n_vectors * worker // n_workers * LANES
    last = n_vectors * (worker + 1) // n_workers * LANES
    for i in range(len(rows)):
        s, row, loading = loadings.codes[i], rows[i][first:last], loadings.values[i]
        for p in range(loadings.n_columns[s]):
            for q in range(p + 1):
                a, b = loadings.columns[s, p], loadings.columns[s, q]
                add_product(gamma[a, b][first:last], weights[i] * loading[a] * loading[b], row, row)


@parallel
def add_diagonal_parallel(
    n_workers: int, loadings: Loadings, rows: Array, weights: Array, gamma: Array
) -> None:
    """Share the periods of :func:`add_diagonal` among threads."""
    for worker in prange(n_workers):
        add_diagonal(np.intp(worker), n_workers, loadings, rows, weights, gamma)


@kernel
def add_pairs(
    loadings: Loadings, series: Array, covariances: Array, mask: Array, gamma: Array
) -> None:
    """Add σ_ij λ_i λ_j' for each pair, in the periods that have both series.

    A complete panel has no ``mask`` rows, and one period in ``gamma``.
    """
    for pair in range(len(series)):
        i, j = series[pair, 0], series[pair, 1]
        s, u = loadings.codes[i], loadings.codes[j]
        for p in range(loadings.n_columns[s]):
            for q in range(loadings.n_columns[u]):
                a, b = loadings.columns[s, p], loadings.columns[u, q]
                weight = covariances[pair] * loadings.values[i, a] * loadings.values[j, b]
                if len(mask):
                    add_product(gamma[a, b], weight, mask[i], mask[j])
                else:
                    gamma[a, b, 0] += weight
