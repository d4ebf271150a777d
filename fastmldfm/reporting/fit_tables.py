"""The tables of a fit."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fastmldfm.core import schema
from fastmldfm.core.shares import factor_levels, shares_by_group
from fastmldfm.reporting.sections import Section, span_text
from fastmldfm.reporting.selection_tables import reason_tables


def _search_text(result: xr.Dataset) -> str:
    tried, found, best = (int(result[x]) for x in ("n_starts", "n_minima", "n_best_starts"))
    text = f"{tried:,} tried, {best:,} reached this minimum; {found:,} distinct"
    if "rival_rss" in result:
        text += f", the next with RSS {float(result['rival_rss']):.3f}"
    return text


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
    if int(result.get("n_starts", 1)) > 1:
        facts.append(("Starts", _search_text(result)))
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
        columns["estimated correlation with truth"] = [
            f"{x:.3f}" for x in result["correlation"].values
        ]
        firm = np.where(result.get("loose", False), "not pinned down", "clear")
        columns["signal"] = np.where(result["weak"], "WEAK", firm).tolist()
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


def _factor_share_table(result: xr.Dataset) -> Section:
    """A column for each wide factor. A group's own factors share columns with the others'."""
    table, holds = shares_by_group(result)
    wide = factor_levels(holds) < 2
    n_local = int(holds[:, ~wide].sum(1).max())
    rows = []
    for group, shares, held in zip(table.index, table.to_numpy(), holds, strict=True):
        cells = np.where(held, [f"{x:.1%}" for x in shares], "")
        own = list(cells[held & ~wide])
        rows.append((group, *cells[wide], *own, *[""] * (n_local - len(own))))
    columns = ["group", *table.columns[wide], *(f"local {a + 1}" for a in range(n_local))]
    return Section("Share of variance, by factor", columns, rows)


def fit_tables(result: xr.Dataset) -> list[Section]:
    """Its facts, factors and shares of variance."""
    schema.require(result, "fit", schema.FIT, "fit")
    tables = [_fit_facts(result), _factor_table(result), _share_table(result)]
    return [*tables, _factor_share_table(result), *reason_tables(result)]
