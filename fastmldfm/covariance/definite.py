"""Making a thresholded covariance positive definite, and factorising it."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from fastmldfm.core.memory import require_memory
from fastmldfm.covariance.sparse import Thresholded
from fastmldfm.kernels.jit import Array

# Limits on the smallest eigenvalue of a cluster's correlations: to need repair, and after it.
BROKEN_BELOW, REPAIRED_TO = 1e-3, 0.1
_DENSE_UP_TO = 1000
_BISECTIONS = 7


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


def _lowest_eigenvalue(block: sparse.csr_array, bound: float) -> float:
    """Exact for a small cluster. For a large one, a certain lower bound, raised from ``bound``."""
    size = block.shape[0]
    if size <= _DENSE_UP_TO:
        return float(np.linalg.eigvalsh(block.toarray())[0])
    # Links beyond a tree's can fill the factors in; this many series may become dense.
    dense = min(size, (block.nnz - size) / 2 - size + 1)
    require_memory(4.0 * dense**2, f"Factorising {size:,} linked series", "Raise the threshold.")
    if _exceeds(block, BROKEN_BELOW):
        return BROKEN_BELOW
    low, high = 1 - BROKEN_BELOW, 1 - bound
    for _ in range(_BISECTIONS):
        middle = np.sqrt(low * high)
        low, high = (low, middle) if _exceeds(block, 1 - middle) else (middle, high)
    return min(1 - high, 0.0)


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
        lowest = _lowest_eigenvalue(matrix[span, span], bounds[order[span]].min())
        if lowest < BROKEN_BELOW:
            shrinkage[order[span]] = (REPAIRED_TO - lowest) / (1 - lowest)
    return shrinkage
