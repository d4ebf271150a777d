"""Whole periods and groups that are missing, and patterns with no least-squares fit."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastmldfm as fm
from panels import make_panel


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
