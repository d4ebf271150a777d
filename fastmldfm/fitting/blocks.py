"""A model written as a 0/1 table of series by factor block, turned into groups and nodes."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from fastmldfm.core.errors import InputError, listing, quote, whole_number
from fastmldfm.core.panel import Panel
from fastmldfm.core.structure import Layout, Node, layout_of_nodes
from fastmldfm.kernels.jit import Array


class Blocks(NamedTuple):
    """The blocks' names, each series' group or None, and the blocks that each group is in."""

    names: list[Any]
    labels: Array
    members: dict[str, Array]

    def layout(self, groups: list[Any], n_global: Any, n_local: Any) -> Layout:
        """A node for each block. Blocks of the same series are one node, with all their factors."""
        given = dict(n_local) if isinstance(n_local, Mapping) else {}
        if unknown := [name for name in given if name not in self.names]:
            raise InputError(
                f"n_local names the unknown block {listing(unknown)}. "
                f"The blocks are {listing(self.names)}."
            )
        default = 1 if n_local is None or isinstance(n_local, Mapping) else n_local
        table, nodes = np.array([self.members[group] for group in groups]), dict[Any, Node]()
        if not table.all(0).any() and whole_number(n_global, "n_global") > 1:
            raise InputError("No block holds every series, so n_global has no block. Add one.")
        for name, column in zip(self.names, table.T, strict=True):
            count = given.get(name, n_global if column.all() else default)
            held = frozenset(np.flatnonzero(column).tolist())
            node = nodes.setdefault(held, Node(str(name), held, 0))
            count = whole_number(count, f"The count of block {quote(name)}")
            nodes[held] = node._replace(n_factors=node.n_factors + count)
        ranked = sorted((nodes[held] for held in nodes if held), key=lambda x: -len(x.groups))
        return layout_of_nodes(len(groups), ranked)


def _as_frame(blocks: Any, series: pd.Index) -> pd.DataFrame:
    if isinstance(blocks, xr.DataArray) and blocks.ndim == 2:
        blocks = blocks.transpose("series", ..., missing_dims="ignore").to_pandas()
    elif not isinstance(blocks, pd.DataFrame | np.ndarray | list):
        import narwhals

        try:
            blocks = pd.DataFrame(
                narwhals.from_native(blocks, eager_only=True).to_dict(as_series=False)
            )
        except TypeError:
            blocks = None
    if np.ndim(blocks) != 2:
        raise InputError("blocks must be a table of 0 and 1, with a row for each series.")
    frame = pd.DataFrame(blocks)
    if not isinstance(blocks, pd.DataFrame):
        frame.columns = pd.Index([f"block{n + 1}" for n in range(frame.shape[1])])
    if frame.index.equals(pd.RangeIndex(len(frame))):
        naming = [n for n in frame if frame[n].dtype.kind == "O" and frame[n].isin(series).any()]
        if naming:
            return frame.set_index(naming[0])
        if len(frame) != len(series):
            raise InputError(
                f"blocks has {len(frame):,} unnamed rows for {len(series):,} series. "
                "Give a row for each, or put the series' names in its index."
            )
        return frame if series.isin(frame.index).all() else frame.set_axis(series)
    return frame


def read_blocks(blocks: Any, panel: Panel, drop: bool) -> Blocks:
    """Match the table to the panel's series, by name if it has names."""
    frame = _as_frame(blocks, panel.series)
    if (
        not panel.named
        and len(frame) == len(panel.series)
        and not panel.series.isin(frame.index).any()
    ):
        frame = frame.set_axis(panel.series)
    for index, kind in ((frame.index, "series"), (frame.columns, "block")):
        if not index.is_unique:
            raise InputError(
                f"blocks lists {kind} {listing(index[index.duplicated()])} twice. Keep one."
            )
    if (odd := ~(frame.isin([0, 1]) | frame.isna())).to_numpy().any():
        i, b = np.argwhere(odd.to_numpy())[0]
        raise InputError(
            f"blocks holds {quote(frame.iat[i, b])} for series {quote(frame.index[i])} in block "
            f"{quote(frame.columns[b])}. Use 1 where the series loads on it, and 0 elsewhere."
        )
    table = frame.isin([1]).reindex(panel.series, fill_value=False).to_numpy(bool)
    if (outside := ~table.any(1)).all() or (outside.any() and not drop):
        raise InputError(
            f"Series {listing(panel.series[outside])} is in no block. Give it a 1 in blocks, or "
            "drop it with drop_unusable=True (--drop-unusable)."
        )
    patterns, position = np.unique(table, axis=0, return_inverse=True)
    members: dict[str, Array] = {}
    for row in patterns:
        name = "+".join(map(str, frame.columns[row]))
        while name in members:
            name += "'"
        members[name] = row
    labels = np.array(list(members), object)[position.ravel()]
    return Blocks(list(frame.columns), np.where(outside, None, labels), members)  # type: ignore[call-overload]
