import datetime
import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fastmldfm as fm
from fastmldfm.core import schema
from panels import cases, make_panel

FORMAT_1 = Path(__file__).parents[1] / "data" / "format_1"
TIMES = {
    "months": pd.period_range("2000-01", periods=20, freq="M"),
    "fiscal quarters": pd.period_range("2000Q1", periods=20, freq="Q-MAR"),
    "weeks": pd.period_range("2000-01-01", periods=20, freq="W"),
    "old years": pd.period_range("1600", periods=20, freq="Y"),
    "days": pd.date_range("2000-01-01", periods=20),
    "zoned": pd.date_range("2021-10-30 20:00", periods=20, freq="h", tz="Europe/Madrid"),
    "dateutil": pd.date_range("2021-10-20", periods=20, tz="dateutil/Europe/Paris"),
    "no leap years": xr.date_range("2000-02-20", periods=20, calendar="noleap", use_cftime=True),
    "bytes": pd.Index([bytes([n]) for n in range(20)]),
    "offset": pd.date_range("2000-01-01T00:00+05:30", periods=20),
    "nanoseconds": pd.date_range("2000-01-01", periods=20, freq="7ns"),
    "durations": pd.timedelta_range(0, periods=20, freq="90min"),
    "dates": pd.Index([datetime.date(2000, 1, d + 1) for d in range(20)]),
    "pairs": pd.MultiIndex.from_product([range(2000, 2005), range(4)]),
    "floats": pd.Index(2000 + np.arange(20) / 4),
    "mixed": pd.Index(["0", *range(19)]),
}


def round_trip(dataset, folder):
    fm.save(dataset, folder / "r.nc")
    return fm.load(folder / "r.nc")


def assert_same(loaded, saved):
    xr.testing.assert_identical(loaded, saved)
    assert {k: v.dtype for k, v in loaded.variables.items()} == {
        k: v.dtype for k, v in saved.variables.items()
    }


@given(cases(gaps=True), st.data())
def test_save_then_load_is_the_identity(tmp_path_factory, case, data):
    n = case.frame.shape[1]
    names = data.draw(st.lists(st.text(max_size=6), min_size=n, max_size=n, unique=True))
    result = fm.infer(
        fm.fit(
            case.frame.set_axis(schema.labels(names), axis=1), case.groups.values, **case.options
        )
    )
    loaded = round_trip(result, tmp_path_factory.mktemp("saved"))
    assert_same(loaded, result)
    assert fm.infer(loaded).identical(result)


@pytest.mark.parametrize("time", TIMES.values(), ids=TIMES)
def test_every_kind_of_period_comes_back(tmp_path, time):
    case = make_panel((6, 7), 20)
    result = fm.infer(fm.fit(case.frame.set_axis(time), case.groups))
    loaded = round_trip(result, tmp_path)
    assert_same(loaded, result)
    assert list(loaded.indexes["time"]) == list(time)
    with xr.open_dataset(tmp_path / "r.nc") as plain:
        assert_allclose(plain.factors, result.factors)
    assert fm.plot.factors(loaded).png()


@pytest.mark.parametrize(
    "labels", [("Économie/€", "日本", "NA"), (3, 1, 2), (1, "1", 2.5), (True, False, "x")]
)
def test_groups_and_odd_coordinates_come_back(tmp_path, case, labels):
    groups = [labels["ABC".index(g)] for g in case.groups]
    odd = {"a b/c": ("series", np.arange(42)), "scale": ("series", np.ones(42))}
    result = fm.fit(xr.DataArray(case.frame, dims=("time", "series")).assign_coords(odd), groups)
    loaded = round_trip(result, tmp_path)
    assert_same(loaded, result)
    assert loaded.group.values.tolist() == groups
    assert {"a b/c", "input_scale"} < set(loaded.coords)


def test_selections_and_longer_labels_survive_a_second_save(tmp_path, inferred):
    loaded = round_trip(inferred, tmp_path)
    changed = loaded.assign_coords(series=[f"a much longer name {i}" for i in range(42)]).sel(
        factor="A_1"
    )
    assert round_trip(changed, tmp_path).identical(changed)


def test_saving_over_an_open_file_harms_neither(tmp_path, fitted, inferred):
    fm.save(fitted, tmp_path / "r.nc")
    with xr.open_dataset(tmp_path / "r.nc") as reader:
        assert round_trip(inferred, tmp_path).identical(inferred)
        assert_allclose(reader.factors, fitted.factors)


def test_a_failed_save_keeps_the_old_file(tmp_path, fitted):
    fm.save(fitted, tmp_path / "r.nc")
    with pytest.raises(fm.InputError, match="cannot hold"):
        fm.save(fitted.assign_attrs(mine=None), tmp_path / "r.nc")
    assert os.listdir(tmp_path) == ["r.nc"]
    assert fm.load(tmp_path / "r.nc").identical(fitted)
    with pytest.raises(fm.InputError, match="folder does not exist"):
        fm.save(fitted, tmp_path / "no" / "r.nc")


def test_files_that_are_not_sound_results_are_refused(tmp_path, fitted):
    path = tmp_path / "r.nc"
    fm.save(fitted, path)
    whole = path.read_bytes()
    for write, message in (
        (lambda: path.write_bytes(whole[: len(whole) // 2]), "truncated"),
        (lambda: path.write_text("a,b"), "not a netCDF"),
        (lambda: path.write_bytes(b""), "empty"),
        (lambda: xr.Dataset({"x": 1}).to_netcdf(path), "not a result"),
        (
            lambda: fm.save(fitted.assign_attrs(format_version=3), path),
            "newer format version 3.*Upgrade",
        ),
        (lambda: fm.save(fitted.assign_attrs(settings="{"), path), "damaged"),
        (path.unlink, "does not exist"),
    ):
        write()
        with pytest.raises(fm.InputError, match=message):
            fm.load(path)


SAVED = sorted(FORMAT_1.parent.glob("format_[0-9]/*.nc"))


def test_there_is_a_saved_file_of_every_kind():
    assert {path.stem for path in SAVED} == set(schema.KINDS)


@pytest.mark.parametrize("path", SAVED, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_every_format_opens_whole(path, tmp_path):
    kind, loaded = path.stem, fm.load(path)
    expected = json.loads(path.with_name("expected.json").read_text("utf-8"))[kind]
    dataset = loaded.to_dataset() if kind == "covariance" else loaded
    assert set(expected) <= set(dataset.variables)
    for name, (dims, digest) in expected.items():
        variable = dataset[name]
        assert list(variable.dims) == dims
        if isinstance(digest, list):
            assert [str(x) for x in variable.to_index()] == digest
        else:
            assert_allclose(np.nansum(np.abs(variable.values.astype(float))), digest, rtol=1e-12)
    assert fm.summary(round_trip(loaded, tmp_path)) == fm.summary(loaded)


def test_format_1_still_works_in_every_function():
    result = fm.load(FORMAT_1 / "fit.nc")
    assert_allclose(fm.infer(result, "hr").mse, fm.infer(result.drop_vars("mse"), "hr").mse)
    assert_allclose(fm.stress(result, {"global_1": 1}).value, fm.load(FORMAT_1 / "stress.nc").value)
    assert_allclose(
        fm.factor_covariance(result).logdet(), fm.load(FORMAT_1 / "covariance.nc").logdet()
    )
    assert fm.plot.histograms(fm.load(FORMAT_1 / "monte_carlo.nc")).png()
    assert fm.plot.selection(fm.load(FORMAT_1 / "selection.nc")).png()


def test_a_name_that_promises_another_format_draws_a_warning(fitted, tmp_path):
    with pytest.warns(fm.DataWarning, match="holds netCDF"):
        fm.save(fitted, tmp_path / "factors.csv")
