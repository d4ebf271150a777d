"""What holds for every structure."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fastmldfm as fm
import naive
from panels import cases, make_panel
from slow_alternation import alternate, loadings_and_intercepts


def fit(case, **more):
    return fm.fit(case.frame, case.groups, **case.options | more)


def common(result):
    return result.factors.values @ result.loadings.values.T


@given(cases(gaps=True))
def test_identification_and_exact_zeros(case):
    result = fit(case)
    factors, loadings, pattern = (
        result.factors.values,
        result.loadings.values,
        result.loads_on.values,
    )
    assert result.converged
    assert {tuple(x) for x in pattern.T} == {tuple(x) for x in (case.loadings != 0).T}
    assert (loadings[~pattern] == 0).all()
    assert (loadings.sum(0) > 0).all()
    moments = factors.T @ factors / len(factors)
    for own, above in naive.nodes_of(pattern):
        assert_allclose(moments[np.ix_(own, own)], np.eye(len(own)), atol=1e-10)
        assert_allclose(moments[np.ix_(own, above)], 0, atol=1e-10)
        strengths = loadings[:, own].T @ loadings[:, own]
        assert_allclose(strengths, np.diag(np.sort(np.diag(strengths))[::-1]), atol=1e-9)


@given(cases(gaps=True))
def test_result_is_a_fixed_point_of_plain_alternation(case):
    result = fit(case)
    z = (case.frame.values - result.center.values) / case.frame.std().values
    loadings, intercepts = loadings_and_intercepts(z, result.factors.values, result.loads_on.values)
    assert_allclose(result.loadings, loadings, atol=1e-9)
    assert_allclose(intercepts, 0, atol=1e-9)
    assert_allclose(result.factors.mean("time"), 0, atol=1e-9)
    assert_allclose(result.factors, naive.factor_step(z, result.loadings.values), atol=1e-6)
    assert_allclose(result.residuals, z - common(result), atol=1e-10)
    assert_allclose(result.rss, np.nansum(result.residuals**2))
    assert_allclose(result.center + result.scale * z.T[:, 0], case.frame.iloc[0])
    assert_allclose(result.variance_share.sum("level"), 1)


@pytest.mark.parametrize("missing", [0, 0.2])
def test_plain_alternation_from_the_truth_reaches_the_same_fit(missing):
    case = make_panel((15, 12, 18), 40, shared={("A", "C"): 1}, missing=missing)
    result = fit(case)
    fitted = alternate(case.frame.values / result.scale.values, case.loadings != 0, case.factors)[1]
    assert_allclose(common(result) + (result.center / result.scale).values, fitted, atol=1e-6)


@given(cases(noise=2.0))
def test_rss_never_rises(case):
    path = np.array(
        [float(fit(case, max_iter=n, n_starts=1).rss) for n in (1, 2, 3, 4, 6, 9, 14, 30, 5000)]
    )
    assert (np.diff(path) <= 1e-11 * path[0]).all()


@given(cases(gaps=True), st.integers(0, 1000))
def test_shuffling_and_rescaling_series_changes_nothing(case, seed):
    rng = np.random.default_rng(seed)
    n = case.frame.shape[1]
    changed = ((case.frame + rng.normal(size=n)) * 10 ** rng.uniform(-8, 8, n)).iloc[
        :, rng.permutation(n)
    ]
    first, second = fit(case), fm.fit(changed, case.groups, **case.options)
    assert list(second.series.values) == list(changed.columns)
    for method in ("calibrated", "fprs"):
        a, b = (fm.infer(x, method, n_subsamples=10) for x in (first, second))
        for name in ("factors", "loadings", "mse"):
            assert_allclose(b[name].reindex_like(a[name]), a[name], atol=2e-5)


@given(cases())
def test_both_starts_agree(case):
    assert_allclose(fit(case, init="pc").factors, fit(case, init="cca").factors, atol=1e-5)


@given(cases(noise=0.0, gaps=True))
def test_noise_free_panel_is_recovered(case):
    result = fit(case, center=False, scale=False)
    assert_allclose(common(result), case.factors @ case.loadings.T, atol=1e-6)


@pytest.mark.parametrize("shape", [(40, 25), (30, 200), (300, 90)])
def test_no_groups_gives_principal_components_even_of_noise(shape):
    y = np.random.default_rng(1).normal(size=shape)
    expected = np.linalg.svd(naive.standardise(y), full_matrices=False)[0][:, :3] * np.sqrt(len(y))
    assert_allclose(np.abs(fm.fit(y, n_global=3).factors), np.abs(expected), atol=1e-5)


@pytest.mark.parametrize(("n_global", "n_local", "count"), [(1, (1, 1), 5), (2, (2, 1), 15)])
def test_appendix_a_counts_the_restrictions(n_global, n_local, count):
    """So many rotations keep the zeros, and the restrictions imposed rule out each of them."""
    result = fit(make_panel((20, 20), 50, n_global, n_local))
    factors, loadings, pattern = (
        result.factors.values,
        result.loadings.values,
        result.loads_on.values,
    )
    r = pattern.shape[1]
    units = np.eye(r * r).reshape(-1, r, r)
    free = [h for h in units if not (loadings @ h)[~pattern].any()]
    assert len(free) == count

    def restrictions(h):
        f, lam = factors @ np.linalg.inv(h).T, loadings @ h
        parts = []
        for own, above in naive.nodes_of(pattern):
            parts += [f[:, own].T @ f[:, own + above], np.triu(lam[:, own].T @ lam[:, own], 1)]
        return np.concatenate([part.ravel() for part in parts])

    slopes = [(restrictions(np.eye(r) + 1e-6 * h) - restrictions(np.eye(r))) / 1e-6 for h in free]
    assert np.linalg.matrix_rank(slopes, tol=1e-2) == count
