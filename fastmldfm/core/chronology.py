"""Which labels are times, and their order."""

import datetime
import re
import warnings
import zlib
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from fastmldfm.core.errors import InputError, listing
from fastmldfm.kernels.jit import Array

_TIME_NAME = re.compile(
    r"(?i)(obs|observation|ref|trade|trading|fiscal)?[ _]?"
    r"(time|date|datetime|timestamp|period|year|quarter|month|week|day|yyyymm|yyyymmdd)"
    r"([ _]?period)?s?|t"
)
_LIKE_A_DATE = re.compile(r"\d{4}|\d+[/.-]\d+[/.-]\d+|^[A-Za-z]{3}-\d\d$")
_PART_OF_YEAR = (
    re.compile(r"(?i)(?P<year>\d{4})[-_ :]?(?P<unit>[HSQMW])(?P<count>\d\d?)"),
    re.compile(r"(?i)(?P<unit>[HSQMW])(?P<count>\d\d?)[-_ /](?P<year>\d{4})"),
)
_MONTHS = {"H": 6, "S": 6, "Q": 3, "M": 1}
_FORMATS = ("%b %Y", "%B %Y", "%b-%Y", "%b-%y", "%Y %b", "%m/%Y", "%Y%m", "%d-%b-%y")
_SHORT_YEARS = ("%m/%d/%y", "%d/%m/%y", "%d.%m.%y")
# Days. Markets have closed for a week, and for two with the weekends around a long holiday.
LONGEST_CLOSURE = 12
# Whole numbers that are dates by their look: 1999, 199912 and 19991231.
_DATE_NUMBERS = ((1500, 2500), (150_001, 250_012), (15_000_101, 25_001_231))


@lru_cache(maxsize=4096)
def names_time(name: Any) -> bool:
    """Whether a column, level or dimension is called after time."""
    return isinstance(name, str) and _TIME_NAME.fullmatch(name.strip()) is not None


def _first_day(text: str) -> datetime.date:
    """Of a period such as ``2020Q1``, ``2020M3`` or ``2020-W05``."""
    if not (match := _PART_OF_YEAR[0].fullmatch(text) or _PART_OF_YEAR[1].fullmatch(text)):
        raise ValueError(text)
    year, unit, count = int(match["year"]), match["unit"].upper(), int(match["count"])
    if unit == "W":
        return datetime.date.fromisocalendar(year, count, 1)
    return datetime.date(year, _MONTHS[unit] * (count - 1) + 1, 1)


def _evenly_spaced(dates: pd.DatetimeIndex) -> bool:
    steps = np.diff(np.unique(dates.values))
    return len(steps) > 1 and bool(steps.max() / steps.min() < 1.2)


def _readings(labels: tuple[str, ...]) -> list[pd.DatetimeIndex]:
    """Each way to read all the texts as dates: two if day and month could be swapped."""
    texts = [label.strip() for label in labels]
    with suppress(ValueError):
        return [pd.DatetimeIndex([_first_day(text) for text in texts])]
    with suppress(ValueError):
        return [pd.to_datetime(texts, format="ISO8601", utc=True).tz_localize(None)]
    with warnings.catch_warnings(action="ignore"):
        guesses = [guess_datetime_format(texts[0], dayfirst=first) for first in (False, True)]
    usual = [x for x in guesses if x and not re.match("%Y.?%d", x)]
    found: list[pd.DatetimeIndex] = []
    for form in dict.fromkeys([*(_FORMATS if len(texts[0]) < 15 else ()), *usual, *_SHORT_YEARS]):
        with suppress(ValueError):
            dates = pd.to_datetime(texts, format=form, utc=True).tz_localize(None)
            if "%y" in form:
                dates = _in_one_run(dates)
            found += [] if any(map(dates.equals, found)) else [dates]
    return [dates for dates in found if _evenly_spaced(dates)] or found


def _in_one_run(dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Two-digit years are read as 1969 to 2068, which cuts a sample that runs through 1968."""
    years = np.unique(dates.year.dropna())
    if len(years) < 2 or np.diff(years).max() <= years[0] + 100 - years[-1]:
        return dates
    last = years[np.diff(years).argmax()]
    return dates.where(dates.year <= last, dates - pd.DateOffset(years=100))


@lru_cache(maxsize=2)
def _sound_readings(labels: tuple[Any, ...]) -> list[pd.DatetimeIndex]:
    if not all(isinstance(label, str) for label in labels):
        return []
    # Codes such as 7203 would pass for years.
    return [x for x in _readings(labels) if not x.hasnans and like_date_numbers(x.year)]


def _text_dates(labels: pd.Index) -> list[pd.DatetimeIndex]:
    if not (isinstance(labels[0], str) and _LIKE_A_DATE.search(labels[0])):
        return []
    return _sound_readings(tuple(labels.tolist()))


def is_dated(labels: pd.Index) -> bool:
    """Whether labels are dates or periods, as objects of any type or as text."""
    if isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex):
        return True
    if not len(labels) or labels.dtype.kind in "biufcm":
        return False
    first = labels[0].left if isinstance(labels[0], pd.Interval) else labels[0]
    dated = isinstance(first, datetime.date | pd.Period | np.datetime64)
    return dated or hasattr(first, "calendar") or bool(_text_dates(labels))


def stray_labels(labels: pd.Index) -> list[Any]:
    """The few labels at either end of dated text that are no dates, such as a row of totals."""
    if labels.dtype.kind != "O" or len(labels) < 10:
        return []
    edge = min(len(labels) // 4, 10)
    ends = [*labels[:edge], *labels[-edge:]]
    strays = [x for x in ends if not (isinstance(x, str) and _LIKE_A_DATE.search(x))]
    return strays if 0 < len(strays) <= edge and is_dated(labels[~labels.isin(strays)]) else []


def as_dates(labels: pd.Index) -> pd.Index:
    """Text and ``datetime.date`` labels as timestamps, where they have one reading."""
    if isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex) or not len(labels):
        return labels
    if isinstance(labels[0], datetime.date | np.datetime64):
        with suppress(ValueError, TypeError):
            return pd.DatetimeIndex(labels)
    readings = _text_dates(labels)
    return readings[0] if len(readings) == 1 else labels


def dates_behind(labels: pd.Index) -> pd.DatetimeIndex | None:
    """The dates that labels stand for, also periods and numbers such as 199912; else None."""
    if isinstance(labels, pd.PeriodIndex):
        return labels.to_timestamp()
    if labels.dtype.kind in "iu" and labels[0] > 150_000 and like_date_numbers(labels):
        with suppress(ValueError):
            return pd.to_datetime(labels.astype(str), format="%Y%m" + "%d" * int(labels[0] > 1e6))
    return dates if isinstance(dates := as_dates(labels), pd.DatetimeIndex) else None


def like_date_numbers(numbers: Any) -> bool:
    """Whether numbers all lie among years, or among dates written as 199912 or 19991231."""
    low, high = numbers.min(), numbers.max()
    if pd.isna(low):
        return False
    return any(first <= low and high <= last for first, last in _DATE_NUMBERS)


def _text_key(labels: pd.Index) -> pd.Index | None:
    readings = _text_dates(labels)
    ordered = [x for x in readings if x.is_monotonic_increasing or x.is_monotonic_decreasing]
    if not ordered and len({x.argsort().tobytes() for x in readings}) > 1:
        raise InputError(
            f"The periods {listing(labels, 3)} are out of order, and could have the day or the "
            "month first. Convert them with pandas.to_datetime."
        )
    return next(iter(ordered or readings), None)


def _tuple_key(labels: pd.Index) -> pd.Index | None:
    """The dates in tuples, or pairs such as (year, quarter) or (quarter, year), the year first."""
    if len({len(x) if isinstance(x, tuple) else 0 for x in labels}) > 1:
        return None
    levels = [pd.Index(level) for level in zip(*labels, strict=True)]
    if dated := [level for level in levels if level.is_unique and is_dated(level)]:
        return _sort_key(dated[0], False)
    if not levels or any(level.dtype.kind not in "iu" for level in levels):
        return None
    for order in (levels, levels[::-1]):
        if like_date_numbers(order[0]):
            return pd.MultiIndex.from_arrays(order)
    return None


def _sort_key(labels: pd.Index, numbers_are_times: bool) -> pd.Index | None:
    if labels.dtype.kind in "iuf":
        # Other numbers may be the row numbers that a frame had before it was sorted by date.
        return labels if numbers_are_times or like_date_numbers(labels) else None
    if isinstance(labels[0], str):
        return _text_key(labels)
    if isinstance(labels[0], tuple):
        return _tuple_key(labels)
    return labels if labels.dtype.kind == "m" or is_dated(labels) else None


def time_order(labels: pd.Index, numbers_are_times: bool = False) -> Array | None:
    """The positions that put labels in order of time; None if they are, or are not times."""
    if len(labels) < 2 or (labels.dtype.kind != "O" and labels.is_monotonic_increasing):
        return None
    key = _sort_key(labels, numbers_are_times)
    if key is None or key.is_monotonic_increasing:
        return None
    if labels.hasnans:
        raise InputError(
            f"Row {labels.isna().argmax() + 1:,} has no date. Give it one, or drop the row."
        )
    try:
        return key.argsort()
    except (TypeError, ValueError):
        raise InputError(
            f"The periods {listing(labels, 3)} are of types that cannot be put in order. "
            "Give them all one type."
        ) from None


def digests(labels: pd.Index) -> list[int]:
    """Checksums of the set of labels, and of the labels in their order."""
    texts = list(map(ascii, labels.tolist()))
    return [zlib.crc32("\n".join(part).encode()) for part in (sorted(texts), texts)]


def order_mark(labels: pd.Index) -> list[int]:
    """What a fit records, to notice later that periods which sorting cannot restore were moved."""
    rising = labels.dtype.kind in "iufm" and labels.is_monotonic_increasing
    return [] if rising or is_dated(labels) else digests(labels)
