"""The calibrated MSE. ``docs/calibration.md`` derives each step."""

from typing import NamedTuple

import numpy as np

from fastmldfm.core.estimate import Estimate
from fastmldfm.core.lazy import lazy
from fastmldfm.inference.absorption import absorption, residual_grams
from fastmldfm.inference.modes import Modes
from fastmldfm.inference.noise import NoiseModel
from fastmldfm.inference.sandwich import Sandwich, group_moments, scaled_sum, symmetric
from fastmldfm.inference.volatility import Volatility
from fastmldfm.kernels.jit import Array

# A factor is weak if less than this share of its variance is estimated to be signal.
WEAK_BELOW = 0.5
_LARGEST_SHARE = 0.95
# In a finite panel, a factor below the edge of detection still has some of the truth in it.
_MOST_ERROR = 0.9
# The mean sin² of a random angle: the most that one flat direction can take of a factor.
_ANY_ANGLE = 0.5


class Parts(NamedTuple):
    """The MSE by (time, factor, factor), and the three parts of its diagonal by (time, factor)."""

    mse: Array
    noise: Array
    series: Array
    shrinkage: Array


def _diagonal(matrices: Array) -> Array:
    return np.einsum("taa->ta", matrices)


def _scaled(matrices: Array, variances: Array) -> Array:
    """The same correlations, with each variance multiplied by one of ``variances``."""
    roots = np.sqrt(variances)
    return matrices * roots[..., :, None] * roots[..., None, :]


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
    credible = np.maximum(np.maximum(squares, 1.0) / np.maximum(variances, 1e-300), usual / bread)
    return known * np.minimum(credible, 1.0) / known.sum(0)


class Calibration:
    """MSE_t = V_t + S_t + b_t b_t': noise, the choice of series, and shrinkage.

    Attributes
    ----------
    noise_share, error_share
        The share of each factor's variance that is noise, and that is any error.
    correlation
        Of each factor with the truth.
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
        uncorrelated = scaled_sum(estimate, moments, self.volatility.by_group).mean(0)
        self.absorbed = absorption(
            estimate, grams, normal, group_normals, uncorrelated, self.volatility.levels()
        )
        self.modes = Modes(sandwich, grams)
        del grams
        self._plain = np.linalg.inv(normal)
        free, self._dimensions = _error_dimensions(estimate, group_normals)
        gamma = self.model.gamma(estimate, self.volatility.by_group)
        self._noise = self._noise_in(sandwich, self.volatility, gamma)
        self._weights = _period_weights(sandwich, _diagonal(self._noise))
        direct = ((sandwich.bread @ gamma) * sandwich.bread).sum(2) * self.volatility.by_factor
        self._settle(free * (self._weights * direct).sum(0))

    def _noise_in(self, periods: Sandwich, volatility: Volatility, gamma: Array) -> Array:
        """V_t = P_t Γ_t P_t."""
        bread = periods.bread + (self.absorbed.inverse - self._plain)
        return _scaled(bread @ gamma @ bread, self._dimensions * volatility.by_factor)

    def _settle(self, direct: Array) -> None:
        """Fix each part's mean over time, from the ``direct`` noise that fixed loadings leave."""
        modes, inverse, weights = self.modes, self.absorbed.inverse, self._weights
        sizes = np.einsum("ta,tam,tam->am", weights, modes.paths, modes.paths)
        sizes *= modes.pushes.diagonal()
        # Beyond the push itself, 1/gap² − 1; bounded, as a factor can only turn so far.
        gaps = (1 - modes.feedback) ** 2
        gains = (1 - gaps) / (gaps + sizes.max(0) / _ANY_ANGLE + 1e-300)
        values, vectors = np.linalg.eigh(_scaled(modes.pushes, gains))
        self._root = vectors * np.sqrt(np.maximum(values, 0.0))
        swings = modes.paths @ self._root
        swung = np.einsum("ta,tam,tam->a", weights, swings, swings)
        noise = (weights * _diagonal(self._noise)).sum(0)
        tilt, hijack = (
            self._dimensions * ((inverse @ x) * inverse).sum(1)
            for x in (self.absorbed.tilt, self.absorbed.hijack)
        )
        # Scaling to unit variance turns an error of variance q into a share q / (1 + q).
        resampled = (direct + swung) / (1 + direct + swung)
        excess = np.maximum(resampled - noise, 1e-300)
        # An excess within the sampling error of so few series is no sign of a left-out factor.
        structure = self.sandwich.estimate.structure
        chance = np.minimum(noise / np.sqrt(structure.sizes @ structure.layout.holds), excess)
        series = np.maximum(tilt + excess - chance**2 / excess, hijack)
        cap = 1 / np.maximum((noise + series) / _MOST_ERROR, 1.0)
        # With next to no feedback there are no modes to follow, and the noise gives the shape.
        follows = swung > 1e-3 * series
        self._series_scale = np.divide(cap * series, swung, np.zeros(len(cap)), where=follows)
        self._noise_scale = cap * (1 + ~follows * series / (noise + 1e-300))
        self.noise_share, self.error_share = cap * noise, cap * (noise + series)
        self.buried = noise + np.maximum(hijack - tilt, 0) > 1 - WEAK_BELOW
        # E (1 − cos θ)², for an angle θ whose sin² has that mean and a few degrees of freedom.
        sizes *= gains
        lumpiness = ((sizes / (sizes.sum(1)[:, None] + 1e-300)) ** 2).sum(1)
        lumpiness *= (series / (noise + series + 1e-300)) ** 2
        cosine = np.sqrt(np.maximum(1 - self.error_share, 0.0))
        self._shrinkage = (self.error_share / (1 + cosine)) ** 2 * (1 + 2 * cosine * lumpiness)
        self.correlation = np.clip(1 - (self.error_share + self._shrinkage) / 2, 0.0, 1.0)

    def swings(self, paths: Array) -> Array:
        """A root of S_t, by (time, factor, mode)."""
        return (paths @ self._root) * np.sqrt(self._series_scale)[:, None]

    def _covariances(self, noise: Array, paths: Array) -> tuple[Array, Array]:
        swings = self.swings(paths)
        return _scaled(noise, self._noise_scale), swings @ swings.swapaxes(1, 2)

    @lazy
    def _means(self) -> list[Array]:
        roots = np.sqrt(self._weights)
        covariances = self._covariances(self._noise, self.modes.paths)
        return [np.einsum("ta,tab,tb->ab", roots, x, roots) for x in covariances]

    def _parts(self, noise: Array, paths: Array, bias: Array) -> Parts:
        # A factor that is all error says nothing about when the true one was large.
        lost = (1 - self.correlation) ** 2
        noise, series = (
            _scaled(x, 1 - lost) + _scaled(mean, lost)
            for x, mean in zip(self._covariances(noise, paths), self._means, strict=True)
        )
        mse = symmetric(noise + series) + bias[:, :, None] * bias[:, None, :]
        return Parts(mse, _diagonal(noise).copy(), _diagonal(series).copy(), bias**2)

    @lazy
    def parts(self) -> Parts:
        """Of the fitted periods."""
        factors = np.nan_to_num(self.sandwich.estimate.factors.T)
        return self._parts(self._noise, self.modes.paths, factors * np.sqrt(self._shrinkage))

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
        return self._parts(noise, self.modes.paths_in(sandwich), bias)
