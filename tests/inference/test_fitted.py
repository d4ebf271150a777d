"""Bands for loadings, common components and new periods."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import t as student

import fastmldfm as fm
import naive
from fastmldfm.inference import robust
from fastmldfm.inference.loadings import t_quantiles
from panels import make_panel


def regressors(n_periods):
    walk = np.random.default_rng(0).normal(size=(n_periods, 2)).cumsum(0)
    return np.column_stack([walk, np.ones(n_periods)])


def test_the_sums_equal_newey_and_wests_on_rescaled_residuals():
    rng, x = np.random.default_rng(1), regressors(30)
    mask = (rng.random((4, 30)) > 0.2) * 1.0
    residuals = rng.normal(size=(4, 30)) * mask
    for found, e, seen in zip(robust._sums(x, residuals, mask, 3), residuals, mask, strict=True):
        leverage = ((own := x * seen[:, None]) @ np.linalg.pinv(own)).diagonal()
        expected = naive.newey_west(np.where(seen, e / np.sqrt(1 - leverage), np.nan), x, 3)
        assert_allclose(found.diagonal(), expected, rtol=1e-6)


def test_the_ratios_make_the_sum_unbiased_for_persistent_noise():
    x = regressors(40)
    weights = np.linalg.pinv(x).T
    ratios = robust._expected(x, weights, 3).ratios
    for phi, ratio in zip(robust._COEFFICIENTS, ratios, strict=True):
        root = np.linalg.cholesky(phi ** np.abs(np.subtract.outer(range(40), range(40))))
        # The sum is quadratic, so its mean is its total over the columns of a root.
        mean = robust._sums(x, (root - x @ weights.T @ root).T, None, 3).sum(0)
        assert_allclose(ratio * mean.diagonal(), ((root.T @ weights) ** 2).sum(0), rtol=1e-6)


def test_interpolated_quantiles_equal_students():
    freedom = np.geomspace(1, 1e5, 50)
    assert_allclose(t_quantiles(freedom, 0.95), student.ppf(0.975, freedom), rtol=1e-4)


@pytest.mark.filterwarnings("ignore::fastmldfm.DataWarning")
@pytest.mark.parametrize("noise", [{}, {"noise_phi": 0.5, "missing": 0.1}])
def test_bands_of_a_weak_factors_loadings_and_of_common_components_cover(noise):
    design, loadings, slopes, common = fm.Design((25, 50), 100, True, **noise), [], [], []
    for seed in range(25):
        drawn = fm.simulate(design, seed)
        result = fm.infer(fm.fit(drawn.panel, "group", scale=False, n_starts=1))
        truth = drawn.true_loadings * np.sign((result.factors * drawn.true_factors).sum("time"))
        inside = (result.loadings_lower <= truth) & (truth <= result.loadings_upper)
        loadings.append(inside.where(result.loads_on).mean("series"))
        slopes.append((result.loadings_debiased * truth).sum("series") / (truth**2).sum("series"))
        found, true = fm.fitted(result), drawn.true_factors.values @ drawn.true_loadings.values.T
        common.append(((found.lower <= true) & (true <= found.upper)).mean())
    assert_allclose(np.mean(loadings, 0), 0.95, atol=0.025)
    assert_allclose(np.mean(slopes, 0), 1, atol=0.12)
    assert_allclose(np.mean(common), 0.95, atol=0.02)


def test_fitted_is_in_the_datas_units_and_its_noisy_bands_cover_what_gaps_hide():
    case = make_panel((30, 30), 150)
    whole = case.frame * np.geomspace(1e-3, 1e3, 60) + np.arange(60)
    hidden = np.random.default_rng(0).random(whole.shape) < 0.15
    hidden[:110, 0] = True
    result = fm.infer(fm.fit(whole.mask(hidden), case.groups))
    found, noisy = fm.fitted(result), fm.fitted(result, noise=True)
    assert_allclose(found.observed, whole.mask(hidden), atol=1e-9)
    assert_allclose(found.observed - found.common, result.residuals * result.scale, atol=1e-9)
    inside = ((noisy.lower <= whole.values) & (whole.values <= noisy.upper)).values
    assert 0.93 < inside[hidden].mean() < 0.97
    widths = ((found.upper - found.lower) / result.scale).mean("time")
    assert widths[0] > 1.2 * widths.median()
    assert (fm.fitted(result, 0.5).upper < found.upper).all()


def test_fitted_says_where_it_has_no_value(case):
    frame = case.frame.copy()
    frame.iloc[4, (case.groups == "B").values] = np.nan
    with pytest.warns(fm.DataWarning):
        result = fm.fit(frame, case.groups)
    with pytest.warns(fm.DataWarning, match="NaN at '2000-05'"):
        found = fm.fitted(result)
    assert (found.upper.isnull().values == frame.isna().values).all()


def test_fitted_is_saved_summed_up_and_drawn(inferred, tmp_path):
    found = fm.fitted(inferred)
    fm.save(found, tmp_path / "fitted.nc")
    loaded = fm.load(tmp_path / "fitted.nc")
    assert_allclose(loaded.upper, found.upper)
    assert "for the common component" in fm.summary(loaded)
    fm.report(loaded, tmp_path / "fitted.html")
    assert "<img" in (tmp_path / "fitted.html").read_text("utf-8")
    (axes,) = fm.plot.fitted(loaded, "s3").axes
    assert_allclose(axes.lines[0].get_ydata(), found.common.sel(series="s3"))
    assert len(fm.plot.fitted(inferred).axes) == 4
    with pytest.raises(fm.InputError, match="no series 'nope'"):
        fm.plot.fitted(found, ["s1", "nope"])
    with pytest.raises(fm.InputError, match="level"):
        fm.fitted(inferred, 95)
    with pytest.raises(fm.InputError, match="whole result"):
        fm.fitted(inferred.isel(time=slice(9)))


@pytest.mark.filterwarnings("ignore::fastmldfm.DataWarning")
def test_bands_of_new_periods_cover_in_a_crisis_that_the_fit_never_saw():
    inside = []
    for seed in range(15):
        drawn = fm.simulate(fm.Design((30, 40), 160, True, strengths=(40, 2, 8)), seed)
        # The estimates are normalised over the fitted periods, so the truth must be too.
        factors = drawn.true_factors.values - drawn.true_factors.values[:100].mean(0)
        factors = (
            factors @ np.linalg.inv(np.linalg.cholesky(factors[:100].T @ factors[:100] / 100)).T
        )
        noise = drawn.panel.values - drawn.true_factors.values @ drawn.true_loadings.values.T
        noise[140:] *= 3
        y = factors @ drawn.true_loadings.values.T + noise
        result = fm.infer(fm.fit(y[:100], drawn.group.values, scale=False, n_starts=1))
        signs = np.sign((result.factors.values * factors[:100]).sum(0))
        inside.append(fm.in_region(fm.project(result, y[100:]), factors[100:] * signs))
    assert 0.92 < np.mean(inside, 0)[:40].mean() < 0.985
    assert 0.89 < np.mean(inside, 0)[40:].mean() < 0.985


def test_project_has_bands_only_from_a_whole_inference(case, fitted, inferred):
    new = case.frame.iloc[-2:].copy()
    new.iloc[1, ::2] = np.nan
    found = fm.project(inferred, new)
    assert_allclose(found.upper[0], inferred.upper[-2], atol=0.05)
    assert ((found.upper - found.lower).diff("time") > 0).all()
    assert np.isfinite(fm.stress(found, {"global_1": 1}).value).all()
    assert "mse" not in fm.project(fitted, new)
    with pytest.warns(fm.DataWarning, match="no bands"):
        assert "mse" not in fm.project(inferred.isel(time=slice(9)), new)


def test_the_second_axis_of_the_mse_is_read_by_name(inferred):
    assert_allclose(fm.fitted(inferred.sortby("factor_2"))["upper"], fm.fitted(inferred)["upper"])
    for call in (fm.fitted, lambda x: fm.stress(x, {"A_1": 1})):
        with pytest.raises(fm.InputError, match="lost a part of its MSE"):
            call(inferred.isel(factor_2=[0]))
