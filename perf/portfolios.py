"""Rolling minimum-variance portfolios on real returns: asset_covariance against its peers.

FOLDER holds NAME_returns.csv or .csv.gz, complete, with a row for each period, and perhaps
NAME_groups.csv, with a row for each series. Needs scikit-learn.
"""

import argparse
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import fastmldfm as fm
from peers import PEERS

SIX_CASES = [
    "sp2003,252,250,21,250",
    "sp2003,252,60,21,250",
    "monthly,12,120,6,120",
    "monthly,12,60,6,120",
    "intl,52,250,4,250",
    "intl,52,60,4,250",
]
OURS = ("asset_covariance", "with no groups")


class Case(NamedTuple):
    """A panel, its periods a year, the window, the periods held, and the first period tested."""

    name: str
    year: int
    window: int
    held: int
    first: int


def read(folder: Path, name: str, every: int) -> tuple[np.ndarray, np.ndarray | None]:
    """Every so many series of a panel, and their groups."""
    panel = pd.read_csv(next(folder.glob(f"{name}_returns.csv*")), index_col=0).iloc[:, ::every]
    if not (file := folder / f"{name}_groups.csv").exists():
        return panel.to_numpy(), None
    return panel.to_numpy(), pd.read_csv(file, index_col=0).iloc[:, 0][panel.columns].to_numpy()


def backtest(x: np.ndarray, groups: np.ndarray | None, case: Case, predict: bool) -> str:
    """Estimate on each window, hold the weights until the next, and pool what they earn."""
    earned, predicted, in_sample = dict[str, list[np.ndarray]](), [], []
    for end in range(case.first, len(x) - case.held + 1, case.held):
        past = x[end - case.window : end]
        cov = fm.asset_covariance(past, groups)
        weights = {OURS[0]: cov.min_variance_weights().values}
        if predict:
            predicted.append(cov.min_variance_risk() ** 2)
            in_sample.append(float(cov.risk(weights[OURS[0]])["variance"]))
        else:
            if groups is not None:
                weights[OURS[1]] = fm.asset_covariance(past).min_variance_weights().values
            for name, peer in PEERS.items():
                weights[name] = np.linalg.solve(peer(past), np.ones(x.shape[1]))
        for name, w in weights.items():
            earned.setdefault(name, []).append(x[end : end + case.held] @ w / w.sum())
    risks = {name: np.concatenate(parts).std() for name, parts in earned.items()}
    if predict:
        honest, naive = (risks[OURS[0]] / np.sqrt(np.mean(v)) for v in (predicted, in_sample))
        return f"realised over min_variance_risk() {honest:.2f}, over √(w'Σw) {naive:.2f}"
    best = min(PEERS, key=risks.__getitem__)
    ratios = ", ".join(f"{name} {risks[name] / risks[best]:.3f}" for name in OURS if name in risks)
    annual = ", ".join(f"{name} {risk * case.year**0.5:.2f}" for name, risk in risks.items())
    return f"over the best peer ({best}): {ratios}\n    annualised: {annual}"


def main() -> None:
    """Print each case."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("cases", nargs="*", default=SIX_CASES, help="NAME,YEAR,WINDOW,HELD,FIRST")
    parser.add_argument("--every", type=int, default=1, help="keep every so many series")
    parser.add_argument("--predicted", action="store_true", help="judge the predicted risk instead")
    given = parser.parse_args()
    warnings.simplefilter("ignore", fm.DataWarning)
    for name, *numbers in (text.split(",") for text in given.cases):
        case, (x, groups) = Case(name, *map(int, numbers)), read(given.folder, name, given.every)
        found = backtest(x, groups, case, given.predicted)
        print(f"{name}, {x.shape[1]} series, window {case.window}: {found}", flush=True)


if __name__ == "__main__":
    main()
