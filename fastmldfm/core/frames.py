"""Data frames of any library and shape, as pandas frames by (time, series)."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from fastmldfm.core.chronology import as_dates, is_dated, like_date_numbers, names_time
from fastmldfm.core.errors import InputError, listing, quote, warn
from fastmldfm.core.memory import require_memory
from fastmldfm.kernels.jit import Array

Extras = dict[str, tuple[str, Array]]
_OWN = ("builtins", "numpy", "pandas", "xarray", "scipy")
_MOST_KEYS = 4
_CALENDAR = ("year", "quarter", "month", "day")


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
    if not frame.implementation.is_polars():
        return frame.to_pandas()
    # Column by column, since polars needs pyarrow for its own conversion.
    converted = {}
    for column in frame.iter_columns():
        values = column.to_numpy()
        if zone := getattr(column.dtype, "time_zone", None):
            utc = column.dt.convert_time_zone("UTC").dt.replace_time_zone(None).to_numpy()
            values = pd.DatetimeIndex(utc, tz="UTC").tz_convert(zone)
        converted[column.name] = values
    return pd.DataFrame(converted)


def _counts_rows(index: pd.Index) -> bool:
    """Whether an index is only pandas' numbering of the rows."""
    if index.name is not None or index.dtype.kind not in "iu":
        return False
    return not len(index) or not like_date_numbers(index[[0, -1]].to_numpy())


def is_plain(frame: pd.DataFrame) -> bool:
    """Whether a frame is surely wide, with its periods in the index and only series in columns."""
    index = frame.index
    if isinstance(index, pd.MultiIndex) or not index.is_unique:
        return False
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex) or names_time(index.name):
        return True
    if frame.iloc[:1].to_numpy().dtype.kind not in "biuf":
        return False
    return not (_counts_rows(index) and any(map(names_time, frame.columns.tolist())))


def _holds_numbers(column: pd.Index) -> bool:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return False
    kinds = ("floating", "integer", "mixed-integer-float", "decimal", "boolean", "empty")
    return column.dtype.kind in "biuf" or pd.api.types.infer_dtype(column.dropna()) in kinds


def _is_whole(column: pd.Index) -> bool:
    if column.dtype.kind not in "iuf" or column.hasnans:
        return False
    values = column.to_numpy(float)
    return bool((values == np.round(values)).all())


def _counts_time(column: pd.Index) -> bool:
    """Years, or an even count; a series of whole numbers that is called "weeks" is neither."""
    steps = np.diff(numbers := np.unique(column.to_numpy(float)))
    return like_date_numbers(numbers) or bool(len(steps) and (steps == steps[0]).all())


def _distinct(column: pd.Index) -> pd.Index:
    return pd.Index(np.asarray(column.dropna().unique(), object), tupleize_cols=False)


def _from_calendar(parts: dict[str, pd.Index]) -> pd.Index:
    """Dates from columns of year, and quarter or month, and perhaps day."""
    month = parts["month"] if "month" in parts else 3 * parts["quarter"].to_numpy(int) - 2
    fields = {"year": parts["year"], "month": month, "day": parts.get("day", 1)}
    try:
        return pd.DatetimeIndex(pd.to_datetime(pd.DataFrame(fields)))
    except ValueError:
        raise InputError(
            f"The columns {listing(parts)} do not make dates. Put the periods in one column."
        ) from None


def _find_time(names: list[Any], columns: list[pd.Index]) -> tuple[pd.Index | None, list[int]]:
    """Each row's period, and the columns that say it."""
    dated = [
        c for c, x in enumerate(columns) if x.dtype.kind not in "biuf" and is_dated(_distinct(x))
    ]
    called = [
        c
        for c, x in enumerate(columns)
        if names_time(names[c]) and (_is_whole(x) or not _holds_numbers(x))
    ]
    parts = {name: c for c in called if (name := names[c].strip().lower()) in _CALENDAR}
    whole = {name: columns[c] for name, c in parts.items() if _is_whole(columns[c])}
    if not dated and "year" in whole and whole.keys() & {"month", "quarter"}:
        return _from_calendar(whole), [parts[name] for name in whole]
    called = [c for c in called if not _is_whole(columns[c]) or _counts_time(columns[c])]
    if not (found := [c for c in dated if c in called] or dated or called):
        return None, []
    if len(found) > 1:
        most = max(columns[c].nunique() for c in found)
        if len(found := [c for c in found if columns[c].nunique() == most]) > 1:
            raise InputError(
                f"The columns {listing(names[c] for c in found)} could each be the periods. "
                "Keep one of them."
            )
    codes, labels = columns[found[0]].factorize()
    if (codes < 0).any():
        raise InputError(
            f"Row {codes.argmin() + 1:,} has no {quote(names[found[0]])}. Give it one, or drop it."
        )
    if isinstance(labels, pd.CategoricalIndex):
        labels = pd.Index(labels.tolist())
    time = as_dates(labels).take(codes).rename("time")
    # A year or month beside the dates only repeats them.
    repeated = [c for c in parts.values() if _depends_on(columns[c], codes)]
    return time, [found[0], *repeated]


def _codes(column: pd.Index) -> Array:
    return column.factorize(use_na_sentinel=False)[0]


def _joined(first: Array, second: Array) -> Array:
    return pd.factorize(first * (second.max() + 1) + second)[0]


def _depends_on(column: pd.Index, codes: Array) -> bool:
    """Whether a column has one value for each code."""
    return bool(_joined(codes, _codes(column)).max() == codes.max())


def _find_keys(periods: Array, labels: dict[int, Array]) -> tuple[list[int], Array] | None:
    """The fewest columns that tell apart the rows of each period, and each row's series.

    ``labels`` holds each column's codes, the likeliest names first.
    """

    def series_by(keys: list[int]) -> Array | None:
        series = np.zeros(len(periods), np.intp)
        for c in keys:
            series = _joined(series, labels[c])
        return series if _joined(periods, series).max() + 1 == len(periods) else None

    order = list(labels)
    tries = [[c] for c in order] + [order[:n] for n in range(2, len(order) + 1)]
    found = [(keys, series) for keys in tries if (series := series_by(keys)) is not None]
    # A column of counts or of row numbers tells rows apart too, but seldom repeats.
    if not (found := [x for x in found if 2 * (x[1].max() + 1) <= len(periods)]):
        return None
    keys, series = min(found, key=lambda x: x[1].max())
    for c in keys[::-1]:
        if (fewer := series_by(rest := [k for k in keys if k != c])) is not None:
            keys, series = rest, fewer
    return keys, series


def _refuse_repeats(time: pd.Index, labels: list[pd.Index]) -> None:
    if (repeated := pd.MultiIndex.from_arrays([time, *labels]).duplicated()).any():
        row = repeated.argmax()
        name = " / ".join(str(x[row]) for x in labels)
        raise InputError(f"The data give {quote(name)} at {quote(time[row])} twice. Keep one row.")


def _from_long(
    time: pd.Index, names: list[Any], columns: dict[int, pd.Index], check: Callable[..., None]
) -> tuple[pd.DataFrame, Extras] | None:
    """A series for each name and column of values, in order of first appearance."""
    periods, times = time.factorize()
    texts = [c for c, x in columns.items() if not _holds_numbers(x)]
    numeric = [c for c in columns if c not in texts]
    # Whole numbers name the series only where text does not, and one column is left for values.
    whole = [c for c in numeric if _is_whole(columns[c])][: min(len(numeric) - 1, _MOST_KEYS)]
    labels = {c: _codes(columns[c]) for c in texts + whole}
    found = _find_keys(periods, {c: labels[c] for c in texts}) or _find_keys(periods, labels)
    if found is None and texts:
        _refuse_repeats(time, [columns[c] for c in texts])
    if not numeric or found is None:
        return None
    keys, series = found
    first = np.unique(series, return_index=True)[1]
    for c in keys:
        if columns[c].hasnans:
            row = columns[c].isna().argmax() + 1
            raise InputError(f"Row {row:,} has no {quote(names[c])}. Give it one, or drop it.")
    fixed = [c for c in columns if c in keys or _depends_on(columns[c], series)]
    fields = [c for c in numeric if c not in fixed] or [c for c in numeric if c not in keys][-1:]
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


def widened(frame: pd.DataFrame, check: Callable[[int, int], None]) -> tuple[pd.DataFrame, Extras]:
    """Move the periods to the index, and spread a long frame; ``check`` sees its size first.

    A frame that is neither comes back as it is, for the caller to name its fault.
    """
    index = frame.index
    n_levels = 0 if _counts_rows(index) else index.nlevels
    names = [f"level_{k}" if x is None else x for k, x in enumerate(index.names[:n_levels])]
    names += frame.columns.tolist()
    columns = [index.get_level_values(k) for k in range(n_levels)]
    columns += [pd.Index(x.array, tupleize_cols=False) for _, x in frame.items()]
    time, used = _find_time(names[:n_levels], columns[:n_levels])
    if time is None:
        years = [
            k for k in range(n_levels) if _is_whole(columns[k]) and like_date_numbers(columns[k])
        ]
        time, used = (columns[years[0]], years[:1]) if years else _find_time(names, columns)
    if time is None:
        return frame, {}
    rest = {c: x for c, x in enumerate(columns) if c not in used}
    # Levels of numbers beside the year, such as quarters, divide time and not series.
    within = n_levels > 1 and all(x.dtype.kind in "iu" for x in columns[:n_levels])
    if within and frame.shape[1] > 1:
        return frame, {}
    if 2 * time.nunique() <= len(time) + 1 and (long := _from_long(time, names, rest, check)):
        return long
    a_series = time.dtype.kind in "iuf" and not time.is_unique and not like_date_numbers(time)
    if a_series or max(used) < n_levels:
        return frame, {}
    kept = [c - n_levels for c in rest if c >= n_levels]
    return frame.iloc[:, kept].set_axis(time), {}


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
