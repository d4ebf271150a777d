"""Small symmetric systems, without LAPACK."""

from typing import NamedTuple

from fastmldfm.kernels.jit import LANES, Array, helper
from fastmldfm.kernels.products import add_product, add_scaled, fill, set_product, set_scaled
from fastmldfm.kernels.simd import load, reciprocal_above, store

# A pivot this far below its diagonal entry marks a column that the others span.
SINGULAR = 1e-11


class Pattern(NamedTuple):
    """The entries of Λ'Λ that are not zero, fill-in included, packed by rows of its lower half.

    Row ``a`` holds the slots ``start[a]:start[a + 1]``, its diagonal last. A slot's column is
    ``column[slot]``, and entry ``(a, b)`` lives in ``slot[a, b]``.
    """

    start: Array
    column: Array
    slot: Array


@helper
def invert(matrix: Array, size: int, floor: float) -> bool:
    """Invert the leading block in place; False if a pivot is under ``floor`` of its diagonal.

    Such a column is left out: its row and column become zero. Row ``size`` is scratch.
    """
    regular = True
    for p in range(size):
        matrix[size, p] = matrix[p, p]
    for p in range(size):
        inverse = 0.0
        if matrix[p, p] > floor * matrix[size, p]:
            inverse = 1.0 / matrix[p, p]
        else:
            regular = False
        matrix[p, p] = 1.0
        for b in range(size):
            matrix[p, b] *= inverse
        for a in range(size):
            if a != p:
                weight, matrix[a, p] = matrix[a, p], 0.0
                for b in range(size):
                    matrix[a, b] -= weight * matrix[p, b]
    return regular


@helper
def factorise_periods(pattern: Pattern, normal: Array, floors: Array, least: float) -> None:
    """Overwrite each period's ``normal[slot, period]`` with its LDL' factors.

    Narrow nodes go first, which keeps the work linear in the number of groups. The diagonal
    receives 1/D, or zero for a factor that the period does not determine. ``floors`` is scratch.
    """
    start, column, slot = pattern
    for a in range(len(floors)):
        fill(floors[a], least)
        add_scaled(floors[a], SINGULAR, normal[start[a + 1] - 1])
    for a in range(len(floors) - 1, -1, -1):
        diagonal, multiplier = start[a + 1] - 1, floors[a]
        pivot = normal[diagonal]
        for t in range(0, len(pivot), LANES):
            store(pivot, t, reciprocal_above(load(pivot, t), load(multiplier, t)))
        for p in range(diagonal - 1, start[a] - 1, -1):
            set_product(multiplier, normal[p], pivot)
            for q in range(start[a], p + 1):
                add_product(normal[slot[column[p], column[q]]], -1.0, multiplier, normal[q])
            set_product(normal[p], normal[p], pivot)


@helper
def _subtract(out: Array, weights: Array, x: Array, by_period: bool) -> None:
    if by_period:
        add_product(out, -1.0, weights, x)
    else:
        add_scaled(out, -weights[0], x)


@helper
def solve_periods(pattern: Pattern, factored: Array, x: Array, by_period: bool) -> None:
    """Overwrite ``x[factor, period]`` with each period's solution, or with the first matrix's."""
    start, column, _ = pattern
    for a in range(len(x) - 1, -1, -1):
        for p in range(start[a], start[a + 1] - 1):
            _subtract(x[column[p]], factored[p], x[a], by_period)
    for a in range(len(x)):
        if by_period:
            set_product(x[a], x[a], factored[start[a + 1] - 1])
        else:
            set_scaled(x[a], factored[start[a + 1] - 1, 0], x[a])
        for p in range(start[a], start[a + 1] - 1):
            _subtract(x[a], factored[p], x[column[p]], by_period)
