"""Mahalanobis distances under many small matrices, for which LAPACK's calls cost most."""

import math

from fastmldfm.kernels.jit import Array, kernel


@kernel
def squared_distances(gaps: Array, matrices: Array, root: Array, out: Array) -> None:
    """``out[t] = gaps[t]' matrices[t]⁻¹ gaps[t]``, over the entries whose variance is not NaN.

    It is NaN where that part of the matrix is not positive definite. ``root`` is scratch for the
    Cholesky factor and, in one more row, for the gap that it whitens.
    """
    r = gaps.shape[1]
    for t in range(len(gaps)):
        matrix, out[t] = matrices[t], 0.0
        for b in range(r):
            known, scale = not math.isnan(matrix[b, b]), 0.0
            for a in range(b, r + 1):
                rest = matrix[a, b] if a < r else gaps[t, b]
                for c in range(b):
                    rest -= root[a, c] * root[b, c]
                if a == b:
                    scale = 1.0 / math.sqrt(rest) if rest > 0.0 else math.nan
                root[a, b] = rest * scale if known else 0.0
            out[t] += root[r, b] ** 2
