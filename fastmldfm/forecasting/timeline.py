"""Evenly spaced periods: their frequency, the labels that follow them, and finding one."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from fastmldfm.core import schema
from fastmldfm.core.chronology import LONGEST_CLOSURE, dates_behind
from fastmldfm.core.errors import InputError, quote
from fastmldfm.core.panel import MAX_PERIODS
from fastmldfm.kernels.jit import Array

UNDATED = "undated"
_BY_MONTHS = {1: "monthly", 3: "quarterly", 6: "half-yearly", 12: "annual"}
_FORMATS = ("%Y-%m-%d", "%Y-%m", "%Y/%m/%d", "%m/%d/%Y", "%d/%m/%Y", "%d.%m.%Y", "%Y%m", "%Y%m%d")
_DAY = np.timedelta64(1, "D")


@dataclass(frozen=True)
class Timeline:
    """Labels, their dates if they have any, and the step in ``months`` or else as a ``length``."""

    labels: pd.Index
    dates: pd.DatetimeIndex | None = None
    months: int = 0
    length: Any = None
    open_days: str = ""

    @property
    def frequency(self) -> str:
        """In words."""
        if self.dates is None:
            return UNDATED
        if self.months:
            return _BY_MONTHS.get(self.months, f"every {self.months} months")
        return {1: "daily", 7: "weekly"}.get(self.length / _DAY, f"every {self.length}")

    @property
    def keys(self) -> pd.Index:
        """What identifies a period, whichever of its days labels it."""
        if self.dates is None:
            return self.labels
        return pd.Index(self._numbers(self.dates)) if self.months else self.dates

    def _numbers(self, dates: pd.DatetimeIndex) -> Array:
        """Of the calendar's months, quarters or years; fiscal ones if the labels are such."""
        fiscal = isinstance(self.labels, pd.PeriodIndex)
        offset = (self.labels[0].start_time.month - 1) % self.months if fiscal else 0
        return (_month_numbers(dates) - offset) // self.months

    def extended(self, steps: int) -> "Timeline":
        """The same periods and ``steps`` more."""
        if not steps:
            return self
        ahead, labels, dates = np.arange(1, steps + 1), self.labels, self.dates
        if dates is not None:
            try:
                dates = dates.append(self._next_dates(dates, ahead))
            except (OverflowError, ValueError):
                raise InputError(
                    f"{steps:,} periods after {quote(labels[-1])} is past the last date that "
                    "pandas can hold. Ask for fewer steps."
                ) from None
            labels = _in_the_style_of(labels, dates)
        elif self.length is not None:
            labels = labels.append(pd.Index(labels[-1] + ahead * self.length))
        else:
            labels = schema.labels([*labels, *(f"{labels[-1]}+{n}" for n in ahead)])
        return replace(self, labels=labels, dates=dates)

    def _next_dates(self, dates: pd.DatetimeIndex, ahead: Array) -> pd.DatetimeIndex:
        last = dates.values[-1]
        if self.months:
            months = last.astype("M8[M]") + self.months * ahead
            day = 31 if dates.day.min() >= 26 and dates.day.max() > 28 else dates.day.min()
            days = np.minimum(months.astype("M8[D]") + (day - 1), (months + 1).astype("M8[D]") - 1)
        elif self.open_days:
            days = np.busday_offset(last.astype("M8[D]"), ahead, "backward", self.open_days)
        else:
            return pd.DatetimeIndex(last + ahead * self.length.to_timedelta64()).as_unit(dates.unit)
        return pd.DatetimeIndex(days + (last - last.astype("M8[D]"))).as_unit(dates.unit)

    def find(self, time: Any) -> tuple["Timeline", Array]:
        """This timeline, extended to hold ``time``, and the positions that ``time`` covers."""
        if self.dates is None:
            return self._find_label(time)
        first, last = _bounds(time, self.labels)
        if self.months:
            low, high = self._numbers(pd.DatetimeIndex([first, last]))
            line = self._reaching(high - self.keys[-1], time)
            return line, np.flatnonzero((low <= line.keys) & (line.keys <= high))
        line = self._reaching((last - self.dates[-1]) // self.length, time)
        return line, np.flatnonzero((first <= line.keys) & (line.keys <= last))

    def _find_label(self, time: Any) -> tuple["Timeline", Array]:
        steps = 0
        with suppress(TypeError, ValueError):
            if self.length is None:
                steps = int(str(time).removeprefix(f"{self.labels[-1]}+"))
            else:
                time = float(time) if isinstance(time, str) else time
                steps = round((time - self.labels[-1]) / self.length)
        line = self._reaching(steps, time)
        if line.labels.dtype.kind == "f" and isinstance(time, int | float):
            return line, np.flatnonzero(np.abs(line.labels - time) < 0.1 * self.length)
        return line, np.flatnonzero([label == time for label in line.labels])

    def _reaching(self, steps: int, time: Any) -> "Timeline":
        if steps > MAX_PERIODS:
            raise InputError(
                f"{quote(time)} is {steps:,} periods after the data. Choose a nearer time."
            )
        return self.extended(max(int(steps), 0))


def _month_numbers(dates: pd.DatetimeIndex) -> Array:
    """January 1970 is zero."""
    return dates.values.astype("M8[M]").astype(np.int64)


def _bounds(time: Any, labels: pd.Index) -> tuple[pd.Timestamp, pd.Timestamp]:
    """The first and last instants of a date, a period, or the text of one."""
    try:
        if isinstance(time, int | np.integer) and len(text := str(time)) == 6:
            time = f"{text[:4]}-{text[4:]}"
        if isinstance(time, str | int | np.integer):
            time = pd.Period(str(time))
        is_period = isinstance(time, pd.Period)
        ends = pd.DatetimeIndex([time.start_time, time.end_time] if is_period else [time, time])
        if _counts_in_utc(labels):
            ends = (ends if ends.tz else ends.tz_localize(labels.tz)).tz_convert(None)
        if not ends.hasnans:
            return ends[0].tz_localize(None), ends[1].tz_localize(None)
    except (TypeError, ValueError):
        pass
    raise InputError(f"time={quote(time)} is not a date. Write it like 2016Q2 or 2016-06.")


def _in_the_style_of(labels: pd.Index, dates: pd.DatetimeIndex) -> pd.Index:
    """``labels`` continued to all the ``dates``; as timestamps, if their style is a rare one."""
    new = dates[len(labels) :]
    if isinstance(labels, pd.PeriodIndex):
        return labels.append(new.to_period(labels.freq))
    if _counts_in_utc(labels):
        return labels.append(new.tz_localize("UTC").tz_convert(labels.tz))
    if isinstance(labels, pd.DatetimeIndex):
        return labels.append(new.tz_localize(labels.tz, True, "shift_forward"))
    styles = [
        lambda x: x.date,
        lambda x: x.to_period("Q").astype(str),
        lambda x: x.strftime("%Y%m").astype(int),
        lambda x: x.strftime("%Y%m%d").astype(int),
        *(lambda x, form=form: x.strftime(form) for form in (*_FORMATS, "%Y")),
    ]
    for style in styles:
        if list(style(dates[: len(labels)])) == list(labels):
            return pd.Index([*labels, *style(new)], dtype=labels.dtype)
    return dates


def _counts_in_utc(labels: pd.Index) -> bool:
    """Hours are even in UTC, and days by the local clock, across a change to summer time."""
    zoned = getattr(labels, "tz", None) is not None
    return zoned and len(labels) > 1 and labels[1] - labels[0] < pd.Timedelta(hours=22)


def _dates_of(labels: pd.Index) -> pd.DatetimeIndex | None:
    if (dates := dates_behind(labels)) is None:
        return None
    return dates.tz_convert(None) if _counts_in_utc(dates) else dates.tz_localize(None)


def _refuse_uneven(labels: pd.Index, even: Array, name: str) -> None:
    if not even.all():
        t = int(np.argmin(even))
        raise InputError(
            f"The dates of {name} are irregular: {quote(labels[t])} is followed by "
            f"{quote(labels[t + 1])}. Dynamics need evenly spaced periods. Add a row of NaN for "
            "each period that is skipped, as read_panel does, or resample the data."
        )


def _usual(steps: Array) -> Any:
    return np.sort(steps)[(len(steps) - 1) // 2]


def _numbered(labels: pd.Index, name: str) -> Timeline:
    steps = np.diff(labels.to_numpy())
    if not len(steps):
        return Timeline(labels, length=labels.dtype.type(1))
    length, rounded = _usual(steps), labels.dtype.kind == "f"
    # Years such as 1990.08 and 1990.17 are even but for their rounding.
    even = np.abs(steps - length) < length / 3 if rounded else steps == length
    _refuse_uneven(labels, even & (labels[1:] > labels[:-1]), name)
    return Timeline(labels, length=steps.mean() if rounded else length)


def _open_days(dates: pd.DatetimeIndex, days: Array, like: Timeline | None) -> str:
    """For daily dates that pass over some days of every week, NumPy's mask of the others."""
    if days.min() != 1 or dates.day_of_week.nunique() == 7:
        return ""
    if like and like.open_days:
        return like.open_days
    mask = "".join(str(int(day in dates.day_of_week)) for day in range(7))
    return mask if days.max() > 1 else ""


def timeline_of(labels: pd.Index, name: str, like: Timeline | None = None) -> Timeline:
    """Check that periods are evenly spaced. ``like`` settles what too few of them cannot."""
    if (dates := _dates_of(labels)) is None:
        return _numbered(labels, name) if labels.dtype.kind in "iufm" else Timeline(labels)
    if len(dates) == 1:
        if like is None or like.dates is None:
            return Timeline(labels)
        return replace(like, labels=labels, dates=dates)
    steps, months = np.diff(dates.values), np.diff(_month_numbers(dates))
    days = steps / _DAY
    in_whole_weeks = len(days) > 2 and (days == days[0]).all() and days[0] % 7 == 0
    if _usual(days) >= 27 and not (in_whole_weeks and np.ptp(months)):
        _refuse_uneven(labels, (months == _usual(months)) & (days >= 20 * months), name)
        return Timeline(labels, dates, months=int(_usual(months)))
    if abs(_usual(days) - 7) < 1:
        # A week's label moves by a day or two around holidays.
        _refuse_uneven(labels, np.abs(days - 7) < 5, name)
        return Timeline(labels, dates, length=pd.Timedelta(days=7))
    if _usual(days) == 1 and (open_days := _open_days(dates, days, like)):
        _refuse_uneven(labels, days <= LONGEST_CLOSURE, name)
        return Timeline(labels, dates, length=pd.Timedelta(days=1), open_days=open_days)
    _refuse_uneven(labels, (steps == _usual(steps)) & (days > 0), name)
    return Timeline(labels, dates, length=pd.Timedelta(steps[0]))
