"""Which earlier observation a change is taken from, at each series' own frequency."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from fastmldfm.core.errors import InputError
from fastmldfm.kernels.jit import Array
from fastmldfm.tables.calendars import MONTHS_IN

# The longest regular closures of exchanges, for the lunar new year, leave about this many days
# between two prices.
_LONGEST_BREAK = 12


class Pace(NamedTuple):
    """For each period, the one to compare it with or -1; and how many such spans make a year."""

    earlier: Array
    per_year: float | None


class Clock:
    """The periods of a panel, oldest first. ``is_open`` marks those with any observation."""

    def __init__(self, time: pd.Index, frequency: str, is_open: Array) -> None:
        self.time, self.frequency, self.open_rows = time, frequency, np.flatnonzero(is_open)
        self.is_dated = isinstance(time, pd.DatetimeIndex) and frequency != "intraday"
        if self.is_dated:
            self.dates = time.tz_localize(None)
            self.months = np.asarray(time.year * 12 + time.month)
            self.days = _day_numbers(self.dates)

    def pace(self, seen: Array, lag: int | None) -> Pace:
        """For a series observed where ``seen``. ``lag`` counts periods; None is a year."""
        rows = np.flatnonzero(seen)
        if lag is None and not self.is_dated:
            raise needs_calendar(self.frequency)
        spacing = float(np.median(np.diff(rows))) if len(rows) > 2 else 1.0
        n_own = max(round((lag or 1) / spacing), 1)
        if months := self._own_months(rows, spacing):
            n_own = n_own if months != MONTHS_IN.get(self.frequency) else lag or 1
            span = 12 if lag is None else months * n_own
            return Pace(self._at(rows, self.months, self.months[rows] - span, 0), 12 / span)
        gap = np.median(np.diff(self.days[rows])) if self.is_dated and len(rows) > 2 else 0
        is_weekly = self.frequency == "weekly" or (self.frequency == "daily" and gap == 7)
        if lag is None:
            year_ago = _day_numbers(self.dates[rows] - pd.DateOffset(years=1))
            if is_weekly:
                return Pace(self._at(rows, self.days, self.days[rows] - 364 + 3, 6), 1)
            return Pace(self._at(rows, self.days, year_ago, _LONGEST_BREAK), 1)
        if self.frequency == "daily" and is_weekly:
            # A holiday moves a weekly figure by a day or two.
            return Pace(self._at(rows, self.days, self.days[rows] - 7 * n_own + 3, 6), 52 / n_own)
        if self.frequency == "daily":
            has_weekends = (self.dates[rows].day_of_week > 4).mean() > 0.25 if len(rows) else False
            return Pace(self._across_breaks(rows, lag), (365 if has_weekends else 260) / lag)
        is_lower = len(rows) > 5 and spacing == np.gcd.reduce(np.diff(rows))
        span = int(spacing) * n_own if is_lower else lag
        earlier = self._at(rows, np.arange(len(seen)), rows - span, 0)
        return Pace(earlier, 52 / span if is_weekly else None)

    def _own_months(self, rows: Array, spacing: float) -> int:
        """The months between a series' observations, or zero if it does not go by months."""
        own = MONTHS_IN.get(self.frequency, 0) if self.is_dated else 0
        if not self.is_dated or spacing == 1:
            return own
        steps = np.diff(self.months[rows])
        months = int(np.gcd.reduce(steps))
        is_regular = steps.min() > 0 and np.median(steps) == months
        return months if is_regular and (months in MONTHS_IN.values() or len(rows) > 5) else own

    def _at(self, rows: Array, ticks: Array, wanted: Array, slack: int) -> Array:
        """For each observation, the last one at its ``wanted`` tick or up to ``slack`` before."""
        found = np.searchsorted(ticks[rows], wanted, "right") - 1
        near = (found >= 0) & (wanted - ticks[rows[found]] <= slack)
        earlier = np.full(len(ticks), -1)
        earlier[rows[near]] = rows[found[near]]
        return earlier

    def _across_breaks(self, rows: Array, lag: int) -> Array:
        """Days on which nothing is observed do not count, and a short break is passed over."""
        back = np.searchsorted(self.open_rows, rows) - lag
        wanted = np.where(back >= 0, self.open_rows[np.maximum(back, 0)], -1)
        earlier = self._at(rows, np.arange(len(self.days)), wanted, len(self.days))
        too_long = self.days - self.days[earlier] > _LONGEST_BREAK + 1.5 * (lag - 1)
        earlier[too_long & (np.arange(len(earlier)) - earlier > lag)] = -1
        return earlier


def _day_numbers(dates: pd.DatetimeIndex) -> Array:
    return dates.to_numpy().astype("datetime64[D]").astype(np.int64)


def needs_calendar(frequency: str) -> InputError:
    """The refusal of a yearly change or rate where the length of a year is unknown."""
    return InputError(
        f"A change over a year, or at an annual rate, needs regular dates (found: {frequency}). "
        "Use diff, log-diff or growth, with lag (--lag)."
    )
