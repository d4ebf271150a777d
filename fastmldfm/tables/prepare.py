"""From a table as read to a panel fit to be modelled: order, cut, and screen."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fastmldfm.core.errors import InputError, listing, quote
from fastmldfm.core.panel import Panel, check_size
from fastmldfm.core.trends import TRENDS, trending
from fastmldfm.kernels.jit import Array
from fastmldfm.tables.calendars import regular_calendar
from fastmldfm.tables.dates import bounds_of
from fastmldfm.tables.job import Job

_SUSPECT_CODES = [
    sign * x for x in (99, 99.9, 99.99, 999, 999.9, 999.99, 9999, 99999, 999999) for sign in (-1, 1)
]


def window(time: pd.Index, start: Any, end: Any, date_order: str | None) -> Array:
    """Which periods lie from the beginning of ``start`` to the close of ``end``."""
    inside = np.ones(len(time), bool)
    for side, (name, value) in enumerate((("start", start), ("end", end))):
        if value is None:
            continue
        position, bound = _position(time, name, str(value), side, date_order)
        inside &= position <= bound if side else position >= bound
    if not inside.any():
        raise InputError(
            f"No period lies between start={quote(start)} and end={quote(end)}. "
            f"The data run from {quote(time[0])} to {quote(time[-1])}."
        )
    return inside


def _position(
    time: pd.Index, name: str, text: str, side: int, date_order: str | None
) -> tuple[Any, Any]:
    if isinstance(time, pd.DatetimeIndex):
        if bounds := bounds_of(text, date_order):
            return time.tz_localize(None), bounds[side]
        raise InputError(
            f"{name}={quote(text)} is not a date. Write it like 2020, 2020Q1 or 2020-03."
        )
    if time.dtype.kind in "iuf" and np.isfinite(number := pd.to_numeric(text, errors="coerce")):
        return time, number
    if text not in time:
        raise InputError(
            f"{name}={quote(text)} is not a period of the data, which start with "
            f"{listing(time, 3)}."
        )
    return np.arange(len(time)), time.get_loc(text)


def on_calendar(panel: Panel, job: Job) -> tuple[Panel, str]:
    """Oldest first, with skipped periods as gaps, so that differences span one period.

    The values are the panel's own to overwrite. Also returns the frequency.
    """
    time, values = panel.time, panel.values
    if isinstance(time, pd.PeriodIndex):
        time = time.to_timestamp()
    if time.dtype != object and not time.is_monotonic_increasing:
        time, values = time.sort_values(), values[time.argsort()]
    frequency = "no dates"
    if isinstance(time, pd.DatetimeIndex):
        frequency, calendar = regular_calendar(time)
        if len(skipped := calendar.difference(time)):
            job.warn(
                f"The file skips {len(skipped):,} {frequency} period(s), which become gaps: "
                f"{listing(skipped, 3)}."
            )
            check_size(len(calendar), len(panel.series))
            values, given = np.full((len(calendar), len(panel.series)), np.nan), values
            values[calendar.get_indexer(time)], time = given, calendar
    return replace(panel, time=time, values=np.require(values, float, "W")), frequency


def remove_outliers(panel: Panel, multiple: float) -> dict[str, int]:
    """Make gaps of values over ``multiple`` interquartile ranges from the median; count them."""
    counts = dict[str, int]()
    for names, values in panel.in_blocks():
        low, middle, high = pd.DataFrame(values).quantile([0.25, 0.5, 0.75]).to_numpy()
        far = (np.abs(values - middle) > multiple * (high - low)) & (high > low)
        values[far] = np.nan
        counts |= {str(name): int(n) for name, n in zip(names, far.sum(0), strict=True) if n}
    return counts


@np.errstate(over="ignore")
def warn_of_codes(panel: Panel, job: Job) -> None:
    """Warn of values like -99.99 that lie far outside the rest of their series."""
    found = dict[float, list[Any]]()
    for names, values in panel.in_blocks():
        suspect = np.isin(values, _SUSPECT_CODES)
        for i in np.flatnonzero(suspect.any(0)):
            rest = values[~suspect[:, i] & ~np.isnan(values[:, i]), i]
            for code in np.unique(values[suspect[:, i], i]):
                if not len(rest) or max(rest.min() - code, code - rest.max()) > np.ptp(rest) / 2:
                    found.setdefault(code, []).append(names[i])
    for code, series in found.items():
        job.warn(
            f"{code:g} looks like a code for missing values in {listing(series, 4)}. If so, pass "
            f"na_values (--na-values={code:g})."
        )


def warn_of_trends(panel: Panel, job: Job) -> None:
    """Warn of series that wander."""
    if names := trending(panel):
        job.warn(
            f"{len(names):,} of {len(panel.series):,} series {TRENDS}: {listing(names, 4)}. The "
            "bands assume stationarity; consider transform (--transform diff or log-diff)."
        )
