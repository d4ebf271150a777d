"""The tables that a source holds."""

from typing import Any

from fastmldfm.tables.cells import Cell, read_sheets
from fastmldfm.tables.netcdf import existing_file


def table_rows(
    source: Any, sheet: str | None = None, encoding: str | None = None
) -> list[list[Cell]]:
    """The rows of a small table that are not empty, all of one length."""
    rows = next(read_sheets(existing_file(source), sheet, encoding)).rows
    width = max((len(row.cells) for row in rows), default=0)
    return [[row.at(c) for c in range(width)] for row in rows]
