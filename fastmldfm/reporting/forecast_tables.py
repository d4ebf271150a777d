"""The tables of a dynamic model, of its forecasts, and of their news."""

import math
import os
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fastmldfm.core import schema
from fastmldfm.core.errors import label_text, listing
from fastmldfm.core.estimate import in_time_order
from fastmldfm.core.variables.of_forecasts import DYNAMICS, FORECAST, NEWS
from fastmldfm.forecasting.outlook import grouping, leading_series, news_by, rows_ahead
from fastmldfm.reporting.export import write_table
from fastmldfm.reporting.fit_tables import fit_tables
from fastmldfm.reporting.sections import Section, span_text

_MOST_ROWS = 30
_BAND = ("predicted", "lower", "upper")


def _to_digits_of(size: float, sign: str = "") -> Callable[[float], str]:
    """Write numbers to the third significant digit of ``size``."""
    if not 1e-6 < size < 1e12:
        return lambda x: f"{x:{sign}.4g}"
    return lambda x: f"{x:{sign}z,.{max(2 - math.floor(math.log10(size)), 0)}f}"


def _motion_fact(result: xr.Dataset) -> tuple[str, str]:
    settings = schema.settings_of(result)["dynamics"]
    return (
        "Dynamics",
        f"{settings['n_lags']} lag(s){' (chosen)' * settings['auto']}, largest root "
        f"{settings['largest_root']:.3f}, {settings['em_steps']} EM step(s)",
    )


def dynamics_tables(model: xr.Dataset) -> list[Section]:
    """The fit's tables, the law of motion, and the series that are slower than the panel."""
    schema.require(model, "dynamics", DYNAMICS, "dynamics")
    extreme = model.indexes["time"][model["left_out"].values]
    low, middle, high = np.quantile(model["noise_ar"].values, [0, 0.5, 1])
    facts = [
        ("Frequency", schema.settings_of(model)["dynamics"]["frequency"]),
        _motion_fact(model),
        ("Noise", f"AR(1) from {low:.2f} to {high:.2f}, median {middle:.2f}"),
        ("Periods left out", listing(extreme) or "none"),
    ]
    sections = [*fit_tables(model), Section("Law of motion", (), facts)]
    if (slow := model["span"].values > 1).any():
        columns = ["series", "span", "aggregation", "lead"]
        rows = list(zip(*(model[name].values[slow] for name in columns), strict=True))
        sections.append(Section("Slower series", columns, rows))
    return sections


def _period(result: xr.Dataset, t: int, i: int) -> str:
    """A row's label, with its quarter for a quarterly series among monthly ones."""
    label, due = result.indexes["time"][t], schema.array(result, "due", "forecast")[:, i]
    monthly = schema.settings_of(result)["dynamics"]["frequency"] == "monthly"
    if monthly and hasattr(label, "quarter") and due[t] and 3 in np.diff(np.flatnonzero(due)):
        return f"{label_text(label)} ({label.year}Q{label.quarter})"
    return label_text(label)


def _band(result: xr.Dataset, t: int, i: int) -> list[str]:
    middle, lower, upper = (schema.array(result, name, "forecast")[t, i] for name in _BAND)
    return list(map(_to_digits_of(upper - middle or abs(middle)), (middle, lower, upper)))


def _level(result: xr.Dataset) -> str:
    return f"{100 * schema.settings_of(result)['forecast']['level']:g}%"


def forecast_tables(result: xr.Dataset) -> list[Section]:
    """Its size, and the next value of the series that are slowest or furthest behind."""
    schema.require(result, "forecast", FORECAST, "forecast")
    result = in_time_order(result)
    filled = int((result["due"] & ~result["observed"]).sum())
    facts = [
        ("Panel", f"{result.sizes['series']:,} series, {filled:,} values forecast or filled"),
        ("Time", span_text(result)),
        _motion_fact(result),
        ("Bands", _level(result)),
    ]
    rows = [
        (result.indexes["series"][i], _period(result, t, i), *_band(result, t, i))
        for i in leading_series(result, _MOST_ROWS)
        for t in rows_ahead(result, i)[:1]
    ]
    shown = f", for {len(rows):,} of the series" * (len(rows) < result.sizes["series"])
    upcoming = Section(f"Next values{shown}", ["series", "period", *_BAND], rows)
    return [Section("Forecast", (), facts), *[upcoming] * bool(rows)]


def _impact_writer(result: xr.Dataset) -> Callable[[float], str]:
    return _to_digits_of(news_by(result, "series").abs().to_numpy().sum(), "+")


def _change(result: xr.Dataset) -> list[tuple[str, str]]:
    signed, n_new = _impact_writer(result), int(result["actual"].notnull().sum())
    return [
        ("Before", signed(float(result["before"])).removeprefix("+")),
        ("New observations", f"{signed(float(result['impact'].sum()))} from {n_new:,}"),
        ("Revisions", signed(float(result["revision"].sum()))),
        ("After", signed(float(result["after"])).removeprefix("+")),
    ]


def _largest(rows: list[list[Any]], sizes: Any, signed: Callable[[float], str]) -> list[list[Any]]:
    """Rows with their effects, largest first, and one row for the sum of the many small ones."""
    order = np.argsort(-np.abs(sizes), kind="stable")
    shown = [[*rows[n], signed(sizes[n])] for n in order[:_MOST_ROWS]]
    if len(rest := order[_MOST_ROWS:]):
        blank = [""] * (len(rows[0]) - 1)
        shown.append([f"({len(rest):,} others)", *blank, signed(sizes[rest].sum())])
    return shown


def _news_sections(result: xr.Dataset) -> list[Section]:
    signed, names, by = _impact_writer(result), result.indexes["series"], grouping(result)
    actual, expected, weight, impact = (
        schema.array(result, name, "news") for name in ("actual", "expected", "weight", "impact")
    )
    cells, revision = np.nonzero(~np.isnan(actual)), result["revision"].values
    periods, releases = list(map(label_text, result.indexes["time"])), []
    for t, i in zip(*cells, strict=True):
        pair = actual[t, i], expected[t, i]
        numbers = map(_to_digits_of(max(map(abs, pair))), pair)
        releases.append([names[i], periods[t], *numbers, f"{weight[t, i]:.3g}"])
    groups = news_by(result, by)
    sums = [(x, signed(a), signed(b), signed(a + b)) for x, a, b in groups.itertuples()]
    revised = _largest([[x] for x in names[revision != 0]], revision[revision != 0], signed)
    columns = ["series", "period", "actual", "expected", "weight", "impact"]
    sections = [
        Section(f"News by {by}", [by, "releases", "revisions", "total"], sums * (len(sums) > 1)),
        Section("Releases", columns, _largest(releases, impact[cells], signed)),
        Section("Revisions", ["series", "impact"], revised),
    ]
    return [section for section in sections if section.rows]


def news_tables(result: xr.Dataset) -> list[Section]:
    """The change in the forecast, by group, by release and by revision."""
    schema.require(result, "news", NEWS, "news")
    target = schema.settings_of(result)["news"]
    heading = f"News for {target['series']} at {target['time']}"
    return [Section(heading, (), _change(result)), *_news_sections(result)]


def nowcast_tables(result: xr.Dataset) -> list[Section]:
    """The nowcast and its band, the later forecasts, and the news."""
    schema.require(result, "nowcast", FORECAST | NEWS, "the command nowcast")
    result = in_time_order(result)
    steps, (i, *_) = schema.settings_of(result), leading_series(result, 1)
    periods = list(map(label_text, result.indexes["time"]))
    if (
        steps["news"]["time"] not in periods
        or label_text(result.indexes["series"][i]) != steps["news"]["series"]
    ):
        return forecast_tables(result)  # A selection without the target.
    t = periods.index(steps["news"]["time"])
    middle, lower, upper = _band(result, t, i)
    name = steps["news"]["series"]
    if "description" in result.coords:
        name += f", {result['description'].values[i]}"
    known = schema.array(result, "observed", "forecast")[t, i]
    facts = [
        ("Series", name),
        ("Period", _period(result, t, i)),
        ("Nowcast", f"{middle}{' (already observed)' if known else ''}"),
        (f"{_level(result)} band", f"{lower} to {upper}"),
        ("Model", f"{result.sizes['series']:,} series, {result.sizes['factor']:,} factor(s)"),
        _motion_fact(result),
    ]
    rows = [(_period(result, u, i), *_band(result, u, i)) for u in rows_ahead(result, i)]
    since = (
        f"since {steps['nowcast']['previous']}"
        if steps["nowcast"]["previous"]
        else "of each series' latest value"
    )
    return [
        Section("Nowcast", (), facts),
        *[Section("Forecasts", ["period", *_BAND], rows)] * (len(rows) > 1),
        Section(f"News {since}", (), _change(result)),
        *_news_sections(result),
    ]


def write_forecasts(result: xr.Dataset, path: str | os.PathLike[str]) -> None:
    """A row of CSV for each value that is due and not observed."""
    t, i = np.nonzero((result["due"] & ~result["observed"]).transpose("time", "series").values)
    labels = {"time": result.indexes["time"][t], "series": result.indexes["series"][i]}
    numbers = {x: schema.array(result, x, "forecast")[t, i] for x in (*_BAND, "standard_error")}
    write_table(pd.DataFrame(labels | numbers).set_index(list(labels)), path)
