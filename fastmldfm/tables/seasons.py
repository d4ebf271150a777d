"""Months, quarters and halves of the year by name."""

import re
from collections import defaultdict
from functools import cache, lru_cache
from typing import NamedTuple

from fastmldfm.tables.words import unaccented

_ENGLISH = "january february march april may june july august september october november december"
# Croatian is left out: its names for months stand for other months in Czech and Polish.
_LANGUAGES = "de de_AT fr es it pt nl sv da nb fi pl cs ro hu el tr ru"
_QUARTER = r"(?:q|qtr|quarter|quartal|vj|trimestre|trim|kwartaal|kvartal|kv)\.?"
_HALF = r"(?:half|halbjahr|hj|semestre|halfjaar)\.?"
_ORDINAL = r"(?:\.|st|nd|rd|th|er|e|eme|o|°|\.o)? ?"
_ROMAN = {"i": 1, "ii": 2, "iii": 3, "iv": 4}
# The months that a form spans, whether it could mean nothing else, and the form.
_NUMBERED = [
    (span, is_plain, re.compile(form))
    for span, is_plain, form in (
        (3, True, rf"{_QUARTER} ?0?([1-4])"),
        (3, True, rf"([1-4]|i{{1,3}}|iv){_ORDINAL}{_QUARTER}"),
        (3, False, r"[tk]([1-4])"),
        (3, False, r"([1-4]) ?t"),
        (3, False, r"(i{1,3}|iv)\.?"),
        (1, False, r"mm?(0?[1-9]|1[0-2])"),
        (1, True, r"(0?[1-9]|1[0-2]) ?月"),
        (6, False, r"[hs]0?([12])"),
        (6, False, r"([12])[hs]"),
        (6, True, rf"([12]){_ORDINAL}{_HALF}"),
    )
]


class Season(NamedTuple):
    """A part of a year. It is not ``plain`` if it could as well be a name, like M1 or IV."""

    span: int
    month: int
    is_plain: bool = True


@lru_cache(maxsize=1024)
def season_of(text: str) -> Season | None:
    """The month, quarter or half-year that text names."""
    if len(text) > 24:
        return None
    text = unaccented(text)
    for span, is_plain, form in _NUMBERED:
        if match := form.fullmatch(text):
            return Season(span, ((_ROMAN.get(match[1]) or int(match[1])) - 1) * span + 1, is_plain)
    return Season(1, month) if (month := month_of(text)) else None


def month_of(name: str) -> int | None:
    """The number of a month from its name, in lower case and without accents."""
    name = name.removesuffix(".")
    if len(name) < 3 or not name.isalpha():
        return None
    english = (n for n, full in enumerate(_ENGLISH.split(), 1) if full.startswith(name))
    return next(english, None) or _other_languages().get(name)


@cache
def _other_languages() -> dict[str, int]:
    from babel.dates import get_month_names

    # Spreadsheets' own German spellings.
    meanings = defaultdict(set, {"mrz": {3}, "maerz": {3}})
    for language in _LANGUAGES.split():
        for context in ("format", "stand-alone"):
            for width in ("wide", "abbreviated"):
                for number, name in get_month_names(width, context, language).items():
                    meanings[unaccented(name).removesuffix(".")].add(number)
    return {name: min(numbers) for name, numbers in meanings.items() if len(numbers) == 1}
