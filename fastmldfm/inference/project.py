"""Factors for new periods, from the loadings of a fit."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from fastmldfm.core import schema
from fastmldfm.core.errors import InputError, listing, warn
from fastmldfm.core.estimate import estimate_of, in_time_order, require_whole, structure_of
from fastmldfm.core.memory import require_memory
from fastmldfm.core.panel import Panel, as_panel
from fastmldfm.core.rows import Rows
from fastmldfm.estimation.cross_sections import invert_periods, known_factors, observed_moments
from fastmldfm.inference.calibrated import Calibration
from fastmldfm.inference.infer import check_memory, named_parts
from fastmldfm.inference.regions import half_widths
from fastmldfm.inference.sandwich import Sandwich
from fastmldfm.kernels.jit import Array
from fastmldfm.kernels.threads import single_threaded_blas

_FAR_FACTOR = 10.0


@single_threaded_blas()
def project(result: xr.Dataset, new_data: Any) -> xr.Dataset:
    """Compute the factors of new periods, with the loadings, centres and scales held fixed.

    Parameters
    ----------
    result : xarray.Dataset
        From :func:`fit`, or from :func:`infer` for bands.
    new_data : array, DataFrame or DataArray
        By (time, series), in the units of the fitted data, with NaN in its gaps. Series are
        matched by name: absent ones count as gaps and unknown ones are ignored, with a warning.
        A plain array needs the fitted series in their order.

    Returns
    -------
    xarray.Dataset
        ``factors(time, factor)``, NaN where the observed series do not determine them, and
        ``residuals(time, series)``. A result of :func:`infer` adds ``mse`` and its parts, and
        ``lower`` and ``upper`` at that result's level, so that :func:`in_region` and
        :func:`stress` take the projection too.

    Notes
    -----
    :math:`F_t = (\\Lambda_t'\\Lambda_t)^{-1} \\Lambda_t' z_t`, over the series observed at t, where
    z is standardised as in the fit: the factor step of sequential least squares.

    The bands are ``calibrated`` whichever method the result has. They follow the noise of the new
    periods, and take about as long as :func:`infer`.
    """
    structure, panel = structure_of(result), as_panel(new_data)
    n_series, r = result.sizes["series"], result.sizes["factor"]
    require_memory(
        8.0 * len(panel.time) * (6 * n_series + 5 * r * r),
        f"Projecting {len(panel.time):,} periods of {n_series:,} series",
        "Project fewer periods at a time.",
    )
    table, notes = in_fitted_order(result, panel)
    notes += panel.notes()
    rows = Rows.from_table((table - schema.array(result, "center")) / schema.array(result, "scale"))
    loadings = np.array(schema.array(result, "loadings"), order="C")
    moments = rows.values[:, : rows.n_periods].T @ loadings
    factors = (invert_periods(observed_moments(loadings, structure, rows)) @ moments[..., None])[
        ..., 0
    ]
    known = known_factors(loadings, structure, rows).T
    if not known.all():
        blind = listing(panel.time[~known.all(1)], 4)
        notes.append(
            warn(f"Too few series are observed at {blind}, so some factors are NaN there.")
        )
    if (size := np.median(np.abs(factors * known).max(1))) > _FAR_FACTOR:
        message = f"The new factors reach {size:,.0f} standard deviations in most periods."
        notes.append(
            warn(f"{message} Check that new_data has the fitted units and transformations.")
        )
    values = {
        "factors": np.where(known, factors, np.nan),
        "residuals": rows.to_table() - factors @ loadings.T,
    }
    coords = {"time": panel.time, **schema.coords_along(result, "series", "factor")}
    steps: dict[str, Any] = schema.settings_of(result) | {"project": {}}
    if "infer" in steps and "mse" in result.variables:
        try:
            require_whole(result, ("time",))
        except InputError:
            message = "The result lacks some of its periods, so the new ones get no bands."
            notes.append(warn(f"{message} Pass the whole result."))
        else:
            values |= _bands(in_time_order(result), values, steps["infer"])
            coords["factor_2"] = result.indexes["factor"]
            steps["infer"] |= {"method": "calibrated"}
    return schema.new_dataset("projection", values, coords, steps, {"project": notes})


def _bands(result: xr.Dataset, new: dict[str, Array], settings: dict[str, Any]) -> dict[str, Array]:
    check_memory(result, "calibrated", len(new["factors"]))
    estimate = estimate_of(result)
    periods = replace(
        estimate,
        factors=np.ascontiguousarray(new["factors"].T),
        residuals=Rows.from_table(new["residuals"]),
    )
    parts = Calibration(Sandwich(estimate), settings["threshold"]).parts_in(periods)
    known = periods.known.T
    mse = np.where(known[:, :, None] & known[:, None, :], parts.mse, np.nan)
    half = half_widths(mse, settings["level"])
    bands = {"mse": mse, "lower": new["factors"] - half, "upper": new["factors"] + half}
    return bands | named_parts(parts, known)


def in_fitted_order(
    result: xr.Dataset, panel: Panel, name: str = "new_data"
) -> tuple[Array, list[str]]:
    """A panel's table with the columns of a fit, and the warnings. ``name`` is for messages."""
    series = result.indexes["series"]
    # A fitted array's series are labelled by column, so the dropped ones can be skipped.
    n_dropped = sum(map(len, schema.settings_of(result)["fit"]["dropped"].values()))
    if (
        not panel.named
        and len(panel.series) == len(series) + n_dropped
        and n_dropped
        and series.isin(panel.series).all()
    ):
        return panel.values[:, series.to_numpy()], []
    if not panel.named:
        if len(panel.series) != len(series):
            raise InputError(
                f"{name} has {len(panel.series):,} columns and the fit has {len(series):,} "
                "series. Pass the same columns, or a DataFrame whose columns name them."
            )
        return panel.values, []
    position = panel.series.get_indexer(series)
    if (position < 0).all():
        raise InputError(
            f"{name} has none of the fitted series ({listing(series, 3)}). "
            "Give it the same names, with time in its rows."
        )
    notes = []
    if (position < 0).any():
        notes.append(warn(f"{name} lacks series {listing(series[position < 0])}: taken as gaps."))
    if len(unknown := panel.series[~panel.series.isin(series)]):
        notes.append(warn(f"The fit has no series {listing(unknown)}: ignored in {name}."))
    return np.where(position >= 0, panel.values[:, position], np.nan), notes
