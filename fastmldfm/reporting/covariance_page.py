"""The pictures in the report of a covariance, or of the risk of holdings."""

import xarray as xr

from fastmldfm.plot.correlations import covariance
from fastmldfm.reporting.markup import Parts, html_image


def covariance_parts(result: xr.Dataset) -> Parts:
    """Where the risk comes from."""
    return {"Sources of risk": [html_image(covariance(result), "Sources of risk")]}
