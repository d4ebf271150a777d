"""The figure of series against their common components."""

import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fastmldfm.core import schema
from fastmldfm.core.errors import InputError, listing, nearest
from fastmldfm.core.estimate import in_time_order
from fastmldfm.inference.fitted import fitted as common_components
from fastmldfm.plot.canvas import BLUE, PLAIN, grid, short, time_axis, title

_SHOWN_BY_DEFAULT, _MOST_SHOWN = 4, 24


def _draw_series(axes: Axes, found: xr.Dataset, position: int) -> None:
    """One series, its common component and the band."""
    one, x = found.isel(series=position), time_axis(axes, found.indexes["time"])
    observed, common = one["observed"].values, one["common"].values
    ends = one["lower"].values, one["upper"].values
    axes.fill_between(x, *ends, color=BLUE, alpha=0.22, linewidth=0)
    axes.plot(x, common, color=BLUE, linewidth=1.1, label="common component")
    # A line leaves out a value that has gaps on both sides.
    seen = np.pad(np.isfinite(observed), 1)
    alone = (seen[1:-1] & ~seen[:-2] & ~seen[2:]).tolist()
    axes.plot(x, observed, ".-", color="black", linewidth=0.7, markevery=alone, label="data")
    axes.margins(x=0.01)
    # A period with hardly any series has a band that would flatten all the others.
    values = np.r_[observed, common]
    if len(values := values[np.isfinite(values)]) and (room := np.ptp(values)):
        axes.set_ylim(*np.clip(axes.get_ylim(), values.min() - room, values.max() + room))
    title(axes, short(found.indexes["series"][position], 70))


def _positions(found: xr.Dataset, series: Any) -> list[int]:
    known = found.indexes["series"]
    if series is None:
        return list(range(min(len(known), _SHOWN_BY_DEFAULT)))
    one = isinstance(series, str) or not np.iterable(series)
    names = [series] if one or (isinstance(series, tuple) and series in known) else list(series)
    positions = known.get_indexer(schema.labels(names))
    if unknown := [name for name, at in zip(names, positions, strict=True) if at < 0]:
        raise InputError(
            f"There is no series {listing(unknown)}.{nearest(unknown[0], known)} "
            f"Choose from {listing(known, 8)}."
        )
    if not 0 < len(names) <= _MOST_SHOWN:
        raise InputError(f"Name from 1 to {_MOST_SHOWN} series, not {len(names):,}.")
    return positions.tolist()


def fitted(result: xr.Dataset, series: Any = None, *, figure: Figure | None = None) -> Figure:
    """Plot series against their common components and bands, which carry on through gaps.

    Parameters
    ----------
    result : xarray.Dataset
        From :func:`fastmldfm.fitted`; or from :func:`fit` or :func:`infer`, for its defaults.
    series : label or sequence of labels, optional
        The series to show; the first four by default.
    figure : matplotlib.figure.Figure, optional
        An empty figure to draw on.

    Returns
    -------
    matplotlib.figure.Figure
    """
    if "loadings" in getattr(result, "variables", ()):
        result = common_components(result)
    schema.require(result, "fitted", ["common", "lower", "upper", "observed"], "fitted")
    found, settings = in_time_order(result), schema.settings_of(result).get("fitted")
    positions = _positions(found, series)
    n_columns = math.ceil(len(positions) / 6)
    canvas, panels = grid(figure, len(positions), n_columns, (9 if n_columns == 1 else 5.5, 2.2))
    for axes, position in zip(panels, positions, strict=True):
        _draw_series(axes, found, position)
    panels[0].legend(fontsize=8, frameon=False, ncols=2)
    heading = "Common components"
    if settings:
        heading += f", with {100 * settings['level']:g}% bands"
        heading += " for the data" if settings["noise"] else ""
    canvas.suptitle(heading, fontsize=11, **PLAIN)
    return canvas
