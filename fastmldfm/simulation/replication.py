"""One replication: draw a panel, fit it, and score every method against the truth."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fastmldfm.core.errors import InputError
from fastmldfm.core.rows import Rows
from fastmldfm.core.usable import standardised
from fastmldfm.estimation.identify import alignment
from fastmldfm.estimation.whole_fit import fit_rows
from fastmldfm.inference.methods import SUBSAMPLED, Estimators, Options
from fastmldfm.inference.regions import half_widths, inside_ellipsoids
from fastmldfm.kernels.jit import Array
from fastmldfm.kernels.threads import single_threaded_blas
from fastmldfm.simulation.process import Truth, stream


@dataclass(frozen=True)
class Plan:
    """All that a worker needs to compute any replication."""

    truth: Truth
    seed: int
    methods: tuple[str, ...]
    options: Options
    center: bool
    scale: bool
    max_iter: int

    @property
    def record(self) -> np.dtype:
        """What is kept of each replication. Averages are over time.

        ``inside`` is by (method, time), for each band and last the region; -1 where there is none.
        """
        r, n_periods = self.truth.factors.shape
        m = len(self.methods)
        return np.dtype(
            [
                ("factors", "<f8", (n_periods, r)),
                ("empirical_mse", "<f8", (r, r)),
                ("estimated_mse", "<f8", (m, r, r)),
                ("coverage", "<f8", (m, r)),
                ("band_width", "<f8", (m, r)),
                ("joint_coverage", "<f8", (m,)),
                ("inside", "i1", (m, n_periods, r + 1)),
                ("n_unconverged_refits", "<i8"),
                ("converged", "?"),
            ]
        )


def mean_where(values: Array, where: Any) -> Array:
    """The mean over the first axis of the entries marked; NaN if there are none."""
    if where.all():
        return values.sum(0) / len(values)
    counts = where.sum(0)
    return np.where(where, values, 0.0).sum(0) / np.where(counts > 0, counts, np.nan)


def _replicate(plan: Plan, number: int, out: np.void) -> None:
    truth = plan.truth
    table = truth.panel(stream(plan.seed, 1, number))
    rows = (
        standardised(table, plan.center, plan.scale)[0]
        if plan.center or plan.scale
        else Rows.from_table(table)
    )
    fitted = fit_rows(rows, truth.structure, plan.center, max_iter=plan.max_iter)
    estimate, known = fitted.estimate, fitted.estimate.known.T
    factors = estimate.padded_factors[:, : rows.n_periods]
    turn = alignment(factors[None], truth.factors, truth.structure.layout)[0]
    aligned = (turn @ factors).T
    gaps, both = aligned - truth.factors.T, known[:, :, None] & known[:, None, :]
    out["factors"], out["converged"] = np.where(known, aligned, np.nan), fitted.converged
    out["empirical_mse"] = mean_where(gaps[:, :, None] * gaps[:, None, :], both)
    estimators = Estimators(estimate, plan.options, stream(plan.seed, 2, number))
    mse = np.stack([estimators.mse(method) for method in plan.methods], 1)
    _score(gaps, _rotated(mse, turn, both[:, None]), known, plan.options.level, out)
    if not set(SUBSAMPLED).isdisjoint(plan.methods):
        out["n_unconverged_refits"] = estimators.subsampled.n_unconverged


def _rotated(mse: Array, turn: Array, known: Array) -> Array:
    """Each symmetric matrix between ``turn`` and its transpose, in two long products."""
    mse = np.where(known, mse, 0.0)
    for _ in range(2):
        mse = (mse.reshape(-1, len(turn)) @ turn.T).reshape(mse.shape).swapaxes(-1, -2)
    return np.where(known, mse, np.nan)


def _score(gaps: Array, mse: Array, known: Array, level: float, out: np.void) -> None:
    """All the methods at once, from matrices by (time, method, factor, factor)."""
    (n_periods, m, r), half = mse.shape[:3], half_widths(mse, level)
    inside = np.empty((n_periods, m, r + 1), bool)
    inside[..., :r] = np.abs(gaps)[:, None] <= half
    joint = inside_ellipsoids(gaps.repeat(m, 0), mse.reshape(-1, r, r), level)
    inside[..., r] = joint.reshape(n_periods, m)
    scored = np.column_stack([known, known.any(1)])[:, None]
    shares = mean_where(inside, scored)
    out["coverage"], out["joint_coverage"] = shares[:, :r], shares[:, r]
    out["inside"] = np.where(scored, inside, -1).swapaxes(0, 1)
    out["estimated_mse"] = mean_where(mse, (known[:, :, None] & known[:, None, :])[:, None])
    out["band_width"] = mean_where(2 * half, half >= 0)


def run_chunk(plan: Plan, span: range) -> Array:
    """The records of some replications."""
    records = np.zeros(len(span), plan.record)
    with single_threaded_blas():
        for number, out in zip(span, records, strict=True):
            try:
                _replicate(plan, number, out)
            except InputError as error:
                raise InputError(f"Replication {number} cannot be estimated. {error}") from None
    return records
