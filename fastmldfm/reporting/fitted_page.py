"""The picture in the report of common components."""

import numpy as np
import xarray as xr

from fastmldfm.core import schema
from fastmldfm.plot.components import fitted
from fastmldfm.reporting.markup import Parts, html_image

_N_SHOWN = 6


def fitted_parts(found: xr.Dataset) -> Parts:
    """The series with the most gaps, against their common components."""
    gaps = np.isnan(schema.array(found, "observed", "fitted")).sum(0)
    shown = found.indexes["series"][np.argsort(-gaps, kind="stable")[:_N_SHOWN]]
    heading = "Series with the most gaps" if gaps.any() else "The first series"
    return {heading: [html_image(fitted(found, list(shown)), "Series and common components")]}
