"""A result as one self-contained HTML page."""

import json
import os
from collections.abc import Callable, Iterator
from importlib.resources import files

import xarray as xr

from fastmldfm.core import schema
from fastmldfm.core.estimate import as_declared
from fastmldfm.covariance.operator import FactorCovariance
from fastmldfm.reporting.covariance_page import covariance_parts
from fastmldfm.reporting.fit_page import fit_parts, selection_parts
from fastmldfm.reporting.fitted_page import fitted_parts
from fastmldfm.reporting.forecast_page import forecast_parts, news_parts, nowcast_parts
from fastmldfm.reporting.kinds import describe
from fastmldfm.reporting.markup import Parts, html_table, html_text
from fastmldfm.reporting.risk_page import backtest_parts, risk_parts
from fastmldfm.reporting.sections import Section, recorded_warnings
from fastmldfm.reporting.study_page import study_parts
from fastmldfm.storage.atomic import check_writable, replacing

# For each kind of result: what its page is about, and what follows the summary.
_PAGES: dict[str, tuple[str, Callable[[xr.Dataset], Parts]]] = {
    "fit": ("Factors", fit_parts),
    "fitted": ("Common components", fitted_parts),
    "covariance": ("Covariance", covariance_parts),
    "holdings": ("Risk", covariance_parts),
    "selection": ("Choice of model", selection_parts),
    "monte_carlo": ("Monte Carlo", study_parts),
    "dynamics": ("Dynamic factors", fit_parts),
    "forecast": ("Forecasts", forecast_parts),
    "news": ("News", news_parts),
    "nowcast": ("Nowcast", nowcast_parts),
    "risk": ("Risk from the factors", risk_parts),
    "risk_backtest": ("Backtest", backtest_parts),
    "forecast_backtest": ("Backtest", backtest_parts),
}
# The page runs no script and fetches nothing, whatever its labels hold.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def _settings_part(result: xr.Dataset) -> Iterator[str]:
    for step, settings in schema.settings_of(result).items():
        rows = [(key, json.dumps(value, ensure_ascii=False)) for key, value in settings.items()]
        yield html_table(Section(step, (), rows))
    version = html_text(result.attrs.get("fastmldfm_version"))
    yield f'<p class="note">Made with fastmldfm {version}.</p>'


def report(result: xr.Dataset | FactorCovariance, path: str | os.PathLike[str]) -> None:
    """Write a result as one HTML page that needs no other file and no network.

    It holds the summary, warnings, pictures and settings. The pictures of a fit are its factors
    with their bands, its loadings, shares of variance and residual correlations.

    Parameters
    ----------
    result : xarray.Dataset or FactorCovariance
        Any result of this package.
    path : str or path
    """
    if isinstance(result, FactorCovariance):
        result = result.to_dataset()
    overview = describe(result)
    check_writable(path)
    subject, pictures = _PAGES.get(result.attrs["kind"], ("Results", lambda _: {}))
    notes = "".join(f"<li>{html_text(note)}</li>" for note in recorded_warnings(result))
    parts = {
        "Summary": list(map(html_table, overview)),
        "Warnings": [f'<ul class="warnings">{notes}</ul>' if notes else "<p>None.</p>"],
        **pictures(as_declared(result)),
        "Settings": list(_settings_part(result)),
    }
    source = schema.settings_of(result).get("read", {}).get("file")
    title = html_text(f"{subject} of {source}" if source else subject)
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
