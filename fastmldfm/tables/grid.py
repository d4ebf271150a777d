"""A sheet with the kind of each cell, which is most of what tells one layout from another."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from fastmldfm.core.errors import InputError
from fastmldfm.core.memory import require_memory
from fastmldfm.kernels.jit import Array
from fastmldfm.tables.cells import PackedCells, Sheet, text_of
from fastmldfm.tables.numerals import EMPTY, NUMBER, WORD, Marks

# How far down a table may start.
TITLE_ROWS = 250
_BLOCK = 2**14
_MOST_ABSENT, _MOST_RAGGED = 5_000_000, 20
# Upper bounds on what finding the layout and reading the numbers take.
_BYTES_PER_CELL, _BYTES_PER_ROW, _BYTES_PER_COLUMN, _BYTES_PER_LABEL = 24, 400, 1500, 200
_SHAPES = str.maketrans("0123456789", "1" * 10)


class Grid:
    """Cells by row and column. ``kinds`` marks each as EMPTY, GAP, NUMBER or WORD."""

    def __init__(self, sheet: Sheet, marks: Marks | None = None) -> None:
        self.sheet, self.lines, self.marks = sheet, sheet.lines, marks or Marks()
        self.height, self.width = len(sheet.lines), int(sheet.lengths.max(initial=0))
        self._indented = -1
        self._check_size()
        self.kinds = np.zeros((self.height, self.width), np.uint8)
        for part, cells in self.blocks(range(self.height), range(self.width)):
            self.kinds[part] = self._kinds_of(cells)

    def _check_size(self) -> None:
        n_cells, lengths = self.height * self.width, self.sheet.lengths
        if n_cells > _MOST_ABSENT + _MOST_RAGGED * int(lengths.sum(dtype=np.int64)):
            raise InputError(
                f"The file is ragged: line {self.lines[lengths.argmax()]} has {self.width:,} "
                f"cells, but most of its {self.height:,} lines have {int(np.median(lengths)):,}. "
                "Correct that line, or download the file again."
            )
        n_bytes = _BYTES_PER_CELL * n_cells + _BYTES_PER_ROW * self.height
        require_memory(
            n_bytes + _BYTES_PER_COLUMN * self.width + self.sheet.cells.n_bytes + 400 * _BLOCK,
            f"A table of {self.height:,} rows by {self.width:,} columns",
            "Use a part of it.",
        )

    def _kinds_of(self, cells: Array) -> Array:
        flat = cells.ravel().tolist()
        if isinstance(self.sheet.cells, PackedCells) and not self.marks.has_digits:
            # Which digits a cell has makes no difference, and without them few cells differ.
            flat = "\0".join(flat).translate(_SHAPES).split("\0")
        known = {x: self.marks.kind_of(x) for x in set(flat) if isinstance(x, str)}
        return np.reshape([known.get(x, NUMBER) for x in flat], cells.shape)

    def cells(self, rows: Any, columns: Any, spread: bool = False) -> Array:
        """A block. With ``spread``, merged cells fill their range: right only for labels."""
        rows, columns = np.asarray(rows, np.intp), np.asarray(columns, np.intp)
        if not len(rows) or not len(columns):
            return np.empty((len(rows), len(columns)), object)
        block = self.sheet.cells.take(rows, columns, spread)
        for n in np.flatnonzero(rows == self._indented):
            moved = self.sheet.cells.take(rows[[n]], np.maximum(columns - 1, 0), spread)[0]
            block[n] = np.where(columns > 0, moved, "")
        return block

    def blocks(
        self, rows: Any, columns: Any, spread: bool = False
    ) -> Iterator[tuple[slice, Array]]:
        """The same a few rows at a time, so that few cells are Python objects at once."""
        columns = np.asarray(columns, np.intp)
        step = max(_BLOCK // (int(columns.max(initial=0)) + 1), 1)
        for start in range(0, len(rows), step):
            part = slice(start, start + step)
            yield part, self.cells(rows[part], columns, spread)

    def labels(self, rows: Any, columns: Any) -> Array:
        """A block as text. Equal labels share one string."""
        labels, known, checked = (
            np.empty((len(rows), len(columns)), object),
            dict[Any, str](),
            2**16,
        )
        for part, cells in self.blocks(rows, columns, True):
            flat = cells.ravel().tolist()
            known.update((x, text_of(x)) for x in set(flat).difference(known))
            shared = np.fromiter(map(known.__getitem__, flat), object, len(flat))
            labels[part] = shared.reshape(cells.shape)
            if len(known) > checked:
                checked = 2 * len(known)
                require_memory(_BYTES_PER_LABEL * checked, "So many labels", "Drop some columns.")
        return labels

    def row(self, n: int) -> list[str]:
        """One row as text."""
        return list(map(text_of, self.cells([n], range(self.width), True)[0]))

    def label(self, n: int, column: int) -> str:
        """One cell as text."""
        return text_of(self.cells([n], [column], True)[0, 0])

    def count(self, kind: int, rows: Array, columns: Sequence[int] | Array, axis: int) -> Array:
        """How many cells of a block are of this kind, in each column (0) or row (1)."""
        columns = np.asarray(columns, np.intp)
        counts = np.zeros(len(rows) if axis else len(columns), np.int32)
        step = max(16 * _BLOCK // max(self.width, 1), 1)
        for start in range(0, len(rows), step):
            found = (self.kinds[rows[start : start + step]][:, columns] == kind).sum(axis)
            counts[slice(start, start + step) if axis else slice(None)] += found
        return counts

    def tally(self, n: int, skip: Sequence[int] = ()) -> tuple[int, int]:
        """How many cells of a row are numbers, and how many are words, apart from some columns."""
        kinds = np.delete(self.kinds[n], list(skip))
        return int((kinds == NUMBER).sum()), int((kinds == WORD).sum())

    def indent(self, n: int) -> None:
        """Move a row one column to the right."""
        self._indented = n
        self.kinds[n] = [EMPTY, *self.kinds[n, :-1]]

    def column_name(self, column: int) -> str:
        """What to call a column that has no heading."""
        return f"column {self.sheet.left + column + 1}"
