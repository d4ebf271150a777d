import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.integrate import quad
from scipy.optimize import least_squares

import fastmldfm as fm
from fastmldfm.risk import skew_t
from fastmldfm.risk.matching import match_quantiles

LEVELS = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
shapes, dofs = st.floats(-25, 25), st.floats(0.001, 1).map(lambda x: 1 / x)


def textbook_pdf(z, shape, dof):
    return (
        2
        * stats.t.pdf(z, dof)
        * stats.t.cdf(shape * z * np.sqrt((dof + 1) / (dof + z * z)), dof + 1)
    )


def integral(function, end):
    return quad(function, -np.inf, min(end, 0), epsabs=1e-11)[0] + quad(function, 0, max(end, 0))[0]


@given(st.floats(0.001, 0.95), shapes, dofs)
def test_quantiles_and_tail_means_agree_with_quadrature(level, shape, dof):
    z = skew_t.standard_quantile(level, shape, dof)
    assert skew_t.standard_pdf(z, shape, dof) == pytest.approx(textbook_pdf(z, shape, dof))
    assert skew_t.standard_cdf(z, shape, dof) == pytest.approx(level, rel=1e-9)
    assert integral(lambda x: skew_t.standard_pdf(x, shape, dof), z) == pytest.approx(
        level, rel=1e-5
    )
    if dof > 2:
        expected = integral(lambda x: x * skew_t.standard_pdf(x, shape, dof), z) / level
        found = skew_t.lower_tail_mean(z, level, np.array(shape), np.array(dof))
        assert found == pytest.approx(expected, rel=1e-5, abs=1e-6)


def test_the_special_cases_are_scipys():
    levels = np.array([1e-12, 1e-4, 0.3, 0.5, 0.999])
    for dof in (1, 2.5, 30):
        found = skew_t.standard_quantile(levels, 0, dof)
        np.testing.assert_allclose(found, stats.t.ppf(levels, dof), rtol=1e-8, atol=1e-12)
    z = np.array([-np.inf, -1, 0, 0.4, 3, np.inf])
    np.testing.assert_allclose(skew_t.standard_cdf(z, 3, 1e12), stats.skewnorm.cdf(z, 3), rtol=1e-7)


@given(st.floats(-4, 4), st.floats(1.1, 12), st.sampled_from([1e-9, 1.0, 1e9]))
def test_a_skew_t_is_found_from_its_own_quantiles(shape, dof, size):
    rows = size * (3 + 2 * skew_t.standard_quantile(LEVELS, shape, dof))
    found = np.ravel(match_quantiles(rows[None], LEVELS))
    np.testing.assert_allclose(found / [size, size, 1, 1], [3, 2, shape, dof], rtol=0.01, atol=0.01)


def test_no_general_optimiser_fits_closer():
    rows = np.sort(stats.t.ppf(LEVELS, 5) + 0.5 * np.random.default_rng(0).normal(size=(8, 5)))

    def misses(p, row):
        return p[0] + p[1] * skew_t.standard_quantile(LEVELS, p[2], 1 / p[3]) - row

    bounds = [-np.inf, 0, -27, 0.001], [np.inf, np.inf, 27, 1]
    for row, location, scale, shape, dof in zip(rows, *match_quantiles(rows, LEVELS), strict=True):
        tries = [least_squares(misses, [0, 1, a, 0.3], bounds=bounds, args=(row,)) for a in (-2, 2)]
        found = (misses([location, scale, shape, 1 / dof], row) ** 2).sum() / 2
        assert found <= min(x.cost for x in tries) + 1e-6


@pytest.fixture
def parameters():
    rows = {"location": [1, 0, np.nan, 2], "scale": [2, 1, np.nan, 0], "shape": [-3, 0, np.nan, 0]}
    rows["dof"] = [4, 1, np.nan, 5]
    return xr.Dataset({name: ("time", x) for name, x in rows.items()}, {"time": list("abcd")})


def test_lists_add_a_dimension_and_labels_are_matched(parameters):
    density = fm.SkewT(parameters)
    heights = density.pdf([0, 1, 2])
    assert heights.dims == ("time", "value")
    np.testing.assert_allclose(heights[0], textbook_pdf(np.array([-0.5, 0, 0.5]), -3, 4) / 2)
    assert heights.sel(time="c").isnull().all()
    assert heights.sel(time="d").values.tolist() == [0, 0, np.inf]
    bounds = density.quantile([0.1, 0.7])
    np.testing.assert_allclose(density.cdf(bounds.sel(time=["b", "a"])), [[0.1, 0.7]] * 2)
    assert density.cdf([1.9, 2]).sel(time="d").values.tolist() == [0, 1]
    assert float(fm.SkewT(parameters.sel(time="b")).cdf(1)) == pytest.approx(0.75)


def test_draws_follow_the_density(parameters):
    density = fm.SkewT(parameters)
    draws = density.sample(4000, seed=1)
    assert draws.identical(density.sample(4000, seed=1))
    assert draws.sel(time="c").isnull().all()
    for ranks in density.cdf(draws)[:2]:
        assert stats.kstest(ranks, "uniform").pvalue > 0.01
    assert fm.SkewT(parameters.sel(time="a")).sample(5).shape == (5,)


def test_bad_arguments_are_named(parameters, fitted):
    density = fm.SkewT(parameters)
    for job, words in (
        (lambda: fm.SkewT(fitted), "at_risk"),
        (lambda: fm.SkewT(parameters.assign(dof=-1)), "above zero"),
        (lambda: density.quantile(5), "between 0 and 1"),
        (lambda: density.pdf("low"), "a number"),
        (lambda: density.cdf(xr.DataArray([1], {"time": ["z"]})), "labels"),
        (lambda: density.sample(10**13), "fewer"),
    ):
        with pytest.raises(fm.InputError, match=words):
            job()
