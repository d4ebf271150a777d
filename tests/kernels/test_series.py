"""Passes over single series."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from fastmldfm.kernels.jit import aligned_zeros, pad, padded
from fastmldfm.kernels.series import lagged_products


@given(st.integers(2, 40), st.integers(1, 4), st.integers(0, 39), st.integers(0, 99))
def test_lagged_products_equal_a_banded_quadratic_form(n_periods, k, n_lags, seed):
    rng, width = np.random.default_rng(seed), padded(n_periods)
    residuals, regressors = rng.normal(size=(3, n_periods)), rng.normal(size=(k, n_periods))
    weights, sums = rng.random(n_lags + 1), np.empty((3, k, k))
    scratch = aligned_zeros(k, width + padded(n_lags)), aligned_zeros(width)
    lagged_products(pad(residuals), pad(regressors), weights, sums, *scratch)
    band = sum(weight * np.eye(n_periods, k=lag) for lag, weight in enumerate(weights))
    scores = residuals[:, None] * regressors
    assert_allclose(sums, scores @ band @ scores.swapaxes(1, 2), atol=1e-10)
