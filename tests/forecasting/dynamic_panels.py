"""Panels from a known dynamic model, made without the library."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

SLOPES = np.array([[0.7, 0.0, 0.0], [0.3, 0.5, 0.0], [0.0, 0.0, -0.4]])


@dataclass
class Economy:
    """``truth`` has every value that is due; ``noise_ar`` is at each series' own frequency."""

    truth: pd.DataFrame
    groups: pd.Series
    factors: np.ndarray
    noise_ar: pd.Series

    def vintage(self, n_periods):
        """Half of the monthly series, and the quarterly ones, lack the last month."""
        known = self.truth.iloc[:n_periods].copy()
        known.iloc[-1, ::2] = known.iloc[-1, -2:] = np.nan
        return known


def autoregression(shocks, ar):
    for t in range(1, len(shocks)):
        shocks[t] += ar * shocks[t - 1]
    return shocks * np.sqrt(1 - ar**2)


def economy(n_periods=150, n_series=20, seed=0, second_lag=0.0, missing=0.0):
    """Two groups of monthly series, then a quarterly growth rate and a quarterly level."""
    rng, length = np.random.default_rng(seed), n_periods + 60
    factors = rng.normal(size=(length, 3))
    for t in range(2, length):
        factors[t] += SLOPES @ factors[t - 1] + second_lag * factors[t - 2]
    group, ar = np.arange(n_series) * 2 // n_series, rng.uniform(-0.4, 0.7, n_series + 2)
    values = factors[:, [0]] * rng.uniform(0.5, 1, n_series)
    values += factors[:, 1 + group] * rng.uniform(0.5, 1, n_series) * rng.choice([-1, 1], n_series)
    values += autoregression(rng.normal(size=values.shape), ar[:-2]) * rng.uniform(
        0.5, 1.5, n_series
    )
    values[rng.random(values.shape) < missing] = np.nan
    slow = np.full((length, 2), np.nan)
    for j, weights in enumerate(([1, 2, 3, 2, 1], [1, 1, 1])):
        summed = np.convolve(factors[:, 0] + 0.5 * factors[:, 1 + j], weights)[:length] / 3
        noise = autoregression(rng.normal(size=len(summed[2::3])), ar[j - 2])
        slow[2::3, j] = summed[2::3] + 0.5 * noise
        ar[j - 2] = np.corrcoef(noise[1:], noise[:-1])[0, 1]  # Few quarters: take it as drawn.
    names = [*(f"s{i}" for i in range(n_series)), "GDP", "survey"]
    time = pd.date_range("2000-01", periods=n_periods, freq="MS")
    table = np.hstack([values, slow])[60:] * rng.uniform(0.1, 10, len(names)) + 5
    groups = pd.Series(np.array(["A", "B"])[[*group, 0, 1]], names)
    return Economy(pd.DataFrame(table, time, names), groups, factors[60:], pd.Series(ar, names))
