"""A fit as one self-contained HTML page."""

import base64
import json
import os
from collections.abc import Iterator
from html import escape
from importlib.resources import files
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fastmldfm.core import schema
from fastmldfm.core.errors import printable
from fastmldfm.io.atomic import check_writable, replacing
from fastmldfm.kernels.jit import Array
from fastmldfm.plot.canvas import Canvas
from fastmldfm.plot.report import correlation_map, factor_card, share_bars
from fastmldfm.reporting.sections import Section, describe, group_shares, recorded_warnings

_MOST_CORRELATED_SERIES = 1500
_N_LISTED = 10
# The page runs no script and fetches nothing, whatever its labels hold.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def _text(value: Any) -> str:
    return escape(printable(value))


def _table(section: Section) -> str:
    head = "".join(f"<th>{_text(name)}</th>" for name in section.columns)
    body = "".join(
        f"<tr>{''.join(f'<td>{_text(x)}</td>' for x in row)}</tr>" for row in section.rows
    )
    opening = f"<table><thead><tr>{head}</tr></thead>" if head else '<table class="pairs">'
    table = f"{opening}<tbody>{body}</tbody></table>"
    return f'<h3>{_text(section.title)}</h3><div class="scroll">{table}</div>'


def _image(figure: Canvas, description: str) -> str:
    data = base64.b64encode(figure.png()).decode()
    return f'<img alt="{_text(description)}" src="data:image/png;base64,{data}">'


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
            f"{_text(result.indexes['series'][i])} ({loadings[i]:.2f})" for i in top
        )
        flag = (
            ' <span class="weak">weak: cannot be told from noise</span>'
            if one.get("weak", False)
            else ""
        )
        yield (
            f'<section><h3>{_text(name)}{flag}</h3><p class="note">Largest loadings: {largest}</p>'
        )
        yield f"{_image(factor_card(result, name), f'{name} and its loadings')}</section>"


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
    yield _image(correlation_map(matrix, result["group"].values[shown]), "Residual correlations")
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
    yield _table(Section("Most correlated pairs", ["series", "series", "correlation"], rows))


def _settings_part(result: xr.Dataset) -> Iterator[str]:
    for step, settings in schema.settings_of(result).items():
        rows = [(key, json.dumps(value, ensure_ascii=False)) for key, value in settings.items()]
        yield _table(Section(step, (), rows))
    yield f'<p class="note">Made with fastmldfm {_text(result.attrs.get("fastmldfm_version"))}.</p>'


def report(result: xr.Dataset, path: str | os.PathLike[str]) -> None:
    """Write a fit as one HTML page that needs no other file and no network.

    It holds the summary, warnings, factors with their bands, loadings, variance shares, residual
    correlations and settings.

    Parameters
    ----------
    result : xarray.Dataset
        From :func:`fit` or :func:`infer`.
    path : str or path
    """
    schema.require(result, "fit", schema.FIT, "fit")
    check_writable(path)
    *overview, shares = describe(result)
    notes = "".join(f"<li>{_text(note)}</li>" for note in recorded_warnings(result))
    parts = {
        "Summary": list(map(_table, overview)),
        "Warnings": [f'<ul class="warnings">{notes}</ul>' if notes else "<p>None.</p>"],
        "Variance shares": [
            _image(share_bars(group_shares(result)), "Shares of variance"),
            _table(shares),
        ],
        "Factors and loadings": list(_cards(result)),
        "Residual correlation": list(_correlation_part(result)),
        "Settings": list(_settings_part(result)),
    }
    source = schema.settings_of(result).get("read", {}).get("file")
    title = _text(f"Factors of {source}" if source else "Factor model report")
    style = (files("fastmldfm.reporting") / "report.css").read_text("utf-8")
    page = [
        '<!doctype html><html lang="en"><head><meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{title}</title><style>{style}</style></head><body><h1>{title}</h1><nav>",
        *(f'<a href="#part-{n}">{heading}</a>' for n, heading in enumerate(parts)),
        "</nav>",
    ]
    for n, (heading, pieces) in enumerate(parts.items()):
        page += [f'<h2 id="part-{n}">{heading}</h2>', *pieces]
    with replacing(path) as partial:
        partial.write_text("\n".join([*page, "</body></html>\n"]), "utf-8")
