"""The picture in the report of a Monte Carlo run."""

import xarray as xr

from fastmldfm.plot.evidence import histograms
from fastmldfm.reporting.markup import Parts, html_image

_N_SHOWN = 8


def study_parts(run: xr.Dataset) -> Parts:
    """The spread of the first factors' estimates, unless the run has been cut down."""
    if "factors" not in run or "replication" not in run.dims or "time" not in run.dims:
        return {}
    figure = histograms(run.isel(factor=slice(_N_SHOWN)))
    return {"Estimates": [html_image(figure, "Histograms of the estimated factors")]}
