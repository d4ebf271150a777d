"""The leading factor of a set of series, and of each group, under weights for the periods."""

from typing import NamedTuple

import numpy as np

from fastmldfm.covariance.matrix import members_of
from fastmldfm.covariance.window import Cells
from fastmldfm.kernels.jit import Array

LEAST_FOR_A_FACTOR = 5
_MOST_STEPS, _SETTLED = 30, 1e-3
# The loading of a series with no history leans on its peers' as if on so many periods.
_PRIOR_OF_LOADING = 20.0


class Factors(NamedTuple):
    """Paths by (factor, time), the code of each one's group, and each series' own loading."""

    paths: Array
    of_group: Array
    loadings: Array

    def table(self, codes: Array) -> Array:
        """The loadings by (series, factor)."""
        return self.loadings[:, None] * (codes[:, None] == self.of_group)

    def strength(self, codes: Array) -> float:
        """The sum of the squared covariances that these factors explain."""
        squares = self.loadings**2
        return float((np.bincount(codes, squares) ** 2).sum() - (squares**2).sum())


def effective_periods(weights: Array) -> float:
    """The number of equally weighted periods that would be as precise."""
    return float(1 / (weights @ weights))


def _leading_factor(cells: Cells, weights: Array, scales: Array) -> tuple[Array, Array]:
    """The first principal component of ``cells`` over ``scales``, by alternating regressions.

    The factor has a weighted mean square of one. Gaps pull a loading towards the average one.
    """
    n_series = len(scales)
    coverage = np.minimum(cells.weight(weights), 1.0)
    informed = cells.crowd(np.ones(n_series)) > 0
    prior = (
        np.maximum(1 - coverage / coverage.max(), 0)
        * _PRIOR_OF_LOADING
        / effective_periods(weights)
    )
    loadings = np.ones(n_series)
    for _ in range(_MOST_STEPS):
        path = (loadings / scales) @ cells.values / np.maximum(cells.crowd(loadings**2), 1e-150)
        if (size := np.sqrt(weights @ path**2 / (weights @ informed))) < 1e-100:
            return np.zeros(len(weights)), np.zeros(n_series)
        path /= size
        products = cells.values @ (weights * path) / scales
        squares = cells.weight(weights * path**2)
        usual = products.sum() / squares.sum()
        previous, loadings = loadings, (products + prior * usual) / (squares + prior + 1e-150)
        if np.abs(loadings - previous).max() < _SETTLED:
            break
    return path, loadings * scales


def take_out_factor(cells: Cells, weights: Array, scales: Array) -> tuple[Array, Array]:
    """Subtract the leading factor in place, and return its path and loadings."""
    path, loadings = _leading_factor(cells, weights, scales)
    cells.subtract(loadings, path)
    return path, loadings


def local_factors(
    cells: Cells, codes: Array, weights: Array, scales: Array, take_out: bool = True
) -> Factors:
    """A factor for each group that is large enough, if there are several groups."""
    members = members_of(codes)
    large = [rows for rows in members if LEAST_FOR_A_FACTOR <= len(rows) < len(codes)]
    paths, loadings = np.zeros((len(large), len(weights))), np.zeros(len(codes))
    for path, rows in zip(paths, large, strict=True):
        own = cells.take(rows)
        path[:], loadings[rows] = (take_out_factor if take_out else _leading_factor)(
            own, weights, scales[rows]
        )
        if take_out:
            cells.values[rows] = own.values
    return Factors(paths, codes[[rows[0] for rows in large]], loadings)
