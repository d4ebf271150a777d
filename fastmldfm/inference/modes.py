"""The directions in which the RSS is nearly flat, so that a few series can move the factors.

With the loadings profiled out, the Hessian of RSS/2 in the factors is D − J J'. D holds each
period's Λ_t'Λ_t, and J is the cross derivative with the loadings, scaled to unit curvature. A mode
is an eigenvector of J'D⁻¹J, and its eigenvalue μ is the share of a push that comes back through
the loadings. Only a few moves of each group's loadings feed back much, and J holds only those.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from fastmldfm.core.estimate import Estimate
from fastmldfm.inference.sandwich import Sandwich
from fastmldfm.kernels.jit import Array

# Residual directions for each group: fewer in a model so large that the work would grow as r³.
_FEWEST_DIRECTIONS, _MOST_DIRECTIONS, _MOST_UNKNOWNS = 2, 8, 600
_LEAST_FEEDBACK = 0.02
_BATCH = 64
# Modes beyond one for each factor.
_SPARE_MODES = 40


class _Basis(NamedTuple):
    """A group's loadings move by ``series @ X``, where X is ``whiten`` times its ``unknowns``."""

    series: Array
    whiten: Array
    unknowns: slice


class _Coupling(NamedTuple):
    """J by (slot, time, unknown), and the factor in each slot, or -1."""

    values: Array
    slots: Array

    def of_factor(self, a: int) -> tuple[Array, Array]:
        """The unknowns that touch factor ``a``, and their entries by (unknown, time)."""
        slot, unknown = np.nonzero(self.slots == a)
        return unknown, self.values[slot, :, unknown]


def _regressors(estimate: Estimate, columns: Array) -> Array:
    """Some factors by (factor, time), and last a constant if intercepts were fitted."""
    factors = estimate.padded_factors[columns, : estimate.residuals.n_periods]
    return np.vstack([factors, np.ones(factors.shape[1])]) if estimate.intercepts else factors


def _span(columns: Array, apart_from: Array) -> Array:
    """An orthonormal basis of the part of ``columns`` that is orthogonal to ``apart_from``."""
    columns = columns / (np.linalg.norm(columns, axis=0) + 1e-300)
    others = np.linalg.qr(apart_from)[0]
    vectors, lengths, _ = np.linalg.svd(columns - others @ (others.T @ columns), False)
    return vectors[:, lengths > 1e-6]


def _inverse_root(matrix: Array) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return vectors / np.sqrt(np.maximum(values, 1e-10 * values[-1]))


def _bases(estimate: Estimate, grams: dict[int, Array]) -> dict[int, _Basis]:
    """Loadings may move along the leading residual directions, and along those of wider nodes.

    A move along a local factor's own loadings would change no fitted value.
    """
    rows, structure, layout = estimate.residuals, estimate.structure, estimate.structure.layout
    wide, bases, first = layout.holds.sum(0) > 1, {}, 0
    count = np.clip(_MOST_UNKNOWNS // layout.n_columns.sum(), _FEWEST_DIRECTIONS, _MOST_DIRECTIONS)
    for s, gram in grams.items():
        members, columns = structure.members[s], layout.of_group(s)
        own, n = estimate.loadings[members[:, None], columns], len(gram)
        values, leading = eigh(gram, subset_by_index=(max(n - count, 0), n - 1), check_finite=False)
        leading = leading[:, values > 1e-10 * values[-1]]
        if n != len(members):
            leading = rows.of_group(members)[:, : rows.n_periods] @ leading
        series = _span(np.hstack([own[:, wide[columns]], leading]), own[:, ~wide[columns]])
        regressors = _regressors(estimate, columns)
        b, k = series.shape[1], len(regressors)
        if not b:
            continue
        if rows.has_gaps:
            mask = np.maximum(rows.mask[members, : rows.n_periods], estimate.gap_weight)
            moments = mask @ (regressors[:, None] * regressors).reshape(k * k, -1).T
            pairs = (series[:, :, None] * series[:, None]).reshape(-1, b * b)
            curvature = (pairs.T @ moments).reshape(b, b, k, k).swapaxes(1, 2)
            whiten = _inverse_root(curvature.reshape(b * k, b * k))
        else:
            whiten = np.kron(np.eye(b), _inverse_root(regressors @ regressors.T))
        bases[s], first = _Basis(series, whiten, slice(first, first + b * k)), first + b * k
    return bases


def _coupling(estimate: Estimate, bases: dict[int, _Basis]) -> _Coupling:
    """Moving loadings by v q' changes period t's gradient by (Λ_t'v)(F_t'q) − q (e_t'v)."""
    rows, structure, layout = estimate.residuals, estimate.structure, estimate.structure.layout
    n_periods = rows.n_periods
    size = max((basis.unknowns.stop for basis in bases.values()), default=0)
    values = np.zeros((layout.columns.shape[1], n_periods, size))
    slots = np.full((len(values), size), -1)
    for s, (series, whiten, unknowns) in bases.items():
        members, columns = structure.members[s], layout.of_group(s)
        own, k = estimate.loadings[members[:, None], columns], len(columns)
        overlap = (own[:, :, None] * series[:, None]).reshape(len(own), -1)
        overlap = rows.mask[members, :n_periods].T @ overlap if rows.has_gaps else overlap.sum(0)
        overlap = overlap.reshape(-1, k, series.shape[1]).swapaxes(0, 1)
        block = overlap[..., None] * _regressors(estimate, columns).T[:, None]
        block[np.arange(k), :, :, np.arange(k)] -= rows.of_group(members)[:, :n_periods].T @ series
        values[:k, :, unknowns] = block.reshape(k, n_periods, -1) @ whiten
        slots[:k, unknowns] = columns[:, None]
    return _Coupling(values, slots)


def _feedback(coupling: _Coupling, bread: Array) -> Array:
    """J'D⁻¹J, a factor at a time, since a group's unknowns touch only its own factors."""
    feedback = np.zeros((coupling.slots.shape[1],) * 2)
    for a in range(bread.shape[1]):
        unknown, entries = coupling.of_factor(a)
        answers = sum(x * bread[:, a, slots] for x, slots in zip(*coupling, strict=True))
        feedback[unknown] += entries @ answers
    return feedback


def _unidentified(estimate: Estimate, bases: dict[int, _Basis], size: int) -> Array:
    """The moves that only add a constant, an ancestor or its own node to a wide factor."""
    structure, layout = estimate.structure, estimate.structure.layout
    constant = [layout.n_factors] * estimate.intercepts
    moves = [
        (a, b)
        for own, above in zip(layout.own, layout.ancestors, strict=True)
        if layout.holds[:, own.start].sum() > 1
        for a in range(own.start, own.stop)
        for b in (*above, *range(own.start, own.stop), *constant)
    ]
    vectors = np.zeros((size, len(moves)))
    source, target = np.array(moves, np.intp).reshape(-1, 2).T
    for s, (series, whiten, unknowns) in bases.items():
        along = series.T @ estimate.loadings[structure.members[s][:, None], source]
        moved = along[:, None] * (np.append(layout.of_group(s), constant)[:, None] == target)
        vectors[unknowns] = np.linalg.solve(whiten, moved.reshape(len(whiten), len(moves)))
    return np.linalg.qr(vectors)[0]


def _answers(coupling: _Coupling, bread: Array, moves: Array) -> Array:
    """D⁻¹J ``moves``: how the factors answer moves of the loadings, by (time, factor, move)."""
    pushes = np.empty((coupling.values.shape[1], bread.shape[1], moves.shape[1]))
    for a in range(bread.shape[1]):
        unknown, entries = coupling.of_factor(a)
        pushes[:, a] = entries.T @ moves[unknown]
    for first in range(0, len(pushes), _BATCH):
        some = slice(first, first + _BATCH)
        pushes[some] = (bread[some] if len(bread) > 1 else bread) @ pushes[some]
    return pushes


def _push_covariance(sandwich: Sandwich, paths: Array) -> Array:
    """Σ_i ω_i ω_i' / (1 − h_i), for the pushes ω_i = Σ_t e_it λ_i'z_t, centred in each group."""
    estimate, total = sandwich.estimate, np.zeros((paths.shape[2],) * 2)
    rows, structure = estimate.residuals, estimate.structure
    for s, members in enumerate(structure.members):
        block = rows.of_group(members)[:, : rows.n_periods]
        pushes = np.zeros((len(members), paths.shape[2]))
        for a in structure.layout.of_group(s):
            pushes += estimate.loadings[members, a, None] * (block @ paths[:, a])
        pushes -= pushes.mean(0)
        total += (pushes.T / np.maximum(1 - sandwich.leverage[members], 0.1)) @ pushes
    return total


def _mixed_in(estimate: Estimate, paths: Array) -> Array:
    """X by (regressor, factor, mode), such that ``paths`` − F X keeps F identified."""
    layout, r = estimate.structure.layout, paths.shape[1]
    regressors = _regressors(estimate, np.arange(r))
    moments = regressors @ regressors.T
    paths[~estimate.known.T] = 0.0
    overlap = np.tensordot(regressors, paths, 1)
    mixed = np.zeros_like(overlap)
    for own, above in zip(layout.own, layout.ancestors, strict=True):
        chain = np.r_[above, own.start : own.stop, r : len(regressors)]
        wanted = overlap[chain, own]
        # A node stays orthogonal to its ancestors, which have moved too.
        wanted[: len(above)] += overlap[own, above].swapaxes(0, 1)
        inverse = np.linalg.pinv(moments[chain[:, None], chain], hermitian=True)
        mixed[chain, own] = np.tensordot(inverse, wanted, 1)
        overlap[:, own] -= np.tensordot(moments[:, chain], mixed[chain, own], 1)
    return mixed


class Modes:
    """The modes of one fit, from the Gram matrix of each group's residuals.

    Attributes
    ----------
    feedback
        Each mode's μ. A push along it is amplified by 1 / (1 − μ).
    pushes
        The covariance of the pushes, over panels drawn from the same population of series.
    paths
        The change in the identified factors for a unit step, by (time, factor, mode).
    """

    def __init__(self, sandwich: Sandwich, grams: dict[int, Array]) -> None:
        estimate = sandwich.estimate
        self._bases = _bases(estimate, grams)
        coupling = _coupling(estimate, self._bases)
        matrix = _feedback(coupling, sandwich.bread)
        fixed = _unidentified(estimate, self._bases, len(matrix))
        matrix -= fixed @ (fixed.T @ matrix)
        matrix -= (matrix @ fixed) @ fixed.T
        values, vectors = np.linalg.eigh(matrix)
        most = estimate.structure.layout.n_factors + _SPARE_MODES
        kept = np.flatnonzero(values > _LEAST_FEEDBACK)[-most:]
        self.feedback = np.minimum(values[kept], 1.0)
        self._moves = vectors[:, kept] / np.sqrt(values[kept])
        paths = _answers(coupling, sandwich.bread, self._moves)
        self.pushes = _push_covariance(sandwich, paths)
        self._mixed = _mixed_in(estimate, paths)
        self.paths = self._identified(estimate, paths)

    def _identified(self, estimate: Estimate, paths: Array) -> Array:
        paths -= np.tensordot(_regressors(estimate, np.arange(paths.shape[1])).T, self._mixed, 1)
        paths[~estimate.known.T] = 0.0
        return paths

    def paths_in(self, periods: Sandwich) -> Array:
        """The paths through other periods, which the same loadings were applied to."""
        coupling = _coupling(periods.estimate, self._bases)
        return self._identified(periods.estimate, _answers(coupling, periods.bread, self._moves))
