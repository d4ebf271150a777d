"""The numbers, labels and times in netCDF variables, by the CF conventions."""

import re
from contextlib import suppress
from typing import Any
from warnings import catch_warnings

import numpy as np
import pandas as pd
import xarray as xr

from fastmldfm.core.chronology import as_dates
from fastmldfm.core.errors import InputError, quote, warn
from fastmldfm.kernels.jit import Array
from fastmldfm.tables import labels
from fastmldfm.tables.netcdf import TIMES

_SINCE = re.compile(r"(?i)\s*(\w+)\s+(?:since|after|from)\s+(-?\d{1,4})(?:-(\d\d?))?(?:-(\d\d?))?")
_MONTHS = {"month": 1, "mon": 1, "quarter": 3, "year": 12, "yr": 12, "common_year": 12}
_WRITTEN_OUT = re.compile(r"\w+ as (%Y(?:%m)?(?:%d)?)")


def attribute(variable: Any, name: str, absent: Any = "") -> Any:
    """An attribute of a ``netCDF4`` variable or group, whose own fields may have the same name."""
    return variable.getncattr(name) if name in variable.ncattrs() else absent


def kind_of(variable: Any) -> str:
    """NumPy's letter for the variable's type: "U" for strings and "V" for the user's own types."""
    if variable.dtype is str:
        return "U"
    return "V" if type(variable.datatype).__name__ == "VLType" else str(variable.dtype.kind)


def dims_of(variable: Any) -> tuple[str, ...]:
    """The dimensions, without the one along the letters of a text."""
    return tuple(variable.dimensions[: -1 if kind_of(variable) == "S" else None])


def holds_dates(variable: Any) -> bool:
    """Whether the units count from a date. Plain "hours" or "days" are a series' own units."""
    units = str(attribute(variable, "units"))
    return kind_of(variable) in "iuf" and bool(_SINCE.match(units) or _WRITTEN_OUT.match(units))


def _attribute_numbers(variable: Any, name: str) -> Array:
    """Writers give them in any type, text among them."""
    value = np.atleast_1d(attribute(variable, name, []))
    if value.dtype.kind in "US":
        words = " ".join(value.astype(str)).replace(",", " ").split()
        value = pd.to_numeric(np.array([x.rstrip("fF") for x in words], object), errors="coerce")
    return value


def _marked(raw: Array, marks: Array) -> Array:
    with np.errstate(over="ignore"):  # A mark in double precision stands for its nearest single.
        return np.isin(raw, marks.astype(raw.dtype) if raw.dtype.kind == "f" else marks)


def _gaps(variable: Any, raw: Array, notes: list[str]) -> Array:
    from netCDF4 import default_fillvals

    fill = _attribute_numbers(variable, "_FillValue")
    gaps = _marked(raw, fill) | _marked(raw, _attribute_numbers(variable, "missing_value"))
    if not len(fill):
        default = default_fillvals[raw.dtype.str[1:]]
        unwritten = _marked(raw, np.array([default], raw.dtype)) & ~gaps
        if raw.itemsize <= 2 and unwritten.any():  # Small enough to be a real value.
            message = f"{quote(variable.name)} holds {default}, netCDF's mark for an unwritten"
            notes.append(warn(f"{message} cell, {unwritten.sum():,} time(s): taken as gaps."))
        gaps |= unwritten
    return gaps


def _outside_range(variable: Any, stored: Array, values: Array, unsigned: bool) -> Array:
    """The range is of the stored numbers, unless it has fractions and they have none."""
    outside, both = np.zeros(stored.shape, bool), _attribute_numbers(variable, "valid_range")
    for name, bound, beyond in (("min", both[:1], np.less), ("max", both[1:2], np.greater)):
        if len(bound := bound if len(both) == 2 else _attribute_numbers(variable, f"valid_{name}")):
            unpacked = bound.dtype.kind == "f" and stored.dtype.kind != "f"
            if stored.dtype.kind == "f" or (unsigned and not unpacked):
                bound = bound.astype(stored.dtype)
            outside |= beyond(values if unpacked else stored, bound[0])
    return outside


def numbers(variable: Any, notes: list[str]) -> Array:
    """Float64 values, unpacked, with NaN in every kind of gap."""
    stored = np.asarray(variable[...])
    gaps = _gaps(variable, stored, notes)
    unsigned = stored.dtype.kind == "i" and str(attribute(variable, "_Unsigned")).lower() == "true"
    if unsigned:
        stored = stored.view(stored.dtype.str.replace("i", "u"))
        gaps |= _marked(stored, _attribute_numbers(variable, "missing_value"))
    values = stored.astype(float)
    for name, apply in (("scale_factor", np.multiply), ("add_offset", np.add)):
        if len(number := _attribute_numbers(variable, name)):
            apply(values, float(number[0]), out=values)
    if (outside := _outside_range(variable, stored, values, unsigned) & ~gaps).any():
        message = f"{quote(variable.name)} has {outside.sum():,} value(s) outside the valid range"
        notes.append(warn(f"{message} that the file gives it: taken as gaps."))
    values[gaps | outside] = np.nan
    return values


def _texts(variable: Any) -> Array:
    if kind_of(variable) == "U":
        return np.asarray(variable[...], object)
    rows = [row.tobytes().partition(b"\0")[0].strip() for row in np.asarray(variable[...])]
    try:
        texts = [row.decode(attribute(variable, "_Encoding", "utf-8")) for row in rows]
    except (UnicodeDecodeError, LookupError):
        texts = [row.decode("latin-1") for row in rows]
    return np.array(texts, object)


def _by_months(counts: Array, since: re.Match[str], step: int) -> pd.Index:
    """Calendar months, as writers mean them, and not CF's twelfths of a tropical year."""
    year, month, day = (int(part or 1) for part in since.groups()[1:])
    months = counts * step
    # Halves mark the middle of a period; twelfths of a year are seldom written exactly.
    whole = np.floor(counts) * step if (counts % 1 == 0.5).all() else np.floor(months + 0.07)
    if finer := len(np.unique(whole)) < len(np.unique(months)):
        whole = np.floor(months)
    first = (whole.astype(np.int64) + 12 * (year - 1970) + month - 1).astype("M8[M]")
    lengths = ((first + 1).astype("M8[D]") - first.astype("M8[D]")).astype(np.int64)
    days = np.minimum(day, lengths) - 1 + np.round((months - whole) * lengths) * finer
    return pd.DatetimeIndex((first.astype("M8[D]") + days.astype(np.int64)).astype("M8[s]"))


def _by_days(counts: Array, units: str, calendar: str) -> pd.Index:
    """Dates of any calendar keep their year, month and day, if ours has them all."""
    if units.lower().startswith("week"):
        counts, units = 7 * counts, re.sub(r"^\w+", "days", units)
    coded = xr.Dataset({"x": ("t", counts, {"units": units, "calendar": calendar})})
    with catch_warnings(action="ignore"):  # Of the resolution that xarray settles on.
        dates = xr.decode_cf(coded, **TIMES)["x"].values
    if dates.dtype.kind == "M":
        # Fractions of a day are seldom exact.
        rough = counts.dtype.kind == "f" and re.match("(?i)[dh]", units)
        return pd.DatetimeIndex(dates).round("s") if rough else pd.DatetimeIndex(dates)
    monthly = len({(x.year, x.month) for x in dates}) == len(dates)
    for days in ([x.day for x in dates], *([[1] * len(dates)] if monthly else [])):
        with suppress(ValueError):
            texts = [
                f"{x.year:04}-{x.month:02}-{day:02}T{x.hour:02}:{x.minute:02}:{x.second:02}"
                for x, day in zip(dates, days, strict=True)
            ]
            return pd.DatetimeIndex(np.array(texts, "M8[s]"))
    return pd.Index(dates, dtype=object)


def _decoded(counts: Array, units: str, calendar: str) -> pd.Index:
    if written := _WRITTEN_OUT.match(units):
        days = pd.to_datetime(counts.astype(np.int64).astype(str), format=written[1])
        return days + pd.to_timedelta(counts % 1 * ("%d" in units), "D").round("s")
    since = _SINCE.match(units)
    if since and (step := _MONTHS.get(since[1].lower().removesuffix("s"))):
        return _by_months(counts, since, step)
    units = re.sub(r"(?i)\s+(since|after|from)\s+", " since ", units)
    return _by_days(counts, units, {"360": "360_day", "365": "365_day"}.get(calendar, calendar))


def dates(variable: Any, counts: Array) -> pd.Index:
    """The dates that ``counts`` stand for, in the units and calendar of ``variable``."""
    units = str(attribute(variable, "units")).strip()
    calendar = str(attribute(variable, "calendar", "standard")).strip().lower()
    try:
        with np.errstate(invalid="raise", over="raise"):
            found = _decoded(counts, units, calendar)
        if (
            np.isinf(counts).any()
            or found.hasnans
            or not 1 <= found.min().year <= found.max().year <= 9999
        ):
            raise OverflowError
    except (ValueError, ArithmeticError):
        raise InputError(
            f"The times in {quote(variable.name)} cannot be read as {quote(units)} in the calendar "
            f"{quote(calendar)}, between the years 1 and 9999. Write them as days since a date."
        ) from None
    if isinstance(found, pd.DatetimeIndex) and found.day.isin(range(14, 18)).all():
        # The middles of months fall on varying days.
        months = found.values.astype("M8[M]")
        if len(np.unique(months)) == len(months) and found.day.nunique() > 1:
            return pd.DatetimeIndex(months.astype("M8[s]"))
    return found


def entries(variable: Any, notes: list[str]) -> pd.Index:
    """A variable of one dimension as labels: text, numbers in their own type, or dates."""
    if labels.ENCODING in variable.ncattrs():
        attrs = {name: variable.getncattr(name) for name in variable.ncattrs()}
        coded = xr.Dataset({"x": ("t", variable[...], attrs)})
        return labels.decode(xr.decode_cf(coded, **TIMES).variables["x"]).to_index().rename(None)
    if kind_of(variable) in "SU":
        return pd.Index(_texts(variable), dtype=object)
    values = numbers(variable, notes)
    known = ~np.isnan(values)
    if kind_of(variable) in "iu" and not {"scale_factor", "add_offset"} & set(variable.ncattrs()):
        exact = np.asarray(variable[...]).astype(np.int64)  # Floats would round nanoseconds.
        if not holds_dates(variable):
            return pd.Index(exact if known.all() else values)
        values = exact
    if not holds_dates(variable):
        return pd.Index(values)
    if not known.any():
        return pd.DatetimeIndex([pd.NaT] * len(known))
    return dates(variable, np.where(known, values, values[known][0])).where(known)


def periods(variable: Any, notes: list[str]) -> pd.Index:
    """The labels of time. A period with bounds is labelled by its start, wherever its stamp is."""
    bounds = variable.group().variables.get(str(attribute(variable, "bounds")))
    if holds_dates(variable) and bounds is not None and bounds.shape == (*variable.shape, 2):
        starts = numbers(bounds, notes).min(1)
        if len(np.unique(starts[~np.isnan(starts)])) == len(starts):
            return dates(variable, starts)
    found = entries(variable, notes)
    return found if labels.ENCODING in variable.ncattrs() else as_dates(found)
