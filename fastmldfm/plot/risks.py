"""Figures of growth at risk: the fan chart, densities, stress and coefficients."""

import math
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fastmldfm.core import schema
from fastmldfm.core.errors import InputError, listing, one_of, quote
from fastmldfm.core.estimate import as_declared
from fastmldfm.kernels.jit import Array
from fastmldfm.plot.canvas import BLUE, GREY, ORANGE, PLAIN, RED, grid, short, time_axis, title
from fastmldfm.risk.distribution import SkewT

_MOST_RIDGES, _MOST_TERMS = 36, 40
_COLOURS = {"baseline": BLUE, "stressed": RED}


def _question_of(result: Any) -> dict[str, Any]:
    """The settings of ``at_risk``, or of its backtest."""
    kind = result.attrs.get("kind") if isinstance(result, xr.Dataset) else None
    if kind not in ("risk", "risk_backtest"):
        raise InputError("This figure needs the result of at_risk, or a selection of its periods.")
    return dict(schema.settings_of(result)["at_risk" if kind == "risk" else "backtest"])


def _scenario(result: xr.Dataset, scenario: str) -> xr.Dataset:
    """One scenario, in the shape of a backtest."""
    _question_of(result)
    if "scenario" in result.dims:
        result = result.sel(scenario=one_of(scenario, "scenario", list(result.indexes["scenario"])))
    names = ("predicted", "value_at_risk", "outcome")
    schema.require(result, "risk_backtest", names, "at_risk")
    if result["value_at_risk"].isnull().all():
        raise InputError("These periods have no forecast to draw. Select others.")
    return as_declared(result)


def _subject(asked: dict[str, Any]) -> str:
    periods = "1 period" if asked["horizon"] == 1 else f"{asked['horizon']} periods"
    return f"{short(asked['target'])}, {periods} ahead"


def _over_time(axes: Axes, result: xr.Dataset) -> Array:
    x = time_axis(axes, result.indexes["time"])
    axes.set_xlabel("period in which the forecast is made", fontsize=8)
    axes.margins(x=0.01)
    return np.asarray(x)


def _legend(axes: Axes) -> None:
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=8)


def draw_fan(axes: Axes, result: xr.Dataset) -> None:
    """The quantiles of one scenario as bands, with the outcomes and the breaches among them."""
    asked, x = _question_of(result), _over_time(axes, result)
    result = result.sortby("quantile")
    levels, rows = (
        100 * result["quantile"].values,
        schema.array(result, "predicted", "risk_backtest"),
    )
    n_bands = len(levels) // 2
    for n in range(n_bands):
        label = f"{levels[n]:g}% to {levels[-1 - n]:g}%" if n in (0, n_bands - 1) else None
        alpha = 0.15 + 0.3 * n / n_bands**1.3
        axes.fill_between(
            x, rows[:, n], rows[:, -1 - n], color=BLUE, alpha=alpha, lw=0, label=label
        )
    if len(levels) % 2:
        axes.plot(x, rows[:, n_bands], color=BLUE, linewidth=1, label=f"{levels[n_bands]:g}%")
    bound, outcome = result["value_at_risk"].values, result["outcome"].values
    axes.plot(x, bound, color=RED, linewidth=0.9, label=f"{100 * asked['risk']:g}% value at risk")
    beyond = outcome > bound if asked["risk"] > 0.5 else outcome < bound
    size = np.clip(1500 / len(x), 2, 12)
    axes.scatter(x[~beyond], outcome[~beyond], size, "black", linewidths=0, label="outcome")
    axes.scatter(x[beyond], outcome[beyond], 16, RED, linewidths=0, label="breach", zorder=3)
    sample = "out of sample" if result.attrs["kind"] == "risk_backtest" else "in sample"
    title(axes, f"{_subject(asked)} ({asked['method']}, {sample})")
    _legend(axes)


def fan_chart(
    result: xr.Dataset, scenario: str = "baseline", *, figure: Figure | None = None
) -> Figure:
    """Plot the forecast quantiles over time, with the outcome of each forecast.

    Parameters
    ----------
    result : xarray.Dataset
        From :func:`at_risk` or its :func:`backtest`, or a selection of its periods.
    scenario : {"baseline", "stressed"}
    figure : matplotlib.figure.Figure, optional
        An empty figure to draw on.

    Returns
    -------
    matplotlib.figure.Figure
    """
    one = _scenario(result, scenario)
    canvas, (axes,) = grid(figure, 1, 1, (10, 3.8))
    draw_fan(axes, one)
    return canvas


def _support(result: xr.Dataset) -> Array:
    """Values that hold nearly all of nearly every density, and every value at risk."""
    low, high = np.moveaxis(SkewT(result).quantile([0.02, 0.98]).values, -1, 0)
    marks = [np.nanquantile(low, 0.1), np.nanquantile(high, 0.9), *result["value_at_risk"].values]
    margin = 0.15 * np.ptp(marks) or 1.0
    return np.linspace(min(marks) - margin, max(marks) + margin, 400)


def densities(
    result: xr.Dataset, scenario: str = "baseline", *, figure: Figure | None = None
) -> Figure:
    """Plot the forecast densities one above another, with the latest on top.

    Of more than 36 periods, evenly spaced ones are shown. Select periods to see each of them.

    Parameters
    ----------
    result : xarray.Dataset
        From :func:`at_risk` or its :func:`backtest`, or a selection of its periods.
    scenario : {"baseline", "stressed"}
    figure : matplotlib.figure.Figure, optional
        An empty figure to draw on.

    Returns
    -------
    matplotlib.figure.Figure
    """
    one, asked = _scenario(result, scenario), _question_of(result)
    known = np.flatnonzero(one["value_at_risk"].notnull())
    one = one.isel(time=known[:: -math.ceil(len(known) / _MOST_RIDGES)][::-1])
    x, rows = _support(one), np.arange(one.sizes["time"])
    heights = np.nan_to_num(SkewT(one).pdf(x).values, posinf=0.0)
    heights = np.minimum(heights * 1.8 / (np.median(heights.max(1)) or 1.0), 5.0)
    canvas, (axes,) = grid(figure, 1, 1, (10, 2 + 0.16 * len(rows)))
    bounds, colour = one["value_at_risk"].values, _COLOURS.get(scenario, BLUE)
    for n in rows[::-1]:
        tail = x >= bounds[n] if asked["risk"] > 0.5 else x <= bounds[n]
        axes.fill_between(x, n, n + heights[n], color=colour, alpha=0.15, linewidth=0)
        axes.fill_between(x, n, n + heights[n], tail, color=RED, alpha=0.7, linewidth=0)
        axes.plot(x, n + heights[n], color=colour, linewidth=0.7)
    axes.scatter(bounds, rows, 25, RED, marker="|", label=f"{100 * asked['risk']:g}% value at risk")
    axes.scatter(one["outcome"].values, rows, 10, "black", label="outcome", zorder=3)
    axes.set_yticks(rows, [short(period, 20) for period in one.indexes["time"]], **PLAIN)
    axes.set_xlim(x[0], x[-1])
    title(axes, f"Densities of {_subject(asked)}, by the period of the forecast")
    _legend(axes)
    return canvas


def stress(result: xr.Dataset, time: Any = None, *, figure: Figure | None = None) -> Figure:
    """Plot the value at risk with and without stress, and both densities of one period.

    Parameters
    ----------
    result : xarray.Dataset
        From :func:`at_risk`, or a selection of its periods.
    time : label, optional
        The period of the densities; by default the latest with a forecast.
    figure : matplotlib.figure.Figure, optional
        An empty figure to draw on.

    Returns
    -------
    matplotlib.figure.Figure
    """
    base, asked = _scenario(result, "baseline"), _question_of(result)
    if set(result.indexes.get("scenario", ())) != set(_COLOURS):
        raise InputError(
            "This figure needs both scenarios. Call at_risk with stress, such as 0.95."
        )
    result, row = as_declared(result), _row(base, time)
    canvas, (left, right) = grid(figure, 2, 2, (5.3, 3.4))
    left.get_gridspec().set_width_ratios([2, 1])  # type: ignore[union-attr]
    x, values = _over_time(left, result), _support(result.isel(time=row))
    left.scatter(x, base["outcome"].values, 5, GREY, linewidths=0, label="outcome")
    for name, colour in _COLOURS.items():
        one = result.sel(scenario=name)
        left.plot(x, one["value_at_risk"].values, color=colour, linewidth=1, label=name)
        right.plot(values, SkewT(one.isel(time=row)).pdf(values).values, color=colour)
        right.axvline(float(one["value_at_risk"][row]), color=colour, linewidth=0.8, linestyle=":")
    right.set_ylim(bottom=0)
    left.legend(frameon=False, fontsize=8, ncols=3)
    title(left, f"{100 * asked['risk']:g}% value at risk of {_subject(asked)}")
    title(
        right, f"From {short(result.indexes['time'][row], 20)}, {100 * asked['stress']:g}% stress"
    )
    return canvas


def _row(base: xr.Dataset, time: Any) -> int:
    periods, known = base.indexes["time"], np.flatnonzero(base["value_at_risk"].notnull())
    if time is None:
        return int(known[-1])
    try:
        if isinstance(periods, pd.PeriodIndex) and isinstance(time, str):
            # A day or a month stands for the period that holds it.
            ends = {pd.Period(time).asfreq(periods.freq, end) for end in ("start", "end")}
            time = ends.pop() if len(ends) == 1 and time not in periods else time
        rows = np.atleast_1d(np.arange(len(periods))[periods.get_loc(time)])
    except (KeyError, TypeError, ValueError):
        rows = known[:0]
    if len(rows) != 1 or rows[0] not in known:
        raise InputError(
            f"time={quote(time)} is not one period with a forecast. Those are "
            f"{listing(periods[known], 3)}."
        )
    return int(rows[0])


def coefficients(result: xr.Dataset, *, figure: Figure | None = None) -> Figure:
    """Plot each coefficient against the quantile, with its 95% band.

    Parameters
    ----------
    result : xarray.Dataset
        From :func:`at_risk`. Of more than 40 terms the first are shown; select along ``term`` for
        the others.
    figure : matplotlib.figure.Figure, optional
        An empty figure to draw on.

    Returns
    -------
    matplotlib.figure.Figure
    """
    schema.require(result, "risk", ("coefficients", "coefficients_se"), "at_risk")
    terms, result = result.indexes["term"], result.sortby("quantile")
    count = min(len(terms), _MOST_TERMS)
    canvas, panels = grid(figure, count, min(count, 4), (2.6, 1.9))
    x = result["quantile"].values
    for n, axes in enumerate(panels):
        one = result.isel(term=n)
        middle, half = one["coefficients"].values, 1.96 * one["coefficients_se"].values
        axes.axhline(0, color=GREY, linewidth=0.6)
        axes.fill_between(x, middle - half, middle + half, color=BLUE, alpha=0.2, linewidth=0)
        axes.plot(x, middle, color=BLUE, marker=".", label="regression, with 95% band")
        if "calibrated_coefficients" in one:
            axes.plot(x, one["calibrated_coefficients"].values, "--", c=ORANGE, label="calibrated")
        title(axes, short(terms[n], 28))
    part = f" (first {count} of {len(terms):,} terms)" if count < len(terms) else ""
    canvas.supxlabel(f"quantile{part}", fontsize=9)
    entries = panels[0].get_legend_handles_labels()
    canvas.legend(*entries, loc="outside upper center", ncols=2, frameon=False, fontsize=8)
    return canvas
