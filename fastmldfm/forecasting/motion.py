"""The factors' law of motion: a vector autoregression, shrunk and stable.

Moments are those of windows (f_{t−p}, ..., f_{t−1}, f_t), oldest first, summed over t.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fastmldfm.core.lazy import lazy
from fastmldfm.kernels.jit import Array

# A sample of n periods cannot tell a root above 1 − 1/n from one. Short samples count as this long.
_LEAST_MEMORY = 200
# The least variance of a shock, in any direction, for factors of variance one.
_LEAST_SHOCK = 1e-6
_TIGHTNESS = np.geomspace(0.005, 2.0, 27)


@dataclass(frozen=True)
class Motion:
    """f_t = ``slopes`` (f_{t−p}, ..., f_{t−1}) + u_t, where u has the covariance ``shocks``."""

    slopes: Array
    shocks: Array

    @property
    def n_lags(self) -> int:
        """The order p."""
        return self.slopes.shape[1] // len(self.slopes)

    @property
    def companion(self) -> Array:
        """The matrix that moves p periods of factors one period on."""
        r, size = self.slopes.shape
        return np.vstack([np.eye(size - r, size, r), self.slopes])

    @property
    def largest_root(self) -> float:
        """Below one if the factors are stationary."""
        return float(np.abs(np.linalg.eigvals(self.companion)).max())

    @property
    def residual_map(self) -> Array:
        """From a window to its last shock."""
        return np.hstack([-self.slopes, np.eye(len(self.slopes))])

    @lazy
    def stationary_covariance(self) -> Array:
        """Of p periods of factors, by doubling the number of past shocks that it sums."""
        r, power = len(self.slopes), self.companion
        total = np.zeros_like(power)
        total[-r:, -r:] = self.shocks
        for _ in range(40):
            total += power @ total @ power.T
            power = power @ power
            if np.abs(power).max() < 1e-9:
                break
        return (total + total.T) / 2

    @lazy
    def initial_precision(self) -> Array:
        """Of the first p periods."""
        return np.linalg.inv(self.stationary_covariance)

    @lazy
    def step_precision(self) -> Array:
        """What each later period adds to the precision of its window."""
        return self.residual_map.T @ np.linalg.solve(self.shocks, self.residual_map)


class Regression(NamedTuple):
    """A law of motion and how it was found.

    The slopes' errors have the covariance ``shocks`` ⊗ ``leverage``.
    """

    motion: Motion
    leverage: Array
    tightness: float
    evidence: float
    damped: bool


def _own_lags(moments: Array, n: float, r: int) -> tuple[Array, Array, float]:
    """Each factor's autoregression alone: its slopes, its shocks' variance, and what they cost.

    The cost is the log of Occam's factor: the evidence, less the likelihood at the slopes.
    """
    p, own = len(moments) // r - 1, np.arange(r)
    alone = moments.reshape(p + 1, r, p + 1, r)[:, own, :, own]
    # The prior deviation is one at the first lag, and 1/l at a later lag l.
    penalty = np.arange(p, 0, -1.0) ** 2
    normal, right = alone[:, :p, :p] + np.diag(penalty), alone[:, :p, p]
    slopes = np.linalg.solve(normal, right[..., None])[..., 0]
    variances = np.maximum((alone[:, p, p] - (slopes * right).sum(1)) / n, _LEAST_SHOCK)
    # The evidence needs the penalty in units of each factor's shocks.
    normal = alone[:, :p, :p] + variances[:, None, None] * np.diag(penalty)
    slopes = np.linalg.solve(normal, right[..., None])[..., 0]
    variances = np.maximum((alone[:, p, p] - (slopes * right).sum(1)) / n, _LEAST_SHOCK)
    volume = np.linalg.slogdet(normal)[1] - np.log(variances[:, None] * penalty).sum(1)
    cost = 0.5 * (volume.sum() + (slopes**2 * penalty).sum())
    spread = np.zeros((r, p, r))
    spread[own, :, own] = slopes
    return spread.reshape(r, p * r), variances, float(cost)


def regress(moments: Array, n: float, r: int, tightness: float | None = None) -> Regression:
    """A Minnesota prior around each factor's own autoregression, as tight as the evidence says.

    With the conjugate prior the evidence has a closed form (Giannone, Lenza and Primiceri 2015).
    """
    k = len(moments) - r
    prior, variances, cost = _own_lags(moments, n, r)
    residual = Motion(prior, variances).residual_map
    cross, squares = moments[:k] @ residual.T, residual @ moments @ residual.T + np.diag(variances)
    deviations = 1.0 / np.outer(np.arange(k // r, 0, -1), np.sqrt(variances)).ravel()
    values, vectors = np.linalg.eigh(moments[:k, :k] * np.outer(deviations, deviations))
    values, vectors = np.maximum(values, 0.0), vectors * deviations[:, None]
    turned = vectors.T @ cross
    trials = _TIGHTNESS if tightness is None else np.array([tightness])
    gains = 1.0 / (values + trials[:, None] ** -2)
    evidence = (
        -0.5 * r * np.log1p(trials[:, None] ** 2 * values).sum(1)
        - 0.5 * (n + r + 2) * np.linalg.slogdet(squares - (turned.T * gains[:, None]) @ turned)[1]
        + 0.5 * (r + 2) * np.log(variances).sum()
    )
    best = int(np.argmax(evidence))
    motion = Motion(prior + (turned.T * gains[best]) @ vectors.T, variances)
    most = 1.0 - 1.0 / max(n, _LEAST_MEMORY)
    if damped := (root := motion.largest_root) > most:
        # Scaling lag l by c^l scales every root by c.
        damping = np.repeat((most / root) ** np.arange(k // r, 0, -1), r)
        motion = Motion(motion.slopes * damping, variances)
    used = (values * gains[best]).sum()
    shocks = motion.residual_map @ moments @ motion.residual_map.T + np.diag(variances)
    shocks = (shocks + shocks.T) / (2 * max(n - used, 1.0)) + _LEAST_SHOCK * np.eye(r)
    # The own lags are hardly shrunk, whatever the tightness; their errors are shared out.
    leverage = (vectors * gains[best]) @ vectors.T + np.diag(1.0 / (r * np.diag(moments)[:k] + 1))
    found = float(trials[best]), float(evidence[best]) - cost
    return Regression(Motion(motion.slopes, shocks), leverage, *found, bool(damped))


def choose_order(moments: Array, n: float, r: int) -> int:
    """The order with the most evidence, up to that of the moments, all on the same periods."""
    windows = (moments[-r * (p + 1) :, -r * (p + 1) :] for p in range(1, len(moments) // r))
    return 1 + int(np.argmax([regress(window, n, r).evidence for window in windows]))
