"""The paper's estimators of the factors' variance, (Λ'Λ)⁻¹ Γ (Λ'Λ)⁻¹."""

from typing import NamedTuple

import numpy as np

from fastmldfm.core.estimate import Estimate
from fastmldfm.core.lazy import lazy
from fastmldfm.covariance.threshold import cutoff_for, passing_pairs, variances_passing
from fastmldfm.estimation.cross_sections import invert_periods, observed_moments, weighted_moments
from fastmldfm.kernels.gamma import add_pairs
from fastmldfm.kernels.jit import Array, aligned_zeros

# A direction with less than this share of its variance under uncorrelated noise has lost it all.
_FPR_FLOOR, _HR_FLOOR = 1e-6, 1e-12


class Variance(NamedTuple):
    """Matrices by (time, factor, factor), or one for all periods, and which were repaired."""

    matrices: Array
    repaired: Array
    n_zeroed: int = 0


def symmetric(matrices: Array) -> Array:
    """Remove the asymmetry that rounding leaves."""
    return (matrices + matrices.swapaxes(-1, -2)) / 2


def sandwiched_diagonal(bread: Array, gamma: Array) -> Array:
    """The diagonal of B_t Γ_t B_t, by (time, factor)."""
    return np.einsum("...ab,...ab->...a", bread @ gamma, bread)


def group_moments(estimate: Estimate, weights: Array) -> list[Array]:
    """Each group's Σ weights_i λ_i λ_i' by period, over the series that are seen in it."""
    rows, structure, moments = estimate.residuals, estimate.structure, []
    for s, members in enumerate(structure.members):
        own = estimate.loadings[members[:, None], structure.layout.of_group(s)]
        weighted, k = own * weights[members, None], own.shape[1]
        if rows.has_gaps:
            products = (weighted[:, :, None] * own[:, None, :]).reshape(len(own), k * k)
            summed = rows.mask[members, : rows.n_periods].T @ products
            moments.append(summed.reshape(rows.n_periods, k, k))
        else:
            moments.append((weighted.T @ own)[None])
    return moments


def scaled_sum(estimate: Estimate, moments: list[Array], scales: Array) -> Array:
    """Σ_s ``scales[s, t]`` ``moments[s][t]``, by (time, factor, factor)."""
    layout = estimate.structure.layout
    total = np.zeros((scales.shape[1], layout.n_factors, layout.n_factors))
    for s, moment in enumerate(moments):
        columns = layout.of_group(s)
        total[:, columns[:, None], columns] += scales[s, :, None, None] * moment
    return total


class Sandwich:
    """What the estimators of one fit share."""

    def __init__(self, estimate: Estimate) -> None:
        self.estimate, self.rows = estimate, estimate.residuals
        self.normal = self.moments(None)
        self.bread = invert_periods(self.normal)

    def moments(self, weights: Array | None) -> Array:
        """Σ weights_i λ_i λ_i' over each period's observed series."""
        return observed_moments(self.estimate.loadings, self.estimate.structure, self.rows, weights)

    @lazy
    def variances(self) -> Array:
        """Of the residuals; never quite zero, so that an exact fit keeps a definite MSE."""
        signal = np.einsum("ia,ia->i", self.estimate.loadings, self.estimate.loadings)
        return np.maximum(self.rows.sums_of_squares / self.rows.counts, 1e-32 * signal.mean())

    @lazy
    def leverage(self) -> Array:
        """Each series' λ_i' (Λ'Λ)⁻¹ λ_i in an average period."""
        loadings = self.estimate.loadings
        return np.einsum("ia,ia->i", loadings @ np.linalg.inv(self.normal.mean(0)), loadings)

    @lazy
    def uncorrelated(self) -> Array:
        """Γ for uncorrelated noise."""
        return self.moments(self.variances)

    def hr(self) -> Variance:
        """Γ_t = Σ_i e_it² λ_i λ_i' (Bai and Ng 2006)."""
        loadings, rows = self.estimate.sparse_loadings, self.rows
        gamma = weighted_moments(loadings, rows.values, np.ones(len(rows.values)), rows.n_periods)
        return self._wrap(*self._repair(gamma, _HR_FLOOR))

    def fpr(self, threshold: str | float) -> Variance:
        """Γ = Λ'ΣΛ for the thresholded residual covariance (Fresoli, Poncela and Ruiz 2025)."""
        rows, r = self.rows, self.estimate.loadings.shape[1]
        cutoff = cutoff_for(threshold, rows)
        half = aligned_zeros(r, r, rows.values.shape[1] if rows.has_gaps else 1)
        for found in passing_pairs(rows, cutoff):
            add_pairs(
                self.estimate.sparse_loadings, found.series, found.covariances, rows.mask, half
            )
        between = 2 * symmetric(half[..., : rows.n_periods].transpose(2, 0, 1))
        if threshold != "fars":
            return self._wrap(*self._repair(self.uncorrelated + between, _FPR_FLOOR))
        passing = variances_passing(rows, cutoff)
        gamma = self.moments(self.variances * passing) + between
        return self._wrap(gamma, np.zeros(len(gamma), bool))._replace(
            n_zeroed=int((~passing).sum())
        )

    def _wrap(self, gamma: Array, repaired: Array) -> Variance:
        return Variance(symmetric(self.bread @ gamma @ self.bread), repaired)

    def _repair(self, gamma: Array, floor: float) -> tuple[Array, Array]:
        """Give each direction that has no variance left the one of uncorrelated noise.

        Raising it just above zero would be definite too, but would claim a perfect estimate.
        """
        reference, repaired = self.uncorrelated, np.zeros(len(gamma), bool)
        try:
            np.linalg.cholesky(gamma - floor * reference)
        except np.linalg.LinAlgError:
            gamma = gamma.copy()
            for t, matrix in enumerate(gamma):
                repaired[t] = _restore(matrix, reference[t % len(reference)], floor)
        return gamma, repaired


def _restore(matrix: Array, reference: Array, floor: float) -> bool:
    """Repair one matrix in place, within the range of ``reference``."""
    scales = np.sqrt(np.where(reference.diagonal() > 0, reference.diagonal(), 1.0))
    values, vectors = np.linalg.eigh(reference / np.outer(scales, scales))
    values, vectors = values[values > 1e-10], vectors[:, values > 1e-10]
    whiten = vectors / np.sqrt(values) / scales[:, None]
    shares, directions = np.linalg.eigh(whiten.T @ matrix @ whiten)
    lost = shares <= floor
    colour = (vectors * np.sqrt(values) * scales[:, None]) @ directions[:, lost]
    matrix += (colour * (1.0 - shares[lost])) @ colour.T
    return bool(lost.any())
