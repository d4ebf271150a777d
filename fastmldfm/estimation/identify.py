"""From a minimum of the RSS to the one representation of it that the model reports."""

import numpy as np

from fastmldfm.core.errors import InputError
from fastmldfm.core.estimate import Estimate
from fastmldfm.core.rows import Rows
from fastmldfm.core.structure import Layout, Structure
from fastmldfm.estimation.periods import known_factors
from fastmldfm.estimation.sls import normalise
from fastmldfm.estimation.starts import collinear
from fastmldfm.kernels.jit import Array, aligned_zeros, pad
from fastmldfm.kernels.series import regress


def regress_in_place(rows: Rows, structure: Structure, factors: Array) -> tuple[Array, Array]:
    """Turn ``rows`` into residuals; return the loadings, and total and residual sums of squares."""
    layout = structure.layout
    loadings = np.zeros((len(rows.values), layout.n_factors))
    squares, k = np.zeros((2, len(rows.values))), layout.columns.shape[1]
    scratch = aligned_zeros(factors.shape[1]), np.zeros((k + 1, k))
    for s, members in enumerate(structure.members):
        columns = layout.of_group(s)
        i = regress(rows.values, rows.seen, members, factors, columns, loadings, squares, *scratch)
        if i >= 0:
            raise InputError(
                f"The factors are collinear over the periods of usable series number {i + 1}. "
                "Ask for fewer factors, or drop series with few observations."
            )
    return loadings, squares


def loadings_given(rows: Rows, structure: Structure, factors: Array, gap_weight: float) -> Array:
    """The loadings for some factors, with ``rows`` left as they are."""
    return regress_in_place(rows.weighting_gaps(gap_weight).copy(), structure, factors)[0]


def _normalise_or_raise(factors: Array, layout: Layout, known: Array) -> None:
    spanned = normalise(factors[None], layout, pad(known))
    if spanned >= 0:
        raise collinear(layout.nodes[layout.node_of[spanned]].name)


def _signs(factors: Array, loadings: Array) -> Array:
    """Loadings sum to a positive number. If they cancel, the factor's first clear value is."""
    sums = loadings.sum(0)
    first_clear = factors[np.arange(len(factors)), np.argmax(np.abs(factors) > 1e-3, 1)]
    return np.where(
        np.where(np.abs(sums) > 1e-6 * np.abs(loadings).sum(0), sums, first_clear) < 0, -1, 1
    )


def identify(
    rows: Rows, structure: Structure, factors: Array, centered: bool, gap_weight: float
) -> tuple[Estimate, Array]:
    """Impose the restrictions of Breitung and Eickmeier (2016). ``rows`` become the residuals.

    Also returns each series' total and residual sums of squares.
    """
    layout, n_periods = structure.layout, rows.n_periods
    known = np.ones((layout.n_factors, n_periods), bool)
    _normalise_or_raise(factors, layout, known)
    if rows.has_gaps:
        known = known_factors(loadings_given(rows, structure, factors, gap_weight), structure, rows)
        _normalise_or_raise(factors, layout, known)
    loadings, squares = regress_in_place(rows.weighting_gaps(gap_weight), structure, factors)
    if gap_weight:
        np.multiply(rows.values, rows.mask, out=rows.values)
        squares[1] = np.einsum("it,it->i", rows.values, rows.values)
    factors = factors[:, :n_periods].copy()
    for node, own in zip(layout.nodes, layout.own, strict=True):
        strengths, turn = np.linalg.eigh(loadings[:, own].T @ loadings[:, own])
        total = sum(squares[0, structure.members[s]].sum() for s in node.groups)
        if strengths[0] * n_periods <= 1e-15 * total:
            raise collinear(node.name)
        if node.n_factors > 1:
            turn = turn[:, ::-1]
            factors[own], loadings[:, own] = turn.T @ factors[own], loadings[:, own] @ turn
    if not rows.has_gaps and not (whole := known_factors(loadings, structure, rows).all(1)).all():
        raise collinear(layout.nodes[layout.node_of[np.flatnonzero(~whole)[-1]]].name)
    signs = _signs(factors * known, loadings)
    factors = np.where(known, factors * signs[:, None], np.nan)
    loadings *= signs
    loadings += 0.0  # Turns -0.0 into 0.0.
    return Estimate(structure, factors, loadings, rows, centered, gap_weight), squares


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
