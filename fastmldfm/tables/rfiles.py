"""R's .rds and .rda files: data frames, matrices, and ts, zoo and xts series."""

import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fastmldfm.core.errors import InputError, printable
from fastmldfm.core.memory import require_memory
from fastmldfm.kernels.jit import Array
from fastmldfm.tables.sources import Source

# The codes of a factor become Python objects, and each string several.
_GROWTH, _BYTES_PER_STRING = 30, 1000


def r_frames(source: Source) -> dict[str, pd.DataFrame]:
    """The tables of a file by name. Those in a list are named ``list$item``."""
    try:
        import rdata
    except ImportError:
        raise InputError("Reading R's files needs rdata. Install it: pip install rdata") from None
    remedy = "Save it as CSV or Parquet."
    require_memory(_GROWTH * source.size, "Reading this file", remedy)
    content = source.rewound().read()
    # The type of a string, 9, stands before its length; in the text form each has three lines.
    n_strings = content.count(b"\x09\0\0") + content.count(b"\x09\xff") + content.count(b"\n") // 3
    require_memory(
        _GROWTH * source.size + _BYTES_PER_STRING * n_strings, "Reading this file", remedy
    )
    classes: Any = {**rdata.conversion.DEFAULT_CLASS_MAP, **_CLASSES}
    try:
        # It warns of each class that it passes over, such as a tibble's on the way to data.frame.
        with warnings.catch_warnings(action="ignore"):
            parsed = rdata.parser.parse_data(
                content, extension=".rda" if content.startswith(b"RD") else ".rds"
            )
            _move_to_own_zones(parsed.object, rdata.conversion.convert)
            frames = _tables(
                rdata.conversion.convert(
                    parsed, classes, default_encoding=parsed.extra.encoding or "utf-8"
                ),
                "",
            )
    except MemoryError:
        raise
    except Exception as error:  # The parser meets damage with assertions and errors of any kind.
        raise InputError(
            f"The R file is damaged, or holds what cannot be read ({printable(error)}). "
            "Save the table alone, with saveRDS."
        ) from None
    if not frames:
        raise InputError("The R file holds no data frame, matrix or time series. Save one.")
    return frames


def _move_to_own_zones(root: Any, convert: Callable[[Any], Any]) -> None:
    """An xts index is seconds with a zone but no class, so the conversion would drop the zone."""
    nodes = [root]
    while nodes:
        node = nodes.pop()
        kind = node.info.type.name
        nodes += [node.attributes] if node.attributes else []
        nodes += node.value if kind in ("LIST", "VEC") else []
        is_bare = kind == "REAL" and node.attributes and not node.info.object
        if is_bare and "tzone" in (attrs := convert(node.attributes)):
            local = _instant(node.value, attrs)
            if (local == local.normalize()).all():
                node.value = (local.tz_localize(None) - pd.Timestamp(0)).total_seconds().to_numpy()


def _tables(value: Any, name: str) -> dict[str, pd.DataFrame]:
    if isinstance(value, Mapping):
        named = ((f"{name}${key}" if name else str(key), x) for key, x in value.items())
        return {key: frame for path, x in named for key, frame in _tables(x, path).items()}
    if isinstance(value, pd.DataFrame):
        return {name: value}
    return {name: _matrix(value)} if getattr(value, "ndim", 0) == 2 else {}


def _matrix(value: Any) -> pd.DataFrame:
    """Columns with no names are V1, V2 and so on, as in R."""
    cells = _floats(value).reshape(len(value), -1)
    frame = pd.DataFrame(cells, columns=[f"V{k + 1}" for k in range(cells.shape[1])])
    for axis, dim in enumerate(value.dims if isinstance(value, xr.DataArray) else ()):
        if dim in value.coords:
            frame = frame.set_axis(value[dim].values, axis=axis)
    return frame


def _floats(value: Any) -> Array:
    values = value.values if isinstance(value, xr.DataArray) else value
    return values if values.dtype.kind in "OU" else np.ma.filled(values.astype(float), np.nan)


def _date(days: Any, _attrs: Mapping[str, Any]) -> pd.Index:
    return _instant(np.floor(_floats(days)) * 86400, {})


def _instant(seconds: Any, attrs: Mapping[str, Any]) -> pd.Index:
    """In the clock time of its own zone, where that is named, so that a day stays that day."""
    time = pd.DatetimeIndex(np.round(_floats(seconds) * 1e6).astype("datetime64[us]"))
    with suppress(KeyError, ValueError):
        return time.tz_localize("UTC").tz_convert(str(attrs["tzone"][0]) or "UTC")
    return time


def _year_parts(years: Any, _attrs: Mapping[str, Any]) -> pd.Index:
    """zoo's yearmon and yearqtr, and the time of a ts: 2020.25 is April 2020."""
    months = np.round((_floats(years) - 1970) * 12)
    return pd.DatetimeIndex(months.astype("datetime64[M]").astype("datetime64[us]"))


def _ts(value: Any, attrs: Mapping[str, Any]) -> pd.DataFrame:
    start, _, frequency = attrs["tsp"]
    time = start + np.arange(len(value)) / frequency
    is_dated = frequency in (1, 2, 4, 12) and 1600 <= start < 2200
    index = _year_parts(time, {}) if is_dated else pd.Index(time)
    return _matrix(value).set_axis(index.rename("time"))


def _zoo(value: Any, attrs: Mapping[str, Any]) -> pd.DataFrame:
    return _matrix(value).set_axis(pd.Index(attrs["index"], name="time"))


def _xts(value: Any, attrs: Mapping[str, Any]) -> pd.DataFrame:
    return _zoo(value, {"index": _instant(attrs["index"], {})})


_CLASSES: dict[Any, Any] = {
    "Date": _date,
    "POSIXct": _instant,
    "yearmon": _year_parts,
    "yearqtr": _year_parts,
    "yearmonth": _date,
    "yearquarter": _date,
    "ts": _ts,
    "zoo": _zoo,
    "xts": _xts,
}
