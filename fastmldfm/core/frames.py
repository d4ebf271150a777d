"""Data frames of any library and shape, as pandas frames by (time, series)."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from fastmldfm.core.chronology import is_dated, like_date_numbers, names_time
from fastmldfm.core.errors import InputError, listing, quote, warn
from fastmldfm.core.memory import require_memory
from fastmldfm.core.time_columns import Columns, candidates, find_time, holds_numbers, is_whole
from fastmldfm.kernels.jit import Array

Extras = dict[str, tuple[str, Array]]
_OWN = ("builtins", "numpy", "pandas", "xarray", "scipy")
_MOST_KEYS = 4
# What libraries call the row numbers when they make a column of them.
_ROW_NUMBERS = re.compile(r"|index|row_nr|rownames|level_0|Unnamed: 0|__index_level_0__")


def from_any_library(data: Any) -> Any:
    """A polars, Arrow or other frame as a pandas one, and such a column as an array.

    Anything else comes back as it is.
    """
    if type(data).__module__.partition(".")[0] in _OWN:
        return data
    import narwhals as nw

    if hasattr(data, "to_pylist") and not hasattr(data, "schema"):  # An Arrow array.
        return np.fromiter(data.to_pylist(), object, len(data))
    frame = nw.from_native(data, pass_through=True, allow_series=True)
    if isinstance(frame, nw.Series):
        return np.fromiter(frame.to_list(), object, len(frame))
    if isinstance(frame, nw.LazyFrame):
        frame = frame.collect()
    if not isinstance(frame, nw.DataFrame):
        if hasattr(data, "__arrow_c_stream__") and hasattr(data, "schema"):  # A batch or a reader.
            return from_any_library(nw.from_arrow(data, backend="pyarrow").to_native())
        return data
    rows, columns = frame.shape
    require_memory(
        24.0 * rows * columns, f"A frame of {rows:,} rows by {columns:,} columns", "Use a part."
    )
    return _from_polars(frame) if frame.implementation.is_polars() else frame.to_pandas()


def _from_polars(frame: Any) -> pd.DataFrame:
    """Its own conversion needs pyarrow. The floats, which may be many, go in one piece."""
    floats, parts = [], []
    for name, dtype in frame.schema.items():
        if dtype.is_float():
            floats.append(name)
        elif zone := getattr(dtype, "time_zone", None):
            utc = frame[name].dt.convert_time_zone("UTC").dt.replace_time_zone(None).to_numpy()
            parts.append(pd.Series(pd.DatetimeIndex(utc, tz="UTC").tz_convert(zone), name=name))
        else:
            parts.append(pd.Series(frame[name].to_numpy(), name=name))
    block = pd.DataFrame(
        frame[:, floats].to_numpy() if floats else None, columns=floats, copy=False
    )
    return pd.concat([block, *parts], axis=1)[frame.columns] if parts else block


def _counts_rows(index: pd.Index) -> bool:
    """Whether an index may be only pandas' numbering of the rows."""
    return index.name is None and index.dtype.kind in "iu"


def is_plain(frame: pd.DataFrame) -> bool:
    """Whether a frame is surely wide, with its periods in the index and only series in columns."""
    index = frame.index
    if isinstance(index, pd.MultiIndex) or not index.is_unique:
        return False
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex) or names_time(index.name):
        return True
    return is_dated(index) or not candidates(frame)


def _codes(column: pd.Index) -> Array:
    return column.factorize(use_na_sentinel=False)[0]


def _joined(first: Array, second: Array) -> Array:
    return pd.factorize(first * (second.max() + 1) + second)[0]


def _depends_on(column: pd.Index, codes: Array) -> bool:
    """Whether a column has one value for each code."""
    return bool(_joined(codes, _codes(column)).max() == codes.max())


def _find_keys(
    periods: Array, labels: dict[int, Array], most: int
) -> tuple[list[int], Array] | None:
    """The fewest columns that tell apart the rows of each period, and each row's series.

    ``labels`` holds each column's codes, the likeliest names first. ``most`` bounds the series.
    """

    def series_by(keys: list[int]) -> Array | None:
        series = np.zeros(len(periods), np.intp)
        for c in keys:
            series = _joined(series, labels[c])
        return series if _joined(periods, series).max() + 1 == len(periods) else None

    order = list(labels)
    tries = [[c] for c in order] + [order[:n] for n in range(2, len(order) + 1)]
    found = [(keys, series) for keys in tries if (series := series_by(keys)) is not None]
    if not (found := [x for x in found if x[1].max() < most]):
        return None
    keys, series = min(found, key=lambda x: x[1].max())
    for c in keys[::-1]:
        if (rest := [k for k in keys if k != c]) and (fewer := series_by(rest)) is not None:
            keys, series = rest, fewer
    return keys, series


def _repeated(time: pd.Index, labels: list[pd.Index]) -> Array:
    return pd.MultiIndex.from_arrays([time, *labels]).duplicated()


def _refuse_repeats(time: pd.Index, labels: list[pd.Index]) -> None:
    if (repeated := _repeated(time, labels)).any():
        row = repeated.argmax()
        name = " / ".join(str(x[row]) for x in labels)
        raise InputError(f"The data give {quote(name)} at {quote(time[row])} twice. Keep one row.")


def _from_long(
    time: pd.Index, names: list[Any], columns: Columns, check: Callable[..., None]
) -> tuple[pd.DataFrame, Extras] | None:
    """A series for each name and column of values, in order of first appearance."""
    periods, times = time.factorize()
    texts = [c for c, x in columns.items() if not holds_numbers(x)]
    numeric = [c for c in columns if c not in texts]
    # Whole numbers name the series only where text does not, and one column is left for values.
    whole = [c for c in numeric if is_whole(columns[c])][: min(len(numeric) - 1, _MOST_KEYS)]
    labels = {c: _codes(columns[c]) for c in texts + whole}
    found = _find_keys(periods, {c: labels[c] for c in texts}, len(time))
    # A column of counts tells rows apart too, but seldom repeats.
    found = found or _find_keys(periods, labels, len(time) // min(len(times), 2))
    if found is None and texts:
        _refuse_repeats(time, [columns[c] for c in texts])
    if not numeric or found is None:
        return None
    keys, series = found
    first = np.unique(series, return_index=True)[1]
    for c in keys:
        # A column that tells only a few rows apart, as a flag may, does not name series.
        others = [columns[k] for k in keys if k != c]
        if others and 2 * _repeated(time, others).sum() < len(times):
            _refuse_repeats(time, others)
        if columns[c].hasnans:
            row = columns[c].isna().argmax() + 1
            raise InputError(f"Row {row:,} has no {quote(names[c])}. Give it one, or drop it.")
    fixed = [c for c in columns if c in keys or _depends_on(columns[c], series)]
    fields = [c for c in numeric if c not in fixed] or [c for c in numeric if c not in keys]
    if unused := [names[c] for c in texts if c not in fixed]:
        warn(f"The column {listing(unused)} holds text that changes within a series: ignored.")
    check(len(times), len(first) * len(fields))
    values = np.full((len(times), len(first), len(fields)), np.nan)
    for k, c in enumerate(fields):
        values[periods, series, k] = pd.Series(columns[c]).to_numpy(float, na_value=np.nan)
    described = {
        str(names[c]): np.repeat(np.asarray(columns[c][first]), len(fields))
        for c in fixed
        if c not in fields
    }
    parts = [described[str(names[c])] for c in keys]
    if len(fields) > 1:
        parts.append(np.tile(np.array([str(names[c]) for c in fields], object), len(first)))
        described.setdefault("field", parts[-1])
    heads = (
        parts[0] if len(parts) == 1 else [" / ".join(map(str, x)) for x in zip(*parts, strict=True)]
    )
    frame = pd.DataFrame(values.reshape(len(times), -1), times, heads)
    return frame, {name: ("series", x) for name, x in described.items()}


def _column(frame: pd.DataFrame, c: int) -> pd.Index:
    column = pd.Index(frame.iloc[:, c].array, tupleize_cols=False)
    try:
        if column.dtype.kind in "OV":
            column.factorize()
    except (TypeError, NotImplementedError):
        raise InputError(
            f"The column {quote(frame.columns[c])} holds lists or records. Unnest or drop it."
        ) from None
    return column


def _time_in_index(
    frame: pd.DataFrame, names: list[Any], levels: Columns
) -> tuple[pd.Index, list[int]] | None:
    if found := find_time(names, levels):
        return found
    # As ``stack`` leaves a frame that had no dates.
    stacked = len(levels) == 2 and frame.shape[1] == 1 and not levels[0].hasnans
    return (levels[0], [0]) if stacked else None


def _divides_years(index: pd.Index, time: pd.Index) -> bool:
    """Whether the levels are a year and numbers within it, such as weeks, and not series."""
    levels = [index.get_level_values(k) for k in range(index.nlevels)]
    if len(levels) < 2 or any(level.dtype.kind not in "iu" for level in levels):
        return False
    others = [level for level in levels if not level.equals(time)]
    if all(level.name is None or names_time(level.name) for level in others):
        return True
    return levels[0].equals(time) and all(level.max() <= 53 for level in others)


def _is_one_series(frame: pd.DataFrame, kept: list[int]) -> bool:
    """Whether there are just a name, the same in each row, and a value."""
    columns = [_column(frame, c) for c in kept] if len(kept) == 2 else []
    return [x.nunique() for x in columns if not holds_numbers(x)] == [1]


def _without_row_numbers(frame: pd.DataFrame) -> pd.DataFrame:
    for c, name in enumerate(frame.columns.tolist()):
        if isinstance(name, str) and _ROW_NUMBERS.fullmatch(name):
            column = _column(frame, c)
            if column.dtype.kind in "iu" and column.is_unique and not like_date_numbers(column):
                warn(f"The column {quote(name)} only numbers the rows: ignored.")
                return frame.iloc[:, [k for k in range(frame.shape[1]) if k != c]]
    return frame


def widened(frame: pd.DataFrame, check: Callable[[int, int], None]) -> tuple[pd.DataFrame, Extras]:
    """Move the periods to the index, and spread a long frame; ``check`` sees its size first.

    A frame that is neither comes back as it is, for the caller to name its fault.
    """
    index, n_levels = frame.index, frame.index.nlevels
    names = [f"level_{k}" if x is None else x for k, x in enumerate(index.names)]
    names += frame.columns.tolist()
    levels = {k: index.get_level_values(k) for k in range(n_levels)}
    columns = {n_levels + c: _column(frame, c) for c in candidates(frame)}
    if _counts_rows(index) and (found := find_time(names, columns)):
        levels = {}
    else:
        found = _time_in_index(frame, names, levels) or find_time(names, levels | columns)
    if found is None or (frame.shape[1] > 1 and _divides_years(index, found[0])):
        return frame, {}
    time, used = found
    kept = [c for c in range(frame.shape[1]) if n_levels + c not in used]
    # A few dates twice are a fault of a wide frame.
    repeats = 3 * time.nunique() <= 2 * len(time) or _is_one_series(frame, kept)
    in_index = max(used) < n_levels
    a_series = time.dtype.kind in "iuf" and not time.is_unique and not like_date_numbers(time)
    if not repeats and (in_index or a_series):
        return frame, {}
    rest = _without_row_numbers(frame.iloc[:, kept])
    if repeats:
        n_bytes = len(time) * (80.0 + 24 * len(names))
        require_memory(n_bytes, f"A long frame of {len(time):,} rows", "Use a part of it.")
        columns = {k: x for k, x in levels.items() if k not in used}
        columns |= {n_levels + c: _column(rest, c) for c in range(rest.shape[1])}
        if long := _from_long(time, names[:n_levels] + rest.columns.tolist(), columns, check):
            return long
    return (frame if in_index or a_series else rest.set_axis(time)), {}


def group_column(frame: pd.DataFrame, series: pd.Index) -> pd.Series:
    """From a table that lists series and their groups, the groups keyed by series."""
    if not _counts_rows(frame.index) or frame.shape[1] == 1:
        frame = frame.reset_index(allow_duplicates=True)
    known = set(map(str, series))
    hits = [len(known.intersection(map(str, x.unique()))) for _, x in frame.items()]
    if not any(hits):
        raise InputError(
            f"No column of groups names any of the series, such as {listing(series, 3)}. "
            "Give a column of series and a column of groups."
        )
    names = int(np.argmax(hits))
    others = [c for c in range(frame.shape[1]) if c != names]
    headed = [c for c in others if str(frame.columns[c]).lower() in ("group", "groups")]
    if len(chosen := headed or others) != 1:
        raise InputError(
            f"groups has the columns {listing(frame.columns)}. Keep the column of series and one "
            "other, or call that one 'group'."
        )
    return frame.iloc[:, chosen[0]].set_axis(pd.Index(frame.iloc[:, names].array))
