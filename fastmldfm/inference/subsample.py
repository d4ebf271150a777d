"""The subsampling term of Maldonado and Ruiz (2021): how factors move when series are left out."""

from typing import NamedTuple

import numpy as np

from fastmldfm.core.errors import InputError
from fastmldfm.core.estimate import Estimate
from fastmldfm.core.rows import Rows
from fastmldfm.core.structure import Structure
from fastmldfm.estimation.engine import Engine, normalise
from fastmldfm.estimation.identify import alignment
from fastmldfm.estimation.whole_fit import MAX_ITER
from fastmldfm.kernels.draws import drop_series
from fastmldfm.kernels.jit import Array, pad
from fastmldfm.kernels.sls import CONVERGED

# Leaves about 0.1% of error in the term, where 100 draws leave a sampling error of 14%.
REFIT_TOL = 3e-5
_BATCH_CELLS = 2_000_000


class Subsampled(NamedTuple):
    """The term by (time, factor, factor), and how many refits did not converge."""

    term: Array
    n_unconverged: int


def _kept_sizes(structure: Structure, fraction: float) -> Array:
    """round(p N_s) series of each group, and never too few for its factors.

    If that keeps every series, each group that can spare one drops one. Forcing this on a small
    group beside larger ones would drop far more than 1 − p of it, and inflate its term.
    """
    sizes = structure.sizes
    fewest = np.minimum(structure.layout.n_columns + 1, sizes)
    kept = np.maximum(np.rint(fraction * sizes).astype(np.intp), fewest)
    return kept if (kept < sizes).any() else np.maximum(sizes - 1, fewest)


def draw_orders(estimate: Estimate, n_kept: Array, count: int, rng: np.random.Generator) -> Array:
    """For each draw, the series group by group, with those that it keeps first.

    Series and groups take their random numbers by the rank of their residual variance, not by
    position, so that shuffling the columns draws the same subsamples.
    """
    structure, squares = estimate.structure, estimate.residuals.sums_of_squares
    ranked, n_dropped = np.lexsort((squares, structure.codes)), structure.sizes - n_kept
    turn = np.argsort(np.repeat(squares[ranked[structure.bounds[:-1]]], n_dropped), kind="stable")
    uniforms, orders = np.empty((count, len(turn))), np.empty((count, len(ranked)), np.intp)
    uniforms[:, turn] = rng.random(uniforms.shape)
    drop_series(ranked, structure.bounds, n_kept, uniforms, orders)
    return orders


def _refit_gaps(
    estimate: Estimate, engine: Engine, start: Array, known: Array, orders: Array, tol: float
) -> tuple[Array, int]:
    """Refit, align with ``start``, and return the differences and the count of failures."""
    layout = estimate.structure.layout
    jobs = engine.solve(start, orders, tol, MAX_ITER)
    n_centred = engine.intercepts * engine.rows.n_periods
    normalise(jobs.factors, layout, known, estimate.known.sum(1).astype(float), n_centred)
    gaps = (alignment(jobs.factors, start, layout) @ jobs.factors - start) * known
    return gaps, int((jobs.status != CONVERGED).sum())


def subsample_term(
    estimate: Estimate, n_subsamples: int, fraction: float, rng: np.random.Generator
) -> Subsampled:
    """(N*/(N B)) Σ_b (F_t^b − F_t)(F_t^b − F_t)', from warm-started refits."""
    structure, rows = estimate.structure, estimate.data()
    n_series, n_periods, r = len(rows.values), rows.n_periods, structure.layout.n_factors
    n_kept = _kept_sizes(structure, fraction)
    if n_kept.sum() == n_series:
        raise InputError(
            "No group can spare a series, so there is nothing to subsample. "
            "Use method='calibrated', or ask for fewer factors."
        )
    start, known, basis = estimate.padded_factors, pad(estimate.known), None
    if not rows.has_gaps and 1.5 * n_series < n_periods and n_series < 20 * n_subsamples:
        # Factors lie in the span of the series, so N coordinates can stand for T periods.
        basis, triangle = np.linalg.qr(rows.to_table())
        rows, start = Rows.from_table(triangle), pad(estimate.factors @ basis)
        known = pad(np.ones((r, n_series)))
    weighted = rows.weighting_gaps(estimate.gap_weight)
    engine = Engine(weighted, structure, estimate.intercepts, n_kept, refit_from=start)
    total, n_unconverged = np.zeros((n_periods, r, r)), 0
    batch = max(8, _BATCH_CELLS // max(n_series, r * n_periods))
    for first in range(0, n_subsamples, batch):
        orders = draw_orders(estimate, n_kept, min(batch, n_subsamples - first), rng)
        gaps, failures = _refit_gaps(estimate, engine, start, known, orders, REFIT_TOL)
        flat = gaps.reshape(-1, gaps.shape[2]).T
        flat = flat[:n_periods] if basis is None else basis @ flat[:n_series]
        by_period = np.ascontiguousarray(flat).reshape(n_periods, -1, r)
        total += by_period.swapaxes(1, 2) @ by_period
        n_unconverged += failures
    return Subsampled(total * (n_kept.sum() / (n_series * n_subsamples)), n_unconverged)
