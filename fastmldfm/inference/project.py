"""Factors for new periods, from the loadings of a fit."""

from typing import Any

import numpy as np
import xarray as xr

from fastmldfm.core import schema
from fastmldfm.core.errors import InputError, listing, warn
from fastmldfm.core.estimate import structure_of
from fastmldfm.core.panel import Panel, as_panel
from fastmldfm.core.rows import Rows
from fastmldfm.estimation.periods import invert_periods, known_factors, observed_moments
from fastmldfm.kernels.jit import Array
from fastmldfm.kernels.threads import single_threaded_blas


@single_threaded_blas()
def project(result: xr.Dataset, new_data: Any) -> xr.Dataset:
    """Compute the factors of new periods, with the loadings, centres and scales held fixed.

    Parameters
    ----------
    result : xarray.Dataset
        From :func:`fit` or :func:`infer`.
    new_data : array, DataFrame or DataArray
        By (time, series), in the units of the fitted data, with NaN in its gaps. Series are
        matched by name: absent ones count as gaps and unknown ones are ignored, with a warning.
        A plain array needs the fitted series in their order.

    Returns
    -------
    xarray.Dataset
        ``factors(time, factor)``, NaN where the observed series do not determine them, and
        ``residuals(time, series)``.

    Notes
    -----
    :math:`F_t = (\\Lambda_t'\\Lambda_t)^{-1} \\Lambda_t' z_t`, over the series observed at t, where
    z is standardised as in the fit: the factor step of sequential least squares.
    """
    structure, panel = structure_of(result), as_panel(new_data)
    table, notes = _in_fitted_order(result, panel)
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
    values = {
        "factors": np.where(known, factors, np.nan),
        "residuals": rows.to_table() - factors @ loadings.T,
    }
    coords = {"time": panel.time, **schema.coords_along(result, "series", "factor")}
    steps: dict[str, Any] = schema.settings_of(result) | {"project": {}}
    return schema.new_dataset("projection", values, coords, steps, {"project": notes})


def _in_fitted_order(result: xr.Dataset, panel: Panel) -> tuple[Array, list[str]]:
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
                f"new_data has {len(panel.series):,} columns and the fit has {len(series):,} "
                "series. Pass the same columns, or a DataFrame whose columns name them."
            )
        return panel.values, []
    position = panel.series.get_indexer(series)
    if (position < 0).all():
        raise InputError(
            f"new_data has none of the fitted series ({listing(series, 3)}). "
            "Give it the same names, with time in its rows."
        )
    notes = []
    if (position < 0).any():
        notes.append(warn(f"new_data lacks series {listing(series[position < 0])}: taken as gaps."))
    if len(unknown := panel.series[~panel.series.isin(series)]):
        notes.append(warn(f"The fit has no series {listing(unknown)}: ignored in new_data."))
    return np.where(position >= 0, panel.values[:, position], np.nan), notes
