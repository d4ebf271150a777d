"""Each series' equation: its intercept, its loadings and its AR(1) noise."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fastmldfm.core.memory import require_memory
from fastmldfm.forecasting.smoother import period_slices
from fastmldfm.kernels import links
from fastmldfm.kernels.jit import Array
from fastmldfm.kernels.measurement import Cells, Series
from fastmldfm.kernels.skyline import Skyline

_LARGEST_AR = 0.995
# The least variance of the noise, for a series of variance one.
_LEAST_NOISE = 1e-4
_CACHED_LENGTHS = 8


class Equations(NamedTuple):
    """The estimates, and the covariance of each series' (intercept, loadings, ρ)."""

    series: Series
    intercept: Array
    errors: Array
    dof: Array


class Links:
    """The links between successive observations in some stretches of a panel, in buckets."""

    def __init__(self, stretches: Sequence[Cells], series: Series) -> None:
        self.stretches, self.n_series = stretches, len(series.span)
        longest = max(len(cells.values) for cells in stretches)
        keys = []
        for values, before, _ in stretches:
            distance = np.where(before < 0, 0, np.arange(len(values))[:, None] - before)
            key = distance // series.span + longest * np.arange(self.n_series)
            keys.append(np.where(np.isnan(values), -1, key))
        counts = sum(np.bincount(key[key >= 0], minlength=longest * self.n_series) for key in keys)
        used = np.flatnonzero(counts)
        number = np.cumsum(np.asarray(counts) > 0, dtype=np.int32) - 1
        self.buckets = [number[key] for key in keys]
        self.owner, self.lengths = np.divmod(used, longest)
        self.counts = np.asarray(counts, float)[used]
        self.starts = np.searchsorted(self.owner, np.arange(self.n_series + 1))
        traits = np.column_stack([series.kind, series.n_columns, series.columns])
        self.cohort = np.unique(traits, axis=0, return_inverse=True)[1].ravel()
        self.size = 2 * series.columns.shape[1] + 2
        require_memory(
            32.0 * len(used) * self.size**2, "Estimating the dynamics", "Use fewer factors."
        )

    def moments(
        self, series: Series, paths: Sequence[Array], covariances: Sequence[Skyline]
    ) -> tuple[Array, Array, Array]:
        """Each bucket's sums of xx', yx' and yy', expected over the factors."""
        count, size = len(self.owner), self.size
        sums = np.zeros((count, size, size)), np.zeros((count, 2, size)), np.zeros((count, 2, 2))
        tables = np.zeros((self.cohort.max() + 1, _CACHED_LENGTHS, size, size))
        for n, cells in enumerate(self.stretches):
            given = self.buckets[n], paths[n], covariances[n]
            made = np.full(tables.shape[:2], -1)
            for start, stop in period_slices(cells):
                links.add_moments(
                    start, stop, cells, series, self.cohort, *given, sums, tables, made
                )
        return sums

    def total(self, values: Array) -> Array:
        """Sum over each series' buckets."""
        return np.add.reduceat(values, self.starts[:-1])


def _whitened(
    linked: Links, sums: tuple[Array, Array, Array], ar: Array
) -> tuple[Array, Array, Array]:
    """Each series' X'X, X'y and y'y after quasi-differencing (Prais and Winsten)."""
    phi = np.where(linked.lengths > 0, ar[linked.owner] ** linked.lengths, 0.0)
    pair = np.column_stack([np.ones_like(phi), -phi]) / np.sqrt(1 - phi**2)[:, None]
    both, (xx, yx, yy), half = pair[:, :, None] * pair[:, None, :], sums, linked.size // 2
    return (
        linked.total(np.einsum("nst,nsatb->nab", both, xx.reshape(-1, 2, half, 2, half))),
        linked.total(np.einsum("nst,nsta->na", both, yx.reshape(-1, 2, 2, half))),
        linked.total(np.einsum("nst,nst->n", both, yy)),
    )


def _noise_products(linked: Links, sums: tuple[Array, Array, Array], slopes: Array) -> Array:
    """Each bucket's sums of the products of the noise at the two ends of its links."""
    (xx, yx, yy), half, own = sums, linked.size // 2, slopes[linked.owner]
    mixed = np.einsum("nsta,na->nst", yx.reshape(-1, 2, 2, half), own)
    fitted = np.einsum("nsatb,nb->nsat", xx.reshape(-1, 2, half, 2, half), own)
    return yy - mixed - mixed.swapaxes(1, 2) + np.einsum("nsat,na->nst", fitted, own)


def estimate(
    linked: Links, sums: tuple[Array, Array, Array], series: Series, n_rounds: int, pooling: float
) -> Equations:
    """Alternate between ρ and the regression, from the ρ in ``series`` (Cochrane and Orcutt)."""
    n, half, ar = linked.total(linked.counts), linked.size // 2, series.ar.copy()
    loadings = np.arange(1, half)
    for round_ in range(n_rounds + 1):
        normal, right, squares = _whitened(linked, sums, ar)
        # One more observation, of zero, on each factor alone steadies a short series' loadings.
        penalised = normal.copy()
        diagonal = normal[:, loadings, loadings]
        penalised[:, loadings, loadings] = np.where(
            diagonal > 0, diagonal * (1 + 1 / n[:, None]), 1
        )
        inverse = np.linalg.inv(penalised)
        slopes = np.einsum("iab,ib->ia", inverse, right)
        if round_ < n_rounds:
            products = _noise_products(linked, sums, slopes)
            links.best_correlations(
                linked.starts, linked.lengths, linked.counts, products, _LARGEST_AR, ar
            )
    squares += np.einsum("ia,ia->i", slopes, np.einsum("iab,ib->ia", normal, slopes) - 2 * right)
    dof = np.maximum(n - series.n_columns - 2, 1.0)
    variance = np.maximum(squares / dof, _LEAST_NOISE)
    errors = np.zeros((len(n), half + 1, half + 1))
    errors[:, :half, :half] = inverse * variance[:, None, None]
    errors[:, half, half] = (1 - ar**2) / n
    pooled, ordinary = variance.copy(), series.span == 1
    if ordinary.any():
        pooled[ordinary] += pooling * (variance[ordinary].mean() - variance[ordinary])
    found = series._replace(loadings=slopes[:, 1:].copy(), ar=ar, variance=variance, pooled=pooled)
    return Equations(found, slopes[:, 0].copy(), errors, dof)
