"""From a table as read to a panel fit to be modelled: transform, cut, and screen."""

from typing import Any

import numpy as np
import pandas as pd

from fastmldfm.core.errors import InputError, listing, quote, warn
from fastmldfm.kernels.jit import Array
from fastmldfm.tables.dates import bounds_of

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
    if isinstance(time, pd.PeriodIndex):
        time = time.to_timestamp()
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


def outlying(frame: pd.DataFrame, multiple: float) -> pd.DataFrame:
    """The cells further than ``multiple`` interquartile ranges from their series' median."""
    low, middle, high = (frame.quantile(q) for q in (0.25, 0.5, 0.75))
    return ((frame - middle).abs() > multiple * (high - low)) & (high > low)


def warn_of_codes(frame: pd.DataFrame) -> list[str]:
    """Warn of values like -99.99 that lie far outside the rest of their series."""
    values, found = frame.to_numpy(), dict[float, list[Any]]()
    suspect = np.isin(values, _SUSPECT_CODES)
    for i in np.flatnonzero(suspect.any(0)):
        rest = values[~suspect[:, i] & ~np.isnan(values[:, i]), i]
        for code in np.unique(values[suspect[:, i], i]):
            if not len(rest) or max(rest.min() - code, code - rest.max()) > np.ptp(rest) / 2:
                found.setdefault(code, []).append(frame.columns[i])
    return [
        warn(
            f"{code:g} looks like a code for missing values in {listing(names, 4)}. If so, pass "
            f"na_values (--na-values={code:g})."
        )
        for code, names in found.items()
    ]


def warn_of_trends(frame: pd.DataFrame) -> list[str]:
    """Warn of series whose n(1 − ρ) is as small as a random walk's (Dickey and Fuller 1979)."""
    values = (frame - frame.mean()).to_numpy()
    values = values / np.maximum(np.nan_to_num(np.abs(values)).max(0), 1e-300)
    products = values[1:] * values[:-1]
    counts = np.isfinite(products).sum(0)
    squares = np.where(np.isfinite(products), values[:-1] ** 2, 0.0).sum(0)
    rho = np.nansum(products, 0) / np.where(squares > 0, squares, np.inf)
    trending = frame.columns[(counts >= 20) & (rho > 0.85) & (counts * (1 - rho) < 8)]
    if not len(trending):
        return []
    message = (
        f"{len(trending):,} of {frame.shape[1]:,} series look non-stationary: "
        f"{listing(trending, 4)}."
    )
    return [
        warn(
            f"{message} The bands assume stationarity; consider transform (--transform diff "
            "or log-diff)."
        )
    ]
