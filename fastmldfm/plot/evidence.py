"""Figures of the evidence: for the number of factors, and from a Monte Carlo run."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fastmldfm.core import schema
from fastmldfm.plot.canvas import BLUE, GREY, ORANGE, PLAIN, RED, grid, short, title


def _criterion(axes: Axes, values: Any, chosen: int, heading: str, measure: str) -> None:
    axes.plot(values, ".-", color=BLUE)
    axes.plot(chosen, values[chosen], "o", color=RED)
    axes.set(xticks=range(0, len(values), len(values) // 12 + 1))
    axes.set_xlabel("number of factors", fontsize=8)
    axes.set_ylabel(measure, fontsize=8)
    title(axes, f"{heading}: {chosen}")


def _small_panels(figure: Figure | None, count: int) -> tuple[Figure, list[Axes]]:
    return grid(figure, count, min(count, 3 if count < 16 else 6), (3.4, 2.5))


def _bars(axes: Axes, evidence: Any, labels: Any, heading: str, across: str) -> None:
    """Evidence against the line that it must reach."""
    axes.bar(range(len(labels)), evidence, color=np.where(evidence >= 1, BLUE, GREY))
    axes.axhline(1, color=RED, linewidth=1)
    step, texts = len(labels) // 13 + 1, [short(label, 12) for label in labels]
    tilt = 60 * (max(map(len, texts), default=0) > 3)
    axes.set_xticks(range(0, len(labels), step), texts[::step], rotation=tilt, **PLAIN)
    axes.set_xlabel(across, fontsize=8)
    axes.set_ylabel("evidence (1 is enough)", fontsize=8)
    title(axes, heading)


def _robust_evidence(found: xr.Dataset, figure: Figure | None) -> Figure:
    groups, charts = found["group"].values, []
    for name in found["factor"].values if "membership" in found else ():
        if np.isfinite(evidence := found["membership"].sel(factor=name).values).any():
            charts.append((evidence, groups, short(name, 30), "group that may hold it"))
    counts = found["n_local"].values + (len(groups) == 1) * found["n_global"].values
    for group, gaps, count in zip(
        groups, schema.array(found, "gap", "selection"), counts, strict=True
    ):
        tried = np.flatnonzero(np.isfinite(gaps))
        charts.append((gaps[tried], tried, f"{short(group, 28)}: {count}", "factors of its own"))
    canvas, panels = _small_panels(figure, len(charts))
    for axes, chart in zip(panels, charts, strict=True):
        _bars(axes, *chart)
    return canvas


def selection(found: xr.Dataset, *, figure: Figure | None = None) -> Figure:
    """Plot the evidence for each count, and for the groups that each wide factor is on.

    Parameters
    ----------
    found : xarray.Dataset
        From :func:`select_factors`.
    figure : matplotlib.figure.Figure, optional

    Returns
    -------
    matplotlib.figure.Figure
    """
    schema.require(found, "selection", ["n_global", "n_local", "information"], "select_factors")
    if "gap" in found:
        return _robust_evidence(found, figure)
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
    canvas, panels = _small_panels(figure, len(curves))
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
            n_bins = int(np.clip(len(draws) ** 0.5, 5, 40))
            heights, edges = np.histogram(draws, n_bins, density=True)
            axes.stairs(heights, edges, fill=True, color=BLUE, alpha=0.45)
        axes.plot(
            truth + deviation * z,
            np.exp(-(z**2) / 2) / (deviation * np.sqrt(2 * np.pi)),
            color=ORANGE,
        )
        axes.axvline(truth, color=RED)
        # A density's height says nothing, and ticks are most of what a figure costs.
        axes.yaxis.set_visible(False)
        axes.spines["left"].set_visible(False)
        axes.locator_params("x", nbins=4)
        title(axes, f"{short(name, 24)}, t = {t + 1}")
    canvas.suptitle(
        "Estimates in blue, the true value in red, and the asymptotic density in orange",
        fontsize=10,
    )
    return canvas
