"""The same computations in plain, vectorised NumPy, for two levels with one factor a node."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


def leading(y: Array, count: int) -> Array:
    """Left singular vectors, by the smaller Gram matrix."""
    if y.shape[0] <= y.shape[1]:
        return np.linalg.eigh(y @ y.T)[1][:, -count:]
    return np.linalg.qr(y @ np.linalg.eigh(y.T @ y)[1][:, -count:])[0]


def start(blocks: list[Array]) -> Array:
    """The direction that the groups' components share, then each group's own."""
    common = leading(np.hstack([leading(y, 2) for y in blocks]), 1)
    return np.hstack([common, *(leading(y - common @ (common.T @ y), 1) for y in blocks)])


def alternate(blocks: list[Array], factors: Array) -> Array:
    """Identified factors, once the RSS falls by less than 1e-10 of itself."""
    total, rss = sum(np.vdot(y, y) for y in blocks), np.inf
    while True:
        normal, moments = np.zeros((factors.shape[1],) * 2), np.zeros_like(factors)
        for s, y in enumerate(blocks, 1):
            own = factors[:, ::s][:, :2]
            loadings = np.linalg.solve(own.T @ own, own.T @ y)
            normal[: s + 1 : s, : s + 1 : s] += loadings @ loadings.T
            moments[:, : s + 1 : s] += y @ loadings.T
        factors = np.linalg.solve(normal, moments.T).T
        before, rss = rss, total - np.vdot(factors, moments)
        if before - rss < 1e-10 * rss:
            break
    common = factors[:, :1] / np.linalg.norm(factors[:, 0])
    factors[:, 1:] -= common @ (common.T @ factors[:, 1:])
    return factors / np.sqrt(np.mean(factors**2, 0))


class Fit:
    """A fitted panel whose series are in order of group."""

    def __init__(self, y: Array, n_groups: int) -> None:
        z = (y - y.mean(0)) / y.std(0, ddof=1)
        self.blocks = [np.ascontiguousarray(block) for block in np.hsplit(z, n_groups)]
        self.factors = alternate(self.blocks, start(self.blocks))
        free = np.repeat(
            np.column_stack([np.ones(n_groups), np.eye(n_groups)]), y.shape[1] // n_groups, 0
        )
        self.loadings = z.T @ self.factors / len(z) * free
        self.residuals = z - self.factors @ self.loadings.T
        self.weights = np.linalg.pinv(self.loadings).T

    def hr(self) -> Array:
        """W' diag(e_t²) W."""
        products = self.weights[:, :, None] * self.weights[:, None, :]
        return np.tensordot(self.residuals**2, products, 1)

    def fpr(self, delta: float) -> Array:
        """W'ΣW with the dense thresholded covariance."""
        (n_periods, n), squares = self.residuals.shape, self.residuals**2
        sigma = self.residuals.T @ self.residuals / n_periods
        cutoff = delta * (n**-0.5 + (np.log(n) / n_periods) ** 0.5)
        passing = sigma**2 >= cutoff**2 * (squares.T @ squares / n_periods - sigma**2)
        return self.weights.T @ (sigma * (passing | np.eye(n, dtype=bool))) @ self.weights

    def refits(self, count: int) -> Array:
        """The mean outer product of the factors' moves over subsamples of 95%."""
        rng, size, moves = np.random.default_rng(0), self.blocks[0].shape[1], []
        for _ in range(count):
            blocks = [y[:, rng.permutation(size)[: round(0.95 * size)]] for y in self.blocks]
            refit = alternate(blocks, self.factors)
            moves.append(refit * np.sign((refit * self.factors).sum(0)) - self.factors)
        return np.einsum("bta,btc->tac", moves, moves) / count
