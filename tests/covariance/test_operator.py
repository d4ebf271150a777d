import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.sparse.linalg import aslinearoperator, cg, eigsh

import fastmldfm as fm

RELEASED = Path(__file__).parents[1] / "data" / "format_1" / "covariance.nc"


def vector(cov):
    return np.random.default_rng(0).normal(size=cov.shape[0])


def test_every_member_agrees_with_the_dense_matrix(cov):
    dense, x, parts = np.asarray(cov), vector(cov), cov.to_dataset()
    assert_allclose(dense, dense.T)
    assert_allclose(cov @ x, dense @ x)
    assert_allclose(cov.solve(x), np.linalg.solve(dense, x), rtol=1e-7)
    assert_allclose(cov.logdet(), np.linalg.slogdet(dense)[1])
    assert_allclose(cov.diagonal(), dense.diagonal())
    assert_allclose((cov.sqrt() @ cov.sqrt().T).toarray(), dense, atol=1e-10)
    common = parts.loadings.values @ parts.factor_covariance.values @ parts.loadings.values.T
    assert_allclose(cov.noise.toarray(), dense - common, atol=1e-10)


def test_scipy_takes_it_as_an_operator(cov):
    dense, x = np.asarray(cov), vector(cov)
    assert_allclose(eigsh(cov, 1)[0], np.linalg.eigvalsh(dense)[-1])
    assert_allclose(cg(cov, x, rtol=1e-11, maxiter=5000)[0], cov.solve(x), rtol=1e-4)
    assert_allclose(aslinearoperator(cov).H @ np.eye(len(x)), dense, atol=1e-12)


def test_scaling(cov):
    for scaled in (52 * cov, cov * 52.0, np.float64(52) * cov, (104 * cov) / 2):
        assert_allclose(np.asarray(scaled), 52 * np.asarray(cov))
    assert "Scaled by" in fm.summary(scaled)
    for bad in (0, -1, np.nan, np.inf):
        with pytest.raises(fm.InputError):
            bad * cov
    with pytest.raises(TypeError):
        cov * vector(cov)


@pytest.mark.parametrize("places", [slice(None, None, -1), [7, 1, 5, 4, 2], [3], slice(1, None, 3)])
def test_a_selection_in_any_order_is_the_submatrix(cov, places, tmp_path):
    expected = np.asarray(cov)[places][:, places]
    fm.save(cov.to_dataset().isel(series=places), tmp_path / "part.nc")
    for part in (cov.sel(cov.series[places]), fm.load(tmp_path / "part.nc")):
        assert_allclose(np.asarray(part), expected)
        assert_allclose(part.solve(expected[0]), np.eye(len(expected))[0], atol=1e-9)
        assert_allclose(np.asarray(part.sel(part.series[::-1])), expected[::-1, ::-1])


def test_sel_takes_a_name_or_a_mask_and_refuses_strangers(cov):
    assert list(cov.sel("s3").series) == ["s3"]
    mask = pd.Series(cov.series.isin(["s2", "s9"]), cov.series)
    assert list(cov.sel(mask[::-1]).series) == list(cov.sel(mask.values).series) == ["s2", "s9"]
    for bad in (["s1", "x"], ["s1", "s1"], []):
        with pytest.raises(fm.InputError):
            cov.sel(bad)


def test_other_dimensions_may_be_reordered_and_broken_parts_are_refused(cov):
    parts, backwards = cov.to_dataset(), slice(None, None, -1)
    for dim in parts.dims:
        turned = fm.FactorCovariance(parts.isel({dim: backwards}).transpose())
        assert_allclose(np.asarray(turned.sel(cov.series)), np.asarray(cov))
    for broken in (
        parts.isel(series=[0, 0, 1]),
        parts.isel(factor=[0], factor_2=[1]),
        parts.reindex(series=[*cov.series, "new"]),
        parts.isel(series=0),
    ):
        with pytest.raises(fm.InputError):
            fm.FactorCovariance(broken)


def test_a_released_file_takes_the_new_members():
    cov = fm.load(RELEASED)
    assert_allclose(np.asarray(2 * cov.sel(cov.series[::-1])), 2 * np.asarray(cov)[::-1, ::-1])
    assert fm.plot.covariance(cov.risk(cov.min_variance_weights())).png()


def test_a_saved_estimate_behaves_the_same(returns, sectors, tmp_path):
    returns.iloc[-9:, 0] = np.nan
    cov = fm.asset_covariance(returns[-50:], sectors)
    fm.save(cov, tmp_path / "cov.nc")
    turned = fm.FactorCovariance(cov.to_dataset().isel(time=slice(None, None, -1)))
    for other in (fm.load(tmp_path / "cov.nc"), pickle.loads(pickle.dumps(cov)), turned):
        xr.testing.assert_allclose(other.min_variance_weights(), cov.min_variance_weights())
        assert_allclose(other.min_variance_risk(), cov.min_variance_risk())
    assert_allclose((4 * cov).min_variance_risk(), 2 * cov.min_variance_risk())
    with pytest.raises(fm.InputError, match="periods were dropped"):
        fm.FactorCovariance(cov.to_dataset().isel(time=slice(30))).min_variance_risk()


@pytest.mark.parametrize("name", ["noise_variance", "position", "pair", "block", "returns", "age"])
def test_a_coordinate_never_replaces_a_variable(returns, name):
    panel = xr.DataArray(returns, dims=("time", "series"))
    labelled = panel.assign_coords({name: ("series", np.full(60, 50.0))})
    for estimate in (fm.asset_covariance, lambda x: fm.factor_covariance(fm.fit(x))):
        cov = estimate(labelled).sel(returns.columns[::-1])
        assert_allclose(np.asarray(2 * cov), 2 * np.asarray(estimate(panel))[::-1, ::-1])
        assert {name, f"input_{name}"} & set(cov.diagonal().coords)


def test_risk_adds_up_in_every_way(cov, tmp_path):
    held = pd.Series({"s8": 0.7, "s1": 0.5, "s3": -0.2})
    w = held.reindex(cov.series, fill_value=0).to_numpy()
    risk, variance = cov.risk(held), w @ np.asarray(cov) @ w
    sums = [risk.by_factor.sum() + risk.by_noise, risk.by_group.sum(), risk.by_series.sum()]
    assert_allclose([*sums, risk.variance, risk.volatility**2], variance)
    assert_allclose(risk.by_noise, w @ cov.noise @ w)
    assert risk.identical(cov.risk(held.to_dict())) and risk.identical(cov.risk(w))
    fm.save(risk, tmp_path / "risk.nc")
    assert fm.summary(fm.load(tmp_path / "risk.nc")) == fm.summary(risk)
    for bad in ({"x": 1}, np.eye(len(w)), w[1:], held.where(held > 0)):
        with pytest.raises(fm.InputError):
            cov.risk(bad)


@pytest.mark.parametrize("library", ["polars", "pyarrow"])
def test_frames_of_other_libraries_are_matched_by_name(returns, sectors, library):
    module = pytest.importorskip(library)
    make = module.DataFrame if library == "polars" else module.table
    cov = fm.asset_covariance(make({name: x.to_numpy() for name, x in returns.items()}), sectors)
    x, names = vector(cov), list(cov.series[::-1])
    long = make({"w": x[::-1].copy(), "ticker": names})
    wide = make({name: [value] for name, value in zip(names, x[::-1], strict=True)})
    assert type(cov @ long) is type(long)
    assert_allclose(np.asarray(cov.solve(long)["w"]), cov.solve(x)[::-1])
    assert_allclose([np.asarray((wide @ cov)[name])[0] for name in cov.series], cov @ x)
    for holdings in (long, wide):
        assert_allclose(cov.risk(holdings).variance, x @ cov @ x)
    with pytest.raises(fm.InputError, match="'other'"):
        cov @ make({"w": x, "ticker": ["other", *names[1:]]})


def test_pandas_on_the_left_is_right_or_refused(cov):
    x = pd.Series(vector(cov), cov.series)
    assert_allclose(x @ cov, cov @ x)
    for turned in (x[::-1], x[::-1].to_frame().T):
        with pytest.raises(fm.InputError, match="by position"):
            turned @ cov
    renamed = xr.DataArray(x[::-1], dims="ticker")
    assert_allclose((cov @ renamed)[::-1], cov @ x)


def test_reports_show_labels_as_text(returns, sectors, tmp_path):
    cov = fm.asset_covariance(returns, sectors.replace({"g0": "<b>$x^$", "g1": "global"}))
    for result in (cov, cov.risk(cov.min_variance_weights())):
        fm.report(result, tmp_path / "page.html")
        page = (tmp_path / "page.html").read_text("utf-8")
        assert "&lt;b&gt;$x^$" in page and "<b>" not in page and "<img" in page
    with pytest.raises(fm.InputError):
        fm.plot.covariance(returns)


def test_a_mask_may_be_a_list_and_a_slice_is_refused(cov):
    mask = [n % 2 == 0 for n in range(cov.shape[0])]
    assert cov.sel(mask).series.equals(cov.series[::2])
    with pytest.raises(fm.InputError, match="takes names"):
        cov.sel(slice(2))
