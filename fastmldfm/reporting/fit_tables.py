"""The tables of a fit, and of the choice of its model."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fastmldfm.core import schema
from fastmldfm.reporting.sections import Section, span_text


def _fit_facts(result: xr.Dataset) -> Section:
    steps = schema.settings_of(result)
    n_groups, n_steps = len(pd.unique(result["group"].values)), int(result["n_iter"])
    missing = float(np.isnan(result["residuals"].values).mean())
    facts = [
        (
            "Panel",
            f"{result.sizes['series']:,} series in {n_groups:,} group(s), {missing:.1%} missing",
        ),
        ("Time", span_text(result)),
        (
            "Fit",
            f"{'converged' if result['converged'] else 'NOT converged'} after {n_steps:,} steps",
        ),
        ("RSS", f"{float(result['rss']):.3f}"),
    ]
    if inference := steps.get("infer"):
        facts.append(("Bands", f"{100 * inference['level']:g}%, method {inference['method']}"))
    one_level = result["loads_on"].values.all()
    return Section(
        f"Factor model, by {'principal components' if one_level else 'sequential least squares'}",
        (),
        facts,
    )


def _factor_table(result: xr.Dataset) -> Section:
    columns: dict[str, Any] = {
        "factor": result["factor"].values,
        "series": result["loads_on"].sum("series").values,
    }
    if "upper" in result:
        columns["median band"] = [
            f"±{x:.3f}" for x in (result["upper"] - result["factors"]).to_pandas().median()
        ]
    if "weak" in result:
        columns["correlation with truth"] = [f"{x:.3f}" for x in result["correlation"].values]
        columns["signal"] = ["WEAK" if weak else "clear" for weak in result["weak"].values]
    return Section("Factors", list(columns), list(zip(*columns.values(), strict=True)))


def group_shares(result: xr.Dataset) -> pd.DataFrame:
    """The mean of each level's share over each group's series."""
    codes, groups = pd.factorize(result["group"].values)
    shares = pd.DataFrame(schema.array(result, "variance_share"), columns=result["level"].values)
    table = shares.groupby(codes).mean().set_axis(schema.labels(groups))
    return table.loc[:, (table != 0).any()]


def _share_table(result: xr.Dataset) -> Section:
    table, sizes = group_shares(result), np.bincount(pd.factorize(result["group"].values)[0])
    rows = [
        (group, size, *(f"{x:.1%}" for x in shares))
        for group, size, shares in zip(table.index, sizes, table.to_numpy(), strict=True)
    ]
    if len(rows) > 1:
        rows.append(("(all)", sizes.sum(), *(f"{x:.1%}" for x in np.average(table, 0, sizes))))
    return Section("Share of variance", ["group", "series", *table.columns], rows)


def fit_tables(result: xr.Dataset) -> list[Section]:
    """Its facts, factors and shares of variance."""
    schema.require(result, "fit", schema.FIT, "fit")
    return [_fit_facts(result), _factor_table(result), _share_table(result)]


def selection_tables(found: xr.Dataset) -> list[Section]:
    """The chosen counts."""
    facts = [
        ("Global", int(found["n_global"])),
        ("Criterion", schema.settings_of(found)["select"]["criterion"]),
    ]
    counts = list(zip(found["group"].values, found["n_local"].values, strict=True))
    return [
        Section("Number of factors", (), facts),
        Section("Local factors", ["group", "count"], counts),
    ]
