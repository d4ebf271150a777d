"""Data frames, and the files that hold one: Parquet and Stata."""

import struct
import warnings
from typing import Any

import numpy as np
import pandas as pd

from fastmldfm.core.errors import InputError, printable
from fastmldfm.core.frames import from_any_library
from fastmldfm.core.memory import require_memory
from fastmldfm.kernels.jit import Array
from fastmldfm.tables.cells import Sheet, cell_of, text_of, typed_sheet
from fastmldfm.tables.sources import DAMAGE, Source

_BYTES_PER_CELL, _ARROW_POOL = 80, 2**26


def as_frame(given: Any) -> pd.DataFrame:
    """A frame of any library that narwhals knows, or a pandas Series, as a pandas frame."""
    frame = from_any_library(given)
    if isinstance(frame, pd.Series):
        return frame.to_frame("value" if frame.name is None else frame.name)
    if not isinstance(frame, pd.DataFrame):
        raise InputError(
            f"Expected a path, an open file or a data frame, not a {type(given).__name__}."
        )
    return frame


def has_row_labels(frame: pd.DataFrame) -> bool:
    """Whether the index is more than a count of the rows."""
    index = frame.index
    return index.name is not None or not (
        isinstance(index, pd.RangeIndex) and index.start in (0, 1)
    )


def frame_sheet(frame: pd.DataFrame) -> Sheet:
    """A frame as it would be printed: the index to the left, and the column levels on top."""
    index, heads = frame.index, frame.columns
    n_left, n_top = index.nlevels * has_row_labels(frame), heads.nlevels
    shape = n_top + len(frame), n_left + len(heads)
    require_memory(_BYTES_PER_CELL * shape[0] * shape[1], "This table", "Use a part of it.")
    cells = np.full(shape, "", object)
    for k in range(n_top):
        cells[k, n_left:] = _cells(heads.get_level_values(k))
    for k in range(n_left):
        cells[n_top - 1, k] = cell_of(index.names[k])
        cells[n_top:, k] = _cells(index.get_level_values(k))
    for k, (_, column) in enumerate(frame.items(), n_left):
        cells[n_top:, k] = _cells(column)
    return typed_sheet(cells, header=_level_names(heads))


def _level_names(heads: pd.Index) -> tuple[str, ...]:
    """The names of a frame's column levels."""
    return tuple(text_of(cell_of(x)) or f"level_{k}" for k, x in enumerate(heads.names))


def _cells(column: Any) -> Array:
    if column.dtype.kind == "f":
        values = pd.Series(column).to_numpy(float, na_value=np.nan)
        return np.where(np.isnan(values), "", values.astype(object))
    try:
        codes, distinct = pd.factorize(column)
    except (TypeError, ValueError, NotImplementedError):  # Lists in the cells, for one.
        codes, distinct = np.arange(len(column)), column
    return np.array([*map(cell_of, distinct), ""], object)[codes]


def parquet_frame(source: Source) -> pd.DataFrame:
    """Read a Parquet file, if its declared size fits."""
    try:
        from pyarrow import ArrowException, parquet
    except ImportError:
        raise InputError("Reading Parquet needs pyarrow. Install it: pip install pyarrow") from None
    try:
        shape = parquet.read_metadata(source.rewound())
        n_bytes = sum(shape.row_group(k).total_byte_size for k in range(shape.num_row_groups))
        n_bytes = _ARROW_POOL + 4 * n_bytes + _BYTES_PER_CELL * shape.num_rows * shape.num_columns
        require_memory(n_bytes, "This table", "Use a part of it.")
        return pd.read_parquet(source.rewound(), use_threads=False)
    except InputError:
        raise
    except (ArrowException, LookupError, TypeError, *DAMAGE) as error:
        raise InputError(
            f"The Parquet file is truncated or damaged ({printable(error)}). Write it again."
        ) from None


def stata_frame(source: Source) -> pd.DataFrame:
    """Read a Stata file. Value labels replace codes, unless they label only some of the numbers."""
    require_memory(60.0 * source.size, "Reading this file", "Save a part of it.")
    try:
        with (
            warnings.catch_warnings(action="ignore"),
            pd.read_stata(source.rewound(), convert_categoricals=False, iterator=True) as reader,
        ):
            frame, label_sets = reader.read(), reader.value_labels()
            labelled = _labelled(source) if label_sets else frame
    except (LookupError, TypeError, OverflowError, StopIteration, struct.error, *DAMAGE) as error:
        raise InputError(
            f"The Stata file is truncated or damaged ({printable(error)}). Save it again."
        ) from None
    for name, column in labelled.items():
        is_coded = isinstance(column.dtype, pd.CategoricalDtype)
        if is_coded and all(isinstance(x, str) for x in column.cat.categories):
            frame[name] = column
    return frame


def _labelled(source: Source) -> pd.DataFrame:
    try:
        return pd.read_stata(source.rewound())
    except ValueError:  # Two codes share a label, so the codes stay.
        return pd.DataFrame()
