"""The tables of a Monte Carlo run."""

import numpy as np
import xarray as xr

from fastmldfm.core import schema
from fastmldfm.reporting.sections import Section


def monte_carlo_tables(run: xr.Dataset) -> list[Section]:
    """Its errors, and each method's coverage."""
    names, level = list(run["factor"].values), schema.settings_of(run)["monte_carlo"]["level"]
    facts = [
        ("Panel", f"{run.sizes['series']:,} series, {run.sizes['time']:,} periods"),
        ("Replications", f"{run.sizes['replication']:,}"),
        (
            "Unconverged",
            f"{int((~run['converged']).sum()):,} fits, "
            f"{int(run['n_unconverged_refits'].sum()):,} refits",
        ),
    ]
    moments = {
        name.replace("_", " "): run[name]
        for name in ("empirical_mse", "empirical_covariance", "squared_bias", "asymptotic_mse")
    }
    coverage = []
    for method in run["estimator"].values:
        one = run.sel(estimator=method)
        moments[method] = one["estimated_mse"]
        joint = f"{float(one['joint_coverage']):.1%} ± {float(one['joint_coverage_se']):.1%}"
        coverage.append((method, *(f"{x:.1%}" for x in one["coverage"].values), joint))
    variances = [(name, *(f"{x:.4f}" for x in np.diag(matrix))) for name, matrix in moments.items()]
    return [
        Section("Monte Carlo", (), facts),
        Section("Mean squared error", ["", *names], variances),
        Section(
            f"Coverage of {100 * level:g}% bands and regions", ["method", *names, "joint"], coverage
        ),
        *_regimes(run),
    ]


def _regimes(run: xr.Dataset) -> list[Section]:
    """Joint coverage where the noise is largest and smallest, if it varies."""
    if "joint_coverage_by_period" not in run or np.ptp(run["volatility"].values) < 1e-9:
        return []
    order = np.argsort(run["volatility"].values, kind="stable")
    regimes = order[-max(len(order) // 10, 1) :], order[: len(order) // 2]
    shares = [run["joint_coverage_by_period"].isel(time=x).mean("time").values for x in regimes]
    rows = [
        (method, f"{turbulent:.1%}", f"{calm:.1%}")
        for method, turbulent, calm in zip(run["estimator"].values, *shares, strict=True)
    ]
    return [Section("Joint coverage by regime", ["method", "noisiest tenth", "calmer half"], rows)]
