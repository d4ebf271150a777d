"""Clusters of series that move together once the global factor is out."""

import numpy as np
from scipy import linalg

from fastmldfm.kernels.jit import Array

_MOST_CLUSTERS, _SERIES_PER_CLUSTER = 40, 10
_MOST_STEPS = 10


def _leading_components(rows: Array, most: int) -> tuple[Array, Array]:
    """The largest eigenvalues of ``rows @ rows.T`` and their vectors, from the smaller Gram."""
    wide = len(rows) > rows.shape[1]
    gram = rows.T @ rows if wide else rows @ rows.T
    span = max(len(gram) - most, 0), len(gram) - 1
    values, vectors = linalg.eigh(gram, subset_by_index=span, overwrite_a=True, check_finite=False)
    values, vectors = np.maximum(values[::-1], 1e-12), vectors[:, ::-1]
    return values, rows @ (vectors / np.sqrt(values)) if wide else vectors


def _directions(points: Array) -> Array:
    """Scale the rows to unit length, in place."""
    points /= np.maximum(np.sqrt(np.einsum("ik,ik->i", points, points)), 1e-150)[:, None]
    return points


def find_clusters(residuals: Array, n_effective: float) -> Array:
    """A cluster for each row of time-weighted residuals, which it overwrites; the largest is 0.

    There is one more cluster than there are eigenvalues above pure noise's edge, (1 + √(N/T))².
    Spherical k-means on those components starts from the series that a pivoted QR picks, so no
    random draw and no order of the series decides.
    """
    n_series = len(residuals)
    if (most := min(n_series // _SERIES_PER_CLUSTER, _MOST_CLUSTERS)) < 2:
        return np.zeros(n_series, np.intp)
    values, vectors = _leading_components(_directions(residuals), most)
    count = min(int((values > (1 + np.sqrt(n_series / n_effective)) ** 2).sum()) + 1, len(values))
    points = _directions(vectors[:, :count] * np.sqrt(values[:count]))
    centres = points[linalg.qr(vectors[:, :count].T, pivoting=True, mode="r")[1][:count]]
    codes = np.full(n_series, -1)
    for _ in range(_MOST_STEPS):
        previous, codes = codes, (points @ centres.T).argmax(1)
        if np.array_equal(previous, codes):
            break
        centres = _directions(np.eye(count)[codes].T @ points)
    return np.argsort(np.argsort(-np.bincount(codes), kind="stable"))[codes]
