"""A positive definite model of the noise covariance, for the calibrated MSE.

Thresholding sets every undetected covariance to zero, and their sum can be as large as the rest.
Here each series is regressed on its detected neighbours, so that a chain of strong links implies
the weak ones. The residuals also lack the noise along Λ, which went into the factors; steps of
the EM algorithm for restricted likelihood put its expected part back.
"""

import math
from functools import partial

import numpy as np

from fastmldfm.core.estimate import Estimate
from fastmldfm.core.rows import Rows
from fastmldfm.covariance.threshold import cutoff_for
from fastmldfm.inference.neighbours import NO_LINKS, discovery_cutoffs, find_regressions
from fastmldfm.inference.pooled import mean_correlation
from fastmldfm.inference.sandwich import Sandwich, group_moments, scaled_sum
from fastmldfm.inference.volatility import Volatility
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
    """Σ = S (I − B)⁻¹ D (I − B)⁻ᵀ S, with deviations S, weights B and unexplained shares D.

    Every pair also has the correlation ``unseen``, with the pair's ``signs``.
    That is for a period of volatility one. Residuals are divided by their volatility first, or
    the few periods of a crisis would decide every correlation.
    """

    def __init__(self, sandwich: Sandwich, volatility: Volatility, threshold: str | float) -> None:
        estimate = self.estimate = sandwich.estimate
        self.calming = pad(volatility.by_group**-0.5)
        rows, structure, loadings = estimate.residuals, estimate.structure, estimate.loadings
        n_series, r = loadings.shape
        used = structure.layout.n_columns[structure.codes] + estimate.centered
        self.freedom = np.maximum(rows.counts - used, 1)
        self.shares = rows.counts / rows.n_periods
        signal = np.einsum("ia,ia->i", loadings, loadings)
        self.floors = np.maximum(1e-3 * volatility.variances, 1e-16 * signal)
        self.deviations = np.sqrt(np.maximum(volatility.noise_variances, self.floors))
        self.innovations, self.links = np.ones(n_series), NO_LINKS
        width = rows.values.shape[1] + padded(r)
        units = Rows(aligned_zeros(n_series, width), rows.mask[:0], width)
        ranks = np.argsort(np.argsort(sandwich.variances, kind="stable"))
        self._complete(units.values)
        self.links = self._find_links(units, threshold, ranks)
        # The missing noise is a share r/N of a correlation whose standard error is 1/√T.
        n_steps = _MOST_STEPS if r / n_series * math.sqrt(rows.n_periods) > _NOTICEABLE else 1
        # Regressions on neighbours would take the zeros in gaps for data, and the steps diverge.
        for step in range(n_steps if len(self.links.children) and not rows.has_gaps else 0):
            self._fit(units.values)
            self._complete(units.values)
            if step == 1:  # The first search saw the missing noise as if it were uncorrelated.
                self.links = self._find_links(units, threshold, ranks)
        self._fit(units.values)
        # Noise adds up like a factor if it has the signs of each series' widest loading.
        widest = loadings[np.arange(n_series), structure.layout.columns[structure.codes, 0]]
        self.signs = np.where(widest < 0, -1.0, 1.0)
        pooled = mean_correlation(units.values, self.signs, ranks)
        implied = self._covariance(self.links, self.innovations, pad(self.signs[:, None]))[0, 0]
        self.unseen = max(pooled - max(implied / n_series - 1, 0.0) / n_series, 0.0)

    @staticmethod
    def _covariance(links: Regressions, innovations: Array, weights: Array) -> Array:
        """W' C W, for the correlations C that ``links`` imply. Overwrites the padded W."""
        to_exposures(links, weights)
        weights *= np.sqrt(innovations[:, None])
        return weights.T @ weights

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
        sparse = estimate.sparse_loadings
        unit_residuals(rows.values, rows.seen, sparse, shift, self.calming, units, squares)
        self.deviations = np.sqrt(squares / self.freedom)

    def _find_links(self, units: Rows, threshold: str | float, ranks: Array) -> Regressions:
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
        return find_regressions(
            units, counts, cutoffs, ranks, int(n_effective / _PERIODS_PER_PARENT)
        )

    def _unseen_part(self, periods: Estimate, by_group: Array) -> Array:
        """What the mean correlation that no link accounts for adds to Γ."""
        rows, sums = periods.residuals, np.zeros((by_group.shape[1], periods.loadings.shape[1]))
        exposures = periods.loadings * (self.signs * self.deviations)[:, None]
        for members, levels in zip(periods.structure.members, np.sqrt(by_group), strict=True):
            own = exposures[members]
            total = rows.mask[members, : rows.n_periods].T @ own if rows.has_gaps else own.sum(0)
            sums += levels[:, None] * total
        return self.unseen * sums[:, :, None] * sums[:, None, :]

    def gamma(self, periods: Estimate, by_group: Array) -> Array:
        """Λ_t'Σ_tΛ_t over each period's observed series, for volatilities by (group, time)."""
        links, rows, structure = self.links, periods.residuals, periods.structure
        linked = np.union1d(links.children, links.parents[links.parents >= 0])
        alone = self.deviations**2
        alone[linked] = 0.0
        gamma = scaled_sum(periods, group_moments(periods, alone), by_group)
        if self.unseen:
            gamma += self._unseen_part(periods, by_group)
        if not len(linked):
            return gamma
        parents = np.where(links.parents >= 0, np.searchsorted(linked, links.parents), -1)
        local = Regressions(np.searchsorted(linked, links.children), parents, links.weights)
        covariance = partial(self._covariance, local, self.innovations[linked])
        codes = structure.codes[linked]
        deviations, levels, r = self.deviations[linked], np.sqrt(by_group), gamma.shape[1]
        if rows.has_gaps:
            scaled = pad(periods.loadings[linked] * deviations[:, None])
            for t, matrix in enumerate(gamma):
                sizes = rows.mask[linked, t] * levels[codes, t]
                matrix += covariance(scaled * sizes[:, None])[:r, :r]
            return gamma
        # Each group's part of each factor is a column, so that one pass serves all the periods.
        factor, group = np.nonzero(structure.layout.holds.T)
        weights = aligned_zeros(len(linked), padded(len(factor)))
        i, column = np.nonzero(codes[:, None] == group)
        weights[i, column] = periods.loadings[linked[i], factor[column]] * deviations[i]
        parts = covariance(weights)[: len(factor), : len(factor)]
        starts, levels = np.searchsorted(factor, np.arange(r)), levels[group].T
        for a in range(r):
            some = factor == a
            gamma[:, a] += np.add.reduceat((levels[:, some] @ parts[some]) * levels, starts, 1)
        return gamma
