"""The five MSE estimators on plain arrays, each part computed once."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fastmldfm.core.errors import number_between, whole_number
from fastmldfm.core.estimate import Estimate
from fastmldfm.core.lazy import lazy
from fastmldfm.covariance.threshold import check_threshold
from fastmldfm.inference.calibrated import Calibration
from fastmldfm.inference.sandwich import Sandwich, Variance, symmetric
from fastmldfm.inference.subsample import Subsampled, subsample_term
from fastmldfm.kernels.jit import Array

METHODS = ("calibrated", "hr", "hrs", "fpr", "fprs")
SUBSAMPLED = ("hrs", "fprs")


@dataclass(frozen=True)
class Options:
    """The settings that the methods share."""

    level: float
    threshold: str | float
    n_subsamples: int
    fraction: float

    @classmethod
    def checked(cls, level: Any, threshold: Any, n_subsamples: Any, fraction: Any) -> "Options":
        """Validate users' arguments."""
        return cls(
            number_between(level, "level", 0, 1),
            check_threshold(threshold),
            whole_number(n_subsamples, "n_subsamples", 1),
            number_between(fraction, "fraction", 0, 1),
        )


def mse_bytes(method: str, n_periods: int, n_series: int, r: int) -> float:
    """The most memory that a method takes."""
    cells = 5 * n_periods * r * r + n_series * (3 * n_periods + 6 * r)
    if method != "hr":
        cells += 5 * n_series * n_periods
    if method == "calibrated":
        cells += 5 * n_periods * r * (r + 80) + 2 * n_series * r
    return 8.0 * cells


class Estimators:
    """Every method's MSE for one fit."""

    def __init__(self, estimate: Estimate, options: Options, seed: Any) -> None:
        self.estimate, self.options, self.seed = estimate, options, seed
        self.sandwich = Sandwich(estimate)

    @lazy
    def hr(self) -> Variance:
        """Robust to heteroscedasticity."""
        return self.sandwich.hr()

    @lazy
    def fpr(self) -> Variance:
        """Robust to correlation between series too."""
        return self.sandwich.fpr(self.options.threshold)

    @lazy
    def calibrated(self) -> Calibration:
        """Corrected for turbulent periods, left-out factors, and the noise that loadings absorb."""
        return Calibration(self.sandwich, self.options.threshold)

    @lazy
    def subsampled(self) -> Subsampled:
        """What ``hrs`` and ``fprs`` add."""
        rng = np.random.default_rng(self.seed)
        return subsample_term(self.estimate, self.options.n_subsamples, self.options.fraction, rng)

    def variance(self, method: str) -> Variance:
        """A method's estimate before any subsampling."""
        if method == "calibrated":
            mse = self.calibrated.parts.mse
            return Variance(mse, np.zeros(len(mse), bool))
        return self.hr if method.startswith("hr") else self.fpr

    def mse(self, method: str) -> Array:
        """By (time, factor, factor), with NaN where a factor is unknown."""
        matrices, known = self.variance(method).matrices, self.estimate.known.T
        if method in SUBSAMPLED:
            matrices = matrices + symmetric(self.subsampled.term)
        if known.all() and len(matrices) == len(known):
            return matrices
        return np.where(known[:, :, None] & known[:, None, :], matrices, np.nan)
