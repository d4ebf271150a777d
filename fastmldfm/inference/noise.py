"""A positive definite model of the noise covariance, for the calibrated MSE.

Thresholding sets every undetected covariance to zero, and their sum can be as large as the rest.
Here each series is regressed on its detected neighbours, so that a chain of strong links implies
the weak ones. The residuals also lack the noise along Λ, which went into the factors; steps of
the EM algorithm for restricted likelihood put its expected part back.
"""

import math

import numpy as np

from fastmldfm.core.rows import Rows
from fastmldfm.covariance.threshold import cutoff_for
from fastmldfm.estimation.periods import observed_moments
from fastmldfm.inference.neighbours import NO_LINKS, discovery_cutoffs, find_regressions
from fastmldfm.inference.sandwich import Sandwich
from fastmldfm.kernels.graph import (
    Regressions,
    apply_precision,
    fit_regressions,
    to_exposures,
    unit_residuals,
)
from fastmldfm.kernels.jit import Array, aligned_zeros, pad, padded

_MOST_STEPS = 3
_NOTICEABLE = 0.125
_PERIODS_PER_PARENT = 5


class NoiseModel:
    """Σ = S (I − B)⁻¹ D (I − B)⁻ᵀ S, with deviations S, weights B and unexplained shares D."""

    def __init__(self, sandwich: Sandwich, threshold: str | float) -> None:
        estimate = self.estimate = sandwich.estimate
        rows, structure, loadings = estimate.residuals, estimate.structure, estimate.loadings
        n_series, r = loadings.shape
        used = structure.layout.n_columns[structure.codes] + estimate.centered
        self.freedom = np.maximum(rows.counts - used, 1)
        self.shares = rows.counts / rows.n_periods
        leverage = np.einsum(
            "ia,ia->i", loadings @ np.linalg.inv(sandwich.normal.mean(0)), loadings
        )
        variances = sandwich.variances * rows.counts / self.freedom / np.maximum(1 - leverage, 0.1)
        signal = np.einsum("ia,ia->i", loadings, loadings)
        self.floors = np.maximum(1e-3 * sandwich.variances, 1e-16 * signal)
        self.deviations = np.sqrt(np.maximum(variances, self.floors))
        self.innovations, self.links = np.ones(n_series), NO_LINKS
        width = rows.values.shape[1] + padded(r)
        units = Rows(aligned_zeros(n_series, width), rows.mask[:0], width)
        self._complete(units.values)
        self.links = self._find_links(units, threshold, sandwich.variances)
        # The missing noise is a share r/N of a correlation whose standard error is 1/√T.
        n_steps = _MOST_STEPS if r / n_series * math.sqrt(rows.n_periods) > _NOTICEABLE else 1
        # Regressions on neighbours would take the zeros in gaps for data, and the steps diverge.
        for step in range(n_steps if len(self.links.children) and not rows.has_gaps else 0):
            self._fit(units.values)
            self._complete(units.values)
            if step == 1:  # The first search saw the missing noise as if it were uncorrelated.
                self.links = self._find_links(units, threshold, sandwich.variances)
        self._fit(units.values)

    def _fit(self, units: Array) -> None:
        self.innovations[:] = 1.0
        root = np.zeros((self.links.parents.shape[1],) * 2)
        fit_regressions(units, self.estimate.residuals.mask, self.links, self.innovations, root)

    def _complete(self, units: Array) -> None:
        """Fill rows of unit length whose products are the expected correlations of all the noise.

        They are the residuals of generalised least squares, followed by a root of the covariance
        that those leave out. Updates the deviations.
        """
        estimate, deviations = self.estimate, self.deviations[:, None]
        rows, r = estimate.residuals, estimate.loadings.shape[1]
        weighted = pad(estimate.loadings / deviations)
        apply_precision(self.links, self.innovations, weighted)
        weighted = weighted[:, :r] / deviations
        information = weighted.T @ estimate.loadings
        lengths = np.sqrt(information.diagonal())
        values, vectors = np.linalg.eigh(information / np.outer(lengths, lengths))
        root = vectors / np.sqrt(np.maximum(values, 1e-12) * self.shares.mean()) / lengths[:, None]
        left_out = estimate.loadings @ root
        shift = root @ (root.T @ (weighted.T @ rows.values))
        units[:, rows.values.shape[1] :][:, :r] = left_out * np.sqrt(self.freedom)[:, None]
        squares = self.floors * self.freedom
        unit_residuals(rows.values, rows.seen, estimate.sparse_loadings, shift, units, squares)
        self.deviations = np.sqrt(squares / self.freedom)

    def _find_links(self, units: Rows, threshold: str | float, variances: Array) -> Regressions:
        rows = self.estimate.residuals
        body = units.values[:, : rows.n_periods]
        persistence = np.einsum("it,it->", body[:, 1:], body[:, :-1]) / len(body)
        # Bartlett's variance of the correlation between two independent AR(1) series.
        n_effective = (
            float(np.mean(self.freedom / self.shares)) * (1 - persistence**2) / (1 + persistence**2)
        )
        if threshold == "adaptive":
            counts, cutoffs = discovery_cutoffs(len(body), n_effective)
        else:
            # For normal noise θ = σ_ii σ_jj (1 + ρ²), which turns the cut-off into a correlation.
            cut = min(float(cutoff_for(threshold, rows).at(rows.n_periods)), 1.0)
            counts, cutoffs = np.ones(1), np.array([cut / math.sqrt(max(1 - cut**2, 1e-6))])
        ranks = np.argsort(np.argsort(variances, kind="stable"))
        return find_regressions(
            units, counts, cutoffs, ranks, int(n_effective / _PERIODS_PER_PARENT)
        )

    def gamma(self) -> Array:
        """Λ_t'ΣΛ_t over each period's observed series; one matrix if there are no gaps."""
        estimate, links = self.estimate, self.links
        rows, r = estimate.residuals, estimate.loadings.shape[1]
        linked = np.union1d(links.children, links.parents[links.parents >= 0])
        alone = self.deviations**2
        alone[linked] = 0.0
        gamma = observed_moments(estimate.loadings, estimate.structure, rows, alone)
        if not len(linked):
            return gamma
        parents = np.where(links.parents >= 0, np.searchsorted(linked, links.parents), -1)
        local = Regressions(np.searchsorted(linked, links.children), parents, links.weights)
        scaled = pad(estimate.loadings[linked] * self.deviations[linked, None])
        spread = np.sqrt(self.innovations[linked, None])
        for t, matrix in enumerate(gamma):
            exposures = scaled * rows.mask[linked, t, None] if rows.has_gaps else scaled
            to_exposures(local, exposures)
            exposures = exposures[:, :r] * spread
            matrix += exposures.T @ exposures
        return gamma
