"""Users' panels and groups, checked and labelled."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fastmldfm.core import frames
from fastmldfm.core.chronology import (
    is_dated,
    like_date_numbers,
    names_time,
    stray_labels,
    time_order,
)
from fastmldfm.core.errors import InputError, listing, quote, warn
from fastmldfm.core.memory import require_memory
from fastmldfm.kernels.jit import Array

MAX_SERIES = 1_000_000
MAX_PERIODS = 1_000_000
NO_GROUPS = "all"
_FEW_CELLS, _BLOCK_CELLS = 20_000, 2**15


@dataclass(frozen=True)
class Panel:
    """Float64 values by (time, series) with NaN in gaps, and their labels.

    ``values`` may be the caller's own memory and is never written to. ``extras`` maps the name
    of each further coordinate to its dimension and values. ``moved`` says that the periods are not
    in the order given, so that other values cannot be matched to them by position.
    """

    values: Array
    time: pd.Index
    series: pd.Index
    extras: dict[str, tuple[str, Array]] = field(default_factory=dict)
    attrs: Mapping[str, Any] = field(default_factory=dict)
    named: bool = True
    moved: bool = False

    def select(self, keep: Array) -> "Panel":
        """The panel with some of its series."""
        extras = {
            name: (dim, values[keep] if dim == "series" else values)
            for name, (dim, values) in self.extras.items()
        }
        return replace(self, values=self.values[:, keep], series=self.series[keep], extras=extras)

    def in_blocks(self) -> Iterator[tuple[pd.Index, Array]]:
        """Views of a few series at a time, which keeps the working copies small."""
        step = max(_BLOCK_CELLS // len(self.time), 1)
        for start in range(0, len(self.series), step):
            yield self.series[start : start + step], self.values[:, start : start + step]

    def in_time_order(self, numbers_are_times: bool = False) -> "Panel":
        """The panel with its oldest period first, if its periods are times."""
        if (order := time_order(self.time, numbers_are_times)) is None:
            return self
        extras = {
            name: (dim, values[order] if dim == "time" else values)
            for name, (dim, values) in self.extras.items()
        }
        values, time = self.values[order], self.time[order]
        return replace(self, values=values, time=time, extras=extras, moved=True)

    def notes(self) -> list[str]:
        """Warn a caller who might set a result's rows beside the data's that they differ."""
        message = "The periods were put oldest first, so match the result to the data by date."
        return [warn(message)] if self.moved else []


def check_size(n_periods: int, n_series: int) -> None:
    """Refuse an empty panel, and one past the stated limits or this machine's memory."""
    if not n_periods or not n_series:
        raise InputError(f"The panel is empty: it has {n_periods} periods and {n_series} series.")
    shape = f"A panel of {n_periods:,} periods by {n_series:,} series"
    require_memory(32.0 * n_periods * n_series, shape, "Use fewer series or periods.")
    if n_series > MAX_SERIES or n_periods > MAX_PERIODS:
        raise InputError(
            f"{shape} is past the limit of {MAX_PERIODS:,} periods and {MAX_SERIES:,} series. "
            "Use a part of it."
        )


def _plain_index(index: pd.Index) -> pd.Index:
    """An index with no name, and with NumPy's types where pandas has its own for the same."""
    if isinstance(index, pd.MultiIndex):
        return index.to_flat_index()
    if not isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        values = np.asarray(index)
        return pd.Index(values, dtype=values.dtype if values.dtype.kind in "iufm" else object)
    return index.rename(None)


def _series_labels(columns: pd.Index) -> tuple[pd.Index, dict[str, tuple[str, Array]]]:
    """Column levels become coordinates; the last level that is unique names the series."""
    if not isinstance(columns, pd.MultiIndex):
        return _plain_index(columns), {}
    levels = [_plain_index(columns.get_level_values(k)) for k in range(columns.nlevels)]
    names = [f"level_{k}" if name is None else str(name) for k, name in enumerate(columns.names)]
    extras = {name: ("series", np.asarray(x)) for name, x in zip(names, levels, strict=True)}
    return next((x for x in levels[::-1] if x.is_unique), _plain_index(columns)), extras


def _from_data_array(data: xr.DataArray) -> Panel:
    first, second = data.dims
    dated = [isinstance(data.get_index(d), pd.DatetimeIndex | pd.PeriodIndex) for d in data.dims]
    timed = dated if any(dated) else [names_time(first), names_time(second)]
    if second == "time" or first == "series" or (first != "time" and timed == [False, True]):
        data = data.transpose()
    role = dict(zip(data.dims, ("time", "series"), strict=True))
    time, columns = (data.get_index(dim) for dim in data.dims)
    series, extras = _series_labels(columns)
    for name, coordinate in data.coords.items():
        if coordinate.ndim == 1 and name not in role:
            extras[str(name)] = (role[coordinate.dims[0]], coordinate.values)
    named = data.dims[1] in data.coords
    panel = Panel(data.values, _plain_index(time), series, extras, data.attrs, named)
    return panel.in_time_order(names_time(data.dims[0]))


def _cells(frame: pd.DataFrame) -> Array:
    """Nullable and Arrow columns would otherwise become a Python object for each cell."""
    if frame.size > _FEW_CELLS and all(dtype.kind in "biuf" for dtype in set(frame.dtypes)):
        if not all(isinstance(dtype, np.dtype) for dtype in set(frame.dtypes)):
            return frame.to_numpy(float, na_value=np.nan)
        return frame.to_numpy(float)
    return frame.to_numpy()


def _from_frame(frame: pd.DataFrame) -> Panel:
    described: frames.Extras = {}
    if frame.size and not frames.is_plain(frame):
        frame, described = frames.widened(frame, check_size)
    check_size(*frame.shape)
    series, extras = _series_labels(frame.columns)
    panel = Panel(_cells(frame), _plain_index(frame.index), series, extras | described)
    panel = panel.in_time_order(names_time(frame.index.name))
    # A long frame has no one row for a period.
    return replace(panel, moved=False) if described else panel


def _labelled(data: Any) -> Panel:
    data = frames.from_any_library(data)
    if isinstance(data, pd.Series) and data.index.nlevels > 1:
        data = data.to_frame("value")
    if isinstance(data, pd.DataFrame):
        return _from_frame(data)
    if isinstance(data, xr.Dataset):
        raise InputError("data is a Dataset. Pass one of its variables, such as data['panel'].")
    if not hasattr(data, "shape"):
        try:
            data = np.asarray(data)
        except ValueError:
            raise InputError("The rows of data differ in length. Use NaN for gaps.") from None
    if len(data.shape) != 2:
        raise InputError(
            f"data must be a table of (time, series), but it has {len(data.shape)} dimension(s). "
            "To read a file, use read_panel."
        )
    check_size(*data.shape)
    if isinstance(data, xr.DataArray):
        return _from_data_array(data)
    if hasattr(data, "toarray"):
        data = data.toarray()
    if isinstance(data, np.ma.MaskedArray) and data.dtype.kind in "biuf":
        data = np.ma.filled(data.astype(float), np.nan)
    time, series = (pd.Index(np.arange(n)) for n in data.shape)
    return Panel(np.asarray(data), time, series, named=False)


def _numbers(panel: Panel) -> Array:
    if panel.values.dtype.kind in "biuf":
        return panel.values.astype(float, copy=False)
    cells = panel.values.astype(object)
    cells[pd.isna(cells)] = np.nan
    numeric = pd.api.types.infer_dtype(cells.ravel("K")) in ("floating", "mixed-integer-float")
    if numeric and panel.values.dtype.kind == "O":
        return cells.astype(float)
    for (t, i), cell in np.ndenumerate(cells):
        try:
            if isinstance(cell, str) or panel.values.dtype.kind in "cmM":
                raise TypeError
            float(cell)
        except (TypeError, ValueError):
            texts = [(u, x) for u, x in enumerate(cells[:, i]) if _is_text(x)]
            t, cell = texts[0] if texts else (t, cell)
            raise InputError(
                f"Series {quote(panel.series[i])} holds {quote(cell)} at {quote(panel.time[t])}, "
                f"which is {'text' if isinstance(cell, str) else 'not a real number'}. "
                "Use numbers, "
                "with NaN for gaps, and move dates and labels to the index."
            ) from None
    return cells.astype(float)


def _is_text(cell: Any) -> bool:
    """One stray word turns a whole column into strings; the word is the cell to name."""
    return isinstance(cell, str) and bool(np.isnan(pd.to_numeric(cell, errors="coerce")))


def _columns_are_times(panel: Panel) -> bool:
    years = panel.series.dtype.kind in "iu" and like_date_numbers(panel.series)
    texts = isinstance(panel.time[0], str)
    return texts and (years or is_dated(panel.series)) and not is_dated(panel.time)


def as_panel(data: Any) -> Panel:
    """Check an array, a DataArray or a frame, wide or long, and take its labels in time order."""
    panel = _labelled(data)
    for index, kind in ((panel.series, "series name"), (panel.time, "period")):
        if not index.is_unique:
            raise InputError(
                f"Duplicate {kind}: {listing(index[index.duplicated()].unique())}. "
                "Rename or drop the copies."
            )
    dated = [isinstance(x, pd.DatetimeIndex | pd.PeriodIndex) for x in (panel.time, panel.series)]
    if dated == [False, True]:
        raise InputError("The data have dates in their columns. Transpose them, to (time, series).")
    if panel.time.dtype.kind == "O" and not dated[0] and _columns_are_times(panel):
        warn(
            f"The columns, such as {listing(panel.series, 2)}, look like periods, and are taken as "
            "series. If they are periods, transpose the data."
        )
    if strays := stray_labels(panel.time):
        warn(
            f"The rows are dated, apart from {listing(strays)}. They all count as periods. Drop "
            "rows of codes, notes or totals, or read the file with read_panel."
        )
    values = _numbers(panel)
    if np.isinf(values).any():
        t, i = np.argwhere(np.isinf(values))[0]
        raise InputError(
            f"Series {quote(panel.series[i])} is infinite at {quote(panel.time[t])}. "
            "Correct the value, or replace it with NaN."
        )
    return replace(panel, values=values)


def _look_up(panel: Panel, by_name: dict[Any, Any]) -> list[Any]:
    """Each series' entry: by its name, or else by all its column levels, or by its name as text."""
    names = panel.series.tolist()
    if not any(name in by_name for name in names):
        levels = [x.tolist() for dim, x in panel.extras.values() if dim == "series"]
        if levels and all(isinstance(key, tuple) for key in by_name):
            names = list(zip(*levels, strict=True))
        else:  # The columns of polars and Arrow can only be named by text.
            names, by_name = list(map(str, names)), {str(k): x for k, x in by_name.items()}
    return [by_name.get(name) for name in names]


def group_labels(panel: Panel, groups: Any) -> Array:
    """Each series' group, with None or NaN where it has none."""
    if groups is None:
        return np.full(len(panel.series), NO_GROUPS, object)
    if isinstance(groups, str):
        options = [name for name, (dim, _) in panel.extras.items() if dim == "series"]
        # A coordinate with the name of a variable was given a prefix.
        groups = (
            f"input_{groups}" if f"input_{groups}" in options and groups not in options else groups
        )
        if groups not in options:
            raise InputError(
                f"groups={quote(groups)} is not a coordinate or column level of the data, which "
                f"has {listing(options) or 'none'}. Pass one of those, or a label for each "
                "series. To read a file of groups, use read_groups."
            )
        return panel.extras[groups][1]
    groups = frames.from_any_library(groups)
    if isinstance(groups, pd.DataFrame):
        groups = frames.group_column(groups, panel.series)
    if isinstance(groups, xr.DataArray) and groups.ndim == 1:
        groups = groups.to_series()
    if isinstance(groups, pd.Series):
        # A Series that is not keyed by these series' names can only be meant by position.
        unkeyed = isinstance(groups.index, pd.RangeIndex) or not panel.named
        if unkeyed and not panel.series.isin(groups.index).any():
            groups = groups.to_numpy()
        elif groups.groupby(_plain_index(groups.index), sort=False).nunique().max() > 1:
            twice = groups.index[groups.index.duplicated()].unique()
            raise InputError(f"groups lists series {listing(twice)} twice. Keep one group each.")
    if isinstance(groups, Mapping | pd.Series):
        by_name = dict(groups.items())
        if any(isinstance(value, list | set) for value in by_name.values()):
            raise InputError(
                "groups must map each series to its group, not groups to their series."
            )
        groups = _look_up(panel, by_name)
    if isinstance(groups, np.ndarray) and groups.shape == panel.series.shape:
        return groups
    if isinstance(groups, set) or not pd.api.types.is_list_like(groups):
        raise InputError(
            "groups must be a label for each series, or a mapping from series to group."
        )
    groups = list(groups)
    if len(groups) != len(panel.series) or not all(map(pd.api.types.is_hashable, groups)):
        raise InputError(
            f"groups has {len(groups):,} entries for {len(panel.series):,} series. "
            "Give one label for each column of the (time, series) data."
        )
    return np.fromiter(groups, object, len(groups))


def factorise_groups(labels: Array) -> tuple[Array, Array]:
    """Each series' group by position, and the groups in order of first appearance."""
    codes, groups = pd.factorize(labels)
    if groups.dtype.kind in "OU":
        groups = np.asarray(pd.Index(groups, dtype=object, tupleize_cols=False).infer_objects())
    return codes.astype(np.intp), groups
