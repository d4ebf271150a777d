"""The tables of common components."""

import numpy as np
import xarray as xr

from fastmldfm.core import schema
from fastmldfm.reporting.sections import Section, span_text


def fitted_tables(found: xr.Dataset) -> list[Section]:
    """Its size, its bands, and how many gaps it fills."""
    schema.require(found, "fitted", ["common", "observed"], "fitted")
    settings = schema.settings_of(found)["fitted"]
    gaps = np.isnan(schema.array(found, "observed", "fitted"))
    filled = gaps & np.isfinite(schema.array(found, "common", "fitted"))
    subject = "the data" if settings["noise"] else "the common component"
    facts = [
        ("Series", f"{found.sizes['series']:,}"),
        ("Time", span_text(found)),
        ("Bands", f"{100 * settings['level']:g}%, for {subject}"),
        ("Gaps filled", f"{filled.sum():,} of {gaps.sum():,}"),
    ]
    return [Section("Common components", (), facts)]
