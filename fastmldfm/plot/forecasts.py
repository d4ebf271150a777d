"""Figures of forecasts and their news."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fastmldfm.core import schema
from fastmldfm.core.errors import InputError, whole_number
from fastmldfm.core.estimate import in_time_order
from fastmldfm.forecasting.outlook import leading_series, news_by
from fastmldfm.forecasting.releases import series_position
from fastmldfm.plot.canvas import BLUE, GREY, ORANGE, PLAIN, grid, short, time_axis, title

_MOST_SERIES, _MOST_BARS = 6, 25


def _draw_forecast(axes: Axes, result: xr.Dataset, i: int, history: int) -> None:
    due, observed, middle, lower, upper = (
        schema.array(result, name, "forecast")[:, i]
        for name in ("due", "observed", "predicted", "lower", "upper")
    )
    first = np.flatnonzero(observed)[-history:][0] if observed.any() else 0
    rows = first + np.flatnonzero(due[first:])
    x, seen = time_axis(axes, result.indexes["time"][rows]), observed[rows]
    # The band and the forecasts' line start from the observations on either side.
    near = np.convolve(~seen, np.ones(3))[1:-1] > 0
    axes.fill_between(x, lower[rows], upper[rows], near, color=ORANGE, alpha=0.2, linewidth=0)
    axes.plot(x, np.where(near, middle[rows], np.nan), "--", color=ORANGE, linewidth=1.1)
    axes.plot(x, np.where(seen, middle[rows], np.nan), ".-", color=BLUE, linewidth=1.1, ms=4)
    axes.plot(x[~seen], middle[rows][~seen], "o", color=ORANGE, markersize=4)
    if axes.get_ylim()[0] < 0 < axes.get_ylim()[1]:
        axes.axhline(0, color=GREY, linewidth=0.6)
    name = short(result.indexes["series"][i])
    if "description" in result.coords and result["description"].dims == ("series",):
        name += f": {short(result['description'].values[i], 50)}"
    title(axes, name)


def forecast(
    result: xr.Dataset, series: Any = None, *, history: int = 24, figure: Figure | None = None
) -> Figure:
    """Plot series with their forecasts and bands.

    Parameters
    ----------
    result : xarray.Dataset
        From :func:`fastmldfm.forecast`.
    series : label or list of labels, optional
        By default up to six: the slowest series, then those furthest behind.
    history : int
        How many of each series' latest observations to show.
    figure : matplotlib.figure.Figure, optional
        An empty figure to draw on.

    Returns
    -------
    matplotlib.figure.Figure
    """
    needed = ["predicted", "lower", "upper", "observed", "due"]
    schema.require(result, "forecast", needed, "forecast")
    result, history = in_time_order(result), whole_number(history, "history", 1)
    if series is None:
        chosen = leading_series(result, _MOST_SERIES)
    else:
        names = series if isinstance(series, list | pd.Index | np.ndarray) else [series]
        chosen = [series_position(result, name) for name in names]
    if not chosen:
        raise InputError("series is empty. Name at least one.")
    alone = len(chosen) == 1
    figure, panels = grid(figure, len(chosen), 1 if alone else 2, (9, 3.6) if alone else (5, 2.3))
    for axes, i in zip(panels, chosen, strict=True):
        _draw_forecast(axes, result, i, history)
    level = schema.settings_of(result).get("forecast", {}).get("level")
    bands = f"{100 * level:g}% bands" if level else "bands"
    note = f"Observed in blue; forecasts in orange, with {bands}"
    if series is None and len(chosen) < result.sizes["series"]:
        note += f". {len(chosen)} of {result.sizes['series']:,} series"
    figure.suptitle(note, fontsize=10)
    return figure


def news(result: xr.Dataset, by: str = "series", *, figure: Figure | None = None) -> Figure:
    """Plot, as bars, what new observations and revisions did to a forecast.

    Parameters
    ----------
    result : xarray.Dataset
        From :func:`fastmldfm.news`.
    by : str
        ``"series"``, ``"group"``, or another coordinate of the series. Past 25 bars, the smallest
        are summed into one.
    figure : matplotlib.figure.Figure, optional
        An empty figure to draw on.

    Returns
    -------
    matplotlib.figure.Figure
    """
    table = news_by(result, by)
    sizes = table.abs().sum(axis=1).to_numpy()
    table = table.iloc[np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]]
    labels, values = [short(label) for label in table.index], table.to_numpy()
    if (n_others := len(values) - _MOST_BARS + 1) > 1:
        labels[-n_others:] = [f"{n_others:,} others"]
        values = np.vstack([values[:-n_others], values[-n_others:].sum(0)])
    figure, (axes,) = grid(figure, 1, 1, (9, 1.0 + 0.24 * max(len(labels), 3)))
    y, (impact, revision) = np.arange(len(labels)), values.T
    axes.barh(y, impact, color=BLUE, label="new observations")
    if revision.any():
        start = np.where(impact * revision > 0, impact, 0.0)
        axes.barh(y, revision, left=start, color=ORANGE, label="revisions")
        figure.legend(fontsize=8, frameon=False, loc="outside lower center", ncols=2)
    axes.use_sticky_edges = False
    axes.axvline(0, color=GREY, linewidth=0.8)
    axes.set_yticks(y, labels, **PLAIN)
    axes.set_ylim(max(len(labels), 1) - 0.4, -0.6)
    target = schema.settings_of(result).get("news")
    subject = f"{short(target['series'])} at {short(target['time'])}" if target else "The forecast"
    title(axes, f"{subject}: from {float(result['before']):.4g} to {float(result['after']):.4g}")
    return figure
