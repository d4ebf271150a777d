"""Pictures of a covariance operator, and of the risk of holdings."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from fastmldfm.core.errors import InputError
from fastmldfm.covariance import stored
from fastmldfm.covariance.holdings import groups_of, variance_shares
from fastmldfm.covariance.operator import FactorCovariance
from fastmldfm.plot.canvas import BLUE, GREY, ORANGE, PLAIN, grid, short, title

_MOST_SERIES, _MOST_BARS = 600, 30


def _label_rows(axes: Axes, places: Any, labels: Any) -> None:
    axes.set_yticks(places, [short(label, 24) for label in labels], **PLAIN)


def _correlations(axes: Axes, parts: xr.Dataset) -> None:
    codes, groups = groups_of(parts)
    clusters = parts["cluster"].values if stored.is_of_assets(parts) else codes
    order = np.lexsort((clusters, codes))
    shown = order[:: -(-len(order) // _MOST_SERIES)]
    dense = stored.matrix_of(parts).take(shown).to_dense()
    deviations = np.sqrt(dense.diagonal())
    dense /= np.outer(deviations, deviations)
    image = axes.imshow(dense, cmap="RdBu_r", vmin=-1, vmax=1, interpolation="nearest")
    axes.figure.colorbar(image, ax=axes, shrink=0.7).ax.tick_params(labelsize=8)
    sizes = np.bincount(codes[shown], minlength=len(groups))
    roomy = (sizes >= len(shown) / 45) & (len(groups) > 1)
    _label_rows(axes, (np.cumsum(sizes) - sizes / 2 - 0.5)[roomy], groups[roomy])
    axes.set_xticks([])
    thinned = f" of {len(order):,}" * (len(shown) < len(order))
    title(axes, f"Correlations of {len(shown):,}{thinned} series")


def _shares(axes: Axes, parts: xr.Dataset) -> None:
    shares = variance_shares(parts)
    shares = shares[shares["series"].rank(method="first", ascending=False) <= _MOST_BARS]
    left, places = np.zeros(len(shares)), np.arange(len(shares))
    for name, colour in (("global", BLUE), ("other factors", ORANGE), ("noise", GREY)):
        axes.barh(places, shares[name], left=left, color=colour, label=name)
        left += shares[name].to_numpy()
    _label_rows(axes, places, shares.index)
    axes.set(xlim=(0, 1), ylim=(max(len(shares), 3) - 0.5, -0.5))
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.05), ncols=3, frameon=False, fontsize=8)
    title(axes, "Mean shares of variance")


def _contributions(axes: Axes, labels: Any, shares: Any, heading: str) -> None:
    shown = np.sort(np.argsort(-np.abs(shares), kind="stable")[:_MOST_BARS])
    axes.barh(np.arange(len(shown)), 100 * shares[shown], color=BLUE)
    axes.axvline(0, color=GREY, linewidth=0.8)
    _label_rows(axes, np.arange(len(shown)), [labels[n] for n in shown])
    axes.set_ylim(max(len(shown), 3) - 0.5, -0.5)
    axes.set_xlabel("% of the variance", fontsize=8)
    title(axes, heading)


def covariance(result: FactorCovariance | xr.Dataset, *, figure: Any = None) -> Any:
    """Draw a covariance's correlations and shares of variance, or the risk of holdings.

    Parameters
    ----------
    result : FactorCovariance or xarray.Dataset
        A covariance, whose series are sorted by group and thinned evenly to 600; or what its
        ``risk`` returns, which is drawn by factor and by group, or by series if there is one group.
    figure : matplotlib.figure.Figure, optional
        The figure to draw on.
    """
    if isinstance(result, FactorCovariance):
        result = result.to_dataset()
    kind = result.attrs.get("kind") if isinstance(result, xr.Dataset) else None
    if kind not in ("covariance", "holdings"):
        raise InputError("Pass a covariance, or what its method risk returns.")
    figure, (left, right) = grid(figure, 2, 2, (5.8, 4.6))
    if kind == "covariance":
        _correlations(left, parts := stored.checked(result))
        _shares(right, parts)
    else:
        variance = float(result["variance"]) or np.inf
        sources = np.append(result["by_factor"].values, result["by_noise"].values) / variance
        _contributions(left, [*result["factor"].values, "noise"], sources, "Risk by factor")
        dim = "group" if result.sizes["group"] > 1 else "series"
        shares = result[f"by_{dim}"].values / variance
        held = (shares != 0) | (dim == "group") | (not shares.any())
        _contributions(right, result[dim].values[held], shares[held], f"Risk by {dim} held")
    return figure
