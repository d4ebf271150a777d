"""The sums behind each series' regression on the factors, and its noise's correlation.

A link joins an observation to the series' previous one. A bucket holds a series' links of one
length; a first observation is a link of length zero.
"""

import math

from fastmldfm.kernels.jit import Array, helper, kernel
from fastmldfm.kernels.measurement import Cells, Series, aggregated
from fastmldfm.kernels.skyline import Skyline, entry

_GRID, _REFINEMENTS = 10, 20
_TILE = 256


@helper
def _covariance(series: Series, i: int, t: int, c: int, s: int, d: int, matrix: Skyline) -> float:
    """Of series i's c-th aggregated factor at t with its d-th at s."""
    found, kind, r = 0.0, series.kind[i], series.n_factors
    for lag in range(series.n_weights[kind]):
        for other in range(series.n_weights[kind]):
            value = entry(
                matrix, (t - lag) * r + series.columns[i, c], (s - other) * r + series.columns[i, d]
            )
            found += series.weights[kind, lag] * series.weights[kind, other] * value
    return found


@helper
def _expect(
    series: Series, i: int, t: int, a: int, path: Array, covariance: Skyline, table: Array
) -> None:
    """E[xx'] for x = (1, factors at t, 1, factors at a). Its first row is E[x]."""
    half, k = len(table) // 2, series.n_columns[i]
    for p in range(2 * half):
        s, c = (t, p - 1) if p < half else (a, p - half - 1)
        table[0, p] = 1.0 if c < 0 else aggregated(series, i, c, s, path) if c < k else 0.0
    for p in range(1, 2 * half):
        s, c = (t, p - 1) if p < half else (a, p - half - 1)
        table[p, 0] = table[0, p]
        for q in range(1, p + 1):
            u, d = (t, q - 1) if q < half else (a, q - half - 1)
            value = table[0, p] * table[0, q]
            if 0 <= c < k and 0 <= d < k:
                value += _covariance(series, i, s, c, u, d, covariance)
            table[p, q] = table[q, p] = value


@kernel
def add_moments(
    start: int,
    stop: int,
    cells: Cells,
    series: Series,
    cohort: Array,
    bucket: Array,
    path: Array,
    covariance: Skyline,
    sums: tuple[Array, Array, Array],
    tables: Array,
    made: Array,
) -> None:
    """Add E[xx'], yE[x]' and yy' to each link's bucket, where y = (value at t, value at a).

    The series of a cohort have the same x, so ``tables[cohort, length]`` keeps E[xx'] for the
    period ``made[cohort, length]``. The last length is scratch for all longer links.
    """
    xx, yx, yy = sums
    size, longest = xx.shape[1], tables.shape[1] - 1
    # A tile's sums stay in the cache; each tile makes its tables again.
    n_series, tile = cells.values.shape[1], max(_TILE, 32 * len(tables))
    for first in range(0, n_series, tile):
        for t in range(start, stop):
            for i in range(first, min(first + tile, n_series)):
                now, n = cells.values[t, i], bucket[t, i]
                if math.isnan(now):
                    continue
                a = cells.before[t, i] if cells.before[t, i] >= 0 else t
                length = min(t - a, longest)
                table, then = tables[cohort[i], length], cells.values[a, i]
                if length == longest or made[cohort[i], length] != t:
                    _expect(series, i, t, a, path, covariance, table)
                    made[cohort[i], length] = t
                for p in range(size):
                    yx[n, 0, p] += now * table[0, p]
                    yx[n, 1, p] += then * table[0, p]
                    for q in range(size):
                        xx[n, p, q] += table[p, q]
                yy[n, 0, 0] += now * now
                yy[n, 0, 1] += now * then
                yy[n, 1, 0] += now * then
                yy[n, 1, 1] += then * then


@helper
def _deviance(ar: float, lengths: Array, counts: Array, products: Array) -> float:
    """−2 log likelihood with the variance profiled out, and the prior (1 − ρ²) on ρ."""
    squares, n, logs = 0.0, 0.0, -2.0 * math.log(1.0 - ar * ar)
    for b in range(len(lengths)):
        phi = ar ** lengths[b] if lengths[b] else 0.0
        share = 1.0 - phi * phi
        white = products[b, 0, 0] - 2.0 * phi * products[b, 0, 1] + phi * phi * products[b, 1, 1]
        squares += white / share
        n += counts[b]
        logs += counts[b] * math.log(share)
    return n * math.log(max(squares, 1e-12 * n)) + logs


@kernel
def best_correlations(
    starts: Array, lengths: Array, counts: Array, products: Array, most: float, ar: Array
) -> None:
    """Each series' likeliest ρ within ±``most``: a coarse grid, then ever finer steps."""
    for i in range(len(ar)):
        own = slice(starts[i], starts[i + 1])
        best, least, step = 0.0, math.inf, most / _GRID
        for round_ in range(_REFINEMENTS):
            middle, reach = best, 1 if round_ else _GRID
            # From above, so that a tie in sign goes to the positive value.
            for j in range(reach, -reach - 1, -1):
                trial = middle + j * step
                if abs(trial) <= most and (j or not round_):
                    value = _deviance(trial, lengths[own], counts[own], products[own])
                    if value < least:
                        best, least = trial, value
            step /= 2.0
        ar[i] = best
