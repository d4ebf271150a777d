import math
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fastmldfm as fm
from fastmldfm.core import schema
from fastmldfm.covariance import risk_model


def chosen(cov):
    return schema.settings_of(cov.to_dataset())["covariance"]["chosen"]


def true_risk(weights, truth):
    weights = np.asarray(weights) / np.sum(np.asarray(weights))
    return math.sqrt(weights @ truth @ weights)


@pytest.mark.parametrize(("n_series", "n_groups"), [(1, 1), (2, 2), (9, 3), (60, 3)])
@pytest.mark.parametrize("grouped", [True, False])
def test_a_long_window_recovers_the_truth(market, n_series, n_groups, grouped):
    frame, groups, truth = market(4000, n_series, n_groups)
    dense = np.asarray(fm.asset_covariance(frame, groups if grouped else None))
    scale = np.sqrt(np.outer(truth.diagonal(), truth.diagonal()))
    assert np.abs((dense - truth) / scale).max() < 0.15
    assert abs(np.mean((dense - truth) / scale)) < 0.04


def test_a_wide_window_beats_ledoit_wolf_and_knows_its_risk(market):
    peer = pytest.importorskip("sklearn.covariance").ledoit_wolf
    ours, theirs, predicted = np.zeros((3, 4))
    for seed in range(4):
        frame, groups, truth = market(60, 150, 5, seed)
        cov = fm.asset_covariance(frame, groups)
        ours[seed], predicted[seed] = (
            true_risk(cov.min_variance_weights(), truth),
            cov.min_variance_risk(),
        )
        theirs[seed] = true_risk(np.linalg.solve(peer(frame)[0], np.ones(150)), truth)
    assert ours.mean() < theirs.mean()
    assert 0.85 < ours.mean() / predicted.mean() < 1.15


@pytest.mark.parametrize("shape", [(7, 30), (30, 7)])
def test_the_intensity_equals_its_dense_twin(shape):
    rng = np.random.default_rng(0)
    rows = rng.normal(size=shape) + rng.normal(size=shape[1])
    products = (rows[:, None] * rows)[~np.eye(len(rows), dtype=bool)]
    noise = (shape[1] * products.var(1)).sum()
    twin = noise / (products.sum(1) ** 2).sum()
    assert 0 < twin < 1
    assert_allclose(risk_model._share_of_noise(rows, shape[1]), twin)


def test_clusters_find_the_groups_and_stand_in_for_useless_ones(market):
    frame, groups, _ = market(300, 90, 3)
    clusters = fm.asset_covariance(frame).to_dataset()["cluster"].values
    assert pd.crosstab(clusters, groups.values).max(axis=1).sum() >= 88
    useless = np.arange(90) // 30
    shares = [chosen(fm.asset_covariance(frame, g))["cluster_share"] for g in (groups, useless)]
    assert shares[0] < 0.4 < shares[1]


def test_groups_too_small_for_a_factor_keep_most_of_their_correlation(market):
    frame, groups, truth = market(1000, 60, 30)
    dense, i = np.asarray(fm.asset_covariance(frame, groups)), np.arange(30)
    found, true = ((x[i, i + 30] - x[i, (i + 1) % 30 + 30]).mean() for x in (dense, truth))
    assert true / 2 < found < true  # The clusters take a part.


def test_the_half_life_follows_the_window(market):
    frame, groups, _ = market(240, 90)
    assert (chosen(fm.asset_covariance(frame, groups))["half_life"] or math.inf) >= 240
    changed = frame.copy()
    changed.iloc[100:, :45] += 1.5 * frame.iloc[100:].mean(axis=1).to_numpy()[:, None]
    assert chosen(fm.asset_covariance(changed, groups))["half_life"] == 60


def test_decay_follows_recent_volatility_and_none_does_not(returns):
    returns.iloc[-30:, 0] *= 3
    fast, flat = (fm.asset_covariance(returns, half_life=x).diagonal()[0] for x in (15, None))
    assert fast > 1.5 * flat


def test_order_and_units_do_not_matter(returns, sectors):
    returns["s3"] = returns["s4"]
    returns.iloc[:50, 5] = np.nan
    dense = np.asarray(fm.asset_covariance(returns, sectors))
    shuffled = returns.sample(frac=1, axis=1, random_state=0)[::-1] * 1e-3
    other = fm.asset_covariance(shuffled, sectors).sel(returns.columns)
    assert_allclose(np.asarray(other) * 1e6, dense, rtol=1e-8, atol=1e-10)


def test_the_callers_returns_are_left_alone(returns):
    values = np.array(returns, order="F")
    values[:20, 0] = 0.0
    before = values.copy()
    cov = fm.asset_covariance(values)
    assert np.array_equal(values, before)
    risk, values[:] = fm.asset_covariance(before).min_variance_risk(), 1.0
    assert cov.min_variance_risk() == risk


@given(
    st.integers(5, 40),
    st.integers(1, 45),
    st.integers(1, 12),
    st.sampled_from([0.0, 0.3, 0.8]),
    st.sampled_from(["fat", "coarse", "rank one", "sparse", "mirrored"]),
    st.sampled_from(["auto", None, 2.5]),
)
def test_any_window_gives_a_definite_matrix_or_a_refusal(
    n_periods, n_series, n_groups, missing, kind, half_life
):
    rng = np.random.default_rng(n_periods * n_series)
    x = rng.standard_cauchy((n_periods, n_series))
    x = {
        "fat": x,
        "coarse": np.sign(x.round()),
        "rank one": np.outer(x[:, 0], x[0]),
        "sparse": x * (rng.random(x.shape) < 0.3),
        "mirrored": x[:, :1] * (-1.0) ** np.arange(n_series),
    }[kind]
    x[rng.random(x.shape) < missing] = np.nan
    try:
        cov = fm.asset_covariance(x, np.arange(n_series) % n_groups, half_life=half_life)
    except fm.InputError as error:
        assert (
            "Too few periods" in str(error)
            or "No series has" in str(error)
            or "prices" in str(error)
        )
        return
    dense = np.asarray(cov)
    deviations = np.sqrt(dense.diagonal())
    assert np.linalg.eigvalsh(dense / np.outer(deviations, deviations))[0] > 1e-10
    assert_allclose(
        cov.solve(dense[0]) * deviations / deviations[0], np.eye(n_series)[0], atol=1e-4
    )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"half_life": 0}, "half_life"),
        ({"half_life": "fast"}, "half_life"),
        ({"half_life": math.nan}, "half_life"),
        ({"prices": "yes"}, "prices"),
        ({"prices": True}, "negative"),
        ({"groups": {"x": "a"}}, "no group"),
    ],
)
def test_bad_arguments_are_named(returns, options, words):
    with pytest.raises(fm.InputError, match=words):
        fm.asset_covariance(returns, **options)


def test_short_windows_and_fits_have_no_held_out_risk(returns):
    with pytest.raises(fm.InputError, match="Too few periods"):
        fm.asset_covariance(returns[:4])
    with pytest.raises(fm.InputError, match="window of 10"):
        fm.asset_covariance(returns[:8]).min_variance_risk()
    with pytest.raises(fm.InputError, match="asset_covariance"):
        fm.factor_covariance(fm.fit(returns)).min_variance_risk()


def test_real_returns_draw_no_warning_and_beat_the_released_estimator(outside_data):
    frame = pd.read_csv(outside_data / "panels" / "sp2003_returns.csv.gz", index_col=0)
    groups = pd.read_csv(outside_data / "panels" / "sp2003_groups.csv", index_col=0).iloc[:, 0]
    earned = []
    for end in range(250, 1250, 100):
        past = frame.iloc[end - 250 : end]
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            ours = fm.asset_covariance(past, groups)
        both = ours, fm.factor_covariance(fm.fit(past, groups, n_starts=1))
        earned.append([frame.iloc[end : end + 100] @ x.min_variance_weights().values for x in both])
    ours, released = np.concatenate(earned, 1).std(1)
    assert ours < 0.97 * released
