"""Matplotlib figures of results.

Each function returns a ``Figure`` that pyplot does not know of: save it with ``savefig``, or let
a notebook show it. For a window, pass ``figure=matplotlib.pyplot.figure()``.
"""

from fastmldfm.plot.backtests import backtest
from fastmldfm.plot.components import fitted
from fastmldfm.plot.correlations import covariance
from fastmldfm.plot.evidence import histograms, selection
from fastmldfm.plot.fits import factors, loadings, region
from fastmldfm.plot.forecasts import forecast, news
from fastmldfm.plot.membership import structure
from fastmldfm.plot.risks import coefficients, densities, fan_chart, stress

__all__ = [
    "backtest",
    "coefficients",
    "covariance",
    "densities",
    "factors",
    "fan_chart",
    "fitted",
    "forecast",
    "histograms",
    "loadings",
    "news",
    "region",
    "selection",
    "stress",
    "structure",
]
