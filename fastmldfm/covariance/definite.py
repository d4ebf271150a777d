"""Making a thresholded covariance positive definite, and factorising it."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import eigvalsh_tridiagonal
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from fastmldfm.core.memory import require_memory
from fastmldfm.covariance.sparse import Thresholded
from fastmldfm.kernels.jit import Array

# Limits on the smallest eigenvalue of a cluster's correlations: to need repair, and after it.
BROKEN_BELOW, REPAIRED_TO = 1e-3, 0.1
_DENSE_UP_TO = 1000
# From a random start, so many steps miss by more than this share of the spectrum's width with a
# probability near 1e-9 (Kuczyński and Woźniakowski 1992). Wider spectra need a factorisation.
_LANCZOS_STEPS, _LANCZOS_ERROR = 200, 0.005
_CLOSE_ENOUGH = 0.02


def correlations(kept: Thresholded) -> sparse.csr_array:
    """The same matrix at a unit diagonal."""
    deviations = np.sqrt(kept.variances)
    scaled = kept.covariances / deviations[kept.row] / deviations[kept.column]
    return Thresholded(np.ones(len(deviations)), kept.row, kept.column, scaled).to_csr()


def factorise(matrix: Any) -> Any:
    """LDL' in a fill-reducing order: with no pivoting, the diagonal of U is D."""
    return splu(sparse.csc_matrix(matrix), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})


def _exceeds(matrix: sparse.csr_array, level: float) -> bool:
    """Whether every eigenvalue is above ``level``, by Sylvester's law of inertia."""
    try:
        factors = factorise(matrix - level * sparse.identity(matrix.shape[0]))
    except RuntimeError:  # Exactly singular.
        return False
    return bool((factors.U.diagonal() > 0).all() and (factors.perm_r == factors.perm_c).all())


def _lanczos_extremes(block: sparse.csr_array) -> Array:
    """The ends of the spectrum, from inside, in a fixed number of steps."""
    vector, previous = np.random.default_rng(0).standard_normal(block.shape[0]), 0.0
    diagonal, beside = list[float](), list[float]()
    while len(diagonal) < _LANCZOS_STEPS and (length := np.linalg.norm(vector)) > 1e-10:
        current = vector / length
        vector = block @ current - length * previous
        diagonal.append(current @ vector)
        beside.append(float(length))
        vector, previous = vector - diagonal[-1] * current, current
    return np.array(eigvalsh_tridiagonal(diagonal, beside[1:]) if beside[1:] else diagonal)[[0, -1]]


def _lowest_eigenvalue(block: sparse.csr_array) -> float:
    """Exact for a small cluster. For a large one, a close lower bound."""
    size = block.shape[0]
    if size <= _DENSE_UP_TO:
        return float(np.linalg.eigvalsh(block.toarray())[0])
    # Links beyond a tree's can fill the factors in; this many series may become dense.
    dense = min(size, (block.nnz - size) / 2 - size + 1)
    require_memory(4.0 * dense**2, f"Factorising {size:,} linked series", "Raise the threshold.")
    estimate, highest = map(float, _lanczos_extremes(block))
    if (slack := _LANCZOS_ERROR * (highest - estimate)) <= _CLOSE_ENOUGH:
        return estimate - slack
    slack = _LANCZOS_ERROR
    while not _exceeds(block, estimate - slack):
        slack *= 4
    return estimate - slack


def shrinkage_needed(kept: Thresholded) -> Array:
    """For each series, the share to take off its covariances; the same within a linked cluster.

    Shrinking towards the diagonal keeps the variances and the zeros, which clipping eigenvalues
    would not.
    """
    matrix, shrinkage = correlations(kept), np.zeros(len(kept.variances))
    bounds = 2 - abs(matrix).sum(1)  # Gershgorin's circles clear most clusters at once.
    clusters = csgraph.connected_components(matrix, directed=False)[1]
    order = np.argsort(clusters, kind="stable")
    starts = np.searchsorted(clusters[order], np.arange(clusters.max() + 2))
    matrix = matrix[order][:, order]
    for cluster in np.unique(clusters[bounds < BROKEN_BELOW]):
        span = slice(starts[cluster], starts[cluster + 1])
        lowest = _lowest_eigenvalue(matrix[span, span])
        if lowest < BROKEN_BELOW:
            shrinkage[order[span]] = (REPAIRED_TO - lowest) / (1 - lowest)
    return shrinkage
