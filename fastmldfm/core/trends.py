"""Telling series that wander, such as prices, from those that return to their mean."""

from typing import Any

import numpy as np

from fastmldfm.core import schema
from fastmldfm.core.errors import listing, warn
from fastmldfm.core.panel import Panel
from fastmldfm.kernels.jit import Array

TRENDS = "look non-stationary"
_PROBED_PERIODS = 8


def _wanders(values: Array) -> Array:
    """Each observation is paired with the series' last one, whatever its frequency."""
    seen = ~np.isnan(values)
    values = np.take_along_axis(values, np.argsort(~seen, axis=0, kind="stable"), 0)
    values = values / np.maximum(np.nan_to_num(np.abs(values)).max(0), 1e-300)
    values -= np.nansum(values, 0) / np.maximum(seen.sum(0), 1)
    products, counts = values[1:] * values[:-1], seen.sum(0) - 1
    squares = np.where(np.isnan(products), 0.0, values[:-1] ** 2).sum(0)
    rho = np.nansum(products, 0) / np.where(squares > 1e-20, squares, np.inf)
    return (counts >= 20) & (rho > 0.85) & (counts * (1 - rho) < 8)


def trending(panel: Panel) -> list[Any]:
    """The series whose n(1 − ρ) is as small as a random walk's (Dickey and Fuller 1979)."""
    return [name for names, values in panel.in_blocks() for name in names[_wanders(values)]]


def _mostly_positive(values: Array) -> bool:
    return 2 * np.count_nonzero((values <= 0).any(0)) < values.shape[1]


def warn_of_levels(panel: Panel) -> list[str]:
    """Warn if most series are positive and wander, unless the reader has said so.

    Growth over a year can be as persistent as a level, but it changes sign.
    """
    probe = panel.values[:: max(len(panel.time) // _PROBED_PERIODS, 1)]
    if not (_mostly_positive(probe) and _mostly_positive(panel.values)):
        return []
    if any(TRENDS in note for notes in schema.warnings_of(panel).values() for note in notes):
        return []
    if 2 * len(names := trending(panel)) <= len(panel.series):
        return []
    return [
        warn(
            f"{len(names):,} of {len(panel.series):,} series {TRENDS}, as levels or prices are: "
            f"{listing(names, 4)}. The factors would follow their trends, and the bands assume "
            "none. Fit changes, such as read_panel(data, transform='log-diff') gives."
        )
    ]
