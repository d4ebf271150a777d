"""Nowcasts: growth of the time taken, and speed and errors beside statsmodels' DynamicFactorMQ.

``growth`` exits non-zero if a tenfold panel takes over 15 times as long. The other studies need
--data, a folder with fredmd_2024-03.csv, FRED-MD_updated_appendix.csv and us_real_gdp.csv; and for
``defaults``, oecd_monthly_unemployment_rate.csv.
"""

import argparse
import sys
import timeit
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import fastmldfm as fm
from machine import describe_machine

MOST_GROWTH = 15
# FRED-MD's interest rates and stock prices are known at the end of their month.
PROMPT_GROUPS = ("6", "8")
SETTINGS = [
    {},
    {"em_steps": 0},
    {"em_steps": 20},
    {"pooling": 0, "em_steps": 0},
    {"pooling": 0},
    {"pooling": 0, "em_steps": 20},
    {"pooling": 1},
    {"n_lags": 1},
    {"n_lags": 6},
]


class Trial(NamedTuple):
    """A panel, its groups, the end of its training sample, and the series that come late."""

    panel: pd.DataFrame
    groups: Any
    trained_to: str
    late: pd.Index

    def fit(self) -> Any:
        """The static model of the training sample."""
        return fm.fit(self.panel[: self.trained_to], self.groups)

    def vintages(self, history: int | None = None) -> Iterator[pd.DataFrame]:
        """What is known at the end of each later quarter."""
        months = self.panel.index[len(self.panel[: self.trained_to]) :]
        for month in months[months.month % 3 == 0]:
            known = self.panel[:month].iloc[-history if history else 0 :].copy()
            known.loc[month, self.late] = np.nan
            yield known

    def errors(self, nowcasts: pd.DataFrame) -> dict[str, float]:
        """Root mean squares: GDP's, and the late monthly series' in training deviations."""
        missed = (nowcasts - self.panel.loc[nowcasts.index])[self.late]
        gdp = missed.pop("GDP") if "GDP" in missed else pd.Series([np.nan])
        scaled = missed / self.panel[: self.trained_to].std()[missed.columns]
        return {"GDP": (gdp**2).mean() ** 0.5, "monthly": (scaled**2).mean(axis=1).mean() ** 0.5}

    def score(self, model: Any, history: int | None = None) -> dict[str, float]:
        """A model's errors, and the share of late values inside its 95% bands."""
        ends = [fm.forecast(model, known).isel(time=[-1]) for known in self.vintages(history)]
        middle, lower, upper = (
            pd.concat([end[name].to_pandas() for end in ends])[self.late]
            for name in ("predicted", "lower", "upper")
        )
        truth = self.panel.loc[middle.index, self.late]
        inside = ((lower <= truth) & (truth <= upper)).sum().sum() / truth.count().sum()
        return self.errors(middle) | {"inside": inside}


def fred(data: Path, start: str, trained_to: str, end: str, outliers: float | None = 10) -> Trial:
    """FRED-MD, with annualised GDP growth in the group of output."""
    file = data / "fredmd_2024-03.csv"
    monthly = fm.read_panel(file, start=start, end=end, outliers=outliers, quiet=True)
    groups = dict(fm.read_groups(data / "FRED-MD_updated_appendix.csv", monthly).astype(str))
    level = pd.read_csv(data / "us_real_gdp.csv", index_col=0)["GDPC1"]
    quarter_ends = pd.PeriodIndex(level.index, freq="Q").asfreq("M").to_timestamp()
    panel = monthly.to_pandas().assign(GDP=400 * np.log(level.set_axis(quarter_ends)).diff())
    panel = panel.loc[:, panel[:trained_to].count() >= 40]
    labels = pd.Series(groups | {"GDP": groups["INDPRO"]})[panel.columns]
    return Trial(panel, labels, trained_to, labels.index[~labels.isin(PROMPT_GROUPS)])


def peer(trial: Trial, known: pd.DataFrame) -> Any:
    """DynamicFactorMQ with the same factors, in one VAR(2), and AR(1) noise."""
    from statsmodels.tsa.api import DynamicFactorMQ

    monthly = known.to_period("M")
    quarterly = monthly.pop("GDP")[2::3].to_frame()
    return DynamicFactorMQ(
        monthly,
        endog_quarterly=quarterly.set_axis(quarterly.index.asfreq("Q")),
        factors={name: ["global", group] for name, group in trial.groups.items()},
        factor_orders=2,
    )


def fastest(job: Callable[[], Any], runs: int) -> float:
    """Seconds, after a run that loads the kernels."""
    job()
    return min(timeit.repeat(job, number=1, repeat=runs))


def growth(_: argparse.Namespace) -> int:
    """Tenfold the series, then tenfold the periods, with 5% of the cells missing."""
    print(describe_machine())
    ratios = []
    for sizes in ([(1_000, 250), (10_000, 250)], [(200, 500), (200, 5_000)]):
        seconds = []
        for n_series, n_periods in sizes:
            design = fm.Design([n_series // 5] * 5, n_periods, True, missing=0.05)
            panel = fm.simulate(design)["panel"].copy()
            panel.values[np.arange(n_periods) % 3 < 2, 0] = np.nan
            result = fm.fit(panel, "group", n_starts=1)
            model = fm.dynamics(result, n_lags=2)
            estimate = fastest(lambda x=result: fm.dynamics(x, n_lags=2), 2)
            update = fastest(lambda x=model: fm.forecast(x, steps=3), 3)
            seconds.append((estimate, update))
            print(
                f"N={n_series:,} T={n_periods:,}: dynamics {estimate:.3f}, forecast {update:.3f} s"
            )
        ratios.append(np.divide(seconds[1], seconds[0]))
        print("  growth: dynamics {:.1f}x, forecast {:.1f}x".format(*ratios[-1]))
    return int(np.max(ratios) > MOST_GROWTH)


def speed(options: argparse.Namespace) -> int:
    """Our estimation and update, beside one smoothing pass of statsmodels."""
    print(describe_machine())
    trial = fred(options.data, "1985", "2004", "2019")
    other, model = peer(trial, trial.panel[:"2004"]), fm.dynamics(trial.fit())
    start = other.start_params
    one_pass = fastest(lambda: other.smooth(start, cov_type="none"), 2)
    print(f"statsmodels, one smoothing pass: {one_pass:.3f} s")
    old = trial.panel[:"2004-11"]
    for name, job in {
        "fit and dynamics": lambda: fm.dynamics(trial.fit()),
        "forecast": lambda: fm.forecast(model, steps=3),
        "news": lambda: fm.news(model, old, None, series="GDP", time="2005Q1"),
    }.items():
        seconds = fastest(job, 7)
        print(f"{name}: {seconds:.4f} s, {one_pass / seconds:.0f} times faster")
    return 0


def accuracy(options: argparse.Namespace) -> int:
    """Sixty quarters of nowcasts from one estimation. statsmodels' EM takes minutes."""
    trial = fred(options.data, "1985", "2004", "2019")
    rows = {"fastmldfm": trial.score(fm.dynamics(trial.fit()))}
    if options.peer_steps:
        other = peer(trial, trial.panel[:"2004"]).fit(maxiter=options.peer_steps, disp=False)
        nowcasts = {}
        for known in trial.vintages():
            vintage = peer(trial, known).data.orig_endog
            smoothed = other.apply(vintage, k_endog_monthly=known.shape[1] - 1)
            last = smoothed.predict(start=vintage.index[-1], information_set="smoothed")
            nowcasts[known.index[-1]] = last.iloc[-1]
        rows["statsmodels"] = trial.errors(pd.DataFrame(nowcasts).T)
    print(pd.DataFrame(rows).T.round(3).to_string())
    return 0


def extremes(options: argparse.Namespace) -> int:
    """Nowcasts of 2012 to 2019, by models estimated with and without 2020 in the sample."""
    whole, rows = fred(options.data, "1985", "2021", "2021", None), {}
    calm = whole._replace(panel=whole.panel[:"2019"], trained_to="2011")
    for end, robust in (("2019", True), ("2021", True), ("2021", False)):
        model = fm.dynamics(whole._replace(trained_to=end).fit(), robust=robust)
        width = fm.forecast(model, next(calm.vintages()))["standard_error"][-1, -1]
        rows[f"to {end}, robust={robust}"] = calm.score(model, 24) | {"GDP's s.e.": float(width)}
    print(pd.DataFrame(rows).T.round(3).to_string())
    return 0


def defaults(options: argparse.Namespace) -> int:
    """Errors of other settings over the defaults', on samples apart from ``accuracy``'s test."""
    spans = ("1960", "1979", "1994"), ("1970", "1989", "2004"), ("1985", "1996", "2004")
    trials = [fred(options.data, *span) for span in spans]
    jobs = fm.datasets.us_employment()
    file = options.data / "oecd_monthly_unemployment_rate.csv"
    rates = fm.read_panel(file, transform="diff", start=1995, end=2019, quiet=True).to_pandas()
    rates = rates.loc[:, rates[:"2009"].count() > 100]
    for panel, groups in ((jobs.to_pandas(), jobs["group"].to_series()), (rates, None)):
        trials.append(Trial(panel, groups, "2009", panel.columns[::2]))
    fits, scores = [trial.fit() for trial in trials], {}
    for settings in SETTINGS:
        each = [
            x.score(fm.dynamics(fit, **settings), 24) for x, fit in zip(trials, fits, strict=True)
        ]
        scores[str(settings)] = pd.DataFrame(each)[["GDP", "monthly"]]
    print(pd.DataFrame({k: (x / scores["{}"]).mean() for k, x in scores.items()}).T.round(3))
    return 0


if __name__ == "__main__":
    studies = {study.__name__: study for study in (growth, speed, accuracy, extremes, defaults)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies, nargs="?", default="growth")
    parser.add_argument("--data", type=Path, help="Folder of the downloaded panels.")
    parser.add_argument("--peer-steps", type=int, default=0, help="Most EM steps of statsmodels.")
    arguments = parser.parse_args()
    if arguments.study != "growth" and not arguments.data:
        parser.error("This study needs --data.")
    warnings.simplefilter("ignore")
    sys.exit(studies[arguments.study](arguments))
