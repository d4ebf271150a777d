"""The timed jobs. They use only public names, so that any release can run them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import xarray as xr

import fastmldfm as fm
import plain

# Series, periods and groups.
GRID = [(50, 50, 2), (200, 200, 2), (600, 500, 2), (3000, 250, 5)]
DELTA, REFITS, REPLICATIONS = 1.5, 100, 4
Job = Callable[[], object]


class Workload(NamedTuple):
    """Our job, plain NumPy's, and the float64 matrix product that bounds it, where there is one."""

    ours: Job
    numpy: Job | None = None
    product: Job | None = None


def workloads(n_series: int, n_periods: int, n_groups: int) -> dict[str, Workload]:
    """Every task at one size."""
    design = fm.Design([n_series // n_groups] * n_groups, n_periods, True, -0.5)
    panel = fm.simulate(design)["panel"]
    y, groups = np.ascontiguousarray(panel.values), panel["group"].values
    result, twin = fm.fit(y, groups), plain.Fit(y, n_groups)
    if not np.allclose(np.abs(twin.factors), np.abs(result["factors"]), atol=5e-3):
        raise AssertionError(
            "The baseline and the library disagree, so their times do not compare."
        )
    directions = np.ones((2 * REFITS, n_periods))

    def plain_replications() -> None:
        for seed in range(REPLICATIONS):
            fitted = plain.Fit(
                y + 0.1 * np.random.default_rng(seed).standard_normal(y.shape), n_groups
            )
            fitted.hr(), fitted.fpr(DELTA), fitted.refits(REFITS)

    def replications() -> object:
        return fm.monte_carlo(
            design,
            REPLICATIONS,
            methods=("hrs", "fprs"),
            threshold=DELTA,
            chunk_size=1,
            progress=False,
        )

    first_release = {
        "fit": Workload(lambda: fm.fit(y, groups, n_starts=1), lambda: plain.Fit(y, n_groups)),
        "hr": Workload(lambda: fm.infer(result, "hr"), twin.hr),
        # NumPy computes one triangle when both operands are the same array.
        "fpr": Workload(
            lambda: fm.infer(result, "fpr", threshold=DELTA),
            lambda: twin.fpr(DELTA),
            lambda: y.T @ y,
        ),
        # The product is one sweep of every refit, were they all multiplied at once.
        "refits": Workload(
            lambda: fm.infer(result, "hrs", n_subsamples=REFITS),
            lambda: twin.refits(REFITS),
            lambda: directions @ y @ y.T,
        ),
        "calibrated": Workload(lambda: fm.infer(result)),
        "monte_carlo": Workload(replications, plain_replications),
    }
    return first_release | (_later_tasks(y, groups, result) if hasattr(fm, "at_risk") else {})


def _later_tasks(y: np.ndarray, groups: np.ndarray, result: xr.Dataset) -> dict[str, Workload]:
    """Those that release 0.1 lacks. Their peers have benchmarks of their own in this folder."""
    inferred, model = fm.infer(result), fm.dynamics(result)
    earlier = np.where(np.arange(len(y))[:, None] < len(y) - 1, y, np.nan)
    jobs: dict[str, Job] = {
        "search": lambda: fm.fit(y, groups),
        "select": lambda: fm.select_factors(y, groups, shared="auto"),
        "fitted": lambda: fm.fitted(inferred),
        "assets": lambda: fm.asset_covariance(y, groups).min_variance_weights(),
        "at_risk": lambda: fm.at_risk(inferred, y.mean(1)),
        "dynamics": lambda: fm.dynamics(result),
        "forecast": lambda: fm.forecast(model, steps=3),
        "news": lambda: fm.news(model, earlier, y, series=0, time=len(y)),
    }
    return {name: Workload(job) for name, job in jobs.items()}
