"""From a line of labels, across or down, to periods of one frequency."""

import re
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from fastmldfm.core.errors import InputError, listing, quote
from fastmldfm.kernels.jit import Array
from fastmldfm.tables.calendars import FREQUENCY_OF
from fastmldfm.tables.dates import first_instants, recognise, written_dates
from fastmldfm.tables.job import Job
from fastmldfm.tables.seasons import Season, season_of
from fastmldfm.tables.words import unaccented

_SPAN_OF_UNIT = {"month": 1, "quarter": 3}
_LETTER_OF_SPAN = {1: "M", 3: "Q", 6: "H"}
_WHOLE_YEAR = re.compile(r"|m13|q05|a01|(?:annual|year|jahr|anne|total|average|insgesamt).*")
_WEEKS = -1
_FREQUENCY_OF = FREQUENCY_OF | {0: "daily", _WEEKS: "weekly"}
FREQUENCIES = tuple(_FREQUENCY_OF.values())


def are_dates(labels: Array) -> Array:
    """Which labels are dates."""
    return np.fromiter(map(bool, map(recognise, labels)), bool, len(labels))


def are_years(labels: Array) -> bool:
    """Whether all the labels are years."""
    return all((written := recognise(x)) and written.span == 12 for x in labels)


def is_sorted(labels: Array) -> bool:
    """Whether the dates among the labels rise or fall throughout."""
    keys = [written[1:5] for x in labels if (written := recognise(x))]
    return keys in (sorted(keys), sorted(keys, reverse=True))


def count_time(labels: Array) -> bool:
    """Whether numbers such as 2010 or 201003 are dates, and not values that happen to look so."""
    if len(set(labels)) < 2:
        return False
    if not are_years(labels):
        return len(labels) > 5
    steps = np.diff(np.unique([written.year for x in labels if (written := recognise(x))]))
    is_even = len(steps) > 0 and (steps == steps.min()).mean() >= 0.8
    return bool(is_even and (len(steps) > 2 or len(labels) > len(steps) + 1))


def leads_seasons(labels: Array, dated: Array) -> bool:
    """Whether most labels that follow a date, and are none, are bare months or quarters."""
    rest = list(filter(None, labels[~dated & (np.cumsum(dated) > 0)]))
    return len(rest) > 1 and 2 * sum(map(bool, map(season_of, rest))) > len(rest)


def unit_of_counts(cells: Iterable[str]) -> str | None:
    """'quarter' or 'month' for bare numbers that count to 4 or to 12."""
    counts = {cell.lstrip("0").removesuffix(".0") for cell in cells if cell}
    cycles = (("quarter", 4), ("month", 12))
    return next((unit for unit, n in cycles if counts == set(map(str, range(1, n + 1)))), None)


def filled_down(labels: Array) -> Array:
    """Each empty label takes the one before it."""
    return labels[np.maximum.accumulate(np.where(labels != "", np.arange(len(labels)), 0))]


def _season(text: str, unit: str | None) -> Season | None:
    """A bare number is a month or a quarter only where the ``unit`` is known."""
    if (span := _SPAN_OF_UNIT.get(unit or "")) and re.fullmatch(r"[0-9]{1,2}(\.0)?", text):
        number = int(float(text))
        return Season(span, (number - 1) * span + 1) if 1 <= number <= 12 // span else None
    return season_of(text) or season_of(text.rstrip("* ").removesuffix("(p)").strip())


def with_seasons(years: Array, seasons: Array, unit: str | None = None) -> Array:
    """Join years to months or quarters. A year that is written once stands for those after it."""
    parsed = {text: _season(text, unit) for text in set(seasons.tolist())}
    labels, year, run = years.copy(), None, list[int]()
    shared = dict[str, str]()
    for n, (text, part) in enumerate(zip(years.tolist(), seasons.tolist(), strict=True)):
        if text:
            year, run = written.year if (written := recognise(text)) else None, []
        if year is None or not (text or part):
            continue
        if season := parsed[part]:
            number = (season.month - 1) // season.span + 1
            label = f"{year}{_LETTER_OF_SPAN[season.span]}{number}"
            run = [*run[-2:], season.month] if run[-1:] != [season.month] else run
            if len(run) == 3 and (run[1] - run[0]) * (run[2] - run[1]) < 0:
                raise InputError(
                    f"It is unclear to which year {quote(part)} after {year} belongs. "
                    "Write the year beside each year's first period."
                )
        else:
            is_year = _WHOLE_YEAR.fullmatch(unaccented(part))
            label = str(year) if is_year else f"{year}, {part}" if text else text
        labels[n] = shared.setdefault(label, label)
    return labels


def completed(labels: Array) -> Array:
    """Mend dates that lean on the others: 2020 Jan, Feb, Mar; or 2020.09, 2020.1, 2020.11."""
    undated = set(labels[~are_dates(labels)]) - {""}
    octobers = {x for x in undated if re.fullmatch(r"\d{4}\.1", x)}
    if octobers and any(re.fullmatch(r"\d{4}\.(09|11)", x) for x in labels.tolist()):
        return np.array([x + "0" * (x in octobers) for x in labels.tolist()], object)
    if len(undated) < 2 or len(bare := set(filter(season_of, undated))) < 2:
        return labels
    years, seasons = labels.copy(), np.full(len(labels), "", object)
    for n, label in enumerate(labels.tolist()):
        if label in bare:
            years[n], seasons[n] = "", label
        elif (written := recognise(label)) and written.span in _LETTER_OF_SPAN:
            seasons[n] = f"{_LETTER_OF_SPAN[written.span]}{(written.month - 1) // written.span + 1}"
    joined = with_seasons(years, seasons)
    return np.where(joined == "", labels, joined)


def periods_of(labels: Array, n_values: Array, job: Job) -> tuple[pd.Index, Array]:
    """The distinct periods, and each label's position among them, or -1 if it is left out.

    Labels are dates if they all are, else numbers, else text. ``n_values`` counts the numbers
    that each has: of several frequencies, the one with the most is read.
    """
    codes, texts = pd.factorize(labels, size_hint=1)
    if not all(map(recognise, texts)):
        try:
            numbers = pd.Index(pd.to_numeric(texts))
        except (ValueError, OverflowError):
            numbers = pd.Index(texts, dtype=object)
        if "" in texts or numbers.hasnans:
            raise InputError("A row of numbers has no period. Fill the empty cell, or delete it.")
        places, distinct = numbers.factorize()
        return distinct, places[codes]
    dates = written_dates(texts)
    kept = np.flatnonzero(_one_frequency(texts, dates, np.bincount(codes, n_values), job))
    dates = dates if len(kept) == len(texts) else written_dates(texts[kept])
    instants, order = first_instants(texts[kept], dates, job.date_order)
    if order:
        job.guesses["date_order"] = order
    places = np.full(len(texts), -1, np.int32)
    distinct, places[kept] = np.unique(instants, return_inverse=True)
    return pd.DatetimeIndex(distinct), places[codes]


def _one_frequency(texts: Array, dates: Array, n_values: Array, job: Job) -> Array:
    spans = np.where(dates["week"] >= 0, _WEEKS, dates["span"])
    months = dates["year"].astype(int) * 12 + dates["month"]
    # A spreadsheet turns some months into their first days, and leaves others as text.
    by_month = months[(spans == 0) | (spans == 1)]
    if (spans == 1).any() and len(np.unique(by_month)) == len(by_month):
        spans[spans == 0] = 1
    totals = {_FREQUENCY_OF[span]: n_values[spans == span].sum() for span in np.unique(spans)}
    if len(totals) == 1:
        return np.ones(len(texts), bool)
    if (chosen := job.frequency or max(totals, key=totals.__getitem__)) not in totals:
        raise InputError(f"The file has no {chosen} periods. Choose from {listing(totals)}.")
    kept = np.array([_FREQUENCY_OF[span] == chosen for span in spans.tolist()])
    inside = (months >= months[kept].min()) & (months <= months[kept].max())
    # One period that stands where another is lacking is a slip, and not a second table.
    strays = ~kept & inside & ~np.isin(months, months[kept]) & (n_values > 0)
    if strays.any() and (~kept).sum() == 1 and not job.frequency:
        raise InputError(
            f"The dates mix frequencies, as in {quote(texts[kept.argmax()])} and "
            f"{quote(texts[strays.argmax()])}. Keep one."
        )
    job.guesses["frequency"] = chosen
    if not job.frequency and (others := [x for x, n in totals.items() if n and x != chosen]):
        job.warn(
            f"The dates mix frequencies. Read the {chosen} values, and left out the "
            f"{' and '.join(others)} ones. To choose, use frequency (--frequency)."
        )
    return kept


def refuse_repeats(places: Array, labels: Array, where: Sequence[str] | Array, kind: str) -> None:
    """Refuse a period that comes twice. ``where`` numbers the lines or columns."""
    if np.bincount(places).max() > 1:
        second = int(pd.Index(places).duplicated().argmax())
        first = int(np.argmax(places == places[second]))
        raise InputError(
            f"Duplicate period: {quote(labels[second])}, in {kind}s {where[first]} and "
            f"{where[second]}. Correct or drop the copy."
        )
