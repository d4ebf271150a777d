"""Frames of every library and shape give the same panel, matched by name and in time order."""

import datetime
import subprocess
import sys
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import fastmldfm as fm
from fastmldfm.core.panel import as_panel, group_labels

pl, pa = pytest.importorskip("polars"), pytest.importorskip("pyarrow")

rng = np.random.default_rng(0)
DATES = pd.date_range("1966-01", periods=48, freq="MS", name="date")
WIDE = pd.DataFrame(rng.normal(size=(48, 1)) + rng.normal(size=(48, 8)), DATES, list("hbcdefga"))
WIDE.iloc[5, 2] = np.nan
GROUPS = pd.Series(list("NSNSSNNS"), WIDE.columns)
LONG = WIDE.reset_index().melt("date", var_name="name").dropna()
FLAT = WIDE.reset_index()
SHAPES = {
    "index": WIDE,
    "column": FLAT,
    "last column": FLAT.iloc[:, ::-1],
    "text dates": FLAT.astype({"date": str}),
    "days": FLAT.assign(date=DATES.date),
    "year and month": WIDE.reset_index(drop=True).assign(Year=DATES.year, Month=DATES.month),
    "month names": WIDE.reset_index(drop=True).assign(year=DATES.year, month=DATES.strftime("%B")),
    "row numbers like years": FLAT.set_axis(range(2000, 2048)),
    "row numbers in a column": LONG.reset_index(),
    "year beside the date": FLAT.assign(year=DATES.year),
    "nullable": WIDE.convert_dtypes(),
    "long": LONG,
    "long, in any order": LONG[["value", "name", "date"]],
    "long categories": LONG.astype({"name": "category"}),
    "long text": LONG.astype({"date": str}),
    "long with a sector": LONG.assign(sector=LONG["name"].map(GROUPS), code=7),
    "long by date": LONG.set_index("date"),
    "long by both": LONG.set_index(["name", "date"]),
}
LIBRARIES = {
    "pandas": lambda x: x,
    "pandas on Arrow": lambda x: x.convert_dtypes(dtype_backend="pyarrow"),
    "polars": lambda x: pl.from_pandas(x, include_index=x.index.names != [None]),
    "lazy": lambda x: pl.from_pandas(x, include_index=x.index.names != [None]).lazy(),
    "Arrow": pa.Table.from_pandas,
    "batch": pa.RecordBatch.from_pandas,
}


def table(data):
    panel = as_panel(data)
    return pd.DataFrame(panel.values, panel.time, panel.series)


@pytest.mark.parametrize("library", LIBRARIES.values(), ids=LIBRARIES)
@pytest.mark.parametrize("frame", SHAPES.values(), ids=SHAPES)
def test_every_shape_of_every_library_is_the_same_panel(frame, library):
    found = table(library(frame.sample(frac=1, random_state=0)))
    assert list(found.index) == list(DATES)
    assert sorted(found) == sorted(WIDE)
    assert_array_equal(found[WIDE.columns], WIDE)


def test_a_stacked_series_is_long():
    assert_array_equal(table(WIDE.stack()), WIDE)
    for time in (range(1960, 2008), range(48)):
        assert_array_equal(table(WIDE.set_axis(time).stack()), WIDE)


@pytest.mark.parametrize(
    "time",
    [
        {"Jahr": 1960 + np.arange(48)},
        {"time": 2000 + np.arange(48) / 12},
        {"Date": DATES.year * 100 + DATES.month},
        {"year": 2000 + np.arange(48) // 4, "quarter": ["Q1", "Q2", "Q3", "Q4"] * 12},
    ],
    ids=lambda x: " ".join(x),
)
def test_periods_in_columns_of_numbers(time):
    frame = WIDE.reset_index(drop=True).assign(**time)
    assert_array_equal(table(pl.from_pandas(frame[::-1])), WIDE)
    assert_array_equal(table(frame.melt(list(time))), WIDE)


def test_codes_are_not_years_and_years_in_the_columns_draw_a_warning():
    coded = LONG.assign(name=LONG["name"].map(lambda x: str(7000 + ord(x)))).astype({"date": str})
    assert_array_equal(table(coded.rename(columns={"date": "Datum"})), WIDE)
    firms = LONG.assign(name=LONG["name"].map(ord), date=LONG["date"].rank(method="dense") + 1950)
    firms = firms.astype({"date": int}).assign(twice=2 * LONG["value"])
    assert_array_equal(table(firms.set_index(["name", "date"]))["99 / twice"], 2 * WIDE["c"])
    with pytest.warns(fm.DataWarning, match="look like periods"):
        as_panel(WIDE.set_axis(list(map(str, range(1960, 2008)))).T)


def test_every_function_that_takes_a_panel_matches_by_name():
    result, other = fm.fit(WIDE, GROUPS), pl.from_pandas(LONG[::-1])
    assert_allclose(fm.project(result, other).factors, result.factors, atol=1e-7)
    again = fm.fit(other, GROUPS).sel(series=result.series, factor=result.factor)
    assert_allclose(again.loadings, result.loadings, atol=1e-6)
    assert_allclose(
        fm.select_factors(other, max_factors=2).information,
        fm.select_factors(WIDE, max_factors=2).information,
    )


def test_series_named_by_numbers_by_two_columns_and_by_fields():
    numbered = LONG.assign(name=LONG["name"].map(ord))
    assert list(table(numbered)) == list(map(ord, WIDE))
    counts = numbered.assign(value=np.arange(len(LONG)))
    assert table(counts).loc[DATES[1], ord("h")] == 1
    two = pd.concat([LONG.assign(unit="level"), LONG.assign(unit="rate", value=-LONG["value"])])
    assert_array_equal(table(two)["c / rate"], -WIDE["c"])
    fields = LONG.assign(volume=np.arange(len(LONG)))
    assert_array_equal(table(fields)["c / value"], WIDE["c"])
    assert list(group_labels(as_panel(fields), "field")[:3]) == ["value", "volume", "value"]


def test_a_long_frame_of_one_period_or_one_series():
    for frame in (LONG, LONG.assign(name=LONG["name"].map(ord))):
        assert_array_equal(table(frame[frame["date"] == DATES[0]]), WIDE[:1])
    assert_array_equal(table(FLAT[:1].assign(h=5.0)), WIDE[:1].assign(h=5.0))
    assert table(LONG[LONG["name"] == "b"]).equals(WIDE[["b"]])


def test_a_column_of_flags_is_ignored_aloud():
    with pytest.warns(fm.DataWarning, match="'flag'"):
        found = table(LONG.assign(flag=rng.choice(["p", "e"], len(LONG))))
    assert_array_equal(found, WIDE)


@pytest.mark.parametrize("values", [rng.permutation(900)[:48], np.arange(48) % 3])
def test_a_series_that_is_only_called_after_time_stays_a_series(values):
    frame = WIDE.reset_index(drop=True).assign(weeks=values)
    assert_array_equal(as_panel(frame).values, frame)


def test_a_time_zone_is_kept():
    zoned = WIDE.tz_localize("Asia/Tokyo")
    assert list(as_panel(pl.from_pandas(zoned.reset_index())).time) == list(zoned.index)


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (pd.concat([FLAT, FLAT[:1]]), "Duplicate period"),
        (pd.concat([WIDE, WIDE]).round(), "Duplicate period"),
        (pd.concat([LONG, LONG[:1]]), "'h' at '1966-01-01' twice"),
        (pd.concat([LONG.assign(flag="a"), LONG[:2].assign(flag="p")]), "'h' at .* twice"),
        (pd.concat([LONG.assign(vintage=1), LONG[:2].assign(vintage=2)]), "'h' at .* twice"),
        (LONG.assign(name=LONG["name"].mask(LONG["name"] == "b")), "no 'name'"),
        (FLAT.assign(date=DATES.where(DATES[3] != DATES)), "Row 4 has no 'date'"),
        (WIDE.set_axis(DATES.where(DATES[3] != DATES)), "Row 4 has no date"),
        (FLAT.assign(time=DATES.shift(1)), "could each be the periods"),
        (FLAT.assign(note="x"), "'note' holds 'x'"),
        (pl.DataFrame(), "empty"),
        (pl.DataFrame({"a": [1.0, 2.0], "b": [[1], [2]]}), "'b' holds"),
    ],
)
def test_a_doubtful_frame_is_refused(frame, message):
    with pytest.raises(fm.InputError, match=message):
        as_panel(frame)


LISTED = GROUPS.rename("sector").rename_axis("name")[::-1]


@pytest.mark.parametrize(
    "groups",
    [
        LISTED.to_frame(),
        LISTED.reset_index(),
        LISTED.reset_index().iloc[:, ::-1],
        LISTED.rename("Group").reset_index().assign(size=1),
        pl.from_pandas(LISTED.reset_index()),
        pa.Table.from_pandas(LISTED.to_frame()),
        LONG.assign(group=LONG["name"].map(GROUPS)),
        pl.Series(list(GROUPS)),
        pa.array(list(GROUPS)),
        pa.chunked_array([list(GROUPS)]),
    ],
)
def test_groups_come_from_any_frame_or_column(groups):
    assert list(group_labels(as_panel(WIDE), groups)) == list(GROUPS)


def test_groups_by_levels_by_numbers_and_by_a_long_column():
    levels = WIDE.set_axis(pd.MultiIndex.from_arrays([GROUPS, GROUPS.index]), axis=1)
    keyed = GROUPS.set_axis(levels.columns)[::-1]
    assert list(group_labels(as_panel(levels), keyed)) == list(GROUPS)
    numbered = pl.DataFrame({"10": [1.0], "11": [2.0]})
    assert list(group_labels(as_panel(numbered), {11: "b", 10: "a"})) == ["a", "b"]
    assert list(group_labels(as_panel(SHAPES["long with a sector"]), "sector")) == list(GROUPS)
    with pytest.raises(fm.InputError, match="Keep the column of series and one"):
        group_labels(as_panel(WIDE), LISTED.reset_index().assign(size=1))


TIMES = {
    "timestamps": DATES,
    "periods": DATES.to_period("M"),
    "days": pd.Index(DATES.date),
    "intervals": pd.interval_range(DATES[0], periods=48),
    "dates and a source": pd.MultiIndex.from_product([DATES, ["x"]]),
    "durations": DATES - DATES[0],
    "calendar": xr.date_range("2000", periods=48, calendar="noleap", use_cftime=True),
    "years": pd.Index(range(1960, 2008)),
    "year numbers": pd.Index(DATES.year * 100 + DATES.month).rename(None),
    "counted": pd.Index(range(48), name="period"),
    "pairs": pd.MultiIndex.from_arrays([DATES.year, DATES.month], names=["year", "month"]),
    "pairs, year last": pd.MultiIndex.from_arrays([DATES.month, DATES.year], names=[None, None]),
    "unpadded": pd.Index([f"{x.year}M{x.month}" for x in DATES]),
    "quarters": pd.Index([f"Q{t % 4 + 1} {2000 + t // 4}" for t in range(48)]),
    **{
        form: DATES.strftime(form)
        for form in ("%Y-%m-%d", "%Y%m", "%m/%d/%Y", "%d.%m.%Y", "%b %Y", "%b-%y", "%d %B %Y")
    },
}


@pytest.mark.parametrize("time", TIMES.values(), ids=TIMES)
@settings(max_examples=5)
@given(st.permutations(range(48)))
def test_periods_are_put_in_order_and_keep_their_labels(time, order):
    panel = as_panel(WIDE.set_axis(time).iloc[list(order)])
    assert list(panel.time) == list(time)
    assert_array_equal(panel.values, WIDE)


@pytest.mark.parametrize("labels", [rng.permutation(48), [f"w{t}" for t in range(48)]])
def test_labels_that_are_not_times_keep_their_order(labels):
    assert_array_equal(as_panel(WIDE.set_axis(labels)).values, WIDE)


def test_day_and_month_that_decide_the_order_are_not_guessed():
    with pytest.raises(fm.InputError, match="day or the month first"):
        as_panel(WIDE[:4].set_axis(["3/1/2020", "1/2/2020", "7/4/2020", "2/3/2020"]))
    mixed = [datetime.date(2001, 1, 1), "soon", datetime.date(2000, 1, 1)]
    with pytest.raises(fm.InputError, match="one type"):
        as_panel(WIDE[:3].set_axis(mixed))


def test_moving_the_rows_of_a_wide_frame_is_said():
    assert not as_panel(WIDE).notes() and not as_panel(LONG[::-1]).notes()
    with pytest.warns(fm.DataWarning, match="oldest first"):
        as_panel(FLAT[::-1]).notes()


def test_coordinates_along_time_move_with_it():
    data = xr.DataArray(WIDE.values.T, {"country": list(WIDE), "year": range(48)})
    panel = as_panel(data.assign_coords(step=("year", range(48)))[:, ::-1])
    assert_array_equal(panel.values, WIDE)
    assert list(panel.extras["step"][1]) == list(range(48))


CELLS = [
    [0.5, -1.0, np.nan, 2.0],
    [1999, 2000, 2001, 2002],
    [1, 2, 3, 40],
    ["a", "b", "", None],
    ["2020-01", "2020-02", "2020Q1", "3/1/2020"],
    ["3/1/2020", "1/2/2020", "13/1/2020", None],
    [*DATES[:3], pd.NaT],
    [*DATES.to_period("M")[:3], None],
    [True, False],
    [1.5, "x", DATES[0], (1, 2), [1], None, np.inf],
]
HEADS = ["date", "year", "month", "quarter", "day", "t", "index", "name", "value", 3, None]


@settings(max_examples=150)
@given(
    st.data(), st.integers(0, 8), st.lists(st.sampled_from(HEADS), max_size=5), st.integers(0, 2)
)
def test_any_frame_gives_a_panel_or_an_input_error(data, n_rows, heads, n_levels):
    columns = {
        c: data.draw(
            st.lists(
                st.sampled_from(data.draw(st.sampled_from(CELLS))), min_size=n_rows, max_size=n_rows
            )
        )
        for c in range(len(heads))
    }
    frame = pd.DataFrame(columns)
    if 0 < n_levels < len(heads) and not any([1] in columns[k] for k in range(n_levels)):
        frame = frame.set_index(list(range(n_levels))).rename_axis(heads[:n_levels])
    with suppress(fm.InputError):
        panel = as_panel(frame.set_axis(pd.Index([heads[c] for c in frame], object), axis=1))
        assert panel.values.shape == (len(panel.time), len(panel.series))
        assert panel.values.dtype == float


def test_arrays_and_pandas_do_not_load_narwhals():
    script = (
        "import sys, numpy, pandas; from fastmldfm.core.panel import as_panel; "
        "as_panel(pandas.DataFrame(numpy.eye(3))); assert 'narwhals' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
