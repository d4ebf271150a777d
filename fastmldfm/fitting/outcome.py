"""A fit as a labelled dataset."""

from typing import Any

import numpy as np
import xarray as xr

from fastmldfm.core import schema
from fastmldfm.core.shares import factor_levels
from fastmldfm.core.usable import Usable
from fastmldfm.estimation.whole_fit import Fitted
from fastmldfm.kernels.jit import Array


def variance_shares(fitted: Fitted) -> Array:
    """The levels are orthogonal in a complete panel; with gaps they divide what is explained."""
    estimate, (totals, residuals) = fitted.estimate, fitted.regression.squares
    levels = factor_levels(estimate.structure.layout.holds)
    shares = np.zeros((len(totals), len(schema.LEVELS)))
    for level in set(levels.tolist()):
        own = levels == level
        loadings = estimate.loadings[:, own]
        weighted = loadings @ estimate.factor_moments[own][:, own]
        shares[:, level] = np.einsum("ia,ia->i", weighted, loadings)
    unexplained = np.minimum(residuals / totals, 1.0)
    shares *= ((1.0 - unexplained) / np.maximum(shares.sum(1), np.finfo(float).tiny))[:, None]
    shares[:, -1] = unexplained
    return shares


def fit_dataset(
    usable: Usable,
    fitted: Fitted,
    values: dict[str, Any],
    steps: dict[str, Any],
    notes: list[str],
) -> xr.Dataset:
    """The result, with the ``values`` that the fit itself does not hold."""
    panel, estimate, minima = usable.panel, fitted.estimate, fitted.minima
    layout = estimate.structure.layout
    values = values | {
        "factors": estimate.factors.T,
        "loadings": estimate.loadings,
        "loads_on": layout.holds[usable.codes],
        "residuals": estimate.residuals.to_table(),
        "rss": fitted.regression.squares[1].sum(),
        "n_iter": fitted.n_iter,
        "converged": fitted.converged,
        "n_starts": minima.n_starts,
        "n_minima": minima.n_distinct,
        "n_best_starts": minima.found[0].n_starts,
    }
    if rivals := minima.rivals():
        values["rival_rss"] = values["rss"] + rivals[0].rss - minima.found[0].rss
    if not estimate.known.all():
        values["hidden_factors"] = fitted.hidden.T
    group = usable.groups[usable.codes]
    coords = {
        "time": panel.time,
        "series": panel.series,
        "level": schema.fixed_labels(schema.LEVELS),
        "group": schema.coordinate("series", group),
        **schema.factor_coords(layout),
        **schema.extra_coords(panel.extras, group),
    }
    steps = schema.settings_of(panel) | steps
    return schema.new_dataset(
        "fit", values, coords, steps, schema.warnings_of(panel) | {"fit": notes}
    )
