"""A window of returns, standardised, with its wildest values cut back."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas

from fastmldfm.kernels.jit import Array

LEAST_RETURNS = 5
# In mean absolute deviations of the series, times the period's own: about 6.4 standard deviations.
_WILD = 8.0
# A period's scale counts a cell up to this size, and leans on so many cells of size one.
_LARGEST_CELL, _USUAL_CELLS = 5.0, 10
_MOST_ROUNDS = 50
_IN_CACHE = 2**15


def strips(table: Array) -> list[slice]:
    """Runs of rows whose temporaries stay in the processor's cache."""
    height = max(_IN_CACHE // table.shape[1], 1)
    return [slice(top, top + height) for top in range(0, len(table), height)]


def has_history(returns: Array) -> Array:
    """Which rows have enough returns, and vary by more than rounding."""
    high, low = np.fmax.reduce(returns, 1), np.fmin.reduce(returns, 1)
    counts = returns.shape[1] - np.count_nonzero(np.isnan(returns), 1)
    return (counts >= LEAST_RETURNS) & (high - low > 1e-12 * np.abs(high))


@dataclass(frozen=True)
class Cells:
    """Values by (series, time) in C order, zero in the gaps. With none, ``seen`` is None."""

    values: Array
    seen: Array | None

    def take(self, series: Array) -> "Cells":
        """A copy of some rows."""
        seen = None if self.seen is None else self.seen[series]
        return Cells(self.values[series], None if seen is None or seen.all() else seen)

    def weight(self, weights: Array) -> Array:
        """For each series, the sum of ``weights`` over the periods that it has."""
        if self.seen is None:
            return np.full((len(self.values), *weights.shape[1:]), weights.sum(0))
        return self.seen @ weights

    def crowd(self, weights: Array) -> Array:
        """For each period, the sum of ``weights`` over the series that it has."""
        if self.seen is None:
            return np.full(self.values.shape[1], weights.sum())
        return weights @ self.seen

    def mean_square(self, weights: Array) -> Array:
        """Of each series, weighted over its periods."""
        sums = [np.square(self.values[rows]) @ weights for rows in strips(self.values)]
        return np.concatenate(sums) / self.weight(weights)

    def subtract(self, loadings: Array, path: Array) -> None:
        """Take the outer product from the observed cells, in place."""
        blas.dger(-1.0, path, loadings, a=self.values.T, overwrite_a=True)
        if self.seen is not None:
            np.multiply(self.values, self.seen, self.values)

    def centre(self, weights: Array) -> None:
        """Take off each series' weighted mean, in place."""
        self.subtract(self.values @ weights / self.weight(weights), np.ones(len(weights)))

    def restandardise(self) -> Array:
        """Centre and scale to a mean absolute deviation of one, in place; return the divisors."""
        ones = np.ones(self.values.shape[1])
        self.centre(ones)
        sums = [np.abs(self.values[rows]) @ ones for rows in strips(self.values)]
        scale = np.concatenate(sums) / self.weight(ones)
        np.divide(self.values, scale[:, None], self.values)
        return scale

    def period_scale(self) -> Array:
        """The typical size of each period's standardised values."""
        sizes = (np.abs(self.values[rows]).clip(0, _LARGEST_CELL) for rows in strips(self.values))
        sums = sum(strip.sum(0) for strip in sizes)
        return (sums + _USUAL_CELLS) / (self.crowd(np.ones(len(self.values))) + _USUAL_CELLS)


def standardised(returns: Array) -> tuple[Cells, Array]:
    """Rows with a history, in units of their mean absolute deviation, and those units.

    A wild value inflates its own yardstick, so cutting it back takes several rounds.
    """
    gaps = np.isnan(returns)
    cells = Cells(np.array(returns, order="C"), 1.0 - gaps if gaps.any() else None)
    cells.values[gaps] = 0.0
    scale = cells.restandardise()
    limit = _WILD * np.maximum(cells.period_scale(), 1.0)
    beyond = [(np.abs(cells.values[rows]) > limit).any(1) for rows in strips(returns)]
    wild = np.flatnonzero(np.concatenate(beyond))
    for _ in range(_MOST_ROUNDS):
        if not len(wild):
            break
        rows = cells.take(wild)
        np.clip(rows.values, -limit, limit, rows.values)
        change = rows.restandardise()
        cells.values[wild], scale[wild] = rows.values, scale[wild] * change
        wild = wild[change < 0.95]
    return cells, scale
