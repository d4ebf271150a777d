"""The pictures in the report of a fit, or of the choice of its model."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from fastmldfm.core import schema
from fastmldfm.kernels.jit import Array
from fastmldfm.plot.cards import correlation_map, factor_card, share_bars
from fastmldfm.plot.evidence import selection
from fastmldfm.plot.membership import structure
from fastmldfm.reporting.fit_tables import group_shares
from fastmldfm.reporting.markup import Parts, html_image, html_table, html_text
from fastmldfm.reporting.sections import Section

_MOST_CORRELATED_SERIES = 1500
_N_LISTED = 10


def _cards(result: xr.Dataset) -> Iterator[str]:
    yield (
        '<p class="note">Left: the factor. Right: its loadings, sorted, with a colour for each '
        "group. Shading is the pointwise band.</p>"
    )
    for name in result["factor"].values:
        one = result.sel(factor=name)
        loadings = one["loadings"].values
        top = np.argsort(-np.abs(loadings))[: min(5, int(one["loads_on"].sum()))]
        largest = ", ".join(
            f"{html_text(result.indexes['series'][i])} ({loadings[i]:.2f})" for i in top
        )
        flag = (
            ' <span class="weak">weak: cannot be told from noise</span>'
            if one.get("weak", False)
            else ""
        )
        yield (
            f"<section><h3>{html_text(name)}{flag}</h3>"
            f'<p class="note">Largest loadings: {largest}</p>'
        )
        yield f"{html_image(factor_card(result, name), f'{name} and its loadings')}</section>"


def _residual_correlations(result: xr.Dataset) -> tuple[Array, Array]:
    """Of the series in order of group, thinned evenly if there are very many."""
    order = np.argsort(pd.factorize(result["group"].values)[0], kind="stable")
    shown = order[:: -(-len(order) // _MOST_CORRELATED_SERIES)]
    residuals = schema.array(result, "residuals")[:, shown]
    seen, filled = np.isfinite(residuals).astype(float), np.nan_to_num(residuals)
    squares = (filled**2).T @ seen
    spread = np.sqrt(squares * squares.T)
    enough = (spread > 0) & (seen.T @ seen >= min(10, len(residuals)))
    return shown, np.divide(
        filled.T @ filled, spread, out=np.full_like(spread, np.nan), where=enough
    )


def _correlation_part(result: xr.Dataset) -> Iterator[str]:
    shown, matrix = _residual_correlations(result)
    yield (
        f'<p class="note">{len(shown):,} of {result.sizes["series"]:,} series, by group. '
        "Strong blocks suggest a missing factor.</p>"
    )
    yield html_image(
        correlation_map(matrix, result["group"].values[shown]), "Residual correlations"
    )
    i, j = np.triu_indices(len(shown), 1)
    names, strongest = (
        result.indexes["series"][shown],
        np.argsort(-np.abs(matrix[i, j]))[:_N_LISTED],
    )
    rows = [
        (names[i[n]], names[j[n]], f"{matrix[i[n], j[n]]:.2f}")
        for n in strongest
        if np.isfinite(matrix[i[n], j[n]])
    ]
    yield html_table(Section("Most correlated pairs", ["series", "series", "correlation"], rows))


def fit_parts(result: xr.Dataset) -> Parts:
    """Shares of variance, factors with their loadings, and residual correlations."""
    return {
        "Variance shares": [
            html_image(share_bars(group_shares(result)), "Shares of variance"),
            html_image(structure(result), "Groups by factors"),
        ],
        "Factors and loadings": list(_cards(result)),
        "Residual correlation": list(_correlation_part(result)),
    }


def selection_parts(found: xr.Dataset) -> Parts:
    """The chosen structure, and the evidence for it."""
    drawn = [html_image(structure(found), "Groups by factors")] if "loads_on" in found else []
    return {"Structure and evidence": [*drawn, html_image(selection(found), "Evidence")]}
