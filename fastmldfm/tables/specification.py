"""A nowcasting model as central banks write it: a row for each series, with its blocks."""

import os
import re
from typing import Any, NamedTuple

import pandas as pd

from fastmldfm.core import schema
from fastmldfm.core.errors import InputError, listing, quote
from fastmldfm.tables.cells import text_of
from fastmldfm.tables.sheets import table_rows
from fastmldfm.tables.sources import naming
from fastmldfm.tables.words import loosely

# Each field's headings, best first, without case, spaces or punctuation.
_HEADINGS = {
    "series": ("seriesid", "series", "id", "mnemonic", "code", "variable"),
    "included": ("model", "include", "included"),
    "frequency": ("frequency", "freq"),
    "transform": ("transformation", "transform", "tcode"),
    "description": ("seriesname", "description", "name"),
    "category": ("category", "group"),
}
_FREQUENCIES = {
    "daily": ("d",),
    "weekly": ("w",),
    "monthly": ("m",),
    "quarterly": ("q",),
    "half-yearly": ("sa", "semiannual"),
    "annual": ("a", "y", "yearly"),
}
_BLOCK = re.compile(r"(?i)block(?![a-z])[\s_]*\d*[\s_:.–—-]*")
_YES, _NO = ("1", "true", "yes", "x"), ("0", "false", "no")


class Specification(NamedTuple):
    """A table of every listed series with the fields that the file has, and the model's blocks.

    ``blocks`` has a row for each series that the model includes.
    """

    fields: pd.DataFrame
    blocks: pd.DataFrame


def _bare(heading: str) -> str:
    return re.sub(r"[\W_]", "", loosely(heading))


def _flags(cells: pd.Series, heading: str, may_be_blank: bool) -> pd.Series:
    words = cells.map(loosely).astype(object)
    numbers = pd.to_numeric(words.str.replace(",", "."), errors="coerce")
    words = words.mask(numbers == 1, "1").mask(numbers == 0, "0")
    if (odd := ~words.isin(_YES + _NO + ("",) * may_be_blank)).any():
        raise InputError(
            f"Column {quote(heading)} holds {quote(cells[odd].iloc[0])} for series "
            f"{quote(cells.index[odd][0])}. Use 1 or 0."
        )
    return words.isin(_YES)


def _frequency(text: str, series: str) -> str:
    for name, short in _FREQUENCIES.items():
        if _bare(text) in (_bare(name), *short):
            return name
    raise InputError(
        f"The frequency of {quote(series)} is {quote(text)}. Use m for monthly, q for quarterly, "
        "or one of d, w, sa and a."
    )


def _table(path: str | os.PathLike[str], encoding: str | None) -> tuple[pd.DataFrame, list[str]]:
    """The cells under the first row that has a heading of series and one of a block."""
    rows = [list(map(text_of, row)) for row in table_rows(path, encoding=encoding)]
    for n, row in enumerate(rows):
        if set(map(_bare, row)) & set(_HEADINGS["series"]) and any(map(_BLOCK.match, row)):
            # A note under the table fills one cell.
            body = [cells for cells in rows[n + 1 :] if cells != row]
            while body and sum(map(bool, body[-1])) == 1:
                body.pop()
            return pd.DataFrame(body, columns=range(len(row)), dtype=object), row
    raise InputError(
        "Found no header with a column 'SeriesID' and columns such as 'Block1-Global'. "
        "A specification has a row for each series, with 1 under each block that it loads on."
    )


def _columns(headings: list[str]) -> dict[str, int]:
    bare, found = list(map(_bare, headings)), {}
    for field, names in _HEADINGS.items():
        if name := next((name for name in names if name in bare), None):
            if bare.count(name) > 1:
                raise InputError(f"Two columns are called {quote(headings[bare.index(name)])}.")
            found[field] = bare.index(name)
    return found


def read_specification(path: str | os.PathLike[str], encoding: str | None = None) -> Specification:
    """Read the layout of the New York Fed's ``Spec_US_example.xls``, from a workbook or CSV."""
    with naming(path):
        table, headings = _table(path, encoding)
        columns = _columns(headings)
        names = schema.labels(table[columns.pop("series")].tolist())
        if "" in names:
            raise InputError("A row has no series. Fill the empty cell under 'SeriesID'.")
        if not names.is_unique:
            raise InputError(f"Series {listing(names[names.duplicated()])} is listed twice.")
        table = table.set_axis(names)
        fields = pd.DataFrame({field: table[c] for field, c in columns.items()}, names)
        if "included" in fields:
            table = table[_flags(fields.pop("included"), headings[columns["included"]], False)]
        if table.empty:
            raise InputError("The model has no series. List them, with 1 under 'Model'.")
        for field in {"frequency", "transform"} & set(fields):
            if len(blank := table.index[table[columns[field]] == ""]):
                heading = quote(headings[columns[field]])
                raise InputError(f"Series {listing(blank)} has nothing under {heading}. Fill it.")
        if "frequency" in fields:
            fields["frequency"] = pd.Series(
                {name: _frequency(x, name) for name, x in table[columns["frequency"]].items()}
            )
        if "category" in fields:  # "International trade" is "International Trade".
            spellings = fields["category"].groupby(fields["category"].map(loosely))
            fields["category"] = spellings.transform("first").replace("", "(none)")
        return Specification(fields, _blocks(table, headings))


def _blocks(table: pd.DataFrame, headings: list[str]) -> pd.DataFrame:
    blocks: dict[str, Any] = {}
    for c, heading in enumerate(headings):
        if prefix := _BLOCK.match(heading):
            if (name := heading[prefix.end() :] or heading) in blocks:
                raise InputError(f"Two blocks are called {quote(name)}. Rename one.")
            blocks[name] = _flags(table[c], heading, True).astype(int)
    return pd.DataFrame(blocks)
