"""Bands and ellipsoids: membership, and extreme points."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import chdtri, ndtri

from fastmldfm.core import schema
from fastmldfm.core.errors import InputError, listing, number_between
from fastmldfm.core.estimate import mse_of
from fastmldfm.core.frames import from_any_library
from fastmldfm.core.panel import as_panel
from fastmldfm.kernels.distances import squared_distances
from fastmldfm.kernels.jit import Array


def half_widths(mse: Array, level: float) -> Array:
    """Of the pointwise bands; NaN for a variance that is NaN or negative."""
    variances = mse.diagonal(0, -2, -1)
    return ndtri((1 + level) / 2) * np.sqrt(np.where(variances >= 0, variances, np.nan))


def squared_radii(known: Array, level: float) -> Array:
    """χ² quantiles for the number of known factors in each period; NaN if there are none."""
    by_count = np.concatenate([[np.nan], chdtri(np.arange(1, known.shape[1] + 1), 1 - level)])
    return by_count[known.sum(1)]


def inside_ellipsoids(gaps: Array, mse: Array, level: float) -> Array:
    """Whether each period's gap lies in its region, over the factors that are known then."""
    known, r = ~np.isnan(mse.diagonal(0, 1, 2)), mse.shape[1]
    gaps, distances = np.ascontiguousarray(np.where(known, gaps, 0.0)), np.empty(len(gaps))
    squared_distances(gaps, np.array(mse, float, order="C"), np.zeros((r + 1, r)), distances)
    if (flat := np.isnan(distances)).any():
        # Only threshold="fars" gets here. A direction with no variance admits no gap.
        values, vectors = np.linalg.eigh(np.where(np.isnan(mse[flat]), np.eye(r), mse[flat]))
        along = np.einsum("tab,ta->tb", vectors, gaps[flat]) ** 2
        closed = np.where(along > 0, np.inf, 0.0)
        distances[flat] = np.divide(along, values, out=closed, where=values > 0).sum(1)
    return distances <= squared_radii(known, level)


def _labelled_rows(values: Any, factors: pd.Index, time: pd.Index) -> Any:
    """A frame without an index is matched by its column of dates, or else by position."""
    frame = from_any_library(values)
    if not (isinstance(frame, pd.DataFrame) and isinstance(frame.index, pd.RangeIndex)):
        return frame
    if not frame.columns.isin(factors).all() and frame.columns.isin(factors).any():
        panel = as_panel(frame)
        return pd.DataFrame(panel.values, panel.time, panel.series)
    if frame is values:
        return frame
    return frame.set_axis(time) if len(frame) == len(time) else frame.squeeze("index")


def _by_factor(result: xr.Dataset, values: Any, name: str, absent: float) -> Array:
    """Values by (factor) or (time, factor), matched to the result by label if they have any."""
    factors, time = result.indexes["factor"], result.indexes["time"]
    values = _labelled_rows(values, factors, time)
    if isinstance(values, xr.DataArray) and "factor" in values.dims and values.ndim <= 2:
        values = values.transpose(..., "factor")
        labelled = all(dim in values.coords for dim in values.dims)
        values = values.to_pandas() if labelled else values.values
    if isinstance(values, Mapping):
        values = pd.Series(dict(values), dtype=object)
    if isinstance(values, pd.Series | pd.DataFrame):
        given = values.axes[-1]
        if len(unknown := given[~given.isin(factors) | given.duplicated()]):
            raise InputError(
                f"{name} has the unknown or repeated factor {listing(unknown)}. "
                f"The factors are {listing(factors)}."
            )
        values = values.reindex(factors, axis=values.ndim - 1, fill_value=absent)
        if values.ndim == 2:
            if not values.index.is_unique or not time.isin(values.index).all():
                raise InputError(
                    f"{name} needs each period of the result once. Select the same ones."
                )
            values = values.reindex(time)
    try:
        table = np.asarray(values, float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numbers, one for each of {listing(factors)}.") from None
    if table.shape not in ((len(factors),), (len(time), len(factors))):
        raise InputError(
            f"{name} has the shape {table.shape}. Give {len(factors)} values, one for each factor, "
            f"or {len(time):,} by {len(factors)}, a row for each period."
        )
    return table


def _region(result: xr.Dataset, level: float) -> tuple[Array, Array, float]:
    schema.require(result, "fit", ("factors", "mse"), "infer")
    level = number_between(level, "level", 0, 1)
    return schema.array(result, "factors"), mse_of(result), level


def in_region(result: xr.Dataset, values: Any, level: float = 0.95) -> xr.DataArray:
    """Test whether factor values lie inside each period's joint confidence region.

    Parameters
    ----------
    result : xarray.Dataset
        From :func:`infer`, or a selection of its periods or factors.
    values : array, mapping, Series, DataFrame or DataArray
        By (time, factor), or by (factor) for every period. Labels are matched if there are any.
    level : float
        Coverage of the region.

    Returns
    -------
    xarray.DataArray
        True or False by time. Factors that are NaN in a period are left out of its test, and a
        period with none gives False.

    Notes
    -----
    The region is :math:`(F - \\hat F_t)' \\mathrm{MSE}_t^{-1} (F - \\hat F_t) \\le \\chi^2_r`,
    as in section 3.3 of Bellocca, Garrón, Rodríguez-Caballero and Ruiz.
    """
    factors, mse, level = _region(result, level)
    gaps = _by_factor(result, values, "values", np.nan) - factors
    if (lacking := ~np.isfinite(gaps) & ~np.isnan(factors)).any():
        names = listing(result.indexes["factor"][lacking.any(0)])
        raise InputError(f"values lacks a finite number for {names}. Give one in every period.")
    inside = inside_ellipsoids(gaps, mse, level)
    return xr.DataArray(inside, schema.coords_along(result, "time"), ("time",), "in_region")


def stress(result: xr.Dataset, weights: Any, level: float = 0.95) -> xr.Dataset:
    """Find the points of each period's region that minimise and maximise a weighted sum.

    Parameters
    ----------
    result : xarray.Dataset
        From :func:`infer`, or a selection of its periods or factors.
    weights : array, mapping, Series or DataArray
        A weight for each factor. Factors that a mapping leaves out get zero.
    level : float
        Coverage of the joint region.

    Returns
    -------
    xarray.Dataset
        ``point(extreme, time, factor)`` and its weighted sum ``value(extreme, time)``, where
        ``extreme`` is ``"min"`` or ``"max"``. Both are NaN where a weighted factor is.

    Notes
    -----
    By Lagrange's method the points are :math:`\\hat F_t \\mp \\sqrt{\\chi^2_r / (w' M_t w)} M_t w`,
    for the MSE :math:`M_t`. González-Rivera, Rodríguez-Caballero and Ruiz (2024) build stressed
    scenarios from such points.
    """
    factors, mse, level = _region(result, level)
    weights = _by_factor(result, weights, "weights", 0.0)
    if weights.ndim != 1 or not np.isfinite(weights).all() or not weights.any():
        raise InputError("weights must be one finite number for each factor, not all of them zero.")
    known = ~np.isnan(factors)
    direction = np.nan_to_num(mse) @ (unit := weights / np.abs(weights).max())
    spread = np.where(known[:, weights != 0].all(1), direction @ unit, np.nan)
    if (spread <= 0).any():
        raise InputError("The MSE is not positive definite. Use threshold='adaptive' in infer.")
    step = direction * np.sqrt(squared_radii(known, level) / spread)[:, None]
    points = np.stack([factors - step, factors + step])
    values = {"point": points, "value": points[..., weights != 0] @ weights[weights != 0]}
    coords = {
        "extreme": schema.labels(["min", "max"]),
        **schema.coords_along(result, "time", "factor"),
    }
    steps = schema.settings_of(result) | {"stress": {"level": level}}
    return schema.new_dataset(
        "stress", values | {"weights": weights.copy()}, coords, steps, schema.warnings_of(result)
    )
