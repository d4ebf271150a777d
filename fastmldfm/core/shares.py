"""How much of each group's variance each factor explains."""

import numpy as np
import pandas as pd
import xarray as xr

from fastmldfm.core import schema
from fastmldfm.kernels.jit import Array


def factor_levels(holds: Array) -> Array:
    """Each factor's place among global, shared and local, from a (group, factor) table."""
    widths = holds.sum(0)
    return np.where(widths == len(holds), 0, np.where(widths > 1, 1, 2))


def shares_by_group(result: xr.Dataset) -> tuple[pd.DataFrame, Array]:
    """:func:`factor_shares` of a fit or a selection from it, and whether each group may load."""
    codes, groups = pd.factorize(result["group"].values)
    holds = schema.array(result, "loads_on")[np.unique(codes, return_index=True)[1]]
    loadings, level_shares = (schema.array(result, x) for x in ("loadings", "variance_share"))
    shares = factor_shares(loadings, level_shares, holds, codes)
    return pd.DataFrame(shares, schema.labels(groups), result.indexes["factor"]), holds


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
