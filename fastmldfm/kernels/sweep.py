"""One pass of sequential least squares over the panel.

For given factors F, a sweep regresses every series on its factors and returns what the factor
step needs: the descent direction YΛ − FΛ'Λ and each period's normal matrix Λ_t'Λ_t.
"""

from typing import NamedTuple

from fastmldfm.kernels.jit import Array, helper
from fastmldfm.kernels.products import (
    add_product,
    add_rows,
    add_scaled,
    dot,
    fill,
    row_dots,
    set_product,
    set_scaled,
)
from fastmldfm.kernels.solve import SINGULAR, invert

# Explained sums of squares are never negative.
FAILED = -1.0


class Problem(NamedTuple):
    """A panel with series in rows, zero in gaps and padding, and its groups.

    Group ``s`` is ``order[bounds[s]:bounds[s + 1]]`` for a job's ``order``, and only its first
    ``n_kept[s]`` series count. It loads on the factors ``columns[s, :n_columns[s]]``. ``mask``
    is one in observed cells and has no rows for a complete panel. Where ``gram_of[s]`` is not
    negative, it indexes the whole group's Y Y' in ``grams``. ``start_cross``, if it has rows, is
    each whole group's YΛ at the factors that every job starts from. With ``intercepts``, which
    only gaps need, each series is regressed on a constant too.
    """

    rows: Array
    mask: Array
    grams: Array
    gram_of: Array
    start_cross: Array
    periods: Array
    bounds: Array
    n_kept: Array
    columns: Array
    n_columns: Array
    intercepts: bool


@helper
def _add_gram_product(rows: Array, index: Array, k: int, vectors: Array, weights: Array) -> None:
    """``vectors[1] += vectors[0] Y Y'``; each batch of rows is used twice while it is in cache."""
    batch = weights.shape[2]
    for j in range(0, len(index), batch):
        row_dots(rows, index[j : j + batch], vectors[0], k, weights[0])
        add_rows(rows, index[j : j + batch], weights[0], k, vectors[1])


@helper
def _complete_group(
    problem: Problem,
    s: int,
    members: Array,
    at_start: bool,
    vectors: Array,
    weights: Array,
    square: Array,
) -> float:
    """YΛ and Λ'Λ through Λ = Y'F(F'F)⁻¹, so that Λ itself is never stored."""
    k, n_kept = problem.n_columns[s], problem.n_kept[s]
    dual, cross, own, normal = vectors[0], vectors[1], vectors[2], vectors[3]
    for a in range(k):
        for b in range(a + 1):
            square[a, b] = square[b, a] = dot(own[a], own[b])
    if not invert(square, k, SINGULAR):
        return FAILED
    for a in range(k):
        fill(dual[a], 0.0)
        for b in range(k):
            add_scaled(dual[a], square[a, b], own[b])
    # Where the whole group's product is cheap, only the dropped series need a pass.
    by_difference = at_start or problem.gram_of[s] >= 0
    index = members[n_kept:] if by_difference else members[:n_kept]
    _add_gram_product(problem.rows, index, k, vectors, weights)
    for a in range(k if by_difference else 0):
        set_scaled(cross[a], -1.0, cross[a])
        if at_start:
            add_scaled(cross[a], 1.0, problem.start_cross[s, a])
    if by_difference and not at_start:
        add_rows(problem.grams[problem.gram_of[s]], problem.periods, dual, k, cross)
    explained = 0.0
    for a in range(k):
        explained += dot(own[a], cross[a])
        for b in range(a + 1):
            fill(normal[a * (a + 1) // 2 + b], dot(dual[a], cross[b]))
    return max(explained, 0.0)


@helper
def _gappy_group(
    problem: Problem, s: int, members: Array, vectors: Array, weights: Array, square: Array
) -> float:
    """YΛ and each period's Λ_t'Λ_t, with every series regressed on its own observed periods.

    An intercept is one more factor, the last, which never moves.
    """
    k, kept = problem.n_columns[s] + problem.intercepts, members[: problem.n_kept[s]]
    products, cross, own, normal = vectors[0], vectors[1], vectors[2], vectors[3]
    moments, loadings, pairs = weights[0], weights[1], weights[2]
    n_pairs, batch, explained = k * (k + 1) // 2, weights.shape[2], 0.0
    if problem.intercepts:
        fill(own[k - 1], 1.0)
    for a in range(k):
        for b in range(a + 1):
            set_product(products[a * (a + 1) // 2 + b], own[a], own[b])
            fill(normal[a * (a + 1) // 2 + b], 0.0)
    for first in range(0, len(kept), batch):
        index = kept[first : first + batch]
        row_dots(problem.rows, index, own, k, moments)
        row_dots(problem.mask, index, products, n_pairs, pairs)
        for j in range(len(index)):
            for a in range(k):
                for b in range(a + 1):
                    square[a, b] = square[b, a] = pairs[a * (a + 1) // 2 + b, j]
            if not invert(square, k, SINGULAR):
                return FAILED
            for a in range(k):
                loading = 0.0
                for b in range(k):
                    loading += square[a, b] * moments[b, j]
                loadings[a, j] = loading
                explained += loading * moments[a, j]
                for b in range(a + 1):
                    pairs[a * (a + 1) // 2 + b, j] = loading * loadings[b, j]
        add_rows(problem.rows, index, loadings, k - problem.intercepts, cross)
        add_rows(problem.mask, index, pairs, n_pairs - problem.intercepts, normal)
    return max(explained, 0.0)


@helper
def sweep(
    problem: Problem,
    slot: Array,
    order: Array,
    at_start: bool,
    factors: Array,
    descent: Array,
    normal: Array,
    scratch: tuple[Array, Array, Array],
) -> float:
    """Fill ``descent`` and ``normal``; return the explained sum of squares, or ``FAILED``."""
    vectors, weights, square = scratch
    cross, own, group_normal = vectors[1], vectors[2], vectors[3]
    fill(descent, 0.0)
    fill(normal, 0.0)
    explained = 0.0
    for s in range(len(problem.n_kept)):
        columns, k = problem.columns[s], problem.n_columns[s]
        members = order[problem.bounds[s] : problem.bounds[s + 1]]
        for a in range(k):
            set_scaled(own[a], 1.0, factors[columns[a]])
            fill(cross[a], 0.0)
        if len(problem.mask):
            gain = _gappy_group(problem, s, members, vectors, weights, square)
        else:
            gain = _complete_group(problem, s, members, at_start, vectors, weights, square)
        if not gain >= 0.0:
            return FAILED
        explained += gain
        for a in range(k):
            add_scaled(descent[columns[a]], 1.0, cross[a])
            if problem.intercepts:
                add_scaled(descent[columns[a]], -1.0, group_normal[k * (k + 1) // 2 + a])
            for b in range(a + 1):
                entry = group_normal[a * (a + 1) // 2 + b]
                add_scaled(normal[slot[columns[a], columns[b]]], 1.0, entry)
                add_product(descent[columns[a]], -1.0, entry, own[b])
                if b < a:
                    add_product(descent[columns[b]], -1.0, entry, own[a])
    return explained
