"""A symmetric positive definite matrix whose rows start at different columns.

For the precision of a state's whole path, LDL' elimination from the first row on is the Kalman
filter in information form, and substitution from the last row back is the smoother. Kernels take
a range of rows, so that Python can run a long one in slices.
"""

from typing import NamedTuple

from fastmldfm.kernels.jit import LANES, Array, helper, kernel
from fastmldfm.kernels.simd import fma, load, splat, store, total


class Skyline(NamedTuple):
    """Entry ``(i, j)`` is ``values[base[i] + j]``, for ``first[i] <= j <= i``.

    Each row is padded at both ends to whole vectors. ``last[j]`` is the last row that reaches
    column ``j``.
    """

    values: Array
    base: Array
    first: Array
    last: Array


@helper
def _dot(x: Array, y: Array, y_base: int, start: int, stop: int) -> float:
    sums = splat(0.0)
    for j in range(start // LANES * LANES, stop, LANES):
        sums = fma(load(x, j), load(y, y_base + j), sums)
    return total(sums)


@helper
def _subtract(x: Array, weight: float, y: Array, y_base: int, start: int, stop: int) -> None:
    for j in range(start // LANES * LANES, stop, LANES):
        store(x, j, fma(splat(-weight), load(y, y_base + j), load(x, j)))


@helper
def entry(matrix: Skyline, i: int, j: int) -> float:
    """Entry ``(i, j)`` from either half, or zero outside the skyline."""
    row, column = max(i, j), min(i, j)
    return matrix.values[matrix.base[row] + column] if column >= matrix.first[row] else 0.0


@kernel
def add_blocks(matrix: Skyline, block: Array, stride: int, count: int) -> None:
    """Add ``block`` on the diagonal ``count`` times, ``stride`` rows apart."""
    for at in range(0, count * stride, stride):
        for a in range(len(block)):
            row = matrix.values[matrix.base[at + a] + at :]
            for b in range(a + 1):
                row[b] += block[a, b]


@kernel
def sum_blocks(matrix: Skyline, start: int, stride: int, count: int, block: Array) -> None:
    """Add to the lower half of ``block`` those on the diagonal from row ``start`` on."""
    for at in range(start, start + count * stride, stride):
        for a in range(len(block)):
            row = matrix.values[matrix.base[at + a] + at :]
            for b in range(a + 1):
                block[a, b] += row[b]


@kernel
def eliminate(start: int, stop: int, matrix: Skyline, inverse_pivots: Array, row: Array) -> None:
    """Overwrite rows with those of L, less its unit diagonal. ``row`` is finite scratch."""
    values, base, first, _ = matrix
    for i in range(start, stop):
        for j in range(first[i] // LANES * LANES, first[i]):
            row[j] = 0.0
        pivot = values[base[i] + i]
        for j in range(first[i], i):
            scaled = values[base[i] + j] - _dot(row, values, base[j], max(first[i], first[j]), j)
            row[j], values[base[i] + j] = scaled, scaled * inverse_pivots[j]
            pivot -= scaled * scaled * inverse_pivots[j]
        values[base[i] + i], inverse_pivots[i] = 0.0, 1.0 / pivot


@kernel
def substitute(lower: Skyline, inverse_pivots: Array, x: Array) -> None:
    """Overwrite ``x``, which is padded to whole vectors, with the solution of LDL'x = x."""
    values, base, first, _ = lower
    for i in range(len(first)):
        x[i] -= _dot(x, values, base[i], first[i], i)
    for i in range(len(first)):
        x[i] *= inverse_pivots[i]
    for i in range(len(first) - 1, -1, -1):
        _subtract(x, x[i], values, base[i], first[i], i)


@kernel
def invert_rows(
    start: int, stop: int, lower: Skyline, inverse_pivots: Array, inverse: Skyline, x: Array
) -> None:
    """Rows of the inverse within its skyline, which holds L's. Later rows must be done.

    Row i solves L'x = e_i/d_i back from its entries in later rows (Takahashi's recursion).
    """
    values, base, first, last = lower
    for i in range(stop - 1, start - 1, -1):
        reach = inverse.first[i]
        for j in range(reach // LANES * LANES, i + 1, LANES):
            store(x, j, splat(0.0))
        x[i] = inverse_pivots[i]
        for k in range(last[i], i, -1):
            if first[k] <= i:
                known = inverse.values[inverse.base[k] + i]
                _subtract(x, known, values, base[k], max(first[k], reach), i + 1)
        for k in range(i, reach, -1):
            _subtract(x, x[k], values, base[k], max(first[k], reach), k)
        for j in range(reach // LANES * LANES, i + 1, LANES):
            store(inverse.values, inverse.base[i] + j, load(x, j))
