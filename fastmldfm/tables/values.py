"""A block of cells as numbers, all with one decimal mark."""

from collections.abc import Callable, Iterator

import numpy as np

from fastmldfm.core.errors import InputError, listing, quote
from fastmldfm.kernels.jit import Array
from fastmldfm.tables.cells import Cell
from fastmldfm.tables.grid import Grid
from fastmldfm.tables.job import Job
from fastmldfm.tables.numerals import NUMBER, WORD, decimal_marks, value_of


def read_values(
    grid: Grid, rows: Array, columns: Array, job: Job, describe: Callable[[int, int], str]
) -> Iterator[tuple[slice, Array]]:
    """Some of the rows at a time, with NaN in gaps. ``describe(n, c)`` names a bad cell."""
    decimal = job.decimal or job.guesses.get("decimal") or _settle_decimal(grid, rows, columns, job)
    letters = set[str]()
    for part, cells in grid.blocks(rows, columns):
        kinds = grid.kinds[rows[part]][:, columns]
        values = np.full(cells.shape, np.nan)
        values[kinds == NUMBER] = _floats(cells[kinds == NUMBER], decimal)
        unread = (kinds == NUMBER) & np.isnan(values)
        # A single letter among numbers gives the reason why a value is withheld.
        unread[kinds == WORD] = [len(x) > 1 or not x.isalpha() for x in cells[kinds == WORD]]
        letters.update(cells[(kinds == WORD) & ~unread])
        values[np.isin(values, grid.marks.codes)] = np.nan
        if (faulty := unread | np.isinf(values)).any():
            n, c = np.argwhere(faulty)[0]
            where = f"{describe(part.start + n, c)} (line {grid.lines[rows[part][n]]})"
            raise _fault(where, cells[n, c], bool(unread[n, c]), decimal)
        yield part, values
    if letters:
        job.warn(f"Read {listing(sorted(letters))} among the numbers as marking gaps.")


def _floats(cells: Array, decimal: str) -> Array:
    """NaN for a cell that needs the other decimal mark."""
    if decimal == ".":
        try:
            return cells.astype(float)
        except ValueError:
            pass
    known = {cell: _float(cell, decimal) for cell in set(cells.tolist())}
    return np.array([known[cell] for cell in cells.tolist()], float)


def _float(cell: Cell, decimal: str) -> float | None:
    if isinstance(cell, str) and (decimal == "." or "." not in cell):
        try:
            return float(cell if decimal == "." else cell.replace(",", "."))
        except ValueError:
            pass
    return value_of(cell, decimal)


def _settle_decimal(grid: Grid, rows: Array, columns: Array, job: Job) -> str:
    """The first cell that only one convention can read decides."""
    doubtful = ""
    for part, cells in grid.blocks(rows, columns):
        numbers = cells[grid.kinds[rows[part]][:, columns] == NUMBER].tolist()
        for cell in dict.fromkeys(x for x in numbers if isinstance(x, str)):
            if "," in cell or "." in cell:
                if len(fits := decimal_marks(cell)) == 1:
                    job.guesses["decimal"] = fits[0]
                    return fits[0]
                if not doubtful or ("," in cell and "," not in doubtful):
                    doubtful = cell
    separator = grid.sheet.separator
    if "," in doubtful and separator == ",":
        advice = "If it is the decimal mark, pass decimal=',' (--decimal ,)."
        job.warn(f"The comma in {quote(doubtful)} is read as a thousands mark. {advice}")
    elif "," in doubtful or (doubtful and separator == ";"):
        raise InputError(
            f"The numbers are ambiguous: the mark in {quote(doubtful)} could be for decimals or "
            "thousands. Name the decimal mark with decimal (--decimal . or --decimal ,)."
        )
    return "."


def _fault(where: str, cell: Cell, is_unread: bool, decimal: str) -> InputError:
    if not is_unread:
        return InputError(
            f"{where} is infinite. Correct it, or list it in na_values (--na-values)."
        )
    if decimal_marks(str(cell)):
        return InputError(
            f"{where} holds {quote(cell)}, but the decimal mark elsewhere is {quote(decimal)}. "
            "Use one mark throughout, or name it with decimal (--decimal)."
        )
    return InputError(
        f"{where} holds the text {quote(cell)}, not a number. Correct it, or if it marks a gap, "
        "list it in na_values (--na-values)."
    )
