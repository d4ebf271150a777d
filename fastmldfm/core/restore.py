"""The data behind a fit, put together again from its parts."""

from typing import Any

import numpy as np
import xarray as xr

from fastmldfm.core import schema
from fastmldfm.core.estimate import in_time_order, require_whole
from fastmldfm.kernels.jit import Array

_ROUNDING = 1e-13


def standardised_panel(result: xr.Dataset, columns: Any = slice(None)) -> Array:
    """Some series by (time, series). Files of the first format lack the cells of thin periods."""
    names = ("factors", "loadings", "loads_on", "residuals")
    schema.require(result, "fit", (*names, "center", "scale"), "fit")
    require_whole(result, ("factor",))
    factors, loadings, loads_on, residuals = (schema.array(result, x) for x in names)
    if "hidden_factors" in result.variables:
        factors = np.nan_to_num(factors) + schema.array(result, "hidden_factors")
    values = np.nan_to_num(factors) @ loadings[columns].T
    values += residuals[:, columns]
    if (unknown := np.isnan(factors)).any():
        values[unknown @ loads_on[columns].T.astype(bool)] = np.nan
    return values


def panel_behind(result: xr.Dataset, columns: Any = slice(None)) -> Array:
    """Some series in their own units, with values that were equal made equal again.

    Otherwise a constant stretch would come back as rounding noise, and pass for data.
    """
    values = standardised_panel(result, columns)
    center, scale = (schema.array(result, name)[columns] for name in ("center", "scale"))
    common = np.fmax.reduce(np.abs(values - schema.array(result, "residuals")[:, columns]))
    reach = (np.fmax.reduce(np.abs(values)) + common) * scale + np.abs(center)
    values *= scale
    values += center
    for series, error in zip(values.T, _ROUNDING * reach, strict=True):
        series[np.abs(series) <= error] = 0.0
        order = series.argsort()
        is_new = ~(np.diff(series[order], prepend=-np.inf) <= error)
        series[order] = series[order[is_new]][is_new.cumsum() - 1]
    return values


def was_moved(result: xr.Dataset) -> bool:
    """Whether a fit's periods, once oldest first, are in another order than its data's."""
    sorted_by_fit = schema.settings_of(result).get("fit", {}).get("moved", False)
    return bool(sorted_by_fit) or in_time_order(result) is not result
