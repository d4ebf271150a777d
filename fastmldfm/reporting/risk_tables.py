"""The tables of growth at risk."""

from typing import Any

import numpy as np
import xarray as xr

from fastmldfm.core import schema
from fastmldfm.core.errors import label_text
from fastmldfm.core.estimate import as_declared
from fastmldfm.reporting.sections import Section, span_text

_NEEDED = ("predicted", "value_at_risk", "shortfall", "coefficients", "coefficients_se", "n_used")


def percent(level: float) -> str:
    """A level such as 2.5%."""
    return f"{100 * level:g}%"


def in_units(value: Any) -> str:
    """A number of any size, to three or more digits."""
    if not np.isfinite(value := float(value)):
        return "unknown" if np.isnan(value) else "does not exist"
    return f"{value:,.0f}" if 100 <= abs(value) < 1e12 else f"{value:#.3g}".rstrip(".")


def question_facts(asked: dict[str, Any]) -> list[tuple[str, str]]:
    """What was forecast, and how."""
    return [
        ("Target", f"{asked['target']}, {asked['horizon']:,} period(s) ahead"),
        ("Matched", asked["alignment"]),
        ("Method", f"{asked['method']}, with {asked['n_lags']:,} lag(s) of the target"),
    ]


def _latest(result: xr.Dataset, risk: float) -> list[Section]:
    known = np.flatnonzero(result["value_at_risk"].notnull().any("scenario"))
    if not len(known):
        return []
    last = result.isel(time=known[-1])
    columns = ["scenario", *map(percent, result["quantile"].values)]
    columns += [f"{percent(risk)} value at risk", "shortfall"]
    rows = []
    for name in result.indexes["scenario"]:
        one = last.sel(scenario=name)
        numbers = [*one["predicted"].values, one["value_at_risk"], one["shortfall"]]
        rows.append([name, *map(in_units, numbers)])
    made = label_text(result.indexes["time"][known[-1]])
    return [Section(f"Latest forecast, made in {made}", columns, rows)]


def risk_tables(result: xr.Dataset) -> list[Section]:
    """The question, the latest forecast, and the regressions."""
    schema.require(result, "risk", _NEEDED, "at_risk")
    result, asked = as_declared(result), schema.settings_of(result)["at_risk"]
    counts = f"{int(result['n_used']):,} periods; {int(result['n_dropped']):,} dropped for gaps"
    facts = [*question_facts(asked), ("Time", span_text(result)), ("Regressions", counts)]
    if asked["stress"] is not None:
        facts.append(("Stress", f"the worst point of the {percent(asked['stress'])} region"))
    values, errors = (
        schema.array(result, x, "risk").T for x in ("coefficients", "coefficients_se")
    )
    rows = [
        [term, *(f"{in_units(x)} ({in_units(e)})" for x, e in zip(*pairs, strict=True))]
        for term, *pairs in zip(result.indexes["term"], values, errors, strict=True)
    ]
    columns = ["term", *map(percent, result["quantile"].values)]
    return [
        Section("Growth at risk", (), facts),
        *_latest(result, asked["risk"]),
        Section("Quantile regressions, with standard errors", columns, rows),
    ]
