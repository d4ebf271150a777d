"""The pictures in the reports of forecasts and news."""

import xarray as xr

from fastmldfm.forecasting.outlook import grouping, news_by
from fastmldfm.plot import forecasts
from fastmldfm.plot.canvas import Canvas
from fastmldfm.reporting.markup import Parts, html_image


def forecast_parts(result: xr.Dataset) -> Parts:
    """The leading series with their forecasts."""
    figure = Canvas()
    forecasts.forecast(result, figure=figure)
    return {"Chart": [html_image(figure, "Observations, and forecasts with their bands")]}


def news_parts(result: xr.Dataset) -> Parts:
    """Bars by group, if there are several, and by series."""
    pieces = [
        '<p class="note">The impact of a release is its weight times its surprise: the actual '
        "value less the one that the model expected. Impacts and revisions add up to the change."
        "</p>"
    ]
    for by in [grouping(result)] * (len(news_by(result, grouping(result))) > 1) + ["series"]:
        figure = Canvas()
        forecasts.news(result, by, figure=figure)
        pieces.append(html_image(figure, f"News by {by}"))
    return {"News": pieces}


def nowcast_parts(result: xr.Dataset) -> Parts:
    """The target's chart, and its news."""
    return forecast_parts(result) | news_parts(result)
