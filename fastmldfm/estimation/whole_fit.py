"""A whole fit on plain arrays: starts, iteration, identification."""

from typing import NamedTuple

from fastmldfm.core.errors import InputError
from fastmldfm.core.estimate import Estimate
from fastmldfm.core.rows import Rows
from fastmldfm.core.structure import Structure
from fastmldfm.estimation.engine import Engine
from fastmldfm.estimation.identify import Regression, identify
from fastmldfm.estimation.minima import Minima
from fastmldfm.estimation.search import Settings, given_starts, runs_away, search_on
from fastmldfm.estimation.starts import condense
from fastmldfm.kernels.jit import Array

TOL = 1e-9
MAX_ITER = 5000
GAP_WEIGHT = 0.01


class Fitted(NamedTuple):
    """The parts of ``identify.Identified``, how the best start ended, and every start's minimum."""

    estimate: Estimate
    regression: Regression
    hidden: Array
    n_iter: int
    converged: bool
    minima: Minima


def fit_rows(
    rows: Rows,
    structure: Structure,
    centered: bool,
    init: str = "cca",
    n_starts: int | str = 1,
    tol: float = TOL,
    max_iter: int = MAX_ITER,
    seed: int = 0,
) -> Fitted:
    """Fit standardised ``rows``, which become the residuals.

    With gaps the RSS may have no minimum: it can fall for ever while fitted values in the gaps
    grow without bound. A small weight on those values then gives it one.
    """
    settings, condensed = Settings(init, n_starts, tol, max_iter, seed), condense(rows, structure)
    for gap_weight in (0.0, GAP_WEIGHT) if rows.has_gaps else (0.0,):
        engine = Engine(rows.weighting_gaps(gap_weight), structure, centered and rows.has_gaps)
        minima = given_starts(engine, condensed, settings)
        if not minima.found or (not gap_weight and runs_away(engine, minima.found[0])):
            continue
        if n_starts == "auto":
            search_on(engine, condensed, minima, settings)
        best = minima.found[0]
        identified = identify(rows, structure, best.factors, centered, gap_weight)
        return Fitted(*identified, best.n_iter, bool(best.converged), minima)
    raise InputError("The factors are collinear with each other. Ask for fewer of them.")
