"""Which series' noise is correlated, and an order in which to regress them on each other."""

import math

import numpy as np
from scipy.special import ndtri

from fastmldfm.core.rows import Rows
from fastmldfm.covariance.threshold import PairSearch
from fastmldfm.kernels.graph import Regressions, keep_strongest, walk_strongest_tree
from fastmldfm.kernels.jit import Array

FALSE_DISCOVERY_RATE = 0.2
NO_LINKS = Regressions(np.zeros(0, np.intp), np.zeros((0, 1), np.intp), np.zeros((0, 1)))
_MOST_PARENTS = 16
_LEVELS = 64
# Past this many discoveries a series, the cut-off stops falling.
_MOST_DISCOVERIES = 4


def discovery_cutoffs(n_series: int, n_effective: float) -> tuple[Array, Array]:
    """Counts of discoveries, and the correlation each needs (Benjamini and Hochberg 1995)."""
    n_pairs = n_series * (n_series - 1) / 2
    counts = np.ceil(min(_MOST_DISCOVERIES * n_series, n_pairs) ** np.linspace(0, 1, _LEVELS))
    scores = -ndtri(FALSE_DISCOVERY_RATE * counts / n_pairs / 2)
    return counts, np.tanh(scores / math.sqrt(max(n_effective - 2, 1.0)))


def find_regressions(
    units: Rows, counts: Array, cutoffs: Array, ranks: Array, most: int
) -> Regressions:
    """Link rows of unit length at the lowest of ``cutoffs`` that at least ``counts`` pairs pass.

    ``ranks`` breaks ties in the order, so that it does not depend on the order of the series.
    """
    n_series, most = len(units.values), min(max(most, 1), _MOST_PARENTS)
    neighbours, best = np.full((n_series, most), -1), np.zeros((n_series, most))
    passing = np.zeros(len(cutoffs) + 1)
    # A new object, since the rows change between searches and their lengths are cached.
    whole = units.with_values(units.values)
    for found in PairSearch(
        whole, np.full(units.n_periods + 1, cutoffs[-1] ** 2), studentised=False
    ):
        strengths = np.abs(found.first)
        passing += np.bincount(np.searchsorted(-cutoffs, -strengths), minlength=len(passing))
        keep_strongest(found.series, strengths, neighbours, best)
    reached = np.flatnonzero(np.cumsum(passing[:-1]) >= counts)
    i, p = np.nonzero(
        (best >= (cutoffs[reached[-1]] if len(reached) else np.inf)) & (neighbours >= 0)
    )
    if not len(i):
        return NO_LINKS
    j, strengths = neighbours[i, p], best[i, p]
    place = _tree_order(ranks[i], ranks[j], strengths, n_series)[ranks]
    child, parent = np.where(place[i] > place[j], (i, j), (j, i))
    distinct = np.unique(child * n_series + parent, return_index=True)[1]
    edges = distinct[np.lexsort((-strengths[distinct], place[child[distinct]]))]
    child, parent = child[edges], parent[edges]
    _, first, row = np.unique(place[child], return_index=True, return_inverse=True)
    column = np.arange(len(child)) - first[row]
    parents = np.full((len(first), most), -1)
    parents[row[column < most], column[column < most]] = parent[column < most]
    return Regressions(child[first], parents, np.zeros(parents.shape))


def _tree_order(i: Array, j: Array, strengths: Array, n: int) -> Array:
    """Each series' place in a walk of the strongest spanning tree (Chow and Liu 1968).

    In this order the regressions are exact for chains, trees and clusters.
    """
    strongest, place = np.argsort(-strengths, kind="stable"), np.empty(n, np.intp)
    walk_strongest_tree(i[strongest], j[strongest], np.full((4, 2 * n), -1), place)
    return place
