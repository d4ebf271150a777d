"""Out-of-sample risk of minimum-variance portfolios, under three covariance estimates.

Needs scikit-learn.
"""

import warnings

import numpy as np
import xarray as xr
from sklearn.covariance import LedoitWolf

import fastmldfm as fm


def risks(panel: xr.DataArray, window: int, step: int) -> dict[str, float]:
    """Estimate on a rolling window, hold the weights for a step, and pool the returns."""
    returns: dict[str, list[np.ndarray]] = {}
    for end in range(window, panel.sizes["time"] - step + 1, step):
        past, future = panel[end - window : end], panel[end : end + step].values
        result, ones = fm.fit(past, "group"), np.ones(panel.sizes["series"])
        directions = {
            "fastmldfm, hard": fm.factor_covariance(result).solve(ones),
            "fastmldfm, soft": fm.factor_covariance(result, threshold=1, rule="soft").solve(ones),
            "Ledoit-Wolf": LedoitWolf().fit(past.values).precision_ @ ones,
            "sample": np.linalg.pinv(np.cov(past.values.T), hermitian=True) @ ones,
        }
        for name, direction in directions.items():
            returns.setdefault(name, []).append(future @ direction / direction.sum())
    return {name: float(np.concatenate(parts).std()) for name, parts in returns.items()}


# Repairs and weak factors are expected in short windows.
warnings.simplefilter("ignore", fm.DataWarning)
design = fm.Design([100] * 5, 1000, True, 0.3, noise_df=6, strengths=[280] + [20] * 5)
for title, panel, window, step in (
    ("500 simulated series, windows of 250", fm.simulate(design)["panel"], 250, 250),
    ("87 industries' employment growth, windows of 120", fm.datasets.us_employment(), 120, 12),
):
    print(f"{title}: standard deviation out of sample")
    for name, risk in risks(panel, window, step).items():
        print(f"  {name:16} {risk:.3f}")
