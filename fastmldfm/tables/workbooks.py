"""The sheets of Excel and OpenDocument workbooks."""

import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from xml.parsers.expat import ExpatError

import numpy as np

from fastmldfm.core.errors import InputError, printable
from fastmldfm.core.memory import require_memory
from fastmldfm.tables import extents
from fastmldfm.tables.cells import Sheet, cell_of, typed_sheet
from fastmldfm.tables.sources import DAMAGE, Source, check_unpacked


class Workbook:
    """A workbook whose sheets are measured before they are loaded. Hidden ones are named last."""

    def __init__(self, source: Source) -> None:
        from python_calamine import CalamineWorkbook, SheetVisibleEnum

        with _refusing():
            self._scanner = _measure(source)
            self._book = CalamineWorkbook.from_filelike(source.rewound())
        listed = sorted(
            self._book.sheets_metadata, key=lambda x: x.visible != SheetVisibleEnum.Visible
        )
        self.names = [sheet.name for sheet in listed]

    def sheet(self, name: str) -> Sheet:
        """Load one sheet."""
        with _refusing():
            if self._scanner:
                self._scanner.extent(name).check(name)
            page = self._book.get_sheet_by_name(name)
            if not self._scanner:
                _extent_of(page).check(name)
            rows = page.to_python()
            merged = getattr(page, "merged_cell_ranges", None) or ()
        shape, (top, left) = (len(rows), len(rows[0]) if rows else 0), page.start or (0, 0)
        values = (cell_of(value) for row in rows for value in row)
        cells = np.fromiter(values, object, shape[0] * shape[1]).reshape(shape)
        spread = cells.copy() if merged else cells
        for (r, c), (last_r, last_c) in merged:
            if 0 <= r - top < shape[0] and 0 <= c - left < shape[1]:
                value = cells[r - top, c - left]
                covered = np.s_[r - top : last_r - top + 1, c - left : last_c - left + 1]
                # Some programs leave what was in the covered cells, where nobody sees it.
                cells[covered] = ""
                spread[covered] = cells[r - top, c - left] = value
        return typed_sheet(cells, spread if merged else None, (top, left))


def _extent_of(page: Any) -> extents.Extent:
    extent, (top, left) = extents.Extent(), page.start or (0, 0)
    extent.add(top, left, page.height, page.width)
    return extent


def _measure(source: Source) -> extents.XlsxScanner | None:
    """Check what opening the workbook takes. Only .xlsx lets each sheet wait for its turn."""
    if source.rewound().read(2) != b"PK":
        require_memory(2.0 * source.size, "Opening this workbook", "Save the sheet as CSV.")
        n_bytes = 20.0 * source.size + 32.0 * extents.xls_cells(source.rewound().read())
        require_memory(
            n_bytes, "Opening this workbook", "Delete any stray cell far from the table."
        )
        return None
    zipped = zipfile.ZipFile(source.file)
    check_unpacked(n_unpacked := sum(entry.file_size for entry in zipped.infolist()))
    require_memory(4.0 * n_unpacked, "Unpacking this workbook", "Save the sheet as CSV.")
    parts = set(map(str.lower, zipped.namelist()))
    if not parts & {"content.xml", "xl/workbook.bin"}:
        return extents.XlsxScanner(zipped)
    measure = extents.ods_extents if "content.xml" in parts else extents.xlsb_extents
    for name, extent in measure(zipped):
        extent.check(name)
    return None


@contextmanager
def _refusing() -> Iterator[None]:
    from python_calamine import CalamineError

    try:
        yield
    except InputError:
        raise
    except BaseException as error:
        # A panic in Rust arrives as an exception whose class cannot be imported.
        is_panic = type(error).__name__ == "PanicException"
        if not is_panic and not isinstance(
            error, (CalamineError, ExpatError, LookupError, OverflowError, *DAMAGE)
        ):
            raise
        raise InputError(
            f"The file is not a workbook that can be read ({printable(error)}). If it is damaged "
            "or has a password, save it again."
        ) from None
