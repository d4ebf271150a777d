"""Labels in forms that netCDF holds, and back.

A coordinate that had to change says how in its attribute ``label_encoding``.
"""

import datetime
import json
import re
from typing import Any, cast

import numpy as np
import pandas as pd
import xarray as xr

from fastmldfm.core import shortcuts
from fastmldfm.core.errors import InputError, quote

ENCODING = "label_encoding"


def _to_json(label: Any) -> Any:
    if isinstance(label, np.datetime64):
        label = pd.Timestamp(label)
    label = label.item() if isinstance(label, np.generic) else label
    if label is None or isinstance(label, str | int | float):
        return label
    if label is pd.NA or label is pd.NaT:
        return None
    if isinstance(label, bytes):
        return {"bytes": label.hex()}
    if isinstance(label, tuple):
        return [_to_json(part) for part in label]
    if isinstance(label, pd.Period):
        return {"period": [label.ordinal, label.freqstr]}
    if isinstance(label, datetime.datetime):
        return {"timestamp": label.isoformat()}
    if isinstance(label, datetime.date):
        return {"date": label.isoformat()}
    if isinstance(label, pd.Interval):
        return {"interval": [_to_json(label.left), _to_json(label.right), label.closed]}
    raise InputError(
        f"The label {quote(label)} is a {type(label).__name__}, which a file cannot hold. "
        "Use text, numbers, dates, periods or tuples of them."
    )


def _from_json(value: Any) -> Any:
    match value:
        case list():
            return tuple(map(_from_json, value))
        case {"period": [ordinal, frequency]}:
            return pd.Period(ordinal=ordinal, freq=frequency)
        case {"bytes": text}:
            return bytes.fromhex(text)
        case {"timestamp": text}:
            return pd.Timestamp(text)
        case {"date": text}:
            return datetime.date.fromisoformat(text)
        case {"interval": [left, right, closed]}:
            return pd.Interval(_from_json(left), _from_json(right), closed)
    return value


def _is_plain_text(label: Any) -> bool:
    """netCDF strings end at a NUL, and are UTF-8, which has no lone surrogates."""
    return (
        isinstance(label, str)
        and "\0" not in label
        and label.encode(errors="ignore").decode() == label
    )


def encode(variable: xr.Variable, index: pd.Index | None) -> xr.Variable:
    """A fresh variable for the file; stale encodings of the old one could truncate labels."""
    zoned = isinstance(index, pd.DatetimeIndex) and index.tz is not None
    how, values = None, cast(Any, index).tz_convert(None).values if zoned else variable.values
    if isinstance(index, pd.PeriodIndex) and index.year.min() > 1700 and index.year.max() < 2250:
        values, how = index.to_timestamp().values, {"as": "period", "frequency": index.freqstr}
    elif isinstance(index, pd.PeriodIndex):
        values, how = index.asi8, {"as": "ordinal", "frequency": index.freqstr}
    elif isinstance(index, pd.DatetimeIndex) and index.tz is not None:
        how = {"as": "zoned", "zone": _zone_name(index), "unit": index.unit}
    elif values.dtype.kind in "Mm":
        how = {"as": "time", "dtype": str(values.dtype)}
    elif values.dtype.kind in "OU" and all(map(_is_plain_text, values.flat)):
        values, how = values.astype(object), {"as": "text"}
    elif values.dtype.kind in "OU" and not hasattr(values.flat[0], "calendar"):  # Not cftime.
        texts = [json.dumps(_to_json(label)) for label in values.flat]
        values, how = np.array(texts, object).reshape(values.shape), {"as": "json"}
    attrs = variable.attrs | ({ENCODING: json.dumps(how)} if how else {})
    encoding: dict[str, Any] = {"dtype": "int64"} if values.dtype.kind == "m" else {}
    # HDF5's own checksum, which guards the numbers in other programs too.
    if values.dtype.kind in "biufMm" and values.ndim and values.size:
        encoding["fletcher32"] = True
    return xr.Variable(variable.dims, values, attrs, encoding)


def _zone_name(index: pd.DatetimeIndex) -> str:
    """The zone's name, or its offset if it has no name that can be looked up."""
    name = re.sub(r"tzfile\('(?:.*zoneinfo/)?(.*)'\)", r"dateutil/\1", str(index.tz))
    try:
        index.tz_convert(name)
    except (KeyError, ValueError):
        offset = index[0].strftime("%z")
        return f"{offset[:3]}:{offset[3:5]}"
    return name


def decode(variable: xr.Variable) -> xr.Variable:
    """The variable as it was before :func:`encode`."""
    attrs, values = dict(variable.attrs), variable.values
    match json.loads(attrs.pop(ENCODING, "null")):
        case {"as": "period", "frequency": frequency}:
            values = pd.DatetimeIndex(values).to_period(frequency)
        case {"as": "ordinal", "frequency": frequency}:
            values = pd.PeriodIndex.from_ordinals(values, freq=frequency)
        case {"as": "zoned", "zone": zone, "unit": unit}:
            values = pd.DatetimeIndex(values).tz_localize("UTC").tz_convert(zone).as_unit(unit)
        case {"as": "time", "dtype": dtype}:
            values = values.astype(dtype)
        case {"as": "text"}:
            values = values.astype(object)
        case {"as": "json"}:
            labels = (_from_json(json.loads(text)) for text in values.flat)
            values = np.fromiter(labels, object, values.size).reshape(values.shape)
    make = shortcuts.variable if variable.ndim and values.dtype == object else xr.Variable
    return make(variable.dims, values, attrs)
