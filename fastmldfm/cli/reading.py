"""The options for reading a panel and its groups."""

import re
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import fastmldfm as fm
from fastmldfm.core.errors import InputError, listing, quote

PanelFile = Annotated[
    Path,
    Argument(help="CSV, Excel, netCDF, Parquet, Stata or R; may be packed.", show_default=False),
]


@dataclass
class Reading:
    """How to read a panel and its groups."""

    groups: Annotated[Path | None, Option(help="File that gives each series' group.")] = None
    group_column: Annotated[
        str | None, Option(help="Column of groups, in that file or else in the panel.")
    ] = None
    drop_unusable: Annotated[
        bool,
        Option(
            "--drop-unusable",
            help="Drop series with no group, no variance or too few observations.",
        ),
    ] = False
    start: Annotated[str | None, Option(help="First period, such as 1993-01.")] = None
    end: Annotated[str | None, Option(help="Last period.")] = None
    transform: Annotated[
        str,
        Option(
            help="diff, log, log-diff, growth, pca and others, or one for each series: "
            "GDP=pca,CPI=pch. auto applies FRED codes."
        ),
    ] = "auto"
    lag: Annotated[int, Option(help="Periods that differences and growth span.")] = 1
    outliers: Annotated[
        float | None,
        Option(help="Make gaps of values so many interquartile ranges from the median."),
    ] = None
    time_column: Annotated[str | None, Option(help="Column of periods.")] = None
    series_column: Annotated[
        list[str] | None, Option(help="Column of series names. Repeatable.")
    ] = None
    value_column: Annotated[
        str | None, Option(help="Column of values, field such as Close, or netCDF variable.")
    ] = None
    sheet: Annotated[str | None, Option(help="Sheet, file of an archive, or R object.")] = None
    na_values: Annotated[
        list[str] | None, Option(help="Marks for gaps, such as -99.99,-999. Repeatable.")
    ] = None
    decimal: Annotated[str | None, Option(help="Decimal mark: . or ,")] = None
    date_order: Annotated[str | None, Option(help="dmy or mdy.")] = None
    encoding: Annotated[
        str | None, Option(help="Of the panel and groups files, such as cp1250.")
    ] = None
    center: Annotated[bool, Option(help="Subtract each series' mean.")] = True
    scale: Annotated[bool, Option(help="Divide each series by its standard deviation.")] = True
    frequency: Annotated[
        str | None, Option(help="To read from a table with several, such as quarterly.")
    ] = None


def _transforms(text: str) -> str | dict[str, str]:
    """One name, or ``series=name`` pairs between commas. A series' own name may hold a comma."""
    if "=" not in text:
        return text
    pairs = re.findall(r"(.+?)=\s*([\w-]+)\s*(?:,|$)|(.+)", text)
    if rest := pairs[-1][2]:
        raise InputError(f"{quote(rest)} is not series=name. Write --transform GDP=pca,CPI=pch.")
    return {series.strip(): name for series, name, _ in pairs}


def read_input(
    path: Path, reading: Reading, **instead: Any
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The arguments that ``fit`` and ``select_factors`` share, and the groups by their text.

    ``instead`` overrides arguments of ``read_panel``.
    """
    given = asdict(reading)
    file, column = given.pop("groups"), given.pop("group_column")
    arguments = {name: given.pop(name) for name in ("center", "scale", "drop_unusable")}
    # A comma separates marks, unless it is the decimal mark of one such as -99,99.
    marks = [
        [x] if re.fullmatch(r"-?\d+,\d\d?", x) else x.split(",") for x in reading.na_values or ()
    ]
    given["na_values"] = [mark for some in marks for mark in some]
    given["transform"] = _transforms(reading.transform)
    panel = fm.read_panel(path, **given | instead)
    if not file and f"input_{column}" in panel.coords:
        column = f"input_{column}"
    if file:
        groups = fm.read_groups(file, panel, column=column, encoding=reading.encoding).to_numpy()
    elif column and column not in panel.coords:
        own = listing(name for name in panel.coords if name not in panel.dims) or "none"
        raise InputError(
            f"The panel has no column {quote(column)} that describes its series (it has {own}). "
            "Add --groups FILE."
        )
    else:
        groups = panel[column or "group"].values if column or "group" in panel.coords else None
    names = {} if groups is None else {str(group): group for group in groups.tolist()}
    return arguments | {"data": panel, "groups": groups}, names
