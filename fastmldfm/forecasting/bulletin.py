"""One series' nowcast with its news, as the command reports it."""

from typing import Any

import numpy as np
import xarray as xr

from fastmldfm.core import schema
from fastmldfm.core.errors import whole_number
from fastmldfm.forecasting.predict import forecast
from fastmldfm.forecasting.releases import news, series_position, target_row
from fastmldfm.forecasting.system import system_of
from fastmldfm.kernels.jit import Array

_LATEST_PERIODS = 3


def _without_latest(values: Array) -> Array:
    """The panel less each series' last value, if that is a recent one."""
    seen = ~np.isnan(values)
    last = len(values) - 1 - seen[::-1].argmax(0)
    recent = np.flatnonzero(last > last.max() - _LATEST_PERIODS)
    earlier = values.copy()
    earlier[last[recent], recent] = np.nan
    return earlier


def bulletin(
    model: xr.Dataset,
    series: Any,
    time: Any,
    previous: xr.DataArray | None,
    steps: int,
    level: float,
) -> xr.Dataset:
    """Forecasts from the fitted panel, with the news for one cell since ``previous``, as read.

    With no ``time``, the cell is the series' next value. With no ``previous``, the news is that of
    each series' latest value. ``steps`` more of the series' own periods follow the cell.
    """
    system = system_of(model)
    i, latest = series_position(model, series), system.vintage(None, "the panel")
    span, n_periods = int(system.series.span[i]), len(latest.values)
    if time is None:
        t = int(np.flatnonzero(~np.isnan(latest.values[:, i]))[-1]) + span
        time = latest.line.extended(max(t + 1 - n_periods, 0)).labels[t]
    t = target_row(system, latest, i, time)[1]
    last = t + span * whole_number(steps, "steps")
    ahead = forecast(model, steps=max(last + 1 - n_periods, 0), level=level)
    old = previous
    if previous is None:
        old = system.model["panel"].copy(data=_without_latest(latest.values))
    change = news(model, old, None, series=series, time=time)
    change = change.reindex(time=ahead.indexes["time"], fill_value={"impact": 0.0})
    values = {str(name): x.values for part in (ahead, change) for name, x in part.data_vars.items()}
    settings = schema.settings_of(ahead) | schema.settings_of(change)
    file = None if previous is None else schema.settings_of(previous)["read"]["file"]
    settings["nowcast"] = {"previous": file}
    coords = schema.coords_along(ahead, "time", "series", "factor")
    return schema.new_dataset("nowcast", values, coords, settings, schema.warnings_of(ahead))
