"""Quantile regressions on plain arrays: exact solutions, held-out predictions, standard errors."""

import numpy as np
from scipy.linalg import hadamard, qr

from fastmldfm.core.errors import InputError
from fastmldfm.kernels.jit import Array
from fastmldfm.kernels.simplex import descend


def pinball(errors: Array, levels: Array | float) -> Array:
    """The loss that a quantile minimises, of outcomes less their quantiles."""
    return errors * (levels - (errors < 0))


def _typical_size(values: Array) -> float:
    """A spread that one wild value does not change, of values that are not all equal."""
    distances = np.abs(values - np.median(values))
    return float(np.median(distances[distances > 0]))


class Regressions:
    """Of ``y`` on ``x`` at several levels. The first column of ``x`` is ones, and none is idle."""

    def __init__(self, x: Array, y: Array, levels: Array) -> None:
        self.x, self.y, self.levels = x, y, levels
        n, k = x.shape
        axes = qr(x, mode="economic")[0]
        self._axes = np.ascontiguousarray(axes.T * np.sqrt(n))
        # Tied values could make the simplex circle. This nudge only picks among their vertices:
        # the coefficients come from the values as they are.
        nudge = 1e-9 * np.random.default_rng(0).random(n)
        self._nudged = (y - np.median(y)) / _typical_size(y) + nudge
        self._scratch = np.empty((4, n)), np.empty(n, np.intp)
        start = qr(self._axes, mode="r", pivoting=True)[1][:k].astype(np.intp)
        self._bases = self._solve(np.tile(start, (len(levels), 1)), np.ones((1, n)))[0]
        self.coefficients = self._through(self._bases)

    def _solve(self, starts: Array, samples: Array) -> Array:
        """The best basis by (sample, level), where a sample is 1 for each observation in it."""
        bases = np.tile(starts, (len(samples), 1, 1))
        inverses = np.linalg.inv(self._axes.T[starts].swapaxes(1, 2))
        for used, own in zip(samples, bases, strict=True):
            for level, basis, inverse in zip(self.levels, own, inverses.copy(), strict=True):
                if not descend(
                    self._axes, self._nudged, used, level, basis, inverse, *self._scratch
                ):
                    raise InputError(
                        f"Rounding keeps the regression at the quantile {level:g} from its "
                        "solution. Look for wild values in the target, or use fewer lags."
                    )
        return bases

    def _through(self, bases: Array) -> Array:
        return np.linalg.solve(self.x[bases], self.y[bases][..., None])[..., 0]

    def held_out(self, folds: Array, samples: Array) -> Array:
        """Predictions by (observation, level), each from the sample of the observation's fold."""
        coefficients = self._through(self._solve(self._bases, samples))
        predictions = np.empty((len(self.y), len(self.levels)))
        for fold, own in enumerate(coefficients):
            predictions[folds == fold] = self.x[folds == fold] @ own.T
        return predictions

    def standard_errors(self, horizon: int) -> Array:
        """By (level, term), from balanced halves of the sample (McCarthy 1969).

        A half's estimate strays from the whole's about as far as that strays from the truth. Halves
        are made of blocks that are long enough to keep overlapping outcomes together. A formula
        would need the density at the quantile, which a tail has too few points to estimate.
        """
        n = len(self.y)
        count = next((x for x in (32, 16) if x * (2 * horizon - 1) <= n), 8)
        halves = (hadamard(count)[1:, np.arange(n) * count // n] > 0).astype(float, order="C")
        strays = self._through(self._solve(self._bases, halves)) - self.coefficients
        return np.hypot.reduce(strays, axis=0) / np.sqrt(len(halves))
