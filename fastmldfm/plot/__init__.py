"""Matplotlib figures of results.

Each function returns a ``Figure`` that pyplot does not know of: save it with ``savefig``, or let
a notebook show it. For a window, pass ``figure=matplotlib.pyplot.figure()``.
"""

from fastmldfm.plot.evidence import histograms, selection
from fastmldfm.plot.fits import factors, loadings, region
from fastmldfm.plot.membership import structure

__all__ = ["factors", "histograms", "loadings", "region", "selection", "structure"]
