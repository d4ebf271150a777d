"""The public ``read_panel``: from a file as it comes to a labelled panel."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fastmldfm.core import schema
from fastmldfm.core.errors import (
    InputError,
    label_text,
    number_between,
    one_of,
    printable,
    whole_number,
)
from fastmldfm.core.panel import Panel, as_panel
from fastmldfm.tables import prepare, sources, transforms
from fastmldfm.tables.job import Job
from fastmldfm.tables.layouts import read_pages
from fastmldfm.tables.netcdf_panel import netcdf_panel
from fastmldfm.tables.numerals import Marks
from fastmldfm.tables.periods import FREQUENCIES
from fastmldfm.tables.sheets import all_pages, pages_of
from fastmldfm.tables.sources import naming

_OWN_NAMES = ("panel", "time", "series")


def read_panel(
    path: Any,
    *,
    start: Any = None,
    end: Any = None,
    transform: str | Mapping[Any, str | int] = "auto",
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
    frequency: str | None = None,
) -> xr.DataArray:
    """Read a panel from a file or a data frame, and prepare it.

    The table may be wide, have its series in rows, or be in long form. Its encoding, separator,
    number and date formats, titles and footers are worked out; what stays ambiguous is an error
    that names the option to set.

    Parameters
    ----------
    path : str, path, open file or data frame
        CSV or TSV, a workbook, netCDF, Parquet, Stata, or R's ``.rds`` or ``.rda``; as it is, or
        packed by gzip, bzip2, xz or zip. Or a pandas, polars or Arrow frame, or a DataArray.
    start, end : str or date, optional
        The first and last periods to keep, such as ``"1993-01"`` or ``2019``, both included.
    transform : str, or mapping from series to str
        Applied before the window is cut, at each series' own frequency. ``"diff"``, ``"log"``,
        ``"log-diff"``, ``"growth"`` (:math:`x_t / x_{t-1} - 1`) or ``"none"``; one of FRED's
        units ``"lin"``, ``"chg"``, ``"ch1"``, ``"pch"``, ``"pc1"``, ``"pca"``, ``"cch"`` and
        ``"cca"``; or a code from 1 to 7 of McCracken and Ng (2016). ``"auto"`` applies the codes
        of a FRED-MD or FRED-QD file, or else nothing. Series that a mapping leaves out stay as
        they are.
    lag : int
        Periods that differences and growth span: 12 for annual growth of monthly data.
    outliers : float, optional
        Make gaps of values more than so many interquartile ranges from their series' median.
    time_column, series_column : str, optional
        The column of periods, and the column or header row of names. Several series columns are
        joined into one name.
    value_column : str, optional
        The column of values in long form; the one field to read, such as ``"Close"``, where each
        name has several; or the variable of a netCDF file.
    sheet : str, optional
        A workbook's sheet, an archive's file or an R object; by default the first with data.
    na_values : str, float or sequence of them
        Further marks for gaps, such as -99.99.
    decimal : {".", ","}, optional
    date_order : {"dmy", "mdy"}, optional
    encoding : str, optional
    quiet : bool
        Do not print the line on what was read.
    frequency : {"daily", "weekly", "monthly", "quarterly", "half-yearly", "annual"}, optional
        The periods to read where a table mixes 2020, 2020Q1 and 2020-01; by default those with
        most values.

    Returns
    -------
    xarray.DataArray
        By (time, series), oldest first, with NaN in the gaps. A period is labelled by its first
        day. Other columns that describe the series become coordinates. The attributes record the
        settings, guesses and warnings, and :func:`fit` passes them on.
    """
    transform = transforms.checked_transform(transform, whole_number(lag, "lag", 1))
    outliers = None if outliers is None else number_between(outliers, "outliers", 0)
    marks = [na_values] if isinstance(na_values, str) or not np.iterable(na_values) else na_values
    keys: Any = series_column if isinstance(series_column, list | tuple) else [series_column]
    job = Job(
        time_column,
        [key for key in keys if key is not None],
        value_column,
        sheet,
        frequency,
        list[Any](marks),
        decimal,
        date_order,
        encoding,
    )
    _check_options(job)
    with naming(path):
        panel = _as_given(path, job)
        period = panel.time.freq if isinstance(panel.time, pd.PeriodIndex) else None
        panel, found_frequency = prepare.on_calendar(panel, job)
        prepare.warn_of_codes(panel, job)
        steps = transforms.steps_for(transform, panel)
        inside = prepare.window(panel.time, start, end, date_order)
        kept = transforms.transform_in_place(panel, steps, lag, found_frequency, inside, job)
    if not kept.all():
        panel = replace(panel, values=panel.values[kept], time=panel.time[kept])
    if period is not None:
        panel = replace(panel, time=panel.time.to_period(period))
    if transform == "auto":
        transform = "FRED codes" if transforms.FRED_CODES in panel.extras else "none"
    settings = {
        "file": PurePath(sources.name_of(path)).name,
        "layout": job.guesses.pop("layout"),
        "frequency": found_frequency,
        "start": start,
        "end": end,
        "transform": transform
        if isinstance(transform, str)
        else {str(k): x for k, x in transform.items()},
        "lag": lag,
        "outliers": outliers,
        "na_values": job.na_values,
        "sheet": sheet,
        "found": job.guesses,
    }
    if outliers is not None:
        settings["outliers_removed"] = prepare.remove_outliers(panel, outliers)
    prepare.warn_of_trends(panel, job)
    if not quiet:
        print(_describe(panel, settings), flush=True)
    return _data_array(panel, settings, job.notes)


def _check_options(job: Job) -> None:
    for name, choices in (
        ("decimal", (".", ",")),
        ("date_order", ("dmy", "mdy")),
        ("frequency", FREQUENCIES),
    ):
        if (value := getattr(job, name)) is not None:
            one_of(value, name, choices)
    names = (job.time_column, job.value_column, job.sheet, *job.series_columns)
    if not all(isinstance(name, str | None) for name in names):
        raise InputError(
            "Name each column or sheet by its heading, as text. Only series_column takes a list."
        )


def _as_given(given: Any, job: Job) -> Panel:
    """The panel before it is prepared, in memory of its own."""
    gaps = Marks(job.na_values).codes
    if isinstance(given, xr.DataArray):
        job.guesses["layout"], panel = "array", as_panel(given)
        return replace(panel, values=np.where(np.isin(panel.values, gaps), np.nan, panel.values))
    if not sources.is_file(given):
        return read_pages(all_pages(given, job.sheet, job.encoding), job)
    with sources.opened(given) as source:
        if source.kind != "netcdf":
            return read_pages(pages_of(source, job.sheet, job.encoding), job)
        job.guesses["layout"] = "netCDF"
        with sources.on_disk(source) as file:
            return netcdf_panel(file, job.value_column, gaps, job.notes)


def _describe(panel: Panel, settings: dict[str, Any]) -> str:
    first, last = map(label_text, panel.time[[0, -1]])
    missing = np.count_nonzero(np.isnan(panel.values)) / panel.values.size
    parts = [f"{first} to {last}", settings["frequency"], f"{missing:.1%} missing"]
    if isinstance(settings["transform"], dict):
        parts.append(f"{len(settings['transform']):,} series transformed")
    elif settings["transform"] != "none":
        parts.append(f"transformed by {settings['transform']}")
    if "outliers_removed" in settings:
        parts.append(f"{sum(settings['outliers_removed'].values()):,} outliers removed")
    shape = f"{len(panel.time)} periods by {len(panel.series)} series"
    return f"Read {printable(settings['file'])}: {shape}, {', '.join(parts)}."


def _data_array(panel: Panel, settings: dict[str, Any], notes: list[str]) -> xr.DataArray:
    coords: dict[str, Any] = {"time": panel.time, "series": panel.series}
    for name, (dim, values) in panel.extras.items():
        # Codes that were applied must not be applied again if this panel is saved and read.
        if dim == "series" and not (
            name == transforms.FRED_CODES and settings["transform"] != "none"
        ):
            while name in _OWN_NAMES or name in coords:
                name = f"input_{name}"
            coords[name] = schema.coordinate("series", values)
    dataset = schema.new_dataset(
        "simulation", {"panel": panel.values}, coords, {"read": settings}, {"read": notes}
    )
    data = dataset["panel"]
    data.attrs = {key: value for key, value in dataset.attrs.items() if key != "kind"}
    return data
