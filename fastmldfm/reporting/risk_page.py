"""The pictures in the reports of growth at risk and of backtests."""

from typing import Any

import xarray as xr

from fastmldfm.plot import backtests, risks
from fastmldfm.reporting.markup import Parts, html_image


def _parts(pictures: dict[str, tuple[Any, str]], result: xr.Dataset) -> Parts:
    return {
        heading: [f'<p class="note">{note}</p>', html_image(draw(result), heading)]
        for heading, (draw, note) in pictures.items()
    }


def risk_parts(result: xr.Dataset) -> Parts:
    """The fan chart, stress, densities and coefficients."""
    pictures: dict[str, tuple[Any, str]] = {
        "Quantiles": (
            risks.fan_chart,
            "Each outcome stands at the period of its forecast. The regressions have seen these "
            "outcomes, so only a backtest says how good the forecasts are.",
        ),
        "Stress": (
            risks.stress,
            "Under stress, the factors lie at the worst point of their confidence region.",
        ),
        "Densities": (risks.densities, "The tail beyond the value at risk is red."),
        "Coefficients": (
            risks.coefficients,
            "A slope that changes with the quantile moves the spread as well as the centre.",
        ),
    }
    if result.sizes["scenario"] < 2:
        del pictures["Stress"]
    return _parts(pictures, result)


def backtest_parts(result: xr.Dataset) -> Parts:
    """The forecasts beside their outcomes."""
    note = "Each forecast comes from a model that was estimated on earlier data alone."
    return _parts({"Forecasts and outcomes": (backtests.backtest, note)}, result)
