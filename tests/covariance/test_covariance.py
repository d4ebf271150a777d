import pickle
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fastmldfm as fm
import naive
from fastmldfm.covariance import definite
from fastmldfm.covariance.sparse import Thresholded
from panels import chained_noise, make_panel


@given(
    st.integers(20, 260),
    st.integers(1, 600),
    st.sampled_from([0.0, 0.3, 1.0, 1.5, 3.0]),
    st.sampled_from(["hard", "soft", "scad"]),
    st.sampled_from([0.0, 0.2]),
)
def test_threshold_covariance_equals_its_twin(n_periods, n_series, delta, rule, missing):
    units = 10 ** np.random.default_rng(0).uniform(-30, 30, n_series)
    x = chained_noise(n_periods, n_series, missing=missing) + 5
    ours = fm.threshold_covariance(x * units, threshold=delta, rule=rule).toarray() / np.outer(
        units, units
    )
    twin = naive.threshold(x - np.nanmean(x, 0), delta, rule)
    assert_allclose(ours, twin, rtol=1e-9, atol=1e-12)
    assert ((ours != 0) == (twin != 0)).all()


@pytest.mark.parametrize("n_periods", [9, 200, 20_000])
def test_the_screen_loses_no_pair_at_the_very_cutoff(n_periods):
    x = chained_noise(n_periods, 12)
    e = x - x.mean(0)
    unit = 12**-0.5 + np.sqrt(np.log(12) / n_periods)
    for j in range(1, 12):
        products = e[:, 0] * e[:, j]
        delta = abs(products.mean()) / products.std() / unit
        assert fm.threshold_covariance(x, threshold=delta * (1 - 1e-11))[0, j] != 0
        assert fm.threshold_covariance(x, threshold=delta * (1 + 1e-11))[0, j] == 0


def test_the_screen_allows_for_rounding_that_all_goes_one_way():
    """Entries of one size all lose the same to rounding, and make the bound on θ tight."""
    for n_periods in range(40, 64, 2):
        first = np.resize([1.0, -1.0], n_periods)
        x = np.column_stack([first, np.r_[-first[:2], first[2:]]])
        products = x.prod(1)
        delta = products.mean() / products.std() / (2**-0.5 + np.sqrt(np.log(2) / n_periods))
        assert fm.threshold_covariance(x, threshold=delta * (1 - 1e-11))[0, 1] != 0


def test_the_screen_is_exact_for_spiky_series():
    """The bound on θ comes from a subset of periods, which may miss every spike."""
    rng = np.random.default_rng(0)
    x = (
        chained_noise(400, 80, 0.9)
        * rng.lognormal(0, 2.5, (400, 80))
        * (rng.random((400, 1)) < 0.5)
    )
    assert_allclose(
        fm.threshold_covariance(x, threshold=0.5).toarray(), naive.threshold(x - x.mean(0), 0.5)
    )


def test_too_many_entries_are_refused_with_a_threshold_that_fits(monkeypatch):
    x = chained_noise(30, 2500)
    monkeypatch.setenv("FASTMLDFM_MEMORY_GIB", "0.02")
    with pytest.raises(fm.InputError, match="would fit") as caught:
        fm.threshold_covariance(x, threshold=0.1)
    advised = float(re.search(r"threshold=([\d.]+)", str(caught.value))[1])
    assert fm.threshold_covariance(x, threshold=advised).nnz > 50_000


def test_bad_input_is_named():
    x = pd.DataFrame(chained_noise(20, 3), columns=list("abc"))
    with pytest.raises(fm.InputError, match="'b' is empty"):
        fm.threshold_covariance(x.assign(b=np.nan))
    with pytest.raises(fm.InputError, match="rule"):
        fm.threshold_covariance(x, rule="firm")
    with pytest.raises(fm.InputError, match="adaptive"):
        fm.factor_covariance(fm.fit(x), threshold="fars")


def wide_fit(missing=0.0):
    case = make_panel((50, 70), 40, missing=missing)
    units = 10 ** np.random.default_rng(1).uniform(-2, 2, 120)
    return fm.fit((case.frame + 0.4 * chained_noise(40, 120, 0.8)) * units, case.groups)


@pytest.mark.parametrize("missing", [0, 0.2])
@pytest.mark.parametrize(
    ("threshold", "rule"), [("adaptive", "hard"), (0.0, "hard"), (0.7, "hard"), (0.5, "soft")]
)
def test_operator_agrees_with_its_dense_matrix(threshold, rule, missing):
    cov = fm.factor_covariance(wide_fit(missing), threshold=threshold, rule=rule)
    dense, x = cov.to_dense(), np.random.default_rng(0).normal(size=(120, 3))
    deviations = np.sqrt(np.diag(dense))
    assert np.linalg.eigvalsh(dense / np.outer(deviations, deviations)).min() > 1e-5
    assert_allclose(cov @ x, dense @ x)
    assert_allclose(x.T @ cov, x.T @ dense)
    assert_allclose(cov.solve(x[:, 0]), np.linalg.solve(dense, x[:, 0]), rtol=1e-6)
    assert_allclose(cov.logdet(), np.linalg.slogdet(dense)[1])
    weights = np.linalg.solve(dense, np.ones(120))
    assert_allclose(cov.min_variance_weights(), weights / weights.sum(), rtol=1e-6)


def test_operator_is_low_rank_plus_thresholded_in_the_datas_units():
    result = wide_fit()
    cov, scale = fm.factor_covariance(result, threshold=2.5), result.scale.values
    common = result.factors.values @ result.loadings.values.T * scale
    assert not cov.repaired
    assert_allclose(
        cov.to_dense(),
        common.T @ common / 40 + naive.threshold(result.residuals.values * scale, 2.5),
    )


@pytest.mark.parametrize("dense_up_to", [1000, 10])
def test_a_repair_is_recorded_and_keeps_the_variances(monkeypatch, dense_up_to):
    monkeypatch.setattr(definite, "_DENSE_UP_TO", dense_up_to)
    result = wide_fit()
    with pytest.warns(fm.DataWarning, match="Repaired"):
        cov = fm.factor_covariance(result, threshold=0.6)
    noise = cov.noise.toarray()
    assert cov.repaired
    assert "Repaired" in fm.summary(cov)
    assert_allclose(np.diag(noise), (result.residuals**2).mean("time") * result.scale**2)
    lowest = np.linalg.eigvalsh(noise / np.sqrt(np.outer(np.diag(noise), np.diag(noise))))[0]
    assert 0.1 - 1e-9 < lowest < 0.13


def test_a_long_chain_is_repaired_from_its_lanczos_bound(monkeypatch):
    monkeypatch.setattr(definite, "_exceeds", None)
    n = np.arange(1, 3000)
    shrinkage = definite.shrinkage_needed(Thresholded(np.ones(3000), n, n - 1, np.full(2999, 0.6)))
    lowest = 1 - 1.2 * (1 - shrinkage) * np.cos(np.pi / 3001)
    assert 0.1 <= lowest.min() <= lowest.max() < 0.12


def test_a_noise_free_panel_still_gives_a_definite_matrix():
    case = make_panel((10, 10), 30, noise=0)
    cov = fm.factor_covariance(fm.fit(case.frame, case.groups))
    assert cov.repaired
    assert np.linalg.eigvalsh(cov.to_dense())[0] > 0


def test_labelled_vectors_are_matched_by_name(fitted):
    cov = fm.factor_covariance(fitted)
    x = pd.Series(np.arange(42.0), cov.series)
    pd.testing.assert_series_equal(cov @ x[::-1], (cov @ x)[::-1])
    weights = cov.min_variance_weights()
    assert_allclose(weights @ (cov @ weights), weights.values @ cov.to_dense() @ weights.values)
    assert pickle.loads(pickle.dumps(cov)).logdet() == cov.logdet()
    for bad in (x[1:], np.ones(3), x.where(x > 0)):
        with pytest.raises(fm.InputError):
            cov.solve(bad)
