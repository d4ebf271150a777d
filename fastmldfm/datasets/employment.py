"""The demo panel. ``scripts/derive_us_employment.py`` derives its files."""

from importlib.resources import files

import pandas as pd
import xarray as xr

from fastmldfm.core import schema


def us_employment() -> xr.DataArray:
    """Load US employment growth by private industry, from January 1991 to September 2019.

    Returns
    -------
    xarray.DataArray
        100 times the 12-month change in log employment, by (time, series). The coordinate
        ``group`` holds four broad sectors, and ``code`` the Bureau's series identifiers.

    Notes
    -----
    Source: US Bureau of Labor Statistics, Current Employment Statistics, not seasonally adjusted
    (public domain), as distributed with the R package fpp3.
    """
    folder = files("fastmldfm.datasets")
    with (folder / "us_employment.csv").open("rb") as file:
        growth = pd.read_csv(file, index_col=0, parse_dates=True, date_format="%Y-%m")
    with (folder / "us_employment_groups.csv").open("rb") as file:
        groups = pd.read_csv(file, index_col=0).loc[growth.columns]
    coords = {"time": growth.index.rename("time"), "series": schema.labels(growth.columns)}
    coords |= {name: ("series", column.to_numpy(object)) for name, column in groups.items()}
    attrs = {"units": "percent", "source": "US Bureau of Labor Statistics"}
    return xr.DataArray(
        growth.to_numpy(copy=True), coords, ("time", "series"), "employment_growth", attrs
    )
