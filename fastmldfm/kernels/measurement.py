"""How series with AR(1) noise and any gaps bear on the path of the factors, and back.

Subtracting ρ^d times a series' previous observation, d periods back, leaves white noise. So each
observed cell is one independent equation in the factors of two dates, and the noise needs no
states. Factor ``a`` of period ``t`` is entry ``t * n_factors + a`` of the path.
"""

import math
from typing import NamedTuple

from fastmldfm.kernels.jit import Array, helper, kernel
from fastmldfm.kernels.skyline import Skyline, entry

# A correlation of the noise below this counts as zero, which bounds the reach of a long gap.
NEGLIGIBLE = 1e-9


class Series(NamedTuple):
    """Series i is Σ_l ``weights[kind[i], l]`` λ_i'f_{t−l}, plus noise.

    Its ``n_columns[i]`` loadings belong to the rising factors ``columns[i]``. Its noise has its
    ``variance``, and the correlation ``ar[i]`` across ``span[i]`` periods. As evidence on the
    factors, it counts as if its variance were ``pooled``.
    """

    loadings: Array
    columns: Array
    n_columns: Array
    kind: Array
    weights: Array
    n_weights: Array
    span: Array
    ar: Array
    variance: Array
    pooled: Array
    n_factors: int


class Cells(NamedTuple):
    """Values by (time, series), and each cell's nearest other observed periods, or −1."""

    values: Array
    before: Array
    after: Array


@helper
def _correlation(ar: float, span: int, distance: int) -> float:
    """Between a slow series' own dates, only positive correlation carries over."""
    if distance == span:
        return ar
    if ar <= 0.0 and distance % span:
        return 0.0
    found = math.pow(ar, distance / span)
    return found if abs(found) > NEGLIGIBLE else 0.0


@helper
def _bridge(ar: float, span: int, a: int, t: int, b: int) -> tuple[float, float, float]:
    """Weights of the noise at a and at b in that at t, and the share of variance left."""
    back = _correlation(ar, span, t - a) if a >= 0 else 0.0
    if b < 0:
        return back, 0.0, 1.0 - back * back
    ahead = _correlation(ar, span, b - t)
    across = back * ahead
    alpha = (back - ahead * across) / (1.0 - across * across)
    beta = (ahead - back * across) / (1.0 - across * across)
    return alpha, beta, 1.0 - alpha * back - beta * ahead


@helper
def _append(series: Series, i: int, t: int, scale: float, index: Array, row: Array, n: int) -> int:
    """Add ``scale`` times series i's common part at t to a sparse row of n terms."""
    if scale == 0.0:
        return n
    kind = series.kind[i]
    for lag in range(series.n_weights[kind]):
        for c in range(series.n_columns[i]):
            index[n] = (t - lag) * series.n_factors + series.columns[i, c]
            row[n] = scale * series.weights[kind, lag] * series.loadings[i, c]
            n += 1
    return n


@helper
def _equation(
    cells: Cells, series: Series, t: int, i: int, index: Array, row: Array
) -> tuple[int, float, float, float]:
    """Cell (t, i) less α and β times its neighbours, as n terms in the path.

    Last comes the share of the noise's variance that is left. An observed cell looks back only, so
    that the equations of a series are independent.
    """
    a, b = cells.before[t, i], cells.after[t, i] if math.isnan(cells.values[t, i]) else -1
    alpha, beta, share = _bridge(series.ar[i], series.span[i], a, t, b)
    n = _append(series, i, t, 1.0, index, row, 0)
    n = _append(series, i, a, -alpha, index, row, n)
    n = _append(series, i, b, -beta, index, row, n)
    return n, alpha, beta, share


@kernel
def equation(
    cells: Cells, series: Series, t: int, i: int, index: Array, row: Array
) -> tuple[int, float, float, float]:
    """One cell's terms, the weights of its neighbours, and the share of variance left."""
    return _equation(cells, series, t, i, index, row)


@kernel
def widen(
    start: int, cells: Cells, series: Series, gaps: bool, first: Array, index: Array, row: Array
) -> None:
    """Lower ``first`` to hold the equations of the observed cells, or else of the gaps."""
    for t in range(start, len(cells.values)):
        for i in range(cells.values.shape[1]):
            # The factors' own law of motion already ties each period to the one before.
            plain = series.span[i] == 1 and cells.before[t, i] == t - 1 and not gaps
            if plain or math.isnan(cells.values[t, i]) != gaps:
                continue
            n, least = _equation(cells, series, t, i, index, row)[0], len(first)
            for p in range(n):
                least = min(least, index[p])
            for p in range(n):
                first[index[p]] = min(first[index[p]], least)


@kernel
def add_information(
    start: int,
    stop: int,
    cells: Cells,
    series: Series,
    precision: Skyline,
    information: Array,
    index: Array,
    row: Array,
) -> None:
    """Add each observed cell's hh'/v to the precision, and its hy/v to the information."""
    values, base, r = precision.values, precision.base, series.n_factors
    loadings, columns = series.loadings, series.columns
    for t in range(start, stop):
        for i in range(cells.values.shape[1]):
            y, a = cells.values[t, i], cells.before[t, i]
            if math.isnan(y):
                continue
            alpha, _, share = _bridge(series.ar[i], series.span[i], a, t, -1)
            inverse = 1.0 / (share * series.pooled[i])
            if alpha != 0.0:
                y -= alpha * cells.values[a, i]
            if series.span[i] > 1 or alpha == 0.0:
                n = _equation(cells, series, t, i, index, row)[0]
                for p in range(n):
                    information[index[p]] += row[p] * inverse * y
                    for q in range(n):
                        if index[q] <= index[p]:
                            values[base[index[p]] + index[q]] += row[p] * inverse * row[q]
                continue
            # The same sums for an ordinary cell, in a fraction of the time.
            for p in range(series.n_columns[i]):
                now, then = t * r + columns[i, p], a * r + columns[i, p]
                weight = loadings[i, p] * inverse
                information[now] += weight * y
                information[then] -= alpha * weight * y
                for q in range(series.n_columns[i]):
                    product = weight * loadings[i, q]
                    values[base[now] + a * r + columns[i, q]] -= alpha * product
                    if q <= p:
                        values[base[now] + t * r + columns[i, q]] += product
                        values[base[then] + a * r + columns[i, q]] += alpha * alpha * product


@kernel
def pull_back(
    cells: Cells, series: Series, path: Array, weights: Array, index: Array, row: Array
) -> None:
    """Add to ``weights`` the derivative of ``path @ information`` in each observed cell."""
    for t in range(len(cells.values)):
        for i in range(cells.values.shape[1]):
            if not math.isnan(cells.values[t, i]):
                n, alpha, _, share = _equation(cells, series, t, i, index, row)
                weight = 0.0
                for p in range(n):
                    weight += row[p] * path[index[p]]
                weight /= share * series.pooled[i]
                weights[t, i] += weight
                if alpha != 0.0:
                    weights[cells.before[t, i], i] -= alpha * weight


@helper
def aggregated(series: Series, i: int, c: int, t: int, path: Array) -> float:
    """Series i's c-th factor, weighted over the periods up to t as the series is."""
    found, kind = 0.0, series.kind[i]
    for lag in range(series.n_weights[kind]):
        at = (t - lag) * series.n_factors + series.columns[i, c]
        found += series.weights[kind, lag] * path[at]
    return found


@helper
def _parameter_variance(
    cells: Cells, series: Series, t: int, i: int, path: Array, errors: Array, slope: Array
) -> float:
    """By the delta method, from the covariance of the series' (intercept, loadings, ρ)."""
    a, b, k = cells.before[t, i], cells.after[t, i], series.n_columns[i]
    alpha, beta, _ = _bridge(series.ar[i], series.span[i], a, t, b)
    # The weights are far from linear in ρ, so move it by a whole standard error.
    moved = series.ar[i] - math.copysign(math.sqrt(errors[i, -1, -1]), series.ar[i])
    other_alpha, other_beta, _ = _bridge(moved, series.span[i], a, t, b)
    slope[0], by_ar = 1.0 - alpha - beta, 0.0
    for c in range(k):
        slope[1 + c] = aggregated(series, i, c, t, path)
    for s, weight, other in ((a, alpha, other_alpha), (b, beta, other_beta)):
        if s >= 0:
            noise = cells.values[s, i]
            for c in range(k):
                factor = aggregated(series, i, c, s, path)
                slope[1 + c] -= weight * factor
                noise -= series.loadings[i, c] * factor
            by_ar += (other - weight) * noise
    found = by_ar * by_ar
    for p in range(k + 1):
        for q in range(k + 1):
            found += slope[p] * errors[i, p, q] * slope[q]
    return found


@kernel
def fill_gaps(
    start: int,
    stop: int,
    cells: Cells,
    series: Series,
    path: Array,
    covariance: Skyline,
    errors: Array,
    out: Array,
    index: Array,
    row: Array,
) -> None:
    """Write each gap's conditional mean to ``out[0]``, and its variance to ``out[1]``."""
    for t in range(start, stop):
        for i in range(cells.values.shape[1]):
            if not math.isnan(cells.values[t, i]):
                continue
            n, alpha, beta, share = _equation(cells, series, t, i, index, row)
            variance = share * series.variance[i]
            mean = alpha * cells.values[cells.before[t, i], i] if alpha != 0.0 else 0.0
            if beta != 0.0:
                mean += beta * cells.values[cells.after[t, i], i]
            for p in range(n):
                mean += row[p] * path[index[p]]
                for q in range(n):
                    variance += row[p] * row[q] * entry(covariance, index[p], index[q])
            out[0, t, i] = mean
            out[1, t, i] = variance + _parameter_variance(cells, series, t, i, path, errors, row)
