"""Which tables sum up each kind of result."""

from collections.abc import Callable
from typing import Any

import xarray as xr

from fastmldfm.core import schema
from fastmldfm.core.errors import InputError
from fastmldfm.core.estimate import as_declared
from fastmldfm.reporting.backtest_tables import forecast_backtest_tables, risk_backtest_tables
from fastmldfm.reporting.covariance_tables import covariance_tables, holdings_tables
from fastmldfm.reporting.fit_tables import fit_tables
from fastmldfm.reporting.fitted_tables import fitted_tables
from fastmldfm.reporting.forecast_tables import (
    dynamics_tables,
    forecast_tables,
    news_tables,
    nowcast_tables,
)
from fastmldfm.reporting.risk_tables import risk_tables
from fastmldfm.reporting.sections import Section, span_text
from fastmldfm.reporting.selection_tables import selection_tables
from fastmldfm.reporting.study_tables import monte_carlo_tables


def _other(dataset: xr.Dataset) -> list[Section]:
    facts = [
        ("Time", span_text(dataset)),
        ("Factors", dataset.sizes["factor"]),
        ("Variables", ", ".join(map(str, dataset.data_vars))),
    ]
    return [Section(dataset.attrs["kind"].capitalize(), (), facts)]


_DESCRIBERS: dict[str, Callable[[xr.Dataset], list[Section]]] = {
    "fit": fit_tables,
    "fitted": fitted_tables,
    "risk": risk_tables,
    "risk_backtest": risk_backtest_tables,
    "forecast_backtest": forecast_backtest_tables,
    "selection": selection_tables,
    "monte_carlo": monte_carlo_tables,
    "covariance": covariance_tables,
    "holdings": holdings_tables,
    "dynamics": dynamics_tables,
    "forecast": forecast_tables,
    "news": news_tables,
    "nowcast": nowcast_tables,
}


def describe(dataset: Any) -> list[Section]:
    """The tables that sum a result up."""
    if not isinstance(dataset, xr.Dataset) or dataset.attrs.get("kind") not in schema.KINDS:
        raise InputError(
            "This is not a result of fastmldfm. Pass what fit, infer or the like returned. "
            "To open a saved one, use load."
        )
    return _DESCRIBERS.get(dataset.attrs["kind"], _other)(as_declared(dataset))
