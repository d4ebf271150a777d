"""How much of each group's variance each factor explains."""

import numpy as np

from fastmldfm.kernels.jit import Array


def factor_levels(holds: Array) -> Array:
    """Each factor's place among global, shared and local, from a (group, factor) table."""
    widths = holds.sum(0)
    return np.where(widths == len(holds), 0, np.where(widths > 1, 1, 2))


def factor_shares(loadings: Array, level_shares: Array, holds: Array, codes: Array) -> Array:
    """The mean share over a group's series, by (group, factor).

    A series' share of each level is divided among that level's factors by their squared loadings.
    That is exact, but for overlapping shared nodes, whose factors may be correlated.
    """
    levels, squares = factor_levels(holds), loadings**2
    by_level = squares @ (levels[:, None] == np.arange(3))
    squares *= (level_shares[:, :3] / np.where(by_level > 0, by_level, 1.0))[:, levels]
    order, sizes = np.argsort(codes, kind="stable"), np.bincount(codes)
    return np.add.reduceat(squares[order], np.cumsum(sizes) - sizes) / sizes[:, None]
