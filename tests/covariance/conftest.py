import numpy as np
import pandas as pd
import pytest

import fastmldfm as fm


def simulate_market(n_periods=120, n_series=60, n_groups=3, seed=0):
    """Gaussian returns, their groups, and their true covariance."""
    rng, codes = np.random.default_rng(seed), np.arange(n_series) % n_groups
    local = np.eye(n_groups)[codes] * rng.uniform(0.4, 0.9, (n_series, 1))
    loadings = np.column_stack([rng.uniform(0.5, 1.5, n_series), local])
    noise = rng.uniform(0.8, 1.6, n_series)
    values = rng.normal(size=(n_periods, n_groups + 1)) @ loadings.T
    values += rng.normal(size=values.shape) * noise
    names = [f"s{i}" for i in range(n_series)]
    frame = pd.DataFrame(values, pd.bdate_range("2020-01-01", periods=n_periods), names)
    return (
        frame,
        pd.Series(codes, names).map("g{}".format),
        loadings @ loadings.T + np.diag(noise**2),
    )


@pytest.fixture(scope="session")
def market():
    return simulate_market


@pytest.fixture
def returns():
    return simulate_market()[0]


@pytest.fixture
def sectors():
    return simulate_market()[1]


@pytest.fixture(scope="session", params=["groups", "clusters", "twins and gaps", "narrow", "poet"])
def cov(request):
    """One covariance of each structure."""
    shape = {"twins and gaps": (25, 90), "narrow": (200, 30)}.get(request.param, (60, 60))
    frame, groups, _ = simulate_market(*shape)
    if request.param == "poet":
        frame["s5"] += 2 * frame["s1"]
        return fm.factor_covariance(fm.fit(frame, groups), threshold=0.6)
    if request.param == "twins and gaps":
        frame["s4"], frame["s7"] = frame["s1"], 2 * frame["s2"]
        frame.iloc[:9, 10] = frame.iloc[-6:, 11] = frame["s12"] = np.nan
    return fm.asset_covariance(frame, None if request.param == "clusters" else groups)
