"""Continuing dates, and finding one."""

import datetime

import numpy as np
import pandas as pd
import pytest

import fastmldfm as fm
from fastmldfm.forecasting.timeline import timeline_of

MONTHS = pd.date_range("2017-01", periods=40, freq="MS")
REGULAR = {
    **{
        freq: pd.date_range("2019-01-01", periods=40, freq=freq)
        for freq in ("MS", "ME", "QS", "QE", "YS", "YE", "6MS", "W-FRI", "2W", "4W", "D", "B", "h")
    },
    **{
        f"period {freq}": pd.period_range("2019-01-01", periods=40, freq=freq)
        for freq in ("M", "Q", "Q-NOV", "Y", "W", "D")
    },
    "mid-month": MONTHS + pd.Timedelta(days=14),
    "Sunday to Thursday": pd.bdate_range("2020", periods=40, freq="C", weekmask="1111001"),
    "zoned months": MONTHS.tz_localize("Europe/Paris"),
    "zoned days": pd.date_range("2021-03-01", periods=40, tz="Europe/Paris"),
    "zoned hours": pd.date_range("2021-03-27", periods=40, freq="h", tz="Europe/Paris"),
    "seconds": MONTHS.as_unit("s"),
    "text months": pd.Index(MONTHS.strftime("%Y-%m"), dtype=object),
    "text quarters": pd.Index(pd.period_range("2001Q1", periods=40, freq="Q").astype(str), object),
    "dates": pd.Index(MONTHS.date),
    "month numbers": pd.Index(MONTHS.year * 100 + MONTHS.month),
    "years": pd.Index(np.arange(1950, 2150, 5)),
    "positions": pd.RangeIndex(40),
    "fractions": pd.Index(2000 + np.arange(40) / 4),
    "spans": pd.timedelta_range(0, periods=40, freq="D"),
}


@pytest.mark.parametrize("name", REGULAR)
def test_labels_continue_in_their_own_style(name):
    labels = REGULAR[name]
    line = timeline_of(labels[:30], "data")
    assert list(line.extended(10).labels) == list(labels)
    assert line.extended(10).labels.dtype == labels.dtype
    for t in (3, 35):
        longer, rows = line.find(labels[t])
        assert rows.tolist() == [t] and longer.labels[t] == labels[t]


def test_labels_that_say_nothing_of_time_are_counted_on():
    line = timeline_of(pd.Index(list("abc"), dtype=object), "data")
    assert list(line.extended(2).labels) == ["a", "b", "c", "c+1", "c+2"]
    assert [line.find(x)[1].tolist() for x in ("b", "c+2", "d")] == [[1], [4], []]


def test_holidays_do_not_make_dates_irregular():
    days = pd.bdate_range("2020-12-01", "2020-12-31").drop(pd.Timestamp("2020-12-25"))
    assert timeline_of(days, "data").extended(2).labels[-1] == pd.Timestamp("2021-01-04")
    ends = pd.date_range("2020-01", periods=12, freq="BME")
    assert timeline_of(ends, "data").frequency == "monthly"


@pytest.mark.parametrize(
    "name", ["MS", "QE", "W-FRI", "D", "h", "period M", "text months", "years"]
)
def test_a_skipped_period_is_named(name):
    with pytest.raises(fm.InputError, match="dates of data are irregular"):
        timeline_of(REGULAR[name].delete(7), "data")


def test_a_time_covers_its_periods():
    line = timeline_of(pd.date_range("2017-01", periods=12, freq="ME"), "data")
    for time in ("2017-03", "2017-03-01", datetime.date(2017, 3, 9), pd.Period("2017-03"), 201703):
        assert line.find(time)[1].tolist() == [2]
    assert line.find("2018Q1")[1].tolist() == [12, 13, 14]
    assert line.find("2016-12")[1].tolist() == []
    for time in ("soon", None):
        with pytest.raises(fm.InputError, match="is not a date"):
            line.find(time)
