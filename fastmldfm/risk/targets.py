"""The series to forecast, from a name or from the caller's values."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from fastmldfm.core.errors import InputError, label_text, listing, nearest, quote
from fastmldfm.core.frames import from_any_library
from fastmldfm.core.panel import as_panel
from fastmldfm.kernels.jit import Array


class Target(NamedTuple):
    """Values with NaN in the gaps, and their periods if they have any."""

    name: str
    values: Array
    time: pd.Index | None


def position_of(name: Any, series: pd.Index) -> int:
    """Where a named target stands in the panel."""
    if name not in series:
        raise InputError(
            f"The target {quote(name)} is not a series of the panel, which has "
            f"{listing(series, 5)}.{nearest(name, series)} Name one of them, or pass the target's "
            "values."
        )
    return int(series.get_loc(name))


def as_target(
    target: Any, time: pd.Index, series: pd.Index, column: Callable[[int], Array], moved: bool
) -> Target:
    """Check a target. A name is looked up in ``series``, and ``column`` gives its values.

    ``moved`` says that the caller gave the periods ``time`` in another order.
    """
    if np.isscalar(target) or (isinstance(target, tuple) and target in series):
        return Target(label_text(target), column(position_of(target, series)), time)
    if (table := _as_table(from_any_library(target))) is None:
        raise InputError(
            "target must be the name of a series in the panel, or one value for each period."
        )
    if not table.size:
        raise InputError("The target is empty. Pass a value for each period.")
    panel = as_panel(table)
    if len(panel.series) != 1:
        raise InputError(
            f"The target has {len(panel.series):,} columns ({listing(panel.series, 4)}). Pass one "
            "of them, with its dates as the index."
        )
    # pandas' own count from zero is a label only where the factors' periods are a part of it.
    labels = isinstance(target, pd.Series | pd.DataFrame) and time.dtype.kind in "iu"
    labels = labels and time.isin(panel.time).all()
    bare = panel.time.equals(pd.RangeIndex(len(panel.time))) and not labels
    if (bare and moved) or (panel.moved and time.equals(pd.RangeIndex(len(time)))):
        raise InputError(
            "The dates were put oldest first, so the target cannot be matched to the panel by "
            "position. Give both of them their dates."
        )
    name = label_text(panel.series[0]) if panel.named else "target"
    return Target(name, panel.values[:, 0], None if bare else panel.time)


def _as_table(target: Any) -> Any:
    """One series as a table of one column; None for what is no series."""
    if isinstance(target, xr.DataArray) and target.ndim == 1:
        name = target["series"].item() if _is_one_series(target) else target.name
        target = target.to_series().rename(name)
    if isinstance(target, Mapping) and not isinstance(target, xr.Dataset):
        target = pd.Series(dict(target))
    if isinstance(target, pd.Series):
        return target.to_frame("target" if target.name is None else label_text(target.name))
    if isinstance(target, pd.DataFrame | xr.DataArray):
        return target
    try:
        values = np.ma.filled(np.ma.asarray(target).astype(object), np.nan)
    except (TypeError, ValueError):
        return None
    return pd.DataFrame({"target": values}) if values.ndim == 1 else values if values.ndim else None


def _is_one_series(target: xr.DataArray) -> bool:
    return "series" in target.coords and not target["series"].ndim
