"""Series that are one asset twice, such as two classes of a share, or a fund and its inverse."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from fastmldfm.core.rows import Rows
from fastmldfm.covariance.threshold import PairSearch
from fastmldfm.covariance.window import Cells
from fastmldfm.kernels.jit import Array, pad

# Twins' correlation falls short of one by at most this, and by at most this share of what the
# market leaves of a typical series. Copies that differ by rounding always count.
_FARTHEST, _SHARE_OF_OWN, _ROUNDING = 0.03, 0.1, 1e-4
# Candidates are found in the latest periods, by a looser limit, and judged on the whole window.
_LATEST, _LOOSER = 40, 4
_LEAST_SHARED, _MOST_MEMBERS, _BATCH = 12, 20, 2048
# Twins whose volatilities differ by less than this factor are taken to have the same.
_SAME_SCALE = 1.2
# Without some variance of its own, an exact copy would make the matrix singular.
_LEAST_OWN = 1e-3


class Twins(NamedTuple):
    """Each of ``members`` is its ``multiple`` of ``pooled``, plus noise of variance ``own``."""

    members: Array
    pooled: Array
    multiples: Array
    own: float


def _greatest_distance(cells: Cells) -> float:
    """The most that 1 - correlation can be for twins."""
    n_series, n_periods = cells.values.shape
    market, ones = cells.values.mean(0), np.ones(n_periods)
    squares = cells.mean_square(ones) * cells.weight(ones) * cells.weight(market**2)
    own = 1 - np.median((cells.values @ market) ** 2 / np.maximum(squares, 1e-150))
    # In a short window, some pair among many is close by chance.
    by_chance = 0.5 * (1e-3 / n_series**2) ** (2 / (n_periods - 3))
    return float(max(min(_FARTHEST, own * _SHARE_OF_OWN, own * by_chance), _ROUNDING))


def _distances(cells: Cells, i: Array, j: Array) -> Array:
    """1 - |correlation|, over the periods that both series have."""
    x, y = cells.values[i], cells.values[j]
    both = np.ones(x.shape) if cells.seen is None else cells.seen[i] * cells.seen[j]
    counts = both.sum(1)
    x, y = ((z - ((z * both).sum(1) / np.maximum(counts, 1))[:, None]) * both for z in (x, y))
    norms = np.sqrt((x * x).sum(1) * (y * y).sum(1))
    return np.where(
        counts >= _LEAST_SHARED, 1 - np.abs((x * y).sum(1)) / np.maximum(norms, 1e-150), 1.0
    )


def _linked(cells: Cells, limit: float) -> Array:
    """A label for each series, shared by those that a chain of close pairs joins."""
    latest = cells.values[:, -_LATEST:]
    latest = latest - latest.mean(1, keepdims=True)
    latest /= np.maximum(np.linalg.norm(latest, axis=1, keepdims=True), 1e-150)
    if cells.seen is not None:
        latest[cells.seen[:, -_LATEST:].sum(1) < _LEAST_SHARED] = 0.0
    rows = Rows(values := pad(latest), np.zeros((0, values.shape[1])), latest.shape[1])
    labels = np.arange(n_series := len(latest))
    bar = np.full(rows.n_periods + 1, (1 - _LOOSER * max(limit, _FARTHEST / 10)) ** 2)
    for found in PairSearch(rows, bar, studentised=False):
        for first in range(0, len(found.series), _BATCH):
            i, j = found.series[first : first + _BATCH].T
            i, j = i[apart := labels[i] != labels[j]], j[apart]
            if (close := _distances(cells, i, j) <= limit).any():
                links = close[close], (labels[i[close]], labels[j[close]])
                graph = sparse.csr_array(links, (n_series, n_series))
                labels = csgraph.connected_components(graph, directed=False)[1][labels]
    return labels


def _signs(rows: Array) -> Array:
    """Which way each row moves with the rest. The pooled series has the sign that rises overall."""
    signs = np.where((rows - rows.mean(1, keepdims=True)) @ rows[0] < 0, -1.0, 1.0)
    return signs if (signs > 0).all() or signs @ rows.sum(1) >= 0 else -signs


def _pooled(returns: Array, members: Array, limit: float) -> Twins | None:
    """One series for all of ``members``, unless they are only a chain of neighbours."""
    rows = returns[members]
    shared = rows[:, ~np.isnan(rows).any(0)]
    if shared.shape[1] < _LEAST_SHARED or not (deviations := shared.std(1)).all():
        return None
    alike = deviations.max() < _SAME_SCALE * deviations.min()
    multiples = np.ones(len(rows)) if alike else deviations / deviations.mean()
    multiples *= _signs(shared)
    shared = shared / multiples[:, None]
    common = shared.mean(0).var()
    own = (shared - shared.mean(0)).var(1).sum() / (len(rows) - 1)
    if own > _LOOSER * max(limit, _LEAST_OWN) * common:
        return None
    pooled = np.ma.masked_invalid(rows / multiples[:, None]).mean(0).filled(np.nan)
    return Twins(members, pooled, multiples, max(own / common, _LEAST_OWN))


def find_twins(returns: Array, cells: Cells) -> list[Twins]:
    """The sets of twins among rows of ``returns``, of which ``cells`` is the standardised form.

    ``own`` is a share of the pooled series' variance.
    """
    if len(returns) < 2 or returns.shape[1] < _LEAST_SHARED:
        return []
    limit = _greatest_distance(cells)
    labels = _linked(cells, limit)
    sizes = np.bincount(labels)
    sets = np.flatnonzero((sizes > 1) & (sizes <= _MOST_MEMBERS))
    found = (_pooled(returns, np.flatnonzero(labels == label), limit) for label in sets)
    return [twins for twins in found if twins is not None]
