"""The figure of a backtest."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from fastmldfm.core import schema
from fastmldfm.core.errors import InputError
from fastmldfm.core.estimate import as_declared
from fastmldfm.plot.canvas import BLUE, GREY, ORANGE, grid, short, time_axis, title
from fastmldfm.plot.risks import draw_fan

_N_BINS, _MOST_SERIES = 10, 8


def _of_quantiles(result: xr.Dataset, figure: Figure | None) -> Figure:
    from scipy.stats import binom  # It takes a second to import, and no other figure needs it.

    names = ("predicted", "value_at_risk", "outcome", "pit", "score", "benchmark_score")
    schema.require(result, "risk_backtest", names, "backtest")
    canvas, (fan, spare, left, right) = grid(figure, 4, 2, (5, 3))
    spare.remove()
    fan.set_subplotspec(fan.get_gridspec()[0, :])  # type: ignore[index]
    draw_fan(fan, result)
    ranks = result["pit"].dropna("time").values
    left.hist(ranks, _N_BINS, range=(0, 1), color=BLUE, alpha=0.7, rwidth=0.92)
    left.axhspan(*binom.interval(0.95, len(ranks), 1 / _N_BINS), color=GREY, alpha=0.25, lw=0)
    left.set_xlabel("forecast chance of a lower outcome", fontsize=8)
    title(left, "Outcomes by rank: flat if the densities are right")
    for name, colour, label in (("score", BLUE, "model"), ("benchmark_score", ORANGE, "history")):
        right.plot(result["quantile"].values, result[name].values, ".-", color=colour, label=label)
    right.set_ylim(bottom=0)
    right.set_xlabel("quantile", fontsize=8)
    right.legend(frameon=False, fontsize=8)
    title(right, "Mean quantile loss: lower is better")
    return canvas


def _of_forecasts(result: xr.Dataset, figure: Figure | None) -> Figure:
    names = ("predicted", "lower", "upper", "benchmark", "outcome")
    schema.require(result, "forecast_backtest", names, "backtest")
    series, asked = result.indexes["series"], schema.settings_of(result)["backtest"]
    canvas, panels = grid(figure, min(len(series), _MOST_SERIES), 1, (10, 2.6))
    for n, axes in enumerate(panels):
        predicted, lower, upper, benchmark, outcome = (
            schema.array(result, name, "forecast_backtest")[:, n] for name in names
        )
        # A quarterly series among monthly ones has an outcome in every third row.
        rows = ~np.isnan(outcome)
        x = np.asarray(time_axis(axes, result.indexes["time"]))[rows]
        band = f"{100 * asked['level']:g}% band"
        axes.fill_between(x, lower[rows], upper[rows], color=BLUE, alpha=0.2, lw=0, label=band)
        axes.plot(x, predicted[rows], color=BLUE, linewidth=1.1, label="model")
        axes.plot(x, benchmark[rows], color=ORANGE, linewidth=0.9, label="autoregression")
        axes.scatter(x, outcome[rows], 9, "black", linewidths=0, label="outcome", zorder=3)
        axes.margins(x=0.01)
        title(axes, f"{short(series[n])}, at horizon {asked['horizon']}")
    part = f" (first {len(panels)} of {len(series):,} series)" if len(panels) < len(series) else ""
    canvas.supxlabel(f"period in which the forecast is made{part}", fontsize=8)
    entries = panels[0].get_legend_handles_labels()
    canvas.legend(*entries, loc="outside upper center", ncols=4, frameon=False, fontsize=8)
    return canvas


def backtest(result: xr.Dataset, *, figure: Figure | None = None) -> Figure:
    """Plot past forecasts against their outcomes and their benchmark.

    Parameters
    ----------
    result : xarray.Dataset
        From :func:`backtest`, of either kind. Of more than eight series the first are shown;
        select along ``series`` for the others.
    figure : matplotlib.figure.Figure, optional
        An empty figure to draw on.

    Returns
    -------
    matplotlib.figure.Figure
    """
    kind = result.attrs.get("kind") if isinstance(result, xr.Dataset) else None
    if kind not in ("risk_backtest", "forecast_backtest"):
        raise InputError("This figure needs the result of backtest.")
    draw = _of_quantiles if kind == "risk_backtest" else _of_forecasts
    return draw(as_declared(result), figure)
