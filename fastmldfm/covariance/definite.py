"""Making a thresholded covariance positive definite, and factorising it."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import eigvalsh_tridiagonal
from scipy.sparse import csgraph
from scipy.sparse.linalg import spilu, splu

from fastmldfm.core.errors import InputError
from fastmldfm.core.memory import available_bytes, require_memory
from fastmldfm.covariance.sparse import Thresholded
from fastmldfm.kernels.fill import count_fill
from fastmldfm.kernels.jit import Array

# Limits on the smallest eigenvalue of a cluster's correlations: to need repair, and after it.
_BROKEN_BELOW, _REPAIRED_TO = 1e-3, 0.1
_DENSE_UP_TO = 1000
# From a random start, so many steps miss by more than this share of the spectrum's width with a
# probability near 1e-9 (Kuczyński and Woźniakowski 1992). Wider spectra need a factorisation.
_LANCZOS_STEPS, _LANCZOS_ERROR = 200, 0.005
_CLOSE_ENOUGH = 0.02
_ORDER = "MMD_AT_PLUS_A"
_NO_PIVOTS: dict[str, Any] = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
# An entry of L stands in L and U, whose arrays grow by half, and again in SciPy's copy of both.
_BYTES_PER_FILL, _BYTES_PER_ENTRY, _BYTES_PER_SERIES = 64, 80, 1024
# SuperLU counts in 32 bits.
_MOST_FILL = 2**29


def correlations(kept: Thresholded) -> sparse.csr_array:
    """The same matrix at a unit diagonal."""
    require_memory(
        _BYTES_PER_ENTRY * 2 * (len(kept.row) + len(kept.variances)),
        f"Working on {len(kept.row):,} covariances",
        "Raise the threshold.",
    )
    deviations = np.sqrt(kept.variances)
    scaled = kept.covariances / deviations[kept.row] / deviations[kept.column]
    return Thresholded(np.ones(len(deviations)), kept.row, kept.column, scaled).to_csr()


def _count_fill(matrix: sparse.csc_matrix, most: float) -> int:
    """The entries below the diagonal of L, or a number past ``most``."""
    # An incomplete factorisation that drops everything is SciPy's only way to the ordering.
    pattern = abs(matrix) + sparse.diags(np.ravel(abs(matrix).sum(0)) + 1)
    ordering = spilu(sparse.csc_matrix(pattern), 1e300, 1, permc_spec=_ORDER, **_NO_PIVOTS)
    order = np.argsort(ordering.perm_c)
    ordered = sparse.csr_array(matrix)[order][:, order]
    starts, columns = ordered.indptr.astype(np.intp), ordered.indices.astype(np.intp)
    return count_fill(starts, columns, int(most), *np.full((2, len(order)), -1))


def factorise(matrix: Any) -> Any:
    """LDL' in a fill-reducing order: with no pivoting, the diagonal of U is D."""
    size, job = matrix.shape[0], f"Factorising the links of {matrix.shape[0]:,} series"
    working = _BYTES_PER_ENTRY * matrix.nnz + _BYTES_PER_SERIES * size
    require_memory(working, job, "Raise the threshold.")
    matrix = sparse.csc_matrix(matrix)
    room = min((available_bytes() - working) / _BYTES_PER_FILL, _MOST_FILL)
    clusters = np.bincount(csgraph.connected_components(matrix, directed=False)[1]).astype(float)
    if clusters @ clusters / 2 > room and (fill := _count_fill(matrix, room)) > room:
        raise InputError(
            f"{job} fills in over {fill:,} entries, which need more than the "
            f"{(working + room * _BYTES_PER_FILL) / 2**30:,.2f} GiB of memory that can be had. "
            "Raise the threshold."
        )
    return splu(matrix, _ORDER, **_NO_PIVOTS)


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
        require_memory(24.0 * size**2, f"Checking {size:,} linked series", "Raise the threshold.")
        return float(np.linalg.eigvalsh(block.toarray())[0])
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
    for cluster in np.unique(clusters[bounds < _BROKEN_BELOW]):
        span = slice(starts[cluster], starts[cluster + 1])
        lowest = _lowest_eigenvalue(matrix[span, span])
        if lowest < _BROKEN_BELOW:
            shrinkage[order[span]] = (_REPAIRED_TO - lowest) / (1 - lowest)
    return shrinkage
