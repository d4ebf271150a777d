"""A whole fit on plain arrays: starts, iteration, identification."""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from fastmldfm.core.errors import InputError
from fastmldfm.core.estimate import Estimate
from fastmldfm.core.rows import Rows
from fastmldfm.core.structure import Structure
from fastmldfm.estimation.identify import identify, loadings_given
from fastmldfm.estimation.sls import Engine
from fastmldfm.estimation.starts import starting_factors
from fastmldfm.kernels.jit import Array, pad
from fastmldfm.kernels.sls import COLLINEAR, CONVERGED

TOL = 1e-9
MAX_ITER = 5000
GAP_WEIGHT = 0.01
# How many times the observed size means no minimum, for a fit that has not and has converged.
_RUNAWAY = (5, 100)
_STARTS_AT_ONCE = 16


class Fitted(NamedTuple):
    """An estimate, each series' total and residual sums of squares, and how the iteration went."""

    estimate: Estimate
    squares: Array
    n_iter: int
    converged: bool


class _Solution(NamedTuple):
    explained: float
    factors: Array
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

    With gaps the RSS may have no minimum: it can fall for ever while fitted values in the gaps
    grow without bound. A small weight on those values then gives it one.
    """
    search, gap_weight = (init, n_starts, tol, max_iter, seed), 0.0
    best = _best_start(rows, structure, *search)
    if rows.has_gaps and (best is None or _runs_away(rows, structure, best)):
        gap_weight = GAP_WEIGHT
        best = _best_start(rows.weighting_gaps(gap_weight), structure, *search)
    if best is None:
        raise InputError("The factors are collinear with each other. Ask for fewer of them.")
    estimate, squares = identify(rows, structure, best.factors, centered, gap_weight)
    return Fitted(estimate, squares, best.n_iter, best.converged)


def _best_start(
    rows: Rows, structure: Structure, init: str, n_starts: int, tol: float, max_iter: int, seed: int
) -> _Solution | None:
    """The first start is ``init``, the second is the other rule, and the rest are random."""
    engine, best = Engine(rows, structure), None
    starts = _starts(rows, structure, init, seed)
    for first in range(0, n_starts, _STARTS_AT_ONCE):
        batch = np.array(list(islice(starts, min(_STARTS_AT_ONCE, n_starts - first))))
        jobs = engine.solve(batch, structure.order[None].repeat(len(batch), 0), tol, max_iter)
        for _, factors, explained, n_iter, status in zip(*jobs, strict=True):
            # A later start must win by more than rounding error.
            if status != COLLINEAR and (best is None or explained > best.explained * (1 + 1e-12)):
                best = _Solution(explained, factors, int(n_iter), bool(status == CONVERGED))
    return best


def _starts(rows: Rows, structure: Structure, init: str, seed: int) -> Iterator[Array]:
    yield starting_factors(rows, structure, init)
    yield starting_factors(rows, structure, "pc" if init == "cca" else "cca")
    rng = np.random.default_rng(seed)
    while True:
        yield pad(rng.standard_normal((structure.layout.n_factors, rows.n_periods)))


def _runs_away(rows: Rows, structure: Structure, solution: _Solution) -> bool:
    """Whether some series' fitted values, gaps included, dwarf its observed ones."""
    try:
        loadings = loadings_given(rows, structure, solution.factors, 0.0)
    except InputError:
        return True
    fitted = np.einsum("ia,ia->i", loadings @ (solution.factors @ solution.factors.T), loadings)
    ratios = (
        fitted / rows.n_periods / (np.einsum("it,it->i", rows.values, rows.values) / rows.counts)
    )
    return bool(ratios.max() > _RUNAWAY[solution.converged] ** 2)
