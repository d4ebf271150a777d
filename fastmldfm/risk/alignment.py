"""Putting a target and the factors on one calendar."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from fastmldfm.core.chronology import LONGEST_CLOSURE, dates_behind
from fastmldfm.core.errors import InputError, label_text, quote
from fastmldfm.kernels.jit import Array
from fastmldfm.risk.targets import Target
from fastmldfm.tables.calendars import regular_calendar

# From the finest: the period of pandas that each is counted in, and how many of them it spans.
_UNITS = {
    "weekly": ("W", 1),
    "monthly": ("M", 1),
    "quarterly": ("Q", 1),
    "half-yearly": ("Q", 2),
    "annual": ("Y", 1),
}
_WEEKDAYS = ("MON", "TUE", "WED", "THU", "FRI", "SAT", "SUN")
# Further ahead than any target reaches, and short of an overflow.
_NEVER = 2**40
# Times the usual step: under two, since February is short.
_HOLE_FROM = 1.8


@dataclass(frozen=True)
class Alignment:
    """The periods in which forecasts are made, the factors' rows in each, and the target.

    ``ticks`` numbers those periods, so that neighbours in time differ by one. ``period_of`` gives
    each row's period by position, or −1. ``values`` holds the target by tick.
    """

    time: pd.Index
    ticks: Array
    period_of: Array
    values: pd.Series
    how: str

    def target(self, ahead: int) -> Array:
        """The target so many periods after each one."""
        return self.values.reindex(self.ticks + min(ahead, _NEVER)).to_numpy()

    def averaged(self, table: Array, rows: slice = slice(None)) -> Array:
        """Each period's mean of ``table``, which holds these rows, over those with no NaN."""
        periods = self.period_of[rows]
        kept = (periods >= 0) & ~np.isnan(table).reshape(len(table), -1).any(1)
        sums = np.zeros((len(self.time), *table.shape[1:]))
        np.add.at(sums, periods[kept], table[kept])
        counts = np.bincount(periods[kept], minlength=len(sums))
        return (sums.T / np.where(counts > 0, counts, np.nan)).T


class _Frequency(NamedTuple):
    name: str
    unit: str = ""
    span: int = 1

    @property
    def rank(self) -> int:
        return list(_UNITS).index(self.name) if self.unit else -1

    def ticks(self, dates: pd.DatetimeIndex) -> Array:
        return dates.to_period(self.unit).asi8 // self.span

    def periods(self, ticks: Array) -> pd.PeriodIndex:
        return pd.PeriodIndex.from_ordinals(ticks * self.span, freq=self.unit)


def local_dates(labels: pd.Index, years: bool = False) -> pd.DatetimeIndex | None:
    """Local dates, with no time of day unless it tells two of them apart."""
    if labels.dtype.kind in "iu" and labels.min() >= 1500 and labels.max() <= 2500 and years:
        labels = pd.PeriodIndex([str(year) for year in labels], freq="Y")
    if (dates := dates_behind(labels)) is None:
        return None
    dates = dates.tz_localize(None)
    return dates.normalize() if dates.normalize().is_unique else dates


def _frequency(dates: pd.DatetimeIndex, labels: pd.Index) -> _Frequency:
    name = regular_calendar(dates)[0]
    if name not in _UNITS:
        return _Frequency(name)
    unit, span = _UNITS[name]
    if isinstance(labels, pd.PeriodIndex) and labels.freqstr.startswith(f"{unit}-"):
        unit = labels.freqstr  # Such as a fiscal year.
    elif unit == "W":
        unit = f"W-{_WEEKDAYS[np.bincount(dates.day_of_week).argmax()]}"
    found = _Frequency(name, unit, span)
    return found if pd.Index(found.ticks(dates)).is_unique else _Frequency(name)


def _ticks_of(time: pd.Index) -> Array:
    """One for each row, and more across a hole in dates or in evenly spaced numbers."""
    dates, counts = local_dates(time), np.ones(len(time))
    if dates is not None:
        steps, closure = np.diff(dates.values) / np.timedelta64(1, "D"), LONGEST_CLOSURE
    else:
        steps, closure = np.diff(time.to_numpy(float) if time.dtype.kind in "iuf" else []), 0
    if len(steps) and (steps >= 0).all() and (usual := np.median(steps)) > 0:
        is_hole = (steps > _HOLE_FROM * usual) & (steps > closure)
        counts[1:] = np.where(is_hole, np.minimum(np.rint(steps / usual), 2**20), 1)
    return counts.cumsum().astype(np.int64) - 1


def _row_for_row(time: pd.Index, values: Array, how: str) -> Alignment:
    ticks = _ticks_of(time)
    return Alignment(time, ticks, np.arange(len(time)), pd.Series(values, ticks), how)


def _by_label(time: pd.Index, keys: pd.Index, target: pd.Series, how: str) -> Alignment:
    return _row_for_row(time, target.reindex(keys).to_numpy(), how)


def _neighbours(dates: pd.DatetimeIndex, own: _Frequency) -> pd.DatetimeIndex:
    """The dates that would come just before and just after these."""
    if own.unit and own.name != "weekly":
        return own.periods(own.ticks(dates)[[0, -1]] + [-1, 1]).to_timestamp()
    step = pd.Series(dates).diff().quantile(0.9, "lower")  # A weekend, for trading days.
    return pd.DatetimeIndex([dates[0] - step, dates[-1] + step])


def _by_date(
    time: pd.Index, dates: pd.DatetimeIndex, target: pd.Series, labels: pd.Index
) -> Alignment:
    if not (dates.is_unique and target.index.is_unique):  # As when clocks go back.
        return _by_label(time, time, target.set_axis(labels), "by label")
    own = _frequency(dates, time)
    wanted = own if labels.equals(time) else _frequency(target.index, labels)
    coarser = wanted.rank > own.rank
    common = wanted if coarser else own
    if not common.unit:
        return _by_label(time, dates, target, "by date")
    values = target.set_axis(common.ticks(target.index))
    if not values.index.is_unique:
        raise InputError(
            f"The target is {wanted.name}, which is more frequent than the {own.name} factors. "
            "Average or sum it to their periods first."
        )
    ticks = common.ticks(dates)
    if not coarser:
        return Alignment(time, ticks, np.arange(len(time)), values, f"by date, both {own.name}")
    partial = np.intersect1d(ticks, common.ticks(_neighbours(dates, own)))
    whole = np.setdiff1d(ticks, partial)
    how = f"by date: the {own.name} factors are averaged over each {wanted.name} period"
    if len(partial):
        how += f"; left out as incomplete: {', '.join(map(str, common.periods(partial)))}"
    return Alignment(common.periods(whole), whole, pd.Index(whole).get_indexer(ticks), values, how)


def _span(time: pd.Index) -> str:
    return f"{label_text(time[0])} to {label_text(time[-1])}"


def align(time: pd.Index, target: Target) -> Alignment:
    """Match by date if both have dates, else by label, and by position if one has no labels."""
    seen = ~np.isnan(target.values)
    if not seen.any():
        raise InputError(f"The target {quote(target.name)} has no values. Choose another.")
    numbered = time.equals(pd.RangeIndex(len(time)))
    if target.time is None or (numbered and target.time.dtype.kind not in "iu"):
        if len(target.values) != len(time):
            raise InputError(
                f"The target has {len(target.values):,} values and the factors have {len(time):,} "
                "periods. Give one value for each period, or give both of them dates."
            )
        return _row_for_row(time, target.values, "by position")
    labels = target.time[seen]
    # Whole numbers are years where they meet dates.
    years = (local_dates(time) is None) != (local_dates(labels) is None)
    dates = local_dates(time, years)
    own_dates = dates if labels.equals(time) else local_dates(labels, years)
    if dates is None or own_dates is None:
        found = _by_label(time, time, pd.Series(target.values[seen], labels), "by label")
    else:
        found = _by_date(time, dates, pd.Series(target.values[seen], own_dates), labels)
    if np.isnan(found.target(0)).all():
        raise InputError(
            f"The target ({_span(labels)}) does not overlap the factors ({_span(time)}). Give "
            "both the same kind of dates, or pass bare values to match them by position."
        )
    return found
