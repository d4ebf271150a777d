"""The calibrated MSE. ``docs/calibration.md`` derives each step."""

from typing import NamedTuple

import numpy as np

from fastmldfm.core.estimate import Estimate
from fastmldfm.core.structure import Layout
from fastmldfm.inference.absorption import absorption
from fastmldfm.inference.noise import NoiseModel
from fastmldfm.inference.sandwich import Sandwich, Variance, symmetric
from fastmldfm.kernels.jit import Array

# A factor is weak if less than this share of its variance is estimated to be signal.
WEAK_BELOW = 0.5
_LARGEST_SHARE = 0.95


class Calibrated(NamedTuple):
    """The MSE, each factor's correlation with the truth, and which are too weak to trust."""

    variance: Variance
    correlation: Array
    weak: Array


def _group_normals(estimate: Estimate) -> list[Array]:
    """Each group's part of Λ_t'Λ_t, averaged over time."""
    layout, shares = (
        estimate.structure.layout,
        estimate.residuals.counts / estimate.residuals.n_periods,
    )
    normals = []
    for s, members in enumerate(estimate.structure.members):
        own = estimate.loadings[members[:, None], layout.of_group(s)]
        normals.append((own.T * shares[members]) @ own)
    return normals


def _error_dimensions(estimate: Estimate, group_normals: list[Array]) -> Array:
    """In how many of the T dimensions each factor can err, with weights.

    Centring and identification remove some. An error along a narrower factor is invisible to the
    groups that hold that one, so it is as much larger as their share of the information implies.
    """
    layout = estimate.structure.layout
    information = np.zeros(layout.holds.shape)
    for s, normal in enumerate(group_normals):
        ridge = np.diag(1e-9 * normal.diagonal() + 1e-200)
        information[s, layout.of_group(s)] = 1 / np.linalg.inv(normal + ridge).diagonal()
    shares = np.minimum(information.T @ layout.holds / information.sum(0)[:, None], _LARGEST_SHARE)
    narrower = layout.holds.T.astype(float) @ ~layout.holds > 0
    fixed = np.array(
        [len(up) + node.n_factors for up, node in zip(layout.ancestors, layout.nodes, strict=True)]
    )
    free = estimate.residuals.n_periods - estimate.centered - fixed[layout.node_of]
    return free + (narrower * shares / (1 - shares)).sum(1)


def _mixing(signal: Array, layout: Layout) -> Array:
    """H in F̂ = H F + noise, from H H' = ``signal``: a node mixes in its ancestors alone."""
    mixing = np.zeros_like(signal)
    for own, above in zip(layout.own, layout.ancestors, strict=True):
        if len(above):
            wider = mixing[above[:, None], above]
            # The ridge keeps an ancestor that is all noise from being divided by.
            damped = wider.T @ wider + 0.01 * np.eye(len(above))
            mixing[own, above] = np.linalg.solve(damped, wider.T @ signal[above, own]).T
        values, vectors = np.linalg.eigh(signal[own, own] - mixing[own] @ mixing[own].T)
        mixing[own, own] = (vectors * np.sqrt(np.maximum(values, 0.0))) @ vectors.T
    return mixing


def _typical(noise: Array, estimate: Estimate) -> Array:
    """The mean over time. A period with few series counts only for the noise it can have added."""
    if len(noise) == 1:
        return noise[0]
    known, squares = estimate.known.T, np.nan_to_num(estimate.factors.T) ** 2
    variances = np.maximum(np.einsum("taa->ta", noise), 1e-300)
    weights = known * np.sqrt(np.minimum(np.maximum(squares, 1.0) / variances, 1.0) / known.sum(0))
    return np.einsum("ta,tab,tb->ab", weights, noise, weights)


def calibrate(sandwich: Sandwich, threshold: str | float) -> Calibrated:
    """MSE_t = V_t + (I − H) Φ (I − H)', with V_t = P_t Γ_t P_t and Φ = F'F/T."""
    estimate = sandwich.estimate
    normal, group_normals = sandwich.normal.mean(0), _group_normals(estimate)
    model = NoiseModel(sandwich, threshold)
    absorbed = absorption(
        estimate, normal, group_normals, sandwich.moments(model.deviations**2).mean(0)
    )
    dimensions = _error_dimensions(estimate, group_normals) / estimate.residuals.n_periods
    bread = sandwich.bread + (absorbed.inverse - np.linalg.inv(normal))
    noise = bread @ model.gamma() @ bread + absorbed.inverse @ absorbed.tilt @ absorbed.inverse
    noise *= np.sqrt(np.outer(dimensions, dimensions))
    mean = _typical(noise, estimate)
    # The noise in a factor of unit variance cannot exceed one.
    cap = np.outer(*[1 / np.sqrt(np.maximum(mean.diagonal(), 1.0))] * 2)
    mixing = _mixing(estimate.factor_moments - cap * mean, estimate.structure.layout)
    shortfall = np.eye(len(mixing)) - mixing
    mse = symmetric(cap * noise + shortfall @ estimate.factor_moments @ shortfall.T)
    correlation = np.minimum(mixing.diagonal(), 1.0)
    return Calibrated(
        Variance(mse, np.zeros(len(mse), bool)), correlation, correlation**2 < WEAK_BELOW
    )
