"""Dates as people write them, and the calendar that a column of them follows."""

import datetime
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from fastmldfm.core.errors import InputError, quote

_MONTHS = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
]
_YEAR, _SHORT = r"(?P<year>1[6-9]\d\d|2[01]\d\d)", r"(?P<year>1[6-9]\d\d|2[01]\d\d|\d\d)"
_NAME, _GAP = r"(?P<name>[a-z]{3,9})\.?", r"[-/.,:' ]*"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_CLOCK = (
    r"(?:[ t](?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))?"
    r" ?(?P<half>am|pm)? ?(?P<zone>z|utc|[-+]\d\d:?\d\d)?)?"
)
# The months that a form spans, or zero for a day, and the form.
_FORMS = [
    (span, re.compile(form))
    for span, form in (
        (0, rf"{_YEAR}[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?){_CLOCK}"),
        (0, rf"(?P<first>\d\d?)[-/.] ?(?P<other>\d\d?)[-/.] ?{_SHORT}{_CLOCK}"),
        (0, rf"{_YEAR}(?P<month>0[1-9]|1[0-2])(?P<day>[0-3]\d)"),
        (1, rf"{_YEAR}(?:[-/:]|[-: ]?m)(?P<month>\d\d?)"),
        (1, rf"{_YEAR}\.?(?P<month>0[1-9]|1[0-2])"),
        (1, rf"(?P<month>\d\d?)[-/]{_YEAR}"),
        (1, rf"(?P<month>0[1-9]|1[0-2])\.{_YEAR}"),
        (3, rf"{_YEAR}{_GAP}q(?P<part>[1-4])"),
        (3, rf"q(?P<part>[1-4]){_GAP}{_SHORT}"),
        (3, rf"(?P<part>[1-4])q{_GAP}{_SHORT}"),
        (6, rf"{_YEAR}{_GAP}[hs](?P<part>[12])"),
        (0, rf"{_YEAR}-?w(?P<week>\d\d?)"),
        (12, rf"(?:yr|x|fy ?)?{_YEAR}(?: \[yr\d+\])?"),
        (1, rf"{_NAME}{_GAP}{_SHORT}"),
        (1, rf"{_YEAR}{_GAP}{_NAME}"),
        (0, rf"(?:[a-z]+day,? )?{_DAY}{_GAP}{_NAME}{_GAP}{_SHORT}{_CLOCK}"),
        (0, rf"(?:[a-z]+day,? )?{_NAME}{_GAP}{_DAY}[-/, ]+{_SHORT}{_CLOCK}"),
    )
]
# One reading of day and month wins if the other's spacing is this much less even.
_DECISIVE = 10


class Written(NamedTuple):
    """The parts of a date's text, and the months that it spans."""

    span: int
    parts: dict[str, str]


def recognise(text: str) -> Written | None:
    """Match text against the known forms of dates."""
    if len(text) > 45:
        return None
    text = " ".join(text.lower().split())
    for span, form in _FORMS:
        if match := form.fullmatch(text):
            parts = {key: value for key, value in match.groupdict().items() if value}
            if "name" in parts:
                months = [n for n, name in enumerate(_MONTHS, 1) if name.startswith(parts["name"])]
                if not months:
                    continue
                parts["month"] = str(months[0])
            return Written(span, parts)
    return None


def serial_days(texts: Sequence[str]) -> list[str]:
    """ISO dates for a spreadsheet's day numbers, if all the texts are such numbers."""
    if not all(re.fullmatch(r"[1-6]\d{4}", text) for text in texts):
        return []
    return [str(datetime.date(1899, 12, 30) + datetime.timedelta(int(text))) for text in texts]


def _instant(written: Written, day_first: bool) -> datetime.datetime:
    parts = written.parts
    year = int(parts["year"])
    if year < 100:
        year += 2000 if year < 69 else 1900
    if "week" in parts:
        return datetime.datetime.fromisocalendar(year, int(parts["week"]), 1)
    month = int(parts.get("month", (int(parts.get("part", 1)) - 1) * written.span + 1))
    day, hour = int(parts.get("day", 1)), int(parts.get("hour", 0))
    if "first" in parts:
        day, month = (int(parts["first"]), int(parts["other"]))[:: 1 if day_first else -1]
    if "half" in parts:
        hour = hour % 12 + 12 * (parts["half"] == "pm")
    instant = datetime.datetime(year, month, day, hour, int(parts.get("minute", 0)))
    instant += datetime.timedelta(seconds=float(parts.get("second", 0)))
    # Midnight stands for the day itself. Other times go to UTC, since clocks change.
    if (zone := parts.get("zone", "z"))[0] in "+-" and instant.time() != datetime.time():
        instant -= datetime.timedelta(hours=int(zone[:3]), minutes=int(zone[0] + zone[-2:]))
    return instant


def _reading(
    texts: Sequence[str], forms: list[Written], day_first: bool
) -> list[datetime.datetime]:
    instants = []
    for text, written in zip(texts, forms, strict=True):
        try:
            instants.append(_instant(written, day_first))
        except ValueError:
            hint = " Check --date-order." if "first" in written.parts else ""
            raise InputError(f"{quote(text)} is not a real date. Correct it.{hint}") from None
    if all(len(written.parts["year"]) == 2 for written in forms):
        # Two-digit years that leap a century against the order of the rest are the earlier ones.
        leaps = np.flatnonzero(np.abs(np.diff([x.year for x in instants])) > 90)
        if len(leaps):
            edge = max(instants[leaps[0]].year, instants[leaps[0] + 1].year)
            late = (
                slice(leaps[0] + 1)
                if instants[leaps[0]].year == edge
                else slice(leaps[0] + 1, None)
            )
            instants[late] = [x.replace(year=x.year - 100) for x in instants[late]]
    return instants


def _unevenness(instants: list[datetime.datetime]) -> float:
    steps = np.diff(np.unique(np.array(instants, "datetime64[s]"))).astype(float)
    return float(steps.max() / steps.min()) if len(steps) else 1.0


def _in_context(texts: list[str], forms: list[Written]) -> list[Written]:
    """Not all are months: 2008-09, 2009-10 are fiscal years, and 2010:04, 2011:01 quarters."""
    if not all(form.span == 1 and "name" not in form.parts for form in forms):
        return forms
    pairs = [(int(form.parts["year"]), int(form.parts["month"])) for form in forms]
    if len(years := {year for year, _ in pairs}) > 1 and all(
        part == (year + 1) % 100 for year, part in pairs
    ):
        return [Written(12, {"year": str(year)}) for year, _ in pairs]
    if len(years) > 1 and all(":" in x for x in texts) and all(1 <= part <= 4 for _, part in pairs):
        return [Written(3, {"year": str(year), "part": str(part)}) for year, part in pairs]
    return forms


def parse_dates(texts: Sequence[str], date_order: str | None) -> pd.DatetimeIndex:
    """The first instant of each date, which :func:`recognise` must know.

    Day and month are settled by the whole column: by which reading is possible, then by which is
    evenly spaced.
    """
    distinct = list(dict.fromkeys(texts))
    forms = _in_context(distinct, [written for text in distinct if (written := recognise(text))])
    for text, form in zip(distinct, forms, strict=True):
        if max(form.span, 1) != max(forms[0].span, 1):
            raise InputError(
                f"The dates mix frequencies, as in {quote(distinct[0])} and "
                f"{quote(text)}. Keep one."
            )
    readings, failures = [], []
    for order in [date_order] if date_order else ["mdy", "dmy"]:
        try:
            readings.append(_reading(distinct, forms, order == "dmy"))
        except InputError as error:
            failures.append(error)
    if not readings:
        raise InputError(" ".join(dict.fromkeys(map(str, failures))))
    readings.sort(key=_unevenness)
    if readings[0] != readings[-1] and _unevenness(readings[1]) < _DECISIVE * _unevenness(
        readings[0]
    ):
        example = next(text for text, a, b in zip(distinct, *readings, strict=True) if a != b)
        raise InputError(
            f"The dates are ambiguous: {quote(example)} could have the day or the month first. "
            "Say which with date_order (--date-order dmy or --date-order mdy)."
        )
    by_text = dict(zip(distinct, readings[0], strict=True))
    return pd.DatetimeIndex([by_text[text] for text in texts])


def bounds_of(text: str, date_order: str | None) -> tuple[pd.Timestamp, pd.Timestamp] | None:
    """The first and last instants of the period that ``text`` names, if it is a date."""
    if not (written := recognise(text)):
        return None
    first = parse_dates([text], date_order)[0]
    if "hour" in written.parts:
        return first, first
    length = pd.DateOffset(
        months=written.span, days=0 if written.span else 7 if "week" in written.parts else 1
    )
    return first, first + length - pd.Timedelta(microseconds=1)
