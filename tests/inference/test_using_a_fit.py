"""Regions, stress, projection and the number of factors."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import chi2

import fastmldfm as fm
from panels import make_panel


def test_in_region_is_the_chi_squared_ellipsoid(inferred):
    gaps = 0.2 * np.random.default_rng(0).normal(size=inferred.factors.shape)
    distances = np.einsum("ta,tab,tb->t", gaps, np.linalg.inv(inferred.mse), gaps)
    expected = distances <= chi2.ppf(0.9, 4)
    assert 0 < expected.mean() < 1
    values = inferred.factors + gaps
    for form in (values, values.values, values.T, values.to_pandas().iloc[::-1, ::-1]):
        assert (fm.in_region(inferred, form, 0.9).values == expected).all()


def test_stress_points_lie_on_the_boundary_and_beat_any_other(inferred):
    weights = np.array([1.0, -2.0, 0.0, 0.5])
    found = fm.stress(inferred, weights)
    for point in found.point:
        step = point - inferred.factors
        assert fm.in_region(inferred, inferred.factors + 0.999 * step).all()
        assert not fm.in_region(inferred, inferred.factors + 1.001 * step).any()
    sphere = np.random.default_rng(0).normal(size=(4, 50_000))
    shell = np.linalg.cholesky(inferred.mse.values[0]) @ (sphere / np.linalg.norm(sphere, axis=0))
    sums = weights @ (inferred.factors.values[0, :, None] + chi2.ppf(0.95, 4) ** 0.5 * shell)
    low, high = found.value.values[:, 0]
    assert low <= sums.min() < low + 0.01
    assert high - 0.01 < sums.max() <= high
    assert fm.stress(inferred, {"global_1": 1}).identical(fm.stress(inferred, [1, 0, 0, 0]))


@pytest.mark.parametrize("weights", [[1, 2], [0, 0, 0, 0], {"nope": 1}, [np.nan, 1, 1, 1], "abc"])
def test_bad_weights_are_refused(inferred, weights):
    with pytest.raises(fm.InputError, match="weights"):
        fm.stress(inferred, weights)


def test_regions_need_an_inference(fitted):
    with pytest.raises(fm.InputError, match="infer"):
        fm.in_region(fitted, [0, 0, 0, 0])


@pytest.mark.parametrize("missing", [0, 0.2])
def test_projecting_the_fitted_periods_gives_the_fitted_factors(missing):
    case = make_panel((14, 12), 50, missing=missing)
    result = fm.fit(case.frame, case.groups)
    projected = fm.project(result, case.frame.iloc[-3:, ::-1])
    assert_allclose(projected.factors, result.factors[-3:], atol=1e-7)
    assert_allclose(projected.residuals, result.residuals[-3:], atol=1e-7)
    assert projected.indexes["time"].equals(case.frame.index[-3:])


def test_project_takes_absent_series_as_gaps_and_says_so(case, fitted):
    with pytest.warns(fm.DataWarning) as caught:
        found = fm.project(fitted, case.frame.loc[:, case.groups != "B"].assign(extra=1.0))
    assert [
        word in str(w.message) for w, word in zip(caught, ("lacks", "extra", "NaN"), strict=True)
    ] == [True] * 3
    assert list(found.factor.values[found.factors.isnull().all("time")]) == ["B_1"]
    with pytest.raises(fm.InputError, match="none of the fitted series"):
        fm.project(fitted, case.frame.add_prefix("x"))
    with pytest.raises(fm.InputError, match="5 columns"):
        fm.project(fitted, np.ones((2, 5)))


def test_an_array_projects_after_some_of_its_columns_were_dropped(case):
    values = case.frame.assign(s3=1.0).values
    result = fm.fit(values, case.groups.values, drop_unusable=True)
    assert_allclose(fm.project(result, values).factors, result.factors, atol=1e-7)


def test_new_data_in_other_units_draw_a_warning(case, fitted):
    with pytest.warns(fm.DataWarning, match="fitted units"):
        fm.project(fitted, 100 * case.frame[-3:])
    assert "units" not in fm.project(fitted, case.frame[-3:]).attrs["warnings"]


def test_the_summary_and_the_picture_mark_what_the_warning_names():
    result = fm.infer(fm.fit(fm.datasets.us_employment(), "group"))
    assert result["loose"].sel(factor="Business services_1")
    assert "'Business services_1'" in result.attrs["warnings"]
    lines = {line.split("_1")[0].strip(): line for line in fm.summary(result).splitlines()[::-1]}
    assert lines["Business services"].endswith("not pinned down")
    assert lines["global"].endswith("clear")
    (axes,) = fm.plot.factors(result, "Business services_1").axes
    assert axes.get_title("left").endswith("(not pinned down)")
