"""Numbers as people write them: decimal commas, thousands marks, and marks for what is missing."""

import re
from collections.abc import Iterable

import numpy as np

from fastmldfm.tables.cells import Cell

EMPTY, GAP, NUMBER, WORD = range(4)

_MISSING = frozenset(
    {"na", "n/a", "n.a.", "n.a", "nan", "<na>", "null", "none", "nd", "n.d.", "n.d", "n/d"}
    | {"missing", "no data", "not available", "n.v.", "k.a.", "n.p.", "n.y.a.", "x", "/", "*"}
    | {"-", "--", "---", "–", "—", "−", "·", "…", "….", "#n/a", "#na", "#n/a n/a", "#nv", "#n/d"}
    | {"#value!", "#num!", "#null!", "#ref!", "#name?", "#wert!", "#valeur!"}
)
# Dots; a colon with any flags; a reason in brackets, such as (D); and a division by zero.
_MARKED_GAP = re.compile(r"\.{1,6}|:\s*[@|]?[a-z]{0,4}|[(\[](?:[a-z]|n[acdms]|n/a)[)\]]|#div/\d!")
# Offices put flags after values: p for provisional, e for estimated, and so on. Letters that may
# stand for thousands or millions are not among them.
_FLAGS = (
    r"(?:\s(?!bn)[bcdefinprsuz]{1,3}|\s?[eprAEPR]|\s?[(\[][a-zA-Z]{1,3}[)\]]|\s?[*†‡ᵉᵖʳᴱ]{1,3})?"
)
_NUMBER = re.compile(
    r"(?P<open>\()?(?P<sign>[-+−–])?\s?[$€£¥]?\s?(?P<inner>[-−])?"
    r"(?P<digits>[.,]?\d(?:[\d.,'’\s]*[\d.,])?)(?P<power>[eE][-+−]?\d{1,4})?"
    rf"\s?(?P<unit>[%$€£¥])?(?(open)\)|(?P<after>-)?){_FLAGS}"
)
_INFINITE = re.compile(r"[-+]?inf(inity)?", re.IGNORECASE)
_LONGEST = 400
_FULL_WIDTH = str.maketrans("．，－＋％", ".,-+%")


def _form(decimal: str, thousands: str) -> re.Pattern[str]:
    mark = rf"[{thousands}'’\s]"
    grouped = rf"(?!0)(?:\d{{1,3}}(?:{mark}\d{{3}})+|\d\d?(?:{mark}\d\d)+{mark}\d{{3}})"
    return re.compile(rf"(?:\d*|{grouped})(?:[{decimal}]\d*)?")


_FORMS = {".": _form(".", ","), ",": _form(",", ".")}


def _parts(text: str) -> re.Match[str] | None:
    if len(text) > _LONGEST:
        return None
    return _NUMBER.fullmatch(text if text.isascii() else text.translate(_FULL_WIDTH))


def decimal_marks(text: str) -> list[str]:
    """The decimal marks under which text is a number."""
    if not (match := _parts(text)):
        return list(_FORMS) if _INFINITE.fullmatch(text) and text.isascii() else []
    return [mark for mark, form in _FORMS.items() if form.fullmatch(match["digits"])]


def value_of(cell: Cell, decimal: str) -> float | None:
    """A cell's value with this decimal mark, if it has one."""
    if not isinstance(cell, str):
        return cell
    if not (match := _parts(cell)):
        return float(cell) if decimal_marks(cell) else None
    if not _FORMS[decimal].fullmatch(match["digits"]):
        return None
    digits = re.sub(rf"[^\d{decimal}]", "", match["digits"]).replace(",", ".")
    power = int((match["power"] or "e0")[1:].replace("−", "-")) - 2 * (match["unit"] == "%")
    negative = match["open"] or match["inner"] or match["after"] or match["sign"] not in (None, "+")
    return float(f"{'-' if negative else ''}{digits}e{power}")


class Marks:
    """What stands for a gap: the usual marks, and the user's own words and numbers."""

    def __init__(self, na_values: Iterable[str | float] = ()) -> None:
        given = [str(mark).strip().lower() for mark in na_values]
        values = [value_of(mark, "." if "." in mark else ",") for mark in given]
        self.words = {mark for mark, value in zip(given, values, strict=True) if value is None}
        self.has_digits = any(letter.isdigit() for word in self.words for letter in word)
        # A code may have been stored in single precision.
        codes = [value for value in values if value is not None]
        self.codes = codes + [float(np.float32(x)) for x in codes if 1e-30 < abs(x) < 1e38]

    def kind_of(self, text: str) -> int:
        """EMPTY, GAP, NUMBER or WORD. A code such as -99 is still a number here."""
        if not text:
            return EMPTY
        if (
            (lower := text.lower()) in self.words
            or lower in _MISSING
            or _MARKED_GAP.fullmatch(lower)
        ):
            return GAP
        return NUMBER if decimal_marks(text) else WORD
