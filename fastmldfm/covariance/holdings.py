"""Where risk comes from: that of given holdings, and that of each group's series."""

import numpy as np
import pandas as pd
import xarray as xr

from fastmldfm.core import schema
from fastmldfm.core.panel import NO_GROUPS, factorise_groups
from fastmldfm.covariance.matrix import Matrix
from fastmldfm.covariance.stored import matrix_of
from fastmldfm.kernels.jit import Array


def groups_of(dataset: xr.Dataset) -> tuple[Array, Array]:
    """Each series' group by position, and the groups."""
    everyone = np.full(dataset.sizes["series"], NO_GROUPS, object)
    return factorise_groups(dataset["group"].values if "group" in dataset.coords else everyone)


def contributions(dataset: xr.Dataset, matrix: Matrix, holdings: Array) -> xr.Dataset:
    """Euler's contributions: each part's covariance with the whole."""
    exposure, column = holdings @ matrix.loadings, holdings[:, None]
    by_series = holdings * matrix.times(column)[:, 0]
    codes, groups = groups_of(dataset)
    values = {
        "holdings": holdings,
        "variance": by_series.sum(),
        "volatility": np.sqrt(max(by_series.sum(), 0.0)),
        "exposure": exposure,
        "by_factor": exposure * (matrix.factor_covariance @ exposure),
        "by_noise": holdings @ matrix.noise_times(column)[:, 0],
        "by_group": np.bincount(codes, by_series),
        "by_series": by_series,
    }
    coords = schema.coords_along(dataset, "factor") | {
        "series": dataset.get_index("series"),
        "group": schema.coordinate("group", groups),
    }
    steps, notes = schema.settings_of(dataset), schema.warnings_of(dataset)
    return schema.new_dataset("holdings", values, coords, steps, notes)


def variance_shares(dataset: xr.Dataset) -> pd.DataFrame:
    """By group: the number of series, and their mean volatility and shares of variance."""
    matrix, (codes, groups) = matrix_of(dataset), groups_of(dataset)
    variances, noise = matrix.diagonal(), matrix.noise_variances()
    is_global = dataset["node"].values == "global"
    loadings = matrix.loadings[:, is_global]
    moments = matrix.factor_covariance[np.ix_(is_global, is_global)]
    common = np.einsum("ia,ia->i", loadings @ moments, loadings)
    by_series = {
        "volatility": np.sqrt(variances),
        "global": common / variances,
        "other factors": np.maximum(variances - common - noise, 0.0) / variances,
        "noise": noise / variances,
    }
    sizes = np.bincount(codes)
    means = {name: np.bincount(codes, x) / sizes for name, x in by_series.items()}
    return pd.DataFrame({"series": sizes} | means, schema.labels(groups))
