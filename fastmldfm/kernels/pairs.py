"""Pairs of series whose covariance passes a threshold, found tile by tile.

With S = Σ e_i e_j and M = Σ e_i² e_j² over n shared periods, |σ| ≥ c √θ is the same as
S² ≥ bar[n] M, with bar[n] = n c² / (1 + c²). Float32 products screen the pairs against bounds
that allow for every rounding error, and the survivors are decided in float64, so the screen
changes the speed and never the result.
"""

from typing import NamedTuple

import numpy as np
from numba import prange

from fastmldfm.kernels.jit import LANES, Array, blas_kernel, helper, parallel
from fastmldfm.kernels.products import dot
from fastmldfm.kernels.simd import add, fma, load, mul, splat, total


class Screen(NamedTuple):
    """Series in rows, exact and as float32, and the bar that their pairs must pass.

    ``units`` are the rows at unit length. ``squares`` are their squares over a subset of the
    periods, whose products bound M from below; with no columns, M is taken to be one. ``mask``
    has no rows for a complete panel.
    """

    rows: Array
    mask: Array
    counts: Array
    units: Array
    squares: Array
    bar: Array


class Found(NamedTuple):
    """For each tile: how many pairs passed, their series ``(i, j)``, and their S, M and n."""

    sizes: Array
    series: Array
    sums: Array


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
def _decide_tile(
    screen: Screen, top: int, left: int, sums: Array, bounds: Array, series: Array, out: Array
) -> int:
    rows, mask, counts, bar = screen.rows, screen.mask, screen.counts, screen.bar
    n_periods, studentised, size = len(bar) - 1, screen.squares.shape[1] > 0, 0
    # Twice the worst relative error of a float32 dot product of this length.
    margin = (n_periods + 8) * 2.0**-23
    for a in range(sums.shape[0]):
        i = top + a
        for b in range(min(sums.shape[1], i - left)):
            j = left + b
            fewest_shared = max(counts[i] + counts[j] - n_periods, 2)
            least = bar[fewest_shared] * (1.0 - margin) * (bounds[a, b] if studentised else 1.0)
            if (abs(sums[a, b]) + margin) ** 2 < least:
                continue
            n = int(dot(mask[i], mask[j])) if len(mask) else n_periods
            first, second = _exact_sums(rows[i], rows[j])
            if n >= 2 and first != 0.0 and first**2 >= bar[n] * (second if studentised else 1.0):
                series[size, 0], series[size, 1] = i, j
                out[size, 0], out[size, 1], out[size, 2] = first, second, n
                size += 1
    return size


@blas_kernel
def find_pairs(
    worker: int, n_workers: int, screen: Screen, corners: Array, side: int, found: Found
) -> None:
    """Find the pairs ``i > j`` in the square tiles that start at ``corners``."""
    for tile in range(worker, len(corners), n_workers):
        top, left = corners[tile, 0], corners[tile, 1]
        sums = bounds = np.dot(screen.units[top : top + side], screen.units[left : left + side].T)
        if screen.squares.shape[1]:
            bounds = np.dot(screen.squares[top : top + side], screen.squares[left : left + side].T)
        found.sizes[tile] = _decide_tile(
            screen, top, left, sums, bounds, found.series[tile], found.sums[tile]
        )


@parallel
def find_pairs_parallel(
    n_workers: int, screen: Screen, corners: Array, side: int, found: Found
) -> None:
    """Share the tiles of :func:`find_pairs` among threads."""
    for worker in prange(n_workers):
        find_pairs(np.intp(worker), n_workers, screen, corners, side, found)
