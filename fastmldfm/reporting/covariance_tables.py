"""The tables of a covariance operator."""

import xarray as xr

from fastmldfm.core import schema
from fastmldfm.reporting.sections import Section


def covariance_tables(parts: xr.Dataset) -> list[Section]:
    """Its size and settings."""
    settings = schema.settings_of(parts)["covariance"]
    facts = [
        ("Size", f"{parts.sizes['series']:,} series, {parts.sizes['factor']:,} factors"),
        (
            "Noise",
            f"{parts.sizes['pair']:,} covariances kept, threshold {settings['threshold']}, "
            f"{settings['rule']} rule",
        ),
        ("Repaired", "yes" if settings["repaired"] else "no"),
    ]
    return [Section("Factor covariance", (), facts)]
