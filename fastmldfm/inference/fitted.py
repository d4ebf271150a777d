"""The public ``fitted``: common components with bands, in the data's units."""

from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtri

from fastmldfm.core import schema
from fastmldfm.core.errors import listing, number_between, warn
from fastmldfm.core.estimate import Estimate, estimate_of, in_time_order, mse_of
from fastmldfm.core.memory import require_memory
from fastmldfm.core.restore import standardised_panel
from fastmldfm.inference.infer import infer
from fastmldfm.inference.loadings import t_quantiles
from fastmldfm.inference.robust import regressions
from fastmldfm.inference.sandwich import Sandwich
from fastmldfm.inference.volatility import Volatility
from fastmldfm.kernels.jit import Array
from fastmldfm.kernels.threads import single_threaded_blas


@single_threaded_blas()
def fitted(result: xr.Dataset, level: float = 0.95, *, noise: bool = False) -> xr.Dataset:
    """Compute the part of each series that the factors explain, with bands, in gaps too.

    Parameters
    ----------
    result : xarray.Dataset
        From :func:`infer`, whose MSE is used; or from :func:`fit`, which is inferred first.
    level : float
        Coverage of the pointwise bands.
    noise : bool
        Add the series' own noise to the bands. They then cover the value that a gap hides, and
        not only its common component.

    Returns
    -------
    xarray.Dataset
        ``common``, ``lower``, ``upper`` and the data ``observed``, by (time, series) and in the
        data's units. The first three are NaN where one of the series' factors is.

    Notes
    -----
    The common component is :math:`c_i + s_i \\lambda_i' F_t`, for the fit's ``center`` and
    ``scale``. Its variance is :math:`s_i^2 (\\lambda_i' \\mathrm{MSE}_t \\lambda_i + x_t' C_i x_t)`
    (Bai 2003, theorem 3), where :math:`x_t` is the factors and a constant, and :math:`C_i` is the
    covariance of the series' loadings and centre.
    """
    level = number_between(level, "level", 0, 1)
    result = in_time_order(result)
    schema.require(result, "fit", schema.FIT, "fit")
    if "mse" not in result.variables or "infer" not in schema.settings_of(result):
        result = infer(result)
    n_periods, n_series = result.sizes["time"], result.sizes["series"]
    require_memory(
        64.0 * n_periods * n_series,
        f"The common components of {n_series:,} series over {n_periods:,} periods",
        "Use fewer series or periods.",
    )
    estimate, steps = estimate_of(result), schema.settings_of(result)
    n_lags = min(steps["infer"]["n_lags"], n_periods - 1)
    half = _half_widths(estimate, mse_of(result), n_lags, level, bool(noise))
    center, scale = schema.array(result, "center"), schema.array(result, "scale")
    common = estimate.padded_factors[:, :n_periods].T @ estimate.loadings.T
    observed = standardised_panel(result)
    blind = (~estimate.known.T @ estimate.structure.layout.holds.T)[:, estimate.structure.codes]
    common[blind], notes = np.nan, []
    if blind.any():
        when = listing(result.indexes["time"][blind.any(1)], 4)
        message = f"Some factors are NaN at {when}, and so are their series' fitted values."
        notes.append(warn(f"{message} Use dynamics and forecast to bridge those periods."))
    for table in (common, observed):
        table *= scale
        table += center
    half *= scale
    values: dict[str, Any] = {"common": common, "observed": observed, "lower": common - half}
    values["upper"] = np.add(common, half, out=half)
    steps |= {"fitted": {"level": level, "noise": bool(noise)}}
    coords = schema.coords_along(result, "time", "series")
    return schema.new_dataset(
        "fitted", values, coords, steps, schema.warnings_of(result) | {"fitted": notes}
    )


def _half_widths(estimate: Estimate, mse: Array, n_lags: int, level: float, noise: bool) -> Array:
    """By (time, series), in standardised units."""
    structure, n_periods = estimate.structure, estimate.residuals.n_periods
    volatility, z = Volatility(Sandwich(estimate)), ndtri((1 + level) / 2)
    variances, mse = np.zeros((len(estimate.loadings), n_periods)), np.nan_to_num(mse)
    for s, series, x, covariances, freedom in regressions(estimate, volatility.by_group, n_lags):
        columns = structure.layout.of_group(s)
        own = estimate.loadings[series[:, None], columns]
        pairs = (own[:, :, None] * own[:, None]).reshape(len(own), -1)
        variances[series] = pairs @ mse[:, columns[:, None], columns].reshape(n_periods, -1).T
        # The covariance is itself uncertain, which Student's quantile allows for.
        wider = t_quantiles(freedom, level) / z
        covariances *= wider[:, :, None] * wider[:, None]
        products = (x[:, None] * x).reshape(-1, n_periods)
        variances[series] += covariances.reshape(len(own), -1) @ products
    for s, members in enumerate(structure.members if noise else []):
        variances[members] += np.outer(volatility.noise_variances[members], volatility.by_group[s])
    np.sqrt(np.maximum(variances, 0.0, out=variances), out=variances)
    variances *= z
    return variances.T
