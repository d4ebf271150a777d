"""Common estimators of a covariance of returns, each from a (time, series) array."""

from collections.abc import Callable

import numpy as np
from sklearn.covariance import ledoit_wolf, oas


def nonlinear_shrinkage(x: np.ndarray) -> np.ndarray:
    """Ledoit and Wolf's (2022) quadratic-inverse shrinkage."""
    n, p = len(x) - 1, x.shape[1]
    values, vectors = np.linalg.eigh(np.cov(x.T))
    inverse, ratio = 1 / values[max(p - n, 0) :], p / n
    width = (min(ratio, 1 / ratio) ** 2 / p) ** 0.35
    # The smoothed Stein shrinker and its conjugate are the two parts of one complex mean.
    stein = (inverse[:, None] / (inverse[:, None] * (1 - 1j * width) - inverse)).mean(0)
    if p <= n:
        shrunk = 1 / (inverse * np.abs(1 - ratio + ratio * stein) ** 2)
    else:
        null = np.full(p - n, 1 / ((ratio - 1) * inverse.mean()))
        shrunk = np.concatenate([null, 1 / (inverse * np.abs(stein) ** 2)])
    return (vectors * shrunk * values.sum() / shrunk.sum()) @ vectors.T


def denoised(x: np.ndarray) -> np.ndarray:
    """Correlations whose eigenvalues inside the Marchenko-Pastur band are made equal."""
    values, vectors = np.linalg.eigh(np.corrcoef(x.T))
    noise = values < (1 + np.sqrt(x.shape[1] / len(x))) ** 2 * (1 - values[-1] / len(values))
    values[noise] = values[noise].mean()
    matrix = (vectors * values) @ vectors.T
    scale = x.std(0) / np.sqrt(matrix.diagonal())
    return matrix * np.outer(scale, scale)


def poet(x: np.ndarray, n_factors: int) -> np.ndarray:
    """Principal components, and residual correlations soft-thresholded until well definite."""
    x = (x - x.mean(0)) / np.sqrt(len(x))
    factors = np.linalg.eigh(x @ x.T)[1][:, -n_factors:]
    loadings = x.T @ factors
    residuals = x - factors @ loadings.T
    scale, correlations = np.linalg.norm(residuals, axis=0), np.corrcoef(residuals.T)
    cut = 0.5 * (x.shape[1] ** -0.5 + np.sqrt(np.log(x.shape[1]) / len(x)))
    while True:
        kept = correlations - correlations.clip(-cut, cut)
        np.fill_diagonal(kept, 1.0)
        try:
            np.linalg.cholesky(kept - 0.1 * np.eye(len(kept)))
            return loadings @ loadings.T + kept * np.outer(scale, scale)
        except np.linalg.LinAlgError:
            cut *= 1.25


def factor_analysis(x: np.ndarray, n_factors: int) -> np.ndarray:
    """Maximum likelihood, by ten rounds of components of the noise-scaled returns."""
    x = (x - x.mean(0)) / np.sqrt(len(x))
    noise = variances = (x**2).sum(0)
    for _ in range(10):
        values, vectors = (y[..., -n_factors:] for y in np.linalg.eigh((x / noise) @ x.T))
        loadings = x.T @ vectors * np.sqrt(np.maximum(1 - 1 / values, 0))
        noise = np.maximum(variances - (loadings**2).sum(1), 0.01 * variances)
    return loadings @ loadings.T + np.diag(noise)


PEERS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "Ledoit-Wolf": lambda x: ledoit_wolf(x)[0],
    "OAS": lambda x: oas(x)[0],
    "nonlinear": nonlinear_shrinkage,
    "denoised": denoised,
    "POET 1": lambda x: poet(x, 1),
    "POET 3": lambda x: poet(x, 3),
    "factors 3": lambda x: factor_analysis(x, 3),
    "factors 8": lambda x: factor_analysis(x, 8),
}
