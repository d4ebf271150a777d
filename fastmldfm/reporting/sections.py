"""What there is to say about each kind of result, as tables that text and HTML both show."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from fastmldfm.core import schema
from fastmldfm.core.errors import InputError, label_text


class Section(NamedTuple):
    """A titled table, or with no ``columns``, pairs of a name and a value."""

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Any]]


def _span(dataset: xr.Dataset) -> str:
    time = dataset.indexes["time"]
    return f"{len(time):,} periods, {label_text(time[0])} to {label_text(time[-1])}"


def _fit_facts(result: xr.Dataset) -> Section:
    steps = schema.settings_of(result)
    n_groups, n_steps = len(pd.unique(result["group"].values)), int(result["n_iter"])
    missing = float(np.isnan(result["residuals"].values).mean())
    facts = [
        (
            "Panel",
            f"{result.sizes['series']:,} series in {n_groups:,} group(s), {missing:.1%} missing",
        ),
        ("Time", _span(result)),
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


def _fit(result: xr.Dataset) -> list[Section]:
    schema.require(result, "fit", schema.FIT, "fit")
    return [_fit_facts(result), _factor_table(result), _share_table(result)]


def _selection(found: xr.Dataset) -> list[Section]:
    facts = [
        ("Global", int(found["n_global"])),
        ("Criterion", schema.settings_of(found)["select"]["criterion"]),
    ]
    counts = list(zip(found["group"].values, found["n_local"].values, strict=True))
    return [
        Section("Number of factors", (), facts),
        Section("Local factors", ["group", "count"], counts),
    ]


def _monte_carlo(run: xr.Dataset) -> list[Section]:
    names, level = list(run["factor"].values), schema.settings_of(run)["monte_carlo"]["level"]
    facts = [
        ("Panel", f"{run.sizes['series']:,} series, {run.sizes['time']:,} periods"),
        ("Replications", f"{run.sizes['replication']:,}"),
        (
            "Unconverged",
            f"{int((~run['converged']).sum()):,} fits, "
            f"{int(run['n_unconverged_refits'].sum()):,} refits",
        ),
    ]
    moments = {
        name.replace("_", " "): run[name]
        for name in ("empirical_mse", "empirical_covariance", "squared_bias", "asymptotic_mse")
    }
    coverage = []
    for method in run["estimator"].values:
        one = run.sel(estimator=method)
        moments[method] = one["estimated_mse"]
        joint = f"{float(one['joint_coverage']):.1%} ± {float(one['joint_coverage_se']):.1%}"
        coverage.append((method, *(f"{x:.1%}" for x in one["coverage"].values), joint))
    variances = [(name, *(f"{x:.4f}" for x in np.diag(matrix))) for name, matrix in moments.items()]
    return [
        Section("Monte Carlo", (), facts),
        Section("Mean squared error", ["", *names], variances),
        Section(
            f"Coverage of {100 * level:g}% bands and regions", ["method", *names, "joint"], coverage
        ),
    ]


def _covariance(parts: xr.Dataset) -> list[Section]:
    settings = schema.settings_of(parts)["covariance"]
    facts = [
        ("Size", f"{parts.sizes['series']:,} series, {parts.sizes['factor']:,} factors"),
        (
            "Noise",
            f"{parts.sizes['pair']:,} covariances kept, threshold {settings['threshold']}, "
            f"{settings['rule']} rule",
        ),
        ("Repaired", "yes" if settings["repaired"] else "no"),
    ]
    return [Section("Factor covariance", (), facts)]


def _other(dataset: xr.Dataset) -> list[Section]:
    facts = [
        ("Time", _span(dataset)),
        ("Factors", dataset.sizes["factor"]),
        ("Variables", ", ".join(map(str, dataset.data_vars))),
    ]
    return [Section(dataset.attrs["kind"].capitalize(), (), facts)]


_DESCRIBERS: dict[str, Callable[[xr.Dataset], list[Section]]] = {
    "fit": _fit,
    "selection": _selection,
    "monte_carlo": _monte_carlo,
    "covariance": _covariance,
}


def describe(dataset: Any) -> list[Section]:
    """The tables that sum a result up."""
    if not isinstance(dataset, xr.Dataset) or dataset.attrs.get("kind") not in schema.KINDS:
        raise InputError(
            "This is not a result of fastmldfm. Pass what fit, infer or the like returned."
        )
    return _DESCRIBERS.get(dataset.attrs["kind"], _other)(dataset)


def recorded_warnings(dataset: xr.Dataset) -> list[str]:
    """Of every step that made the result."""
    return [note for notes in schema.warnings_of(dataset).values() for note in notes]
