import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fastmldfm as fm


def warned(frame, groups, words, **options):
    with pytest.warns(fm.DataWarning, match=words):
        cov = fm.asset_covariance(frame, groups, **options)
    assert words.split(".*")[0] in " ".join(fm.summary(cov).split())
    return cov


def weight(cov, name="s0"):
    return float(cov.min_variance_weights().sel(series=name))


def variance(cov, name="s0"):
    return float(cov.diagonal().sel(series=name))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("n_periods", [12, 36, 250])
def test_an_ordinary_window_draws_no_warning(market, n_periods):
    frame, groups, _ = market(n_periods, 200)
    frame.iloc[0] = np.nan  # As pct_change leaves it.
    assert fm.asset_covariance(frame.round(1), groups).shape == (200, 200)


@pytest.mark.parametrize(
    ("rows", "value", "words"),
    [
        (slice(80, None), np.nan, "Delisted.*'s0'"),
        (slice(10, None), 0.0, "Halted:.*'s0'"),
        (slice(-5, None), 0.0, "Halted:.*'s0'"),
        (slice(None), np.nan, "Empty.*'s0'"),
        (slice(None), 0.01, "Empty.*'s0'"),
        (slice(None, -3), np.nan, "Empty.*'s0'"),
    ],
)
def test_what_no_longer_trades_keeps_a_risk_and_gets_no_weight(
    returns, sectors, rows, value, words
):
    usual = variance(fm.asset_covariance(returns, sectors))
    returns.iloc[rows, 0] = value
    cov = warned(returns, sectors, words)
    assert weight(cov) == 0
    assert 0.4 < variance(cov) / usual < 2.5
    rest = cov.sel(returns.columns[1:])
    assert_allclose(cov.min_variance_weights()[1:], rest.min_variance_weights())


def test_a_month_without_a_return_at_the_end_is_a_delisting_and_a_day_is_not(returns, sectors):
    returns.iloc[-1, 0] = np.nan
    assert weight(warned(returns, sectors, "Gaps.*'s0'")) != 0
    monthly = returns.set_axis(pd.period_range("2010-01", periods=len(returns), freq="M"))
    assert weight(warned(monthly, sectors, "Delisted.*'s0'")) == 0


@pytest.mark.parametrize(
    ("rows", "value", "words"),
    [
        (slice(None, 60), np.nan, "Listed.*'s0'"),
        (slice(5, 110, 3), np.nan, "Gaps.*'s0'"),
        (slice(20, 80), 0.0, "Halted for a time.*'s0'"),
        (slice(1, None, 2), 0.0, "Stale.*'s0'"),
        (slice(110, 111), 1e7, "Series 's0' has a return.*misprint"),
    ],
)
def test_a_flawed_series_keeps_its_row_of_the_matrix(returns, sectors, rows, value, words):
    clean = np.asarray(fm.asset_covariance(returns, sectors))[0]
    returns.iloc[rows, 0] = value
    flawed = np.asarray(warned(returns, sectors, words))[0]
    assert 0.7 < flawed[0] / clean[0] < 1.4
    assert 0.7 < flawed[1:].mean() / clean[1:].mean() < 1.4


def test_a_calm_first_week_does_not_take_the_portfolio(returns, sectors):
    returns.iloc[:-6, 0] = np.nan
    returns.iloc[-6:, 0] *= 0.1
    weights = warned(returns, sectors, "Listed").min_variance_weights().values
    assert abs(weights[0]) < 2 * np.abs(weights[1:]).max()


def test_ragged_returns_still_know_their_risk(market):
    ratios = []
    for seed in range(3):
        frame, groups, truth = market(150, 80, 4, seed)
        rng = np.random.default_rng(seed)
        late = np.arange(150)[:, None] < rng.integers(-200, 130, 80)
        cov = fm.asset_covariance(frame.mask(late | (rng.random(frame.shape) < 0.1)), groups)
        weights = cov.min_variance_weights().values
        ratios.append(np.sqrt(weights @ truth @ weights) / cov.min_variance_risk())
    assert 0.8 < np.mean(ratios) < 1.2


@pytest.mark.parametrize(("noise", "first"), [(0.0, 0), (0.1, 0), (0.1, 70)])
def test_two_share_classes_split_one_weight(returns, sectors, noise, first):
    single = fm.asset_covariance(returns, sectors)
    name = single.min_variance_weights().to_series().idxmax()
    copy = returns[name] + noise * np.random.default_rng(1).normal(size=len(returns))
    groups = pd.concat([sectors, pd.Series({"B": sectors[name]})])
    cov = warned(returns.assign(B=copy[first:]), groups, f"Near-duplicates.*'{name}' = 'B'")
    assert_allclose(weight(cov, "B"), weight(cov, name))
    assert_allclose(2 * weight(cov, "B"), weight(single, name), rtol=0.2)
    spread = cov.risk({name: 1, "B": -1})["variance"]
    assert noise**2 / 2 < spread < noise**2 * 2 + 0.003 * variance(cov, name)


def test_a_leveraged_copy_keeps_its_multiple(returns):
    cov = warned(returns.assign(B=3 * returns["s0"]), None, "Near-duplicates")
    assert_allclose(variance(cov, "B"), 9 * variance(cov))


def test_prices_become_returns(returns, sectors):
    prices = 50 * (1 + returns / 100).cumprod()
    expected = np.asarray(fm.asset_covariance(returns[1:] / 100, sectors))
    assert_allclose(np.asarray(warned(prices, sectors, "The data look like prices")), expected)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert_allclose(np.asarray(fm.asset_covariance(prices, sectors, prices=True)), expected)
        gross = fm.asset_covariance(1 + returns[1:] / 100, sectors)
    assert_allclose(np.asarray(gross), expected)
    assert variance(fm.asset_covariance(prices, sectors, prices=False)) > 1000 * expected[0, 0]


@pytest.mark.parametrize("unit", [1, 100])
def test_one_price_among_returns_takes_their_unit(returns, sectors, unit):
    usual = variance(fm.asset_covariance(returns / unit, sectors))
    mixed = (returns / unit).assign(s0=50 * (1 + returns["s0"] / 100).cumprod())
    assert_allclose(variance(warned(mixed, sectors, "Prices among.*'s0'")), usual, rtol=0.1)


def test_weekends_of_zeros_are_left_out(returns, sectors):
    cov = warned(returns.asfreq("D", fill_value=0.0), sectors, "Every return is zero")
    assert_allclose(np.asarray(cov), np.asarray(fm.asset_covariance(returns, sectors)))


def test_levels_odd_units_and_missing_groups_are_named(returns, sectors):
    warned(returns.assign(s0=returns["s0"].cumsum()), sectors, "Persistent.*'s0'")
    warned(returns.assign(s0=returns["s0"] / 100), sectors, "Series 's0' has under.*unit")
    assert warned(returns, sectors[1:], "No group.*'s0'").diagonal()["group"][0] == "no group"


def test_a_universe_that_has_all_stopped_has_no_weights(returns):
    returns.iloc[-8:] = 0.5
    with pytest.raises(fm.InputError, match="delisted or halted"):
        fm.asset_covariance(returns).min_variance_weights()


@pytest.mark.parametrize("multiple", [-1.0, -3.0])
def test_an_inverse_fund_hedges_its_asset(returns, sectors, multiple):
    returns["s3"] = multiple * returns["s2"]
    cov = warned(returns, sectors, "Near-duplicates.*'s2' = -'s3'")
    hedged, alone = (cov.risk(x)["volatility"] for x in ({"s2": -multiple, "s3": 1}, {"s3": 1}))
    assert hedged < 0.05 * alone
    reordered = fm.asset_covariance(returns.iloc[:, ::-1], sectors).sel(cov.series)
    assert_allclose(np.asarray(reordered), np.asarray(cov), atol=1e-6)
