"""The public ``news``: what each release and each revision did to a forecast."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fastmldfm.core import schema
from fastmldfm.core.errors import InputError, label_text, listing, nearest, quote
from fastmldfm.forecasting.smoother import Smoothed, presample
from fastmldfm.forecasting.system import System, Vintage, system_of
from fastmldfm.forecasting.timeline import timeline_of
from fastmldfm.kernels.jit import Array
from fastmldfm.kernels.threads import single_threaded_blas

_ROUNDING = 1e-10


@single_threaded_blas()
def news(model: xr.Dataset, old: Any, new: Any, *, series: Any, time: Any) -> xr.Dataset:
    """Split the change in one forecast, between two vintages, by release and by revision.

    Parameters
    ----------
    model : xarray.Dataset
        From :func:`dynamics`.
    old, new : array, DataFrame or DataArray
        Two vintages, as :func:`forecast` takes them. ``None`` is the fitted panel.
    series : label
        The series that is forecast.
    time : label, date or str
        Its period, which may lie after both vintages. For a quarterly series, ``"2016Q2"`` is
        the row that holds that quarter.

    Returns
    -------
    xarray.Dataset
        The forecast ``before`` and ``after``; the ``impact`` of each new observation by
        (time, series), zero in other cells; and ``revision`` by series, the effect of changed and
        withdrawn values. Impacts and revisions sum to ``after - before``. ``actual``,
        ``expected`` and ``weight`` are NaN except in the new cells. Time holds the periods with
        new observations, or the target's if there are none. Sum by group with
        ``.groupby("group").sum()``.

    Notes
    -----
    A forecast is linear in the data, so with :math:`w_j` the weight of new observation j in the
    new forecast, its impact is :math:`w_j (y_j - E[y_j \\mid \\text{old data, as revised}])` [1]_.
    A revision counts with its weight in the forecast from the cells that both vintages have.

    References
    ----------
    .. [1] Bańbura and Modugno (2014), "Maximum likelihood estimation of factor models on datasets
       with arbitrary pattern of missing data".
    """
    system = system_of(model)
    i = series_position(system.model, series)
    earlier, later = _aligned(system, system.vintage(old, "old"), system.vintage(new, "new"))
    labels, t = target_row(system, later, i, time)
    n_periods = len(labels)
    was, now = (
        np.pad(x.values, ((0, n_periods - len(x.values)), (0, 0)), constant_values=np.nan)
        for x in (earlier, later)
    )
    released, withdrawn = np.isnan(was) & ~np.isnan(now), ~np.isnan(was) & np.isnan(now)
    both = ~np.isnan(was) & ~np.isnan(now)
    # The fitted panel was rebuilt from the fit, and its rounding is no revision.
    np.copyto(was, now, where=np.abs(now - was) < _ROUNDING * np.nanstd(system.array("panel"), 0))

    def weights(smoothed: Smoothed) -> Array:
        found = smoothed.weights(presample(system.series) + t + system.lead[i], i)
        return system.in_rows(found, n_periods) * (system.scale[i] / system.scale)

    def value(found: Array, values: Array) -> float:
        return system.origin[i] + np.nansum(found * (values - system.origin))

    revised = system.smooth(np.where(both, now, np.nan), n_periods)
    expected = _means(system, revised, n_periods)
    old_weights = kept_weights = weights(revised)
    revision = np.where(both, kept_weights * (now - was), 0.0).sum(0)
    if withdrawn.any():
        # Taking a value back undoes the news that it would be, given the rest of its vintage.
        old_weights = weights(system.smooth(was, n_periods))
        without = _means(system, system.smooth(np.where(both, was, np.nan), n_periods), n_periods)
        revision -= np.where(withdrawn, old_weights * (was - without), 0.0).sum(0)
    new_weights = weights(system.smooth(now, n_periods))
    rows = np.flatnonzero(released.any(1)) if released.any() else np.array([t])
    cells = {"actual": now, "expected": expected, "weight": new_weights}
    values: dict[str, Any] = {k: np.where(released, x, np.nan)[rows] for k, x in cells.items()}
    values |= {
        "impact": np.where(released, new_weights * (now - expected), 0.0)[rows],
        "revision": revision,
        "before": value(old_weights, was),
        "after": value(new_weights, now),
    }
    coords = {"time": labels[rows], **schema.coords_along(system.model, "series")}
    target = {
        "series": label_text(system.model.indexes["series"][i]),
        "time": label_text(labels[t]),
    }
    steps = schema.settings_of(system.model) | {"news": target}
    return schema.new_dataset("news", values, coords, steps, schema.warnings_of(system.model))


def series_position(result: xr.Dataset, series: Any) -> int:
    """Where a result has a series."""
    names = result.indexes["series"]
    if not pd.api.types.is_hashable(series) or series not in names:
        raise InputError(
            f"There is no series {quote(series)}.{nearest(series, names)} "
            f"Choose one of {listing(names)}."
        )
    return int(names.get_loc(series))


def target_row(system: System, vintage: Vintage, i: int, time: Any) -> tuple[pd.Index, int]:
    """The vintage's periods, continued to ``time``, and the row of series i that it names."""
    line, rows = vintage.line.find(time)
    if not len(rows):
        raise InputError(
            f"time={quote(time)} is not a period of the data, which run from "
            f"{quote(vintage.line.labels[0])} to {quote(vintage.line.labels[-1])}, nor a later one."
        )
    if len(rows) > 1:
        rows = rows[rows % system.series.span[i] == vintage.phase[i]]
    if len(rows) != 1:
        raise InputError(
            f"time={quote(time)} covers {len(rows):,} values of "
            f"{quote(system.model.indexes['series'][i])}. Name the period of one."
        )
    return line.labels, int(rows[0])


def _means(system: System, smoothed: Smoothed, n_periods: int) -> Array:
    means = smoothed.predictions(system.array("equation_covariance"))[0]
    return system.origin + system.scale * system.in_rows(means, n_periods)


def _aligned(system: System, old: Vintage, new: Vintage) -> tuple[Vintage, Vintage]:
    """Both vintages from the first period of either, on one timeline."""
    first, second = (new, old) if old.line.keys[0] in new.line.keys else (old, new)
    offset = first.line.keys.get_indexer(second.line.keys[:1])[0]
    shared = min(len(first.values) - offset, len(second.values))
    if offset < 0 or not first.line.keys[offset:][:shared].equals(second.line.keys[:shared]):
        raise InputError(
            f"old runs from {quote(old.line.labels[0])} to {quote(old.line.labels[-1])}, and new "
            f"from {quote(new.line.labels[0])} to {quote(new.line.labels[-1])}. They must overlap, "
            "and have the same periods where they do."
        )
    line = first.line
    if (extra := len(second.values) - shared) and line.dates is not None and line.months:
        line = line.extended(extra)
    elif extra:
        line = timeline_of(line.labels.append(second.line.labels[shared:]), "the vintages", line)
    padded = np.pad(second.values, ((offset, 0), (0, 0)), constant_values=np.nan)
    phase = (second.phase + offset) % system.series.span
    known = [~np.isnan(x.values).all(0) for x in (first, second)]
    if (moved := (phase != first.phase) & known[0] & known[1]).any():
        raise InputError(
            f"Series {listing(system.model.indexes['series'][moved])} have their values in other "
            "rows in old than in new. Label both vintages' periods alike."
        )
    phase = np.where(known[0], first.phase, phase)
    both = Vintage(first.values, line, phase), Vintage(padded, line, phase)
    return both if first is old else both[::-1]
