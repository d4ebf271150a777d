import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import linprog

from fastmldfm.risk.calibration import calibrate, next_quantile
from fastmldfm.risk.regression import Regressions, pinball

LEVELS = np.array([0.02, 0.25, 0.5, 0.9])


def by_scipy(x, y, level):
    """The coefficients are the prices in the dual program."""
    return -linprog(-y, A_eq=x.T, b_eq=(1 - level) * x.sum(0), bounds=(0, 1)).eqlin.marginals


def sample(rng, n, k):
    x = np.column_stack([np.ones(n), rng.normal(size=(n, k - 1))])
    return x, x.sum(1) + rng.standard_t(5, n)


@given(st.integers(20, 150), st.integers(1, 8), st.booleans(), st.integers(0, 2**20))
def test_the_loss_is_as_low_as_scipys(n, k, tied, seed):
    x, y = sample(np.random.default_rng(seed), n, k)
    if tied:
        x, y = (2 * x).round() / 2, (y / 2).round()
    for level, found in zip(LEVELS, Regressions(x, y, LEVELS).coefficients, strict=True):
        best = pinball(y - x @ by_scipy(x, y, level), level).sum()
        assert pinball(y - x @ found, level).sum() == pytest.approx(best, abs=1e-9)


def test_held_out_predictions_are_those_of_a_fit_without_the_fold():
    x, y = sample(np.random.default_rng(0), 61, 4)
    folds = np.arange(61) % 3
    found = Regressions(x, y, LEVELS).held_out(folds, 1.0 * (folds != np.arange(3)[:, None]))
    for fold in range(3):
        out = folds == fold
        expected = np.array([by_scipy(x[~out], y[~out], level) for level in LEVELS])
        np.testing.assert_allclose(found[out], x[out] @ expected.T, atol=1e-8)


def test_a_wild_outcome_moves_nothing():
    x, y = sample(np.random.default_rng(1), 200, 3)
    y[7] = 50
    mild = Regressions(x, y, LEVELS).coefficients
    y[7] = 1e12
    np.testing.assert_allclose(Regressions(x, y, LEVELS).coefficients, mild)


@pytest.mark.parametrize("overlap", [0, 3])
def test_standard_errors_match_the_spread_of_the_estimates(overlap):
    rng, found, errors = np.random.default_rng(2), [], []
    for _ in range(150):
        x, noise = (
            np.convolve(z, np.ones(overlap + 1), "valid") for z in rng.normal(size=(2, 400))
        )
        fitted = Regressions(np.column_stack([np.ones(len(x)), x]), x + noise, np.array([0.1, 0.5]))
        found.append(fitted.coefficients)
        errors.append(fitted.standard_errors(overlap + 1))
    np.testing.assert_allclose(np.mean(errors, 0), np.std(found, 0), rtol=0.2)


@pytest.mark.parametrize("level", [0.01, 0.1, 0.99])
def test_the_next_error_falls_below_with_the_chance_asked(level):
    errors = np.random.default_rng(3).laplace(size=(3000, 40))
    chance = stats.laplace.cdf([next_quantile(row, level) for row in errors]).mean()
    assert min(chance, 1 - chance) == pytest.approx(min(level, 1 - level), rel=0.2)


def test_calibration_mends_the_level_and_the_loss_of_a_short_sample():
    rng, levels, errors = np.random.default_rng(4), np.array([0.05, 0.25, 0.5, 0.75, 0.95]), []
    for _ in range(120):
        x, y = sample(rng, 250, 7)
        fitted = Regressions(x[:50], y[:50], levels)
        both = np.array([fitted.coefficients[0], calibrate(fitted, np.arange(50), 1)[0]])
        errors.append(y[50:, None] - x[50:] @ both.T)
    plain, calibrated = np.concatenate(errors).T
    assert (plain < 0).mean() > 0.1
    assert (calibrated < 0).mean() == pytest.approx(0.05, abs=0.01)
    assert pinball(calibrated, 0.05).mean() < 0.95 * pinball(plain, 0.05).mean()
