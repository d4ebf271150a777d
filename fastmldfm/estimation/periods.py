"""The cross-section of each period: Λ_t'Λ_t, and which factors it determines."""

import numpy as np

from fastmldfm.core.estimate import with_pattern
from fastmldfm.core.rows import Rows
from fastmldfm.core.structure import Structure
from fastmldfm.kernels import gamma
from fastmldfm.kernels.jit import Array, aligned_zeros
from fastmldfm.kernels.threads import count_workers, launch

_PARALLEL_FROM_CELLS = 20_000


def weighted_moments(
    loadings: gamma.Loadings, rows: Array, weights: Array, n_periods: int
) -> Array:
    """Σ_i weights_i rows_it² λ_i λ_i', by (time, factor, factor)."""
    r, width = loadings.values.shape[1], rows.shape[1]
    lower = aligned_zeros(r, r, width)
    n_workers = count_workers(width // 32 if rows.size > _PARALLEL_FROM_CELLS else 1)
    launch(
        gamma.add_diagonal, gamma.add_diagonal_parallel, n_workers, loadings, rows, weights, lower
    )
    moments = np.ascontiguousarray(lower[..., :n_periods].transpose(2, 0, 1))
    a, b = np.tril_indices(r, -1)
    moments[:, b, a] = moments[:, a, b]
    return moments


def observed_moments(
    loadings: Array, structure: Structure, rows: Rows, weights: Array | None = None
) -> Array:
    """Σ weights_i λ_i λ_i' over the series seen in each period; one matrix if there are no gaps."""
    if not rows.has_gaps:
        return ((loadings if weights is None else loadings * weights[:, None]).T @ loadings)[None]
    weights = np.ones(len(loadings)) if weights is None else weights
    return weighted_moments(with_pattern(loadings, structure), rows.mask, weights, rows.n_periods)


def _spectrum(normal: Array) -> tuple[Array, Array, Array]:
    """Eigenvalues (zero if negligible) and vectors at a unit diagonal, and the scales to it."""
    diagonal = np.einsum("taa->ta", normal)
    scales = 1.0 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    values, vectors = np.linalg.eigh(normal * scales[:, :, None] * scales[:, None, :])
    return np.where(values > 1e-10, values, 0.0), vectors, scales


def invert_periods(normal: Array) -> Array:
    """Each period's inverse; a generalised one where some factors are not determined."""
    values, vectors, scales = _spectrum(normal)
    vectors *= scales[:, :, None]
    inverted = np.divide(1.0, values, out=np.zeros_like(values), where=values > 0)
    return (vectors * inverted[:, None, :]) @ vectors.swapaxes(1, 2)


def known_factors(loadings: Array, structure: Structure, rows: Rows) -> Array:
    """Where, by (factor, time), the observed series determine a node and its ancestors."""
    layout = structure.layout
    values, vectors, _ = _spectrum(observed_moments(loadings, structure, rows))
    known = np.einsum("tab,tb->at", vectors**2, values == 0) < 1e-12
    for own, above in zip(layout.own, layout.ancestors, strict=True):
        known[own] = known[own].all(0) & known[above].all(0)
    return np.broadcast_to(known, (layout.n_factors, rows.n_periods)).copy()
