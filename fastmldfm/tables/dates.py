"""Dates as people write them."""

import datetime
import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from fastmldfm.core.errors import InputError, quote
from fastmldfm.kernels.jit import Array
from fastmldfm.tables.seasons import month_of, season_of
from fastmldfm.tables.words import unaccented

_YEAR, _SHORT = r"(?P<year>1[6-9]\d\d|2[01]\d\d)", r"(?P<year>1[6-9]\d\d|2[01]\d\d|\d\d)"
_NAME, _GAP = r"(?P<name>[^\d\s.,:/'_-]{3,14})\.?", r"(?: de |[-/.,:'_ ]{0,3})"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th|er)?"
_WEEKDAY = r"(?:(?:[a-z]+day|mon|tue|wed|thu|fri|sat|sun),? )?"
_CLOCK = (
    r"(?:(?:,? |t)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))?"
    r" ?(?P<half>am|pm)? ?(?P<zone>z|utc|gmt|[-+]\d\d(?::?\d\d)?)?)?"
)
# The months that a form spans, or zero for a day, and the form.
_FORMS = [
    (span, re.compile(form, re.ASCII))
    for span, form in (
        (0, rf"{_YEAR}[-/.] ?(?P<month>\d\d?)[-/.] ?(?P<day>\d\d?)\.?{_CLOCK}"),
        (12, rf"(?:yr|x|y|fy ?)?{_YEAR}(?:\.0|年|jj00)?"),
        (0, rf"(?P<first>\d\d?)[-/.] ?(?P<other>\d\d?)[-/.] ?{_SHORT}{_CLOCK}"),
        (0, rf"{_YEAR}(?P<month>0[1-9]|1[0-2])(?P<day>[0-3]\d)"),
        (1, rf"{_YEAR}(?P<mark>[-/:]|[-:_ ]?m)(?P<month>\d\d?)"),
        (1, rf"{_YEAR}\.?(?P<month>0[1-9]|1[0-2])"),
        (1, rf"(?P<month>\d\d?)[-/]{_YEAR}"),
        (1, rf"(?P<month>0[1-9]|1[0-2])\.{_YEAR}"),
        (0, rf"{_YEAR}[- ]?w(?P<week>\d\d?)"),
        (12, rf"(?:fy ?)?{_YEAR}[-/](?P<until>\d{{4}})"),
        (12, rf"fy ?{_YEAR}[-/](?P<until>\d\d)"),
        (0, rf"{_YEAR}年(?P<month>\d\d?)月(?P<day>\d\d?)日"),
        (0, rf"{_WEEKDAY}{_DAY}{_GAP}{_NAME}{_GAP}{_SHORT}{_CLOCK}"),
        (0, rf"{_WEEKDAY}{_NAME}{_GAP}{_DAY}[-/, ]+{_SHORT}{_CLOCK}"),
        (0, rf"{_YEAR}{_GAP}{_NAME}{_GAP}{_DAY}{_CLOCK}"),
        (1, rf"{_YEAR}(?:年|{_GAP})(?P<season>.+)"),
        (1, rf"(?P<season>.+?){_GAP}{_YEAR}"),
        (1, rf"(?P<season>.+?){_GAP}(?P<year>\d\d)"),
    )
]
_FOOTNOTE = re.compile(
    r" ?(?:[*†]+|\([a-z0-9]{1,4}\.?\)|\[[^\]]*\]|(?<= )\d[)/]|(?<=[\d ])[pref])$"
)
_ISO_DAY = re.compile(rf"{_YEAR}-(\d\d)-(\d\d)", re.ASCII)
_TWO_DIGITS = re.compile(r"\d\d")
# One reading of day and month wins if the other's spacing is this much less even.
_DECISIVE = 10
# How the month of a date was written: after a dash or slash, after a colon, or either way round.
DASH, COLON, EITHER = 1, 2, 3


class Written(NamedTuple):
    """The parts of a date, and the months that it spans. ``week`` and ``seconds`` may be -1."""

    span: int
    year: int
    month: int = 1
    day: int = 1
    week: int = -1
    seconds: float = -1
    doubt: int = 0


_FIELDS = np.dtype([(name, "f8" if name == "seconds" else "i2") for name in Written._fields])


@lru_cache(maxsize=1024)
def recognise(text: str) -> Written | None:
    """Match text against the known forms of dates, with or without the mark of a footnote."""
    if match := _ISO_DAY.fullmatch(text):  # A shortcut, for the form that long tables mostly have.
        return Written(0, int(match[1]), int(match[2]), int(match[3]))
    if len(text) > 45 or not _TWO_DIGITS.search(text):
        return None
    text = unaccented(text).replace("–", "-")
    return _matched(text) or (_matched(bare) if (bare := _FOOTNOTE.sub("", text)) != text else None)


def _matched(text: str) -> Written | None:
    for span, form in _FORMS:
        if (match := form.fullmatch(text)) and (written := _written(span, match.groupdict(""))):
            return written
    return None


def _written(span: int, parts: dict[str, str]) -> Written | None:
    year, seconds = int(parts["year"]), _seconds(parts) if parts.get("hour") else -1
    if "season" in parts:
        season = season_of(parts["season"])
        is_date = season and (season.is_plain or year > 99)
        return Written(season.span, year, season.month) if season and is_date else None
    if "until" in parts:
        return Written(12, year) if int(parts["until"]) in (year + 1, (year + 1) % 100) else None
    if "first" in parts:
        return Written(0, year, int(parts["first"]), int(parts["other"]), -1, seconds, EITHER)
    month = month_of(parts["name"]) if "name" in parts else int(parts.get("month", 1))
    if month is None:
        return None
    doubt = {"-": DASH, "/": DASH, ":": COLON}.get(parts.get("mark", ""), 0)
    day, week = int(parts.get("day", 1)), int(parts.get("week", -1))
    return Written(span, year, month, day, week, seconds, doubt)


def _seconds(parts: dict[str, str]) -> float:
    """Since the day before began, which keeps them positive; infinite for an impossible time."""
    hour, minute, second = int(parts["hour"]), int(parts["minute"]), float(parts["second"] or 0)
    if hour > 24 or minute > 59 or second >= 61:
        return np.inf
    if parts["half"]:
        hour = hour % 12 + 12 * (parts["half"] == "pm")
    seconds, zone = 3600 * hour + 60 * minute + second, parts["zone"].replace(":", "")
    # Midnight stands for the day itself. Other times go to UTC, since clocks change.
    if seconds and zone[:1] in ("+", "-"):
        offset = 3600 * int(zone[1:3]) + 60 * int(zone[3:] or 0)
        if offset >= 86400:
            return np.inf
        seconds -= offset if zone[0] == "+" else -offset
    return seconds + 86400


def written_dates(texts: Sequence[str]) -> Array:
    """The parts of distinct dates, which :func:`recognise` must know, in a record array.

    Not all that look like months are: 2008-09, 2009-10 are fiscal years, and 2010:04, 2011:01
    are quarters.
    """
    dates = np.fromiter(map(recognise, texts), _FIELDS, len(texts))
    if len(set(dates["year"].tolist())) > 1:
        if (dates["doubt"] == DASH).all() and (dates["month"] == (dates["year"] + 1) % 100).all():
            dates["span"], dates["month"] = 12, 1
        elif (dates["doubt"] == COLON).all() and np.isin(dates["month"], (1, 2, 3, 4)).all():
            dates["span"], dates["month"] = 3, 3 * dates["month"] - 2
    return dates


def _full_years(years: Array) -> Array:
    """Two digits are 1969 to 2068, unless the dates run through 1968."""
    full = np.where(years < 69, years + 2000, np.where(years < 100, years + 1900, years))
    if (years < 100).all() and np.ptp(full) > 90:
        distinct = np.unique(full)
        full[full > distinct[np.diff(distinct).argmax()]] -= 100
    return full


def _reading(texts: Sequence[str], dates: Array, day_first: bool) -> Array:
    swapped = (dates["doubt"] == EITHER) & day_first
    month = np.where(swapped, dates["day"], dates["month"])
    day = np.where(swapped, dates["month"], dates["day"])
    years = _full_years(dates["year"].astype(int))
    months = ((years - 1970) * 12 + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1)
    unreal = (month < 1) | (month > 12) | (days.astype("datetime64[M]") != months)
    for n in np.flatnonzero(dates["week"] >= 0):
        try:
            days[n] = datetime.date.fromisocalendar(years[n], dates["week"][n], 1)
        except ValueError:
            unreal[n] = True
    if (unreal := unreal | np.isinf(dates["seconds"])).any():
        hint = " Check --date-order." if dates["doubt"][unreal.argmax()] == EITHER else ""
        raise InputError(f"{quote(texts[unreal.argmax()])} is not a real date. Correct it.{hint}")
    seconds = np.where(dates["seconds"] < 0, 0, dates["seconds"] - 86400)
    return days + np.round(seconds * 1e6).astype("timedelta64[us]")


def _unevenness(instants: Array) -> float:
    steps = np.diff(np.unique(instants)).astype(float)
    return float(steps.max() / steps.min()) if len(steps) else 1.0


def first_instants(
    texts: Sequence[str], dates: Array, date_order: str | None
) -> tuple[pd.DatetimeIndex, str | None]:
    """When each date begins, and the order of day and month if that mattered.

    The whole column settles the order: by which reading is possible, then by which is evenly
    spaced.
    """
    if not (dates["doubt"] == EITHER).any():
        return pd.DatetimeIndex(_reading(texts, dates, False)), None
    readings, failures = {}, []
    for order in [date_order] if date_order else ["mdy", "dmy"]:
        try:
            readings[order] = _reading(texts, dates, order == "dmy")
        except InputError as error:
            failures.append(str(error))
    if not readings:
        raise InputError(" ".join(dict.fromkeys(failures)))
    best, *others = sorted(readings, key=lambda order: _unevenness(readings[order]))
    for other in (readings[order] for order in others):
        differ = other != readings[best]
        if differ.any() and _unevenness(other) < _DECISIVE * _unevenness(readings[best]):
            raise InputError(
                f"The dates are ambiguous: {quote(texts[differ.argmax()])} could have the day or "
                "the month first. Say which with date_order (--date-order dmy or --date-order mdy)."
            )
    return pd.DatetimeIndex(readings[best]), best


def serial_days(texts: Sequence[str]) -> list[str]:
    """ISO dates for a spreadsheet's day numbers, if all the texts are such numbers."""
    if not all(re.fullmatch(r"[1-6][0-9]{4}(\.0+)?", text) for text in texts):
        return []
    return [str(datetime.date(1899, 12, 30) + datetime.timedelta(float(text))) for text in texts]


def bounds_of(text: str, date_order: str | None) -> tuple[pd.Timestamp, pd.Timestamp] | None:
    """The first and last instants of the period that ``text`` names, if it is a date."""
    if not (written := recognise(text)):
        return None
    first = first_instants([text], written_dates([text]), date_order)[0][0]
    if written.seconds >= 0:
        return first, first
    days = 0 if written.span else 7 if written.week >= 0 else 1
    return first, first + pd.DateOffset(months=written.span, days=days, microseconds=-1)
