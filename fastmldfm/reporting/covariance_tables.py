"""The tables of a covariance operator, and of the risk of holdings."""

from typing import Any

import numpy as np
import xarray as xr

from fastmldfm.core import schema
from fastmldfm.covariance import stored
from fastmldfm.covariance.holdings import variance_shares
from fastmldfm.reporting.sections import Section, span_text

_MOST_ROWS = 30


def _periods(half_life: float | None) -> str:
    return "no decay" if half_life is None else f"half-life {half_life:.3g} periods"


def _asset_facts(parts: xr.Dataset, settings: dict[str, Any]) -> list[tuple[str, str]]:
    chosen = settings["chosen"]
    decay = _periods(chosen["half_life"]) + ", chosen" * (settings["half_life"] == "auto")
    if chosen["recent_share"]:
        recent = _periods(chosen["recent_half_life"])
        decay += f"; {chosen['recent_share']:.0%} of the noise's size at {recent}"
    clusters = f"{len(np.unique(parts['cluster'].values[parts['cluster'].values > 0])):,} found"
    if settings["groups"] == "given":
        clusters += f", with {chosen['cluster_share']:.0%} of the weight beside the groups"
    return [
        ("Window", span_text(parts)),
        ("Decay", decay),
        ("Clusters", clusters),
        ("Correlations", f"shrunk by {chosen['correlation_shrinkage']:.0%}"),
        ("Tradable", f"{int(parts['tradable'].sum()):,} series"),
    ]


def _largest(title: str, columns: list[str], rows: list[Any], sizes: Any) -> Section:
    """A table of the largest rows, if there are very many."""
    if len(rows) <= _MOST_ROWS:
        return Section(title, columns, rows)
    largest = [rows[n] for n in np.argsort(-np.abs(sizes), kind="stable")[:_MOST_ROWS]]
    return Section(f"{title}: the {_MOST_ROWS} largest of {len(rows):,}", columns, largest)


def covariance_tables(parts: xr.Dataset) -> list[Section]:
    """Its size and settings, and where each group's variance comes from."""
    parts = stored.checked(parts)
    settings = schema.settings_of(parts)["covariance"]
    facts = [("Size", f"{parts.sizes['series']:,} series, {parts.sizes['factor']:,} factors")]
    if stored.is_of_assets(parts):
        title, facts = "Asset covariance", facts + _asset_facts(parts, settings)
    else:
        noise = (
            f"{parts.sizes['pair']:,} covariances kept, threshold {settings['threshold']}, "
            f"{settings['rule']} rule"
        )
        repaired = "yes" if settings["repaired"] else "no"
        title, facts = "Factor covariance", [*facts, ("Noise", noise), ("Repaired", repaired)]
    if "scaled_by" in settings:
        facts.append(("Scaled by", f"{settings['scaled_by']:g}"))
    shares = variance_shares(parts)
    rows = [
        (group, f"{size:,.0f}", f"{volatility:.3g}", *(f"{x:.0%}" for x in rest))
        for group, (size, volatility, *rest) in zip(shares.index, shares.to_numpy(), strict=True)
    ]
    columns = ["group", *shares.columns]
    by_group = _largest(
        "Mean volatility and shares of variance", columns, rows, shares["series"].to_numpy()
    )
    return [Section(title, (), facts), by_group]


def holdings_tables(risk: xr.Dataset) -> list[Section]:
    """The volatility, and each factor's and group's share of the variance."""
    variance, holdings = float(risk["variance"]) or np.inf, risk["holdings"].values
    facts = [
        ("Held", f"{np.count_nonzero(holdings):,} series"),
        ("Net, gross", f"{holdings.sum():.4g}, {np.abs(holdings).sum():.4g}"),
        ("Volatility", f"{float(risk['volatility']):.4g}"),
        ("Factors", f"{float(risk['by_factor'].sum()) / variance:.1%} of the variance"),
        ("Noise", f"{float(risk['by_noise']) / variance:.1%} of the variance"),
    ]
    of_factors, of_groups = (risk[name].values / variance for name in ("by_factor", "by_group"))
    factors = [
        (name, f"{exposure:.3g}", f"{share:.1%}")
        for name, exposure, share in zip(
            risk["factor"].values, risk["exposure"].values, of_factors, strict=True
        )
    ]
    groups = [(x, f"{share:.1%}") for x, share in zip(risk["group"].values, of_groups, strict=True)]
    return [
        Section("Risk of holdings", (), facts),
        _largest("By factor", ["factor", "exposure", "share"], factors, of_factors),
        _largest("By group", ["group", "share"], groups, of_groups),
    ]
