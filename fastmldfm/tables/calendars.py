"""The frequency that a column of dates follows, and the periods that it skips."""

import calendar
import datetime

import numpy as np
import pandas as pd

MONTHS_IN = {"monthly": 1, "quarterly": 3, "half-yearly": 6, "annual": 12}
FREQUENCY_OF = {months: name for name, months in MONTHS_IN.items()}


def regular_calendar(time: pd.DatetimeIndex) -> tuple[str, pd.DatetimeIndex]:
    """The frequency of sorted dates, and the same dates with any skipped periods put in."""
    if len(time) < 2:
        return "one period", time
    naive = time.tz_localize(None)
    days = np.diff(naive.normalize()) // np.timedelta64(1, "D")
    if days.min() == 0:
        return "intraday", time
    numbers = np.asarray(time.year * 12 + time.month - 1)
    months = np.diff(numbers)
    if days.min() >= 25 and months.min() > 0 and (step := np.gcd.reduce(months)) in FREQUENCY_OF:
        day = 31 if time.day.min() >= 26 else time[0].day
        skipped = np.setdiff1d(np.arange(numbers[0], numbers[-1], step), numbers)
        name, extra = FREQUENCY_OF[step], [_in_month(*divmod(int(n), 12), day) for n in skipped]
    elif np.gcd.reduce(days) == 7:
        weeks = pd.date_range(naive[0].normalize(), naive[-1], freq="7D", unit=time.unit)
        name, extra = "weekly", list(weeks.difference(naive.normalize()))
    else:
        return {1: "daily", 7: "weekly"}.get(
            int(np.quantile(days, 0.5, method="lower")), "irregular"
        ), time
    if len(extra) > len(time):
        return "irregular", time
    if not extra:
        return name, time
    return name, time.union(pd.DatetimeIndex(extra).tz_localize(time.tz).as_unit(time.unit))


def _in_month(year: int, month_from_zero: int, day: int) -> datetime.datetime:
    month = month_from_zero + 1
    return datetime.datetime(year, month, min(day, calendar.monthrange(year, month)[1]))
