"""Figures of a fit: factors, loadings and regions."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fastmldfm.core import schema
from fastmldfm.core.errors import InputError, listing, number_between, quote
from fastmldfm.core.estimate import in_time_order
from fastmldfm.inference.regions import squared_radii
from fastmldfm.plot.canvas import BLUE, GREY, PLAIN, grid, group_colours, short, time_axis, title

_MOST_NAMED_SERIES, _MOST_NAMED_GROUPS = 35, 12


def _chosen(result: xr.Dataset, names: str | Sequence[str] | None) -> list[str]:
    known = list(result["factor"].values)
    chosen = known if names is None else [names] if isinstance(names, str) else list(names)
    if not chosen or any(name not in known for name in chosen):
        raise InputError(
            f"Choose factors from {listing(known, 12)}, not {listing(chosen) or 'none'}."
        )
    return chosen


def _columns(n_panels: int) -> int:
    return min(math.ceil(n_panels / 6), 4)


def _heading(result: xr.Dataset, name: str) -> str:
    one, doubts = result.sel(factor=name), {"weak": "  (weak)", "loose": "  (not pinned down)"}
    return short(name) + next((text for flag, text in doubts.items() if one.get(flag, False)), "")


def _band_note(result: xr.Dataset, subject: str, band: str) -> str:
    steps = schema.settings_of(result)
    settings = (
        steps["forecast"] | {"method": "forecast"} if "forecast" in steps else steps.get("infer")
    )
    note = (
        f"{subject}, with {100 * settings['level']:g}% bands ({settings['method']})"
        if settings and band in result
        else subject
    )
    return note if result.get("converged", True) else f"{note}: NOT converged"


def draw_factor(axes: Axes, result: xr.Dataset, name: str) -> None:
    """One factor and its band."""
    one = in_time_order(result).sel(factor=name)
    x = time_axis(axes, one.indexes["time"])
    axes.axhline(0, color=GREY, linewidth=0.6)
    axes.plot(x, one["factors"].values, color=BLUE, linewidth=1.1, marker="." if len(x) < 3 else "")
    axes.margins(x=0.01)
    if "lower" in one:
        axes.fill_between(
            x, one["lower"].values, one["upper"].values, color=BLUE, alpha=0.22, linewidth=0
        )
        # A period with hardly any series has a band that would flatten all the others.
        reach = np.nanmax(np.abs(one["factors"].values), initial=1.0) + 4
        axes.set_ylim(*np.clip(axes.get_ylim(), -reach, reach))


def draw_loadings(axes: Axes, result: xr.Dataset, name: str, labelled: bool) -> None:
    """One factor's loadings, sorted within each group, with their bands."""
    one, (codes, groups) = result.sel(factor=name), pd.factorize(result["group"].values)
    values = one["true_loadings" if "true_loadings" in one else "loadings"].values
    held = np.flatnonzero(one["loads_on"].values if "loads_on" in one else values != 0)
    order = held[np.lexsort((-values[held], codes[held]))]
    x, colours = np.arange(len(order)), group_colours(codes[order])
    axes.axhline(0, color=GREY, linewidth=0.6)
    if "loadings_lower" in one:
        ends = one["loadings_lower"].values[order], one["loadings_upper"].values[order]
        axes.vlines(x, *ends, colors=colours, alpha=0.35, linewidth=np.clip(200 / len(x), 0.5, 3))
        # A very short series has a band that would flatten all the others.
        reach = np.abs(values).max() + 2 * np.median(ends[1] - ends[0])
        axes.set_ylim(*np.clip(axes.get_ylim(), -reach, reach))
    axes.scatter(x, values[order], np.clip(1200 / len(x), 2, 14), colours, linewidths=0)
    present = np.unique(codes[order])
    if labelled and len(x) <= _MOST_NAMED_SERIES and len(present) == 1:
        names = [short(label, 24) for label in result.indexes["series"][order]]
        axes.set_xticks(
            x, names, rotation=60, ha="right", rotation_mode="anchor", fontsize=7, **PLAIN
        )
    elif labelled:
        named = present[:: math.ceil(len(present) / _MOST_NAMED_GROUPS)]
        middles = [x[codes[order] == s].mean() for s in named]
        axes.set_xticks(
            middles, [short(groups[s], 30) for s in named], rotation=30 * (len(named) > 4), **PLAIN
        )
    else:
        axes.set_xticks([])


def factors(
    result: xr.Dataset, names: str | Sequence[str] | None = None, *, figure: Figure | None = None
) -> Figure:
    """Plot factors over time, with their bands if the result has any.

    Parameters
    ----------
    result : xarray.Dataset
        From :func:`fit`, :func:`infer`, :func:`project` or :func:`forecast`.
    names : str or sequence of str, optional
        The factors to show; all by default.
    figure : matplotlib.figure.Figure, optional
        An empty figure to draw on.

    Returns
    -------
    matplotlib.figure.Figure
    """
    schema.require(result, "fit", ["factors"], "fit")
    if "replication" in result.dims:
        raise InputError("This is a Monte Carlo run, with many estimates. Use plot.histograms.")
    if "factors_lower" in result:  # A forecast's own lower and upper are its series'.
        result = result.assign(lower=result["factors_lower"], upper=result["factors_upper"])
    chosen = _chosen(result, names)
    n_columns = _columns(len(chosen))
    canvas, panels = grid(figure, len(chosen), n_columns, (9 if n_columns == 1 else 5.5, 1.6))
    for axes, name in zip(panels, chosen, strict=True):
        draw_factor(axes, result, name)
        title(axes, _heading(result, name))
    canvas.suptitle(_band_note(result, "Factors", "lower"), fontsize=11, **PLAIN)
    return canvas


def loadings(
    result: xr.Dataset, names: str | Sequence[str] | None = None, *, figure: Figure | None = None
) -> Figure:
    """Plot each factor's loadings by group, with their bands if the result has any.

    Parameters
    ----------
    result : xarray.Dataset
        From :func:`fit` or :func:`infer`; or from :func:`simulate` or :func:`monte_carlo`, for
        the true loadings.
    names, figure
        As for :func:`factors`.

    Returns
    -------
    matplotlib.figure.Figure
    """
    is_truth = "true_loadings" in getattr(result, "variables", ())
    if not is_truth:
        schema.require(result, "fit", ["loadings", "loads_on"], "fit")
    chosen = _chosen(result, names)
    n_columns = _columns(len(chosen))
    canvas, panels = grid(figure, len(chosen), n_columns, (9 if n_columns == 1 else 5.5, 2.6))
    for axes, name in zip(panels, chosen, strict=True):
        draw_loadings(axes, result, name, labelled=True)
        title(axes, _heading(result, name))
    canvas.suptitle(
        "True loadings" if is_truth else _band_note(result, "Loadings", "loadings_lower"),
        fontsize=11,
        **PLAIN,
    )
    return canvas


def region(
    result: xr.Dataset,
    names: Sequence[str] | None = None,
    time: Any = None,
    *,
    level: float = 0.95,
    figure: Figure | None = None,
) -> Figure:
    """Plot the confidence ellipse of two factors in one period.

    Parameters
    ----------
    result : xarray.Dataset
        From :func:`infer`.
    names : pair of str, optional
        The first two factors by default.
    time : label, optional
        The last period by default.
    level : float
    figure : matplotlib.figure.Figure, optional

    Returns
    -------
    matplotlib.figure.Figure
        The solid ellipse is the region of the pair alone, with :math:`\\chi^2_2`. The dashed one
        is the outline of the joint region of all factors, on which :func:`stress` points lie.
    """
    schema.require(result, "fit", ["factors", "mse"], "infer")
    level, pair = number_between(level, "level", 0, 1), _chosen(result, names)
    if len(set(pair := pair[:2] if names is None else pair)) != 2 or len(pair) != 2:
        raise InputError("A region needs two different factors. Name a pair.")
    result = in_time_order(result)
    periods = result.indexes["time"]
    try:
        (t,) = np.atleast_1d(np.arange(len(periods))[-1 if time is None else periods.get_loc(time)])
    except (KeyError, ValueError, TypeError):
        raise InputError(
            f"time={quote(time)} is not one period of the result. Name one, like "
            f"{quote(periods[-1])}."
        ) from None
    now = result.isel(time=t)
    centre, mse = (
        now["factors"].sel(factor=pair).values,
        now["mse"].sel(factor=pair, factor_2=pair).values,
    )
    if not np.isfinite(mse).all() or np.linalg.eigvalsh(mse)[0] <= 0:
        raise InputError(
            f"These factors have no region at {quote(periods[t])}. Choose another period."
        )
    angles = np.linspace(0, 2 * np.pi, 200)
    ring = np.linalg.cholesky(mse) @ [np.cos(angles), np.sin(angles)]
    canvas, (axes,) = grid(figure, 1, 1, (5.5, 5))
    alone, joint = (
        squared_radii(known[None], level)[0] ** 0.5
        for known in (np.ones(2, bool), np.isfinite(now["factors"].values))
    )
    axes.fill(
        *(centre[:, None] + alone * ring), facecolor=(BLUE, 0.2), edgecolor=BLUE, label="this pair"
    )
    if joint > alone:
        axes.plot(
            *(centre[:, None] + joint * ring), "--", color=BLUE, linewidth=1, label="all factors"
        )
    axes.plot(*centre, "o", color=BLUE, label="estimate")
    axes.set_xlabel(short(pair[0]), **PLAIN)
    axes.set_ylabel(short(pair[1]), **PLAIN)
    canvas.legend(loc="outside lower center", ncols=3, fontsize=8, frameon=False)
    title(axes, f"{100 * level:g}% region at {short(periods[t])}")
    return canvas
