"""Real universes of assets: prices for returns, closed markets, halts, listings and delistings."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fastmldfm.core.errors import InputError, listing, warn
from fastmldfm.core.panel import Panel
from fastmldfm.covariance.window import LEAST_RETURNS, has_history, strips
from fastmldfm.kernels.jit import Array

# So many equal returns in a row are a halt. At the end of the window, fewer are.
_HALT, _HALT_AT_END = 7, 5
# Liquid stocks on a coarse tick can have this share of zero returns.
_USUAL_ZEROS = 0.25
# An absence at either end that is this long, in periods or in days, is no holiday.
_GONE_PERIODS, _GONE_DAYS = 3, 20
# In a smaller universe, every return can be zero by chance.
_CROWD = 5
_PERSISTENT = 0.6
_SMOOTH = (
    "Persistent, like levels or smoothed returns: {}. They are used as they are, and their risk "
    "does not scale with time. Take differences of levels, or pass prices=False."
)


@dataclass(frozen=True)
class Universe:
    """Returns by (series, time) with NaN where there is no usable one, and what was found."""

    returns: Array
    time: pd.Index
    tradable: Array
    notes: list[str]


def _count(names: pd.Index) -> str:
    return f"{len(names):,} series ({listing(names)})"


def _like_prices(values: Array) -> Array:
    """Which columns are positive, and change far less in a period than they do over the window."""
    found = np.fmin.reduce(values) > 0
    if found.any():
        logs = np.ma.masked_invalid(np.log(values[:, found]))
        steps = (logs[1:] - logs[:-1]) ** 2
        # The mean squared step is twice the variance for noise, and 6/T times for a random walk.
        smooth = steps.mean(0) < logs.var(0) * np.minimum(0.6 + 20 / len(values), 1.0)
        found[found] = np.ma.filled(smooth & (steps.count(0) >= LEAST_RETURNS), False)
    return found


def _simple_returns(prices: Array) -> Array:
    """Returns of consecutive prices. A period in which nothing has a price is passed over."""
    returns, open_ = np.full(prices.shape, np.nan), np.flatnonzero(~np.isnan(prices).all(1))
    returns[open_[1:]] = prices[open_[1:]] / prices[open_[:-1]] - 1
    return returns


def price_scales(values: Array, prices: bool | str) -> Array:
    """For each series, zero if it holds no prices; else one, or 100 for returns in percent."""
    positive, none = np.fmin.reduce(values) > 0, np.zeros(values.shape[1])
    if prices is False or not (prices is True or (found := _like_prices(values)).any()):
        return none
    if prices is True or (2 * found.sum() > positive.sum() and 2 * positive.sum() > len(found)):
        return none + 1
    # Among returns, a price is told from an interest rate by its size.
    sizes = np.ma.masked_invalid(np.abs(values)).mean(0).filled(0.0)
    typical = np.median(sizes[~positive]) if not positive.all() else np.inf
    if not (found := found & (sizes > 3 * typical)).any():
        return none
    in_percent = typical > 10 * np.nanmean(np.abs(_simple_returns(values[:, found])))
    return found * (100.0 if in_percent else 1.0)


def converted(values: Array, scales: Array) -> Array:
    """Returns in place of the prices that :func:`price_scales` found. Zero is no price."""
    if scales.all():
        return _simple_returns(np.where(values > 0, values, np.nan))
    values, found = values.copy(), scales > 0
    values[:, found] = converted(values[:, found], scales[found]) * scales[found]
    return values


def _as_returns(panel: Panel, prices: bool | str, notes: list[str]) -> Panel:
    values, series = panel.values, panel.series
    if not (scales := price_scales(values, prices)).any():
        return panel
    if not scales.all():
        message = f"Prices among the returns: {_count(series[scales > 0])}, turned into simple"
        unit = " in percent" * bool(scales.max() > 1)
        notes.append(warn(f"{message} returns{unit}. Pass prices=False to keep the values."))
        return replace(panel, values=converted(values, scales))
    if (negative := np.fmin.reduce(values) < 0).any():
        raise InputError(
            f"The data are {'said to be' if prices is True else 'mostly'} prices, but there are "
            f"negative values in {_count(series[negative])}. Pass prices alone, or returns alone "
            "with prices=False."
        )
    if prices is not True:
        notes.append(
            warn(
                f"The data look like prices, as in {listing(series[_like_prices(values)], 3)}, and "
                "were turned into simple returns. Pass prices=True to say so, or prices=False."
            )
        )
    if (zero := (values == 0).any(0)).any():
        notes.append(warn(f"Prices of zero count as gaps in {_count(series[zero])}."))
    return replace(panel, values=converted(values, scales))


def _halts(returns: Array) -> Array:
    """The cells in long runs of equal returns."""
    repeats, halted = returns[:, 1:] == returns[:, :-1], np.zeros(returns.shape, bool)
    suspects = np.flatnonzero(np.count_nonzero(repeats, 1) >= _HALT_AT_END - 1)
    edges = np.diff(repeats[suspects].astype(np.int8), prepend=0, append=0)
    (rows, starts), (_, lasts) = np.nonzero(edges > 0), np.nonzero(edges < 0)
    long = lasts - starts + 1 >= np.where(lasts == repeats.shape[1], _HALT_AT_END, _HALT)
    for i, start, last in zip(suspects[rows[long]], starts[long], lasts[long], strict=True):
        halted[i, start : last + 1] = True
    return halted


def _is_smooth(returns: Array) -> Array:
    """Which rows have a first autocorrelation that is both high and beyond chance."""
    found = np.zeros(len(returns), bool)
    for rows in strips(returns):
        seen = ~np.isnan(returns[rows])
        values = np.where(seen, returns[rows], 0.0)
        counts = np.maximum(np.count_nonzero(seen, 1), 1)
        values -= seen * (values.sum(1) / counts)[:, None]
        lagged = np.einsum("it,it->i", values[:, 1:], values[:, :-1])
        bar = np.maximum(_PERSISTENT, 5 / np.sqrt(counts))
        found[rows] = lagged > bar * np.einsum("it,it->i", values, values)
    return found


def _is_gone(last: Array, time: pd.Index) -> Array:
    """Whether a series whose last return is at ``last`` has stopped trading."""
    gone = len(time) - 1 - last >= _GONE_PERIODS
    if isinstance(time, pd.PeriodIndex):
        time = time.to_timestamp()
    if isinstance(time, pd.DatetimeIndex):
        gone |= np.asarray((time[-1] - time).days >= _GONE_DAYS)[last]
    return gone


def screen(panel: Panel, prices: bool | str) -> Universe:
    """Make gaps of the values that are no returns, and warn of each kind that was found."""
    notes = list[str]()
    panel = _as_returns(panel, prices, notes)
    high, low = np.fmax.reduce(panel.values, 1), np.fmin.reduce(panel.values, 1)
    closed = (high == 0) & (low == 0)
    closed[closed] = np.count_nonzero(panel.values[closed] == 0, 1) >= _CROWD
    if closed.any():
        notes.append(
            warn(
                f"Every return is zero in {closed.sum():,} period(s), as when the market is "
                f"closed, so they were left out: {listing(panel.time[closed], 3)}."
            )
        )
    kept = ~closed & ~np.isnan(high)
    if (n_periods := int(kept.sum())) < LEAST_RETURNS:
        raise InputError(
            f"Too few periods with returns: {n_periods}. Use a window of at least {LEAST_RETURNS}."
        )
    returns = np.array((panel.values if kept.all() else panel.values[kept]).T, order="C")
    time, given = panel.time[kept], ~np.isnan(returns)
    halts = _halts(returns)
    returns[halts] = np.nan
    zeros, counts = returns == 0, np.count_nonzero(given & ~halts, 1)
    by_chance = _USUAL_ZEROS * counts + 3 * np.sqrt(_USUAL_ZEROS * (1 - _USUAL_ZEROS) * counts)
    stale = np.count_nonzero(zeros, 1) > by_chance
    returns[stale] = np.where(zeros[stale], np.nan, returns[stale])
    known = has_history(returns)
    if not known.any():
        raise InputError(
            f"No series has {LEAST_RETURNS} returns that vary. Use a longer window, or other data."
        )
    first, last = given.argmax(1), n_periods - 1 - given[:, ::-1].argmax(1)
    delisted, halted = _is_gone(last, time) & known, halts[:, -1] & known
    listed = first >= _GONE_PERIODS
    span = np.where(delisted, last + 1, n_periods) - first * listed
    left_out = "and get no minimum-variance weight"
    findings = (
        (listed, "Listed within the window: {}. Their risk leans on their group's."),
        (delisted, f"Delisted: {{}}. They have no returns at the end of the window, {left_out}."),
        (np.count_nonzero(given, 1) < span, "Gaps: {}. Only their observed returns are used."),
        (halted, f"Halted: {{}}. Their returns are constant at the end of the window, {left_out}."),
        (
            halts.any(1) & ~halted & ~stale,
            "Halted for a time: {}. Their constant returns count as gaps.",
        ),
        (stale, "Stale: {}. Their many zero returns count as gaps, which raises their risk."),
        (_is_smooth(returns) & (prices is not False), _SMOOTH),
    )
    notes += [
        warn(text.format(_count(panel.series[found & known])))
        for found, text in findings
        if (found & known).any()
    ]
    if not known.all():
        notes.append(
            warn(
                f"Empty, constant or halted: {_count(panel.series[~known])}. With under "
                f"{LEAST_RETURNS} returns that vary, they take their group's typical risk, "
                f"{left_out}."
            )
        )
    return Universe(returns, time, known & ~delisted & ~halted, notes)
