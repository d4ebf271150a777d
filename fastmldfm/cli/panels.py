"""The commands that work on users' panels. They import the library only when they run."""

import re
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import fastmldfm as fm
from fastmldfm.cli import options
from fastmldfm.cli.options import Model, Reading
from fastmldfm.cli.shell import announce, check_outputs, check_picture, check_suffix, save_figure
from fastmldfm.core.errors import InputError, listing, quote

PanelFile = Annotated[
    Path, Argument(help="CSV, TSV, Excel, netCDF or Parquet.", show_default=False)
]
Out = Annotated[Path | None, Option(help="netCDF file to write.")]
Picture = Annotated[Path | None, Option(help="Picture to write: .png, .pdf or .svg.")]
Csv = Annotated[Path | None, Option(help="CSV file of the factors and bands to write.")]


def _read(path: Path, reading: Reading) -> tuple[dict[str, Any], dict[str, Any]]:
    """The arguments that ``fit`` and ``select_factors`` share, and the groups by their text."""
    given = asdict(reading)
    file, column = given.pop("groups"), given.pop("group_column")
    arguments = {name: given.pop(name) for name in ("center", "scale", "drop_unusable")}
    # A comma separates marks, unless it is the decimal mark of one such as -99,99.
    marks = [
        [x] if re.fullmatch(r"-?\d+,\d\d?", x) else x.split(",") for x in reading.na_values or ()
    ]
    given["na_values"] = [mark for some in marks for mark in some]
    panel = fm.read_panel(path, **given)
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


def _fit(path: Path, reading: Reading, model: Model) -> Any:
    arguments, names = _read(path, reading)
    counts = {
        "n_global": options.number_or_word(model.n_global),
        "n_local": options.local_counts(model.n_local, names),
        "shared": options.shared_nodes(model.shared, names),
    }
    return fm.fit(**arguments | asdict(model) | counts)


def show(dataset: Any) -> None:
    """Print a summary. Its warnings were shown as they arose."""
    from fastmldfm.reporting.summary import tables_text

    print(f"\n{tables_text(dataset)}")


def _write_csv(result: Any, path: Path | None) -> None:
    from fastmldfm.reporting.export import write_factors

    if path:
        write_factors(result, path)


def demo(out: Annotated[Path, Option(help="Folder to write to.")] = Path()) -> None:
    """Fit US employment growth by industry, and write a netCDF file and a picture."""
    out.mkdir(parents=True, exist_ok=True)
    file, picture = out / "fastmldfm-demo.nc", out / "fastmldfm-demo.png"
    check_outputs([file, picture], [])
    print(
        "12-month employment growth by industry. Source: US Bureau of Labor Statistics.", flush=True
    )
    result = fm.infer(fm.fit(fm.datasets.us_employment(), "group"))
    show(result)
    fm.save(result, file)
    save_figure(fm.plot.factors(result), picture)
    announce(file, picture)


def fit(
    panel: PanelFile,
    reading: Reading,
    model: Model,
    out: Out = None,
    csv: Csv = None,
    plot: Picture = None,
    method: Annotated[
        str, Option(help="calibrated, hr, hrs, fpr or fprs; none for no bands.")
    ] = "calibrated",
    level: options.Level = 0.95,
    threshold: options.Threshold = "adaptive",
    n_subsamples: options.Subsamples = 100,
    fraction: options.Fraction = 0.95,
) -> None:
    """Fit a factor model to a panel, with confidence bands."""
    check_outputs([out, csv, plot], [panel, reading.groups])
    check_suffix(out, ".nc")
    check_picture(plot)
    result = _fit(panel, reading, model)
    if method != "none":
        cutoff = options.number_or_word(threshold)
        result = fm.infer(
            result,
            method,
            level=level,
            threshold=cutoff,
            n_subsamples=n_subsamples,
            fraction=fraction,
            seed=model.seed,
        )
    if out:
        fm.save(result, out)
    _write_csv(result, csv)
    if plot:
        save_figure(fm.plot.factors(result), plot)
    show(result)
    announce(out, csv, plot)


def select(
    panel: PanelFile,
    reading: Reading,
    out: Out = None,
    plot: Picture = None,
    max_factors: Annotated[int, Option(help="Most factors to try, at each level.")] = 8,
    criterion: Annotated[str, Option(help="For local factors: ic or ratio.")] = "ic",
) -> None:
    """Estimate the numbers of global and local factors."""
    check_outputs([out, plot], [panel, reading.groups])
    check_suffix(out, ".nc")
    check_picture(plot)
    found = fm.select_factors(
        **_read(panel, reading)[0], max_factors=max_factors, criterion=criterion
    )
    if out:
        fm.save(found, out)
    if plot:
        save_figure(fm.plot.selection(found), plot)
    show(found)
    announce(out, plot)


def covariance(
    source: Annotated[Path, Argument(help="A panel, or the result of fit.", show_default=False)],
    reading: Reading,
    model: Model,
    out: Out = None,
    threshold: Annotated[str, Option(help="adaptive, or the number delta.")] = "adaptive",
    rule: Annotated[str, Option(help="hard, soft or scad.")] = "hard",
) -> None:
    """Estimate a large covariance matrix, as low rank plus sparse."""
    from fastmldfm.io import cells, netcdf

    check_outputs([out], [source, reading.groups])
    check_suffix(out, ".nc")
    is_netcdf = cells.file_kind(netcdf.existing_file(source)) == "netcdf"
    if is_netcdf and netcdf.read_any(source).attrs.get("kind") == "fit":
        if (reading, model) != (Reading(), Model()):
            raise InputError(
                "This file is a fit already. Leave out the options for reading and fitting."
            )
        result = fm.load(source)
    else:
        result = _fit(source, reading, model)
    operator = fm.factor_covariance(result, threshold=options.number_or_word(threshold), rule=rule)
    if out:
        fm.save(operator, out)
    show(operator.to_dataset())
    announce(out)


def report(
    result: Annotated[Path, Argument(help="The result of fit.", show_default=False)],
    out: Annotated[
        Path | None, Option(help="HTML file to write. [default: beside the result]")
    ] = None,
    csv: Csv = None,
) -> None:
    """Write a fit as one self-contained HTML page."""
    loaded = fm.load(result)
    out = out or result.with_suffix(".html")
    check_outputs([out, csv], [result])
    check_suffix(out, ".html")
    fm.report(loaded, out)
    _write_csv(loaded, csv)
    announce(out, csv)
