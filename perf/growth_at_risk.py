"""Growth at risk: its speed beside SciPy's regressions, and its levels out of sample.

``speed`` exits non-zero if ``at_risk`` takes over three times as long as SciPy's five regressions.
"""

import argparse
import sys
import timeit
import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.optimize import linprog

import fastmldfm as fm
from fastmldfm.risk.quantile_model import QUANTILES
from fastmldfm.risk.regression import Regressions, pinball
from machine import describe_machine

N_FACTORS, N_SERIES, DOF, MOST_RATIO = 4, 50, 5, 3


def economy(rng: np.random.Generator, n_periods: int) -> tuple[Any, np.ndarray, Any]:
    """A panel, a target whose spread follows a factor, and the true law of its next value."""
    factors = rng.normal(size=(n_periods, N_FACTORS))
    for t in range(1, n_periods):
        factors[t] = 0.6 * factors[t - 1] + 0.8 * factors[t]
    panel = factors @ rng.normal(size=(N_FACTORS, N_SERIES))
    panel += rng.normal(size=panel.shape)
    centres, spreads = factors[:, 0] - 0.5 * factors[:, 1], np.exp(-0.25 * factors[:, 0])
    target = np.roll(centres + spreads * rng.standard_t(DOF, n_periods), 1)
    return fm.fit(panel, n_global=N_FACTORS), target, stats.t(DOF, centres[-1], spreads[-1])


def seconds(n_periods: int) -> dict[str, float]:
    """The fastest of several runs of each, after one that compiles."""
    result, target, _ = economy(np.random.default_rng(0), n_periods)
    result = fm.infer(result)
    x = np.column_stack([np.ones(n_periods), target, result["factors"]])[:-1]
    jobs = {
        "calibrated": lambda: fm.at_risk(result, target),
        "plain": lambda: fm.at_risk(result, target, method="plain"),
        "SciPy": lambda: [
            linprog(-target[1:], A_eq=x.T, b_eq=(1 - level) * x.sum(0), bounds=(0, 1))
            for level in QUANTILES
        ],
    }
    return {name: min(timeit.repeat(job, number=1, repeat=8)) for name, job in jobs.items()}


def speed() -> int:
    """Milliseconds for both scenarios, with standard errors and every period's densities."""
    table = 1000 * pd.DataFrame.from_dict({n: seconds(n) for n in (60, 240, 1000, 5000)}, "index")
    table["calibrated / SciPy"] = table["calibrated"] / table["SciPy"]
    print(describe_machine(), table.rename_axis("periods").round(1).to_string(), sep="\n")
    return int((table["calibrated / SciPy"] > MOST_RATIO).any())


def levels(n_samples: int = 400) -> int:
    """The true chance of a breach of the last value at risk, and that forecast's expected loss."""
    rng, rows, ranks = np.random.default_rng(0), [], np.linspace(0, 1, 2001)[1::2]
    for n_periods in (60, 240):
        for _ in range(n_samples):
            result, target, law = economy(rng, n_periods)
            for risk, method in pd.MultiIndex.from_product([(0.01, 0.05), ("calibrated", "plain")]):
                asked = {"quantiles": (risk, 0.25, 0.5, 0.75, 1 - risk), "risk": risk}
                found = fm.at_risk(result, target, stress=None, method=method, **asked)
                bound = float(found["value_at_risk"][0, -1])
                loss = pinball(law.ppf(ranks) - bound, risk).mean()
                rows.append((n_periods, risk, method, law.cdf(bound), loss))
    table = pd.DataFrame(rows, columns=["periods", "risk", "method", "breached", "loss"])
    print(table.groupby(["periods", "risk", "method"]).mean().unstack().round(3).to_string())
    return 0


def errors(n_samples: int = 400) -> int:
    """How often 1.96 standard errors cover a slope of zero, with overlapping outcomes too."""
    rng, rows, asked = np.random.default_rng(0), {}, np.array([0.01, 0.05, 0.25, 0.5])
    for n_periods, horizon in ((60, 1), (240, 1), (240, 4), (1000, 1)):
        covered = []
        for _ in range(n_samples):
            shocks = rng.standard_t(DOF, (n_periods + horizon - 1, N_FACTORS + 2))
            y, *x = sum(shocks[lag : lag + n_periods] for lag in range(horizon)).T
            fitted = Regressions(np.column_stack([np.ones(n_periods), *x]), y, asked)
            inside = np.abs(fitted.coefficients) < 1.96 * fitted.standard_errors(horizon)
            covered.append(inside[:, 1:].mean(1))
        rows[n_periods, horizon] = np.mean(covered, 0)
    print(pd.DataFrame(rows, asked).T.rename_axis(["periods", "horizon"]).round(2).to_string())
    return 0


if __name__ == "__main__":
    studies = {study.__name__: study for study in (speed, levels, errors)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies, nargs="?", default="speed")
    warnings.simplefilter("ignore", fm.DataWarning)
    sys.exit(studies[parser.parse_args().study]())
