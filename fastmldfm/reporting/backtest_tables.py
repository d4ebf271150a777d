"""The tables of a backtest."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from fastmldfm.core import schema
from fastmldfm.reporting.risk_tables import in_units, percent, question_facts
from fastmldfm.reporting.sections import Section, span_text

_MOST_SERIES = 40
_SCORES = ("score", "benchmark_score", "score_pvalue")


def _window_facts(result: xr.Dataset, asked: dict[str, Any]) -> list[tuple[str, str]]:
    window = f"rolling, of {asked['window']:,} periods" if asked["window"] else "expanding"
    return [("Windows", f"{window}, each fitted afresh"), ("Made in", span_text(result))]


def _pvalue(value: Any) -> str:
    return "<0.001" if value < 0.001 else f"{float(value):.3f}"


def _score_cells(result: xr.Dataset) -> Iterable[list[str]]:
    for own, other, p in zip(*(result[name].values for name in _SCORES), strict=True):
        ratio = f"{own / other:.2f}" if other > 0 else "unknown"
        yield [in_units(own), in_units(other), ratio, "unknown" if np.isnan(p) else _pvalue(p)]


def risk_backtest_tables(result: xr.Dataset) -> list[Section]:
    """Breaches, the probability integral transform, and losses by quantile."""
    names = (*_SCORES, "share_below", "n_scored", "breach_rate", "breach_pvalue", "pit_pvalue")
    schema.require(result, "risk_backtest", (*names, "breach"), "backtest")
    asked = schema.settings_of(result)["backtest"]
    n, rate = int(result["n_scored"]), float(result["breach_rate"])
    breaches = (
        f"{round(n * rate):,} of {n:,} ({rate:.1%}), where "
        f"{percent(round(min(asked['risk'], 1 - asked['risk']), 12))} was promised; "
        f"p-value {_pvalue(result['breach_pvalue'])}"
    )
    facts = [
        *question_facts(asked),
        *_window_facts(result, asked),
        ("Breaches", breaches),
        (
            "Densities",
            f"the test that outcomes rank uniformly has p-value {_pvalue(result['pit_pvalue'])}",
        ),
    ]
    shares = zip(result["quantile"].values, result["share_below"].values, strict=True)
    rows = [
        [percent(level), f"{share:.1%}", *cells]
        for (level, share), cells in zip(shares, _score_cells(result), strict=True)
    ]
    columns = ["quantile", "outcomes below", "model", "history", "ratio", "p-value"]
    return [
        Section("Backtest of growth at risk", (), facts),
        Section("Mean quantile loss, against the target's own history", columns, rows),
    ]


def forecast_backtest_tables(result: xr.Dataset) -> list[Section]:
    """Errors and coverage by series."""
    names = (*_SCORES, "coverage", "n_scored", "predicted")
    schema.require(result, "forecast_backtest", names, "backtest")
    asked, series = schema.settings_of(result)["backtest"], result.indexes["series"]
    lags = asked["publication_lags"]
    if isinstance(lags, dict):
        lags = f"up to {max(lags.values(), default=0):,} period(s), for {len(lags):,} series"
    facts = [("Horizon", asked["horizon"]), ("Publication lags", lags)]
    facts += _window_facts(result, asked)
    if len(series) > 1:
        wins = int((result["score"] < result["benchmark_score"]).sum())
        facts.append(("Beats the autoregression", f"for {wins:,} of {len(series):,} series"))
    shown = result.isel(series=slice(_MOST_SERIES))
    counts = zip(series, shown["n_scored"].values, shown["coverage"].values, strict=False)
    rows = [
        [name, f"{n:,}", *cells, f"{share:.1%}" if n else "unknown"]
        for (name, n, share), cells in zip(counts, _score_cells(shown), strict=True)
    ]
    columns = ["series", "forecasts", "model", "autoregression", "ratio", "p-value"]
    part = f" of the first {_MOST_SERIES} series" if len(series) > _MOST_SERIES else ""
    return [
        Section("Backtest of forecasts", (), facts),
        Section(
            f"Root mean squared errors{part}",
            [*columns, f"in {percent(asked['level'])} band"],
            rows,
        ),
    ]
