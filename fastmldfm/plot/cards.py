"""The figures of the HTML report."""

import math

import numpy as np
import pandas as pd
import xarray as xr

from fastmldfm.kernels.jit import Array
from fastmldfm.plot.canvas import BLUE, ORANGE, PLAIN, Canvas, grid, short
from fastmldfm.plot.fits import draw_factor, draw_loadings

_LEVEL_COLOURS = {"global": BLUE, "shared": "#5aa469", "local": ORANGE, "idiosyncratic": "#d5dbe1"}
_MOST_TICKS = 50


def factor_card(result: xr.Dataset, name: str) -> Canvas:
    """A factor beside its loadings. Their names go in the page, where any script can be shown."""
    canvas, (left, right) = grid(None, 2, 2, (5.3, 1.8))
    left.get_gridspec().set_width_ratios([2, 1])  # type: ignore[union-attr]
    draw_factor(left, result, name)
    draw_loadings(right, result, name, labelled=False)
    return canvas


def share_bars(shares: pd.DataFrame) -> Canvas:
    """Each group's variance, divided among the levels."""
    canvas, (axes,) = grid(None, 1, 1, (9, min(0.9 + 0.2 * len(shares), 42)))
    y, reached = np.arange(len(shares)), np.zeros(len(shares))
    for level, column in shares.items():
        axes.barh(
            y, 100 * column, left=100 * reached, color=_LEVEL_COLOURS[str(level)], label=level
        )
        reached = reached + column.to_numpy()
    step = math.ceil(len(y) / 200)
    axes.set_yticks(y[::step], [short(group) for group in shares.index[::step]], **PLAIN)
    axes.set(xlim=(0, 100), ylim=(len(y) - 0.5, -0.5), xlabel="percent of variance")
    canvas.legend(loc="outside upper center", ncols=4, frameon=False)
    return canvas


def correlation_map(matrix: Array, group: Array) -> Canvas:
    """Correlations of series that are in order of ``group``."""
    canvas, (axes,) = grid(None, 1, 1, (9, 7.2))
    codes, groups = pd.factorize(group)
    sizes = np.bincount(codes)
    image = axes.imshow(matrix, cmap="RdBu_r", vmin=-1, vmax=1)
    for edge in np.cumsum(sizes)[:-1] - 0.5:
        axes.axhline(edge, color="black", linewidth=0.3)
        axes.axvline(edge, color="black", linewidth=0.3)
    middles, last, named = np.cumsum(sizes) - (sizes + 1) / 2, -math.inf, list[int]()
    for s, middle in enumerate(middles):
        if middle - last >= len(codes) / (_MOST_TICKS + 5):
            named, last = [*named, s], middle
    axes.set_yticks(middles[named], [short(groups[s], 30) for s in named], **PLAIN)
    axes.set_xticks([])
    canvas.colorbar(image, shrink=0.6)
    return canvas
