"""The public ``read_panel``: from a file as it comes to a labelled panel."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fastmldfm.core import schema
from fastmldfm.core.errors import (
    InputError,
    label_text,
    listing,
    number_between,
    one_of,
    printable,
    warn,
    whole_number,
)
from fastmldfm.core.panel import Panel, as_panel
from fastmldfm.tables import netcdf, prepare, transforms
from fastmldfm.tables.calendars import regular_calendar
from fastmldfm.tables.cells import file_kind, read_sheets, text_of
from fastmldfm.tables.layouts import read_table
from fastmldfm.tables.netcdf_panel import netcdf_panel
from fastmldfm.tables.numbers import NumberReader
from fastmldfm.tables.source import FRED_CODES, Columns, Source


def read_panel(
    path: str | os.PathLike[str],
    *,
    start: Any = None,
    end: Any = None,
    transform: Any = "auto",
    lag: int = 1,
    outliers: float | None = None,
    time_column: str | None = None,
    series_column: str | Sequence[str] | None = None,
    value_column: str | None = None,
    sheet: str | None = None,
    na_values: str | float | Sequence[str | float] = (),
    decimal: str | None = None,
    date_order: str | None = None,
    encoding: str | None = None,
    quiet: bool = False,
) -> xr.DataArray:
    """Read a panel from CSV, TSV, an Excel workbook, netCDF or Parquet, and prepare it.

    The table may be wide, have its series in rows, or be in long form. Its encoding, separator,
    number and date formats, titles and footers are worked out; what stays ambiguous is an error
    that names the option to set.

    Parameters
    ----------
    path : str or path
    start, end : str or date, optional
        The first and last periods to keep, such as ``"1993-01"`` or ``2019``, both included.
    transform : {"auto", "none", "diff", "log", "log-diff", "growth"}
        Applied before the window is cut. ``"growth"`` is :math:`x_t / x_{t-1} - 1`. ``"auto"``
        applies the codes of a FRED-MD or FRED-QD file (McCracken and Ng 2016), or else nothing.
    lag : int
        Periods that differences and growth span: 12 for annual growth of monthly data.
    outliers : float, optional
        Make gaps of values more than so many interquartile ranges from their series' median.
    time_column, series_column, value_column : str, optional
        The columns of a long table. Several series columns are joined into one name. In a
        netCDF file, ``value_column`` names the variable.
    sheet : str, optional
        Of a workbook; by default the first that holds a table.
    na_values : str, float or sequence of them
        Further marks for gaps, such as -99.99.
    decimal : {".", ","}, optional
    date_order : {"dmy", "mdy"}, optional
    encoding : str, optional
    quiet : bool
        Do not print the line on what was read.

    Returns
    -------
    xarray.DataArray
        By (time, series), oldest first, with NaN in the gaps. A period is labelled by its first
        day. Other columns that describe the series become coordinates. The attributes record the
        settings and warnings, and :func:`fit` passes them on.
    """
    transform = transforms.checked_transform(transform, whole_number(lag, "lag", 1))
    for name, value, choices in (
        ("decimal", decimal, (".", ",")),
        ("date_order", date_order, ("dmy", "mdy")),
    ):
        if value is not None:
            one_of(value, name, choices)
    outliers = None if outliers is None else number_between(outliers, "outliers", 0)
    marks = [na_values] if isinstance(na_values, str | int | float) else list(na_values)
    keys: Any = series_column if isinstance(series_column, list | tuple) else [series_column]
    keys = [key for key in keys if key is not None]
    if not all(isinstance(name, str | None) for name in (time_column, value_column, sheet, *keys)):
        raise InputError(
            "Name each column or sheet by its heading, as text. Only series_column takes a list."
        )
    file, notes = netcdf.existing_file(path), list[str]()
    with naming(path):
        if file_kind(file) == "netcdf":
            gaps = NumberReader(marks, None, "").codes
            panel, layout = netcdf_panel(file, value_column, gaps, notes), "netCDF"
        else:
            columns = Columns(time_column, keys, value_column)
            panel, layout = _from_sheets(
                file, sheet, encoding, columns, marks, decimal, date_order, notes
            )
        frame, frequency = _on_calendar(panel, notes)
        notes += prepare.warn_of_codes(frame)
        codes = panel.extras.get(FRED_CODES, (None, None))[1]
        dated = Panel(frame.to_numpy(copy=True), frame.index, panel.series, panel.extras)
        inside = prepare.window(frame.index, start, end, date_order)
        steps = transforms.steps_for(transform, dated)
        kept = transforms.transform_in_place(dated, steps, lag, frequency, inside, notes)
        frame = pd.DataFrame(dated.values[kept], dated.time[kept], dated.series)
    if transform == "auto":
        transform = "none" if codes is None else "FRED codes"
    settings = {
        "file": file.name,
        "layout": layout,
        "frequency": frequency,
        "start": start,
        "end": end,
    }
    settings |= {
        "transform": transform,
        "lag": lag,
        "outliers": outliers,
        "na_values": marks,
        "sheet": sheet,
    }
    if outliers is not None:
        far = prepare.outlying(frame, outliers)
        frame = frame.mask(far)
        settings["outliers_removed"] = {str(name): int(n) for name, n in far.sum().items() if n}
    notes += prepare.warn_of_trends(frame)
    if not quiet:
        print(_describe(frame, settings), flush=True)
    return _data_array(frame, panel, settings, notes)


@contextmanager
def naming(path: str | os.PathLike[str]) -> Iterator[None]:
    """Put the file's name before any error in it."""
    try:
        yield
    except InputError as error:
        name = printable(path)
        raise InputError(str(error) if name in str(error) else f"{name}: {error}") from None


def warn_of_encoding(guessed: str, labels: Sequence[str]) -> list[str]:
    """A code page cannot be told from its bytes, so say so if a label depends on it."""
    if not guessed or not (affected := [label for label in labels if not label.isascii()]):
        return []
    message = (
        f"The file is not UTF-8, and was read as {guessed}. If {listing(affected, 2)} looks wrong"
    )
    return [warn(f"{message}, name the encoding (--encoding).")]


def _from_sheets(
    file: Path,
    sheet: str | None,
    encoding: str | None,
    columns: Columns,
    marks: list[Any],
    decimal: str | None,
    date_order: str | None,
    notes: list[str],
) -> tuple[Panel, str]:
    for page in read_sheets(file, sheet, encoding):
        # A cover sheet or one of notes has hardly any numbers.
        if (
            page.name
            and sum(
                isinstance(x, float) or x[:1].isdigit()
                for row in page.rows[:300]
                for x in row.cells
            )
            < 8
        ):
            continue
        if len(page.rows) < 2:
            break
        if page.name:
            notes.append(
                warn(
                    f"Read the sheet {listing([page.name])}. To choose another, use "
                    "sheet (--sheet)."
                )
            )
        reader = NumberReader(marks, decimal, page.separator)
        parsed = read_table(Source(page, columns, reader, date_order))
        notes += reader.notes + warn_of_encoding(page.guessed_encoding, parsed.series)
        if "" in parsed.series:
            raise InputError("A series has no name. Fill the empty cell in the column of names.")
        panel = as_panel(pd.DataFrame(parsed.values, parsed.time, schema.labels(parsed.series)))
        for name, cells in parsed.extras.items():
            panel.extras[name] = (
                "series",
                np.array(list(map(text_of, cells)), object),
            )
        return panel, parsed.layout
    raise InputError("Found no table of numbers. Give a header row, then a row for each period.")


def _on_calendar(panel: Panel, notes: list[str]) -> tuple[pd.DataFrame, str]:
    """Oldest first, with skipped periods as gaps, so that differences span one period."""
    frame = pd.DataFrame(panel.values, panel.time, panel.series)
    if panel.time.dtype != object:
        frame = frame.sort_index()
    if not isinstance(frame.index, pd.DatetimeIndex):
        return frame, str(getattr(frame.index, "freqstr", "no dates"))
    frequency, calendar = regular_calendar(frame.index)
    if len(skipped := calendar.difference(frame.index)):
        notes.append(
            warn(
                f"The file skips {len(skipped):,} {frequency} period(s), which become gaps: "
                f"{listing(skipped, 3)}."
            )
        )
    return frame.reindex(calendar), frequency


def _describe(frame: pd.DataFrame, settings: dict[str, Any]) -> str:
    first, last = map(label_text, frame.index[[0, -1]])
    parts = [
        f"{first} to {last}",
        settings["frequency"],
        f"{frame.isna().to_numpy().mean():.1%} missing",
    ]
    if isinstance(settings["transform"], dict):
        parts.append(f"{len(settings['transform']):,} series transformed")
    elif settings["transform"] != "none":
        parts.append(f"transformed by {settings['transform']}")
    if "outliers_removed" in settings:
        parts.append(f"{sum(settings['outliers_removed'].values()):,} outliers removed")
    shape = f"{frame.shape[0]} periods by {frame.shape[1]} series"
    return f"Read {printable(settings['file'])}: {shape}, {', '.join(parts)}."


def _data_array(
    frame: pd.DataFrame, panel: Panel, settings: dict[str, Any], notes: list[str]
) -> xr.DataArray:
    coords: dict[str, Any] = {"time": frame.index, "series": panel.series}
    for name, (dim, values) in panel.extras.items():
        # Codes that were applied must not be applied again if this panel is saved and read.
        if (
            dim == "series"
            and name not in coords
            and not (name == FRED_CODES and settings["transform"] != "none")
        ):
            coords[name] = schema.coordinate("series", values)
    dataset = schema.new_dataset(
        "simulation",
        {"panel": frame.to_numpy(copy=True)},
        coords,
        {"read": settings},
        {"read": notes},
    )
    data = dataset["panel"]
    data.attrs = {key: value for key, value in dataset.attrs.items() if key != "kind"}
    return data
