"""netCDF files as other programs write them."""

import os

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import fastmldfm as fm
from fastmldfm.tables.netcdf_panel import netcdf_panel

X = np.random.default_rng(0).integers(1, 100, (24, 5)).astype(float)
GAPS = np.where(X > 90, np.nan, X)
MONTHS = pd.date_range("2000-01", periods=24, freq="MS", name="date")
DAYS = np.asarray((MONTHS - MONTHS[0]).days)
NAMES = ["de", "fr", "é", "it", "uk"]
FRAME = pd.DataFrame(X, MONTHS, NAMES)
CLASSIC = ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA"]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "p.nc"


def write(path, values=X, kind="f8", form="NETCDF4", times=DAYS, clock=None, size=24, **attrs):
    with netCDF4.Dataset(path, "w", format=form) as file:
        file.createDimension("t", size), file.createDimension("s", 5)
        time = file.createVariable("t", "f8", ("t",))
        time.setncatts(clock or {"units": "days since 2000-01-01"})
        time[:] = times
        x = file.createVariable("x", kind, ("t", "s"), fill_value=attrs.pop("fill", None))
        x[:] = values
        x.setncatts(attrs)
    return path


def read(path, **options):
    return fm.read_panel(path, quiet=True, **options)


@pytest.mark.parametrize("kind", ["f4", "f8", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"])
@pytest.mark.parametrize("attrs", [{}, {"missing_value": 0}], ids=str)
def test_the_default_fill_of_every_type_is_a_gap(path, kind, attrs):
    assert_array_equal(read(write(path, np.ma.masked_greater(X, 90), kind, **attrs)), GAPS)


@pytest.mark.parametrize(
    ("mark", "kind", "attrs"),
    [
        (-999.9, "f4", {"missing_value": -999.9}),
        (1e20, "f4", {"missing_value": "1.e+20f"}),
        (-2, "i2", {"missing_value": [-1, -2], "fill": -3}),
        (-1, "i4", {"fill": -1}),
        (500, "f8", {"valid_range": [0.0, 100.0]}),
        (-5, "i2", {"valid_min": np.int16(0)}),
    ],
)
def test_declared_gaps_of_any_type(path, mark, kind, attrs):
    assert_array_equal(read(write(path, np.where(X > 90, mark, X), kind, **attrs)), GAPS)


def test_the_users_mark_matches_single_precision(path):
    assert_array_equal(read(write(path, np.where(X > 90, -99.99, X), "f4"), na_values=-99.99), GAPS)


def test_packed_numbers_are_masked_then_unpacked(path):
    packed = {"scale_factor": 0.5, "add_offset": 1000.0, "valid_range": [1000.0, 1100.0]}
    found = read(write(path, np.ma.masked_greater(X, 90), "i2", **packed))
    assert_array_equal(found, GAPS / 2 + 1000)
    unsigned = (X + 120).astype("u1").view("i1")
    assert_array_equal(
        read(write(path, unsigned, "i1", CLASSIC[0], fill=-1, _Unsigned="true")), X + 120
    )


def test_a_gap_that_could_be_a_value_draws_a_warning(path):
    with pytest.warns(fm.DataWarning, match="holds 255"):
        read(write(path, np.where(X > 90, 255, X), "u1"))


@pytest.mark.parametrize("units", ["hours", "days", "seconds", "percent since last year"])
def test_units_of_a_series_never_make_it_a_time(path, units):
    assert_array_equal(read(write(path, units=units)), X)
    data = FRAME.to_xarray()
    data["de"].attrs["units"] = units
    data.to_netcdf(path)
    assert_array_equal(read(path), X)


STEPS = np.arange(24)
NO_LEAP = np.cumsum([0, *[31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31] * 2])


@pytest.mark.parametrize(
    ("times", "units", "calendar"),
    [
        (STEPS, "months since 2000-01-01", "standard"),
        (STEPS + 480.5, "months since 1960-01-01", "360"),
        (STEPS + 24_000, "Month since 0000-1-1 00:00:0.0", "standard"),
        (np.round(STEPS / 12, 3), "years since 2000-01-01", "standard"),
        (30 * STEPS, "days since 2000-01-01", "360_day"),
        (NO_LEAP[:24], "days since 2000-01-01", "noleap"),
        (NO_LEAP[:24] + np.diff(NO_LEAP) / 2, "days since 2000-01-01", "365_day"),
        (DAYS + MONTHS.days_in_month / 2, "days since 2000-01-01", "Gregorian"),
        (24 * (DAYS + 730_121), "hours since 1-1-1 00:00:0.0", "standard"),
        (DAYS / 7, "weeks since 2000-01-01", "standard"),
        (MONTHS.year * 10_000 + MONTHS.month * 100 + 1, "day as %Y%m%d.%f", "standard"),
    ],
)
def test_units_and_calendars_of_time(path, times, units, calendar):
    panel = read(write(path, times=times, clock={"units": units, "calendar": calendar}))
    assert list(panel.indexes["time"]) == list(MONTHS)
    assert_array_equal(panel, X)


def test_days_that_our_calendar_lacks_stay_in_order(path):
    clock = {"units": "days since 2001-02-15", "calendar": "360_day"}
    panel = read(write(path, X[::-1], times=STEPS[::-1], clock=clock))
    assert str(panel.time.values[15]).startswith("2001-02-30")
    assert_array_equal(panel, X)
    with pytest.raises(fm.InputError, match="cannot be read as 'moons"):
        read(write(path, clock={"units": "moons since 2000-01-01"}))


@pytest.mark.parametrize("unit", ["days", "months"])
@pytest.mark.parametrize("far", [1e7, -1e7, 1e30, np.inf])
def test_a_time_beyond_any_calendar_is_refused(path, unit, far):
    times, clock = np.append(STEPS[:-1], far), {"units": f"{unit} since 2000-01-01"}
    with pytest.raises(fm.InputError, match="years 1 and 9999"):
        read(write(path, times=times, clock=clock))


def test_bounds_give_the_period_and_are_no_series(path):
    ends = DAYS + MONTHS.days_in_month
    write(path, times=ends, clock={"units": "days since 2000-01-01", "bounds": "edges"})
    with netCDF4.Dataset(path, "a") as file:
        file.createDimension("two", 2)
        file.createVariable("edges", "f8", ("t", "two"))[:] = np.column_stack([DAYS, ends])
    assert list(read(path).indexes["time"]) == list(MONTHS)


def test_records_that_were_never_written_are_dropped_and_values_with_no_time_refused(path):
    late = STEPS >= 20
    times = np.ma.masked_where(late, DAYS)
    values = np.ma.masked_where(late[:, None] | (X < 0), X)
    assert_array_equal(read(write(path, values, times=times)), X[:20])
    with pytest.raises(fm.InputError, match="no time"):
        read(write(path, times=times))


@pytest.mark.parametrize(
    ("dim", "time"),
    [
        ("year", 1990 + STEPS),
        ("annee", 1990 + STEPS),
        ("dim_1", MONTHS.values),
        ("x", [f"{2000 + t // 4}Q{t % 4 + 1}" for t in STEPS]),
        ("step", STEPS),
    ],
)
@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_either_order_of_dimensions(path, dim, time, form):
    data = xr.DataArray(X, {dim: time, "country": NAMES}, (dim, "country"), "gdp")
    data = data.assign_coords(region=("country", list("wwwse")))
    for turned in (data, data.T, data[::-1].T.expand_dims("level"))[: 2 + (dim != "step")]:
        turned.to_netcdf(path, format=form)
        panel = read(path)
        assert_array_equal(panel, X)
        assert (list(panel.series.values), list(panel.region.values)) == (NAMES, list("wwwse"))


def test_stations_in_a_group_with_names_and_times_beside_their_dimensions(path):
    with netCDF4.Dataset(path, "w") as file:
        inner = file.createGroup("data")
        for name, size in (("station", 5), ("obs", 24), ("letters", 4)):
            file.createDimension(name, size)
        time = file.createVariable("when", "i4", ("obs",))
        time.units, time[:] = "days since 2000-01-01", DAYS
        names = np.array([name.encode() + b" " for name in NAMES], "S4").view("S1").reshape(5, 4)
        file.createVariable("name", "S1", ("station", "letters"))[:] = names
        inner.createVariable("rain", "f4", ("station", "obs"))[:] = X.T
    panel = read(path)
    assert_array_equal(panel, X)
    assert (list(panel.series.values), list(panel.indexes["time"])) == (NAMES, list(MONTHS))


def test_further_dimensions_name_the_series_together(path):
    coords = {"sign": ["+", "-"], "time": MONTHS.values, "country": NAMES}
    xr.DataArray([X, -X], coords, name="x").to_netcdf(path)
    panel = read(path)
    assert_array_equal(panel.sel(series="- / fr"), -X[:, 1])
    assert list(panel["sign"].values) == ["+"] * 5 + ["-"] * 5


def test_frames_written_through_xarray(path):
    long = FRAME.reset_index().melt("date")
    for frame in (FRAME.reset_index(), long):
        frame.to_xarray().to_netcdf(path)
        assert read(path).to_pandas().equals(FRAME)
    FRAME.to_xarray().assign(size=("country", np.ones(3))).to_netcdf(path)
    with pytest.warns(fm.DataWarning, match="Left out the variable 'size'"):
        assert_array_equal(read(path), X)


def test_several_tables_need_a_name(path):
    xr.Dataset({"a": (("time", "s"), X), "b": (("time", "s"), -X)}).to_netcdf(path)
    assert_array_equal(read(path, value_column="b"), -X)
    with pytest.raises(fm.InputError, match="The file has 'a', 'b'"):
        read(path)


@pytest.mark.parametrize("time", [MONTHS.to_period("M"), MONTHS.tz_localize("Asia/Tokyo"), MONTHS])
def test_a_saved_panel_reads_back(path, time):
    data = xr.DataArray(GAPS, {"time": time.rename("time"), "series": NAMES})
    fm.save(
        data.assign_coords({"my group": ("series", [1, "a", 1, 1, 1])}).to_dataset(name="x"), path
    )
    panel = netcdf_panel(path, None, [], [])
    assert_allclose(panel.values, GAPS)
    assert (list(panel.time), panel.extras["my group"][1][1]) == (list(time), "a")


@pytest.mark.parametrize("form", [*CLASSIC, "NETCDF4", "NETCDF4_CLASSIC"])
@pytest.mark.parametrize("size", [24, None], ids=["fixed", "records"])
def test_a_file_cut_anywhere_is_refused(path, form, size):
    assert_array_equal(read(write(path, kind="i2", form=form, size=size, note="odd")), X)
    whole = path.stat().st_size
    for length in range(whole - 3, 8, -whole // 40):  # The last two bytes may be padding.
        os.truncate(path, length)
        with pytest.raises(fm.InputError, match="truncated"):
            read(path)


@pytest.mark.parametrize("shape", [("time",), ("time", "s"), ("s", "time")])
@pytest.mark.parametrize("opener", [read, fm.load])
def test_a_huge_declared_dimension_is_refused_unread(path, shape, opener):
    with netCDF4.Dataset(path, "w") as file:
        file.createDimension("time", 10**12), file.createDimension("s", 20)
        file.createVariable("time", "f8", ("time",), chunksizes=(1000,))
        file.createVariable("x", "f8", shape, chunksizes=(10,) * len(shape))
    with pytest.raises(fm.InputError, match="GiB of memory"):
        opener(path)
