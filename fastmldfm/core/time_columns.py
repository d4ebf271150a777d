"""Which columns of a data frame give its periods."""

import calendar
import re
from typing import Any

import numpy as np
import pandas as pd

from fastmldfm.core.chronology import as_dates, is_dated, like_date_numbers, names_time
from fastmldfm.core.errors import InputError, listing, quote

Columns = dict[int, pd.Index]
_CALENDAR = ("year", "quarter", "month", "day")
_MONTH_NUMBERS = {name.lower(): k for k, name in enumerate(calendar.month_abbr) if k}


def holds_numbers(column: pd.Index) -> bool:
    """Whether a column has numbers and gaps only, in whatever type."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return False
    kinds = ("floating", "integer", "mixed-integer-float", "decimal", "boolean", "empty")
    return column.dtype.kind in "biuf" or pd.api.types.infer_dtype(column.dropna()) in kinds


def is_whole(column: pd.Index) -> bool:
    """Whether a column has whole numbers and no gaps."""
    if column.dtype.kind not in "iuf" or column.hasnans:
        return False
    values = column.to_numpy(float)
    return bool((values == np.round(values)).all())


def candidates(frame: pd.DataFrame) -> list[int]:
    """The columns that could give the periods, by their type, name or first value."""
    first = frame.iloc[:1].to_numpy()[0]
    if first.dtype.kind in "biuf":
        numeric = np.ones(len(first), bool)
    else:
        numeric = np.array([dtype.kind in "biuf" for dtype in frame.dtypes])
        first = np.where(numeric & pd.notna(first), first.astype(object), 0).astype(float)
    named = np.array([names_time(name) for name in frame.columns.tolist()])
    return np.flatnonzero(~numeric | named | ((first >= 1500) & (first <= 2500))).tolist()


def _counts_time(column: pd.Index, named: bool) -> bool:
    """Years one by one; under a name of time, also any dates as numbers or an even count.

    A series of whole numbers that is called "weeks" is none of these.
    """
    if column.dtype.kind not in "iuf" or column.hasnans:
        return False
    steps = np.diff(numbers := np.unique(column.to_numpy(float)))
    if not named:
        return len(steps) > 1 and like_date_numbers(numbers) and bool((steps == 1).all())
    even = is_whole(column) and len(steps) > 0 and bool((steps == steps[0]).all())
    return even or like_date_numbers(numbers)


def _distinct(column: pd.Index) -> pd.Index:
    return pd.Index(np.asarray(column.dropna().unique(), object), tupleize_cols=False)


def _count(label: Any) -> float:
    """The number in 3, "Q3", "M03" or "March"."""
    if match := re.fullmatch(r"[A-Za-z]?(\d+)(\.0)?", text := str(label).strip()):
        return int(match[1])
    return _MONTH_NUMBERS.get(text[:3].lower(), np.nan)


def _from_calendar(parts: dict[str, pd.Index]) -> pd.Index:
    """Dates from columns of year, and quarter or month, and perhaps day."""
    counts = {}
    for name, column in parts.items():
        codes, labels = column.factorize(use_na_sentinel=False)
        counts[name] = np.array(list(map(_count, labels)))[codes]
    month = counts["month"] if "month" in counts else 3 * counts["quarter"] - 2
    fields = pd.DataFrame({"year": counts["year"], "month": month, "day": counts.get("day", 1)})
    dates = pd.DatetimeIndex(pd.to_datetime(fields, errors="coerce"))
    if dates.hasnans:
        raise InputError(
            f"The columns {listing(parts)} make no date in row {dates.isna().argmax() + 1:,}. "
            "Put the periods in one column."
        )
    return dates


def _only_one(found: list[int], names: list[Any], columns: Columns) -> int:
    """The finest of the columns: a year beside the dates only repeats them."""
    most = max(columns[c].nunique() for c in found)
    if len(found := [c for c in found if columns[c].nunique() == most]) > 1:
        raise InputError(
            f"The columns {listing(names[c] for c in found)} could each be the periods. "
            "Keep one of them."
        )
    return found[0]


def find_time(names: list[Any], columns: Columns) -> tuple[pd.Index, list[int]] | None:
    """Each row's period, and the columns that say it."""
    texts = [c for c, x in columns.items() if not holds_numbers(x)]
    dated = [c for c in texts if is_dated(_distinct(columns[c]))]
    called = [c for c in columns if names_time(names[c])]
    parts = {name: c for c in called if (name := names[c].strip().lower()) in _CALENDAR}
    only_years = dated in ([], [parts.get("year")])
    if only_years and "year" in parts and parts.keys() & {"month", "quarter"}:
        return _from_calendar({k: columns[c] for k, c in parts.items()}), list(parts.values())
    counting = [c for c, x in columns.items() if _counts_time(x, c in called)]
    surest_first = (
        [c for c in dated if c in called],
        [c for c in dated if columns[c].dtype.kind == "M"],
        dated,
        [c for c in called if c in texts or c in counting],
        counting,
    )
    if not (found := next(filter(None, surest_first), None)):
        return None
    codes, labels = columns[chosen := _only_one(found, names, columns)].factorize()
    if (codes < 0).any():
        raise InputError(
            f"Row {codes.argmin() + 1:,} has no {quote(names[chosen])}. Give it one, or drop it."
        )
    if isinstance(labels, pd.CategoricalIndex):
        labels = pd.Index(labels.tolist())
    first = np.unique(codes, return_index=True)[1]
    repeats = [c for c in parts.values() if columns[c][first][codes].equals(columns[c])]
    return as_dates(labels).take(codes).rename("time"), [chosen, *repeats]
