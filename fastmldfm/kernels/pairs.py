"""Pairs of series whose covariance passes a threshold, found tile by tile.

With S = Σ e_i e_j and M = Σ e_i² e_j² over n shared periods, |σ| ≥ c √θ is the same as
S² ≥ bar[n] M, with bar[n] = n c² / (1 + c²). Int16 products screen the pairs against bounds
that allow for every rounding error, and the survivors are decided in float64, so the screen
changes the speed and never the result.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import prange

from fastmldfm.kernels.claim import claim
from fastmldfm.kernels.jit import LANES, Array, Index, helper, kernel, parallel, stage
from fastmldfm.kernels.products import dot
from fastmldfm.kernels.rounded import HEIGHT, LENGTH, Rounded, multiply, put_row
from fastmldfm.kernels.simd import add, fma, load, mul, splat, total

# Far more than the relative error of the float arithmetic in the screen.
_SLACK = 1e-5


class Exact(NamedTuple):
    """Series in rows, and the bar that their pairs must pass.

    ``mask`` has no rows for a complete panel. Unless ``studentised``, M is taken to be one; the
    rows then have unit length, and no gaps.
    """

    rows: Array
    mask: Array
    counts: Array
    bar: Array
    studentised: bool


class Found(NamedTuple):
    """For each tile: how many pairs passed, their series ``(i, j)``, and their S, M and n.

    The rest is scratch. Each worker has the ``products`` of a few rows, and a flag for each
    column, as bytes and as 64-bit words.
    """

    sizes: Array
    series: Array
    sums: Array
    products: Array
    by_pair: Array
    by_eight: Array
    next_tile: Array


@kernel
def round_rows(rows: Array, stride: int, units: Rounded, squares: Rounded, vector: Array) -> None:
    """Fill ``units``, and ``squares`` with each ``stride``-th square of a row at unit length.

    The products of those bound M from below. ``vector`` is scratch, and zero.
    """
    for i in range(len(rows)):
        row = rows[i]
        put_row(row, i, units)
        if len(vector) and units.steps[i] > 0.0:
            scale = 1.0 / (LENGTH * units.steps[i])
            for t in range((len(row) + stride - 1) // stride):
                vector[t] = (row[t * stride] * scale) ** 2
            put_row(vector, i, squares)


@helper
def _exact_sums(x: Array, y: Array) -> tuple[float, float]:
    first = second = other_first = other_second = splat(0.0)
    for t in range(0, len(x), 2 * LANES):
        product = mul(load(x, t), load(y, t))
        first, second = add(first, product), fma(product, product, second)
        if t + LANES < len(x):
            product = mul(load(x, t + LANES), load(y, t + LANES))
            other_first = add(other_first, product)
            other_second = fma(product, product, other_second)
    return total(add(first, other_first)), total(add(second, other_second))


@helper
def _flag(
    sums: Array, bounds: Array, steps: Array, margin: float, line: tuple[float, float], flags: Array
) -> None:
    """Mark where (|S| + ``margin``)² may reach ``line[0]`` M + ``line[1]``. This vectorises."""
    for b in range(len(steps)):
        reach = abs(float(sums[b])) + margin
        flags[b] = reach * reach >= line[0] * steps[b] * bounds[b] + line[1]


@stage
def _decide(
    exact: Exact, i: int, j: int, reach: float, bound: float, found: Found, tile: int
) -> None:
    """Record the pair if it passes. Its S² is at most ``reach``, on the scale of M's ``bound``."""
    rows, mask, bar = exact.rows, exact.mask, exact.bar
    n = int(dot(mask[i], mask[j])) if len(mask) else len(bar) - 1
    if n >= 2 and reach >= bar[n] * bound:
        first, second = _exact_sums(rows[i], rows[j])
        if first != 0.0 and first**2 >= bar[n] * (second if exact.studentised else 1.0):
            place = found.sizes[tile]
            series, sums = found.series[tile, place], found.sums[tile, place]
            series[0], series[1], sums[0], sums[1], sums[2] = i, j, first, second, n
            found.sizes[tile] += 1


@kernel
def find_pairs(
    worker: Index,
    _n_workers: int,
    exact: Exact,
    units: Rounded,
    squares: Rounded,
    corners: Array,
    found: Found,
) -> None:
    """Find the pairs ``i > j`` in the square tiles that start at ``corners``."""
    counts, bar, studentised = exact.counts, exact.bar, exact.studentised
    sums, bounds = found.products[worker, 0], found.products[worker, 1]
    by_pair, by_eight, side = found.by_pair[worker], found.by_eight[worker], sums.shape[1]
    # A rounded row is within √T steps of the true one, and no longer.
    n_periods, unit = len(bar) - 1, LENGTH**4 * (1.0 - _SLACK)
    margin = 2.0 * LENGTH * math.sqrt(n_periods) * (1.0 + _SLACK)
    for _ in range(len(corners)):
        tile = claim(found.next_tile)
        if tile >= len(corners):
            break
        top, left, shortest = corners[tile, 0], corners[tile, 1], n_periods
        for j in range(left, min(left + side, len(counts))):
            shortest = min(shortest, counts[j])
        for i in range(top, min(top + side, len(counts))):
            a, width = i % HEIGHT, min(side, i - left)
            if a == 0:
                multiply(units, i, left, min(side, i + HEIGHT - left), sums)
                multiply(squares, i, left, min(side, i + HEIGHT - left) * studentised, bounds)
            least, weight = bar[max(counts[i] + shortest - n_periods, 2)], unit * squares.steps[i]
            steps, line = (
                squares.steps[left:][:width],
                (least * weight, least * unit * (not studentised)),
            )
            _flag(sums[a], bounds[a], steps, margin, line, by_pair)
            for eight in range((width + 7) // 8):
                for b in range(8 * eight, min(8 * eight + 8, width) * (by_eight[eight] != 0)):
                    if by_pair[b]:
                        reach = (abs(float(sums[a, b])) + margin) ** 2
                        _decide(
                            exact, i, left + b, reach, weight * steps[b] * bounds[a, b], found, tile
                        )


@parallel
def find_pairs_parallel(
    n_workers: int, exact: Exact, units: Rounded, squares: Rounded, corners: Array, found: Found
) -> None:
    """Share the tiles of :func:`find_pairs` among threads."""
    for worker in prange(n_workers):
        find_pairs(np.intp(worker), n_workers, exact, units, squares, corners, found)
