"""The calibrated MSE. ``docs/calibration.md`` derives each step."""

from typing import NamedTuple

import numpy as np

from fastmldfm.core.estimate import Estimate
from fastmldfm.core.lazy import lazy
from fastmldfm.inference.absorption import absorption, residual_grams
from fastmldfm.inference.modes import Modes
from fastmldfm.inference.noise import NoiseModel
from fastmldfm.inference.sandwich import (
    Sandwich,
    group_moments,
    sandwiched_diagonal,
    scaled_sum,
    symmetric,
)
from fastmldfm.inference.volatility import Volatility
from fastmldfm.kernels.jit import Array

# A factor is weak if less than this share of its variance is estimated to be signal.
_WEAK_BELOW = 0.5
# With this MSE, a 95% band reaches a standard deviation of the factor to either side.
_WIDE_ABOVE = 1 / 1.96**2
_LARGEST_SHARE = 0.95
# In a finite panel, a factor below the edge of detection still has some of the truth in it.
_MOST_ERROR = 0.95
# The mean sin² of a random angle: the most that one flat direction can take of a factor.
_ANY_ANGLE = 0.5
_FEW_SERIES = 15
_BATCH_CELLS = 2**18


class Parts(NamedTuple):
    """The MSE by (time, factor, factor), and the three parts of its diagonal by (time, factor)."""

    mse: Array
    noise: Array
    series: Array
    shrinkage: Array


def _diagonal(matrices: Array) -> Array:
    return np.einsum("taa->ta", matrices)


def _batches(matrices: Array) -> list[slice]:
    """Runs of periods, so that a model with many factors needs no more whole copies."""
    step = max(_BATCH_CELLS // matrices[0].size, 1)
    return [slice(first, first + step) for first in range(0, len(matrices), step)]


def _scaled(matrices: Array, variances: Array) -> Array:
    """The same correlations, with each variance multiplied by one of ``variances``."""
    roots = np.sqrt(variances)
    scaled = matrices * roots[..., :, None]
    scaled *= roots[..., None, :]
    return scaled


def _error_dimensions(estimate: Estimate, group_normals: list[Array]) -> tuple[Array, Array]:
    """The share of the T dimensions in which each factor can err, plain and with weights.

    Centring and identification remove some. An error along a narrower factor is invisible to the
    groups that hold that one, so it is as much larger as their share of the information implies.
    """
    layout, n_periods = estimate.structure.layout, estimate.residuals.n_periods
    information = np.zeros(layout.holds.shape)
    for s, normal in enumerate(group_normals):
        ridge = np.diag(1e-9 * normal.diagonal() + 1e-200)
        information[s, layout.of_group(s)] = 1 / np.linalg.inv(normal + ridge).diagonal()
    shares = np.minimum(information.T @ layout.holds / information.sum(0)[:, None], _LARGEST_SHARE)
    narrower = layout.holds.T.astype(float) @ ~layout.holds > 0
    fixed = np.array(
        [len(up) + node.n_factors for up, node in zip(layout.ancestors, layout.nodes, strict=True)]
    )
    free = n_periods - estimate.centered - fixed[layout.node_of]
    return free / n_periods, (free + (narrower * shares / (1 - shares)).sum(1)) / n_periods


def _period_weights(sandwich: Sandwich, variances: Array) -> Array:
    """For means over time. A period with few series counts only for the noise it can have added."""
    known, squares = sandwich.estimate.known.T, np.nan_to_num(sandwich.estimate.factors.T) ** 2
    bread = np.maximum(_diagonal(sandwich.bread), 1e-300)
    usual = np.nanmedian(np.where(known, bread, np.nan), 0)
    sizes = np.maximum(squares, 1.0)
    credible = np.maximum(sizes / np.maximum(variances, sizes), usual / np.maximum(bread, usual))
    return known * credible / known.sum(0)


class Calibration:
    """MSE_t = V_t + S_t + b_t b_t': noise, the choice of series, and shrinkage.

    Attributes
    ----------
    noise_share, error_share
        The share of each factor's variance that is noise, and that is any error.
    correlation
        Of each factor with the truth.
    swings
        A root of S_t, by (time, factor, mode).
    weak, buried, loose
        Whether a factor is more error than signal; whether noise alone makes it so; and whether
        the choice of series makes it weak, or its band as wide as itself.
    """

    def __init__(self, sandwich: Sandwich, threshold: str | float) -> None:
        self.sandwich, estimate = sandwich, sandwich.estimate
        self.volatility = Volatility(sandwich)
        self.model = NoiseModel(sandwich, self.volatility, threshold)
        grams, normal = residual_grams(estimate), sandwich.normal.mean(0)
        group_normals = [
            x.mean(0) for x in group_moments(estimate, np.ones(len(estimate.loadings)))
        ]
        moments = group_moments(estimate, self.model.deviations**2)
        by_group = self.volatility.by_group
        uncorrelated = scaled_sum(estimate, moments, by_group).mean(0)
        self.absorbed = absorption(
            estimate, grams, normal, group_normals, uncorrelated, self.volatility.levels()
        )
        self.modes = Modes(sandwich, grams)
        del grams
        self._plain = np.linalg.inv(normal)
        free, self._dimensions = _error_dimensions(estimate, group_normals)
        gamma = self.model.gamma(estimate, by_group)
        self._noise = self._noise_in(sandwich, self.volatility, gamma)
        self._weights = _period_weights(sandwich, _diagonal(self._noise))
        direct = sandwiched_diagonal(sandwich.bread, gamma) * self.volatility.by_factor
        del gamma
        direct = (self._weights * direct).sum(0)
        independent = ((self._plain @ uncorrelated) * self._plain).sum(1)
        self._settle(free * direct, direct / np.maximum(independent, direct + 1e-300))

    def _noise_in(self, periods: Sandwich, volatility: Volatility, gamma: Array) -> Array:
        """V_t = P_t Γ_t P_t."""
        bread = periods.bread + (self.absorbed.inverse - self._plain)
        return _scaled(bread @ gamma @ bread, self._dimensions * volatility.by_factor)

    def _settle(self, direct: Array, uncancelled: Array) -> None:
        """Fix each part's mean over time, from the ``direct`` noise that fixed loadings leave.

        Where links make noise cancel, only the share ``uncancelled`` of the pushes is left too.
        """
        modes, inverse, weights = self.modes, self.absorbed.inverse, self._weights
        sizes = np.einsum("ta,tam,tam->am", weights, modes.paths, modes.paths)
        sizes *= modes.pushes.diagonal()
        # Beyond the push itself, 1/gap² − 1; bounded, as a factor can only turn so far.
        gaps = (1 - modes.feedback) ** 2
        gains = (1 - gaps) / (gaps + sizes.max(0) / _ANY_ANGLE + 1e-300)
        values, vectors = np.linalg.eigh(_scaled(modes.pushes, gains))
        self._root = vectors * np.sqrt(np.maximum(values, 0.0))
        swings = self.swings = np.tensordot(modes.paths, self._root, 1)
        del modes.paths
        swung = np.einsum("ta,tam,tam->a", weights, swings, swings)
        noise = (weights * _diagonal(self._noise)).sum(0)
        tilt, hijack = (
            self._dimensions * ((inverse @ x) * inverse).sum(1)
            for x in (self.absorbed.tilt, self.absorbed.hijack)
        )
        # Scaling to unit variance turns an error of variance q into a share q / (1 + q).
        resampled = direct + uncancelled * swung
        resampled /= 1 + resampled
        excess = np.maximum(resampled - noise, 1e-300)
        # An excess within the sampling error of so few series is no sign of a left-out factor.
        structure = self.sandwich.estimate.structure
        n_series = structure.sizes @ structure.layout.holds
        excess -= np.minimum(noise / np.sqrt(n_series), excess) ** 2 / excess
        # The excess and the tilt measure much the same. In few series each misses a lot, so add.
        group_size = n_series / structure.layout.holds.sum(0)
        both = np.minimum(_FEW_SERIES / group_size, 1.0) * np.minimum(tilt, excess)
        series = np.maximum(np.maximum(tilt, excess) + both, hijack)
        cap = 1 / np.maximum((noise + series) / _MOST_ERROR, 1.0)
        # With next to no feedback there are no modes to follow, and the noise gives the shape.
        follows = swung > 1e-3 * series
        self._series_scale = np.divide(cap * series, swung, np.zeros(len(cap)), where=follows)
        swings *= np.sqrt(self._series_scale)[:, None]
        self._noise_scale = cap * (1 + ~follows * series / (noise + 1e-300))
        self.noise_share, self.error_share = cap * noise, cap * (noise + series)
        # E (1 − cos θ)², for an angle θ whose sin² has that mean and a few degrees of freedom.
        sizes *= gains
        lumpiness = ((sizes / (sizes.sum(1)[:, None] + 1e-300)) ** 2).sum(1)
        lumpiness *= (series / (noise + series + 1e-300)) ** 2
        cosine = np.sqrt(np.maximum(1 - self.error_share, 0.0))
        self._shrinkage = (self.error_share / (1 + cosine)) ** 2 * (1 + 2 * cosine * lumpiness)
        self.correlation = np.clip(1 - (self.error_share + self._shrinkage) / 2, 0.0, 1.0)
        self.weak = self.correlation**2 < _WEAK_BELOW
        self.buried = self.weak & (noise + np.maximum(hijack - tilt, 0) > 1 - _WEAK_BELOW)
        wide = (2 * (1 - self.correlation) > _WIDE_ABOVE) & (series > noise)
        self.loose = (self.weak | wide) & ~self.buried

    @lazy
    def _means(self) -> tuple[Array, Array]:
        """Of V_t and S_t over time."""
        roots, r = np.sqrt(self._weights), len(self.correlation)
        noise, series = np.einsum("ta,tab,tb->ab", roots, self._noise, roots), np.zeros((r, r))
        for some in _batches(self._noise):
            swings = (self.swings[some] * roots[some, :, None]).swapaxes(0, 1).reshape(r, -1)
            series += swings @ swings.T
        return _scaled(noise, self._noise_scale), series

    def _parts(self, noise: Array, swings: Array, bias: Array) -> Parts:
        """The MSE takes the place of ``noise``."""
        # A factor that is all error says nothing about when the true one was large.
        lost = (1 - self.correlation) ** 2
        mean_noise, mean_series = (_scaled(mean, lost) for mean in self._means)
        parts = Parts(noise, np.empty_like(bias), np.empty_like(bias), bias**2)
        for some in _batches(noise):
            own = _scaled(noise[some], self._noise_scale * (1 - lost)) + mean_noise
            series = _scaled(swings[some] @ swings[some].swapaxes(1, 2), 1 - lost) + mean_series
            parts.mse[some] = symmetric(own + series) + bias[some, :, None] * bias[some, None, :]
            parts.noise[some], parts.series[some] = _diagonal(own), _diagonal(series)
        return parts

    @lazy
    def parts(self) -> Parts:
        """Of the fitted periods."""
        factors = np.nan_to_num(self.sandwich.estimate.factors.T)
        return self._parts(self._noise, self.swings, factors * np.sqrt(self._shrinkage))

    def parts_in(self, periods: Estimate) -> Parts:
        """Of new periods, projected on the fit's loadings.

        They did not pull the loadings towards themselves, so they come out smaller by the gain g.
        """
        sandwich = Sandwich(periods)
        volatility = Volatility(sandwich, self.volatility)
        noise = self._noise_in(sandwich, volatility, self.model.gamma(periods, volatility.by_group))
        gain, rho = self.absorbed.inverse.diagonal() / self._plain.diagonal(), self.correlation
        squared = (1 - gain * rho) ** 2 + gain**2 * np.maximum(self._shrinkage - (1 - rho) ** 2, 0)
        bias = np.nan_to_num(periods.factors.T) * np.sqrt(squared)
        swings = np.tensordot(self.modes.paths_in(sandwich), self._root, 1)
        return self._parts(noise, swings * np.sqrt(self._series_scale)[:, None], bias)
