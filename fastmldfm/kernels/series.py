"""Passes over single series: standardising them, and regressing them on their factors."""

import math

from fastmldfm.kernels.jit import Array, helper, kernel
from fastmldfm.kernels.products import add_product, add_scaled, dot, fill, set_product, set_scaled
from fastmldfm.kernels.solve import SINGULAR, invert


@kernel
def standardise(
    rows: Array, mask: Array, center: bool, scale: bool, means: Array, deviations: Array
) -> None:
    """Centre and scale each row in place over its observed cells, with divisor count − 1.

    ``mask`` has a row for each series, or one row for all. ``means`` and ``deviations`` receive
    the statistics whether or not they are applied; ``deviations`` holds each row's largest
    magnitude on entry, by which the sums avoid overflow.
    """
    for i in range(len(rows)):
        row, seen = rows[i], mask[i % len(mask)]
        count = dot(seen, seen)
        unit = math.ldexp(1.0, max(math.frexp(deviations[i])[1] - 1, -1000))
        set_scaled(row, 1.0 / unit, row)
        mean = dot(row, seen) / count
        add_scaled(row, -mean, seen)
        deviation = math.sqrt(dot(row, row) / (count - 1.0))
        if not center:
            add_scaled(row, mean, seen)
        set_scaled(row, 1.0 / deviation if scale else unit, row)
        means[i], deviations[i] = mean * unit, deviation * unit


@helper
def _invert_moments(
    factors: Array, columns: Array, seen: Array, vector: Array, square: Array
) -> bool:
    """``square`` becomes (F'F)⁻¹ over the observed periods."""
    for a in range(len(columns)):
        set_product(vector, factors[columns[a]], seen)
        for b in range(a + 1):
            square[a, b] = square[b, a] = dot(vector, factors[columns[b]])
    return invert(square, len(columns), SINGULAR)


@kernel
def regress(
    rows: Array,
    mask: Array,
    members: Array,
    factors: Array,
    columns: Array,
    loadings: Array,
    squares: Array,
    vector: Array,
    square: Array,
) -> int:
    """Replace the rows of one group by their residuals on ``factors[columns]``.

    Fills ``loadings`` and ``squares``, each series' total and residual sums of squares. Returns
    a series over whose periods the factors are collinear, or -1.
    """
    for j in range(len(members)):
        i = members[j]
        row, seen = rows[i], mask[i % len(mask)]
        if (j == 0 or len(mask) > 1) and not _invert_moments(
            factors, columns, seen, vector, square
        ):
            return int(i)
        squares[0, i] = dot(row, row)
        for b in range(len(columns)):
            moment = dot(row, factors[columns[b]])
            for a in range(len(columns)):
                loadings[i, columns[a]] += square[a, b] * moment
        for a in range(len(columns)):
            add_product(row, -loadings[i, columns[a]], factors[columns[a]], seen)
        squares[1, i] = dot(row, row)
    return -1


@kernel
def newey_west(
    residuals: Array,
    mask: Array,
    members: Array,
    factors: Array,
    columns: Array,
    n_lags: int,
    variances: Array,
    vector: Array,
    square: Array,
) -> None:
    """Bartlett-weighted variance of each loading of one group: (F'F)⁻¹ Ω_i (F'F)⁻¹.

    ``vector`` is scratch with ``n_lags`` zeros, or more, after a row's length.
    """
    width = residuals.shape[1]
    score = vector[:width]
    for j in range(len(members)):
        i = members[j]
        if j == 0 or len(mask) > 1:
            _invert_moments(factors, columns, mask[i % len(mask)], score, square)
        for a in range(len(columns)):
            fill(score, 0.0)
            for b in range(len(columns)):
                add_product(score, square[a, b], factors[columns[b]], residuals[i])
            variance = dot(score, score)
            for lag in range(1, n_lags + 1):
                weight = 2.0 * (1.0 - lag / (n_lags + 1.0))
                variance += weight * dot(score, vector[lag : lag + width])
            variances[i, columns[a]] = variance


@kernel
def lagged_products(
    residuals: Array, regressors: Array, weights: Array, sums: Array, scores: Array, vector: Array
) -> None:
    """``sums[i]`` = Σ_l ``weights[l]`` Σ_t s_t s_{t+l}', for the scores s_t = e_it x_t.

    ``scores`` is scratch by regressor, with a zero for each lag after a row's length.
    """
    width = residuals.shape[1]
    for i in range(len(residuals)):
        for a in range(len(regressors)):
            set_product(scores[a, :width], regressors[a], residuals[i])
        for b in range(len(regressors)):
            fill(vector, 0.0)
            for lag in range(len(weights)):
                add_scaled(vector, weights[lag], scores[b, lag : lag + width])
            for a in range(len(regressors)):
                sums[i, a, b] = dot(scores[a, :width], vector)
