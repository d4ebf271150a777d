"""What headings mean, in the languages of the main statistical offices."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

_CALENDAR = {
    "year": "year|yr|jahr|annee|ano|anno|jaar|rok|vuosi",
    "quarter": "quarter|qtr|quartal|trimestre|kwartaal|kvartal",
    "month": "month|monat|mois|mes|mese|maand|manad|maned",
    "week": "week|woche|semaine|semana|settimana",
    "day": "day|tag|jour|dia|giorno|dag",
}
_DATE = r"(?:sas)?dates?|datum|fecha|datetime|timestamp|dato"
_TIME = rf"{_DATE}|time|t|periods?|periodes?|periodo|perioden|zeit|zeitraum|tid|yyyymm(?:dd)?"
_TIME += "|" + "|".join(_CALENDAR.values())
_OF_OBSERVATION = r"(?:(?:time|obs|observation|ref|reference|trade|trading|fiscal) ?)?"
_TIME_HEADING = re.compile(rf"{_OF_OBSERVATION}(?:{_TIME})")
_ENDS_IN_TIME = re.compile(r".* (?:dates?|time|period|year|month|quarter|day|datum)")
_VALUE = re.compile(r"(?:(?:obs|observation|data) ?)?(?:val(?:ue)?s?|valeur|valore?|wert|waarde)")
_FLAG = re.compile(
    r"(?:.* )?(?:flags?|status|statut|symbol|footnotes?|obs conf|obs comment|qual|quality)"
    r"(?: codes?| and footnotes)?|codes|.+ q"
)
_ROW_NUMBER = re.compile(r"|index|obs|observation|unnamed")


def loosely(name: str) -> str:
    """A name without its case and spacing."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def unaccented(text: str) -> str:
    """Text in lower case, with single spaces and no accents."""
    if not text.isascii():
        letters = unicodedata.normalize("NFKD", text)
        text = "".join(x for x in letters if not unicodedata.combining(x))
    return " ".join(text.lower().split())


@lru_cache(maxsize=1024)
def _gist(heading: str) -> str:
    """'TIME_PERIOD: Time period or range' and 'Time period (UTC)' both come to 'time period'."""
    first = re.split(r"[:(\[\\]", unaccented(heading[:80]))[0]
    return " ".join(re.split(r"[\s_.]+", first)).strip()


def names_periods(heading: str) -> int:
    """2 for a heading such as 'Date', 1 for one such as 'Release date', and otherwise 0."""
    gist = _gist(heading)
    return 2 if _TIME_HEADING.fullmatch(gist) else int(bool(_ENDS_IN_TIME.fullmatch(gist)))


def names_dates(heading: str) -> bool:
    """Whether a heading promises days, which a spreadsheet may have left as numbers."""
    return (
        bool(re.fullmatch(rf"(?:.* )?(?:{_DATE}|data)", _gist(heading)))
        or "date" in heading.lower()
    )


def calendar_unit(heading: str) -> str | None:
    """'year', 'quarter', 'month', 'week' or 'day', if the heading is a word for it."""
    gist = _gist(heading)
    return next((unit for unit, words in _CALENDAR.items() if gist in words.split("|")), None)


def names_values(heading: str) -> bool:
    """Whether a heading is that of the values in long form."""
    return bool(_VALUE.fullmatch(_gist(heading)))


def names_flags(heading: str) -> bool:
    """Whether a heading is that of remarks on single observations."""
    return bool(_FLAG.fullmatch(_gist(heading)))


def flags_series(heading: str, series: str, has_numbers: bool) -> bool:
    """Whether a column holds the flags of the series before it. Few words are sure signs."""
    if not series or not names_flags(heading):
        return False
    is_sure = bool(re.search(r"flag|status|footnote|^codes$", _gist(heading)))
    return (
        is_sure and heading.startswith(series)
        if has_numbers
        else is_sure or heading.startswith(series)
    )


def names_row_numbers(heading: str) -> bool:
    """Whether a heading is what programs put over a count of the rows."""
    return bool(_ROW_NUMBER.fullmatch(_gist(heading))) and heading[:1] not in set(":([\\_.")


def position_of(name: str, labels: Sequence[str]) -> int | None:
    """The first label that is this name: exactly, or else in any case and spacing."""
    for spell in (str.strip, lambda x: loosely(x).rstrip(":")):
        wanted = spell(name)
        if (n := next((n for n, x in enumerate(labels) if spell(x) == wanted), None)) is not None:
            return n
    return None
