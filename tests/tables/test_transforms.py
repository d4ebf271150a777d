"""Transformations, against pandas applied to each series at its own frequency."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fastmldfm as fm
from fastmldfm.cli.reading import Reading, read_input


def levels(time, names="ab"):
    values = np.random.default_rng(0).uniform(1, 2, (len(time), len(names)))
    return pd.DataFrame(values, time, list(names))


def read(frame, **options):
    return fm.read_panel(io.StringIO(frame.to_csv()), quiet=True, **options).to_pandas()


def assert_series(found, expected):
    assert list(found.dropna().index) == list(expected.dropna().index)
    assert_allclose(found.dropna(), expected.dropna(), atol=1e-12)


MONTHLY = levels(pd.date_range("2000-01", periods=60, freq="MS"))
# As FRED defines its units, for a series with n observations in a year.
FORMULAS = {
    "lin": lambda x, n: x,
    "chg": lambda x, n: x.diff(),
    "ch1": lambda x, n: x.diff(n),
    "pch": lambda x, n: 100 * (x / x.shift() - 1),
    "pc1": lambda x, n: 100 * (x / x.shift(n) - 1),
    "pca": lambda x, n: 100 * ((x / x.shift()) ** n - 1),
    "cch": lambda x, n: 100 * np.log(x).diff(),
    "cca": lambda x, n: 100 * n * np.log(x).diff(),
    "log": lambda x, n: np.log(x),
    6: lambda x, n: np.log(x).diff().diff(),
    7: lambda x, n: (x / x.shift() - 1).diff(),
}


@pytest.mark.parametrize("name", FORMULAS)
@pytest.mark.parametrize("step", [1, 3, 12])
def test_each_series_goes_by_its_own_frequency(name, step):
    own = MONTHLY["a"][step - 1 :: step]
    found = read(MONTHLY.assign(a=own), transform={"a": name})
    assert_series(found["a"], FORMULAS[name](own, 12 // step))
    assert_series(found["b"], MONTHLY["b"])


def test_a_lag_counts_the_panels_periods_and_a_gap_is_not_spanned():
    own = MONTHLY["a"][2::3].mask(lambda x: x.index == "2002-06-01")
    for lag, own_lag in ((1, 1), (3, 1), (12, 4)):
        found = read(MONTHLY.assign(a=own), transform="diff", lag=lag)
        assert_series(found["a"], own.diff(own_lag))
        assert_series(found["b"], MONTHLY["b"].diff(lag))


DAILY = levels(pd.date_range("2021-01-04", periods=420), "abmw")
DAILY[(DAILY.index.day_of_week > 4) | (DAILY.index == "2021-04-02")] = np.nan


@pytest.mark.filterwarnings("error::fastmldfm.DataWarning")
@pytest.mark.parametrize("lag", [1, 5])
def test_closed_days_do_not_count(lag):
    for frame in (DAILY, DAILY.dropna()):
        found = read(frame, transform="log-diff", lag=lag)
        assert_series(found["a"], np.log(DAILY["a"].dropna()).diff(lag))


def test_one_markets_holidays_are_spanned_but_a_long_halt_is_not():
    frame = DAILY.copy()
    frame.loc["2021-02-11":"2021-02-17", "a"] = frame.loc["2021-06-01":"2021-06-30", "a"] = np.nan
    with pytest.warns(fm.DataWarning, match="'a' lack.* holidays"):
        found = read(frame, transform="diff")
    assert_series(found["a"], frame["a"].dropna().diff().drop(pd.Timestamp("2021-07-01")))


def test_weekly_and_monthly_series_among_daily_ones():
    open_days = DAILY.dropna()
    month_ends = open_days["m"].groupby(open_days.index.to_period("M")).tail(1)
    fridays = open_days["w"].groupby(open_days.index.to_period("W")).tail(1)
    frame = DAILY.assign(m=month_ends, w=fridays)
    found = read(frame, transform={"m": "cca", "w": "cca", "a": "cca", "b": "ch1"})
    for name, n in (("m", 12), ("w", 52), ("a", 260)):
        assert_series(found[name], FORMULAS["cca"](frame[name].dropna(), n))
    # A year before was a Saturday, so the Friday stands for it.
    assert found.loc["2022-01-10", "b"] == frame["b"]["2022-01-10"] - frame["b"]["2021-01-08"]


@pytest.mark.parametrize("digits", [None, 8, 4])
def test_steady_growth_is_constant(digits):
    steady = MONTHLY.assign(a=100 * 1.002 ** np.arange(60), b=5 + np.arange(60) / 3)
    steady = steady if digits is None else steady.round(digits)
    with pytest.warns(fm.DataWarning, match="'a', 'b' is constant but for rounding"):
        found = read(steady, transform={"a": "log-diff", "b": "diff"})
    assert list(found.nunique()) == [1, 1]
    assert_allclose(found.iloc[0], [np.log(1.002), 1 / 3], rtol=1e-3)


def test_small_but_real_variation_stays():
    noise = np.random.default_rng(1).normal(size=60)
    frame = MONTHLY.assign(
        a=(100 * np.exp(np.cumsum(0.002 + 1e-6 * noise))).round(8), b=np.cumsum(noise > 1) / 100
    )
    found = read(frame, transform={"a": "log-diff", "b": "diff"})
    assert_series(found["a"], np.log(frame["a"]).diff())
    assert_series(found["b"], frame["b"].diff())


def test_a_mapping_names_series_in_any_case_or_by_a_coordinate():
    text = "Name,Output,Prices\nCode,GDP,CPI\n2019,1,2\n2020,4,8\n"
    found = fm.read_panel(io.StringIO(text), transform=pd.Series({"GDP": "diff", "prices": "pch"}))
    assert found.values.tolist() == [[3, 300]]


def test_only_values_that_the_window_uses_must_allow_a_logarithm():
    frame = MONTHLY.assign(a=MONTHLY["a"].mask(MONTHLY.index == "2000-03-01", -1)[2::3])
    assert read(frame, transform="log-diff", start="2000-07")["a"].count() == 18
    with pytest.raises(fm.InputError, match="'a' is -1 at '2000-03-01'"):
        read(frame, transform="log-diff", start="2000-06")


@pytest.mark.parametrize(
    ("frame", "transform", "message"),
    [
        (MONTHLY, {"z": "diff"}, "names 'z', but the series are 'a', 'b'"),
        (MONTHLY, {"a": "diff", "A": "log"}, "'a' twice"),
        (MONTHLY, {"a": "auto"}, "The transform of 'a' must be one of"),
        (MONTHLY, ["diff"], "transform must be one of"),
        (MONTHLY.reset_index(drop=True), "pc1", "needs regular dates"),
        (MONTHLY.reset_index(drop=True), "pca", "needs regular dates"),
        (MONTHLY**200, "pca", "overflows"),
    ],
)
def test_what_cannot_be_done_is_named(frame, transform, message):
    with pytest.raises(fm.InputError, match=message):
        read(frame, transform=transform)


def test_the_flag_takes_a_transformation_for_each_series(tmp_path):
    MONTHLY.set_axis(["GDP, real", "b"], axis=1).to_csv(path := tmp_path / "p.csv")
    panel = read_input(path, Reading(transform="GDP, real=log-diff, b=2"))[0]["data"]
    assert_allclose(panel, np.diff(MONTHLY.assign(a=np.log(MONTHLY["a"])), axis=0))
    with pytest.raises(fm.InputError, match="is not series=name"):
        read_input(path, Reading(transform="b=diff,log"))
