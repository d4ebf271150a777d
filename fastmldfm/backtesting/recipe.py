"""A panel and its model, to fit again on any part of the panel."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fastmldfm.core import schema
from fastmldfm.core.errors import InputError
from fastmldfm.core.estimate import in_time_order, structure_of
from fastmldfm.core.panel import Panel, as_panel, group_labels
from fastmldfm.core.restore import panel_behind, was_moved
from fastmldfm.core.structure import Node
from fastmldfm.fitting import fit
from fastmldfm.kernels.jit import Array

_KEPT_SETTINGS = ("center", "scale", "init", "n_starts", "tol", "max_iter", "seed")


@dataclass(frozen=True)
class Recipe:
    """A panel, and the arguments with which ``fit`` is called on a part of it."""

    panel: Panel
    groups: Array | None
    options: dict[str, Any]

    def frame(self, rows: slice) -> pd.DataFrame:
        """A copy of some periods."""
        panel = self.panel
        return pd.DataFrame(panel.values[rows], panel.time[rows], panel.series, copy=True)

    def fit(self, frame: pd.DataFrame) -> xr.Dataset:
        """Series that have not begun in a window are left out of it."""
        options: dict[str, Any] = {"drop_unusable": True} | self.options
        return fit(frame, self.groups, **options)

    def settings(self) -> dict[str, Any]:
        """The options for a result's record, where keys must be text."""
        return {
            name: {str(k): n for k, n in x.items()} if isinstance(x, Mapping) else x
            for name, x in self.options.items()
        } | {"blocks": self.options.get("blocks") is not None}


def recipe_of(data: Any, groups: Any, options: dict[str, Any]) -> Recipe:
    """From a panel and the options of ``fit``, or from a fit, which holds both."""
    if not isinstance(data, xr.Dataset):
        panel = as_panel(data)
        return Recipe(panel, None if groups is None else group_labels(panel, groups), options)
    if data.attrs.get("kind") != "fit":
        raise InputError("data is a Dataset, but no fit. Pass a panel, or the result of fit.")
    if groups is not None:
        raise InputError("A fit has its groups already. Leave groups out, or pass the panel.")
    result = in_time_order(data)
    nodes, settings = structure_of(result).layout.nodes, schema.settings_of(result)["fit"]
    time, series = result.indexes["time"], result.indexes["series"]
    panel = Panel(panel_behind(result), time, series, attrs=result.attrs, moved=was_moved(data))
    kept = {name: settings[name] for name in _KEPT_SETTINGS}
    if settings.get("blocks"):
        return Recipe(panel, None, kept | _blocks_of(result, nodes) | options)
    # What was chosen from the data is chosen again, since that choice saw later periods.
    counts = _counts_of(result, nodes) | dict.fromkeys(settings["auto"], "auto")
    return Recipe(panel, result["group"].values, kept | counts | options)


def _blocks_of(result: xr.Dataset, nodes: tuple[Node, ...]) -> dict[str, Any]:
    counts = {node.name: node.n_factors for node in nodes}
    table = schema.array(result, "loads_on")[:, np.cumsum(list(counts.values())) - 1]
    blocks = pd.DataFrame(table.astype(int), result.indexes["series"], list(counts))
    n_global = counts.pop(nodes[0].name) if table[:, 0].all() else 1
    return {"blocks": blocks, "n_global": n_global, "n_local": counts}


def _counts_of(result: xr.Dataset, nodes: tuple[Node, ...]) -> dict[str, Any]:
    groups = pd.unique(result["group"].values).tolist()
    counts: dict[str, Any] = {"n_global": 0, "n_local": dict.fromkeys(groups, 0), "shared": {}}
    for node in nodes:
        held = tuple(groups[s] for s in sorted(node.groups))
        if len(held) == len(groups):
            counts["n_global"] = node.n_factors
        elif len(held) == 1:
            counts["n_local"][held[0]] = node.n_factors
        else:
            counts["shared"][held] = node.n_factors
    return counts
