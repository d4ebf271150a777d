"""From a minimum of the RSS to the one representation of it that the model reports."""

from typing import NamedTuple

import numpy as np

from fastmldfm.core.errors import InputError
from fastmldfm.core.estimate import Estimate
from fastmldfm.core.rows import Rows
from fastmldfm.core.structure import Layout, Structure
from fastmldfm.estimation.cross_sections import known_factors, pinned_factors
from fastmldfm.estimation.engine import normalise
from fastmldfm.estimation.starts import collinear
from fastmldfm.kernels.jit import Array, aligned_zeros, pad
from fastmldfm.kernels.series import regress

_MOST_PASSES = 3


class Regression(NamedTuple):
    """Loadings, intercepts, and each series' total and residual sums of squares."""

    loadings: Array
    intercepts: Array
    squares: Array


def regress_in_place(
    rows: Rows, structure: Structure, factors: Array, intercepts: bool = False
) -> Regression:
    """Turn ``rows`` into their residuals on ``factors``, and on a constant if asked."""
    layout, r = structure.layout, structure.layout.n_factors
    if intercepts:
        factors = pad(np.vstack([factors[:, : rows.n_periods], np.ones(rows.n_periods)]))
    loadings = np.zeros((len(rows.values), len(factors)))
    squares, k = np.zeros((2, len(rows.values))), layout.columns.shape[1] + intercepts
    scratch = aligned_zeros(factors.shape[1]), np.zeros((k + 1, k))
    for s, members in enumerate(structure.members):
        columns = np.append(layout.of_group(s), r) if intercepts else layout.of_group(s)
        i = regress(rows.values, rows.seen, members, factors, columns, loadings, squares, *scratch)
        if i >= 0:
            raise InputError(
                f"The factors are collinear over the periods of usable series number {i + 1}. "
                "Ask for fewer factors, or drop series with few observations."
            )
    return Regression(np.ascontiguousarray(loadings[:, :r]), loadings[:, r:].sum(1), squares)


def _residuals_in_place(
    rows: Rows, structure: Structure, factors: Array, intercepts: bool, gap_weight: float
) -> Regression:
    """The same for a fit that weights its gaps, whose residuals there are of no interest."""
    found = regress_in_place(rows.weighting_gaps(gap_weight), structure, factors, intercepts)
    if gap_weight:
        np.multiply(rows.values, rows.mask, out=rows.values)
        found.squares[1] = np.einsum("it,it->i", rows.values, rows.values)
    return found


def _normalise_or_raise(factors: Array, layout: Layout, known: Array, centre: bool) -> None:
    spanned = normalise(factors[None], layout, pad(known), n_centred=centre * known.shape[1])
    if spanned >= 0:
        raise collinear(layout.nodes[layout.node_of[spanned]].name)


def _signs(factors: Array, loadings: Array) -> Array:
    """Loadings sum to a positive number. If they cancel, the factor's first clear value is."""
    sums = loadings.sum(0)
    first_clear = factors[np.arange(len(factors)), np.argmax(np.abs(factors) > 1e-3, 1)]
    return np.where(
        np.where(np.abs(sums) > 1e-6 * np.abs(loadings).sum(0), sums, first_clear) < 0, -1, 1
    )


class Identified(NamedTuple):
    """An estimate, its regression, and the least-squares values of the factors that are NaN."""

    estimate: Estimate
    regression: Regression
    hidden: Array


def identify(
    rows: Rows, structure: Structure, factors: Array, centered: bool, gap_weight: float
) -> Identified:
    """Impose the restrictions of Breitung and Eickmeier (2016). ``rows`` become the residuals."""
    layout, n_periods, intercepts = structure.layout, rows.n_periods, centered and rows.has_gaps
    known = np.ones((layout.n_factors, n_periods), bool)
    _normalise_or_raise(factors, layout, known, intercepts)
    # A wild period distorts the axes on which the others are judged, so they are judged again.
    for _ in range(_MOST_PASSES if rows.has_gaps else 0):
        trial = _residuals_in_place(rows.copy(), structure, factors, intercepts, gap_weight)
        pinned = known & pinned_factors(factors, trial.loadings, trial.squares[1], structure, rows)
        if (pinned == known).all():
            break
        _normalise_or_raise(factors, layout, known := pinned, intercepts)
    regression = _residuals_in_place(rows, structure, factors, intercepts, gap_weight)
    loadings, _, squares = regression
    factors = factors[:, :n_periods].copy()
    for node, own in zip(layout.nodes, layout.own, strict=True):
        moments = loadings[:, own].T @ loadings[:, own]
        strengths, turn = np.linalg.eigh(moments) if node.n_factors > 1 else (moments[0], moments)
        total = sum(squares[0, structure.members[s]].sum() for s in node.groups)
        if strengths[0] * n_periods <= 1e-15 * total:
            raise collinear(node.name)
        if node.n_factors > 1:
            turn = turn[:, ::-1]
            factors[own], loadings[:, own] = turn.T @ factors[own], loadings[:, own] @ turn
    if not rows.has_gaps and not (whole := known_factors(loadings, structure, rows).all(1)).all():
        raise collinear(layout.nodes[layout.node_of[np.flatnonzero(~whole)[-1]]].name)
    signs = _signs(factors * known, loadings)
    factors *= signs[:, None]
    loadings *= signs
    loadings += 0.0  # Turns -0.0 into 0.0.
    hidden = np.where(known, 0.0, factors)
    factors[~known] = np.nan
    estimate = Estimate(structure, factors, loadings, rows, centered, gap_weight, intercepts)
    return Identified(estimate, regression, hidden)


def alignment(factors: Array, target: Array, layout: Layout) -> Array:
    """For (job, factor, time), the rotation within each node that comes nearest to ``target``.

    The orthogonal Procrustes solution (Schönemann 1966); for one factor, a sign.
    """
    turns = np.zeros((len(factors), layout.n_factors, layout.n_factors))
    for own in layout.own:
        overlap = target[own] @ factors[:, own].swapaxes(1, 2)
        if overlap.shape[1] == 1:
            turns[:, own, own] = np.where(overlap < 0, -1.0, 1.0)
        else:
            left, _, right = np.linalg.svd(overlap)
            turns[:, own, own] = left @ right
    return turns
