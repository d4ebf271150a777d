"""One pass of sequential least squares over the panel.

For given factors F, a sweep regresses every series on its factors and returns what the factor
step needs: the descent direction YΛ − FΛ'Λ and each period's normal matrix Λ_t'Λ_t. Several jobs
are swept at once, so that a large panel is read once for all of them, in matrix products.
"""

import math
from typing import NamedTuple

import numpy as np

from fastmldfm.kernels.blocked import add_rows, row_dots
from fastmldfm.kernels.jit import Array, stage
from fastmldfm.kernels.products import (
    add_product,
    add_scaled,
    dot,
    fill,
    set_product,
    set_scaled,
)
from fastmldfm.kernels.solve import SINGULAR, invert

# Stands for a sum of squares, and stays so whatever is added to it.
FAILED = -math.inf


class Problem(NamedTuple):
    """A panel with series in rows, zero in gaps and padding, and its groups.

    Group ``s`` is ``members[bounds[s]:bounds[s + 1]]``. A job has its own order of them, and only
    the first ``n_kept[s]`` in it count. The group loads on ``columns[s, :n_columns[s]]``. ``mask``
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
    members: Array
    bounds: Array
    n_kept: Array
    columns: Array
    n_columns: Array
    intercepts: bool


class Seats(NamedTuple):
    """The jobs that one worker is sweeping, by seat, and its scratch.

    A sweep reads ``trials``, ``orders``, ``kept`` (one for each series that counts) and ``fresh``
    (whether the trial is the common start). It fills ``descents``, ``normals`` and ``explained``,
    which is ``FAILED`` if the factors are collinear. A complete panel has one normal matrix for all
    periods, at the head of a single vector.
    """

    trials: Array
    orders: Array
    kept: Array
    fresh: Array
    descents: Array
    normals: Array
    explained: Array
    stacked: Array
    vectors: Array
    weights: Array
    square: Array


@stage
def _share(first: int, size: int, part: tuple[int, int]) -> slice:
    return slice(first + size * part[0] // part[1], first + size * (part[0] + 1) // part[1])


@stage
def _fill_dual(factors: Array, columns: Array, dual: Array, square: Array) -> bool:
    """``dual`` becomes F(F'F)⁻¹, so that Λ = Y' ``dual`` need never be stored."""
    for a in range(len(columns)):
        for b in range(a + 1):
            square[a, b] = square[b, a] = dot(factors[columns[a]], factors[columns[b]])
    regular = invert(square, len(columns), SINGULAR)
    for a in range(len(columns)):
        set_scaled(dual[a], square[a, 0], factors[columns[0]])
        for b in range(1, len(columns)):
            add_scaled(dual[a], square[a, b], factors[columns[b]])
    return regular


@stage
def _take_out(rows: Array, dropped: Array, dual: Array, cross: Array, weights: Array) -> None:
    """Turn a whole group's YΛ into that of the series which a job keeps."""
    k, batch = len(dual), weights.shape[1]
    for j in range(0, len(dropped), batch):
        row_dots(rows, dropped[j : j + batch], dual, k, weights)
        set_scaled(weights[:k], -1.0, weights[:k])
        add_rows(rows, dropped[j : j + batch], weights, np.intp(0), k, cross)


@stage
def _add_complete(
    seats: Seats, seat: int, slot: Array, columns: Array, dual: Array, cross: Array
) -> None:
    factors, descent, explained = seats.trials[seat], seats.descents[seat], 0.0
    for a in range(len(columns)):
        explained += dot(factors[columns[a]], cross[a])
        add_scaled(descent[columns[a]], 1.0, cross[a])
        for b in range(a + 1):
            entry = dot(dual[a], cross[b])
            seats.normals[seat, slot[columns[a], columns[b]], 0] += entry
            add_scaled(descent[columns[a]], -entry, factors[columns[b]])
            if b < a:
                add_scaled(descent[columns[b]], -entry, factors[columns[a]])
    seats.explained[seat] += max(explained, 0.0) if not math.isnan(explained) else FAILED


@stage
def _complete_group(
    problem: Problem, slot: Array, s: int, seats: Seats, taken: Array, part: tuple[int, int]
) -> None:
    """YΛ and Λ'Λ for every job. Those that must read the group, or its Y Y', do so together."""
    k, first, last = problem.n_columns[s], problem.bounds[s], problem.bounds[s + 1]
    duals, crosses, weights = seats.vectors[0], seats.vectors[1], seats.weights[0]
    columns, batch, stacked = problem.columns[s, :k], weights.shape[1], seats.stacked
    n_stacked = n_reading = 0
    for fresh in range(2):
        n_reading = n_stacked
        for seat in taken:
            if seats.fresh[seat] != fresh:
                continue
            own = slice(n_stacked * k, n_stacked * k + k)
            if not _fill_dual(seats.trials[seat], columns, duals[own], seats.square):
                seats.explained[seat] = FAILED
                continue
            stacked[n_stacked], n_stacked = seat, n_stacked + 1
            if fresh:
                set_scaled(crosses[own], 1.0, problem.start_cross[s, :k])
            else:
                fill(crosses[own], 0.0)
    by_gram = problem.gram_of[s] >= 0
    members = problem.periods if by_gram else problem.members[_share(first, last - first, part)]
    for start in range(0, len(members) * (n_reading > 0), batch):
        index = members[start : start + batch]
        if by_gram:
            add_rows(problem.grams[problem.gram_of[s]], index, duals, start, n_reading * k, crosses)
            continue
        # Each batch of rows is used twice while it is in cache.
        row_dots(problem.rows, index, duals, n_reading * k, weights)
        for n in range(n_reading * (problem.n_kept[s] < last - first)):
            kept = seats.kept[stacked[n]]
            for j in range(len(index)):
                if not kept[index[j]]:
                    for a in range(n * k, n * k + k):
                        weights[a, j] = 0.0
        add_rows(problem.rows, index, weights, np.intp(0), n_reading * k, crosses)
    for n in range(n_stacked):
        seat, dual, cross = stacked[n], duals[n * k : n * k + k], crosses[n * k : n * k + k]
        if by_gram or n >= n_reading:
            dropped = seats.orders[seat, first + problem.n_kept[s] : last]
            _take_out(problem.rows, dropped, dual, cross, weights)
        _add_complete(seats, seat, slot, columns, dual, cross)


@stage
def _regress_gappy(
    problem: Problem, s: int, kept: Array, vectors: Array, weights: Array, square: Array
) -> float:
    """YΛ and each period's Λ_t'Λ_t, with every series regressed on its own observed periods.

    An intercept is one more factor, the last, which never moves.
    """
    k = problem.n_columns[s] + problem.intercepts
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
        add_rows(problem.rows, index, loadings, np.intp(0), k - problem.intercepts, cross)
        add_rows(problem.mask, index, pairs, np.intp(0), n_pairs - problem.intercepts, normal)
    return max(explained, 0.0) if not math.isnan(explained) else FAILED


@stage
def _gappy_group(
    problem: Problem, slot: Array, s: int, seats: Seats, seat: int, part: tuple[int, int]
) -> None:
    columns, k, first = problem.columns[s], problem.n_columns[s], problem.bounds[s]
    cross, own, group_normal = seats.vectors[1], seats.vectors[2], seats.vectors[3]
    descent, normal = seats.descents[seat], seats.normals[seat]
    for a in range(k):
        set_scaled(own[a], 1.0, seats.trials[seat, columns[a]])
        fill(cross[a], 0.0)
    kept = seats.orders[seat][_share(first, problem.n_kept[s], part)]
    gain = _regress_gappy(problem, s, kept, seats.vectors, seats.weights, seats.square)
    seats.explained[seat] += gain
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


@stage
def _clear(seats: Seats, taken: Array) -> None:
    for seat in taken:
        fill(seats.descents[seat], 0.0)
        fill(seats.normals[seat], 0.0)
        seats.explained[seat] = 0.0


@stage
def sweep_complete(
    problem: Problem, slot: Array, seats: Seats, taken: Array, part: tuple[int, int]
) -> None:
    """Sweep the seats that are ``taken``, over part ``part[0]`` of ``part[1]`` of each group."""
    _clear(seats, taken)
    for s in range(len(problem.n_kept)):
        _complete_group(problem, slot, s, seats, taken, part)


@stage
def sweep_gappy(
    problem: Problem, slot: Array, seats: Seats, taken: Array, part: tuple[int, int]
) -> None:
    """The same for a panel with gaps, whose sweep for one job is a matrix product already."""
    _clear(seats, taken)
    for seat in taken:
        for s in range(len(problem.n_kept)):
            _gappy_group(problem, slot, s, seats, seat, part)
