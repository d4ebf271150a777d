"""The tables that a source holds: a workbook's sheets, an archive's files, or just one."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import pandas as pd

from fastmldfm.core.errors import InputError, listing, quote
from fastmldfm.tables import sources
from fastmldfm.tables.cells import Cell, Sheet, text_of
from fastmldfm.tables.dataframes import as_frame, frame_sheet, parquet_frame, stata_frame
from fastmldfm.tables.delimited import delimited_sheet, warn_of_encoding
from fastmldfm.tables.grid import Grid
from fastmldfm.tables.job import Job
from fastmldfm.tables.rfiles import r_frames
from fastmldfm.tables.sources import Source
from fastmldfm.tables.words import loosely
from fastmldfm.tables.workbooks import Workbook


class Page(NamedTuple):
    """One table. It has a ``name`` only if it is one of several and the user chose none."""

    content: Sheet | pd.DataFrame
    name: str = ""

    def sheet(self) -> Sheet:
        """The table as cells."""
        return self.content if isinstance(self.content, Sheet) else frame_sheet(self.content)


def pages_of(source: Source, wanted: str | None, encoding: str | None) -> Iterator[Page]:
    """The tables in order, each loaded when its turn comes; or only the one ``wanted``."""
    if source.kind == "archive":
        yield from _archive(source, wanted, encoding)
    elif source.kind == "workbook":
        book = Workbook(source)
        yield from _named(book.names, wanted, book.sheet)
    elif source.kind == "r":
        frames = r_frames(source)
        yield from _named(list(frames), wanted, frames.__getitem__)
    elif source.kind == "netcdf":
        raise InputError("A netCDF file is not read here. Unpack it, or give a table such as CSV.")
    elif source.kind == "text":
        yield Page(delimited_sheet(source, encoding))
    else:
        yield Page({"parquet": parquet_frame, "stata": stata_frame}[source.kind](source))


def all_pages(given: Any, wanted: str | None, encoding: str | None) -> Iterator[Page]:
    """The tables of a path, an open file or a data frame."""
    if not sources.is_file(given):
        yield Page(as_frame(given))
        return
    with sources.opened(given) as source:
        yield from pages_of(source, wanted, encoding)


def table_rows(
    given: Any, sheet: str | None = None, encoding: str | None = None
) -> list[list[Cell]]:
    """The rows of a small table that are not empty, all of one length."""
    with sources.naming(given):
        grids = (Grid(page.sheet()) for page in all_pages(given, sheet, encoding))
        grid = next((grid for grid in grids if grid.height), None)
    if grid is None:
        return []
    cells = grid.cells(range(grid.height), range(grid.width), True)
    warn_of_encoding(grid.sheet, map(text_of, cells.flat), Job())
    return cells.tolist()


def _matching(names: list[str], wanted: str) -> list[str]:
    found = [x for x in names if x == wanted] or [
        x for x in names if loosely(wanted) in (loosely(x), loosely(x.rpartition("/")[2]))
    ]
    return found[:1]


def _named(
    names: list[str], wanted: str | None, load: Callable[[str], Sheet | pd.DataFrame]
) -> Iterator[Page]:
    if wanted is not None and not _matching(names, wanted):
        raise InputError(f"There is no sheet {quote(wanted)}. Choose from {listing(names, 20)}.")
    for name in names if wanted is None else _matching(names, wanted):
        yield Page(load(name), name if wanted is None and len(names) > 1 else "")


def _archive(archive: Source, wanted: str | None, encoding: str | None) -> Iterator[Page]:
    """``wanted`` names a file, or a sheet if there is only one file, or both as ``file/sheet``."""
    names, inner = sources.member_names(archive), None
    if wanted is not None:
        file, _, sheet = wanted.rpartition("/")
        if found := _matching(names, wanted):
            names = found
        elif found := _matching(names, file):
            names, inner = found, sheet
        elif len(names) == 1:
            inner = wanted
        else:
            raise InputError(f"There is no file {quote(wanted)}. Choose from {listing(names, 20)}.")
    for name in names:
        with sources.naming(name), sources.member(archive, name) as source:
            if source.kind == "archive":
                raise InputError("This is an archive within an archive. Unpack it first.")
            for page in pages_of(source, inner, encoding):
                parts = [name] * (len(names) > 1) + [page.name] * bool(page.name)
                yield page._replace(name="/".join(parts))
