"""The paper's four estimators and the loadings' errors, against their twins."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import norm

import fastmldfm as fm
import naive
from fastmldfm.core.estimate import estimate_of
from fastmldfm.inference import subsample
from fastmldfm.inference.methods import METHODS
from panels import cases, chained_noise, make_panel


@given(cases(gaps=True))
def test_hr_equals_its_twin(case):
    result = fm.infer(fm.fit(case.frame, case.groups, **case.options), "hr")
    e = result.residuals.values
    assert_allclose(
        result.mse,
        naive.sandwich(e, result.loadings.values, lambda t: np.diag(e[t] ** 2)),
        atol=1e-11,
    )


@given(cases(gaps=True), st.sampled_from([1.2, 2.0, "adaptive"]))
def test_fpr_equals_its_twin(case, threshold):
    frame = case.frame + 0.2 * chained_noise(*case.frame.shape)
    result = fm.infer(fm.fit(frame, case.groups, **case.options), "fpr", threshold=threshold)
    e, sound = result.residuals.values, ~result.repaired.values
    sigma = (
        naive.threshold(e, 2, log=np.log10)
        if threshold == "adaptive"
        else naive.threshold(e, threshold)
    )
    assert sound.mean() > 0.5
    assert_allclose(
        result.mse[sound],
        naive.sandwich(e, result.loadings.values, lambda _: sigma)[sound],
        atol=1e-11,
    )


@given(
    cases(noise=1.5, gaps=True), st.sampled_from(METHODS), st.sampled_from([0.0, 0.3, "adaptive"])
)
def test_mse_is_symmetric_and_positive_definite(case, method, threshold):
    result = fm.fit(case.frame, case.groups, **case.options)
    mse = fm.infer(result, method, threshold=threshold, n_subsamples=5).mse.values
    assert (mse == mse.swapaxes(1, 2)).all()
    assert np.linalg.eigvalsh(mse).min() > 0


@pytest.mark.parametrize(
    ("sizes", "n_periods", "missing"),
    [((20, 25), 40, 0), ((60, 20), 20, 0), ((10, 12), 90, 0), ((20, 25), 30, 0.15)],
    ids=["by rows", "by gram", "compressed time", "gaps"],
)
def test_subsampling_term_equals_its_twin(sizes, n_periods, missing, monkeypatch):
    monkeypatch.setattr(subsample, "REFIT_TOL", 1e-10)
    case = make_panel(sizes, n_periods, n_local=(2, 1), missing=missing)
    z = naive.standardise(case.frame.values)
    result = fm.fit(z, case.groups.values, center=not missing, scale=False, **case.options)
    pattern, factors = result.loads_on.values, result.factors.values
    estimate = estimate_of(result)
    n_kept = np.rint(0.9 * estimate.structure.sizes).astype(np.intp)
    term = 0
    for order in subsample.draw_orders(estimate, n_kept, 4, np.random.default_rng(3)):
        kept = np.concatenate(
            [order[a : a + n] for a, n in zip(estimate.structure.bounds, n_kept, strict=False)]
        )
        refit = naive.alternate(z[:, kept], pattern[kept], factors)[0]
        gap = naive.identify_near(refit, pattern, factors) - factors
        term += gap[:, :, None] * gap[:, None, :] * len(kept) / (4 * len(pattern))
    ours = (
        fm.infer(result, "hrs", n_subsamples=4, fraction=0.9, seed=3).mse
        - fm.infer(result, "hr").mse
    )
    assert_allclose(ours, term, atol=1e-5 * term.max())


@pytest.mark.parametrize("spread", [0.05, 0.3])
def test_refits_converge_where_the_rss_is_flat(monkeypatch, spread):
    """Global and local loadings that are nearly equal make plain alternation crawl."""
    rng = np.random.default_rng(0)
    groups, f = np.arange(300) % 3, rng.normal(size=(200, 4))
    loadings = 1 + spread * rng.normal(size=(2, 300))
    result = fm.fit(
        f[:, :1] * loadings[0] + f[:, 1 + groups] * loadings[1] + 0.3 * rng.normal(size=(200, 300)),
        groups,
    )

    def term():
        return np.einsum("taa->a", fm.infer(result, "hrs").mse - fm.infer(result, "hr").mse)

    usual = term()
    monkeypatch.setattr(subsample, "REFIT_TOL", 1e-11)
    assert_allclose(usual, term(), rtol=5e-3)


def test_draws_drop_each_series_equally_often(fitted):
    estimate = estimate_of(fitted)
    structure = estimate.structure
    orders = subsample.draw_orders(estimate, structure.sizes - 2, 6000, np.random.default_rng(0))
    assert (np.sort(orders, 1) == np.arange(42)).all()
    dropped = np.concatenate([orders[:, end - 2 : end].ravel() for end in structure.bounds[1:]])
    assert_allclose(np.bincount(dropped) / 6000, 2 / structure.sizes[structure.codes], rtol=0.12)


def test_small_groups_still_drop_a_series():
    case = make_panel((6, 7), 50)
    result = fm.fit(case.frame, case.groups)
    assert (
        np.diag((fm.infer(result, "hrs").mse - fm.infer(result, "hr").mse).mean("time")).min()
        > 1e-4
    )


def test_unconverged_refits_are_counted(fitted, monkeypatch):
    monkeypatch.setattr(subsample, "MAX_ITER", 1)
    with pytest.warns(fm.ConvergenceWarning, match="7 subsample"):
        assert fm.infer(fitted, "fprs", n_subsamples=7).n_unconverged_refits == 7


def test_a_threshold_that_keeps_everything_is_repaired_and_recorded(fitted):
    with pytest.warns(fm.DataWarning, match="repaired"):
        result = fm.infer(fitted, "fpr", threshold=0)
    assert result.repaired.all()
    assert_allclose(result.mse, fm.infer(fitted, "fpr", threshold=100).mse, atol=1e-10)


@pytest.mark.parametrize("missing", [0, 0.2])
def test_loading_errors_equal_their_twin(missing):
    case = make_panel((9, 12), 45, missing=missing)
    result = fm.infer(fm.fit(case.frame, case.groups), "hr", n_lags=3)
    for i, free in enumerate(result.loads_on.values):
        e = result.residuals.values[:, i]
        n = np.isfinite(e).sum()
        regressors = np.column_stack([result.factors.values[:, free], np.ones(45)])
        expected = naive.newey_west(e, regressors, 3)[:-1] * n / (n - 2 - 1 - 3)
        assert_allclose(result.loadings_se.values[i, free] ** 2, expected)
        assert not result.loadings_se.values[i, ~free].any()


def test_bands_follow_the_level_and_a_new_inference_replaces_the_old(fitted, inferred):
    again = fm.infer(inferred, "hr", level=0.8)
    assert again.identical(fm.infer(fitted, "hr", level=0.8))
    assert_allclose(
        again.upper - again.factors, norm.ppf(0.9) * np.sqrt(np.einsum("taa->ta", again.mse))
    )
    assert again.mse.dims == ("time", "factor", "factor_2")
    assert "mse" not in fitted


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "bootstrap"}, "method"),
        ({"level": 95}, "level"),
        ({"threshold": -1}, "threshold"),
        ({"threshold": "auto"}, "threshold"),
        ({"fraction": 1}, "fraction"),
        ({"n_subsamples": 0}, "n_subsamples"),
    ],
)
def test_bad_options_are_named(fitted, options, message):
    with pytest.raises(fm.InputError, match=message):
        fm.infer(fitted, **options)


@pytest.mark.parametrize("shape", [(40, 10), (5, 501)])
def test_fars_threshold_is_refused_where_it_is_undefined(shape):
    with pytest.raises(fm.InputError, match="adaptive"):
        fm.infer(fm.fit(np.random.default_rng(0).normal(size=shape)), "fpr", threshold="fars")


def test_a_slice_of_a_fit_is_refused_but_a_transpose_is_not(fitted, inferred):
    for part in (
        fitted.isel(time=slice(30)),
        fitted.isel(series=slice(30)),
        fitted.isel(time=0),
        fitted.factors,
    ):
        with pytest.raises(fm.InputError, match=r"result|Dataset"):
            fm.infer(part)
    assert_allclose(fm.infer(fitted.transpose()).mse, inferred.mse)
