"""The measured coverage that the docs quote.

Usage: accuracy.py [methods] [crises] [halves] [thresholds] [loadings] [counts]
"""

import math
import sys
import warnings
from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pandas as pd
import xarray as xr

import fastmldfm as fm
from fastmldfm import Design
from fastmldfm.inference import neighbours

SEEDS = range(3)
SMALL = {"strengths": (30.5, 0.579, 1.191)}
MEDIUM = {"strengths": (59.5, 0.579, 3.737)}
DESIGNS = {
    "25+25, T=50, equal variances": Design((25, 25), 50, **SMALL),
    "25+25, T=50": Design((25, 25), 50, True, **SMALL),
    "25+25, T=50, τ=−0.5": Design((25, 25), 50, True, -0.5, **SMALL),
    "25+25, T=50, τ=+0.5": Design((25, 25), 50, True, 0.5, **SMALL),
    "25+75, T=100": Design((25, 75), 100, True, **MEDIUM),
    "25+75, T=100, τ=−0.5": Design((25, 75), 100, True, -0.5, **MEDIUM),
    "25+75, T=100, τ=+0.5": Design((25, 75), 100, True, 0.5, **MEDIUM),
    "300+300, T=500, τ=−0.5": Design((300, 300), 500, True, -0.5),
    "10 groups of 15 to 80, T=100": Design((15, 20, 25, 30, 40, 50, 60, 20, 35, 80), 100, True),
    "2 global, 0 to 2 local, 150 series, T=100": Design(
        (60, 40, 50), 100, True, n_global=2, n_local=(2, 1, 0)
    ),
    "shared node, 120 series, T=100": Design((40, 30, 50), 100, True, shared={(1, 3): 1}),
    "PC, 3 factors, 100 series, T=50": Design((100,), 50, True, n_global=3),
    "25+75, T=100, t(4) noise": Design((25, 75), 100, True, noise_df=4),
    "25+75, T=100, AR 0.5 noise": Design((25, 75), 100, True, noise_phi=0.5),
    "100+100, T=200, AR 0.8 noise": Design((100, 100), 200, True, noise_phi=0.8),
    "25+75, T=100, clusters of 5 at 0.5": Design(
        (25, 75), 100, True, cluster_size=5, cluster_correlation=0.5
    ),
    "100+100, T=100, clusters of 10 at 0.3": Design(
        (100, 100), 100, True, cluster_size=10, cluster_correlation=0.3
    ),
    "100+100, T=100, clusters of 20 at 0.15": Design(
        (100, 100), 100, True, cluster_size=20, cluster_correlation=0.15
    ),
    "1000+1000, T=40": Design((1000, 1000), 40, True),
    "1000+1000, T=40, τ=−0.5": Design((1000, 1000), 40, True, -0.5),
    "1000+1000, T=40, τ=+0.5": Design((1000, 1000), 40, True, 0.5),
    "25+75, T=100, 20% missing": Design((25, 75), 100, True, missing=0.2),
    "50+50, T=100, τ=+0.5, 20% missing": Design((50, 50), 100, True, 0.5, missing=0.2),
}
SIZES = {
    "25+75, T=100": Design((25, 75), 100, True, **MEDIUM),
    "100+100, T=240": Design((100, 100), 240, True, strengths=(117, 12, 12)),
    "8+10, T=120": Design((8, 10), 120, True, strengths=(12, 3, 3)),
}
PATTERNS = {
    "burst": {"burst": 3},
    "burst in one group": {"burst": 3, "volatile_group": 1},
    "drift": {"drift": 0.45},
    "spike": {"burst": 5, "burst_share": 0.02},
}


def scores(design: Design, **options: object) -> xr.Dataset:
    """Coverage and width, averaged over three draws of the truth."""
    replications = 20 if sum(design.group_sizes) * design.n_periods > 50_000 else 100
    runs = [
        fm.monte_carlo(design, replications, seed=s, center=True, progress=False, **options)
        for s in SEEDS
    ]
    return sum(run[["coverage", "joint_coverage", "band_width"]] for run in runs) / len(runs)


def row(*cells: object) -> None:
    """One line of a Markdown table."""
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def methods() -> None:
    """Joint coverage and mean band width of all five, and the range of the calibrated bands."""
    order = ["hr", "hrs", "fpr", "fprs", "calibrated"]
    row("design", *order, "its bands")
    for name, design in DESIGNS.items():
        found = scores(design, methods=order)
        widths, bands = found.band_width.mean("factor").values, 100 * found.coverage.values[-1]
        cells = [
            f"{100 * x:.1f} ({w:.2f})"
            for x, w in zip(found.joint_coverage.values, widths, strict=True)
        ]
        row(name, *cells, f"{bands.min():.0f}–{bands.max():.0f}")


def by_regime(inside: np.ndarray, turbulence: np.ndarray) -> np.ndarray:
    """Means over the last axis: all periods, the most turbulent tenth, and the calmer half."""
    order = np.argsort(turbulence, kind="stable")
    parts = order, order[-len(order) // 10 :], order[: len(order) // 2]
    return np.stack([inside[..., part].mean(-1) for part in parts], -1)


def percents(shares: np.ndarray) -> str:
    """A cell of several figures."""
    return " / ".join(f"{100 * x:.1f}" for x in shares)


def crises() -> None:
    """Joint coverage in all periods, the most turbulent tenth, and the calmer half."""
    order = ["hr", "fpr", "calibrated"]
    row("design", *order)
    for size, design in SIZES.items():
        for pattern, fields in PATTERNS.items():
            shares = []
            for seed in SEEDS:
                run = fm.monte_carlo(
                    replace(design, **fields), 40, seed=seed, methods=order, center=True
                )
                shares.append(by_regime(run.joint_coverage_by_period.values, run.volatility.values))
            row(f"{size}, {pattern}", *map(percents, np.mean(shares, 0)))


def halves() -> None:
    """How often fits to two halves of the demo's series agree within their bands, by regime."""
    panel, rng = fm.datasets.us_employment(), np.random.default_rng(0)
    full, groups = fm.fit(panel, "group"), pd.Series(panel["group"].values)
    inside = {method: [] for method in ("hr", "fpr", "fprs", "calibrated")}
    for _ in range(40):
        turns = groups.sample(frac=1, random_state=rng).groupby(groups).cumcount().sort_index()
        fits = [fm.fit(panel[:, turns.values % 2 == half], "group") for half in (0, 1)]
        for method, found in inside.items():
            a, b = (fm.infer(x, method).sel(factor=full.factor) for x in fits)
            gaps = a.factors - b.factors * np.sign((a.factors * b.factors).sum("time"))
            found.append(abs(gaps) <= np.hypot(a.upper - a.factors, b.upper - b.factors))
    row("method", "global factor", "local factors")
    for method, found in inside.items():
        shares = by_regime(np.mean(found, 0).T, (full.residuals**2).mean("series").values)
        row(method, percents(shares[0]), percents(shares[1:].mean(0)))


def thresholds() -> None:
    """Mean distance of the joint coverage from 95%, and its lowest value, over the designs."""

    def judge(label: str, found: list[xr.Dataset]) -> None:
        joint = 100 * np.array([x.joint_coverage.item() for x in found])
        row(label, f"{np.abs(joint - 95).mean():.1f}", f"{joint.min():.1f}")

    for multiple in (1.0, 1.5, 2.0, 2.5, 3.0):
        found = []
        for design in DESIGNS.values():
            n, t = sum(design.group_sizes), design.n_periods
            cutoff = multiple * (n**-0.5 + (math.log10(n) / t) ** 0.5)
            found.append(
                scores(
                    design, methods="fpr", threshold=cutoff / (n**-0.5 + (math.log(n) / t) ** 0.5)
                )
            )
        judge(f"fpr, multiple {multiple}", found)
    for rate in (0.05, 0.1, 0.2, 0.4):
        with patch.object(neighbours, "FALSE_DISCOVERY_RATE", rate):
            judge(
                f"calibrated, rate {rate}",
                [scores(x, methods="calibrated") for x in DESIGNS.values()],
            )


def loadings() -> None:
    """Coverage of the loadings' bands for each factor, then of the common components'."""
    for name in (
        "25+25, T=50",
        "25+75, T=100",
        "25+75, T=100, AR 0.5 noise",
        "25+75, T=100, 20% missing",
        "300+300, T=500, τ=−0.5",
    ):
        shares = []
        for seed in range(10 if "T=500" in name else 100):
            drawn = fm.simulate(DESIGNS[name], seed)
            result = fm.infer(fm.fit(drawn.panel, "group", scale=False, n_starts=1))
            truth = drawn.true_loadings * np.sign((result.factors * drawn.true_factors).sum("time"))
            inside = (result.loadings_lower <= truth) & (truth <= result.loadings_upper)
            bands, common = fm.fitted(result), drawn.true_factors @ drawn.true_loadings
            covered = (bands.lower <= common) & (common <= bands.upper)
            shares.append(
                [*inside.where(result.loads_on).mean("series").values, float(covered.mean())]
            )
        row(name, *(f"{100 * x:.1f}" for x in np.mean(shares, 0)))


def counts() -> None:
    """How often select_factors gets every count right, and a factor of noise is flagged."""
    rng, groups, right, flags = np.random.default_rng(0), np.arange(200) // 50, [], []
    for _ in range(500):
        n_global, n_local = rng.integers(1, 3), rng.integers(0, 3, 4)
        common = rng.normal(size=(150, n_global))
        blocks = [np.hstack([common, rng.normal(size=(150, k))]) for k in n_local]
        y = np.hstack([f @ rng.normal(size=(f.shape[1], 50)) for f in blocks]) + rng.normal(
            size=(150, 200)
        )
        found = [fm.select_factors(y, groups, criterion=x) for x in ("ic", "ratio")]
        right.append(
            [x.n_global == n_global and (x.n_local.values == n_local).all() for x in found]
        )
        weak = fm.infer(
            fm.fit(y, groups, n_global=n_global, n_local=dict(enumerate(np.maximum(n_local, 1))))
        ).weak
        flags += zip(
            weak.values,
            weak.node.isin(np.flatnonzero(n_local == 0).astype(str)).values,
            strict=True,
        )
    flagged, noise = np.array(flags).T
    print("Every count right, by ic and by ratio:", np.mean(right, 0))
    print(
        f"Flagged weak: {flagged[noise].mean():.1%} of noise factors, "
        f"{flagged[~noise].mean():.1%} of real ones"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in (methods, crises, halves, thresholds, loadings, counts):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            print(f"\n{part.__doc__}")
            part()
