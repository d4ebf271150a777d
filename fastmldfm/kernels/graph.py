"""Sparse regressions of each series' noise on its most correlated neighbours."""

import math
from typing import NamedTuple

from fastmldfm.kernels.gamma import Loadings
from fastmldfm.kernels.jit import Array, helper, kernel
from fastmldfm.kernels.products import add_product, add_scaled, dot, set_product, set_scaled

# A parent that the stronger ones explain this well adds only instability.
_REDUNDANT = 0.05
_LEAST_INNOVATION = 1e-3


class Regressions(NamedTuple):
    """e_i = Σ_p ``weights[n, p]`` e_``parents[n, p]`` + innovation, for i = ``children[n]``.

    Children come after their parents, and -1 pads ``parents``.
    """

    children: Array
    parents: Array
    weights: Array


@kernel
def keep_strongest(series: Array, strengths: Array, neighbours: Array, best: Array) -> None:
    """Merge pairs into each series' list of its strongest neighbours, strongest first."""
    for pair in range(len(series)):
        for side in range(2):
            i, p = series[pair, side], best.shape[1] - 1
            if strengths[pair] > best[i, p]:
                while p > 0 and strengths[pair] > best[i, p - 1]:
                    best[i, p], neighbours[i, p] = best[i, p - 1], neighbours[i, p - 1]
                    p -= 1
                best[i, p], neighbours[i, p] = strengths[pair], series[pair, 1 - side]


@helper
def _root(leaders: Array, i: int) -> int:
    while leaders[i] >= 0:
        if leaders[leaders[i]] >= 0:
            leaders[i] = leaders[leaders[i]]
        i = leaders[i]
    return i


@kernel
def walk_strongest_tree(i: Array, j: Array, scratch: Array, place: Array) -> None:
    """Number the series breadth first along Kruskal's forest, for edges given strongest first.

    Each tree starts at its lowest series. ``scratch`` is 4 by 2N, and all -1.
    """
    leaders, heads, links, ends = scratch[0], scratch[1], scratch[2], scratch[3]
    count = 0
    for edge in range(len(i)):
        a, b = _root(leaders, i[edge]), _root(leaders, j[edge])
        if a != b:
            leaders[max(a, b)] = min(a, b)
            for start, end in ((i[edge], j[edge]), (j[edge], i[edge])):
                ends[count], links[count], heads[start] = end, heads[start], count
                count += 1
    queue, done, count = leaders[len(place) :], 0, 0
    for series in range(len(place)):
        place[series] = -1
    for series in range(len(place)):
        if place[series] < 0:
            queue[count], place[series], count = series, count, count + 1
        while done < count:
            link = heads[queue[done]]
            while link >= 0:
                if place[ends[link]] < 0:
                    queue[count], place[ends[link]], count = ends[link], count, count + 1
                link = links[link]
            done += 1


@helper
def _correlation(units: Array, mask: Array, i: int, j: int) -> float:
    """Of two rows of unit length, undoing the dilution by periods that only one of them has."""
    product = dot(units[i], units[j])
    if len(mask):
        own = math.sqrt(dot(mask[i], mask[i]) * dot(mask[j], mask[j]))
        product *= own / max(dot(mask[i], mask[j]), own / 4)
    return product


@kernel
def fit_regressions(
    units: Array, mask: Array, model: Regressions, innovations: Array, root: Array
) -> None:
    """Fill the weights, and each child's unexplained share, for rows of unit length.

    ``root`` is scratch for a Cholesky factor that grows by a parent at a time.
    """
    for n in range(len(model.children)):
        i, parents, weights = model.children[n], model.parents[n], model.weights[n]
        left, count = 1.0, 0
        while count < len(parents) and parents[count] >= 0:
            pivot, reach = 1.0, _correlation(units, mask, i, parents[count])
            for p in range(count):
                entry = _correlation(units, mask, parents[count], parents[p])
                for q in range(p):
                    entry -= root[count, q] * root[p, q]
                root[count, p] = entry = entry * root[p, p]
                pivot, reach = pivot - entry**2, reach - entry * weights[p]
            # The diagonal holds reciprocals, so that zero leaves a parent out.
            root[count, count] = 1.0 / math.sqrt(pivot) if pivot > _REDUNDANT else 0.0
            most = math.sqrt(max(left - _LEAST_INNOVATION, 0.0))
            weights[count] = min(max(reach * root[count, count], -most), most)
            left -= weights[count] ** 2
            count += 1
        for p in range(count - 1, -1, -1):
            for q in range(p + 1, count):
                weights[p] -= root[q, p] * weights[q]
            weights[p] *= root[p, p]
        innovations[i] = left


@kernel
def apply_precision(model: Regressions, innovations: Array, rows: Array) -> None:
    """``rows`` becomes (I − B)' D⁻¹ (I − B) ``rows``, for the matrix B of weights."""
    for n in range(len(model.children) - 1, -1, -1):
        child = rows[model.children[n]]
        for p in range(model.parents.shape[1]):
            if model.parents[n, p] >= 0:
                add_scaled(child, -model.weights[n, p], rows[model.parents[n, p]])
        set_scaled(child, 1.0 / innovations[model.children[n]], child)
    for n in range(len(model.children)):
        for p in range(model.parents.shape[1]):
            if model.parents[n, p] >= 0:
                add_scaled(rows[model.parents[n, p]], -model.weights[n, p], rows[model.children[n]])


@kernel
def to_exposures(model: Regressions, rows: Array) -> None:
    """``rows`` becomes (I − B)⁻ᵀ ``rows``: weights on series become weights on innovations."""
    for n in range(len(model.children) - 1, -1, -1):
        for p in range(model.parents.shape[1]):
            if model.parents[n, p] >= 0:
                add_scaled(rows[model.parents[n, p]], model.weights[n, p], rows[model.children[n]])


@kernel
def unit_residuals(
    rows: Array,
    mask: Array,
    loadings: Loadings,
    shift: Array,
    weights: Array,
    units: Array,
    squares: Array,
) -> None:
    """Start each row of ``units`` with ``rows`` − Λ ``shift``, and scale all of it to unit length.

    Periods count with the ``weights`` of the series' group. ``squares`` holds floors for the sums
    of squares, and receives the sums.
    """
    for i in range(len(rows)):
        s, body = loadings.codes[i], units[i][: rows.shape[1]]
        set_scaled(body, 1.0, rows[i])
        for p in range(loadings.n_columns[s]):
            a = loadings.columns[s, p]
            add_product(body, -loadings.values[i, a], shift[a], mask[i % len(mask)])
        set_product(body, body, weights[s])
        squares[i] = max(dot(units[i], units[i]), squares[i])
        set_scaled(units[i], 1.0 / math.sqrt(squares[i]), units[i])
