"""A model's structure as a picture of groups by factors."""

import math
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from fastmldfm.core import schema
from fastmldfm.core.errors import InputError
from fastmldfm.core.estimate import as_declared
from fastmldfm.core.shares import shares_by_group
from fastmldfm.plot.canvas import GREY, PLAIN, grid, short, title

_MOST_NAMES, _MOST_NUMBERED = 100, 30


def _cells(result: xr.Dataset) -> tuple[pd.DataFrame, str]:
    """What to shade each cell by, with NaN where the group does not load; and what that is."""
    if getattr(result, "attrs", {}).get("kind") != "selection":
        schema.require(result, "fit", ["loadings", "loads_on", "variance_share"], "fit")
        shares, holds = shares_by_group(as_declared(result))
        return shares.where(holds), "Share of each group's variance that each factor explains"
    if "loads_on" not in result:
        raise InputError("This selection holds no factors to draw. Use plot.selection.")
    cells = np.where(schema.array(result, "loads_on", "selection"), 1.0, np.nan)
    return pd.DataFrame(
        cells, result.indexes["group"], result.indexes["factor"]
    ), "The groups that each factor is on"


def structure(result: xr.Dataset, *, figure: Figure | None = None) -> Figure:
    """Plot which groups load on which factors.

    Parameters
    ----------
    result : xarray.Dataset
        From :func:`select_factors`; or from :func:`fit`, to shade each cell by the share of the
        group's variance that the factor explains.
    figure : matplotlib.figure.Figure, optional

    Returns
    -------
    matplotlib.figure.Figure
    """
    cells, heading = _cells(result)
    (n_groups, r), is_fit = cells.shape, "loadings" in result
    numbered = is_fit and max(n_groups, r) <= _MOST_NUMBERED
    size = np.array([0.55, 0.32] if numbered else [0.2, 0.18]) * np.minimum(
        [r, n_groups], _MOST_NAMES
    )
    canvas, (axes,) = grid(figure, 1, 1, (max(size[0] + 2, 6), size[1] + 1.3))
    top = 1.3 * float(np.nanmax(cells))
    axes.pcolormesh(
        cells, cmap="Blues", vmin=-0.15 * top, vmax=top, edgecolors="white", linewidth=40 / (40 + r)
    )
    for s, a in np.argwhere(cells.notna().to_numpy()) if numbered else ():
        colour = "white" if (share := cells.iat[s, a]) > 0.5 * top else "black"
        axes.text(a + 0.5, s + 0.5, f"{share:.0%}", color=colour, ha="center", va="center", size=8)
    x, y = (np.arange(0, n, math.ceil(n / _MOST_NAMES)) for n in (r, n_groups))
    tilted: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    axes.set_xticks(x + 0.5, [short(name, 26) for name in cells.columns[x]], **tilted, **PLAIN)
    axes.set_yticks(y + 0.5, [short(name, 26) for name in cells.index[y]], **PLAIN)
    axes.set_ylabel("group", color=GREY, fontsize=8)
    axes.invert_yaxis()
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    title(axes, heading)
    return canvas
