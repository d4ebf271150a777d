"""The cross-section of each period: Λ_t'Λ_t, and which factors it determines."""

from typing import NamedTuple

import numpy as np

from fastmldfm.core.estimate import with_pattern
from fastmldfm.core.rows import Rows
from fastmldfm.core.structure import Layout, Structure
from fastmldfm.kernels import gamma
from fastmldfm.kernels.jit import Array, aligned_zeros
from fastmldfm.kernels.threads import count_workers, launch

_PARALLEL_FROM_CELLS = 20_000
# A period is thin if its noise has this many times the variance of the best tenth's.
_THIN = 4.0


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
    moments = lower[..., :n_periods].transpose(2, 0, 1)
    return np.ascontiguousarray(np.where(np.tri(r, dtype=bool), moments, moments.swapaxes(1, 2)))


def observed_moments(
    loadings: Array, structure: Structure, rows: Rows, weights: Array | None = None
) -> Array:
    """Σ weights_i λ_i λ_i' over the series seen in each period; one matrix if there are no gaps."""
    if not rows.has_gaps:
        return ((loadings if weights is None else loadings * weights[:, None]).T @ loadings)[None]
    weights = np.ones(len(loadings)) if weights is None else weights
    return weighted_moments(with_pattern(loadings, structure), rows.mask, weights, rows.n_periods)


class _Spectrum(NamedTuple):
    """Eigenvalues (zero if negligible) and vectors at a unit diagonal, and the scales to it."""

    values: Array
    vectors: Array
    scales: Array

    @classmethod
    def of(cls, normal: Array) -> "_Spectrum":
        diagonal = np.einsum("taa->ta", normal)
        scales = 1.0 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
        values, vectors = np.linalg.eigh(normal * scales[:, :, None] * scales[:, None, :])
        return cls(np.where(values > 1e-10, values, 0.0), vectors, scales)

    def inverse(self) -> Array:
        values, vectors = self.values, self.vectors * self.scales[:, :, None]
        inverted = np.divide(1.0, values, out=np.zeros_like(values), where=values > 0)
        return (vectors * inverted[:, None, :]) @ vectors.swapaxes(1, 2)

    def determined(self) -> Array:
        return np.einsum("tab,tb->at", self.vectors**2, self.values == 0) < 1e-12


def invert_periods(normal: Array) -> Array:
    """Each period's inverse; a generalised one where some factors are not determined."""
    return _Spectrum.of(normal).inverse()


def _by_node(known: Array, layout: Layout) -> Array:
    """A node is known whole or not at all, and only where its ancestors are."""
    for own, above in zip(layout.own, layout.ancestors, strict=True):
        known[own] = known[own].all(0) & known[above].all(0)
    return known


def known_factors(loadings: Array, structure: Structure, rows: Rows) -> Array:
    """Where, by (factor, time), the observed series determine a node and its ancestors."""
    determined = _Spectrum.of(observed_moments(loadings, structure, rows)).determined()
    known = _by_node(determined, structure.layout)
    return np.broadcast_to(known, (len(known), rows.n_periods)).copy()


def _leverages(loadings: Array, inverse: Array, structure: Structure, rows: Rows) -> Array:
    """How many of each series' observations went into the factors."""
    used = np.zeros(len(loadings))
    for s, members in enumerate(structure.members):
        columns = structure.layout.of_group(s)
        own = loadings[members[:, None], columns]
        by_period = inverse[:, columns[:, None], columns].reshape(rows.n_periods, -1)
        sums = (rows.mask[members, : rows.n_periods] @ by_period).reshape(*own.shape, len(columns))
        used[members] = np.einsum("ia,iab,ib->i", own, sums, own)
    return used


def pinned_factors(
    factors: Array, loadings: Array, residual_squares: Array, structure: Structure, rows: Rows
) -> Array:
    """Where a node is determined, less the thin periods whose estimate is more noise than factor.

    There, the factor's mean is a better guess than its estimate, which may be huge.
    """
    spectrum = _Spectrum.of(observed_moments(loadings, structure, rows))
    pinned, inverse = spectrum.determined(), spectrum.inverse()
    freedom = np.maximum(rows.counts - _leverages(loadings, inverse, structure, rows), 1.0)
    middle = observed_moments(loadings, structure, rows, residual_squares / freedom)
    noise = np.einsum("tab,tab->at", inverse @ middle, inverse)
    for a in np.flatnonzero(pinned.any(1)):
        values, variances = factors[a, : rows.n_periods][pinned[a]], noise[a, pinned[a]]
        thin = variances > _THIN * np.quantile(variances, 0.1) + 1e-12
        if thin.any():
            # The well observed periods may all be calm, so the others count as far as they can.
            weights = 1 / (1 + variances / max(values[~thin].var(), 1e-12)) ** 2
            size = np.average((values - np.average(values, 0, weights)) ** 2, 0, weights)
            pinned[a, pinned[a]] = ~thin | (variances <= size)
    return _by_node(pinned, structure.layout)
