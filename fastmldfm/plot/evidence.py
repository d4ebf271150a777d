"""Figures of the evidence: for the number of factors, and from a Monte Carlo run."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fastmldfm.core import schema
from fastmldfm.plot.canvas import BLUE, ORANGE, RED, grid, short, title


def _criterion(axes: Axes, values: Any, chosen: int, heading: str, measure: str) -> None:
    axes.plot(values, ".-", color=BLUE)
    axes.plot(chosen, values[chosen], "o", color=RED)
    axes.set(xticks=range(0, len(values), len(values) // 12 + 1))
    axes.set_xlabel("number of factors", fontsize=8)
    axes.set_ylabel(measure, fontsize=8)
    title(axes, f"{heading}: {chosen}")


def selection(found: xr.Dataset, *, figure: Figure | None = None) -> Figure:
    """Plot the criterion behind each count, with its choice in red.

    Parameters
    ----------
    found : xarray.Dataset
        From :func:`select_factors`.
    figure : matplotlib.figure.Figure, optional

    Returns
    -------
    matplotlib.figure.Figure
    """
    schema.require(found, "selection", schema.KINDS["selection"], "select_factors")
    by_ic = schema.settings_of(found)["select"]["criterion"] == "ic"
    values = schema.array(found, "information" if by_ic else "eigenvalue_ratio", "selection")
    measure = "information criterion (lowest)" if by_ic else "eigenvalue ratio (highest)"
    n_global = int(found["n_global"])
    if found["global_ratio"].isnull().all():
        curves = [(values[0], n_global, "global", measure)]
    else:
        curves = [
            (found["global_ratio"].values, n_global, "global", "disagreement ratio (highest)")
        ]
        for row, count, group in zip(
            values, found["n_local"].values, found["group"].values, strict=True
        ):
            curves.append((row, int(count), short(group, 28), measure))
    canvas, panels = grid(
        figure, len(curves), min(len(curves), 3 if len(curves) < 16 else 6), (3.4, 2.5)
    )
    for axes, curve in zip(panels, curves, strict=True):
        _criterion(axes, *curve)
    return canvas


def histograms(run: xr.Dataset, *, figure: Figure | None = None) -> Figure:
    """Plot each factor's estimates at the first, middle and last periods.

    The curve is the asymptotic normal density at the true parameters, and the red line is the
    true value, as in the figures of Bellocca, Garrón, Rodríguez-Caballero and Ruiz.

    Parameters
    ----------
    run : xarray.Dataset
        From :func:`monte_carlo`.
    figure : matplotlib.figure.Figure, optional

    Returns
    -------
    matplotlib.figure.Figure
    """
    schema.require(run, "monte_carlo", ["factors", "true_factors", "asymptotic_mse"], "monte_carlo")
    n_periods, names = run.sizes["time"], run["factor"].values
    canvas, panels = grid(figure, 3 * len(names), 3, (3.2, 2))
    for n, axes in enumerate(panels):
        name, t = names[n // 3], (0, max(n_periods // 2 - 1, 0), n_periods - 1)[n % 3]
        one = run.sel(factor=name, factor_2=name).isel(time=t)
        draws, truth = one["factors"].dropna("replication").values, float(one["true_factors"])
        deviation, z = float(one["asymptotic_mse"]) ** 0.5, np.linspace(-4, 4, 200)
        if len(draws):
            axes.hist(
                draws, int(np.clip(len(draws) ** 0.5, 5, 40)), density=True, color=BLUE, alpha=0.45
            )
        axes.plot(
            truth + deviation * z,
            np.exp(-(z**2) / 2) / (deviation * np.sqrt(2 * np.pi)),
            color=ORANGE,
        )
        axes.axvline(truth, color=RED)
        title(axes, f"{short(name, 24)}, t = {t + 1}")
    return canvas
