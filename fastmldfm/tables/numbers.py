"""Numbers as people write them: decimal commas, thousands marks, and marks for what is missing."""

import math
import re
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from fastmldfm.core.errors import InputError, quote, warn
from fastmldfm.kernels.jit import Array
from fastmldfm.tables.cells import Cell

MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "n.a", "nan", "<na>", "null", "none", "nd", "n.d.", "missing"}
    | {".", "..", "...", "…", ":", "-", "--", "–", "—", "#n/a", "#na", "#n/a n/a"}
    | {"#div/0!", "#value!", "#num!", "#null!", "#ref!"}
)
# Statistical offices put flags after values: p for provisional, e for estimated, and so on.
_FLAGS = r"(?:\s[bcdefnprsuz]{1,3})?"
_NUMBER = re.compile(
    r"(?P<open>\()?(?P<sign>[-+−–])?\s?[$€£¥]?\s?(?P<inner>[-−])?"
    r"(?P<digits>[.,]?\d(?:[\d.,'’\s]*[\d.,])?)(?P<power>[eE][-+−]?\d+)?"
    rf"\s?(?P<unit>[%$€£¥])?(?(open)\)|(?P<after>-)?){_FLAGS}"
)
_FLAGGED_GAP = re.compile(rf":{_FLAGS}")
_INFINITE = re.compile(r"[-+]?inf(inity)?", re.IGNORECASE)


def _form(decimal: str, thousands: str) -> re.Pattern[str]:
    mark = rf"[{thousands}'’\s]"
    grouped = rf"[1-9]\d{{0,2}}(?:{mark}\d{{3}})+|[1-9]\d?(?:{mark}\d\d)+{mark}\d{{3}}"
    return re.compile(rf"(?:\d*|{grouped})(?:[{decimal}]\d*)?")


_FORMS = {".": _form(".", ","), ",": _form(",", ".")}


def is_number(cell: Cell) -> bool:
    """Whether a cell is a number in either convention."""
    if not isinstance(cell, str):
        return True
    match = _NUMBER.fullmatch(cell)
    return bool(match and any(form.fullmatch(match["digits"]) for form in _FORMS.values()))


class NumberReader:
    """Reads the cells of one table, all with the same decimal mark."""

    def __init__(
        self, na_values: Iterable[str | float], decimal: str | None, separator: str
    ) -> None:
        codes = [str(code).strip() for code in na_values]
        self.missing = MISSING | {code.lower() for code in codes}
        self.codes = [
            x for code in codes if (x := _value(code, "." if "." in code else ",")) is not None
        ]
        self.decimal, self.separator = decimal, separator
        self.notes: list[str] = []

    def is_missing(self, cell: Cell) -> bool:
        """Whether a cell marks a gap."""
        return isinstance(cell, str) and (
            cell.lower() in self.missing or bool(_FLAGGED_GAP.fullmatch(cell))
        )

    def _settle_decimal(self, table: Sequence[Sequence[Cell]]) -> str:
        """The first cell that only one convention can read decides."""
        doubtful = ""
        for cell in (cell for cells in table for cell in cells):
            if (
                isinstance(cell, str)
                and not self.is_missing(cell)
                and (match := _NUMBER.fullmatch(cell))
            ):
                fits = [mark for mark, form in _FORMS.items() if form.fullmatch(match["digits"])]
                if len(fits) == 1:
                    return fits[0]
                if fits and not doubtful and re.search("[.,]", cell):
                    doubtful = cell
        if "," in doubtful and self.separator == ",":
            advice = "If it is the decimal mark, pass decimal=',' (--decimal ,)."
            self.notes.append(
                warn(f"The comma in {quote(doubtful)} is read as a thousands mark. {advice}")
            )
        elif "," in doubtful or (doubtful and self.separator == ";"):
            raise InputError(
                f"The numbers are ambiguous: the mark in {quote(doubtful)} could be for "
                "decimals or "
                "thousands. Name the decimal mark with decimal (--decimal . or --decimal ,)."
            )
        return "."

    def read(self, table: Sequence[Sequence[Cell]], where: Callable[[int, int], str]) -> Array:
        """Rows of equal length as floats. ``where(row, column)`` describes a cell for an error."""
        decimal = self.decimal or self._settle_decimal(table)
        values = np.empty((len(table), len(table[0])))
        for n, cells in enumerate(table):
            if decimal == "." and _read_plain(cells, values[n]):
                continue
            for c, cell in enumerate(cells):
                value = math.nan if self.is_missing(cell) else _value(cell, decimal)
                if value is None:
                    raise _unreadable(cell, decimal, where(n, c))
                values[n, c] = value
        values[np.isin(values, self.codes)] = np.nan
        if np.isinf(values).any():
            n, c = np.argwhere(np.isinf(values))[0]
            raise InputError(
                f"{where(n, c)} is infinite. Correct it, or list it in na_values (--na-values)."
            )
        return values


def _read_plain(cells: Sequence[Cell], out: Array) -> bool:
    """The quick way, for a row of ordinary numbers and empty cells."""
    try:
        out[:] = [float(cell) if cell != "" else math.nan for cell in cells]
    except ValueError:
        return False
    return not any(isinstance(cell, str) and "_" in cell for cell in cells)  # float() skips these.


def _value(cell: Cell, decimal: str) -> float | None:
    if not isinstance(cell, str) or _INFINITE.fullmatch(cell):
        return float(cell)
    match = _NUMBER.fullmatch(cell)
    if not match or not _FORMS[decimal].fullmatch(match["digits"]):
        return None
    digits = re.sub(rf"[^\d{decimal}]", "", match["digits"]).replace(",", ".")
    power = int((match["power"] or "e0")[1:].replace("−", "-")) - 2 * (match["unit"] == "%")
    negative = match["open"] or match["inner"] or match["after"] or match["sign"] not in (None, "+")
    return float(f"{'-' if negative else ''}{digits}e{power}")


def _unreadable(cell: Cell, decimal: str, where: str) -> InputError:
    if is_number(cell):
        return InputError(
            f"{where} holds {quote(cell)}, but the decimal mark elsewhere is {quote(decimal)}. "
            "Use one mark throughout, or name it with decimal (--decimal)."
        )
    return InputError(
        f"{where} holds the text {quote(cell)}, not a number. Correct it, or if it marks a gap, "
        "list it in na_values (--na-values)."
    )
