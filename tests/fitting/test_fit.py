"""Labels, options and bad input."""

import json

import numba
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import fastmldfm as fm
from fastmldfm.kernels.sls import _relative_length
from panels import make_panel


def test_every_form_of_data_and_groups_gives_the_same_fit(case, fitted):
    frame, groups = case.frame, case.groups
    labelled = xr.DataArray(frame, dims=("date", "name")).assign_coords(
        area=("name", groups.values)
    )
    levels = frame.set_axis(
        pd.MultiIndex.from_arrays([groups, frame.columns], names=["area", "name"]), axis=1
    )
    for data, given in (
        (frame.values, list(groups)),
        (np.asfortranarray(frame.values), groups.values),
        (frame.values.tolist(), groups),
        (frame, groups.iloc[::-1]),
        (frame, groups.to_dict()),
        (frame.astype("Float64"), groups.astype("category")),
        (labelled, "area"),
        (labelled.T, labelled.area),
        (levels, "area"),
    ):
        assert_allclose(fm.fit(data, given).factors, fitted.factors, atol=1e-12)
    for data in (labelled, levels):
        result = fm.fit(data, "area")
        assert list(result.series.values) == list(frame.columns)
        assert list(result.area.values) == list(groups)
        assert result.indexes["time"].equals(frame.index)


def test_factors_run_global_shared_then_groups_as_they_appear(case):
    order = case.groups.sort_values(ascending=False).index
    result = fm.fit(
        case.frame[order], case.groups, n_local={"A": 2, "B": 0, "C": 1}, shared={("A", "C"): 1}
    )
    assert list(result.factor.values) == ["global_1", "A+C_1", "C_1", "A_1", "A_2"]
    assert list(result.node.values) == ["global", "A+C", "C", "A", "A"]
    assert result.factors.dims == ("time", "factor")
    assert result.residuals.dims == ("time", "series")


def test_a_group_called_global_keeps_its_own_factor(case):
    result = fm.infer(fm.fit(case.frame, case.groups.replace("A", "global")))
    assert "global (group)_1" in result.factor.values
    assert result.indexes["factor"].is_unique


def test_variance_shares_are_the_squared_loadings(fitted):
    n = fitted.sizes["time"]
    assert_allclose(
        fitted.variance_share.sel(level="global"), fitted.loadings[:, 0] ** 2 * n / (n - 1)
    )


def test_loadings_that_cancel_get_a_sign_from_the_factor():
    x = np.random.default_rng(0).normal(size=(30, 4))
    y = np.hstack([x, -x])
    assert_allclose(fm.fit(y).factors, fm.fit(y[:, ::-1]).factors, atol=1e-7)


def test_an_unconverged_fit_says_so_everywhere(case):
    with pytest.warns(fm.ConvergenceWarning, match="max_iter") as caught:
        result = fm.fit(case.frame, case.groups, max_iter=1)
    assert caught[0].filename == __file__
    assert not result.converged
    assert "NOT converged" in fm.summary(result)
    with pytest.warns(fm.ConvergenceWarning):
        fm.infer(result)


def test_a_nan_step_in_any_factor_is_never_short():
    length = numba.njit(lambda step, factors: _relative_length(step, factors))
    for a in range(3):
        step = np.zeros((3, 8))
        step[a] = np.nan
        assert length(step, np.ones((3, 8))) == np.inf


def test_more_starts_escape_a_local_minimum():
    gains = []
    for seed in range(12):
        y, groups = np.random.default_rng(seed).normal(size=(30, 50)), np.arange(50) % 10
        gains.append(float(fm.fit(y, groups, n_starts=1).rss - fm.fit(y, groups, n_starts=20).rss))
    assert min(gains) > -1e-8
    assert max(gains) > 0.1


@pytest.mark.parametrize("unit", [1e-250, 1e250])
def test_extreme_units_are_standardised_without_overflow(case, fitted, unit):
    assert_allclose(fm.fit(case.frame * unit, case.groups).factors, fitted.factors, atol=1e-7)
    with pytest.raises(fm.InputError, match="scale=True"):
        fm.fit(case.frame * unit, case.groups, scale=False)


def with_cell(frame, value):
    frame = frame.astype(object if isinstance(value, str) else float)
    frame.iloc[4, 3] = value
    return frame


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda x: with_cell(x, np.inf), "'s3' is infinite at '2000-05'"),
        (lambda x: with_cell(x, "oops"), "'s3' holds 'oops' at '2000-05'"),
        (lambda x: x.assign(s2=0.1), r"constant\): 's2'"),
        (lambda x: x.assign(s2=np.nan), r"empty\): 's2'"),
        (lambda x: x.assign(s2=x.s2.iloc[:3]), "too few observations.*'s2'"),
        (lambda x: x.rename(columns={"s1": "s0"}), "Duplicate series name: 's0'"),
        (lambda x: pd.concat([x, x.iloc[:1]]), "Duplicate period"),
        (lambda x: x.assign(new=x.s1**2), "no group: 'new'"),
        (lambda x: x.iloc[:3], "Too few periods"),
        (lambda x: x.iloc[:0], "empty"),
        (lambda x: x.s1, "1 dimension"),
        (lambda x: x.T, "Transpose"),
        (lambda x: x.astype(complex), "not a real number"),
        (lambda x: x * 0 + np.outer(x.s0, np.arange(1, 43)), "collinear"),
    ],
)
def test_bad_data_is_named(case, spoil, message):
    with pytest.raises(fm.InputError, match=message):
        fm.fit(spoil(case.frame), case.groups)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_local": {"A": 1, "B": 10, "C": 1}}, "Group 'B' has too few series"),
        ({"n_starts": "many"}, "n_starts takes no word but 'auto'"),
        ({"n_local": {"A": 1, "B": 1, "C": 1, "Z": 1}}, "unknown group 'Z'"),
        ({"shared": {("A", "Z"): 1}}, "unknown group 'Z'"),
        ({"shared": {("A", "B", "C"): 1}}, "not all"),
        ({"shared": {("A", "B"): 1, ("B", "A"): 1}}, "twice"),
        ({"n_global": 0, "n_local": 0}, "no factors"),
        ({"n_global": 1.5}, "n_global"),
        ({"n_global": "many"}, "auto"),
        ({"init": "random"}, "init"),
        ({"tol": 0}, "tol"),
        ({"groups": ["A", "B"]}, "2 entries for 42 series"),
        ({"groups": {"A": ["s0", "s1"]}}, "not groups to their series"),
        ({"groups": "region"}, "not a coordinate"),
        ({"groups": None, "n_local": 1}, "one group"),
    ],
)
def test_bad_options_are_named(case, options, message):
    with pytest.raises(ValueError, match=message):
        fm.fit(case.frame, **{"groups": case.groups} | options)


def test_unusable_series_are_dropped_and_recorded(case):
    frame = case.frame.assign(s0=1.0, s1=case.frame.s1.iloc[:3], new=case.frame.s2**2)
    with pytest.warns(fm.DataWarning, match="Dropped"):
        result = fm.fit(frame, case.groups, drop_unusable=True)
    dropped = json.loads(result.attrs["settings"])["fit"]["dropped"]
    assert sorted(dropped.values()) == [["new"], ["s0"], ["s1"]]
    assert_allclose(result.factors, fm.fit(case.frame.iloc[:, 2:], case.groups).factors)


def test_a_job_too_large_for_memory_is_refused_with_its_estimate(monkeypatch):
    with pytest.raises(fm.InputError, match=r"needs about [\d,.]+ GiB"):
        fm.fit(np.broadcast_to(1.0, (10**6, 10**6)))
    case = make_panel([4] * 25, 400)
    result = fm.fit(case.frame, case.groups)
    monkeypatch.setenv("FASTMLDFM_MEMORY_GIB", "0.005")
    with pytest.raises(fm.InputError, match="The MSE of 26 factors"):
        fm.infer(result)
