"""Whole periods and groups that are missing, and patterns with no least-squares fit."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastmldfm as fm
import naive
from fastmldfm.core.estimate import estimate_of
from fastmldfm.inference import subsample
from panels import make_panel
from slow_alternation import alternate


@pytest.fixture
def ragged(case):
    frame = case.frame.copy()
    frame.iloc[5] = np.nan
    frame.iloc[:3, (case.groups == "B").values] = np.nan
    frame.iloc[8, 1:] = np.nan
    frame.iloc[-1, ::2] = np.nan
    with pytest.warns(fm.DataWarning, match="5 period"):
        return fm.fit(frame, case.groups)


def test_a_factor_is_nan_exactly_where_nothing_determines_it(ragged):
    unknown = ragged.factors.isnull().to_pandas().reset_index(drop=True)
    assert list(unknown.index[unknown["global_1"]]) == [5, 8]
    assert list(unknown.index[unknown["B_1"]]) == [0, 1, 2, 5, 8]
    assert_allclose((ragged.factors**2).mean("time"), 1)


@pytest.mark.parametrize("method", ["calibrated", "hr", "hrs", "fpr", "fprs"])
def test_bands_are_nan_with_their_factor_and_finite_elsewhere(ragged, method):
    result = fm.infer(ragged, method, n_subsamples=10)
    assert (np.isfinite(result.upper) == result.factors.notnull()).all()
    inside = fm.in_region(result, result.factors.fillna(0))
    assert list(np.flatnonzero(~inside.values)) == [5, 8]


@pytest.mark.parametrize("method", ["calibrated", "fpr"])
def test_bands_widen_at_a_ragged_edge(ragged, method):
    result = fm.infer(ragged, method)
    widths = (result.upper - result.lower).values
    assert (widths[-1] > 1.1 * widths[-2]).all()


def test_an_empty_period_changes_no_other(case):
    frame = case.frame.copy()
    frame.iloc[7] = np.nan
    without = fm.fit(frame.dropna(), case.groups)
    assert_allclose(fm.fit(frame, case.groups).factors.dropna("time"), without.factors, atol=1e-7)


def test_gaps_with_no_least_squares_minimum_get_a_recorded_weight():
    """Late series follow one factor and early ones another, so a single factor runs away."""
    rng = np.random.default_rng(0)
    y = np.outer(np.r_[3 * rng.normal(size=20), np.zeros(20)], np.ones(30))
    y[20:, 20:] = rng.normal(size=(20, 1))
    y += 0.01 * rng.normal(size=y.shape)
    y[:20, 20:] = np.nan
    with pytest.warns(fm.DataWarning, match="no minimum"):
        result = fm.fit(y, center=False)
    assert json.loads(result.attrs["settings"])["fit"]["gap_weight"] == 0.01
    assert result.converged
    assert np.abs(result.loadings).max() < 10
    assert_allclose(
        result.residuals,
        y / result.scale.values - result.factors.values @ result.loadings.values.T,
        atol=1e-10,
    )


def test_ordinary_gaps_get_no_weight():
    case = make_panel((20, 20), 60, missing=0.3)
    assert json.loads(fm.fit(case.frame, case.groups).attrs["settings"])["fit"]["gap_weight"] == 0


@pytest.mark.parametrize("overlap", [0, 3, 12])
def test_old_series_replaced_by_new_ones_need_an_overlap(case, overlap):
    frame, (old, new) = case.frame.copy(), np.array_split(np.flatnonzero(case.groups == "A"), 2)
    frame.iloc[25 + overlap :, old] = frame.iloc[:25, new] = np.nan
    if not overlap:
        with pytest.raises(fm.InputError, match=r"series of 'A' .* share no period"):
            fm.fit(frame, case.groups)
    else:
        assert ("barely overlap" in fm.fit(frame, case.groups).attrs["warnings"]) == (overlap < 10)


def test_simulated_gaps_leave_each_series_enough_to_fit():
    assert fm.simulate(fm.Design((20, 20), 20, missing=0.9)).panel.count("time").min() == 4
    assert fm.monte_carlo(fm.Design((20, 20), 20, missing=0.8), 10).joint_coverage.notnull().all()


def test_a_very_short_series_in_a_covariance_draws_a_warning(case):
    result = fm.fit(case.frame.assign(s7=case.frame.s7.iloc[-5:]), case.groups)
    with pytest.warns(fm.DataWarning, match="'s7' has under 12 observations"):
        fm.factor_covariance(result)


def test_a_late_series_does_not_bend_a_persistent_factor():
    rng = np.random.default_rng(0)
    factor, levels = np.linspace(-2, 2, 160) + 0.3 * rng.normal(size=160), rng.normal(size=50)
    y = levels + np.outer(factor - factor.mean(), rng.uniform(0.5, 1.5, 50))
    y += 0.2 * rng.normal(size=y.shape)
    y[:90, 10:] = np.nan
    result = fm.fit(y)
    assert np.corrcoef(result.factors[:, 0], factor)[0, 1] > 0.998
    assert_allclose(result.center, levels, atol=0.15)


@pytest.mark.parametrize("t", [0, 70, 139])
@pytest.mark.parametrize("n_global", [1, 2])
def test_a_thin_period_sets_neither_the_scale_nor_the_rotation(t, n_global):
    case = make_panel((20, 20), 140, n_global)
    frame = case.frame.copy()
    faint = [name for group in "AB" for name in case.groups.index[case.groups == group][:2]]
    frame[faint] = np.random.default_rng(1).normal(size=(140, 4))
    frame.iloc[t] = np.nan
    frame.loc[frame.index[t], faint] = 2.0, -1.5, 1.0, 2.0
    result = fm.fit(frame, case.groups, n_global=n_global)
    without = fm.fit(frame.dropna(), case.groups, n_global=n_global)
    assert result.factors[t].isnull().all()
    assert_allclose(result.factors.dropna("time"), without.factors, atol=0.05)
    common = (result.factors.fillna(0) + result.hidden_factors).dot(result.loadings)
    data = (result.residuals + common) * result.scale + result.center
    assert_allclose(data, frame, atol=1e-9)


def test_a_thin_period_that_pins_the_factor_keeps_it():
    case = make_panel((30,), 100, noise=0.3)
    frame = case.frame.copy()
    frame.iloc[-1, 2:] = np.nan
    assert fm.fit(frame).factors.notnull().all()


def test_refits_have_intercepts_too(monkeypatch):
    monkeypatch.setattr(subsample, "REFIT_TOL", 1e-10)
    case = make_panel((14, 16), 30, missing=0.15)
    result = fm.fit(case.frame, case.groups)
    estimate, pattern, factors = estimate_of(result), result.loads_on.values, result.factors.values
    first = estimate.structure.sizes[0]
    n_kept = np.rint(0.9 * estimate.structure.sizes).astype(np.intp)
    order = subsample.draw_orders(estimate, n_kept, 1, np.random.default_rng(3))[0]
    kept = np.r_[order[: n_kept[0]], order[first : first + n_kept[1]]]
    z = naive.standardise(case.frame.values)
    gap = naive.identify_near(alternate(z[:, kept], pattern[kept], factors)[0], pattern, factors)
    gap -= factors
    both = fm.infer(result, "hrs", n_subsamples=1, fraction=0.9, seed=3)
    expected = gap[:, :, None] * gap[:, None, :] * len(kept) / 30
    assert_allclose(both.mse - fm.infer(result, "hr").mse, expected, atol=1e-5 * expected.max())
