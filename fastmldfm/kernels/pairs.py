"""Pairs of series whose covariance passes a threshold, found tile by tile.

With S = Σ e_i e_j and M = Σ e_i² e_j² over n shared periods, |σ| ≥ c √θ is the same as
S² ≥ bar[n] M, with bar[n] = n c² / (1 + c²). Float32 products screen the pairs against bounds
that allow for every rounding error, and the survivors are decided in float64, so the screen
changes the speed and never the result.
"""

from typing import NamedTuple

import numpy as np
from numba import prange

from fastmldfm.kernels.jit import LANES, Array, Index, blas_kernel, helper, parallel
from fastmldfm.kernels.products import dot
from fastmldfm.kernels.simd import add, fma, load, mul, splat, total


class Screen(NamedTuple):
    """Series in rows, exact and as float32, and the bar that their pairs must pass.

    ``units`` are the rows at unit length. ``squares`` are their squares over a subset of the
    periods, whose products bound M from below; with no columns, M is taken to be one, and there
    must be no gaps. ``mask`` has no rows for a complete panel.
    """

    rows: Array
    mask: Array
    counts: Array
    units: Array
    squares: Array
    bar: Array


class Found(NamedTuple):
    """For each tile: how many pairs passed, their series ``(i, j)``, and their S, M and n.

    ``flags`` is scratch: for each worker, a byte for each column of a tile, as 64-bit words.
    """

    sizes: Array
    series: Array
    sums: Array
    flags: Array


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
    sums: Array, bounds: Array, margin: float, slope: float, level: float, flags: Array
) -> None:
    """Mark where (|S| + ``margin``)² may reach ``slope`` M + ``level``; this loop vectorises."""
    for b in range(len(sums)):
        reach = abs(sums[b]) + margin
        flags[b] = reach * reach >= slope * bounds[b] + level


@helper
def _decide_tile(
    screen: Screen,
    corner: Array,
    products: tuple[Array, Array],
    flags: tuple[Array, Array],
    series: Array,
    out: Array,
) -> int:
    rows, mask, counts, bar = screen.rows, screen.mask, screen.counts, screen.bar
    (sums, bounds), (by_pair, by_eight), top, left = products, flags, corner[0], corner[1]
    n_periods, studentised, size = len(bar) - 1, screen.squares.shape[1] > 0, 0
    # Twice the worst relative error of a float32 dot product of this length.
    margin, shortest = (n_periods + 8) * 2.0**-23, n_periods
    for b in range(sums.shape[1]):
        shortest = min(shortest, counts[left + b])
    for a in range(sums.shape[0]):
        i, width = top + a, min(sums.shape[1], top + a - left)
        least = bar[max(counts[i] + shortest - n_periods, 2)] * (1.0 - margin)
        _flag(sums[a], bounds[a], margin, least * studentised, least * (not studentised), by_pair)
        for eight in range((width + 7) // 8):
            if not by_eight[eight]:
                continue
            for b in range(8 * eight, min(8 * eight + 8, width)):
                j = left + b
                if not by_pair[b]:
                    continue
                n = int(dot(mask[i], mask[j])) if len(mask) else n_periods
                if (
                    len(mask)
                    and (abs(sums[a, b]) + margin) ** 2 < bar[n] * (1.0 - margin) * bounds[a, b]
                ):
                    continue
                first, second = _exact_sums(rows[i], rows[j])
                if (
                    n >= 2
                    and first != 0.0
                    and first**2 >= bar[n] * (second if studentised else 1.0)
                ):
                    series[size, 0], series[size, 1] = i, j
                    out[size, 0], out[size, 1], out[size, 2] = first, second, n
                    size += 1
    return size


@blas_kernel
def find_pairs(
    worker: Index, n_workers: int, screen: Screen, corners: Array, side: int, found: Found
) -> None:
    """Find the pairs ``i > j`` in the square tiles that start at ``corners``."""
    by_eight = found.flags[worker]
    flags = by_eight.view(np.uint8), by_eight
    for tile in range(worker, len(corners), n_workers):
        top, left = corners[tile, 0], corners[tile, 1]
        sums = bounds = np.dot(screen.units[top : top + side], screen.units[left : left + side].T)
        if screen.squares.shape[1]:
            bounds = np.dot(screen.squares[top : top + side], screen.squares[left : left + side].T)
        found.sizes[tile] = _decide_tile(
            screen, corners[tile], (sums, bounds), flags, found.series[tile], found.sums[tile]
        )


@parallel
def find_pairs_parallel(
    n_workers: int, screen: Screen, corners: Array, side: int, found: Found
) -> None:
    """Share the tiles of :func:`find_pairs` among threads."""
    for worker in prange(n_workers):
        find_pairs(np.intp(worker), n_workers, screen, corners, side, found)
