import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter

from fastmldfm.backtesting import scores
from fastmldfm.backtesting.own_history import autoregression


@pytest.mark.parametrize("horizon", [1, 6])
def test_the_tests_keep_their_size_when_forecasts_overlap(horizon):
    shocks, ticks = np.random.default_rng(0).normal(size=(150, 120 + horizon)), np.arange(120)
    errors = lfilter(np.ones(horizon) / np.sqrt(horizon), 1, shocks)[:, horizon:]

    def rejections(shift):
        pvalues = [
            (
                scores.breach_pvalue(x < stats.norm.ppf(0.1), 0.1, ticks, horizon),
                scores.uniform_pvalue(stats.norm.cdf(x), ticks, horizon),
                scores.equal_loss_pvalue(x, horizon - 1),
            )
            for x in errors[: 20 if shift else None] - shift
        ]
        return (np.array(pvalues) < 0.05).mean(0)

    assert (rejections(0) < 0.1).all()
    assert (rejections(1.5) > 0.9).all()


def test_the_benchmark_is_least_squares_at_the_series_own_frequency():
    y = 5 + lfilter([1], [1, -0.5, 0.4], np.random.default_rng(1).normal(size=400))
    x = np.column_stack([np.ones(388), y[11:-1], y[10:-2]])
    slopes = np.linalg.lstsq(x, y[12:], rcond=None)[0]
    first = slopes @ [1, y[-1], y[-2]]
    second = slopes @ [1, first, y[-1]]
    assert autoregression(y, 400) == pytest.approx(first)
    spaced = np.full(1202, np.nan)
    spaced[2:1200:3] = y
    assert autoregression(spaced, 1205) == pytest.approx(second)


def test_the_benchmark_of_a_thin_history():
    assert np.isnan(autoregression(np.full(5, np.nan), 6))
    assert autoregression(np.array([np.nan, 2.0, 2.0]), 4) == 2
    assert autoregression(np.array([1.0, 3.0, np.nan, 2.0]), 5) == pytest.approx(2)
