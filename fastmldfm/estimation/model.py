"""A whole fit on plain arrays: starts, iteration, identification."""

from typing import NamedTuple

import numpy as np

from fastmldfm.core.errors import InputError
from fastmldfm.core.estimate import Estimate
from fastmldfm.core.rows import Rows, pad
from fastmldfm.core.structure import Structure
from fastmldfm.estimation.identify import identify
from fastmldfm.estimation.sls import Engine
from fastmldfm.estimation.starts import starting_factors
from fastmldfm.kernels.jit import Array
from fastmldfm.kernels.sls import COLLINEAR, CONVERGED

TOL = 1e-9
MAX_ITER = 5000
_STARTS_AT_ONCE = 16


class Fitted(NamedTuple):
    """An estimate, each series' total and residual sums of squares, and how the iteration went."""

    estimate: Estimate
    squares: Array
    n_iter: int
    converged: bool


def fit_rows(
    rows: Rows,
    structure: Structure,
    centered: bool,
    init: str = "cca",
    n_starts: int = 1,
    tol: float = TOL,
    max_iter: int = MAX_ITER,
    seed: int = 0,
) -> Fitted:
    """Fit standardised ``rows``, which become the residuals.

    The first start is ``init``, the second is the other rule, and the rest are random.
    """
    engine = Engine(rows, structure)
    rules = [init, "pc" if init == "cca" else "cca"]
    rng, shape = np.random.default_rng(seed), (structure.layout.n_factors, rows.n_periods)
    best: tuple[float, Array, int, bool] | None = None
    for first in range(0, n_starts, _STARTS_AT_ONCE):
        starts = [
            starting_factors(rows, structure, rules[n])
            if n < 2
            else pad(rng.standard_normal(shape))
            for n in range(first, min(first + _STARTS_AT_ONCE, n_starts))
        ]
        orders = np.tile(structure.order, (len(starts), 1))
        jobs = engine.solve(np.array(starts), orders, tol, max_iter)
        for _, factors, explained, n_iter, status in zip(*jobs, strict=True):
            # A later start must win by more than rounding error.
            if status != COLLINEAR and (best is None or explained > best[0] * (1 + 1e-12)):
                best = explained, factors, int(n_iter), bool(status == CONVERGED)
    if best is None:
        raise InputError(
            "The factors are collinear over the periods that some series has. "
            "Ask for fewer factors, or drop series with few observations."
        )
    return Fitted(*identify(rows, structure, best[1], centered), *best[2:])
